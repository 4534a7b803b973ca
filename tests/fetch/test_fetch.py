"""The downloaders, with the real client libraries, against stand-ins on loopback."""

import gzip
import json
import shutil
import subprocess
import time
from types import SimpleNamespace

import ncompress
import numpy as np
import pytest
import zarr

import setap
from setap.simulate.weather import grid_axes, model_level_fields
from tests.support.helpers import (
    COARSE_TOML,
    SETAP,
    annotation,
    arrays,
    assert_same,
    coarse,
    computed,
    only,
    refusal,
    worst_m,
)
from tests.support.standin import FINAL_MAPS, KEY, PAGE, PASSWORD, USER, Reply, Server, Services
from tests.support.weather_files import LEVELS_37, WeatherFiles

RAPID_MAPS = "/aiub/CODE/COD0OPSRAP_20191660000_01D_01H_GIM.INX.gz"


class Fetching(Services):
    """The stand-ins, and runs on a copy of the take that lacks some inputs."""

    def __init__(self, take, folder):
        super().__init__(take)
        self.folder, self.cache = folder, folder / "cache"

    def without(self, *kinds):
        return shutil.copytree(self.take.folder, self.folder / "partial", ignore=lambda *_: kinds)

    def tables(self, **fetch):
        return {
            "urls": self.urls,
            "fetch": {"enabled": True, "cache": str(self.cache), "backoff_s": 0, "retries": 2, **fetch},
        }

    def toml(self, extra="", **fetch):
        pairs = self.tables(**fetch)["fetch"].items()
        text = "".join(f"{key} = {json.dumps(value)}\n" for key, value in pairs if key != "enabled")
        (self.folder / "fetch.toml").write_text(f"{COARSE_TOML}{self.urls_toml()}[fetch]\n{text}{extra}")
        return self.folder / "fetch.toml"

    def product(self, source, **fetch):
        return setap.process(
            source, self.folder / "out", config=coarse(**self.tables(**fetch)), overwrite=True
        )[0]

    def cached(self, kind):
        return [path.name for path in self.cache.glob(f"v1/{kind}/**/*") if path.is_file()]


@pytest.fixture
def net(tiny, tmp_path, monkeypatch):
    for name, value in ("ECMWF_DATASTORES_KEY", KEY), ("CDSE_USERNAME", USER), ("CDSE_PASSWORD", PASSWORD):
        monkeypatch.setenv(name, value)
    services = Fetching(tiny, tmp_path)
    yield services
    services.close()


@pytest.fixture
def today(monkeypatch):
    def set_date(date):
        nanoseconds = int(np.datetime64(date, "ns").astype(np.int64))
        monkeypatch.setattr("setap.model.times.clock", SimpleNamespace(time_ns=lambda: nanoseconds))

    return set_date


def provisional(product):
    return annotation(product).xpath("//inputFile[provisional='true']/quality/text()")


def test_a_scene_s_name_and_an_empty_cache_give_the_product_of_local_files(command, net, clean, tmp_path):
    net.token_uses = 2
    config = net.toml('[log]\nfile = "log"\n')
    done = command("run", net.scene, "--fetch", "--config", config, "-o", tmp_path / "out")
    assert done.code == 0, done.err
    assert_same(arrays(done.out.strip()), clean)
    assert len(net.asked("^/s3/$")) == 3, "the listing starts at the day of sensing, and is paged"
    assert len(net.asked("^/token")) == 2, "the token expired once"
    assert not net.asked("measurement|^/step")

    written = done.err.encode() + b"".join(
        p.read_bytes() for top in ("out", "cache") for p in (tmp_path / top).rglob("*") if p.is_file()
    )
    written += (tmp_path / "log").read_bytes() + repr(net.storage.requests).replace(
        "signed-4e1d", ""
    ).encode()
    assert not any(
        secret.encode() in written for secret in (KEY, PASSWORD, "token-0", "token-1", "signed-4e1d")
    )

    net.requests.clear()
    net.storage.requests.clear()
    again = command("run", net.scene, "--fetch", "--config", config, "-o", tmp_path / "again")
    assert_same(arrays(again.out.strip()), clean)
    assert net.requests == net.storage.requests == []


def test_without_fetch_or_in_a_dry_run_or_with_all_at_hand_nothing_is_asked(command, net, tmp_path):
    bare = net.without("orbit", "weather", "ionex", "dem", "geoid")
    assert command("run", bare, "--config", net.toml(), "-o", tmp_path / "out").code == 66
    listed = command("run", bare, "--config", net.toml(), "--fetch", "--dry-run")
    assert (listed.code, listed.out.count("to fetch")) == (0, 5)
    net.product(net.take.folder)
    assert net.requests == []


def test_a_staged_folder_does_without_the_network(command, net, clean, tmp_path):
    done = command("fetch", net.scene, "--config", net.toml(), "-o", tmp_path / "staged")
    assert done.code == 0, done.err
    shutil.rmtree(net.cache)
    assert_same(computed(tmp_path / "staged"), clean)


def test_runs_side_by_side_share_one_cache_and_download_each_file_once(net, clean, tmp_path):
    bare, config = net.without("orbit", "ionex", "dem", "geoid"), net.toml()
    net.fail("POEORB.*EOF", lambda request: time.sleep(0.5) or Reply(200, net.orbit))
    runs = [
        subprocess.Popen(
            [*SETAP, "run", bare, "--fetch", "--config", config, "-o", tmp_path / name],
            stderr=subprocess.DEVNULL,
        )
        for name in "ab"
    ]
    assert [run.wait(120) for run in runs] == [0, 0]
    files = [request.path for request in net.requests if request.path in net.files]
    assert len(files) == len(set(files)) > 5
    assert_same(arrays(only(tmp_path / "b")), clean)


def test_setap_cache_moves_the_cache(net, monkeypatch, tmp_path):
    monkeypatch.setenv("SETAP_CACHE", str(tmp_path / "moved"))
    net.product(net.without("geoid"), cache=None)
    assert only(tmp_path, "moved/v1/geoid/*")


TROUBLE = {
    "429": Reply(429),
    "500": Reply(500),
    "hang-up": None,
    "cut": Reply(200, b"II*\x00", short=999),
    "silence": lambda request: time.sleep(0.7),
}


@pytest.mark.parametrize("trouble", TROUBLE)
def test_passing_trouble_is_retried_and_lasting_trouble_is_75_and_never_sea(net, clean, trouble):
    source = net.without("dem")
    net.fail("N42_00_W041", TROUBLE[trouble], times=5)
    refusal(source, 75, "N42_00_W041", "try again", tables=net.tables(timeout_s=0.5))
    assert len(net.asked("N42_00_W041")) == 3
    assert not any("N42_00_W041" in name for name in net.cached("dem"))
    net.fail("N42_00_W041", TROUBLE[trouble])
    assert_same(arrays(net.product(source, timeout_s=0.5)), clean)


def test_retry_after_is_kept_to(net, monkeypatch):
    monkeypatch.setattr("urllib3.util.retry.time", SimpleNamespace(sleep=(pauses := []).append))
    net.fail(
        "geoid", Reply(429, headers=(("Retry-After", "7"),)), Reply(503, headers=(("Retry-After", "9000"),))
    )
    net.product(net.without("geoid"))
    assert pauses == [7, 120]


@pytest.mark.parametrize(
    ("kind", "pattern"),
    [
        ("orbit", "^/s3/$|^/step"),
        ("orbit", "EOF"),
        ("ionex", "aiub"),
        ("dem", "tileList"),
        ("dem", "W041"),
        ("geoid", "geoid"),
        ("weather", "execution"),
    ],
)
def test_a_web_page_with_status_200_never_enters_the_cache(net, clean, kind, pattern):
    source = net.without(kind)
    net.fail(pattern, Reply(200, PAGE), times=20)
    refusal(source, 75, "127.0.0.1", tables=net.tables())
    assert not any(PAGE in path.read_bytes() for path in net.cache.rglob("*") if path.is_file())
    net.mend()
    assert_same(arrays(net.product(source)), clean)


def test_a_listed_tile_that_is_absent_is_an_outage_and_an_unlisted_one_is_never_asked_for(net):
    net.remove("N42_00_W041")
    refusal(net.without("dem"), 75, "N42_00_W041", "404", tables=net.tables())
    assert all(
        request.path.split("/")[2].encode() in net.files["/dem/tileList.txt"] for request in net.asked("tif")
    )


def test_a_geoid_with_another_checksum_is_not_taken(net):
    net.files["/geoid.tif"] += b"\x00"
    refusal(net.without("geoid"), 75, "checksum", tables=net.tables())
    assert not net.cached("geoid")


def test_the_mirror_serves_orbits_while_the_bucket_is_down(net, clean):
    net.fail("^/s3", Reply(500), times=9)
    assert_same(arrays(net.product(net.without("orbit"))), clean)
    assert net.cached("orbit") == [f"{net.orbit_name}.zip"]


def test_of_reprocessed_orbits_the_newest_is_taken(net):
    net.add_orbit(newer := net.orbit_name.replace("OPOD_2019", "OPOD_2021"), net.orbit)
    net.product(net.without("orbit"))
    assert net.cached("orbit") == [newer]


def test_a_restituted_orbit_is_taken_only_if_allowed_and_never_for_an_outage(net, today):
    today("2019-06-17")
    source, precise = net.without("orbit"), net.remove("POEORB")
    net.add_orbit(net.orbit_name.replace("POE", "RES"), net.orbit.replace(b"POEORB", b"RESORB"))
    refusal(source, 75, "not published yet", "2019-07-06", "allow_restituted_orbit", tables=net.tables())
    net.fail("^/s3|^/step", Reply(503), times=50)
    refusal(source, 75, "503", tables=net.tables(allow_restituted_orbit=True))
    net.mend()
    assert provisional(net.product(source, allow_restituted_orbit=True)) == ["restituted"]

    net.files |= precise
    net.requests.clear()
    assert provisional(net.product(source, allow_restituted_orbit=True))
    assert net.requests == []
    shutil.rmtree(net.cache / "v1/notes")
    assert not provisional(net.product(source, allow_restituted_orbit=True))


def test_what_is_years_overdue_is_missing_not_late(net):
    net.remove("POEORB|aiub")
    message = refusal(
        net.without("orbit", "ionex"), 66, "orbit: .* was due", "ionosphere: .* was due", tables=net.tables()
    )
    assert net.url + FINAL_MAPS in message


@pytest.mark.parametrize("path", [FINAL_MAPS, "/aiub/CODE/2019/COD0OPSFIN_20191660000_01D_01H_GIM.INX.gz"])
def test_maps_are_found_under_either_name_through_a_redirect_to_another_host(net, clean, path):
    net.remove("aiub")
    net.files[path] = (ncompress.compress if path.endswith("Z") else gzip.compress)(net.maps)
    assert_same(arrays(net.product(net.without("ionex"))), clean)
    assert net.requests[0].path == FINAL_MAPS
    assert [request.path for request in net.storage.requests] == [path]


def test_rapid_maps_are_taken_only_if_allowed(net, today):
    today("2019-06-17")
    source = net.without("ionex")
    net.fail("OPSFIN|CODG", Reply(200, PAGE), times=9)
    net.files[RAPID_MAPS] = gzip.compress(net.maps)
    refusal(source, 75, "2019-06-22", "allow_rapid_maps", tables=net.tables())
    assert provisional(net.product(source, allow_rapid_maps=True)) == ["SIMULATED rapid"]


def test_the_cds_is_asked_for_both_hours_in_two_requests_over_the_area_that_the_rays_cross(net, clean):
    net.product(net.without("weather"))
    assert {
        (job["dataset"], job["date"], job["time"], job["grid"], job["expver"]) for job in net.jobs.values()
    } == {("reanalysis-era5-complete", "2019-06-15", "05:00/06:00", "0.25/0.25", "1")}
    assert [(job["param"], job["levelist"]) for job in net.jobs.values()] == [
        ("130/133", "1/to/137"),
        ("129/152", "1"),
    ]
    north, west, south, east = map(float, next(iter(net.jobs.values()))["area"].split("/"))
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
    (job,) = net.jobs.values()
    assert (job["dataset"], job["data_format"]) == ("reanalysis-era5-pressure-levels", "grib")
    assert (len(set(job["pressure_level"])), job["pressure_level"][::18]) == (37, ["1", "350", "1000"])
    assert list(map(int, job["pressure_level"])) == LEVELS_37


def test_a_job_that_is_still_queued_is_collected_by_a_later_run(net, clean):
    net.polls_queued, source = 1000, net.without("weather")
    refusal(source, 75, "still queued", tables=net.tables(cds_wait_s=0))
    net.polls_queued = 0
    assert_same(arrays(net.product(source)), clean)
    assert len(net.jobs) == 2


def test_era5t_is_taken_only_if_allowed(net, today):
    net.versions, net.polls_queued, source = {"5"}, 0, net.without("weather")
    today("2019-06-16")
    refusal(source, 75, "ERA5T for 2019-06-15", "2019-06-21", tables=net.tables(allow_era5t=True))
    assert not net.jobs
    today("2019-09-02")
    refusal(source, 75, "final ERA5", "allow_era5t", tables=net.tables())
    assert provisional(net.product(source, allow_era5t=True)) == ["137 model levels, ERA5T"]


def test_credentials_that_are_missing_or_refused_are_explained_and_never_shown(net, monkeypatch, tmp_path):
    source = net.without("weather")
    monkeypatch.setenv("ECMWF_DATASTORES_KEY", "wrong-key")
    assert "wrong-key" not in refusal(source, 66, "refused the key", "register at", tables=net.tables())
    monkeypatch.delenv("ECMWF_DATASTORES_KEY")
    refusal(source, 66, "needs a key", "ecmwfdatastoresrc", tables=net.tables())
    (tmp_path / "rc").write_text(f"url: {net.url}/retired\r\nkey: {KEY}\r\n", encoding="utf-8-sig")
    monkeypatch.setenv("CDSAPI_RC_FILE", str(tmp_path / "rc"))
    assert net.product(source)

    monkeypatch.setenv("CDSE_PASSWORD", "wrong-word")
    assert "wrong-word" not in refusal(net.scene, 66, "refused the account", tables=net.tables())
    monkeypatch.delenv("CDSE_PASSWORD")
    refusal(net.scene, 66, "CDSE_USERNAME", tables=net.tables())


def test_a_link_or_redirect_to_another_host_carries_no_credential(net):
    elsewhere = (("Location", f"{net.storage.url}/moved"),)
    net.fail("^/token|/execution", Reply(307, headers=elsewhere), times=2)
    refusal(net.scene, 75, tables=net.tables())
    refusal(net.without("weather"), 75, tables=net.tables())
    (seen,) = net.storage.requests
    assert KEY not in repr(seen)
    assert b"password" not in seen.body


def test_an_unknown_scene_is_missing(net):
    refusal(net.scene[:-4] + "0000", 66, "check the name", tables=net.tables())


def test_a_proxy_is_used(net, monkeypatch):
    proxy = Server(lambda request: Reply(200, net.files[request.path]))
    monkeypatch.setenv("http_proxy", proxy.url)
    try:
        net.product(net.without("geoid"))
    finally:
        proxy.close()
    assert (len(proxy.requests), net.requests) == (1, [])


def arco_stores(take, step_deg, final_stop):
    """Both stores, with global chunks of one hour and 18 levels, as ARCO-ERA5 has them."""
    latitude, longitude = np.arange(90, -90.1, -step_deg), np.arange(0, 360, step_deg)
    files, hours = {}, (np.array(take.weather_times) - np.datetime64("2019-06-01")) // np.timedelta64(1, "h")
    fields = [{}, {}]
    for own, moment in zip(fields, take.weather_times, strict=True):
        for name, _, values in model_level_fields(take.world, moment, latitude[:, None], longitude):
            own.setdefault(name, []).append(np.exp(values) if name == "lnsp" else values)
    for path, names in (
        ("model-level-1h-0p25deg.zarr-v1", {"temperature": "t", "specific_humidity": "q"}),
        ("full_37-1h-0p25deg-chunk-1.zarr-v3", {"surface_pressure": "lnsp", "geopotential_at_surface": "z"}),
    ):
        stops = {"valid_time_stop": final_stop, "valid_time_stop_era5t": "2019-06-30"}
        group = zarr.create_group(objects := {}, zarr_format=2, attributes=stops)
        for name, values in ("latitude", latitude), ("longitude", longitude):
            group.create_array(name, data=values.astype("f4"))
        group.create_array(
            "time",
            data=np.arange(1000),
            chunks=(100,),
            attributes={"units": "hours since 2019-06-01 00:00:00"},
        )
        for name, short in names.items():
            shape = np.squeeze(fields[0][short]).shape
            array = group.create_array(
                name,
                shape=(1000, *shape),
                chunks=(1, *[18] * (len(shape) - 2), *shape[-2:]),
                dtype="f4",
                fill_value=np.nan,
            )
            for hour, own in zip(hours, fields, strict=True):
                array[hour] = np.squeeze(own[short])
        files |= {f"/arco/ar/{path}/{key}": value.to_bytes() for key, value in objects.items()}
    return files


def test_arco_needs_no_account_and_only_the_crop_is_kept(net, monkeypatch):
    monkeypatch.delenv("ECMWF_DATASTORES_KEY")
    source, local = net.without("weather"), WeatherFiles(net.take)
    local.latitude, local.longitude = grid_axes(net.take.weather_box, 5.0)
    local.grib()
    net.files |= arco_stores(net.take, 5.0, "2019-05-31")
    refusal(source, 66, "final ERA5", tables=net.tables(weather="arco"))

    chunk = net.remove(r"temperature/\d+\.3\.")
    refusal(source, 75, "missing values", tables=net.tables(weather="arco", allow_era5t=True))
    net.files |= chunk
    product = net.product(source, weather="arco", allow_era5t=True)
    assert worst_m(arrays(product), computed(net.take.folder)) < 1e-4
    assert provisional(product) == ["137 model levels, ERA5T"]
    assert only(net.cache, "v1/weather/arco/*/*.nc").stat().st_size < 100_000
