"""Where ground points lie among a burst's nodes, and its values there: the loops over pixels."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from setap.compiled import inlined, kernel
from setap.geometry.ellipsoid import ecef_to_geodetic
from setap.geometry.orbit import TIME_SCALE_S, OrbitArc
from setap.geometry.range_doppler import locate_at_height
from setap.model.arrays import Floats
from setap.model.constants import SPEED_OF_LIGHT_M_S
from setap.model.places import GeoBox
from setap.product.read.burst import ProductBurst

Owners = NDArray[np.int32]
# In single or in double precision.
Reals = NDArray[Any]

NO_BURST = -1
# What the last axis of a burst's nodes holds before its bands.
TERRAIN, GRADIENT, FIRST_BAND = range(3)

# Points that the sensor passes longer than this before or after a burst are not solved for.
_REACH = 3.0 / TIME_SCALE_S
# In nodes: a point on the edge may be rounded to just outside it.
_EDGE = 1e-4
# In nodes: the edges of a burst move by about this from date to date.
_SAFE_DEPTH = 1.5
# Nearer the edge, a burst is counted on for this share of its dates.
_SHARE_AT_EDGE = 0.75
_SCORE_OF_A_DATE = 1e5
_RUN = 1024


# The orbit polynomial, lowest power first. As a tuple of fixed length it stays in registers.
_Orbit = tuple[tuple[float, float, float], ...]
# Within a minute of the arc's middle, the higher powers move the sensor by about a millimetre.
_POWERS = 6


class _Lattice(NamedTuple):
    """Times are in the orbit polynomial's own scale."""

    first_time: float
    time_step: float
    first_range_m: float
    range_step_m: float
    last_row: float
    last_column: float


class Claims(NamedTuple):
    """For each point, the best burst so far: its number, its score, and the point's height in it."""

    owner: Owners
    score: Floats
    ellipsoid_height_m: Floats


@dataclass(frozen=True, eq=False)
class BurstFrame:
    """A burst's orbit and the times of its nodes, which outlive the open product.

    `first_s` and `steps_s` are in azimuth time and in two-way range time.
    """

    swath: str
    orbit: OrbitArc
    first_s: tuple[float, float]
    steps_s: tuple[float, float]
    shape: tuple[int, int]

    @classmethod
    def of(cls, burst: ProductBurst) -> "BurstFrame":
        """Take the frame of a `burst` of an open product."""
        first_s = float(burst.azimuth_time_s[0]), float(burst.range_time_s[0])
        return cls(burst.swath, burst.orbit, first_s, burst.steps_s, burst.shape)

    @cached_property
    def landmarks_ecef_m(self) -> Floats:
        """The places on the ellipsoid of the middle and then of the four corners, shaped (5, 3)."""
        shares = np.array([[0.5, 0.5], [0, 0], [0, 1], [1, 1], [1, 0]])
        time_s, range_s = (self.first_s + shares * (np.array(self.shape) - 1) * self.steps_s).T
        return locate_at_height(self.orbit, time_s, range_s, 0.0)

    @cached_property
    def box(self) -> GeoBox:
        """A box that holds the burst on any terrain. High ground lies farther from the track."""
        return ecef_to_geodetic(self.landmarks_ecef_m).box.widened(20_000.0)

    def nodes_of(self, position_ecef_m: Floats) -> Floats:
        """Return the fractional row and column, shaped (2, n), of the points `position_ecef_m` (n, 3).

        They are NaN for points that are far from the burst along the track, or that the sensor does not face.
        """
        found = np.empty((2, len(position_ecef_m)))
        _locate_all(self._coefficients_m, self._lattice, np.ascontiguousarray(position_ecef_m), found)
        return found

    def claim(
        self, claims: Claims, bid: "Bid", foot_ecef_m: Floats, up: Floats, ellipsoid_height_m: Floats
    ) -> None:
        """Take those points for this burst that suit it better than their owner so far.

        Parameters
        ----------
        claims
            The owners so far, which are updated.
        bid
            What speaks for this burst.
        foot_ecef_m, up
            The points on the ellipsoid in metres, and its unit normals, shaped (n, 3).
        ellipsoid_height_m
            Their heights; NaN for a point that is to lie on the burst's own terrain.
        """
        _claim(self._coefficients_m, self._lattice, bid, foot_ecef_m, up, ellipsoid_height_m, claims)

    def read(self, nodes: Floats, lifts: Floats, points: "Placed", number: int, out: Reals) -> None:
        """Interpolate bands bilinearly at the points that this burst owns and holds.

        Parameters
        ----------
        nodes
            Shaped (row, column, item). The items are the terrain's height in metres, the troposphere's height
            gradient, and then the bands.
        lifts
            For each band, the factor with which the troposphere is in it.
        points
            The points.
        number
            What `points.owner` is for those of this burst.
        out
            Takes the values, shaped (band, point). Other points are left as they are.
        """
        _read(self._coefficients_m, self._lattice, nodes, lifts, points, number, out)

    @cached_property
    def _coefficients_m(self) -> _Orbit:
        padded_m = np.pad(self.orbit.coefficients_m, ((0, _POWERS), (0, 0)))
        return tuple((x, y, z) for x, y, z in padded_m[:_POWERS].tolist())

    @cached_property
    def _lattice(self) -> _Lattice:
        return _Lattice(
            first_time=float(self.first_s[0] - self.orbit.centre_s) / TIME_SCALE_S,
            time_step=self.steps_s[0] / TIME_SCALE_S,
            first_range_m=self.first_s[1] * SPEED_OF_LIGHT_M_S / 2,
            range_step_m=self.steps_s[1] * SPEED_OF_LIGHT_M_S / 2,
            last_row=self.shape[0] - 1.0,
            last_column=self.shape[1] - 1.0,
        )


class Bid(NamedTuple):
    """What speaks for a burst where several hold a point.

    `number` marks its points, and `terrain_m` has the ellipsoidal heights of its nodes. It was acquired on so
    many `dates`, and on some of them reaches `overhang` nodes beyond this frame.
    """

    number: int
    terrain_m: Floats
    dates: int
    overhang: float


class Placed(NamedTuple):
    """Points, each with the number of its burst or `NO_BURST`. Positions are shaped (n, 3)."""

    position_ecef_m: Reals
    ellipsoid_height_m: Reals
    owner: Owners


@inlined
def _place_and_rate(orbit_m: _Orbit, axis: int, time: float) -> tuple[float, float]:
    """In pairs of powers, which the processor works out side by side."""
    c0, c1, c2 = orbit_m[0][axis], orbit_m[1][axis], orbit_m[2][axis]
    c3, c4, c5 = orbit_m[3][axis], orbit_m[4][axis], orbit_m[5][axis]
    square = time * time
    place = c0 + c1 * time + square * (c2 + c3 * time + square * (c4 + c5 * time))
    return place, c1 + 2 * c2 * time + square * (3 * c3 + 4 * c4 * time + square * 5 * c5)


@inlined
def _node(orbit_m: _Orbit, lattice: _Lattice, x: float, y: float, z: float) -> tuple[float, float]:
    """Equations 1 and 2 by Newton's method. The first guess is so good that one round nearly always does."""
    sx, sy, sz = orbit_m[0]
    vx, vy, vz = orbit_m[1]
    ax, ay, az = orbit_m[2]
    dx, dy, dz = x - sx, y - sy, z - sz
    per_slope = 1 / (vx * vx + vy * vy + vz * vz - 2 * (ax * dx + ay * dy + az * dz))
    time = (vx * dx + vy * dy + vz * dz) * per_slope
    rightwards = dx * (vy * sz - vz * sy) + dy * (vz * sx - vx * sz) + dz * (vx * sy - vy * sx)
    last_time = lattice.first_time + lattice.last_row * lattice.time_step
    if not (rightwards > 0 and per_slope > 0 and lattice.first_time - _REACH < time < last_time + _REACH):
        return math.nan, math.nan
    for _ in range(6):
        sx, vx = _place_and_rate(orbit_m, 0, time)
        sy, vy = _place_and_rate(orbit_m, 1, time)
        sz, vz = _place_and_rate(orbit_m, 2, time)
        dx, dy, dz = x - sx, y - sy, z - sz
        step = (vx * dx + vy * dy + vz * dz) * per_slope
        time += step
        if abs(step) < 1e-5:
            break
    range_m = math.sqrt(dx * dx + dy * dy + dz * dz)
    row = (time - lattice.first_time) * (1 / lattice.time_step)
    return row, (range_m - lattice.first_range_m) * (1 / lattice.range_step_m)


@inlined
def _node_above(
    orbit_m: _Orbit, lattice: _Lattice, foot_m: Floats, up: Floats, k: int, height_m: float
) -> tuple[float, float]:
    x = foot_m[k, 0] + height_m * up[k, 0]
    y = foot_m[k, 1] + height_m * up[k, 1]
    z = foot_m[k, 2] + height_m * up[k, 2]
    return _node(orbit_m, lattice, x, y, z)


@inlined
def _cell(index: float, last: float) -> tuple[int, float]:
    """The node before a fractional index and the share of the way to the next; the edge is held."""
    index = min(max(index, 0.0), last)
    before = int(min(index, last - 1))
    return before, index - before


@kernel
def _locate_all(orbit_m: _Orbit, lattice: _Lattice, position_m: Floats, out: Floats) -> None:
    for k in range(len(position_m)):
        out[0, k], out[1, k] = _node(orbit_m, lattice, position_m[k, 0], position_m[k, 1], position_m[k, 2])


@inlined
def _share_below_terrain(
    terrain_m: Floats,
    lattice: _Lattice,
    low: tuple[float, float],
    high: tuple[float, float],
    heights_m: tuple[float, float],
) -> float:
    """Up a vertical the indices change linearly, to 1 % of a node. Bisection also copes with layover."""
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
    return share


@kernel
def _claim(
    orbit_m: _Orbit, lattice: _Lattice, bid: Bid, foot_m: Floats, up: Floats, given_m: Floats, claims: Claims
) -> None:
    terrain_m = bid.terrain_m
    owner, best, chosen_m = claims
    low_m, high_m = terrain_m.min(), terrain_m.max()
    for k in range(len(foot_m)):
        height_m = given_m[k]
        if math.isnan(height_m):
            low = _node_above(orbit_m, lattice, foot_m, up, k, low_m)
            if not (
                low[1] > -bid.overhang - 1
                and -bid.overhang - 1 < low[0] < lattice.last_row + bid.overhang + 1
            ):
                continue
            high = _node_above(orbit_m, lattice, foot_m, up, k, high_m)
            if not high[1] < lattice.last_column + bid.overhang + 1:
                continue
            share = _share_below_terrain(terrain_m, lattice, low, high, (low_m, high_m))
            height_m = low_m + share * (high_m - low_m)
        row, column = _node_above(orbit_m, lattice, foot_m, up, k, height_m)
        if math.isnan(row):
            continue
        along = min(row, lattice.last_row - row)
        depth = min(along, column, lattice.last_column - column)
        if depth < -bid.overhang - _EDGE:
            continue
        # Bursts of a swath are equally deep near its sides; there too they are to meet in the middle.
        score = depth + 1e-3 * along
        if depth > -_EDGE:
            score += bid.dates * _SCORE_OF_A_DATE * (1.0 if depth > _SAFE_DEPTH else _SHARE_AT_EDGE)
        if score > best[k]:
            best[k] = score
            owner[k] = bid.number
            chosen_m[k] = height_m


@kernel
def _read(
    orbit_m: _Orbit, lattice: _Lattice, nodes: Floats, lifts: Floats, points: Placed, number: int, out: Reals
) -> None:
    position_m, height_m, owner = points
    rows, columns = np.empty((2, _RUN))
    items = np.empty(nodes.shape[2])
    for start in range(0, len(owner), _RUN):
        run = range(start, min(start + _RUN, len(owner)))
        # Two short loops let the processor work on several points at once, which one long loop does not.
        for k in run:
            row = column = math.nan
            if owner[k] == number:
                row, column = _node(orbit_m, lattice, position_m[k, 0], position_m[k, 1], position_m[k, 2])
            rows[k - start], columns[k - start] = row, column
        for k in run:
            row, column = rows[k - start], columns[k - start]
            if not (
                -_EDGE < row < lattice.last_row + _EDGE and -_EDGE < column < lattice.last_column + _EDGE
            ):
                continue
            i, y = _cell(row, lattice.last_row)
            j, x = _cell(column, lattice.last_column)
            for item in range(len(items)):
                first = nodes[i, j, item] * (1 - x) + nodes[i, j + 1, item] * x
                second = nodes[i + 1, j, item] * (1 - x) + nodes[i + 1, j + 1, item] * x
                items[item] = first * (1 - y) + second * y
            lift = items[GRADIENT] * (height_m[k] - items[TERRAIN])
            for band in range(len(lifts)):
                out[band, k] = items[FIRST_BAND + band] + lifts[band] * lift
