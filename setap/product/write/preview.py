"""The KMZ quicklook: a small picture of each layer for each slice."""

import io
import math
import zipfile
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from lxml import etree

from setap.io.xml import Element, add, add_all, serialised
from setap.model.arrays import Floats, Floats32, Ints
from setap.model.constants import SEMI_MAJOR_AXIS_M, SPEED_OF_LIGHT_M_S
from setap.model.grid import GridExtent
from setap.model.layers import Layer, sum_layer
from setap.product.write.content import BurstSummary, ProductDescription

_NAMESPACES = {None: "http://www.opengis.net/kml/2.2", "gx": "http://www.google.com/kml/ext/2.2"}
_PIXEL_M = 1000.0
_ORBIT_RADIUS_M = 7_075_000.0
# From the least value to the greatest; lightness rises throughout.
_COLOURS = np.array([(38, 20, 90), (45, 95, 160), (35, 155, 140), (130, 205, 85), (250, 235, 60)])


class Preview:
    """The quicklook of a product, with pixels of about 1 km in azimuth time and ground range."""

    def __init__(self, product: ProductDescription) -> None:
        self._product = product
        self._layers = list(filter(product.is_computed, product.layers))
        self._pixels: dict[int, tuple[Ints, Ints]] = {}
        self._pictures: dict[int, Floats32] = {}
        for index in range(1, len(product.take.slices) + 1):
            rows, columns = _pixel_nodes(
                GridExtent.holding([g for g in product.grids if g.slice_index == index])
            )
            self._pixels[index] = rows, columns
            self._pictures[index] = np.full((len(self._layers), len(rows), len(columns)), np.nan, np.float32)

    def add(self, burst: BurstSummary, arrays: Mapping[str, Floats]) -> None:
        """Draw the stored `arrays` of `burst`, by variable name, into its slice's pictures."""
        grid = burst.grid
        rows, columns = self._pixels[grid.slice_index]
        down = slice(*np.searchsorted(rows, [grid.rows.start, grid.rows.stop]))
        across = slice(*np.searchsorted(columns, [grid.columns.start, grid.columns.stop]))
        nodes = np.ix_(rows[down] - grid.rows.start, columns[across] - grid.columns.start)
        for picture, layer in zip(self._pictures[grid.slice_index], self._layers, strict=True):
            factor = layer.metres_per_second(burst.ground_speed_m_s)
            picture[down, across] = arrays[layer.variable][nodes] * factor

    def write(self, path: Path, title: str) -> None:
        root = etree.Element(f"{{{_NAMESPACES[None]}}}kml", nsmap=_NAMESPACES)
        document = add_all(add(root, "Document"), {"name": title, "description": "Quicklook made by setap"})
        add(document, "Style/ListStyle/listItemType", "radioFolder")
        pictures = {}
        for k, layer in enumerate(self._layers):
            low = min(float(np.fmin.reduce(picture[k], axis=None)) for picture in self._pictures.values())
            high = max(float(np.fmax.reduce(picture[k], axis=None)) for picture in self._pictures.values())
            unit = layer.metric_unit
            legend = f"Colour scale: {low:.4g} {unit} (dark blue) to {high:.4g} {unit} (yellow)"
            self._add_folder(document, layer, legend)
            for index, picture in self._pictures.items():
                pictures[_picture_name(layer, index)] = _png(picture[k], low, high)
        with zipfile.ZipFile(path, "x") as archive:
            for name, content in {"doc.kml": serialised(root), **pictures}.items():
                archive.writestr(name, content)

    def _add_folder(self, document: Element, layer: Layer, legend: str) -> None:
        visibility = int(layer == sum_layer("range"))
        folder = add_all(
            add(document, "Folder"),
            {"name": layer.long_name, "visibility": visibility, "description": legend},
        )
        for index, corners in enumerate(self._product.outlines, 1):
            overlay = add_all(
                add(folder, "GroundOverlay"), {"name": f"Slice {index}", "visibility": visibility}
            )
            add(overlay, "Icon/href", _picture_name(layer, index))
            # A right-looking radar's corners run anticlockwise from the picture's lower left, as KML asks.
            pairs = zip(corners.longitude_deg, corners.latitude_deg, strict=True)
            add(
                overlay,
                "gx:LatLonQuad/coordinates",
                " ".join(f"{east:.5f},{north:.5f}" for east, north in pairs),
            )


def _picture_name(layer: Layer, slice_index: int) -> str:
    return f"{layer.key}-{slice_index}.png"


def _pixel_nodes(extent: GridExtent) -> tuple[Ints, Ints]:
    """Return the lattice row and column of each pixel."""
    lattice = extent.lattice
    rows, columns = extent.shape
    slant_m = extent.range_time_s * SPEED_OF_LIGHT_M_S / 2
    cosine = (_ORBIT_RADIUS_M**2 + SEMI_MAJOR_AXIS_M**2 - slant_m**2) / (
        2 * _ORBIT_RADIUS_M * SEMI_MAJOR_AXIS_M
    )
    ground_m = SEMI_MAJOR_AXIS_M * np.arccos(cosine.clip(max=1))
    even_m = np.linspace(
        ground_m[0], ground_m[-1], math.ceil(columns * lattice.range_spacing_m / _PIXEL_M) + 1
    )
    row = np.linspace(
        extent.rows[0], extent.rows[-1], math.ceil(rows * lattice.azimuth_spacing_m / _PIXEL_M) + 1
    )
    return row.round().astype(np.int64), np.interp(even_m, ground_m, extent.columns).round().astype(np.int64)


def _png(values: Floats32, low: float, high: float) -> bytes:
    """Encode the values with the early rows at the bottom. Colour 0 is transparent."""
    from PIL import Image

    shades = np.nan_to_num(1.5 + 254 * (values[::-1] - low) / ((high - low) or 1.0))
    image = Image.fromarray(shades.astype(np.uint8))
    stops = np.linspace(1, 255, len(_COLOURS))
    image.putpalette(np.array([np.interp(range(256), stops, c) for c in _COLOURS.T], np.uint8).T.tobytes())
    image.save(stream := io.BytesIO(), "PNG", transparency=0, compress_level=1)
    return stream.getvalue()
