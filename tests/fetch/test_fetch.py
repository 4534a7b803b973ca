"""The downloaders, with the real client libraries, against stand-ins on loopback."""

import dataclasses
import gzip
import os
import re
import shutil
import subprocess
import time
from pathlib import Path
from types import SimpleNamespace

import ncompress
import pytest

from setap.fetch.cache import Cache
from setap.fetch.http import OutageError
from setap.io.atomic import Workspace
from setap.io.input_file import InputFile
from setap.simulate.take import write_take
from tests.fetch.products import provisional, provisional_among
from tests.support.helpers import (
    SETAP,
    TINY,
    arrays,
    assert_same,
    computed,
    only,
    refusal,
)
from tests.support.standin import FINAL_MAPS, KEY, PAGE, PASSWORD, Reply, Server

RAPID_MAPS = "/aiub/CODE/COD0OPSRAP_20191660000_01D_01H_GIM.INX.gz"


@pytest.mark.slow
def test_a_scene_s_name_and_an_empty_cache_give_the_product_of_local_files(command, net, clean, tmp_path):
    net.cdse.token_uses = 2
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
    assert net.paths_asked() == net.storage.requests == []


def test_without_fetch_or_in_a_dry_run_nothing_is_asked_and_with_all_at_hand_only_the_calibration(
    command, net, tmp_path
):
    bare = net.lacking("orbit", "weather", "ionex", "dem", "geoid")
    assert command("run", bare, "--config", net.toml(), "-o", tmp_path / "out").code == 66
    listed = command("run", bare, "--config", net.toml(), "--fetch", "--dry-run")
    assert (listed.code, listed.out.count("to fetch")) == (0, 6), "those five, and the tide model"
    assert net.requests == []
    net.product(net.take.folder)
    assert net.paths_asked() == ["/mpc/"]


def test_a_staged_folder_does_without_the_network(command, net, clean, tmp_path):
    done = command("fetch", net.scene, "--config", net.toml(), "-o", tmp_path / "staged")
    assert done.code == 0, done.err
    shutil.rmtree(net.cache)
    assert_same(computed(tmp_path / "staged"), clean)


@pytest.mark.slow
def test_runs_side_by_side_share_one_cache_and_download_each_file_once(net, clean, tmp_path):
    bare, config = net.lacking("orbit", "ionex", "dem", "geoid"), net.toml()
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
    net.assert_as_local(only(tmp_path / "b"), clean)


def test_no_path_in_the_cache_is_too_long_for_windows(net, monkeypatch):
    def measuring(space, *arguments):
        paths.extend(net.cache.rglob("*"))
        return publish(space, *arguments)

    paths, publish = [], Workspace.publish
    monkeypatch.setattr(Workspace, "publish", measuring)
    net.inputs(net.scene, weather="arco-pressure-levels")
    longest = max((str(path.relative_to(net.cache)) for path in paths), key=len)
    assert re.search(r"/annotation/s1a-iw\d-slc-vv-\d{8}t\d{6}-\d{8}t\d{6}-\d{6}-\w{6}-\d{3}.xml", longest)
    # A user name has up to 20 characters.
    assert len(f"C:/Users/{'u' * 20}/AppData/Local/setap/setap/Cache/{longest}") < 260


def test_setap_cache_moves_the_cache(net, monkeypatch, tmp_path):
    monkeypatch.setenv("SETAP_CACHE", str(tmp_path / "moved"))
    net.inputs(net.lacking("geoid"), cache=None)
    assert only(tmp_path, "moved/v1/geoid/*")


def test_with_no_home_a_run_works_until_it_needs_the_cache(net, monkeypatch):
    def nobody(uid):
        raise KeyError(uid)

    for name in "SETAP_CACHE", "HOME", "XDG_CACHE_HOME", "NETRC":
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr("pwd.getpwuid", nobody)
    assert net.product(net.lacking(), cache=None)
    refusal(net.lacking("geoid"), 2, "no home folder", "SETAP_CACHE", tables=net.tables(cache=None))
    monkeypatch.delenv("CDSE_PASSWORD")
    refusal(net.scene, 66, "CDSE_USERNAME", tables=net.tables())


def test_a_cache_that_cannot_be_written_is_named_with_its_setting(net):
    net.cache.write_text("a file")
    assert net.product(net.lacking())
    source = net.lacking("orbit", "ionex")
    assert " -o" not in refusal(source, 74, "the cache cannot be written", "SETAP_CACHE", tables=net.tables())


def test_a_group_can_share_the_cache_if_the_umask_lets_it(net):
    net.stock_every_service()
    before = os.umask(0o002)
    try:
        net.product(net.scene)
    finally:
        os.umask(before)
    modes = {(path.is_dir(), path.stat().st_mode & 0o777) for path in net.cache.rglob("*")}
    assert modes == {(True, 0o775), (False, 0o664)}


TROUBLE = {
    "429": Reply(429),
    "500": Reply(500),
    "hang-up": None,
    "cut": Reply(200, b"II*\x00", short=999),
    "silence": lambda request: time.sleep(0.7),
}


@pytest.mark.slow
@pytest.mark.parametrize("trouble", TROUBLE)
def test_passing_trouble_is_retried_and_lasting_trouble_is_75_and_never_sea(net, clean, trouble):
    source = net.lacking("dem")
    net.fail("N42_00_W041", TROUBLE[trouble], times=5)
    refusal(source, 75, "N42_00_W041", "try again", tables=net.tables(timeout_s=0.5))
    assert len(net.asked("N42_00_W041")) == 3
    assert not any("N42_00_W041" in name for name in net.cached("dem"))
    net.fail("N42_00_W041", TROUBLE[trouble])
    net.assert_as_local(net.product(source, timeout_s=0.5), clean)


def test_retry_after_is_kept_to(net, monkeypatch):
    monkeypatch.setattr("urllib3.util.retry.time", SimpleNamespace(sleep=(pauses := []).append))
    net.fail(
        "geoid", Reply(429, headers=(("Retry-After", "7"),)), Reply(503, headers=(("Retry-After", "9000"),))
    )
    net.inputs(net.lacking("geoid"))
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
    source = net.lacking(kind)
    net.fail(pattern, Reply(200, PAGE), times=20)
    refusal(source, 75, "127.0.0.1", tables=net.tables())
    assert not any(PAGE in path.read_bytes() for path in net.cache.rglob("*") if path.is_file())
    net.repair()
    net.assert_as_local(net.product(source), clean)


def test_a_listed_tile_that_is_absent_is_an_outage_and_an_unlisted_one_is_never_asked_for(net):
    net.remove("N42_00_W041")
    refusal(net.lacking("dem"), 75, "N42_00_W041", "404", tables=net.tables())
    assert all(
        request.path.split("/")[2].encode() in net.files["/dem/tileList.txt"] for request in net.asked("tif")
    )


def test_an_ocean_scene_is_not_warned_of_tiles_that_the_download_then_settles(net, tmp_path, caplog):
    ocean = write_take(tmp_path / "ocean", dataclasses.replace(TINY, relief_m=0)).folder
    net.files["/dem/tileList.txt"] = (ocean / "dem/tileList.txt").read_bytes()
    shutil.rmtree(ocean / "dem")
    assert net.inputs(ocean)
    assert net.asked("tileList")
    assert "treated as sea" not in caplog.text


def test_a_geoid_with_another_checksum_is_not_taken(net):
    net.files["/geoid.tif"] += b"\x00"
    refusal(net.lacking("geoid"), 75, "checksum", tables=net.tables())
    assert not net.cached("geoid")


def test_the_mirror_serves_orbits_while_the_bucket_is_down(net, clean):
    net.fail("^/s3", Reply(500), times=9)
    net.assert_as_local(net.product(net.lacking("orbit")), clean)
    assert net.cached("orbit") == [f"{net.orbit_name}.zip"]


def test_of_reprocessed_orbits_the_newest_is_taken(net):
    net.add_orbit(newer := net.orbit_name.replace("OPOD_2019", "OPOD_2021"), net.orbit)
    net.inputs(net.lacking("orbit"))
    assert net.cached("orbit") == [newer]


def test_a_restituted_orbit_is_taken_only_if_allowed_and_never_for_an_outage(net, today):
    today("2019-06-17")
    source, precise = net.lacking("orbit"), net.remove("POEORB")
    net.add_orbit(net.orbit_name.replace("POE", "RES"), net.orbit.replace(b"POEORB", b"RESORB"))
    refusal(source, 75, "not published yet", "2019-07-06", "allow_restituted_orbit", tables=net.tables())
    net.fail("^/s3|^/step", Reply(503), times=50)
    refusal(source, 75, "503", tables=net.tables(allow_restituted_orbit=True))
    net.repair()
    assert provisional(net.product(source, allow_restituted_orbit=True)) == ["restituted"]

    net.files |= precise
    net.requests.clear()
    assert provisional_among(net.inputs(source, allow_restituted_orbit=True))
    assert net.paths_asked() == []
    shutil.rmtree(net.cache / "v1/notes")
    assert not provisional_among(net.inputs(source, allow_restituted_orbit=True))


def test_what_is_years_overdue_is_missing_not_late(net):
    net.remove("POEORB|aiub")
    message = refusal(
        net.lacking("orbit", "ionex"), 66, "orbit: .* was due", "ionosphere: .* was due", tables=net.tables()
    )
    assert net.url + FINAL_MAPS in message


@pytest.mark.parametrize("path", [FINAL_MAPS, "/aiub/CODE/2019/COD0OPSFIN_20191660000_01D_01H_GIM.INX.gz"])
def test_maps_are_found_under_either_name_through_a_redirect_to_another_host(net, clean, path):
    net.remove("aiub")
    net.files[path] = (ncompress.compress if path.endswith("Z") else gzip.compress)(net.maps)
    net.assert_as_local(net.product(net.lacking("ionex")), clean)
    assert net.asked("aiub")[0].path == FINAL_MAPS
    assert [request.path for request in net.storage.requests] == [path]


def test_rapid_maps_are_taken_only_if_allowed(net, today):
    today("2019-06-17")
    source = net.lacking("ionex")
    net.fail("OPSFIN|CODG", Reply(200, PAGE), times=9)
    net.files[RAPID_MAPS] = gzip.compress(net.maps)
    refusal(source, 75, "2019-06-22", "allow_rapid_maps", tables=net.tables())
    assert provisional_among(net.inputs(source, allow_rapid_maps=True)) == ["SIMULATED rapid"]


def test_credentials_that_are_missing_or_refused_are_explained_and_never_shown(net, monkeypatch, tmp_path):
    source = net.lacking("weather")
    monkeypatch.delenv("ECMWF_DATASTORES_KEY")
    (tmp_path / "rc").write_text(f"url: {net.url}/retired\r\nkey: {KEY}\r\n", encoding="utf-8-sig")
    monkeypatch.setenv("CDSAPI_RC_FILE", str(tmp_path / "rc"))
    assert net.inputs(source)
    assert not net.asked("^/arco")

    monkeypatch.setenv("CDSE_PASSWORD", "wrong-word")
    assert "wrong-word" not in refusal(net.scene, 66, "rejected the login", tables=net.tables())
    monkeypatch.delenv("CDSE_PASSWORD")
    refusal(net.scene, 66, "CDSE_USERNAME", tables=net.tables())


def test_a_link_or_redirect_to_another_host_carries_no_credential(net):
    elsewhere = (("Location", f"{net.storage.url}/moved"),)
    net.fail("^/token|/execution", Reply(307, headers=elsewhere), times=2)
    refusal(net.scene, 75, tables=net.tables())
    refusal(net.lacking("weather"), 75, tables=net.tables())
    (seen,) = net.storage.requests
    assert KEY not in repr(seen)
    assert b"password" not in seen.body


def test_an_unknown_scene_is_missing(net):
    refusal(net.scene[:-4] + "0000", 66, "check the name", tables=net.tables())


def test_a_proxy_is_used(net, monkeypatch):
    proxy = Server(lambda request: Reply(200, net.files["/geoid.tif"]))
    monkeypatch.setenv("http_proxy", proxy.url)
    try:
        net.inputs(net.lacking("geoid"))
    finally:
        proxy.close()
    assert (len(proxy.asked("geoid")), net.requests) == (1, [])


def test_a_rejected_download_is_explained_whole_in_a_cache_whose_path_has_a_semicolon(tmp_path):
    cache = Cache(tmp_path / "a; b")
    with pytest.raises(OutageError) as caught:
        cache.get("orbit/file", "http://127.0.0.1/file", Path.touch, InputFile.read)
    assert (caught.value.subject, caught.value.cause) == (
        "http://127.0.0.1/file",
        "the downloaded file is empty",
    )
