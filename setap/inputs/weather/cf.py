"""Identifying a NetCDF file's variables and dimensions by their names and CF and GRIB attributes."""

import re
from dataclasses import dataclass
from typing import Any, Literal

import netCDF4
import numpy as np

from setap.inputs.weather.fields import LevelType, Name
from setap.model.arrays import Floats, Times

Axis = Literal["time", "level", "latitude", "longitude", "expver"]
Variable = Any

_PARAMETERS: dict[str, Name] = {"129": "z", "130": "t", "133": "q", "134": "sp", "152": "lnsp", "156": "gh"}
# These are variable names, short names, long names and CF standard names, as `_words` spells them.
_SPELLINGS: dict[Name, str] = {
    "t": "t ta var130 temperature air_temperature",
    "q": "q hus var133 specific_humidity",
    "z": "z var129 geopotential geopotential_at_surface geopotential_at_the_surface surface_geopotential",
    "gh": "gh zg var156 geopotential_height",
    "sp": "sp ps var134 surface_pressure surface_air_pressure",
    "lnsp": "lnsp var152 logarithm_of_surface_pressure",
}
_NAMES = {word: name for name, words in _SPELLINGS.items() for word in words.split()}

_AXIS_SPELLINGS: dict[Axis, str] = {
    "time": "time valid_time",
    "level": "level lev model_level hybrid pressure_level isobaricinhpa plev air_pressure model_level_number",
    "latitude": "latitude lat",
    "longitude": "longitude lon",
    "expver": "expver",
}
_AXES = {word: axis for axis, words in _AXIS_SPELLINGS.items() for word in words.split()}

_NO_UNIT = ("", "~", "1", "numeric", "unknown", "none", "dimensionless")
_PASCALS = {
    **dict.fromkeys(("pa", "pascal", "pascals"), 1.0),
    **dict.fromkeys(("hpa", "hectopascal", "hectopascals", "hectopascal(hpa)"), 100.0),
    **dict.fromkeys(("millibars", "millibar", "mbar", "mb"), 100.0),
    "kpa": 1000.0,
}
_METRES = ("m", "meter", "meters", "metre", "metres")
_GEOPOTENTIAL_UNITS = ("m2s-2", "m2/s2", "jkg-1", "j/kg")
_CELSIUS = ("c", "°c", "degc", "degreec", "degreesc", "celsius", "degreecelsius", "degreescelsius")
_KELVIN = ("k", "kelvin", "degk", "degreek", "degreesk")
_SCALES: dict[Name, dict[str, float]] = {
    "t": dict.fromkeys(_KELVIN + _CELSIUS, 1.0),
    "q": {"kgkg-1": 1.0, "kg/kg": 1.0, "g/g": 1.0, "gg-1": 1.0, "gkg-1": 1e-3, "g/kg": 1e-3},
    "z": dict.fromkeys(_GEOPOTENTIAL_UNITS, 1.0),
    "gh": {**dict.fromkeys((*_METRES, "gpm"), 1.0), "dam": 10.0, "gpdam": 10.0},
    "sp": _PASCALS,
    "lnsp": {"pa": 1.0, "ln(pa)": 1.0, "log(pa)": 1.0},
}
_SECONDS = {"days": 86_400.0, "hours": 3600.0, "minutes": 60.0, "seconds": 1.0, "nanoseconds": 1e-9}
_MOST_MODEL_LEVELS = 200


@dataclass(frozen=True)
class CfVariable:
    """What a variable contains. `scale * value + offset` is in SI units, unless `flaw` says why it is not."""

    name: Name
    by_own_name: bool
    scale: float = 1.0
    offset: float = 0.0
    flaw: str | None = None


@dataclass(frozen=True)
class Levels:
    """Model level numbers or pascals, by their index in the file. `flaw` names any other coordinate."""

    level_type: LevelType
    values: dict[int, float]
    flaw: str | None = None


def text(owner: Any, attribute: str) -> str:
    """Return an attribute of a variable or a dataset as text, which is empty if the attribute is absent."""
    return str(owner.getncattr(attribute)).strip() if attribute in owner.ncattrs() else ""


def quantity_of(variable: Variable) -> CfVariable | None:
    """Identify `variable` as one of the troposphere's fields, or return None.

    The standard name of another quantity excludes it: WRF's `T` is not the temperature. Otherwise the
    variable's own name has priority, because arithmetic in xarray keeps the attributes of its operands.
    """
    standard = _words(text(variable, "standard_name"))
    described = _words(text(variable, "long_name") or text(variable, "description"))
    if standard not in ("", "unknown", *_NAMES) or re.search("potential_temp|virtual|mixing_r", described):
        return None
    own = _NAMES.get(_words(variable.name))
    short = _words(text(variable, "GRIB_shortName") or text(variable, "short_name"))
    declared = _NAMES.get(standard) or _PARAMETERS.get(text(variable, "GRIB_paramId"))
    name = own or declared or _NAMES.get(short) or _NAMES.get(described)
    if name is None:
        return None
    unit = _unit(variable)
    if name == "z" and unit in _SCALES["gh"]:
        # Plain metres may be geometric heights, which differ from geopotential ones by some 0.3 %.
        if unit in _METRES and "gh" not in (declared, _NAMES.get(described)):
            flaw = f"has heights in metres in {variable.name}, instead of geopotential in m²/s²"
            return CfVariable(name, bool(own), flaw=flaw)
        name = "gh"
    if unit in _NO_UNIT:
        # The values are checked against their possible range when they are read.
        return CfVariable(name, bool(own))
    if unit not in _SCALES[name]:
        flaw = f"has {variable.name} in the unknown unit {text(variable, 'units')!r}"
        return CfVariable(name, bool(own), flaw=flaw)
    return CfVariable(name, bool(own), scale=_SCALES[name][unit], offset=273.15 if unit in _CELSIUS else 0.0)


def is_surely_geopotential(variable: Variable) -> bool:
    """Return whether more than the name `z`, which DEMs also use, marks `variable` as geopotential."""
    names = variable.name, text(variable, "standard_name"), text(variable, "long_name")
    return _unit(variable) in _GEOPOTENTIAL_UNITS or "geopotential" in " ".join(names).lower()


def is_time_mean(variable: Variable) -> bool:
    """Return whether `variable` is a statistic over time, such as a monthly mean."""
    statistic = re.search(r"time: *(mean|max|min|sum|median)", text(variable, "cell_methods"))
    return bool(statistic) or text(variable, "GRIB_stepType").startswith(("avg", "max", "min"))


def axes_of(dataset: netCDF4.Dataset, variable: Variable) -> dict[Axis, str]:
    """Map each recognised axis of `variable` to the name of its dimension."""
    axes = {axis: name for name in variable.dimensions if (axis := _axis_of(dataset, name))}
    if (clock := _time_coordinate(dataset, variable)) is not None:
        # The valid times of one forecast run along its steps.
        for name, size in zip(clock.dimensions, clock.shape, strict=True):
            if size > 1:
                axes["time"] = name
    return axes


def coordinate(variable: Variable) -> Floats:
    """Return the values of the coordinate `variable`, flat and in double precision."""
    values = np.ravel(np.ma.filled(variable[...], 0))
    # Conversion through text makes a single-precision 34.85 become 34.85 and not 34.8499985.
    return np.asarray(values.astype(str) if values.dtype == np.float32 else values).astype(np.float64)


def valid_times(dataset: netCDF4.Dataset, variable: Variable) -> Times | None:
    """Return the valid times of `variable`, or None if they are absent or not in the Gregorian calendar."""
    clock = _time_coordinate(dataset, variable)
    if clock is None:
        return None
    if text(clock, "calendar").lower() not in ("", "standard", "gregorian", "proleptic_gregorian"):
        return None
    dates = netCDF4.num2date(np.ravel(clock[...]), clock.units, only_use_cftime_datetimes=False)
    times = np.array(dates, dtype="datetime64[ms]")
    if clock.name != "valid_time" and text(clock, "standard_name") != "time":
        # In a file made from a forecast, `time` is when it started.
        times += (lead_times_s(dataset, len(times)) * 1000).astype("timedelta64[ms]")
    return np.asarray((times + np.timedelta64(500, "ms")).astype("datetime64[s]"), "datetime64[ns]")


def lead_times_s(dataset: netCDF4.Dataset, count: int) -> Floats:
    """Return the forecast lead time at each of `count` times. It is zero for an analysis."""
    for step in dataset.variables.values():
        is_step = step.name == "step" or text(step, "standard_name") == "forecast_period"
        if is_step and step.size in (1, count) and _unit(step) in _SECONDS:
            return np.broadcast_to(coordinate(step) * _SECONDS[_unit(step)], count)
    return np.zeros(count)


def levels_of(dataset: netCDF4.Dataset, variable: Variable, dimension: str | None) -> Levels:
    """Return the levels of `variable` in `dataset` along `dimension`, or its one level if it has none."""
    if dimension is not None:
        levels = _levels(dataset[dimension])
        # Fields such as the 2 m temperature often have a height of their own as a dimension.
        if not levels.flaw or len(levels.values) > 1:
            return levels
    elif "surface" not in variable.name.lower() + text(variable, "standard_name"):
        for name in text(variable, "coordinates").split():
            scalar = dataset.variables.get(name)
            if scalar is not None and not scalar.dimensions and _unit(scalar) in _PASCALS:
                return _levels(scalar)
    return Levels("surface", {0: 0.0})


def _levels(axis: Variable) -> Levels:
    values = coordinate(axis)
    unit = _unit(axis)
    standard = text(axis, "standard_name")
    highest = values.max(initial=0)
    pascals = _PASCALS.get(unit)
    named_pressure = _words(axis.name) in ("pressure_level", "isobaricinhpa")
    if unit in _NO_UNIT and (named_pressure or highest > _MOST_MODEL_LEVELS):
        pascals = 1.0 if highest > 2000 else 100.0
    # Some models label their terrain-following levels with the pressures that they have over the sea.
    if pascals and not re.search("hybrid|sigma", standard):
        return Levels("pressure", dict(enumerate((values * pascals).tolist())))
    are_numbers = highest <= _MOST_MODEL_LEVELS and not (values % 1).any() and unit not in (*_METRES, "km")
    label = f"{standard or text(axis, 'long_name') or axis.name}, in {text(axis, 'units') or 'no unit'}"
    flaw = f"is on levels ({label}) that are neither pressure levels nor ECMWF's model levels"
    return Levels("model", dict(enumerate(values.tolist())), None if are_numbers else flaw)


def _axis_of(dataset: netCDF4.Dataset, dimension: str) -> Axis | None:
    axis = dataset.variables.get(dimension)
    if axis is None or axis.dimensions != (dimension,):
        return "time" if _AXES.get(_words(dimension)) == "time" else None
    standard = text(axis, "standard_name")
    unit = _unit(axis)
    letter = text(axis, "axis").upper()
    if standard.startswith(("grid_", "projection_")):
        return None
    if re.fullmatch("degrees?n(orth)?", unit) or (letter == "Y" and unit.startswith("degree")):
        return "latitude"
    if re.fullmatch("degrees?e(ast)?", unit) or (letter == "X" and unit.startswith("degree")):
        return "longitude"
    if "since" in unit:
        return "time"
    if letter == "Z" or unit in _PASCALS or text(axis, "positive") or re.search("hybrid|sigma", standard):
        return "level"
    labels = standard, dimension, text(axis, "long_name")
    return next((_AXES[word] for word in map(_words, labels) if word in _AXES), None)


def _time_coordinate(dataset: netCDF4.Dataset, variable: Variable) -> Variable | None:
    """Return the time coordinate of `variable`. Valid times have priority over forecast start times."""
    own = {*variable.dimensions, *text(variable, "coordinates").split()}
    clocks = [
        clock
        for clock in dataset.variables.values()
        if " since " in text(clock, "units")
        and (clock.name in own or _AXES.get(_words(clock.name)) == "time")
        and set(clock.dimensions) <= set(variable.dimensions)
        and clock.size == max(clock.shape, default=1) > 0
    ]

    def rank(clock: Variable) -> tuple[bool, bool, int]:
        return clock.name == "valid_time", text(clock, "standard_name") == "time", clock.ndim

    return max(clocks, key=rank, default=None)


def _words(label: str) -> str:
    return "_".join(re.findall("[a-z0-9]+", label.lower()))


def _unit(variable: Variable) -> str:
    """Return the unit in a normal spelling: `m**2 s**-2`, `m^2 s^-2` and `m2.s-2` all become `m2s-2`."""
    return re.sub(r"[\s*^._]", "", text(variable, "units").lower().replace("²", "2"))
