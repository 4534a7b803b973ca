"""The range shift that the Doppler frequency gives a compressed chirp (equation 7)."""

from setap.model.arrays import Floats


def doppler_shift_s(doppler_centroid_hz: Floats, chirp_rate_hz_s: float) -> Floats:
    """Compute the Doppler range shift as ESA stores it: minus equation 7.

    Parameters
    ----------
    doppler_centroid_hz
        The Doppler centroid at each node in Hz.
    chirp_rate_hz_s
        The FM rate of the transmitted pulse in Hz/s.

    Returns
    -------
    Floats
        Seconds of two-way range time.
    """
    return doppler_centroid_hz / -chirp_rate_hz_s
