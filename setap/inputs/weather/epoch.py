"""Grouping the fields of one time and grid, and checking that they form complete columns."""

import functools
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from setap.errors import MissingInputError, SetapError
from setap.inputs.weather.fields import Field, LevelType, WeatherModel, request_for
from setap.inputs.weather.grid import RowGrid
from setap.io.input_file import InputFile
from setap.io.tables import read_packaged_table
from setap.model.arrays import Floats
from setap.model.times import iso

_FEWEST_PRESSURE_LEVELS = 13

# The copies of one field must agree, which is checked when they are read.
Copies = tuple[Field, ...]


@dataclass(frozen=True, eq=False)
class WeatherEpoch:
    """Complete columns at one time, with the top level first.

    On model levels, `geopotential` has one entry, which is the surface's. `half_levels` is (a in Pa, b).
    """

    time: np.datetime64
    level_type: LevelType
    grid: RowGrid
    temperature: tuple[Copies, ...]
    humidity: tuple[Copies, ...]
    geopotential: tuple[Copies, ...]
    surface_pressure: tuple[Copies, ...]
    half_levels: tuple[Floats, Floats] | None

    @property
    def fields(self) -> list[Field]:
        """All fields of the epoch, with their copies."""
        groups = self.temperature, self.humidity, self.geopotential, self.surface_pressure
        return [field for group in groups for copies in group for field in copies]

    @property
    def files(self) -> list[InputFile]:
        """The files that the fields are in, sorted and each once."""
        return sorted({field.file for field in self.fields})

    @property
    def preliminary(self) -> bool:
        """Whether any field is from ERA5T, which final data will replace."""
        return any(field.preliminary for field in self.fields)

    @property
    def source(self) -> WeatherModel:
        """The model and lead time, from whichever upper-air field states them."""
        return max(copies[0].source for copies in (*self.temperature, *self.humidity))

    @property
    def levels(self) -> str:
        """The number and kind of the levels, such as `137 model levels`."""
        return f"{len(self.temperature)} {self.level_type} levels"

    @property
    def quality(self) -> str:
        """The levels, and the model if the files state it: `37 pressure levels, ERA5`."""
        model = "ERA5T" if self.preliminary else str(self.source)
        return f"{self.levels}, {model}" if model else self.levels


@dataclass(frozen=True)
class Unusable:
    """Fields of one time that form no complete columns. `field` is the first of them.

    `has_upper_air` is true if temperature and humidity are present, as in a file for the troposphere.
    """

    field: Field
    error: SetapError
    has_upper_air: bool = False


def assemble(fields: Sequence[Field]) -> tuple[list[WeatherEpoch], list[Unusable]]:
    """Group `fields` into complete epochs and incomplete sets.

    Fields that are known to come from different models or forecasts never share a column.
    """
    upper_air: defaultdict[tuple[object, ...], list[Field]] = defaultdict(list)
    surface: defaultdict[bytes, list[Field]] = defaultdict(list)
    for field in fields:
        key = field.grid.key if field.grid else b""
        if field.name in ("t", "q") or (field.level_type == "pressure" and field.name in ("z", "gh")):
            upper_air[field.time, field.level_type, key, field.file.archived].append(field)
        elif field.level_type != "model" or field.level == 1:
            surface[key].append(field)

    epochs = []
    unusable = []
    for (*same, archived), together in upper_air.items():
        for group in _by_source(together):
            if not archived:
                group += _completing(group, upper_air.get((*same, True), ()))
            first = group[0]
            try:
                ground = [*surface[first.grid.key], *surface[b""]] if first.grid else []
                epochs.append(_epoch(group, ground))
            except SetapError as error:
                unusable.append(Unusable(first, error, {"t", "q"} <= {field.name for field in group}))
    times = {group[0].time for group in upper_air.values()}
    for field in (field for group in surface.values() for field in group if field.time not in times):
        if field.name not in ("z", "gh") or field.flaw:
            why = _refusal(field, field.flaw) if field.flaw else _absent(field, "temperature and humidity")
            unusable.append(Unusable(field, why))
    return epochs, unusable


def _by_source(fields: Sequence[Field]) -> list[list[Field]]:
    """Split by model and lead time. Fields of unknown source join the others if those have one source."""
    groups: defaultdict[WeatherModel, list[Field]] = defaultdict(list)
    for field in fields:
        groups[field.source].append(field)
    return list(groups.values()) if len(groups.keys() - {WeatherModel()}) > 1 else [list(fields)]


def _completing(own: Sequence[Field], archived: Iterable[Field]) -> list[Field]:
    """An archived file may complete a file beside the SLC, but does not compete with it."""
    present = {(field.name, field.level) for field in own}
    source = max(field.source for field in own)
    return [
        field
        for field in archived
        if (field.name, field.level) not in present
        and not field.flaw
        and field.source.may_be(source)
        and field.source.lead_h == source.lead_h
    ]


def _epoch(upper_air: Sequence[Field], surface: Sequence[Field]) -> WeatherEpoch:
    first = upper_air[0]
    for field in upper_air:
        if field.flaw:
            raise _refusal(field, field.flaw)
    assert first.grid, "only a flawed field lacks a grid"
    temperature, humidity = (
        _by_level(field for field in upper_air if field.name == name) for name in ("t", "q")
    )
    if first.level_type == "pressure":
        geopotential = _by_level(field for field in upper_air if field.name == "z")
        if not geopotential:
            geopotential = _by_level(field for field in upper_air if field.name == "gh")
        named = {"temperature": temperature, "specific humidity": humidity, "geopotential": geopotential}
        _check_pressure_levels(first, named)
        return WeatherEpoch(
            time=first.time,
            level_type="pressure",
            grid=first.grid,
            temperature=temperature,
            humidity=humidity,
            geopotential=geopotential,
            surface_pressure=(),
            half_levels=None,
        )

    half_levels = _half_levels(first, temperature, humidity)
    orography, pressure = _ground(first, max(field.source for field in upper_air), surface)
    return WeatherEpoch(
        time=first.time,
        level_type="model",
        grid=first.grid,
        temperature=temperature,
        humidity=humidity,
        geopotential=(orography,),
        surface_pressure=(pressure,),
        half_levels=half_levels,
    )


def _ground(first: Field, source: WeatherModel, surface: Sequence[Field]) -> tuple[Copies, Copies]:
    """Return the surface geopotential and pressure. Those of another model would shift the columns."""
    surface = [field for field in surface if field.source.may_be(source)]
    of_model = f" of {source.model}" if source.model else ""
    # The model's orography does not change, and is often requested only once.
    orography = [field for field in surface if field.name in ("z", "gh")]
    pressure = [field for field in surface if field.name in ("lnsp", "sp") and field.time == first.time]
    for name, found in ("surface geopotential (z)", orography), ("surface pressure (lnsp or sp)", pressure):
        if not found:
            raise _absent(first, name + of_model)
        if all(field.flaw for field in found):
            raise _refusal(found[0], found[0].flaw or "")

    pressures = _best_ranked(pressure, lambda f: (f.source.lead_h != source.lead_h, f.name != "lnsp"))
    # ECMWF interpolates the fields of level 1 and those of the surface differently, so each keeps its own.
    level_type = pressures[0].level_type
    heights = _best_ranked(
        orography, lambda f: (f.level_type != level_type, abs(f.time - first.time), f.name != "z")
    )
    return heights, pressures


def _best_ranked(fields: Sequence[Field], rank: Callable[[Field], tuple[Any, ...]]) -> Copies:
    usable = [field for field in fields if not field.flaw]
    best = min(map(rank, usable))
    return _preferred([field for field in usable if rank(field) == best])


def _by_level(fields: Iterable[Field]) -> tuple[Copies, ...]:
    levels: defaultdict[float, list[Field]] = defaultdict(list)
    for field in fields:
        levels[field.level].append(field)
    return tuple(_preferred(levels[level]) for level in sorted(levels))


def _preferred(copies: Sequence[Field]) -> Copies:
    """Prefer copies beside the SLC to archived ones, and then final data to ERA5T."""
    best = min((field.file.archived, field.preliminary) for field in copies)
    return tuple(field for field in copies if (field.file.archived, field.preliminary) == best)


def _check_pressure_levels(first: Field, named: dict[str, tuple[Copies, ...]]) -> None:
    levels_hpa = {name: [copies[0].level / 100 for copies in group] for name, group in named.items()}
    fullest = max(levels_hpa.values(), key=len)
    for name, hpa in levels_hpa.items():
        whole = (
            len(hpa) >= _FEWEST_PRESSURE_LEVELS
            and hpa[0] <= 50
            and hpa[-1] >= 1000
            and np.diff(hpa).max() <= 150
        )
        if hpa and not (whole and hpa == fullest and hpa[0] > 0):
            cause = (
                f"has partial columns: {name} on {len(hpa)} pressure levels, {hpa[0]:g} to {hpa[-1]:g} hPa"
            )
            raise _refusal(named[name][0][0], cause)
    if absent := [name for name, hpa in levels_hpa.items() if not hpa]:
        raise _absent(first, " and ".join(absent))


def _half_levels(
    first: Field, temperature: tuple[Copies, ...], humidity: tuple[Copies, ...]
) -> tuple[Floats, Floats]:
    """Return the file's own coefficients, or else L137's. The columns must have exactly those levels."""
    own = temperature[0][0].hybrid_coefficients if temperature else ()
    a_pa, b = np.array(own[: len(own) // 2 * 2]).reshape(2, -1) if own else l137_half_levels()
    for name, group in ("temperature", temperature), ("specific humidity", humidity):
        levels = [copies[0].level for copies in group]
        if levels and levels != list(range(1, len(b))):
            cause = f"has {name} on {len(levels)} model levels, {levels[0]:g} to {levels[-1]:g}"
            verdict = (
                f"partial columns of {len(b) - 1}"
                if own
                else "partial columns, or levels without known coefficients"
            )
            raise _refusal(group[0][0], f"{cause}: {verdict}")
    if not (temperature and humidity):
        raise _absent(first, "specific humidity" if temperature else "temperature")
    return a_pa, b


@functools.cache
def l137_half_levels() -> tuple[Floats, Floats]:
    """Return the coefficients a, in pascals, and b of ECMWF's 137 model levels, top half level first."""
    rows = read_packaged_table("l137_half_levels.csv")
    return np.array([float(row["a_pa"]) for row in rows]), np.array([float(row["b"]) for row in rows])


def _refusal(field: Field, cause: str) -> SetapError:
    return field.file.refusal(cause, request_for(field.level_type))


def _absent(field: Field, what: str) -> SetapError:
    return MissingInputError(
        f"{field.file} has no {what} for {iso(field.time)[:16]} UTC, and no file on the same grid has it",
        request_for(field.level_type),
        subject="weather",
    )
