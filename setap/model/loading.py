"""Ocean loading coefficients."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from setap.model.arrays import Floats

TIDES = ("M2", "S2", "N2", "K2", "K1", "O1", "P1", "Q1", "Mf", "Mm", "Ssa")

# The origin that displacements refer to: `CMC: NO` and `CMC: YES` in a BLQ file.
Frame = Literal["solid-earth", "centre-of-mass"]
Phasors = NDArray[np.complex128]


@dataclass(frozen=True)
class LoadingSites:
    """Sites with their loading as complex amplitudes `A exp(-i lag)` in metres, shaped (site, 3, 11).

    The components are up, west and south; the tides are `TIDES`.
    """

    names: tuple[str, ...]
    latitude_deg: Floats
    longitude_deg: Floats
    amplitude_m: Phasors
