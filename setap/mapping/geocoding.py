"""From a product's bursts to a map grid."""

from collections.abc import Callable, Sequence

import numpy as np

from setap.mapping.grid import MapGrid
from setap.model.arrays import Floats, Floats32
from setap.model.layers import Layer
from setap.model.places import GroundPoints
from setap.product.read.burst import ProductBurst

# Values for one burst at points given by azimuth time and range time in seconds, and by position.
Field = Callable[[ProductBurst, Floats, Floats, GroundPoints], Sequence[Floats]]
# Ellipsoidal heights in metres at latitudes and longitudes.
Heights = Callable[[Floats, Floats], Floats]


def geocode(
    bursts: Sequence[ProductBurst], grid: MapGrid, field: Field, count: int, heights: Heights | None = None
) -> Floats32:
    """Evaluate a field on a map. A pixel takes the burst that it lies deepest in.

    Parameters
    ----------
    bursts
        The bursts to draw on.
    grid
        The map's pixels.
    field, count
        The function that gives the bands, and their number.
    heights
        Gives ellipsoidal heights in metres; by default the pixels lie on the product's own terrain.

    Returns
    -------
    ndarray
        Shaped (band, row, column), and NaN off the bursts.

    Raises
    ------
    UsageError
        If the bands are past the limit of pixels.
    """
    grid.require_room(count)
    bands = np.full((count, *grid.shape), np.nan, np.float32)
    deepest = np.zeros(grid.shape, np.float32)
    for burst in bursts:
        for block in grid.blocks(burst.outline):
            latitude_deg, longitude_deg = grid.positions(*np.mgrid[block].astype(np.float64))
            level_m = burst.terrain_height_m(latitude_deg, longitude_deg)
            time_s, range_s = burst.locate(latitude_deg, longitude_deg, level_m)
            if heights:
                # The DEM is only asked for what lies in the burst, since it may well end beyond it.
                near = burst.holds(time_s, range_s)
                level_m[near] = heights(latitude_deg[near], longitude_deg[near])
                time_s[near], range_s[near] = burst.locate(
                    latitude_deg[near], longitude_deg[near], level_m[near]
                )
            depth = burst.depth(time_s, range_s)
            if (won := depth > deepest[block]).any():
                points = GroundPoints(latitude_deg, longitude_deg, level_m).where(won)
                values = np.array(field(burst, time_s[won], range_s[won], points))
                won[won] = known = np.isfinite(values).all(axis=0)
                deepest[block][won] = depth[won]
                bands[:, *block][:, won] = values[:, known]
    return bands


def layer_field(layers: Sequence[Layer]) -> Field:
    """Return the field that gives `layers` in metres."""

    def field(burst: ProductBurst, time_s: Floats, range_s: Floats, _: GroundPoints) -> list[Floats]:
        return [
            values * burst.factor(layer, "m")
            for layer, values in burst.values(layers, time_s, range_s).items()
        ]

    return field
