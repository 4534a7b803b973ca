"""Points, boxes and regular grids in WGS 84 latitude and longitude."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, Literal, Self, TypeVar

import numpy as np

from setap.model.arrays import Floats, Floats32

Angle = TypeVar("Angle", float, Floats)


def unwrap_deg(longitude_deg: Angle, centre_deg: float = 0.0) -> Angle:
    """Return the meridians `longitude_deg` as longitudes within 180 degrees of `centre_deg`."""
    return longitude_deg - 360.0 * ((longitude_deg - centre_deg + 180.0) // 360.0)


def place_name(latitude_deg: float, longitude_deg: float) -> str:
    """Format a position for a message, as in `33.951°N 118.020°W`."""
    longitude_deg = unwrap_deg(float(longitude_deg))
    north = "S" if latitude_deg < 0 else "N"
    east = "W" if longitude_deg < 0 else "E"
    return f"{abs(latitude_deg):.3f}°{north} {abs(longitude_deg):.3f}°{east}"


@dataclass(frozen=True)
class GeoBox:
    """A latitude and longitude box.

    `west_deg <= east_deg` always holds, so one of them lies beyond ±180° if the box crosses the antimeridian.
    """

    south_deg: float
    north_deg: float
    west_deg: float
    east_deg: float

    @classmethod
    def around(cls, latitude_deg: Floats, longitude_deg: Floats) -> "GeoBox":
        """Return the smallest box that contains the points. Longitudes may follow any convention."""
        meridians = np.sort(unwrap_deg(np.ravel(longitude_deg)))
        gaps = np.diff(meridians, append=meridians[0] + 360.0)
        widest = int(gaps.argmax())
        west = float(meridians[(widest + 1) % meridians.size])
        return cls(
            south_deg=float(latitude_deg.min()),
            north_deg=float(latitude_deg.max()),
            west_deg=west,
            east_deg=west + 360.0 - float(gaps[widest]),
        )

    @property
    def centre_longitude_deg(self) -> float:
        return (self.west_deg + self.east_deg) / 2

    def widened(self, distance_m: float) -> "GeoBox":
        """Return the box with at least `distance_m` added on every side."""
        north_south = distance_m / 110_500.0
        south, north = max(self.south_deg - north_south, -90.0), min(self.north_deg + north_south, 90.0)
        east_west = north_south / max(float(np.cos(np.radians(max(-south, north)))), 1e-6)
        east_west = min(east_west, (360.0 - (self.east_deg - self.west_deg)) / 2)
        return GeoBox(south, north, self.west_deg - east_west, self.east_deg + east_west)

    def __str__(self) -> str:
        corners = place_name(self.south_deg, self.west_deg), place_name(self.north_deg, self.east_deg)
        return " to ".join(dict.fromkeys(corners))


@dataclass(frozen=True)
class Points:
    """Scattered points. All arrays, including those of a subclass, have the same shape."""

    latitude_deg: Floats
    longitude_deg: Floats

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """Return all points of `parts`, flattened."""
        return cls(
            *(np.concatenate([getattr(part, one.name).ravel() for part in parts]) for one in fields(cls))
        )

    def where(self, chosen: Any) -> Self:
        """Return the points that `chosen`, a mask or any other NumPy index, selects."""
        return type(self)(*(getattr(self, one.name)[chosen] for one in fields(self)))

    @property
    def box(self) -> GeoBox:
        """The smallest box that contains the points."""
        return GeoBox.around(self.latitude_deg, self.longitude_deg)


@dataclass(frozen=True)
class GroundPoints(Points):
    """Points with heights above the WGS 84 ellipsoid."""

    ellipsoid_height_m: Floats


@dataclass(frozen=True)
class TiePoints(Points):
    """Points of an SLC's geolocation grid. Their heights are above the geoid, so the sea is at 0."""

    geoid_height_m: Floats


@dataclass(frozen=True)
class GeoGrid:
    """Samples on a regular grid, to be read bilinearly; NaN where there is none.

    `values[i, j]` (C order, at least 2 by 2) lies exactly at latitude `south_deg + i * latitude_step_deg`
    and longitude `west_deg + j * longitude_step_deg`. Both steps are positive.
    """

    values: Floats32
    south_deg: float
    west_deg: float
    latitude_step_deg: float
    longitude_step_deg: float

    @property
    def axes(self) -> tuple[float, float, float, float]:
        """The southern latitude, the western longitude and the two steps, for compiled loops."""
        return (
            float(self.south_deg),
            float(self.west_deg),
            float(self.latitude_step_deg),
            float(self.longitude_step_deg),
        )


@dataclass(frozen=True)
class TerrainWindow:
    """DEM heights above `dem_datum`, and the geoid's height above the ellipsoid, in metres."""

    dem: GeoGrid
    geoid: GeoGrid
    dem_datum: Literal["geoid", "ellipsoid"]
