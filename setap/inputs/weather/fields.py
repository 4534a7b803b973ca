"""The description of one field of a GRIB or NetCDF weather file, before any value is read."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from setap.inputs.weather.grid import RowGrid
from setap.io.input_file import InputFile
from setap.messages import abridged

Name = Literal["t", "q", "z", "gh", "lnsp", "sp"]
LevelType = Literal["model", "pressure", "surface"]

_STRATOSPHERE_HPA = 1, 2, 3, 5, 7, 10, 20, 30, 50, 70
ERA5_PRESSURE_LEVELS_HPA = (
    *_STRATOSPHERE_HPA,
    *range(100, 250, 25),
    *range(250, 750, 50),
    *range(750, 1001, 25),
)

MODEL_LEVEL_REQUEST = (
    "request reanalysis-era5-complete with levtype=ml, grid=0.25/0.25, param=130/133 on levelist=1/to/137 "
    "and param=129/152 on levelist=1, as GRIB, or use --fetch"
)
PRESSURE_LEVEL_REQUEST = (
    "request reanalysis-era5-pressure-levels with product_type=reanalysis and geopotential, temperature and "
    "specific_humidity on all 37 levels, or use --fetch"
)

# Above this value (10 km), `z` on model level 1 is that level's own geopotential and not the surface's.
HIGHEST_SURFACE_M2_S2 = 1e5
TIME_MEAN_FLAW = "contains time averages, not instantaneous fields"


@dataclass(frozen=True, order=True)
class WeatherModel:
    """The model that produced a field, which is empty if it is unknown, and the forecast lead time."""

    model: str = ""
    lead_h: float = 0.0

    def __str__(self) -> str:
        if self.lead_h:
            return f"{self.model} forecast".strip()
        return self.model if self.model in ("", "ERA5", "ERA-Interim") else f"{self.model} analysis"

    def may_be(self, other: "WeatherModel") -> bool:
        """Return whether both sources can be the same model, as far as their files state it."""
        return self.model == other.model or not (self.model and other.model)


@dataclass(frozen=True)
class Contents:
    """A file's contents, for a message. `foreign` names the format if it is not ECMWF's."""

    listing: str
    foreign: str = ""


@dataclass(frozen=True, eq=False)
class Field:
    """One quantity on one level at one time, before its values are read.

    `level` is a model level number or a pressure in pascals. `place` locates the field for its reader.
    `preliminary` marks ERA5T. `hybrid_coefficients` are the file's own a and then b of the half levels.
    `scale * value + offset` is in SI units. `flaw` says why the field is unusable, in which case `grid` may
    be None.
    """

    file: InputFile
    name: Name
    level_type: LevelType
    level: float
    time: np.datetime64
    grid: RowGrid | None
    place: tuple[int | str, ...]
    preliminary: bool = False
    hybrid_coefficients: tuple[float, ...] = ()
    flaw: str | None = None
    source: WeatherModel = WeatherModel()
    scale: float = 1.0
    offset: float = 0.0


def listed(items: Sequence[str]) -> str:
    return abridged(items, 12) or "nothing"


def request_for(level_type: LevelType) -> str:
    """Return the Climate Data Store request that gives a usable file on levels of `level_type`."""
    return PRESSURE_LEVEL_REQUEST if level_type == "pressure" else MODEL_LEVEL_REQUEST
