import csv
import dataclasses
import shutil

import numpy as np
import pyproj
import pytest
import rasterio
import rasterio.shutil

from setap.geometry.interpolation import sample
from setap.inputs.terrain.geoid import select_geoid
from setap.inputs.terrain.selection import select_dem
from setap.inputs.terrain.tiles import TileCell
from setap.io.input_file import InputFile
from setap.model.places import GeoBox, GroundPoints, TiePoints
from setap.simulate.auxiliary import write_geotiff, write_tiles
from setap.simulate.take import write_take
from tests.support.helpers import TINY, assert_same, computed, only, refusal, worst_m
from tests.support.refusals import refused
from tests.support.shared import DATA, needs_shared, real
from tests.support.terrain_files import sampled, selected

LATITUDE, LONGITUDE = np.arange(44 * 120, 41 * 120 - 1, -1) / 120, np.arange(-44 * 120, -38 * 120 + 1) / 120


def plane_m(latitude, longitude):
    """Bilinear reading reproduces a plane exactly, so any misplaced sample shows."""
    return 1200 + 300 * (latitude - 42) + 150 * (longitude + 41)


def assert_on_plane(take, found, tolerance_m, above="geoid"):
    for burst in {name.rpartition("/")[0] for name in found}:
        latitude, longitude, height = (found[f"{burst}/{name}"] for name in ("lats", "lons", "height"))
        undulation = take.world.undulation_m(latitude, longitude) if above == "geoid" else 0
        assert np.abs(height - plane_m(latitude, longitude) - undulation).max() < tolerance_m


@pytest.fixture(scope="module")
def reference(pristine, clean):
    return sampled(pristine, clean)


@pytest.fixture
def bare(tiny):
    shutil.rmtree(tiny.folder / "dem")
    (tiny.folder / "dem").mkdir()
    return tiny


def write_plane(path, latitude=LATITUDE, longitude=LONGITUDE, change=lambda heights: heights, **profile):
    write_geotiff(path, change(plane_m(latitude[:, None], longitude)), latitude, longitude, **profile)
    return path


def tiles(samples, shared_edges):
    for cell in (TileCell(south, west) for south in (41, 42) for west in range(-43, -39)):
        steps = np.arange(samples + shared_edges) / samples
        yield cell, cell.south_deg + 1 - steps, cell.west_deg + steps


# The simulated geoid is sampled every half degree, which leaves up to 7 mm.
GEOID_M = 0.01


@pytest.mark.parametrize("form", ["point", "area", "south up", "0 to 360", "scaled", "vrt"])
def test_one_raster_is_read_at_its_true_sample_positions(bare, form, clean):
    path = bare.folder / "dem/dem.tif"
    if form == "scaled":
        write_plane(path, change=lambda heights: (heights - 1000) * 4, dtype="int16", predictor=2)
    else:
        write_geotiff(
            path,
            plane_m(LATITUDE[:: -1 if form == "south up" else 1, None], LONGITUDE),
            LATITUDE[:: -1 if form == "south up" else 1],
            LONGITUDE + 360 * ("360" in form),
        )
    with rasterio.open(path, "r+") as raster:
        if form == "scaled":
            raster.scales, raster.offsets = (0.25,), (1000,)
        if form == "area":
            transform = raster.transform
            raster.update_tags(AREA_OR_POINT="Area")
            raster.transform = transform
    if form == "vrt":
        rasterio.shutil.copy(path, path.with_suffix(".vrt"), driver="VRT")
    assert_on_plane(bare, sampled(bare, clean), 0.26 if form == "scaled" else GEOID_M)


@pytest.mark.parametrize("crs", ["EPSG:32624", "EPSG:3413"])
def test_a_projected_raster(bare, crs, clean):
    project = pyproj.Transformer.from_crs("EPSG:4326", crs, always_xy=True)
    x, y = project.transform(*np.meshgrid(LONGITUDE[::60], LATITUDE[::60]))
    x, y = np.arange(x.min(), x.max(), 1000), np.arange(y.max(), y.min(), -1000)
    longitude, latitude = project.transform(*np.meshgrid(x, y), direction="INVERSE")
    write_geotiff(bare.folder / "dem/utm.tif", plane_m(latitude, longitude), y, x, crs=crs)
    assert_on_plane(bare, sampled(bare, clean), 0.03)


@pytest.mark.parametrize("how", ["crs", "setting"])
def test_ellipsoidal_heights_get_no_geoid(bare, how):
    write_plane(bare.folder / "dem/dem.tif", crs="EPSG:4979" if how == "crs" else "EPSG:4326")
    assert_on_plane(
        bare,
        computed(bare.folder, {"terrain": {"dem_heights": "auto" if how == "crs" else "ellipsoid"}}),
        0.002,
        "ellipsoid",
    )


@pytest.mark.parametrize("form", ["GLO-30 COG", "DGED", "DTED", "SRTM"])
def test_tiles_join_without_seams(bare, form, clean):
    for cell, latitude, longitude in tiles(
        1200 if form == "SRTM" else 120, shared_edges=form != "GLO-30 COG"
    ):
        name = cell.tile_name.replace("COG_30", "COG_10" if "COG" in form else "30")
        if form == "SRTM":
            plane_m(latitude[:, None], longitude).round().astype(">i2").tofile(
                bare.folder / f"dem/N{cell.south_deg}W{-cell.west_deg:03}.hgt"
            )
        elif form == "DTED":
            source = write_plane(
                bare.folder / ".tile.tif", latitude, longitude, np.round, dtype="int16", predictor=2
            )
            rasterio.shutil.copy(source, bare.folder / f"dem/{name}.dt0", driver="DTED")
        else:
            write_plane(bare.folder / f"dem/{name}.tif", latitude, longitude)
            write_plane(bare.folder / f"dem/{name[:-3]}HEM.tif", latitude, longitude, np.zeros_like)
    assert_on_plane(bare, sampled(bare, clean), 0.51 if form in ("DTED", "SRTM") else GEOID_M)


@pytest.mark.parametrize(("latitude", "longitude"), [(50, 10), (60, 10), (-70, 10), (85, 10), (-17, 180)])
def test_there_is_no_seam_between_latitude_bands_or_at_the_antimeridian(tmp_path, latitude, longitude):
    class Plane:
        def terrain_m(self, north, east):
            return 2000 + 900 * (north - latitude) + 700 * ((east - longitude + 180) % 360 - 180)

    write_tiles(
        tmp_path / "dem",
        Plane(),
        {TileCell.at(latitude + n, longitude + e) for n in (-0.5, 0.5) for e in (-0.5, 0.5)},
        1200,
    )
    north, east = np.random.default_rng(0).uniform(-0.02, 0.02, (2, 2000)) + np.array(
        [[latitude], [longitude]]
    )
    points = GroundPoints(north, (east + 180) % 360 - 180, 0 * north)
    dem = select_dem(
        [InputFile(path) for path in tmp_path.glob("dem/*.tif")],
        [],
        [points.box],
        points,
        TiePoints(north, points.longitude_deg, 0 * north),
    )
    assert (
        np.abs(
            sample(dem.window(points.box, None).dem, north, points.longitude_deg)
            - Plane().terrain_m(north, east)
        ).max()
        < 1e-3
    )


def test_sea_lies_on_the_geoid_whether_stored_as_zero_or_absent(pristine, clean):
    latitude, longitude, height = (
        clean[f"IW3/Burst0003/{name}"][:, -5:] for name in ("lats", "lons", "height")
    )
    assert not pristine.world.terrain_m(latitude, longitude).any()
    assert height == pytest.approx(pristine.world.undulation_m(latitude, longitude), abs=GEOID_M)


def test_zero_is_a_height_even_if_declared_as_no_data(tiny, clean, reference):
    for path in tiny.folder.glob("dem/*.tif"):
        with rasterio.open(path, "r+") as raster:
            raster.nodata = 0
    assert_same(sampled(tiny, clean), reference)


def test_the_open_sea_needs_no_tile_and_without_a_list_is_warned_of(tmp_path, caplog):
    take = write_take(tmp_path / "take", dataclasses.replace(TINY, relief_m=0))
    assert not list(take.folder.glob("dem/*.tif"))
    listed = computed(take.folder)
    assert not caplog.records
    shutil.rmtree(take.folder / "dem")
    assert_same(computed(take.folder), listed)
    assert "treated as sea" in caplog.text


@pytest.mark.parametrize("with_list", [True, False])
def test_a_missing_land_tile_is_never_sea(tiny, with_list):
    only(tiny.folder, "dem/*N42_00_W041*").unlink()
    if not with_list:
        (tiny.folder / "dem/tileList.txt").unlink()
    refused(selected, tiny, 66, "Copernicus_DSM_COG_30_N42_00_W041_00_DEM")


def test_a_tile_list_with_crlf(tiny, clean, reference):
    path = tiny.folder / "dem/tileList.txt"
    path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n"))
    assert_same(sampled(tiny, clean), reference)


@pytest.mark.parametrize(
    ("value", "nodata", "cause"),
    [(-32768, -32768, "void"), (np.nan, None, "void"), (-32768, None, "impossible for terrain")],
)
def test_a_void_is_refused_with_its_place_but_only_under_the_nodes(bare, value, nodata, cause):
    def with_void(north):
        def change(heights):
            heights[np.ix_(np.abs(LATITUDE - north) < 0.04, np.abs(LONGITUDE + 41) < 0.04)] = value
            return heights

        write_plane(bare.folder / "dem/dem.tif", change=change, nodata=nodata)

    with_void(43.5)
    assert computed(bare.folder)
    with_void(42.42)
    refusal(bare.folder, 65, r"dem\.tif", cause, r"42\.[34]\d\d°N 4[01]\.\d{3}°W")


def test_too_small_a_dem_or_geoid_is_refused_with_the_place(bare):
    write_plane(bare.folder / "dem/dem.tif", longitude=LONGITUDE[LONGITUDE < -40])
    refusal(bare.folder, 66, r"dem\.tif", r"39\.\d+°W")
    write_plane(bare.folder / "dem/dem.tif")
    write_plane(only(bare.folder / "geoid"), longitude=LONGITUDE[LONGITUDE < -40], change=np.zeros_like)
    refusal(bare.folder, 66, "no EGM2008 grid covers", "°W")


def test_two_dems_are_refused_until_one_is_named(bare, clean):
    first, _ = (
        write_plane(bare.folder / "dem/a.tif"),
        write_plane(bare.folder / "dem/b.tif", change=lambda heights: heights + 5),
    )
    refused(selected, bare, 65, "could both be the DEM", "--dem")
    assert_on_plane(bare, sampled(bare, clean, dem=first), GEOID_M)


def test_an_ellipsoidal_dem_whose_sea_was_left_at_zero_is_warned_of(bare, caplog):
    write_plane(
        bare.folder / "dem/dem.tif",
        change=lambda heights: np.where(LONGITUDE < -42, 0, heights),
        crs="EPSG:4979",
    )
    computed(bare.folder)
    assert "at 0 m above the ellipsoid" in caplog.text


def test_a_geoid_from_0_to_360_is_periodic(tiny, clean, reference):
    latitude, longitude = np.linspace(90, -90, 361), np.arange(0, 360, 0.5)
    write_geotiff(
        only(tiny.folder / "geoid"),
        tiny.world.undulation_m(latitude[:, None], longitude),
        latitude,
        longitude,
    )
    assert worst_m(sampled(tiny, clean), reference) < 1e-3
    points = GroundPoints(np.zeros(2), np.array([-0.2, 0.2]), np.zeros(2))
    geoid = select_geoid([InputFile(only(tiny.folder / "geoid"))], points)
    assert sample(geoid.window(points.box), 0, -0.2) == pytest.approx(
        tiny.world.undulation_m(0, -0.2), abs=GEOID_M
    )


@needs_shared
@pytest.mark.parametrize("place", ["los_angeles", "fairbanks"])
def test_the_geoid_step_is_that_of_the_real_dem_pairs(place):
    with rasterio.open(real(f"dem/{place}_dem_ellipsoid.tif")) as raster:
        rows, columns = np.mgrid[5 : raster.height - 5 : 7, 5 : raster.width - 5 : 7].reshape(2, -1)
        longitude, latitude = np.array(rasterio.transform.xy(raster.transform, rows, columns))
        points = GroundPoints(latitude, longitude, raster.read(1)[rows, columns])
    ties = TiePoints(latitude, longitude, points.ellipsoid_height_m)
    dem = select_dem([InputFile(real(f"dem/{place}_dem_geoid.tif"))], [], [points.box], points, ties)
    geoid = select_geoid([InputFile(real(f"geoid/egm_08_{place}.tif"))], points)
    terrain = dem.window(points.box, geoid.window(points.box))
    found = sample(terrain.dem, latitude, longitude) + sample(terrain.geoid, latitude, longitude)
    assert np.abs(found - points.ellipsoid_height_m).max() < 0.01


@needs_shared
def test_the_coarse_real_geoid_is_near_proj_s_values():
    with real("geoid/egm2008_reference_points.csv").open() as stream:
        points = GroundPoints(*np.array(list(csv.reader(stream))[1:], float).T)
    geoid = select_geoid([InputFile(DATA / "geoid/egm2008_30arcmin.tif")], points)
    box = GeoBox(-89, 89, -180, 180)
    assert sample(geoid.window(box), points.latitude_deg, points.longitude_deg) == pytest.approx(
        points.ellipsoid_height_m, abs=1.0
    )
