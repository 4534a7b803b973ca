"""The input of the writers: one description of the product, and a summary and arrays for each burst."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from setap.model.arrays import Floats
from setap.model.auxiliary import Calibration, TimingOffset
from setap.model.grid import BurstGrid, GridExtent
from setap.model.layers import (
    AXES,
    HEIGHT,
    LATITUDE,
    LONGITUDE,
    SUM,
    Correction,
    Layer,
    stored_layers,
    sum_layer,
    summed_layers,
)
from setap.model.orbit import StateVectors
from setap.model.places import GroundPoints
from setap.model.slc import BurstId, DataTake, Slice
from setap.product.physical_limits import excesses
from setap.settings.schema import Settings

# Values are rounded to powers of two, which leaves zero bytes for deflate and keeps sums exact.
# The worst errors are 0.001 mm in a layer, 0.003 mm in position and 0.004 mm in height.
_QUANTUM_S = {"range": 2.0**-46, "azimuth": 2.0**-32}
_QUANTUM_S_M, _QUANTUM_DEG, _QUANTUM_M = 2.0**-60, 2.0**-34, 2.0**-17


@dataclass(frozen=True)
class ProductDescription:
    """The facts about a product that are known before its bursts are computed.

    `outlines` has, for each slice, the corners early near, early far, late far and late near.
    """

    take: DataTake
    grids: Sequence[BurstGrid]
    performed: frozenset[Correction]
    calibration: Calibration
    orbit: StateVectors
    outlines: Sequence[GroundPoints]
    settings: Settings
    time_biases_s: Mapping[tuple[Slice, str], float] = field(default_factory=dict)

    @cached_property
    def extent(self) -> GridExtent:
        """The part of the lattice that holds all bursts."""
        return GridExtent.holding(self.grids)

    @cached_property
    def swath_names(self) -> list[str]:
        """The names of the swaths that have bursts, in order."""
        return sorted({grid.swath.name for grid in self.grids})

    @cached_property
    def layers(self) -> tuple[Layer, ...]:
        """The layers that the product stores, switched on or not."""
        return stored_layers(self.performed)

    def is_computed(self, layer: Layer) -> bool:
        """Return whether `layer` holds values, rather than the zeros of a correction that is off."""
        return layer.correction is SUM or layer.correction in self.performed

    def swath_index(self, name: str) -> int:
        """Return the swath's number, counted from 1."""
        return next(grid.swath.number for grid in self.grids if grid.swath.name == name)

    def constant(self, grid: BurstGrid) -> TimingOffset:
        """Return the calibration in the sums of `grid`, which is that of its swath's reference channel."""
        return self.calibration.total(grid.swath.name, self.take.polarisations[0])

    def channel_offsets(self, grid: BurstGrid) -> dict[str, TimingOffset]:
        """Return each channel's delay relative to the reference channel, in the swath of `grid`."""
        offsets = {name: self.calibration.offset(grid.swath.name, name) for name in self.take.polarisations}
        range_s, azimuth_s = offsets[self.take.polarisations[0]]
        return {name: TimingOffset(r - range_s, a - azimuth_s) for name, (r, a) in offsets.items()}


class Statistics(NamedTuple):
    """The least, mean and greatest value of a layer in a burst, in the stored unit."""

    least: float
    mean: float
    greatest: float


@dataclass(frozen=True)
class BurstSummary:
    """The annotation's facts about a burst. `corners` is shaped ([early, late], [near, far])."""

    grid: BurstGrid
    burst_id: BurstId | None
    ground_speed_m_s: float
    incidence_deg: tuple[float, float]
    range_spacing_m: tuple[float, float]
    corners: GroundPoints
    statistics: Mapping[Layer, Statistics]

    def extremes(self, layer: Layer) -> tuple[float, float]:
        """Return the least and greatest values of `layer` in its metric unit."""
        factor = layer.metres_per_second(self.ground_speed_m_s)
        return self.statistics[layer].least * factor, self.statistics[layer].greatest * factor


def past_limits(product: ProductDescription, bursts: Sequence[BurstSummary]) -> dict[Layer, str]:
    """Describe each layer of the computed `bursts` of `product` that exceeds its physical limits."""
    extremes = {}
    for layer in filter(product.is_computed, product.layers):
        least, greatest = zip(*(burst.extremes(layer) for burst in bursts), strict=True)
        extremes[layer] = min(least), max(greatest)
    return excesses(extremes, product.settings.limits)


def stored_arrays(
    ground: GroundPoints, layers: Mapping[Layer, Floats], constant: TimingOffset
) -> dict[str, Floats]:
    """Return a burst's arrays by variable name: rounded, zero where not computed, and with both sums.

    The computed `layers` are in their stored units. The calibration `constant` is added to the sums.
    """
    arrays = {
        LATITUDE.variable: _rounded(ground.latitude_deg, _QUANTUM_DEG),
        LONGITUDE.variable: _rounded(ground.longitude_deg, _QUANTUM_DEG),
        HEIGHT.variable: _rounded(ground.ellipsoid_height_m, _QUANTUM_M),
    }
    zeros = np.zeros(ground.latitude_deg.shape)
    for layer in stored_layers({layer.correction for layer in layers}):
        quantum = _QUANTUM_S_M if layer.per_height else _QUANTUM_S[layer.axis]
        arrays[layer.variable] = _rounded(layers[layer], quantum) if layer in layers else zeros
    for axis, constant_s in zip(AXES, constant, strict=True):
        parts = (arrays[layer.variable] for layer in summed_layers(axis) if layer in layers)
        rounded_s = _rounded(np.array([constant_s]), _QUANTUM_S[axis])
        arrays[sum_layer(axis).variable] = sum(parts, zeros) + rounded_s
    return arrays


def _rounded(values: Floats, quantum: float) -> Floats:
    # Adding a number whose last bit is `quantum` rounds to it, and never leaves a negative zero.
    shifter = 1.5 * 2.0**52 * quantum
    rounded = values + shifter
    rounded -= shifter
    return rounded
