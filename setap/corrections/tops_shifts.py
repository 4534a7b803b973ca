"""The shifts that remain after TOPS focusing: the Doppler range shift and the FM-rate mismatch."""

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

    References
    ----------
    Gisinger et al. (2022), equation 7.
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

    References
    ----------
    Gisinger et al. (2022), equation 7.
    """
    return centroid_hz / -chirp_rate_hz_s


def fm_rate_layers(nodes: Nodes, swath: Swath, burst: Burst) -> tuple[Floats]:
    """Compute the FM-rate mismatch layer of a TOPS burst (equation 8).

    Parameters
    ----------
    nodes
        The geometry of the burst's nodes.
    swath, burst
        The burst and the swath that it belongs to.

    Returns
    -------
    tuple of Floats
        One array of azimuth time in seconds, shaped (row, column).

    References
    ----------
    Gisinger et al. (2022), equation 8.
    """
    annotated_hz_s = burst.fm_rate_hz_s(nodes.range_time_s)
    geometric_hz_s = geometric_fm_rate_hz_s(nodes, swath.wavelength_m)
    return (fm_mismatch_shift_s(doppler_centroid_hz(nodes, swath, burst), annotated_hz_s, geometric_hz_s),)


def geometric_fm_rate_hz_s(nodes: Nodes, wavelength_m: float) -> Floats:
    """Compute the true azimuth FM rate of equation 8, `−2 (V·V + A·(S − X)) / (λ |S − X|)`.

    Parameters
    ----------
    nodes
        The geometry of the burst's nodes.
    wavelength_m
        The radar's wavelength in metres.

    Returns
    -------
    Floats
        The rate in Hz/s, shaped (row, column).

    References
    ----------
    Gisinger et al. (2022), equation 8.
    """
    return nodes.effective_speed_squared_m2_s2 * (-2 / (wavelength_m * nodes.slant_range_m))


def fm_mismatch_shift_s(centroid_hz: Floats, annotated_hz_s: Floats, geometric_hz_s: Floats) -> Floats:
    """Compute the shift from a mismatch of the azimuth FM rate: equation 8 as printed.

    Parameters
    ----------
    centroid_hz
        The Doppler centroid at each node in Hz.
    annotated_hz_s, geometric_hz_s
        The FM rate used in focusing, and the true one, in Hz/s.

    Returns
    -------
    Floats
        Seconds of azimuth time.

    References
    ----------
    Gisinger et al. (2022), equation 8.
    """
    return centroid_hz * (1 / geometric_hz_s - 1 / annotated_hz_s)
