"""Ionospheric group delay from TEC maps (equation 5)."""

import numpy as np

from setap.geometry.interpolation import epoch_weights, sample
from setap.geometry.nodes import Nodes
from setap.geometry.orbit import dot
from setap.model.arrays import Floats
from setap.model.auxiliary import TecMaps
from setap.model.constants import SPEED_OF_LIGHT_M_S
from setap.model.times import seconds_since

_DELAY_M_HZ2_PER_TECU = 40.3e16
_SUN_DEG_PER_S = 360 / 86_400
# Global TEC maps end one row before the poles.
_LAST_ROW_DEG = 87.5


def ionospheric_delay_s(nodes: Nodes, maps: TecMaps, frequency_hz: float, share_below_orbit: float) -> Floats:
    """Compute the ionospheric group delay (equation 5).

    Parameters
    ----------
    nodes
        The geometry of the burst's nodes.
    maps
        Vertical electron content around the burst's time.
    frequency_hz
        The radar's frequency in Hz.
    share_below_orbit
        The fraction of the electron content that is below the orbit, from 0 to 1.

    Returns
    -------
    Floats
        Two-way delay in seconds, shaped (row, column). NaN where a map has no value at the pierce point.

    References
    ----------
    Gisinger et al. (2022), equation 5.
    """
    position_m = nodes.sensor.position_ecef_m
    # The ray is nearest the Earth's centre at `nearest_m` from the sensor, half a chord past the shell.
    nearest_m = -nodes.along_look(position_m)
    half_chord_m = np.sqrt(nearest_m**2 + (maps.shell_radius_m**2 - dot(position_m, position_m))[:, None])
    x_m, y_m, z_m = nodes.on_ray_ecef_m(nearest_m - half_chord_m)
    latitude_deg = np.degrees(np.arcsin(z_m / maps.shell_radius_m))
    longitude_deg = np.degrees(np.arctan2(y_m, x_m))
    tecu = vertical_tecu(maps, nodes.epoch, nodes.azimuth_time_s[:, None], latitude_deg, longitude_deg)
    seconds_per_tecu = 2 * _DELAY_M_HZ2_PER_TECU / (SPEED_OF_LIGHT_M_S * frequency_hz**2)
    return np.asarray(tecu * (share_below_orbit * seconds_per_tecu * maps.shell_radius_m) / half_chord_m)


def vertical_tecu(
    maps: TecMaps,
    epoch: np.datetime64,
    time_s: Floats,
    geocentric_latitude_deg: Floats,
    longitude_deg: Floats,
) -> Floats:
    """Interpolate the vertical TEC at points on the shell (IONEX 1.0, equation 3).

    The interpolation is linear in time between maps that rotate with the Sun, and bilinear within each map.

    Parameters
    ----------
    maps
        The TEC maps.
    epoch
        A UTC time.
    time_s
        Seconds from `epoch`.
    geocentric_latitude_deg, longitude_deg
        The points in degrees.

    Returns
    -------
    Floats
        TEC units, shaped as the points.
    """
    map_time_s = seconds_since(maps.times, epoch)
    latitude_deg = geocentric_latitude_deg.clip(-_LAST_ROW_DEG, _LAST_ROW_DEG)
    tecu = np.zeros(latitude_deg.shape)
    for k, weight in epoch_weights(map_time_s, time_s):
        turned_deg = longitude_deg + (time_s - map_time_s[k]) * _SUN_DEG_PER_S
        tecu += weight * sample(maps.maps[k], latitude_deg, turned_deg)
    return tecu
