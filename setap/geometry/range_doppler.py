"""Equations 1 and 2 between radar times and points of known height."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from setap.compiled import inlined, kernel
from setap.geometry.ellipsoid import ecef_to_geodetic
from setap.geometry.orbit import TIME_SCALE_S, OrbitArc, dot, norm
from setap.model.arrays import Floats
from setap.model.constants import SPEED_OF_LIGHT_M_S

# The orbit fit has at most the degree 7.
_POWERS = 8
_MOST_ITERATIONS = 20


class Solver(NamedTuple):
    """An orbit and the limits of the zero-Doppler search on it, in the orbit polynomial's own time scale.

    The coefficients have the lowest power first. As tuples of fixed length they stay in registers.
    """

    coefficients_m: tuple[tuple[float, float, float], ...]
    earliest: float
    latest: float
    tolerance: float

    @classmethod
    def of(cls, orbit: OrbitArc, earliest_s: float, latest_s: float, tolerance_s: float) -> "Solver":
        """Set up a search between two times, in seconds from the orbit's epoch."""
        padded_m = np.pad(orbit.coefficients_m, ((0, _POWERS - len(orbit.coefficients_m)), (0, 0)))
        return cls(
            coefficients_m=tuple((x, y, z) for x, y, z in padded_m.tolist()),
            earliest=float(earliest_s - orbit.centre_s) / TIME_SCALE_S,
            latest=float(latest_s - orbit.centre_s) / TIME_SCALE_S,
            tolerance=tolerance_s / TIME_SCALE_S,
        )

    @classmethod
    def of_whole_arc(cls, orbit: OrbitArc) -> "Solver":
        """Set up a search over 1,600 km to either side of the arc's middle."""
        return cls.of(orbit, orbit.centre_s - 240.0, orbit.centre_s + 240.0, tolerance_s=1e-7)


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

    References
    ----------
    Gisinger et al. (2022), equations 1 and 2.
    """
    sensor = orbit.states(azimuth_time_s)
    down, right = sensor.look_axes()
    slant_range_m = np.asarray(range_time_s) * SPEED_OF_LIGHT_M_S / 2
    down_m = -dot(sensor.position_ecef_m, down)
    orbit_radius_m = norm(sensor.position_ecef_m)
    altitude_m = ecef_to_geodetic(sensor.position_ecef_m).ellipsoid_height_m
    radius_m = orbit_radius_m - altitude_m + ellipsoid_height_m
    # The law of cosines on a sphere whose radius is corrected in each iteration, gaining two digits.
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
        They are NaN for points to the left of the track, or over 1,600 km from the arc's middle along it.

    References
    ----------
    Gisinger et al. (2022), equations 1 and 2.
    """
    flat = np.array(position_ecef_m, dtype=np.float64, order="C").reshape(-1, 3)
    solved = np.empty((2, len(flat)))
    _solve_all(Solver.of_whole_arc(orbit), flat, solved)
    scaled, slant_range_m = solved.reshape(2, *position_ecef_m.shape[:-1])
    return orbit.centre_s + scaled * TIME_SCALE_S, slant_range_m * (2 / SPEED_OF_LIGHT_M_S)


@kernel
def _solve_all(solver: Solver, position_m: Floats, out: Floats) -> None:
    for k in range(len(position_m)):
        out[0, k], out[1, k] = zero_doppler(solver, position_m[k, 0], position_m[k, 1], position_m[k, 2])


@inlined
def zero_doppler(solver: Solver, x: float, y: float, z: float) -> tuple[float, float]:
    """Solve equations 1 and 2 for one point by Newton's method, inside a compiled loop.

    Near the arc's middle the first guess is so good that one iteration nearly always suffices.

    Parameters
    ----------
    solver
        The orbit, and the limits of the search.
    x, y, z
        The Earth-fixed position in metres.

    Returns
    -------
    time, slant_range_m
        The zero-Doppler time in the polynomial's scale, and the range in metres. Both are NaN for a point
        that is to the left of the track or outside the limits.

    References
    ----------
    Gisinger et al. (2022), equations 1 and 2.
    """
    orbit_m = solver.coefficients_m
    sx, sy, sz = orbit_m[0]
    vx, vy, vz = orbit_m[1]
    ax, ay, az = orbit_m[2]
    dx, dy, dz = x - sx, y - sy, z - sz
    per_slope = 1 / (vx * vx + vy * vy + vz * vz - 2 * (ax * dx + ay * dy + az * dz))
    time = (vx * dx + vy * dy + vz * dz) * per_slope
    rightwards = dx * (vy * sz - vz * sy) + dy * (vz * sx - vx * sz) + dz * (vx * sy - vy * sx)
    if not (rightwards > 0 and per_slope > 0 and solver.earliest < time < solver.latest):
        return math.nan, math.nan
    for _ in range(_MOST_ITERATIONS):
        sx, vx = _position_and_rate(orbit_m, 0, time)
        sy, vy = _position_and_rate(orbit_m, 1, time)
        sz, vz = _position_and_rate(orbit_m, 2, time)
        dx, dy, dz = x - sx, y - sy, z - sz
        step = (vx * dx + vy * dy + vz * dz) * per_slope
        time += step
        if abs(step) < solver.tolerance:
            break
    return time, math.sqrt(dx * dx + dy * dy + dz * dz)


@inlined
def _position_and_rate(
    orbit_m: tuple[tuple[float, float, float], ...], axis: int, time: float
) -> tuple[float, float]:
    """The powers are grouped in pairs, which the processor evaluates side by side."""
    c0, c1, c2, c3 = orbit_m[0][axis], orbit_m[1][axis], orbit_m[2][axis], orbit_m[3][axis]
    c4, c5, c6, c7 = orbit_m[4][axis], orbit_m[5][axis], orbit_m[6][axis], orbit_m[7][axis]
    square = time * time
    fourth = square * square
    low = c1 * time + square * (c2 + c3 * time)
    high = c4 + c5 * time + square * (c6 + c7 * time)
    low_rate = c1 + 2 * c2 * time + square * (3 * c3 + 4 * c4 * time)
    high_rate = 5 * c5 + 6 * c6 * time + square * (7 * c7)
    return c0 + low + fourth * high, low_rate + fourth * high_rate


def right_of_track_m(orbit: OrbitArc, position_ecef_m: Floats) -> Floats:
    """Compute how far points are to the right of the track, at the middle of an arc.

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

    References
    ----------
    Gisinger et al. (2022), equations 1 and 2.
    """
    sensor = orbit.states(orbit.centre_s)
    _, right = sensor.look_axes()
    return dot(position_ecef_m - sensor.position_ecef_m, right)
