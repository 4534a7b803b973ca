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


@dataclass(frozen=True)
class LoadingHarmonics:
    """The loading of the whole Earth, as fully normalised spherical harmonics.

    Attributes
    ----------
    cosine_m, sine_m
        The potential of each tide's load and of the deformation that it causes, divided by gravity. They are
        complex amplitudes in metres, with the phases of `LoadingSites`, shaped (order, degree, 11).
    vertical, horizontal
        For each degree, the factors from that potential to displacement: `h' / (1 + k')` and `l' / (1 + k')`.
    """

    cosine_m: Phasors
    sine_m: Phasors
    vertical: Floats
    horizontal: Floats
