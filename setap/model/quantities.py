"""What is evaluated from a product: weighted sums of its layers."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from setap.model.layers import Axis, Layer

Unit = Literal["s", "m"]


@dataclass(frozen=True)
class Quantity:
    """A sum of layers, and of the calibration along each axis, each multiplied by its weight.

    The terms enter the sum in the unit `terms_in`: seconds (two-way in range) or metres. `unit` is that of
    the result.
    """

    name: str
    title: str
    weights: Mapping[Layer, float] = field(default_factory=dict)
    calibration: Mapping[Axis, float] = field(default_factory=dict)
    terms_in: Unit = "m"
    unit: str = "m"

    @classmethod
    def of_layer(cls, layer: Layer, unit: Unit = "m") -> "Quantity":
        """Return one layer as it is, in seconds or in metres."""
        shown = layer.metric_unit if unit == "m" else layer.unit
        return cls(layer.key, layer.long_name, {layer: 1.0}, terms_in=unit, unit=shown)

    def scaled(self, factor: float, unit: str | None = None) -> "Quantity":
        """Return this quantity times `factor`, which may give it another `unit`."""
        return dataclasses.replace(
            self,
            weights={layer: factor * weight for layer, weight in self.weights.items()},
            calibration={axis: factor * weight for axis, weight in self.calibration.items()},
            unit=unit or self.unit,
        )

    def named(self, name: str, title: str) -> "Quantity":
        """Return the same quantity under another name."""
        return dataclasses.replace(self, name=name, title=title)
