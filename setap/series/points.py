"""A time series of corrections at the points of a table."""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from setap.errors import MissingInputError, UsageError
from setap.geometry.ellipsoid import ecef_to_geodetic
from setap.geometry.geo2radar import NO_BURST, LocatedPoints
from setap.inputs.plates import PlateLike
from setap.inputs.targets import Target, read_targets
from setap.io.input_file import InputFile
from setap.io.outputs import Cell, require_replaceable, write_csv
from setap.messages import abridged
from setap.model import arguments
from setap.model.arguments import DateLike, EpochLike, PathLike
from setap.model.arrays import Bools, Floats
from setap.model.layers import PLATE_MOTION, UNSTORED_LAYERS, sum_layer
from setap.model.places import GroundPoints
from setap.model.quantities import Quantity
from setap.processing.produce import Progress
from setap.product.read.reader import ProductLike
from setap.sampling.added_terms import AddedTerms
from setap.sampling.grid import ALL, Positions
from setap.sampling.heights import DemHeights, HeightOptions, HeightSource
from setap.series.dates import Dates
from setap.series.passes import Pass, Series, named_dates
from setap.series.stack import SeriesRequest, WrittenSeries

log = logging.getLogger(__name__)


_MOST_NAMED = 20


@dataclass(frozen=True)
class _Reading:
    """One date's values, shaped (quantity, point), and each point's burst and product if it has one."""

    day: Pass
    values_m: Floats
    bursts: list[int | None]
    products: list[str | None]


@arguments.checked
def write_point_series(
    products: Iterable[ProductLike] | ProductLike,
    targets: PathLike,
    output: PathLike,
    *,
    layers: Iterable[str] | str | None = None,
    polarisation: str | None = None,
    reference: DateLike | None = None,
    epoch: EpochLike | None = None,
    dates: Dates | None = None,
    dem: PathLike | None = None,
    geoid: PathLike | None = None,
    dem_heights: DemHeights = "auto",
    progress: Progress | None = None,
    add: Iterable[str] | str = (),
    plate: PlateLike | None = None,
) -> Path:
    """Write a CSV file with a row for each point and date, and each layer and their sums in metres.

    The signs are the product's: annotated minus true position, so a delay is positive.

    Parameters
    ----------
    products
        ETAD products of one track, or folders of them. Those of one date are joined.
    targets
        A table of points, as for `location_errors`. A point without a valid height is placed on `dem`, or
        else on the product's terrain.
    output
        A `.csv` file. A point that a date does not cover has empty cells.
    layers
        Names of corrections, or `calibration`; by default all that are in every product.
    polarisation
        The channel; by default the reference channel.
    reference
        The date that the values are relative to; by default they are absolute.
    epoch
        The epoch of points that have a velocity but no epoch, such as `2020.0` or `2020-01-01`.
    dates
        The dates to write, as for `write_stack`.
    dem
        A raster or a folder of tiles, which gives heights to the points that have none.
    geoid
        The geoid grid for the heights of `dem` or, without a DEM, for the heights of the table.
    dem_heights
        The vertical datum of those heights: `geoid`, `ellipsoid`, or `auto` to detect it.
    progress
        A function that is called after each date with a name, the number of dates done, and their total.
    add
        Terms that ESA's product lacks: `plate-motion` or `ionosphere-azimuth`.
    plate
        For `plate-motion`: a plate of the ITRF2020 model, such as `EURA`, or a rotation vector in mas/yr.
        The motion is not added to points that have a velocity.

    Returns
    -------
    Path
        `output`.

    Raises
    ------
    UsageError
        If an argument is of the wrong kind, or `output` is not a `.csv` file or is the table itself.
    BadInputError
        If an input is damaged, or the products are of several tracks.
    MissingInputError
        If the products cover no point, or lack a layer or the reference date.

    Examples
    --------
    >>> products = ["demo/product", "repeat/product"]
    >>> table = setap.write_point_series(products, "demo/reflectors.csv", "series.csv")
    >>> [line.split(",")[:2] for line in table.read_text().splitlines()[:3]]
    [['id', 'date'], ['CR1', '2019-06-15'], ['CR1', '2019-06-27']]
    """
    added = AddedTerms.checked(add, plate, for_phase=False)
    request = SeriesRequest.checked(products, layers, polarisation, reference, dates, added)
    heights = HeightOptions.checked(dem, geoid, dem_heights)
    survey_epoch = arguments.epoch(epoch, "epoch")
    (path,) = write_points(request, Path(targets), Path(output), heights, survey_epoch, progress).files
    return path


def write_points(
    request: SeriesRequest,
    table: Path,
    output: Path,
    heights: HeightOptions,
    epoch: np.datetime64 | None,
    progress: Progress | None,
) -> WrittenSeries:
    if output.suffix.lower() != ".csv":
        raise UsageError("the output for --points is a table", "name a .csv file with -o", subject=output)
    require_replaceable(output, [table, request.dates_file, heights.dem, heights.geoid])
    points = _points_in(table, epoch, follows_plate=PLATE_MOTION in request.added)
    ground = ecef_to_geodetic(np.array([one.position_ecef_m for one in points]))
    series = request.read_series(ground.box)
    located = _located(table, points, ground, series, heights)
    terms = request.terms_of(series, phase_only=False)
    terms.check_gradients(series.product_layers, is_needed=heights.dem is not None)
    quantities = terms.timing_errors()
    base = series.reference_pass(request.reference) if request.reference else None
    readings = []
    for done, day in enumerate(series.passes, 1):
        readings.append(_read(day, quantities, request.polarisation, points, located))
        if progress:
            progress("Points", done, len(series.passes))
    _warn_of_outside(table, points, readings)
    has_velocity = np.array([one.velocity_ecef_m_yr.any() for one in points])
    for reading in readings:
        _remove_plate_motion(reading.values_m, quantities, has_velocity)
    base_m = next((one.values_m for one in readings if one.day is base), np.zeros((1, len(points))))
    headings = ["id", "date", "burst", *(one.name for one in quantities), "product"]
    rows = (_row(point, k, one, base_m[:, k]) for k, point in enumerate(points) for one in readings)
    write_csv(output, headings, rows)
    return WrittenSeries([output], series.missing_dates)


@dataclass(frozen=True)
class _TableHeights:
    """The heights of a table as a band of one column, with NaN for a point that has none."""

    path: Path
    heights_m: Floats
    vertical_datum = None

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.heights_m), 1

    def read(self, rows: slice, columns: slice) -> Floats:
        return self.heights_m[rows, None][:, columns]


def _located(
    table: Path, points: Sequence[Target], ground: GroundPoints, series: Series, options: HeightOptions
) -> LocatedPoints:
    positions = Positions(ground.latitude_deg[:, None], ground.longitude_deg[:, None])
    has_height = np.array([one.has_height for one in points])
    band = _TableHeights(table, np.where(has_height, ground.ellipsoid_height_m, np.nan))
    if not (has_height.any() or options.dem):
        options.refuse_datum(table)
        log.warning(
            "%s: has no heights other than 0, so the product's terrain is used; --dem gives finer heights",
            InputFile(table),
        )
    heights = HeightSource.under_points(
        positions, band if has_height.any() else None, series.footprints, options
    )
    located = heights.locate(series.footprints, positions, (ALL, ALL))
    if not located.is_covered.any():
        raise MissingInputError(
            f"the products cover none of its points, which are at {ground.box}",
            "use products of that area, and check that latitude and longitude are not swapped",
            subject=table,
        )
    heights.report_missing()
    return series.by_burst(located)


def _points_in(path: Path, epoch: np.datetime64 | None, follows_plate: bool) -> list[Target]:
    """A table of peaks has a row for each date of a point, which is one point here."""
    table = read_targets(path, epoch, use_peaks=False, needs_heights=False, follows_plate=follows_plate)
    if table.set_aside:
        names = abridged(table.set_aside.values(), _MOST_NAMED)
        log.warning(
            "%s: rows that are commented out or above the header are skipped: %s", InputFile(path), names
        )
    distinct: dict[tuple[str, bytes], Target] = {}
    for one in table:
        distinct.setdefault((one.id, one.position_ecef_m.tobytes()), one)
    if repeated := len(table.targets) - len(distinct):
        log.info("%s: %d rows repeat an earlier point, and are written only once", InputFile(path), repeated)
    if len({one.id for one in distinct.values()}) < len(distinct):
        log.warning(
            "%s: uses one ID for several positions; their rows follow the table's order", InputFile(path)
        )
    return list(distinct.values())


def _read(
    day: Pass,
    quantities: Sequence[Quantity],
    polarisation: str | None,
    points: Sequence[Target],
    surveyed: LocatedPoints,
) -> _Reading:
    """The points move with their velocities, but keep their bursts."""
    moved_m = np.array([one.position_at(day.time) - one.position_ecef_m for one in points])
    position_m = surveyed.position_ecef_m + moved_m
    located = LocatedPoints(
        position_m, np.array(ecef_to_geodetic(position_m).ellipsoid_height_m), surveyed.burst
    )
    with day.sampler(quantities, polarisation) as sampler:
        values_m, sources = sampler.sample(located)
        bursts = [None if k == NO_BURST else sampler.bursts[k].burst for k in sources.tolist()]
    return _Reading(
        day=day,
        values_m=values_m,
        bursts=[burst.index if burst else None for burst in bursts],
        products=[burst.product.name if burst else None for burst in bursts],
    )


def _remove_plate_motion(values_m: Floats, quantities: Sequence[Quantity], has_velocity: Bools) -> None:
    """A point's own velocity already contains the motion of its plate."""
    names = [one.name for one in quantities]
    for layer in UNSTORED_LAYERS:
        if layer.correction is PLATE_MOTION and layer.key in names:
            own_m = values_m[names.index(layer.key), has_velocity]
            for name in layer.key, sum_layer(layer.axis).key:
                values_m[names.index(name), has_velocity] -= own_m


def _row(point: Target, k: int, reading: _Reading, base_m: Floats) -> list[Cell]:
    values_m = (reading.values_m[:, k] - base_m).tolist()
    return [point.id, reading.day.date.isoformat(), reading.bursts[k], *values_m, reading.products[k]]


def _warn_of_outside(table: Path, points: Sequence[Target], readings: Sequence[_Reading]) -> None:
    names_by_dates: dict[str, list[str]] = {}
    for k, point in enumerate(points):
        if dates := [one.day.date for one in readings if one.bursts[k] is None]:
            when = "every date" if len(dates) == len(readings) else named_dates(dates)
            names_by_dates.setdefault(when, []).append(point.id)
    for when, names in names_by_dates.items():
        log.warning(
            "%s: these points are outside the products on %s, and have empty cells: %s",
            InputFile(table),
            when,
            abridged(names, _MOST_NAMED),
        )
