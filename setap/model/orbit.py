"""Orbit state vectors."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from setap.model.arrays import Floats, Ints, Times
from setap.model.times import TimeSpan

OrbitKind = Literal["precise", "medium", "restituted", "predicted", "annotation"]
# The most accurate type is first. The last is setap's own, for vectors from an SLC annotation.
FILE_TYPES: dict[OrbitKind, str] = {
    "precise": "AUX_POEORB",
    "medium": "AUX_MOEORB",
    "restituted": "AUX_RESORB",
    "predicted": "AUX_PREORB",
    "annotation": "AUX_ANNORB",
}

# Vectors that interpolation needs beyond each end of a data take.
ORBIT_MARGIN_S = 30.0
# Vectors that a product carries beyond each end of its grid, where the source has them.
ORBIT_CUT_S = 100.0


@dataclass(frozen=True)
class StateVectors:
    """Earth-fixed (ITRF) state vectors in strictly increasing time. Positions and velocities are (n, 3).

    `source` names the files that they were read from, for messages.
    """

    kind: OrbitKind
    times: Times
    position_ecef_m: Floats
    velocity_ecef_m_s: Floats
    absolute_orbit: tuple[int, ...]
    quality: tuple[str, ...]
    ut1_minus_utc_s: tuple[float, ...]
    source: str = ""

    @classmethod
    def plain(
        cls, kind: OrbitKind, times: Times, position_m: Floats, velocity_m_s: Floats, orbit: int
    ) -> "StateVectors":
        """Make vectors for one absolute `orbit`, with nominal quality flags and with UT1 equal to UTC."""
        count = len(times)
        return cls(
            kind=kind,
            times=times,
            position_ecef_m=position_m,
            velocity_ecef_m_s=velocity_m_s,
            absolute_orbit=(orbit,) * count,
            quality=("NOMINAL",) * count,
            ut1_minus_utc_s=(0.0,) * count,
        )

    @property
    def span(self) -> TimeSpan:
        return TimeSpan(self.times[0], self.times[-1])

    def subset(self, chosen: Ints) -> "StateVectors":
        """Return the vectors at the indices `chosen`, without their `source`."""
        return StateVectors(
            kind=self.kind,
            times=self.times[chosen],
            position_ecef_m=self.position_ecef_m[chosen],
            velocity_ecef_m_s=self.velocity_ecef_m_s[chosen],
            absolute_orbit=tuple(self.absolute_orbit[k] for k in chosen),
            quality=tuple(self.quality[k] for k in chosen),
            ut1_minus_utc_s=tuple(self.ut1_minus_utc_s[k] for k in chosen),
        )

    @staticmethod
    def joined(parts: Sequence["StateVectors"]) -> "StateVectors":
        """Join `parts` in time order. A part adds vectors only where the earlier parts have none."""
        parts = [part for part in parts if len(part.times)] or parts[:1]
        whole = parts[0]
        for part in parts[1:]:
            step_ns = np.median(np.diff(whole.times).astype(np.int64)) if len(whole.times) > 1 else 0
            near = np.timedelta64(int(0.6 * step_ns), "ns")
            new = part.subset(np.flatnonzero(np.abs(part.times[:, None] - whole.times).min(axis=1) > near))
            whole = StateVectors(
                kind=whole.kind,
                times=np.concatenate([whole.times, new.times]),
                position_ecef_m=np.concatenate([whole.position_ecef_m, new.position_ecef_m]),
                velocity_ecef_m_s=np.concatenate([whole.velocity_ecef_m_s, new.velocity_ecef_m_s]),
                absolute_orbit=whole.absolute_orbit + new.absolute_orbit,
                quality=whole.quality + new.quality,
                ut1_minus_utc_s=whole.ut1_minus_utc_s + new.ut1_minus_utc_s,
            )
            whole = whole.subset(np.argsort(whole.times))
        return whole
