"""The real download services. Only `make test-live` runs these; they need a network and accounts."""

import datetime

import pytest

import setap
from setap.fetch.check import ServiceState, check_services
from setap.fetch.search import search_scenes
from tests.support.helpers import arrays, coarse

pytestmark = pytest.mark.live

SCENE = "S1A_IW_SLC__1SDV_20230904T063730_20230904T063757_050174_0609E3_DAA1"
BURST = "S1_136231_IW2_20200604T022312_VV_7C85-BURST"


@pytest.mark.parametrize("weather", ["arco", "arco-pressure-levels", "pressure-levels", "model-levels"])
def test_a_scene_s_name_gives_a_product(weather, tmp_path_factory, tmp_path):
    cache = tmp_path_factory.getbasetemp() / "cache"
    settings = coarse(fetch={"enabled": True, "weather": weather, "cache": cache})
    (path,) = setap.process(SCENE, tmp_path, config=settings)
    assert not any(check.faults for check in setap.verify(path))
    with setap.open_product(path) as product:
        at_agadir = product.at_ground(30.45, -9.5, unit="m")
    assert 2.6 < at_agadir["troposphericCorrectionRg"] < 3.6
    assert 0 < at_agadir["ionosphericCorrectionRg"] < 1


def test_no_service_is_down_and_no_account_refused():
    failed = (ServiceState.DOWN, ServiceState.NOT_TRIED, ServiceState.REFUSED, ServiceState.NO_LICENCE)
    assert [probe for probe in check_services(coarse()) if probe.state in failed] == []


def test_the_catalogue_lists_the_scene_over_agadir():
    day = datetime.date(2023, 9, 4)
    scenes = search_scenes((-9.6, 30.4, -9.5, 30.5), coarse(), track=52, start=day, stop=day)
    assert (SCENE, "descending") in [(scene.name, scene.direction) for scene in scenes]


@pytest.mark.parametrize("other", ["CDSE", "EARTHDATA"])
def test_a_burst_s_name_gives_that_burst_with_either_login(other, command, monkeypatch, tmp_path):
    """Needs both logins in the environment."""
    monkeypatch.delenv(f"{other}_PASSWORD")
    monkeypatch.setenv("NETRC", str(tmp_path / "none"))
    monkeypatch.setenv("SETAP_CACHE", str(tmp_path / "cache"))
    done = command("run", BURST, "--fetch", "--skip", "troposphere", "-o", tmp_path / "out")
    assert done.code == 0, done.err
    (burst,) = {name.rpartition("/")[0] for name in arrays(done.out.strip())}
    assert burst.startswith("IW2/")
    assert list(tmp_path.glob("cache/v1/calibration/S1A_AUX_ITC_*.zip"))
