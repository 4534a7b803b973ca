"""The pixels that a user's InSAR software chose, on a map or in radar geometry."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from setap.files.input_file import InputFile
from setap.mapping.bands import Band
from setap.mapping.grid import MapGrid
from setap.model.arrays import Floats
from setap.model.constants import HIGHEST_GROUND_M, LOWEST_GROUND_M
from setap.model.places import GeoBox, unwrap_deg

ALL = slice(None)

BLOCK_PIXELS = 250_000
_POINTS_ON_EDGE = 33


class Positions(NamedTuple):
    """Geodetic latitudes and longitudes on WGS 84, in degrees."""

    latitude_deg: Floats
    longitude_deg: Floats

    @property
    def box(self) -> GeoBox:
        """The smallest box that holds the positions."""
        return GeoBox.around(self.latitude_deg, self.longitude_deg)


class PositionBands(NamedTuple):
    """The arrays that give each pixel's latitude and longitude in degrees. In both, 0 is no data."""

    latitude: Band
    longitude: Band


@dataclass(frozen=True)
class UserGrid:
    """A grid of pixels from a user's file, as `read_grid` returns it.

    Attributes
    ----------
    path
        The file that it was read from.
    place
        A map's coordinate system and transform, or else each pixel's position.
    heights
        Each pixel's height in metres, if the file or one beside it has them.
    is_point
        Whether the raster is tagged `AREA_OR_POINT=Point`. The transform leads to corners all the same.
    mintpy_attributes
        The attributes of a MintPy file.
    """

    path: Path
    place: MapGrid | PositionBands
    heights: Band | None = None
    is_point: bool = False
    mintpy_attributes: Mapping[str, str] = field(default_factory=dict)

    def __str__(self) -> str:
        return str(InputFile(self.path))

    @property
    def map(self) -> MapGrid | None:
        """The map that the pixels are of; None in radar geometry."""
        return self.place if isinstance(self.place, MapGrid) else None

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and of columns."""
        return self.place.shape if isinstance(self.place, MapGrid) else self.place.latitude.shape

    @property
    def paths(self) -> list[Path]:
        """Every file that the grid is read from."""
        bands = [] if isinstance(self.place, MapGrid) else list(self.place)
        return [self.path, *(band.path for band in (*bands, self.heights) if band)]

    def blocks(self) -> Iterator[slice]:
        """Yield all rows, in runs that are small enough to work on at once."""
        rows, columns = self.shape
        step = max(BLOCK_PIXELS // columns, 1)
        for top in range(0, rows, step):
            yield slice(top, min(top + step, rows))

    def positions(self, rows: slice, columns: slice = ALL) -> Positions:
        """Return the centres of the pixels at `rows` and `columns`; NaN for a pixel that has no position."""
        if isinstance(self.place, MapGrid):
            indices = np.arange(self.shape[0])[rows, None], np.arange(self.shape[1])[columns]
            latitude_deg, longitude_deg = self.place.positions(*(one.astype(np.float64) for one in indices))
            is_known = np.ones(latitude_deg.shape, bool)
        else:
            latitude_deg, longitude_deg = (band.read(rows, columns) for band in self.place)
            is_known = (latitude_deg != 0) & (longitude_deg != 0)
        is_known &= (np.abs(latitude_deg) <= 90) & (np.abs(longitude_deg) <= 540)
        return Positions(np.where(is_known, latitude_deg, np.nan), np.where(is_known, longitude_deg, np.nan))

    def heights_m(self, rows: slice, columns: slice = ALL) -> Floats:
        """Return the stored heights in metres at `rows` and `columns`; NaN where there is none.

        ISCE2, HyP3 and MintPy write exactly 0 where they have no height.
        """
        if self.heights is None:
            return np.full((len(range(self.shape[0])[rows]), len(range(self.shape[1])[columns])), np.nan)
        height_m = self.heights.read(rows, columns)
        is_ground = (height_m != 0) & (height_m > LOWEST_GROUND_M) & (height_m < HIGHEST_GROUND_M)
        return np.where(is_ground, height_m, np.nan)

    @cached_property
    def outline(self) -> Positions:
        """The corners of a convex polygon on the ground around the pixels, in order.

        The longitudes are continuous, so across the antimeridian some lie beyond 180 degrees.

        Raises
        ------
        BadInputError
            If no pixel lies on the Earth.
        """
        import shapely

        edge = _map_edge(self.place) if isinstance(self.place, MapGrid) else self._ends_of_rows()
        is_known = (np.abs(edge.latitude_deg) <= 90) & np.isfinite(edge.longitude_deg)
        if not is_known.any():
            raise InputFile(self.path).refusal(
                "has no pixel with a latitude and a longitude", "check its coordinates"
            )
        edge = Positions(edge.latitude_deg[is_known], edge.longitude_deg[is_known])
        longitude_deg = unwrap_deg(edge.longitude_deg, edge.box.centre_longitude_deg)
        hull = shapely.multipoints(np.column_stack([longitude_deg, edge.latitude_deg])).convex_hull
        x, y = shapely.get_coordinates(hull).T
        return Positions(latitude_deg=y, longitude_deg=x)

    def _ends_of_rows(self) -> Positions:
        ends = []
        for rows in self.blocks():
            above = min(rows.start, 1)
            block = np.array(self.positions(slice(rows.start - above, rows.stop + 1)))
            # Multilooking averages the zeros into the pixels beside them, which then lie far away.
            known = np.pad(np.isfinite(block[0]), 1, constant_values=True)
            sound = (
                known[1:-1, 1:-1] & known[:-2, 1:-1] & known[2:, 1:-1] & known[1:-1, :-2] & known[1:-1, 2:]
            )
            lines = np.arange(above, above + rows.stop - rows.start)
            lines = lines[sound[lines].any(axis=1)]
            ends.append(block[:, lines, sound[lines].argmax(axis=1)])
            ends.append(block[:, lines, -1 - sound[lines, ::-1].argmax(axis=1)])
        return Positions(*np.concatenate(ends, axis=1))


def _map_edge(grid: MapGrid) -> Positions:
    rows, columns = (np.linspace(-0.5, size - 0.5, _POINTS_ON_EDGE) for size in grid.shape)
    latitude_deg, longitude_deg = grid.positions(rows[:, None], columns)
    return Positions(latitude_deg.ravel(), longitude_deg.ravel())
