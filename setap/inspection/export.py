"""One layer of a product as a GeoTIFF."""

from pathlib import Path

from setap.io.signatures import PRODUCT_TAG
from setap.model.layers import Layer
from setap.model.quantities import Quantity
from setap.product.read.reader import Product
from setap.sampling.grid import GriddedOutput, MapGrid, Variable
from setap.sampling.pixels import GroundPixels, evaluated
from setap.sampling.sampler import DateSampler
from setap.sampling.writers import FORMATS, write_outputs


def export_layer(
    product: Product, layer: Layer, path: Path, spacing_m: float = 200.0, crs: str | None = None
) -> None:
    """Write one layer, in metres, on a map with pixels of `spacing_m`."""
    product.require(layer)
    grid = MapGrid.around(product.outline, spacing_m, crs)
    grid.require_room(1)
    sampler = DateSampler.of(product.bursts, [Quantity.of_layer(layer)])
    blocks = evaluated(GroundPixels.over(grid, product.bursts), sampler.values)
    tags = {PRODUCT_TAG: product.name, "SIGN": "annotated SLC time minus true time"}
    output = GriddedOutput([grid], [Variable(layer.variable, layer.metric_unit)], tags, [blocks])
    write_outputs({path: (FORMATS["geotiff"], output)})
