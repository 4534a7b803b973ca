"""The progress of downloads on a terminal."""

import io
import re
import sys

import pytest

from setap.fetch.meter import Meter
from tests.fetch.weather_services import services_of


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture
def frames(monkeypatch):
    """Return a function that starts a terminal, which then yields every state that a bar was in."""

    def start():
        monkeypatch.setattr(sys, "stderr", terminal := Terminal())
        monkeypatch.setattr("setap.fetch.meter._REFRESH_S", 0)
        return lambda: [line for line in terminal.getvalue().split("\r") if line.strip()]

    return start


def test_an_estimate_counts_the_bytes_of_every_session_and_has_a_time_remaining(net, frames):
    net.files["/big"] = bytes(1_000_000)
    shown = frames()
    with services_of(net) as services, services.meter.showing("Downloads", 4_000_000, is_estimate=True):
        services.http.download(f"{net.url}/big", net.folder / "big")
        services.earthdata.http.ranged(f"{net.url}/big", 0, 500_000)
    assert all(line.startswith("Downloads") for line in shown())
    assert re.search(r"1\.50M/4\.00M \[\d\d:\d\d<\d\d:\d\d, .*B/s\]", shown()[-1])


def test_parallel_downloads_add_up_and_a_low_total_grows(frames):
    shown, meter = frames(), Meter()
    with meter.showing("first", 1000), meter.showing("second", 2000):
        meter.add(1500)
        assert "1.50k/3.00k" in shown()[-1]
        meter.add(2500)
        assert "4.00k/4.00k" in shown()[-1]


def test_arco_s_blocks_are_shown_in_bytes(net, frames):
    shown = frames()
    net.inputs(net.lacking("weather"), weather="arco")
    assert re.search(r"^ERA5 for 2019-06-15: 100%.* (\d\S+[kM])/\1 \[.*B/s", shown()[-1])
