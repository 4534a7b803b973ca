"""Finding many products, and sorting them into dates and their bursts into shared footprints."""

import contextlib
import datetime
import logging
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from setap.errors import BadInputError, MissingInputError
from setap.geometry.geo2radar import BurstFootprint, BurstGeometry
from setap.io.input_file import InputFile, zip_names
from setap.messages import abridged
from setap.model.places import GeoBox
from setap.model.quantities import Quantity
from setap.model.times import seconds_since
from setap.product.names import MANIFEST, PRODUCT_NAME
from setap.product.read.burst import ProductBurst, footprint_of, geometry_of
from setap.product.read.container import newest_first
from setap.product.read.reader import Product, open_product
from setap.product.read.recipe import Recipe, recipe_of
from setap.product.read.recipe_diff import warn_of_unlike_recipes
from setap.sampling.grid import shared_box
from setap.sampling.sampler import DateBurst, DateSampler, Track
from setap.sampling.terms import ProductLayers

log = logging.getLogger(__name__)

# Passes over one track are a day apart at least.
_SAME_PASS_S = 3600.0
# A burst is the same as that of another date if it covers at least this share of it.
_SAME_BURST_OVERLAP = 0.75


@dataclass(frozen=True)
class PassProduct:
    """A product that a date uses, closed again.

    `bursts` gives, by a burst's index in the product, the number of its footprint and its geometry.
    """

    path: Path
    name: str
    layers: ProductLayers
    bursts: dict[int, tuple[int, BurstGeometry]]


@dataclass
class Pass:
    """One date: the UTC `time` of its first burst, and the products that cover the area.

    `date` is that on which its first SLC starts, as InSAR software names it.
    """

    time: np.datetime64
    date: datetime.date
    members: list[PassProduct] = field(default_factory=list)
    superseded_bursts: int = 0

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
                    if burst.index in member.bursts:
                        number, geometry = member.bursts[burst.index]
                        bursts.append(DateBurst(burst, geometry, number))
            yield DateSampler(bursts, quantities, polarisation)


@dataclass(frozen=True)
class Series:
    """The `passes` of one track in order of time, and the `footprints` of their bursts."""

    passes: Sequence[Pass]
    footprints: Sequence[BurstFootprint]
    radar_frequency_hz: float

    @property
    def product_layers(self) -> list[ProductLayers]:
        return [member.layers for one in self.passes for member in one.members]

    def reference_pass(self, date: datetime.date) -> Pass:
        covering = {one.date: one for one in reversed(self.passes) if one.members}
        if date in covering:
            return covering[date]
        nearest = sorted(covering, key=lambda other: (abs(other - date), other))
        raise MissingInputError(
            f"no product of the area is of the reference date {date}",
            f"add one, or choose a date that has one, such as {named_dates(nearest[:2])}",
        )


@contextlib.contextmanager
def briefly_open(path: Path) -> Iterator[Product]:
    """Open the product at `path`, and let its memory go as soon as the block ends."""
    with open_product(path) as product:
        yield product
    # A product and its bursts refer to each other, so hundreds would wait for the garbage collector.
    product.bursts = ()


def read_series(products: Sequence[Path], area: GeoBox, polarisation: str | None) -> Series:
    """Sort the products of one track into dates, opening one at a time. Bursts far from `area` are left out.

    Where several products hold one burst of a date, the newest is used.
    """
    ordered = newest_first(list(products))
    passes: list[Pass] = []
    footprints: list[BurstFootprint] = []
    recipes: dict[Path, Recipe] = {}
    with briefly_open(ordered[0]) as newest:
        track = Track.of(newest.bursts[0].orbit)
        for path in ordered:
            with briefly_open(path) as product:
                _require_same_view(product, newest, track)
                _add(product, _pass_of(product, passes), footprints, area, polarisation)
                if len(ordered) > 1:
                    recipes[product.container.path.absolute()] = recipe_of(product)
        passes.sort(key=lambda one: one.time)
        series = Series(passes, footprints, newest.radar_frequency_hz)
    _report_joined_products(passes)
    if recipes:
        used = [recipes[member.path] for one in passes for member in one.members]
        warn_of_unlike_recipes(used, "the series holds that as a jump")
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
    product: Product, day: Pass, footprints: list[BurstFootprint], area: GeoBox, polarisation: str | None
) -> None:
    """Newer products have come first, so a burst that the date has already is left to them."""
    taken = {number for member in day.members for number, _ in member.bursts.values()}
    bursts = {}
    for burst in product.bursts:
        geometry = geometry_of(burst)
        if not shared_box(area, geometry.box):
            continue
        same = (k for k, one in enumerate(footprints) if one.geometry.overlap(geometry) > _SAME_BURST_OVERLAP)
        number = next(same, len(footprints))
        # Stripmap has no bursts, so its scenes may be cut anywhere.
        if number in taken and not product.beam.startswith("S"):
            day.superseded_bursts += 1
            continue
        burst.channel_offset(polarisation)
        if number == len(footprints):
            footprints.append(footprint_of(burst))
        else:
            footprints[number].add_date(geometry)
        if not taken or burst.span.start < day.time:
            day.time = burst.span.start
            day.date = _date_of(burst)
        taken.add(number)
        bursts[burst.index] = number, geometry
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
        log.warning("Several products hold the same burst on %s; the newest is taken", named_dates(doubled))


def named_dates(dates: Iterable[datetime.date], most: int = 6) -> str:
    return abridged(dates, most)


def find_products(paths: Sequence[Path]) -> list[Path]:
    """List the SAFE folders and zips of the products in and below `paths`, each once."""
    found: dict[Path, Path] = {}
    for path in paths:
        if not path.exists():
            raise MissingInputError("no such file or folder", "check the path", subject=path)
        named = path.parent if path.name == MANIFEST else path
        products = list(_products_in(named, set())) if named.is_dir() else [named]
        if not products:
            raise MissingInputError("holds no ETAD product", "make them with `setap run`", subject=path)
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
        raise InputFile(folder).refusal(f"cannot be listed ({error.strerror})", "check its rights") from error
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
