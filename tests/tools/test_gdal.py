"""GDAL, through rasterio, finds every raster and NetCDF file the right way up and in the right place.

What each pixel should hold comes from the product's nodes, read with netCDF4 and interpolated with SciPy.
The troposphere follows the simulated mountains, so it tells places apart.
"""

import shutil

import h5py
import netCDF4
import numpy as np
import pyproj
import pytest
import rasterio
from rasterio.control import GroundControlPoint
from rasterio.transform import Affine
from scipy.interpolate import CloughTocher2DInterpolator

import setap
from setap.simulate.reflectors import add_reflectors
from tests.support.helpers import C, only

pytestmark = [
    pytest.mark.tools,
    pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning"),
]

RAD_PER_M = 4 * np.pi * 5_405_000_454.33435 / C
TROPOSPHERE = "--layers", "troposphere"
DAYS = 12


class Nodes:
    """The one-way tropospheric delay in the first burst of IW2."""

    def __init__(self, product):
        with netCDF4.Dataset(only(product, "measurement/*.nc")) as root:
            root.set_auto_mask(False)
            burst = root["IW2"][min(root["IW2"].groups)]
            self.name = burst.path[1:]
            self.latitude_deg = burst["lats"][:]
            self.longitude_deg = burst["lons"][:]
            self.height_m = burst["height"][:]
            self.delay_m = burst["troposphericCorrectionRg"][:] * C / 2
        places = np.column_stack([self.longitude_deg.ravel(), self.latitude_deg.ravel()])
        self.at = CloughTocher2DInterpolator(places, self.delay_m.ravel())

    @property
    def inner(self):
        """Longitudes and latitudes of some nodes that no other burst shares."""
        return self.longitude_deg[20:-20:3, 50:-50:5].ravel(), self.latitude_deg[20:-20:3, 50:-50:5].ravel()


@pytest.fixture(scope="module")
def first(product):
    return Nodes(product)


@pytest.fixture(scope="module")
def second(repeat):
    _, product = repeat
    return Nodes(product)


@pytest.fixture
def pair(product, repeat):
    _, later = repeat
    return product, later


@pytest.fixture
def setap_does(command):
    def run(*arguments):
        done = command(*arguments)
        assert done.code == 0, done.err

    return run


def assert_placed(source, nodes, expected_m, band=1, to_metres=1.0):
    """Assert that pixels hold `expected_m(longitude, latitude)` of where GDAL says that they lie.

    The fit must be within 1 mm, and better than with the raster moved by a quarter of a pixel either way.
    """
    with rasterio.open(source) as raster:
        values_m = raster.read(band).astype(float) * to_metres
        to_map = pyproj.Transformer.from_crs("EPSG:4326", raster.crs.to_wkt(), always_xy=True)
        transform = raster.transform
    columns, rows = np.floor(~transform * to_map.transform(*nodes.inner)).astype(int)
    assert min(columns.min(), rows.min()) >= 0

    def misfit_m(right, down):
        centres = transform * (columns + 0.5 + right, rows + 0.5 + down)
        wanted_m = expected_m(*to_map.transform(*centres, direction="INVERSE"))
        return np.sqrt(np.mean((values_m[rows, columns] - wanted_m) ** 2))

    moved_m = [misfit_m(*shift) for shift in ((0.25, 0), (-0.25, 0), (0, 0.25), (0, -0.25))]
    print(f"misfit {1e3 * misfit_m(0, 0):.4f} mm, moved {1e3 * min(moved_m):.4f} mm")
    assert misfit_m(0, 0) < min(1e-3, *moved_m)


def band_of(path, *words):
    with rasterio.open(path) as raster:
        return next(k for k, name in enumerate(raster.descriptions, 1) if all(word in name for word in words))


def read(source, band=1):
    with rasterio.open(source) as raster:
        return raster.read(band)


def assert_earliest_first(path, group, time="azimuth_time"):
    """Assert that GDAL reads each array of `group` as it is stored, with time running down."""
    with netCDF4.Dataset(path) as root:
        root.set_auto_mask(False)
        assert (np.diff(root[group][time][:]) > 0).all()
        stored = {name: one[:] for name, one in root[group].variables.items() if one.ndim == 2}
    assert stored
    for name, values in stored.items():
        np.testing.assert_array_equal(read(f'NETCDF:"{path}":/{group}/{name}'), values, name)


def write_grid(path, nodes, kind, value=0.0):
    """A user's raster around the burst."""
    crs, step = ("EPSG:4326", 0.004) if kind == "degrees" else ("EPSG:32625", 400)
    x, y = pyproj.Transformer.from_crs("EPSG:4326", crs, always_xy=True).transform(*nodes.inner)
    turns = {"south up": Affine.scale(1, -1), "turned": Affine.rotation(20)}
    transform = Affine.translation(x.mean(), y.mean()) * Affine.scale(step, -step)
    transform = transform * turns.get(kind, Affine.identity()) * Affine.translation(-150, -70)
    with rasterio.open(path, "w", "GTiff", 300, 140, 1, crs, transform, "float32") as raster:
        raster.write(np.full((1, 140, 300), value, np.float32))
    return path


@pytest.mark.parametrize("flags", [(), ("--crs", "EPSG:32625")], ids=["degrees", "utm"])
def test_an_exported_layer(setap_does, product, first, tmp_path, flags):
    setap_does(
        "plot", product, "--geotiff", "troposphere", "-o", tmp_path / "a.tif", "--spacing", 400, *flags
    )
    assert_placed(tmp_path / "a.tif", first, first.at)


@pytest.mark.parametrize("per_burst", [False, True], ids=["mosaic", "per burst"])
def test_geocoded_screens(setap_does, pair, first, second, tmp_path, per_burst):
    flags = *TROPOSPHERE, "--swath", "IW2", "--spacing", 400, *(["--per-burst"] if per_burst else [])
    burst = first.name if per_burst else ""
    phase = tmp_path / "phase.tif"
    offsets = tmp_path / "offsets.tif"

    def change_m(*place):
        return second.at(*place) - first.at(*place)

    setap_does("phase", *pair, "-o", phase, *flags)
    assert_placed(phase, first, change_m, band_of(phase, burst), 1 / RAD_PER_M)
    setap_does("offsets", *pair, "-o", offsets, *flags)
    assert_placed(offsets, first, change_m, band_of(offsets, "range", burst))


@pytest.mark.parametrize("per_burst", [False, True], ids=["mosaic", "per burst"])
def test_screens_in_radar_geometry(setap_does, pair, first, tmp_path, per_burst):
    flags = *TROPOSPHERE, "--swath", "IW2", *(["--per-burst"] if per_burst else [])
    group = first.name if per_burst else "IW2"
    setap_does("phase", pair[0], "-o", tmp_path / "phase.nc", *flags)
    setap_does("offsets", *pair, "-o", tmp_path / "offsets.nc", *flags)
    assert_earliest_first(tmp_path / "phase.nc", group)
    assert_earliest_first(tmp_path / "offsets.nc", group)
    top_rad = read(f'NETCDF:"{tmp_path / "phase.nc"}":/{group}/phase')[:50]
    np.testing.assert_allclose(top_rad, -RAD_PER_M * first.delay_m[:50], atol=1e-3)


@pytest.mark.parametrize("kind", ["degrees", "utm", "south up", "turned"])
def test_corrected_velocities_on_a_map(setap_does, pair, first, second, tmp_path, kind):
    tracked = write_grid(tmp_path / "tracked.tif", first, kind, value=0.25)
    setap_does(
        "offsets", *pair, "-o", tmp_path / "a.nc", *TROPOSPHERE, "--swath", "IW2", "--range-velocity", tracked
    )

    def moved_m(*place):
        return 0.25 * DAYS - (second.at(*place) - first.at(*place))

    assert_placed(tmp_path / "a_range_velocity.tif", first, moved_m, to_metres=DAYS)


def test_corrected_velocities_in_radar_geometry(setap_does, pair, tmp_path):
    flags = *TROPOSPHERE, "--swath", "IW2", "--looks", "100x20"
    setap_does("offsets", *pair, "-o", tmp_path / "a.nc", *flags)
    with netCDF4.Dataset(tmp_path / "a.nc") as root:
        bias_m = root["IW2/range_bias"][:].filled(np.nan)
    rows, columns = bias_m.shape
    tracked_m_day = np.linspace(0.01, 0.02, bias_m.size, dtype=np.float32).reshape(rows, columns)
    with rasterio.open(tmp_path / "tracked.tif", "w", "GTiff", columns, rows, 1, dtype="float32") as raster:
        raster.write(tracked_m_day, 1)
    setap_does(
        "offsets", *pair, "-o", tmp_path / "a.nc", *flags, "--range-velocity", tmp_path / "tracked.tif"
    )
    corrected_m_day = read(tmp_path / "a_range_velocity.tif")
    np.testing.assert_allclose(corrected_m_day, tracked_m_day - bias_m / DAYS, atol=1e-7)


def test_the_product_is_upright_with_either_remedy_of_the_manual(product, first):
    """Its format has no axes that GDAL knows, and GDAL's NetCDF driver turns all such arrays over."""
    path = only(product, "measurement/*.nc")
    with rasterio.Env(GDAL_NETCDF_BOTTOMUP="NO"):
        assert_earliest_first(path, first.name, time="azimuth")
    np.testing.assert_array_equal(read(f'HDF5:"{path}"://{first.name}/lats'), first.latitude_deg)
    np.testing.assert_array_equal(read(f'NETCDF:"{path}":/{first.name}/lats'), first.latitude_deg[::-1])


def test_a_corrected_slc_keeps_its_control_points_and_its_targets(setap_does, tiny, tmp_path):
    add_reflectors(tiny, tmp_path / "reflectors.csv")
    original = only(tiny.slcs[0], "measurement/*iw1*")
    places = [(0, 0, -35.0, 41.0), (0, 21_399, -36.0, 41.2), (1496, 0, -35.1, 40.8)]
    with rasterio.open(original, "r+") as raster:
        raster.gcps = [GroundControlPoint(*place) for place in places], rasterio.CRS.from_epsg(4326)
        before = np.abs(raster.read(1)) > 10_000
    (made,) = setap.process(tiny.folder, tmp_path / "product")
    setap_does("apply", tiny.slcs[0], made, "-o", tmp_path / "out", "--swath", "IW1")
    with rasterio.open(only(tmp_path / "out", "*/measurement/*")) as raster:
        points, crs = raster.gcps
        after = np.abs(raster.read(1)) > 10_000
    shutil.rmtree(tmp_path / "out")
    assert crs.to_epsg() == 4326
    assert [(point.row, point.col, point.x, point.y) for point in points] == places
    # The corrections are under half a line and two samples.
    apart = np.abs(np.argwhere(after)[:, None] - np.argwhere(before)).max(axis=2)
    assert max(apart.min(axis=0).max(), apart.min(axis=1).max()) <= 3


@pytest.mark.parametrize("kind", ["degrees", "utm", "south up", "turned"])
def test_a_stack_as_netcdf_and_as_geotiffs(setap_does, pair, first, second, tmp_path, kind):
    stack = "stack", *pair, "--grid", write_grid(tmp_path / "grid.tif", first, kind), *TROPOSPHERE
    setap_does(*stack, "-o", tmp_path / "stack.nc")
    setap_does(*stack, "-o", tmp_path / "dates", "--format", "geotiff")
    rasters = sorted((tmp_path / "dates").iterdir())
    for band, (nodes, raster) in enumerate(zip((first, second), rasters, strict=True), 1):
        assert_placed(raster, first, nodes.at, to_metres=-1)
        assert_placed(f'NETCDF:"{tmp_path / "stack.nc"}":total', first, nodes.at, band, to_metres=-1)


def test_a_stack_for_licsbas_and_for_mintpy(setap_does, pair, first, tmp_path):
    stack = "stack", *pair, "--grid", write_grid(tmp_path / "grid.tif", first, "degrees"), *TROPOSPHERE
    setap_does(*stack, "-o", tmp_path / "dates", "--format", "licsbas")
    setap_does(*stack, "-o", tmp_path / "stack.h5")
    earlier = min((tmp_path / "dates").iterdir())
    assert_placed(earlier, first, first.at, to_metres=1 / RAD_PER_M)
    motion_m = np.nan_to_num(read(f'HDF5:"{tmp_path / "stack.h5"}"://timeseries'))
    np.testing.assert_allclose(motion_m, read(earlier) / -RAD_PER_M, atol=1e-6)


def test_a_stack_in_radar_geometry(setap_does, pair, first, tmp_path):
    with h5py.File(tmp_path / "geometryRadar.h5", "w") as root:
        root["latitude"] = first.latitude_deg[20:60, 50:150]
        root["longitude"] = first.longitude_deg[20:60, 50:150]
        root["height"] = first.height_m[20:60, 50:150]
        root.attrs.update(FILE_TYPE="geometry", LENGTH="40", WIDTH="100")
    stack = "stack", *pair, "--grid", tmp_path / "geometryRadar.h5", *TROPOSPHERE
    setap_does(*stack, "-o", tmp_path / "stack.nc")
    setap_does(*stack, "-o", tmp_path / "dates", "--format", "geotiff")
    for source in f'NETCDF:"{tmp_path / "stack.nc"}":total', min((tmp_path / "dates").iterdir()):
        np.testing.assert_allclose(read(source), -first.delay_m[20:60, 50:150], atol=1e-4)
