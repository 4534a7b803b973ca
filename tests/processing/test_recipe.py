"""A product is reused only if it is the one asked for."""

import dataclasses
import gzip
import os
import re
import shutil
from pathlib import Path

import pytest

import setap
from setap.io.input_file import InputFile
from setap.model.layers import HEIGHT_GRADIENT, LAYERS
from setap.processing.ensure import resolve_all_inputs
from setap.processing.reuse import requested_recipe
from setap.product.read.recipe import read_recipe, recipe_of
from setap.product.read.recipe_diff import MakerDifference, SwitchDifference, diff, warn_of_unlike_recipes
from setap.simulate.take import write_take
from tests.support.esa_form import as_esa_s
from tests.support.helpers import (
    COARSE_TOML,
    TINY,
    annotation,
    arrays,
    assert_same,
    blq_text,
    coarse,
    edit,
    only,
)


@pytest.fixture
def run(command, tiny, tmp_path):
    def run(*flags, toml=""):
        (tmp_path / "s.toml").write_text(COARSE_TOML + toml)
        return command("run", tiny.folder, "-o", tmp_path / "out", "--config", tmp_path / "s.toml", *flags)

    return run


@pytest.fixture(scope="module")
def reference(pristine, tmp_path_factory):
    """The product of the unchanged take. Read only."""
    return setap.process(pristine.folder, tmp_path_factory.mktemp("reference"), config=coarse())[0]


@pytest.fixture
def first(reference, tmp_path):
    """What a first `run()` would have printed, with its product in place."""
    return f"{shutil.copytree(reference, tmp_path / 'out' / reference.name)}\n"


def test_swaths_that_are_added_give_a_new_product_beside_the_old(run, command, tiny, clean, tmp_path):
    others = [path for path in tiny.slcs[0].glob("annotation/*.xml") if "iw2" not in path.name]
    for path in others:
        path.rename(tmp_path / path.name)
    first = run().out.strip()
    for path in others:
        (tmp_path / path.name).rename(path)
    assert "it lacks 2 of the 3 bursts (IW1, IW3)" in run("--dry-run").out
    second = run()
    assert_same(arrays(second.out.strip()), clean)
    assert "it lacks 2 of the 3 bursts (IW1, IW3)" in second.err
    assert sorted(map(str, (tmp_path / "out").iterdir())) == sorted([first, second.out.strip()])

    # A copy has new file times, so the newest is told by its manifest.
    (Path(first) / "touched").touch()
    shown = command("info", tmp_path / "out", "--json")
    assert (shown.json["name"], shown.json["bursts"]) == (Path(second.out.strip()).name, 3)
    assert "using the newest" in shown.err
    assert run("--overwrite").out.strip() == str(only(tmp_path / "out"))


@pytest.mark.parametrize(
    ("flags", "toml", "difference"),
    [
        ([], '[troposphere]\nrefractivity = "exact"', 'troposphere.refractivity is "paper", not "exact"'),
        ([], "[ionosphere]\nscale = 0.8", "ionosphere.scale is 0.9, not 0.8"),
        ([], "range_step_s = 9e-6", "range step"),
        ([], "[calibration]\nrange_s = 0", "calibration of IW1 VV is 7.4103e-10 s"),
        ([], '[terrain]\ndem_heights = "ellipsoid"', "terrain.dem_heights"),
        ([], "[doppler]\nrms_threshold_hz = 5", "doppler.rms_threshold_hz is unset, not 5.0"),
        (["--skip", "bistatic"], "", "it has bistatic"),
        (["--orbit", "annotation"], "", "not the orbit in the SLC annotation"),
    ],
)
def test_another_setting_gives_another_product_and_each_is_then_reused(run, first, flags, toml, difference):
    (second,) = run(*flags, "--json", toml=toml).json["products"]
    assert second["made"]
    assert len(second["differences"]) == 1
    assert difference in second["differences"][0]
    assert (run().out, run(*flags, toml=toml).out.strip()) == (first, second["path"])


def test_what_does_not_change_the_arrays_does_not_count(run, tiny):
    first = run("--skip", "ionosphere").out
    (tiny.folder / "weather").rename(tiny.folder / "moved")
    only(tiny.folder / "orbit").rename(tiny.folder / "renamed.EOF")
    toml = '[ionosphere]\nscale = 0.5\n[doppler]\ngeometry_fallback = false\n[terrain]\ndem_heights = "geoid"'
    assert run("--skip", "ionosphere", "--workers", "1", toml=toml).out == first


@pytest.mark.parametrize("name", ["orbit", "weather", "ionex", "dem", "geoid"])
def test_an_input_that_is_no_longer_at_hand_does_not_count(run, first, tiny, name):
    shutil.rmtree(tiny.folder / name)
    assert run()[:2] == (0, first)
    other = run("--skip", "solid-tide")
    assert other.code == 66
    assert "it has solid-tide" in other.err


def test_a_better_input_counts_and_a_lesser_one_that_is_left_over_does_not(run, tiny, tmp_path):
    precise = only(tiny.folder / "orbit")
    edit(Path(shutil.copy(precise, tiny.folder / "restituted.EOF")), "POEORB", "RESORB")
    precise.rename(tmp_path / "late")
    lesser = run().out
    (tmp_path / "late").rename(precise)
    better = run()
    assert "but from restituted.EOF" in better.err
    shutil.rmtree(lesser.strip())
    precise.unlink()
    assert run().out == better.out != lesser
    assert run("--orbit", tiny.folder / "restituted.EOF").out != better.out


def test_a_file_of_the_same_name_with_other_content_counts(run, first, tiny):
    edit(only(tiny.slcs[0], "annotation/*iw1*"), r'(<dataDcPolynomial count="3">)\S+', r"\g<1>80.0")
    second = run()
    assert "another processing of the SLC" in second.err
    edit(only(tiny.folder / "orbit"), "Simulated", "Issued anew")
    third = run()
    assert "another file of that name" in third.err
    assert len({first, second.out, third.out}) == 3


def test_loading_coefficients_count_when_they_arrive_but_not_when_they_go(run, tiny):
    toml, world = "[ocean_loading]\nmax_distance_km = 500", tiny.scene.ground
    first = run(toml=toml).out
    site = world.latitude_deg.mean(), world.longitude_deg.mean(), (0.01, 0.002, 0.002), 30.0
    (tiny.folder / "sites.blq").write_text(blq_text([site]))
    second = run(toml=toml)
    assert "it lacks ocean-loading" in second.err
    shutil.rmtree(first.strip())
    (tiny.folder / "sites.blq").unlink()
    assert run(toml=toml).out == second.out


def test_a_product_from_before_a_correction_and_a_setting_existed_is_reused(run, first):
    path = only(first.strip(), "annotation/*.xml")
    edit(path, "<oceanTidalLoadingCorrection>false</oceanTidalLoadingCorrection>", "")
    edit(path, '<setting name="troposphere.method">[^<]*</setting>', "")
    assert run().out == first


def cut_annotation(product):
    only(product, "annotation/*.xml").write_text("<etadProduct>")


def cut_arrays(product):
    os.truncate(only(product, "measurement/*.nc"), 20_000)


def zero_arrays(product):
    """The size and the modification time stay as they were."""
    path = product if product.is_file() else only(product, "measurement/*.nc")
    before = path.stat()
    with path.open("r+b") as file:
        file.seek(before.st_size // 2)
        file.write(bytes(4096))
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


@pytest.mark.parametrize(
    ("damage", "flags"), [(cut_annotation, []), (cut_arrays, []), (zero_arrays, []), (zero_arrays, ["--zip"])]
)
def test_a_damaged_product_is_made_again_with_a_warning(run, damage, flags):
    first = run(*flags).out
    assert run(*flags).out == first
    damage(Path(first.strip()))
    second = run(*flags)
    assert (second.code, second.out != first) == (0, True)
    assert "it is damaged" in second.err
    assert not any(check.faults for check in setap.verify(second.out.strip()))


def test_the_arrays_of_a_sound_product_are_not_read_and_those_of_a_copy_only_once(run, tmp_path, monkeypatch):
    first = run().out
    read, blocks = [], InputFile.blocks
    monkeypatch.setattr(InputFile, "blocks", lambda file: read.append(file.parts[-2]) or blocks(file))
    assert (run().out, read.count("measurement")) == (first, 0)
    monkeypatch.setattr("setap.io.index.SETTLING_NS", 0)
    shutil.copytree((tmp_path / "out").rename(tmp_path / "original"), tmp_path / "out")
    assert (run().out, run().out, read.count("measurement")) == (first, first, 1)


def test_a_folder_of_different_slices_is_no_product_and_a_lone_zip_is(tmp_path):
    take = write_take(tmp_path / "take", dataclasses.replace(TINY, slices=2, bursts=2))
    flags = {"config": coarse(), "skip": "troposphere,ionosphere", "zip": True}
    first, second = setap.process(take.folder, tmp_path / "out", per_slice=True, **flags)
    with pytest.raises(setap.BadInputError, match="2 products of different scenes"):
        setap.open_product(tmp_path / "out")
    first.unlink()
    with setap.open_product(tmp_path / "out") as product:
        assert product.name == second.stem


@pytest.fixture(scope="module")
def dates(reference, tmp_path_factory):
    return reference, write_take(tmp_path_factory.mktemp("repeat"), TINY.repeated())


@pytest.mark.parametrize(
    ("tables", "note"),
    [
        ({}, None),
        ({"troposphere": {"refractivity": "exact"}}, 'troposphere.refractivity is "paper" against "exact"'),
        ({"calibration": {"range_s": 0}}, "the calibration is 7.4103e-10 s"),
        ({"inputs": {"orbit": "annotation"}}, "the orbit: precise against annotation"),
        ({"terrain": {"dem_heights": "ellipsoid"}}, "the DEM: heights above the geoid against"),
    ],
)
def test_two_dates_are_warned_of_what_differs_in_their_recipes(command, dates, tmp_path, tables, note):
    reference, repeat = dates
    (secondary,) = setap.process(repeat.folder, tmp_path, config=coarse(**tables))
    for name in "phase", "offsets":
        done = command(name, reference, secondary, "-o", tmp_path / f"{name}.nc")
        notes = [line for line in done.err.splitlines() if "made differently" in line]
        assert (done.code, len(notes)) == (0, 1 if note else 0), done.err
        assert all(note in line for line in notes)


def test_a_survey_its_product_and_esa_s_form_of_that_have_one_recipe(pristine, reference, tmp_path):
    (survey,) = resolve_all_inputs([pristine.folder], coarse())
    recorded = read_recipe(reference)
    assert list(diff(recorded, requested_recipe(survey))) == []
    with (
        setap.open_product(reference) as ours,
        setap.open_product(as_esa_s(reference, tmp_path, "002.10")) as esa,
    ):
        assert [type(one) for one in diff(recorded, recipe_of(ours))] == [MakerDifference]
        assert list(diff(recipe_of(ours), recipe_of(esa))) == [
            MakerDifference(f"setap {setap.__version__}", "SETAP-IW 002.10"),
            SwitchDifference(HEIGHT_GRADIENT, is_on_in_first=True),
        ]


def test_many_closed_products_get_one_warning_for_each_difference(reference, caplog):
    with setap.open_product(reference) as product:
        recipe = recipe_of(product)
    scaled = {**recipe.settings, "ionosphere.scale": "0.8"}
    others = (dataclasses.replace(recipe, product=f"date {k}", settings=scaled) for k in range(200))
    warn_of_unlike_recipes([recipe, recipe, *others], "the series jumps")
    assert caplog.messages == [
        f"{reference} and date 0 and 199 more were made differently: ionosphere.scale is 0.9 against 0.8; "
        "the series jumps, so make both with the same settings and inputs"
    ]


def test_every_layer_has_physical_limits():
    limits = setap.Settings().limits
    assert {layer.limits_setting for layer in LAYERS} == set(type(limits).model_fields)


def test_a_layer_past_its_limits_is_reported_by_run_annotation_info_and_verify(run, command):
    toml = "[limits]\ntroposphere_m = [0.5, 2.0]"
    done = run(toml=toml)
    product, text = done.out.strip(), "outside the physical limits of 0.5 to 2 m (limits.troposphere_m)"
    assert done.code == 0
    assert text in done.err
    assert text in run(toml=toml).err
    (node,) = annotation(product).iterfind(".//qualityWarning")
    assert (node.get("layer"), text in node.text) == ("troposphericCorrectionRg", True)
    assert text in command("info", product).out
    assert [check.name for check in setap.verify(product) if check.faults] == ["limits"]
    assert command("verify", product).code == 1


def test_maps_of_450_tec_units_are_past_the_default_limits_and_sound_ones_are_not(run, tiny):
    assert "physical limits" not in run().err
    path = only(tiny.folder / "ionex")
    lines = gzip.decompress(path.read_bytes()).decode().splitlines()
    lines = [" 4500" * len(line.split()) if re.fullmatch(r"[ \d]+", line) else line for line in lines]
    path.write_bytes(gzip.compress("\n".join(lines).encode()))
    assert "limits.ionosphere_m" in run().err
