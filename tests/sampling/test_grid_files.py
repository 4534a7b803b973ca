"""Reading the grids of InSAR software: every pixel must lie where that software has it."""

import struct

import h5py
import numpy as np
import pyproj
import pytest
import rasterio
import rasterio.shutil
import shapely

import setap
from setap.sampling.grid_formats import heights_on, read_grid
from tests.support import terrain_files
from tests.support.helpers import edit
from tests.support.shared import needs_shared, real
from tests.support.user_grids import UTM, pixels_over, write_isce, write_mintpy, write_opera, write_raster

ALL = slice(None)


def hyp3(folder, pixels):
    write_raster(folder / "S1AA_dem.tif", pixels, pixels.height, AREA_OR_POINT="Point")
    return write_raster(folder / "S1AA_unw_phase.tif", pixels, AREA_OR_POINT="Point")


def hyp3_clipped_twice(folder, pixels):
    write_raster(folder / "S1AA_dem_clip_clip.tif", pixels, pixels.height)
    return write_raster(folder / "S1AA_unw_phase_clip_clip.tif", pixels)


def snap(folder, pixels):
    for name, values in ("elevation_VV", pixels.height), ("Unw_Phase_VV", None):
        rasterio.shutil.copy(write_raster(folder / "a.tif", pixels, values), folder / f"{name}.img", "ENVI")
    return folder / "Unw_Phase_VV.img"


def time_series(folder, pixels, geocoded, geometry=None, **attributes):
    if geometry:
        (folder / geometry).parent.mkdir(exist_ok=True)
        write_mintpy(folder / geometry, pixels, geocoded)
    with h5py.File(write_mintpy(folder / "timeseries.h5", pixels, geocoded, **attributes), "r+") as root:
        for name in list(root):
            del root[name]
    return folder / "timeseries.h5"


def hdfeos(folder, pixels):
    with h5py.File(write_mintpy(folder / "S1_IW12.he5", pixels, geocoded=False), "r+") as root:
        for name in list(root):
            root.move(name, f"HDFEOS/GRIDS/timeseries/geometry/{name}")
    return folder / "S1_IW12.he5"


def file_length(folder, pixels):
    with h5py.File(write_mintpy(folder / "g.h5", pixels, geocoded=True), "r+") as root:
        root.attrs["FILE_LENGTH"] = root.attrs.pop("LENGTH")
    return folder / "g.h5"


def full_resolution_vrts(folder, pixels):
    for path in list(write_isce(folder / "geom", pixels).parent.glob("*.vrt")):
        path.rename(path.with_suffix(".full.vrt"))
        path.with_suffix("").rename(path.with_suffix(".bin"))
        edit(path.with_suffix(".full.vrt"), ".rdr<", ".rdr.bin<")
    return folder / "geom"


WRITERS = {
    "HyP3 clipped twice": (UTM, hyp3_clipped_twice),
    "SNAP": (4326, snap),
    "HDF-EOS5": (UTM, hdfeos),
    "FILE_LENGTH": (4326, file_length),
    "lat.rdr.full.vrt": (UTM, full_resolution_vrts),
    "geocoded series": (4326, lambda *given: time_series(*given, True, "geo_geometryRadar.h5")),
    "radar-coded series": (UTM, lambda *given: time_series(*given, False, "inputs/geometryRadar.h5")),
    "LiCSAR": (4326, lambda folder, pixels: write_raster(folder / "a.geo.hgt.tif", pixels, pixels.height)),
    "HyP3": (UTM, hyp3),
    "OPERA": (UTM, lambda folder, pixels: write_opera(folder / "static.h5", pixels)),
    "ISCE2": (UTM, lambda folder, pixels: write_isce(folder / "geom_reference", pixels).parent),
    "MintPy radar": (UTM, lambda folder, pixels: write_mintpy(folder / "g.h5", pixels, geocoded=False)),
    "MintPy degrees": (4326, lambda folder, pixels: write_mintpy(folder / "g.h5", pixels, True, EPSG=None)),
    "MintPy EPSG": (UTM, lambda folder, pixels: write_mintpy(folder / "g.h5", pixels, True, EPSG=UTM)),
    "MintPy zone": (UTM, lambda folder, pixels: write_mintpy(folder / "g.h5", pixels, True, UTM_ZONE="24N")),
}


@pytest.mark.parametrize("kind", WRITERS)
def test_every_pixel_has_its_place_and_height(kind, pristine, tmp_path):
    epsg, write = WRITERS[kind]
    pixels = pixels_over(pristine, epsg)
    grid = read_grid(write(tmp_path, pixels))
    assert np.abs(np.array(grid.positions(ALL)) - [pixels.latitude, pixels.longitude]).max() < 3e-6
    assert grid.heights.read(ALL, ALL) == pytest.approx(pixels.height, abs=1e-3)
    assert grid.heights.read(slice(1, 5, 2), slice(2, 4)) == pytest.approx(
        pixels.height[1:5:2, 2:4], abs=1e-3
    )
    outline = shapely.Polygon(np.column_stack(grid.outline[::-1])).buffer(2e-4)
    assert shapely.contains_xy(outline, pixels.longitude, pixels.latitude).all()
    assert outline.area < 0.05


@pytest.mark.parametrize(("zone", "epsg"), [("19F", 32719), ("19S", 32719), ("19N", 32619), ("19T", 32619)])
def test_mintpy_s_utm_zone_may_have_a_latitude_band(zone, epsg, pristine, tmp_path):
    path = write_mintpy(tmp_path / "g.h5", pixels_over(pristine, UTM), True, UTM_ZONE=zone)
    assert read_grid(path).map.crs.to_epsg() == epsg


def test_a_geometry_file_of_other_pixels_is_skipped_with_a_warning(pristine, tmp_path, caplog):
    pixels = pixels_over(pristine)
    with pytest.raises(setap.BadInputError, match="no latitude and longitude"):
        read_grid(time_series(tmp_path, pixels, False, "geometryRadar.h5", SUBSET_XMIN=40))
    write_mintpy(tmp_path / "geometryGeo.h5", pixels_over(pristine, centre=(42.3, -39.88)), True)
    assert read_grid(time_series(tmp_path, pixels, True)).heights is None
    assert caplog.text.count("does not have the pixels of timeseries.h5") == 2


def test_a_geometry_file_is_a_dem_for_a_grid_with_its_pixels(pristine, tmp_path):
    pixels = pixels_over(pristine)
    geometry = write_mintpy(tmp_path / "geometryGeo.h5", pixels, True)
    heights = heights_on(read_grid(write_raster(tmp_path / "a.tif", pixels)), geometry)
    assert heights.read(ALL, ALL) == pytest.approx(pixels.height, abs=1e-3)
    elsewhere = pixels_over(pristine, centre=(42.3, -39.88))
    assert heights_on(read_grid(write_raster(tmp_path / "b.tif", elsewhere)), geometry) is None


@pytest.mark.parametrize("corner", [False, True])
def test_an_isce_dem_is_sampled_at_its_samples_and_keeps_the_transform_of_gdal(corner, tmp_path):
    path = terrain_files.write_isce(tmp_path / "a.dem", np.ones((4, 5)), corner=corner)
    grid = read_grid(path)
    first = terrain_files.LATITUDE[0], terrain_files.LONGITUDE[0]
    assert np.array(grid.positions(ALL))[:, 0, 0] == pytest.approx(first, abs=1e-9)
    with rasterio.open(f"{path}.vrt") as gdal:
        assert grid.map.transform == gdal.transform


def geotiff_in_feet(folder, pixels):
    with rasterio.open(write_raster(folder / "a_dem.tif", pixels, pixels.height), "r+") as raster:
        raster.units = ("ft",)
    return folder / "a_dem.tif"


def vertical_crs_in_feet(folder, pixels):
    return write_raster(folder / "a_dem.tif", pixels._replace(epsg=f"{UTM}+8228"), pixels.height)


def isce_in_feet(folder, pixels):
    path = write_isce(folder / "geom", pixels)
    edit(path.with_name("hgt.rdr.vrt"), "<ByteOrder>", "<UnitType>ft</UnitType><ByteOrder>")
    return path


def hdf5_in_feet(folder, pixels):
    with h5py.File(write_opera(folder / "static.h5", pixels), "r+") as root:
        root["data/z"].attrs["units"] = "feet"
    return folder / "static.h5"


@pytest.mark.parametrize("write", [geotiff_in_feet, vertical_crs_in_feet, isce_in_feet, hdf5_in_feet])
def test_a_grid_s_heights_in_feet_are_converted(write, pristine, tmp_path):
    pixels = pixels_over(pristine, UTM)
    grid = read_grid(write(tmp_path, pixels._replace(height=pixels.height / 0.3048)))
    assert grid.heights.read(ALL, ALL) == pytest.approx(pixels.height, abs=1e-3)


def test_a_dem_in_feet_with_exactly_the_grid_s_pixels_is_converted(pristine, tmp_path):
    pixels = pixels_over(pristine, UTM)
    grid = read_grid(write_raster(tmp_path / "phase.tif", pixels))
    dem = geotiff_in_feet(tmp_path, pixels._replace(height=pixels.height / 0.3048))
    assert heights_on(grid, dem).read(ALL, ALL) == pytest.approx(pixels.height, abs=1e-3)


@pytest.mark.parametrize(("crs", "datum"), [("4326+3855", "geoid"), (4979, "ellipsoid"), (4326, None)])
def test_heights_have_the_vertical_datum_that_their_file_states(crs, datum, pristine, tmp_path):
    pixels = pixels_over(pristine, 4326)
    grid = read_grid(write_raster(tmp_path / "phase.tif", pixels))
    dem = write_raster(tmp_path / "dem.tif", pixels._replace(epsg=crs), pixels.height)
    assert heights_on(grid, dem).vertical_datum == datum


def test_an_interferogram_s_values_are_no_heights_nor_is_a_shifted_dem(pristine, tmp_path):
    pixels = pixels_over(pristine, UTM)
    shifted = pixels._replace(transform=pixels.transform * rasterio.Affine.translation(0.5, 0))
    write_raster(tmp_path / "a_dem.tif", shifted, pixels.height)
    assert read_grid(write_raster(tmp_path / "a_unw_phase.tif", pixels)).heights is None


def test_zero_is_no_data_in_isce_s_geometry_and_spoils_no_outline(pristine, tmp_path):
    pixels = pixels_over(pristine)
    for values in pixels.latitude, pixels.longitude, pixels.height:
        values[:, 0] = 0
        # As multilooking leaves the pixels beside them.
        values[:, 1] *= 0.75
    grid = read_grid(write_isce(tmp_path / "geom", pixels))
    assert np.isnan(grid.positions(ALL).latitude_deg).sum(axis=0).tolist() == [5, 0, 0, 0, 0, 0, 0]
    assert grid.outline.box.south_deg == pixels.latitude[:, 2:].min()


def test_isce_s_xml_header_will_do_without_the_vrt(pristine, tmp_path):
    pixels = pixels_over(pristine)
    folder = write_isce(tmp_path / "geom", pixels).parent
    stated = {"width": 7, "length": 5, "data_type": "DOUBLE", "number_bands": 1, "byte_order": "l"}
    items = "".join(
        f'<property name="{name}"><value>{one}</value></property>' for name, one in stated.items()
    )
    for path in list(folder.glob("*.vrt")):
        path.rename(path.with_suffix(".xml")).write_text(f"<image_name>{items}</image_name>")
    grid = read_grid(folder)
    assert (grid.positions(ALL).longitude_deg == pixels.longitude).all()
    assert (grid.heights.read(ALL, ALL) == pixels.height).all()


def test_an_outline_is_continuous_across_the_antimeridian(pristine, tmp_path):
    pixels = pixels_over(pristine, 32760, centre=(-17.0, 179.99))
    longitude = read_grid(write_raster(tmp_path / "a.tif", pixels)).outline.longitude_deg
    assert 179.8 < longitude.min() < 180 < longitude.max() < 180.2


def test_a_file_that_places_nothing_is_refused_with_its_name(pristine, tmp_path):
    pixels = pixels_over(pristine, UTM)
    cut = write_isce(tmp_path / "cut", pixels)
    cut.write_bytes(cut.read_bytes()[:-8])
    lone = write_isce(tmp_path / "lone", pixels)
    for path in lone.parent.glob("lon.*"):
        path.unlink()
    (tmp_path / "notes.txt").write_text("no raster")
    half = write_opera(tmp_path / "half.h5", pixels)
    half.write_bytes(half.read_bytes()[:1000])
    for path, pattern in (
        (cut, "lat.rdr: is truncated"),
        (lone, "lon.rdr: no such file"),
        (tmp_path / "notes.txt", "notes.txt: is not in a supported raster format"),
        (half, "half.h5: is truncated"),
        (write_mintpy(tmp_path / "g.h5", pixels, geocoded=True), "g.h5: .*states no projection"),
        (tmp_path, "contains no MintPy or ISCE2 geometry"),
    ):
        with pytest.raises(setap.SetapError, match=pattern):
            read_grid(path)


@needs_shared
def test_hyp3_s_tie_point_is_the_centre_of_its_first_pixel():
    path = real("insar/hyp3/insar_unw_phase.tif")
    # With RasterPixelIsPoint, the file's own ModelTiepointTag names the centre.
    assert struct.pack("<2d", 392_720, 3_962_320) in path.read_bytes()
    grid = read_grid(path)
    expected = pyproj.Transformer.from_crs(32611, 4326).transform(392_720, 3_962_320)
    assert np.array(grid.positions(ALL))[:, 0, 0] == pytest.approx(expected, abs=1e-9)
    assert np.nanmax(grid.heights.read(ALL, ALL)) == pytest.approx(1826.7184)


@needs_shared
def test_the_real_files_of_opera_gamma_and_isce2_load():
    opera = read_grid(real("insar/opera/*.h5"))
    assert opera.shape == (4503, 19842)
    assert opera.map.crs.to_epsg() == 32610
    assert opera.map.transform[:6] == (5, 0, 734_580, 0, -10, 4_397_550)

    gamma = read_grid(real("insar/gamma/*.tif"))
    assert (gamma.shape, gamma.heights) == ((60, 100), None)
    assert gamma.outline.box.north_deg == pytest.approx(19.451292623)

    for name in "lat.rdr", "lon.rdr.vrt", "":
        isce = read_grid(real("insar/isce2") / name)
        latitude, longitude = isce.positions(ALL)
        assert latitude.shape == (45, 226)
        # The statistics that GDAL left beside the files.
        assert np.nanmean(latitude) == pytest.approx(18.706121111652)
        assert np.nanmin(longitude) == pytest.approx(-101.6383676311)
    assert heights_on(isce, real("insar/isce2/warpedDEM.dem")).shape == (45, 226)
