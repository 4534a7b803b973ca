"""A product's arrays as xarray datasets. xarray is slow to import, so it is imported only when needed."""

import functools
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from setap.model.arrays import Floats
from setap.model.layers import COORDINATES, Layer
from setap.model.quantities import Unit

if TYPE_CHECKING:
    import xarray

# Reads the part of a NetCDF variable that a NumPy index picks.
Read = Callable[[str, Any], Floats]
_DIMENSIONS = ("azimuth_time", "range_time")


def burst_dataset(
    read: Read,
    *,
    factors: Mapping[Layer, float],
    unit: Unit,
    azimuth_time: np.ndarray,
    range_time_s: Floats,
    attributes: Mapping[str, Any],
) -> "xarray.Dataset":
    """Return a burst's arrays as a dataset that reads each when it is first used.

    `factors` convert each layer from its stored unit to `unit`.
    """
    import xarray

    shape = len(azimuth_time), len(range_time_s)

    def variable(name: str, factor: float, attributes: dict[str, str]) -> xarray.Variable:
        values = lazy_array(lambda index: read(name, index) * factor, shape, np.float64)
        return xarray.Variable(_DIMENSIONS, values, attributes)

    layers = {
        one.variable: variable(one.variable, factor, _attributes(one, unit))
        for one, factor in factors.items()
    }
    places = {
        one.variable: variable(one.variable, 1.0, {"units": one.unit, "long_name": one.long_name})
        for one in COORDINATES
    }
    axes = {
        "azimuth_time": azimuth_time,
        "range_time": ("range_time", range_time_s, {"units": "s", "long_name": "Two-way range time"}),
    }
    return xarray.Dataset(layers, {**axes, **places}, attributes)


def point_dataset(
    values: Mapping[Layer, Floats], unit: Unit, coordinates: Mapping[str, Any]
) -> "xarray.Dataset":
    """Return the layers' `values` at scattered points, in `unit`, as a dataset with `coordinates`.

    A list of points has the dimension `point`.
    """
    import xarray

    rank = np.ndim(next(iter(values.values())))
    dimensions = ("point",) if rank == 1 else tuple(f"point_{k}" for k in range(rank))
    layers = {
        layer.variable: (dimensions, array, _attributes(layer, unit)) for layer, array in values.items()
    }
    return xarray.Dataset(layers, {name: (dimensions, array) for name, array in coordinates.items()})


def _attributes(layer: Layer, unit: Unit) -> dict[str, str]:
    return {"units": layer.metric_unit if unit == "m" else layer.unit, "long_name": layer.long_name}


def lazy_array(read: Callable[[Any], np.ndarray], shape: tuple[int, ...], dtype: type) -> Any:
    """Return an array of `shape` and `dtype` for xarray, which calls `read` with whole numbers and slices."""
    from xarray.core import indexing

    return indexing.LazilyIndexedArray(_backend_array()(read, shape, dtype))


@functools.cache
def _backend_array() -> Any:
    from xarray.backends import BackendArray
    from xarray.core import indexing

    class LazyArray(BackendArray):
        def __init__(self, read: Callable[[Any], np.ndarray], shape: tuple[int, ...], dtype: type) -> None:
            self.shape = shape
            self.dtype = np.dtype(dtype)
            self._read = read

        def __getitem__(self, key: Any) -> Any:
            return indexing.explicit_indexing_adapter(
                key, self.shape, indexing.IndexingSupport.BASIC, self._read
            )

    return LazyArray
