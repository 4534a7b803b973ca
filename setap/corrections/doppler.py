"""The range shift that the Doppler frequency gives a compressed chirp (equation 7)."""

from setap.model.arrays import Floats


def doppler_shift_s(doppler_centroid_hz: Floats, chirp_rate_hz_s: float) -> Floats:
    """Minus equation 7, as ESA stores it, in seconds of two-way range time."""
    return doppler_centroid_hz / -chirp_rate_hz_s
