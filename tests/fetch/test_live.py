"""The real download services. Only `make test-live` runs these; they need a network and accounts."""

import pytest

import setap
from tests.support.helpers import coarse

pytestmark = pytest.mark.live

SCENE = "S1A_IW_SLC__1SDV_20230904T063730_20230904T063757_050174_0609E3_DAA1"


@pytest.mark.parametrize("weather", ["arco", "pressure-levels", "model-levels"])
def test_a_scene_s_name_gives_a_product(weather, tmp_path_factory, tmp_path):
    cache = tmp_path_factory.getbasetemp() / "cache"
    settings = coarse(fetch={"enabled": True, "weather": weather, "cache": cache})
    (path,) = setap.process(SCENE, tmp_path, config=settings)
    assert not any(check.faults for check in setap.verify(path))
    with setap.open_product(path) as product:
        at_agadir = product.at_ground(30.45, -9.5, unit="m")
    assert 2.6 < at_agadir["troposphericCorrectionRg"] < 3.6
    assert 0 < at_agadir["ionosphericCorrectionRg"] < 1
