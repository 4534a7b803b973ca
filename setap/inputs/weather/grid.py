"""The horizontal grid of a weather file, and the points of it that an area needs."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from setap.model.arrays import Bools, Floats, Ints
from setap.model.places import GeoBox, unwrap_deg

# Coordinates are stored in single precision or in thousandths of a degree.
_ROUNDING_DEG = 1e-3


@dataclass(frozen=True)
class GridSubset:
    """Points of a grid in the row order of `WeatherColumns`. `points` are their indices in a field."""

    points: Ints
    row_latitude_deg: Floats
    row_west_deg: Floats
    row_step_deg: Floats
    row_start: Ints

    @property
    def latitude_deg(self) -> Floats:
        return np.repeat(self.row_latitude_deg, np.diff(self.row_start))


@dataclass(frozen=True, eq=False)
class RowGrid:
    """Rows of equal latitude, south to north, each evenly spaced in longitude: regular or reduced grids.

    The point `j` steps east of a row's west end is at `origin[row] + j * stride` in a field's values.
    """

    latitude_deg: Floats
    west_deg: Floats
    step_deg: Floats
    count: Ints
    origin: Ints
    stride: int

    @classmethod
    def regular(
        cls, latitudes_deg: Floats, longitudes_deg: Floats, longitude_first: bool = False
    ) -> "RowGrid":
        """Make a regular grid from its axes in their stored order, or raise a `ValueError`.

        `longitude_first` is true if a field is stored column by column.
        """
        rows, columns = len(latitudes_deg), len(longitudes_deg)
        are_degrees = (np.abs(latitudes_deg) <= 90.001).all() and np.isfinite(longitudes_deg).all()
        if not (rows and columns and are_degrees):
            raise ValueError("its coordinates are not latitudes and longitudes")
        longitudes_deg = np.unwrap(longitudes_deg, period=360)
        step_deg = (longitudes_deg[-1] - longitudes_deg[0]) / (columns - 1) if columns > 1 else 1.0
        if step_deg == 0 or np.abs(np.diff(longitudes_deg) - step_deg).max(initial=0) > _ROUNDING_DEG:
            raise ValueError("its longitudes are not evenly spaced")
        order = np.argsort(latitudes_deg)
        if (np.diff(latitudes_deg[order]) <= 0).any():
            raise ValueError("a latitude occurs twice")
        row_stride, stride = (1, rows) if longitude_first else (columns, 1)
        origin = order * row_stride + (stride * (columns - 1) if step_deg < 0 else 0)
        if abs(abs(step_deg) * (columns - 1) - 360) < _ROUNDING_DEG:
            columns -= 1
        return cls(
            latitude_deg=latitudes_deg[order],
            west_deg=np.full(rows, longitudes_deg.min()),
            step_deg=np.full(rows, abs(step_deg)),
            count=np.full(rows, columns),
            origin=origin,
            stride=stride * int(np.sign(step_deg)),
        )

    @classmethod
    def from_points(cls, latitude_deg: Floats, longitude_deg: Floats) -> "RowGrid":
        """Make a grid from the positions of all its points, stored row by row and from west to east."""
        origin = np.flatnonzero(np.diff(latitude_deg, prepend=np.inf))
        count = np.diff(origin, append=len(latitude_deg))
        width_deg = (longitude_deg[origin + count - 1] - longitude_deg[origin]) % 360
        step_deg = np.where(count > 1, width_deg / np.maximum(count - 1, 1), 1.0)
        order = np.argsort(latitude_deg[origin])
        origin = origin[order]
        return cls(
            latitude_deg=latitude_deg[origin],
            west_deg=longitude_deg[origin],
            step_deg=step_deg[order],
            count=count[order],
            origin=origin,
            stride=1,
        )

    @cached_property
    def key(self) -> bytes:
        """A value that is equal for grids with the same points, however a file orders them."""
        ends = (
            self.latitude_deg,
            self.west_deg % 360,
            (self.west_deg + self.step_deg * (self.count - 1)) % 360,
        )
        return bytes(np.round(np.stack([*ends, self.count]) * 500 + 0.1).astype(np.int64).data)

    @cached_property
    def periodic(self) -> Bools:
        """A mask of the rows that span all longitudes."""
        return np.abs(self.step_deg * self.count - 360) < 10 * _ROUNDING_DEG

    @property
    def box(self) -> GeoBox:
        """The area from the first row to the last, and as wide as the middle row."""
        row = len(self.count) // 2
        west_deg = float(self.west_deg[row])
        width_deg = float(self.step_deg[row] * (self.count[row] - 1))
        return GeoBox(
            float(self.latitude_deg[0]), float(self.latitude_deg[-1]), west_deg, west_deg + width_deg
        )

    def covers(self, latitude_deg: Floats, longitude_deg: Floats) -> Bools:
        """Return a mask of the points that are within the grid. A global grid also covers its polar caps."""
        south_deg, north_deg = self.latitude_deg[0], self.latitude_deg[-1]
        if self.periodic.all() and len(self.count) > 1:
            step_deg = self.latitude_deg[1] - south_deg
            south_deg, north_deg = (
                np.sign(end) * 90 if abs(end) + step_deg > 90 else end for end in (south_deg, north_deg)
            )
        inside: Bools = (latitude_deg >= south_deg - 1e-6) & (latitude_deg <= north_deg + 1e-6)
        above = np.searchsorted(self.latitude_deg, latitude_deg)
        for row in (above - 1).clip(0), above.clip(max=len(self.count) - 1):
            east_deg = (longitude_deg - self.west_deg[row] + 1e-6) % 360
            inside &= self.periodic[row] | (east_deg <= self.step_deg[row] * (self.count[row] - 1) + 2e-6)
        return inside

    def covers_all(self, latitude_deg: Floats, longitude_deg: Floats) -> bool:
        """Return `covers(...).all()`, but faster if the points' bounding box is well inside the grid."""
        south_deg = latitude_deg.min()
        north_deg = latitude_deg.max()
        west_deg = longitude_deg.min()
        first, last = np.searchsorted(self.latitude_deg, [south_deg, north_deg])
        if first > 0 and last < len(self.count):
            rows = slice(first - 1, last + 1)
            east_deg = (west_deg - self.west_deg[rows]) % 360 + (longitude_deg.max() - west_deg)
            if (self.periodic[rows] | (east_deg <= self.step_deg[rows] * (self.count[rows] - 1))).all():
                return True
        return bool(self.covers(latitude_deg, longitude_deg).all())

    def select(self, box: GeoBox) -> GridSubset:
        """Return the points that bilinear interpolation in `box` needs. Beyond the grid, its edge is used."""
        first_row = max(int(np.searchsorted(self.latitude_deg, box.south_deg, "right")) - 1, 0)
        rows = slice(first_row, int(np.searchsorted(self.latitude_deg, box.north_deg)) + 1)
        step_deg = self.step_deg[rows]
        count = self.count[rows]
        periodic = self.periodic[rows]
        half_deg = step_deg * (count - 1) / 2
        west_deg = unwrap_deg(self.west_deg[rows] + half_deg, box.centre_longitude_deg) - half_deg
        first = np.floor((box.west_deg - west_deg) / step_deg).astype(np.int64)
        last = np.ceil((box.east_deg - west_deg) / step_deg).astype(np.int64)
        first, last = (np.where(periodic, end, end.clip(0, count - 1)) for end in (first, last))
        points = [
            origin + np.arange(west, east + 1) % size * self.stride
            for origin, west, east, size in zip(self.origin[rows], first, last, count, strict=True)
        ]
        row_start = np.concatenate([[0], np.cumsum(last - first + 1)])
        return GridSubset(
            points=np.concatenate(points),
            row_latitude_deg=self.latitude_deg[rows],
            row_west_deg=west_deg + first * step_deg,
            row_step_deg=step_deg,
            row_start=row_start,
        )
