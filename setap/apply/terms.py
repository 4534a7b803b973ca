"""Which of a product's corrections are applied, and what they add up to in time and in phase."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from setap.errors import MissingInputError, UsageError
from setap.model.arrays import Floats
from setap.model.layers import (
    AXES,
    DOPPLER,
    FM_RATE,
    HEIGHT_GRADIENT,
    OCEAN_LOADING,
    SUMMED,
    TROPOSPHERE,
    Axis,
    Layer,
    corrections_named,
    layers_of,
)
from setap.product.read.burst import ProductBurst
from setap.product.read.reader import Product
from setap.product.read.recipe_notes import warn_of_unlike_recipes

log = logging.getLogger(__name__)

CALIBRATION = "calibration"


@dataclass(frozen=True)
class Terms:
    """The `layers` that are applied, and whether the calibration is.

    `calibration` stands for the satellite's constant and the channel's offset.
    """

    layers: tuple[Layer, ...]
    calibration: bool

    @classmethod
    def of(cls, product: Product, names: Iterable[str] | str | None = None) -> "Terms":
        """Choose the terms of a product.

        Parameters
        ----------
        product
            An open ETAD product.
        names
            Corrections, or `calibration`; by default all that make up the product's sums.

        Raises
        ------
        MissingInputError
            If one that is named is switched off.
        UsageError
            If a name is unknown, or none is given.
        """
        if names is None:
            expected = set(SUMMED) - {OCEAN_LOADING}
            if product.beam.startswith("S"):
                expected -= {DOPPLER, FM_RATE}
            if off := [one.key for one in SUMMED if one in expected and not product.switches[one]]:
                log.warning(
                    "%s: was made without %s, which therefore stay uncorrected", product, ", ".join(off)
                )
            summed = tuple(layer for layer in product.layers if layer.in_sum and product.performed(layer))
            return cls(summed, calibration=True)
        terms = cls.named(names)
        for layer in terms.layers:
            product.require(layer)
        return terms

    @classmethod
    def named(cls, names: Iterable[str] | str) -> "Terms":
        """Choose the corrections called `names`, and the calibration if that is among them.

        Raises `UsageError` if a name is unknown, or none is given.
        """
        listed = names if isinstance(names, str) else ",".join(names)
        words = [word.strip().lower() for word in listed.split(",")]
        corrections = corrections_named(word for word in words if word != CALIBRATION)
        if not (corrections or CALIBRATION in words):
            raise UsageError("no layer is chosen", "name at least one, or leave the option out for all")
        return cls(tuple(layer for one in corrections for layer in layers_of(one)), CALIBRATION in words)

    @property
    def names(self) -> list[str]:
        """The names of the corrections, and `calibration` if it is applied."""
        names = list(dict.fromkeys(layer.correction.key for layer in self.layers))
        return [*names, CALIBRATION] if self.calibration else names

    @property
    def in_phase(self) -> "Terms":
        """The terms that equation 9 holds."""
        return Terms(tuple(layer for layer in self.layers if layer.phase_sign), self.calibration)

    def require_phase(self) -> "Terms":
        """Return `in_phase`, or raise a `UsageError` if it is empty."""
        if not self.in_phase.names:
            raise UsageError(
                f"none of {', '.join(self.names)} has a phase in equation 9", "choose other layers"
            )
        return self.in_phase

    def require_height_gradient(self, product: Product) -> None:
        """Raise a `MissingInputError` if the troposphere is applied and `product` lacks its gradient."""
        if (
            any(layer.correction is TROPOSPHERE for layer in self.layers)
            and not product.switches[HEIGHT_GRADIENT]
        ):
            raise MissingInputError(
                "has no height gradient to follow a DEM with",
                "leave out --dem, or make it anew with `setap run`",
                subject=product,
            )

    def delay_s(
        self,
        burst: ProductBurst,
        axis: Axis,
        time_s: Floats,
        range_s: Floats,
        height_m: ArrayLike | None = None,
        polarisation: str | None = None,
    ) -> Floats:
        """Return annotated time minus true time, in seconds.

        Parameters
        ----------
        burst
            The burst that the points lie in.
        axis
            `range` (two-way) or `azimuth`.
        time_s
            Azimuth times in seconds after the product's `epoch`.
        range_s
            Two-way range times in seconds.
        height_m
            Heights above the ellipsoid in metres; by default those of the product's own terrain.
        polarisation
            The channel, such as `VH`; by default the reference channel.
        """
        values = burst.values(
            [layer for layer in self.layers if layer.axis == axis], time_s, range_s, height_m
        )
        return sum(
            values.values(),
            np.full(np.broadcast(time_s, range_s).shape, self._constant_s(burst, axis, polarisation)),
        )

    def phase_rad(
        self,
        burst: ProductBurst,
        time_s: Floats,
        range_s: Floats,
        height_m: ArrayLike | None = None,
        polarisation: str | None = None,
    ) -> Floats:
        """Return what the delays add to an SLC's phase, in radians (equation 9).

        The ionosphere advances it.

        Parameters
        ----------
        burst
            The burst that the points lie in.
        time_s
            Azimuth times in seconds after the product's `epoch`.
        range_s
            Two-way range times in seconds.
        height_m
            Heights above the ellipsoid in metres; by default those of the product's own terrain.
        polarisation
            The channel, such as `VH`; by default the reference channel.
        """
        values = burst.values(self.in_phase.layers, time_s, range_s, height_m)
        constant_s = np.full(
            np.broadcast(time_s, range_s).shape, self._constant_s(burst, "range", polarisation)
        )
        delay_s = sum((layer.phase_sign * one for layer, one in values.items()), constant_s)
        return delay_s * (-2 * np.pi * burst.product.radar_frequency_hz)

    def _constant_s(self, burst: ProductBurst, axis: Axis, polarisation: str | None) -> float:
        k = AXES.index(axis)
        return burst.calibration[k] + burst.channel_offset(polarisation)[k] if self.calibration else 0.0


def common_terms(reference: Product, secondary: Product, names: Iterable[str] | str | None) -> Terms:
    """Return the terms for a difference of two dates, `reference` and `secondary`.

    `names` are as in `Terms.of`. A layer that only one has would be pure bias, so it is left out.
    """
    names = names if names is None or isinstance(names, str) else list(names)
    warn_of_unlike_recipes([reference, secondary])
    first, second = Terms.of(reference, names), Terms.of(secondary, names)
    if lone := sorted(set(first.names) ^ set(second.names)):
        log.warning("Only one of the two products has %s, which is therefore left out", ", ".join(lone))
    return Terms(tuple(layer for layer in first.layers if layer in second.layers), first.calibration)
