"""A table of surveyed reflectors, with their measured peaks if it has them."""

import logging
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from setap.errors import MissingInputError
from setap.geometry.ellipsoid import east_north_up, ecef_to_geodetic, geodetic_to_ecef
from setap.io.input_file import InputFile
from setap.io.tables import Row, Spreadsheet, read_table
from setap.io.text import named_lines
from setap.messages import abridged, printable
from setap.model.arrays import Floats
from setap.model.constants import HIGHEST_GROUND_M, LOWEST_GROUND_M, YEAR_S
from setap.model.times import seconds_since

log = logging.getLogger(__name__)

_MOST_HEADINGS_NAMED = 20
_ECEF = ("x", "y", "z")
_GEODETIC = ("latitude", "longitude")
_PEAK = ("azimuth time", "range time")
_PIXEL = ("line", "sample")
_VELOCITY = ("vx", "vy", "vz")
_LOCAL_VELOCITY = ("ve", "vn", "vu")
# The first of these columns that has a value gives the target's name.
_NAMES = ("id", "pid", "name", "site")
# The first of these columns in the table gives the height. In EGMS tables, `height` is orthometric.
_HEIGHTS = ("ellipsoidal height", "height")
_DIRECTIONS = {
    "vx": "x",
    "vy": "y",
    "vz": "z",
    "ve": "e|east|eastward",
    "vn": "n|north|northward",
    "vu": "u|up|upward|vertical",
}
_RATE = "(v|vel|velo|veloc|velocity|rate|drift|dot)"
_PER_YEAR = r"(?P<length>mm|cm|m|meters?|metres?)(per|p)?(y|yr|year|a|annum)1?"
_METRES = {"mm": 1e-3, "cm": 1e-2}
_HEIGHT = "(h|hgt|alt|altitude|height)"
_ELLIPSOID = "(ell|ellip|ellipse|ellipsoid|ellipsoidal|wgs84)"
_HEADINGS = {
    "id": r"(cornerreflector|reflector|target|cr|station|point)?id",
    "pid": r"(p|ps|mp)id",
    "name": r"(cornerreflector|reflector|target|cr|station|point)?name|target|reflector|station",
    "site": r"site(id|name)?",
    "latitude": r"lat(itude)?(deg|degrees)?",
    "longitude": r"lon(g|gitude)?(deg|degrees)?",
    "ellipsoidal height": rf"({_ELLIPSOID}{_HEIGHT}|{_HEIGHT}(above)?{_ELLIPSOID})m?",
    "height": rf"{_HEIGHT}m?",
    **{axis: rf"(itrf|ecef)?{axis}(coord|ecef|itrf)?m?" for axis in _ECEF},
    **{
        name: rf"(itrf|ecef|drift)?({_RATE}({way})|({way}){_RATE}|d({way})dt)(itrf|ecef)?({_PER_YEAR})?"
        for name, way in _DIRECTIONS.items()
    },
    "epoch": r"(reference|ref)?epoch(year|utc)?|measurementdate|surveydate",
    "azimuth time": r"(peak)?azimuthtime(utc)?",
    "range time": r"(peak)?(slant)?rangetimes?",
    "line": r"(peak)?(azimuth)?line[01]?",
    "sample": r"(peak)?(range)?(sample|pixel)[01]?",
    "date": r"(acquisition|acq|scene|slc|peak)?date(utc)?",
    "swath": r"(sub)?swath(id)?",
    "burst": r"burst|bindex",
    "place in swath": r"burstindex0",
    "delay": r"delays",
}
_EXPECTED = (
    "name the columns id, latitude, longitude (degrees) and height (metres above the WGS 84 ellipsoid), "
    "or id, x, y and z (ECEF, metres)"
)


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
    has_height
        False if the table gives no valid height, so that the position is on the ellipsoid.
    """

    id: str
    line: int
    position_ecef_m: Floats
    velocity_ecef_m_yr: Floats
    epoch: np.datetime64 | None
    peak: PeakTimes | None
    seen_in: Mapping[str, str | int]
    pixel: PixelPeak | None = None
    has_height: bool = True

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
    path: Path,
    epoch: np.datetime64 | None = None,
    use_peaks: bool = True,
    needs_heights: bool = True,
    follows_plate: bool = False,
) -> TargetTable:
    """Read a table of targets in row order, and warn of every numeric column that has no effect.

    Positions are ITRF, with ellipsoidal heights. `epoch` applies to rows that give none. `use_peaks` is False
    if the peaks are measured elsewhere, so that the table's peaks count as unused. Without `needs_heights`, a
    height may be absent, 0 or impossible. `follows_plate` says that targets without a velocity are moved
    anyway.
    """
    file = InputFile(path)
    if not path.exists():
        raise MissingInputError("no such file", "check the path", subject=file)

    def is_header(names: set[str]) -> bool:
        has_heights = not needs_heights or bool(names & set(_HEIGHTS))
        return names >= set(_ECEF) or (names >= set(_GEODETIC) and has_heights)

    table = read_table(file, _column, is_header, _EXPECTED)
    if not table.rows:
        remedy = "remove the # before them, or quote their names" if table.set_aside else "add the targets"
        raise file.refusal("has no rows under its header", remedy)
    targets = [_target(table, row, number, epoch, needs_heights) for number, row in enumerate(table.rows, 1)]
    _warn_of_unused_columns(file, table, use_peaks)
    _warn_of_unmoved(file, table.rows, targets, follows_plate)
    if use_peaks:
        _warn_of_rounded_peaks(file, [row for row in table.rows if row.has(*_PEAK)])
    return TargetTable(targets, {row.line: _name(row) or "a row" for row in table.set_aside})


def _warn_of_unused_columns(file: InputFile, table: Spreadsheet, use_peaks: bool) -> None:
    used = {"epoch"}
    for row in table.rows:
        used.update(_position_columns(row), _velocity_columns(row), _name_columns(row))
        if use_peaks and row.has(*_PEAK):
            used.update(_PEAK, ("swath", "burst", "place in swath"))
        elif use_peaks and row.has(*_PIXEL):
            used.update(_PIXEL, ("date", "swath", "burst", "place in swath"))
    if unused := table.numeric_headings_except(used):
        log.warning(
            "%s: these numeric columns are not used: %s. If one is a velocity or an epoch, "
            "rename it to vx, vy, vz, ve, vn, vu or epoch",
            file,
            printable(abridged(map(repr, unused), _MOST_HEADINGS_NAMED)),
        )
    if any(row.has("delay") and row.number("delay") for row in table.rows):
        log.warning("%s: its transponder delays are not applied, and remain in the range errors", file)


def _warn_of_unmoved(
    file: InputFile, rows: Sequence[Row], targets: Sequence[Target], follows_plate: bool
) -> None:
    if undated := [one.line for one in targets if one.epoch is None and one.velocity_ecef_m_yr.any()]:
        log.warning(
            "%s: %d targets have a velocity but no epoch, so they are not moved (%s); give --epoch",
            file,
            len(undated),
            named_lines(undated),
        )
    pairs = zip(rows, targets, strict=True)
    still = [row.line for row, one in pairs if one.epoch is not None and not _velocity_columns(row)]
    if still and not follows_plate:
        log.warning(
            "%s: %d targets have an epoch but no velocity, so they are not moved with their plate (%s); "
            "add vx, vy, vz or ve, vn, vu, or use --add plate-motion",
            file,
            len(still),
            named_lines(still),
        )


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


def _column(heading: str) -> str | None:
    return next((name for name, pattern in _HEADINGS.items() if re.fullmatch(pattern, heading)), None)


def _name_columns(row: Row) -> list[str]:
    return [name for name in _NAMES if row.cells.get(name)][:1]


def _name(row: Row) -> str | None:
    return next((printable(row.cells[name]) for name in _name_columns(row)), None)


def _position_columns(row: Row) -> tuple[str, ...]:
    if any(map(row.has, _ECEF)) or not row.cells.keys() >= set(_GEODETIC):
        return _ECEF
    return *_GEODETIC, next((name for name in _HEIGHTS if name in row.cells), "height")


def _velocity_columns(row: Row) -> tuple[str, ...]:
    """Return the row's velocity columns, if any. Of two sets, one that is all zero is a placeholder."""
    given = [names for names in (_VELOCITY, _LOCAL_VELOCITY) if any(map(row.has, names))]
    return next((names for names in given if _vector(row, names).any()), given[0] if given else ())


def _velocity_m_yr(table: Spreadsheet, row: Row, name: str) -> float:
    heading = re.fullmatch(_HEADINGS[name], table.headings[name])
    velocity_m_yr = row.number(name) * _METRES.get(heading["length"] if heading else "m", 1.0)
    if abs(velocity_m_yr) > 1:
        raise row.refusal(
            name, f"give velocities in metres per year, or rename the column to {name}_mm_per_yr"
        )
    return velocity_m_yr


def _position_ecef_m(row: Row, needs_height: bool) -> tuple[Floats, bool]:
    """Return the row's position, and whether it has a height of its own."""
    columns = _position_columns(row)
    has_height = True
    if columns is _ECEF:
        position_m = _vector(row, _ECEF)
    else:
        for name, most_deg in ("latitude", 90), ("longitude", 360):
            if abs(row.number(name)) > most_deg:
                raise row.refusal(name, "give degrees, and check that latitude and longitude are not swapped")
        height_m = row.number(columns[-1]) if needs_height or row.has(columns[-1]) else 0.0
        has_height = needs_height or (height_m != 0 and LOWEST_GROUND_M < height_m < HIGHEST_GROUND_M)
        position_m = geodetic_to_ecef(
            row.number("latitude"), row.number("longitude"), height_m if has_height else 0.0
        )
    if (
        not LOWEST_GROUND_M
        < ecef_to_geodetic(position_m.clip(-1e9, 1e9)).ellipsoid_height_m
        < HIGHEST_GROUND_M
    ):
        raise row.refusal(
            "x" if columns is _ECEF else columns[-1], "give metres, since this point is not on the ground"
        )
    return position_m, has_height


def _target(
    table: Spreadsheet, row: Row, number: int, epoch: np.datetime64 | None, needs_height: bool
) -> Target:
    position_m, has_height = _position_ecef_m(row, needs_height)
    velocity_m_yr = np.zeros(3)
    if names := _velocity_columns(row):
        velocity_m_yr = np.array([_velocity_m_yr(table, row, name) for name in names])
    if names is _LOCAL_VELOCITY:
        ground = ecef_to_geodetic(position_m)
        velocity_m_yr = velocity_m_yr @ east_north_up(ground.latitude_deg, ground.longitude_deg)
    peak = PeakTimes(row.time("azimuth time"), row.number("range time")) if any(map(row.has, _PEAK)) else None
    if peak and not 4e-3 < peak.range_time_s < 8e-3:
        raise row.refusal("range time", "give the two-way range time in seconds")
    seen_in: dict[str, str | int] = {
        key: round(row.number(key)) for key in ("burst", "place in swath") if peak and row.has(key)
    }
    if row.has("swath"):
        seen_in["swath"] = row.cells["swath"].upper()
    return Target(
        id=_name(row) or str(number),
        line=row.line,
        position_ecef_m=position_m,
        velocity_ecef_m_yr=velocity_m_yr,
        epoch=row.time("epoch") if row.has("epoch") else epoch,
        peak=peak,
        seen_in=seen_in,
        pixel=_pixel(table, row) if not peak and row.has(*_PIXEL) else None,
        has_height=has_height,
    )


def _pixel(table: Spreadsheet, row: Row) -> PixelPeak:
    """Read a peak's line and sample. A heading that ends in 1, such as `line1`, counts from 1."""
    line, sample = (row.number(name) - (1 if table.headings[name].endswith("1") else 0) for name in _PIXEL)
    day = row.time("date").astype("datetime64[D]") if row.has("date") else None
    return PixelPeak(line, sample, day)


def _vector(row: Row, names: tuple[str, ...]) -> Floats:
    return np.array([row.number(name) for name in names])
