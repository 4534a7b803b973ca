"""Where a stack's heights come from, and what is said of a wrong datum."""

import numpy as np
import pytest
import rasterio
import xarray

import setap
from setap.series.cube import open_stack
from setap.simulate.auxiliary import write_geotiff
from tests.support.helpers import only
from tests.support.user_grids import UTM, pixels_over, true_motion_m, write_isce, write_raster


def troposphere_m(product, grid, **choices):
    return open_stack(product, grid, **choices)["troposphere"].values[0]


def test_heights_above_the_geoid_are_noticed_and_can_be_converted(take, product, tmp_path, caplog):
    pixels = pixels_over(take, UTM)
    undulation_m = take.world.undulation_m(pixels.latitude, pixels.longitude)
    right = troposphere_m(product, write_raster(tmp_path / "a_dem.tif", pixels, pixels.height))
    assert "datum" not in caplog.text

    grid = write_raster(tmp_path / "b_dem.tif", pixels, pixels.height - undulation_m)
    geoid = only(take.folder, "geoid/*")
    assert troposphere_m(product, grid, geoid=geoid) == pytest.approx(right, abs=1e-5)
    assert "datum" not in caplog.text
    assert np.abs(troposphere_m(product, grid) - right).min() > 5e-3
    assert "name its grid with --geoid" in caplog.text
    troposphere_m(product, tmp_path / "a_dem.tif", geoid=geoid)
    assert "run without --geoid" in caplog.text
    with pytest.raises(setap.UsageError, match="--geoid"):
        troposphere_m(product, grid, dem_heights="geoid")


def test_a_declared_geoid_is_reported_even_if_the_heights_fit_the_terrain(take, product, tmp_path, caplog):
    pixels = pixels_over(take, 4326)
    grid = write_raster(tmp_path / "dem.tif", pixels._replace(epsg="4326+3855"), pixels.height)
    troposphere_m(product, grid, dem_heights="ellipsoid")
    assert "declares heights above the geoid" not in caplog.text
    troposphere_m(product, grid)
    assert "dem.tif: declares heights above the geoid" in caplog.text


def test_a_dem_gives_the_heights_of_a_grid_that_has_none(take, product, truths, tmp_path):
    pixels = pixels_over(take, UTM)
    grid = write_raster(tmp_path / "phase.tif", pixels)
    tiles = troposphere_m(product, grid, dem=take.folder / "dem", geoid=only(take.folder, "geoid/*"))
    same_pixels = troposphere_m(
        product, grid, dem=write_raster(tmp_path / "z.tif", pixels, pixels.height + 60)
    )
    own_terrain = troposphere_m(product, grid)
    raised = pixels._replace(height=pixels.height + 60)
    for pixel in (0, 0), (2, 5):
        expected_m = true_motion_m(truths[0], pixels.position(pixel))["troposphere"]
        assert tiles[pixel] == pytest.approx(expected_m, abs=1.5e-3)
        assert own_terrain[pixel] == pytest.approx(expected_m, abs=5e-3)
        expected_m = true_motion_m(truths[0], raised.position(pixel))["troposphere"]
        assert same_pixels[pixel] == pytest.approx(expected_m, abs=1.5e-3)


def test_no_position_is_no_data_and_no_height_is_the_product_s(take, product, tmp_path, caplog):
    pixels = pixels_over(take)
    own_terrain = troposphere_m(product, write_raster(tmp_path / "a.tif", pixels))
    pixels.latitude[0, 0] = pixels.longitude[0, 0] = 0
    pixels.height[3] = 0
    found = troposphere_m(product, write_isce(tmp_path / "geometry", pixels))
    assert np.argwhere(np.isnan(found)).tolist() == [[0, 0]]
    assert found[3] == pytest.approx(own_terrain[3], abs=1e-6)
    assert "has no valid height at 7 of 34 covered points (20.6 %)" in caplog.text


def test_esa_s_products_are_stacked_and_a_missing_gradient_is_told(
    take, product, esa_products, tmp_path, caplog
):
    pixels = pixels_over(take)
    grid = write_raster(tmp_path / "dem.tif", pixels, pixels.height)
    ours = open_stack(product, grid)["total"].values
    assert open_stack(esa_products["003.00"], grid)["total"].values == pytest.approx(ours, abs=1e-6)
    assert "gradient" not in caplog.text
    assert open_stack(esa_products["002.10"], grid)["total"].values == pytest.approx(ours, abs=5e-3)
    assert "has no height gradient" in caplog.text
    with pytest.raises(setap.MissingInputError, match="run without --dem"):
        open_stack(esa_products["002.10"], grid, dem=grid)


def test_a_void_at_minus_500_m_counts_as_missing_but_a_tower_and_a_mine_do_not(
    take, product, tmp_path, caplog
):
    pixels = pixels_over(take)
    true_m = troposphere_m(product, write_isce(tmp_path / "true", pixels))
    on_terrain_m = troposphere_m(product, write_raster(tmp_path / "none.tif", pixels))
    wrong = (0, 1), (1, 6), (2, 2)
    pixels.height[wrong[0]] = pixels.height[wrong[1]] = -500
    pixels.height[wrong[2]] += 3000
    pixels.height[3, 3] += 828
    pixels.height[4, 4] -= 300
    caplog.clear()
    found_m = troposphere_m(product, write_isce(tmp_path / "voids", pixels))
    for pixel in wrong:
        assert found_m[pixel] == pytest.approx(on_terrain_m[pixel], abs=1e-6)
    # The delay falls by 0.25 to 0.45 mm for each metre of height, and a delay is negative.
    assert 0.25e-3 < (found_m - true_m)[3, 3] / 828 < 0.45e-3
    assert 0.25e-3 < (found_m - true_m)[4, 4] / -300 < 0.45e-3
    (warning,) = (record.getMessage() for record in caplog.records if record.levelname == "WARNING")
    assert "hgt.rdr: has no valid height at 3 of 35 covered points" in warning


@pytest.mark.parametrize("output", ["map.tif", "radar.nc"])
def test_a_dem_far_above_the_terrain_counts_as_missing_in_a_screen(output, command, take, product, tmp_path):
    latitude, longitude = np.arange(43.2, 41.6, -0.01), np.arange(-41, -39, 0.01)
    write_geotiff(
        dem := tmp_path / "dem.tif", np.full((len(latitude), len(longitude)), 8000.0), latitude, longitude
    )
    flags = "--swath", "IW1", "--layers", "troposphere", *(["--spacing", 2000] if "tif" in output else [])
    command("phase", product, *flags, "-o", tmp_path / f"plain-{output}")
    done = command(
        "phase", product, *flags, "-o", tmp_path / output, "--dem", dem, "--dem-heights", "ellipsoid"
    )
    assert "dem.tif: has no valid height at" in done.err
    assert "covered points (100 %)" in done.err
    if "tif" in output:
        with rasterio.open(tmp_path / output) as found, rasterio.open(tmp_path / f"plain-{output}") as plain:
            np.testing.assert_array_equal(found.read(), plain.read())
    else:
        found, plain = (
            xarray.load_dataset(tmp_path / name, group="IW1") for name in (output, f"plain-{output}")
        )
        np.testing.assert_array_equal(found["phase"], plain["phase"])


def test_a_cliff_is_no_void(tiny, tmp_path, caplog):
    latitude, longitude = np.arange(43.2, 41.6, -0.01), np.arange(-41, -39, 0.0005)
    height_m = np.tile(np.where(np.abs(longitude + 39.88) < 0.1, 2200.0, 200.0), (len(latitude), 1))
    write_geotiff(dem := tmp_path / "mesa.tif", height_m, latitude, longitude)
    (product,) = setap.process(tiny.folder, tmp_path, dem=dem, swath="IW1", skip="ionosphere,solid-tide")
    layout = setap.Layout(spacing_m=100, dem=dem, geoid=only(tiny.folder, "geoid/*"))
    setap.phase_screen(product, None, tmp_path / "phase.tif", layers="troposphere", layout=layout)
    assert "no valid height" not in caplog.text
