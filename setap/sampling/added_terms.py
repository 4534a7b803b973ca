"""The terms of `--add`, which ESA's product lacks: what the user asks for, and the layers that result."""

import dataclasses
import logging
import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from setap.corrections.burst_phase import burst_phase_rad
from setap.corrections.plate_motion import plate_motion_shifts_s
from setap.errors import MissingInputError, SetapError, UsageError
from setap.geometry.geolocation import nodes_at
from setap.inputs.plates import plate_remedy, rotation_rad_s, rotation_text
from setap.io.paths import require_existing
from setap.messages import abridged
from setap.model import arguments
from setap.model.arrays import Floats
from setap.model.layers import (
    ADDED,
    AXES,
    BURST_PHASE,
    DOPPLER,
    IONOSPHERE_AZIMUTH,
    LAYERS,
    PLATE_MOTION,
    UNSTORED_LAYERS,
    Correction,
    Layer,
    corrections_named,
    layers_of,
)
from setap.model.times import iso
from setap.product.read.burst import ProductBurst, node_values
from setap.sampling.instruments import Instrument, InstrumentSources
from setap.sampling.terms import ProductLayers, Terms

log = logging.getLogger(__name__)

# A smaller difference between two dates' biases makes steps of under 0.03 rad.
_LEAST_BIAS_DIFFERENCE_S = 1e-6


@dataclass(frozen=True, eq=False)
class AddedTerms:
    """The `corrections` that were named with `--add`, and what they need."""

    corrections: Sequence[Correction] = ()
    rotation_rad_s: Floats | None = None
    instruments: InstrumentSources = field(default_factory=InstrumentSources)

    @classmethod
    def checked(
        cls,
        add: Iterable[str] | str,
        plate: str | Sequence[float] | None = None,
        slcs: object = None,
        *,
        for_phase: bool,
        offered: Collection[Correction] = ADDED,
    ) -> "AddedTerms":
        """Take the arguments of a public function, whose result is either a phase or a position."""
        corrections = corrections_named(add, ADDED)
        usable = [one for one in offered if for_phase or one is not BURST_PHASE]
        if unusable := [one.key for one in corrections if one not in usable]:
            cause = f"{unusable[0]} cannot be added here"
            if unusable[0] == BURST_PHASE.key and not for_phase:
                cause += ", since it affects only the phase (with `stack --points`, write a .nc file)"
            raise UsageError(cause, f"choose from {', '.join(one.key for one in usable)}")
        if for_phase and IONOSPHERE_AZIMUTH in corrections and BURST_PHASE not in corrections:
            raise UsageError(
                "ionosphere-azimuth affects the phase only through burst-phase", "add both, or neither"
            )
        if PLATE_MOTION in corrections and plate is None:
            raise UsageError("plate-motion needs a plate", plate_remedy())
        if plate is not None and PLATE_MOTION not in corrections:
            raise UsageError(
                "--plate applies only to plate-motion", "add --add plate-motion, or remove --plate"
            )
        paths = arguments.several(arguments.path, slcs, "slcs")
        if paths and BURST_PHASE not in corrections:
            raise UsageError("--slc applies only to burst-phase", "add --add burst-phase, or remove --slc")
        require_existing(*paths)
        return cls(corrections, None if plate is None else rotation_rad_s(plate), InstrumentSources(paths))

    def __contains__(self, correction: Correction) -> bool:
        return correction in self.corrections

    def applied_to(
        self, terms: Terms, products: Sequence[ProductLayers], origin: np.datetime64 | None
    ) -> Terms:
        """Return `terms` with the added layers. The plate moves from `origin`; without one, it does not."""
        added: list[Layer] = []
        if IONOSPHERE_AZIMUTH in self:
            _require_layer(products, IONOSPHERE_AZIMUTH, "make it again with `--add ionosphere-azimuth`")
            added += layers_of(IONOSPHERE_AZIMUTH)
        if self.rotation_rad_s is not None and origin is not None:
            added += [
                dataclasses.replace(
                    layer, computed=_PlateShift(self.rotation_rad_s, origin, AXES.index(layer.axis))
                )
                for layer in UNSTORED_LAYERS
                if layer.correction is PLATE_MOTION
            ]
        if BURST_PHASE in self:
            added += self._burst_phases(terms, added, products)
        return Terms((*terms.layers, *added), terms.calibration)

    def _burst_phases(
        self, terms: Terms, added: Sequence[Layer], products: Sequence[ProductLayers]
    ) -> list[Layer]:
        """The ionosphere's part is a layer of its own, so that its effect can be assessed."""
        if products[0].is_stripmap:
            raise UsageError(
                "is stripmap, which has no bursts", "run without burst-phase", subject=products[0].product
            )
        _require_layer(products, DOPPLER, "burst-phase needs that layer, so make the product again with it")
        for product in products:
            self._require_instrument(product)
        if not terms.calibration:
            log.warning(
                "--layers omits calibration, so burst-phase omits the azimuth time bias of the satellites"
            )
        chosen = {layer.correction for layer in terms.layers}
        shifts = [
            layer
            for layer in (*(one for one in LAYERS if one.correction in chosen), *added)
            if layer.in_burst_phase
        ]
        (row,) = (layer for layer in UNSTORED_LAYERS if layer.correction is BURST_PHASE)
        main = [layer for layer in shifts if layer.correction is not IONOSPHERE_AZIMUTH]
        layers = [dataclasses.replace(row, computed=_BurstPhase(main, terms.calibration, self.instruments))]
        if IONOSPHERE_AZIMUTH in self:
            ionospheric = _BurstPhase(layers_of(IONOSPHERE_AZIMUTH), False, self.instruments)
            layers.append(dataclasses.replace(row, correction=IONOSPHERE_AZIMUTH, computed=ionospheric))
        return layers

    def _require_instrument(self, product: ProductLayers) -> None:
        """Fail before any heavy work if no swath is known. Which swaths are needed shows only later."""
        errors: list[SetapError] = []
        for instrument in product.instruments:
            try:
                self.instruments.chirp_rate_and_bias(instrument)
            except MissingInputError as error:
                errors.append(error)
            else:
                return
        raise errors[0]

    def warn_of_seams(self, subject: object, bursts: int) -> None:
        """Warn if burst-phase is added on a mosaic of several `bursts`."""
        if BURST_PHASE in self and bursts > 1:
            log.warning(
                "%s: is a mosaic of bursts. burst-phase changes bursts in the middle of each overlap, and is "
                "wrong between that seam and your processor's; check that the two coincide",
                subject,
            )

    def suggest_burst_phase(self, products: Sequence[ProductLayers]) -> None:
        """Call this only for data of a kind that has had no spectral diversity."""
        instruments = [product.instruments[0] for product in products if not product.is_stripmap]
        if BURST_PHASE in self or not instruments:
            return
        biases_s = [bias_s for one in instruments if (bias_s := one.bias_s) is not None]
        missions = sorted({one.mission for one in instruments})
        is_unsure = len(biases_s) < len(instruments) and len(missions) > 1
        if is_unsure or (biases_s and max(biases_s) - min(biases_s) > _LEAST_BIAS_DIFFERENCE_S):
            log.warning(
                "The azimuth time biases of these dates (%s) %s, which leaves phase steps at the burst seams "
                "unless spectral diversity (ESD) was applied; --add burst-phase removes them",
                ", ".join(missions),
                "may differ" if is_unsure else "differ",
            )


def plate_metadata(terms: Terms) -> dict[str, str]:
    """Record the plate whose motion is among `terms`, if any, since it defines the frame of the result."""
    for layer in terms.layers:
        if isinstance(shift := layer.computed, _PlateShift):
            return {"plate": f"{rotation_text(shift.rotation_rad_s)} since {iso(shift.origin)[:19]}"}
    return {}


def without_plate_motion(terms: Terms) -> Terms:
    """Return the same layers with a plate that does not move."""

    def at_rest(layer: Layer) -> Layer:
        computed = layer.computed
        if isinstance(computed, _PlateShift):
            computed = dataclasses.replace(computed, rotation_rad_s=np.zeros(3))
        elif isinstance(computed, _BurstPhase):
            computed = dataclasses.replace(computed, shifts=list(map(at_rest, computed.shifts)))
        return dataclasses.replace(layer, computed=computed)

    return Terms(tuple(map(at_rest, terms.layers)), terms.calibration)


def _require_layer(products: Sequence[ProductLayers], correction: Correction, remedy: str) -> None:
    if without := [one.product for one in products if layers_of(correction)[0] not in one.performed]:
        raise MissingInputError(f"was made without {correction.key}", remedy, subject=abridged(without))


@dataclass(frozen=True, eq=False)
class _PlateShift:
    """The plate's motion since `origin` in seconds, along the axis with the given number."""

    rotation_rad_s: Floats
    origin: np.datetime64
    axis: int

    def __call__(self, burst: ProductBurst, _: str | None) -> Floats:
        nodes = nodes_at(burst.orbit, burst.azimuth_time_s, burst.range_time_s, burst.ground)
        return plate_motion_shifts_s(nodes, self.rotation_rad_s, self.origin)[self.axis]


@dataclass(frozen=True, eq=False)
class _BurstPhase:
    """The burst phase of some azimuth `shifts`, as the two-way range delay that would have the same phase."""

    shifts: Sequence[Layer]
    has_calibration: bool
    instruments: InstrumentSources

    def __call__(self, burst: ProductBurst, polarisation: str | None) -> Floats:
        chirp_rate_hz_s, bias_s = self.instruments.chirp_rate_and_bias(Instrument.of(burst))
        delay = Terms(tuple(self.shifts), self.has_calibration).delay("azimuth", "s")
        shift_s = node_values(burst, [delay], polarisation).items[..., 0] + (
            bias_s if self.has_calibration else 0
        )
        phase_rad = burst_phase_rad(burst.array(layers_of(DOPPLER)[0].variable), chirp_rate_hz_s, shift_s)
        return phase_rad / (-2 * math.pi * burst.product.radar_frequency_hz)
