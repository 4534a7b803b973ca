"""The ionospheric group delay (equation 5) and azimuth shift, from TEC maps."""

from collections.abc import Callable

import numpy as np

from setap.geometry.interpolation import epoch_weights, sample, sample_smoothly
from setap.geometry.nodes import Nodes
from setap.geometry.orbit import dot, norm
from setap.model.arrays import Floats
from setap.model.auxiliary import TecMaps
from setap.model.constants import SPEED_OF_LIGHT_M_S
from setap.model.places import GeoGrid
from setap.model.times import seconds_since

_DELAY_M_HZ2_PER_TECU = 40.3e16
_SUN_DEG_PER_S = 360 / 86_400
# Global TEC maps end one row before the poles.
_LAST_ROW_DEG = 87.5
# About half the time for which a TOPS target is in the beam.
_HALF_APERTURE_S = 0.1

Interpolation = Callable[[GeoGrid, Floats, Floats], Floats]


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
    pierce_deg = _geocentric_deg(*nodes.on_ray_ecef_m(nearest_m - half_chord_m), maps.shell_radius_m)
    tecu = vertical_tecu(maps, nodes.epoch, nodes.azimuth_time_s[:, None], *pierce_deg)
    seconds_per_tecu = 2 * _DELAY_M_HZ2_PER_TECU / (SPEED_OF_LIGHT_M_S * frequency_hz**2)
    return np.asarray(tecu * (share_below_orbit * seconds_per_tecu * maps.shell_radius_m) / half_chord_m)


def ionospheric_azimuth_shift_s(
    nodes: Nodes, maps: TecMaps, frequency_hz: float, share_below_orbit: float
) -> Floats:
    """Compute the azimuth shift `(dI/dt) / R''` from the change of the delay `I` along the aperture.

    `I` is equation 5 in one-way metres, for a fixed node and a moving sensor, and `R''` is the second time
    derivative of the range. Electrons advance the phase, so more of them ahead make a target late. The maps
    are interpolated with cubic splines, since the gradient of a bilinear map jumps at every cell.

    Parameters
    ----------
    nodes, maps, frequency_hz, share_below_orbit
        As for `ionospheric_delay_s`.

    Returns
    -------
    Floats
        Annotated minus true azimuth time in seconds, shaped (row, column). NaN near a gap in a map.

    References
    ----------
    Gisinger et al. (2022), equation 5, and section IV, which names the absence of this term.
    """
    # The arrays are shaped (end of the aperture, row, column, axis).
    lag_s = np.reshape([-_HALF_APERTURE_S, _HALF_APERTURE_S], (2, 1, 1))
    sensor_m = (
        nodes.sensor.position_ecef_m[:, None] + lag_s[..., None] * nodes.sensor.velocity_ecef_m_s[:, None]
    )
    look = np.stack(nodes.on_ray_ecef_m(nodes.slant_range_m), axis=-1) - sensor_m
    look /= norm(look)[..., None]
    nearest_m = -dot(sensor_m, look)
    half_chord_m = np.sqrt(nearest_m**2 + maps.shell_radius_m**2 - dot(sensor_m, sensor_m))
    x_m, y_m, z_m = np.moveaxis(sensor_m + (nearest_m - half_chord_m)[..., None] * look, -1, 0)
    pierce_deg = _geocentric_deg(x_m, y_m, z_m, maps.shell_radius_m)
    tecu = vertical_tecu(
        maps, nodes.epoch, nodes.azimuth_time_s[:, None] + lag_s, *pierce_deg, sample_smoothly
    )
    metres_per_tecu = share_below_orbit * _DELAY_M_HZ2_PER_TECU / frequency_hz**2
    before_m, after_m = metres_per_tecu * tecu * maps.shell_radius_m / half_chord_m
    range_acceleration_m_s2 = nodes.effective_speed_squared_m2_s2 / nodes.slant_range_m
    return np.asarray((after_m - before_m) / (2 * _HALF_APERTURE_S) / range_acceleration_m_s2)


def _geocentric_deg(x_m: Floats, y_m: Floats, z_m: Floats, radius_m: float) -> tuple[Floats, Floats]:
    return np.degrees(np.arcsin(z_m / radius_m)), np.degrees(np.arctan2(y_m, x_m))


def vertical_tecu(
    maps: TecMaps,
    epoch: np.datetime64,
    time_s: Floats,
    geocentric_latitude_deg: Floats,
    longitude_deg: Floats,
    interpolation: Interpolation = sample,
) -> Floats:
    """Interpolate the vertical TEC at points on the shell (IONEX 1.0, equation 3).

    The interpolation is linear in time between maps that rotate with the Sun.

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
    interpolation
        The interpolation within each map, which is bilinear by default.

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
        tecu += weight * interpolation(maps.maps[k], latitude_deg, turned_deg)
    return tecu
