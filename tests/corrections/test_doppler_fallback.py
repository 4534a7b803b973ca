"""Which Doppler centroid polynomial the layers and the deramping take."""

import shutil

import pytest

import setap
from setap.apply import slc
from setap.simulate.pixels import write_measurement
from tests.support.helpers import assert_same, coarse, computed, edit, worst_m

FLAG = "<dataDcRmsErrorAboveThreshold>false", "<dataDcRmsErrorAboveThreshold>true"
METHOD = "<dcMethod>Data Analysis", "<dcMethod>Orbit and Attitude"
GEOMETRY_AS_DATA = (
    r'(<geometryDcPolynomial count="3">([^<]*)</geometryDcPolynomial>\s*<dataDcPolynomial count="3">)[^<]*',
    r"\1\2",
)
NO_ATMOSPHERE = {"skip": "troposphere,ionosphere"}


def edit_annotations(folder, change):
    for path in folder.glob("slc/*/annotation/*.xml"):
        edit(path, *change)


@pytest.fixture(scope="module")
def from_geometry(pristine, tmp_path_factory):
    """The arrays of a take whose valid data polynomials are copies of the geometry's."""
    folder = shutil.copytree(pristine.folder, tmp_path_factory.mktemp("geometry") / "take")
    edit_annotations(folder, GEOMETRY_AS_DATA)
    return computed(folder)


@pytest.mark.parametrize("change", [FLAG, METHOD])
def test_a_rejected_estimate_gives_way_to_the_geometry(tiny, clean, from_geometry, change):
    edit_annotations(tiny.folder, change)
    assert_same(computed(tiny.folder), from_geometry)
    assert worst_m(from_geometry, clean, "dopplerRangeShiftRg") > 0.005
    assert_same(computed(tiny.folder, {"doppler": {"geometry_fallback": False}}), clean)


def test_a_threshold_rejects_noisier_estimates(pristine, clean, from_geometry):
    """The simulated estimates have an RMS error of 9 Hz."""
    assert_same(computed(pristine.folder, {"doppler": {"rms_threshold_hz": 8}}), from_geometry)
    assert_same(computed(pristine.folder, {"doppler": {"rms_threshold_hz": 10}}), clean)


@pytest.mark.parametrize(("fallback", "constant_hz"), [(True, -35.0), (False, 25.0)])
def test_apply_deramps_with_the_polynomial_of_the_layers(tiny, tmp_path, monkeypatch, fallback, constant_hz):
    class Seen(Exception):
        pass

    def ramp_of(swath, burst, *_):
        raise Seen(burst.doppler_centroid_hz.coefficients[0])

    (annotation,) = tiny.slcs[0].glob("annotation/*iw1*.xml")
    pixels = tiny.slcs[0] / "measurement" / f"{annotation.stem}.tiff"
    write_measurement(pixels, tiny.scene.take.first_swath, [], speed_m_s=7600.0)
    edit_annotations(tiny.folder, FLAG)
    config = coarse(doppler={"geometry_fallback": fallback})
    (product,) = setap.process(tiny.folder, tmp_path / "product", config=config, **NO_ATMOSPHERE)
    monkeypatch.setattr(slc.Ramp, "of", ramp_of)
    with pytest.raises(Seen) as seen:
        setap.correct_slc(tiny.slcs[0], product, tmp_path / "out", swaths="IW1")
    assert seen.value.args == (constant_hz,)
