"""DEMs and geoids as other software writes them, packed files, and formats that are not read."""

import bz2
import gzip
import lzma
import shutil
import tarfile
import zipfile

import h5py
import numpy as np
import pytest
import rasterio
import rasterio.shutil

from setap import BadInputError
from setap.inputs.discovery import discover
from setap.inputs.kinds import InputKind
from setap.inputs.terrain.height_raster import read_height_raster
from setap.inputs.terrain.mosaic import TileCache
from setap.io.input_file import InputFile
from tests.support.helpers import assert_same, computed, only, refusal, worst_m, zipped
from tests.support.refusals import refused
from tests.support.shared import DATA, needs_shared, real
from tests.support.terrain_files import (
    LATITUDE,
    LONGITUDE,
    pgm_bytes,
    sampled,
    selected,
    terrain_m,
    warnings_in,
    write_gmt,
    write_isce,
    write_tiff,
)

# The simulated geoid is sampled every half degree, which leaves up to 7 mm, and more on slopes.
GEOID_M = 0.05


@pytest.fixture(scope="module")
def ellipsoidal(pristine):
    return terrain_m(pristine, ellipsoidal=True)


@pytest.fixture(scope="module")
def reference(pristine, clean):
    return sampled(pristine, clean)


@pytest.fixture
def bare(tiny):
    shutil.rmtree(tiny.folder / "dem")
    return tiny


def assert_reads_as(path, expected):
    raster = read_height_raster(InputFile(path))
    assert (raster.south_deg, raster.west_deg) == pytest.approx((LATITUDE[-1], LONGITUDE[0]), abs=1e-9)
    assert (raster.box.north_deg, raster.box.east_deg) == pytest.approx(
        (LATITUDE[0], LONGITUDE[-1]), abs=1e-9
    )
    assert np.array_equal(
        raster.read(range(3, 40), range(500, 600)), expected[::-1][3:40, 500:600].astype("f4")
    )
    return raster


@pytest.mark.parametrize("corner", [False, True])
def test_isce_s_dem_is_one_raster_whichever_of_its_files_is_named(tmp_path, ellipsoidal, corner):
    write_isce(tmp_path / "demLat.dem.wgs84", ellipsoidal, corner=corner)
    (raster,) = {assert_reads_as(path, ellipsoidal) for path in tmp_path.iterdir()}
    assert raster.vertical == "ellipsoid"


def test_isce_s_dem_in_big_endian_whole_metres_or_with_only_a_vrt(tmp_path, ellipsoidal):
    whole = write_isce(tmp_path / "a.dem", ellipsoidal.round(), "EGM96", ["xml"], ">i2")
    assert assert_reads_as(whole, ellipsoidal.round()).vertical == "EGM96"
    assert_reads_as(write_isce(tmp_path / "b.dem", ellipsoidal, headers=["vrt"], corner=True), ellipsoidal)


def test_an_isce_raster_that_gdal_wrote(tmp_path, ellipsoidal):
    rasterio.shutil.copy(write_tiff(tmp_path / "dem.tif", ellipsoidal), tmp_path / "x.dem", driver="ISCE")
    raster = read_height_raster(InputFile(tmp_path / "x.dem"))
    with rasterio.open(tmp_path / "x.dem") as gdal:
        assert (raster.west_deg, raster.south_deg) == pytest.approx(gdal.xy(gdal.height - 1, 0), abs=1e-9)
        assert np.array_equal(raster.read(range(raster.rows), range(raster.columns)), gdal.read(1)[::-1])


def test_a_cut_raw_file_is_refused(tmp_path, ellipsoidal):
    path = write_isce(tmp_path / "a.dem", ellipsoidal)
    path.write_bytes(path.read_bytes()[:-4])
    with pytest.raises(BadInputError, match="truncated"):
        read_height_raster(InputFile(path))


@pytest.mark.parametrize("packed", [False, True])
def test_of_the_two_dems_that_isce_leaves_the_ellipsoidal_one_is_used(
    bare, ellipsoidal, clean, packed, reference
):
    (folder := bare.folder / "isce").mkdir()
    write_isce(folder / "demLat.dem", terrain_m(bare) + 9, "EGM96")
    write_isce(folder / "demLat.dem.wgs84", ellipsoidal)
    if packed:
        zipped(folder, bare.folder / "isce.zip")
        shutil.rmtree(folder)
    assert worst_m(sampled(bare, clean), reference, "height") < GEOID_M


@pytest.mark.parametrize(("axes", "form"), [(("lon", "lat"), "NETCDF4"), (("x", "y"), "NETCDF3_CLASSIC")])
def test_gmtsar_s_dem(bare, ellipsoidal, clean, axes, form):
    assert_reads_as(write_gmt(bare.folder / "dem.grd", ellipsoidal, axes, form), ellipsoidal)
    assert worst_m(computed(bare.folder), clean, "height") < GEOID_M


def test_an_erdas_dem_is_found_and_gives_way_to_a_geotiff(bare, clean, reference, caplog):
    tiff = write_tiff(bare.folder / "dem.tif", terrain_m(bare))
    rasterio.shutil.copy(tiff, bare.folder / "dem.img", driver="HFA")
    assert worst_m(sampled(bare, clean), reference, "height") < GEOID_M
    assert "dem.tif has priority" in caplog.text
    tiff.unlink()
    assert worst_m(sampled(bare, clean), reference, "height") < GEOID_M


def test_netcdf_and_hdf5_that_are_no_weather_are_not_taken_for_it(tmp_path, ellipsoidal):
    write_gmt(tmp_path / "relief.nc", ellipsoidal)
    with h5py.File(tmp_path / "velocity.h5", "w") as mintpy:
        mintpy["velocity"] = np.ones((4, 5))
    assert dict(discover([tmp_path])) == {InputKind.DEM: [InputFile(tmp_path / "relief.nc")]}


def test_geographiclib_s_geoid(tiny, clean, caplog, reference):
    shutil.rmtree(tiny.folder / "geoid")
    (tiny.folder / "grid.pgm").write_bytes(pgm_bytes(tiny.world))
    assert worst_m(sampled(tiny, clean), reference, "height") < 0.01
    assert not warnings_in(caplog)
    (tiny.folder / "grid.pgm").write_bytes(pgm_bytes(tiny.world, model="EGM96"))
    sampled(tiny, clean)
    assert "not EGM2008" in caplog.text


@pytest.mark.parametrize("packing", ["gz", "zip each", "one zip"])
def test_packed_tiles_give_the_same_result(tiny, clean, packing, caplog, reference):
    tiles = sorted(tiny.folder.glob("dem/*.tif"))
    if packing == "one zip":
        zipped(tiny.folder / "dem", tiny.folder / "dem.zip")
    for path in tiles:
        if packing == "gz":
            path.with_suffix(".tif.gz").write_bytes(gzip.compress(path.read_bytes()))
        if packing == "zip each":
            zipped(path, path.with_suffix(".zip"))
        path.unlink()
    assert_same(sampled(tiny, clean), reference)
    assert not warnings_in(caplog)


@pytest.mark.parametrize("name", ["N42W041.hgt.gz", "N42W041.SRTMGL3.hgt.zip"])
def test_a_packed_srtm_tile(tmp_path, name):
    heights = (np.arange(1201 * 1201).reshape(1201, 1201) % 3001).astype(">i2")
    if name.endswith("gz"):
        (tmp_path / name).write_bytes(gzip.compress(heights.tobytes(), 1))
    else:
        with zipfile.ZipFile(tmp_path / name, "w") as archive:
            archive.writestr("N42W041.hgt", heights.tobytes())
    (file,) = discover([tmp_path])[InputKind.DEM]
    raster = read_height_raster(file)
    assert (raster.south_deg, raster.west_deg) == pytest.approx((42, -41))
    assert np.array_equal(raster.read(range(1201), range(1201)), heights[::-1])


def test_a_gzip_that_unpacks_past_the_limit_is_refused(tmp_path):
    (path := tmp_path / "N42W041.hgt.gz").write_bytes(gzip.compress(bytes(1 << 24)) * 8)
    with pytest.raises(BadInputError, match="exceeds the limit"):
        read_height_raster(InputFile(path))


def test_a_large_packed_raster_is_unpacked_once(tmp_path, ellipsoidal, monkeypatch):
    monkeypatch.setattr("setap.inputs.terrain.mosaic._WHOLE_TILE_CELLS", 0)
    path = tmp_path / "dem.tif.gz"
    path.write_bytes(gzip.compress(write_tiff(tmp_path / "dem.tif", ellipsoidal).read_bytes()))
    raster = read_height_raster(InputFile(path))
    cache = TileCache()
    assert cache.nearest(raster, LATITUDE[[7]], LONGITUDE[[500]]) == np.float32(ellipsoidal[7, 500])
    path.unlink()
    assert cache.read(raster, range(1), range(1)) == np.float32(ellipsoidal[-1, 0])


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("x.dem.wgs84", bytes(range(256)), "raw raster without a readable header.*[.]vrt"),
        ("dem.pix", b"PCIDSK  ", "PCIDSK.*gdal_translate"),
        ("srtm.hdf", b"\x0e\x03\x13\x01\x00", "HDF4.*gdal_translate"),
        ("N42W041.hgt.bz2", bz2.compress(b"0"), "bzip2.*bunzip2"),
        ("dem.tif.xz", lzma.compress(b"0"), "xz.*unxz"),
        ("dem.7z", b"7z\xbc\xaf\x27\x1c\x00", "7z.*7z x"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_format_that_is_not_read_is_named_with_the_way_to_convert_it(bare, name, content, words):
    (bare.folder / name).write_bytes(content)
    refused(selected, bare, 65, name, words, dem=bare.folder / name)
    refused(selected, bare, 66, "tiles for .* are missing", name, words)


def test_a_tar_archive_is_refused_by_name_for_any_input_and_is_harmless_beside_tiles(tiny, clean, caplog):
    with tarfile.open(path := tiny.folder / "DEM1_SAR_DGE_90_20110101.DEM.tar", "w") as archive:
        archive.add(only(tiny.folder, "dem/*N42_00_W041*"))
    for flag in "dem", "geoid", "weather":
        refusal(tiny.folder, 65, "tar archive.*tar -xf", **{flag: path})
    assert_same(computed(tiny.folder), clean)
    assert not warnings_in(caplog)


def test_a_named_picture_is_refused_for_what_it_is(pristine, tmp_path, ellipsoidal):
    path = write_tiff(tmp_path / "shade.tif", ellipsoidal % 255, dtype="uint8", predictor=1)
    refused(selected, pristine, 65, "shade.tif: has uint8 pixels", dem=path)


@needs_shared
def test_real_insar_results_are_no_weather_and_real_weather_is():
    assert not discover([real("insar/opera/*.h5")])
    for path in DATA.glob("weather/*/*.nc"):
        assert set(discover([path])) == {InputKind.WEATHER}, path
