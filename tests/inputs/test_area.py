"""Areas as boxes, WKT and GeoJSON, anywhere on the globe."""

import dataclasses
import json

import numpy as np
import pyproj
import pytest
import shapely

import setap
from setap.inputs.area import read_area
from setap.inputs.configuration import load_settings

ETNA = "POLYGON((14.8 37.6, 15.2 37.6, 15.2 37.9, 14.8 37.9, 14.8 37.6))"


def wrapped(longitude):
    return (np.asarray(longitude) + 180) % 360 - 180


def has(area, east, north, half=0.01):
    """Whether the area selects a small burst at this place."""
    signs = np.array([[-1, -1, 1, 1], [-1, 1, 1, -1]])
    return area.meets(north + half * signs[0], wrapped(east + half * signs[1]))


def rectangle(west, south, east, north):
    return [[west, south], [east, south], [east, north], [west, north], [west, south]]


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "area"
        path.write_text(content if isinstance(content, str) else json.dumps(content))
        return path

    return save


@pytest.fixture
def polygon(saved):
    return lambda *rings, **members: read_area(saved({"type": "Polygon", "coordinates": rings, **members}))


def test_a_polygon_and_the_same_box_select_the_same_bursts_anywhere(polygon):
    random = np.random.default_rng(1)
    for number in range(60):
        width = random.uniform(0.1, 59)
        west = 180 - random.uniform(0, width) if number % 2 else random.uniform(-180, 180)
        if number % 3 == 0:
            width = random.uniform(60, 299)
            west = random.uniform(-180, 180 - width)
        south, north = np.sort(random.uniform(-89, 89, 2)).tolist()
        edges = west, south, float(wrapped(west + width)), north
        ring = rectangle(*edges)[:: random.choice([1, -1])]
        areas = read_area(edges), polygon(ring), read_area(shapely.Polygon(ring).wkt)
        middle = (south + north) / 2
        for east, latitude, expected in (
            (west - 0.02, middle, False),
            (west - 0.005, middle, True),
            (west + width / 2, north + 0.02, False),
            (west + width / 2, south, True),
            (west + width + 0.02, middle, False),
            (west + width / 2 + 180, middle, False),
        ):
            assert [has(area, east, latitude) for area in areas] == [expected] * 3, edges


def test_polygons_with_holes_keep_their_shape_across_180_degrees(saved):
    random = np.random.default_rng(2)
    for number in range(60):
        plane, drawn = [], []
        for north in random.uniform(-70, -15), random.uniform(15, 70):
            centre = np.array([random.uniform(172, 188) if number % 4 else random.uniform(0, 360), north])
            angle = np.radians(np.arange(0, 360, 40) + random.uniform(0, 30, 9))
            spokes = np.column_stack([np.cos(angle), np.sin(angle)])
            shell, hole = (centre + spokes * random.uniform(*radii, (9, 1)) for radii in ((4, 12), (1, 2)))
            plane.append(shapely.Polygon(shell, [hole]))
            drawn.append(
                shapely.transform(plane[-1], lambda xy: np.column_stack([wrapped(xy[:, 0]), xy[:, 1]]))
            )
        both = shapely.MultiPolygon(drawn)
        area = read_area((both.wkt, saved(shapely.to_geojson(both)))[number % 2])
        assert area.geometry.area == pytest.approx(sum(part.area for part in plane), abs=1e-9)
        for part in plane:
            assert has(area, *part.point_on_surface().coords[0])
            assert not has(area, *shapely.Polygon(part.interiors[0]).centroid.coords[0])


def test_no_geometry_raises_however_it_is_drawn():
    """Vertices on a coarse lattice give self-intersections, repeated points and edges along the map's rim."""
    random = np.random.default_rng(3)
    for number in range(200):
        points = random.uniform((-180, -90), (180, 90), (10, 2))
        if number % 2:
            points = np.round(points / 90) * 90
        shapes = (
            shapely.Polygon(points[:6], [points[6:]]),
            shapely.LineString(points),
            shapely.MultiPoint(points),
        )
        area = read_area(shapes[max(number % 5 - 2, 0)].wkt)
        assert area.geometry.is_valid
        assert not area.geometry.is_empty
        assert (np.abs(area.geometry.bounds) <= (180, 90, 180, 90)).all()
        has(area, 180, 0)


@pytest.mark.parametrize("pole", [1, -1])
@pytest.mark.parametrize(
    "longitudes", [(-135, -45, 45, 135), range(170, -190, -20), range(-180, 181, 10), range(0, 360, 30)]
)
def test_a_ring_around_a_pole_encloses_it(polygon, caplog, pole, longitudes):
    shell, hole = ([[east, pole * north] for east in longitudes] for north in (70, 85))
    assert polygon(shell).geometry.area == pytest.approx(360 * 20)
    belt = polygon(shell, hole)
    for east in -180, -135, 0, 77:
        assert [has(belt, east, pole * north) for north in (69, 71, 84, 86, -80)] == [0, 1, 1, 0, 0]
    assert not caplog.text


@pytest.mark.parametrize(
    ("ring", "west", "east", "warning"),
    [
        (rectangle(-30, 0, 160, 10), -30, 160, "as drawn, 190° long"),
        (rectangle(-30, 65, 160, 75), -30, 160, "as drawn, 190° long"),
        (rectangle(170, 0, -170, 10), 170, 190, "the short way, 20° long"),
        (rectangle(-179, -80, 179, 80), 179, 181, "the short way, 2° long"),
        ([[-170, 0], [0, 0], *rectangle(-170, 0, 170, 10)[1:]], -170, 170, "as drawn, 340° long"),
        (rectangle(177.6, -19, -179.1, -16), 177.6, 180.9, None),
        (rectangle(177.6, -19, 180.9, -16), 177.6, 180.9, None),
        ([[179, 0], [180, 0], [-180, 0], *rectangle(179, 0, -179, 1)[1:]], 179, 181, None),
        (rectangle(-180, -90, 180, -60), -180, 180, None),
    ],
)
def test_a_long_edge_is_read_as_drawn_unless_it_spans_nearly_the_globe(
    polygon, caplog, ring, west, east, warning
):
    area = polygon(ring)
    south, north = min(y for _, y in ring), max(y for _, y in ring)
    assert area.geometry.area == pytest.approx((east - west) * (north - south))
    assert has(area, (west + east) / 2, (south + north) / 2)
    assert warning in caplog.text if warning else not caplog.text


@pytest.mark.parametrize(
    "text",
    [
        ETNA,
        f" {ETNA.lower()}\n",
        f"SRID=4326;{ETNA}",
        "MULTIPOINT Z (14.8 37.6 0, 15.2 37.9 3300)",
        "POINT(14.8 37.6)\nPOINT(15.2 37.9)",
        shapely.from_wkt(ETNA).segmentize(1e-4).wkt,
    ],
    ids=lambda text: text[:12],
)
def test_wkt_is_read_as_text_from_a_file_and_from_settings(saved, tmp_path, text):
    (tmp_path / "s.toml").write_text(f"[selection]\narea = '''{text}'''")
    selection = load_settings(tmp_path / "s.toml").selection
    assert len(str(selection)) < 100
    for area in text, saved(text), selection.area:
        assert dataclasses.astuple(read_area(area).box) == pytest.approx((37.6, 37.9, 14.8, 15.2))


def test_a_file_name_that_resembles_wkt_is_a_path(tmp_path):
    (tmp_path / "s.toml").write_text("[selection]\narea = 'Polygon (1).geojson'")
    assert load_settings(tmp_path / "s.toml").selection.area == tmp_path / "Polygon (1).geojson"
    with pytest.raises(setap.MissingInputError):
        read_area("x" * 300)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (ETNA[:-12], "is not valid WKT"),
        (ETNA.replace(", 14.8 37.6)", ")"), "is not valid WKT"),
        (f"{ETNA} and more", "is not valid WKT"),
        (f"{ETNA}), POINT(1 2)", "is not valid WKT"),
        ("POLYGON EMPTY", "contains no geometry"),
        ("LINESTRING(1 2, nan 3)", "not longitude and latitude"),
        ("POINT(34 -118)", "swapped"),
        ("SRID=999999;POINT(500000 4100000)", "unknown CRS EPSG:999999"),
    ],
)
def test_invalid_wkt_is_refused(saved, text, words):
    with pytest.raises(setap.UsageError, match=words):
        read_area(text)
    with pytest.raises(setap.BadInputError, match=words):
        read_area(saved(text))


@pytest.mark.parametrize(
    ("geometry", "words"),
    [
        ({"type": "Point", "coordinates": [15, None]}, "geometry 2 has invalid coordinates"),
        ({"type": "Circle", "coordinates": [15, 37]}, "geometry 2 has the unknown type 'Circle'"),
        ({"coordinates": [15, 37]}, "member is missing"),
    ],
)
def test_invalid_geojson_is_refused_with_the_cause(saved, geometry, words):
    geometries = [{"type": "Point", "coordinates": [15, 37]}, geometry]
    with pytest.raises(setap.BadInputError, match=words):
        read_area(saved({"type": "GeometryCollection", "geometries": geometries}))


def named(crs):
    return {"type": "name", "properties": {"name": crs}}


def test_a_stated_crs_is_applied(polygon, caplog):
    # The central meridian of UTM zone 33 is 15°E, and a degree at the equator is 110.53 km on that map.
    utm = polygon(rectangle(500_000, 0, 510_000, 110_530), crs=named("urn:ogc:def:crs:EPSG::32633"))
    assert dataclasses.astuple(utm.box) == pytest.approx((0, 1, 15, 15.09), abs=1e-3)
    assert has(read_area("SRID=32633;POINT(500000 110530)"), 15, 1)
    antarctic = polygon(rectangle(-1e6, -1e6, 1e6, 1e6), crs=named("EPSG:3031"))
    to_degrees = pyproj.Transformer.from_crs(3031, 4326, always_xy=True).transform
    for x, y, expected in (0, -0.99e6, True), (0, -1.01e6, False), (0.99e6, 0.99e6, True), (5e3, 0, True):
        assert has(antarctic, *to_degrees(x, y)) == expected
    assert has(polygon(rectangle(14, 37, 15, 38), crs=named("urn:ogc:def:crs:OGC:1.3:CRS84")), 14.5, 37.5)
    assert not caplog.text
    assert has(polygon(rectangle(14, 37, 15, 38), crs=named("EPSG:3857")), 14.5, 37.5)
    assert "look like degrees" in caplog.text


def test_features_without_geometry_are_reported(saved, caplog):
    shapes = None, {"type": "Polygon", "coordinates": []}, {"type": "Point", "coordinates": [15, 37]}
    features = [{"type": "Feature"}, *({"type": "Feature", "geometry": shape} for shape in shapes)]
    assert has(read_area(saved({"type": "FeatureCollection", "features": features})), 15, 37)
    assert "skipping 3 of 4 features" in caplog.text


def test_a_file_is_parsed_again_only_if_its_content_changed(saved):
    first = read_area(saved("POINT(15 37)"))
    assert read_area(saved("POINT(15 37)")) is first
    assert has(read_area(saved("POINT(16 37)")), 16, 37)
