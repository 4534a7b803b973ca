"""The parameters of a simulated pass, and its orbit."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.integrate import solve_ivp

from setap.model.arrays import Floats
from setap.model.constants import SEMI_MAJOR_AXIS_M
from setap.model.orbit import StateVectors
from setap.model.times import SECOND, seconds_since, utc

_GM_M3_S2 = 3.986004418e14
_J2 = 1.08262668e-3
_SPIN_RAD_S = np.array([0.0, 0.0, 7.292115e-5])
_RADIUS_M = 7_071_000.0
_INCLINATION_RAD = np.radians(98.18)
_STEP_S = 10


@dataclass(frozen=True)
class Scenario:
    """At `start` the satellite is over `longitude_deg`, `from_node_deg` along its orbit from the equator.

    90 degrees is the northernmost point, and from there to 270 the pass is descending. With `has_tide_model`
    the take has a simulated ocean tide model, and its ground moves with that. `ionosphere_swing` is that of
    its `World`. The manifest names `aux_ins` as the instrument file, if it is set.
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
    aux_ins: str = ""

    def repeated(self) -> "Scenario":
        """Return the pass twelve days later, about 100 m to the side."""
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


def propagate(scenario: Scenario, before_s: int, after_s: int) -> StateVectors:
    """Return the orbit of `scenario` from `before_s` seconds before its start to `after_s` after it.

    The vectors are at multiples of ten seconds, and follow the Earth's gravity with its flattening.
    """
    angle = np.radians(scenario.from_node_deg)
    node = np.radians(scenario.longitude_deg) - np.arctan2(
        np.cos(_INCLINATION_RAD) * np.sin(angle), np.cos(angle)
    )
    to_node = np.array([np.cos(node), np.sin(node), 0.0])
    to_top = np.cos(_INCLINATION_RAD) * np.array([-np.sin(node), np.cos(node), np.tan(_INCLINATION_RAD)])
    position_m = _RADIUS_M * (np.cos(angle) * to_node + np.sin(angle) * to_top)
    inertial_m_s = np.sqrt(_GM_M3_S2 / _RADIUS_M) * (np.cos(angle) * to_top - np.sin(angle) * to_node)
    state = np.concatenate([position_m, inertial_m_s - np.cross(_SPIN_RAD_S, position_m)])

    first = np.datetime64(scenario.start.astype("datetime64[10s]"), "ns")
    times = first + np.arange(-before_s // _STEP_S, after_s // _STEP_S + 2) * _STEP_S * SECOND
    time_s = seconds_since(times, scenario.start)
    options = {"method": "DOP853", "rtol": 1e-13, "atol": 1e-9}
    earliest = solve_ivp(_motion, (0, time_s[0]), state, **options).y[:, -1]
    states = solve_ivp(_motion, time_s[[0, -1]], earliest, t_eval=time_s, **options).y.T
    return StateVectors.plain("precise", times, states[:, :3], states[:, 3:], scenario.absolute_orbit)


def _motion(_: float, state: Floats) -> Floats:
    """The equations of motion in the Earth-fixed frame, with the Coriolis and centrifugal terms."""
    position_m, velocity_m_s = state[:3], state[3:]
    radius_m = np.linalg.norm(position_m)
    sine_latitude = position_m[2] / radius_m
    bulge = 1.5 * _J2 * (SEMI_MAJOR_AXIS_M / radius_m) ** 2 * (np.array([1, 1, 3]) - 5 * sine_latitude**2)
    turning = np.cross(_SPIN_RAD_S, 2 * velocity_m_s + np.cross(_SPIN_RAD_S, position_m))
    return np.concatenate([velocity_m_s, -_GM_M3_S2 / radius_m**3 * position_m * (1 + bulge) - turning])
