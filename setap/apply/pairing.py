"""Finding the same ground in a product of another date."""

import logging
from collections.abc import Sequence

import numpy as np

from setap.errors import MissingInputError
from setap.model.arrays import Floats
from setap.model.constants import SPEED_OF_LIGHT_M_S
from setap.model.places import GroundPoints
from setap.model.times import seconds_since
from setap.product.read.burst import ProductBurst
from setap.product.read.reader import Product

log = logging.getLogger(__name__)

# Repeat passes lie within a few hundred metres; the next track is tens of kilometres away.
_SAME_TRACK_M = 5000.0
# In nodes. The two grids end up to a node apart, and over so little the edge may be held.
_OVERHANG = 1.5


class Pairing:
    """Each of the reference's `bursts` with its twin: that of the same swath and ground in `secondary`.

    Raises
    ------
    MissingInputError
        If no burst has a twin.
    """

    def __init__(self, bursts: Sequence[ProductBurst], secondary: Product) -> None:
        self.twins = {burst: twin for burst in bursts if (twin := _twin(burst, secondary))}
        reference = bursts[0].product
        if not self.twins:
            raise MissingInputError(
                f"shares no burst with {reference}",
                "use a product of the same track and area",
                subject=secondary,
            )
        if lone := [str(burst) for burst in bursts if burst not in self.twins]:
            log.warning(
                "%s: lacks %d of the reference's %d bursts, which are left out: %s",
                secondary,
                len(lone),
                len(bursts),
                ", ".join(lone),
            )

    @property
    def days(self) -> float:
        """The time from the reference's pass to the secondary's; negative if that is the earlier."""
        burst, twin = next(iter(self.twins.items()))
        return seconds_since(twin.span.middle, burst.span.middle) / 86_400

    @property
    def is_same_pass(self) -> bool:
        """Whether both products are of one acquisition."""
        return abs(self.days) < 0.5

    def locate(
        self, burst: ProductBurst, points: GroundPoints
    ) -> tuple[ProductBurst, Floats, Floats, Floats]:
        """Find ground `points` in the twin of `burst`.

        Returns
        -------
        twin
            The secondary's burst.
        time_s, range_s
            The points' azimuth and two-way range times in it, in seconds.
        reached
            A factor: 1, or NaN where the twin does not reach.
        """
        twin = self.twins[burst]
        time_s, range_s = twin.locate(points.latitude_deg, points.longitude_deg, points.ellipsoid_height_m)
        return (
            twin,
            np.nan_to_num(time_s),
            np.nan_to_num(range_s),
            np.where(twin.depth(time_s, range_s) > -_OVERHANG, 1.0, np.nan),
        )


def _twin(burst: ProductBurst, secondary: Product) -> ProductBurst | None:
    """Neighbouring bursts overlap by an eighth, so a twin must hold more than that."""
    time_s = np.linspace(burst.azimuth_time_s[0], burst.azimuth_time_s[-1], 21)
    range_s = np.full_like(time_s, burst.range_time_s.mean())
    line = burst.ground_at(time_s, range_s)
    best = None
    most = 0.25
    for other in secondary.find_bursts(burst.swath):
        other_time_s, other_range_s = other.locate(
            line.latitude_deg, line.longitude_deg, line.ellipsoid_height_m
        )
        apart_m = np.abs(other_range_s - range_s) * SPEED_OF_LIGHT_M_S / 2
        same_view = (apart_m < _SAME_TRACK_M) & (other_time_s[-1] > other_time_s[0])
        if (share := (other.holds(other_time_s, other_range_s) & same_view).mean()) > most:
            best, most = other, share
    return best
