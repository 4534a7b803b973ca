"""ERA5 NetCDF as the Climate Data Store has written it, before and since 2024."""

import contextlib
import itertools
import threading
from collections.abc import Iterator, Sequence
from typing import Any

import netCDF4
import numpy as np

from setap.inputs import limits
from setap.inputs.files import InputFile
from setap.inputs.weather.fields import Field, LevelType, Name
from setap.inputs.weather.grid import RowGrid
from setap.model.arrays import Floats, Ints, Times
from setap.model.times import TimeSpan

_NAMES: dict[str, Name] = {
    **{name: name for name in ("t", "q", "z", "gh", "lnsp", "sp")},
    "temperature": "t",
    "specific_humidity": "q",
    "geopotential": "z",
    "geopotential_at_surface": "z",
    "surface_pressure": "sp",
}
_AXES = {
    **dict.fromkeys(("time", "valid_time"), "time"),
    **dict.fromkeys(
        ("level", "model_level", "hybrid", "pressure_level", "isobaricInhPa", "plev", "lev"), "level"
    ),
    **dict.fromkeys(("latitude", "lat"), "latitude"),
    **dict.fromkeys(("longitude", "lon"), "longitude"),
    "expver": "expver",
}
_PASCALS = {"millibars": 100, "millibar": 100, "mbar": 100, "mb": 100, "hpa": 100, "pa": 1}
_BLOCK_VALUES = 4_000_000

# The NetCDF library is not thread-safe, and netCDF4 releases the interpreter lock around its calls.
LIBRARY = threading.RLock()


@contextlib.contextmanager
def _opened(file: InputFile) -> Iterator[netCDF4.Dataset]:
    with file.on_disk() as path, LIBRARY:
        try:
            with netCDF4.Dataset(path) as dataset:
                # The library reads zeros past the end of a cut classic file.
                size = sum(v.size * np.dtype(v.dtype).itemsize for v in dataset.variables.values())
                if dataset.data_model.startswith("NETCDF3") and path.stat().st_size < size + _header_bytes(
                    dataset
                ):
                    raise file.refusal("is truncated")
                yield dataset
        except (OSError, RuntimeError, ValueError, IndexError, OverflowError) as error:
            raise file.refusal(
                f"is truncated or damaged NetCDF ({getattr(error, 'strerror', None) or error})"
            ) from error


def _header_bytes(dataset: netCDF4.Dataset) -> int:
    """The least that the header of this classic file takes, by the format's specification."""

    def padded(size: int) -> int:
        return -(-size // 4) * 4

    def attributes(owner: Any) -> int:
        values = [(name, owner.getncattr(name)) for name in owner.ncattrs()]
        sizes = (
            padded(len(n)) + padded(len(v) if isinstance(v, str) else np.asarray(v).nbytes) for n, v in values
        )
        return 8 + 12 * len(values) + sum(sizes)

    dimensions = sum(8 + padded(len(name)) for name in dataset.dimensions)
    variables = sum(20 + padded(len(n)) + 4 * v.ndim + attributes(v) for n, v in dataset.variables.items())
    return 24 + dimensions + attributes(dataset) + variables


def scan(file: InputFile, wanted: TimeSpan) -> list[Field]:
    """The fields valid within `wanted`, and those of the epoch nearest to it."""
    with _opened(file) as dataset:
        variables = [v for name, v in dataset.variables.items() if name in _NAMES]
        return [field for variable in variables for field in _fields(file, dataset, variable, wanted)]


def _fields(file: InputFile, dataset: netCDF4.Dataset, variable: Any, wanted: TimeSpan) -> Iterator[Field]:
    name = _NAMES[variable.name]
    dimension = {_AXES.get(d, d): d for d in variable.dimensions}
    if not {"latitude", "longitude"} <= dimension.keys() or (name in ("t", "q") and "level" not in dimension):
        return
    times = _times(dataset, dimension.get("time"))
    if times is None:
        return
    if (
        len(dataset.dimensions[dimension["latitude"]]) * len(dataset.dimensions[dimension["longitude"]])
        > limits.WEATHER_POINTS
    ):
        raise file.refusal(
            f"has more than the limit of {limits.WEATHER_POINTS} points in a field", "cut it to the area"
        )
    grid = RowGrid.regular(
        _coordinate(dataset, dimension["latitude"]), _coordinate(dataset, dimension["longitude"])
    )
    level_type, levels = _levels(dataset, dimension.get("level"))
    if level_type == "model" and name in ("z", "lnsp", "sp"):
        # Surface fields are archived as level 1, and the other levels hold fill values.
        levels = {k: level for k, level in levels.items() if level == 1}

    flaw = None
    for other in (d for d in variable.dimensions if d not in _AXES and len(dataset.dimensions[d]) > 1):
        flaw = "holds ensemble members" if other == "number" else f"has the unknown dimension {other!r}"
    if name == "z" and str(getattr(variable, "units", "")).strip() in ("m", "gpm"):
        flaw = "holds heights in metres as z, where geopotential in m²/s² belongs"

    near = (times >= wanted.start) & (times <= wanted.stop)
    near[np.abs(times - wanted.middle).argmin()] = True
    for t in np.flatnonzero(near).tolist() if levels else ():
        version, preliminary = _version(dataset, variable, t, next(iter(levels)))
        for k, level in levels.items():
            place = variable.name, t, version, k
            yield Field(file, name, level_type, level, times[t], grid, place, preliminary, flaw=flaw)


def _coordinate(dataset: netCDF4.Dataset, name: str) -> Floats:
    values = np.ma.filled(dataset[name][:], 0).ravel()
    # Through text, so that a single-precision 34.85 becomes 34.85 and not 34.8499985.
    return np.asarray(values.astype(str) if values.dtype == np.float32 else values).astype(np.float64)


def _times(dataset: netCDF4.Dataset, dimension: str | None) -> Times | None:
    """Valid times; in a file made from a forecast, `time` is when it started."""
    shape = (dimension,) if dimension else ()
    for name in "valid_time", "time":
        variable = dataset.variables.get(name)
        if (
            variable is not None
            and variable.dimensions == shape
            and variable.size
            and hasattr(variable, "units")
        ):
            dates = netCDF4.num2date(np.ravel(variable[...]), variable.units, only_use_cftime_datetimes=False)
            rounded = (np.array(dates, dtype="datetime64[ms]") + np.timedelta64(500, "ms")).astype(
                "datetime64[s]"
            )
            return np.asarray(rounded, "datetime64[ns]")
    return None


def _levels(dataset: netCDF4.Dataset, dimension: str | None) -> tuple[LevelType, dict[int, float]]:
    if dimension is None:
        return "surface", {0: 0.0}
    values = _coordinate(dataset, dimension)
    unit = _PASCALS.get(str(getattr(dataset[dimension], "units", "")).strip().lower())
    if unit is None and (dimension in ("pressure_level", "isobaricInhPa") or values.max(initial=0) > 200):
        unit = 100
    return "pressure" if unit else "model", dict(enumerate((values * (unit or 1)).tolist()))


def _version(dataset: netCDF4.Dataset, variable: Any, time: int, level: int) -> tuple[int, bool]:
    """The index along `expver` to read, and whether that is ERA5T. Final data win where both exist."""
    if "expver" not in dataset.variables:
        return 0, False
    versions = [str(version).strip().lstrip("0") for version in np.ravel(dataset["expver"][...])]
    if "expver" not in variable.dimensions:
        return 0, versions[min(time, len(versions) - 1)] == "5"
    for k in sorted(range(len(versions)), key=versions.__getitem__):
        if not np.ma.is_masked(
            value := _slab(variable, {"time": time, "expver": k, "level": level})
        ) and np.isfinite(value):
            return k, versions[k] == "5"
    return 0, False


def _slab(variable: Any, index: dict[str, int | slice]) -> Any:
    return variable[tuple(index.get(_AXES.get(dimension, ""), 0) for dimension in variable.dimensions)]


def read(file: InputFile, fields: Sequence[Field], points: Sequence[Ints]) -> Iterator[tuple[Field, Floats]]:
    """Each field's values at its `points`, with NaN for fill values. Only the block around them is read."""
    results = []
    with _opened(file) as dataset:
        pairs = sorted(zip(fields, points, strict=True), key=lambda pair: pair[0].place)
        for (name, time, version), group in itertools.groupby(pairs, key=lambda pair: pair[0].place[:3]):
            members = list(group)
            variable = dataset[str(name)]
            axes = [_AXES.get(dimension) for dimension in variable.dimensions]
            row, column = np.divmod(members[0][1], variable.shape[axes.index("longitude")])
            index: dict[str, int | slice] = {"time": int(time), "expver": int(version)}
            index["latitude"], index["longitude"] = (
                slice(row.min(), row.max() + 1),
                slice(column.min(), column.max() + 1),
            )
            kept = [axis for axis in axes if axis in ("level", "latitude", "longitude")]
            order = [kept.index(axis) for axis in ("level", "latitude", "longitude") if axis in kept]
            size = max(int(_BLOCK_VALUES // ((np.ptp(row) + 1) * (np.ptp(column) + 1))), 1)
            for start in range(0, len(members), size):
                levels = [int(field.place[3]) for field, _ in members[start : start + size]]
                index["level"] = slice(levels[0], levels[-1] + 1)
                block = _slab(variable, index).transpose(order)[..., row - row.min(), column - column.min()]
                block = np.atleast_2d(np.ma.filled(block.astype(np.float64), np.nan))
                results += [
                    (members[start + k][0], block[level - levels[0]]) for k, level in enumerate(levels)
                ]
    return iter(results)
