"""The sampling engine: it assigns ground points to bursts, and interpolates between a burst's nodes.

Every command that evaluates a product goes through `locate`, the only rule for burst overlaps, and through
`interpolate`, the only interpolation and use of the height gradient.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from setap.compiled import inlined, kernel
from setap.geometry.ellipsoid import ecef_to_geodetic, geodetic_to_ecef
from setap.geometry.orbit import TIME_SCALE_S, OrbitArc
from setap.geometry.range_doppler import Solver, locate_at_height, radar_times, zero_doppler
from setap.model.arrays import Bools, Floats, Ints
from setap.model.constants import ECCENTRICITY_SQUARED, SPEED_OF_LIGHT_M_S
from setap.model.places import GeoBox

BurstNumbers = NDArray[np.int32]
# In single or in double precision.
Reals = NDArray[Any]

NO_BURST = -1
# A point on a burst's edge may be rounded to this many nodes outside it.
EDGE_NODES = 1e-4

# Points that the sensor passes longer than this before or after a burst are not solved for.
_REACH_S = 3.0
# The last step of the solver is applied, so the time is far better than this, and the range within 0.02 mm.
_TOLERANCE_S = 6.5e-4
# High ground lies up to this much farther from the track than the ellipsoid at the same range.
_TERRAIN_MARGIN_M = 20_000.0
# The edges of a burst move by about this many nodes from date to date.
_SAFE_DEPTH_NODES = 1.5
# Nearer to its edge, a burst is expected to cover a point on this share of its dates.
_SHARE_AT_EDGE = 0.75
_SCORE_OF_A_DATE = 1e5
# A height is plausible within these distances of the surrounding nodes. They allow for mines, for canyons
# that the nodes miss, and for the tallest building.
MOST_BELOW_TERRAIN_M = 350.0
MOST_ABOVE_TERRAIN_M = 850.0
_SURROUNDING_NODES = 3


class _Lattice(NamedTuple):
    """A burst's nodes for the compiled loops. Times are in the orbit polynomial's own scale."""

    first_time: float
    rows_per_time: float
    first_range_m: float
    columns_per_m: float
    last_row: float
    last_column: float


class _Bounds(NamedTuple):
    """Limits on the offset of a burst's points from the sensor at its middle, which are quick to test."""

    sensor_ecef_m: tuple[float, float, float]
    forward: tuple[float, float, float]
    half_length_m: float
    nearest_m: float
    farthest_m: float
    node_m: float


@dataclass(frozen=True, eq=False)
class BurstGeometry:
    """A burst's orbit and the times of its nodes, which outlive the open product.

    `first_s` and `steps_s` each hold an azimuth time and a two-way range time.
    """

    swath: str
    orbit: OrbitArc
    first_s: tuple[float, float]
    steps_s: tuple[float, float]
    shape: tuple[int, int]

    @cached_property
    def landmarks_ecef_m(self) -> Floats:
        """The positions on the ellipsoid of the middle and then of the four corners, shaped (5, 3)."""
        shares = np.array([[0.5, 0.5], [0, 0], [0, 1], [1, 1], [1, 0]])
        time_s, range_s = self.times_s((shares * (np.array(self.shape) - 1)).T)
        return locate_at_height(self.orbit, time_s, range_s, 0.0)

    @cached_property
    def box(self) -> GeoBox:
        """A box that holds the burst on any terrain."""
        return ecef_to_geodetic(self.landmarks_ecef_m).box.widened(_TERRAIN_MARGIN_M)

    def times_s(self, indices: Floats) -> tuple[Floats, Floats]:
        """Convert fractional rows and columns to azimuth times and two-way range times."""
        rows, columns = indices
        return self.first_s[0] + rows * self.steps_s[0], self.first_s[1] + columns * self.steps_s[1]

    def with_own_indices(self, points: "LocatedPoints", number: int) -> "LocatedPoints":
        """Return `points` with the indices that those of burst `number` have in this geometry.

        The indices of the other points are undefined.
        """
        found = np.empty((2, len(points.burst)))
        _find_indices(self._solver, self._lattice, points.position_ecef_m, points.burst, number, found)
        return replace(points, indices=found)

    def corners_of(self, other: "BurstGeometry") -> Floats:
        """Return the fractional rows and columns at which the corners of `other` lie, shaped (2, 4)."""
        times_s = np.array(radar_times(self.orbit, other.landmarks_ecef_m[1:]))
        return np.asarray((times_s.T - self.first_s) / self.steps_s).T

    def overlap(self, other: "BurstGeometry") -> float:
        """Return the share of this burst's length that `other`, of the same track and any date, covers."""
        if other.swath != self.swath:
            return 0.0
        rows, _ = self.corners_of(other)
        shares = np.clip(rows / (self.shape[0] - 1), 0, 1)
        return float(np.nan_to_num(np.ptp(shares)))

    @cached_property
    def _solver(self) -> Solver:
        last_s = self.first_s[0] + (self.shape[0] - 1) * self.steps_s[0]
        return Solver.of(self.orbit, self.first_s[0] - _REACH_S, last_s + _REACH_S, _TOLERANCE_S)

    @cached_property
    def _bounds(self) -> _Bounds:
        half_s = (self.shape[0] - 1) * self.steps_s[0] / 2
        sensor = self.orbit.states(self.first_s[0] + half_s)
        # The sensor is faster than its footprint, so these lengths are upper bounds.
        speed_m_s = float(sensor.speed_m_s)
        nearest_m, column_m = self._lattice.first_range_m, 1 / self._lattice.columns_per_m
        return _Bounds(
            sensor_ecef_m=tuple(sensor.position_ecef_m.tolist()),
            forward=tuple((sensor.velocity_ecef_m_s / speed_m_s).tolist()),
            half_length_m=half_s * speed_m_s,
            nearest_m=nearest_m,
            farthest_m=math.hypot(nearest_m + (self.shape[1] - 1) * column_m, half_s * speed_m_s),
            node_m=max(column_m, self.steps_s[0] * speed_m_s),
        )

    @cached_property
    def _lattice(self) -> _Lattice:
        return _Lattice(
            first_time=float(self.first_s[0] - self.orbit.centre_s) / TIME_SCALE_S,
            rows_per_time=TIME_SCALE_S / self.steps_s[0],
            first_range_m=self.first_s[1] * SPEED_OF_LIGHT_M_S / 2,
            columns_per_m=2 / (self.steps_s[1] * SPEED_OF_LIGHT_M_S),
            last_row=self.shape[0] - 1.0,
            last_column=self.shape[1] - 1.0,
        )


@dataclass
class BurstFootprint:
    """The ground that one burst covers, on each of the `dates` that have it.

    `geometry` and `terrain_m`, the ellipsoidal heights of its nodes, are those of one date. On the others the
    burst reaches up to `overhang_nodes` farther. Points that have heights need no terrain.
    """

    geometry: BurstGeometry
    terrain_m: Floats | None = None
    dates: int = 1
    overhang_nodes: float = 0.0

    def add_date(self, geometry: BurstGeometry) -> None:
        """Count one more date, on which the burst has this `geometry`."""
        self.dates += 1
        corners = self.geometry.corners_of(geometry).T
        beyond = np.maximum(-corners, corners - (np.array(self.geometry.shape) - 1))
        self.overhang_nodes = float(np.fmax.reduce(beyond, axis=None, initial=self.overhang_nodes))

    def terrain_height_m(self, latitude_deg: Floats, longitude_deg: Floats) -> Floats:
        """Return the ellipsoidal height of the terrain at points; beyond the burst, that of its edge."""
        assert self.terrain_m is not None, "the footprint has its terrain"
        foot_m, up = _verticals(latitude_deg, longitude_deg)
        solver = Solver.of_whole_arc(self.geometry.orbit)
        height_m = np.empty(len(foot_m))
        _find_terrain(solver, self.geometry._lattice, _Terrain.of(self.terrain_m), foot_m, up, height_m)
        return height_m.reshape(latitude_deg.shape)


@dataclass(frozen=True)
class LocatedPoints:
    """Points, each with the number of its burst or `NO_BURST`.

    Positions are shaped (point, 3). `indices` are the fractional row and column in the geometry of the
    burst's footprint, shaped (2, point); points that only other dates will sample may drop them.
    """

    position_ecef_m: Reals
    ellipsoid_height_m: Reals
    burst: BurstNumbers
    indices: Floats = field(default_factory=lambda: np.empty((2, 0)))

    @classmethod
    def nowhere(cls, count: int) -> "LocatedPoints":
        """Return `count` points without a position or a burst, to be filled in."""
        return cls(
            position_ecef_m=np.full((count, 3), np.nan),
            ellipsoid_height_m=np.full(count, np.nan),
            burst=np.full(count, NO_BURST, np.int32),
            indices=np.full((2, count), np.nan),
        )

    @property
    def is_covered(self) -> Bools:
        """Whether each point has a burst."""
        return np.asarray(self.burst != NO_BURST)

    def put(self, chosen: Ints, points: "LocatedPoints") -> None:
        """Replace the points at the positions `chosen`."""
        self.position_ecef_m[chosen] = points.position_ecef_m
        self.ellipsoid_height_m[chosen] = points.ellipsoid_height_m
        self.burst[chosen] = points.burst
        self.indices[:, chosen] = points.indices

    @property
    def burst_numbers(self) -> list[int]:
        """The bursts that hold at least one of the points."""
        return np.flatnonzero(np.bincount(self.burst + 1, minlength=1)[1:]).tolist()


def locate(
    footprints: Sequence[BurstFootprint],
    latitude_deg: Floats,
    longitude_deg: Floats,
    ellipsoid_height_m: Floats | None = None,
) -> LocatedPoints:
    """Assign each point to the burst that most dates have, and of those to the one that it lies deepest in.

    Parameters
    ----------
    footprints
        The bursts, which are numbered by their position in this list.
    latitude_deg, longitude_deg
        The points on WGS 84, in arrays of one shape. A point with NaN gets no burst.
    ellipsoid_height_m
        Their heights. A point without one (NaN) lies on its burst's own terrain.

    Returns
    -------
    LocatedPoints
        The points, flattened.
    """
    foot_m, up = _verticals(latitude_deg, longitude_deg)
    points = LocatedPoints.nowhere(len(foot_m))
    given_m = np.full(len(foot_m), np.nan)
    if ellipsoid_height_m is not None:
        given_m[:] = ellipsoid_height_m.ravel()
    best = _Assignment(np.full(len(foot_m), -np.inf), points.burst, points.ellipsoid_height_m, points.indices)
    nearby = np.empty(len(foot_m), np.int64)
    # The box of a burst is too coarse to decide anything, but it spares the search in distant bursts.
    south_deg, north_deg = (end.reduce(latitude_deg, axis=None, initial=np.nan) for end in (np.fmin, np.fmax))
    for number, one in enumerate(footprints):
        geometry = one.geometry
        if geometry.box.south_deg <= north_deg and south_deg <= geometry.box.north_deg:
            terrain = _Terrain.of(np.full((2, 2), np.nan) if one.terrain_m is None else one.terrain_m)
            candidate = _Candidate(number, terrain, one.dates, one.overhang_nodes)
            count = _select_nearby(geometry._bounds, candidate, foot_m, given_m, nearby)
            _assign(geometry._solver, geometry._lattice, candidate, nearby[:count], foot_m, up, given_m, best)
    np.multiply(points.ellipsoid_height_m[:, None], up, out=points.position_ecef_m)
    np.add(points.position_ecef_m, foot_m, out=points.position_ecef_m)
    return points


def is_near_terrain(
    terrains_m: Mapping[int, Floats], points: LocatedPoints, ellipsoid_height_m: Floats
) -> Bools:
    """Return whether each height is plausible beside the nodes around its point's indices.

    `terrains_m` has the heights of the nodes by the number of the burst. The result is False for NaN, and for
    a point in no such burst.
    """
    is_near = np.zeros(len(points.burst), bool)
    for number, terrain_m in terrains_m.items():
        _check_heights(terrain_m, points.indices, ellipsoid_height_m, points.burst, number, is_near)
    return is_near


def _verticals(latitude_deg: Floats, longitude_deg: Floats) -> tuple[Floats, Floats]:
    """Return the points on the ellipsoid and its unit normals there, each shaped (point, 3)."""
    foot_m = geodetic_to_ecef(latitude_deg.ravel(), longitude_deg.ravel(), 0.0)
    up = foot_m / [1, 1, 1 - ECCENTRICITY_SQUARED]
    up /= np.sqrt(np.einsum("ij,ij->i", up, up))[:, None]
    return foot_m, up


class NodeValues(NamedTuple):
    """Bands at the nodes of a burst, shaped (row, column, item).

    The items are the bands, and then the terrain's height in metres and the troposphere's height gradient, if
    the bands follow the height. `gradient_weights` is the factor of that gradient in each band.
    """

    items: Floats
    gradient_weights: Floats

    @classmethod
    def of(cls, bands: Sequence[Floats]) -> "NodeValues":
        """Hold `bands` that do not follow the height."""
        return cls(np.stack(bands, axis=-1), np.zeros(len(bands)))


def interpolate(
    nodes: NodeValues, rows: Floats, columns: Floats, ellipsoid_height_m: Floats | None = None
) -> Floats:
    """Interpolate bands bilinearly at fractional indices. Beyond the burst, its edge is held.

    The arrays broadcast, and the result is shaped (band, ...). The height gradient carries the bands from the
    terrain to the given heights.
    """
    if ellipsoid_height_m is None:
        nodes = nodes._replace(gradient_weights=np.zeros_like(nodes.gradient_weights))
    arrays = np.broadcast_arrays(rows, columns, 0.0 if ellipsoid_height_m is None else ellipsoid_height_m)
    flat = np.array(arrays, np.float64).reshape(3, -1)
    out = Samples.empty(len(nodes.gradient_weights), flat.shape[1])
    _interpolate(nodes, flat[:2], flat[2], np.zeros(flat.shape[1], np.int32), 0, math.inf, 0, out)
    return out.values.reshape(len(out.values), *arrays[0].shape)


class Samples(NamedTuple):
    """Values at points, shaped (band, point), and for each point the `source` of its values or `NO_BURST`."""

    values: Reals
    source: BurstNumbers

    @classmethod
    def empty(cls, bands: int, points: int, dtype: Any = np.float64) -> "Samples":
        return cls(np.full((bands, points), np.nan, dtype), np.full(points, NO_BURST, np.int32))


def interpolate_into(
    out: Samples,
    source: int,
    nodes: NodeValues,
    points: LocatedPoints,
    number: int,
    overhang_nodes: float = 0.0,
) -> None:
    """Interpolate as `interpolate` does, at the indices of those `points` that are of burst `number`.

    These points are marked with `source`. `out` stays as it is for all other points, and for those that lie
    more than `overhang_nodes` outside the burst.
    """
    _interpolate(
        nodes, points.indices, points.ellipsoid_height_m, points.burst, number, overhang_nodes, source, out
    )


class _Terrain(NamedTuple):
    """A burst's heights with their extremes. A kernel that called `min` itself would have to import SciPy."""

    heights_m: Floats
    low_m: float
    high_m: float

    @classmethod
    def of(cls, heights_m: Floats) -> "_Terrain":
        return cls(heights_m, float(heights_m.min()), float(heights_m.max()))


class _Candidate(NamedTuple):
    number: int
    terrain: _Terrain
    dates: int
    overhang_nodes: float


class _Assignment(NamedTuple):
    """For each point, the best burst so far."""

    score: Floats
    burst: BurstNumbers
    ellipsoid_height_m: Floats
    indices: Floats


@inlined
def _node(solver: Solver, lattice: _Lattice, x: float, y: float, z: float) -> tuple[float, float]:
    time, range_m = zero_doppler(solver, x, y, z)
    row = (time - lattice.first_time) * lattice.rows_per_time
    return row, (range_m - lattice.first_range_m) * lattice.columns_per_m


@inlined
def _node_above(
    solver: Solver, lattice: _Lattice, foot_m: Floats, up: Floats, k: int, height_m: float
) -> tuple[float, float]:
    x = foot_m[k, 0] + height_m * up[k, 0]
    y = foot_m[k, 1] + height_m * up[k, 1]
    z = foot_m[k, 2] + height_m * up[k, 2]
    return _node(solver, lattice, x, y, z)


@inlined
def _cell(index: float, last: float) -> tuple[int, float]:
    """Return the node before a fractional index, and the share of the way to the next. The edge is held."""
    index = min(index, last) if index > 0.0 else 0.0
    before = int(min(index, last - 1))
    return before, index - before


@inlined
def _bisect_terrain(
    terrain_m: Floats,
    lattice: _Lattice,
    low: tuple[float, float],
    high: tuple[float, float],
    heights_m: tuple[float, float],
) -> float:
    """Return the height at which a vertical meets the terrain, given its indices at two heights.

    Up a vertical the indices change linearly, to 1 % of a node. Bisection also converges in layover.
    """
    share = 0.5
    stride = 0.25
    for _ in range(16):
        i, y = _cell(low[0] + share * (high[0] - low[0]), lattice.last_row)
        j, x = _cell(low[1] + share * (high[1] - low[1]), lattice.last_column)
        first_m = terrain_m[i, j] * (1 - x) + terrain_m[i, j + 1] * x
        second_m = terrain_m[i + 1, j] * (1 - x) + terrain_m[i + 1, j + 1] * x
        is_below = heights_m[0] + share * (heights_m[1] - heights_m[0]) < first_m * (1 - y) + second_m * y
        share += stride if is_below else -stride
        stride /= 2
    return heights_m[0] + share * (heights_m[1] - heights_m[0])


@kernel
def _find_terrain(
    solver: Solver, lattice: _Lattice, terrain: _Terrain, foot_m: Floats, up: Floats, out: Floats
) -> None:
    terrain_m, low_m, high_m = terrain
    for k in range(len(foot_m)):
        low = _node_above(solver, lattice, foot_m, up, k, low_m)
        high = _node_above(solver, lattice, foot_m, up, k, high_m)
        out[k] = _bisect_terrain(terrain_m, lattice, low, high, (low_m, high_m))


@kernel
def _check_heights(
    terrain_m: Floats, indices: Floats, height_m: Floats, burst: BurstNumbers, number: int, out: Bools
) -> None:
    rows, columns = terrain_m.shape
    for k in range(len(burst)):
        if burst[k] != number:
            continue
        row, _ = _cell(indices[0, k], rows - 1.0)
        column, _ = _cell(indices[1, k], columns - 1.0)
        low_m = high_m = terrain_m[row, column]
        # The nearest node settles nearly all points.
        if not low_m - MOST_BELOW_TERRAIN_M <= height_m[k] <= high_m + MOST_ABOVE_TERRAIN_M:
            for i in range(max(row + 1 - _SURROUNDING_NODES, 0), min(row + 1 + _SURROUNDING_NODES, rows)):
                for j in range(
                    max(column + 1 - _SURROUNDING_NODES, 0), min(column + 1 + _SURROUNDING_NODES, columns)
                ):
                    low_m = min(low_m, terrain_m[i, j])
                    high_m = max(high_m, terrain_m[i, j])
        out[k] = low_m - MOST_BELOW_TERRAIN_M <= height_m[k] <= high_m + MOST_ABOVE_TERRAIN_M


@kernel
def _find_indices(
    solver: Solver, lattice: _Lattice, position_m: Reals, burst: BurstNumbers, number: int, out: Floats
) -> None:
    for k in range(len(burst)):
        if burst[k] == number:
            out[0, k], out[1, k] = _node(
                solver, lattice, position_m[k, 0], position_m[k, 1], position_m[k, 2]
            )


@kernel
def _select_nearby(bounds: _Bounds, candidate: _Candidate, foot_m: Floats, given_m: Floats, out: Ints) -> int:
    """List the points that may lie in a burst at the start of `out`, and return their number.

    The loop has no branch, because the processor cannot predict one for points in random order.
    """
    sx, sy, sz = bounds.sensor_ecef_m
    fx, fy, fz = bounds.forward
    terrain_m = max(abs(candidate.terrain.low_m), abs(candidate.terrain.high_m))
    beyond_m = 2 * (candidate.overhang_nodes + 1) * bounds.node_m
    count = 0
    for k in range(len(foot_m)):
        margin_m = beyond_m + (terrain_m if math.isnan(given_m[k]) else abs(given_m[k]))
        dx, dy, dz = foot_m[k, 0] - sx, foot_m[k, 1] - sy, foot_m[k, 2] - sz
        distance_m = math.sqrt(dx * dx + dy * dy + dz * dz)
        out[count] = k
        count += (
            (abs(dx * fx + dy * fy + dz * fz) < bounds.half_length_m + margin_m)
            & (distance_m > bounds.nearest_m - margin_m)
            & (distance_m < bounds.farthest_m + margin_m)
        )
    return count


@kernel
def _assign(
    solver: Solver,
    lattice: _Lattice,
    candidate: _Candidate,
    nearby: Ints,
    foot_m: Floats,
    up: Floats,
    given_m: Floats,
    best: _Assignment,
) -> None:
    terrain_m, low_m, high_m = candidate.terrain
    scores, bursts, heights_m, indices = best
    margin = candidate.overhang_nodes + 1
    for k in nearby:
        height_m = given_m[k]
        if math.isnan(height_m):
            low = _node_above(solver, lattice, foot_m, up, k, low_m)
            if not (low[1] > -margin and -margin < low[0] < lattice.last_row + margin):
                continue
            high = _node_above(solver, lattice, foot_m, up, k, high_m)
            if not high[1] < lattice.last_column + margin:
                continue
            height_m = _bisect_terrain(terrain_m, lattice, low, high, (low_m, high_m))
        row, column = _node_above(solver, lattice, foot_m, up, k, height_m)
        if math.isnan(row):
            continue
        along = min(row, lattice.last_row - row)
        depth = min(along, column, lattice.last_column - column)
        if depth < -candidate.overhang_nodes - EDGE_NODES:
            continue
        # Near a swath's sides its bursts are equally deep; there too they are to meet in the middle.
        score = depth + 1e-3 * along
        if depth > -EDGE_NODES:
            share = 1.0 if depth > _SAFE_DEPTH_NODES else _SHARE_AT_EDGE
            score += candidate.dates * _SCORE_OF_A_DATE * share
        if score > scores[k]:
            scores[k] = score
            bursts[k] = candidate.number
            heights_m[k] = height_m
            indices[0, k], indices[1, k] = row, column


@kernel
def _interpolate(
    nodes: NodeValues,
    indices: Floats,
    height_m: Reals,
    burst: BurstNumbers,
    number: int,
    overhang_nodes: float,
    source: int,
    samples: Samples,
) -> None:
    items, weights = nodes
    out, sources = samples
    last_row, last_column = items.shape[0] - 1.0, items.shape[1] - 1.0
    margin = overhang_nodes + EDGE_NODES
    bands = len(weights)
    follows_height = items.shape[2] > bands
    values = np.empty(items.shape[2])
    for k in range(len(burst)):
        if burst[k] != number:
            continue
        row, column = indices[0, k], indices[1, k]
        if not (-margin < row < last_row + margin and -margin < column < last_column + margin):
            continue
        i, y = _cell(row, last_row)
        j, x = _cell(column, last_column)
        for item in range(len(values)):
            first = items[i, j, item] * (1 - x) + items[i, j + 1, item] * x
            second = items[i + 1, j, item] * (1 - x) + items[i + 1, j + 1, item] * x
            values[item] = first * (1 - y) + second * y
        change = values[bands + 1] * (height_m[k] - values[bands]) if follows_height else 0.0
        for band in range(bands):
            out[band, k] = values[band] + weights[band] * change if weights[band] else values[band]
        sources[k] = source
