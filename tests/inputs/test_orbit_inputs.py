import dataclasses

import numpy as np
import pytest

from setap.inputs.discovery import discover
from setap.inputs.orbit import annotated_orbit, select_orbit
from setap.inputs.slc.takes import find_takes
from setap.io.input_file import InputFile
from setap.model.times import SECOND, TimeSpan, utc
from setap.processing.ensure import resolve_all_inputs
from setap.processing.resolve_inputs import require_complete
from setap.product.write.safe import orbit_name, orbit_xml
from tests.support.helpers import assert_same, coarse, computed, edit, only, refusal, worst_m, zipped
from tests.support.shared import DATA, needs_shared

# The orbit sets the nodes and the geometric layers; the atmosphere only takes time.
QUICK = {"layers": {"troposphere": False, "ionosphere": False}}


def write_orbit(
    take, kind="precise", made="2019-07-05", seconds=(-300, 300), mission="S1A", shift_m=0.0, folder="orbit"
):
    lag_s = (take.orbit.times - take.scenario.start) / SECOND
    part = take.orbit.subset(np.flatnonzero((lag_s >= seconds[0]) & (lag_s <= seconds[1])))
    part = dataclasses.replace(part, kind=kind, position_ecef_m=part.position_ecef_m + shift_m)
    name = orbit_name(part, mission, utc(made), "OPOD")
    (take.folder / folder).mkdir(exist_ok=True)
    (take.folder / folder / name).write_bytes(orbit_xml(part, name, utc(made), ""))
    return take.folder / folder / name


@pytest.fixture
def bare(tiny):
    only(tiny.folder / "orbit").unlink()
    return tiny


def chosen(take):
    """The names of the orbit files that a run would use."""
    (survey,) = resolve_all_inputs([take.folder], coarse(**QUICK))
    require_complete([survey])
    return [one.file.name for one in survey.used["orbit"]]


@pytest.fixture(scope="module")
def geometric(pristine):
    return computed(pristine.folder, QUICK)


def test_a_zipped_orbit_with_a_stale_count_is_read(tiny, geometric):
    path = only(tiny.folder / "orbit")
    edit(path, r'count="\d+"', 'count="9361"')
    zipped(path, path.with_suffix(".EOF.zip"))
    path.unlink()
    assert_same(computed(tiny.folder, QUICK), geometric)


def test_the_choice_is_the_right_satellite_then_the_best_kind_then_the_newest(bare, caplog):
    write_orbit(bare, mission="S1B", made="2024-01-01")
    ladder = [
        ("restituted", "2023-01-01"),
        ("medium", "2022-01-01"),
        ("precise", "2019-07-05"),
        ("precise", "2021-03-01"),
    ]
    for kind, made in ladder:
        caplog.clear()
        assert [write_orbit(bare, kind, made).name] == chosen(bare)
        assert (kind in caplog.text) == (kind != "precise")


def test_the_vectors_decide_not_the_name_or_header(bare):
    liar, honest = write_orbit(bare, made="2022-01-01"), write_orbit(bare)
    edit(liar, r"<OSV>\s*<TAI>[^<]*</TAI>\s*<UTC>UTC=2019-06-15T05:4.*</OSV>", "")
    assert chosen(bare) == [honest.name]


def test_another_satellite_s_orbit_is_refused(bare):
    write_orbit(bare, mission="S1B")
    refusal(bare.folder, 66, "another satellite, S1B", "2019-06-15T05:39:2")


def test_a_file_that_starts_with_the_take_does_not_do_but_a_minute_s_margin_does(bare, clean):
    short = write_orbit(bare, seconds=(0, 300))
    refusal(bare.folder, 66, short.name)
    write_orbit(bare, "restituted", seconds=(-40, 50))
    assert worst_m(computed(bare.folder), clean) < 1e-3


def test_two_files_may_cover_the_take_only_together(bare, geometric):
    names = [write_orbit(bare, seconds=seconds).name for seconds in ((-300, 0), (10, 300))]
    assert_same(computed(bare.folder, QUICK), geometric)
    assert sorted(chosen(bare)) == sorted(names)


def test_a_manoeuvre_is_warned_of(tiny, geometric, caplog):
    edit(only(tiny.folder / "orbit"), "NOMINAL", "DEGRADED-MANOEUVRE")
    assert_same(computed(tiny.folder, QUICK), geometric)
    assert "DEGRADED-MANOEUVRE" in caplog.text


@pytest.mark.parametrize(
    ("pattern", "replacement", "cause"),
    [
        (r"(T05:40:00.000000</UTC>.*?<X unit=\"m\">\d{4})\d{3}", r"\g<1>000", "from a smooth orbit"),
        (r'(<[XYZ] unit="m">-?\d+)(\d{3})\.', r"\1.\2", "not valid for a Sentinel-1 orbit in metres"),
        ("EARTH_FIXED", "GM2000", "not EARTH_FIXED"),
    ],
)
def test_impossible_vectors_are_refused(tiny, pattern, replacement, cause):
    edit(path := only(tiny.folder / "orbit"), pattern, replacement)
    refusal(tiny.folder, 65, path.name, cause)


def test_of_an_archive_only_the_needed_file_is_read_whole(bare, geometric, tmp_path):
    good = write_orbit(bare, folder="../archive")
    other = good.with_name("other day.EOF")
    other.write_text(good.read_text().replace("2019-06-15", "2019-06-18")[:3000])
    assert_same(computed(bare.folder, QUICK, aux=tmp_path / "archive"), geometric)


@needs_shared
def test_among_real_overlapping_restituted_files_the_newest_that_covers_is_taken():
    files = [InputFile(path) for path in DATA.glob("orbits/*")]
    for start, generated in (
        ("15:00:00", "174849"),
        ("15:49:20", "174849"),
        ("17:27:40", "192850"),
        ("12:40:00", "162050"),
    ):
        time = utc(f"2023-08-23T{start}")
        (one,) = select_orbit(files, "S1A", TimeSpan(time, time + 25 * SECOND)).used
        assert f"_20230823T{generated}_V" in one.file.name


def test_a_cut_off_file_in_an_archive_is_called_damaged(bare, tmp_path):
    path = write_orbit(bare, folder="../archive")
    path.write_bytes(path.read_bytes()[:9000])
    message = refusal(bare.folder, 66, f"{path.name}: is damaged", aux=tmp_path / "archive")
    assert "covers other times" not in message
    path.write_bytes(path.read_bytes()[:300])
    refusal(bare.folder, 66, f"{path.name} is damaged", aux=tmp_path / "archive")


def test_an_orbit_is_checked_against_the_annotation_s_vectors(bare, caplog):
    # GPS time, taken for UTC, is 18 s ahead, in which the satellite flies 18 x 7.58 km.
    late = dataclasses.replace(bare.orbit, times=bare.orbit.times + 18 * SECOND)
    path = write_orbit(dataclasses.replace(bare, orbit=late))
    refusal(bare.folder, 65, rf"{path.name}: is 13[67]\.\d km from the state vectors in the SLC")
    path.unlink()
    write_orbit(bare, shift_m=1.0)
    chosen(bare)
    assert "from the state vectors" not in caplog.text
    write_orbit(bare, shift_m=100.0)
    chosen(bare)
    assert "is 173 m from the state vectors" in caplog.text


def test_the_annotated_orbit_names_its_files_as_provisional(take):
    orbit = annotated_orbit(find_takes(discover(take.slcs))[0])
    assert orbit.used == ()
    assert [one.file.path for one in orbit.recorded] == sorted(take.slcs[0].glob("annotation/*-vv-*"))
    assert {(one.role, one.quality, one.provisional) for one in orbit.recorded} == {
        ("orbit", "annotation", True)
    }
