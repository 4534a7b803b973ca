"""The weather of many dates in few CDS jobs, and the estimate of its size."""

import dataclasses
from types import SimpleNamespace

import numpy as np
import pytest

import setap
from setap.fetch.weather import era5
from setap.fetch.weather.batches import batches
from setap.fetch.weather.order import Order
from setap.fetch.weather.source import estimated_bytes
from setap.model.places import GeoBox
from setap.model.provenance import Role
from setap.model.times import TimeSpan
from setap.processing.sources import Need
from tests.fetch.weather_services import services_of
from tests.support.standin import as_json
from tests.support.standin.cds import TAPE_FAULT
from tests.support.weather_files import LEVELS_13, WeatherFiles

BOX = GeoBox(40, 43, 10, 14)


def needs_on(net, *days):
    """The take's need of weather, moved to other days."""
    scene = SimpleNamespace(ray_boxes=[net.take.weather_box])
    starts = [np.datetime64(f"{day}T05:30", "ns") for day in days]
    spans = [TimeSpan(start, start + np.timedelta64(20, "s")) for start in starts]
    return [Need(Role.WEATHER, None, span, scene, has_provisional=False) for span in spans]


def prefetch(net, needs, **fetch):
    """Tell which needs the cache then meets."""
    with services_of(net, **fetch) as services:
        era5.prefetch(services, needs)
        return [bool(era5.cached(services, need, final=not fetch.get("allow_era5t"))) for need in needs]


@pytest.fixture
def few_levels(net):
    """Settings for pressure levels, of which the stand-in has few, and a CDS that has no queue."""
    WeatherFiles(net.take).grib(levels=LEVELS_13)
    net.cds.polls_queued = 0
    return {"weather": "pressure-levels"}


@pytest.mark.slow
def test_model_levels_take_two_jobs_a_month_and_a_stopped_run_goes_on(net, clean):
    needs = needs_on(net, "2019-06-03", "2019-06-15", "2019-07-09")
    net.cds.polls_queued = 1000
    with pytest.raises(
        setap.NotYetAvailableError, match=r"1 of 4 \(2019-06-03 to 2019-06-15\) is still queued"
    ):
        prefetch(net, needs, cds_wait_s=0)
    net.cds.polls_queued = 0
    assert all(prefetch(net, needs))
    assert all(prefetch(net, needs))
    net.assert_as_local(net.product(net.lacking("weather")), clean)
    june = ["2019-06-03", "2019-06-15"]
    assert [job["date"] for job in net.cds.jobs.values()] == [june, june, "2019-07-09", "2019-07-09"]
    assert len(net.cached("weather")) == 3
    assert not list(net.cache.glob("v1/notes/cds-job-*"))


def test_pressure_levels_of_several_years_take_one_job(net, few_levels):
    days = ["2018-12-31", "2019-06-15", "2020-02-29"]
    assert all(prefetch(net, needs_on(net, *days), **few_levels))
    assert [job["date"] for job in net.cds.jobs.values()] == [days]


def test_a_request_past_the_cost_limit_is_halved(net, few_levels):
    net.cds.most_fields = 2 * 222
    assert all(prefetch(net, needs_on(net, *(f"2019-0{month}-15" for month in range(1, 5))), **few_levels))
    assert len(net.cds.jobs) == 2


def test_the_jobs_of_a_series_are_counted_and_none_is_rejected(net, few_levels, caplog):
    vars(net.cds).update(most_fields=222, polls_queued=3)
    with caplog.at_level("INFO", "setap"):
        assert all(prefetch(net, needs_on(net, "2019-01-15", "2019-02-15", "2019-03-15"), **few_levels))
    assert (len(net.cds.jobs), net.cds.rejected) == (3, [])
    assert "CDS job 3 of 3 (2019-03-15) is still queued" in caplog.text


def test_dates_that_cannot_be_had_are_left_and_the_others_kept(net, few_levels, today, caplog):
    today("2019-10-05")
    vars(net.cds).update(final_day="2019-06-30", last_day="2019-09-20")
    needs = needs_on(net, "2019-06-15", "2019-08-15", "2019-09-25", "2019-10-04")
    assert prefetch(net, needs, **few_levels) == [True, False, False, False]
    assert prefetch(net, needs, **few_levels, allow_era5t=True) == [True, True, False, False]
    assert list(net.cds.jobs.values())[-1]["date"] == ["2019-08-15", "2019-09-25"]
    assert "2019-09-25 will be requested separately" in caplog.text
    assert "2019-08-15" in next(net.cache.glob("v1/weather/pressure-levels/preliminary/*")).name


def test_a_failed_job_spoils_only_its_own_dates(net, few_levels, caplog):
    net.cds.most_fields = 222
    net.cds.failure = lambda job: TAPE_FAULT if job["month"] == ["01"] else None
    assert prefetch(net, needs_on(net, "2019-01-15", "2019-02-15"), **few_levels) == [False, True]
    assert "Tape J0412" in caplog.text


def test_a_licence_that_is_refused_only_with_the_first_job_turns_the_series_to_arco(net, caplog):
    net.fail("/execution", as_json({"title": "required licences not accepted", "detail": "Terms"}, 403))
    with services_of(net) as services:
        era5.prefetch(services, needs_on(net, "2019-06-15", "2019-07-09"))
        assert not services.weather.uses_cds
    assert "licence has not been accepted (required licences not accepted: Terms)" in caplog.text
    assert len(net.asked("/execution")) == 1


def test_with_arco_nothing_is_asked(net, monkeypatch):
    prefetch(net, needs_on(net, "2019-06-15"), weather="arco")
    monkeypatch.delenv("ECMWF_DATASTORES_KEY")
    prefetch(net, needs_on(net, "2019-06-15"))
    assert not net.requests


def test_batches_keep_to_the_limit_of_fields_and_to_one_area():
    first = Order(np.datetime64("2016-01-01"), (5, 6), BOX)
    orders = [dataclasses.replace(first, day=first.day + 6 * k) for k in range(300)]
    # 60,000 fields, at 3 variables on 37 levels for 2 hours.
    assert [len(batch) for batch in batches(orders, model_levels=False)] == [270, 30]
    near, far = (dataclasses.replace(first, box=GeoBox(40, 43, west, west + 4)) for west in (11, 100))
    assert sorted(map(len, batches([first, near, far], model_levels=True))) == [1, 2]
    across = [dataclasses.replace(first, box=GeoBox(40, 43, west, west + 4)) for west in (179, -180)]
    assert len(batches(across, model_levels=True)) == 1


def test_the_estimate_for_the_cds_is_near_the_size_of_such_grib(net):
    files = WeatherFiles(net.take)
    files.latitude, files.longitude = np.arange(44, 38.9, -0.25), np.arange(9, 15.1, 0.25)
    an_hour_bytes = files.grib(times=files.times[:1]).stat().st_size
    assert estimated_bytes(BOX, model_levels=True, from_cds=True) == pytest.approx(an_hour_bytes, rel=0.1)
    assert not net.requests


@pytest.mark.parametrize(("model_levels", "megabytes"), [(True, 216), (False, 90)])
def test_the_estimate_for_arco_is_that_of_ranged_reads(model_levels, megabytes):
    """The sizes are those of simulated chunks in the real layout."""
    estimate = 6 * estimated_bytes(BOX, model_levels, from_cds=False)
    assert estimate == pytest.approx(3e6 * megabytes, rel=0.15)
