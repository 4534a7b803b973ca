"""A time series of corrections at the points of a table."""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from setap.errors import UsageError
from setap.files.cells import parse_time
from setap.files.csv_writing import Cell, write_csv
from setap.files.input_file import InputFile
from setap.geometry.ellipsoid import ecef_to_geodetic
from setap.inputs.targets import Target, read_targets
from setap.mapping.frames import Owners, Placed
from setap.mapping.grid_files import refuse_replacing
from setap.mapping.placing import place
from setap.mapping.user_grid import Positions
from setap.model import arguments
from setap.model.arguments import PathLike
from setap.model.arrays import Floats
from setap.pipeline.produce import Progress
from setap.product.read.reader import ProductLike
from setap.series.finding import find_products
from setap.series.passes import Pass, Series, named_dates, survey
from setap.series.quantities import Quantity, shared_terms, timing_errors
from setap.series.sampling import DateLike, DateSampler, check_gradients, pass_on
from setap.series.stack import Choice, check_progress

log = logging.getLogger(__name__)


_MOST_NAMED = 20


@dataclass(frozen=True)
class _Reading:
    """One date's values, shaped (quantity, point), and each point's burst and product if it has one."""

    day: Pass
    values_m: Floats
    bursts: list[int | None]
    products: list[str | None]


def write_point_series(
    products: Iterable[ProductLike] | ProductLike,
    targets: PathLike,
    output: PathLike,
    *,
    layers: Iterable[str] | str | None = None,
    polarisation: str | None = None,
    reference: DateLike | None = None,
    epoch: str | float | None = None,
    progress: Progress | None = None,
) -> Path:
    """Write a CSV file with a row for each point and date, and each layer and their sums in metres.

    The signs are the product's: annotated minus true position, so a delay is positive.

    Parameters
    ----------
    products
        ETAD products of one track, or folders of them. Those of one date are joined.
    targets
        A table of points with ellipsoidal heights, as for `location_errors`.
    output
        A `.csv` file. A point that a date does not cover has empty cells.
    layers
        Names of corrections, or `calibration`; by default all that are in every product.
    polarisation
        The channel; by default the reference channel.
    reference
        The date that the values are relative to; by default they are absolute.
    epoch
        That of points with a velocity but no epoch, such as `2020.0` or `2020-01-01`.
    progress
        Is called after each date with a name, the number of dates done, and the number of all.

    Returns
    -------
    Path
        `output`.

    Raises
    ------
    UsageError
        If an argument is of the wrong kind, or `output` is no `.csv` file or is the table itself.
    BadInputError
        If an input is damaged, or the products are of several tracks.
    MissingInputError
        If the products lack a layer or the reference date.
    """
    choice = Choice.checked(products, layers, polarisation, reference)
    table = arguments.path(targets, "targets")
    output = arguments.path(output, "output")
    surveyed = arguments.optional(_epoch, epoch, "epoch")
    check_progress(progress)
    if output.suffix.lower() != ".csv":
        raise UsageError("points give a table", "name a .csv file", subject=output)
    refuse_replacing(output, [table])
    points = _points_in(table, surveyed)

    ground = ecef_to_geodetic(np.array([one.position_ecef_m for one in points]))
    series = survey(find_products(choice.products), ground.box, choice.polarisation)
    terms = shared_terms(series.members, choice.layers, phase_only=False)
    check_gradients(series, terms, is_needed=False)
    quantities = timing_errors(terms)
    positions = Positions(ground.latitude_deg, ground.longitude_deg)
    owner = place(series.footprints, positions, ground.ellipsoid_height_m).owner
    base = pass_on(series, choice.reference) if choice.reference else None
    readings = []
    for done, day in enumerate(series.passes, 1):
        readings.append(_read(series, day, quantities, choice.polarisation, points, owner))
        if progress:
            progress("Points", done, len(series.passes))
    _warn_of_outside(table, points, readings)
    base_m = next((one.values_m for one in readings if one.day is base), np.zeros((1, len(points))))
    headings = ["id", "date", "burst", *(one.name for one in quantities), "product"]
    rows = (_row(point, k, one, base_m[:, k]) for k, point in enumerate(points) for one in readings)
    write_csv(output, headings, rows)
    return output


def _epoch(value: object, name: str) -> np.datetime64:
    try:
        return parse_time(str(value))
    except (ValueError, OverflowError):
        raise arguments.wrong(value, name, "a time such as 2020.0 or 2020-01-01") from None


def _points_in(path: Path, epoch: np.datetime64 | None) -> list[Target]:
    """A table of peaks has a row for each date of a point, which is one point here."""
    table = read_targets(path, epoch, use_peaks=False)
    if table.set_aside:
        names = ", ".join(list(table.set_aside.values())[:_MOST_NAMED])
        log.warning(
            "%s: rows that are commented out or above the header are left out: %s", InputFile(path), names
        )
    distinct: dict[tuple[str, bytes], Target] = {}
    for one in table:
        distinct.setdefault((one.id, one.position_ecef_m.tobytes()), one)
    if repeated := len(table.targets) - len(distinct):
        log.info("%s: %d rows repeat a point, which is given once", InputFile(path), repeated)
    if len({one.id for one in distinct.values()}) < len(distinct):
        log.warning(
            "%s: gives one id to several places; their rows follow the table's order", InputFile(path)
        )
    return list(distinct.values())


def _read(
    series: Series,
    day: Pass,
    quantities: Sequence[Quantity],
    polarisation: str | None,
    points: Sequence[Target],
    owner: Owners,
) -> _Reading:
    position_m = np.array([one.position_at(day.time) for one in points])
    placed = Placed(position_m, np.array(ecef_to_geodetic(position_m).ellipsoid_height_m), owner)
    sampler = DateSampler.load(series, day, quantities, polarisation)
    reading = _Reading(
        day=day,
        values_m=np.full((len(quantities), len(points)), np.nan),
        bursts=[None] * len(points),
        products=[None] * len(points),
    )
    for burst in reversed(sampler.bursts):
        own_m = np.full_like(reading.values_m, np.nan)
        sampler.fill(burst, placed, own_m)
        for k in np.flatnonzero(np.isfinite(own_m[0])):
            reading.values_m[:, k] = own_m[:, k]
            reading.bursts[k] = burst.index
            reading.products[k] = burst.member.name
    return reading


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
        more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
        log.warning(
            "%s: these points lie outside the products on %s, and have empty cells: %s",
            InputFile(table),
            when,
            ", ".join(names[:_MOST_NAMED]) + more,
        )
