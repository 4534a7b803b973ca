"""An area of interest, from a bounding box, WKT or GeoJSON, and its geometry on the globe."""

import functools
import json
import logging
import math
import os
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from shapely import affinity
from shapely.geometry import shape

from setap.errors import MissingInputError, SetapError, UsageError
from setap.io.input_file import InputFile
from setap.io.text import read_text
from setap.messages import printable
from setap.model.arrays import Floats
from setap.model.places import GeoBox
from setap.settings.processing import WKT_START, area_form, area_label

log = logging.getLogger(__name__)

_WORLD = shapely.box(-180, -90, 180, 90)
_AREA_REMEDY = "give --area as WEST,SOUTH,EAST,NORTH in degrees, as WKT, or as a GeoJSON or WKT file"
_CONVERT = "convert it with `ogr2ogr -f GeoJSON -t_srs EPSG:4326 area.geojson FILE`"
_WKT_REMEDY = "write it as in POLYGON((LON LAT, LON LAT, ...)), and repeat the first point at the end"
_SIMPLE_TYPES = ("Point", "LineString", "Polygon", "MultiPoint", "MultiLineString", "MultiPolygon")
_GEOMETRY_ERRORS = (
    ValueError,
    LookupError,
    TypeError,
    AttributeError,
    OverflowError,
    RuntimeError,
    shapely.errors.ShapelyError,
)

# An edge that spans more longitude than this is read as a short edge across the antimeridian.
_CROSSING_DEG = 300.0
# Between 180° and this span, the author of an edge may have meant either direction.
_CERTAIN_DEG = 350.0
# A ring with only a few vertices can enclose a pole if all of them are beyond this latitude.
_POLAR_DEG = 60.0

# Makes the error for a cause and a remedy.
_Refusal = Callable[[str, str], SetapError]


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
        """Return whether the area intersects the footprint that has these corners."""
        footprint = split_footprint(shapely.Polygon(np.column_stack([longitude_deg, latitude_deg])))
        return bool(self._index.query(footprint, predicate="intersects").size)

    @functools.cached_property
    def _index(self) -> Any:
        return shapely.STRtree(shapely.get_parts(self.geometry))


def read_area(area: str | Path | Sequence[float]) -> Area:
    """Read a box, WKT text, or a GeoJSON or WKT file.

    A box is west, south, east and north in degrees, as numbers or as text. It crosses 180° if its west edge
    is greater than its east edge.
    """
    if not isinstance(area, str | Path):
        return _box(area)
    # Path.exists raises an error for text that is too long to be a file name.
    exists = os.path.exists(area)  # noqa: PTH110
    form = "file" if exists else area_form(area)
    if form == "wkt":
        return _parsed(str(area), None)
    if form == "box":
        try:
            return _box([float(word) for word in str(area).replace(",", " ").split()])
        except ValueError:
            cause = f"the area {printable(str(area))} is not a valid bounding box"
            raise UsageError(cause, _AREA_REMEDY) from None
    file = InputFile(Path(area))
    if not exists:
        raise MissingInputError("no such file", _AREA_REMEDY, subject=file)
    if file.head(4) in (b"\x00\x00\x27\x0a", b"SQLi", b"PK\x03\x04", b"<?xm", b"<kml"):
        raise file.refusal("is a shapefile, GeoPackage, zip or KML file, not GeoJSON or WKT", _CONVERT)
    # The code page can affect only the properties of features, which are not used.
    return _parsed(read_text(file, fallback="latin-1"), file)


def split_footprint(footprint: Any) -> Any:
    """Split the footprint of a scene or a burst at 180°. Each of its edges takes the short way round."""
    pieces = [_on_globe(part, _short_way) for part in _single_parts(footprint)]
    return shapely.union_all([piece for piece in _single_parts(pieces) if piece.area])


def _box(edges: Sequence[float]) -> Area:
    if len(edges) == 4:
        west, south, east, north = edges
        if -90 <= south <= north <= 90 and abs(west) <= 360 and abs(east) <= 360:
            east += 360 * max(math.ceil((west - east) / 360), 0)
            # The envelope of a box without width or height is a degenerate polygon, which is repaired.
            return Area(_cut_at_180(shapely.MultiPoint([(west, south), (east, north)]).envelope))
    cause = f"the area {','.join(f'{edge:g}' for edge in edges)} is not a valid bounding box"
    raise UsageError(cause, _AREA_REMEDY)


# A batch asks for its area once for each data take. The key is the text, so an edited file is parsed again.
@functools.lru_cache(maxsize=1)
def _parsed(text: str, file: InputFile | None) -> Area:
    subject = str(file or f"the area {area_label(text)}")
    refusal: _Refusal = file.refusal if file else functools.partial(UsageError, subject=subject)
    # Text that was copied from a table or a script may still have its quotation marks.
    text = text.strip().strip("\"'")
    geometries, crs = _from_wkt(text, refusal) if WKT_START.match(text) else _from_geojson(text, refusal)
    parts = _single_parts(geometries)
    if not parts.size:
        raise refusal("contains no geometry", "draw the area, and save it again")
    if skipped := int((shapely.is_missing(geometries) | shapely.is_empty(geometries)).sum()):
        log.warning(
            "%s: skipping %d of %d features, which have no geometry", subject, skipped, len(geometries)
        )
    if crs:
        parts = _in_wgs84(parts, crs, subject, refusal)
    points = shapely.get_coordinates(parts)
    if not _are_degrees(points):
        cause = "has coordinates that are not longitude and latitude in degrees"
        if _are_degrees(points[:, ::-1]):
            raise refusal(cause, "latitude and longitude seem to be swapped: write the longitude first")
        raise refusal(cause, _CONVERT if file else _WKT_REMEDY)

    doubts: list[str] = []
    west, _, east, _ = shapely.bounds(parts).T
    is_plain = (west > -180) & (east < 180) & (east - west <= 180)
    others = [_on_globe(part, functools.partial(_as_intended, doubts=doubts)) for part in parts[~is_plain]]
    if doubts:
        remedy = "If you meant the other way round the Earth, add vertices along that edge"
        log.warning("%s: %s. %s", subject, doubts[0], remedy)
    return Area(shapely.union_all([*shapely.make_valid(parts[is_plain]), *others]))


def _from_wkt(text: str, refusal: _Refusal) -> tuple[list[Any], str | None]:
    """Return the geometries, of which a file may list several, and the CRS that PostGIS's prefix states."""
    srid = r"(?i)SRID=(\d+)\s*;"
    codes = set(re.findall(srid, text))
    if len(codes) > 1:
        raise refusal("has geometries with different SRIDs", "convert them all to EPSG:4326")
    members = re.sub(r"(?i)(\)|EMPTY)[\s;\"']*(?=[A-Z])", r"\1,", re.sub(srid, "", text).rstrip(";"))
    try:
        with np.errstate(invalid="ignore", over="ignore"):
            collection = shapely.from_wkt(f"GEOMETRYCOLLECTION({members})")
    except _GEOMETRY_ERRORS as error:
        reason = printable(str(error).split("Exception: ")[-1].strip()[:100])
        raise refusal(f"is not valid WKT ({reason})", _WKT_REMEDY) from None
    return list(collection.geoms) or [None], f"EPSG:{codes.pop()}" if codes else None


def _from_geojson(text: str, refusal: _Refusal) -> tuple[list[Any], str | None]:
    """Return the geometries, with None for a feature that has none, and the CRS if the file states one."""
    try:
        root = json.loads(text)
        nodes = list(_geometry_nodes(root))
    except json.JSONDecodeError as error:
        cause = f"is not valid GeoJSON or WKT (line {error.lineno}: {error.msg})"
        raise refusal(cause, f"correct that line, or {_CONVERT}") from None
    except _GEOMETRY_ERRORS:
        cause = 'is not valid GeoJSON (a "type", "features" or "geometries" member is missing or malformed)'
        raise refusal(cause, _CONVERT) from None
    geometries: list[Any] = []
    try:
        with np.errstate(invalid="ignore"):
            for node in nodes:
                geometries.append(shape(node) if node else None)
    except _GEOMETRY_ERRORS:
        fault = (
            "invalid coordinates" if node["type"] in _SIMPLE_TYPES else f"the unknown type {node['type']!r}"
        )
        cause = f"is not valid GeoJSON (geometry {len(geometries) + 1} has {fault})"
        raise refusal(cause, f"correct that geometry, or {_CONVERT}") from None
    # RFC 7946 has dropped this member, but GDAL and QGIS write it for a layer that is not in WGS 84.
    crs = root.get("crs")
    if isinstance(crs, dict) and isinstance(properties := crs.get("properties"), dict):
        crs = properties.get("name") or f"{crs.get('type')}:{properties.get('code')}"
    return geometries, str(crs) if crs else None


def _geometry_nodes(node: dict[str, Any]) -> Iterator[Any]:
    if node["type"] == "FeatureCollection":
        for feature in node["features"]:
            yield from _geometry_nodes(feature)
    elif node["type"] == "Feature":
        yield from _geometry_nodes(node["geometry"]) if node.get("geometry") else [None]
    elif node["type"] == "GeometryCollection":
        for geometry in node["geometries"]:
            yield from _geometry_nodes(geometry)
    else:
        yield node


def _single_parts(geometries: Any) -> Any:
    """Return an array of the points, lines and polygons in `geometries`, without the empty ones."""
    parts = shapely.get_parts(np.array(geometries, dtype=object, ndmin=1))
    while (shapely.get_type_id(parts) >= shapely.GeometryType.MULTIPOINT).any():
        parts = shapely.get_parts(parts)
    return parts[~shapely.is_empty(parts)]


def _are_degrees(points: Floats) -> bool:
    return bool((np.abs(points) <= (360, 90)).all())


def _in_wgs84(parts: Any, name: str, subject: str, refusal: _Refusal) -> Any:
    if re.search(r"(?i)(CRS:?84|\b4326|\b4979)$", name):
        return parts
    import pyproj

    code = re.search(r"(?i)(EPSG|ESRI)\b.*\b(\d+)$", name)
    try:
        crs = pyproj.CRS.from_authority(code[1].upper(), code[2]) if code else None
        to_wgs84 = pyproj.Transformer.from_crs(crs, 4326, always_xy=True)
    except pyproj.exceptions.ProjError:
        crs = None
    points = shapely.get_coordinates(parts)
    if not (crs and crs.is_geographic) and _are_degrees(points):
        text = "%s: states the CRS %s, but its coordinates look like degrees; reading them as WGS 84"
        log.warning(text, subject, printable(name))
        return parts
    if not crs:
        raise refusal(f"has the unknown CRS {printable(name)}", _CONVERT)
    if crs.is_projected and np.isfinite(points).all():
        # An edge that is straight on the map is curved in longitude and latitude.
        parts = shapely.segmentize(parts, np.maximum(shapely.length(parts) / 200, 5_000))
    return shapely.transform(parts, lambda xy: np.column_stack(to_wgs84.transform(*xy.T)))


def _on_globe(part: Any, unwrap: Callable[[Floats], Floats]) -> Any:
    """Return a point, line or polygon within ±180°. `unwrap` makes the longitudes of a path continuous."""
    if part.geom_type == "Point":
        return _cut_at_180(part)
    if part.geom_type != "Polygon":
        return _cut_at_180(shapely.LineString(unwrap(shapely.get_coordinates(part))))
    shell, *holes = (
        _cut_at_180(_enclosed(unwrap(shapely.get_coordinates(ring))))
        for ring in shapely.get_rings(part)
        if not ring.is_empty
    )
    if not holes:
        return shell
    removed = shapely.union_all([piece for piece in _single_parts(holes) if piece.area])
    remainder = shapely.union_all(shapely.difference(_single_parts(shell), removed))
    return shell if remainder.is_empty else remainder


def _shifted(points: Floats, is_crossing: Any) -> Floats:
    """Add whole turns after each crossing edge. Unlike `np.unwrap`, this keeps a ring exactly closed."""
    turns = np.cumsum(np.round(np.diff(points[:, 0]) / 360) * is_crossing)
    return np.column_stack([points[:, 0] - 360 * np.append(0, turns), points[:, 1]])


def _short_way(points: Floats) -> Floats:
    # An edge from -180° to 180° at a pole closes a polygon that is already split.
    return _shifted(points, np.abs(points[1:, 1]) < 90)


def _as_intended(points: Floats, doubts: list[str]) -> Floats:
    """Decide whether the long edges of a path are meant as drawn or across 180°, and record any doubt."""
    steps_deg = np.diff(points[:, 0])
    spans_deg = np.abs(steps_deg)
    # From 180° to -180° is the full width of the map, unless the path only passes through the antimeridian.
    is_short = (spans_deg > 0) & (spans_deg < 180)
    passes = (spans_deg == 360) & np.roll(is_short, 1) & np.roll(is_short, -1)
    is_long = ((spans_deg > 180) & (spans_deg < 360)) | passes
    if not is_long.any():
        return points
    longest = int(np.argmax(spans_deg * is_long))
    span_deg = spans_deg[longest]
    unwrapped = _shifted(points, is_long)
    crosses = span_deg > _CROSSING_DEG
    # A box that reaches almost from pole to pole is more likely a world map than a strip along 180°.
    is_certain = span_deg >= _CERTAIN_DEG and np.ptp(points[:, 1]) < 90
    if (points[0] == points[-1]).all() and _circles_pole(unwrapped):
        is_polar = points[:, 1].min() >= _POLAR_DEG or points[:, 1].max() <= -_POLAR_DEG
        is_one_way = abs(np.sign(np.diff(unwrapped[:, 0])).sum()) == steps_deg.size
        crosses = span_deg >= _CERTAIN_DEG or (is_polar and (crosses or is_one_way))
        is_certain = crosses and is_polar and span_deg >= 270
    if not is_certain:
        start_deg, end_deg = points[longest : longest + 2, 0]
        way = f"the short way, {360 - span_deg:g}° long" if crosses else f"as drawn, {span_deg:g}° long"
        doubts.append(
            f"the edge from longitude {start_deg:g}° to {end_deg:g}° is ambiguous, and is read {way}"
        )
    return unwrapped if crosses else points


def _circles_pole(ring: Floats) -> bool:
    return bool(abs(ring[-1, 0] - ring[0, 0]) > 180)


def _enclosed(ring: Floats) -> Any:
    """Return the polygon inside an unwrapped ring. A ring around the Earth encloses the nearer pole."""
    if not _circles_pole(ring):
        return shapely.Polygon(ring)
    pole_deg = math.copysign(90, ring[:, 1].mean())
    # The meridian from the vertex nearest the pole is the only one that certainly does not cross the ring.
    first = int(np.argmax(ring[:-1, 1] * pole_deg))
    ring = np.concatenate([ring[first:-1], ring[: first + 1] + (ring[-1] - ring[0])])
    return shapely.Polygon([*ring, (ring[-1, 0], pole_deg), (ring[0, 0], pole_deg)])


def _cut_at_180(geometry: Any) -> Any:
    parts = _single_parts(shapely.make_valid(geometry))
    west_deg, _, east_deg, _ = geometry.bounds
    turns = range(math.floor((west_deg + 180) / 360), math.floor((east_deg + 180) / 360) + 1)
    # Rounding in the shift can make a very thin polygon invalid again.
    moved = shapely.make_valid([affinity.translate(part, -360 * turn) for part in parts for turn in turns])
    return shapely.union_all(shapely.intersection(_single_parts(moved), _WORLD))
