"""Many products sorted into dates, and their bursts into the footprints that the dates share."""

import contextlib
import datetime
import logging
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from setap.errors import BadInputError
from setap.files.input_file import InputFile
from setap.mapping.frames import BurstFrame
from setap.mapping.placing import Footprint, shared_box
from setap.messages import printable
from setap.model.layers import HEIGHT_GRADIENT, Layer
from setap.model.places import GeoBox
from setap.model.times import seconds_since
from setap.product.read.burst import ProductBurst
from setap.product.read.container import newest_first
from setap.product.read.reader import Product, open_product
from setap.product.read.recipe_notes import unlike_recipes
from setap.series.tracks import Track

log = logging.getLogger(__name__)

# Passes over one track are a day apart at least.
_SAME_PASS_S = 3600.0


@dataclass(frozen=True)
class Member:
    """A product that a date draws on, closed again.

    `bursts` gives, by a burst's index in the product, the number of its footprint and its frame.
    """

    path: Path
    name: str
    layers: frozenset[Layer]
    has_gradient: bool
    bursts: dict[int, tuple[int, BurstFrame]]

    def __str__(self) -> str:
        return str(InputFile(self.path))


@dataclass
class Pass:
    """One date: the UTC `time` of its first burst, and the products that cover the area.

    `date` is that on which its first SLC starts, as InSAR software names it.
    """

    time: np.datetime64
    date: datetime.date
    members: list[Member] = field(default_factory=list)
    superseded_bursts: int = 0

    @property
    def stamp(self) -> str:
        """The date as `YYYYMMDD`."""
        return f"{self.date:%Y%m%d}"


@dataclass(frozen=True)
class Series:
    """The `passes` of one track in order of time, and the `footprints` of their bursts."""

    passes: Sequence[Pass]
    footprints: Sequence[Footprint]
    is_stripmap: bool
    radar_frequency_hz: float

    @property
    def members(self) -> list[Member]:
        """The products of all dates."""
        return [member for one in self.passes for member in one.members]


@contextlib.contextmanager
def briefly_open(path: Path) -> Iterator[Product]:
    """Open the product at `path`, and let its memory go as soon as the block ends."""
    with open_product(path) as product:
        yield product
    # A product and its bursts refer to each other, so hundreds would wait for the garbage collector.
    product.bursts = ()


def survey(products: Sequence[Path], area: GeoBox, polarisation: str | None) -> Series:
    """Sort products into dates, opening one at a time, and warn of unlike recipes.

    Parameters
    ----------
    products
        SAFE folders and zips. Where several hold one burst of a date, the newest is taken.
    area
        Bursts far from it are left out.
    polarisation
        A channel that the bursts must have; None for the reference channel.

    Raises
    ------
    BadInputError
        If a product is damaged, or of another track, direction or beam than the others.
    MissingInputError
        If a product lacks the channel.
    """
    ordered = newest_first(list(products))
    passes: list[Pass] = []
    footprints: list[Footprint] = []
    with briefly_open(ordered[0]) as newest:
        track = Track.of(newest.bursts[0].orbit)
        for path in ordered:
            with briefly_open(path) as product:
                _require_same_view(product, newest, track)
                _add(product, _pass_of(product, passes), footprints, area, polarisation)
        passes.sort(key=lambda one: one.time)
        series = Series(passes, footprints, newest.beam.startswith("S"), newest.radar_frequency_hz)
    _say_what_is_joined(passes)
    _warn_of_unlike_recipes([member.path for member in series.members])
    return series


def _require_same_view(product: Product, other: Product, track: Track) -> None:
    difference = Track.of(product.bursts[0].orbit).difference_from(track)
    if not difference and product.beam != other.beam:
        difference = f"is of the beam {product.beam}, not {other.beam}"
    if difference:
        raise BadInputError(
            f"beside {other} it {difference}",
            "stack the products of each track by themselves",
            subject=product,
        )


def _pass_of(product: Product, passes: list[Pass]) -> Pass:
    start = product.bursts[0].span.start
    for one in passes:
        if abs(seconds_since(start, one.time)) < _SAME_PASS_S:
            return one
    passes.append(Pass(start, _date_of(product.bursts[0])))
    return passes[-1]


def _date_of(burst: ProductBurst) -> datetime.date:
    """A scene that starts just before midnight is known by that day, even in its later bursts."""
    try:
        return datetime.date.fromisoformat(burst.slc_name.split("_")[-5][:8])
    except (IndexError, ValueError):
        return datetime.date.fromisoformat(str(burst.span.start)[:10])


def _add(
    product: Product, day: Pass, footprints: list[Footprint], area: GeoBox, polarisation: str | None
) -> None:
    """Newer products have come first, so a burst that the date has already is left to them."""
    taken = {number for member in day.members for number, _ in member.bursts.values()}
    bursts = {}
    for burst in product.bursts:
        frame = BurstFrame.of(burst)
        if not shared_box(area, frame.box):
            continue
        number = next((k for k, one in enumerate(footprints) if one.is_of(frame)), len(footprints))
        # Stripmap has no bursts, so its scenes may be cut anywhere.
        if number in taken and not product.beam.startswith("S"):
            day.superseded_bursts += 1
            continue
        burst.channel_offset(polarisation)
        if number == len(footprints):
            footprints.append(Footprint.of(burst))
        else:
            footprints[number].add_date(frame)
        if not taken or burst.span.start < day.time:
            day.time = burst.span.start
            day.date = _date_of(burst)
        taken.add(number)
        bursts[burst.index] = number, frame
    if bursts:
        member = Member(
            path=product.container.path.absolute(),
            name=product.name,
            layers=frozenset(layer for layer in product.layers if layer.in_sum and product.performed(layer)),
            has_gradient=product.switches[HEIGHT_GRADIENT],
            bursts=bursts,
        )
        day.members.append(member)


def _say_what_is_joined(passes: Sequence[Pass]) -> None:
    if joined := [one.date for one in passes if len(one.members) > 1]:
        log.info("Several products are joined on %s", named_dates(joined))
    if doubled := [one.date for one in passes if one.superseded_bursts]:
        log.warning("Several products hold the same burst on %s; the newest is taken", named_dates(doubled))


def _warn_of_unlike_recipes(paths: Sequence[Path]) -> None:
    if len(paths) < 2:
        return
    unlike: dict[str, list[Path]] = {}
    with briefly_open(paths[0]) as first:
        for path in paths[1:]:
            with briefly_open(path) as other:
                for note in unlike_recipes(first, other):
                    unlike.setdefault(note, []).append(path)
    for note, others in unlike.items():
        log.warning(
            "%s and %s were made differently: %s; the series holds that as a jump, so make them alike",
            InputFile(paths[0]),
            first_and_more([InputFile(path) for path in others]),
            printable(note),
        )


def first_and_more(items: Sequence[object]) -> str:
    """Name the first of `items`, and count the others."""
    return f"{items[0]} (and {len(items) - 1} more)" if len(items) > 1 else str(items[0])


def named_dates(dates: Iterable[datetime.date], most: int = 6) -> str:
    """List `dates` for a message: the `most` first, and how many more there are."""
    texts = [date.isoformat() for date in dates]
    more = f" and {len(texts) - most} more dates" if len(texts) > most else ""
    return ", ".join(texts[:most]) + more
