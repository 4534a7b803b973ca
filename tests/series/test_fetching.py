"""A stack from nothing, against the stand-ins on loopback."""

import dataclasses
import datetime
import json
import logging
import re
import shutil

import h5py
import numpy as np
import pytest
import shapely

import setap
from setap.fetch.weather.source import estimated_bytes
from setap.inputs.area import read_area
from setap.inputs.configuration import load_settings
from setap.model.places import GeoBox
from setap.processing.resolve_inputs import resolve_inputs
from setap.product.read.recipe import read_recipe
from setap.sampling.grid_formats import read_grid
from setap.series.dates import DateSelection
from setap.series.fetching import fetch_stack
from setap.series.listing import RecordedPass, find_track, list_dates
from setap.simulate.line_of_sight import sight_of
from setap.simulate.series import SimulatedPixels, relative, write_geometry, write_passes, write_time_series
from setap.simulate.take import write_ground
from tests.support.helpers import COARSE_TOML, TINY, arrays, only
from tests.support.standin import EARTHDATA_PASSWORD, EARTHDATA_USER, KEY, PASSWORD, USER, Reply, Services
from tests.support.standin.cds import TAPE_FAULT
from tests.support.user_grids import Pixels, write_raster
from tests.support.weather_files import LEVELS_37, WeatherFiles

DAYS = [datetime.date(2019, 6, 15), datetime.date(2019, 6, 27), datetime.date(2019, 7, 9)]
STAMPS = [f"{day:%Y%m%d}" for day in DAYS]
SPAN = {"start": "2019-06-01", "stop": "2019-07-31"}
TRACK = (TINY.absolute_orbit - 73) % 175 + 1


@pytest.fixture(scope="module")
def passes(tmp_path_factory):
    """Three dates, each of two slices with two bursts of IW2. Read only."""
    scenario = dataclasses.replace(TINY, slices=2, bursts=2, swaths=("IW2",))
    takes = list(write_passes(tmp_path_factory.mktemp("passes"), scenario, len(DAYS)))
    # The stand-ins serve the terrain of their take's own folder.
    write_ground(takes[0].folder, takes[0])
    return takes


def write_grid(path, take, rows):
    """A MintPy geometry southward from the middle of the first slice's last burst; 40 rows reach on."""
    ground = take.scene.bursts[1].footprint.ground
    pixels = SimulatedPixels(ground.latitude_deg.mean(), ground.longitude_deg.mean(), 0.005, (rows, 8))
    ground = pixels.ground(take.world)
    write_geometry(path, pixels, ground.ellipsoid_height_m, sight_of(take, ground))
    return path


@pytest.fixture
def net(passes, tmp_path, monkeypatch):
    for name, value in ("ECMWF_DATASTORES_KEY", KEY), ("CDSE_USERNAME", USER), ("CDSE_PASSWORD", PASSWORD):
        monkeypatch.setenv(name, value)
    for name in "EARTHDATA_USERNAME", "EARTHDATA_PASSWORD":
        monkeypatch.delenv(name, raising=False)
    services = Services(passes[0])
    services.cds.polls_queued = 0
    services.cdse.rows.clear()
    for take, day in zip(passes, DAYS, strict=True):
        for slc in take.slcs:
            services.cdse.add_safe(slc)
        orbit = only(take.folder / "orbit")
        services.add_orbit(orbit.name.replace("SIMU", "OPOD"), orbit.read_bytes())
        services.files[f"{day:/aiub/CODE/%Y/CODG%j0.%yI.Z}"] = only(take.folder / "ionex").read_bytes()
    services.config = tmp_path / "fetch.toml"
    fetch = f"[fetch]\ncache = {json.dumps(str(tmp_path / 'cache'))}\nbackoff_s = 0\nretries = 0\n"
    fetch += 'weather = "model-levels"\n'
    services.config.write_text(COARSE_TOML + services.urls_toml() + fetch)
    services.grid = write_grid(tmp_path / "geometryGeo.h5", passes[0], rows=4)
    services.output = tmp_path / "ETAD.h5"

    def stack(**keywords):
        keywords = {"track": TRACK, "config": services.config, **keywords}
        return fetch_stack(services.grid, services.output, **keywords)

    services.stack = stack
    yield services
    services.close()


def stamps_in(path):
    with h5py.File(path) as root:
        return [date.decode() for date in root["date"]]


def values_in(path):
    with h5py.File(path) as root:
        return root["timeseries"][:]


def bursts_in(product):
    return {name.rpartition("/")[0] for name in arrays(product)}


@pytest.mark.slow
def test_a_span_becomes_a_stack_with_two_jobs_a_month_and_is_then_reused(net, passes, tmp_path, caplog):
    steps = []
    with caplog.at_level(logging.INFO, "setap"):
        made = net.stack(**SPAN, progress=lambda *step: steps.append(step))
    assert caplog.messages[0].startswith(f"Track {TRACK} has 3 dates over the grid, from 2019-06-15 to")
    assert " MB to download" in caplog.messages[0]
    assert (made.files, made.failures) == ([net.output], {})
    assert stamps_in(net.output) == STAMPS
    assert len(net.cds.jobs) == 4
    assert [step for step in steps if step[0] == "Products"] == [("Products", k, 3) for k in (1, 2, 3)]
    products = [product for (product,) in made.products.values()]
    assert {product.parent for product in products} == {tmp_path / "etad-products"}
    assert [len(bursts_in(product)) for product in products] == [1, 1, 1]

    # The stand-in has the first date's weather for all, so only that date has a truth.
    with h5py.File(net.grid) as root:
        corner = float(root.attrs["Y_FIRST"]), float(root.attrs["X_FIRST"])
    sight = sight_of(passes[0], SimulatedPixels(*corner, 0.005, (4, 8)).ground(passes[0].world))
    calibration_m = 7.4103e-10 * 299_792_458 / 2
    assert np.abs(values_in(net.output)[0] - (sight.total_m - calibration_m)).max() < 0.02

    before = values_in(net.output)
    net.requests.clear()
    again = net.stack(dates=net.output.rename(tmp_path / "timeseries.h5"))
    assert again.products == made.products
    assert [one.path for one in net.requests if "fes2004" not in one.path] == ["/catalogue/Products"]
    assert np.array_equal(values_in(net.output), before)

    shutil.rmtree(tmp_path / "cache/v1/weather")
    assert net.stack(**SPAN).products == made.products
    assert len(net.cds.jobs) == 4


def test_a_grid_across_a_slice_border_gets_one_product_of_both_slices(net, passes):
    write_grid(net.grid, passes[0], rows=40)
    made = net.stack(dates=STAMPS[:1], skip="troposphere")
    ((product,),) = made.products.values()
    assert len(bursts_in(product)) == 2
    assert np.isfinite(values_in(net.output)).all()
    assert not net.cds.jobs


@pytest.mark.slow
def test_dates_that_fail_or_have_no_scene_are_named_and_made_good_later(net, caplog):
    maps = net.remove("CODG1780")
    made = net.stack(dates=[*DAYS, "2019-06-20"], skip="troposphere")
    assert stamps_in(net.output) == [STAMPS[0], STAMPS[2]]
    assert list(made.failures) == [datetime.date(2019, 6, 20), DAYS[1]]
    assert f"2019-06-20 is skipped: the catalogue has no SLC of track {TRACK}" in caplog.text
    assert "2019-06-27 is skipped: " in caplog.text
    net.files |= maps
    again = net.stack(dates=DAYS, skip="troposphere")
    assert stamps_in(net.output) == STAMPS
    assert {day: again.products[day] for day in made.products} == made.products


def test_the_command_names_a_date_that_fails_and_ends_with_1(net, command, tmp_path):
    (tmp_path / "dates.txt").write_text("20190615\n20190620\n")
    flags = "--track", TRACK, "--dates", tmp_path / "dates.txt", "--fetch", "--keep", tmp_path / "kept"
    more = "--config", net.config, "--skip", "troposphere", "--swath", "IW2", "--orbit", "annotation"
    done = command("stack", "--grid", net.grid, *flags, *more, "-o", net.output)
    assert (done.code, done.out) == (1, f"{net.output}\n")
    assert done.err.startswith(f"Track {TRACK} has 1 date over the grid")
    assert "Products: 1 of 1 dates" in done.err
    assert "Error: the stack lacks 1 of 2 dates: 2019-06-20;" in done.err
    assert stamps_in(net.output) == STAMPS[:1]
    assert len(list(tmp_path.glob("kept/*.SAFE"))) == 1
    assert not net.asked("POEORB")


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("", "Name the products"),
        ("--track 1 --dates 20190615", "--track applies only with --fetch"),
        ("--fetch --dates 20190615", "--fetch needs --track"),
        ("--fetch --track 1", "either --start and --stop, or --dates"),
        ("products --fetch --track 1 --dates 20190615", "no PRODUCT"),
    ],
)
def test_the_command_refuses_half_of_its_two_forms(net, command, flags, words):
    config = ["--config", net.config] if "--fetch" in flags else []
    done = command("stack", "--grid", net.grid, "-o", net.output, *flags.split(), *config)
    assert done.code == 2
    assert words in done.err
    assert not net.requests


@pytest.mark.slow
def test_a_stopped_run_goes_on_without_a_second_download(net, tmp_path):
    def stop(name, done, _):
        if (name, done) == ("Products", 1):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        net.stack(dates=STAMPS[:2], keep=tmp_path / "kept", progress=stop)
    (first,) = tmp_path.glob("kept/*.SAFE")
    assert not net.output.exists()
    net.requests.clear()
    made = net.stack(dates=STAMPS[:2], keep=tmp_path / "kept")
    assert made.products[DAYS[0]] == [first]
    assert stamps_in(net.output) == STAMPS[:2]
    assert not net.asked("^/(cds|download|dem|geoid)")


@pytest.mark.slow
def test_jobs_that_are_still_queued_are_not_asked_for_again_date_by_date(net):
    net.cds.polls_queued = 1000
    net.config.write_text(net.config.read_text() + "cds_wait_s = 0\n")
    with pytest.raises(setap.SetapError) as caught:
        net.stack(dates=STAMPS[:2])
    assert caught.value.exit_code == 75
    assert len(net.cds.jobs) == 1
    net.cds.polls_queued = 0
    assert not net.stack(dates=STAMPS[:2]).failures
    assert len(net.cds.jobs) == 2


def test_a_date_s_inputs_are_resolved_once_whether_its_product_is_new_reused_or_outdated(net, monkeypatch):
    resolved = []

    def counting(found, *others):
        resolved.append(found)
        return resolve_inputs(found, *others)

    for module in "series.fetching", "processing.ensure":
        monkeypatch.setattr(f"setap.{module}.resolve_inputs", counting)
    products = []
    for count, skip in enumerate(["troposphere", "troposphere", "troposphere,ionosphere"], 1):
        products += net.stack(dates=STAMPS[:1], skip=skip).products[DAYS[0]]
        assert len(resolved) == count
    assert products[0] == products[1] != products[2]


@pytest.fixture
def long_series(net, monkeypatch):
    """Let two dates count as a long series, and give the CDS pressure levels to serve."""
    monkeypatch.setattr("setap.fetch.weather.source.JOB_BYTES", 300_000_000)
    copy = shutil.copytree(net.take.folder, net.output.with_name("served"))
    net.take = dataclasses.replace(net.take, folder=copy)
    WeatherFiles(net.take).grib(levels=LEVELS_37)


def levels_of(made):
    return [read_recipe(product).of_role("weather")[0].quality[:9] for (product,) in made.products.values()]


@pytest.mark.slow
@pytest.mark.usefixtures("long_series")
def test_a_long_series_takes_one_job_and_a_later_date_gets_the_same_levels(net, caplog):
    with caplog.at_level(logging.INFO, "setap"):
        first = net.stack(dates=STAMPS[:2], era5="auto")
    figures = r"the CDS \(1 job and about 1 MB on pressure levels\), not from ARCO-ERA5 \(about 4\d\d MB"
    assert re.search(figures, caplog.messages[1])
    assert (len(net.cds.jobs), net.asked("^/arco")) == (1, [])

    shutil.rmtree(net.output.with_name("cache") / "v1/weather")
    longer = net.stack(dates=STAMPS, era5="auto")
    assert levels_of(longer) == ["37 pressu"] * 3
    assert {day: longer.products[day] for day in first.products} == first.products
    assert len(net.cds.jobs) == 1
    assert "made differently" not in caplog.text


@pytest.mark.slow
@pytest.mark.usefixtures("long_series")
def test_after_a_failed_job_a_long_series_gets_the_same_levels_from_arco(net, caplog):
    net.cds.failure = lambda job: TAPE_FAULT
    assert levels_of(net.stack(dates=STAMPS[:2], era5="auto")) == ["37 pressu"] * 2
    assert len(net.cds.jobs) == 1
    assert "Tape J0412" in caplog.text


@pytest.mark.slow
@pytest.mark.usefixtures("long_series")
def test_a_series_that_began_on_model_levels_stays_on_them(net):
    net.stack(dates=STAMPS[:1], era5="auto")
    assert levels_of(net.stack(dates=STAMPS, era5="auto")) == ["137 model"] * 3
    assert not net.asked("^/cds")


@pytest.mark.slow
@pytest.mark.parametrize("has_begun", [False, True])
def test_recent_dates_do_not_mix_the_levels(net, has_begun):
    net.config.write_text(net.config.read_text() + "allow_era5t = true\n")
    net.arco.ends(model_levels="2019-06-20", final="2019-06-20", era5t="2019-07-31")
    if has_begun:
        net.stack(dates=STAMPS[:1], era5="auto")
    made = net.stack(dates=STAMPS[:2], era5="auto")
    if has_begun:
        assert levels_of(made) == ["137 model"]
        assert "the other dates use model levels" in str(made.failures[DAYS[1]])
    else:
        assert levels_of(made) == ["37 pressu"] * 2
        assert net.stack(dates=STAMPS[1:2], era5="auto").products[DAYS[1]] == made.products[DAYS[1]]


@pytest.mark.slow
def test_the_estimate_leaves_out_what_is_cached_or_archived(net, passes, caplog, tmp_path):
    def announced(folder, dates, **keywords):
        caplog.clear()
        with caplog.at_level(logging.INFO, "setap"):
            net.stack(dates=dates, era5="auto", keep=tmp_path / folder, **keywords)
        found = re.search(r"about (\d+) MB to download|their inputs are available", caplog.messages[0])
        return int(found[1] or 0)

    weather_mb = 2e-6 * estimated_bytes(GeoBox(0, 0.8, 0, 1), model_levels=True, from_cds=False)
    # The geoid has 80 MB, and the other inputs of one date 8 MB.
    assert announced("a", STAMPS[:1]) > weather_mb + 88
    assert announced("b", STAMPS[:1]) == 0
    assert announced("c", STAMPS[:2]) == pytest.approx(weather_mb + 8, abs=3)
    assert announced("d", STAMPS, aux=passes[2].folder) == 3


def test_the_commands_for_data_take_the_source_of_weather(net, interferogram, command, monkeypatch):
    monkeypatch.setenv("ECMWF_DATASTORES_KEY", "stale")
    monkeypatch.chdir(net.output.parent)
    net.fail("^/download", Reply(503), times=99)
    done = command("assess", interferogram, "--fetch", "--era5", "pressure-levels", "--config", net.config)
    assert "the API key was rejected" in done.err
    assert re.search(r"ERA5 comes from ARCO-ERA5 \(about \d+ MB on pressure levels", done.err)


def test_weather_in_an_archive_is_not_ordered(net, passes):
    net.stack(dates=STAMPS[1:2], aux=passes[1].folder / "weather")
    assert not net.cds.jobs


def test_the_wrong_track_is_told_the_right_one(net):
    with pytest.raises(setap.SetapError, match=rf"no SLC of track 3 .* are {TRACK} \(descending\)") as caught:
        net.stack(**SPAN, track=3)
    assert caught.value.exit_code == 66


def test_without_a_login_the_remedy_is_given_once(net, monkeypatch, caplog):
    monkeypatch.delenv("CDSE_USERNAME")
    monkeypatch.delenv("CDSE_PASSWORD")
    with pytest.raises(setap.SetapError, match="account") as caught:
        net.stack(**SPAN)
    assert caught.value.exit_code == 66
    assert (caplog.text.count("is skipped"), caplog.text.count("CDSE_USERNAME")) == (3, 1)


def test_a_pass_is_one_date_through_midnight_and_over_the_equator(net):
    net.cdse.rows.clear()
    slices = {
        "IW_SLC__1SDV_20190615T235950_20190616T000017_027688_00D0D0_0001": 7,
        "IW_SLC__1SDV_20190616T000015_20190616T000042_027688_00D0D0_0002": 8,
        "IW_SLC__1SDV_20190620T120000_20190620T120027_027750_00D0E0_0003": 70,
        "EW_SLC__1SDV_20190627T235950_20190628T000017_027863_00D1D1_0004": 7,
    }
    for name, track in slices.items():
        net.cdse.add(f"S1A_{name}", footprint=shapely.box(9, -1, 11, 1), relativeOrbitNumber=track)
    wanted = DateSelection.checked("2019-06-15", "2019-06-30", None)
    listing = list_dates(read_area([10, -0.1, 10.1, 0.1]), 7, wanted, load_settings(net.config))
    assert {day: [name[-4:] for name in names] for day, names in listing.scenes.items()} == {
        DAYS[0]: ["0001", "0002"]
    }
    assert "different beam from most dates, which have IW" in str(listing.absent[DAYS[1]])


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"start": "2019-06-01"}, "either --start and --stop, or --dates"),
        ({**SPAN, "dates": STAMPS}, "either --start and --stop, or --dates"),
        ({"start": "2019-07-01", "stop": "2019-06-01"}, "swap --start and --stop"),
        ({"dates": "20190631"}, "a date such as"),
        ({"dates": "20090615"}, "outside the Sentinel-1 mission"),
        ({"dates": "absent.txt"}, "no such file"),
        ({**SPAN, "track": 176}, "1 to 175"),
        ({**SPAN, "format": "netcdf"}, "name a .nc file"),
        ({**SPAN, "layers": "tropo"}, "tropo"),
        ({**SPAN, "layers": "ionosphere,calibration", "skip": "ionosphere"}, "both requested and skipped"),
        ({**SPAN, "dem": "absent.tif"}, "no such file"),
    ],
)
def test_a_wrong_argument_is_refused_before_any_request(net, keywords, words):
    with pytest.raises(setap.SetapError, match=words):
        net.stack(**keywords)
    assert not net.requests


def test_the_user_s_time_series_is_never_the_output(net):
    with h5py.File(net.output, "w") as root:
        root["date"] = np.array(STAMPS, "S8")
    with pytest.raises(setap.SetapError, match="would be overwritten"):
        net.stack(dates=net.output)
    assert not net.requests


def test_a_reference_without_a_scene_is_refused_before_any_download(net):
    with pytest.raises(setap.SetapError, match="reference date 2019-06-16 has no scene"):
        net.stack(**SPAN, reference="20190616")
    assert not net.asked("^/download")


@pytest.mark.parametrize(
    "content",
    [
        b"20190615\n20190627\n20190709\n",
        "date\r\n2019-07-09\r\n2019-06-15\r\n\r\n2019-06-27\r\n".encode("utf-16"),
        b'\xef\xbb\xbf# mine\n"20190615", "20190627" # two\n20190709',
        b"20190615_20190627\n20190615-20190709\n",
    ],
)
def test_dates_are_read_from_text_as_it_is_saved(tmp_path, content):
    (tmp_path / "dates.txt").write_bytes(content)
    assert DateSelection.checked(None, None, tmp_path / "dates.txt").listed == set(DAYS)


def test_dates_are_read_from_a_long_list_and_from_a_stack_of_interferograms(tmp_path):
    assert DateSelection.checked(None, None, ", ".join(STAMPS * 200)).listed == set(DAYS)
    with h5py.File(tmp_path / "ifgramStack.h5", "w") as root:
        root["date"] = np.array([STAMPS[:2], STAMPS[1:]], "S8")
    assert DateSelection.checked(None, None, str(tmp_path / "ifgramStack.h5")).listed == set(DAYS)


def test_a_line_that_is_no_date_is_named(tmp_path):
    (tmp_path / "dates.txt").write_text("20190615\n06/15/2019\n")
    with pytest.raises(setap.SetapError, match=r"dates\.txt: line 2 has '06/15/2019'"):
        DateSelection.checked(None, None, tmp_path / "dates.txt")


@pytest.fixture
def interferogram(net, tmp_path):
    """A raster on the grid of `net` whose name states its dates, but no track."""
    grid = read_grid(net.grid).map
    path = tmp_path / "data" / f"{STAMPS[0]}_{STAMPS[1]}.unw.tif"
    path.parent.mkdir()
    return write_raster(path, Pixels(None, None, np.ones(grid.shape), 4326, grid.transform))


def add_evening_pass(net, track):
    footprint = shapely.box(-45, 40, -35, 45)
    for stamp in STAMPS:
        name = f"S1B_IW_SLC__1SDV_{stamp}T193000_{stamp}T193027_016700_01F6D0_AAAA"
        net.cdse.add(name, footprint=footprint, relativeOrbitNumber=track, orbitDirection="ASCENDING")


@pytest.mark.slow
def test_correct_finds_the_track_and_makes_only_the_products_of_its_dates(
    net, interferogram, command, tmp_path
):
    flags = "--fetch", "--config", net.config, "-o", tmp_path / "out", "--json"
    done = command("correct", interferogram.parent, *flags)
    assert done.code == 0, done.err
    assert done.err.startswith("Recognised 1 dolphin interferogram")
    assert f"one track that fits the area and the dates: track {TRACK}, descending" in done.err
    assert [path.name[17:25] for path in sorted(tmp_path.glob("etad-products/*.SAFE"))] == STAMPS[:2]
    assert done.json == command("correct", interferogram.parent, tmp_path / "etad-products", *flags[3:]).json


def test_of_several_tracks_the_recorded_time_chooses_or_else_the_user_must(
    net, interferogram, command, tmp_path
):
    add_evening_pass(net, 62)
    done = command("assess", interferogram, "--fetch", "--config", net.config, "--keep", tmp_path / "kept")
    assert done.code == 2
    assert f"(track 62, ascending, 19:30 UTC) and (track {TRACK}, descending, 05:4" in done.err
    assert "choose one with --track" in done.err

    area, settings = read_area(only(tmp_path / "kept", "*.geojson")), load_settings(net.config)
    for recorded, track in (RecordedPass(utc_s=20_400), TRACK), (RecordedPass(direction="ascending"), 62):
        assert find_track(area, recorded, DAYS, settings) == track
    with pytest.raises(setap.MissingInputError, match=r"that fits the data \(12:00 UTC\)"):
        find_track(area, RecordedPass(utc_s=43_200), DAYS, settings)


@pytest.mark.slow
def test_the_readme_s_series_command_works_with_an_old_cds_key_and_only_an_earthdata_login(
    net, passes, command, tmp_path, monkeypatch
):
    for name in "ECMWF_DATASTORES_KEY", "CDSE_USERNAME", "CDSE_PASSWORD":
        monkeypatch.delenv(name)
    (tmp_path / ".cdsapirc").write_text("url: https://cds.climate.copernicus.eu/api/v2\nkey: 1234:old-key\n")
    monkeypatch.setenv("CDSAPI_RC_FILE", str(tmp_path / ".cdsapirc"))
    monkeypatch.setenv("EARTHDATA_USERNAME", EARTHDATA_USER)
    monkeypatch.setenv("EARTHDATA_PASSWORD", EARTHDATA_PASSWORD)
    net.asf.safes = {slc.stem: slc for take in passes for slc in take.slcs}
    net.config.write_text(net.config.read_text().replace('weather = "model-levels"\n', ""))
    with h5py.File(net.grid) as root:
        pixels = SimulatedPixels(float(root.attrs["Y_FIRST"]), float(root.attrs["X_FIRST"]), 0.005, (4, 8))
    motion_m = np.random.default_rng(0).normal(0, 0.01, (3, 4, 8))
    write_time_series(tmp_path / "timeseries.h5", pixels, STAMPS, motion_m, (1, 1))
    monkeypatch.chdir(tmp_path)

    done = command("correct", "timeseries.h5", "--fetch", "-o", "corrected", "--config", net.config)
    assert (done.code, "ERA5 comes from ARCO-ERA5" in done.err) == (0, True), done.err
    assert not net.asked("^/cds")
    assert done.err.count("its grid of 5° cannot resolve") == len(DAYS)
    setap.write_stack("etad-products", net.grid, net.output)
    correction_m = relative(values_in(net.output), (1, 1))
    assert np.abs(correction_m).max() > 1e-5
    expected_m = relative(motion_m, (1, 1)) - correction_m
    np.testing.assert_allclose(values_in("corrected/timeseries_ETAD.h5"), expected_m, atol=1e-6)
