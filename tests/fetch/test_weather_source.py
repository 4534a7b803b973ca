"""The choice between ARCO-ERA5 and the CDS, and the fallback from a CDS that cannot be used."""

import re
import shutil
import sys

import numpy as np
import pytest

from setap.fetch.weather.order import Order
from setap.fetch.weather.source import choose_for_series
from setap.model.places import GeoBox
from tests.fetch.products import names
from tests.fetch.weather_services import services_of
from tests.support.helpers import only, refusal, used
from tests.support.standin import Reply, as_json

BOX = GeoBox(40, 42, 10, 12)
OBSTACLES = {
    "client": "pip install ecmwf-datastores-client",
    "key": "the API key was rejected; register at",
    "garbled": "ECMWF_DATASTORES_KEY contains spaces",
    "licence": "licence has not been accepted; accept it at .*#manage-licences",
}


@pytest.fixture(params=OBSTACLES)
def obstacle(request, net, monkeypatch):
    """Make the CDS unusable, and return the words that say why."""
    match request.param:
        case "client":
            monkeypatch.setitem(sys.modules, "ecmwf.datastores", None)
        case "key":
            monkeypatch.setenv("ECMWF_DATASTORES_KEY", "12345:secret")
        case "garbled":
            monkeypatch.setenv("ECMWF_DATASTORES_KEY", "two secret wörds")
        case "licence":
            net.cds.licensed = set()
    return OBSTACLES[request.param]


def choice(net, dates, model_levels=None, weather="auto"):
    """Return whether a series of one date in twelve days uses the CDS and model levels, and the reason."""
    orders = [Order(np.datetime64("2016-01-01") + 12 * k, (5, 6), BOX) for k in range(dates)]
    with services_of(net, weather=weather) as services:
        _, reason = choose_for_series(services, orders, BOX, model_levels)
    return services.weather.uses_cds, services.weather.model_levels, reason


def test_by_default_a_scene_comes_from_arco_and_the_key_is_not_even_read(net, monkeypatch, caplog):
    monkeypatch.setenv("ECMWF_DATASTORES_KEY", "two wörds")
    (name,) = names(net.inputs(net.lacking("weather"), weather="auto"), "weather")
    assert "_arco_" in name
    assert not net.asked("^/cds")
    assert "Climate Data Store" not in caplog.text


def test_the_default_finds_what_came_from_the_cds(net):
    source = net.lacking("weather")
    assert names(net.inputs(source), "weather") == names(net.inputs(source, weather="auto"), "weather")
    assert not net.asked("^/arco")


def test_a_cds_that_cannot_be_used_is_found_before_the_scene_is_fetched(net, obstacle, caplog):
    net.fail(
        "^/catalogue", lambda request: warned.append(caplog.text) or net.cdse.routes["catalogue"](request)
    )
    warned = []
    (name,) = names(net.inputs(net.scene), "weather")
    assert "_arco_" in name
    assert re.search(f"ERA5 comes from ARCO-ERA5, because .*{obstacle}", warned[0])
    assert caplog.text.count("cannot be used") == 1
    assert "secret" not in caplog.text
    assert not net.asked("/execution")


@pytest.mark.parametrize(("title", "status"), [("required licences not accepted", 403), ("Denied", 401)])
def test_a_refusal_that_comes_only_with_the_job_falls_back_too(net, caplog, title, status):
    net.fail("/execution", as_json({"title": title}, status))
    assert "_arco_" in names(net.inputs(net.lacking("weather")), "weather")[0]
    assert re.search(f"cannot be used: .*{title}", caplog.text)


def test_an_outage_of_the_chosen_cds_is_no_reason_for_arco(net):
    net.fail("^/cds", Reply(503), times=99)
    refusal(net.lacking("weather"), 75, "503", tables=net.tables())
    assert not net.asked("^/arco")


def test_a_short_series_takes_arco_without_asking_the_cds(net):
    assert choice(net, 40) == (False, True, "ERA5 comes from ARCO-ERA5 (about 8.9 GB on model levels)")
    assert not net.requests


def test_a_long_series_takes_the_cds_and_states_both_figures(net):
    uses_cds, model_levels, reason = choice(net, 280)
    assert (uses_cds, model_levels) == (True, False)
    assert re.search(r"the CDS \(2 jobs .* pressure levels\), not from ARCO-ERA5 \(about 62\.\d GB", reason)
    assert not net.asked("/execution")


def test_a_long_series_on_model_levels_is_not_worth_two_jobs_a_month(net):
    uses_cds, model_levels, reason = choice(net, 61, model_levels=True)
    assert (uses_cds, model_levels) == (False, True)
    assert re.search(r"ARCO-ERA5 \(about 13\.\d GB on model levels\), not from the CDS \(48 jobs", reason)


def test_a_long_series_takes_arco_if_the_cds_cannot_be_used(net, obstacle, caplog):
    uses_cds, model_levels, reason = choice(net, 100)
    assert (uses_cds, model_levels) == (False, True)
    assert "not from the CDS (1 job" in reason
    assert re.search(obstacle, caplog.text)


def test_a_long_series_takes_arco_if_the_cds_is_down_or_there_is_no_key(net, monkeypatch, caplog):
    net.fail("^/cds", Reply(503), times=99)
    assert choice(net, 100)[:2] == (False, True)
    assert "503" in caplog.text
    monkeypatch.delenv("ECMWF_DATASTORES_KEY")
    assert "for which no key was found" in choice(net, 100)[2]


def test_a_chosen_source_holds_for_any_length(net):
    assert choice(net, 2, True, "model-levels")[:2] == (True, True)
    assert choice(net, 280, True, "arco")[:2] == (False, True)


@pytest.mark.slow
def test_the_flag_beats_the_file_and_only_other_levels_make_a_new_product(net, command):
    source, out = net.lacking("weather"), net.folder / "out"

    def run(*flags):
        done = command("run", source, "--fetch", "--config", net.toml(), "-o", out, *flags)
        assert done.code == 0, done.err
        shutil.rmtree(net.cache / "v1/weather", ignore_errors=True)
        return done.out.strip()

    first = run()
    assert "_arco_" not in used(first, "weather")[0]
    assert run("--era5", "auto") == run("--era5", "arco") == first
    assert not net.asked("^/arco")
    assert run("--era5", "arco-pressure-levels") != first


def test_fetch_and_batch_take_the_flag(net, command):
    source = net.lacking("weather")
    for name in "fetch", "batch --fetch":
        config = net.toml("[batch]\nsettle_s = 0\n")
        flags = "--config", config, "--era5", "arco-pressure-levels", "-o", net.folder / name[:5]
        assert command(*name.split(), source, *flags).code == 0
        assert only(net.cache, "v1/weather/arco-pressure-levels/final/*")
        shutil.rmtree(net.cache)
    assert not net.asked("^/cds")
