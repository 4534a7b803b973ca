"""A comparison as one self-contained HTML page."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from lxml import html
from lxml.html import builder as tag
from matplotlib.figure import Figure

from setap.geometry.geo2radar import LocatedPoints
from setap.inspection.comparison import Comparison, Difference, Quantities, burst_pairs, shared_layers
from setap.io.outputs import InputPaths
from setap.io.pages import page_bytes, save_page
from setap.messages import printable
from setap.model.arrays import Floats, Floats32
from setap.model.places import GroundPoints, place_name
from setap.product.read.burst import ProductBurst
from setap.product.read.reader import Product, product_files
from setap.sampling.figures import draw_map, embedded_png, picture_grid
from setap.sampling.grid import MapGrid
from setap.sampling.pixels import GroundPixels, as_array, evaluated

HEADINGS = ("quantity", "unit", "bias", "RMS", "worst", "tolerance", "result", "location of the worst")

_BINS = 61
_STYLE = "td:nth-child(n+3):nth-child(-n+6), th:nth-child(n+3):nth-child(-n+6) { text-align: right; }"


def table_row(name: str, difference: Difference) -> tuple[str, ...]:
    """Return the cells under `HEADINGS` for the `difference` in the quantity `name`."""
    place = difference.place
    digits = 3 if difference.unit == "mm" else 6
    numbers = (f"{value:.{digits}f}" for value in (difference.bias, difference.rms, difference.worst))
    limit = (
        ("", "")
        if difference.tolerance is None
        else (f"{round(difference.tolerance, digits):g}", "ok" if difference.within else "FAIL")
    )
    where = f"{place_name(place.latitude_deg, place.longitude_deg)}, burst {place.burst} ({place.swath})"
    return name, difference.unit, *numbers, *limit, where if difference.worst else ""


def write_report(comparison: Comparison, first: Product, second: Product, path: Path) -> None:
    layers = shared_layers(first, second)
    differing = {name: one for name, one in comparison.differences.items() if one.worst}
    drawn = pictures(first, second, lambda pair: pair.differences_mm(layers), differing, "second minus first")
    verdict = (
        "All differences are within the tolerances."
        if comparison.within
        else "Some differences exceed the tolerances."
    )
    parts = [
        tag.H1("Comparison of two ETAD products"),
        tag.P(verdict, tag.CLASS("" if comparison.within else "past"), id="verdict"),
        tag.UL(
            tag.LI("First: ", tag.CODE(printable(comparison.first))),
            tag.LI("Second: ", tag.CODE(printable(comparison.second))),
        ),
        tag.P(f"Second minus first, at {comparison.nodes} nodes of {comparison.bursts} bursts."),
        table(comparison.differences),
        tag.H2("Differences in inputs and settings"),
        tag.UL(
            *(
                tag.LI(printable(note))
                for note in comparison.notes or ["The products record no differences."]
            ),
            id="notes",
        ),
    ]
    for name, picture in drawn.items():
        parts += [tag.H2(name), picture]
    write_page("ETAD comparison", parts, path, [*product_files(first), *product_files(second)])


def table(differences: Mapping[str, Difference]) -> html.HtmlElement:
    """Return the `differences` as a table, with the rows that exceed their tolerance marked."""
    rows = [
        tag.TR(*map(tag.TD, table_row(name, one)), tag.CLASS("" if one.within else "past"))
        for name, one in differences.items()
    ]
    return tag.TABLE(tag.TR(*map(tag.TH, HEADINGS)), *rows)


def write_page(title: str, parts: Sequence[html.HtmlElement], path: Path, inputs: InputPaths = ()) -> None:
    """Write a page whose tables are those of `table`."""
    save_page(page_bytes(title, parts, _STYLE), path, inputs)


def pictures(
    first: Product, second: Product, quantities: Quantities, differing: Mapping[str, Difference], sense: str
) -> dict[str, html.HtmlElement]:
    """Draw a map and a histogram of each of the `differing` quantities, none of which is zero everywhere.

    The image elements hold their own data. `sense` says which product is subtracted from which.
    """
    if not differing:
        return {}
    grid, maps, counts = _maps_and_counts(first, second, quantities, differing)
    return {
        name: tag.IMG(
            src=_picture(grid, values, counts[name], name, difference, sense),
            alt=f"Map and histogram of the difference in {name}",
        )
        for (name, difference), values in zip(differing.items(), maps, strict=True)
    }


def _edges(difference: Difference) -> Floats:
    return np.linspace(-1, 1, _BINS + 1) * abs(difference.worst) * 1.0001


def _maps_and_counts(
    first: Product, second: Product, quantities: Quantities, differing: Mapping[str, Difference]
) -> tuple[MapGrid, Floats32, dict[str, Floats]]:
    """The histograms count every node; a map's pixel shows the node nearest to it."""
    pairs = {pair.first: pair for pair in burst_pairs(first, second)}
    bursts = list(pairs)
    counts: dict[str, Floats] = defaultdict(lambda: np.zeros(_BINS))

    def differences_mm(burst: ProductBurst) -> Floats:
        found = quantities(pairs[burst])
        arrays = np.full((len(differing), *burst.shape), math.nan)
        for array, name in zip(arrays, differing, strict=True):
            array[pairs[burst].inside] = found[name]
        return arrays

    def at_nearest_nodes(points: LocatedPoints) -> Floats:
        values = np.full((len(differing), len(points.burst)), math.nan)
        for number in points.burst_numbers:
            own = points.burst == number
            rows, columns = np.round(points.indices[:, own]).astype(np.intp)
            values[:, own] = differences_mm(bursts[number])[:, rows, columns]
        return values

    for burst, pair in pairs.items():
        for (name, difference), array in zip(differing.items(), differences_mm(burst), strict=True):
            in_bins, _ = np.histogram(array[pair.inside], _edges(difference))
            counts[name] += in_bins
    grid = picture_grid(GroundPoints.joined([burst.outline for burst in pairs]))
    return grid, as_array(evaluated(GroundPixels.over(grid, bursts), at_nearest_nodes)), counts


def _picture(
    grid: MapGrid, values: Floats32, counts: Floats, name: str, difference: Difference, sense: str
) -> str:
    figure = Figure((9.6, 3.6), 100, layout="constrained")
    left, right = figure.subplots(1, 2)
    draw_map(
        left, grid, values, f"{name}: {sense}\n× marks the largest difference", difference.unit, signed=True
    )
    left.plot(
        *grid.project(difference.place.latitude_deg, difference.place.longitude_deg),
        "kx",
        scalex=False,
        scaley=False,
    )
    right.stairs(counts, _edges(difference), fill=True, baseline=0.5)
    right.set(
        xlabel=f"{sense} ({difference.unit})",
        ylabel="number of nodes",
        yscale="log",
    )
    return embedded_png(figure)
