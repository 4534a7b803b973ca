"""One date's values at points that have been given their bursts."""

import datetime
import logging
from collections.abc import Container, Sequence
from dataclasses import dataclass

import numpy as np

from setap.apply.terms import Terms
from setap.errors import MissingInputError
from setap.mapping.frames import NO_BURST, BurstFrame, Placed, Reals
from setap.model import arguments
from setap.model.arrays import Floats
from setap.series.passes import Member, Pass, Series, briefly_open, first_and_more, named_dates
from setap.series.quantities import TROPOSPHERE_LAYER, Quantity, at_nodes

log = logging.getLogger(__name__)

DateLike = str | int | datetime.date | np.datetime64


@dataclass(frozen=True)
class LoadedBurst:
    """The `nodes` of the burst `index` of a product, `member`, which lies on the footprint `number`."""

    member: Member
    index: int
    number: int
    frame: BurstFrame
    nodes: Floats


@dataclass(frozen=True)
class DateSampler:
    """The `bursts` of one date, in memory. `lifts` is the troposphere's weight in each quantity."""

    bursts: Sequence[LoadedBurst]
    lifts: Floats
    is_stripmap: bool

    @classmethod
    def load(
        cls,
        series: Series,
        day: Pass,
        quantities: Sequence[Quantity],
        polarisation: str | None,
        owners: Container[int] | None = None,
    ) -> "DateSampler":
        """Read the `quantities` of one `day` of a `series` for a `polarisation`, and close its products.

        With `owners`, only the bursts on the footprints of those numbers are read.
        """
        bursts = []
        for member in day.members:
            wanted = {
                index
                for index, (number, _) in member.bursts.items()
                if owners is None or number in owners or series.is_stripmap
            }
            if not wanted:
                continue
            with briefly_open(member.path) as product:
                for burst in product.bursts:
                    if burst.index in wanted:
                        number, frame = member.bursts[burst.index]
                        nodes = at_nodes(burst, quantities, polarisation)
                        bursts.append(LoadedBurst(member, burst.index, number, frame, nodes))
        lifts = np.array([one.weights.get(TROPOSPHERE_LAYER, 0.0) for one in quantities], np.float64)
        return cls(bursts, lifts, series.is_stripmap)

    def values(self, points: Placed) -> Reals:
        """Return the quantities at `points`, shaped (quantity, point); NaN where the date does not reach."""
        values = np.full((len(self.lifts), len(points.owner)), np.nan, points.position_ecef_m.dtype)
        # The newest comes last, to prevail where scenes of stripmap overlap.
        for burst in reversed(self.bursts):
            self.fill(burst, points, values)
        return values

    def fill(self, burst: LoadedBurst, points: Placed, values: Reals) -> None:
        """Write into `values` the quantities at those `points` that are of one `burst`."""
        if self.is_stripmap:
            # There is no seam between scenes, so any will do that holds the point.
            owner = np.where(points.owner == NO_BURST, NO_BURST, burst.number).astype(np.int32)
            points = points._replace(owner=owner)
        burst.frame.read(burst.nodes, self.lifts, points, burst.number, values)


def owners_of(points: Placed) -> set[int]:
    """Return the numbers of the footprints that some of `points` lie in."""
    return set(np.flatnonzero(np.bincount(points.owner[points.owner != NO_BURST])).tolist())


def date_argument(value: object, name: str) -> datetime.date:
    """Return `value`, a date as `20200131`, `2020-01-31` or an object.

    Raises a `UsageError` that names the argument `name` for anything else.
    """
    if isinstance(value, str | int | datetime.date | np.datetime64):
        text = str(value).strip()
        try:
            return datetime.datetime.fromisoformat(text[:19]).date()
        except ValueError:
            pass
    raise arguments.wrong(value, name, "a date such as 2020-01-31 or 20200131")


def pass_on(series: Series, date: datetime.date) -> Pass:
    """Return the pass of `series` on the reference `date`, or raise a `MissingInputError`."""
    for one in series.passes:
        if one.date == date and one.members:
            return one
    nearest = sorted((one.date for one in series.passes if one.members), key=lambda other: abs(other - date))
    raise MissingInputError(
        f"no product of the area is of the reference date {date}",
        f"add one, or choose a date that has one, such as {named_dates(nearest[:2])}",
    )


def check_gradients(series: Series, terms: Terms, is_needed: bool) -> None:
    """Warn of products in `series` that cannot carry the troposphere of `terms` to other heights.

    Raises `MissingInputError` instead if that `is_needed`.
    """
    without = [member for member in series.members if not member.has_gradient]
    if not (without and TROPOSPHERE_LAYER in terms.layers):
        return
    cause = f"{first_and_more(without)}: has no height gradient"
    if is_needed:
        raise MissingInputError(
            f"{cause} to follow a DEM with", "leave out --dem, or make it with `setap run`"
        )
    log.warning("%s, so its troposphere is that at the height of its own terrain", cause)
