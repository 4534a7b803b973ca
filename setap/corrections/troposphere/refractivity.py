"""The refractivity of equation 3 at any point among the columns of a weather model."""

import math
from typing import Literal, NamedTuple

import numpy as np

from setap.compiled import inlined
from setap.corrections.troposphere.hydrostatics import gravity_m_s2
from setap.model.arrays import Floats, Ints
from setap.model.auxiliary import WeatherColumns
from setap.model.constants import DRY_AIR_J_KG_K, STANDARD_GRAVITY_M_S2, WATER_VAPOUR_J_KG_K

Form = Literal["paper", "exact"]

_K1_K_PA = 0.776
_K2_K_PA = 0.715
_K3_K2_PA = 3750.0
_EPSILON = DRY_AIR_J_KG_K / WATER_VAPOUR_J_KG_K
_LAPSE_RATE_K_M = 0.0065

# The fields of `Atmosphere.levels` and of `Atmosphere.rows`.
HEIGHT, LOG_PRESSURE, TEMPERATURE, HUMIDITY = range(4)
_ROW_LATITUDE, _ROW_WEST, _ROW_STEP = range(3)


class Atmosphere(NamedTuple):
    """`WeatherColumns` in the layout of the compiled loops.

    `rows` is shaped (row, [latitude, west, step]) in degrees, and `levels` (column, level, field).
    `top_scale_height_m` is the scale height of the air above each column's top level. `exact` is the argument
    of `refractivity`.
    """

    rows: Floats
    row_start: Ints
    levels: Floats
    top_scale_height_m: Floats
    exact: bool


def pack(columns: WeatherColumns, form: Form) -> Atmosphere:
    """Arrange the weather `columns` for the compiled loops, which will use this `form` of equation 3.

    References
    ----------
    Gisinger et al. (2022), equation 3.
    """
    humidity = columns.specific_humidity_kg_kg.clip(0.0)
    fields = [columns.geoid_height_m, np.log(columns.pressure_pa), columns.temperature_k, humidity]
    levels = np.ascontiguousarray(np.stack(fields, axis=-1))
    # Gravity one scale height above the top level, where the remaining air has its centre of mass.
    latitude_deg = np.repeat(columns.row_latitude_deg, np.diff(columns.row_start))
    gravity = gravity_m_s2(latitude_deg, columns.geoid_height_m[:, -1] + 7000.0)
    rows = np.stack([columns.row_latitude_deg, columns.row_west_deg, columns.row_step_deg], axis=-1)
    scale_height_m = DRY_AIR_J_KG_K * columns.temperature_k[:, -1] / gravity
    return Atmosphere(
        rows=rows,
        row_start=columns.row_start,
        levels=levels,
        top_scale_height_m=scale_height_m,
        exact=form == "exact",
    )


@inlined
def refractivity(pressure_pa: float, temperature_k: float, humidity_kg_kg: float, exact: bool) -> float:
    """Compute the refractivity of moist air, which is the bracket of equation 3.

    As printed it pairs `k1 P/T` with `k2'` and approximates the vapour pressure, which overstates the wet
    delay by about 3 %. `exact` gives `k1 (P − e)/T + k2 e/T + k3 e/T²` instead.

    Parameters
    ----------
    pressure_pa, temperature_k, humidity_kg_kg
        Total pressure in pascals, temperature in kelvins and specific humidity in kg/kg.
    exact
        Whether to use the exact form instead of the form in the paper.

    Returns
    -------
    float
        Parts per million.

    References
    ----------
    Gisinger et al. (2022), equation 3.
    """
    if exact:
        vapour_pa = humidity_kg_kg * pressure_pa / (_EPSILON + (1 - _EPSILON) * humidity_kg_kg)
        k2_k_pa = _K2_K_PA - _K1_K_PA
    else:
        vapour_pa = humidity_kg_kg * pressure_pa * (1 / _EPSILON)
        k2_k_pa = _K2_K_PA - _EPSILON * _K1_K_PA
    per_kelvin = 1.0 / temperature_k
    return (_K1_K_PA * pressure_pa + (k2_k_pa + _K3_K2_PA * per_kelvin) * vapour_pa) * per_kelvin


@inlined
def level_below(levels: Floats, column: int, height_m: float, guess: int) -> int:
    """Return the highest level of a column at or below `height_m` (above the geoid), or -1 if there is none.

    The search starts at the level `guess`.

    References
    ----------
    Gisinger et al. (2022), section II-B1: the vertical interpolation for equation 3.
    """
    level = guess
    while level + 1 < levels.shape[1] and levels[column, level + 1, HEIGHT] <= height_m:
        level += 1
    while level >= 0 and levels[column, level, HEIGHT] > height_m:
        level -= 1
    return level


@inlined
def column_refractivity(
    levels: Floats, column: int, level: int, height_m: float, top_scale_height_m: float, exact: bool
) -> float:
    """Compute the refractivity of equation 3 at any height of one column.

    Temperature, humidity and the logarithm of pressure are linear in height between levels. Below the lowest
    level the lapse rate is 6.5 K/km, and above the top level the air is dry and isothermal.

    Parameters
    ----------
    levels, column
        `Atmosphere.levels`, and the index of the column.
    level
        The result of `level_below` for this height.
    height_m
        Height above the geoid in metres.
    top_scale_height_m
        Scale height of the air above the column's top level, in metres.
    exact
        As for `refractivity`.

    Returns
    -------
    float
        Parts per million.

    References
    ----------
    Gisinger et al. (2022), equation 3.
    """
    k = max(level, 0)
    rise_m = height_m - levels[column, k, HEIGHT]
    log_pressure = levels[column, k, LOG_PRESSURE]
    temperature_k = levels[column, k, TEMPERATURE]
    humidity = levels[column, k, HUMIDITY]
    if level < 0:
        warmer_k = temperature_k - _LAPSE_RATE_K_M * rise_m
        gas_constant = DRY_AIR_J_KG_K * (1 + (1 / _EPSILON - 1) * humidity)
        exponent = STANDARD_GRAVITY_M_S2 / (gas_constant * _LAPSE_RATE_K_M)
        log_pressure += exponent * math.log(warmer_k / temperature_k)
        temperature_k = warmer_k
    elif level == levels.shape[1] - 1:
        # Dry and isothermal, which integrates to the hydrostatic remainder.
        log_pressure -= rise_m / top_scale_height_m
        humidity = 0.0
    else:
        share = rise_m / (levels[column, k + 1, HEIGHT] - levels[column, k, HEIGHT])
        log_pressure += share * (levels[column, k + 1, LOG_PRESSURE] - log_pressure)
        temperature_k += share * (levels[column, k + 1, TEMPERATURE] - temperature_k)
        humidity += share * (levels[column, k + 1, HUMIDITY] - humidity)
    return refractivity(math.exp(log_pressure), temperature_k, humidity, exact)


@inlined
def surrounding_columns(
    rows: Floats, row_start: Ints, latitude_deg: float, longitude_deg: float, guess: int
) -> tuple[tuple[int, int, int, int], tuple[float, float, float, float], int]:
    """Find the four columns around a point. Outside the model's area, the nearest edge is used.

    Parameters
    ----------
    rows, row_start
        The attributes of `Atmosphere` with these names.
    latitude_deg, longitude_deg
        The point in degrees.
    guess
        The row to search from.

    Returns
    -------
    columns, weights
        Indices and bilinear weights: south-west, south-east, north-west and north-east.
    south
        The southern row, which is the next guess.

    References
    ----------
    Gisinger et al. (2022), section II-B1: the horizontal interpolation for equation 3.
    """
    south = guess
    while south + 2 < rows.shape[0] and rows[south + 1, _ROW_LATITUDE] <= latitude_deg:
        south += 1
    while south > 0 and rows[south, _ROW_LATITUDE] > latitude_deg:
        south -= 1
    north = min(south + 1, rows.shape[0] - 1)
    up = 0.0
    if north > south:
        south_deg, north_deg = rows[south, _ROW_LATITUDE], rows[north, _ROW_LATITUDE]
        up = min(max((latitude_deg - south_deg) / (north_deg - south_deg), 0.0), 1.0)
    sw, se, south_share = _pair_in_row(rows, row_start, south, longitude_deg)
    nw, ne, north_share = _pair_in_row(rows, row_start, north, longitude_deg)
    weights = (1 - up) * (1 - south_share), (1 - up) * south_share, up * (1 - north_share), up * north_share
    return (sw, se, nw, ne), weights, south


@inlined
def _pair_in_row(rows: Floats, row_start: Ints, row: int, longitude_deg: float) -> tuple[int, int, float]:
    first, last = row_start[row], row_start[row + 1] - 1
    half_width_deg = (last - first) * rows[row, _ROW_STEP] / 2
    from_centre_deg = longitude_deg - rows[row, _ROW_WEST] - half_width_deg
    if abs(from_centre_deg) > 180.0:
        from_centre_deg -= 360.0 * np.floor(from_centre_deg / 360.0 + 0.5)
    cells = min(max((from_centre_deg + half_width_deg) / rows[row, _ROW_STEP], 0.0), float(last - first))
    west = first + int(cells)
    return west, min(west + 1, last), cells - int(cells)
