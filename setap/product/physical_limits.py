"""Checking a product's layers against their physical limits."""

from collections.abc import Mapping

from setap.model.layers import LAYERS, Layer
from setap.settings.processing import Limits

# The least and the greatest value of a layer, in its metric unit.
Extremes = Mapping[Layer, tuple[float, float]]


def excesses(extremes: Extremes, limits: Limits) -> dict[Layer, str]:
    """Describe each layer whose `extremes` exceed its `limits`, with the values and the setting's name."""
    found = {}
    for layer in filter(extremes.__contains__, LAYERS):
        least, greatest = extremes[layer]
        setting = layer.limits_setting
        low, high = getattr(limits, setting)
        if least < low or greatest > high:
            unit = layer.metric_unit
            found[layer] = (
                f"{layer.key} ranges from {least:.4g} to {greatest:.4g} {unit}, outside the physical limits "
                f"of {low:g} to {high:g} {unit} (limits.{setting})"
            )
    return found
