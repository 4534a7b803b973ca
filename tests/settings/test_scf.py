"""An AUX_SCF with the elements of 2025. Its values are made up, since none of ESA's were available."""

import numpy as np
import pytest
from lxml import etree

import setap
from setap.inputs.configuration import with_scf
from setap.io.input_file import InputFile
from setap.model.times import seconds_since, utc
from setap.simulate.auxiliary import tide_model_text
from tests.support.helpers import C, arrays, coarse, only

WITHOUT_MEANING = [
    *(f"troposphereIntegrationStepSize{top}" for top in ("Tropopause", "Stratosphere", "Mesosphere")),
    "troposphereModelLayerReductionFactor",
    *(f"etadProductNetcdf{part}" for part in ("Compression", "CompressionLevel", "Quantization")),
    *(f"etadProductNetcdfNSD{part}" for part in ("Location", "Height", "AzCorrection", "RgCorrection")),
]
LIMITS = {
    "dTauTropoDelay": ("troposphere_m", "s", C / 2),
    "dTauTropoDelayGradient": ("height_gradient_m_m", "s/m", C / 2),
    "dTauIonoDelay": ("ionosphere_m", "ns", 1e-9 * C / 2),
    "dTauSolidEarthTide": ("solid_tide_range_m", "m", 1),
    "dTSolidEarthTide": ("solid_tide_azimuth_m", "s", 6820),
    "dTauOceanTidalLoading": ("ocean_loading_range_m", "mm", 1e-3),
    "dTOceanTidalLoading": ("ocean_loading_azimuth_m", "us", 6820e-6),
    "dTBistaticAzShift": ("bistatic_m", "ms", 6.82),
    "dTauDopplerRgShift": ("doppler_m", "s", C / 2),
    "dTFmRateMismatch": ("fm_rate_m", "s", 6820),
    "dTauSumCorrectionRg": ("sum_range_m", "s", C / 2),
    "dTSumCorrectionAz": ("sum_azimuth_m", "s", 6820),
}


def element(tag, value, unit=None):
    return f'<{tag} unit="{unit}">{value}</{tag}>' if unit else f"<{tag}>{value}</{tag}>"


def scf(folder, parameters=(), limits=()):
    general = element("listOfGlobalParams", "".join(parameters))
    general += element("listOfCorrectionQualityLimits", "".join(limits))
    modes = "<listOfModes><mode><name>S1-ETAD-IW</name></mode></listOfModes>"
    (folder / "scf.xml").write_text(element("setapConf", element("generalProcessorConf", general) + modes))
    return InputFile(folder / "scf.xml")


def named(file, **tables):
    return with_scf(coarse(inputs={"scf": file.path}, **tables), [file], "IW")[0]


def test_each_element_with_a_meaning_is_honoured_and_the_rest_take_one_line(tmp_path, caplog):
    parameters = [
        element("oceanTidalLoadingCorrection", "true"),
        element("orbitStateVectorExtractionExtension", 60, "s"),
        element("ionosphereScalingFactorOrbitHeight", 0.75),
        element("fDcRmsThreshold", 25, "Hz"),
        *(element(tag, 1) for tag in WITHOUT_MEANING),
    ]
    limits = [element("dTauAccuracyIonoDelayMax", 1e-9, "s")]
    for k, (tag, (_, unit, _)) in enumerate(LIMITS.items(), 1):
        limits += [element(f"{tag}Min", -k, unit), element(f"{tag}Max", 2 * k, unit)]
    file = scf(tmp_path, parameters, limits)
    settings = named(file)
    assert settings.layers.ocean_loading
    assert settings.output.orbit_margin_s == 60
    assert settings.ionosphere.scale == 0.75
    assert settings.doppler.rms_threshold_hz == 25
    for k, (key, _, factor) in enumerate(LIMITS.values(), 1):
        assert getattr(settings.limits, key) == pytest.approx((-k * factor, 2 * k * factor))
    (warning,) = (record.getMessage() for record in caplog.records if record.levelname == "WARNING")
    assert warning.endswith(", ".join([*WITHOUT_MEANING, "dTauAccuracyIonoDelayMax"]))
    assert named(file, ionosphere={"scale": 0.8}).ionosphere.scale == 0.8


def test_what_cannot_be_taken_as_it_stands_is_told(tmp_path, caplog):
    limits = [element("dTauIonoDelayMin", 1, "TECU"), element("dTauIonoDelayMax", 2, "m")]
    settings = named(scf(tmp_path, [element("orbitStateVectorExtractionExtension", 5, "s")], limits))
    assert settings.limits.ionosphere_m == (setap.Settings().limits.ionosphere_m[0], 2)
    assert "dTauIonoDelayMin (in the unit 'TECU')" in caplog.text
    assert settings.output.orbit_margin_s == 30
    assert "orbit margin of 5 s" in caplog.text
    with pytest.raises(setap.SetapError, match=r"scf\.xml: gives fDcRmsThreshold in the unit 'rad'"):
        named(scf(tmp_path, [element("fDcRmsThreshold", 1, "rad")]))
    with pytest.raises(setap.SetapError, match=r"scf\.xml: ionosphere\.scale"):
        named(scf(tmp_path, [element("ionosphereScalingFactorOrbitHeight", 90)]))


def test_a_run_follows_a_found_file_and_its_product_outlasts_it(tiny, clean, tmp_path, caplog):
    parameters = [
        element("oceanTidalLoadingCorrection", "false"),
        element("ionosphereScalingFactorOrbitHeight", 0.45),
        element("orbitStateVectorExtractionExtension", 40, "s"),
    ]
    file = scf(tiny.folder, parameters, [element("dTauTropoDelayMax", 1e-8, "s")])
    (tiny.folder / "tides").write_text(tide_model_text())
    (product,) = setap.process(tiny.folder, tmp_path / "out", config=coarse())
    found, name = arrays(product), "IW1/Burst0001/ionosphericCorrectionRg"
    assert found[name] * C / 2 == pytest.approx(clean[name] * C / 4, abs=1e-5)
    assert not np.any(found["IW1/Burst0001/oceanTidalLoadingCorrectionRg"])
    assert "ionosphere.scale = 0.45" in caplog.text
    assert "0.6 to 1.49896 m (limits.troposphere_m)" in caplog.text

    times = etree.parse(only(product, "annotation/*.EOF")).xpath("//OSV/UTC/text()")
    first, last = (utc(time.removeprefix("UTC=")) for time in (times[0], times[-1]))
    assert 39 < seconds_since(tiny.scene.span.start, first) < 51
    assert 39 < seconds_since(last, tiny.scene.span.stop) < 51
    with setap.open_product(product) as opened:
        assert opened.settings["output.orbit_margin_s"] == "40.0"

    file.path.unlink()
    (tiny.folder / "tides").unlink()
    assert setap.process(tiny.folder, tmp_path / "out", config=coarse()) == [product]
