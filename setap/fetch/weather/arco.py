"""ERA5 on model levels from ARCO-ERA5, which needs no account. Its chunks are global, so each is cropped."""

import sys
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import zarr
from tqdm import tqdm
from zarr.core.buffer import default_buffer_prototype

from setap.fetch.http import Http, OutageError, StatusError
from setap.fetch.source import Services
from setap.fetch.weather.order import Order
from setap.files.locks import NETCDF_LIBRARY
from setap.files.names import plain_path
from setap.inputs.weather.grid import RowGrid
from setap.model.arrays import Floats32, Ints

_STORES = {
    "ar/model-level-1h-0p25deg.zarr-v1": ("temperature", "specific_humidity"),
    "ar/full_37-1h-0p25deg-chunk-1.zarr-v3": ("surface_pressure", "geopotential_at_surface"),
}


class _Objects(dict[str, Any]):
    """A store's objects as zarr's in-memory store takes them, each fetched on demand with our retries."""

    def __init__(self, http: Http, url: str) -> None:
        self._http = http
        self._url = url

    def __missing__(self, key: str) -> Any:
        try:
            return default_buffer_prototype().buffer.from_bytes(self._http.content(f"{self._url}/{key}"))
        except StatusError as error:
            # zarr reads an absent chunk as NaN, which is refused when the file is parsed.
            raise KeyError(key) if error.status == 404 else error from None


def retrieve(services: Services, order: Order, final: bool, target: Path) -> None:
    """Download `order` through `services` to the NetCDF file `target`.

    `final` asks for final ERA5, as against ERA5T.

    Raises
    ------
    Unpublished
        If that issue is not out.
    OutageError
        If the service fails.
    """
    fields: dict[str, Floats32] = {}
    preliminary = False
    for path, names in _STORES.items():
        url = f"{services.settings.urls.arco}/{path}"
        try:
            store = zarr.storage.MemoryStore(_Objects(services.http, url), read_only=True)
            group: Any = zarr.open_group(store, mode="r", zarr_format=2, use_consolidated=False)
            final_stop = np.datetime64(group.attrs["valid_time_stop"][:10])
            stop = final_stop
            if not final:
                stop = np.datetime64(group.attrs.get("valid_time_stop_era5t", str(final_stop))[:10])
            if order.day > stop:
                raise order.unpublished(final)
            preliminary |= bool(order.day > final_stop)
            latitude_deg, longitude_deg = (
                group[axis][:].astype(np.float64) for axis in ("latitude", "longitude")
            )
            chosen = RowGrid.regular(latitude_deg, longitude_deg).select(order.box)
            indices = _time_indices(group["time"], order)
            points = chosen.points.reshape(len(chosen.row_latitude_deg), -1)
            fields |= {name: _cropped(group[name], indices, points) for name in names}
        except (ValueError, KeyError, FileNotFoundError, RuntimeError) as error:
            raise OutageError(
                url, f"does not hold the expected Zarr store ({type(error).__name__})"
            ) from None
    longitude_deg = chosen.row_west_deg[0] + np.arange(points.shape[1]) * chosen.row_step_deg[0]
    _write(
        target, order, {"latitude": chosen.row_latitude_deg, "longitude": longitude_deg}, fields, preliminary
    )


def _time_indices(times: Any, order: Order) -> list[int]:
    """The axis is hourly and has over a million entries, so only those that matter are read."""
    dates = [time.astype("datetime64[s]").item() for time in order.times]
    with NETCDF_LIBRARY:
        numbers = np.asarray(netCDF4.date2num(dates, times.attrs["units"]))
    first, second = times[:2]
    indices = [round((number - first) / (second - first)) for number in numbers]
    if not all(
        0 <= k < times.shape[0] and times[k] == number for k, number in zip(indices, numbers, strict=True)
    ):
        raise ValueError("the time axis is not hourly")
    return indices


def _cropped(array: Any, time_indices: list[int], points: Ints) -> Floats32:
    """Shaped (time, [level,] latitude, longitude). One global chunk is held at a time."""
    levels = (
        [(slice(k, k + array.chunks[1]),) for k in range(0, array.shape[1], array.chunks[1])]
        if array.ndim == 4
        else [()]
    )
    chunks = [(t, *level) for t in time_indices for level in levels]
    blocks = []
    for index in tqdm(chunks, array.basename, unit="chunk", leave=False, disable=not sys.stderr.isatty()):
        blocks.append(array[index].reshape(-1, array.shape[-2] * array.shape[-1])[:, points])
    values = np.concatenate(blocks).astype(np.float32)
    return values.reshape(len(time_indices), *array.shape[1:-2], *points.shape)


def _write(
    target: Path, order: Order, axes: dict[str, Any], fields: dict[str, Floats32], preliminary: bool
) -> None:
    axes = {"time": np.array(order.hours), "hybrid": np.arange(1, fields["temperature"].shape[1] + 1), **axes}
    with NETCDF_LIBRARY, plain_path(target) as path, netCDF4.Dataset(path, "w") as dataset:
        for name, values in axes.items():
            dataset.createDimension(name, len(values))
            dataset.createVariable(name, "f8", (name,))[:] = values
        dataset["time"].units = f"hours since {order.day}"
        dataset.createVariable("expver", "i4")[...] = 5 if preliminary else 1
        for name, values in fields.items():
            dimensions = tuple(axis for axis in axes if axis != "hybrid" or values.ndim == 4)
            dataset.createVariable(name, "f4", dimensions, compression="zlib")[:] = values
