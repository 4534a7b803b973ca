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
    """Two-way delay in seconds, and its height gradient `−2e-6 N / (c cos(incidence))` in s/m.

    `weather` holds the epochs in time order; the delay is linear in time between them.
    """
    epoch_time_s = np.array([seconds_since(columns.time, nodes.epoch) for columns in weather])
    epochs = [
        (pack(weather[k], form), weight) for k, weight in epoch_weights(epoch_time_s, nodes.azimuth_time_s)
    ]
    integrate = ray_fan.integrate if method == "fan" else ray_per_node.integrate
    path_ppm_m, refractivity_ppm = integrate(nodes, epochs)
    two_way_s_m = 2e-6 / SPEED_OF_LIGHT_M_S
    return path_ppm_m * two_way_s_m, refractivity_ppm * -two_way_s_m / nodes.cos_incidence
