"""The simulated series, and every format of a stack checked against its truth."""

import datetime
import math
import shlex
import shutil

import h5py
import numpy as np
import pytest
import rasterio
import xarray

import setap
from setap.simulate.line_of_sight import sight_of
from setap.simulate.series import pixels_under, run_series_demo
from tests.support.helpers import C
from tests.support.physics import pysolid_enu_m

DATES = ["20190615", "20190627", "20190709"]
WAVELENGTH_M = C / 5_405_000_454.334349


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    return run_series_demo(tmp_path_factory.mktemp("series"), len(DATES))


def series_m(path):
    with h5py.File(path) as root:
        return root["timeseries"][:].astype(float)


def misfit_m(demo, correction_m):
    """What is left beside the true motion, once a correction is referred as the series is and subtracted."""
    with h5py.File(demo.time_series) as root:
        row, column = int(root.attrs["REF_Y"]), int(root.attrs["REF_X"])
    since_first_m = correction_m - correction_m[0]
    referred_m = since_first_m - since_first_m[:, row, column, None, None]
    return np.abs(series_m(demo.time_series) - referred_m - series_m(demo.true_motion)).max()


def rasters(paths):
    bands = []
    for path in paths:
        with rasterio.open(path) as raster:
            bands.append(raster.read(1).astype(float))
    return np.array(bands)


def read_netcdf(paths):
    with xarray.open_dataset(paths[0]) as cube:
        return cube["total"].values.astype(float)


def read_licsbas(paths):
    # LiCSBAS subtracts the delay from a phase that grows away from the satellite.
    return -WAVELENGTH_M / (4 * math.pi) * rasters(paths)


@pytest.mark.parametrize(
    ("name", "output", "read"),
    [
        ("mintpy", "ETAD.h5", lambda paths: series_m(paths[0])),
        ("netcdf", "etad.nc", read_netcdf),
        ("geotiff", "etad", rasters),
        ("licsbas", "GACOS", read_licsbas),
    ],
)
def test_each_format_leaves_only_the_subsidence(demo, command, tmp_path, name, output, read):
    done = command("stack", demo.products, "--grid", demo.geometry, "-o", tmp_path / output, "--format", name)
    assert done.code == 0, done.err
    assert "Warning" not in done.err
    correction_m = read(done.out.splitlines())
    assert misfit_m(demo, correction_m) < 0.001
    assert misfit_m(demo, 0 * correction_m) > 0.005
    assert misfit_m(demo, -correction_m) > 0.01


def test_each_layer_of_a_stack_is_that_of_the_closed_form(take, product, tmp_path, command):
    pixels = pixels_under(take)
    ground = pixels.ground(take.world)
    step_deg = pixels.step_deg
    transform = rasterio.Affine(step_deg, 0, pixels.west_deg, 0, -step_deg, pixels.north_deg)
    profile = {"count": 1, "dtype": "float32", "crs": "EPSG:4326", "transform": transform}
    with rasterio.open(tmp_path / "dem.tif", "w", "GTiff", *pixels.shape[::-1], **profile) as raster:
        raster.write(ground.ellipsoid_height_m.astype("float32"), 1)
    assert command("stack", product, "--grid", tmp_path / "dem.tif", "-o", tmp_path / "out.nc").code == 0
    sight = sight_of(take, ground)
    with xarray.open_dataset(tmp_path / "out.nc") as cube:
        for name in "troposphere", "ionosphere", "solid_tide":
            assert np.abs(cube[name].values[0] - getattr(sight, f"{name}_m")).max() < 0.001, name


def test_the_tide_of_the_truth_is_pysolid_s(pristine):
    ground = pixels_under(pristine).ground(pristine.world)
    sight = sight_of(pristine, ground)
    for corner in (0, 0), (-1, -1):
        place = ground.latitude_deg[corner], ground.longitude_deg[corner]
        theirs_m = pysolid_enu_m(pristine.scene.take.span.middle, *place) @ sight.to_sensor_enu[corner]
        assert sight.solid_tide_m[corner] == pytest.approx(theirs_m, abs=0.0005)


def test_the_patch_sinks_a_decimetre_a_year(demo):
    with h5py.File(demo.geometry) as root:
        incidence_deg = root["incidenceAngle"][27, 120]
        # A descending pass looks west, so the satellite is a little south of east: about -100 degrees.
        assert -105 < root["azimuthAngle"][27, 120] < -95
    with h5py.File(demo.time_series) as root:
        assert [date.decode() for date in root["date"]] == DATES
    days = (datetime.date.fromisoformat(DATES[-1]) - datetime.date.fromisoformat(DATES[0])).days
    expected_m = -0.1 * days / 365.25 * math.cos(math.radians(incidence_deg))
    assert series_m(demo.true_motion)[-1].min() == pytest.approx(expected_m, rel=0.01)


def test_every_layer_changes_from_date_to_date(demo, command, tmp_path):
    assert command("stack", demo.products, "--grid", demo.geometry, "-o", tmp_path / "out.nc").code == 0
    with xarray.open_dataset(tmp_path / "out.nc") as cube:
        for name in "troposphere", "ionosphere", "solid_tide", "ocean_loading":
            assert np.ptp(cube[name].values[:, 27, 120]) > 0.002, name


@pytest.mark.slow
def test_a_shorter_series_replaces_a_longer_and_spares_the_user_s_files(demo, command, tmp_path):
    folder = shutil.copytree(demo.products.parent, tmp_path / "my series")
    for mine in "mintpy/velocity.h5", "products/notes.txt":
        (folder / mine).write_text("mine")
    done = command("demo", "-o", folder, "--dates", 2)
    assert done.code == 0, done.err
    assert "simulated" in done.out
    assert [path.name[17:25] for path in sorted(folder.glob("products/*.SAFE"))] == DATES[:2]
    assert (folder / "mintpy/velocity.h5").exists()
    assert (folder / "products/notes.txt").exists()
    assert command(*shlex.split(done.out.splitlines()[-1])[1:]).code == 0
    assert len(series_m(folder / "corrected/timeseries_ETAD.h5")) == 2


@pytest.mark.slow
def test_turbulence_is_what_the_correction_leaves(demo, tmp_path):
    made = run_series_demo(tmp_path, len(DATES), has_turbulence=True)
    turbulence_m = series_m(made.time_series) - series_m(demo.time_series)
    # Each step contains the turbulence of two dates.
    assert np.diff(turbulence_m, axis=0).std(axis=(1, 2)) == pytest.approx(0.002 * math.sqrt(2), rel=0.3)
    (corrected,) = setap.correct(made.time_series, made.products, tmp_path / "out").files
    assert np.abs(series_m(corrected) - series_m(made.true_motion) - turbulence_m).max() < 0.001


def test_a_real_mintpy_folder_is_never_written_over(tmp_path):
    (mine := tmp_path / "mintpy/timeseries.h5").parent.mkdir()
    mine.write_text("mine")
    with pytest.raises(setap.SetapError, match="mintpy: exists, and is not from an earlier demo"):
        run_series_demo(tmp_path, 2)
    assert sorted(tmp_path.rglob("*")) == [mine.parent, mine]


@pytest.mark.parametrize("flags", [["--dates", "1"], ["--dates", "3", "--repeat"], ["--turbulence"]])
def test_invalid_series_options_are_refused(command, tmp_path, flags):
    assert command("demo", "-o", tmp_path / "demo", *flags).code == 2
    assert not (tmp_path / "demo").exists()
