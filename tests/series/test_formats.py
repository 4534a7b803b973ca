"""`setap stack`: each format's sign, unit and place, against the physics of two simulated passes."""

import shutil

import h5py
import numpy as np
import pytest
import rasterio
import xarray

import setap
from setap.sampling.grid_formats import read_grid
from setap.series.cube import open_stack
from setap.series.stack import write_stack
from tests.support.user_grids import (
    UTM,
    WAVELENGTH_M,
    pixels_over,
    true_motion_m,
    write_isce,
    write_mintpy,
    write_raster,
)

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")

PIXELS = [(0, 1), (3, 6), (4, 0)]
DATES = ["20190615", "20190627"]
# The weather is on a grid, and PySolid takes whole seconds.
TOLERANCE_M = 1.5e-3


def assert_true(found_m, truths, pixels, name="total"):
    for values_m, truth in zip(found_m, truths, strict=True):
        for pixel in PIXELS:
            expected_m = true_motion_m(truth, pixels.position(pixel))[name]
            assert values_m[pixel] == pytest.approx(expected_m, abs=TOLERANCE_M)


def test_mintpy_gets_metres_towards_the_satellite_and_no_reference(command, take, products, truths, tmp_path):
    pixels = pixels_over(take, UTM)
    # Far from the product's terrain at some pixels, so that only the grid's own heights give the truth.
    pixels.height[0] += 80
    own = {"REF_X": 3, "REF_Y": 2, "REF_DATE": DATES[0], "HEADING": -168}
    grid = write_mintpy(tmp_path / "geometryRadar.h5", pixels, geocoded=False, **own)
    done = command("stack", *products, "--grid", grid, "-o", tmp_path / "ETAD.h5")
    assert (done.code, done.out) == (0, f"{tmp_path / 'ETAD.h5'}\n")
    assert "Warning" not in done.err
    with h5py.File(tmp_path / "ETAD.h5") as root:
        assert root["date"][:].tolist() == [date.encode() for date in DATES]
        assert root["timeseries"].dtype == np.float32
        assert_true(root["timeseries"][:], truths, pixels)
        expected = {"FILE_TYPE": "timeseries", "UNIT": "m", "LENGTH": "5", "WIDTH": "7", "HEADING": "-168"}
        assert expected.items() <= dict(root.attrs).items()
        assert not [name for name in root.attrs if name.startswith("REF_")]
        assert root.attrs["products"] == f"{products[1].name}, {products[0].name}"
        assert root.attrs["layers"] == "troposphere, ionosphere, solid-tide, calibration"


def test_a_raster_s_corner_and_the_reference_date_reach_mintpy(take, products, tmp_path):
    pixels = pixels_over(take, UTM)
    grid = write_raster(tmp_path / "a.tif", pixels, AREA_OR_POINT="Point")
    write_stack(products, grid, tmp_path / "absolute.h5")
    write_stack(products, grid, tmp_path / "relative.h5", reference="2019-06-27")
    with h5py.File(tmp_path / "absolute.h5") as absolute, h5py.File(tmp_path / "relative.h5") as relative:
        attributes = relative.attrs
        assert (float(attributes["X_FIRST"]), float(attributes["Y_FIRST"])) == pixels.transform * (0, 0)
        assert [attributes[name] for name in ("EPSG", "UTM_ZONE", "REF_DATE")] == ["32624", "24N", DATES[1]]
        series = absolute["timeseries"][:]
        assert relative["timeseries"][0] == pytest.approx(series[0] - series[1], abs=1e-6)
        assert not relative["timeseries"][1].any()


@pytest.mark.parametrize("epsg", [4326, UTM, None])
def test_netcdf_has_each_layer_and_gdal_finds_it_in_place(epsg, take, products, truths, tmp_path):
    pixels = pixels_over(take, epsg or UTM)
    grid = (
        write_raster(tmp_path / "dem.tif", pixels, pixels.height)
        if epsg
        else write_isce(tmp_path / "g", pixels)
    )
    (path,) = write_stack(products, grid, tmp_path / "a.nc")
    cube = xarray.load_dataset(path, decode_coords="all")
    assert list(cube.data_vars) == ["troposphere", "ionosphere", "solid_tide", "calibration", "total"]
    assert {"Conventions", "title", "history", "software"} <= set(cube.attrs)
    assert cube.time.dt.strftime("%Y%m%d").values.tolist() == DATES
    for name in cube.data_vars if epsg == UTM else ["total"]:
        assert_true(cube[name].values, truths, pixels, name)
    with rasterio.open(f"netcdf:{path}:total") as raster:
        assert (raster.read() == cube["total"].values).all()
        if epsg:
            assert raster.crs.to_epsg() == epsg
            assert read_grid(path).map.transform == raster.transform
            assert raster.transform[:6] == pytest.approx(pixels.transform[:6])
        else:
            assert cube["latitude"].values == pytest.approx(pixels.latitude)
    xarray.testing.assert_allclose(open_stack(products, grid), cube, atol=1e-5, rtol=0)


@pytest.mark.parametrize("kind", ["Area", "Point"])
def test_geotiffs_are_metres_on_the_very_same_pixels(kind, take, products, truths, tmp_path):
    pixels = pixels_over(take, UTM)
    grid = write_raster(tmp_path / "a_dem.tif", pixels, pixels.height, AREA_OR_POINT=kind)
    paths = write_stack(products, grid, tmp_path / "out", format="geotiff")
    assert [path.name for path in paths] == [f"{date}.tif" for date in DATES]
    found = []
    for path, source in zip(paths, products[::-1], strict=True):
        with rasterio.open(path) as raster:
            assert (raster.crs.to_epsg(), raster.transform) == (UTM, pixels.transform)
            assert (raster.tags()["AREA_OR_POINT"], raster.tags()["products"]) == (kind, source.name)
            assert np.isnan(raster.nodata)
            found.append(raster.read(1))
    assert_true(found, truths, pixels)


def test_licsbas_gets_a_positive_delay_in_radians_and_0_only_for_no_data(take, products, truths, tmp_path):
    pixels = pixels_over(take)
    grid = write_raster(tmp_path / "a.geo.hgt.tif", pixels, pixels.height)
    paths = write_stack(products, grid, tmp_path / "GACOS", format="licsbas")
    assert [path.name for path in paths] == [f"{date}.sltd.geo.tif" for date in DATES]
    delays_rad = []
    for path in paths:
        with rasterio.open(path) as raster:
            delays_rad.append(raster.read(1))
    assert_true(np.array(delays_rad) * -WAVELENGTH_M / (4 * np.pi), truths, pixels)

    tall = write_raster(tmp_path / "tall.tif", pixels_over(take, shape=(60, 3)))
    first, _ = write_stack(products, tall, tmp_path / "GACOS", format="licsbas", reference=DATES[0])
    with rasterio.open(first) as raster:
        assert raster.nodata == 0
        values = raster.read(1)
    assert values[0, 0] == 0
    assert 0 < values[30, 1] < 1e-10
    with pytest.raises(setap.UsageError, match="does not reproject"):
        write_stack(
            products, write_raster(tmp_path / "u.tif", pixels_over(take, UTM)), tmp_path, format="licsbas"
        )


def test_the_cube_computes_only_what_is_asked_for(take, products, tmp_path):
    copies = [shutil.copytree(path, tmp_path / "products" / path.name) for path in products]
    grid = write_raster(tmp_path / "a.tif", pixels_over(take))
    whole = open_stack(products, grid)["total"].values
    cube = open_stack(tmp_path / "products", grid)["total"]
    shutil.rmtree(copies[0])
    assert (cube[0, ::-2, [5, 1]].values == whole[0, ::-2][:, [5, 1]]).all()
    assert cube[0, 2, 3] == whole[0, 2, 3]
    assert cube[0, 2:2].values.shape == (0, 7)
    with pytest.raises(setap.MissingInputError, match=copies[0].name):
        cube[1].load()


def test_blocks_join_without_a_seam(take, products, tmp_path, monkeypatch):
    pixels = pixels_over(take)
    grid = write_isce(tmp_path / "geometry", pixels)
    (whole,) = write_stack(products, grid, tmp_path / "a.nc", reference=DATES[0])
    monkeypatch.setattr("setap.sampling.grid.BLOCK_PIXELS", 14)
    monkeypatch.setattr("setap.io.spool._IN_MEMORY_BYTES", 100)
    (parts,) = write_stack(products, grid, tmp_path / "b.nc", reference=DATES[0])
    xarray.testing.assert_equal(xarray.load_dataset(parts), xarray.load_dataset(whole))


def test_no_file_of_the_user_s_is_overwritten(command, take, products, tmp_path):
    pixels = pixels_over(take)
    grid = write_mintpy(tmp_path / "geometryGeo.h5", pixels, geocoded=True)
    series = write_mintpy(tmp_path / "timeseries.h5", pixels, geocoded=True)
    gacos = write_raster(tmp_path / f"{DATES[1]}.sltd.geo.tif", pixels)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    for output, words in (
        ([grid], "is an input"),
        ([series], "not written by setap"),
        ([tmp_path, "--format", "licsbas"], gacos.name),
        ([tmp_path / "out"], "does not identify an output format"),
        ([tmp_path / "a.nc", "--format", "mintpy"], "name a .h5 file"),
    ):
        done = command("stack", *products, "--grid", grid, "-o", *output)
        assert (done.code, words in done.err) == (2, True)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
    for _ in range(2):
        assert command("stack", *products, "--grid", grid, "-o", tmp_path / "ETAD.h5").code == 0


@pytest.mark.parametrize(("name", "kind"), [("a.h5", None), ("a.nc", None), (".", "geotiff")])
def test_a_stopped_run_leaves_no_file(name, kind, take, products, tmp_path):
    def stop(*_):
        raise KeyboardInterrupt

    grid = write_raster(tmp_path / "grid.tif", pixels_over(take))
    with pytest.raises(KeyboardInterrupt):
        write_stack(products, grid, tmp_path / name, format=kind, progress=stop)
    assert list(tmp_path.iterdir()) == [grid]
