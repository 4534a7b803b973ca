"""The correction of every date on the grids of a user's data. Each date is evaluated once, and spooled."""

import datetime
import logging
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from setap.errors import BadInputError, MissingInputError, SetapError
from setap.interferograms.images import DatePair, Image
from setap.interferograms.joined_grid import JoinedGrid, joined_grids
from setap.interferograms.masks import Mask
from setap.interferograms.recognition import UserData
from setap.interferograms.statistics import PixelPairs, pixels_in_rows
from setap.io.input_file import InputFile
from setap.io.spool import Spool, SpooledArray
from setap.model.arrays import Bools, Floats32, Ints
from setap.model.constants import SPEED_OF_LIGHT_M_S
from setap.processing.produce import Progress
from setap.sampling.grid import Positions, Window, row_blocks
from setap.sampling.heights import HeightOptions, HeightSource
from setap.sampling.pixels import GroundPixels
from setap.sampling.terms import Terms
from setap.sampling.user_grid import OutsideProductsError, UserGrid
from setap.series.dates import UserDates
from setap.series.listing import RecordedPass
from setap.series.passes import Pass, Series, find_products, named_dates, read_series
from setap.series.stack import SeriesRequest, Stack, StackSampler

log = logging.getLogger(__name__)

# The effect of each layer is estimated at this many pixels.
_LAYER_PIXELS = 20_000


@dataclass
class EvaluatedGrid:
    """The corrections on one joined grid, as LOS displacement towards the satellite in metres.

    `layers_m` has each layer of a date at only some pixels: those at `layer_places` among the pixels of
    `pixel_pairs`. `is_used` is the user's mask.
    """

    grid: JoinedGrid
    dem: str
    heights_m: SpooledArray
    is_used: SpooledArray | None
    pixel_pairs: PixelPairs
    layer_places: Ints
    totals_m: dict[datetime.date, SpooledArray] = field(default_factory=dict)
    layers_m: dict[datetime.date, SpooledArray] = field(default_factory=dict)


@dataclass(frozen=True)
class GridView:
    """The `window` of an evaluated grid that one of the user's grids covers. Rows are the user's."""

    evaluated: EvaluatedGrid
    window: Window

    def _read(self, array: SpooledArray, rows: slice) -> np.ndarray:
        top = self.window[0].start
        return array.read(slice(top + rows.start, top + rows.stop))[:, self.window[1]]

    def heights_m(self, rows: slice) -> Floats32:
        return self._read(self.evaluated.heights_m, rows)

    def is_used(self, rows: slice) -> Bools | bool:
        return self._read(self.evaluated.is_used, rows) if self.evaluated.is_used else True

    def correction_m(self, dates: DatePair, rows: slice) -> Floats32:
        """Return the apparent LOS displacement from the first date to the second."""
        first_m, second_m = (self._read(self.evaluated.totals_m[date], rows) for date in dates)
        return np.asarray(second_m - first_m)

    def reference_m(self, image: Image) -> float:
        """Return the correction at the image's reference pixel, or 0 if it has none."""
        if image.reference_pixel is None:
            return 0.0
        row, column = image.reference_pixel
        return float(self.correction_m(image.dates, slice(row, row + 1))[0, column])


@dataclass(frozen=True)
class Corrections:
    """The corrections of all dates of some data. `layers` name the rows of each grid's `layers_m`."""

    series: Series
    terms: Terms
    layers: Sequence[str]
    _views: dict[int, GridView]
    _outside: dict[int, OutsideProductsError]

    @property
    def wavelength_m(self) -> float:
        return SPEED_OF_LIGHT_M_S / self.series.radar_frequency_hz

    def on(self, grid: UserGrid) -> GridView:
        return self._views[id(grid)]

    def obstacle(self, image: Image) -> SetapError | None:
        """Return why `image` cannot be corrected, or None if it can."""
        if error := self._outside.get(id(image.grid)):
            return MissingInputError(error.cause, error.remedy, subject=image)
        view = self._views[id(image.grid)]
        covered = view.evaluated.totals_m
        if lacking := [date for date in dict.fromkeys(image.dates) if date not in covered]:
            return MissingInputError(
                f"no product covers its area on {named_dates(lacking)}",
                "add the missing products, or run with --fetch",
                subject=image,
            )
        if math.isnan(view.reference_m(image)):
            return MissingInputError(
                "the products do not cover its reference pixel",
                "add products that cover the whole area",
                subject=image,
            )
        return None


def outline_of(data: UserData) -> Positions:
    """Return a convex polygon around all grids of the data."""
    return Positions(*np.concatenate([grid.outline for grid in data.grids], axis=1)).convex_hull()


def evaluate(
    data: UserData,
    request: SeriesRequest,
    heights: HeightOptions,
    mask: Mask | None,
    spool: Spool,
    progress: Progress | None,
) -> Corrections:
    """Evaluate the requested products on every date and grid of `data`."""
    dates = UserDates(frozenset(data.dates), is_selection=True)
    series = read_series(find_products(request.products), outline_of(data).box, request.polarisation, dates)
    _require_same_track(data, series)
    terms = request.terms_of(series, phase_only=True)
    if data.had_esd is False:
        request.added.suggest_burst_phase(series.product_layers)
    if not all(grid.burst for grid in data.grids):
        request.added.warn_of_seams(InputFile(data.images[0].path), len(set(series.burst_numbers)))
    quantities = terms.los_displacements()
    work = [(grid, _dates_on(grid, data)) for grid in joined_grids(data.grids)]
    done = 0
    views: dict[int, GridView] = {}
    outside: dict[int, OutsideProductsError] = {}
    for grid, days in work:
        try:
            own = request.on_bursts_of(grid, series)
            source = _heights_of(grid, data, own, heights)
        except OutsideProductsError as error:
            if len(work) == 1:
                raise
            outside |= {id(member): error for member, _ in grid.members}
            done += len(days)
            continue
        if source:
            terms.check_gradients(series.product_layers, is_needed=heights.dem is not None)
        pixels = GroundPixels(grid, own.footprints, source)
        sampler = StackSampler(Stack(own, grid, pixels, terms, request.polarisation, None), quantities, spool)
        pairs = PixelPairs.on(grid)
        evaluated = EvaluatedGrid(
            grid,
            dem=source.description,
            heights_m=spool.add(sampler.heights_m()),
            is_used=spool.add(mask(grid, rows) for rows in row_blocks(grid.shape)) if mask else None,
            pixel_pairs=pairs,
            layer_places=np.arange(
                0, len(pairs.pixels), math.ceil(max(len(pairs.pixels), 1) / _LAYER_PIXELS)
            ),
        )
        passes = {day.date: day for day in own.passes if day.members}
        for date in days:
            if date in passes:
                _add_date(evaluated, sampler, passes[date], spool)
            done += 1
            if progress:
                progress("Corrections", done, sum(len(dates) for _, dates in work))
        views |= {id(member): GridView(evaluated, window) for member, window in grid.members}
    layers = [quantity.name.replace("_", "-") for quantity in quantities[:-1]]
    return Corrections(series, terms, layers, views, outside)


def _require_same_track(data: UserData, series: Series) -> None:
    own = RecordedPass.at(series.passes[0].time, series.track.direction)
    if own.contradicts(data.recorded):
        raise BadInputError(
            f"is from another track ({data.recorded}) than the products ({own})",
            "use the products of the same track, or run with --fetch",
            subject=data.images[0].path,
        )


def _dates_on(grid: JoinedGrid, data: UserData) -> list[datetime.date]:
    members = {id(member) for member, _ in grid.members}
    return sorted({date for image in data.images if id(image.grid) in members for date in image.dates})


def _heights_of(grid: JoinedGrid, data: UserData, series: Series, options: HeightOptions) -> HeightSource:
    if data.dem and not (options.dem or grid.heights):
        is_stated = options.geoid or options.datum != "auto"
        options = replace(options, dem=data.dem, datum=options.datum if is_stated else "ellipsoid")
    return HeightSource.under_grid(grid, series.footprints, options)


def _add_date(evaluated: EvaluatedGrid, sampler: StackSampler, day: Pass, spool: Spool) -> None:
    pixels = evaluated.pixel_pairs.pixels[evaluated.layer_places]
    layers_m = []
    is_covered = False

    def totals_m() -> Iterator[Floats32]:
        nonlocal is_covered
        for rows, values_m in sampler.blocks(day):
            _, inside = pixels_in_rows(pixels, rows, evaluated.grid.shape[1])
            layers_m.append(values_m[:-1].reshape(len(values_m) - 1, -1)[:, inside])
            is_covered = is_covered or not np.isnan(values_m[-1]).all()
            yield values_m[-1]

    total_m = spool.add(totals_m())
    if is_covered:
        evaluated.totals_m[day.date] = total_m
        evaluated.layers_m[day.date] = spool.add([np.concatenate(layers_m, axis=1)])
