"""Standard deviations, slopes and variograms against closed forms and other libraries."""

import gstools
import numpy as np
import pyproj
import pytest
import rasterio
import scipy.stats

import setap
from setap.interferograms.statistics import CLASSES_PER_DECADE, Moments, PixelPairs, regression
from setap.sampling.grid import ALL, MapGrid
from setap.sampling.grid_formats import read_grid
from setap.simulate.series import turbulence_m
from tests.support.interferograms import PAIRS, RAD_PER_M, SHAPE, read_geotiff
from tests.support.shared import DATA, needs_shared


def variogram(grid, image):
    pairs = PixelPairs.on(grid)
    distance_m2, semivariance = pairs.variograms([image.ravel()[pairs.pixels]])
    return np.sqrt(distance_m2), semivariance


def utm(shape, across_m, down_m):
    return MapGrid(pyproj.CRS(32632), rasterio.Affine(across_m, 0, 480_000, 0, -down_m, 5e6), shape)


def test_white_noise_gives_its_variance_at_every_distance():
    noise = np.random.default_rng(1).normal(0, 3, (600, 800)).astype("f4")
    noise[100:300, 200:400] = np.nan
    distance_m, semivariance = variogram(utm(noise.shape, 80, 80), noise)
    assert np.nanmin(distance_m) == pytest.approx(80, rel=0.001)
    assert np.nanmax(distance_m) > 50_000
    assert semivariance[distance_m < 30_000] == pytest.approx(9, rel=0.08)
    assert np.nanmedian(semivariance) == pytest.approx(9, rel=0.01)


@pytest.mark.parametrize(("shape", "across_m", "down_m"), [((500, 500), 100, 100), ((500, 1000), 50, 100)])
def test_a_plane_of_slope_g_gives_a_quarter_of_g_squared_d_squared(shape, across_m, down_m):
    rows, columns = np.indices(shape)
    plane = 2e-4 * (0.6 * columns * across_m + 0.8 * rows * down_m)
    distance_m, semivariance = variogram(utm(shape, across_m, down_m), plane.astype("f4"))
    # At the distance of a few pixels, a class holds only some directions.
    chosen = (distance_m > 500) & (distance_m < 30_000)
    assert chosen.sum() > 12
    assert semivariance[chosen] == pytest.approx(2e-4**2 * distance_m[chosen] ** 2 / 4, rel=0.04)


@needs_shared
@pytest.mark.slow
def test_the_variograms_of_thirty_real_interferograms_are_those_of_gstools():
    """GSTools uses all 18 million pairs of pixels, and distances in UTM."""
    paths = sorted(DATA.glob("insar/pyrate/*_unw.tif"))
    grid = read_grid(paths[0])
    pairs = PixelPairs.on(grid)
    images = np.array([read_geotiff(path)[0].ravel() for path in paths])
    images[images == 0] = np.nan
    ours = np.array([pairs.variograms([image[pairs.pixels]])[1] for image in images])
    # From 0.24 to 10 km.
    classes = np.arange(19, 32)
    edges_m = 10 ** (np.arange(19, 33) / CLASSES_PER_DECADE)
    latitude_deg, longitude_deg = (degrees.ravel() for degrees in grid.positions(ALL))
    positions_m = pyproj.Transformer.from_crs(4326, 32614).transform(latitude_deg, longitude_deg)
    theirs = np.array([gstools.vario_estimate(positions_m, image, edges_m)[1] for image in images])
    ratios = ours[:, classes] / theirs
    assert len(ratios) == 30
    assert np.median(ratios) == pytest.approx(1, abs=0.03)
    assert ours[:, classes].mean(axis=0) == pytest.approx(theirs.mean(axis=0), rel=0.05)
    assert np.percentile(np.abs(ratios - 1), 95) < 0.08


def test_moments_in_blocks_are_numpy_s_covariance():
    random = np.random.default_rng(2)
    images = (random.normal(size=(3, 50, 40)) + np.reshape([0, 300, 5000], (3, 1, 1))).astype("f4")
    is_valid = random.random((50, 40)) < 0.7
    images[0, ~is_valid] = np.nan
    moments = Moments(3)
    for rows in slice(0, 17), slice(17, 50):
        moments.add(images[:, rows], is_valid[rows])
    assert moments.count == is_valid.sum()
    assert moments.covariance == pytest.approx(np.cov(images[:, is_valid].astype(float), bias=True), abs=1e-6)


@pytest.mark.parametrize(
    ("pairs", "turbulence", "sign", "least", "most"),
    [(1, 1, +1, 0, 0), (1, 4, +1, 0, 0.02), (5, 4, +1, 0, 0.02), (1, 0.5, -1, 0.95, 1), (5, 1, -1, 0.95, 1)],
)
def test_a_wrong_sign_is_told_from_turbulence(pairs, turbulence, sign, least, most):
    """`turbulence` is its size against the correction, a ramp. `least` and `most` bound the alarms."""
    ramp = np.indices((16, 16))[1].ravel() / 16
    fields = turbulence_m((16, 16), 400 * pairs).reshape(400, pairs, -1)
    fields *= turbulence * ramp.std() / fields.std(axis=2, keepdims=True)
    fits = [regression([np.cov(sign * ramp + one, ramp) for one in own], pairs + 1) for own in fields]
    assert least <= np.mean([fit.is_clearly_negative for fit in fits]) <= most


def test_each_pair_s_figures_are_those_of_the_files_before_and_after(simulation, written, tmp_path):
    data = written("licsar")
    noise = np.random.default_rng(3).normal(0, 0.3, SHAPE)
    for path in data.glob("*/*.unw.tif"):
        with rasterio.open(path, "r+") as raster:
            raster.write(np.where(raster.read() == 0, 0, raster.read() + noise))
    result = setap.correct(data, simulation.products, tmp_path / "out")
    height_km = simulation.observed[4326].pixels.height / 1000
    assert len(result.pairs) == len(PAIRS)
    for pair in result.pairs:
        before_mm, after_mm = (
            -1000 * read_geotiff(top / pair.file)[0] / RAD_PER_M for top in (data, tmp_path / "out")
        )
        known = before_mm != 0
        assert pair.pixels == known.sum() < known.size
        expected = [
            before_mm[known].std(),
            after_mm[known].std(),
            scipy.stats.linregress((before_mm - after_mm)[known], before_mm[known]).slope,
            *(scipy.stats.linregress(height_km[known], one[known]).slope for one in (before_mm, after_mm)),
        ]
        slopes = pair.slope, pair.height_slope_before_mm_km, pair.height_slope_after_mm_km
        assert [pair.std_before_mm, pair.std_after_mm, *slopes] == pytest.approx(expected, abs=0.002)
    curves = result.variogram
    assert curves.gain_db == pytest.approx(10 * np.log10(np.divide(curves.after_mm2, curves.before_mm2)))
    assert curves.gain_db[-1] < -6


def test_omitting_a_layer_gives_what_the_other_layers_give(simulation, written):
    data = written("dolphin series")
    result = setap.assess(data, simulation.products)
    assert list(result.std_without_layer_mm) == [
        "troposphere",
        "ionosphere",
        "solid-tide",
        "ocean-loading",
        "calibration",
    ]
    for layer in "troposphere", "ionosphere":
        others = setap.assess(
            data, simulation.products, layers=[one for one in result.layers if one != layer]
        )
        assert result.std_without_layer_mm[layer] == pytest.approx(others.std_after_mm, abs=0.001)
        assert others.std_after_mm > result.std_after_mm + 0.1
