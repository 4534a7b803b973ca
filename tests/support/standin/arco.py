"""ARCO-ERA5: two Zarr stores of global Blosc chunks, which hold the simulated air of any hour."""

import functools
import threading

import numpy as np
from numcodecs import Blosc

from setap.simulate.auxiliary import model_level_fields, pressure_level_fields
from tests.support.standin.server import Reply, as_json
from tests.support.weather_files import LEVELS_37

MODEL_STORE = "model-level-1h-0p25deg.zarr-v1"
PRESSURE_STORE = "full_37-1h-0p25deg-chunk-1.zarr-v3"
CODEC = Blosc(cname="lz4", clevel=5, shuffle=Blosc.SHUFFLE)

_FIRST_HOUR = np.datetime64("1900-01-01T00")
_HOURS = 1_323_648
_HOURS_IN_A_CHUNK = 67_706
# Each array's name in the simulation.
_ALOFT = {
    MODEL_STORE: {"temperature": "t", "specific_humidity": "q"},
    PRESSURE_STORE: {"temperature": "t", "specific_humidity": "q", "geopotential": "z"},
}
_SURFACE = {MODEL_STORE: {}, PRESSURE_STORE: {"surface_pressure": "lnsp", "geopotential_at_surface": "z"}}
_LEVELS_IN_A_CHUNK = {MODEL_STORE: 18, PRESSURE_STORE: 37}


class Arco:
    """Both stores on a grid of `step_deg`, with the dates of `attributes`.

    As in the real bucket, the model-level store's `valid_time_stop` has stalled, and its true end is in
    `valid_time_stop_era5t`. A chunk after a store's end is absent. `altered` maps an array's name to a
    function that changes its values.
    """

    def __init__(self, services):
        self._world = services.take.world
        self._lock = threading.Lock()
        self._chunk = functools.cache(self._encoded)
        self.step_deg = 5.0
        self.altered = {}
        self.attributes = {
            MODEL_STORE: {"valid_time_stop": "2018-12-31", "valid_time_stop_era5t": "2025-08-31"},
            PRESSURE_STORE: {"valid_time_stop": "2025-08-31", "valid_time_stop_era5t": "2025-12-10"},
        }
        self.routes = {"arco": self._arco}
        self.url_paths = {"arco": "arco"}

    def ends(self, model_levels, final, era5t):
        """Set the last days of the model levels, and of the 37-level store's ERA5 and ERA5T."""
        self.attributes[MODEL_STORE]["valid_time_stop_era5t"] = model_levels
        self.attributes[PRESSURE_STORE] = {"valid_time_stop": final, "valid_time_stop_era5t": era5t}

    def _arco(self, request):
        store, _, key = request.path.removeprefix("/arco/ar/").partition("/")
        name, _, part = key.partition("/")
        if store not in self.attributes:
            return Reply(404)
        if key == ".zgroup":
            return as_json({"zarr_format": 2})
        if key == ".zattrs":
            return as_json({"valid_time_start": "1940-01-01", **self.attributes[store]})
        axes = self._axes(store)
        if not part or name not in {*axes, *_ALOFT[store], *_SURFACE[store]}:
            return Reply(404)
        dimensions = [name] if name in axes else list(axes)
        if name in _SURFACE[store]:
            del dimensions[1]
        if part == ".zattrs":
            units = {"time": "hours since 1900-01-01 00:00:00", "level": "Hectopascal(hPa)"}
            return as_json({"_ARRAY_DIMENSIONS": dimensions, "units": units.get(name, "")})
        if part == ".zarray":
            return as_json(self._description(store, name, dimensions))
        index = tuple(map(int, part.split(".")))
        if name == "time":
            return Reply(200, CODEC.encode(np.arange(_HOURS_IN_A_CHUNK) + index[0] * _HOURS_IN_A_CHUNK))
        if name in axes:
            return Reply(200, CODEC.encode(axes[name]))
        day = (_FIRST_HOUR + index[0]).astype("datetime64[D]")
        if str(day) > max(self.attributes[store].values()):
            return Reply(404)
        with self._lock:
            return Reply(200, self._chunk(store, name, index, self.step_deg, self.altered.get(name)))

    def _axes(self, store):
        model_levels = {"hybrid": np.arange(1, 138, dtype="f4")}
        latitude_deg, longitude_deg = _grid_deg(self.step_deg)
        return {
            "time": range(_HOURS),
            **(model_levels if store == MODEL_STORE else {"level": np.array(LEVELS_37)}),
            "latitude": latitude_deg,
            "longitude": longitude_deg,
        }

    def _description(self, store, name, dimensions):
        sizes = {axis: len(values) for axis, values in self._axes(store).items()}
        in_a_chunk = sizes | {"time": _HOURS_IN_A_CHUNK}
        if name not in sizes:
            in_a_chunk |= {"time": 1, "hybrid": _LEVELS_IN_A_CHUNK[store]}
        is_whole = name in ("time", "level")
        return {
            "zarr_format": 2,
            "shape": [sizes[axis] for axis in dimensions],
            "chunks": [in_a_chunk[axis] for axis in dimensions],
            "dtype": "<i8" if is_whole else "<f4",
            "fill_value": None if is_whole else "NaN",
            "compressor": CODEC.get_config(),
            "filters": None,
            "order": "C",
        }

    def _encoded(self, store, name, index, step_deg, alter):
        if name in _SURFACE[store]:
            (values,) = self._cubes(MODEL_STORE, index[0], step_deg)[_SURFACE[store][name]]
            values = np.exp(values) if name == "surface_pressure" else values
        else:
            count = _LEVELS_IN_A_CHUNK[store]
            levels = self._cubes(store, index[0], step_deg)[_ALOFT[store][name]][index[1] * count :][:count]
            # Zarr pads the last chunk to its full size.
            values = np.full((count, *levels[0].shape), np.nan)
            values[: len(levels)] = levels
        return CODEC.encode((alter(values) if alter else values).astype("f4"))

    def _cubes(self, store, hour, step_deg):
        return _simulated(self._world, store, hour, step_deg)


def _grid_deg(step_deg):
    return np.arange(90, -90.1, -step_deg, dtype="f4"), np.arange(0, 360, step_deg, dtype="f4")


@functools.lru_cache(maxsize=4)
def _simulated(world, store, hour, step_deg):
    """The global fields of one hour, which all tests of one take share."""
    latitude_deg, longitude_deg = _grid_deg(step_deg)
    time = (_FIRST_HOUR + hour).astype("datetime64[ns]")
    place = world, time, latitude_deg[:, None].astype("f8"), longitude_deg.astype("f8")
    fields = model_level_fields(*place) if store == MODEL_STORE else pressure_level_fields(*place)
    cubes = {}
    for name, _, values in fields:
        cubes.setdefault(name, []).append(values)
    return cubes
