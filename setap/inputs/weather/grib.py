"""Reading GRIB 1 and 2 with ecCodes, one message at a time."""

import contextlib
import dataclasses
import functools
import os
from collections.abc import Iterator, Sequence
from typing import IO, Any

import eccodes
import numpy as np

from setap.inputs import limits
from setap.inputs.coverage import span_ns
from setap.inputs.weather import grib_messages
from setap.inputs.weather.fields import (
    HIGHEST_SURFACE_M2_S2,
    TIME_MEAN_FLAW,
    Contents,
    Field,
    LevelType,
    Name,
    WeatherModel,
    listed,
)
from setap.inputs.weather.grib_messages import adjoining_messages, identity
from setap.inputs.weather.grid import RowGrid
from setap.io.index import is_settled, stamp
from setap.io.input_file import Coverage, InputFile
from setap.io.limits import MIB
from setap.model.arrays import Floats, Ints
from setap.model.times import TimeSpan, iso, utc

_LEVEL_TYPES: dict[str, tuple[LevelType, float]] = {
    "hybrid": ("model", 1),
    "isobaricInhPa": ("pressure", 100),
    "isobaricInPa": ("pressure", 1),
    "surface": ("surface", 0),
}
_MISSING = 1e36
_ECMWF_CLASSES = {"ea": "ERA5", "ei": "ERA-Interim", "od": "IFS", "ai": "AIFS"}
_CENTRES = {"ecmf": "ECMWF", "kwbc": "NCEP", "edzw": "DWD", "egrr": "Met Office", "rjtd": "JMA"}
_MONTHLY_STREAMS = ("moda", "mnth", "edmo", "edmm")
_LISTED_MESSAGES = 600

Handle = Any


def scan(file: InputFile, wanted: TimeSpan) -> list[Field]:
    """Describe the fields in `file` that the troposphere can use.

    An archived file is scanned only if `wanted` overlaps the times between its first and last message.
    """
    with file.open() as stream:
        places = _message_places(file, stream)
        if file.archived and not _span(file, stream, places).overlaps(wanted):
            return []
        known: dict[bytes, tuple[Field | None, int]] = {}
        fields = []
        for place in places:
            name, header, stored_level = identity(stream, *place)
            if name is None:
                continue
            if header not in known:
                with _message(file, _read(stream, *place)) as handle:
                    known[header] = _describe(file, handle, name, place), stored_level
            first, first_level = known[header]
            if first:
                level = first.level * stored_level / first_level if first_level else first.level
                fields.append(dataclasses.replace(first, level=level, place=place))
        if any(_is_z_on_model_level(field, 2) for field in fields):
            return [field for field in fields if not _is_top_level_z(stream, field)]
    return fields


def coverage(file: InputFile) -> Coverage:
    """Return the time span of `file`. For an archived file, only the first and last message are read."""
    with file.open() as stream:
        ends = _span(file, stream, _message_places(file, stream))
    if file.archived:
        return Coverage(span_ns=span_ns(ends))
    times = [ends.start, ends.stop, *{field.time for field in scan(file, ends)}]
    # Its orography may be needed for another day.
    return Coverage(span_ns=span_ns(TimeSpan(min(times), max(times))), has_timeless_part=True)


def _span(file: InputFile, stream: IO[bytes], places: Sequence[tuple[int, int]]) -> TimeSpan:
    ends = []
    for place in places[0], places[-1]:
        with _message(file, _read(stream, *place)) as handle:
            ends.append(_valid_time(handle))
    return TimeSpan(min(ends), max(ends))


def contents(file: InputFile) -> Contents:
    """List the parameters and kinds of level that `file` starts with, and name a centre other than ECMWF."""
    items = []
    with file.open() as stream:
        places = _message_places(file, stream)
        for place in places[:_LISTED_MESSAGES]:
            with _message(file, _read(stream, *place)) as handle:
                items.append(" on ".join(eccodes.codes_get(handle, k) for k in ("shortName", "typeOfLevel")))
        with _message(file, _read(stream, *places[0])) as handle:
            centre = _centre(handle)
            time = _valid_time(handle)
    listing = f"{listed(list(dict.fromkeys(items)))} from {iso(time)[:16]}"
    return Contents(listing, "" if centre == "ECMWF" else f"{centre} GRIB")


def _is_z_on_model_level(field: Field, level: int) -> bool:
    return field.name == "z" and field.level_type == "model" and field.level == level


def _is_top_level_z(stream: IO[bytes], field: Field) -> bool:
    """The surface geopotential is also archived as level 1, so only the values distinguish the two."""
    if not _is_z_on_model_level(field, 1) or field.flaw:
        return False
    with _message(field.file, _read(stream, *map(int, field.place))) as handle:
        return bool(eccodes.codes_get(handle, "minimum") > HIGHEST_SURFACE_M2_S2)


def read(file: InputFile, fields: Sequence[Field], points: Sequence[Ints]) -> Iterator[tuple[Field, Floats]]:
    """Yield each field with its values at its `points`, with NaN for missing values."""
    with file.open() as stream:
        status = file.path.stat()
        version = (file, stamp(status)) if is_settled(status) else None
        for field, chosen in sorted(zip(fields, points, strict=True), key=lambda pair: pair[0].place):
            offset, size = map(int, field.place)
            values = grib_messages.values_at(stream, offset, size, chosen, version)
            yield field, _decoded(file, _read(stream, offset, size), chosen) if values is None else values


def _decoded(file: InputFile, content: bytes, points: Ints) -> Floats:
    with _message(file, content) as handle:
        if eccodes.codes_get(handle, "bitmapPresent"):
            eccodes.codes_set(handle, "missingValue", _MISSING)
        values = eccodes.codes_get_values(handle)[points]
    return np.where(values == _MISSING, np.nan, values)


def _message_places(file: InputFile, stream: IO[bytes]) -> list[tuple[int, int]]:
    """Return each message's offset and size. Truncation is checked here, since ecCodes does not report it."""
    places = adjoining_messages(stream)
    if not places:
        with file.on_disk() as path, _refusing(file):
            found = eccodes.codes_extract_offsets_sizes(str(path), eccodes.CODES_PRODUCT_GRIB)
            places = [(int(offset), int(size)) for offset, size in found]
    if not places or _read(stream, sum(places[-1]), 4096).strip(b"\x00\r\n "):
        raise file.refusal("is truncated: it ends inside a GRIB message")
    if max(size for _, size in places) > limits.GRIB_MESSAGE_BYTES:
        raise file.refusal(f"has a message over the limit of {limits.GRIB_MESSAGE_BYTES // MIB} MiB")
    return places


def _read(stream: IO[bytes], offset: int, size: int) -> bytes:
    stream.seek(offset)
    return stream.read(size)


@contextlib.contextmanager
def _refusing(file: InputFile) -> Iterator[None]:
    _silence_library()
    try:
        yield
    except (eccodes.CodesInternalError, ValueError, IndexError) as error:
        raise file.refusal(f"is truncated or damaged GRIB ({error})") from error


@functools.cache
def _silence_library() -> IO[str]:
    """ecCodes prints the errors that it also raises. The cache keeps the returned sink open."""
    sink = os.fdopen(os.open(os.devnull, os.O_WRONLY), "w", closefd=False)
    eccodes.codes_context_set_logging(sink)
    return sink


@contextlib.contextmanager
def _message(file: InputFile, content: bytes) -> Iterator[Handle]:
    with _refusing(file):
        handle = eccodes.codes_new_from_message(content)
        try:
            yield handle
        finally:
            eccodes.codes_release(handle)


def _valid_time(handle: Handle) -> np.datetime64:
    return _time(handle, "validityDate", "validityTime")


def _time(handle: Handle, day_key: str, clock_key: str) -> np.datetime64:
    day = f"{eccodes.codes_get(handle, day_key):08}"
    clock = f"{eccodes.codes_get(handle, clock_key):04}"
    return utc(f"{day[:4]}-{day[4:6]}-{day[6:]}T{clock[:2]}:{clock[2:]}")


def _optional(handle: Handle, key: str) -> Any:
    return eccodes.codes_get(handle, key) if eccodes.codes_is_defined(handle, key) else None


def _centre(handle: Handle) -> str:
    code = eccodes.codes_get(handle, "centre", str)
    return _CENTRES.get(code, f"centre {code}")


def _source(handle: Handle) -> WeatherModel:
    model = _centre(handle)
    if model == "ECMWF":
        # A file that has lost its MARS keys, as through CDO, may be any of ECMWF's models.
        model = _ECMWF_CLASSES.get(_optional(handle, "marsClass"), "")
    start = _time(handle, "dataDate", "dataTime")
    return WeatherModel(model, float((_valid_time(handle) - start) / np.timedelta64(1, "h")))


def _describe(file: InputFile, handle: Handle, name: Name, place: tuple[int, int]) -> Field | None:
    level_type, unit = _LEVEL_TYPES.get(eccodes.codes_get(handle, "typeOfLevel"), (None, 0))
    if level_type is None or (level_type == "surface" and name in ("t", "q")):
        return None
    grid = None
    flaw = None
    grid_type = eccodes.codes_get(handle, "gridType")
    if grid_type == "sh":
        flaw = f"contains {name} as spectral coefficients, not on a grid"
    elif grid_type not in ("regular_ll", "regular_gg", "reduced_gg", "reduced_ll"):
        flaw = f"is on a {grid_type} grid, not on a latitude-longitude grid"
    elif _optional(handle, "number"):
        flaw = "contains ensemble members"
    elif _optional(handle, "stepType") != "instant" or _optional(handle, "marsStream") in _MONTHLY_STREAMS:
        flaw = TIME_MEAN_FLAW
    elif eccodes.codes_get(handle, "numberOfDataPoints") > limits.WEATHER_POINTS:
        flaw = f"has more than the limit of {limits.WEATHER_POINTS} points in a field"
    else:
        known = _known_grid(eccodes.codes_get(handle, "md5GridSection"))
        if not known:
            known.append(_grid(handle, grid_type))
        grid = known[0]
    coefficients: tuple[float, ...] = ()
    if level_type == "model" and name == "t" and eccodes.codes_get(handle, "NV") > 0:
        coefficients = _interned(eccodes.codes_get_array(handle, "pv").tobytes())
    return Field(
        file=file,
        name=name,
        level_type=level_type,
        level=eccodes.codes_get(handle, "level", float) * unit,
        time=_valid_time(handle),
        grid=grid,
        place=place,
        preliminary=str(_optional(handle, "expver")).lstrip("0") == "5",
        hybrid_coefficients=coefficients,
        flaw=flaw,
        source=_source(handle),
    )


@functools.lru_cache(maxsize=8)
def _interned(coefficients: bytes) -> tuple[float, ...]:
    """Every level repeats the same table, so all levels share one copy."""
    return tuple(np.frombuffer(coefficients).tolist())


@functools.lru_cache(maxsize=32)
def _known_grid(checksum: str) -> list[RowGrid]:
    """Return the cache slot of a grid, initially empty. Listing a global grid's points takes 0.1 s."""
    return []


def _grid(handle: Handle, grid_type: str) -> RowGrid:
    if _optional(handle, "alternativeRowScanning"):
        raise ValueError("its rows alternate in direction")
    latitudes, longitudes = (eccodes.codes_get_array(handle, key) for key in ("latitudes", "longitudes"))
    if grid_type.startswith("reduced"):
        return RowGrid.from_points(latitudes, longitudes)
    rows, columns = eccodes.codes_get(handle, "Nj"), eccodes.codes_get(handle, "Ni")
    if eccodes.codes_get(handle, "jPointsAreConsecutive"):
        return RowGrid.regular(latitudes[:rows], longitudes[::rows], longitude_first=True)
    return RowGrid.regular(latitudes[::columns], longitudes[:columns])
