"""IONEX files of TEC maps: reading them, and choosing those that cover a data take."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from setap.errors import MissingInputError
from setap.inputs.coverage import nearest_in_time, split_by_time
from setap.inputs.provenance import UsedInput, peek_at_each
from setap.io.input_file import InputFile
from setap.io.text import decoded_head, read_text
from setap.messages import printable
from setap.model.arrays import Floats32
from setap.model.auxiliary import TecMaps
from setap.model.places import GeoGrid
from setap.model.provenance import Role
from setap.model.times import SECOND, TimeSpan, after, iso, midnight, utc

# The best quality comes first. A model is not a measurement, and comes last.
QUALITIES = ("final", "rapid", "predicted", "model")

_NO_VALUE = 9999
_MOST_TECU = 500.0
_MOST_CELLS = 2_000_000

_LONGEST_INTERVAL_S = 6 * 3600.0


@dataclass(frozen=True)
class IonexHeader:
    """The facts in the header and the file name. `centre` is `CODE`, or the agency as the file gives it."""

    file: InputFile
    centre: str
    quality: str
    span: TimeSpan


@dataclass(frozen=True)
class IonexFile:
    """A file's maps by epoch, in TEC units, with NaN for 9999."""

    header: IonexHeader
    shell_radius_m: float
    maps: dict[np.datetime64, GeoGrid]


class _Axis(NamedTuple):
    first_deg: float
    step_deg: float
    size: int


class _MapStart(NamedTuple):
    line: int
    exponent: float


class _Records:
    """The records of a file. Errors state the line number."""

    def __init__(self, file: InputFile, text: str) -> None:
        self.file = file
        self.lines = text.split("\n")
        self.header: dict[str, int] = {}
        for k, line in enumerate(self.lines):
            self.header.setdefault(line[60:].strip(), k)
            if "END OF HEADER" in line:
                break

    def line_of(self, label: str) -> int:
        if label not in self.header:
            raise self.file.refusal(f"is truncated, or is not a valid IONEX file (no {label} record)")
        return self.header[label]

    def numbers(self, k: int, count: int, width: int = 6, skip: int = 0) -> list[float]:
        line = self.lines[k]
        try:
            # Fields may touch, as in `87.5-180.0`; some centres are a column off instead.
            words = re.findall(r"[-+]?[\d.]+|[^\s]", line[:60])
            if len(words) < count or any(word.count(".") > 1 for word in words):
                words = [line[skip + width * n : skip + width * (n + 1)] for n in range(count)]
            values = [float(word) for word in words[:count]]
            if all(abs(value) < 1e6 for value in values):
                return values
        except ValueError:
            pass
        raise self.file.refusal(f"line {k + 1} is not a valid {line[60:].strip()} record")

    def epoch(self, k: int) -> np.datetime64:
        year, month, day, hour, minute, second = self.numbers(k, 6)
        try:
            # Some centres write the last map's epoch as hour 24.
            return after(utc(f"{year:04.0f}-{month:02.0f}-{day:02.0f}"), 3600 * hour + 60 * minute + second)
        except ValueError:
            raise self.file.refusal(f"line {k + 1} is not a valid epoch") from None

    def axis(self, label: str) -> _Axis:
        first, last, step = self.numbers(self.line_of(label), 3, skip=2)
        cells = (last - first) / step if abs(step) > 1e-3 else 0.0
        if cells < 1 or abs(cells - round(cells)) > 1e-6 or max(abs(first), abs(last)) > 360:
            raise self.file.refusal(f"has an invalid {label} record")
        return _Axis(first_deg=first, step_deg=step, size=round(cells) + 1)


def read_header(file: InputFile) -> IonexHeader:
    """Read only the header, so that years of files can be filtered quickly."""
    head = file.head(16_384)
    file.refuse_placeholder(head)
    records = _Records(file, decoded_head(head).replace("\r\n", "\n").replace("\r", "\n"))
    span = TimeSpan(*(records.epoch(records.line_of(f"EPOCH OF {end} MAP")) for end in ("FIRST", "LAST")))
    author = records.header.get("PGM / RUN BY / DATE")
    agency = "unknown" if author is None else records.lines[author][20:40].strip()
    # The title comes first; the description after it may name a centre's other products.
    title = " ".join(records.lines[:4]).upper()
    name = file.name.upper()
    if re.search(r"KLOBUCHAR|NEQUICK|\bIRI\b", title):
        quality = "model"
    elif "PREDICT" in title or re.match(r"\w{4}OPSP|\w\wPG\d{4}\.", name):
        quality = "predicted"
    elif "RAPID" in title or re.match(r"\w{4}OPS(RAP|ULT|NRT|RTS)|\w\wRG\d{4}\.", name):
        quality = "rapid"
    else:
        quality = "final"
    return IonexHeader(file, "CODE" if agency.upper() in ("AIUB", "CODE") else agency, quality, span)


def read_maps(header: IonexHeader, wanted: TimeSpan | None = None) -> IonexFile:
    """Read the TEC maps within `wanted`, or all of them, with the file's own grid, shell and exponent.

    A file with several layers, an impossible shell or too many cells is refused.
    """
    file = header.file
    records = _Records(file, read_text(file, fallback="latin-1"))
    lowest_km, highest_km, _ = records.numbers(records.line_of("HGT1 / HGT2 / DHGT"), 3, skip=2)
    if lowest_km != highest_km:
        raise file.refusal("has maps at several heights", "use single-layer maps, such as CODE's")
    (base_km,) = records.numbers(records.line_of("BASE RADIUS"), 1, 8)
    if not (6300 < base_km < 6450 and lowest_km >= 100 and base_km + lowest_km < 7030):
        raise file.refusal(
            f"has a shell height of {lowest_km:g} km above a base radius of {base_km:g} km, "
            "which is not between the ground and the orbit"
        )
    rows = records.axis("LAT1 / LAT2 / DLAT")
    columns = records.axis("LON1 / LON2 / DLON")
    if rows.size * columns.size > _MOST_CELLS:
        raise file.refusal(f"has more than the limit of {_MOST_CELLS} cells in a map")

    maps: dict[np.datetime64, GeoGrid] = {}
    epochs = []
    for epoch, first_line, exponent in _map_starts(records):
        epochs.append(epoch)
        if wanted is None or wanted.covers(TimeSpan(epoch, epoch)):
            values_tecu = _values_tecu(records, first_line, exponent, rows, columns.size)
            maps[epoch] = _as_grid(values_tecu, rows, columns)
    (stated,) = records.numbers(records.line_of("# OF MAPS IN FILE"), 1)
    if len(epochs) < max(stated, 1):
        raise file.refusal(f"is truncated: it has {len(epochs)} of {stated:g} maps")
    if epochs != sorted(set(epochs)) or not header.span.widened(60).covers(TimeSpan(epochs[0], epochs[-1])):
        raise file.refusal("has maps whose epochs are out of order, or outside those in its header")
    return IonexFile(header, (base_km + lowest_km) * 1000, maps)


def _map_starts(records: _Records) -> Iterator[tuple[np.datetime64, int, float]]:
    """Yield the epoch, the first line and the current exponent of each complete TEC map."""
    exponent = -1.0
    start = None
    in_rms_maps = in_map = False
    marks = re.compile("EXPONENT|START OF|END OF")
    for k, line in enumerate(records.lines):
        if not marks.search(line, 60, 70):
            continue
        label = line[60:].strip()
        if label == "EXPONENT" and not in_rms_maps:
            (exponent,) = records.numbers(k, 1)
        elif label.startswith("START OF") and label.endswith("MAP"):
            in_map = True
            in_rms_maps = label != "START OF TEC MAP"
            start = None if in_rms_maps else _MapStart(k, exponent)
        elif label.startswith("END OF") and label.endswith(("MAP", "FILE")):
            if label == "END OF TEC MAP" and start:
                yield records.epoch(start.line + 1), start.line + 2, start.exponent
            in_map = False
            start = None
    # Some complete IGS files have no END OF FILE record, so its absence does not indicate truncation.
    if in_map:
        raise records.file.refusal("is truncated: it ends inside a map")


def _values_tecu(records: _Records, k: int, exponent: float, rows: _Axis, count: int) -> Floats32:
    values = np.empty((rows.size, count), np.float32)
    lines_in_row = math.ceil(count / 16)
    for row in range(rows.size):
        try:
            if records.lines[k][60:].strip() == "EXPONENT":
                (exponent,) = records.numbers(k, 1)
                k += 1
            (latitude_deg,) = records.numbers(k, 1, skip=2)
            lines = records.lines[k + 1 : k + 1 + lines_in_row]
            text = "".join(line.rstrip().ljust(80) for line in lines).rstrip()
            is_misplaced = abs(latitude_deg - rows.first_deg - row * rows.step_deg) > 0.051
            if is_misplaced or len(text) != 5 * count or abs(exponent) > 9:
                raise ValueError
            counts = np.frombuffer(text.encode("ascii"), "S5").astype(np.int64)
        except (ValueError, IndexError):
            raise records.file.refusal(f"has a damaged map row at line {k + 1}") from None
        values[row] = np.where(counts == _NO_VALUE, np.nan, counts * 10.0**exponent)
        k += 1 + lines_in_row
    if (np.abs(values) > _MOST_TECU).any():
        raise records.file.refusal(
            f"has over {_MOST_TECU:g} TEC units in the map before line {k}", "check its EXPONENT"
        )
    return values


def _as_grid(values: Floats32, rows: _Axis, columns: _Axis) -> GeoGrid:
    south_deg = rows.first_deg
    west_deg = columns.first_deg
    if rows.step_deg < 0:
        values = values[::-1]
        south_deg += rows.step_deg * (rows.size - 1)
    if columns.step_deg < 0:
        values = values[:, ::-1]
        west_deg += columns.step_deg * (columns.size - 1)
    if math.isclose(abs(columns.step_deg) * columns.size, 360):
        values = np.hstack([values, values[:, :1]])
    return GeoGrid(
        np.ascontiguousarray(values),
        south_deg=south_deg,
        west_deg=west_deg,
        latitude_step_deg=abs(rows.step_deg),
        longitude_step_deg=abs(columns.step_deg),
    )


@dataclass(frozen=True)
class ChosenMaps:
    """The TEC maps around a take, and the files that they come from."""

    maps: TecMaps
    used: tuple[UsedInput, ...]


def select_maps(files: Sequence[InputFile], span: TimeSpan) -> ChosenMaps:
    """Choose the TEC maps around `span`: final before rapid, then CODE before other centres.

    One day's 24:00 map differs from the next day's 00:00 map. The file of the day on which the take starts
    provides midnight for the whole take, and another file only adds the maps that it lacks. A map without
    electrons is refused, as are two differing files of one centre and day.
    """
    wanted = span.widened(_LONGEST_INTERVAL_S)
    candidates, far = split_by_time(files, wanted)
    headers = peek_at_each(candidates, read_header)
    near = [header for header in headers if header.span.overlaps(wanted)]
    near.sort(key=lambda header: (_rank(header), header.file))
    header_of = {header.file: header for header in near}
    read = peek_at_each(header_of, lambda file: read_maps(header_of[file], wanted))
    leads = [one for one in read if one.maps and _owns(one.header, span.start)]
    # Regional maps in an archive most likely cover another place.
    leads.sort(key=lambda one: one.header.file.archived and not _is_global(one))
    for lead in leads:
        same_shell = [one for one in read if abs(one.shell_radius_m - lead.shell_radius_m) < 1000]
        same_shell.sort(key=lambda one: (_rank(one.header).quality, one.header.centre != lead.header.centre))
        for other in lead, *same_shell:
            if chosen := _bracket(lead, other, span):
                _refuse_conflicts(lead, leads)
                return chosen

    headers += peek_at_each(nearest_in_time(far, span, 3), read_header)
    found = "; ".join(f"{printable(header.file.name)} has {header.span}" for header in (near or headers)[:3])
    raise MissingInputError(
        f"no TEC maps (IONEX) cover {span}{f' ({found})' if found else ''}",
        "add CODE's IONEX file for each of those days, or use --fetch, or --skip ionosphere",
        subject="ionosphere",
    )


class _Rank(NamedTuple):
    quality: int
    is_other_centre: bool
    centre: str


def _rank(header: IonexHeader) -> _Rank:
    return _Rank(QUALITIES.index(header.quality), header.centre != "CODE", header.centre)


def _is_global(ionex: IonexFile) -> bool:
    grid = next(iter(ionex.maps.values()))
    return bool(grid.longitude_step_deg * grid.values.shape[1] >= 360)


def _owns(header: IonexHeader, time: np.datetime64) -> bool:
    return bool(
        header.span.start <= time < header.span.stop or midnight(header.span.middle) == midnight(time)
    )


def _bracket(lead: IonexFile, other: IonexFile, span: TimeSpan) -> ChosenMaps | None:
    owners = {time: other for time in other.maps if not min(lead.maps) <= time <= max(lead.maps)}
    owners |= dict.fromkeys(lead.maps, lead)
    times = np.array(sorted(owners))
    first = np.searchsorted(times, span.start, "right") - 1
    last = np.searchsorted(times, span.stop)
    times = times[max(first, 0) : last + 1]
    if first < 0 or times[-1] < span.stop or np.diff(times).max() / SECOND > _LONGEST_INTERVAL_S:
        return None
    for time in times:
        if not (owners[time].maps[time].values > 0).any():
            cause = f"has no positive TEC value in its map of {iso(time)[:16]} UTC"
            raise owners[time].header.file.refusal(cause, "use another centre's file for that day")
    headers = dict.fromkeys(owners[time].header for time in times)
    used = (
        UsedInput(h.file, Role.IONEX, printable(f"{h.centre} {h.quality}"), provisional=h.quality != "final")
        for h in headers
    )
    maps = TecMaps(times, tuple(owners[time].maps[time] for time in times), lead.shell_radius_m)
    return ChosenMaps(maps, tuple(used))


def _refuse_conflicts(lead: IonexFile, leads: Sequence[IonexFile]) -> None:
    for other in leads:
        if _rank(other.header) == _rank(lead.header) and other.header.span == lead.header.span:
            for time in other.maps.keys() & lead.maps.keys():
                if not np.array_equal(other.maps[time].values, lead.maps[time].values, equal_nan=True):
                    cause = f"has different TEC maps from {other.header.file} for the same centre and day"
                    raise lead.header.file.refusal(cause, "keep one of them, or name one with --ionex")
