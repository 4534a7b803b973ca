"""Measuring one pair before and after its correction, on the same pixels."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import rasterio

from setap.interferograms.evaluation import Corrections, GridView
from setap.interferograms.images import Pair
from setap.interferograms.statistics import Moments, pixels_in_rows
from setap.model.arrays import Bools, Floats, Floats32, Ints
from setap.sampling.grid import MapGrid, row_blocks

_PICTURE_PIXELS = 450
# Without a limit, GDAL would keep every block of a large raster.
_GDAL_CACHE_BYTES = 64 * 2**20


@dataclass(frozen=True)
class Measurement:
    """The statistics of a pair, in metres.

    Attributes
    ----------
    pixels
        The number of pixels that have data and a correction, and that no mask excludes.
    uncovered_share
        The share of the pixels with data that have no correction.
    covariance
        Of the data, the correction and the height. It is None if fewer than two pixels are used.
    variograms
        The squared distances, and the semivariances before and after, as `PixelPairs.variograms` gives them.
    without_layer_m
        How much the standard deviation of the corrected pair grows if each layer is omitted.
    """

    pair: Pair
    pixels: int
    uncovered_share: float
    covariance: Floats | None
    variograms: Floats
    without_layer_m: Floats


class _PairBlock(NamedTuple):
    rows: slice
    data_m: Floats32
    correction_m: Floats32
    is_used: Bools


def _blocks(pair: Pair, corrections: Corrections) -> Iterator[_PairBlock]:
    grid = pair.images[0].grid
    view = corrections.on(grid)
    with (
        rasterio.Env(GDAL_CACHEMAX=_GDAL_CACHE_BYTES),
        pair.opened(corrections.wavelength_m) as read_m,
        pair.opened_masks() as masks,
    ):
        for rows in row_blocks(grid.shape):
            data_m = read_m(rows)
            correction_m = view.correction_m(pair.dates, rows)
            is_used = np.isfinite(data_m) & np.isfinite(correction_m) & view.is_used(rows)
            for is_reliable in masks(rows):
                is_used &= is_reliable
            yield _PairBlock(rows, data_m, correction_m, is_used)


def measure(pair: Pair, corrections: Corrections) -> Measurement:
    grid = pair.images[0].grid
    view = corrections.on(grid)
    pixel_pairs = view.evaluated.pixel_pairs
    places, own_pixels = _sampled_pixels(view)
    # The data and the corrected data, at the pixels of the variogram.
    before_m, after_m = np.full((2, len(pixel_pairs.pixels)), np.nan, np.float32)
    moments = Moments(3)
    with_data = uncovered = 0
    for rows, data_m, correction_m, is_used in _blocks(pair, corrections):
        moments.add([data_m, correction_m, view.heights_m(rows)], is_used)
        has_data = np.isfinite(data_m)
        with_data += int(np.count_nonzero(has_data))
        uncovered += int(np.count_nonzero(has_data & np.isnan(correction_m)))
        among, inside = pixels_in_rows(own_pixels, rows, grid.shape[1])
        sampled_m = np.where(is_used.take(inside), data_m.take(inside), np.nan)
        before_m[places[among]] = sampled_m
        after_m[places[among]] = sampled_m - correction_m.take(inside)
    first_m, second_m = (view.evaluated.layers_m[date].read() for date in pair.dates)
    return Measurement(
        pair,
        pixels=moments.count,
        uncovered_share=uncovered / max(with_data, 1),
        covariance=moments.covariance if moments.count > 1 else None,
        variograms=pixel_pairs.variograms([before_m, after_m]),
        without_layer_m=_without_layer_m(after_m[view.evaluated.layer_places], second_m - first_m),
    )


def _sampled_pixels(view: GridView) -> tuple[Ints, Ints]:
    """Return which of the joined grid's sampled pixels are in the view, and their flat indices there."""
    pixels = view.evaluated.pixel_pairs.pixels
    rows, columns = view.window
    shape = rows.stop - rows.start, columns.stop - columns.start
    if shape == view.evaluated.grid.shape:
        return np.arange(len(pixels)), pixels
    row, column = np.divmod(pixels, view.evaluated.grid.shape[1])
    row, column = row - rows.start, column - columns.start
    (places,) = np.nonzero((row >= 0) & (row < shape[0]) & (column >= 0) & (column < shape[1]))
    return places, (row * shape[1] + column)[places]


def _without_layer_m(after_m: Floats32, layers_m: Floats32) -> Floats:
    is_used = np.isfinite(after_m)
    if np.count_nonzero(is_used) < 2:
        return np.full(len(layers_m), np.nan)
    used_m = after_m[is_used].astype(np.float64)
    return np.asarray((used_m + layers_m[:, is_used]).std(axis=1) - used_m.std())


class PairPicture(NamedTuple):
    """A pair's data and correction at the pixels of a picture, with NaN where a pixel is not used."""

    grid: MapGrid | None
    data_m: Floats32
    correction_m: Floats32


def picture_of(pair: Pair, corrections: Corrections) -> PairPicture:
    grid = pair.images[0].grid
    step = math.ceil(max(grid.shape) / _PICTURE_PIXELS)
    parts = []
    for rows, data_m, correction_m, is_used in _blocks(pair, corrections):
        shown = slice(-rows.start % step, None, step), slice(None, None, step)
        parts.append(np.where(is_used[shown], [data_m[shown], correction_m[shown]], np.nan))
    data_m, correction_m = np.concatenate(parts, axis=1)
    if not (grid.map and grid.map.is_upright):
        return PairPicture(None, data_m, correction_m)
    across, _, left, _, down, top = grid.map.transform[:6]
    transform = rasterio.Affine(step * across, 0, left, 0, step * down, top)
    return PairPicture(MapGrid(grid.map.crs, transform, data_m.shape), data_m, correction_m)
