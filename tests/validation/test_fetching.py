"""`setap reproduce --fetch`, against the stand-ins."""

import json
import re

import pytest

import setap
from setap.fetch.etad import fetch_auxiliary, fetch_product, fetch_source_scene
from setap.fetch.services import open_services
from setap.validation.reproduction import reproduce
from tests.support.esa_form import naming, plant
from tests.support.helpers import coarse, only, used, zipped
from tests.validation.conftest import TEC


@pytest.fixture
def services(net):
    with open_services(coarse(**net.tables(retries=0))) as opened:
        yield opened


def publish(net, folder, **options):
    content = zipped(folder, net.folder / "upload.zip").read_bytes()
    return net.cdse.add(folder.name, content, **options)


@pytest.mark.slow
def test_a_scene_s_name_and_an_empty_cache_are_enough(net, esa, command, tmp_path):
    # ESA used an earlier issue of the orbit than the one that a run would take.
    earlier = re.sub(r"OPOD_\d{8}", "OPOD_20190616", net.orbit_name)
    net.add_orbit(earlier, net.orbit)
    naming(esa, AUX_POE=earlier)
    plant(esa, "troposphericCorrectionRg", 0.03)
    publish(net, plant(esa, "dopplerRangeShiftRg", -0.004), published="2019-07-10")
    net.cdse.add(f"{esa.name[:-9]}AAAA", b"an earlier processing", published="2019-07-01")
    neighbour = esa.name.replace("T054005", "T054030").replace("T054000", "T054004")
    net.cdse.add(neighbour, b"the next slice")
    net.cdse.add(esa.name.replace("S1A", "S1B"), b"another satellite")

    line = "reproduce", net.scene, "--fetch", "-o", tmp_path / "out", "--config", net.toml(), "--json"
    done = command(*line)
    assert done.code == 1, done.err
    assert done.json["past"] == ["doppler"]
    assert done.json["must_agree"]["doppler"]["bias"] == pytest.approx(4)
    assert done.json["model_dependent"]["troposphere"]["bias"] == pytest.approx(-30, abs=1)
    assert [one["match"] for one in done.json["provenance"].values()] == ["same", "presumed"]
    assert used(done.json["files"]["product"], "orbit") == [earlier]
    assert net.cdse.sessions == 1
    summary = only(tmp_path / "out", "*.json").read_text()
    assert json.loads(summary) | {"files": done.json["files"]} == done.json
    assert not re.search("someone|127.0.0.1|/", summary.replace("mm/m", ""))

    net.requests.clear()
    assert command(*line).json == done.json
    assert not [request.path for request in net.requests if "download" in request.path]


def test_the_product_alone_is_enough_and_brings_its_own_maps(net, esa, tmp_path):
    (data := tmp_path / f"{TEC}.SAFE/data").mkdir(parents=True)
    (data / "codg1660.19i").write_bytes(net.maps)
    publish(net, data.parent)
    config = coarse(**net.tables())
    result = reproduce(esa, tmp_path / "out", config=config, skip="troposphere")
    assert used(result.product, "ionex") == ["codg1660.19i"]
    assert (result.provenance["maps"].match, result.within) == ("same", True)


def test_the_unpublished_twin_of_an_slc_stands_for_the_slc(net, services):
    twin = f"{net.scene[:-4]}95FB".replace("_1S", "_1A")
    assert fetch_source_scene(services, twin).stem == net.scene


def test_an_orbit_is_found_on_the_mirror_or_in_the_data_space(net, services):
    name = net.orbit_name.removesuffix(".EOF")
    net.remove("^/s3/")
    assert fetch_auxiliary(services, name).name == f"{name}.EOF.zip"
    medium = name.replace("POE", "MOE")
    with pytest.raises(setap.MissingInputError, match="is not in"):
        fetch_auxiliary(services, medium)
    net.cdse.add(f"{medium}.EOF", net.orbit)
    assert fetch_auxiliary(services, medium).read_bytes() == net.orbit


@pytest.mark.parametrize(
    ("day", "code", "reason"),
    [
        ("20190615", 66, "ESA's ETAD does not cover 2019-06-15, because its products begin in July 2023"),
        ("20240615", 66, "ESA's ETAD does not cover this scene of 2024-06-15"),
        ("20250301", 75, "is not published yet; try again by 2025-03-22"),
        ("20251345", 66, "nor a product name with valid times"),
    ],
)
def test_a_date_that_esa_does_not_cover_is_told(net, command, today, tmp_path, day, code, reason):
    today("2025-03-05")
    scene = net.scene.replace("20190615", day)
    done = command("reproduce", scene, "--fetch", "-o", tmp_path / "out", "--config", net.toml())
    assert (done.code, done.out) == (code, "")
    assert reason in done.err
    assert not (tmp_path / "out").exists()


def test_without_the_flag_nothing_is_fetched(net, command, tmp_path):
    done = command("reproduce", net.scene, "-o", tmp_path / "out", "--config", net.toml())
    assert (done.code, net.requests) == (66, [])
    assert "use --fetch" in done.err


def test_a_product_that_is_offline_or_broken_is_not_kept(net, services, esa):
    row = publish(net, esa, online=False)
    with pytest.raises(setap.NotYetAvailableError, match="is offline"):
        fetch_product(services, net.scene)
    row["Online"] = True
    whole = net.cdse.contents[row["Id"]]
    net.cdse.contents[row["Id"]] = whole[: len(whole) // 2]
    with pytest.raises(setap.NotYetAvailableError, match="the downloaded file"):
        fetch_product(services, net.scene)
    assert net.cached("esa") == []
    net.cdse.contents[row["Id"]] = whole
    assert fetch_product(services, esa.stem).read_bytes() == whole
