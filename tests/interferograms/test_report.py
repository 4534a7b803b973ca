"""The report in a browser."""

import h5py
import numpy as np
import pytest

import setap
from tests.support.interferograms import write_licsar

pytestmark = pytest.mark.slow

HEIGHT = "return document.documentElement.scrollHeight"
OVERFLOW = "return document.documentElement.scrollWidth - document.documentElement.clientWidth"


def test_the_page_leads_with_the_verdict_and_keeps_names_as_text(simulation, browser, tmp_path):
    name = "<img src=x onerror=alert(1)>&amp;"
    write_licsar(tmp_path / "data" / name, simulation.observed[4326])
    products = sorted(simulation.products.iterdir())[:3]
    result = setap.assess(tmp_path / "data", products, tmp_path / "report.html")
    browser.get(result.report.as_uri())
    assert browser.find_element("css selector", "h1 + p").text == result.summary
    assert name in browser.find_element("id", "pairs").text
    assert name in browser.find_element("id", "left-out").text
    assert "troposphere" in browser.find_element("id", "layers").text
    titles = [one.text.split()[1] for one in browser.find_elements("tag name", "h3")]
    assert titles == ["best", "median", "worst"]
    assert (
        browser.execute_script("return [...document.images].map(image => image.naturalWidth)") == [1120] * 5
    )
    assert browser.execute_script("return performance.getEntriesByType('resource')") == []
    assert browser.get_log("browser") == []


@pytest.mark.parametrize("name", ["hyp3 gamma", "topsstack"])
def test_maps_are_drawn_in_utm_and_in_radar_geometry(name, simulation, written, browser, tmp_path):
    browser.get(setap.correct(written(name), simulation.products, tmp_path / "out").report.as_uri())
    assert (
        browser.execute_script("return [...document.images].map(image => image.naturalWidth)") == [1120] * 5
    )


def test_a_thousand_pairs_stay_readable(simulation, written, browser, command, tmp_path):
    with h5py.File(data := written("mintpy stack"), "r+") as root:
        for name in list(root):
            root[name] = np.concatenate([root.pop(name)[:]] * 250)
        root["unwrapPhase"][:] += np.random.default_rng(0).normal(0, 0.3, root["unwrapPhase"].shape)
    done = command("assess", data, simulation.products, "-o", report := tmp_path / "report.html")
    assert "of 1000 pairs improved" in done.out
    assert len(done.out.splitlines()) < 20
    assert report.stat().st_size < 2**21
    browser.set_window_size(1200, 900)
    browser.get(report.as_uri())
    assert browser.execute_script(HEIGHT) < 4000
    browser.find_element("css selector", "summary").click()
    assert browser.execute_script("return document.querySelectorAll('#pairs tr').length") == 1001
    assert browser.execute_script(HEIGHT) < 4600
    for width in 1200, 500:
        browser.set_window_size(width, 900)
        assert browser.execute_script(OVERFLOW) == 0
