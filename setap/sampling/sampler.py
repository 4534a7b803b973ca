"""The values of one date, or the difference of two, at points that have been assigned to bursts."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from setap.errors import MissingInputError
from setap.geometry.burst_ids import ORBIT_PERIOD_S
from setap.geometry.ellipsoid import ecef_to_geodetic
from setap.geometry.geo2radar import (
    NO_BURST,
    BurstFootprint,
    BurstGeometry,
    LocatedPoints,
    NodeValues,
    Reals,
    Samples,
    interpolate_into,
    locate,
)
from setap.geometry.orbit import OrbitArc
from setap.model.places import unwrap_deg
from setap.model.quantities import Quantity
from setap.model.times import seconds_since
from setap.product.read.burst import ProductBurst, geometry_of, node_values
from setap.product.read.reader import Product

log = logging.getLogger(__name__)

_EARTH_RATE_RAD_S = 7.292115e-5
# A Sun-synchronous orbit's plane turns once a solar day against the Earth.
_WESTWARD_DEG_PER_ORBIT = 360.0 * ORBIT_PERIOD_S / 86_400
# Repeat passes lie within a few hundred metres, and the next track is 2.06 degrees away.
_SAME_TRACK_DEG = 0.1
# Near a pole, one pass turns from ascending to descending.
_SAME_PASS_DEG = 30.0

# The grids of two dates end up to a node apart, and over so short a distance the edge may be held.
_PAIR_OVERHANG_NODES = 1.5
# Neighbouring bursts overlap by an eighth, so the same burst on another date must cover more than that.
_LEAST_PAIR_OVERLAP = 0.25
_CACHE_BYTES = 64 * 2**20


@dataclass(frozen=True)
class Track:
    """A place on a ground track: the longitude of the orbit's ascending node, and the angle from there."""

    node_longitude_deg: float
    from_node_deg: float

    @classmethod
    def of(cls, orbit: OrbitArc) -> "Track":
        """Find the track at the middle of the arc `orbit`."""
        sensor = orbit.states(orbit.centre_s)
        position_m = sensor.position_ecef_m
        inertial_m_s = sensor.velocity_ecef_m_s + np.cross([0, 0, _EARTH_RATE_RAD_S], position_m)
        pole = np.cross(position_m, inertial_m_s)
        node = np.cross([0, 0, 1], pole)
        ahead = np.cross(pole / np.linalg.norm(pole), node)
        return cls(
            node_longitude_deg=math.degrees(math.atan2(node[1], node[0])),
            from_node_deg=math.degrees(math.atan2(position_m @ ahead, position_m @ node)),
        )

    @property
    def direction(self) -> str:
        """`ascending` or `descending`."""
        return "ascending" if abs(self.from_node_deg) < 90 else "descending"

    def difference_from(self, other: "Track") -> str | None:
        """Say how this differs from the `other` track, or return None if they are the same."""
        ahead_deg = unwrap_deg(self.from_node_deg - other.from_node_deg)
        if self.direction != other.direction and abs(ahead_deg) > _SAME_PASS_DEG:
            return f"is {self.direction}, not {other.direction}"
        expected_deg = other.node_longitude_deg - _WESTWARD_DEG_PER_ORBIT * ahead_deg / 360
        apart_deg = abs(unwrap_deg(self.node_longitude_deg - expected_deg))
        if apart_deg > _SAME_TRACK_DEG:
            return f"is from another track, {apart_deg:.1f}° of longitude away"
        return None


@dataclass(frozen=True, eq=False)
class DateBurst:
    """A burst of an open product, and the number of its footprint, or `NO_BURST` if it has none."""

    burst: ProductBurst
    geometry: BurstGeometry
    footprint: int


class DateSampler:
    """Samples `quantities` in the `bursts` of one date, whose products stay open meanwhile.

    Of several bursts on one footprint the first prevails. A burst's edge is held for `overhang_nodes` beyond
    it. If the footprints were taken from these very bursts (`defines_footprints`), the points' own indices
    serve.
    """

    def __init__(
        self,
        bursts: Sequence[DateBurst],
        quantities: Sequence[Quantity],
        polarisation: str | None = None,
        overhang_nodes: float = 0.0,
        defines_footprints: bool = False,
    ) -> None:
        self.bursts = bursts
        self._quantities = quantities
        self._polarisation = polarisation
        self._overhang_nodes = overhang_nodes
        self._defines_footprints = defines_footprints
        self._cache: dict[DateBurst, NodeValues] = {}

    @classmethod
    def of(
        cls, bursts: Sequence[ProductBurst], quantities: Sequence[Quantity], polarisation: str | None = None
    ) -> "DateSampler":
        """Return the sampler for points that were located on the footprints of `bursts`."""
        own = [DateBurst(burst, geometry_of(burst), number) for number, burst in enumerate(bursts)]
        return cls(own, quantities, polarisation, defines_footprints=True)

    def values(self, points: LocatedPoints) -> Reals:
        """Return the quantities, shaped (quantity, point), with NaN where the date has no coverage."""
        return self.sample(points).values

    def sample(self, points: LocatedPoints) -> Samples:
        """Return the `values`, with the position in `bursts` of the burst that gave each point's."""
        samples = Samples.empty(len(self._quantities), len(points.burst), points.position_ecef_m.dtype)
        numbers = points.burst_numbers
        for k, one in reversed(list(enumerate(self.bursts))):
            if one.footprint in numbers:
                own = (
                    points
                    if self._defines_footprints
                    else one.geometry.with_own_indices(points, one.footprint)
                )
                interpolate_into(samples, k, self._nodes(one), own, one.footprint, self._overhang_nodes)
        # The date may lack the burst that the other dates have here, or have it shifted along the track.
        (missed,) = np.nonzero((samples.source == NO_BURST) & points.is_covered)
        if missed.size:
            samples.values[:, missed], samples.source[missed] = self._sample_in_any_burst(
                points.position_ecef_m[missed]
            )
        return samples

    def _sample_in_any_burst(self, position_ecef_m: Reals) -> Samples:
        ground = ecef_to_geodetic(position_ecef_m)
        footprints = [BurstFootprint(one.geometry) for one in self.bursts]
        points = locate(footprints, ground.latitude_deg, ground.longitude_deg, ground.ellipsoid_height_m)
        samples = Samples.empty(len(self._quantities), len(position_ecef_m))
        for k in points.burst_numbers:
            interpolate_into(samples, k, self._nodes(self.bursts[k]), points, k)
        return samples

    def _nodes(self, one: DateBurst) -> NodeValues:
        """Neighbouring blocks of a grid need the same bursts, so those that were used last are kept."""
        nodes = self._cache.pop(one, None) or node_values(one.burst, self._quantities, self._polarisation)
        while self._cache and (len(self._cache) + 1) * nodes.items.nbytes > _CACHE_BYTES:
            del self._cache[next(iter(self._cache))]
        self._cache[one] = nodes
        return nodes


class BurstPairs:
    """The reference's bursts that the `secondary` product also has, each with its match there."""

    def __init__(self, bursts: Sequence[ProductBurst], secondary: Product) -> None:
        reference = bursts[0].product
        self._geometries = {burst: geometry_of(burst) for burst in secondary.bursts}
        own = {burst: geometry_of(burst) for burst in bursts}
        overlaps = {burst: _best_overlap(geometry, self._geometries) for burst, geometry in own.items()}
        share, match = max(overlaps.values(), key=lambda overlap: overlap[0])
        if share <= _LEAST_PAIR_OVERLAP or Track.of(match.orbit).difference_from(Track.of(bursts[0].orbit)):
            raise MissingInputError(
                f"shares no burst with {reference}",
                "use a product of the same track and area",
                subject=secondary,
            )
        self._matches = {
            burst: match
            for burst, (share, match) in overlaps.items()
            if share > _LEAST_PAIR_OVERLAP or _reaches_past_neighbours(burst, share, own)
        }
        if unmatched := [str(burst) for burst in bursts if burst not in self._matches]:
            text = "%s: lacks %d of the reference's %d bursts, which are skipped: %s"
            log.warning(text, secondary, len(unmatched), len(bursts), ", ".join(unmatched))

    @property
    def bursts(self) -> list[ProductBurst]:
        """The reference's bursts that have a match."""
        return list(self._matches)

    @property
    def days(self) -> float:
        """The time from the reference's pass to the secondary's, which is negative if that is the earlier."""
        burst, match = next(iter(self._matches.items()))
        return seconds_since(match.span.middle, burst.span.middle) / 86_400

    @property
    def is_same_pass(self) -> bool:
        return abs(self.days) < 0.5

    def sampler(
        self, bursts: Sequence[ProductBurst], quantities: Sequence[Quantity], polarisation: str | None
    ) -> DateSampler:
        """Return the secondary's sampler for points that were located on some of the reference's `bursts`."""
        numbers = {self._matches[burst]: number for number, burst in enumerate(bursts)}
        own = [
            DateBurst(one, geometry, numbers.get(one, NO_BURST)) for one, geometry in self._geometries.items()
        ]
        return DateSampler(own, quantities, polarisation, _PAIR_OVERHANG_NODES)


def _best_overlap(
    geometry: BurstGeometry, others: dict[ProductBurst, BurstGeometry]
) -> tuple[float, ProductBurst]:
    """Return the burst among `others` that covers the largest share of `geometry`, after that share."""
    return max(
        ((geometry.overlap(other), burst) for burst, other in others.items()), key=lambda pair: pair[0]
    )


def _reaches_past_neighbours(
    burst: ProductBurst, share: float, own: dict[ProductBurst, BurstGeometry]
) -> bool:
    """A secondary that is shifted along the track covers a part of `burst` that its neighbours do not."""
    neighbours = (own[burst].overlap(geometry) for other, geometry in own.items() if other is not burst)
    return (share - max(neighbours, default=0.0)) * (burst.shape[0] - 1) > _PAIR_OVERHANG_NODES
