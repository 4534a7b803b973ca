"""Equations 1 and 2 between radar times and points of known height."""

import math

import numpy as np
from numpy.typing import ArrayLike

from setap.compiled import kernel
from setap.geometry.ellipsoid import ecef_to_geodetic
from setap.geometry.orbit import TIME_SCALE_S, OrbitArc, dot, norm
from setap.model.arrays import Floats
from setap.model.constants import SPEED_OF_LIGHT_M_S

# What `_solve_zero_doppler` gives for each point.
_TIME, _SLANT_RANGE = range(2)


def locate_at_height(
    orbit: OrbitArc, azimuth_time_s: ArrayLike, range_time_s: ArrayLike, ellipsoid_height_m: Floats | float
) -> Floats:
    """Locate what the radar sees at given times and a given height (equations 1 and 2).

    Parameters
    ----------
    orbit
        The arc that covers the times, which count from its epoch.
    azimuth_time_s, range_time_s
        Zero-Doppler time and two-way range time in seconds.
    ellipsoid_height_m
        Height above the ellipsoid in metres. It broadcasts with the times.

    Returns
    -------
    Floats
        Earth-fixed positions in metres, shaped (..., 3).
    """
    sensor = orbit.states(azimuth_time_s)
    down, right = sensor.look_axes()
    slant_range_m = np.asarray(range_time_s) * SPEED_OF_LIGHT_M_S / 2
    down_m = -dot(sensor.position_ecef_m, down)
    orbit_radius_m = norm(sensor.position_ecef_m)
    altitude_m = ecef_to_geodetic(sensor.position_ecef_m).ellipsoid_height_m
    radius_m = orbit_radius_m - altitude_m + ellipsoid_height_m
    # The law of cosines on a sphere whose radius is mended each round; a round gains two digits.
    for _ in range(6):
        cosine = (orbit_radius_m**2 + slant_range_m**2 - radius_m**2) / (2 * down_m * slant_range_m)
        look = cosine[..., None] * down + np.sqrt(1 - cosine**2)[..., None] * right
        position_ecef_m: Floats = sensor.position_ecef_m + slant_range_m[..., None] * look
        radius_m = radius_m + ellipsoid_height_m - ecef_to_geodetic(position_ecef_m).ellipsoid_height_m
    return position_ecef_m


def radar_times(orbit: OrbitArc, position_ecef_m: Floats) -> tuple[Floats, Floats]:
    """Compute the times at which the radar sees points (equations 1 and 2).

    Parameters
    ----------
    orbit
        An arc that passes the points.
    position_ecef_m
        Earth-fixed positions in metres, shaped (..., 3).

    Returns
    -------
    azimuth_time_s, range_time_s
        Zero-Doppler time from the arc's epoch, and two-way range time, in seconds, shaped (...).
    """
    flat = np.array(position_ecef_m, dtype=np.float64, order="C").reshape(-1, 3)
    solved = np.empty((2, len(flat)))
    _solve_zero_doppler(np.ascontiguousarray(orbit.coefficients_m), flat, solved)
    scaled, slant_range_m = solved.reshape(2, *position_ecef_m.shape[:-1])
    return orbit.centre_s + scaled * TIME_SCALE_S, slant_range_m * (2 / SPEED_OF_LIGHT_M_S)


@kernel
def _solve_zero_doppler(coefficients_m: Floats, position_m: Floats, out: Floats) -> None:
    """Newton's method on `V · (S − X) = 0`, in the polynomial's own time."""
    for k in range(position_m.shape[0]):
        time = square_m2 = 0.0
        for _ in range(12):
            doppler = slope = square_m2 = 0.0
            for axis in range(3):
                place = velocity = acceleration = 0.0
                for order in range(coefficients_m.shape[0] - 1, -1, -1):
                    acceleration = acceleration * time + 2 * velocity
                    velocity = velocity * time + place
                    place = place * time + coefficients_m[order, axis]
                place -= position_m[k, axis]
                doppler += velocity * place
                slope += velocity * velocity + acceleration * place
                square_m2 += place * place
            time -= doppler / slope
            if abs(doppler) < 1e-8 * slope:
                break
        out[_TIME, k] = time
        out[_SLANT_RANGE, k] = math.sqrt(square_m2)


def right_of_track_m(orbit: OrbitArc, position_ecef_m: Floats) -> Floats:
    """Compute how far points lie to the right of the track, at the middle of an arc.

    Parameters
    ----------
    orbit
        An arc that passes the points.
    position_ecef_m
        Earth-fixed positions in metres, shaped (..., 3).

    Returns
    -------
    Floats
        Metres, positive on the side that Sentinel-1 looks to. Equations 1 and 2 hold on both sides.
    """
    sensor = orbit.states(orbit.centre_s)
    _, right = sensor.look_axes()
    return dot(position_ecef_m - sensor.position_ecef_m, right)
