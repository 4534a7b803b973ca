"""The auxiliary inputs of the corrections: weather columns, TEC maps, ocean loading and calibration."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from setap.model.arrays import Floats, Ints, Times
from setap.model.places import GeoGrid

TIDES = ("M2", "S2", "N2", "K2", "K1", "O1", "P1", "Q1", "Mf", "Mm", "Ssa")

# The origin that displacements refer to: `CMC: NO` and `CMC: YES` in a BLQ file.
Frame = Literal["solid-earth", "centre-of-mass"]
Phasors = NDArray[np.complex128]


@dataclass(frozen=True)
class WeatherColumns:
    """The columns of a weather model over an area, at one time.

    Columns are in rows of equal latitude, south to north. Each row has its own first longitude and
    step, so regular, Gaussian and reduced grids all fit without resampling. Row `r` holds columns
    `row_start[r]` to `row_start[r + 1] - 1`, west to east; it has at least one. The four fields are
    C-ordered (column, level) with at least two levels, in strictly increasing height.
    """

    time: np.datetime64
    row_latitude_deg: Floats
    row_west_deg: Floats
    row_step_deg: Floats
    row_start: Ints
    geoid_height_m: Floats
    pressure_pa: Floats
    temperature_k: Floats
    specific_humidity_kg_kg: Floats


@dataclass(frozen=True)
class TecMaps:
    """Vertical electron content in TEC units on one spherical shell, at two or more increasing times.

    Latitudes are geocentric. The last column of a global map repeats the first, 360 degrees further east.
    """

    times: Times
    maps: tuple[GeoGrid, ...]
    shell_radius_m: float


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


class TimingOffset(NamedTuple):
    """A shift of two-way range time and of azimuth time."""

    range_s: float = 0.0
    azimuth_s: float = 0.0


@dataclass(frozen=True)
class Calibration:
    """A satellite's timing constants, and the offset that each (swath, polarisation) adds to them."""

    source: str
    reference: TimingOffset
    offsets: Mapping[tuple[str, str], TimingOffset] = field(default_factory=dict)

    def offset(self, swath: str, polarisation: str) -> TimingOffset:
        """Return the offset from the reference, which is zero for a channel that is not listed."""
        return self.offsets.get((swath, polarisation), TimingOffset())

    def total(self, swath: str, polarisation: str) -> TimingOffset:
        """Return the reference plus the offset."""
        offset = self.offset(swath, polarisation)
        return TimingOffset(
            range_s=self.reference.range_s + offset.range_s,
            azimuth_s=self.reference.azimuth_s + offset.azimuth_s,
        )
