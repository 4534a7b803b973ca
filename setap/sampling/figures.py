"""Drawing maps, and saving figures."""

import base64
import io
import math
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from setap.errors import UsageError
from setap.io.outputs import output_file
from setap.model.arrays import Floats, Floats32
from setap.model.places import GroundPoints, unwrap_deg
from setap.sampling.grid import MapGrid, is_polar

_PIXELS_ACROSS = 450


def picture_grid(outline: GroundPoints) -> MapGrid:
    """Return the grid of a picture around `outline`.

    It is in plain degrees, which continue beyond 180; near a pole it is stereographic with north up at the
    centre.
    """
    box = outline.box
    crs = "EPSG:4326"
    if is_polar(box):
        crs = (
            f"+proj=stere +lat_0={math.copysign(90, box.north_deg + box.south_deg)} "
            f"+lon_0={box.centre_longitude_deg} +ellps=WGS84"
        )
    width_m = max(MapGrid.around(outline, 1000.0, crs).shape) * 1000.0
    return MapGrid.around(outline, width_m / _PIXELS_ACROSS, crs)


def draw_map(
    axes: Any, grid: MapGrid | None, values: Floats32, title: str, unit: str, signed: bool, limit: float = 0.0
) -> None:
    """Draw one band with a colour bar: as a map or, without a `grid`, by row and column.

    The colours leave out the rarest extremes, and the bar ends in an arrow where values exceed its range.
    `signed` selects colours that diverge from zero, up to `limit` if that is given.
    """
    known = values[np.isfinite(values)]
    low, high = np.percentile(known, [0.2, 99.8]) if known.size else (0.0, 0.0)
    if signed:
        high = limit or max(-low, high) or 1.0
        low = -high
    colours = {"cmap": "RdBu_r" if signed else "viridis", "vmin": low, "vmax": high}
    across, _, left, _, down, top = grid.transform[:6] if grid else (1, 0, 0, 0, -1, 0)
    extent = left, left + across * values.shape[1], top + down * values.shape[0], top
    aspect = abs(across / down) if grid else "auto"
    image = axes.imshow(values, extent=extent, aspect=aspect, interpolation="antialiased", **colours)
    axes.set_title(title, fontsize=9)
    axes.set_facecolor("0.85")
    axes.tick_params(labelsize=7)
    bar = axes.figure.colorbar(
        image, cax=axes.inset_axes((1.03, 0, 0.04, 1)), format="%.4g", extend=_clipped_ends(known, low, high)
    )
    bar.set_label(unit, fontsize=8)
    bar.ax.tick_params(labelsize=7)
    if grid is None:
        axes.set(xticks=[], yticks=[])
        axes.set_xlabel("column", fontsize=8)
        axes.set_ylabel("row", fontsize=8)
    elif grid.crs.is_geographic:
        for axis, label in (axes.xaxis, _longitude_label), (axes.yaxis, _latitude_label):
            axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
            axis.set_major_formatter(FuncFormatter(label))
    else:
        _draw_graticule(axes, grid, extent)


def _clipped_ends(values: Floats32, low: float, high: float) -> str:
    """Less than one of the 256 colours beyond an end would look no different."""
    colour = (high - low) / 256
    is_below = bool((values < low - colour).any())
    is_above = bool((values > high + colour).any())
    if is_below and is_above:
        return "both"
    if is_below:
        return "min"
    return "max" if is_above else "neither"


def _draw_graticule(axes: Any, grid: MapGrid, extent: tuple[float, ...]) -> None:
    """The labels are outside the frame, where a parallel meets the left edge and a meridian the bottom."""
    latitude_deg, longitude_deg = grid.centres(*np.indices(grid.shape, np.float64))
    longitude_deg = unwrap_deg(longitude_deg, float(longitude_deg[grid.shape[0] // 2, grid.shape[1] // 2]))
    left, right, bottom, top = extent
    for axis, degrees, on_edge_deg, ends, label in (
        (axes.yaxis, latitude_deg, latitude_deg[:, 0], (top, bottom), _latitude_label),
        (axes.xaxis, longitude_deg, longitude_deg[-1], (left, right), _longitude_label),
    ):
        levels = MaxNLocator(4, steps=[1, 2, 5, 10]).tick_values(degrees.min(), degrees.max())
        axes.contour(
            degrees, levels, extent=extent, origin="upper", colors="0.2", linewidths=0.4, linestyles="solid"
        )
        ticks = {place: label(level) for level in levels for place in _crossings(on_edge_deg, level, ends)}
        axis.set_ticks(list(ticks), list(ticks.values()))


def _crossings(on_edge_deg: Floats, level_deg: float, ends: tuple[float, float]) -> Floats:
    """Where the pixels along an edge, which runs between `ends`, pass through a level."""
    (before,) = np.nonzero(np.diff(on_edge_deg > level_deg))
    share = (level_deg - on_edge_deg[before]) / (on_edge_deg[before + 1] - on_edge_deg[before])
    return np.asarray(np.interp(before + share + 0.5, (0, len(on_edge_deg)), ends))


def _latitude_label(degrees: float, _: object = None) -> str:
    if degrees < 0:
        return f"{-degrees:g}°S"
    return f"{degrees:g}°N" if degrees > 0 else f"{abs(degrees):g}°"


def _longitude_label(degrees: float, _: object = None) -> str:
    degrees = unwrap_deg(float(degrees))
    return f"{abs(degrees):g}°{'' if degrees in (0, -180) else 'W' if degrees < 0 else 'E'}"


def require_picture_format(path: Path) -> None:
    if path.suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
        raise UsageError(
            "cannot infer the image format from the file extension", "use .png, .pdf or .svg", subject=path
        )


def embedded_png(figure: Figure) -> str:
    """Return the figure as the `src` of an HTML image."""
    figure.savefig(stream := io.BytesIO(), format="png")
    return f"data:image/png;base64,{base64.b64encode(stream.getvalue()).decode()}"


def save_figure(figure: Figure, path: Path) -> None:
    with output_file(path) as draft:
        figure.savefig(draft)
