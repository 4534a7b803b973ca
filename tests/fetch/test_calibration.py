"""The current AUX_ITC, which a run can do without."""

import hashlib
import logging
import shutil

import pytest

from tests.support.helpers import annotation, only, zipped
from tests.support.shared import needs_shared, real
from tests.support.standin import PAGE, Reply

NEWEST = "S1A_AUX_ITC_V20190101T000000_G20260201T000000"
BUILT_IN_RANGE_S = 7.4103e-10


def range_s(product):
    return float(annotation(product).xpath("//*[local-name()='rangeCalibration']/text()")[0])


def six_hours_pass(net):
    shutil.rmtree(net.cache / "v1/notes")


def test_the_latest_valid_issue_in_its_last_generation_is_used_staged_and_kept(net, command, tmp_path):
    net.calibration.add("S1A_AUX_ITC_V20160627T000000_G20260901T000000", 1e-9, 0)
    net.calibration.add("S1A_AUX_ITC_V20190101T000000_G20260101T000000", 2e-9, 0)
    net.calibration.add("S1A_AUX_ITC_V20190616T000000_G20260301T000000", 3e-9, 0)
    net.calibration.add("S1B_AUX_ITC_V20190201T000000_G20260301T000000", 4e-9, 0)
    net.calibration.add(NEWEST, 5e-9, 0)
    assert range_s(net.product(net.lacking())) == 5e-9

    net.calibration.add(NEWEST.replace("G202602", "G202603"), 6e-9, 0)
    net.requests.clear()
    assert command("fetch", net.lacking(), "--config", net.toml(), "-o", tmp_path / "staged").code == 0
    assert only(tmp_path / "staged/calibration").name == f"{NEWEST}.SAFE"
    assert net.paths_asked() == []
    six_hours_pass(net)
    assert range_s(net.product(net.lacking())) == 6e-9
    six_hours_pass(net)
    net.fail("mpc", Reply(503))
    assert range_s(net.product(net.lacking())) == 6e-9


@pytest.mark.parametrize("answer", [Reply(503), Reply(200, PAGE)])
def test_a_service_that_fails_costs_one_request_and_a_note(net, clean, caplog, answer):
    caplog.set_level(logging.INFO, "setap")
    net.fail("mpc", answer, times=9)
    for _ in range(2):
        caplog.clear()
        net.assert_as_local(net.product(net.lacking()), clean)
        assert "Cannot download the newest AUX_ITC" in caplog.text
    assert net.paths_asked() == ["/mpc/"]


@pytest.mark.parametrize("fault", ["checksum", "no product", "not seconds"])
def test_a_bad_file_is_not_taken(net, fault):
    row = net.calibration.add(NEWEST, 0.2 if fault == "not seconds" else 5e-9, 0)
    if fault != "not seconds":
        row["hash"] = f"md5:{hashlib.md5(PAGE).hexdigest()}"
    if fault == "no product":
        net.files["/mpc-download/0/"] = PAGE
    assert range_s(net.product(net.lacking())) == BUILT_IN_RANGE_S
    assert not net.cached("calibration")


@needs_shared
def test_one_of_esa_s_own_products_is_taken(net, tmp_path):
    row = net.calibration.add(NEWEST, 0, 0)
    content = zipped(real("esa/S1A_AUX_ITC*"), tmp_path / "itc.zip").read_bytes()
    net.files["/mpc-download/0/"] = content
    row["hash"] = f"md5:{hashlib.md5(content).hexdigest()}"
    net.inputs(net.lacking())
    assert net.cached("calibration") == [f"{NEWEST}.SAFE.zip"]
