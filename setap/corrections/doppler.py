"""The range shift of a compressed chirp that is caused by the Doppler frequency (equation 7)."""

from setap.geometry.nodes import Nodes
from setap.geometry.tops import doppler_centroid_hz
from setap.model.arrays import Floats
from setap.model.slc import Burst, Swath


def doppler_layers(nodes: Nodes, swath: Swath, burst: Burst) -> tuple[Floats]:
    """Compute the Doppler layer of a TOPS burst (minus equation 7).

    Parameters
    ----------
    nodes
        The geometry of the burst's nodes.
    swath, burst
        The burst and the swath that it belongs to.

    Returns
    -------
    tuple of Floats
        One array of two-way range time in seconds, shaped (row, column).
    """
    return (doppler_shift_s(doppler_centroid_hz(nodes, swath, burst), swath.chirp_rate_hz_s),)


def doppler_shift_s(centroid_hz: Floats, chirp_rate_hz_s: float) -> Floats:
    """Compute the Doppler range shift as ESA stores it: minus equation 7.

    Parameters
    ----------
    centroid_hz
        The Doppler centroid at each node in Hz.
    chirp_rate_hz_s
        The FM rate of the transmitted pulse in Hz/s.

    Returns
    -------
    Floats
        Seconds of two-way range time.
    """
    return centroid_hz / -chirp_rate_hz_s
