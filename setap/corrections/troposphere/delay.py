"""Tropospheric delay along the straight ray (equations 3 and 4), and its change with height.

The integration with one ray for each node is the reference that `ray_fan` is tested against.
"""

import math
from collections.abc import Sequence
from typing import Literal

import numpy as np

from setap.compiled import inlined, kernel
from setap.corrections.troposphere import ray_fan
from setap.corrections.troposphere.refractivity import (
    Atmosphere,
    Form,
    column_refractivity,
    level_below,
    pack,
    surrounding_columns,
)
from setap.geometry.ellipsoid import point_to_geodetic
from setap.geometry.footprint import CEILING_M
from setap.geometry.interpolation import epoch_weights
from setap.geometry.nodes import Nodes
from setap.model.arrays import Floats, Ints
from setap.model.auxiliary import WeatherColumns
from setap.model.constants import SPEED_OF_LIGHT_M_S
from setap.model.times import seconds_since

# Steps grow with the distance from the ground, as the model's layers do; two Gauss points sample each.
_FIRST_STEP_M = 10.0
_GROWTH = 1.04
_GAUSS_OFFSET = 0.5 / math.sqrt(3)

# The outputs of `_trace` for each node.
_PATH, _REFRACTIVITY = range(2)
# The guesses are a level for each of the four surrounding columns, and then the southern row.
_SOUTH_ROW = 4

Method = Literal["fan", "direct"]


def integrate_per_node(nodes: Nodes, epochs: Sequence[tuple[Atmosphere, Floats]]) -> tuple[Floats, Floats]:
    """Integrate the refractivity of equation 3 from each node towards the sensor.

    Parameters
    ----------
    nodes
        The geometry of the burst's nodes.
    epochs
        The atmosphere at each epoch, with its weight in each row.

    Returns
    -------
    path_ppm_m
        The integral along each ray in ppm·m, shaped (row, column).
    refractivity_ppm
        The refractivity at each node in ppm, in the same shape.

    References
    ----------
    Gisinger et al. (2022), equation 3.
    """
    position_ecef_m = np.stack(nodes.on_ray_ecef_m(nodes.slant_range_m), axis=-1)
    total = np.zeros((2, *nodes.shape))
    one_epoch = np.empty((2, *nodes.shape))
    undulation_m = np.ascontiguousarray(nodes.undulation_m)
    for atmosphere, weight in epochs:
        _trace(atmosphere, position_ecef_m, nodes.sensor.position_ecef_m, undulation_m, one_epoch)
        total += weight[:, None] * one_epoch
    return total[_PATH], total[_REFRACTIVITY]


@kernel
def _trace(
    air: Atmosphere, node_ecef_m: Floats, sensor_ecef_m: Floats, undulation_m: Floats, out: Floats
) -> None:
    guesses = np.zeros(_SOUTH_ROW + 1, np.int64)
    for i in range(node_ecef_m.shape[0]):
        for j in range(node_ecef_m.shape[1]):
            x, y, z = node_ecef_m[i, j, 0], node_ecef_m[i, j, 1], node_ecef_m[i, j, 2]
            ux, uy, uz = sensor_ecef_m[i, 0] - x, sensor_ecef_m[i, 1] - y, sensor_ecef_m[i, 2] - z
            length_m = math.sqrt(ux * ux + uy * uy + uz * uz)
            ux, uy, uz = ux / length_m, uy / length_m, uz / length_m

            out[_REFRACTIVITY, i, j], height_m = _refractivity_at(air, x, y, z, undulation_m[i, j], guesses)
            path = 0.0
            distance_m = 0.0
            step_m = _FIRST_STEP_M
            while height_m < CEILING_M:
                for share in (0.5 - _GAUSS_OFFSET, 0.5 + _GAUSS_OFFSET):
                    s = distance_m + share * step_m
                    ppm, height_m = _refractivity_at(
                        air, x + s * ux, y + s * uy, z + s * uz, undulation_m[i, j], guesses
                    )
                    path += ppm * step_m / 2
                distance_m += step_m
                step_m *= _GROWTH
            out[_PATH, i, j] = path


@inlined
def _refractivity_at(
    air: Atmosphere, x_m: float, y_m: float, z_m: float, undulation_m: float, guesses: Ints
) -> tuple[float, float]:
    """Refractivity and height above the geoid. `guesses` keeps the last levels and row, to search from."""
    latitude_deg, longitude_deg, height_m = point_to_geodetic(x_m, y_m, z_m)
    height_m -= undulation_m
    columns, weights, guesses[_SOUTH_ROW] = surrounding_columns(
        air.rows, air.row_start, latitude_deg, longitude_deg, guesses[_SOUTH_ROW]
    )
    ppm = 0.0
    for k in range(4):
        column = columns[k]
        guesses[k] = level_below(air.levels, column, height_m, guesses[k])
        scale_height_m = air.top_scale_height_m[column]
        column_ppm = column_refractivity(air.levels, column, guesses[k], height_m, scale_height_m, air.exact)
        ppm += weights[k] * column_ppm
    return ppm, height_m


def tropospheric_delay_s(
    nodes: Nodes, weather: Sequence[WeatherColumns], method: Method = "fan", form: Form = "paper"
) -> tuple[Floats, Floats]:
    """Compute the tropospheric delay (equations 3 and 4) and its height gradient.

    Parameters
    ----------
    nodes
        The geometry of the burst's nodes.
    weather
        The epochs in time order. The delay is linear in time between them.
    method
        "fan" interpolates between rays; "direct" traces one for each node.
    form
        The form of the refractivity: "paper" as printed, or "exact".

    Returns
    -------
    delay_s
        Two-way delay in seconds, shaped (row, column).
    gradient_s_m
        `−2e-6 N / (c cos(incidence))` in s/m, in the same shape.

    References
    ----------
    Gisinger et al. (2022), equations 3 and 4.
    """
    epoch_time_s = np.array([seconds_since(columns.time, nodes.epoch) for columns in weather])
    weights = epoch_weights(epoch_time_s, nodes.azimuth_time_s)
    epochs = [(pack(weather[k], form), weight) for k, weight in weights]
    integrate = ray_fan.integrate if method == "fan" else integrate_per_node
    path_ppm_m, refractivity_ppm = integrate(nodes, epochs)
    two_way_s_m = 2e-6 / SPEED_OF_LIGHT_M_S
    return path_ppm_m * two_way_s_m, refractivity_ppm * -two_way_s_m / nodes.cos_incidence
