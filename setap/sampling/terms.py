"""Which corrections are applied, and the quantities that they add up to: delays, phase and displacement."""

import logging
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from setap.errors import MissingInputError, UsageError
from setap.messages import abridged
from setap.model.layers import (
    AXES,
    HEIGHT_GRADIENT,
    LAYERS,
    TROPOSPHERE,
    Axis,
    Layer,
    corrections_named,
    layers_of,
    sum_layer,
)
from setap.model.quantities import Quantity, Unit
from setap.product.read.reader import Product
from setap.sampling.instruments import Instrument

log = logging.getLogger(__name__)

CALIBRATION = "calibration"
TOTAL = "total"


@dataclass(frozen=True)
class ProductLayers:
    """Which layers a product has, and an instrument for each swath, as a record that outlives the product."""

    product: str
    performed: frozenset[Layer]
    has_gradient: bool
    is_stripmap: bool
    instruments: Sequence[Instrument]

    @classmethod
    def of(cls, product: Product) -> "ProductLayers":
        return cls(
            product=str(product),
            performed=frozenset(filter(product.performed, product.layers)),
            has_gradient=product.switches[HEIGHT_GRADIENT],
            is_stripmap=product.beam.startswith("S"),
            instruments=list(map(Instrument.of, {burst.swath: burst for burst in product.bursts}.values())),
        )


@dataclass(frozen=True)
class Terms:
    """The layers that are applied, and whether the calibration is.

    The calibration is the satellite's constant plus the channel's offset.
    """

    layers: tuple[Layer, ...]
    calibration: bool

    @classmethod
    def named(cls, names: Iterable[str] | str) -> "Terms":
        """Return the corrections called `names`, and the calibration if that is among them."""
        listed = names if isinstance(names, str) else ",".join(names)
        words = [word.strip().lower() for word in listed.split(",")]
        corrections = corrections_named(word for word in words if word != CALIBRATION)
        if not (corrections or CALIBRATION in words):
            raise UsageError(
                "no layer is chosen", "name at least one layer, or run without --layers to use all"
            )
        return cls(tuple(layer for one in corrections for layer in layers_of(one)), CALIBRATION in words)

    @classmethod
    def shared(
        cls, products: Sequence[ProductLayers], names: Iterable[str] | str | None, phase_only: bool = False
    ) -> "Terms":
        """Choose the terms for one or several dates: those `names`, or else all that every product has.

        A term that only some dates have would appear as displacement, so it is left out with a warning.
        `phase_only` keeps only the terms of equation 9.
        """
        wanted = cls(tuple(one for one in LAYERS if one.in_sum), True) if names is None else cls.named(names)
        if phase_only:
            in_phase = wanted.require_phase()
            if names is not None and (dropped := [one for one in wanted.names if one not in in_phase.names]):
                log.warning(
                    "%s: does not affect the phase (equation 9), and is therefore skipped", ", ".join(dropped)
                )
            wanted = in_phase
        lacking = {
            layer.correction: without
            for layer in wanted.layers
            if (without := [one.product for one in products if layer not in one.performed])
        }
        optional = {one for one in lacking if not one.default or (one.tops_only and products[0].is_stripmap)}
        uncorrected = []
        for correction, without in lacking.items():
            cause = f"was made without {correction.key}"
            if names is not None:
                raise MissingInputError(
                    cause,
                    "choose other layers, or make the product again with this layer",
                    subject=abridged(without),
                )
            if len(without) < len(products):
                text = "%s: %s, which is therefore omitted on every date; make it again to keep the layer"
                log.warning(text, abridged(without), cause)
            elif correction not in optional:
                uncorrected.append(correction.key)
        if uncorrected:
            every = abridged(one.product for one in products)
            log.warning("%s: was made without %s, which will stay uncorrected", every, ", ".join(uncorrected))
        return cls(tuple(one for one in wanted.layers if one.correction not in lacking), wanted.calibration)

    @classmethod
    def of(cls, product: Product, names: Iterable[str] | str | None = None) -> "Terms":
        """Choose the terms for one open product."""
        return cls.shared([ProductLayers.of(product)], names)

    @property
    def names(self) -> list[str]:
        """The names of the corrections, and `calibration` if it is applied."""
        names = list(dict.fromkeys(layer.correction.key for layer in self.layers))
        return [*names, CALIBRATION] if self.calibration else names

    def require_phase(self) -> "Terms":
        """Return the terms that equation 9 contains, of which there must be at least one."""
        in_phase = Terms(tuple(layer for layer in self.layers if layer.phase_sign), self.calibration)
        if not in_phase.names:
            raise UsageError(
                f"none of {', '.join(self.names)} affects the phase (equation 9)", "choose other layers"
            )
        return in_phase

    def check_gradients(self, products: Sequence[ProductLayers], is_needed: bool) -> None:
        """Warn of products that cannot carry the troposphere to other heights, or refuse them."""
        without = [one.product for one in products if not one.has_gradient]
        if not (without and any(layer.correction is TROPOSPHERE for layer in self.layers)):
            return
        if is_needed:
            raise MissingInputError(
                "has no tropospheric height gradient, which --dem needs",
                "run without --dem, or make the product with `setap run`",
                subject=abridged(without),
            )
        text = "%s: has no height gradient, so the troposphere is evaluated at the product's terrain"
        log.warning(text, abridged(without))

    def delay(self, axis: Axis, unit: Unit) -> Quantity:
        """Return the sum of the terms along `axis`: annotated minus true time, in seconds or metres."""
        return Quantity(
            name=sum_layer(axis).key,
            title=sum_layer(axis).long_name,
            weights={layer: 1.0 for layer in self.layers if layer.axis == axis and layer.moves_pixels},
            calibration={axis: 1.0} if self.calibration else {},
            terms_in=unit,
            unit=unit,
        )

    def phase_delay(self, unit: Unit) -> Quantity:
        """Return the range delay that the carrier's phase sees, in two-way seconds or in metres.

        This is the sum in equation 9 of Gisinger et al. (2022). The ionosphere enters with a minus sign,
        because it advances the phase. The Doppler shift moves only the envelope.
        """
        return Quantity(
            name=TOTAL,
            title="Total",
            weights={layer: float(layer.phase_sign) for layer in self.layers if layer.phase_sign},
            calibration={"range": 1.0} if self.calibration else {},
            terms_in=unit,
            unit=unit,
        )

    def phase(self, radar_frequency_hz: float) -> Quantity:
        """Return the phase that the terms add to an SLC, in radians (equation 9)."""
        return self.phase_delay("s").scaled(-2 * math.pi * radar_frequency_hz, "rad").named("phase", "phase")

    def los_displacements(self) -> list[Quantity]:
        """Return each term of equation 9, and last their total, as apparent LOS displacement in metres.

        It is positive towards the satellite, so a delay is negative.
        """
        parts = {
            (layer.correction.setting, layer.correction.title): Terms((layer,), calibration=False)
            for layer in self.layers
            if layer.phase_sign
        }
        if self.calibration:
            parts[CALIBRATION, "Instrument timing calibration"] = Terms((), calibration=True)
        delays = [terms.phase_delay("m").named(*names) for names, terms in parts.items()]
        return [delay.scaled(-1.0) for delay in (*delays, self.phase_delay("m"))]

    def timing_errors(self) -> list[Quantity]:
        """Return each term, and then their sums, in metres with the product's sign: annotated minus true."""
        parts = [Quantity.of_layer(layer) for layer in self.layers]
        if self.calibration:
            parts += [
                Quantity(f"{CALIBRATION}-{axis}", f"Calibration, {axis}", calibration={axis: 1.0})
                for axis in AXES
            ]
        sums = [self.delay(axis, "m") for axis in AXES]
        return parts + [one for one in sums if one.weights or one.calibration]
