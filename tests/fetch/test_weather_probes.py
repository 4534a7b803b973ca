"""The rows of the weather services in `setap fetch --check`."""

import sys

import pytest

from setap.fetch.check import weather_probes
from setap.fetch.services import ServiceState
from tests.fetch.weather_services import services_of
from tests.support.standin import KEY, PAGE, Reply, as_json


def rows(net):
    with services_of(net) as services:
        found = weather_probes(services)
    assert "cds-key" not in repr(found)
    return {probe.service: probe for probe in found}


def test_each_dataset_and_store_tells_its_newest_date_and_no_job_is_queued(net):
    net.cds.last_day = "2024-05-05"
    net.arco.ends(model_levels="2024-01-31", final="2024-02-29", era5t="2024-05-03")
    found = rows(net)
    assert {name: (probe.state, probe.newest) for name, probe in found.items()} == {
        "cds, model levels": (ServiceState.LICENCE_ACCEPTED, "2024-05-05"),
        "cds, pressure levels": (ServiceState.LICENCE_ACCEPTED, "2024-05-05"),
        "arco, model levels": (ServiceState.REACHABLE, "2024-01-31"),
        "arco, pressure levels": (ServiceState.REACHABLE, "2024-05-03"),
    }
    assert "2024-02-29" in found["arco, pressure levels"].advice
    assert {request.method for request in net.requests} == {"GET"}
    assert len(net.asked("^/arco")) == 2


def test_a_licence_is_accepted_for_each_dataset(net):
    net.cds.licensed = {"reanalysis-era5-pressure-levels"}
    found = rows(net)
    assert found["cds, pressure levels"].state == ServiceState.LICENCE_ACCEPTED
    assert found["cds, model levels"].state == ServiceState.NO_LICENCE
    assert "/datasets/reanalysis-era5-complete?tab=download" in found["cds, model levels"].advice


def test_a_licence_that_the_catalogue_does_not_identify_is_not_called_accepted(net):
    extent = {"temporal": {"interval": [[None, None]]}}
    net.fail("collections", as_json({"extent": extent, "links": [{"rel": "license", "title": "CC-BY"}]}))
    assert rows(net)["cds, model levels"].state == ServiceState.SIGNED_IN


@pytest.mark.parametrize(
    ("key", "state"),
    [("", ServiceState.NO_ACCOUNT), (f"{KEY}0", ServiceState.REFUSED), (f"{KEY} ä", ServiceState.REFUSED)],
)
def test_a_key_that_is_absent_or_wrong_is_no_outage(net, monkeypatch, key, state):
    monkeypatch.setenv("ECMWF_DATASTORES_KEY", key)
    probe = rows(net)["cds, model levels"]
    assert (probe.state, probe.newest) == (state, net.cds.last_day)
    assert "ECMWF_DATASTORES_KEY" in probe.advice


def test_a_missing_client_gets_the_line_that_installs_it(net, monkeypatch):
    monkeypatch.setitem(sys.modules, "ecmwf.datastores", None)
    probe = rows(net)["cds, model levels"]
    assert probe.state == ServiceState.NOT_INSTALLED
    assert "pip install ecmwf-datastores-client" in probe.advice


@pytest.mark.parametrize("reply", [Reply(503), Reply(200, PAGE), as_json([])])
def test_a_service_that_fails_is_down(net, reply):
    net.fail("^/cds|^/arco", reply, times=99)
    assert {probe.state for probe in rows(net).values()} == {ServiceState.DOWN}


def test_a_closed_dataset_is_down_for_the_reason_that_it_gives(net):
    net.cds.disabled_reason = "Tape migration"
    probe = rows(net)["cds, model levels"]
    assert probe.state == ServiceState.DOWN
    assert "Tape migration" in probe.advice
