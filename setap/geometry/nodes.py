"""The viewing geometry of a burst's nodes, which is the input of every correction."""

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

    A row shares one sensor state, and its nodes are in that state's zero-Doppler plane. The unit vector
    from sensor to node is `cos_look * down + sin_look * right`, with `down` and `right` given for each row.

    Attributes
    ----------
    azimuth_time_s, range_time_s
        Seconds from `epoch` for each row, and two-way range time for each column.
    cos_incidence
        Cosine of the angle between the ray and the ellipsoid's normal.
    undulation_m
        Height of the geoid above the ellipsoid in metres.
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
        """The distance from sensor to node in metres, for each column."""
        return self.range_time_s * (SPEED_OF_LIGHT_M_S / 2)

    @property
    def geoid_height_m(self) -> Floats:
        return self.ground.ellipsoid_height_m - self.undulation_m

    def along_look(self, row_vector_ecef: Floats) -> Floats:
        """Project a vector on the direction from the sensor to each node.

        Parameters
        ----------
        row_vector_ecef
            An Earth-fixed vector for each row, shaped (row, 3).

        Returns
        -------
        Floats
            Its component in its own unit, shaped (row, column).
        """
        down = dot(row_vector_ecef, self.down_ecef)
        right = dot(row_vector_ecef, self.right_ecef)
        return self.cos_look * down[:, None] + self.sin_look * right[:, None]

    def on_ray_ecef_m(self, distance_m: Floats) -> tuple[Floats, Floats, Floats]:
        """Locate a point on the ray from the sensor towards each node.

        Parameters
        ----------
        distance_m
            Distance from the sensor in metres; it broadcasts to (row, column).

        Returns
        -------
        x_m, y_m, z_m
            Earth-fixed coordinates in metres, each shaped (row, column).
        """
        down_m = distance_m * self.cos_look
        right_m = distance_m * self.sin_look
        x_m, y_m, z_m = (
            self.sensor.position_ecef_m[:, k, None]
            + down_m * self.down_ecef[:, k, None]
            + right_m * self.right_ecef[:, k, None]
            for k in range(3)
        )
        return x_m, y_m, z_m

    @cached_property
    def effective_speed_squared_m2_s2(self) -> Floats:
        """Half the second time derivative of the squared range, `V·V + A·(S − X)`, in m²/s²."""
        along_look = self.along_look(self.sensor.acceleration_ecef_m_s2)
        return self.sensor.speed_m_s[:, None] ** 2 - self.slant_range_m * along_look

    @property
    def ground_speed_m_s(self) -> float:
        """The mean speed at which the zero-Doppler plane sweeps over the nodes."""
        return float((self.effective_speed_squared_m2_s2.mean(axis=1) / self.sensor.speed_m_s).mean())
