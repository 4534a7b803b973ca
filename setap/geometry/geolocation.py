"""Equations 1 and 2 solved on the terrain."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from setap.compiled import inlined, kernel
from setap.geometry.ellipsoid import east_north_up, geodetic_to_ecef, normal_and_height
from setap.geometry.interpolation import Axes, bilinear
from setap.geometry.nodes import Nodes
from setap.geometry.orbit import OrbitArc, dot, norm
from setap.geometry.range_doppler import locate_at_height
from setap.model.arrays import Floats, Floats32, Ints
from setap.model.constants import SPEED_OF_LIGHT_M_S
from setap.model.places import GroundPoints, TerrainWindow, unwrap_deg

# A height residual moves the node along its range circle, so equations 1 and 2 still hold exactly.
_HEIGHT_TOLERANCE_M = 1e-3
_MOST_STEPS = 200
# Angles within this tangent of a known one come from a series, which is exact to 1e-18 there.
_SMALL_TANGENT = 2e-3

# The inputs of `_solve_columns` for each row, and its outputs for each node.
_SENSOR, _DOWN, _RIGHT = range(3)
_LATITUDE, _LONGITUDE, _HEIGHT, _UNDULATION, _SIN_LOOK, _COS_LOOK, _COS_INCIDENCE = range(7)

_KNOWN_ANGLE = np.dtype([("y", "f8"), ("x", "f8"), ("angle_deg", "f8")])
# The search for a row's current node. `sine` and `cosine` are those of the look angle.
_SEARCH = np.dtype(
    [(name, "f8") for name in ("down_m", "sine", "cosine", "x_m", "y_m", "height_m", "cos_incidence")]
    + [(name, "f8") for name in ("sin_latitude", "cos_latitude", "latitude_deg", "longitude_deg")]
    + [(name, "f8") for name in ("undulation_m", "found_m", "terrain_m")]
    + [(name, "f8") for name in ("below", "above", "stride", "last_sine", "last_miss_m")]
    + [("known_latitude", _KNOWN_ANGLE), ("known_longitude", _KNOWN_ANGLE)],
    align=True,
)


def geolocate(orbit: OrbitArc, azimuth_time_s: Floats, range_time_s: Floats, terrain: TerrainWindow) -> Nodes:
    """Place every (azimuth time, range time) on the DEM plus the geoid, by equations 1 and 2.

    In layover there are several solutions, and the one next to the previous column's is used. A node in a gap
    of the DEM or the geoid gets the height NaN and a position near the gap.

    Parameters
    ----------
    orbit
        The arc that covers the times, which count from its epoch.
    azimuth_time_s, range_time_s
        Zero-Doppler time and two-way range time in seconds, for each row and for each column.
    terrain
        The DEM and the geoid around the nodes.

    Returns
    -------
    Nodes
        The solutions of equations 1 and 2, shaped (row, column).

    References
    ----------
    Gisinger et al. (2022), equations 1 and 2.
    """
    sensor = orbit.states(azimuth_time_s)
    down, right = sensor.look_axes()
    slant_range_m = range_time_s * (SPEED_OF_LIGHT_M_S / 2)
    at_sea_level = locate_at_height(orbit, azimuth_time_s, range_time_s[0], 0.0) - sensor.position_ecef_m
    first_sin_look = (at_sea_level * right).sum(axis=-1) / slant_range_m[0]

    out = np.empty((7, len(azimuth_time_s), len(range_time_s)))
    dem = terrain.dem
    geoid = terrain.geoid
    _solve_columns(
        np.stack([sensor.position_ecef_m, down, right], axis=1),
        slant_range_m,
        first_sin_look,
        (dem.values, dem.axes, geoid.values, geoid.axes),
        terrain.dem_datum == "geoid",
        np.zeros(len(azimuth_time_s), _SEARCH),
        np.empty(len(azimuth_time_s), np.int64),
        out,
    )
    longitude_deg = out[_LONGITUDE]
    if longitude_deg.min() < -180 or longitude_deg.max() > 180:
        longitude_deg = unwrap_deg(longitude_deg)
    return Nodes(
        epoch=orbit.epoch,
        azimuth_time_s=azimuth_time_s,
        range_time_s=range_time_s,
        sensor=sensor,
        down_ecef=down,
        right_ecef=right,
        sin_look=out[_SIN_LOOK],
        cos_look=out[_COS_LOOK],
        cos_incidence=out[_COS_INCIDENCE],
        ground=GroundPoints(out[_LATITUDE], longitude_deg, out[_HEIGHT]),
        undulation_m=out[_UNDULATION],
    )


def nodes_at(orbit: OrbitArc, azimuth_time_s: Floats, range_time_s: Floats, ground: GroundPoints) -> Nodes:
    """Restore the viewing geometry of nodes whose positions a product has stored.

    Parameters
    ----------
    orbit, azimuth_time_s, range_time_s
        As for `geolocate`.
    ground
        The solutions of equations 1 and 2, shaped (row, column).

    Returns
    -------
    Nodes
        Their `undulation_m` is NaN, since a product has no geoid.

    References
    ----------
    Gisinger et al. (2022), equations 1 and 2.
    """
    sensor = orbit.states(azimuth_time_s)
    down, right = sensor.look_axes()
    position_m = geodetic_to_ecef(ground.latitude_deg, ground.longitude_deg, ground.ellipsoid_height_m)
    look = position_m - sensor.position_ecef_m[:, None]
    look /= norm(look)[..., None]
    return Nodes(
        epoch=orbit.epoch,
        azimuth_time_s=azimuth_time_s,
        range_time_s=range_time_s,
        sensor=sensor,
        down_ecef=down,
        right_ecef=right,
        sin_look=dot(look, right[:, None]),
        cos_look=dot(look, down[:, None]),
        cos_incidence=-dot(look, east_north_up(ground.latitude_deg, ground.longitude_deg)[..., 2, :]),
        ground=ground,
        undulation_m=np.full(look.shape[:2], np.nan),
    )


@kernel
def _solve_columns(
    frames: Floats,
    slant_range_m: Floats,
    first_sin_look: Floats,
    terrain: tuple[Floats32, Axes, Floats32, Axes],
    dem_is_above_geoid: bool,
    searches: NDArray[Any],
    unsolved: Ints,
    out: Floats,
) -> None:
    """Find the sine of the look angle at which each range circle meets the terrain.

    Each step of a search waits for the one before. So all rows of a column advance together, in short loops
    whose iterations the processor overlaps. `searches` and `unsolved` are work space, with an item per row.
    """
    dem, dem_axes, geoid, geoid_axes = terrain
    for i in range(len(frames)):
        sensor_m, down = frames[i, _SENSOR], frames[i, _DOWN]
        searches[i].down_m = -(sensor_m[0] * down[0] + sensor_m[1] * down[1] + sensor_m[2] * down[2])
        searches[i].sine = first_sin_look[i]
    for j in range(slant_range_m.size):
        range_m = slant_range_m[j]
        for i in range(len(frames)):
            unsolved[i] = i
            _begin(searches[i], range_m, slant_range_m[j - 1] if j else 0.0)
        count = len(frames)
        for step in range(_MOST_STEPS):
            for k in range(count):
                _place(searches[unsolved[k]], frames, unsolved[k], range_m)
            for k in range(count):
                node = searches[unsolved[k]]
                node.latitude_deg = _angle_deg(node.sin_latitude, node.cos_latitude, node.known_latitude)
                node.longitude_deg = _angle_deg(node.y_m, node.x_m, node.known_longitude)
            for k in range(count):
                node = searches[unsolved[k]]
                node.undulation_m = bilinear(geoid, geoid_axes, node.latitude_deg, node.longitude_deg)
                found_m = bilinear(dem, dem_axes, node.latitude_deg, node.longitude_deg)
                # A gap in the geoid is a gap in the terrain, whatever the DEM's datum.
                if dem_is_above_geoid or math.isnan(node.undulation_m):
                    found_m += node.undulation_m
                node.found_m = found_m
                # The search may cross a gap that the node itself is not in.
                node.terrain_m = node.terrain_m if math.isnan(found_m) else found_m
            left = 0
            for k in range(count):
                unsolved[left] = unsolved[k]
                left += not _is_on_terrain(searches[unsolved[k]])
            if (count := left) == 0:
                break
            for k in range(count):
                _step(searches[unsolved[k]], range_m, step)
        for i in range(len(frames)):
            node = searches[i]
            is_solved = _is_on_terrain(node) and not math.isnan(node.found_m)
            out[_LATITUDE, i, j] = node.latitude_deg
            out[_LONGITUDE, i, j] = node.longitude_deg
            out[_HEIGHT, i, j] = node.height_m if is_solved else math.nan
            out[_UNDULATION, i, j] = node.undulation_m
            out[_SIN_LOOK, i, j] = node.sine
            out[_COS_LOOK, i, j] = node.cosine
            out[_COS_INCIDENCE, i, j] = node.cos_incidence


@inlined
def _begin(node: Any, range_m: float, last_range_m: float) -> None:
    """Start at the previous node's distance from the Earth's centre, if the row has one."""
    if last_range_m:
        last_m2 = 2 * node.down_m * last_range_m * node.cosine
        cosine = (range_m**2 - last_range_m**2 + last_m2) / (2 * node.down_m * range_m)
        node.sine = math.sqrt(1.0 - cosine * cosine)
    node.below, node.above = 0.0, 1.0
    node.stride = 1.0


@inlined
def _place(node: Any, frames: Floats, i: int, range_m: float) -> None:
    """Place the node of row `i` on its range circle, at its present look angle."""
    sine = node.sine
    cosine = node.cosine = math.sqrt(1.0 - sine * sine)
    lx = cosine * frames[i, _DOWN, 0] + sine * frames[i, _RIGHT, 0]
    ly = cosine * frames[i, _DOWN, 1] + sine * frames[i, _RIGHT, 1]
    lz = cosine * frames[i, _DOWN, 2] + sine * frames[i, _RIGHT, 2]
    x = node.x_m = frames[i, _SENSOR, 0] + range_m * lx
    y = node.y_m = frames[i, _SENSOR, 1] + range_m * ly
    z = frames[i, _SENSOR, 2] + range_m * lz
    axis_m = math.sqrt(x * x + y * y)
    node.sin_latitude, node.cos_latitude, node.height_m = normal_and_height(axis_m, z)
    node.cos_incidence = -(node.cos_latitude * (x * lx + y * ly) / axis_m + node.sin_latitude * lz)


@inlined
def _is_on_terrain(node: Any) -> bool:
    return bool(abs(node.height_m - node.terrain_m) < _HEIGHT_TOLERANCE_M)


@inlined
def _step(node: Any, range_m: float, step: int) -> None:
    """Take one step of a secant search, which falls back on bisection once the solution is bracketed."""
    sine, miss_m = node.sine, node.height_m - node.terrain_m
    above = node.above = sine if miss_m > 0 else node.above
    below = node.below = node.below if miss_m > 0 else sine
    level_slope_m = range_m * node.down_m * sine / (node.cosine * 6.371e6)
    slope_m = (miss_m - node.last_miss_m) / (sine - node.last_sine) if step else level_slope_m
    node.last_sine, node.last_miss_m = sine, miss_m
    is_bracketed = (below > 0.0) & (above < 1.0)
    if is_bracketed | (slope_m > 0.1 * level_slope_m):
        sine -= miss_m / slope_m
    else:
        node.stride *= 2.0
        sine -= node.stride * miss_m / level_slope_m
    if not below < sine < above or (step > 8 and step % 2 and is_bracketed):
        sine = (below + above) / 2
    node.sine = sine


@inlined
def _angle_deg(y: float, x: float, known: Any) -> float:
    """Return `atan2(y, x)` in degrees. Near the `known` angle a series is used, which is faster."""
    across = y * known.x - x * known.y
    along = x * known.x + y * known.y
    if abs(across) < _SMALL_TANGENT * along:
        tangent = across / along
        square = tangent * tangent
        angle_deg: float = known.angle_deg + math.degrees(tangent * (1.0 - square * (1 / 3 - square * 0.2)))
    else:
        angle_deg = math.degrees(math.atan2(y, x))
        known.y, known.x, known.angle_deg = y, x, angle_deg
    return angle_deg
