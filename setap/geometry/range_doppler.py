"""Equations 1 and 2 between radar times and points of known height."""

import numpy as np
from numpy.typing import ArrayLike

from setap.geometry.ellipsoid import ecef_to_geodetic
from setap.geometry.orbit import OrbitArc, dot, norm
from setap.model.arrays import Floats
from setap.model.constants import SPEED_OF_LIGHT_M_S


def locate_at_height(
    orbit: OrbitArc, azimuth_time_s: ArrayLike, range_time_s: ArrayLike, ellipsoid_height_m: ArrayLike
) -> Floats:
    """Earth-fixed position, in metres, of what the radar sees at these times and this height."""
    sensor = orbit.states(azimuth_time_s)
    down, right = sensor.look_axes()
    slant_range_m = np.asarray(range_time_s) * SPEED_OF_LIGHT_M_S / 2
    down_m = -dot(sensor.position_ecef_m, down)
    orbit_radius_m = norm(sensor.position_ecef_m)
    radius_m = (
        orbit_radius_m - ecef_to_geodetic(sensor.position_ecef_m).ellipsoid_height_m + ellipsoid_height_m
    )
    # The law of cosines on a sphere whose radius is mended each round; a round gains two digits.
    for _ in range(6):
        cosine = (orbit_radius_m**2 + slant_range_m**2 - radius_m**2) / (2 * down_m * slant_range_m)
        look = cosine[..., None] * down + np.sqrt(1 - cosine**2)[..., None] * right
        position_ecef_m: Floats = sensor.position_ecef_m + slant_range_m[..., None] * look
        radius_m = radius_m + ellipsoid_height_m - ecef_to_geodetic(position_ecef_m).ellipsoid_height_m
    return position_ecef_m


def radar_times(orbit: OrbitArc, position_ecef_m: Floats) -> tuple[Floats, Floats]:
    """Zero-Doppler azimuth time and two-way range time, in seconds, of points that the arc passes."""
    time_s = np.full(position_ecef_m.shape[:-1], orbit.centre_s)
    for _ in range(4):
        sensor = orbit.states(time_s)
        to_sensor_m, velocity = sensor.position_ecef_m - position_ecef_m, sensor.velocity_ecef_m_s
        slope = dot(velocity, velocity) + dot(sensor.acceleration_ecef_m_s2, to_sensor_m)
        time_s = time_s - dot(velocity, to_sensor_m) / slope
    return time_s, 2 * norm(to_sensor_m) / SPEED_OF_LIGHT_M_S


def right_of_track_m(orbit: OrbitArc, position_ecef_m: Floats) -> Floats:
    """Positive for points on the side that Sentinel-1 looks to; equations 1 and 2 hold on both."""
    sensor = orbit.states(orbit.centre_s)
    return dot(position_ecef_m - sensor.position_ecef_m, sensor.look_axes()[1])
