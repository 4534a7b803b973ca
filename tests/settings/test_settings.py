"""Settings files as people save them, and the order in which settings apply."""

import codecs
import shutil
from pathlib import Path

import pytest

import setap
from setap.api import make_settings
from setap.settings.schema import corrections_affected_by, is_recipe_setting
from tests.support.helpers import (
    COARSE_TOML,
    ROOT,
    annotation,
    arrays,
    assert_same,
    computed,
    edit,
    only,
    spawned,
    zipped,
)
from tests.support.shared import needs_shared, real

TEXT = '# Température\n[ionosphere]\nscale = 0.8\n\n[inputs]\naux = "données"\n'


@pytest.mark.parametrize(
    "content",
    [
        TEXT.encode(),
        codecs.BOM_UTF8 + TEXT.encode(),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace("\n", "\r\n").encode("utf-16"),
        codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
        TEXT.encode("utf-16-le"),
        TEXT.rstrip().encode(),
    ],
    ids=["plain", "bom", "crlf", "utf-16", "utf-16-be", "utf-16 unmarked", "no last newline"],
)
def test_any_unicode_encoding_and_line_end_give_the_same_settings(content, tmp_path):
    (tmp_path / "s.toml").write_bytes(content)
    settings = make_settings(tmp_path / "s.toml")
    assert (settings.ionosphere.scale, settings.inputs.aux) == (0.8, (tmp_path / "données",))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"[ionosphere]\nscael = 0.8", "did you mean ionosphere.scale"),
        (b"[ionosfere]\nscale = 0.8", "did you mean ionosphere"),
        (b"workers = 2", "did you mean run.workers"),
        (b"[ionosphere]\nscale = 0,8", "line 2"),
        (b'[output]\nfolder = "a\\u0000b"', "NUL"),
        (b"[ionosphere]\nscale = 90", "ionosphere.scale"),
        (b"[ionosphere]\nscale = nan", "ionosphere.scale"),
        (b"[ionosphere]\nscale = true", "should be a number"),
        (b'[layers]\ndoppler = "no"', "layers.doppler"),
        (b"[grid]\nrange_spacing_m = 0.2", "greater than or equal to 25"),
        (b"[calibration]\nrange_s = 0.11", "calibration.range_s"),
        (b'[output]\nfolder = "C:\\Users\\etad"', "single quotes"),
        (b'[urls]\ndem = "https://me:secret@example.org"', "should not contain credentials"),
        (codecs.BOM_UTF8 + TEXT.encode("cp1252"), "save the file as UTF-8"),
        (b"<html><body>Sign in</body></html>", "web page"),
    ],
)
def test_a_wrong_file_is_refused_with_its_name_and_a_remedy(command, content, words, tmp_path):
    (tmp_path / "s.toml").write_bytes(content)
    done = command("run", tmp_path, "--config", tmp_path / "s.toml")
    assert done.code == 2
    assert "s.toml" in done.err
    assert words in done.err
    assert "secret" not in done.err


def test_each_wrong_setting_is_an_error_with_its_own_fields(tmp_path):
    path = tmp_path / "a; b.toml"
    path.write_text("[ionosphere]\nscael = 0.8\n[grid]\nrange_spacing_m = true")
    with pytest.raises(setap.UsageError) as caught:
        make_settings(path)
    assert {(part.subject, part.cause, part.remedy) for part in caught.value.parts} == {
        (str(path), "unknown setting ionosphere.scael", "did you mean ionosphere.scale?"),
        (str(path), "grid.range_spacing_m: should be a number", "`setap config` prints an example"),
    }


def test_an_absent_file_is_refused_and_an_empty_one_gives_the_defaults(command, tmp_path):
    assert command("run", tmp_path, "--config", tmp_path / "s.toml").code == 2
    (tmp_path / "s.toml").touch()
    assert make_settings(tmp_path / "s.toml").model_dump() == setap.Settings().model_dump()


def test_a_tilde_is_the_home_folder_and_otherwise_part_of_a_name(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    (tmp_path / "s.toml").write_text('[inputs]\naux = ["~/a", "~no-such-user/b"]')
    assert make_settings(tmp_path / "s.toml").inputs.aux == (
        tmp_path / "home/a",
        tmp_path / "~no-such-user/b",
    )


def test_flags_beat_the_file_which_beats_the_defaults(tmp_path):
    (tmp_path / "s.toml").write_text(
        '[run]\nworkers = 3\n[output]\nzip = true\nfolder = "out"\n[layers]\ndoppler = true'
    )
    from_file = make_settings(tmp_path / "s.toml")
    assert (from_file.run.workers, from_file.output.folder, from_file.output.per_slice) == (
        3,
        tmp_path / "out",
        False,
    )
    flagged = make_settings(tmp_path / "s.toml", skip="doppler", workers=1, output="here")
    assert (flagged.run.workers, flagged.output.folder, flagged.output.zip) == (1, Path("here"), True)
    assert not flagged.layers.doppler


def test_settings_in_a_legacy_code_page_are_read_and_the_page_is_named(tmp_path, caplog):
    (tmp_path / "s.toml").write_bytes(TEXT.encode("cp1252"))
    settings = make_settings(tmp_path / "s.toml")
    assert (settings.ionosphere.scale, settings.inputs.aux) == (0.8, (tmp_path / "données",))
    assert "lines 1, 6 were read in the code page cp1252" in caplog.text


@pytest.mark.slow
def test_settings_may_come_through_a_pipe(pristine, clean, tmp_path):
    done = spawned(
        "run", pristine.folder, "-o", tmp_path, "--config", "/dev/stdin", input=COARSE_TOML.encode()
    )
    assert_same(arrays(done.out.strip()), clean)


@pytest.mark.parametrize("path", sorted(ROOT.glob("configs/*.toml")), ids=lambda path: path.name)
def test_the_example_settings_are_valid(path):
    assert make_settings(path).model_fields_set


@pytest.mark.parametrize(
    ("name", "in_recipe", "corrections"),
    [
        ("troposphere.refractivity", True, {"troposphere"}),
        ("doppler.rms_threshold_hz", True, {"doppler", "fm-rate"}),
        ("ocean_loading.frame", True, {"ocean-loading"}),
        ("ionosphere.of_a_later_release", True, {"ionosphere", "ionosphere-azimuth"}),
        ("layers.bistatic", True, set()),
        ("inputs.dem", True, set()),
        ("inputs.aux", False, set()),
        ("output.zip", True, set()),
        ("output.folder", False, set()),
        ("fetch.weather", True, set()),
        ("limits.doppler_m", False, set()),
        ("table_of_a_later_release.key", False, set()),
    ],
)
def test_the_schema_says_what_a_setting_affects(name, in_recipe, corrections):
    assert is_recipe_setting(name) == in_recipe
    assert {correction.key for correction in corrections_affected_by(name)} == corrections


def test_stripmap_and_a_skipped_troposphere_switch_off_what_depends_on_them():
    def keys(is_tops, **switches):
        return {correction.key for correction in setap.Settings(layers=switches).layers.switched_on(is_tops)}

    everywhere = {"ionosphere", "solid-tide", "bistatic"}
    assert keys(False) == everywhere | {"troposphere", "height-gradient"}
    assert keys(True, troposphere=False) == everywhere | {"doppler", "fm-rate"}


@needs_shared
def test_esa_s_aux_scf_serves_as_settings_and_lies_beneath_ours(tiny, clean, tmp_path):
    scf = shutil.copytree(real("esa/*AUX_SCF*"), tmp_path / real("esa/*AUX_SCF*").name)
    edit(only(scf, "data/*.xml"), ">200<", ">2000<")
    (product,) = setap.process(tiny.folder, tmp_path / "a", config=zipped(scf, tmp_path / "scf.zip"))
    assert_same(arrays(product), clean)

    edit(only(scf, "data/*.xml"), "<ionosphericDelayCorrection>true", "<ionosphericDelayCorrection>false")
    scf.rename(tiny.folder / scf.name)
    (product,) = setap.process(tiny.folder, tmp_path / "b")
    assert annotation(product).findtext(".//ionosphericDelayCorrection") == "false"
    assert_same(computed(tiny.folder, {"layers": {"ionosphere": True}}), clean)
