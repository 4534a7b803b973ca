"""The layers as maps, like figure 3 of the paper."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from setap.geometry.geo2radar import LocatedPoints
from setap.model.arrays import Floats
from setap.model.layers import Layer
from setap.model.quantities import Quantity
from setap.product.read.reader import Product
from setap.sampling.figures import draw_map, picture_grid, require_picture_format, save_figure
from setap.sampling.pixels import GroundPixels, as_array, evaluated
from setap.sampling.sampler import DateSampler

_PANEL_INCHES = 3.3
_TITLE_INCHES = 7.0
_SIGN = "Timing corrections (annotated minus true time), converted to metres"


def plot_layers(product: Product, path: Path, layers: Sequence[Layer] | None = None) -> None:
    """Draw a map of each layer, in metres, as the panels of one picture.

    By default it shows the layers that are switched on, and the terrain.
    """
    require_picture_format(path)
    chosen = list(layers or filter(product.performed, product.layers))
    for layer in chosen:
        product.require(layer)

    sampler = DateSampler.of(product.bursts, [Quantity.of_layer(layer) for layer in chosen])

    def layers_and_terrain(points: LocatedPoints) -> Floats:
        return np.vstack([sampler.values(points), points.ellipsoid_height_m])

    grid = picture_grid(product.outline)
    bands = as_array(evaluated(GroundPixels.over(grid, product.bursts), layers_and_terrain))
    panels = [(layer.long_name, layer.metric_unit, layer.correction.tops_only) for layer in chosen]
    if not layers:
        panels.append(("Ellipsoidal height", "m", False))

    aspect = min(max(grid.shape[0] / grid.shape[1], 0.35), 2.5)
    columns = min(len(panels), 4 if aspect < 1.6 else 6)
    rows = math.ceil(len(panels) / columns)
    # One or two panels are drawn larger, so that the figure is as wide as its title.
    width = max(_PANEL_INCHES / max(aspect, 1) ** 0.5, _TITLE_INCHES / columns - 0.9)
    figure = Figure(
        ((width + 0.9) * columns, (width * aspect + 0.45) * rows + 0.6), 110, layout="constrained"
    )
    figure.suptitle(f"{product.name}\n{_SIGN}", fontsize=10, parse_math=False)
    for k, (title, unit, signed) in enumerate(panels):
        draw_map(figure.add_subplot(rows, columns, k + 1), grid, bands[k], title, unit, signed)
    save_figure(figure, path)
