"""Grids of pixels, the regular grid on a map, and the values on a grid that a writer is given."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
import pyproj
import rasterio

from setap.errors import UsageError
from setap.model.arrays import Floats, Floats32
from setap.model.places import Angle, GeoBox, GroundPoints, unwrap_deg

MOST_PIXELS = 400_000_000
BLOCK_PIXELS = 250_000
ALL = slice(None)
_POLAR_DEG = 72.0
_METRES_PER_DEGREE = 111_320.0

# Some rows and some columns of a grid.
Window = tuple[slice, slice]
# Some whole rows, and the values there, shaped (band, row, column).
Block = tuple[slice, Floats32]


class Positions(NamedTuple):
    """Geodetic latitudes and longitudes on WGS 84."""

    latitude_deg: Floats
    longitude_deg: Floats

    @classmethod
    def on_earth(cls, latitude_deg: Floats, longitude_deg: Floats) -> "Positions":
        """Return the positions, with NaN in place of those that are not on the Earth."""
        is_valid = (np.abs(latitude_deg) <= 90) & (np.abs(longitude_deg) <= 540)
        return cls(np.where(is_valid, latitude_deg, np.nan), np.where(is_valid, longitude_deg, np.nan))

    def where(self, chosen: Any) -> "Positions":
        """Return the positions that a mask or an index picks from the flattened arrays."""
        return Positions(self.latitude_deg.ravel()[chosen], self.longitude_deg.ravel()[chosen])

    @property
    def box(self) -> GeoBox:
        return GeoBox.around(self.latitude_deg, self.longitude_deg)

    def convex_hull(self) -> "Positions":
        """Return the corners of a convex polygon around a list of positions, in order.

        The longitudes are continuous, so across the antimeridian some exceed 180 degrees.
        """
        import shapely

        longitude_deg = unwrap_deg(self.longitude_deg, self.box.centre_longitude_deg)
        hull = shapely.multipoints(np.column_stack([longitude_deg, self.latitude_deg])).convex_hull
        x, y = shapely.get_coordinates(hull).T
        return Positions(latitude_deg=y, longitude_deg=x)


class PixelGrid(Protocol):
    """The pixels of an output, with their georeference."""

    @property
    def shape(self) -> tuple[int, int]: ...

    @property
    def map(self) -> "MapGrid | None":
        """The map that the pixels are on, or None in radar geometry."""

    @property
    def is_point(self) -> bool:
        """Whether a raster is tagged `AREA_OR_POINT=Point`. The transform leads to corners regardless."""


class GroundGrid(PixelGrid, Protocol):
    """A grid that states where on the ground each pixel lies."""

    def positions(self, rows: slice, columns: slice = ALL) -> Positions:
        """Return the centres of some pixels, with NaN for a pixel that has no position."""


def row_blocks(shape: tuple[int, int]) -> Iterator[slice]:
    """Yield all rows of a grid, in blocks that are small enough to work on at once."""
    rows, columns = shape
    step = max(BLOCK_PIXELS // columns, 1)
    for top in range(0, rows, step):
        yield slice(top, min(top + step, rows))


@dataclass(frozen=True)
class MapGrid:
    """A regular grid of `shape` (rows, columns) pixels in the coordinate system `crs`.

    `transform` leads from (column, row) to the corner of that pixel, as in GDAL.
    """

    crs: pyproj.CRS
    transform: Any
    shape: tuple[int, int]
    is_point = False

    @classmethod
    def around(cls, outline: GroundPoints, spacing_m: float, crs: str | None = None) -> "MapGrid":
        """Lay out a grid of square pixels around `outline`.

        By default it is in degrees, but in UTM across the antimeridian and polar stereographic near a pole.
        """
        box = outline.box
        try:
            system = pyproj.CRS(crs or _default_crs(box))
        except (pyproj.exceptions.CRSError, TypeError):
            raise UsageError(
                f"{crs!r} is not a known coordinate system", "use a code such as EPSG:32632"
            ) from None
        if not (system.is_geographic or system.is_projected):
            raise UsageError(f"{crs} is neither geographic nor projected", "use a code such as EPSG:32632")
        x, y = _transformer(system).transform(outline.longitude_deg, outline.latitude_deg)
        if not np.isfinite([x, y]).all():
            raise UsageError(f"{crs} is not valid in the area {box}", "choose another coordinate system")
        across = down = spacing_m / system.axis_info[0].unit_conversion_factor
        if system.is_geographic:
            x = unwrap_deg(x, box.centre_longitude_deg)
            down = spacing_m / _METRES_PER_DEGREE
            across = down / math.cos(math.radians((box.south_deg + box.north_deg) / 2))
        left, top = math.floor(x.min() / across), math.ceil(y.max() / down)
        shape = top - math.floor(y.min() / down), math.ceil(x.max() / across) - left
        return cls(system, rasterio.Affine(across, 0, left * across, 0, -down, top * down), shape)

    @cached_property
    def _projection(self) -> pyproj.Transformer:
        return _transformer(self.crs)

    @property
    def map(self) -> "MapGrid":
        return self

    @property
    def is_upright(self) -> bool:
        """Whether the rows run along the map's x axis."""
        return bool(self.transform.b == 0 and self.transform.d == 0)

    def positions(self, rows: slice, columns: slice = ALL) -> Positions:
        row_indices, column_indices = (np.arange(size, dtype=np.float64) for size in self.shape)
        return Positions.on_earth(*self.centres(row_indices[rows, None], column_indices[columns]))

    def centres(self, rows: Floats, columns: Floats) -> tuple[Floats, Floats]:
        """Return the latitude and longitude, in degrees, of the pixel centres at fractional indices."""
        a, b, c, d, e, f = self.transform[:6]
        x, y = a * (columns + 0.5) + b * (rows + 0.5) + c, d * (columns + 0.5) + e * (rows + 0.5) + f
        longitude_deg, latitude_deg = self._projection.transform(x, y, direction="INVERSE")
        return latitude_deg, longitude_deg

    def project(self, latitude_deg: Angle, longitude_deg: Angle) -> tuple[Angle, Angle]:
        """Return the map's x and y of ground points."""
        x, y = self._projection.transform(longitude_deg, latitude_deg)
        if self.crs.is_geographic:
            x = unwrap_deg(x, self.transform.c + self.transform.a * self.shape[1] / 2)
        return x, y

    def indices(self, latitude_deg: Floats, longitude_deg: Floats) -> tuple[Floats, Floats]:
        """Return the fractional row and column of ground points, counted from the grid's outer corner."""
        x, y = self.project(latitude_deg, longitude_deg)
        a, b, c, d, e, f = (~self.transform)[:6]
        return d * x + e * y + f, a * x + b * y + c

    def require_room(self, bands: int) -> None:
        if bands * self.shape[0] * self.shape[1] > MOST_PIXELS:
            raise UsageError(
                f"{bands} bands of {self.shape} pixels exceed the limit of {MOST_PIXELS}",
                "choose a larger --spacing",
            )

    def window(self, outline: GroundPoints) -> Window:
        """Return the rows and columns of the pixels around `outline`."""
        ends = []
        for index, size in zip(
            self.indices(outline.latitude_deg, outline.longitude_deg), self.shape, strict=True
        ):
            # The outline is of the grid's own terrain; a finer one moves it a little.
            margin = 2 + 0.02 * np.ptp(index)
            ends.append(np.nan_to_num([index.min() - margin, index.max() + margin]).clip(0, size).astype(int))
        (top, bottom), (left, right) = ends
        return slice(int(top), int(bottom)), slice(int(left), int(right))

    def part(self, rows: slice, columns: slice) -> "MapGrid":
        a, b, c, d, e, f = self.transform[:6]
        corner = a * columns.start + b * rows.start + c, d * columns.start + e * rows.start + f
        transform = rasterio.Affine(a, b, corner[0], d, e, corner[1])
        return MapGrid(self.crs, transform, (rows.stop - rows.start, columns.stop - columns.start))


def shared_box(first: GeoBox, second: GeoBox) -> GeoBox | None:
    """Return the area that lies in both boxes, or None if there is none."""
    turn_deg = (
        unwrap_deg(second.centre_longitude_deg, first.centre_longitude_deg) - second.centre_longitude_deg
    )
    shared = GeoBox(
        south_deg=max(first.south_deg, second.south_deg),
        north_deg=min(first.north_deg, second.north_deg),
        west_deg=max(first.west_deg, second.west_deg + turn_deg),
        east_deg=min(first.east_deg, second.east_deg + turn_deg),
    )
    return shared if shared.south_deg <= shared.north_deg and shared.west_deg <= shared.east_deg else None


def _transformer(crs: pyproj.CRS) -> pyproj.Transformer:
    return pyproj.Transformer.from_crs("EPSG:4326", crs, always_xy=True)


def is_polar(box: GeoBox) -> bool:
    """Tell whether `box` reaches so near a pole that its map is to be stereographic."""
    return max(box.north_deg, -box.south_deg) > _POLAR_DEG


def _default_crs(box: GeoBox) -> str:
    is_north = box.north_deg + box.south_deg > 0
    if is_polar(box):
        return "EPSG:3413" if is_north else "EPSG:3031"
    if box.east_deg > 180:
        return f"EPSG:{(32601 if is_north else 32701) + int(unwrap_deg(box.centre_longitude_deg) + 180) // 6}"
    return "EPSG:4326"


class Variable(NamedTuple):
    name: str
    unit: str
    long_name: str = ""


class OutputDate(NamedTuple):
    """One date of a time series. `stamp` is `YYYYMMDD`, and `metadata` is for a file of this date alone."""

    stamp: str
    time: np.datetime64
    metadata: Mapping[str, str]


@dataclass(frozen=True)
class GriddedOutput:
    """A screen or a time series. Its values are computed while they are written.

    `images` gives the blocks of each date of a time series, or else of each grid. Only a screen in radar
    geometry has several grids. The blocks of one image must be used up before the next image is asked for.
    """

    grids: Sequence[PixelGrid]
    variables: Sequence[Variable]
    metadata: Mapping[str, str]
    images: Iterable[Iterable[Block]]
    title: str = ""
    dates: Sequence[OutputDate] = ()
