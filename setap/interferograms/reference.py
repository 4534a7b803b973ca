"""Finding the reference pixel of a time series that does not record it."""

import dataclasses
import logging
from collections.abc import Sequence

import numpy as np

from setap.interferograms.images import Image
from setap.io.rasters.raster_file import RasterFile
from setap.sampling.grid import ALL, row_blocks

log = logging.getLogger(__name__)


def with_reference_pixels(images: Sequence[Image]) -> list[Image]:
    """dolphin records the pixel only if it chose it. Without it, a date would shift by decimetres."""
    lacking = [
        one
        for one in images
        if one.is_time_series and not one.reference_pixel and one.dates[0] != one.dates[1]
    ]
    pixels = {}
    for key in dict.fromkeys((one.dates[0], id(one.grid)) for one in lacking):
        own = [one for one in lacking if (one.dates[0], id(one.grid)) == key]
        zeros = _isolated_zeros(own[0]) & _isolated_zeros(own[-1])
        if len(zeros) == 1:
            pixels[key] = zeros.pop()
    found = [
        dataclasses.replace(
            one, reference_pixel=one.reference_pixel or pixels.get((one.dates[0], id(one.grid)))
        )
        for one in images
    ]
    if unreferenced := [one for one in lacking if (one.dates[0], id(one.grid)) not in pixels]:
        log.warning(
            "%s: records no reference pixel, and has no single pixel that is always 0, so the correction "
            "changes the constant of each date; reference the corrected series again",
            unreferenced[0],
        )
    return found


def _isolated_zeros(image: Image) -> set[tuple[int, int]]:
    """Return the pixels that are exactly 0 while their neighbours are not, unlike areas of no data."""
    band = dataclasses.replace(image.band, nodata=None) if isinstance(image.band, RasterFile) else image.band
    zeros: set[tuple[int, int]] = set()
    with band.opened() as read_window:
        for rows in row_blocks(band.shape):
            top = max(rows.start - 1, 0)
            is_zero = np.pad(read_window(slice(top, rows.stop + 1), ALL, np.float32) == 0, 1)
            beside = is_zero[:-2, 1:-1] | is_zero[2:, 1:-1] | is_zero[1:-1, :-2] | is_zero[1:-1, 2:]
            found = np.argwhere(is_zero[1:-1, 1:-1] & ~beside).tolist()
            zeros |= {(top + row, column) for row, column in found if rows.start <= top + row < rows.stop}
    return zeros
