"""A regular grid of pixels on a map."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyproj
import rasterio

from setap.errors import UsageError
from setap.model.arrays import Floats
from setap.model.places import Angle, GeoBox, GroundPoints, unwrap_deg

MOST_PIXELS = 400_000_000
_POLAR_DEG = 72.0
_BLOCK_PIXELS = 500_000
_METRES_PER_DEGREE = 111_320.0


@dataclass(frozen=True)
class MapGrid:
    """A regular grid of `shape` (rows, columns) pixels in the coordinate system `crs`.

    `transform` leads from (column, row) to the corner of that pixel, as in GDAL.
    """

    crs: pyproj.CRS
    transform: Any
    shape: tuple[int, int]

    @classmethod
    def around(cls, outline: GroundPoints, spacing_m: float, crs: str | None = None) -> "MapGrid":
        """Lay out a grid around points.

        Parameters
        ----------
        outline
            The points that it is to hold.
        spacing_m
            The size of a pixel in metres.
        crs
            Degrees by default; but UTM across the antimeridian, and polar stereographic near a pole.

        Raises
        ------
        UsageError
            If `crs` is no system for maps, or does not reach the points.
        """
        box = outline.box
        try:
            system = pyproj.CRS(crs or _default_crs(box))
        except (pyproj.exceptions.CRSError, TypeError):
            raise UsageError(f"{crs!r} is no coordinate system", "give one such as EPSG:32632") from None
        if not (system.is_geographic or system.is_projected):
            raise UsageError(f"{crs} is no system for maps", "give one such as EPSG:32632")
        x, y = _transformer(system).transform(outline.longitude_deg, outline.latitude_deg)
        if not np.isfinite([x, y]).all():
            raise UsageError(f"{crs} does not reach {box}", "choose another coordinate system")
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

    def positions(self, rows: Floats, columns: Floats) -> tuple[Floats, Floats]:
        """Return the latitude and longitude, in degrees, of the centres of pixels at `rows` and `columns`."""
        a, b, c, d, e, f = self.transform[:6]
        x, y = a * (columns + 0.5) + b * (rows + 0.5) + c, d * (columns + 0.5) + e * (rows + 0.5) + f
        longitude_deg, latitude_deg = self._projection.transform(x, y, direction="INVERSE")
        return latitude_deg, longitude_deg

    def project(self, latitude_deg: Angle, longitude_deg: Angle) -> tuple[Angle, Angle]:
        """Return the map's x and y of the points at `latitude_deg` and `longitude_deg`."""
        x, y = self._projection.transform(longitude_deg, latitude_deg)
        if self.crs.is_geographic:
            x = unwrap_deg(x, self.transform.c + self.transform.a * self.shape[1] / 2)
        return x, y

    def require_room(self, bands: int) -> None:
        """Raise a `UsageError` if so many `bands` of this grid are past the limit of pixels."""
        if bands * self.shape[0] * self.shape[1] > MOST_PIXELS:
            raise UsageError(
                f"{bands} bands of {self.shape} pixels are past the limit of {MOST_PIXELS}",
                "widen the spacing",
            )

    def blocks(self, outline: GroundPoints) -> Iterator[tuple[slice, slice]]:
        """Yield the rows and columns of the pixels around `outline`, some rows at a time."""
        x, y = self.project(outline.latitude_deg, outline.longitude_deg)
        a, b, c, d, e, f = (~self.transform)[:6]
        ends = []
        for index, size in (d * x + e * y + f, self.shape[0]), (a * x + b * y + c, self.shape[1]):
            # The outline is of the grid's own terrain; a finer one moves it a little.
            margin = 2 + 0.02 * np.ptp(index)
            ends.append(np.nan_to_num([index.min() - margin, index.max() + margin]).clip(0, size).astype(int))
        (top, bottom), (left, right) = ends
        step = max(_BLOCK_PIXELS // max(right - left, 1), 1)
        if right <= left:
            return
        for row in range(top, bottom, step):
            yield slice(row, min(row + step, bottom)), slice(left, right)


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
