"""The phase that an azimuth shift leaves in a TOPS burst."""

import math

from setap.model.arrays import Floats


def burst_phase_rad(doppler_shift_s: Floats, chirp_rate_hz_s: float, azimuth_shift_s: Floats) -> Floats:
    """Compute the phase `−2π f_dc Δt` that an azimuth shift adds to a pixel, in the sense of equation 9.

    A target's response has a carrier at its Doppler centroid `f_dc`, and the shift moves that carrier too.
    The centroid sweeps through each burst, so the phase is a sawtooth along the track.

    Parameters
    ----------
    doppler_shift_s
        The Doppler layer in two-way seconds, which is `−f_dc / K_r` (equation 7).
    chirp_rate_hz_s
        The FM rate `K_r` of the transmitted pulse in Hz/s.
    azimuth_shift_s
        The shift `Δt` in seconds, as annotated minus true time.

    Returns
    -------
    Floats
        The phase in radians.

    References
    ----------
    Gisinger et al. (2022), equations 7 and 9, which this extends.
    """
    centroid_hz = -chirp_rate_hz_s * doppler_shift_s
    return -2 * math.pi * centroid_hz * azimuth_shift_s
