"""Scenes and bursts by name, with an Earthdata login."""

import shutil

import numpy as np
import pytest

import setap
from setap.errors import MissingInputError, UsageError
from setap.fetch.access import open_sources
from setap.fetch.asf import channel
from setap.fetch.names import with_named_bursts
from setap.fetch.supplier import Downloads
from setap.geometry.burst_ids import burst_id, relative_orbit
from setap.inputs.discovery import discover
from setap.inputs.slc.takes import find_takes
from setap.model.times import compact, parse_time
from tests.support.helpers import arrays, assert_same, coarse, computed, refusal
from tests.support.standin import EARTHDATA_PASSWORD, PAGE, Reply
from tests.support.standin.asf import EARTHDATA_TOKEN, LOGIN_PAGE

pytestmark = pytest.mark.usefixtures("earthdata")
STRIPMAP = "S1A_S3_SLC__1SDV_20210401T152855_20210401T152914_037258_04638E_6001"


@pytest.fixture
def asf(net, monkeypatch):
    """The extractor, for a user who has no other login."""
    monkeypatch.delenv("CDSE_PASSWORD")
    return net.asf


@pytest.fixture
def burst(net):
    """ASF's name for the burst of IW2."""
    (found,) = find_takes(discover(net.take.slcs))
    swath = found.take.slices[0].swaths[1]
    number = burst_id(swath, swath.bursts[0], relative_orbit(swath)).relative
    name = f"S1_{number:06}_IW2_{compact(swath.span.start)}_VV_{net.scene[-4:]}-BURST"
    net.asf.bursts[name] = net.scene
    return name


def fetched(net):
    with Downloads(coarse(**net.tables())) as downloads:
        return downloads.scene(net.scene)


@pytest.mark.slow
def test_a_scene_s_name_is_waited_for_and_staged_and_gives_the_product_of_local_files(
    command, net, asf, clean, tmp_path
):
    net.cds.polls_queued = 0
    asf.polls_to_build = 2
    done = command("fetch", net.scene, "--config", net.toml(), "-o", tmp_path / "staged")
    assert done.code == 0, done.err
    assert done.err.count("ASF is preparing") == 1
    assert len(asf.login.requests) == 1, "the cookie serves the later requests"
    assert not any("Authorization" in one.headers for one in (*net.requests, *net.storage.requests))
    assert not any(secret in done.err for secret in (EARTHDATA_PASSWORD, "cookie-5d0c", "signed-4e1d"))
    net.requests.clear()
    assert fetched(net).suffix == ".xml"
    assert net.requests == []
    shutil.rmtree(net.cache)
    assert_same(computed(tmp_path / "staged"), clean)


def test_a_file_that_is_not_built_in_time_is_for_later(net, asf):
    asf.polls_to_build = 1
    refusal(net.scene, 75, "still preparing", tables=net.tables(asf_wait_s=0))
    assert fetched(net)


@pytest.mark.parametrize("answer", [Reply(401), Reply(200, LOGIN_PAGE)])
def test_a_wrong_password_is_explained_and_sent_only_once(net, asf, monkeypatch, answer):
    asf.refusal = answer
    monkeypatch.setenv("EARTHDATA_PASSWORD", "wrong-word")
    with Downloads(coarse(**net.tables())) as downloads:
        for _ in range(2):
            with pytest.raises(MissingInputError, match=r"rejected the Earthdata login.*EARTHDATA_USERNAME"):
                downloads.scene(net.scene)
    assert len(asf.login.requests) == 1
    assert not net.cached("slc")


def test_an_expired_cookie_is_renewed_each_time_but_a_fresh_one_is_not(net, asf):
    vars(asf).update(cookie_uses=2, polls_to_build=5)
    assert fetched(net)
    assert len(asf.login.requests) == 3
    shutil.rmtree(net.cache)
    asf.cookie_uses = 0
    with pytest.raises(MissingInputError, match="rejected the Earthdata login"):
        fetched(net)
    assert len(asf.login.requests) == 4


def test_a_token_is_a_login_and_goes_only_to_asf(net, asf, monkeypatch):
    monkeypatch.delenv("EARTHDATA_PASSWORD")
    monkeypatch.setenv("EARTHDATA_TOKEN", f"{EARTHDATA_TOKEN}\n")
    vars(asf).update(cookie_uses=1, polls_to_build=1)
    assert fetched(net)
    assert (len(asf.cookies), asf.login.requests) == (2, [])
    assert EARTHDATA_TOKEN not in repr(net.storage.requests)


@pytest.mark.parametrize("token", ["expired-secret", "garbled secret"])
def test_a_bad_token_is_explained_and_does_not_spoil_a_password(net, asf, monkeypatch, caplog, token):
    monkeypatch.setenv("EARTHDATA_TOKEN", token)
    assert fetched(net)
    shutil.rmtree(net.cache)
    monkeypatch.delenv("EARTHDATA_PASSWORD")
    assert "secret" not in refusal(net.scene, 66, "EARTHDATA_TOKEN", tables=net.tables()) + caplog.text


def test_a_token_is_tried_after_a_wrong_password(net, asf, monkeypatch, caplog):
    monkeypatch.setenv("EARTHDATA_PASSWORD", "wrong-word")
    monkeypatch.setenv("EARTHDATA_TOKEN", EARTHDATA_TOKEN)
    assert fetched(net)
    assert "EARTHDATA_TOKEN is tried instead" in caplog.text


@pytest.mark.parametrize("lister", ["NASA", "Data Space"])
def test_asf_s_own_processing_of_a_listed_scene_is_used_and_named(net, asf, burst, caplog, lister):
    if lister == "NASA":
        net.cdse.rows.clear()
    else:
        asf.bursts.clear()
    net.cdse.add(listed := f"{net.scene[:-4]}0000")
    for _ in "cold", "warm":
        net.requests.clear()
        caplog.clear()
        with Downloads(coarse(**net.tables())) as downloads:
            assert downloads.scene(listed).name == f"{net.scene}_VV.xml"
        assert f"ASF has another processing of {listed}, so {net.scene} is used" in caplog.text
    assert net.requests == []


def test_another_slicing_or_another_take_is_never_taken_for_the_scene(net, asf, burst):
    start, stop = net.scene.split("_")[5:7]
    net.cdse.rows.clear()
    net.cdse.add(earlier := net.scene.replace(start, compact(parse_time(start) - np.timedelta64(5, "s"))))
    refusal(earlier, 66, f"in other slices; use ASF's {net.scene}", tables=net.tables())
    net.cdse.add(other := net.scene.replace(f"{stop}_0", f"{stop}_1"))
    refusal(other, 66, "in the Copernicus Data Space, but not at ASF", tables=net.tables())
    net.fail("^/cmr", Reply(503), times=9)
    refusal(other, 75, "503", tables=net.tables())


def test_a_page_or_another_scene_never_enters_the_cache(net, asf, later_slc):
    net.fail("^/asf/", Reply(200, PAGE))
    refusal(net.scene, 75, "/asf", tables=net.tables())
    asf.safes[net.scene] = later_slc
    refusal(net.scene, 75, "not the requested scene", tables=net.tables())
    assert not net.cached("slc")


def test_what_is_lacking_is_named(net, asf, monkeypatch):
    refusal(net.scene[:-4] + "0000", 66, "check the name", tables=net.tables())
    refusal(STRIPMAP, 66, "stripmap", "CDSE_USERNAME", tables=net.tables())
    monkeypatch.delenv("EARTHDATA_PASSWORD")
    refusal(net.scene, 66, "EARTHDATA_USERNAME", "CDSE_USERNAME", tables=net.tables())


def test_with_both_logins_asf_is_asked_only_when_the_data_space_fails(net, caplog):
    assert fetched(net).suffix == ".SAFE"
    assert not net.asked("asf")
    shutil.rmtree(net.cache)
    net.fail("^/catalogue", Reply(503), times=9)
    net.asf.safes.clear()
    refusal(net.scene, 75, "503", "check the name", tables=net.tables())
    net.asf.safes[net.scene] = net.take.slcs[0]
    assert fetched(net).suffix == ".xml"
    assert "503; the scene was downloaded from ASF" in caplog.text


@pytest.mark.parametrize(("letters", "expected"), [("DV", "VV"), ("SH", "HH"), ("HV", "HV")])
def test_the_channel_asked_for_is_one_that_the_scene_has(letters, expected):
    assert channel(STRIPMAP.replace("1SDV", f"1S{letters}")) == expected


@pytest.mark.parametrize("lacking", ["CDSE_PASSWORD", "EARTHDATA_PASSWORD"])
def test_a_burst_s_name_gives_that_burst_with_either_login(
    command, net, burst, monkeypatch, tmp_path, lacking
):
    net.lacking()
    monkeypatch.delenv(lacking)
    if lacking == "EARTHDATA_PASSWORD":
        net.fail("^/cmr", Reply(404))
    line = "run", burst, "--fetch", "--config", net.toml(), "-o", tmp_path / "out"
    assert command(*line, "--dry-run", "--json").json["scenes_to_fetch"] == [burst]
    assert net.requests == []
    done = command(*line)
    assert done.code == 0, done.err
    assert_same(arrays(done.out.strip()), computed(net.take.folder, {"layers": net.layers}, swath="IW2"))
    net.requests.clear()
    assert command(*line).out == done.out
    assert net.paths_asked() == []


def test_a_burst_s_name_gives_that_burst_in_python_too(net, burst):
    net.lacking()
    with setap.open_product(net.product(burst)) as product:
        assert len(product.bursts) == 1


def test_a_burst_s_name_never_gives_other_bursts_or_cuts_other_sources(command, net, burst):
    def run(*arguments):
        return command("run", *arguments, "--config", net.toml(), "-o", net.folder / "out")

    assert run(burst).code == 66
    assert run(burst, net.scene, "--fetch").code == 2
    assert run(burst, "--burst-id", "7", "--fetch").code == 2
    with pytest.raises(UsageError, match="whole scene"), open_sources([burst], coarse(**net.tables())):
        pass
    assert net.requests == []
    assert "check the name" in run(burst.replace(net.scene[-4:], "0000"), "--fetch").err


def test_asf_s_names_become_the_bursts_to_keep():
    names = ["S1_136231_IW2_20200604T022312_VV_7C85-BURST", "S1_068687_IW3_20230423T223824_HH_BA77-BURST"]
    settings = with_named_bursts(names, coarse(fetch={"enabled": True}))
    assert set(settings.selection.burst_ids) == {"136231_iw2", "68687_iw3"}
    assert with_named_bursts(names, settings) == settings
