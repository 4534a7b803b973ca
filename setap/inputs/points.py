"""The names, positions and velocities in a table of targets or of scatterers, as arrays."""

import dataclasses
import logging
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from setap.errors import MissingInputError
from setap.geometry.ellipsoid import east_north_up, ecef_to_geodetic, geodetic_to_ecef
from setap.io.cells import Columns
from setap.io.input_file import InputFile
from setap.io.limits import POINT_ROWS
from setap.io.tables import Table
from setap.io.text import named_lines
from setap.messages import abridged, printable
from setap.model.arrays import Bools, Floats, Ints, Times
from setap.model.constants import HIGHEST_GROUND_M, LOWEST_GROUND_M, YEAR_S

log = logging.getLogger(__name__)

_MOST_HEADINGS_NAMED = 20
_ECEF = ("x", "y", "z")
# The first row's x, y and z are taken for ECEF if their length is that of a point near the Earth's surface.
_MEAN_RADIUS_M = 6_368_000.0
_MOST_FROM_MEAN_RADIUS_M = 25_000.0
_GEODETIC = ("latitude", "longitude")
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
    "start it with a line that names the columns latitude, longitude (degrees) and {}height (metres above "
    "the WGS 84 ellipsoid), or x, y and z (ECEF, metres), and optionally id"
)


@dataclass(frozen=True)
class Points:
    """Rows of a table, with one item for each row in every array.

    Attributes
    ----------
    numbers, lines
        The row's number among the rows, and its line in the file, both from 1.
    names
        The row's name, which may be empty. It is None if the table has no column of names.
    ellipsoid_height_m
        NaN if the table gives no valid height.
    stated_ecef_m
        The x, y and z of the rows that give those, and NaN for the others. It is None without such columns.
    velocity_ecef_m_yr, epochs
        The velocity, and the time of the position or NaT. Both are None if the table has no such columns.
    """

    numbers: Ints
    lines: Ints
    names: NDArray[np.str_] | None
    latitude_deg: Floats
    longitude_deg: Floats
    ellipsoid_height_m: Floats
    stated_ecef_m: Floats | None
    velocity_ecef_m_yr: Floats | None
    epochs: Times | None

    def __len__(self) -> int:
        return len(self.lines)

    def _arrays(self) -> list[np.ndarray | None]:
        return [getattr(self, one.name) for one in dataclasses.fields(self)]

    def where(self, chosen: slice | np.ndarray) -> "Points":
        return Points(*(None if one is None else one[chosen] for one in self._arrays()))  # type: ignore[arg-type]

    @classmethod
    def joined(cls, parts: Sequence["Points"]) -> "Points":
        columns = zip(*(part._arrays() for part in parts), strict=True)
        return cls(*(None if one[0] is None else np.concatenate(one) for one in columns))  # type: ignore[arg-type]

    @property
    def ids(self) -> list[str]:
        """The names, with the row's number in place of a missing one."""
        names = [""] * len(self) if self.names is None else self.names.tolist()
        return [name or str(number) for name, number in zip(names, self.numbers.tolist(), strict=True)]

    @property
    def position_ecef_m(self) -> Floats:
        """The positions, shaped (point, 3). A point without a height is on the ellipsoid."""
        position_m = geodetic_to_ecef(
            self.latitude_deg, self.longitude_deg, np.nan_to_num(self.ellipsoid_height_m)
        )
        stated_m = self.stated_ecef_m
        return position_m if stated_m is None else np.where(np.isnan(stated_m), position_m, stated_m)

    @property
    def has_velocity(self) -> Bools:
        velocity_m_yr = self.velocity_ecef_m_yr
        return np.zeros(len(self), bool) if velocity_m_yr is None else np.asarray(velocity_m_yr.any(axis=1))

    def motion_ecef_m(self, time: np.datetime64) -> Floats:
        """Return how far the points have moved by `time`. A point without an epoch is not moved."""
        if self.velocity_ecef_m_yr is None or self.epochs is None:
            return np.zeros((len(self), 3))
        years = np.nan_to_num((time - self.epochs) / np.timedelta64(1, "s")) / YEAR_S
        return np.asarray(years[:, None] * self.velocity_ecef_m_yr)


class PointTable:
    """A table of points that is being read. Positions are ITRF, with ellipsoidal heights.

    `epoch` applies to rows that give none. Without `needs_heights`, a height may be absent, 0 or impossible.
    `used` collects the columns that have an effect.
    """

    def __init__(self, path: Path, epoch: np.datetime64 | None, needs_heights: bool, most_rows: int) -> None:
        self.file = InputFile(path)
        if not path.exists():
            raise MissingInputError("no such file", "check the path", subject=self.file)
        self._epoch = epoch
        self._needs_heights = needs_heights
        expected = _EXPECTED.format("" if needs_heights else "optionally ")
        self.table = Table(self.file, _column, self._is_header, expected, most_rows)
        self.used = {"epoch"}
        self._has_delays = False
        self._has_ecef: bool | None = None
        # The lines of the rows that have only a velocity, and of those that have only an epoch.
        self._undated: list[Ints] = []
        self._still: list[Ints] = []

    def _is_header(self, names: set[str]) -> bool:
        has_heights = not self._needs_heights or bool(names & set(_HEIGHTS))
        return names >= set(_ECEF) or (names >= set(_GEODETIC) and has_heights)

    @property
    def set_aside(self) -> dict[int, str]:
        """The names on rows that are commented out or precede the header, by line."""
        return {
            row.line: next((printable(row.cells[name]) for name in _NAMES if row.cells.get(name)), "a row")
            for row in self.table.set_aside
        }

    def blocks(self) -> Iterator[tuple[Columns, Points]]:
        """Yield the cells and the points of all rows."""
        count = 0
        for columns in self.table.blocks():
            ground = self._ground(columns)
            velocity_m_yr, states_velocity = self._velocities_m_yr(columns, *ground[:2])
            has_epochs = self._epoch is not None or "epoch" in columns.cells
            epochs = columns.times("epoch", self._epoch) if has_epochs else None
            numbers = count + 1 + np.arange(len(columns))
            points = Points(numbers, columns.lines, self._names(columns), *ground, velocity_m_yr, epochs)
            is_dated = np.zeros(len(columns), bool) if epochs is None else ~np.isnat(epochs)
            self._undated.append(columns.lines[points.has_velocity & ~is_dated])
            self._still.append(columns.lines[is_dated & ~states_velocity])
            self._has_delays |= bool(columns.numbers("delay", columns.has("delay")).any())
            count += len(columns)
            yield columns, points
        if not count:
            remedy = "remove the # before them, or quote their names" if self.set_aside else "add the targets"
            raise self.file.refusal("has no rows under its header", remedy)

    def warn_of_unused_values(self, follows_plate: bool) -> None:
        """Warn of every number that has no effect. With `follows_plate`, rows without a velocity do move."""
        if unused := self.table.numeric_headings_except(self.used):
            log.warning(
                "%s: these numeric columns are not used: %s. If one is a height, a velocity or an epoch, "
                "rename it to height (metres above the ellipsoid), vx, vy, vz, ve, vn, vu or epoch",
                self.file,
                printable(abridged(map(repr, unused), _MOST_HEADINGS_NAMED)),
            )
        if self._has_delays:
            log.warning(
                "%s: its transponder delays are not applied, and remain in the range errors", self.file
            )
        if undated := np.concatenate(self._undated).tolist():
            log.warning(
                "%s: %d targets have a velocity but no epoch, so they are not moved (%s); give --epoch",
                self.file,
                len(undated),
                named_lines(undated),
            )
        if not follows_plate and (still := np.concatenate(self._still).tolist()):
            log.warning(
                "%s: %d targets have an epoch but no velocity, so they are not moved with their plate (%s); "
                "add vx, vy, vz or ve, vn, vu, or use --add plate-motion",
                self.file,
                len(still),
                named_lines(still),
            )

    def _names(self, columns: Columns) -> NDArray[np.str_] | None:
        names = None
        for column in filter(columns.cells.__contains__, _NAMES):
            cells = columns.cells[column]
            if not "".join(cells).isprintable():
                cells = list(map(printable, cells))
            own = np.array(cells, np.dtypes.StringDType())
            is_used = (own != "") if names is None else (names == "") & (own != "")
            names = own if names is None else np.where(is_used, own, names)
            self.used.update([column] if is_used.any() else [])
        return names

    def _ground(self, columns: Columns) -> tuple[Floats, Floats, Floats, Floats | None]:
        """Return latitude, longitude and height, and x, y and z, which take precedence in a row."""
        is_ecef = self._rows_in_ecef(columns)
        height = next((name for name in _HEIGHTS if name in columns.cells), "height")
        angles_deg = []
        for name, most_deg in ("latitude", 90), ("longitude", 360):
            angles_deg.append(columns.numbers(name, ~is_ecef))
            remedy = "give degrees, and check that latitude and longitude are not swapped"
            columns.refuse(np.abs(angles_deg[-1]) > most_deg, name, remedy)
        latitude_deg, longitude_deg = angles_deg
        height_m = columns.numbers(height, ~is_ecef & (self._needs_heights or columns.has(height)))
        stated_m = np.full((len(columns), 3), np.nan) if columns.cells.keys() & set(_ECEF) else None
        if stated_m is not None and is_ecef.any():
            stated_m[is_ecef] = np.column_stack([columns.numbers(name, is_ecef)[is_ecef] for name in _ECEF])
            ground = ecef_to_geodetic(stated_m[is_ecef].clip(-1e9, 1e9))
            latitude_deg[is_ecef], longitude_deg[is_ecef], height_m[is_ecef] = dataclasses.astuple(ground)
            self.used.update(_ECEF)
        if not is_ecef.all():
            self.used.update((*_GEODETIC, height))

        is_off_ground = ~((height_m > LOWEST_GROUND_M) & (height_m < HIGHEST_GROUND_M))
        remedy = "give metres, since this point is not on the ground"
        other_way = "; x, y and z must be ECEF, so rename degrees to longitude and latitude"
        columns.refuse(is_off_ground & is_ecef, "x", remedy + other_way)
        if self._needs_heights:
            columns.refuse(is_off_ground, height, remedy)
        else:
            height_m[is_off_ground | ((height_m == 0) & ~is_ecef)] = np.nan
        return latitude_deg, longitude_deg, height_m, stated_m

    def _rows_in_ecef(self, columns: Columns) -> Bools:
        """Beside latitude and longitude, x, y and z may also be pixels, map coordinates or a height."""
        if not columns.cells.keys() >= set(_GEODETIC):
            return np.ones(len(columns), bool)
        if not columns.cells.keys() >= set(_ECEF):
            return np.zeros(len(columns), bool)
        is_stated = columns.has_any(_ECEF)
        if self._has_ecef is None and is_stated.any():
            row = columns.row(int(is_stated.argmax()))
            radius_m = math.hypot(*map(row.number, _ECEF))
            self._has_ecef = abs(radius_m - _MEAN_RADIUS_M) < _MOST_FROM_MEAN_RADIUS_M
        return is_stated & bool(self._has_ecef)

    def _velocities_m_yr(
        self, columns: Columns, latitude_deg: Floats, longitude_deg: Floats
    ) -> tuple[Floats | None, Bools]:
        """Also return which rows state a velocity. Of two sets, one that is all zero is a placeholder."""
        has_ecef, has_local = (columns.has_any(names) for names in (_VELOCITY, _LOCAL_VELOCITY))
        if not columns.cells.keys() & {*_VELOCITY, *_LOCAL_VELOCITY}:
            return None, has_ecef
        velocity_m_yr = self._vectors_m_yr(columns, _VELOCITY, has_ecef)
        local_m_yr = self._vectors_m_yr(columns, _LOCAL_VELOCITY, has_local & ~velocity_m_yr.any(axis=1))
        is_local = local_m_yr.any(axis=1) | (has_local & ~has_ecef)
        axes = east_north_up(latitude_deg[is_local], longitude_deg[is_local])
        velocity_m_yr[is_local] = np.einsum("ij,ijk->ik", local_m_yr[is_local], axes)
        self.used.update(_LOCAL_VELOCITY if is_local.any() else ())
        self.used.update(_VELOCITY if (has_ecef & ~is_local).any() else ())
        return velocity_m_yr, has_ecef | has_local

    def _vectors_m_yr(self, columns: Columns, names: Sequence[str], where: Bools) -> Floats:
        components_m_yr = []
        for name in names:
            heading = re.fullmatch(_HEADINGS[name], self.table.headings.get(name, ""))
            rate_m_yr = columns.numbers(name, where) * _METRES.get(heading["length"] if heading else "m", 1.0)
            remedy = f"give velocities in metres per year, or rename the column to {name}_mm_per_yr"
            columns.refuse(np.abs(rate_m_yr) > 1, name, remedy)
            components_m_yr.append(rate_m_yr)
        return np.column_stack(components_m_yr)


def _column(heading: str) -> str | None:
    return next((name for name, pattern in _HEADINGS.items() if re.fullmatch(pattern, heading)), None)


def read_points(path: Path, epoch: np.datetime64 | None, follows_plate: bool = False) -> Points:
    """Read the distinct points of a table. A table of peaks has a row for each date of one point."""
    table = PointTable(path, epoch, needs_heights=False, most_rows=POINT_ROWS)
    parts = [points for _, points in table.blocks()]
    table.warn_of_unused_values(follows_plate)
    if table.set_aside:
        rows = (f"{name} on line {line}" for line, name in table.set_aside.items())
        text = "%s: rows that are commented out or above the header are skipped, and are not numbered: %s"
        log.warning(text, table.file, abridged(rows, _MOST_HEADINGS_NAMED))
    points = Points.joined(parts)
    if points.names is None:
        return points

    # Only rows whose IDs have the same hash can repeat a point.
    hashes = np.concatenate([np.fromiter(map(hash, part.ids), np.int64, len(part)) for part in parts])
    ordered = np.sort(hashes)
    (indices,) = np.nonzero(np.isin(hashes, ordered[1:][ordered[1:] == ordered[:-1]]))
    candidates = points.where(indices)
    first: dict[tuple[str, bytes], int] = {}
    for index, name, position_m in zip(
        indices.tolist(), candidates.ids, candidates.position_ecef_m, strict=True
    ):
        first.setdefault((name, position_m.tobytes()), index)
    if len({name for name, _ in first}) < len(first):
        log.warning("%s: uses one ID for several positions; their rows follow the table's order", table.file)
    if not (repeated := len(indices) - len(first)):
        return points
    log.info("%s: %d rows repeat an earlier point, and are written only once", table.file, repeated)
    is_kept = np.ones(len(points), bool)
    is_kept[indices] = False
    is_kept[list(first.values())] = True
    return points.where(is_kept)
