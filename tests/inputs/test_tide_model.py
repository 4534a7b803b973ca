"""The tide model as an input: its copies, its faults, and its place behind BLQ files."""

import gzip
import re
import subprocess
import sys

import numpy as np
import pytest

import setap
from setap.inputs.tide_model import SIMULATED_LINE, read_tide_model, select_model
from setap.io.input_file import InputFile
from setap.product.read.recipe_diff import unlike_recipes
from setap.simulate.auxiliary import tide_model_text
from tests.support.helpers import COARSE_TOML, annotation, blq_text, coarse, refusal, used
from tests.support.shared import needs_shared, real

MODEL = tide_model_text()
SITE = blq_text([(42.4, -41, (0.03, 0.008, 0.005), 40.0)])
WIDE = {"ocean_loading": {"max_distance_km": 300}}


def saved(path, content):
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return InputFile(path)


def run(take, tables=None, skip=(), **flags):
    flags["skip"] = ["troposphere", "ionosphere", *skip]
    return setap.process(take.folder, take.folder.parent / "out", config=coarse(**tables or {}), **flags)[0]


@pytest.fixture(scope="module")
def fes2004():
    return gzip.decompress(real("reference/fes2004_Cnm*").read_bytes()).decode()


@pytest.mark.parametrize(
    "content",
    [gzip.compress(MODEL.encode()), MODEL.replace("\n", "\r\n") + "\r\n", MODEL.encode("utf-16"), MODEL[:-1]],
    ids=["gzip", "windows", "utf-16", "no last line end"],
)
def test_a_copy_as_users_save_it_is_the_same_model(tmp_path, content):
    clean, copy = (select_model([saved(tmp_path / n, c)]) for n, c in (("a", MODEL), ("b", content)))
    assert copy.used[0].quality == clean.used[0].quality
    assert np.array_equal(copy.harmonics.cosine_m, clean.harmonics.cosine_m)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (MODEL[:-20], "line 58 does not contain a valid"),
        (MODEL.replace("120.00000", "nan"), "line 8 does not contain a valid"),
        (MODEL.replace("M2    2   2", "M2    2   3"), "line 8 does not contain a valid"),
        (re.sub(r".*K2 .*\n", "", MODEL), "lacks degree 2, order 0 of the tide K2"),
        (MODEL + MODEL.splitlines()[7], "repeats degree 2, order 2 of the tide M2"),
        (MODEL[: MODEL.index("255.555")], "no coefficients"),
        (MODEL.replace(SIMULATED_LINE, "Ocean tide model: FES2004"), "lacks degree 3"),
        ("<html>Not found</html>", "web page"),
    ],
    ids=lambda value: value[:20],
)
def test_a_damaged_model_is_refused(tmp_path, content, cause):
    with pytest.raises(setap.SetapError, match=rf"model\.dat: .*{cause}.*; "):
        read_tide_model(saved(tmp_path / "model.dat", content))


@needs_shared
def test_the_copy_with_another_header_and_sign_is_converted(fes2004, tmp_path):
    def negated(line):
        words = line[0].split()
        return " ".join([*words[:4], *(f"{-float(word):.5f}" for word in words[4:])])

    other = re.sub(r"(?m)^ \d\d\.\d{3} .*", negated, fes2004).replace("10^-11", "10^-12")
    assert "Om1 2 0 6.58128" in other
    first, second = (select_model([saved(tmp_path / n, c)]) for n, c in (("a", fes2004), ("b", other)))
    assert np.array_equal(first.harmonics.cosine_m, second.harmonics.cosine_m)
    assert first.used[0].quality == second.used[0].quality
    assert first.used[0].quality.startswith("FES2004")


@needs_shared
@pytest.mark.parametrize(
    ("old", "new"), [("-39.36214", "-393.6214"), ("-39.36214", " 39.36214"), ("-5.83353", " 5.83353")]
)
def test_a_copy_with_another_unit_or_sign_is_refused(fes2004, tmp_path, old, new):
    with pytest.raises(setap.SetapError, match="where FES2004 has"):
        read_tide_model(saved(tmp_path / "a", fes2004.replace(old, new)))


def test_an_available_model_switches_the_layer_on_and_enters_the_recipe(tiny):
    without = run(tiny)
    saved(tiny.folder / "tides", MODEL)
    product = run(tiny)
    assert product != without
    (quality,) = annotation(product).xpath("//inputFile[@role='tide_model']/quality/text()")
    assert re.fullmatch(r"simulated harmonics \w{8}, solid-earth frame", quality)
    assert 'name="tides" role="AUX_OTL"' in (product / "manifest.safe").read_text()
    assert run(tiny, skip=["ocean-loading"]) == without

    saved(tiny.folder / "tides", gzip.compress(MODEL.encode()))
    assert run(tiny) == product
    (tiny.folder / "tides").unlink()
    assert run(tiny) == product
    saved(tiny.folder / "tides", MODEL.replace("120.00000", "121.00000"))
    assert run(tiny) not in (product, without)


def test_sites_that_reach_come_first_and_two_such_products_are_told_apart(tiny, tmp_path):
    saved(tiny.folder / "tides", MODEL)
    by_model = run(tiny, WIDE)
    saved(tiny.folder / "site.blq", SITE)
    by_sites = run(tiny, WIDE)
    assert (used(by_sites, "blq"), used(by_sites, "tide_model")) == (["site.blq"], [])
    with setap.open_product(by_model) as first, setap.open_product(by_sites) as second:
        (note,) = unlike_recipes(first, second)
    assert re.search("simulated harmonics .* against the BLQ file site.blq", note)

    (tiny.folder / "site.blq").unlink()
    by_model.rename(tmp_path / by_model.name)
    assert run(tiny, WIDE) == by_sites
    assert used(run(tiny, WIDE, tide_model=tiny.folder / "tides"), "tide_model") == ["tides"]


def test_found_sites_that_do_not_reach_give_way_to_a_model_but_named_ones_do_not(tiny, caplog):
    saved(tiny.folder / "tides", MODEL)
    saved(tiny.folder / "site.blq", SITE)
    product = run(tiny)
    assert (used(product, "blq"), used(product, "tide_model")) == ([], ["tides"])
    assert re.search(r"site\.blq has no site within 100 km .*tides is used instead", caplog.text)
    refusal(tiny.folder, 66, "no site within", blq=tiny.folder / "site.blq")


def test_an_archive_that_covers_only_a_part_leaves_the_layer_off_with_a_warning(tiny, tmp_path, caplog):
    saved(tmp_path / "archive/site.blq", SITE)
    saved(tmp_path / "archive/tides", MODEL[:-20])
    product = run(tiny, aux=tmp_path / "archive")
    assert annotation(product).findtext(".//processorSettings/oceanTidalLoadingCorrection") == "false"
    assert "only part" in caplog.text
    assert re.search("Skipping .*tides: line 58", caplog.text)
    refusal(tiny.folder, 65, "tides: line 58", tide_model=tmp_path / "archive/tides")


@pytest.mark.slow
def test_the_layer_imports_no_slow_part_of_scipy(tiny, tmp_path):
    """Each of these would add more to a run than the whole layer may."""
    saved(tiny.folder / "tides", MODEL)
    saved(tmp_path / "coarse.toml", COARSE_TOML)
    script = (
        "import sys, setap; setap.process(*sys.argv[1:3], config=sys.argv[3]); "
        "print(*sorted({'scipy.interpolate', 'scipy.special'} & set(sys.modules)))"
    )
    arguments = [sys.executable, "-c", script, tiny.folder, tmp_path / "out", tmp_path / "coarse.toml"]
    assert subprocess.run(arguments, check=True, capture_output=True, text=True).stdout == "\n"
