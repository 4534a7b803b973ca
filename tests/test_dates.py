"""Every argument, flag and table that takes a date reads it in the same way."""

import datetime

import numpy as np
import pytest

import setap
from setap.inputs.targets import read_targets
from setap.model import arguments
from setap.series.dates import DateSelection
from tests.support.user_grids import pixels_over, write_raster

EVENING = "2019-06-14T23:30-05:00"
IN_UTC = np.datetime64("2019-06-15T04:30", "ns")
DAY = datetime.date(2019, 6, 15)
SPELLINGS = [
    EVENING,
    "2019-06-14 23:30:00.000-05:00",
    "20190614T233000-0500",
    "2019-06-15T06:30+02:00",
    "2019-06-15T04:30:00Z",
    "2019-6-15 04:30 UTC",
    "15-JUN-2019 04:30",
    "15.06.2019 04:30",
    datetime.datetime(2019, 6, 14, 23, 30, tzinfo=datetime.timezone(datetime.timedelta(hours=-5))),
    IN_UTC,
]


@pytest.mark.parametrize("value", SPELLINGS, ids=str)
def test_times_dates_and_epochs_take_the_same_spellings(value):
    assert arguments.time(value, "time") == IN_UTC
    assert arguments.times([value], "times") == [IN_UTC]
    assert arguments.epoch(value, "epoch") == IN_UTC
    assert arguments.date(value, "date") == DAY


def test_the_dates_of_a_stack_are_days_in_utc(tmp_path):
    (tmp_path / "dates.txt").write_text(f"{EVENING}\n")
    assert DateSelection.checked(EVENING, EVENING, None) == DateSelection(DAY, DAY)
    for dates in EVENING, "2019-06-16T01:30+02:00", [EVENING], tmp_path / "dates.txt":
        assert DateSelection.checked(None, None, dates).listed == {DAY}


def test_the_reference_date_of_a_stack_is_a_day_in_utc(command, product, take, tmp_path):
    grid = write_raster(tmp_path / "grid.tif", pixels_over(take))
    assert (
        command("stack", product, "--grid", grid, "-o", tmp_path / "a.nc", "--reference", EVENING).code == 0
    )
    assert setap.open_stack(product, grid, reference=EVENING).attrs["reference_date"] == "20190615"


def test_the_dates_of_a_search_are_days_in_utc(command, monkeypatch):
    asked = {}
    monkeypatch.setattr("setap.fetch.search.search_scenes", lambda *_, **given: asked.update(given) or [])
    assert command("search", "--area", "1,2,3,4", "--start", EVENING, "--stop", EVENING).code == 0
    assert (asked["start"], asked["stop"]) == (DAY, DAY)


def test_the_dates_of_a_table_are_in_utc(tmp_path):
    table = tmp_path / "targets.csv"
    table.write_text(f"id,lat,lon,height,epoch,line,sample,date\nA,42,-3,100,{EVENING},10,20,{EVENING}\n")
    (target,) = read_targets(table).targets
    assert target.epoch == IN_UTC
    assert target.pixel.day == np.datetime64(DAY)


def test_a_time_keeps_its_nanoseconds_in_any_zone():
    found = arguments.time("2019-06-14T23:30:00.123456789-05:00", "time")
    assert found == np.datetime64("2019-06-15T04:30:00.123456789")


def test_an_epoch_may_be_a_decimal_year():
    # 2020 has 366 days, so 183 of them have passed.
    for value in 2020.5, "2020,5", np.float64(2020.5):
        assert arguments.epoch(value, "epoch") == np.datetime64("2020-07-02")


@pytest.mark.parametrize("value", ["2020", 2020.5, "2020-01", "01/02/2020", "2023-02-30", "0001-01-01T00+01"])
def test_what_is_not_one_day_is_no_date(value):
    with pytest.raises(setap.UsageError, match="argument stop is"):
        arguments.date(value, "stop")
