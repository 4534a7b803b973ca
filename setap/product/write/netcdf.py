"""The measurement file: NetCDF-4, written through HDF5 so that worker threads can deflate the chunks."""

import contextlib
import functools
import io
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from isal import isal_zlib
from numpy.typing import NDArray

from setap._version import __version__
from setap.compiled import kernel
from setap.model.arrays import Floats
from setap.model.layers import COORDINATES, FORMAT_VERSION
from setap.model.times import iso
from setap.product.write.content import BurstSummary, ProductDescription

Attributes = Mapping[str, str | int | float]
Chunks = list[bytes]

_CHUNK_ROWS = 128
_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable.{:10d}"


def deflated(values: Floats) -> Chunks:
    """Return the chunks of `values` as HDF5's shuffle and deflate filters store them."""
    bits = np.ascontiguousarray(values, np.float64).view(np.uint64).ravel()
    size = min(len(values), _CHUNK_ROWS) * values.shape[1]
    chunks = []
    for start in range(0, len(bits), size):
        # The zeros pad the last chunk.
        planes = np.zeros((8, size), np.uint8)
        _shuffle(bits[start : start + size], planes)
        chunks.append(isal_zlib.compress(planes.data, 1))
    return chunks


@kernel
def _shuffle(bits: NDArray[np.uint64], planes: NDArray[np.uint8]) -> None:
    """Gather the lowest byte of every value in the first plane, the next byte in the second, and so on."""
    for byte in range(8):
        plane, shift = planes[byte], np.uint64(8 * byte)
        for k in range(bits.size):
            plane[k] = np.uint8(bits[k] >> shift)


class MeasurementFile:
    """A NetCDF file that is being written.

    Bursts must be added in time order, since readers rely on the creation order of the groups.
    """

    def __init__(self, root: Any, disk: "_DeferredErrorFile", product: ProductDescription) -> None:
        self._disk = disk
        self._product = product
        self._dimensions = 0
        span, range_time_s = product.extent.span, product.extent.range_time_s
        attributes: Attributes = {
            "_NCProperties": f"version=2,setap={__version__},hdf5={h5py.version.hdf5_version}",
            "azimuthTimeMin": iso(span.start),
            "azimuthTimeMax": iso(span.stop),
            "rangeTimeMin": float(range_time_s[0]),
            "rangeTimeMax": float(range_time_s[-1]),
            "Conventions": "CF-1.8",
            "title": "Sentinel-1 Extended Timing Annotation Dataset (ETAD)",
            # With no time of day in it, the same inputs give the same file.
            "history": f"Computed by setap {__version__}; the annotation lists its inputs and settings",
            "source": f"setap {__version__}, an independent processor; ETAD format {FORMAT_VERSION}",
        }
        _set(root.id, attributes)
        self._swaths = {name: root.create_group(name, track_order=True) for name in product.swath_names}
        for name, group in self._swaths.items():
            _set(group.id, {"swathID": name, "sIndex": product.swath_index(name)})

    def add(self, burst: BurstSummary, chunks: Mapping[str, Chunks]) -> None:
        """Write the group of `burst`, from the `deflated` `chunks` of each variable."""
        grid, extent = burst.grid, self._product.extent
        group = self._swaths[grid.swath.name].create_group(f"Burst{grid.burst_index:04}", track_order=True).id
        _set(group, self._burst_attributes(burst))
        rows = self._dimension(group, "azimuthExtent", len(grid.rows))
        columns = self._dimension(group, "rangeExtent", len(grid.columns))

        lattice = grid.lattice
        azimuth_s = (np.array(grid.rows) - extent.rows.start) * lattice.azimuth_step_s
        range_s = (np.array(grid.columns) - extent.columns.start) * lattice.range_step_s
        for name, dimension, values, long_name in (
            ("azimuth", rows, azimuth_s, "Azimuth time after azimuthTimeMin"),
            ("range", columns, range_s, "Two-way range time after rangeTimeMin"),
        ):
            vector = _variable(group, name, [dimension], {"units": "s", "long_name": long_name})
            vector.write(h5py.h5s.ALL, h5py.h5s.ALL, values)
        for name, attributes in self._array_attributes():
            array = _variable(group, name, [rows, columns], attributes)
            for k, chunk in enumerate(chunks[name]):
                array.write_direct_chunk((k * _CHUNK_ROWS, 0), chunk)
        self._disk.check()

    def _dimension(self, group: Any, name: str, size: int) -> tuple[Any, int, int]:
        scale = _dataset(group, name, (size,), h5py.h5t.IEEE_F32BE)
        h5py.h5ds.set_scale(scale, _BARE_DIMENSION.format(size).encode())
        self._dimensions += 1
        _set_one(scale, "_Netcdf4Dimid", np.array(self._dimensions - 1, np.int32))
        return scale, self._dimensions - 1, size

    def _burst_attributes(self, burst: BurstSummary) -> Attributes:
        grid, product = burst.grid, self._product
        azimuth_s, range_s = product.extent.offsets_s(grid)
        attributes: dict[str, str | int | float] = {
            "bIndex": grid.burst_index,
            "pIndex": grid.slice_index,
            "sIndex": grid.swath.number,
            "productID": f"{grid.slice.name}.SAFE",
            "swathID": grid.swath.name,
            "gridStartAzimuthTime": azimuth_s,
            "gridStartRangeTime": range_s,
            "gridSamplingAzimuth": grid.lattice.azimuth_step_s,
            "gridSamplingRange": grid.lattice.range_step_s,
            "averageZeroDopplerVelocity": burst.ground_speed_m_s,
            "instrumentTimingCalibrationRange": product.constant(grid).range_s,
            "instrumentTimingCalibrationAzimuth": product.constant(grid).azimuth_s,
            # Older versions of s1etad know only the second spelling.
            "referencePolarisation": product.take.polarisations[0],
            "referencePolarization": product.take.polarisations[0],
            "chirpRate": grid.swath.chirp_rate_hz_s,
        }
        if grid.slice.aux_ins:
            attributes["auxInsName"] = grid.slice.aux_ins
        if (bias_s := product.time_biases_s.get((grid.slice, grid.swath.name))) is not None:
            attributes["azimuthTimeBias"] = bias_s
        if burst.burst_id:
            attributes["burstId"] = burst.burst_id.relative
        if grid.burst.index_in_slc is not None:
            attributes["burstIndexInSlc"] = grid.burst.index_in_slc
        for channel, offset in product.channel_offsets(grid).items():
            attributes |= {
                f"rangeOffset{channel}": offset.range_s,
                f"azimuthOffset{channel}": offset.azimuth_s,
            }
        return attributes

    def _array_attributes(self) -> Iterator[tuple[str, Attributes]]:
        for coordinate in COORDINATES:
            yield coordinate.variable, {"units": coordinate.unit, "long_name": coordinate.long_name}
        for layer in self._product.layers:
            performed = int(self._product.is_computed(layer))
            yield (
                layer.variable,
                {"units": layer.unit, "long_name": layer.long_name, "correctionPerformed": performed},
            )


@contextlib.contextmanager
def measurement_file(path: Path, product: ProductDescription) -> Iterator[MeasurementFile]:
    """Create the NetCDF file, which is complete when the block ends. Write failures raise `OSError`."""
    with _DeferredErrorFile(path, "x+") as disk:
        with h5py.File(disk, "w", libver=("v108", "v108"), track_order=True) as root:
            yield MeasurementFile(root, disk, product)
        disk.check()


class _DeferredErrorFile(io.FileIO):
    """Hides write errors from HDF5, which after an error can neither close the file nor exit cleanly."""

    error: OSError | None = None

    def write(self, data: Any) -> int:
        view = memoryview(data).cast("B")
        try:
            written = 0
            while written < len(view):
                written += super().write(view[written:])
        except OSError as error:
            self.error = self.error or error
        return len(view)

    def truncate(self, size: int | None = None) -> int:
        try:
            super().truncate(size)
        except OSError as error:
            self.error = self.error or error
        return size or 0

    def check(self) -> None:
        if self.error:
            raise self.error


# h5py's high-level classes take longer than the arithmetic does, hence its low-level ones below.


def _variable(group: Any, name: str, dimensions: list[tuple[Any, int, int]], attributes: Attributes) -> Any:
    scales, numbers, shape = zip(*dimensions, strict=True)
    dataset = _dataset(group, name, shape, h5py.h5t.IEEE_F64LE)
    _set_one(dataset, "_Netcdf4Coordinates", np.array(numbers, np.int32))
    for axis, scale in enumerate(scales):
        h5py.h5ds.attach_scale(dataset, scale, axis)
    _set(dataset, attributes)
    return dataset


def _dataset(group: Any, name: str, shape: tuple[int, ...], data_type: Any) -> Any:
    space, properties = _storage(shape)
    return h5py.h5d.create(group, name.encode(), data_type, space, dcpl=properties)


@functools.lru_cache(maxsize=16)
def _storage(shape: tuple[int, ...]) -> tuple[Any, Any]:
    """Return the data space and the creation properties, which all arrays of a burst share."""
    properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    properties.set_attr_creation_order(h5py.h5p.CRT_ORDER_TRACKED)
    properties.set_obj_track_times(False)
    if len(shape) == 2:
        properties.set_chunk((min(shape[0], _CHUNK_ROWS), shape[1]))
        properties.set_shuffle()
        properties.set_deflate(1)
    return h5py.h5s.create_simple(shape), properties


def _set(owner: Any, attributes: Attributes) -> None:
    for name, value in attributes.items():
        if isinstance(value, str):
            _set_one(owner, name, np.array(value.encode()))
        else:
            _set_one(owner, name, np.array([value], np.int32 if isinstance(value, int) else np.float64))


def _set_one(owner: Any, name: str, value: np.ndarray) -> None:
    data_type, space = _layout(value.dtype, value.shape)
    h5py.h5a.create(owner, name.encode(), data_type, space).write(value, data_type)


@functools.cache
def _layout(data_type: np.dtype, shape: tuple[int, ...]) -> tuple[Any, Any]:
    return h5py.h5t.py_create(data_type), h5py.h5s.create_simple(shape)
