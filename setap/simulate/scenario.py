"""What to simulate."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from setap.model.times import utc


@dataclass(frozen=True)
class Scenario:
    """At `start` the satellite is over `longitude_deg`, `from_node_deg` along its orbit from the equator.

    90 degrees is the northernmost point, and from there to 270 the pass is descending. With `has_tide_model`
    the take has a simulated ocean tide model, and its ground moves with that. `ionosphere_swing` is that of
    its `World`.
    """

    start: np.datetime64 = field(default_factory=lambda: utc("2019-06-15T05:40:00"))
    from_node_deg: float = 138.0
    longitude_deg: float = -35.0
    mission: str = "S1A"
    absolute_orbit: int = 27_688
    data_take_id: int = 0xD0D0
    slices: int = 1
    bursts: int = 9
    swaths: tuple[str, ...] = ("IW1", "IW2", "IW3")
    polarisations: tuple[str, ...] = ("VV",)
    relief_m: float = 2500.0
    dem_samples_per_degree: int = 1200
    weather_step_deg: float = 0.25
    has_tide_model: bool = False
    ionosphere_swing: float = 0.0

    def repeated(self) -> "Scenario":
        """Return the pass twelve days later, some 100 m to the side."""
        return replace(
            self,
            start=self.start + np.timedelta64(12, "D"),
            longitude_deg=self.longitude_deg + 0.001,
            absolute_orbit=self.absolute_orbit + 175,
            data_take_id=self.data_take_id + 0x101,
        )

    def after_cycles(self, cycles: int) -> "Scenario":
        """Return the pass `cycles` repeat cycles later. All passes stay within 100 m of one track."""
        return replace(
            self,
            start=self.start + np.timedelta64(12 * cycles, "D"),
            longitude_deg=self.longitude_deg + 0.001 * math.sin(2.4 * cycles),
            absolute_orbit=self.absolute_orbit + 175 * cycles,
            data_take_id=self.data_take_id + 0x101 * cycles,
        )
