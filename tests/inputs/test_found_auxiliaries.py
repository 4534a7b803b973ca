"""AUX_ITC and AUX_SCF files that are found, and not named."""

import pytest

import setap
from setap.inputs.calibration import select_calibration
from setap.inputs.configuration import with_scf
from setap.io.input_file import InputFile

CURRENT_S = 7.4103e-10
OLD = "S1A_AUX_ITC_V20160627T000000_G20230330T093840.SAFE/data/s1a-aux-itc.xml"
NEW = "S1A_AUX_ITC_V20160627T000000_G20260101T000000.SAFE/data/s1a-aux-itc.xml"


def written(path, content, archived):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(content)
    return InputFile(path, archived=archived)


def itc(path, range_s=1.1281e-09, archived=False):
    values = f"<rangeCalibration>{range_s}</rangeCalibration><azimuthCalibration>0</azimuthCalibration>"
    tag = "instrumentTimingCalibrationReference"
    return written(path, f"<auxiliarySetap><{tag}>{values}</{tag}></auxiliarySetap>", archived)


def scf(path, ionosphere, archived=False):
    switch = f"<ionosphericDelayCorrection>{ionosphere}</ionosphericDelayCorrection>"
    modes = "<listOfModes><mode><name>S1-ETAD-IW</name></mode></listOfModes>"
    return written(
        path, f"<setapConf><listOfGlobalParams>{switch}</listOfGlobalParams>{modes}</setapConf>", archived
    )


@pytest.mark.parametrize(
    ("name", "archived", "named", "range_s", "warning"),
    [
        (OLD, True, False, CURRENT_S, ""),
        (OLD, False, False, 1.1281e-09, "differs from ESA's current"),
        (OLD, False, True, 1.1281e-09, ""),
        (NEW, True, False, 1.1281e-09, ""),
        ("s1a-aux-itc.xml", True, False, CURRENT_S, ""),
        ("calibration.xml", False, False, CURRENT_S, "cannot infer the satellite"),
        ("calibration.xml", False, True, 1.1281e-09, ""),
    ],
)
def test_a_superseded_or_anonymous_calibration_is_never_used_unnoticed(
    pristine, tmp_path, caplog, name, archived, named, range_s, warning
):
    file = itc(tmp_path / name, archived=archived)
    chosen = select_calibration([file], pristine.scene.take, setap.Settings().calibration, named)
    assert chosen.values.reference.range_s == range_s
    warnings = [record.getMessage() for record in caplog.records if record.levelname == "WARNING"]
    assert [warning in message for message in warnings] == ([True] if warning else [])


def test_two_calibrations_of_one_issue_must_agree(pristine, tmp_path):
    files = [itc(tmp_path / "a" / NEW), itc(tmp_path / "b" / NEW, 2e-9)]
    with pytest.raises(setap.SetapError, match="neither is newer"):
        select_calibration(files, pristine.scene.take, setap.Settings().calibration)


def test_a_found_configuration_that_takes_a_layer_away_is_warned_of(tmp_path, caplog):
    assert with_scf(setap.Settings(), [scf(tmp_path / "a.xml", "true")], "IW")[0].layers.ionosphere
    assert not caplog.text
    assert not with_scf(setap.Settings(), [scf(tmp_path / "a.xml", "false")], "IW")[0].layers.ionosphere
    assert "layers.ionosphere = false" in caplog.text


def test_a_configuration_beside_the_slc_comes_first_and_equals_must_agree(tmp_path):
    own = scf(tmp_path / "a.xml", "true")
    archived = scf(tmp_path / "S1__AUX_SCF_V20140406T133000_G20221003T130002/b.xml", "false", archived=True)
    assert with_scf(setap.Settings(), [archived, own], "IW")[1] == own
    with pytest.raises(setap.SetapError, match="neither is newer"):
        with_scf(setap.Settings(), [own, scf(tmp_path / "c.xml", "false")], "IW")
