"""Weather model columns and TEC maps."""

from dataclasses import dataclass

import numpy as np

from setap.model.arrays import Floats, Ints, Times
from setap.model.places import GeoGrid


@dataclass(frozen=True)
class WeatherColumns:
    """The columns of a weather model over an area, at one time.

    Columns stand in rows of equal latitude, south to north. Each row has its own first longitude and
    step, so regular, Gaussian and reduced grids all fit without resampling. Row `r` holds columns
    `row_start[r]` to `row_start[r + 1] - 1`, west to east; it has at least one. The four fields are
    C-ordered (column, level) with at least two levels, in strictly rising height.
    """

    time: np.datetime64
    row_latitude_deg: Floats
    row_west_deg: Floats
    row_step_deg: Floats
    row_start: Ints
    geoid_height_m: Floats
    pressure_pa: Floats
    temperature_k: Floats
    specific_humidity_kg_kg: Floats


@dataclass(frozen=True)
class TecMaps:
    """Vertical electron content in TEC units on one spherical shell, at two or more increasing times.

    Latitudes are geocentric. The last column of a global map repeats the first, 360 degrees further east.
    """

    times: Times
    maps: tuple[GeoGrid, ...]
    shell_radius_m: float
