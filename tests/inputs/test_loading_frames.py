"""The frame of BLQ files, and which of them bear on a take."""

import csv
import logging

import numpy as np
import pytest

import setap
from setap.corrections.tides.ocean_loading import geocentre_loading_m
from setap.inputs.blq import fes2004_translation_ecef_m, relevant_files, select_sites
from setap.io.input_file import InputFile
from setap.model.auxiliary import TIDES
from setap.model.places import GroundPoints
from tests.support import physics
from tests.support.helpers import assert_same, blq_text, computed, worst_m
from tests.support.shared import needs_shared, real

REACH_M = 100e3
# On the equator at 0°, up is X, east is Y and north is Z.
GROUND = GroundPoints(np.array([0.0, 0.4]), np.array([0.0, 0.4]), np.zeros(2))
# Onsala's M2 for FES2004, as in-phase − i · cross-phase.
M2_X, M2_Y, M2_Z = -1.3724e-3 - 8.2077e-4j, 1.1479e-3 - 2.3005e-4j, -1.2661e-3 + 1.4298e-3j


def text(cmc="NO", model="FES2004", place=(0, 0), up_m=0.01, more=""):
    header = f"$$ CMC:  {cmc}  (corr.tide centre of mass)\n{more}$$ Ocean tide model: {model}\n$$ END HEADER"
    return blq_text([(*place, (up_m, 0, 0), 0)]).replace("$$ END HEADER", header)


@pytest.fixture
def blq(tmp_path):
    def write(name, content, archived=False):
        (tmp_path / name).write_text(content)
        return InputFile(tmp_path / name, archived=archived)

    return write


@pytest.mark.parametrize(
    ("cmc", "frame", "sign"),
    [
        ("NO", None, 0),
        ("YES", None, 0),
        ("YES", "centre-of-mass", 0),
        ("NO", "centre-of-mass", 1),
        ("YES", "solid-earth", -1),
    ],
)
def test_the_frame_is_read_recorded_and_converted(blq, caplog, cmc, frame, sign):
    chosen = select_sites([blq("a.blq", text(cmc))], GROUND, REACH_M, frame)
    expected_m = [0.01 + sign * M2_X, -sign * M2_Y, -sign * M2_Z]
    assert chosen.sites.amplitude_m[0, :, 0] == pytest.approx(expected_m, abs=1e-9)
    recorded = frame or {"NO": "solid-earth", "YES": "centre-of-mass"}[cmc]
    assert chosen.used[0].quality == f"1 sites, FES2004, {recorded} frame"
    assert ("about 3 mm" in caplog.text) == (cmc == "YES" and frame is None)


def test_the_geocentre_moves_every_site_by_one_vector():
    latitude, longitude = np.array([48.0, -33.0]), np.array([11.0, 250.0])
    found = geocentre_loading_m(fes2004_translation_ecef_m(), latitude, longitude)
    for (up, west, south), *place in zip(found[..., 0], latitude, longitude, strict=True):
        assert [-west, -south, up] @ physics.local_axes(*place) == pytest.approx([M2_X, M2_Y, M2_Z], abs=1e-9)


def test_another_model_is_converted_only_with_the_terms_in_its_header(blq):
    with pytest.raises(setap.SetapError, match=r"a\.blq.*GOT5\.5.*\(CMC\) NO") as caught:
        select_sites([blq("a.blq", text("YES", "GOT5.5"))], GROUND, REACH_M, "solid-earth")
    assert caught.value.exit_code == 65
    # The service prints Z first.
    terms = "-1.0000E-03 -2.0000E-03   -3.0000E-03  4.0000E-03    5.0000E-03  6.0000E-04"
    listed = "".join(f"$$ CMC frequ : {tide:4} NCDF_GOT5.5     {terms}\n" for tide in TIDES)
    file = blq("a.blq", text("YES", "GOT5.5", more=listed))
    found = select_sites([file], GROUND, REACH_M, "solid-earth").sites.amplitude_m[0, :, 0]
    assert found == pytest.approx([0.013 + 0.004j, 0.005 - 0.0006j, -0.001 + 0.002j], abs=1e-9)


def test_frames_are_never_blended(blq, caplog):
    solid, mass = text("NO"), text("YES", place=(0.4, 0.4))
    for files in [blq("a.blq", solid), blq("b.blq", mass)], [blq("joined.blq", solid + mass)]:
        with pytest.raises(setap.SetapError, match=r"centre-of-mass frame.*solid-earth frame.*ocean_loading"):
            select_sites(files, GROUND, REACH_M)
        assert len(select_sites(files, GROUND, REACH_M, "solid-earth").sites.names) == 2
    chosen = select_sites([blq("b.blq", mass, archived=True), blq("a.blq", solid)], GROUND, REACH_M)
    assert [one.file.name for one in chosen.used] == ["a.blq"]
    assert "b.blq" in caplog.text


def test_of_an_archive_only_files_near_the_ground_count(blq, caplog):
    caplog.set_level(logging.INFO, "setap")
    far, edge, near = (
        blq(f"{name}.blq", text(place=place), archived=True)
        for name, place in {"far": (48, 11), "edge": (-0.5, -0.5), "near": (0.2, 0.2)}.items()
    )
    assert relevant_files([far], GROUND, REACH_M) == []
    assert [(r.levelname, "far.blq" in r.getMessage()) for r in caplog.records] == [("INFO", True)]
    assert relevant_files([far, edge, near], GROUND, REACH_M) == [edge, near]
    own = blq("own.blq", text(place=(48, 11)))
    assert relevant_files([own, far], GROUND, REACH_M) == [own]


def test_swapped_longitude_and_latitude_are_named(blq):
    ground = GroundPoints(np.array([48.0]), np.array([11.0]), np.zeros(1))
    with pytest.raises(setap.SetapError, match="longitude and latitude swapped"):
        select_sites([blq("a.blq", text(place=(11, 48)))], ground, REACH_M)


def test_other_columns_are_refused(blq):
    order = "$$ COLUMN ORDER:  M2  S2  K1  O1  N2  P1  K2  Q1  MF  MM SSA\n"
    with pytest.raises(setap.SetapError, match="columns M2 S2 N2"):
        select_sites([blq("a.blq", text(more=order))], GROUND, REACH_M)


def test_two_sets_of_coefficients_for_one_place_are_warned_of(blq, caplog):
    chosen = select_sites([blq("a.blq", text()), blq("b.blq", text(up_m=0.02))], GROUND, REACH_M)
    assert chosen.sites.amplitude_m[:, 0, 0] == pytest.approx([0.01])
    assert "b.blq: has different coefficients" in caplog.text


@needs_shared
def test_the_shipped_terms_are_onsala_s():
    with real("reference/fes2004_centre_of_mass.csv").open() as stream:
        rows = list(csv.DictReader(stream))
    theirs = [[float(r[f"{axis}_in_m"]) - 1j * float(r[f"{axis}_cross_m"]) for r in rows] for axis in "xyz"]
    assert fes2004_translation_ecef_m() == pytest.approx(np.array(theirs), abs=1e-12)


@needs_shared
@pytest.mark.parametrize(
    ("name", "place", "model"),
    [("oceanload", (48.14, 11.59), "FES2004"), ("complete-format.blq", (-22.27, 166.44), "CSR4.0_f")],
)
def test_real_files_tell_their_model(name, place, model):
    ground = GroundPoints(*np.array([[*place, 0]]).T)
    (used,) = select_sites([InputFile(real(f"reference/blq/{name}"))], ground, REACH_M).used
    assert used.quality.endswith(f" sites, {model}, solid-earth frame")


def test_a_run_ignores_an_archive_s_sites_of_another_region_and_converts_to_the_frame_that_is_set(
    tiny, clean, tmp_path
):
    ground, archive = tiny.scene.ground, tmp_path / "archive"
    archive.mkdir()
    (archive / "japan.blq").write_text(blq_text([(35.0, 139.0, (0.01, 0.0, 0.0), 0.0)]))
    assert_same(computed(tiny.folder, aux=archive), clean)

    site = ground.latitude_deg.mean(), ground.longitude_deg.mean(), (0.0, 0.0, 0.0), 0.0
    (archive / "here.blq").write_text(
        blq_text([site]).replace("$$ END H", "$$ Ocean tide model: FES2004\n$$ END H")
    )
    tables = {"ocean_loading": {"max_distance_km": 500, "frame": "centre-of-mass"}}
    # With no loading of its own, the site moves with the geocentre alone: by millimetres.
    assert 1e-4 < worst_m(computed(tiny.folder, tables, aux=archive), clean, "oceanTidal") < 0.01
