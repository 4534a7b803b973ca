"""An area of interest, from a box or a GeoJSON file."""

import json
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from shapely import affinity
from shapely.geometry import shape

from setap.errors import MissingInputError, UsageError
from setap.io.input_file import InputFile
from setap.io.text import read_text
from setap.messages import printable
from setap.model.arrays import Floats
from setap.model.places import GeoBox

_WORLD = shapely.box(-180, -90, 180, 90)
_BOX_REMEDY = "give it as WEST,SOUTH,EAST,NORTH in degrees, or name a GeoJSON file"


@dataclass(frozen=True)
class Area:
    """A part of the Earth. `geometry` is in WGS 84 longitude and latitude, and is split at 180°."""

    geometry: Any

    @property
    def box(self) -> GeoBox:
        """The bounding box. Across the antimeridian, its east edge exceeds 180°."""
        edges = shapely.bounds(shapely.get_parts(self.geometry))
        longitude_deg = np.concatenate([np.linspace(west, east, 721) for west, _, east, _ in edges])
        return GeoBox.around(edges[:, 1::2], longitude_deg)

    def meets(self, latitude_deg: Floats, longitude_deg: Floats) -> bool:
        """Return whether the area touches the polygon with these corners."""
        ring = np.column_stack([np.unwrap(longitude_deg, period=360), latitude_deg])
        return bool(self.geometry.intersects(_cut_at_180(shapely.Polygon(ring))))


def read_area(area: str | Path | Sequence[float]) -> Area:
    """Read a GeoJSON file, or west, south, east and north in degrees as numbers or comma-separated text.

    A box whose west edge is greater than its east edge crosses 180°.
    """
    if not isinstance(area, str | Path):
        return _box(area)
    if isinstance(area, str) and re.fullmatch(r"[-+\d.,\s]+", area) and not Path(area).exists():
        try:
            return _box([float(word) for word in area.replace(",", " ").split()])
        except ValueError:
            raise UsageError(f"the area {printable(area)} is no box", _BOX_REMEDY) from None
    return _from_file(InputFile(Path(area)))


def _box(edges: Sequence[float]) -> Area:
    if len(edges) == 4:
        west, south, east, north = edges
        if -90 <= south <= north <= 90 and max(abs(west), abs(east)) <= 360:
            east += 360 if east < west else 0
            return Area(_cut_at_180(shapely.MultiPoint([(west, south), (east, north)]).envelope))
    raise UsageError(f"the area {','.join(f'{edge:g}' for edge in edges)} is no box", _BOX_REMEDY)


def _from_file(file: InputFile) -> Area:
    if not file.path.exists():
        raise MissingInputError("no such file", _BOX_REMEDY, subject=file)
    convert = "convert it with `ogr2ogr -f GeoJSON -t_srs EPSG:4326 area.geojson FILE`"
    if file.head(4) in (b"\x00\x00\x27\x0a", b"SQLi", b"PK\x03\x04", b"<?xm", b"<kml"):
        raise file.refusal("is a shapefile, GeoPackage, zip or KML, not GeoJSON", convert)
    try:
        parts = [shape(geometry) for geometry in _geometries(json.loads(read_text(file)))]
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError, shapely.errors.ShapelyError):
        raise file.refusal("is not valid GeoJSON", convert) from None
    parts = [part for part in shapely.get_parts(parts) if not part.is_empty]
    if not parts:
        raise file.refusal("holds no geometry", "draw the area, and save it again")
    east_deg, north_deg = shapely.get_coordinates(parts).T
    if not (np.abs(north_deg).max() <= 90 and np.abs(east_deg).max() <= 360):
        raise file.refusal("has coordinates that are not longitude and latitude in degrees", convert)
    return Area(shapely.union_all([_cut_at_180(_continuous(part)) for part in parts]))


def _geometries(node: dict[str, Any]) -> Iterator[dict[str, Any]]:
    if node["type"] == "FeatureCollection":
        for feature in node["features"]:
            yield from _geometries(feature)
    elif node["type"] == "Feature":
        if node["geometry"]:
            yield from _geometries(node["geometry"])
    elif node["type"] == "GeometryCollection":
        for geometry in node["geometries"]:
            yield from _geometries(geometry)
    else:
        yield node


def _continuous(part: Any) -> Any:
    """Unwrap longitudes: 179° to −179° is meant the short way, and −180° to 180° the long way."""

    def unwrapped(points: Floats) -> Floats:
        steps_deg = np.abs(np.diff(points[:, 0]))
        if (steps_deg >= 360).any():
            return points
        return np.column_stack([np.unwrap(points[:, 0], period=360), points[:, 1]])

    return shapely.transform(part, unwrapped)


def _cut_at_180(geometry: Any) -> Any:
    geometry = shapely.make_valid(geometry)
    west_deg, _, east_deg, _ = geometry.bounds
    turns = range(math.floor((west_deg + 180) / 360), math.floor((east_deg + 180) / 360) + 1)
    return shapely.union_all(
        [affinity.translate(geometry, -360 * turn).intersection(_WORLD) for turn in turns]
    )
