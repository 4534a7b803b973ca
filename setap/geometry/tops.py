"""The Doppler centroid across a TOPS burst, which equations 7 and 8 and deramping all need."""

import numpy as np

from setap.geometry.nodes import Nodes
from setap.model.arrays import Floats
from setap.model.slc import Burst, Swath
from setap.model.times import seconds_since


def doppler_sweep(
    swath: Swath, burst: Burst, range_time_s: Floats, speed_m_s: float
) -> tuple[Floats, Floats]:
    """Compute the sweep of the Doppler centroid through a TOPS burst, for equations 7 and 8.

    The rate is `kt = ka ks / (ka − ks)` with `ks = 2 |V| ψ' / λ`, and `t_ref = dc(τ_c)/ka(τ_c) −
    dc(τ)/ka(τ)`, where `τ_c` is the middle of the swath. One FM-rate polynomial and one centroid polynomial
    serve the whole burst, as in focusing.

    Parameters
    ----------
    swath, burst
        The burst and the swath that it belongs to.
    range_time_s
        Two-way range times in seconds.
    speed_m_s
        The sensor's speed in m/s.

    Returns
    -------
    rate_hz_s
        The centroid's rate `kt` in Hz/s.
    reference_s
        The time `t_ref` in seconds from mid-burst at which the sweep is zero.

    References
    ----------
    Gisinger et al. (2022), equations 7 and 8.
    """
    fm_rate_hz_s = burst.fm_rate_hz_s(range_time_s)
    centroid_hz = burst.doppler_centroid_hz(range_time_s)
    steering_hz_s = 2 * speed_m_s * swath.steering_rate_rad_s / swath.wavelength_m
    middle_s = swath.middle_range_time_s
    middle_offset_s = burst.doppler_centroid_hz(middle_s) / burst.fm_rate_hz_s(middle_s)
    reference_s = middle_offset_s - centroid_hz / fm_rate_hz_s
    return fm_rate_hz_s * steering_hz_s / (fm_rate_hz_s - steering_hz_s), reference_s


def doppler_centroid_hz(nodes: Nodes, swath: Swath, burst: Burst) -> Floats:
    """Compute the Doppler centroid of equations 7 and 8, `dc(τ) + kt (t − t_mid − t_ref(τ))`.

    Parameters
    ----------
    nodes
        The geometry of the burst's nodes.
    swath, burst
        The burst and the swath that it belongs to.

    Returns
    -------
    Floats
        The centroid in Hz, shaped (row, column).

    References
    ----------
    Gisinger et al. (2022), equations 7 and 8.
    """
    from_middle_s = nodes.azimuth_time_s - seconds_since(burst.span.middle, nodes.epoch)
    speed_m_s = float(np.interp(0.0, from_middle_s, nodes.sensor.speed_m_s))
    rate_hz_s, reference_s = doppler_sweep(swath, burst, nodes.range_time_s, speed_m_s)
    return burst.doppler_centroid_hz(nodes.range_time_s) + rate_hz_s * (from_middle_s[:, None] - reference_s)
