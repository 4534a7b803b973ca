"""Equations 1 and 2 solved on the terrain."""

import math

import numpy as np

from setap.compiled import inlined, kernel
from setap.geometry.ellipsoid import east_north_up, geodetic_to_ecef, normal_and_height
from setap.geometry.interpolation import Axes, bilinear
from setap.geometry.nodes import Nodes
from setap.geometry.orbit import OrbitArc, dot, norm
from setap.geometry.range_doppler import locate_at_height
from setap.model.arrays import Floats, Floats32
from setap.model.constants import SPEED_OF_LIGHT_M_S
from setap.model.places import GroundPoints, TerrainWindow, unwrap_deg

# A height residual moves the node along its range circle, so equations 1 and 2 still hold exactly.
_HEIGHT_TOLERANCE_M = 1e-3
_MOST_STEPS = 200
# Angles within this tangent of a known one come from a series, which is exact to 1e-18 there.
_SMALL_TANGENT = 2e-3

# The inputs of `_solve_rows` for each row, and its outputs for each node.
_SENSOR, _DOWN, _RIGHT = range(3)
_LATITUDE, _LONGITUDE, _HEIGHT, _UNDULATION, _SIN_LOOK, _COS_LOOK, _COS_INCIDENCE = range(7)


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
    _solve_rows(
        np.stack([sensor.position_ecef_m, down, right], axis=1),
        slant_range_m,
        first_sin_look,
        (dem.values, dem.axes, geoid.values, geoid.axes),
        terrain.dem_datum == "geoid",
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
def _solve_rows(
    frames: Floats,
    slant_range_m: Floats,
    first_sin_look: Floats,
    terrain: tuple[Floats32, Axes, Floats32, Axes],
    dem_is_above_geoid: bool,
    out: Floats,
) -> None:
    """Find the sine of the look angle at which each range circle meets the terrain: a bracketed secant."""
    dem, dem_axes, geoid, geoid_axes = terrain
    for i in range(frames.shape[0]):
        sx, sy, sz = frames[i, _SENSOR, 0], frames[i, _SENSOR, 1], frames[i, _SENSOR, 2]
        dx, dy, dz = frames[i, _DOWN, 0], frames[i, _DOWN, 1], frames[i, _DOWN, 2]
        rx, ry, rz = frames[i, _RIGHT, 0], frames[i, _RIGHT, 1], frames[i, _RIGHT, 2]
        down_m = -(sx * dx + sy * dy + sz * dz)
        sine = first_sin_look[i]
        terrain_m = 0.0
        latitude = longitude = _UNKNOWN_ANGLE
        for j in range(slant_range_m.size):
            range_m = slant_range_m[j]
            if j:
                # Start at the previous node's distance from the Earth's centre.
                last_m = slant_range_m[j - 1]
                last_cosine = out[_COS_LOOK, i, j - 1]
                cosine = (range_m**2 - last_m**2 + 2 * down_m * last_m * last_cosine) / (2 * down_m * range_m)
                sine = math.sqrt(1.0 - cosine * cosine)
            below, above = 0.0, 1.0
            last_sine = last_miss_m = 0.0
            stride = 1.0
            for step in range(_MOST_STEPS):
                cosine = math.sqrt(1.0 - sine * sine)
                lx, ly, lz = cosine * dx + sine * rx, cosine * dy + sine * ry, cosine * dz + sine * rz
                x, y, z = sx + range_m * lx, sy + range_m * ly, sz + range_m * lz
                axis_m = math.sqrt(x * x + y * y)
                sin_lat, cos_lat, height_m = normal_and_height(axis_m, z)
                latitude_deg, latitude = _angle_deg(sin_lat, cos_lat, latitude)
                longitude_deg, longitude = _angle_deg(y, x, longitude)
                undulation_m = bilinear(geoid, geoid_axes, latitude_deg, longitude_deg)
                found_m = bilinear(dem, dem_axes, latitude_deg, longitude_deg)
                # A gap in the geoid is a gap in the terrain, whatever the DEM's datum.
                if dem_is_above_geoid or math.isnan(undulation_m):
                    found_m += undulation_m
                # The search may cross a gap that the node itself is not in.
                terrain_m = terrain_m if math.isnan(found_m) else found_m
                miss_m = height_m - terrain_m
                if abs(miss_m) < _HEIGHT_TOLERANCE_M:
                    break
                if miss_m > 0:
                    above = sine
                else:
                    below = sine
                level_slope_m = range_m * down_m * sine / (cosine * 6.371e6)
                slope_m = (miss_m - last_miss_m) / (sine - last_sine) if step else level_slope_m
                last_sine = sine
                last_miss_m = miss_m
                bracketed = below > 0.0 and above < 1.0
                if bracketed or slope_m > 0.1 * level_slope_m:
                    sine -= miss_m / slope_m
                else:
                    stride *= 2.0
                    sine -= stride * miss_m / level_slope_m
                if not below < sine < above or (bracketed and step > 8 and step % 2):
                    sine = (below + above) / 2
            solved = abs(miss_m) < _HEIGHT_TOLERANCE_M and not math.isnan(found_m)
            out[_LATITUDE, i, j] = latitude_deg
            out[_LONGITUDE, i, j] = longitude_deg
            out[_HEIGHT, i, j] = height_m if solved else math.nan
            out[_UNDULATION, i, j] = undulation_m
            out[_SIN_LOOK, i, j] = sine
            out[_COS_LOOK, i, j] = cosine
            out[_COS_INCIDENCE, i, j] = -(cos_lat * (x * lx + y * ly) / axis_m + sin_lat * lz)


_UNKNOWN_ANGLE = (0.0, 0.0, 0.0)


@inlined
def _angle_deg(
    y: float, x: float, known: tuple[float, float, float]
) -> tuple[float, tuple[float, float, float]]:
    """Return `atan2(y, x)` in degrees, and the (y, x, angle) to pass as `known` in the next call.

    An angle near the known one comes from a series, which is faster than `atan2`.
    """
    known_y, known_x, known_deg = known
    across = y * known_x - x * known_y
    along = x * known_x + y * known_y
    if abs(across) < _SMALL_TANGENT * along:
        tangent = across / along
        square = tangent * tangent
        return known_deg + math.degrees(tangent * (1.0 - square * (1 / 3 - square * 0.2))), known
    angle_deg = math.degrees(math.atan2(y, x))
    return angle_deg, (y, x, angle_deg)
