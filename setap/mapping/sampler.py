"""The values of one date, or the difference of two, at points that have been assigned to bursts."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from setap.errors import MissingInputError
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
from setap.mapping.tracks import Track
from setap.model.quantities import Quantity
from setap.model.times import seconds_since
from setap.product.read.burst import ProductBurst, geometry_of, node_values
from setap.product.read.reader import Product

log = logging.getLogger(__name__)

# The grids of two dates end up to a node apart, and over so short a distance the edge may be held.
_PAIR_OVERHANG_NODES = 1.5
# Neighbouring bursts overlap by an eighth, so the same burst on another date must cover more than that.
_LEAST_PAIR_OVERLAP = 0.25
_CACHE_BYTES = 64 * 2**20


@dataclass(frozen=True, eq=False)
class DateBurst:
    """A burst of an open product, and the number of the footprint that it lies on."""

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
        """Return the quantities, shaped (quantity, point), with NaN where the date does not reach."""
        return self.sample(points).values

    def sample(self, points: LocatedPoints) -> Samples:
        """Return the `values`, with the position in `bursts` of the burst that gave each point's."""
        samples = Samples.empty(len(self._quantities), len(points.burst), points.position_ecef_m.dtype)
        for k, one in reversed(list(enumerate(self.bursts))):
            if one.footprint in points.burst_numbers:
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
        geometries = {burst: geometry_of(burst) for burst in secondary.bursts}
        self._matches: dict[ProductBurst, ProductBurst] = {}
        for burst in bursts:
            if match := _same_burst(geometry_of(burst), geometries):
                self._matches[burst] = match
        if not self._matches:
            raise MissingInputError(
                f"shares no burst with {reference}",
                "use a product of the same track and area",
                subject=secondary,
            )
        if unmatched := [str(burst) for burst in bursts if burst not in self._matches]:
            text = "%s: lacks %d of the reference's %d bursts, which are left out: %s"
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
        matches = [self._matches[burst] for burst in bursts]
        own = [DateBurst(match, geometry_of(match), number) for number, match in enumerate(matches)]
        return DateSampler(own, quantities, polarisation, _PAIR_OVERHANG_NODES)


def _same_burst(geometry: BurstGeometry, others: dict[ProductBurst, BurstGeometry]) -> ProductBurst | None:
    overlaps = {burst: geometry.overlap(other) for burst, other in others.items()}
    best = max(overlaps, key=overlaps.__getitem__)
    if overlaps[best] <= _LEAST_PAIR_OVERLAP:
        return None
    return None if Track.of(best.orbit).difference_from(Track.of(geometry.orbit)) else best
