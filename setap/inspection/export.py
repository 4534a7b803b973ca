"""One layer of a product as a GeoTIFF."""

from pathlib import Path

from setap.mapping.geocoding import geocode, layer_field
from setap.mapping.geotiff import write_geotiff
from setap.mapping.grid import MapGrid
from setap.model.layers import Layer
from setap.product.read.reader import Product


def export_layer(
    product: Product, layer: Layer, path: Path, spacing_m: float = 200.0, crs: str | None = None
) -> None:
    """Write one layer in metres as a GeoTIFF.

    Parameters
    ----------
    product
        An open ETAD product.
    layer
        The layer.
    path
        The file to write.
    spacing_m
        The size of a pixel in metres.
    crs
        The map's coordinate system; by default as `MapGrid.around` chooses.

    Raises
    ------
    MissingInputError
        If the layer was not computed.
    """
    product.require(layer)
    grid = MapGrid.around(product.outline, spacing_m, crs)
    bands = geocode(product.bursts, grid, layer_field([layer]), 1)
    tags = {"ETAD_PRODUCT": product.name, "SIGN": "annotated SLC time minus true time"}
    write_geotiff(path, grid, bands, {layer.variable: layer.metric_unit}, tags)
