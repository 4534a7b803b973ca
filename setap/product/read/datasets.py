"""A product's arrays as xarray datasets. xarray is slow to import, so that waits until one is asked for."""

import functools
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from setap.model.arrays import Floats
from setap.model.layers import COORDINATES, Layer

if TYPE_CHECKING:
    import xarray

    from setap.product.read.burst import ProductBurst, Unit

_DIMENSIONS = ("azimuth_time", "range_time")


def burst_dataset(burst: "ProductBurst", unit: "Unit") -> "xarray.Dataset":
    import xarray

    def variable(name: str, factor: float, attributes: dict[str, str]) -> xarray.Variable:
        return xarray.Variable(_DIMENSIONS, _lazy(burst, name, factor), attributes)

    layers = {
        one.variable: variable(one.variable, burst.factor(one, unit), _attributes(one, unit))
        for one in burst.layers
    }
    places = {
        one.variable: variable(one.variable, 1.0, {"units": one.unit, "long_name": one.long_name})
        for one in COORDINATES
    }
    axes = {
        "azimuth_time": burst.product.epoch + (burst.azimuth_time_s * 1e9).round().astype("timedelta64[ns]"),
        "range_time": ("range_time", burst.range_time_s, {"units": "s", "long_name": "Two-way range time"}),
    }
    attributes = {
        "burst": burst.index,
        "swath": burst.swath,
        "slc": burst.slc_name,
        "ground_speed_m_s": burst.ground_speed_m_s,
    }
    return xarray.Dataset(layers, {**axes, **places}, attributes)


def point_dataset(
    values: Mapping[Layer, Floats], unit: "Unit", coordinates: Mapping[str, Any]
) -> "xarray.Dataset":
    """Values at scattered points. A list of points has the dimension `point`."""
    import xarray

    rank = np.ndim(next(iter(values.values())))
    dimensions = ("point",) if rank == 1 else tuple(f"point_{k}" for k in range(rank))
    layers = {
        layer.variable: (dimensions, array, _attributes(layer, unit)) for layer, array in values.items()
    }
    return xarray.Dataset(layers, {name: (dimensions, array) for name, array in coordinates.items()})


def _attributes(layer: Layer, unit: "Unit") -> dict[str, str]:
    return {"units": layer.metric_unit if unit == "m" else layer.unit, "long_name": layer.long_name}


def _lazy(burst: "ProductBurst", variable: str, factor: float) -> Any:
    from xarray.core import indexing

    return indexing.LazilyIndexedArray(_backend_array()(burst, variable, factor))


@functools.cache
def _backend_array() -> Any:
    from xarray.backends import BackendArray
    from xarray.core import indexing

    class BurstArray(BackendArray):
        def __init__(self, burst: "ProductBurst", variable: str, factor: float) -> None:
            self.shape, self.dtype = burst.shape, np.dtype(np.float64)
            self._read = lambda index: burst.array(variable, index) * factor

        def __getitem__(self, key: Any) -> Any:
            return indexing.explicit_indexing_adapter(
                key, self.shape, indexing.IndexingSupport.BASIC, self._read
            )

    return BurstArray
