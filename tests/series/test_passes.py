"""Folders of many products: joining dates, one burst for each pixel, and products that do not belong."""

import dataclasses
import shutil

import h5py
import numpy as np
import psutil
import pytest

import setap
from setap.geometry.orbit import fit_arc
from setap.model.times import TimeSpan, after
from setap.sampling.sampler import Track
from setap.series.cube import open_stack
from setap.series.points import write_point_series
from setap.series.stack import write_stack
from setap.simulate.scenario import Scenario, propagate
from setap.simulate.take import write_take
from tests.series.test_points import rows_of
from tests.support.helpers import TINY, coarse, zipped
from tests.support.user_grids import pixels_over, write_raster


def made(take, folder, swath=None, **flags):
    config = coarse(selection={"swaths": [swath]}) if swath else coarse()
    (product,) = setap.process(take.folder, folder, config=config, **flags)
    return product


@pytest.fixture
def wide(take, tmp_path):
    """A grid across the first two swaths."""
    return write_raster(tmp_path / "wide.tif", pixels_over(take, shape=(2, 20), centre=(42.42, -40.3)))


@pytest.mark.slow
def test_products_of_one_date_are_joined_and_the_newest_has_a_shared_burst(take, wide, tmp_path, caplog):
    folder = tmp_path / "products"
    whole = made(take, folder / "old")
    expected = open_stack(whole, wide)["total"].values
    parts = [made(take, tmp_path / swath, swath) for swath in ("IW1", "IW2")]
    assert np.isnan(open_stack(parts[0], wide)["total"].values).any()
    (folder / "notes.txt").write_text("mine")
    zipped(parts[0], folder / f"{parts[0].name}.zip")
    shutil.copytree(parts[1], folder / "deep" / "down" / parts[1].name)
    joined = open_stack(folder, wide)
    assert joined["total"].values == pytest.approx(expected, abs=1e-4)
    assert set(joined.attrs["products"].split(", ")) == {part.name for part in parts}
    assert "the same burst on 2019-06-15; the newest is used" in caplog.text


def test_a_pixel_keeps_its_burst_when_a_date_lacks_the_neighbour(take, product, repeat, tmp_path):
    with setap.open_product(product) as opened:
        first, second = opened.bursts[:2]
        # In the overlap of two swaths, and deeper in the second.
        latitude, longitude, height = (first.array(name)[50, -4] for name in ("lats", "lons", "height"))
        assert opened.at_ground(latitude, longitude, height)["burst"] == second.index
    table = tmp_path / "points.csv"
    table.write_text(f"id,lat,lon,height\nA,{latitude},{longitude},{height}\n")
    write_point_series([product, repeat[1]], table, tmp_path / "both.csv")
    assert [row["burst"] for row in rows_of(tmp_path / "both.csv")] == ["2", "2"]
    write_point_series([product, made(repeat[0], tmp_path, "IW1")], table, tmp_path / "one.csv")
    assert [row["burst"] for row in rows_of(tmp_path / "one.csv")] == ["1", "1"]


def test_the_share_that_a_date_misses_and_unlike_recipes_are_told(command, product, repeat, wide, tmp_path):
    part = made(repeat[0], tmp_path / "part", "IW1", skip="ionosphere")
    done = command("stack", product, part, "--grid", wide, "-o", tmp_path / "a.h5")
    with h5py.File(tmp_path / "a.h5") as root:
        missed = np.isnan(root["timeseries"][:]).mean(axis=(1, 2))
        assert root.attrs["layers"] == "troposphere, solid-tide, calibration"
    assert missed[0] == 0 < missed[1] < 1
    assert f"{100 * missed[1]:.3g} % of its pixels have no data on 2019-06-27" in done.err
    assert "were made differently: the grid's steps" in done.err
    assert "without ionosphere, which is therefore omitted on every date" in done.err
    with pytest.raises(setap.MissingInputError, match="without ionosphere"):
        open_stack([product, part], wide, layers="ionosphere")


def test_another_track_and_a_grid_elsewhere_are_refused(command, take, product, wide, tmp_path):
    beside = write_take(tmp_path / "beside", dataclasses.replace(TINY.repeated(), longitude_deg=-37.06))
    done = command("stack", product, made(beside, tmp_path / "p"), "--grid", wide, "-o", tmp_path / "a.h5")
    assert (done.code, "another track, 2.1°" in done.err) == (65, True)
    # Far away, and just beyond the near edge.
    for centre in (10, 10), (42.3, -39.2):
        grid = write_raster(tmp_path / "off.tif", pixels_over(take, shape=(2, 2), centre=centre))
        done = command("stack", product, "--grid", grid, "-o", tmp_path / "a.h5")
        assert (done.code, "is outside the products" in done.err) == (66, True)
    assert not (tmp_path / "a.h5").exists()


def track_of(scenario, later_s=0):
    time = after(scenario.start, later_s)
    return Track.of(fit_arc(propagate(scenario, 100, later_s + 100), TimeSpan(time, time), time))


@pytest.mark.parametrize("from_node_deg", [-10, 80, 170])
def test_a_track_is_the_same_across_the_equator_and_the_turn_at_the_pole(from_node_deg):
    scenario = Scenario(from_node_deg=from_node_deg)
    assert track_of(scenario, 330).difference_from(track_of(scenario.repeated())) is None


def test_the_other_direction_is_named():
    ascending = track_of(Scenario(from_node_deg=42))
    assert ascending.difference_from(track_of(Scenario())) == "is ascending, not descending"


def test_no_product_stays_open_from_date_to_date(products, wide, tmp_path):
    def products_open():
        return sorted(file.path for file in psutil.Process().open_files() if "measurement" in file.path)

    before = products_open()
    seen = []
    write_stack(
        products, wide, tmp_path / "a.h5", progress=lambda *told: seen.append((*told, products_open()))
    )
    assert seen == [("Stack", 1, 2, before), ("Stack", 2, 2, before)]
