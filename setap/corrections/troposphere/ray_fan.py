"""Equation 3 on a fan of rays in (azimuth time, look angle), from which the nodes interpolate.

Each ray is summed from the top, so it gives the delay for a node at any height on it. Each weather column
is first integrated exactly between fixed heights; a ray then needs one sample in each such layer.
"""

import math
from collections.abc import Sequence

import numpy as np

from setap.compiled import kernel
from setap.corrections.troposphere.refractivity import (
    HEIGHT,
    Atmosphere,
    column_refractivity,
    level_below,
    surrounding_columns,
)
from setap.geometry.ellipsoid import ecef_to_geodetic
from setap.geometry.footprint import CEILING_M
from setap.geometry.nodes import Nodes
from setap.geometry.orbit import dot, norm
from setap.model.arrays import Floats, Ints
from setap.model.places import unwrap_deg

# The delay has a kink at every weather column, so the fan must be much finer than the columns are.
_WIDEST_SPACING_M = 1500.0
_NARROWEST_SPACING_M = 400.0
_RAYS_PER_CELL = 24
_GROUND_LAYER_M = 20.0
_GROWTH = 1.18
_GAUSS_OFFSET = 0.5 / math.sqrt(3)
# A ray's path is a polynomial in height through this many points.
_COURSE_POINTS = 5

# The fields of a ray's path, of a column's layer, and of the fan.
_KNOT_HEIGHT, _LATITUDE, _LONGITUDE, _DISTANCE = range(4)
_MEAN, _BOTTOM = range(2)
_PATH, _REFRACTIVITY = range(2)


def integrate(nodes: Nodes, epochs: Sequence[tuple[Atmosphere, Floats]]) -> tuple[Floats, Floats]:
    """Integrate the refractivity of equation 3 from each node towards the sensor.

    Parameters
    ----------
    nodes
        The geometry of the burst's nodes.
    epochs
        The atmosphere at each epoch, with its weight in each row.

    Returns
    -------
    path_ppm_m
        The integral along each ray in ppm·m, shaped (row, column).
    refractivity_ppm
        The refractivity at each node in ppm, in the same shape.

    References
    ----------
    Gisinger et al. (2022), equation 3.
    """
    node_height_m = nodes.geoid_height_m
    height_m, ground_levels = _layer_heights_m(float(node_height_m.min()), float(node_height_m.max()))
    spacing_m = min(_spacing_m(atmosphere) for atmosphere, _ in epochs)
    length_m = np.ptp(nodes.azimuth_time_s) * nodes.sensor.speed_m_s[0]
    even_rows = np.linspace(0, nodes.shape[0] - 1, 2 + int(length_m / spacing_m))
    rows = np.unique(even_rows.round().astype(np.int64))
    rows = np.resize(rows, max(len(rows), 2))
    # Sines of the look angle at whole steps, so that overlapping bursts use the same rays.
    sine_step = spacing_m / 1.1e6
    first = math.floor(nodes.sin_look.min() / sine_step)
    sin_look = np.arange(first, math.floor(nodes.sin_look.max() / sine_step) + 2) * sine_step
    courses = _courses(nodes, rows, sin_look, float(height_m[0]))

    fan = np.zeros((len(rows), len(sin_look), ground_levels, 2))
    for atmosphere, weight in epochs:
        layers = np.empty((len(atmosphere.levels), len(height_m), 2))
        _integrate_columns(atmosphere, height_m, layers)
        _add_rays(atmosphere.rows, atmosphere.row_start, layers, height_m, courses, weight[rows], fan)

    out = np.empty((2, *nodes.shape))
    row = np.interp(np.arange(nodes.shape[0]), rows, np.arange(len(rows)))
    ray = nodes.sin_look / sine_step - first
    level = (node_height_m - height_m[0]) / _GROUND_LAYER_M
    _read_fan(fan, row, ray, level, out)
    return out[_PATH], out[_REFRACTIVITY]


def _layer_heights_m(lowest_m: float, highest_m: float) -> tuple[Floats, int]:
    """Return layer boundaries above the geoid, and the number of evenly spaced ones.

    The boundaries are evenly spaced over the terrain's range of heights, and further apart above it.
    """
    steps = np.arange(math.floor(lowest_m / _GROUND_LAYER_M), math.floor(highest_m / _GROUND_LAYER_M) + 2)
    even_m = steps * _GROUND_LAYER_M
    wider_m = even_m[-1] + np.cumsum(np.minimum(_GROUND_LAYER_M * _GROWTH ** np.arange(80), 5000.0))
    return np.concatenate([even_m, wider_m[wider_m < CEILING_M], [CEILING_M]]), len(even_m)


def _spacing_m(atmosphere: Atmosphere) -> float:
    latitude_deg, _, step_deg = atmosphere.rows.T
    cell_deg = min(np.diff(latitude_deg).min(initial=90.0), step_deg.min())
    return float(np.clip(cell_deg * 111e3 / _RAYS_PER_CELL, _NARROWEST_SPACING_M, _WIDEST_SPACING_M))


def _courses(nodes: Nodes, rows: Ints, sin_look: Floats, lowest_m: float) -> Floats:
    """Latitude, longitude and distance from the sensor along each ray, as Newton polynomials in height.

    Shaped (row, ray, point, [height above the geoid, and the three divided differences]).
    """
    sensor_m = nodes.sensor.position_ecef_m[rows, None, None]
    sine = sin_look[:, None, None]
    cosine = np.sqrt(1 - sine**2)
    look = cosine * nodes.down_ecef[rows, None, None] + sine * nodes.right_ecef[rows, None, None]
    # The points are chosen on spheres; their true heights are then computed.
    look_down_m = nodes.slant_range_m[0] * nodes.cos_look[0, 0] * nodes.down_ecef[0]
    look_right_m = nodes.slant_range_m[0] * nodes.sin_look[0, 0] * nodes.right_ecef[0]
    first_node_m = nodes.sensor.position_ecef_m[0] + look_down_m + look_right_m
    geoid_radius_m = norm(first_node_m) - nodes.geoid_height_m[0, 0]
    share = (1 - np.cos(np.linspace(0, np.pi, _COURSE_POINTS))) / 2
    radius_m = geoid_radius_m + lowest_m + share * (CEILING_M - lowest_m)
    nearest_m = -dot(sensor_m, look)
    distance_m = nearest_m - np.sqrt(nearest_m**2 + radius_m**2 - dot(sensor_m, sensor_m))
    points = ecef_to_geodetic(sensor_m + distance_m[..., None] * look)

    # A node reads the fan at its own height above the geoid, so a mean undulation only shifts it sideways.
    height_m = points.ellipsoid_height_m - nodes.undulation_m.mean()
    longitude_deg = unwrap_deg(points.longitude_deg, float(points.longitude_deg[0, 0, 0]))
    courses = np.stack([height_m, points.latitude_deg, longitude_deg, distance_m], axis=-1)
    for order in range(1, _COURSE_POINTS):
        rise_m = (height_m[..., order:] - height_m[..., :-order])[..., None]
        courses[:, :, order:, _LATITUDE:] = np.diff(courses[:, :, order - 1 :, _LATITUDE:], axis=2) / rise_m
    return courses


@kernel
def _integrate_columns(air: Atmosphere, height_m: Floats, layers: Floats) -> None:
    """For each column and height: the mean refractivity up to the next height, and the value at this one."""
    levels = air.levels
    exact = air.exact
    for column in range(levels.shape[0]):
        scale_m = air.top_scale_height_m[column]
        level = -1
        for k in range(height_m.size - 1):
            low_m = height_m[k]
            integral = 0.0
            level = level_below(levels, column, low_m, level)
            layers[column, k, _BOTTOM] = column_refractivity(levels, column, level, low_m, scale_m, exact)
            # The profile is smooth between model levels, so each piece takes two Gauss points.
            while low_m < height_m[k + 1]:
                level = level_below(levels, column, low_m, level)
                high_m = height_m[k + 1]
                if level + 1 < levels.shape[1]:
                    high_m = min(high_m, levels[column, level + 1, HEIGHT])
                for share in (0.5 - _GAUSS_OFFSET, 0.5 + _GAUSS_OFFSET):
                    at_m = low_m + share * (high_m - low_m)
                    ppm = column_refractivity(levels, column, level, at_m, scale_m, exact)
                    integral += ppm * (high_m - low_m) / 2
                low_m = high_m
            layers[column, k, _MEAN] = integral / (height_m[k + 1] - height_m[k])


@kernel
def _add_rays(
    rows: Floats,
    row_start: Ints,
    layers: Floats,
    height_m: Floats,
    courses: Floats,
    weight: Floats,
    fan: Floats,
) -> None:
    """Add one epoch's path integral from the top, and its refractivity, at each even height of each ray."""
    south = 0
    last = _COURSE_POINTS - 1
    for i in range(courses.shape[0]):
        for j in range(courses.shape[1]):
            course = courses[i, j]
            path = 0.0
            for k in range(height_m.size - 2, -1, -1):
                middle_m = (height_m[k] + height_m[k + 1]) / 2
                latitude_deg = course[last, _LATITUDE]
                longitude_deg = course[last, _LONGITUDE]
                distance_m = course[last, _DISTANCE]
                slope = 0.0
                for order in range(last - 1, -1, -1):
                    rise_m = middle_m - course[order, _KNOT_HEIGHT]
                    slope = slope * rise_m + distance_m
                    latitude_deg = latitude_deg * rise_m + course[order, _LATITUDE]
                    longitude_deg = longitude_deg * rise_m + course[order, _LONGITUDE]
                    distance_m = distance_m * rise_m + course[order, _DISTANCE]
                columns, shares, south = surrounding_columns(
                    rows, row_start, latitude_deg, longitude_deg, south
                )
                mean_ppm = bottom_ppm = 0.0
                for corner in range(4):
                    mean_ppm += shares[corner] * layers[columns[corner], k, _MEAN]
                    bottom_ppm += shares[corner] * layers[columns[corner], k, _BOTTOM]
                path -= mean_ppm * slope * (height_m[k + 1] - height_m[k])
                if k < fan.shape[2]:
                    fan[i, j, k, _PATH] += weight[i] * path
                    fan[i, j, k, _REFRACTIVITY] += weight[i] * bottom_ppm


@kernel
def _read_fan(fan: Floats, row: Floats, ray: Floats, level: Floats, out: Floats) -> None:
    """Trilinear values of both fields at each node's fractional row, ray and level."""
    for i in range(ray.shape[0]):
        a = min(int(row[i]), fan.shape[0] - 2)
        u = row[i] - a
        for j in range(ray.shape[1]):
            b, c = min(int(ray[i, j]), fan.shape[1] - 2), min(int(level[i, j]), fan.shape[2] - 2)
            v, w = ray[i, j] - b, level[i, j] - c
            for field in range(2):
                total = 0.0
                for da, db, share in (
                    (0, 0, (1 - u) * (1 - v)),
                    (0, 1, (1 - u) * v),
                    (1, 0, u * (1 - v)),
                    (1, 1, u * v),
                ):
                    low = fan[a + da, b + db, c, field]
                    total += share * (low + w * (fan[a + da, b + db, c + 1, field] - low))
                out[field, i, j] = total
