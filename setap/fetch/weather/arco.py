"""ERA5 from ARCO-ERA5, which needs no account. Its chunks are global, so only parts of them are read."""

import contextlib
import json
import logging
import math
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from setap.errors import MissingInputError, NotYetAvailableError, SetapError
from setap.fetch.http import Http, OutageError, StatusError
from setap.fetch.services import Services, Unpublished
from setap.fetch.weather.blosc import Block, Chunk, Reading, start_reading
from setap.fetch.weather.order import Order
from setap.inputs.weather.grid import RowGrid
from setap.io.locks import NETCDF_LIBRARY
from setap.io.paths import plain_path
from setap.model.arrays import Floats, Floats32, Ints

log = logging.getLogger(__name__)

MODEL_LEVELS = "ar/model-level-1h-0p25deg.zarr-v1"
# This store also has the surface fields.
PRESSURE_LEVELS = "ar/full_37-1h-0p25deg-chunk-1.zarr-v3"

_AIR = ("temperature", "specific_humidity")
_SURFACE = ("surface_pressure", "geopotential_at_surface")
_THREADS = 16
# A whole chunk is up to 154 MB, and each thread holds one.
_THREADS_FOR_WHOLE_CHUNKS = 2
_USE_THE_CDS = "use the Climate Data Store with --era5 model-levels, which needs a key"


@dataclass(frozen=True)
class Array:
    """An array of Zarr version 2 at `url`, in C order."""

    url: str
    shape: tuple[int, ...]
    chunk_shape: tuple[int, ...]
    dtype: np.dtype[Any]
    compressor: dict[str, Any] | None
    separator: str

    def chunk(self, *position: int) -> Chunk:
        """Return the chunk at `position` along the leading axes, and at 0 along the others."""
        numbers = [*position, *[0] * (len(self.shape) - len(position))]
        return Chunk(
            url=f"{self.url}/{self.separator.join(map(str, numbers))}",
            dtype=self.dtype,
            size=math.prod(self.chunk_shape),
            compressor=self.compressor,
        )


@dataclass(frozen=True)
class Store:
    """A Zarr store, which has data up to `last_day` and final ERA5 up to `final_day`."""

    http: Http
    url: str
    final_day: np.datetime64
    last_day: np.datetime64

    def array(self, name: str) -> Array:
        """Return the metadata of an array. Raises ValueError for an unsupported layout."""
        about = self.http.parsed(f"{self.url}/{name}/.zarray", json.loads)
        dtype = np.dtype(about["dtype"])
        if about["order"] != "C" or about["filters"] or dtype.kind not in "iuf":
            raise ValueError(f"{name} is not plain numbers in C order")
        return Array(
            url=f"{self.url}/{name}",
            shape=tuple(about["shape"]),
            chunk_shape=tuple(about["chunks"]),
            dtype=dtype,
            compressor=about["compressor"],
            separator=about.get("dimension_separator") or ".",
        )

    def axis(self, name: str) -> Floats:
        """Return all values of a coordinate."""
        array = self.array(name)
        return self._entries(array, range(array.shape[0]))

    def time_indices(self, times: Sequence[np.datetime64]) -> list[int]:
        """Return the indices of UTC times on the time axis, reading only a few of its million entries.

        Raises ValueError if a time is not on the axis.
        """
        array = self.array("time")
        units = self.http.parsed(f"{array.url}/.zattrs", json.loads)["units"]
        dates = [time.astype("datetime64[s]").item() for time in times]
        with NETCDF_LIBRARY:
            numbers = np.asarray(netCDF4.date2num(dates, units))
        first, second = self._entries(array, [0, 1]).tolist()
        indices = [round((number - first) / (second - first)) for number in numbers.tolist()]
        is_inside = min(indices) >= 0 and max(indices) < array.shape[0]
        if not is_inside or (self._entries(array, indices) != numbers).any():
            raise ValueError("the requested hours are not on the time axis")
        return indices

    def _entries(self, array: Array, indices: Sequence[int]) -> Floats:
        numbers, within = np.divmod(np.array(indices), array.chunk_shape[0])
        values = np.empty(len(indices))
        for number in np.unique(numbers).tolist():
            reading = start_reading(self.http, array.chunk(number), within[numbers == number])
            for block in reading.blocks:
                reading.fetch(self.http, block)
            values[numbers == number] = reading.values
        return values


def open_store(http: Http, root_url: str, path: str) -> Store:
    """Read the dates of a store with a single request."""
    url = f"{root_url}/{path}"
    attributes = http.parsed(f"{url}/.zattrs", json.loads)
    with expecting_store(url):
        stop = attributes["valid_time_stop"]
        final_day = np.datetime64(stop[:10], "D")
        last_day = max(final_day, np.datetime64(attributes.get("valid_time_stop_era5t", stop)[:10], "D"))
    # Model levels contain only final data, but since 2026 their end is recorded as the end of ERA5T.
    return Store(http, url, final_day=last_day if path == MODEL_LEVELS else final_day, last_day=last_day)


@contextlib.contextmanager
def expecting_store(url: str) -> Iterator[None]:
    """Convert the errors that a malformed store causes within the block to an `OutageError`."""
    try:
        yield
    except (ValueError, LookupError, TypeError, ZeroDivisionError) as error:
        cause = str(error) if type(error) is ValueError else type(error).__name__
        raise OutageError(url, f"is not the expected Zarr store ({cause})") from None


class _StoreEndsEarlier(Unpublished):
    """The stores end before the requested day. Even if the data are overdue, no setting is at fault."""

    def __init__(self, absent: Unpublished, end: str, other_way: str) -> None:
        super().__init__(absent.what, absent.expected, f"ARCO-ERA5, whose {end}")
        self.other_way = other_way

    def error(self, remedy: str = "") -> SetapError:
        error = super().error(f", or {self.other_way}{remedy}")
        if not isinstance(error, MissingInputError):
            return error
        return MissingInputError(
            f"{self.what} was due by {self.expected}, but was not found (tried {self.tried})",
            f"{self.other_way}{remedy}",
        )


@dataclass(frozen=True)
class _Crop:
    """The place of an order in a store. `points` are flat indices, shaped (latitude, longitude)."""

    store: Store
    time_indices: list[int]
    points: Ints
    latitude_deg: Floats
    longitude_deg: Floats


@dataclass(frozen=True)
class _Part:
    """The values at `indices` of one chunk of the array `name`."""

    name: str
    chunk: Chunk
    indices: Ints


def retrieve(services: Services, order: Order, model_levels: bool, final: bool, target: Path) -> None:
    """Download an order to a NetCDF file. Dates and surface fields are checked before the large arrays.

    `model_levels` selects the 137 model levels instead of the 37 pressure levels. Unless `final` is set, a
    day that the model levels do not reach yet is downloaded on pressure levels, with a warning.

    Raises `Unpublished` if the stores end before the day, and `NotYetAvailableError` if the service fails or
    has a gap on that day.
    """
    root_url = services.settings.urls.arco
    # This store is always needed, for either its levels or its surface fields.
    pressure = open_store(services.http, root_url, PRESSURE_LEVELS)
    if order.day > (end := pressure.final_day if final else pressure.last_day):
        issue = "final data" if final else "data"
        raise _StoreEndsEarlier(
            order.unpublished(final, from_cds=False), f"{issue} end on {end}", _USE_THE_CDS
        )
    model = _model_store(services, order, final) if model_levels else None

    with expecting_store(root_url):
        crop = _crop(pressure, order)
        if model:
            fields = _read(crop, _SURFACE, order)
            model_crop = _crop(model, order)
            if not np.array_equal(model_crop.points, crop.points):
                raise ValueError("its two stores have different grids")
            levels = {"hybrid": model.axis("hybrid")}
            fields |= _read(model_crop, _AIR, order)
        else:
            levels = {"level": pressure.axis("level")}
            fields = _read(crop, (*_AIR, "geopotential"), order)
        axes = {"time": np.array(order.hours, float), **levels}
        axes |= {"latitude": crop.latitude_deg, "longitude": crop.longitude_deg}
        _write(target, order, axes, fields, preliminary=bool(order.day > pressure.final_day))


def _model_store(services: Services, order: Order, final: bool) -> Store | None:
    """Return the store of model levels, or None if pressure levels must replace it."""
    store = open_store(services.http, services.settings.urls.arco, MODEL_LEVELS)
    if order.day <= store.last_day:
        return store
    end = f"model levels end on {store.last_day}"
    if final:
        other_way = f"{_USE_THE_CDS}, or use --era5 arco-pressure-levels"
        raise _StoreEndsEarlier(order.unpublished(final, from_cds=False), end, other_way)
    log.warning("ARCO-ERA5's %s, so the 37 pressure levels are used for %s", end, order.day)
    return None


def _crop(store: Store, order: Order) -> _Crop:
    chosen = RowGrid.regular(store.axis("latitude"), store.axis("longitude")).select(order.box)
    points = chosen.points.reshape(len(chosen.row_latitude_deg), -1)
    return _Crop(
        store=store,
        time_indices=store.time_indices(order.times),
        points=points,
        latitude_deg=chosen.row_latitude_deg,
        longitude_deg=chosen.row_west_deg[0] + np.arange(points.shape[1]) * chosen.row_step_deg[0],
    )


def _read(crop: _Crop, names: Sequence[str], order: Order) -> dict[str, Floats32]:
    """Return each array shaped (time, level, latitude, longitude). A surface field has one level."""
    parts = [part for name in names for part in _parts(crop, name)]
    values = _download(crop.store.http, parts, order)
    shape = (len(crop.time_indices), -1, *crop.points.shape)
    by_name: dict[str, list[Floats32]] = {name: [] for name in names}
    for part, own in zip(parts, values, strict=True):
        by_name[part.name].append(own)
    return {name: np.concatenate(pieces).reshape(shape) for name, pieces in by_name.items()}


def _parts(crop: _Crop, name: str) -> list[_Part]:
    """List the parts of an array, ordered by time and then by level."""
    array = crop.store.array(name)
    field_shape = array.shape[-2:]
    if array.chunk_shape[0] != 1 or array.chunk_shape[-2:] != field_shape:
        raise ValueError(f"a chunk of {name} is not one hour of the whole globe")
    if len(array.shape) == 3:
        return [_Part(name, array.chunk(time), crop.points.ravel()) for time in crop.time_indices]
    level_count = array.shape[1]
    in_a_chunk = array.chunk_shape[1]
    parts = []
    for time in crop.time_indices:
        for number, first in enumerate(range(0, level_count, in_a_chunk)):
            starts = np.arange(min(in_a_chunk, level_count - first)) * np.prod(field_shape)
            parts.append(_Part(name, array.chunk(time, number), np.add.outer(starts, crop.points).ravel()))
    return parts


def _download(http: Http, parts: Sequence[_Part], order: Order) -> list[Floats32]:
    """Return the values of each part. All headers are read first, so a missing chunk wastes no traffic."""

    def start(part: _Part) -> Reading:
        try:
            reading = start_reading(http, part.chunk, part.indices)
        except StatusError as error:
            raise _gap_error(part, order) if error.status == 404 else error from None
        if not reading.blocks and np.isnan(reading.values).any():
            raise _gap_error(part, order)
        return reading

    def fetch(task: tuple[_Part, Reading, Block]) -> None:
        part, reading, block = task
        reading.fetch(http, block)
        if np.isnan(reading.values[block.places]).any():
            raise _gap_error(part, order)

    first = start(parts[0])
    with ThreadPoolExecutor(_THREADS if first.ranged else _THREADS_FOR_WHOLE_CHUNKS) as pool:
        readings = [first, *pool.map(start, parts[1:])]
        tasks = [
            (part, reading, block)
            for part, reading in zip(parts, readings, strict=True)
            for block in reading.blocks
        ]
        with http.meter.showing(f"ERA5 for {order.day}", sum(len(block.stored) for *_, block in tasks)):
            list(pool.map(fetch, tasks))
    return [reading.values.astype(np.float32) for reading in readings]


def _gap_error(part: _Part, order: Order) -> NotYetAvailableError:
    return NotYetAvailableError(
        f"ARCO-ERA5 has no {part.name} for {order.day}, although that day is within its date range",
        f"try again later, or {_USE_THE_CDS}",
        subject="weather",
    )


def _write(
    target: Path, order: Order, axes: dict[str, Floats], fields: dict[str, Floats32], preliminary: bool
) -> None:
    with NETCDF_LIBRARY, plain_path(target) as path, netCDF4.Dataset(path, "w") as dataset:
        dataset.source = "ARCO-ERA5"
        for name, coordinate in axes.items():
            dataset.createDimension(name, len(coordinate))
            dataset.createVariable(name, "f8", (name,))[:] = coordinate
        dataset["time"].units = f"hours since {order.day}"
        if "level" in axes:
            dataset["level"].units = "hPa"
        dataset.createVariable("expver", "i4")[...] = 5 if preliminary else 1
        for name, values in fields.items():
            dimensions = ("time", "latitude", "longitude") if name in _SURFACE else tuple(axes)
            variable = dataset.createVariable(name, "f4", dimensions, compression="zlib")
            variable[:] = values.reshape(variable.shape)
