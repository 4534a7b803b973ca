"""A table of surveyed reflectors, with their measured peaks if it has them."""

import logging
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from setap.inputs.points import Points, PointTable
from setap.io.cells import Row
from setap.io.input_file import InputFile
from setap.io.limits import TARGET_ROWS
from setap.model.arrays import Floats
from setap.model.constants import YEAR_S
from setap.model.times import seconds_since

log = logging.getLogger(__name__)

_PEAK = ("azimuth time", "range time")
_PIXEL = ("line", "sample")


class PeakTimes(NamedTuple):
    """Where an SLC shows a target: the annotated azimuth time, and the two-way range time in seconds."""

    azimuth_time: np.datetime64
    range_time_s: float


class PixelPeak(NamedTuple):
    """A peak as the SLC's fractional line and sample, from 0, with the day of that SLC if it is given."""

    line: float
    sample: float
    day: np.datetime64 | None


@dataclass(frozen=True)
class Target:
    """One row of the table of targets.

    Attributes
    ----------
    line
        The row's line in the file.
    epoch
        The time at which the target had its surveyed position.
    seen_in
        What the table states about the swath and the burst of the peak.
    pixel
        The peak as a line and a sample, if the table gives no times for it.
    """

    id: str
    line: int
    position_ecef_m: Floats
    velocity_ecef_m_yr: Floats
    epoch: np.datetime64 | None
    peak: PeakTimes | None
    seen_in: Mapping[str, str | int]
    pixel: PixelPeak | None = None

    def fits(self, swath: str, burst: int, place_in_swath: int) -> bool:
        """Return whether the table allows the peak to be from this burst.

        `burst` is the burst's index in the ETAD product, and `place_in_swath` counts from 0.
        """
        candidate = {"swath": swath, "burst": burst, "place in swath": place_in_swath}
        return self.seen_in.items() <= candidate.items()

    def position_at(self, time: np.datetime64) -> Floats:
        """Return the Earth-fixed position at `time`, in metres. A target with no epoch is not moved."""
        years = 0.0 if self.epoch is None else seconds_since(time, self.epoch) / YEAR_S
        return self.position_ecef_m + years * self.velocity_ecef_m_yr


@dataclass(frozen=True)
class TargetTable:
    """The targets, and the names on rows that are commented out or precede the header, by line."""

    targets: Sequence[Target]
    set_aside: Mapping[int, str]

    def __iter__(self) -> Iterator[Target]:
        return iter(self.targets)


def read_targets(
    path: Path, epoch: np.datetime64 | None = None, use_peaks: bool = True, follows_plate: bool = False
) -> TargetTable:
    """Read a table of targets in row order, and warn of every numeric column that has no effect.

    `epoch` applies to rows that give none. `use_peaks` is False if the peaks are measured elsewhere, so that
    the table's peaks count as unused. `follows_plate` says that targets without a velocity move anyway.
    """
    table = PointTable(path, epoch, needs_heights=True, most_rows=TARGET_ROWS)
    rows: list[Row] = []
    targets: list[Target] = []
    for columns, points in table.blocks():
        own = [columns.row(k) for k in range(len(columns))]
        targets += _targets(own, points, table.table.headings)
        rows += own
    for row in rows if use_peaks else ():
        if row.has(*_PEAK):
            table.used.update(_PEAK, ("swath", "burst", "place in swath"))
        elif row.has(*_PIXEL):
            table.used.update(_PIXEL, ("date", "swath", "burst", "place in swath"))
    table.warn_of_unused_values(follows_plate)
    if use_peaks:
        _warn_of_rounded_peaks(table.file, [row for row in rows if row.has(*_PEAK)])
    return TargetTable(targets, table.set_aside)


def _warn_of_rounded_peaks(file: InputFile, rows: Sequence[Row]) -> None:
    """Warn of rounding, since a spreadsheet saves what it shows: milliseconds at best, and few digits."""
    if not rows:
        return
    if not any(re.search(r":\d\d[.,]\d{4}", row.cells["azimuth time"]) for row in rows):
        log.warning(
            "%s: its azimuth times are rounded to a millisecond or more, which is 7 m; save all their digits",
            file,
        )
    if all(round(row.number("range time"), 8) == row.number("range time") for row in rows):
        log.warning(
            "%s: its range times are rounded to 10 ns or more, which is 1.5 m; save all their digits", file
        )


def _targets(rows: Sequence[Row], points: Points, headings: Mapping[str, str]) -> Iterator[Target]:
    ids, positions_m = points.ids, points.position_ecef_m
    for k, row in enumerate(rows):
        peak = (
            PeakTimes(row.time("azimuth time"), row.number("range time"))
            if any(map(row.has, _PEAK))
            else None
        )
        if peak and not 4e-3 < peak.range_time_s < 8e-3:
            raise row.refusal("range time", "give the two-way range time in seconds")
        seen_in: dict[str, str | int] = {
            key: round(row.number(key)) for key in ("burst", "place in swath") if peak and row.has(key)
        }
        if row.has("swath"):
            seen_in["swath"] = row.cells["swath"].upper()
        yield Target(
            id=ids[k],
            line=row.line,
            position_ecef_m=positions_m[k],
            velocity_ecef_m_yr=np.zeros(3)
            if points.velocity_ecef_m_yr is None
            else points.velocity_ecef_m_yr[k],
            epoch=None if points.epochs is None or np.isnat(points.epochs[k]) else points.epochs[k],
            peak=peak,
            seen_in=seen_in,
            pixel=_pixel(headings, row) if not peak and row.has(*_PIXEL) else None,
        )


def _pixel(headings: Mapping[str, str], row: Row) -> PixelPeak:
    """Read a peak's line and sample. A heading that ends in 1, such as `line1`, counts from 1."""
    line, sample = (row.number(name) - (1 if headings[name].endswith("1") else 0) for name in _PIXEL)
    day = row.time("date").astype("datetime64[D]") if row.has("date") else None
    return PixelPeak(line, sample, day)
