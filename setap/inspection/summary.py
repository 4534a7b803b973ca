"""The summary that `setap info` prints."""

from typing import Any

import numpy as np

from setap.errors import BadInputError
from setap.model.layers import HEIGHT, Layer
from setap.model.times import iso
from setap.product.physical_limits import excesses
from setap.product.read.reader import Product
from setap.product.read.recipe import with_annotated_orbit
from setap.product.read.recorded_settings import physical_limits


def summary(product: Product) -> dict[str, Any]:
    """Describe `product` in JSON-compatible values.

    The layers' statistics are computed from the arrays, not read from the annotation.
    """
    box = product.outline.box
    azimuth_step_s, range_step_s = product.bursts[0].steps_s
    heights_m = [(a.min(), a.max()) for a in (burst.array(HEIGHT.variable) for burst in product.bursts)]
    try:
        calibration = product.bursts[0].calibration._asdict()
    except BadInputError:
        calibration = None
    layers = layer_summaries(product)
    return {
        "name": product.name,
        "made_by": product.maker,
        "format_version": product.format_version,
        "mission": product.mission,
        "swaths": product.swaths,
        "slcs": list(dict.fromkeys(burst.slc_name for burst in product.bursts)),
        "bursts": len(product.bursts),
        "start": iso(product.span.start),
        "stop": iso(product.span.stop),
        "area": vars(box),
        "ellipsoid_height_m": [float(np.min(heights_m)), float(np.max(heights_m))],
        "azimuth_step_s": azimuth_step_s,
        "range_step_s": range_step_s,
        "calibration": calibration,
        "switches": {correction.key: on for correction, on in product.switches.items()},
        "inputs": with_annotated_orbit(product.inputs, product.settings),
        "layers": {layer.key: facts for layer, facts in layers.items()},
        "warnings": layers_past_limits(product, layers),
    }


def layer_summaries(product: Product) -> dict[Layer, dict[str, Any]]:
    """Return, for each layer of `product`, its switch and its minimum, mean and maximum in metres."""
    return {layer: _layer_summary(product, layer) for layer in product.layers}


def layers_past_limits(product: Product, layers: dict[Layer, dict[str, Any]]) -> list[str]:
    """Describe the `layers`, from `layer_summaries`, that are on and exceed the limits of `product`."""
    extremes = {layer: (facts["min"], facts["max"]) for layer, facts in layers.items() if facts["performed"]}
    return list(excesses(extremes, physical_limits(product.settings)).values())


def _layer_summary(product: Product, layer: Layer) -> dict[str, Any]:
    arrays = (burst.array(layer.variable) * burst.factor(layer, "m") for burst in product.bursts)
    least, total, greatest, count = np.array([(a.min(), a.sum(), a.max(), a.size) for a in arrays]).T
    return {
        "variable": layer.variable,
        "performed": product.performed(layer),
        "unit": layer.metric_unit,
        "min": float(least.min()),
        "mean": float(total.sum() / count.sum()),
        "max": float(greatest.max()),
    }
