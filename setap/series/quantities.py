"""What a stack holds: weighted sums of a product's layers, in metres."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from setap.apply.terms import CALIBRATION, Terms
from setap.errors import MissingInputError
from setap.mapping.frames import FIRST_BAND, GRADIENT, TERRAIN
from setap.model.arrays import Floats
from setap.model.layers import (
    AXES,
    HEIGHT,
    HEIGHT_GRADIENT,
    LAYERS,
    OCEAN_LOADING,
    TROPOSPHERE,
    Axis,
    Layer,
    layers_of,
    sum_layer,
)
from setap.product.read.burst import ProductBurst
from setap.series.passes import Member, first_and_more

log = logging.getLogger(__name__)

TOTAL = "total"

(TROPOSPHERE_LAYER,) = layers_of(TROPOSPHERE)


@dataclass(frozen=True)
class Quantity:
    """A sum in metres of layers, and of the calibration along each axis, each times its weight."""

    name: str
    title: str
    weights: Mapping[Layer, float] = field(default_factory=dict)
    calibration: Mapping[Axis, float] = field(default_factory=dict)


def shared_terms(members: Sequence[Member], names: Sequence[str] | None, phase_only: bool) -> Terms:
    """Choose the terms for all dates. One that only some dates have would be a jump, so it is left out.

    Parameters
    ----------
    members
        The products.
    names
        Corrections, or `calibration`; by default all that every product has.
    phase_only
        Keep only the terms of equation 9.

    Raises
    ------
    MissingInputError
        If a product lacks one that is named.
    UsageError
        If a name is unknown, or nothing is left.
    """
    wanted = Terms(tuple(one for one in LAYERS if one.in_sum), True) if names is None else Terms.named(names)
    if phase_only:
        if names and (dropped := [name for name in wanted.names if name not in wanted.require_phase().names]):
            log.warning("Equation 9 gives no phase to %s, which is therefore left out", ", ".join(dropped))
        wanted = wanted.in_phase
    lacking = {
        layer.correction: without
        for layer in wanted.layers
        if (without := [member for member in members if layer not in member.layers])
    }
    for correction, without in lacking.items():
        cause = f"{first_and_more(without)}: was made without {correction.key}"
        if names is not None:
            raise MissingInputError(cause, "choose other layers, or make it anew")
        if len(without) < len(members):
            log.warning("%s, which is therefore left out on every date; make it anew to keep it", cause)
        elif correction is not OCEAN_LOADING:
            log.warning("%s, which therefore stays uncorrected", cause)
    return Terms(tuple(one for one in wanted.layers if one.correction not in lacking), wanted.calibration)


def apparent_motion(terms: Terms) -> list[Quantity]:
    """Return each of the `terms` of equation 9, and last their total, as motion towards the satellite.

    That is the phase times the wavelength over 4 pi: a delay looks like motion away, and is negative.
    """
    parts = [
        Quantity(layer.correction.setting, layer.correction.title, weights={layer: -layer.phase_sign})
        for layer in terms.in_phase.layers
    ]
    calibration: dict[Axis, float] = {"range": -1.0} if terms.calibration else {}
    weights = {layer: weight for part in parts for layer, weight in part.weights.items()}
    if calibration:
        parts.append(Quantity(CALIBRATION, "Instrument timing calibration", calibration=calibration))
    return [*parts, Quantity(TOTAL, "Total", weights, calibration)]


def timing_errors(terms: Terms) -> list[Quantity]:
    """Return each of the `terms`, and their sums, with the product's own sign: annotated minus true."""
    parts = [Quantity(layer.key, layer.long_name, weights={layer: 1.0}) for layer in terms.layers]
    sums = []
    for axis in AXES:
        calibration = {axis: 1.0} if terms.calibration else {}
        if calibration:
            parts.append(Quantity(f"{CALIBRATION}-{axis}", f"Calibration, {axis}", calibration=calibration))
        weights = {layer: 1.0 for layer in terms.layers if layer.axis == axis}
        if weights or calibration:
            sums.append(Quantity(sum_layer(axis).key, sum_layer(axis).long_name, weights, calibration))
    return parts + sums


def at_nodes(burst: ProductBurst, quantities: Sequence[Quantity], polarisation: str | None) -> Floats:
    """Return the `quantities` at the nodes of `burst` for a `polarisation`, for `BurstFrame.read`."""
    layers = {layer for one in quantities for layer in one.weights}
    metres = {layer: burst.array(layer.variable) * burst.factor(layer, "m") for layer in layers}
    nodes = np.zeros((*burst.shape, FIRST_BAND + len(quantities)))
    if TROPOSPHERE_LAYER in layers and burst.product.switches[HEIGHT_GRADIENT]:
        (gradient,) = layers_of(HEIGHT_GRADIENT)
        nodes[..., TERRAIN] = burst.array(HEIGHT.variable)
        nodes[..., GRADIENT] = burst.array(gradient.variable) * burst.factor(gradient, "m")
    constants_s = dict(zip(AXES, np.add(burst.calibration, burst.channel_offset(polarisation)), strict=True))
    for band, one in enumerate(quantities, FIRST_BAND):
        for layer, weight in one.weights.items():
            nodes[..., band] += weight * metres[layer]
        for axis, weight in one.calibration.items():
            nodes[..., band] += weight * constants_s[axis] * burst.factor(sum_layer(axis), "m")
    return nodes
