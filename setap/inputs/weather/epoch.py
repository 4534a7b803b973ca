"""Putting the fields of one time and grid together, and judging whether they make whole columns."""

import functools
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from setap.errors import MissingInputError, SetapError
from setap.inputs.files import InputFile
from setap.inputs.tables import read_table
from setap.inputs.weather.fields import Field, LevelType, request_for
from setap.inputs.weather.grid import RowGrid
from setap.model.arrays import Floats
from setap.model.times import iso

_FEWEST_PRESSURE_LEVELS = 13

# The copies of one field. They must agree, which is checked when they are read.
Copies = tuple[Field, ...]


@dataclass(frozen=True, eq=False)
class Epoch:
    """Whole columns at one time, top level first.

    `geopotential` has one entry on model levels, the surface's. `half_levels` is (a in Pa, b).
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
        groups = self.temperature, self.humidity, self.geopotential, self.surface_pressure
        return [field for group in groups for copies in group for field in copies]

    @property
    def files(self) -> list[InputFile]:
        return sorted({field.file for field in self.fields})

    @property
    def preliminary(self) -> bool:
        return any(field.preliminary for field in self.fields)

    @property
    def quality(self) -> str:
        return f"{len(self.temperature)} {self.level_type} levels" + ", ERA5T" * self.preliminary


@dataclass(frozen=True)
class Unusable:
    """Fields of one time that make no columns, and why."""

    time: np.datetime64
    archived: bool
    error: SetapError


def assemble(fields: Sequence[Field]) -> tuple[list[Epoch], list[Unusable]]:
    """Every set of columns that the fields make, and every set that falls short."""
    aloft: defaultdict[tuple[object, ...], list[Field]] = defaultdict(list)
    surface: defaultdict[bytes, list[Field]] = defaultdict(list)
    for field in fields:
        key = field.grid.key if field.grid else b""
        if field.level_type == "pressure" or field.name in ("t", "q"):
            aloft[field.time, field.level_type, key, field.file.archived].append(field)
        elif field.level_type == "surface" or field.level == 1:
            surface[key].append(field)
    # A file in an archive may complete one beside the SLC, but does not compete with it.
    for (*same, archived), group in list(aloft.items()):
        if not archived:
            held = {(field.name, field.level) for field in group}
            group += [
                field for field in aloft.get((*same, True), ()) if (field.name, field.level) not in held
            ]

    epochs, unusable = [], []
    for group in aloft.values():
        first = group[0]
        try:
            ground = [*surface[first.grid.key], *surface[b""]] if first.grid else []
            epochs.append(_epoch(group, ground))
        except SetapError as error:
            unusable.append(Unusable(first.time, first.file.archived, error))
    times = {group[0].time for group in aloft.values()}
    for field in (field for group in surface.values() for field in group if field.time not in times):
        if field.name != "z" or field.flaw:
            why = _refusal(field, field.flaw) if field.flaw else _absent(field, "temperature and humidity")
            unusable.append(Unusable(field.time, field.file.archived, why))
    return epochs, unusable


def _epoch(aloft: Sequence[Field], surface: Sequence[Field]) -> Epoch:
    first = aloft[0]
    for field in aloft:
        if field.flaw:
            raise _refusal(field, field.flaw)
    assert first.grid, "only a flawed field lacks a grid"
    temperature, humidity = (_by_level(field for field in aloft if field.name == name) for name in ("t", "q"))
    if first.level_type == "pressure":
        geopotential = _by_level(f for f in aloft if f.name == "z") or _by_level(
            f for f in aloft if f.name == "gh"
        )
        named = {"temperature": temperature, "specific humidity": humidity, "geopotential": geopotential}
        _check_pressure_levels(first, named)
        return Epoch(first.time, "pressure", first.grid, temperature, humidity, geopotential, (), None)

    half_levels = _half_levels(first, temperature, humidity)
    now = [field for field in surface if field.time == first.time]
    pressure = [field for field in now if field.name == "lnsp"] or [
        field for field in now if field.name == "sp"
    ]
    # The model's orography does not change, and is often requested only once.
    orography = [field for field in surface if field.name == "z"]
    if orography:
        nearest = min(orography, key=lambda field: abs(field.time - first.time)).time
        orography = [field for field in orography if field.time == nearest]
    ground = []
    for name, found in ("surface geopotential (z)", orography), ("surface pressure (lnsp or sp)", pressure):
        sound = [field for field in found if not field.flaw]
        if not sound:
            raise _refusal(found[0], found[0].flaw or "") if found else _absent(first, name)
        ground.append((_preferred(sound),))
    return Epoch(first.time, "model", first.grid, temperature, humidity, ground[0], ground[1], half_levels)


def _by_level(fields: Iterable[Field]) -> tuple[Copies, ...]:
    levels: defaultdict[float, list[Field]] = defaultdict(list)
    for field in fields:
        levels[field.level].append(field)
    return tuple(_preferred(levels[level]) for level in sorted(levels))


def _preferred(copies: Sequence[Field]) -> Copies:
    """Those beside the SLC before those in an archive, and final data before ERA5T."""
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
    """The file's own coefficients, or else those of L137, if the columns have exactly those levels."""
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
    rows = read_table("l137_half_levels.csv")
    return np.array([float(row["a_pa"]) for row in rows]), np.array([float(row["b"]) for row in rows])


def _refusal(field: Field, cause: str) -> SetapError:
    return field.file.refusal(cause, request_for(field.level_type))


def _absent(field: Field, what: str) -> SetapError:
    return MissingInputError(
        f"weather: {field.file} has no {what} for {iso(field.time)[:16]} UTC, "
        "nor has another file on the same "
        f"grid; {request_for(field.level_type)}"
    )
