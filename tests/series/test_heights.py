"""Where a stack's heights come from, and what is said of a wrong datum."""

import numpy as np
import pytest

import setap
from setap.series.cube import open_stack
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
    assert "leave out --geoid" in caplog.text
    with pytest.raises(setap.UsageError, match="--geoid"):
        troposphere_m(product, grid, dem_heights="geoid")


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
    assert "has no height (0, or no data) at about 21 %" in caplog.text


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
    with pytest.raises(setap.MissingInputError, match="leave out --dem"):
        open_stack(esa_products["002.10"], grid, dem=grid)
