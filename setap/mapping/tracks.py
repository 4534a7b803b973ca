"""Telling from the orbits alone whether two products are of one track."""

import math
from dataclasses import dataclass

import numpy as np

from setap.geometry.burst_ids import ORBIT_PERIOD_S
from setap.geometry.orbit import OrbitArc
from setap.model.places import unwrap_deg

_EARTH_RATE_RAD_S = 7.292115e-5
# A Sun-synchronous orbit's plane turns once a solar day against the Earth.
_WESTWARD_DEG_PER_ORBIT = 360.0 * ORBIT_PERIOD_S / 86_400
# Repeat passes lie within a few hundred metres, and the next track is 2.06 degrees away.
_SAME_TRACK_DEG = 0.1
# Near a pole, one pass turns from ascending to descending.
_SAME_PASS_DEG = 30.0


@dataclass(frozen=True)
class Track:
    """A place on a ground track: the longitude of the orbit's ascending node, and the angle from there."""

    node_longitude_deg: float
    from_node_deg: float

    @classmethod
    def of(cls, orbit: OrbitArc) -> "Track":
        """Find the track at the middle of the arc `orbit`."""
        sensor = orbit.states(orbit.centre_s)
        position_m = sensor.position_ecef_m
        inertial_m_s = sensor.velocity_ecef_m_s + np.cross([0, 0, _EARTH_RATE_RAD_S], position_m)
        pole = np.cross(position_m, inertial_m_s)
        node = np.cross([0, 0, 1], pole)
        ahead = np.cross(pole / np.linalg.norm(pole), node)
        return cls(
            node_longitude_deg=math.degrees(math.atan2(node[1], node[0])),
            from_node_deg=math.degrees(math.atan2(position_m @ ahead, position_m @ node)),
        )

    @property
    def direction(self) -> str:
        """`ascending` or `descending`."""
        return "ascending" if abs(self.from_node_deg) < 90 else "descending"

    def difference_from(self, other: "Track") -> str | None:
        """Say how this differs from the `other` track, or return None if they are the same."""
        ahead_deg = unwrap_deg(self.from_node_deg - other.from_node_deg)
        if self.direction != other.direction and abs(ahead_deg) > _SAME_PASS_DEG:
            return f"is {self.direction}, not {other.direction}"
        expected_deg = other.node_longitude_deg - _WESTWARD_DEG_PER_ORBIT * ahead_deg / 360
        apart_deg = abs(unwrap_deg(self.node_longitude_deg - expected_deg))
        if apart_deg > _SAME_TRACK_DEG:
            return f"is of another track, {apart_deg:.1f}° of longitude away"
        return None
