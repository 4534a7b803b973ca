"""Conversion of a ground displacement to shifts in radar time."""

from setap.geometry.nodes import Nodes
from setap.model.arrays import Floats
from setap.model.constants import SPEED_OF_LIGHT_M_S


def timing_shifts_s(nodes: Nodes, displacement_ecef_m: Floats) -> tuple[Floats, Floats]:
    """Convert a displacement of the ground to shifts in radar time.

    This is the derivative of equations 1 and 2, whose second-order term is under a micrometre for half a
    metre of tide.

    Parameters
    ----------
    nodes
        The geometry of the burst's nodes.
    displacement_ecef_m
        Earth-fixed displacement in metres, shaped (row, 3, column).

    Returns
    -------
    range_s, azimuth_s
        Two-way range time and azimuth time of the displaced nodes minus those of the undisplaced nodes, in
        seconds, shaped (row, column).

    References
    ----------
    Gisinger et al. (2022), equations 1 and 2, and section II-B3.
    """

    def along(row_vector: Floats) -> Floats:
        return (row_vector[:, None, :] @ displacement_ecef_m)[:, 0]

    range_m = nodes.cos_look * along(nodes.down_ecef) + nodes.sin_look * along(nodes.right_ecef)
    azimuth_s = along(nodes.sensor.velocity_ecef_m_s) / nodes.effective_speed_squared_m2_s2
    return range_m * (2 / SPEED_OF_LIGHT_M_S), azimuth_s
