"""`setap run` and its flags."""

import dataclasses
import os
import pty
import shutil
import subprocess
import tomllib
import zipfile
from pathlib import Path

import numpy as np
import pytest

import setap
from setap.simulate.take import write_take
from tests.support.helpers import (
    ASCII_LOCALE,
    COARSE_TOML,
    ROOT,
    SETAP,
    TINY,
    annotation,
    arrays,
    assert_same,
    coarse,
    computed,
    only,
    refusal,
    spawned,
    worst_m,
)
from tests.support.shared import needs_shared, real


@pytest.fixture
def run(command, tmp_path):
    (tmp_path / "coarse.toml").write_text(COARSE_TOML)
    return lambda *arguments: command(
        "run", *arguments, "-o", tmp_path / "out", "--config", tmp_path / "coarse.toml"
    )


def test_standard_output_is_the_product_s_path_alone(run, pristine, clean, tmp_path):
    done = run(pristine.folder)
    assert (done.code, done.out) == (0, f"{only(tmp_path / 'out')}\n")
    assert "3 of 3 bursts" in done.err
    assert_same(arrays(done.out.strip()), clean)


@pytest.mark.slow
def test_a_terminal_gets_a_bar(pristine, tmp_path):
    ours, theirs = pty.openpty()
    subprocess.run(["stty", "cols", "100", "rows", "30"], stdin=theirs, check=True)
    (tmp_path / "coarse.toml").write_text(COARSE_TOML)
    subprocess.run(
        [*SETAP, "run", pristine.folder, "-o", tmp_path, "--config", tmp_path / "coarse.toml"],
        stderr=theirs,
        stdout=subprocess.DEVNULL,
        check=True,
    )
    shown = os.read(ours, 65536).decode()
    for descriptor in ours, theirs:
        os.close(descriptor)
    assert "0/3" in shown
    assert "of 3 bursts" not in shown


def test_json_gives_the_inputs_and_the_time_of_each_step(run, pristine):
    (made,) = run(pristine.folder, "--json").json["products"]
    assert made["made"]
    assert Path(made["path"]).is_dir()
    assert made["step_seconds"].keys() >= {
        "survey",
        "geolocation",
        "troposphere",
        "ionosphere",
        "solid-tide",
        "writing",
    }
    assert {one["role"] for one in made["inputs"]} == {"slc", "orbit", "weather", "ionex", "dem", "geoid"}


@pytest.mark.parametrize(
    ("layer", "switch", "variables", "folder"),
    [
        ("troposphere", "troposphericDelayCorrection", "troposphericCorrection", "weather"),
        ("ionosphere", "ionosphericDelayCorrection", "ionosphericCorrection", "ionex"),
        ("solid-tide", "solidEarthTideCorrection", "geodeticCorrection", None),
        ("bistatic", "bistaticAzimuthCorrection", "bistaticCorrection", None),
        ("doppler", "dopplerShiftRangeCorrection", "dopplerRangeShift", None),
        ("fm-rate", "FMMismatchAzimuthCorrection", "fmMismatchCorrection", None),
    ],
)
def test_a_skipped_layer_is_zero_and_off_and_needs_no_input(
    run, tiny, clean, layer, switch, variables, folder
):
    if folder:
        shutil.rmtree(tiny.folder / folder)
    product = run(tiny.folder, "--skip", layer).out.strip()
    off = {node.tag for node in annotation(product).find(".//processorSettings") if node.text == "false"}
    assert off == {switch, "oceanTidalLoadingCorrection"} | (
        {"troposphericDelayCorrectionGradient"} if folder == "weather" else set()
    )
    for name, values in arrays(product).items():
        if "sumOf" not in name:
            assert np.array_equal(values, 0 * values if variables in name else clean[name])
    assert not any(check.faults for check in setap.verify(product))


@pytest.mark.slow
def test_one_product_for_each_take_or_each_slice(run, tmp_path):
    first = write_take(tmp_path / "in/a", dataclasses.replace(TINY, slices=2))
    write_take(tmp_path / "in/b", TINY.repeated())
    shutil.rmtree(tmp_path / "in/b/dem")
    whole = [Path(line) for line in run(tmp_path / "in").out.splitlines()]
    assert [path.name[17:48] for path in whole] == [
        "20190615T054000_20190615T054007",
        "20190627T054000_20190627T054005",
    ]
    slices = [Path(line) for line in run(first.folder, "--per-slice").out.splitlines()]
    assert [path.name[17:62] for path in slices] == [slc.name[17:62] for slc in first.slcs]
    assert np.array_equal(
        arrays(slices[1])["IW2/Burst0002/sumOfCorrectionsRg"],
        arrays(whole[0])["IW2/Burst0005/sumOfCorrectionsRg"],
    )


def test_a_zip_holds_the_safe_folder(run, pristine, clean, tmp_path):
    path = Path(run(pristine.folder, "--zip").out.strip())
    assert path == only(tmp_path / "out", "*.SAFE.zip") == only(tmp_path / "out")
    with zipfile.ZipFile(path) as archive:
        archive.extractall(tmp_path / "unpacked")
    assert_same(arrays(tmp_path / "unpacked" / path.stem), clean)
    assert run(pristine.folder, "--zip").out.strip() == str(path)


def test_all_missing_inputs_are_reported_together_with_what_is_needed(run, tiny, tmp_path):
    for name in "orbit", "weather", "ionex", "dem", "geoid":
        shutil.rmtree(tiny.folder / name)
    done = run(tiny.folder)
    lines = {line.split(":")[1].strip(): line for line in done.err.splitlines()}
    assert (done.code, done.out, set(lines)) == (66, "", {"orbit", "weather", "ionosphere", "DEM", "geoid"})
    assert all("2019-06-15T05:" in lines[name] for name in ("orbit", "weather", "ionosphere"))
    assert all("°N" in lines[name] for name in ("weather", "DEM", "geoid"))
    assert not (tmp_path / "out").exists()


def test_a_dry_run_lists_what_is_found_and_missing_and_writes_nothing(run, tiny, tmp_path):
    assert run(tiny.folder, "--dry-run").code == 0
    shutil.rmtree(tiny.folder / "ionex")
    table = run(tiny.folder, "--dry-run")
    assert table.code == 66
    assert [line.split()[:2] for line in table.out.splitlines()[1:5]] == [
        ["slc", "found"],
        ["orbit", "found"],
        ["weather", "found"],
        ["ionex", "missing"],
    ]
    states = {
        row["role"]: row["state"]
        for row in run(tiny.folder, "--dry-run", "--json", "--skip", "ionosphere").json["takes"][0]["inputs"]
    }
    assert (states["ionex"], states["dem"]) == ("not needed", "found")
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_inputs_are_found_in_any_arrangement_named_by_flags_or_in_an_archive(tiny, clean, tmp_path):
    named = {role: tiny.folder / role for role in ("orbit", "weather", "ionex", "dem")}
    assert_same(computed(tiny.slcs[0], **named, geoid=only(tiny.folder / "geoid")), clean)
    assert_same(computed(tiny.slcs[0], aux=tiny.folder), clean)
    flat = tmp_path / "flat"
    flat.mkdir()
    for k, path in enumerate(
        sorted(path for path in tiny.folder.rglob("*") if path.is_file() and path.name != "manifest.safe")
    ):
        path.rename(flat / ("egm" if path.parent.name == "geoid" else f"file{k}"))
    (flat / "notes.txt").write_text("nothing of ours")
    assert_same(computed(flat), clean)


def test_a_flag_that_names_the_wrong_kind_of_file_is_refused(pristine, tmp_path):
    refusal(pristine.folder, 65, "contains orbit data, not ionex", ionex=only(pristine.folder / "orbit"))
    refusal(pristine.folder, 66, "no such file", weather=pristine.folder / "absent.grib")
    (tmp_path / "era5.zarr").mkdir()
    (tmp_path / "era5.zarr/.zgroup").write_text('{"zarr_format": 2}')
    refusal(pristine.folder, 65, "Zarr", weather=tmp_path / "era5.zarr")
    refusal(pristine.folder / "dem", 66, "contains no Sentinel-1 SLC")
    refusal("S1A_IW_SLC__1SDV_20230904T063730_20230904T063757_050174_0609E3_DAA1", 66, "--fetch")


@pytest.mark.slow
def test_the_annotation_s_orbit_is_used_only_on_request_and_is_named_as_such(
    tiny, pristine, clean, tmp_path, caplog
):
    shutil.rmtree(tiny.folder / "orbit")
    refusal(tiny.folder, 66, "--orbit annotation")
    (product,) = setap.process(tiny.folder, tmp_path / "out", orbit="annotation", config=coarse())
    assert worst_m(arrays(product), clean, "sumOf") < 2e-3
    assert "AUX_ANNORB" in only(product, "annotation/*.EOF").name
    assert "orbit in the SLC annotation" in caplog.text
    recorded = annotation(product).xpath("//inputFile[@role='orbit']")
    assert {(one.findtext("quality"), one.findtext("provisional")) for one in recorded} == {
        ("annotation", "true")
    }
    (precise,) = setap.process(pristine.folder, tmp_path / "precise", config=coarse())
    assert any(
        "orbit is the annotation's own against S1A" in note for note in setap.compare(product, precise).notes
    )


@pytest.mark.parametrize("workers", [1, 2, 5])
def test_the_arrays_do_not_depend_on_the_workers_or_the_run(pristine, clean, workers):
    assert_same(computed(pristine.folder, workers=workers), clean)


def test_an_existing_product_is_reported_and_kept_unless_overwrite_is_given(run, tiny, tmp_path):
    first = run(tiny.folder).out
    shutil.rmtree(tiny.folder / "ionex")
    again = run(tiny.folder)
    assert (again.code, again.out) == (0, first)
    assert "already exists" in again.err
    assert run(tiny.folder, "--overwrite").code == 66
    assert str(only(tmp_path / "out")) == first.strip()
    replaced = run(tiny.folder, "--overwrite", "--skip", "ionosphere").out
    assert str(only(tmp_path / "out")) == replaced.strip() != first.strip()


def test_a_product_of_esa_s_is_never_taken_for_ours_or_replaced(run, pristine, tmp_path):
    theirs = Path(run(pristine.folder).out.strip())
    (theirs / "manifest.safe").write_text(
        (theirs / "manifest.safe").read_text().replace('software name="setap"', 'software name="SETAP-IW"')
    )
    assert run(pristine.folder, "--overwrite").out.strip() != str(theirs)
    assert len(list((tmp_path / "out").iterdir())) == 2


def test_calibration_comes_from_the_settings_before_the_constants(pristine, clean):
    found = computed(pristine.folder, {"calibration": {"range_s": 1e-9}})
    name = "IW1/Burst0001/sumOfCorrections"
    assert found[name + "Rg"] - clean[name + "Rg"] == pytest.approx(1e-9 - 7.4103e-10, abs=2e-14)
    assert np.array_equal(found[name + "Az"], clean[name + "Az"])


@needs_shared
def test_an_aux_itc_product_replaces_the_constants_of_its_own_satellite(tiny, clean):
    name = "IW1/Burst0001/sumOfCorrections"
    shutil.copytree(other := real("esa/S1B_AUX_ITC*"), tiny.folder / other.name)
    assert_same(computed(tiny.folder), clean)
    shutil.copytree(own := real("esa/S1A_AUX_ITC*"), tiny.folder / own.name)
    found = computed(tiny.folder)
    assert found[name + "Rg"] - clean[name + "Rg"] == pytest.approx(1.1281e-09 - 7.4103e-10, abs=2e-14)
    assert found[name + "Az"] - clean[name + "Az"] == pytest.approx(1.2873e-05 - 6.3522e-06, abs=3e-10)


def test_config_prints_the_defaults_which_are_also_kept_in_configs(command):
    printed = command("config").out
    assert setap.Settings.model_validate(tomllib.loads(printed)).model_dump() == setap.Settings().model_dump()
    assert printed == (ROOT / "configs/default.toml").read_text()


@pytest.mark.parametrize(
    "arguments", [["run"], ["run", ".", "--skip", "tropo"], ["run", ".", "--workers", "0"], ["walk"]]
)
def test_wrong_usage_is_exit_code_2(command, arguments):
    done = command(*arguments)
    assert (done.code, done.out) == (2, "")
    assert "Traceback" not in done.err


@pytest.mark.slow
def test_odd_paths_locale_and_time_zone_change_nothing(tiny, clean, tmp_path):
    folder = tiny.folder.rename(tmp_path / "données [1] <a&b> 'x' $HOME")
    (folder / "weather").rename(folder / "météo 天気")
    for path in (folder / "météo 天気").iterdir():
        path.rename(path.with_name(f"<é&>\n{path.name}"))
    (folder / "dem").rename(folder / "höhe!")
    (folder / "__MACOSX").mkdir()
    for litter in "__MACOSX/._x.EOF", "orbit/._S1A.EOF", ".DS_Store":
        (folder / litter).write_bytes(b"\x00\x05\x16\x07")
    (folder / "loop").symlink_to(folder)
    (folder / "again").symlink_to(folder / "slc")
    (folder / "dangling").symlink_to(folder / "absent")
    (folder / "geoid").rename(tmp_path / "elsewhere")
    (folder / "geoid").symlink_to(tmp_path / "elsewhere")
    before = sorted(folder.rglob("*"))
    for path in before:
        if not path.is_symlink():
            path.chmod(0o555)
    (tmp_path / "coarse.toml").write_text(COARSE_TOML)
    environment = os.environ | ASCII_LOCALE | {"TZ": "Pacific/Kiritimati"}
    done = spawned(
        "run", folder, "-o", tmp_path / "résultat [2]", "--config", tmp_path / "coarse.toml", env=environment
    )
    assert done.code == 0, done.err
    assert_same(arrays(done.out.strip()), clean)
    assert (
        annotation(done.out.strip())
        .xpath("//inputFile[@role='weather']/name/text()")[0]
        .startswith("<é&>\\n")
    )
    assert sorted(folder.rglob("*")) == before
    for path in before:
        if not path.is_symlink():
            path.chmod(0o755)
