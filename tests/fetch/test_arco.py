"""Downloads of ERA5 and ERA5T from ARCO-ERA5, against a stand-in on loopback."""

import sys

import numpy as np
import pytest

from setap.simulate.auxiliary import grid_axes
from tests.fetch.products import names, provisional, provisional_among
from tests.support.helpers import annotation, arrays, assert_same, computed, only, refusal, used, worst_m
from tests.support.standin import KEY, PAGE, Reply
from tests.support.standin.arco import PRESSURE_STORE
from tests.support.weather_files import LEVELS_37, WeatherFiles

CHUNKS_ALOFT = r"/(temperature|specific_humidity|geopotential)/\d"


@pytest.fixture
def source(net, monkeypatch):
    """The take without its weather, for a user without a key."""
    monkeypatch.delenv("ECMWF_DATASTORES_KEY")
    return net.lacking("weather")


def from_grib(net, levels=None):
    """The arrays that the stand-in's air gives as a file beside the SLC."""
    local = WeatherFiles(net.take)
    local.latitude, local.longitude = grid_axes(net.take.weather_box, net.arco.step_deg)
    local.grib(levels=levels, bitsPerValue=24)
    return computed(net.take.folder, {"layers": net.layers})


def quality(product):
    return annotation(product).xpath("//inputFile[@role='weather']/quality/text()")


def chosen_quality(inputs):
    return [one.quality for one in inputs["weather"]]


@pytest.mark.slow
def test_with_no_key_and_no_extra_the_weather_comes_from_arco_which_is_said_and_recorded(
    net, source, command, monkeypatch
):
    for extra in "zarr", "ecmwf.datastores":
        monkeypatch.setitem(sys.modules, extra, None)
    done = command("run", source, "--fetch", "-o", net.folder / "out", "--config", net.toml())
    assert done.code == 0, done.err
    assert "No Climate Data Store key" in done.err
    product = done.out.strip()
    assert worst_m(arrays(product), from_grib(net)) < 1e-4
    (name,) = used(product, "weather")
    assert "_arco_" in name
    assert only(net.cache, "v1/weather/arco/*/*.nc").stat().st_size < 100_000

    monkeypatch.setenv("ECMWF_DATASTORES_KEY", KEY)
    assert names(net.inputs(source), "weather") == [name]
    assert not net.asked("^/cds")


def test_the_model_levels_stalled_date_is_not_taken_for_their_end(net, source):
    inputs = net.inputs(source, weather="arco")
    assert (chosen_quality(inputs), provisional_among(inputs)) == (["137 model levels, ERA5"], [])
    # The form of name that the cache had before names told the source.
    entry = only(net.cache, "v1/weather/arco/final/*.nc")
    entry.rename(entry.with_name(entry.name.replace("_arco", "")))
    net.requests.clear()
    assert net.inputs(source, weather="arco")
    assert not net.asked("^/arco")


@pytest.mark.parametrize("weather", ["pressure-levels", "arco-pressure-levels"])
def test_the_37_levels_give_what_they_give_as_grib(net, source, weather):
    product = net.product(source, weather=weather)
    assert quality(product) == ["37 pressure levels, ERA5"]
    assert worst_m(arrays(product), from_grib(net, LEVELS_37)) < 1e-4
    assert not net.asked("model-level")


@pytest.mark.slow
def test_a_server_that_ignores_ranges_gives_the_same_and_sends_each_chunk_once(net, source):
    ranged = arrays(net.product(source, weather="arco"))
    net.ignores_ranges = True
    net.requests.clear()
    assert_same(arrays(net.product(source, weather="arco", cache=str(net.folder / "other"))), ranged)
    assert len(net.asked(CHUNKS_ALOFT)) == 32


@pytest.mark.slow
def test_a_recent_scene_gets_era5t_on_37_levels_if_allowed_and_model_levels_later(net, source, today, caplog):
    net.arco.ends(model_levels="2019-03-31", final="2019-03-31", era5t="2019-06-14")
    today("2019-06-21")
    refusal(
        source, 75, "ERA5T for 2019-06-15", "2019-06-14", tables=net.tables(weather="arco", allow_era5t=True)
    )
    net.arco.ends(model_levels="2019-03-31", final="2019-03-31", era5t="2019-06-15")
    refusal(source, 75, "allow_era5t", tables=net.tables())
    assert provisional(net.product(source, allow_era5t=True)) == ["37 pressure levels, ERA5T"]
    assert "model levels end on 2019-03-31" in caplog.text

    today("2019-10-02")
    net.arco.ends(model_levels="2019-06-30", final="2019-06-30", era5t="2019-09-25")
    for note in net.cache.glob("v1/notes/*"):
        note.unlink()
    assert chosen_quality(net.inputs(source, allow_era5t=True)) == ["137 model levels, ERA5"]


def test_final_era5_is_expected_a_month_later_than_at_the_cds(net, source, today, monkeypatch):
    net.arco.ends(model_levels="2019-04-30", final="2019-04-30", era5t="2019-09-25")
    for day in "2019-07-01", "2019-10-15":
        today(day)
        refusal(source, 75, "expected by 2019-11-01", tables=net.tables(weather="auto"))
    today("2019-12-15")
    refusal(source, 75, "not published yet.*--era5 model-levels", tables=net.tables(weather="auto"))
    today("2019-07-01")
    monkeypatch.setenv("ECMWF_DATASTORES_KEY", KEY)
    refusal(source, 75, "expected by 2019-10-01", tables=net.tables())


def test_a_store_that_is_behind_tells_its_end_before_anything_large_is_fetched(net, source):
    net.arco.ends(model_levels="2019-05-31", final="2019-06-30", era5t="2019-09-25")
    words = "model levels end on 2019-05-31.*arco-pressure-levels"
    assert "[urls]" not in refusal(source, 66, words, tables=net.tables(weather="arco"))
    net.arco.ends(model_levels="2019-06-30", final="2019-04-30", era5t="2019-09-25")
    refusal(source, 66, "final ERA5", "2019-04-30", "allow_era5t", tables=net.tables(weather="arco"))
    assert not net.asked(CHUNKS_ALOFT)
    inputs = net.inputs(source, weather="arco", allow_era5t=True)
    assert provisional_among(inputs) == ["137 model levels, ERA5T"]


@pytest.mark.parametrize("hole", ["absent", "filled"])
def test_a_hole_in_the_surface_fields_is_found_before_anything_large_is_fetched(net, source, hole):
    if hole == "absent":
        net.fail(r"surface_pressure/\d", Reply(404), times=99)
    else:
        net.arco.altered["surface_pressure"] = lambda values: values * np.nan
    refusal(source, 75, "no surface_pressure for 2019-06-15", tables=net.tables(weather="arco"))
    assert not net.asked(CHUNKS_ALOFT)


def test_an_absent_chunk_aloft_is_found_before_any_block_is_fetched(net, source):
    net.fail(r"specific_humidity/\d+\.7\.", Reply(404), times=99)
    refusal(source, 75, "no specific_humidity for 2019-06-15", tables=net.tables(weather="arco"))
    assert all(request.headers["Range"].startswith("bytes=0-") for request in net.asked(CHUNKS_ALOFT))


@pytest.mark.parametrize(
    "path", [f"{PRESSURE_STORE}/.zattrs", "temperature/.zarray", "latitude/0", r"time/\d", r"temperature/\d"]
)
def test_a_page_in_place_of_any_object_is_an_outage(net, source, path):
    net.fail(path, Reply(200, PAGE), times=99)
    refusal(source, 75, "try again later", tables=net.tables(weather="arco"))
    assert not net.cached("weather")
