"""Downloads of ERA5 and ERA5T from the CDS, against a stand-in on loopback."""

import hashlib
import json
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest

from setap.fetch.weather.cds import requests_for
from setap.fetch.weather.cds_jobs import open_queue
from setap.fetch.weather.order import Order
from tests.fetch.products import names, provisional, provisional_among
from tests.fetch.weather_services import services_of
from tests.support.helpers import arrays, assert_same, computed, refusal
from tests.support.standin import KEY, PAGE, Reply, as_json
from tests.support.standin.cds import NO_DATA, OTHER_KEY, QUEUE_IS_FULL, TAPE_FAULT
from tests.support.weather_files import LEVELS_37, WeatherFiles


@pytest.fixture
def source(net):
    """The take without its weather, and a CDS that has no queue."""
    net.cds.polls_queued = 0
    return net.lacking("weather")


def queue_jobs(net, source):
    """Leave the first job of a run queued, and let it be ready for the next."""
    net.cds.polls_queued = 1000
    refusal(source, 75, "still queued", tables=net.tables(cds_wait_s=0))
    net.cds.polls_queued = 0


def test_the_cds_is_asked_for_both_hours_in_two_requests_over_the_area_that_the_rays_cross(net, clean):
    net.inputs(net.lacking("weather"))
    assert {
        (job["dataset"], job["date"], job["time"], job["grid"], job["expver"])
        for job in net.cds.jobs.values()
    } == {("reanalysis-era5-complete", "2019-06-15", "05:00/06:00", "0.25/0.25", "1")}
    assert [(job["param"], job["levelist"]) for job in net.cds.jobs.values()] == [
        ("130/133", "1/to/137"),
        ("129/152", "1"),
    ]
    north, west, south, east = map(float, next(iter(net.cds.jobs.values()))["area"].split("/"))
    latitude, longitude = (
        np.concatenate([v.ravel() for n, v in clean.items() if n.endswith(axis)]) for axis in ("lats", "lons")
    )
    # The sensor is to the east, and a ray at 30° of incidence is 0.6° away at 90 km.
    assert 0.6 < east - longitude.max() < 2
    assert all(
        0 < margin < 1.5
        for margin in (north - latitude.max(), latitude.min() - south, longitude.min() - west)
    )


def test_pressure_levels_are_the_quicker_choice(net):
    WeatherFiles(net.take).grib(levels=LEVELS_37)
    assert_same(
        arrays(net.product(net.without("weather"), weather="pressure-levels")), computed(net.take.folder)
    )
    (job,) = net.cds.jobs.values()
    assert (job["dataset"], job["data_format"]) == ("reanalysis-era5-pressure-levels", "grib")
    assert (len(set(job["pressure_level"])), job["pressure_level"][::18]) == (37, ["1", "350", "1000"])
    assert list(map(int, job["pressure_level"])) == LEVELS_37


def test_a_job_that_is_still_queued_is_collected_by_a_later_run(net, clean):
    net.cds.polls_queued = 1000
    source = net.lacking("weather")
    refusal(source, 75, "still queued", tables=net.tables(cds_wait_s=0))
    net.cds.polls_queued = 0
    net.assert_as_local(net.product(source), clean)
    assert len(net.cds.jobs) == 2


@pytest.mark.slow
def test_era5t_is_taken_only_if_allowed_and_is_told_by_its_own_header(net, source, today):
    net.cds.final_day = "2019-05-31"
    today("2019-06-16")
    refusal(source, 75, "ERA5T for 2019-06-15", "2019-06-21", tables=net.tables(allow_era5t=True))
    assert not net.cds.jobs
    today("2019-09-02")
    refusal(source, 75, "final ERA5", "allow_era5t", tables=net.tables())
    assert provisional(net.product(source, allow_era5t=True)) == ["137 model levels, ERA5T"]
    # What came in place of final data is not queued for a second time.
    assert [job["expver"] for job in net.cds.jobs.values()] == ["1", "1"]


@pytest.mark.parametrize("reply", [Reply(502), Reply(429), Reply(200, PAGE), None])
def test_polling_goes_on_through_a_passing_fault(net, source, reply):
    net.fail("/jobs/", reply, times=3)
    assert net.inputs(source, retries=0)
    assert len(net.cds.jobs) == 2


@pytest.mark.parametrize("path", ["/jobs/[^/]+$", "/results", r"\.grib"])
def test_jobs_outlive_an_outage_that_outlasts_the_run(net, source, path):
    for server in net, net.storage:
        server.fail(path, Reply(502), times=99)
    refusal(source, 75, "502", tables=net.tables(cds_wait_s=0))
    for server in net, net.storage:
        server.repair()
    assert net.inputs(source)
    assert len(net.cds.jobs) == 2


@pytest.mark.parametrize(
    "loss", [dict.clear, lambda jobs: [job.update(expired=True) for job in jobs.values()]]
)
def test_a_job_or_result_that_the_cds_has_dropped_is_asked_for_again(net, source, loss):
    queue_jobs(net, source)
    loss(net.cds.jobs)
    assert net.inputs(source)
    assert len(net.asked("/execution")) == 3


def test_two_accounts_that_share_a_cache_each_keep_their_jobs(net, source, monkeypatch):
    queue_jobs(net, source)
    monkeypatch.setenv("ECMWF_DATASTORES_KEY", OTHER_KEY)
    queue_jobs(net, source)
    assert not any(KEY in f"{note} {note.read_text()}" for note in net.cache.glob("v1/notes/*"))
    monkeypatch.setenv("ECMWF_DATASTORES_KEY", KEY)
    assert net.inputs(source)
    assert [job["key"] for job in net.cds.jobs.values()] == [KEY, OTHER_KEY, KEY]


@pytest.mark.parametrize(("key", "jobs"), [(KEY, 2), (OTHER_KEY, 3)])
def test_a_note_that_names_no_account_serves_its_owner_and_blocks_nobody(net, source, monkeypatch, key, jobs):
    queue_jobs(net, source)
    for note in net.cache.glob("v1/notes/cds-job-*"):
        note.unlink()
    for name, job in net.cds.jobs.items():
        request = {field: value for field, value in job.items() if field not in ("dataset", "polls", "key")}
        digest = hashlib.sha256(json.dumps([net.urls["cds"], [job["dataset"], request]]).encode())
        (net.cache / f"v1/notes/cds-job-{digest.hexdigest()[:24]}").write_text(name)
    monkeypatch.setenv("ECMWF_DATASTORES_KEY", key)
    assert net.inputs(source)
    assert len(net.cds.jobs) == jobs


@pytest.mark.parametrize(
    ("state", "code", "words"),
    [
        ({"disabled_reason": "Closed for a tape migration"}, 75, "Closed for a tape migration"),
        ({"most_fields": 10}, 66, "too large.*pressure-levels"),
    ],
)
def test_a_refusal_is_given_its_own_cause_and_not_blamed_on_the_key(net, source, state, code, words):
    vars(net.cds).update(state)
    message = refusal(source, code, words, tables=net.tables())
    assert "rejected the API key" not in message
    assert "register" not in message


@pytest.fixture
def pauses(monkeypatch):
    """The pauses of a minute or more that the queue makes, on a clock that they advance at once."""
    made = []

    def sleep(seconds):
        made.extend([seconds] if seconds >= 60 else [])

    clock = SimpleNamespace(
        sleep=sleep, time=lambda: time.time() + sum(made), monotonic=lambda: time.monotonic() + sum(made)
    )
    monkeypatch.setattr("setap.fetch.weather.cds_jobs.time", clock)
    return made


def test_one_job_is_in_flight_and_each_is_named_while_it_waits(net, source, caplog):
    net.cds.polls_queued = 4
    with caplog.at_level("INFO", "setap"):
        net.inputs(source)
    assert (len(net.cds.jobs), net.cds.rejected) == (2, [])
    for number, job in enumerate(net.cds.jobs, 1):
        assert caplog.text.count(f"CDS job {number} of 2 (2019-06-15) is still queued as {job}") == 1


def test_a_job_that_another_run_has_left_in_the_queue_is_waited_for(net, source):
    net.cds.polls_queued = 1000
    refusal(source, 75, "still queued", tables=net.tables(weather="pressure-levels", cds_wait_s=0))
    (first,) = net.cds.jobs
    refusal(source, 75, f"waiting for the account's earlier job {first}", tables=net.tables(cds_wait_s=0))
    net.cds.polls_queued = net.cds.jobs[first]["polls"] + 4
    assert net.inputs(source)
    assert (len(net.cds.jobs), net.cds.rejected) == (3, [])


def test_runs_side_by_side_take_turns(net):
    def run(day):
        with services_of(net) as services, open_queue(services, KEY) as queue:
            (target := net.folder / day).mkdir()
            order = Order(np.datetime64(day), (5,), net.take.weather_box)
            queue.collect(requests_for([order], model_levels=True)[1:], day, target / "answer")

    def slowly(request):
        time.sleep(0.1)
        return net.cds.routes["cds"](request)

    net.cds.polls_queued = 4
    net.fail("/execution", slowly, times=3)
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(run, ["2019-06-01", "2019-06-02", "2019-06-03"]))
    assert (len(net.cds.jobs), net.cds.rejected) == (3, [])


def test_rejections_are_followed_by_growing_pauses_that_later_runs_keep_to(net, source, pauses, caplog):
    net.cds.most_queued = 0
    refusal(source, 75, "must wait 20 min after the CDS has rejected", tables=net.tables(cds_wait_s=1000))
    assert pauses == pytest.approx([300, 600], abs=5)
    assert caplog.text.count(QUEUE_IS_FULL) == len(net.cds.jobs) == 3
    net.cds.most_queued = 1
    refusal(source, 75, "must wait 20 min", tables=net.tables(cds_wait_s=1000))
    assert len(net.cds.jobs) == 3
    assert net.inputs(source)
    assert pauses == pytest.approx([300, 600, 1200], abs=5)
    assert not list(net.cache.glob("v1/notes/cds-rejection-*"))


@pytest.mark.parametrize(
    "words", [QUEUE_IS_FULL, "Number queued requests for this dataset is temporarily limited."]
)
def test_a_rejection_at_the_submission_is_followed_by_a_pause_too(net, source, pauses, words):
    net.fail("/execution", as_json({"title": "The job has been rejected", "detail": words}, 400))
    assert net.inputs(source)
    assert pauses == pytest.approx([300], abs=5)


def test_the_downloaders_are_imported_without_the_client():
    code = "import sys; sys.modules['ecmwf'] = None; import setap.fetch.check, setap.series.fetching"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_proxy_s_refusal_is_not_blamed_on_the_key(net, source):
    net.fail("/execution", Reply(403, PAGE))
    refusal(source, 75, "403", tables=net.tables())


def test_a_fault_of_the_archive_is_quoted_and_only_the_failed_job_is_repeated(net, source):
    net.cds.failure = lambda job: TAPE_FAULT if job["param"] == "129/152" else None
    message = refusal(source, 75, "Tape J0412 .* Expected 548, got 274", tables=net.tables(allow_era5t=True))
    assert "era5t" not in message.lower()
    net.cds.failure = lambda job: None
    assert provisional_among(net.inputs(source)) == []
    assert len(net.cds.jobs) == 3


def test_absence_is_quoted_too(net, source, today):
    net.cds.failure = lambda job: NO_DATA
    refusal(source, 66, "was due by", "MARS returned no data", tables=net.tables())
    today("2019-06-20")
    net.cds.last_day = "2019-06-14"
    words = "ERA5T for 2019-06-15 is not published yet.*latest date available .* 2019-06-14"
    refusal(source, 75, words, tables=net.tables(allow_era5t=True))


def test_what_came_from_the_cds_is_found_without_a_key(net, source, monkeypatch):
    first = names(net.inputs(source), "weather")
    monkeypatch.delenv("ECMWF_DATASTORES_KEY")
    assert names(net.inputs(source), "weather") == first
    assert not net.asked("^/arco")
