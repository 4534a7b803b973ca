"""The geometry of a burst's nodes, as the corrections take it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from setap.geometry.orbit import SensorStates, dot
from setap.model.arrays import Floats
from setap.model.constants import SPEED_OF_LIGHT_M_S
from setap.model.places import GroundPoints


@dataclass(frozen=True)
class Nodes:
    """Nodes on the terrain, shaped (row, column).

    A row shares one sensor state, and its nodes lie in that state's zero-Doppler plane. The unit vector
    from sensor to node is `cos_look * down + sin_look * right`, with `down` and `right` given for each row.
    """

    epoch: np.datetime64
    azimuth_time_s: Floats
    range_time_s: Floats
    sensor: SensorStates
    down_ecef: Floats
    right_ecef: Floats
    sin_look: Floats
    cos_look: Floats
    cos_incidence: Floats
    ground: GroundPoints
    undulation_m: Floats

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.azimuth_time_s), len(self.range_time_s)

    @property
    def slant_range_m(self) -> Floats:
        """For each column."""
        return self.range_time_s * (SPEED_OF_LIGHT_M_S / 2)

    @property
    def geoid_height_m(self) -> Floats:
        return self.ground.ellipsoid_height_m - self.undulation_m

    def along_look(self, row_vector_ecef: Floats) -> Floats:
        """The component, from sensor to node, of a vector given for each row."""
        down, right = dot(row_vector_ecef, self.down_ecef), dot(row_vector_ecef, self.right_ecef)
        return self.cos_look * down[:, None] + self.sin_look * right[:, None]

    def on_ray_ecef_m(self, distance_m: Floats) -> tuple[Floats, Floats, Floats]:
        """x, y and z of the point at `distance_m` from the sensor towards each node."""
        down_m, right_m = distance_m * self.cos_look, distance_m * self.sin_look
        x_m, y_m, z_m = (
            self.sensor.position_ecef_m[:, k, None]
            + down_m * self.down_ecef[:, k, None]
            + right_m * self.right_ecef[:, k, None]
            for k in range(3)
        )
        return x_m, y_m, z_m

    @cached_property
    def effective_speed_squared_m2_s2(self) -> Floats:
        """`V·V + A·(S − X)`: half the second time derivative of the squared range."""
        along_look = self.along_look(self.sensor.acceleration_ecef_m_s2)
        return self.sensor.speed_m_s[:, None] ** 2 - self.slant_range_m * along_look

    @property
    def ground_speed_m_s(self) -> float:
        """The mean speed at which the zero-Doppler plane sweeps over the nodes."""
        return float((self.effective_speed_squared_m2_s2.mean(axis=1) / self.sensor.speed_m_s).mean())
