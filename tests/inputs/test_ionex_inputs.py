import dataclasses
import gzip
import re

import ncompress
import numpy as np
import pytest

import setap
from setap.corrections.ionosphere import vertical_tecu
from setap.inputs.discovery import discover
from setap.inputs.ionex import read_header, read_maps, select_maps
from setap.inputs.kinds import InputKind
from setap.io.input_file import InputFile
from setap.model.times import TimeSpan, after, utc
from setap.simulate.auxiliary import ionex_text
from tests.support.helpers import assert_same, coarse, computed, only, refusal, used, worst_m
from tests.support.shared import DATA, needs_shared, real

LAYER = "ionosphericCorrectionRg"
QUICK = {"skip": "troposphere"}


@pytest.fixture
def text(tiny):
    """The take's maps, taken out of its folder."""
    path = only(tiny.folder / "ionex")
    content = gzip.decompress(path.read_bytes()).decode()
    path.unlink()
    return content


def selected(take):
    """The maps that discovery and selection give for the take."""
    start = take.scenario.start
    return select_maps(discover([take.folder])[InputKind.IONEX], TimeSpan(start, after(start, 10)))


def assert_same_maps(take, pristine):
    found, expected = selected(take).maps, selected(pristine).maps
    assert (list(found.times), found.shell_radius_m) == (list(expected.times), expected.shell_radius_m)
    for one, other in zip(found.maps, expected.maps, strict=True):
        assert np.array_equal(one.values, other.values)
        assert one.axes == other.axes


def scaled(text, factor):
    def row(found):
        return "".join(f"{round(int(found[0][k : k + 5]) * factor):5}" for k in range(0, len(found[0]), 5))

    return re.sub(r"(?m)^[ \d]+\d$", row, text)


@pytest.mark.parametrize(
    ("name", "encode"),
    [
        ("codg1660.19i", str.encode),
        ("CODG1660.19I.Z", lambda text: ncompress.compress(text.encode())),
        ("maps", lambda text: re.sub(r" *\n", "\n", text).encode()),
        ("a.inx", lambda text: text.replace("\n", "\r\n").encode()),
        ("b.INX", lambda text: text.replace("Simulated", "Zürich   ").encode("latin-1")),
        (
            "S1__AUX_TEC_V20190615T000000_20190615T235959_G20200210T102615.SAFE/data/codg1660.19i.Z",
            lambda text: ncompress.compress(text.encode()),
        ),
        ("hundredths.inx", lambda text: scaled(text, 10).replace("    -1      ", "    -2      ").encode()),
    ],
)
def test_any_name_packing_and_exponent(tiny, text, pristine, name, encode):
    (tiny.folder / name).parent.mkdir(parents=True, exist_ok=True)
    (tiny.folder / name).write_bytes(encode(text))
    assert_same_maps(tiny, pristine)


def test_maps_turn_with_the_sun_so_a_longer_interval_changes_little(tiny, text, clean):
    """The simulated bulge follows the Sun exactly. Turning the other way would be off by centimetres."""
    (tiny.folder / "a.inx").write_text(ionex_text(tiny.world, utc("2019-06-15"), interval_s=4 * 3600))
    found = computed(tiny.folder, **QUICK)
    assert worst_m(found, {name: clean[name] for name in found}, LAYER) < 0.001


def test_the_shell_is_the_file_s_own(tiny, text, clean):
    (tiny.folder / "a.inx").write_text(text.replace(" 450.0", " 350.0"))
    name = f"IW3/Burst0003/{LAYER}"
    assert 1.003 < (computed(tiny.folder, **QUICK)[name] / clean[name]).mean() < 1.03


def test_final_comes_before_rapid_and_code_before_others(tiny, text, tmp_path, caplog):
    for name, centre in (
        ("COD0OPSRAP_20191660000_01D_01H_GIM.INX", "AIUB"),
        ("jplg1660.19i", "JPL"),
        ("codg1660.19i", "AIUB"),
    ):
        caplog.clear()
        (tiny.folder / name).write_text(text.replace("SIMULATED", f"{centre:9}"))
        assert used(
            setap.process(tiny.folder, tmp_path / "out", config=coarse(), overwrite=True, **QUICK)[0], "ionex"
        ) == [name]
        assert ("CODE rapid" in caplog.text) == ("RAP" in name)


def test_9999_is_refused_only_where_a_value_is_needed(tiny, text, clean):
    def without_row(latitude):
        return re.sub(
            rf"(?m)(^ +{latitude}-180.*\n)((?:[ \d]+\n){{5}})",
            lambda m: m[1] + re.sub(r"[ \d]{5}", " 9999", m[2]),
            text,
        )

    (tiny.folder / "a.inx").write_text(without_row("-30.0"))
    assert_same(computed(tiny.folder), clean)
    (tiny.folder / "a.inx").write_text(without_row("42.5"))
    refusal(tiny.folder, 65, r"a\.inx", "9999", "°N", **QUICK)


def test_another_day_and_rival_maps_are_refused(tiny, text):
    (tiny.folder / "a.inx").write_text(ionex_text(tiny.world, utc("2019-06-13")))
    refusal(tiny.folder, 66, "no TEC maps .* cover 2019-06-15T05:39:59", "a.inx has 2019-06-13", **QUICK)
    (tiny.folder / "b.inx").write_text(text)
    (tiny.folder / "c.inx").write_text(scaled(text, 2))
    refusal(tiny.folder, 65, r"b\.inx.*c\.inx", **QUICK)


def with_rms_map(text):
    """The first map again as an RMS map, with no END OF FILE after it, as some of the IGS's files end."""
    first = re.search(r"(?s)[^\n]*START OF TEC MAP.*?END OF TEC MAP[^\n]*\n", text)[0]
    return re.sub(r".*END OF FILE.*\n?", "", text) + first.replace("TEC MAP", "RMS MAP")


def test_a_whole_file_needs_no_end_record_but_a_cut_one_is_refused(tiny, text, pristine):
    (tiny.folder / "a.inx").write_text(with_rms_map(text))
    assert_same_maps(tiny, pristine)
    (tiny.folder / "a.inx").write_text(with_rms_map(text)[:-500])
    refusal(tiny.folder, 65, "ends inside a map", **QUICK)
    (tiny.folder / "a.inx").write_text(text[: text.rindex("\n", 0, text.rindex("START OF TEC MAP"))])
    refusal(tiny.folder, 65, "24 of 25 maps", **QUICK)


def test_maps_of_zeros_are_refused(tiny, text):
    (tiny.folder / "a.inx").write_text(scaled(text, 0))
    refusal(tiny.folder, 65, r"a\.inx", "no positive TEC value", **QUICK)


def test_regional_maps_in_an_archive_come_after_global_ones(text, tmp_path):
    regional = text.replace("-180.0 180.0   5.0", "   0.0  36.0   0.5")
    assert regional != text
    (tmp_path / "regional.inx").write_text(regional)
    (tmp_path / "igrg1660.19i").write_text(text)
    files = [InputFile(path, archived=True) for path in tmp_path.glob("*.*")]
    (one,) = select_maps(files, TimeSpan(utc("2019-06-15T05:40"), utc("2019-06-15T05:41"))).used
    assert one.file.name == "igrg1660.19i"


def test_one_day_owns_midnight_so_that_a_take_has_no_jump(pristine, tmp_path):
    (tmp_path / "a.inx").write_text(ionex_text(pristine.world, utc("2019-06-15")))
    (tmp_path / "b.inx").write_text(scaled(ionex_text(pristine.world, utc("2019-06-16")), 2))
    midnight = utc("2019-06-16")
    chosen = select_maps(
        [InputFile(path) for path in tmp_path.iterdir()], TimeSpan(after(midnight, -10), after(midnight, 10))
    )
    tecu = vertical_tecu(
        chosen.maps, midnight, np.array([-0.01, 0.01]), np.array([40.0, 40.0]), np.array([10.0, 10.0])
    )
    assert tecu == pytest.approx([float(pristine.world.vertical_tecu(midnight, 40, 10))] * 2, abs=0.06)
    assert len(chosen.used) == 2


@needs_shared
def test_real_files_give_the_values_printed_in_them():
    for path in DATA.glob("ionex/*"):
        file = InputFile(path)
        maps = read_maps(read_header(file)).maps
        lines = file.read().decode("latin-1").splitlines()
        first = next(
            k for k, line in enumerate(lines) if "LAT/LON1" in line and line.split()[0].startswith("85.0")
        )
        grid = maps[min(maps)]
        assert grid.values[-2, :3] == pytest.approx(
            [int(word) / 10 for word in lines[first + 1].split()[:3]]
        ), path
        assert (grid.south_deg, grid.west_deg, grid.values.shape) == (-87.5, -180, (71, 73))


@needs_shared
def test_among_real_files_code_is_chosen_and_its_copies_agree():
    files = [InputFile(path) for path in DATA.glob("ionex/*")]
    for time in "2020-01-08T10:30", "2024-02-04T10:30":
        (one,) = select_maps(files, TimeSpan(utc(time), after(utc(time), 30))).used
        assert one.quality == "CODE final"
    assert dataclasses.replace(read_header(InputFile(real("ionex/CKMG*"))), file=None).quality == "model"
