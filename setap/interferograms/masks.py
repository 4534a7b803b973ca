"""The user's `--mask`, which excludes pixels from the statistics."""

import logging
from collections.abc import Callable
from pathlib import Path

import numpy as np
import shapely

from setap.errors import MissingInputError
from setap.inputs.area import read_area
from setap.interferograms.images import Plane
from setap.interferograms.mintpy import mintpy_mask
from setap.io.input_file import InputFile
from setap.io.signatures import HDF5_MAGIC
from setap.model.arrays import Bools
from setap.model.places import unwrap_deg
from setap.sampling.grid import ALL, MapGrid, row_blocks
from setap.sampling.grid_formats import has_pixels_of, map_of, read_grid
from setap.sampling.user_grid import UserGrid, open_band, opened_hdf5

log = logging.getLogger(__name__)

# Takes a grid and some whole rows of it, and tells which pixels are used.
Mask = Callable[[UserGrid, slice], Bools]

_AREA_SUFFIXES = (".geojson", ".json", ".wkt")


def read_mask(path: Path, grids: list[UserGrid]) -> Mask:
    """Read polygons to exclude, or a raster in which 0 and no-data exclude a pixel. It must suit `grids`."""
    mask = _read(path, grids)
    if all(mask(grid, rows).all() for grid in grids for rows in row_blocks(grid.shape)):
        log.warning(
            "%s: excludes no pixel of the data, which are at %s; check its position, and the order of its "
            "coordinates (longitude first)",
            InputFile(path),
            grids[0].outline.box,
        )
    return mask


def _read(path: Path, grids: list[UserGrid]) -> Mask:
    if not path.is_file():
        raise MissingInputError("no such file", "check the path of --mask", subject=path)
    file = InputFile(path)
    if path.suffix.lower() in _AREA_SUFFIXES:
        area = read_area(path).geometry
        shapely.prepare(area)

        def outside_area(grid: UserGrid, rows: slice) -> Bools:
            latitude_deg, longitude_deg = grid.positions(rows)
            return np.asarray(~shapely.intersects_xy(area, unwrap_deg(longitude_deg), latitude_deg))

        return outside_area

    band: Plane | None = mintpy_mask(path) if file.head(8).startswith(HDF5_MAGIC) else None
    if band:
        with opened_hdf5(path) as root:
            is_geocoded = "Y_FIRST" in root.attrs
        place = read_grid(path).map if is_geocoded else None
    else:
        band = open_band(path)
        place = map_of(band)
    if place is None and any(grid.shape != band.shape for grid in grids):
        raise file.refusal(
            f"has no coordinate system, and its {band.shape} pixels are not those of the data",
            "use a mask on the same pixels, or a georeferenced one",
        )

    def nonzero(grid: UserGrid, rows: slice) -> Bools:
        if place is None or has_pixels_of(grid, band.shape, place):
            return np.asarray(np.abs(band.read(rows, ALL)) > 0)
        return _at_nearest_pixels(band, place, grid, rows)

    return nonzero


def _at_nearest_pixels(band: Plane, place: MapGrid, grid: UserGrid, rows: slice) -> Bools:
    """A mask excludes nothing beyond its own extent."""
    own_rows, own_columns = np.floor(place.indices(*grid.positions(rows)))
    is_inside = (
        (own_rows >= 0) & (own_rows < band.shape[0]) & (own_columns >= 0) & (own_columns < band.shape[1])
    )
    is_used = np.ones(is_inside.shape, bool)
    if is_inside.any():
        indices = [one[is_inside].astype(int) for one in (own_rows, own_columns)]
        values = band.read(*(slice(one.min(), one.max() + 1) for one in indices))
        is_used[is_inside] = np.abs(values[*(one - one.min() for one in indices)]) > 0
    return is_used
