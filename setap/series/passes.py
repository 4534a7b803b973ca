"""Finding many products, and sorting them into dates and their bursts into shared footprints."""

import contextlib
import datetime
import logging
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from setap.errors import BadInputError, MissingInputError
from setap.geometry.geo2radar import NO_BURST, BurstFootprint, BurstGeometry, LocatedPoints
from setap.io.input_file import InputFile, zip_names
from setap.io.paths import require_existing
from setap.messages import abridged
from setap.model.places import GeoBox
from setap.model.quantities import Quantity
from setap.model.times import parse_date, seconds_since
from setap.product.names import MANIFEST, PRODUCT_NAME
from setap.product.read.burst import ProductBurst, footprint_of, geometry_of
from setap.product.read.container import newest_first
from setap.product.read.reader import Product, open_product
from setap.product.read.recipe import Recipe, recipe_of
from setap.product.read.recipe_diff import warn_of_unlike_recipes
from setap.sampling.grid import shared_box
from setap.sampling.sampler import DateBurst, DateSampler, Track
from setap.sampling.terms import ProductLayers
from setap.sampling.user_grid import UserGrid
from setap.series.dates import UserDates, days_near

log = logging.getLogger(__name__)

# Passes over one track are a day apart at least.
_SAME_PASS_S = 3600.0
# The edges of a burst's grid are rounded to nodes, so they differ by up to this many from date to date.
_SAME_GROUND_NODES = 2.5
_SAME_GROUND_OVERLAP = 0.75
# A burst that is shifted along the track is still the same burst while it covers this share of the other.
_SAME_BURST_OVERLAP = 0.55


@dataclass(frozen=True)
class PassProduct:
    """A product that a date uses, closed again.

    `bursts` are those over the area, by their index in the product.
    """

    path: Path
    name: str
    layers: ProductLayers
    bursts: dict[int, "PassBurst"]


class PassBurst(NamedTuple):
    """A burst of one date, with the number of its `footprint` and the `number` that it has on every date."""

    geometry: BurstGeometry
    footprint: int
    number: int
    burst_id: int | None


@dataclass
class Pass:
    """One date: the UTC `time` of its first burst, and the products that cover the area.

    `date` is that on which its first SLC starts, as InSAR software names it.
    """

    time: np.datetime64
    date: datetime.date
    members: list[PassProduct] = field(default_factory=list)
    superseded_bursts: int = 0
    slc_dates: set[datetime.date] = field(default_factory=set)

    @property
    def spans_midnight(self) -> bool:
        return len(self.slc_dates) > 1

    @property
    def stamp(self) -> str:
        return f"{self.date:%Y%m%d}"

    @contextlib.contextmanager
    def sampler(self, quantities: Sequence[Quantity], polarisation: str | None) -> Iterator[DateSampler]:
        """Open the date's products for sampling. The newest comes first, and so prevails."""
        with contextlib.ExitStack() as products:
            bursts = []
            for member in self.members:
                for burst in products.enter_context(briefly_open(member.path)).bursts:
                    if own := member.bursts.get(burst.index):
                        bursts.append(DateBurst(burst, own.geometry, own.number))
            yield DateSampler(bursts, quantities, polarisation)


@dataclass
class _Footprints:
    """The distinct footprints of all dates.

    A burst that is shifted along the track on some dates has a second footprint, with its own terrain.
    `numbers` gives each footprint the number of the burst's first one.
    """

    items: list[BurstFootprint] = field(default_factory=list)
    numbers: list[int] = field(default_factory=list)

    def find(self, geometry: BurstGeometry) -> tuple[int, int]:
        """Return the footprint and the number of a burst. A new one is the length of `items`."""
        overlaps = np.array([one.geometry.overlap(geometry) for one in self.items])
        new = len(self.items)
        if not new or overlaps.max() <= _SAME_BURST_OVERLAP:
            return new, new
        best = int(overlaps.argmax())
        shift_nodes = (1 - overlaps[best]) * (self.items[best].geometry.shape[0] - 1)
        is_same_ground = overlaps[best] > _SAME_GROUND_OVERLAP and shift_nodes <= _SAME_GROUND_NODES
        return best if is_same_ground else new, self.numbers[best]


@dataclass(frozen=True)
class Series:
    """The `passes` of one track in order of time, and the `footprints` of their bursts.

    `missing_dates` are the user's dates for which no product covers the area.
    """

    passes: Sequence[Pass]
    footprints: Sequence[BurstFootprint]
    burst_numbers: Sequence[int]
    track: Track
    radar_frequency_hz: float
    missing_dates: Sequence[datetime.date]

    def by_burst(self, points: LocatedPoints) -> LocatedPoints:
        """Convert points that were located on the footprints into those that the dates' samplers take."""
        numbers = np.array([*self.burst_numbers, NO_BURST], np.int32)
        return LocatedPoints(points.position_ecef_m, points.ellipsoid_height_m, numbers[points.burst])

    def of_burst(self, grid: UserGrid) -> "Series":
        """Return the series with only the one burst that the data on `grid` are from."""
        passes = []
        kept: set[int] = set()
        for day in self.passes:
            members = []
            for member in day.members:
                own = {
                    k: one for k, one in member.bursts.items() if grid.is_of_burst(one.geometry, one.burst_id)
                }
                members += [replace(member, bursts=own)] if own else []
                kept.update(one.footprint for one in own.values())
            passes.append(replace(day, members=members))
        if not kept:
            raise grid.lacking_burst()
        footprints, numbers = zip(
            *((self.footprints[k], self.burst_numbers[k]) for k in sorted(kept)), strict=True
        )
        return replace(self, passes=passes, footprints=footprints, burst_numbers=numbers)

    def origin(self, reference: datetime.date | None) -> np.datetime64:
        """Return the time from which plate motion counts: that of the `reference` date, or else the first."""
        return (self.reference_pass(reference) if reference else self.passes[0]).time

    @property
    def product_layers(self) -> list[ProductLayers]:
        return [member.layers for one in self.passes for member in one.members]

    def reference_pass(self, date: datetime.date) -> Pass:
        covering = {one.date: one for one in reversed(self.passes) if one.members}
        if date in covering:
            return covering[date]
        nearest = sorted(covering, key=lambda other: (abs(other - date), other))
        raise MissingInputError(
            f"no product covers the area on the reference date {date}",
            f"add that product, or choose another date, such as {named_dates(nearest[:2])}",
        )


@contextlib.contextmanager
def briefly_open(path: Path) -> Iterator[Product]:
    """Open the product at `path`, and let its memory go as soon as the block ends."""
    with open_product(path) as product:
        yield product
    # A product and its bursts refer to each other, so hundreds would wait for the garbage collector.
    product.bursts = ()


def read_series(products: Sequence[Path], area: GeoBox, polarisation: str | None, dates: UserDates) -> Series:
    """Sort the products of one track into dates, opening one at a time. Bursts far from `area` are skipped.

    Where several products hold one burst of a date, the newest is used. The user's `dates` name the passes,
    and may select them.
    """
    passes: list[Pass] = []
    footprints = _Footprints()
    recipes: dict[Path, Recipe] = {}
    view: _View | None = None
    for path in newest_first(list(products)):
        with briefly_open(path) as product:
            if not dates.may_include(product.span):
                continue
            view = view or _View.of(product)
            view.require_same(product)
            _add(product, _pass_of(product, passes), footprints, area, polarisation)
            if len(products) > 1:
                recipes[product.container.path.absolute()] = recipe_of(product)
    passes = _named(sorted(passes, key=lambda one: one.time), dates)
    if view is None or not passes:
        raise MissingInputError(
            f"none of the products is from the dates {named_dates(sorted(dates.days))}",
            "use the products of these dates, or add --fetch to make them",
        )
    _report_joined_products(passes)
    if used := [recipes[member.path] for one in passes for member in one.members if recipes]:
        warn_of_unlike_recipes(used, "the time series contains the difference as a jump")
    missing = sorted(dates.days - {one.date for one in passes if one.members})
    return Series(passes, footprints.items, footprints.numbers, view.track, view.radar_frequency_hz, missing)


def _named(passes: list[Pass], dates: UserDates) -> list[Pass]:
    """Give a pass near midnight the day by which the user's series knows it."""
    free = set(dates.days - {one.date for one in passes})
    for one in passes:
        if one.date not in dates.days and (others := free & days_near(one.time)):
            one.date = others.pop()
            free.remove(one.date)
    if not dates.days and (unsure := [one.date for one in passes if one.spans_midnight]):
        text = "The SLCs of %s start on both sides of midnight; --dates names them as your time series does"
        log.warning(text, named_dates(unsure))
    return [one for one in passes if one.date in dates.days or not dates.is_selection]


@dataclass(frozen=True)
class _View:
    """What all products of a series must share with the first."""

    product: str
    track: Track
    beam: str
    radar_frequency_hz: float

    @classmethod
    def of(cls, product: Product) -> "_View":
        return cls(str(product), Track.of(product.bursts[0].orbit), product.beam, product.radar_frequency_hz)

    def require_same(self, product: Product) -> None:
        difference = Track.of(product.bursts[0].orbit).difference_from(self.track)
        if not difference and product.beam != self.beam:
            difference = f"has the beam {product.beam}, not {self.beam}"
        if difference:
            raise BadInputError(
                f"compared with {self.product}, this product {difference}",
                "stack the products of each track separately",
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
        return parse_date(burst.slc_name.split("_")[-5][:8])
    except (IndexError, ValueError):
        return parse_date(str(burst.span.start))


def _add(
    product: Product, day: Pass, footprints: _Footprints, area: GeoBox, polarisation: str | None
) -> None:
    """Newer products have come first, so a burst that the date has already is left to them."""
    taken = {one.footprint for member in day.members for one in member.bursts.values()}
    bursts = {}
    for burst in product.bursts:
        day.slc_dates.add(_date_of(burst))
        geometry = geometry_of(burst)
        if not shared_box(area, geometry.box):
            continue
        footprint, number = footprints.find(geometry)
        # Stripmap has no bursts, so its scenes may be cut anywhere.
        if footprint in taken and not product.beam.startswith("S"):
            day.superseded_bursts += 1
            continue
        burst.channel_offset(polarisation)
        if footprint == len(footprints.items):
            footprints.items.append(footprint_of(burst))
            footprints.numbers.append(number)
        else:
            footprints.items[footprint].add_date(geometry)
        if not taken or burst.span.start < day.time:
            day.time = burst.span.start
            day.date = _date_of(burst)
        taken.add(footprint)
        bursts[burst.index] = PassBurst(geometry, footprint, number, burst.attribute("burstId"))
    if bursts:
        member = PassProduct(
            path=product.container.path.absolute(),
            name=product.name,
            layers=ProductLayers.of(product),
            bursts=bursts,
        )
        day.members.append(member)


def _report_joined_products(passes: Sequence[Pass]) -> None:
    if joined := [one.date for one in passes if len(one.members) > 1]:
        log.info("Several products are joined on %s", named_dates(joined))
    if doubled := [one.date for one in passes if one.superseded_bursts]:
        log.warning("Several products contain the same burst on %s; the newest is used", named_dates(doubled))


def named_dates(dates: Iterable[datetime.date], most: int = 6) -> str:
    return abridged(dates, most)


def find_products(paths: Sequence[Path]) -> list[Path]:
    """List the SAFE folders and zips of the products in and below `paths`, each once."""
    found: dict[Path, Path] = {}
    for path in paths:
        require_existing(path)
        named = path.parent if path.name == MANIFEST else path
        products = list(_products_in(named, set())) if named.is_dir() else [named]
        if not products:
            raise MissingInputError(
                "contains no ETAD product", "make the products with `setap run`", subject=path
            )
        for product in products:
            found.setdefault(product.resolve(), product)
    return list(found.values())


def _products_in(folder: Path, seen: set[Path]) -> Iterator[Path]:
    """A folder with a product's name is listed even if it is broken, so that it is refused and not lost."""
    if folder.resolve() in seen:
        return
    seen.add(folder.resolve())
    try:
        entries = sorted(path for path in folder.iterdir() if not path.name.startswith((".", "__MACOSX")))
    except OSError as error:
        raise InputFile(folder).refusal(
            f"cannot be listed ({error.strerror})", "check its permissions"
        ) from error
    is_wrapper = (folder / folder.name).is_dir()
    if any(folder.glob("measurement/[!.]*.nc")) or (PRODUCT_NAME.fullmatch(folder.name) and not is_wrapper):
        yield folder
        return
    for path in entries:
        if path.is_dir():
            yield from _products_in(path, seen)
        elif path.suffix.lower() == ".zip" and _is_zipped_product(path):
            yield path


def _is_zipped_product(path: Path) -> bool:
    if "_ETA_" in path.name:
        return True
    with contextlib.suppress(BadInputError):
        return any(Path(name).match("measurement/*.nc") for name in zip_names(InputFile(path)))
    return False
