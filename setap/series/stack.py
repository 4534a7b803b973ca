"""A series of products over a user's grid, written date after date and block after block."""

import contextlib
import datetime
import logging
import math
from collections.abc import Generator, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from setap._version import __version__
from setap.geometry.geo2radar import LocatedPoints
from setap.inputs.plates import PlateLike
from setap.io.outputs import require_replaceable
from setap.io.spool import Spool, SpooledArray, open_spool
from setap.messages import printable
from setap.model import arguments
from setap.model.arguments import DateLike, PathLike, Paths
from setap.model.arrays import Floats32
from setap.model.constants import SPEED_OF_LIGHT_M_S
from setap.model.layers import BURST_PHASE
from setap.model.places import GeoBox
from setap.model.quantities import Quantity
from setap.model.times import iso
from setap.processing.produce import Progress
from setap.product.read.reader import Product, ProductLike
from setap.sampling.added_terms import AddedTerms, plate_metadata
from setap.sampling.grid import Block, GriddedOutput, OutputDate, Variable, row_blocks
from setap.sampling.grid_formats import read_grid
from setap.sampling.heights import DemHeights, HeightOptions, HeightSource, outside_error
from setap.sampling.pixels import GroundPixels
from setap.sampling.terms import Terms
from setap.sampling.user_grid import UserGrid
from setap.sampling.writers import FormatName, series_format, write_outputs
from setap.series.dates import Dates, DateSelection, UserDates
from setap.series.passes import Pass, Series, find_products, named_dates, read_series

log = logging.getLogger(__name__)

TITLE = "Sentinel-1 ETAD corrections over time"
_SIGN = "apparent LOS displacement, positive towards the satellite; subtract it from the time series"


@dataclass(frozen=True)
class SeriesRequest:
    """Which products, layers, channel and dates are asked for, relative to which `reference` date."""

    products: Sequence[Path]
    layers: Sequence[str] | None
    polarisation: str | None
    reference: datetime.date | None
    dates: DateSelection | None
    added: AddedTerms

    @classmethod
    def checked(
        cls,
        products: Iterable[ProductLike] | ProductLike,
        layers: Iterable[str] | str | None,
        polarisation: str | None,
        reference: DateLike | None,
        dates: Dates | None,
        added: AddedTerms,
    ) -> "SeriesRequest":
        """Take the arguments of a public function, and refuse unknown layers before any product is read."""
        paths = arguments.several(_product_path, products, "products")
        if not paths:
            raise arguments.wrong(products, "products", "at least one product, or a folder of products")
        names = arguments.optional(arguments.words, layers, "layers")
        if names is not None:
            Terms.named(names)
        return cls(
            products=paths,
            layers=names,
            polarisation=polarisation,
            reference=arguments.optional(arguments.date, reference, "reference"),
            dates=None if dates is None else DateSelection.checked(None, None, dates),
            added=added,
        )

    @property
    def dates_file(self) -> Path | None:
        return self.dates.file if self.dates else None

    def terms_of(self, series: Series, phase_only: bool) -> Terms:
        products = series.product_layers
        terms = Terms.shared(products, self.layers, phase_only)
        return self.added.applied_to(terms, products, series.origin(self.reference))

    def on_bursts_of(self, grid: UserGrid, series: Series) -> Series:
        """Only burst-phase differs so much between two bursts that a single burst's grid needs its own."""
        return series.of_burst(grid) if grid.burst and BURST_PHASE in self.added else series

    def read_series(self, area: GeoBox, grid: UserGrid | None = None) -> Series:
        dates = UserDates.of(self.dates, grid)
        series = read_series(find_products(self.products), area, self.polarisation, dates)
        if series.missing_dates and series.footprints:
            text = "%s: no product covers the area on %s; add these products%s"
            reason = ", since MintPy needs every date" if grid else ""
            log.warning(text, dates.source, named_dates(series.missing_dates), reason)
        return series


class WrittenSeries(NamedTuple):
    """The `files` of a time series, and the user's dates that it lacks."""

    files: list[Path]
    missing_dates: Sequence[datetime.date]


def _product_path(product: ProductLike, _: str) -> Path:
    return product.container.path if isinstance(product, Product) else Path(product)


def as_grid(grid: UserGrid | PathLike) -> UserGrid:
    return grid if isinstance(grid, UserGrid) else read_grid(Path(grid))


def variable_of(quantity: Quantity) -> Variable:
    return Variable(
        quantity.name,
        quantity.unit,
        f"{quantity.title}, as LOS displacement (positive towards the satellite)",
    )


@dataclass(frozen=True)
class Stack:
    """A `series` over the `pixels` of a `grid`. Values are relative to the `reference` date, if any."""

    series: Series
    grid: UserGrid
    pixels: GroundPixels
    terms: Terms
    polarisation: str | None
    reference: Pass | None

    @classmethod
    def over(cls, grid: UserGrid, request: SeriesRequest, options: HeightOptions) -> "Stack":
        series = request.on_bursts_of(grid, request.read_series(grid.outline.box, grid))
        heights = HeightSource.under_grid(grid, series.footprints, options)
        terms = request.terms_of(series, phase_only=True)
        request.added.warn_of_seams(grid, len(set(series.burst_numbers)))
        if grid.burst:
            request.added.suggest_burst_phase(series.product_layers)
        if heights:
            terms.check_gradients(series.product_layers, is_needed=options.dem is not None)
        reference = series.reference_pass(request.reference) if request.reference else None
        pixels = GroundPixels(grid, series.footprints, heights)
        return cls(series, grid, pixels, terms, request.polarisation, reference)

    def metadata(self, days: Sequence[Pass] | None = None) -> dict[str, str]:
        """Describe what the values of some `days`, by default all, were made from."""
        common = series_metadata(self.series, self.terms, self.polarisation, self.reference, days)
        return common | {"grid": printable(self.grid.path.name), "dem": self.pixels.heights.description}


def series_metadata(
    series: Series,
    terms: Terms,
    polarisation: str | None,
    reference: Pass | None,
    days: Sequence[Pass] | None = None,
) -> dict[str, str]:
    used = [*(days or series.passes), *([reference] if reference else [])]
    names = dict.fromkeys(printable(member.name) for day in used for member in day.members)
    return {
        "software": f"setap {__version__}",
        "layers": ", ".join(terms.names),
        **plate_metadata(terms),
        "products": ", ".join(names),
        "polarisation": polarisation or "the reference channel",
        "reference_date": reference.stamp if reference else "none",
        "wavelength_m": repr(SPEED_OF_LIGHT_M_S / series.radar_frequency_hz),
        "sign": _SIGN,
    }


@arguments.checked
def write_stack(
    products: Iterable[ProductLike] | ProductLike,
    grid: PathLike | UserGrid,
    output: PathLike,
    *,
    format: FormatName | None = None,
    layers: Iterable[str] | str | None = None,
    polarisation: str | None = None,
    reference: DateLike | None = None,
    dem: PathLike | None = None,
    geoid: PathLike | None = None,
    dem_heights: DemHeights = "auto",
    dates: Dates | None = None,
    progress: Progress | None = None,
    add: Iterable[str] | str = (),
    plate: PlateLike | None = None,
    slcs: Paths | None = None,
) -> list[Path]:
    """Write the apparent LOS displacement that the timing errors cause on every date, on a grid's pixels.

    Parameters
    ----------
    products
        ETAD products of one track, or folders of them. Those of one date are joined.
    grid
        A georeferenced raster, an OPERA CSLC, a MintPy geometry file, or ISCE2's `lat.rdr`.
    output
        A `.h5` or `.nc` file, or a folder for a file of each date.
    format
        `mintpy`, `netcdf` or `geotiff`, all in metres towards the satellite with NaN for no data; or
        `licsbas`, a delay in radians with 0 for no data. By default it follows from the suffix of `output`.
    layers
        Names of corrections, or `calibration`; by default all that have a phase and are in every product.
    polarisation
        The channel; by default the reference channel.
    reference
        The date that the values are relative to; by default they are absolute.
    dem
        A raster or a folder of tiles, whose heights are used instead of the grid's or the product's.
    geoid
        The geoid grid for the heights of `dem` or, without a DEM, for the heights of the grid.
    dem_heights
        The vertical datum of those heights: `geoid`, `ellipsoid`, or `auto` to detect it.
    dates
        The dates to use: a list of dates or pairs, a text file of them, or a MintPy file. A pass near
        midnight is named as in this list, and a date without a product is logged. By default all products
        are used, and a MintPy file that serves as `grid` names them.
    progress
        A function that is called after each date with a name, the number of dates done, and their total.
    add
        Terms that ESA's product lacks: `plate-motion`, `burst-phase`, and with that `ionosphere-azimuth`.
    plate
        For `plate-motion`: a plate of the ITRF2020 model, such as `EURA`, or a rotation vector in mas/yr.
    slcs
        For `burst-phase` with ESA's or older products: their SLCs or annotations, and any AUX_INS products.

    Returns
    -------
    list of Path
        The files written, in order of date.

    Raises
    ------
    UsageError
        If an argument is of the wrong kind, the format is unsuitable, or a user's file would be overwritten.
    BadInputError
        If an input is damaged, or the products are of several tracks.
    MissingInputError
        If the products do not cover the grid, or lack a layer or the reference date.
    OutputError
        If the output cannot be written.

    Examples
    --------
    Any georeferenced raster can serve as the grid, such as a phase screen:

    >>> grid = setap.phase_screen("demo/product", None, "grid.tif", layout=setap.Layout(spacing_m=1000))
    >>> files = setap.write_stack(["demo/product", "repeat/product"], grid, "stack", format="geotiff")
    >>> [file.name for file in files]
    ['20190615.tif', '20190627.tif']
    """
    added = AddedTerms.checked(add, plate, slcs, for_phase=True)
    request = SeriesRequest.checked(products, layers, polarisation, reference, dates, added)
    heights = HeightOptions.checked(dem, geoid, dem_heights)
    return write_on_grid(request, grid, Path(output), format, heights, progress).files


def write_on_grid(
    request: SeriesRequest,
    named_grid: UserGrid | PathLike,
    output: Path,
    format: FormatName | None,
    heights: HeightOptions,
    progress: Progress | None,
) -> WrittenSeries:
    chosen = series_format(output, format)
    grid = as_grid(named_grid)
    chosen.check_grid(grid)
    inputs = [*grid.paths, request.dates_file, heights.dem, heights.geoid]
    require_replaceable(output, inputs)

    stack = Stack.over(grid, request, heights)
    displacements = stack.terms.los_displacements()
    quantities = displacements if chosen.holds_each_layer else displacements[-1:]
    dates = [
        OutputDate(day.stamp, day.time, {**stack.metadata([day]), "date": day.stamp, "time": iso(day.time)})
        for day in stack.series.passes
    ]
    with contextlib.closing(_images(stack, quantities, progress)) as images:
        series = GriddedOutput(
            [grid], list(map(variable_of, quantities)), stack.metadata(), images, TITLE, dates
        )
        return WrittenSeries(write_outputs({output: (chosen, series)}, inputs), stack.series.missing_dates)


class StackSampler:
    """Samples `quantities` on the grid of a `stack`, date by date. Its pixels are located only once."""

    def __init__(self, stack: Stack, quantities: Sequence[Quantity], spool: Spool) -> None:
        self._stack = stack
        self._quantities = quantities
        # For each block of rows: the positions, the heights, the bursts and the reference date's values.
        self._blocks: list[list[SpooledArray]] = []
        base = stack.reference
        with base.sampler(quantities, stack.polarisation) if base else contextlib.nullcontext() as reference:
            for rows in row_blocks(stack.grid.shape):
                exact = stack.series.by_burst(stack.pixels.located(rows))
                # Single precision moves a pixel by at most 0.25 m along each axis, and halves the spool.
                position_m = exact.position_ecef_m.astype(np.float32)
                height_m = exact.ellipsoid_height_m.astype(np.float32)
                points = LocatedPoints(position_m, height_m, exact.burst)
                values = reference.values(points) if reference else np.zeros((1, 1), np.float32)
                self._blocks.append([spool.add([one]) for one in (position_m, height_m, exact.burst, values)])
        stack.pixels.heights.report_missing()

    def heights_m(self) -> Iterator[Floats32]:
        """Yield the ellipsoidal heights that the pixels are sampled at, a block of rows at a time."""
        for _, height_m, _, _ in self._blocks:
            yield height_m.read().reshape(-1, self._stack.grid.shape[1])

    def blocks(self, day: Pass) -> Iterator[Block]:
        shape = self._stack.grid.shape
        with day.sampler(self._quantities, self._stack.polarisation) as sampler:
            for rows, spooled in zip(row_blocks(shape), self._blocks, strict=True):
                position_m, height_m, burst, reference = (one.read() for one in spooled)
                values = sampler.values(LocatedPoints(position_m, height_m, burst))
                values -= reference
                yield rows, values.reshape(len(self._quantities), -1, shape[1])


def _images(
    stack: Stack, quantities: Sequence[Quantity], progress: Progress | None
) -> Generator[Iterator[Block], None, None]:
    """Yield the blocks of each date in order. At the end, report the share of the grid that they miss."""
    passes = stack.series.passes
    missed_pixels: dict[datetime.date, int] = {}
    pixel = stack.grid.reference_pixel
    without_reference: list[datetime.date] = []

    def blocks(day: Pass) -> Iterator[Block]:
        missed_pixels[day.date] = 0
        for rows, image in sampler.blocks(day):
            is_missed = np.isnan(image[0])
            missed_pixels[day.date] += int(np.count_nonzero(is_missed))
            if pixel and rows.start <= pixel[0] < rows.stop and is_missed[pixel[0] - rows.start, pixel[1]]:
                without_reference.append(day.date)
            yield rows, image

    with open_spool() as spool:
        sampler = StackSampler(stack, quantities, spool)
        for done, day in enumerate(passes, 1):
            yield blocks(day)
            if progress:
                progress("Stack", done, len(passes))
    _report_gaps(stack.grid, missed_pixels)
    if pixel and without_reference:
        log.warning(
            "%s: its reference pixel (row %d, column %d) has no value on %s, so MintPy's diff.py would set "
            "those whole dates to no data; add products that cover the pixel, or choose another one",
            stack.grid,
            *pixel,
            named_dates(without_reference),
        )


def _report_gaps(grid: UserGrid, missed_pixels: Mapping[datetime.date, int]) -> None:
    percent = {date: 100 * count / math.prod(grid.shape) for date, count in missed_pixels.items()}
    least = min(percent.values())
    if least == 100:
        raise outside_error(grid)
    # The edges of the bursts move a little from date to date.
    usual = {date: share for date, share in percent.items() if share <= least + 1}
    others = {date: share for date, share in percent.items() if date not in usual}
    if not any(percent.values()):
        log.info("Every date covers the whole grid")
    for shares in usual, others:
        if any(shares.values()):
            ends = dict.fromkeys(f"{share:.3g} %" for share in (min(shares.values()), max(shares.values())))
            log.warning(
                "%s: %s of its pixels have no data on %s, since no product covers them",
                grid,
                " to ".join(ends),
                "every date" if len(shares) == len(percent) else named_dates(shares),
            )
