"""The two Zarr stores of ARCO-ERA5: their dates, their axes, and where each chunk is."""

import contextlib
import json
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import netCDF4
import numpy as np

from setap.fetch.http import Http, OutageError
from setap.fetch.weather.chunks import Chunk, start_reading
from setap.files.locks import NETCDF_LIBRARY
from setap.model.arrays import Floats

MODEL_LEVELS = "ar/model-level-1h-0p25deg.zarr-v1"
# This store also has the surface fields.
PRESSURE_LEVELS = "ar/full_37-1h-0p25deg-chunk-1.zarr-v3"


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
            raise ValueError("the time axis lacks these hours")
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
    # Model levels only ever hold final data, but since 2026 their end is recorded as the end of ERA5T.
    return Store(http, url, final_day=last_day if path == MODEL_LEVELS else final_day, last_day=last_day)


@contextlib.contextmanager
def expecting_store(url: str) -> Iterator[None]:
    """Convert the errors that a malformed store causes within the block to an `OutageError`."""
    try:
        yield
    except (ValueError, LookupError, TypeError, ZeroDivisionError) as error:
        cause = str(error) if type(error) is ValueError else type(error).__name__
        raise OutageError(url, f"does not hold the expected Zarr store ({cause})") from None
