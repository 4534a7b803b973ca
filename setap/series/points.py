"""A time series of corrections at the points of a table."""

import datetime
import logging
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from setap.errors import MissingInputError, UsageError
from setap.geometry.ellipsoid import ecef_to_geodetic
from setap.geometry.geo2radar import NO_BURST, BurstNumbers, LocatedPoints, Reals
from setap.inputs.plates import PlateLike
from setap.inputs.points import Points, read_points
from setap.io.input_file import InputFile
from setap.io.outputs import Cell, output_file, require_replaceable, write_csv
from setap.io.spool import Spool, open_spool
from setap.messages import printable
from setap.model import arguments
from setap.model.arguments import DateLike, EpochLike, PathLike
from setap.model.arrays import Floats, Ints
from setap.model.layers import PLATE_MOTION
from setap.model.places import GeoBox
from setap.processing.produce import Progress
from setap.product.read.reader import ProductLike
from setap.sampling.added_terms import AddedTerms, without_plate_motion
from setap.sampling.grid import ALL, GriddedOutput, OutputDate, Positions, row_blocks
from setap.sampling.heights import DemHeights, HeightOptions, HeightSource
from setap.sampling.netcdf_output import write_point_netcdf
from setap.sampling.terms import Terms
from setap.sampling.writers import FORMATS
from setap.series.dates import Dates
from setap.series.passes import Pass, Series, named_dates
from setap.series.stack import TITLE, SeriesRequest, WrittenSeries, series_metadata, variable_of

log = logging.getLogger(__name__)


_MOST_NAMED = 20
_MOST_WARNINGS = 10
# Points are located in larger blocks than pixels, since each block may need the DEM under the whole scene.
_LOCATED_AT_ONCE = 2_000_000
_CSV_ROWS_AT_ONCE = 100_000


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
    """Write each layer and their sums on every date, at up to 20 million points, in metres.

    A CSV file has the product's signs: annotated minus true position, so a delay is positive. A NetCDF file
    has the apparent LOS displacement, positive towards the satellite, as that of `write_stack` has.

    Parameters
    ----------
    products
        ETAD products of one track, or folders of them. Those of one date are joined.
    targets
        A table of points, as for `location_errors`. A point without a valid height is placed on `dem`, or
        else on the product's terrain.
    output
        A `.csv` file with a row for each point and date, or a `.nc` file. A point that a date does not cover
        has empty cells, or NaN.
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
        Terms that ESA's product lacks: `plate-motion`, `ionosphere-azimuth` and, for a `.nc` file,
        `burst-phase`.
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
        If an argument is of the wrong kind, or `output` is of another format or is the table itself.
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
    added = AddedTerms.checked(add, plate, for_phase=is_for_phase(Path(output)))
    request = SeriesRequest.checked(products, layers, polarisation, reference, dates, added)
    heights = HeightOptions.checked(dem, geoid, dem_heights)
    survey_epoch = arguments.epoch(epoch, "epoch")
    (path,) = write_points(request, Path(targets), Path(output), heights, survey_epoch, progress).files
    return path


def is_for_phase(output: Path) -> bool:
    """Return whether `output` holds LOS displacements, as a grid's does, and not timing errors."""
    if output.suffix.lower() not in (".csv", *FORMATS["netcdf"].suffixes):
        raise UsageError(
            "the output for --points is a table or a NetCDF file",
            "name a .csv or .nc file with -o",
            subject=output,
        )
    return output.suffix.lower() != ".csv"


def write_points(
    request: SeriesRequest,
    table: Path,
    output: Path,
    heights: HeightOptions,
    epoch: np.datetime64 | None,
    progress: Progress | None,
) -> WrittenSeries:
    for_phase = is_for_phase(output)
    inputs = [table, request.dates_file, heights.dem, heights.geoid]
    require_replaceable(output, inputs)
    points = read_points(table, epoch, follows_plate=PLATE_MOTION in request.added)
    series = request.read_series(GeoBox.around(points.latitude_deg, points.longitude_deg))
    source = _height_source(table, points, series, heights)
    located = _located(table, points, series, source)
    terms = request.terms_of(series, phase_only=for_phase)
    terms.check_gradients(series.product_layers, is_needed=heights.dem is not None)
    request.added.warn_of_seams(InputFile(table), len(set(series.burst_numbers)))
    reference = series.reference_pass(request.reference) if request.reference else None
    sampler = _PointSampler(points, located, terms, for_phase, request.polarisation)
    readings = _readings(table, sampler, series, reference, progress)
    if for_phase:
        metadata = series_metadata(series, terms, request.polarisation, reference)
        metadata |= {"points": printable(table.name), "dem": source.description}
        dates = [OutputDate(day.stamp, day.time, {}) for day in series.passes]
        images = ([(ALL, reading.values_m)] for reading in readings)
        variables = list(map(variable_of, sampler.quantities))
        with output_file(output, inputs) as draft:
            write_point_netcdf(
                GriddedOutput([], variables, metadata, images, TITLE, dates),
                points,
                located.ellipsoid_height_m,
                draft,
            )
    else:
        headings = ["id", "date", "burst", *(one.name for one in sampler.quantities), "product"]
        with open_spool() as spool:
            write_csv(output, headings, _rows(points, readings, spool), inputs=inputs)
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


def _positions(points: Points) -> Positions:
    return Positions(points.latitude_deg[:, None], points.longitude_deg[:, None])


def _height_source(table: Path, points: Points, series: Series, options: HeightOptions) -> HeightSource:
    has_heights = not np.isnan(points.ellipsoid_height_m).all()
    if not (has_heights or options.dem):
        options.refuse_datum(table)
        log.warning(
            "%s: has no column of heights, or only zeros, so the product's terrain is used; --dem gives "
            "finer heights",
            InputFile(table),
        )
    band = _TableHeights(table, points.ellipsoid_height_m) if has_heights else None
    return HeightSource.under_points(_positions(points), band, series.footprints, options)


def _located(table: Path, points: Points, series: Series, source: HeightSource) -> LocatedPoints:
    position_m, height_m, burst = (
        np.empty((len(points), 3)),
        np.empty(len(points)),
        np.empty(len(points), np.int32),
    )
    for start in range(0, len(points), _LOCATED_AT_ONCE):
        rows = slice(start, start + _LOCATED_AT_ONCE)
        own = series.by_burst(source.locate(series.footprints, _positions(points.where(rows)), (rows, ALL)))
        position_m[rows], height_m[rows], burst[rows] = own.position_ecef_m, own.ellipsoid_height_m, own.burst
    if (burst == NO_BURST).all():
        raise MissingInputError(
            f"the products cover none of its points, which are at {_positions(points).box}",
            "use products of that area, and check that latitude and longitude are not swapped",
            subject=table,
        )
    source.report_missing()
    return LocatedPoints(position_m, height_m, burst)


class _Reading(NamedTuple):
    """One date's values, shaped (quantity, point). A point's source is its position in `bursts`, if any."""

    day: Pass
    values_m: Reals
    sources: BurstNumbers
    bursts: list[tuple[int, str]]


class _PointSampler:
    """Samples one date after another. The points move with their velocities, but keep their bursts."""

    def __init__(
        self, points: Points, located: LocatedPoints, terms: Terms, for_phase: bool, polarisation: str | None
    ) -> None:
        self.points = points
        self._located = located
        self._polarisation = polarisation
        self._dtype = np.float32 if for_phase else np.float64
        quantities_of = Terms.los_displacements if for_phase else Terms.timing_errors
        self.quantities = quantities_of(terms)
        # A point's own velocity already contains the motion of its plate.
        has_both = points.has_velocity.any() and PLATE_MOTION.key in terms.names
        self._of_moving_points = quantities_of(without_plate_motion(terms)) if has_both else []
        # In this order each burst is read once, however the table is sorted.
        self._order = np.argsort(located.burst.astype(np.int16), kind="stable")

    def read(self, day: Pass) -> _Reading:
        count = len(self.quantities)
        values_m = np.empty((count, len(self.points)), self._dtype)
        sources = np.empty(len(self.points), np.int32)
        with day.sampler([*self.quantities, *self._of_moving_points], self._polarisation) as sampler:
            for rows in row_blocks((len(self.points), 1)):
                chosen = self._order[rows]
                sampled_m, sources[chosen] = sampler.sample(self._moved(chosen, day.time))
                if self._of_moving_points:
                    sampled_m = np.where(
                        self.points.where(chosen).has_velocity, sampled_m[count:], sampled_m[:count]
                    )
                for row_m, own_m in zip(values_m, sampled_m, strict=True):
                    row_m[chosen] = own_m
            bursts = [(one.burst.index, one.burst.product.name) for one in sampler.bursts]
        return _Reading(day, values_m, sources, bursts)

    def _moved(self, chosen: Ints, time: np.datetime64) -> LocatedPoints:
        located = self._located
        position_m, height_m = located.position_ecef_m[chosen], located.ellipsoid_height_m[chosen]
        if self.points.velocity_ecef_m_yr is not None:
            position_m += self.points.where(chosen).motion_ecef_m(time)
            height_m = np.array(ecef_to_geodetic(position_m).ellipsoid_height_m)
        return LocatedPoints(position_m, height_m, located.burst[chosen])


def _readings(
    table: Path, sampler: _PointSampler, series: Series, reference: Pass | None, progress: Progress | None
) -> Iterator[_Reading]:
    """Yield each date relative to the `reference`. At the end, name the points that some dates lack."""
    reference_m = sampler.read(reference).values_m if reference else None
    # Points that lack the same dates share a group.
    groups = np.zeros(len(sampler.points), np.int64)
    missing_dates: list[list[datetime.date]] = [[]]
    for done, day in enumerate(series.passes, 1):
        reading = sampler.read(day)
        if reference_m is not None:
            reading.values_m[:] -= reference_m
        is_missed = reading.sources == NO_BURST
        earlier, split = np.unique(groups[is_missed], return_inverse=True)
        groups[is_missed] = len(missing_dates) + split
        missing_dates += [[*missing_dates[group], day.date] for group in earlier]
        yield reading
        if progress:
            progress("Points", done, len(series.passes))
    _warn_of_outside(table, sampler.points, groups, missing_dates, len(series.passes))


def _warn_of_outside(
    table: Path, points: Points, groups: Ints, missing_dates: Sequence[Sequence[datetime.date]], dates: int
) -> None:
    sizes = np.bincount(groups)
    largest = [group for group in np.argsort(-sizes, kind="stable") if group and sizes[group]]
    for group in largest[:_MOST_WARNINGS]:
        names = points.where(np.flatnonzero(groups == group)[:_MOST_NAMED]).ids
        log.warning(
            "%s: these points are outside the products on %s, and have no values there: %s%s",
            InputFile(table),
            "every date" if len(missing_dates[group]) == dates else named_dates(missing_dates[group]),
            ", ".join(names),
            f" and {sizes[group] - len(names)} more" if sizes[group] > len(names) else "",
        )
    if others := sum(sizes[largest[_MOST_WARNINGS:]]):
        log.warning("%s: %d more points are outside the products on other dates", InputFile(table), others)


def _rows(points: Points, readings: Iterable[_Reading], spool: Spool) -> Iterator[list[Cell]]:
    """The table is by point and the values come by date, so they wait in the spool."""
    dates = [
        (
            one.day.date.isoformat(),
            [*one.bursts, (None, None)],
            spool.add([one.sources]),
            spool.add([one.values_m.T]),
        )
        for one in readings
    ]
    step = max(_CSV_ROWS_AT_ONCE // len(dates), 1)
    for start in range(0, len(points), step):
        rows = slice(start, start + step)
        block = [
            (date, bursts, sources.read(rows).tolist(), values.read(rows).tolist())
            for date, bursts, sources, values in dates
        ]
        for k, name in enumerate(points.where(rows).ids):
            for date, bursts, sources, values_m in block:
                burst, product = bursts[sources[k]]
                yield [name, date, burst, *values_m[k], product]
