"""The formats of InSAR and GIS software, each as a grid, as a DEM and as a band of values."""

import shutil
import subprocess
from pathlib import Path

import netCDF4
import numpy as np
import pyproj
import pytest
import rasterio
import rasterio.shutil

from setap import BadInputError, MissingInputError
from setap.apply.offsets import read_velocities
from setap.errors import DamagedInputError
from setap.inputs.discovery import discover_named
from setap.inputs.kinds import InputKind
from setap.inputs.terrain.height_raster import read_height_raster
from setap.io.input_file import InputFile
from setap.io.rasters import vrt
from setap.sampling.grid_formats import read_grid
from setap.sampling.user_grid import open_band

ALL = slice(None)
LATITUDE = 36 - np.arange(5) / 8
LONGITUDE = -120 + np.arange(6) / 8
# Each height encodes its own position.
HEIGHTS = (800 * (LATITUDE[:, None] - 35) + 8 * (LONGITUDE + 120)).astype("f4")
TRANSFORM = rasterio.Affine(1 / 8, 0, -120 - 1 / 16, 0, -1 / 8, 36 + 1 / 16)


def write_geotiff(path, dtype="float32", crs="EPSG:4326"):
    with rasterio.open(path, "w", "GTiff", 6, 5, 1, crs, TRANSFORM, dtype) as raster:
        raster.write(HEIGHTS.astype(dtype), 1)
    return path


def converted(driver, name, dtype="float32", crs="EPSG:4326"):
    def write(folder):
        with rasterio.Env(GDAL_PAM_ENABLED="NO"):
            rasterio.shutil.copy(
                write_geotiff(folder / "source.tif", dtype, crs), folder / name, driver=driver
            )
        return folder / name

    return write


def write_roi_pac(folder, name="a.dem"):
    # An unwrapped interferogram has amplitude and phase in alternate lines.
    values = HEIGHTS.astype("<i2") if name.endswith(".dem") else np.hstack([HEIGHTS, HEIGHTS])
    values.tofile(folder / name)
    (folder / f"{name}.rsc").write_text(
        "WIDTH 6\nFILE_LENGTH 5\nX_FIRST -120.0625\nY_FIRST 36.0625\nX_STEP 0.125\nY_STEP -0.125\n"
        "X_UNIT degres\nY_UNIT degres\nZ_OFFSET 0\nZ_SCALE 1\nPROJECTION LATLON\n"
    )
    return folder / name


GAMMA_DEGREES = (
    "DEM_projection:  EQA\ncorner_lat:  36.0000000  decimal degrees\ncorner_lon:  -120.0  decimal degrees\n"
    "post_lat:  -1.25e-01  decimal degrees\npost_lon:  1.25e-01  decimal degrees\n"
)


def write_gamma(folder, place=GAMMA_DEGREES):
    HEIGHTS.astype(">f4").tofile(folder / "EQA.dem")
    (folder / "EQA.dem_par").write_text(
        f"Gamma DIFF&GEO DEM/MAP parameter file\ntitle: DEM\n{place}data_format:  REAL*4\n"
        "DEM_hgt_offset:  0.00000\nDEM_scale:  1.00000\nwidth:  6\nnlines:  5\n\nellipsoid_name: WGS 84\n"
    )
    return folder / "EQA.dem"


def write_gunw(folder):
    with netCDF4.Dataset(folder / "gunw.nc", "w") as root:
        for name, step in ("imagingGeometry", 2), ("data", 1):
            group = root.createGroup(f"science/grids/{name}")
            for axis, values, unit in ("latitude", LATITUDE, "north"), ("longitude", LONGITUDE, "east"):
                group.createDimension(axis, len(values[::step]))
                group.createVariable(axis, "f8", axis)[:] = values[::step]
                group[axis].setncatts({"units": f"degrees_{unit}", "standard_name": axis})
            group.createVariable("crs", "i4").setncatts(pyproj.CRS(4326).to_cf())
            for layer, values in ("coherence", HEIGHTS * 0), ("unwrappedPhase", HEIGHTS):
                group.createVariable(layer, "f4", ("latitude", "longitude"))[:] = values[::step, ::step]
                group[layer].grid_mapping = "crs"
    return folder / "gunw.nc"


def gunw_layer(folder):
    return Path(f'NETCDF:"{write_gunw(folder)}":/science/grids/data/unwrappedPhase')


def gmt(*options):
    def write(folder):
        if not shutil.which("gmt"):
            pytest.skip("GMT is not installed")
        formula = "Y 35 SUB 800 MUL X 360 ADD 360 MOD 240 SUB 8 MUL ADD"
        command = ["gmt", "grdmath", *options, "-I0.125", *formula.split(), "=", "dem.grd"]
        subprocess.run(command, cwd=folder, check=True)
        return folder / "dem.grd"

    return pytest.param(write, marks=pytest.mark.tools, id=f"GMT {' '.join(options)}")


FORMATS = [
    gmt("-R-120/-119.375/35.5/36", "-fg"),
    gmt("-R240/240.625/35.5/36"),
    gmt("-R239.9375/240.6875/35.4375/36.0625", "-r", "-fg"),
    write_roi_pac,
    write_gamma,
    gunw_layer,
    pytest.param(lambda folder: write_gamma(folder).with_suffix(".dem_par"), id="GAMMA parameters"),
    pytest.param(converted("AAIGrid", "a.asc", crs=None), id="ESRI ASCII without a .prj"),
    *(
        pytest.param(converted(driver, name), id=driver)
        for driver, name in {
            "AAIGrid": "a.asc",
            "GSAG": "a.grd",
            "GSBG": "a.grd",
            "GS7BG": "a.grd",
            "HFA": "a.img",
            "GPKG": "a.gpkg",
            "ENVI": "a.img",
            "EHdr": "a.bil",
            "ERS": "a.ers",
            "netCDF": "a.nc",
            "XYZ": "a.xyz",
            "SAGA": "a.sdat",
            "RST": "a.rst",
        }.items()
    ),
]


def assert_positions(grid, tolerance_deg=1e-9):
    latitude_deg, longitude_deg = grid.positions(ALL)
    assert latitude_deg[:, 0] == pytest.approx(LATITUDE, abs=tolerance_deg)
    assert longitude_deg[0] % 360 == pytest.approx(LONGITUDE % 360, abs=tolerance_deg)


@pytest.mark.parametrize("write", FORMATS)
def test_a_format_is_read_as_a_grid_a_band_and_a_dem(write, tmp_path):
    path = write(tmp_path)
    assert_positions(read_grid(path))
    for window in np.s_[:, :], np.s_[1::2, 1:4], np.s_[:4:3, ::2]:
        assert np.array_equal(open_band(path).read(*window), HEIGHTS[window])
    assert np.array_equal(read_velocities(path, "m/day").values, HEIGHTS)
    (file,) = discover_named([path], InputKind.DEM)[InputKind.DEM]
    dem = read_height_raster(file)
    assert (dem.south_deg, dem.west_deg % 360) == pytest.approx((35.5, 240), abs=1e-9)
    assert np.array_equal(dem.read(range(1, 4), range(6)), HEIGHTS[::-1][1:4])


@pytest.mark.parametrize(
    "write",
    [
        write_gunw,
        lambda folder: write_roi_pac(folder, "a.unw"),
        lambda folder: write_roi_pac(folder, "a.hgt"),
    ],
)
def test_a_file_of_several_layers_is_a_grid(write, tmp_path):
    grid = read_grid(write(tmp_path))
    assert_positions(grid)
    assert grid.heights is None


@pytest.mark.parametrize(("driver", "name"), [("NITF", "a.ntf"), ("ISIS3", "a.cub"), ("VICAR", "a.vic")])
def test_formats_with_a_label_are_read(driver, name, tmp_path):
    assert np.array_equal(open_band(converted(driver, name)(tmp_path)).read(ALL, ALL), HEIGHTS)


def test_a_pds_image_is_read(tmp_path):
    HEIGHTS.tofile(tmp_path / "a.raw")
    (tmp_path / "a.lbl").write_text(
        'PDS_VERSION_ID = PDS3\nRECORD_TYPE = FIXED_LENGTH\nRECORD_BYTES = 24\n^IMAGE = "a.raw"\n'
        "OBJECT = IMAGE\nLINES = 5\nLINE_SAMPLES = 6\nSAMPLE_TYPE = PC_REAL\nSAMPLE_BITS = 32\n"
        "END_OBJECT = IMAGE\nEND\n"
    )
    assert np.array_equal(open_band(tmp_path / "a.lbl").read(ALL, ALL), HEIGHTS)


def test_a_layer_is_found_without_quotes_and_relative_to_the_working_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(write_gunw(tmp_path).parent)
    grid = read_grid(Path("NETCDF:gunw.nc:/science/grids/imagingGeometry/coherence"))
    assert (grid.shape, grid.paths) == ((3, 3), [tmp_path / "gunw.nc"])
    with pytest.raises(BadInputError, match="has no variable /science/none"):
        read_grid(Path("NETCDF:gunw.nc:/science/none"))
    with pytest.raises(MissingInputError, match=r"/other\.nc: no such file"):
        read_grid(Path("NETCDF:other.nc:z"))


def test_a_gamma_parameter_file_alone_is_a_grid(tmp_path):
    write_gamma(tmp_path).unlink()
    assert_positions(read_grid(tmp_path / "EQA.dem_par"))


def test_a_gamma_dem_in_utm_is_reprojected(tmp_path):
    place = (
        "DEM_projection: UTM\ncorner_north: 6000000 m\ncorner_east: 400000 m\npost_north: -90 m\n"
        "post_east: 90 m\nprojection_zone: 19\nfalse_northing: 10000000.000 m\n"
    )
    path = write_gamma(tmp_path, place)
    position = pyproj.Transformer.from_crs(32719, 4326).transform(400_000 + 3 * 90, 6_000_000 - 2 * 90)
    assert np.array(read_grid(path).positions(ALL))[:, 2, 3] == pytest.approx(position, abs=1e-9)
    dem = read_height_raster(InputFile(path))
    rows, columns, _ = dem.indices(*np.array(position)[:, None])
    # The nearest reprojected sample is within a quarter of a pixel, and the heights change by 100 m a row.
    assert dem.read_points(rows, columns, path) == pytest.approx(HEIGHTS[2, 3], abs=26)


@pytest.mark.parametrize("write", [write_gamma, write_roi_pac, converted("ENVI", "a.img")])
def test_a_truncated_raw_dem_is_refused(write, tmp_path):
    path = write(tmp_path)
    path.write_bytes(path.read_bytes()[:-4])
    with pytest.raises(DamagedInputError, match="is truncated"):
        read_height_raster(InputFile(path))


def gamma_without_header(folder):
    write_gamma(folder).with_suffix(".dem_par").unlink()
    return folder / "EQA.dem"


def gamma_of_another_size(folder):
    np.zeros(31, "f4").tofile(write_gamma(folder))
    return folder / "EQA.dem"


@pytest.mark.parametrize(
    ("write", "words"),
    [
        (gamma_without_header, "raw raster without a readable header"),
        (gamma_of_another_size, "does not match its header"),
        (lambda folder: gamma_without_header(folder).rename(folder / "a.hgt"), "not in a supported raster"),
        (lambda folder: write_gamma(folder, "DEM_projection: PS\n"), "GAMMA raster of REAL*4 in PS"),
        (converted("PCIDSK", "a.pix"), "PCIDSK"),
        (converted("MRF", "a.mrf", "uint16"), "MRF"),
    ],
)
def test_a_complete_file_is_not_called_truncated(write, words, tmp_path):
    with pytest.raises(BadInputError) as caught:
        open_band(write(tmp_path))
    assert words in caught.value.cause
    assert "is truncated" not in caught.value.cause


@pytest.mark.parametrize("name", ["a?b.tif", 'a"b.tif', "a<b.tif", "T10:30.tif", "a #%&b.tif"])
def test_a_vrt_of_tiffs_with_unusual_names_is_read_without_opening_each_in_advance(
    name, tmp_path, monkeypatch
):
    rasterio.shutil.copy(write_geotiff(tmp_path / "a.tif"), tmp_path / "a.vrt", driver="VRT")
    (tmp_path / "a.tif").rename(tmp_path / name)
    escaped = name.replace("&", "&amp;").replace("<", "&lt;")
    (tmp_path / "a.vrt").write_text((tmp_path / "a.vrt").read_text().replace("a.tif", escaped))
    monkeypatch.delattr(vrt, "opened_dataset")
    assert np.array_equal(open_band(tmp_path / "a.vrt").read(ALL, ALL), HEIGHTS)
