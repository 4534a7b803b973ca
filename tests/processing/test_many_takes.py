"""A folder of many takes, each with its own weather beside it."""

import pytest

import setap
from setap.inputs.weather import grib
from setap.simulate.take import write_take
from tests.support.helpers import TINY, arrays, assert_same, coarse


@pytest.fixture
def three_dates(tiny, tmp_path):
    later = TINY.repeated()
    return [tiny, write_take(tmp_path / "second", later), write_take(tmp_path / "third", later.repeated())]


def made(takes, folder):
    return setap.process(
        [take.folder for take in takes], folder, config=coarse(), dem=takes[0].folder / "dem"
    )


@pytest.mark.slow
def test_no_take_reads_the_weather_of_the_others(three_dates, clean, tmp_path, monkeypatch):
    scanned = []
    scan = grib.scan
    monkeypatch.setattr(grib, "scan", lambda file, wanted: scanned.append(file) or scan(file, wanted))
    assert_same(arrays(made(three_dates, tmp_path / "out")[0]), clean)
    # Once for its times, and once for its own take.
    assert {scanned.count(file) for file in scanned} == {2}


@pytest.mark.slow
def test_one_file_may_hold_the_dates_in_any_order(three_dates, clean, tmp_path):
    first, second, third = (sorted(take.folder.glob("weather/*")) for take in three_dates)
    (tmp_path / "take/all.grib").write_bytes(b"".join(path.read_bytes() for path in second + first + third))
    for path in first + second + third:
        path.unlink()
    assert_same(arrays(made(three_dates, tmp_path / "out")[0]), clean)
