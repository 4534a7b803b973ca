"""Weather in NetCDF: from the Climate Data Store, old and new, and from NCAR, ARCO, CDO or cfgrib."""

import contextlib
import itertools
import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import netCDF4
import numpy as np

from setap.inputs import limits
from setap.inputs.coverage import span_ns
from setap.inputs.weather import cf
from setap.inputs.weather.fields import (
    HIGHEST_SURFACE_M2_S2,
    TIME_MEAN_FLAW,
    Contents,
    Field,
    WeatherModel,
    listed,
)
from setap.inputs.weather.grid import RowGrid
from setap.io.input_file import UNKNOWN, Coverage, InputFile
from setap.io.locks import NETCDF_LIBRARY
from setap.model.arrays import Floats, Ints
from setap.model.constants import STANDARD_GRAVITY_M_S2
from setap.model.times import TimeSpan, utc

# The patterns match global attributes. Regional models come first, since they may name their driving model.
_MODELS = {
    "WRF": r"\bWRF\b",
    "ICON": r"\bICON\b",
    "HRRR": r"\bHRRR\b",
    "MERRA-2": r"MERRA-?2",
    "GEOS": r"\bGEOS",
    "GFS": r"GFS\b",
    "ERA-Interim": r"ERA.?Interim",
    "ERA5": r"ERA-?5",
}
_ABOUT = ("title", "source", "data_source", "dataset", "model", "shortname", "longname", "description")
_BEFORE_AND_AFTER_ALL = (utc("1970-01-01"), utc("2150-01-01"))
_BLOCK_VALUES = 4_000_000
_BLOCK_AXES: tuple[cf.Axis, ...] = ("level", "latitude", "longitude")
# The last two come from HDF5 files that are not NetCDF.
_LIBRARY_ERRORS = (OSError, RuntimeError, ValueError, LookupError, OverflowError, AttributeError, TypeError)


class _Place(NamedTuple):
    """A field's variable, and its indices along time, `expver` and level."""

    variable: str
    time: int
    version: int
    level: int


@contextlib.contextmanager
def _opened(file: InputFile) -> Iterator[netCDF4.Dataset]:
    with file.on_disk() as path, NETCDF_LIBRARY:
        try:
            with netCDF4.Dataset(path) as dataset:
                # The library reads zeros past the end of a truncated classic file.
                is_classic = dataset.data_model.startswith("NETCDF3")
                if is_classic and path.stat().st_size < _header_bytes(dataset) + _data_bytes(dataset):
                    raise file.refusal("is truncated")
                yield dataset
        except _LIBRARY_ERRORS as error:
            cause = getattr(error, "strerror", None) or error
            raise file.refusal(f"is truncated or damaged NetCDF ({cause})") from error


def _data_bytes(dataset: netCDF4.Dataset) -> int:
    return int(sum(v.size * np.dtype(v.dtype).itemsize for v in dataset.variables.values()))


def _header_bytes(dataset: netCDF4.Dataset) -> int:
    """Return the minimum header size of a classic file, according to the format's specification."""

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
    """Describe the fields that are valid within `wanted`, and those of the epoch nearest to it."""
    with _opened(file) as dataset:
        named: list[Field] = []
        described: list[Field] = []
        for variable in dataset.variables.values():
            if variable.ndim >= 2 and (quantity := cf.quantity_of(variable)):
                fields = _fields(file, dataset, variable, quantity, wanted)
                if quantity.by_own_name:
                    named.extend(fields)
                else:
                    described.extend(fields)
    # Beside `t`, another variable with its attributes was derived from it, as an anomaly is.
    present = {(field.name, field.level_type) for field in named}
    return named + [field for field in described if (field.name, field.level_type) not in present]


def coverage(file: InputFile) -> Coverage:
    """Return the time span of the fields in `file`, which is unknown if there are none."""
    # Each scan gives the fields that are nearest to its time, and those that have no time of their own.
    fields = [field for time in _BEFORE_AND_AFTER_ALL for field in scan(file, TimeSpan(time, time))]
    if not fields:
        return UNKNOWN
    times = [field.time for field in fields]
    return Coverage(
        span_ns=span_ns(TimeSpan(min(times), max(times))),
        has_timeless_part=any(f.name in ("z", "gh") and f.level_type != "pressure" for f in fields),
    )


def contents(file: InputFile) -> Contents:
    """List the variables of `file` with their units and dimensions, and name a model other than ECMWF's."""
    with _opened(file) as dataset:
        variables = [v for v in dataset.variables.values() if v.name not in dataset.dimensions]
        variables = [v for v in variables if v.ndim >= 2] or variables
        items = [f"{v.name} [{unit}]" if (unit := cf.text(v, "units")) else v.name for v in variables]
        listing = listed(items + [f"the group {name}" for name in dataset.groups])
        if variables:
            largest = max(variables, key=lambda variable: variable.ndim)
            listing += f" along {'/'.join(largest.dimensions) or 'no dimension'}"
        model = _model(dataset)
    return Contents(listing, "" if model in ("", "ERA5") else f"{model} NetCDF")


def _model(dataset: netCDF4.Dataset) -> str:
    about = " ".join(cf.text(dataset, name) for name in dataset.ncattrs() if name.lower() in _ABOUT)
    named = next((model for model, pattern in _MODELS.items() if re.search(pattern, about)), "")
    # The Climate Data Store adds `expver` to ERA5, to distinguish it from ERA5T.
    return named or ("ERA5" if "expver" in dataset.variables else "")


def _fields(
    file: InputFile,
    dataset: netCDF4.Dataset,
    variable: cf.Variable,
    quantity: cf.CfVariable,
    wanted: TimeSpan,
) -> Iterator[Field]:
    axes = cf.axes_of(dataset, variable)
    if not {"latitude", "longitude"} <= axes.keys():
        return
    levels = cf.levels_of(dataset, variable, axes.get("level"))
    if quantity.name in ("t", "q") and levels.level_type == "surface":
        return
    times = cf.valid_times(dataset, variable)
    if times is None:
        # Only the orography may come without a time.
        if levels.level_type != "surface" or not cf.is_surely_geopotential(variable):
            return
        times = np.array([wanted.middle])
    values = levels.values
    if levels.level_type == "model" and quantity.name not in ("t", "q"):
        # Surface fields are archived as level 1, and the other levels hold fill values.
        values = {k: level for k, level in values.items() if level == 1}
    grid, grid_flaw = _grid(dataset[axes["latitude"]], dataset[axes["longitude"]])
    layout_flaw = _layout_flaw(variable, axes)
    flaw = grid_flaw or levels.flaw or layout_flaw or quantity.flaw
    if layout_flaw:
        # Without a grid, means and ensembles do not invalidate the instantaneous fields in another file.
        grid = None
    model = _model(dataset)
    leads_s = cf.lead_times_s(dataset, len(times))

    near = (times >= wanted.start) & (times <= wanted.stop)
    near[np.abs(times - wanted.middle).argmin()] = True
    if not values:
        return
    first = next(iter(values))
    for t in np.flatnonzero(near).tolist():
        version, preliminary = _version(dataset, variable, axes, t, first)
        if levels.level_type == "model" and quantity.name in ("z", "gh"):
            highest = HIGHEST_SURFACE_M2_S2 / (1 if quantity.name == "z" else STANDARD_GRAVITY_M_S2)
            corner = _slab(variable, axes, {"time": t, "level": first, "expver": version})
            if np.ma.filled(corner, 0) * quantity.scale > highest:
                continue
        for k, level in values.items():
            yield Field(
                file=file,
                name=quantity.name,
                level_type=levels.level_type,
                level=level,
                time=times[t],
                grid=grid,
                place=_Place(variable.name, time=t, version=version, level=k),
                preliminary=preliminary,
                flaw=flaw,
                source=WeatherModel(model, float(leads_s[t]) / 3600),
                scale=quantity.scale,
                offset=quantity.offset,
            )


def _grid(latitudes: cf.Variable, longitudes: cf.Variable) -> tuple[RowGrid | None, str | None]:
    """Return the grid, or else the reason why there is none."""
    if latitudes.size * longitudes.size > limits.WEATHER_POINTS:
        return None, f"has more than the limit of {limits.WEATHER_POINTS} points in a field"
    try:
        return RowGrid.regular(cf.coordinate(latitudes), cf.coordinate(longitudes)), None
    except ValueError as error:
        return None, f"is not on a regular grid: {error}"


def _layout_flaw(variable: cf.Variable, axes: dict[cf.Axis, str]) -> str | None:
    for name, size in zip(variable.dimensions, variable.shape, strict=True):
        if size > 1 and name not in axes.values():
            is_ensemble = name in ("number", "realization", "member")
            return "contains ensemble members" if is_ensemble else f"has the unknown dimension {name!r}"
    return TIME_MEAN_FLAW if cf.is_time_mean(variable) else None


def _version(
    dataset: netCDF4.Dataset,
    variable: cf.Variable,
    axes: dict[cf.Axis, str],
    time: int,
    level: int,
) -> tuple[int, bool]:
    """Return the index along `expver` to read, and whether it is ERA5T. Final data have priority."""
    if "expver" not in dataset.variables:
        return 0, False
    versions = [str(version).strip().lstrip("0") for version in np.ravel(dataset["expver"][...])]
    if "expver" not in axes:
        return 0, versions[min(time, len(versions) - 1)] == "5"
    for k in sorted(range(len(versions)), key=versions.__getitem__):
        value = _slab(variable, axes, {"time": time, "level": level, "expver": k})
        if not np.ma.is_masked(value) and np.isfinite(value):
            return k, versions[k] == "5"
    return 0, False


def _slab(variable: cf.Variable, axes: dict[cf.Axis, str], index: dict[cf.Axis, int | slice]) -> Any:
    by_dimension = {dimension: index.get(axis, 0) for axis, dimension in axes.items()}
    return variable[tuple(by_dimension.get(dimension, 0) for dimension in variable.dimensions)]


def read(file: InputFile, fields: Sequence[Field], points: Sequence[Ints]) -> Iterator[tuple[Field, Floats]]:
    """Return each field with its values at its `points`, with NaN for fill values.

    Only the block around the points is read.
    """
    results = []
    with _opened(file) as dataset:
        pairs = sorted(zip(fields, points, strict=True), key=lambda pair: pair[0].place)
        for (name, time, version), group in itertools.groupby(pairs, key=_column_of):
            members, member_points = zip(*group, strict=True)
            variable = dataset[name]
            axes = cf.axes_of(dataset, variable)
            row, column = np.divmod(member_points[0], dataset[axes["longitude"]].size)
            index: dict[cf.Axis, int | slice] = {
                "time": time,
                "expver": version,
                "latitude": slice(row.min(), row.max() + 1),
                "longitude": slice(column.min(), column.max() + 1),
            }
            kept = [axes[axis] for axis in _BLOCK_AXES if axis in axes]
            stored = [dimension for dimension in variable.dimensions if dimension in kept]
            order = [stored.index(dimension) for dimension in kept]
            size = max(int(_BLOCK_VALUES // ((np.ptp(row) + 1) * (np.ptp(column) + 1))), 1)
            for start in range(0, len(members), size):
                batch = members[start : start + size]
                levels = [_Place._make(field.place).level for field in batch]
                index["level"] = slice(levels[0], levels[-1] + 1)
                block = _slab(variable, axes, index).transpose(order)
                block = block[..., row - row.min(), column - column.min()]
                block = np.atleast_2d(np.ma.filled(block.astype(np.float64), np.nan))
                for field, level in zip(batch, levels, strict=True):
                    results.append((field, block[level - levels[0]]))
    return iter(results)


def _column_of(pair: tuple[Field, Ints]) -> tuple[str, int, int]:
    """Return the key shared by fields that differ only in their level."""
    field, _ = pair
    place = _Place._make(field.place)
    return place.variable, place.time, place.version
