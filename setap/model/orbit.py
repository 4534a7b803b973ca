"""Orbit state vectors."""

from dataclasses import dataclass
from typing import Literal

from setap.model.arrays import Floats, Times
from setap.model.times import TimeSpan

OrbitKind = Literal["precise", "medium", "restituted", "predicted", "annotation"]

# Vectors that interpolation needs beyond each end of a data take.
ORBIT_MARGIN_S = 30.0
# Vectors that a product carries beyond each end of its grid, where the source has them.
ORBIT_CUT_S = 100.0


@dataclass(frozen=True)
class StateVectors:
    """Earth-fixed (ITRF) state vectors in strictly rising time. Positions and velocities are (n, 3)."""

    kind: OrbitKind
    times: Times
    position_ecef_m: Floats
    velocity_ecef_m_s: Floats
    absolute_orbit: tuple[int, ...]
    quality: tuple[str, ...]

    @property
    def span(self) -> TimeSpan:
        return TimeSpan(self.times[0], self.times[-1])
