"""Tropospheric delay along the straight ray (equations 3 and 4), and its change with height."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from setap.corrections.troposphere import ray_fan, ray_per_node
from setap.corrections.troposphere.refractivity import Form, pack
from setap.geometry.epochs import epoch_weights
from setap.geometry.nodes import Nodes
from setap.model.arrays import Floats
from setap.model.atmosphere import WeatherColumns
from setap.model.constants import SPEED_OF_LIGHT_M_S
from setap.model.times import seconds_since

Method = Literal["fan", "direct"]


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
    """
    epoch_time_s = np.array([seconds_since(columns.time, nodes.epoch) for columns in weather])
    weights = epoch_weights(epoch_time_s, nodes.azimuth_time_s)
    epochs = [(pack(weather[k], form), weight) for k, weight in weights]
    integrate = ray_fan.integrate if method == "fan" else ray_per_node.integrate_per_node
    path_ppm_m, refractivity_ppm = integrate(nodes, epochs)
    two_way_s_m = 2e-6 / SPEED_OF_LIGHT_M_S
    return path_ppm_m * two_way_s_m, refractivity_ppm * -two_way_s_m / nodes.cos_incidence
