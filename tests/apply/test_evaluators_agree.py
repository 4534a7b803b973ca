"""Every command gives the same value at the same point: in bursts, in their overlaps and at their edges."""

import csv
import math

import numpy as np
import pytest
import rasterio
import xarray
from scipy.ndimage import map_coordinates

import setap
from setap.geometry.ellipsoid import ecef_to_geodetic
from setap.geometry.range_doppler import locate_at_height
from setap.product.read.burst import geometry_of
from tests.support import user_grids
from tests.support.helpers import C, arrays

TOLERANCE_M = 1e-5
M_PER_RAD = user_grids.WAVELENGTH_M / (4 * math.pi)
CALIBRATION_M = 7.4103e-10 * C / 2


def random_indices(random, size, count):
    """A third each: anywhere, within eight nodes of the first, and within eight of the last."""
    ends = [(0, size - 1), (0, 8), (size - 9, size - 1)]
    return random.permutation(np.concatenate([random.uniform(*one, count) for one in ends])).clip(
        0.05, size - 1.05
    )


@pytest.fixture(scope="module")
def points(product):
    """Latitudes, longitudes and heights up to 3 m off the terrain, shaped (3, burst, point)."""
    random = np.random.default_rng(2022)
    stored = arrays(product)
    found = []
    for burst in sorted({name.rpartition("/")[0] for name in stored}):
        indices = [random_indices(random, size, 60) for size in stored[f"{burst}/lats"].shape]
        found.append(
            [
                map_coordinates(stored[f"{burst}/{name}"], indices, order=1)
                for name in ("lats", "lons", "height")
            ]
        )
    found = np.moveaxis(found, 1, 0)
    found[2] += random.uniform(-3, 3, found[2].shape)
    return found


def at_ground(product, *points):
    with setap.open_product(product) as opened:
        return opened.at_ground(*points, unit="m")


def displacement_m(values):
    delay_m = (
        values["troposphericCorrectionRg"]
        - values["ionosphericCorrectionRg"]
        + values["geodeticCorrectionRg"]
    )
    return -(delay_m.values + CALIBRATION_M)


def assert_close(found, expected, tolerance_m=TOLERANCE_M):
    assert np.abs(np.asarray(found) - np.asarray(expected)).max() < tolerance_m


def test_at_ground_equals_scipy_s_interpolation_in_the_burst_that_the_point_lies_deepest_in(product, points):
    found = at_ground(product, *points)
    stored = arrays(product)
    with setap.open_product(product) as opened:
        indices = {burst: np.array(burst.indices(*burst.locate(*points))) for burst in opened.bursts}
    depths = np.array(
        [
            np.minimum(own, np.reshape(burst.shape, (2, 1, 1)) - 1 - own).min(axis=0)
            for burst, own in indices.items()
        ]
    )
    assert ((depths > 0).sum(axis=0) > 1).mean() > 0.3
    for depth, (burst, own) in zip(depths, indices.items(), strict=True):
        chosen = found["burst"].values == burst.index
        assert (depth[chosen] > depths.max(axis=0)[chosen] - 0.1).all()
        sum_s, gradient_s_m, terrain_m = (
            map_coordinates(stored[f"{burst.swath}/Burst{burst.index:04}/{name}"], own[:, chosen], order=1)
            for name in ("sumOfCorrectionsRg", "troposphericCorrectionHeightGradientRg", "height")
        )
        expected_m = (sum_s + gradient_s_m * (points[2][chosen] - terrain_m)) * C / 2
        assert_close(found["sumOfCorrectionsRg"].values[chosen], expected_m)


def test_a_table_of_points_and_a_grid_of_them_agree_with_at_ground(product, points, tmp_path):
    expected = at_ground(product, *points)
    rows = [
        f"P{k},{north:.11f},{east:.11f},{up:.5f}"
        for k, (north, east, up) in enumerate(points.reshape(3, -1).T)
    ]
    (tmp_path / "points.csv").write_text("\n".join(["id,latitude,longitude,height", *rows]))
    with setap.write_point_series(product, tmp_path / "points.csv", tmp_path / "series.csv").open() as stream:
        table = list(csv.DictReader(stream))
    assert [int(row["burst"]) for row in table] == expected["burst"].values.ravel().tolist()
    for column, variable in ("sum-range", "sumOfCorrectionsRg"), ("sum-azimuth", "sumOfCorrectionsAz"):
        assert_close([float(row[column]) for row in table], expected[variable].values.ravel())

    grid = user_grids.write_isce(tmp_path / "geometry", user_grids.Pixels(*points, 4326, None))
    (stack,) = setap.write_stack(product, grid, tmp_path / "stack.nc")
    phase = setap.phase_screen(product, None, tmp_path / "phase.nc", layout=setap.Layout(grid=grid))
    assert_close(setap.open_stack(product, grid)["total"][0], displacement_m(expected))
    assert_close(xarray.load_dataset(stack)["total"][0], displacement_m(expected))
    assert_close(xarray.load_dataset(phase)["phase"] * M_PER_RAD, displacement_m(expected))


def test_ale_corrects_a_target_in_each_burst_as_at_ground_does(product, points, tmp_path):
    some = points[:, :, :6].reshape(3, -1)
    expected = at_ground(product, *some)
    lines = ["id,latitude,longitude,height,azimuth_time,range_time,burst"]
    for k, (north, east, up) in enumerate(some.T):
        own = expected.isel(point=k)
        peak = f"{own['azimuth_time'].values},{float(own['range_time']):.15f},{int(own['burst'])}"
        lines.append(f"P{k},{north:.11f},{east:.11f},{up:.5f},{peak}")
    (tmp_path / "targets.csv").write_text("\n".join(lines))
    errors = setap.location_errors(product, tmp_path / "targets.csv").targets
    assert_close([one.raw_range_m - one.range_m for one in errors], expected["sumOfCorrectionsRg"])
    assert_close([one.raw_azimuth_m - one.azimuth_m for one in errors], expected["sumOfCorrectionsAz"])
    # The two solve for the times to different tolerances, and a time has whole nanoseconds.
    assert_close([(one.raw_range_m, one.raw_azimuth_m) for one in errors], 0, 1e-4)


def test_maps_agree_with_at_ground_and_a_pair_with_its_own_map_as_the_grid(
    command, product, repeat, tmp_path
):
    layer, bias, on_grid = (tmp_path / f"{name}.tif" for name in ("layer", "bias", "on_grid"))
    command("plot", product, "--geotiff", "sum-range", "-o", layer, "--spacing", 700)
    command("offsets", product, repeat[1], "-o", bias, "--spacing", 700)
    command("offsets", product, repeat[1], "-o", on_grid, "--grid", layer)
    with rasterio.open(layer) as raster, rasterio.open(bias) as own, rasterio.open(on_grid) as other:
        values_m = raster.read(1)
        covered = np.nonzero(np.isfinite(values_m))
        longitude, latitude = raster.xy(*covered)
        np.testing.assert_allclose(own.read(), other.read(), atol=TOLERANCE_M, rtol=0)
        assert np.isfinite(own.read(1)[covered]).mean() > 0.99
    assert_close(values_m[covered], at_ground(product, latitude, longitude)["sumOfCorrectionsRg"])


@pytest.mark.parametrize("height_m", [-400.0, 0.0, 8800.0])
def test_the_corners_of_every_burst_are_found_at_any_height(product, height_m):
    with setap.open_product(product) as etad:
        for burst in etad.bursts:
            time_s, range_s = np.meshgrid(burst.azimuth_time_s[[0, -1]], burst.range_time_s[[0, -1]])
            ground = ecef_to_geodetic(locate_at_height(geometry_of(burst).orbit, time_s, range_s, height_m))
            found = etad.at_ground(ground.latitude_deg, ground.longitude_deg, height_m, burst=burst)
            np.testing.assert_allclose(found["range_time"] * C / 2, range_s * C / 2, atol=1e-3, rtol=0)
