"""A date whose bursts start later along the track loses no pixel that its product covers."""

import dataclasses

import numpy as np
import pytest
import rasterio

import setap
from setap.geometry.burst_ids import ORBIT_PERIOD_S
from setap.geometry.orbit import fit_arc
from setap.model.times import TimeSpan, after
from setap.simulate.scenario import propagate
from setap.simulate.take import write_take
from tests.series.test_points import rows_of
from tests.support.helpers import TINY
from tests.support.user_grids import WAVELENGTH_M, pixels_over, write_raster

SCENARIO = dataclasses.replace(TINY, bursts=3, swaths=("IW1",))
FLAGS = {"skip": "ionosphere,solid-tide"}


def later_by(scenario, seconds):
    """The same orbit, on which the data take starts `seconds` later."""
    start = after(scenario.start, seconds)
    x, y, _ = (
        fit_arc(propagate(scenario, 100, 100), TimeSpan(start, start), start).states(0.0).position_ecef_m
    )
    return dataclasses.replace(
        scenario,
        start=start,
        from_node_deg=scenario.from_node_deg + 360 * seconds / ORBIT_PERIOD_S,
        longitude_deg=float(np.degrees(np.arctan2(y, x))),
    )


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    take = write_take(folder := tmp_path_factory.mktemp("first"), SCENARIO)
    grid = write_raster(folder / "grid.tif", pixels_over(take, shape=(45, 22), centre=(42.2, -39.95)))
    return setap.process(take.folder, folder / "product", **FLAGS)[0], grid


@pytest.fixture(scope="module", params=[0.4, 1.2])
def shifted(request, tmp_path_factory):
    take = write_take(
        folder := tmp_path_factory.mktemp("shifted"), later_by(SCENARIO.repeated(), request.param)
    )
    return setap.process(take.folder, folder / "product", **FLAGS)[0]


def total_m(products, grid):
    return setap.open_stack(products, grid)["total"].values


def test_a_stack_has_on_each_date_what_that_date_has_alone(first, shifted):
    product, grid = first
    alone_m = np.concatenate([total_m(one, grid) for one in (product, shifted)])
    assert (np.isnan(alone_m[0]) != np.isnan(alone_m[1])).sum() > 20
    together_m = total_m([product, shifted], grid)
    assert (np.isnan(together_m) == np.isnan(alone_m)).mean() > 0.999
    # The pixels lie on the terrain of one date, whose nodes are not those of the other.
    assert np.nanmax(np.abs(together_m - alone_m)) < 0.02
    assert np.nanmean(np.abs(together_m - alone_m)) < 0.001


def test_a_pair_has_every_pixel_that_both_dates_cover(first, shifted, tmp_path):
    product, grid = first
    first_m, second_m = total_m([product, shifted], grid)
    for pair, sign in ((product, shifted), 1), ((shifted, product), -1):
        with rasterio.open(
            setap.phase_screen(*pair, tmp_path / "a.tif", layout=setap.Layout(grid=grid))
        ) as raster:
            found_m = sign * raster.read(1) * WAVELENGTH_M / (4 * np.pi)
        both = np.isfinite(first_m - second_m)
        assert np.isfinite(found_m[both]).all()
        assert found_m[both] == pytest.approx((first_m - second_m)[both], abs=1e-3)


def test_a_point_keeps_its_burst_where_the_shifted_one_still_covers_it(first, shifted, tmp_path):
    with setap.open_product(first[0]) as opened:
        ground = opened.bursts[1].ground
    rows = [
        f"{row},{ground.latitude_deg[row, 200]},{ground.longitude_deg[row, 200]}" for row in (10, 60, 100)
    ]
    (tmp_path / "points.csv").write_text("\n".join(["id,lat,lon", *rows]))
    table = rows_of(
        setap.write_point_series([first[0], shifted], tmp_path / "points.csv", tmp_path / "a.csv")
    )
    bursts = {(row["id"], row["date"]): row["burst"] for row in table}
    assert bursts["10", "2019-06-27"] == "1"
    assert [bursts[point, date] for point in ("60", "100") for date in ("2019-06-15", "2019-06-27")] == [
        "2"
    ] * 4
