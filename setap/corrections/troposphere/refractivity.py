"""The refractivity of equation 3 at any point among the columns of a weather model."""

import math
from typing import Literal, NamedTuple

import numpy as np

from setap.compiled import inlined
from setap.corrections.troposphere.hydrostatics import gravity_m_s2
from setap.model.arrays import Floats, Ints
from setap.model.atmosphere import WeatherColumns
from setap.model.constants import DRY_AIR_J_KG_K, STANDARD_GRAVITY_M_S2, WATER_VAPOUR_J_KG_K

Form = Literal["paper", "exact"]

_K1_K_PA, _K2_K_PA, _K3_K2_PA = 0.776, 0.715, 3750.0
_EPSILON = DRY_AIR_J_KG_K / WATER_VAPOUR_J_KG_K
_LAPSE_RATE_K_M = 0.0065

HEIGHT, LOG_PRESSURE, TEMPERATURE, HUMIDITY = range(4)


class Atmosphere(NamedTuple):
    """`WeatherColumns` as compiled loops take them.

    `rows` is (row, [latitude, west, step]) in degrees; `levels` is (column, level, the four fields).
    """

    rows: Floats
    row_start: Ints
    levels: Floats
    top_scale_height_m: Floats
    exact: bool


def pack(columns: WeatherColumns, form: Form) -> Atmosphere:
    humidity = columns.specific_humidity_kg_kg.clip(0.0)
    levels = np.stack(
        [columns.geoid_height_m, np.log(columns.pressure_pa), columns.temperature_k, humidity], -1
    )
    # Gravity one scale height above the top level, where the remaining air has its centre of mass.
    latitude_deg = np.repeat(columns.row_latitude_deg, np.diff(columns.row_start))
    gravity = gravity_m_s2(latitude_deg, columns.geoid_height_m[:, -1] + 7000.0)
    rows = np.stack([columns.row_latitude_deg, columns.row_west_deg, columns.row_step_deg], axis=-1)
    scale_height_m = DRY_AIR_J_KG_K * columns.temperature_k[:, -1] / gravity
    return Atmosphere(rows, columns.row_start, np.ascontiguousarray(levels), scale_height_m, form == "exact")


@inlined
def refractivity(pressure_pa: float, temperature_k: float, humidity_kg_kg: float, exact: bool) -> float:
    """The bracket of equation 3, in parts per million.

    As printed it pairs `k1 P/T` with `k2'` and approximates the vapour pressure, which overstates the wet
    delay by about 3 %. `exact` gives `k1 (P − e)/T + k2 e/T + k3 e/T²` instead.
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
    """The highest level of a column at or under a height, or -1; searched from `guess`."""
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
    """Refractivity in one column at a height above the geoid, with `level` from `level_below`."""
    k = max(level, 0)
    rise_m = height_m - levels[column, k, HEIGHT]
    log_pressure, temperature_k = levels[column, k, LOG_PRESSURE], levels[column, k, TEMPERATURE]
    humidity = levels[column, k, HUMIDITY]
    if level < 0:
        warmer_k = temperature_k - _LAPSE_RATE_K_M * rise_m
        gas_constant = DRY_AIR_J_KG_K * (1 + (1 / _EPSILON - 1) * humidity)
        log_pressure += (
            STANDARD_GRAVITY_M_S2 / (gas_constant * _LAPSE_RATE_K_M) * math.log(warmer_k / temperature_k)
        )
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
    """The four columns around a point, their bilinear weights, and the southern row. Edges are held."""
    south = guess
    while south + 2 < rows.shape[0] and rows[south + 1, 0] <= latitude_deg:
        south += 1
    while south > 0 and rows[south, 0] > latitude_deg:
        south -= 1
    north = min(south + 1, rows.shape[0] - 1)
    up = 0.0
    if north > south:
        up = min(max((latitude_deg - rows[south, 0]) / (rows[north, 0] - rows[south, 0]), 0.0), 1.0)
    sw, se, south_share = _pair_in_row(rows, row_start, south, longitude_deg)
    nw, ne, north_share = _pair_in_row(rows, row_start, north, longitude_deg)
    weights = (1 - up) * (1 - south_share), (1 - up) * south_share, up * (1 - north_share), up * north_share
    return (sw, se, nw, ne), weights, south


@inlined
def _pair_in_row(rows: Floats, row_start: Ints, row: int, longitude_deg: float) -> tuple[int, int, float]:
    first, last = row_start[row], row_start[row + 1] - 1
    half_width_deg = (last - first) * rows[row, 2] / 2
    from_centre_deg = longitude_deg - rows[row, 1] - half_width_deg
    if abs(from_centre_deg) > 180.0:
        from_centre_deg -= 360.0 * np.floor(from_centre_deg / 360.0 + 0.5)
    cells = min(max((from_centre_deg + half_width_deg) / rows[row, 2], 0.0), float(last - first))
    west = first + int(cells)
    return west, min(west + 1, last), cells - int(cells)
