"""The rigid motion of a tectonic plate in the ITRF, which is the frame of the orbits."""

import numpy as np

from setap.corrections.tides.displacement import timing_shifts_s
from setap.geometry.nodes import Nodes
from setap.model.arrays import Floats
from setap.model.times import seconds_since


def plate_motion_shifts_s(
    nodes: Nodes, rotation_rad_s: Floats, origin: np.datetime64
) -> tuple[Floats, Floats]:
    """Compute the shifts in radar time from the displacement `(ω × X)(t − t_0)`.

    Parameters
    ----------
    nodes
        The geometry of the burst's nodes.
    rotation_rad_s
        The plate's Earth-fixed rotation vector `ω` in rad/s.
    origin
        The UTC time `t_0` at which the displacement is zero.

    Returns
    -------
    range_s, azimuth_s
        Two-way range time and azimuth time in seconds, shaped (row, column).

    References
    ----------
    Stephenson et al. (2022), doi:10.1029/2022GL099835.
    """
    position_m = np.stack(nodes.on_ray_ecef_m(nodes.slant_range_m), axis=1)
    elapsed_s = seconds_since(nodes.epoch, origin) + nodes.azimuth_time_s
    velocity_m_s = np.cross(rotation_rad_s, position_m, axisb=1, axisc=1)
    return timing_shifts_s(nodes, velocity_m_s * elapsed_s[:, None, None])
