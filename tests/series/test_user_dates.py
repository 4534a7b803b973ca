"""The user's own time series selects and names the dates of a stack."""

import dataclasses
import datetime

import h5py
import numpy as np
import pytest

import setap
from setap.model.times import parse_date, utc
from setap.series.dates import DateSelection
from setap.simulate.take import write_take
from tests.series.test_points import rows_of
from tests.support.helpers import TINY, coarse
from tests.support.user_grids import pixels_over, write_mintpy, write_raster

PAIR = {datetime.date(2020, 1, 31), datetime.date(2020, 2, 12)}


def listed(dates):
    return DateSelection.checked(None, None, dates).listed


@pytest.mark.parametrize(
    "text",
    [
        "20200131-20200212",
        "20200131:20200212",
        "20200131_20200212",
        "20200131/20200212",
        "2020-01-31-2020-02-12",
        "2020-01-31/2020-02-12",
        "2020/01/31 2020/02/12",
        "20200131T120000-20200212T120000",
        "2020-01-31T12:00-2020-02-12T12:00",
        "2020-01-30T23:30-05:00, 12.02.2020",
        '["20200131_20200212"]',
    ],
)
def test_both_dates_of_a_pair_are_read_in_a_flag_a_list_and_a_file(text, tmp_path):
    (tmp_path / "dates.txt").write_text(text)
    assert listed(text) == listed([text]) == listed(tmp_path / "dates.txt") == PAIR


@pytest.mark.parametrize(
    "content",
    [
        "# Track 71\ndate\n20200131\n20200212\n",
        "Acquisitions of 2020\ndate,bperp\n20200131,0.0\n20200212,-45.123456\n",
        ",date\n0,2020-01-31 00:00:00\n1,2020-02-12 00:00:00\n",
        "date;bperp\n31.01.2020;0\n12.02.2020;-45,3\n",
        "GEOC/20200131_20200212/20200131_20200212.geo.unw.tif\n",
    ],
)
def test_a_table_of_dates_may_have_a_title_and_other_columns(content, tmp_path):
    (tmp_path / "dates.txt").write_text(content)
    assert listed(tmp_path / "dates.txt") == PAIR


@pytest.mark.parametrize(
    "word", ["2020021", "20200230", "200131-200212", "02/12/2020", "43873", "20200131_2020021"]
)
def test_no_token_that_may_be_a_date_is_dropped(word, tmp_path):
    (tmp_path / "dates.txt").write_text(f"20200131\n{word}\n")
    with pytest.raises(setap.BadInputError, match="line 2 has"):
        listed(tmp_path / "dates.txt")
    with pytest.raises(setap.UsageError, match="a date such as"):
        listed(f"20200131,{word}")


def time_series(path, pixels, dates, **attributes):
    write_mintpy(path, pixels, geocoded=True, **attributes)
    with h5py.File(path, "a") as root:
        root["date"] = np.array(dates, "S8")
    return path


def dates_in(path):
    with h5py.File(path) as root:
        return [date.decode() for date in root["date"]]


def test_a_pass_across_midnight_has_the_date_that_the_user_s_series_gives_it(command, tmp_path):
    scenario = dataclasses.replace(
        TINY, start=utc("2019-06-15T23:59:52"), slices=2, bursts=4, swaths=("IW1",)
    )
    take = write_take(tmp_path / "take", scenario)
    (product,) = setap.process(take.folder, tmp_path, config=coarse(), skip="troposphere,ionosphere")
    with setap.open_product(product) as opened:
        last = opened.bursts[-1].ground.where((5, 20))
    pixels = pixels_over(take, shape=(2, 2), centre=(last.latitude_deg, last.longitude_deg))
    subset, output = write_raster(tmp_path / "subset.tif", pixels), tmp_path / "ETAD.h5"

    done = command("stack", product, "--grid", subset, "-o", output)
    assert (dates_in(output), "both sides of midnight" in done.err) == (["20190616"], True)
    for date in "20190615", "20190616":
        assert command("stack", product, "--grid", subset, "-o", output, "--dates", date).code == 0
        assert dates_in(output) == [date]
        setap.write_stack(
            product, time_series(tmp_path / "timeseries.h5", pixels, [date]), output, reference=date
        )
        assert dates_in(output) == [date]


def test_dates_select_the_products_and_a_missing_one_is_reported(command, take, products, tmp_path):
    pixels, output = pixels_over(take), tmp_path / "ETAD.h5"
    grid = write_raster(tmp_path / "grid.tif", pixels)
    done = command("stack", *products, "--grid", grid, "-o", output, "--dates", "20190627-20190709")
    assert (done.code, done.out, dates_in(output)) == (1, f"{output}\n", ["20190627"])
    assert "lacks the requested dates 2019-07-09" in done.err
    assert command("stack", *products, "--grid", grid, "-o", output, "--dates", "20190709").code == 66

    series = time_series(tmp_path / "timeseries.h5", pixels, ["20190627", "20190709"])
    done = command("stack", *products, "--grid", series, "-o", output)
    assert (done.code, dates_in(output)) == (0, ["20190615", "20190627"])
    assert "timeseries.h5: no product covers the area on 2019-07-09" in done.err

    (tmp_path / "points.csv").write_text(f"lat,lon\n{pixels.latitude[2, 2]},{pixels.longitude[2, 2]}\n")
    table = setap.write_point_series(products, tmp_path / "points.csv", tmp_path / "a.csv", dates=series)
    assert [row["date"] for row in rows_of(table)] == ["2019-06-27"]


def test_old_reference_attributes_are_dropped_and_a_reference_pixel_without_a_value_is_named(
    take, product, repeat, tmp_path, caplog
):
    (part,) = setap.process(repeat[0].folder, tmp_path, config=coarse(), swath="IW1")
    pixels = pixels_over(take, shape=(2, 20), centre=(42.42, -40.3))
    old = {"ref_y": 1, "ref_x": 0, "ref_date": "20190615", "ref_lat": 42.4}
    grid = write_mintpy(tmp_path / "velocity.h5", pixels, geocoded=True, **old)
    (output,) = setap.write_stack([product, part], grid, tmp_path / "ETAD.h5")
    with h5py.File(output) as root:
        assert not [name for name in root.attrs if name.upper().startswith("REF_")]
        assert np.isnan(root["timeseries"][:, 1, 0]).tolist() == [False, True]
    assert "reference pixel (row 1, column 0) has no value on 2019-06-27," in caplog.text


@pytest.mark.parametrize("pair", ["20200131-20200212", "20200131_20200212", "2020-01-31/20200212"])
def test_a_pair_is_not_read_as_one_date_with_a_time(pair):
    with pytest.raises(ValueError, match="pair of dates"):
        parse_date(pair)
