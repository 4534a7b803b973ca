"""`setap reproduce` tells a fault from another model, on simulated products in ESA's form."""

import dataclasses
import getpass
import gzip
import hashlib
import inspect
import json
import re
import shutil

import pytest
import rasterio
from lxml import html

import setap
from setap.model.layers import LAYERS, layer_named, sum_layer
from setap.simulate.take import write_take
from setap.validation.reproduction import reproduce
from tests.support.esa_form import changing, naming, plant
from tests.support.helpers import TINY, arrays, blq_text, coarse, edit, only, used, zipped
from tests.support.shared import DATA, needs_shared
from tests.validation.conftest import TEC, esa_form

FAR = {"ocean_loading": {"max_distance_km": 1000}}
STRICT = [
    *("geometry-range", "geometry-azimuth", "ionosphere", "solid-tide-range", "solid-tide-azimuth"),
    *("bistatic", "doppler", "fm-rate", "calibration-range", "calibration-azimuth"),
]


def worst(differences):
    return max(abs(one.worst) for one in differences.values())


def other_maps(tiny):
    """The take's maps with a tenth of the electrons, and the true ones as they were."""
    path = only(tiny.folder / "ionex")
    true = path.read_bytes()
    text, count = re.subn(rb"-1( +EXPONENT)", rb"-2\1", gzip.decompress(true))
    assert count
    path.write_bytes(gzip.compress(text, 1))
    return path.name, true


@pytest.mark.slow
def test_other_weather_does_not_hide_a_fault_in_terminal_report_or_summary(esa, pristine, command, tmp_path):
    plant(esa, "troposphericCorrectionRg", 0.04)
    plant(esa, "bistaticCorrectionAz", 0.005)
    renamed = esa.rename(esa.with_name("<b>alice's copy"))
    done = command("reproduce", renamed, pristine.folder, "-o", tmp_path / "out")
    assert done.code == 1
    assert "tolerance exceeded in bistatic." in done.err
    strict, loose = done.out.split("Depends on another model")
    assert re.search(r"bistatic +mm +-5.000 +5.000 +-5.000 +1 +FAIL", strict)
    assert re.search(r"troposphere +mm +-40.000 +40.000 +-40.000 +200 +ok", loose)

    product, report, summary = (tmp_path / line for line in done.out.splitlines()[-3:])
    assert sorted((tmp_path / "out").iterdir()) == sorted([product, report, summary])
    text = summary.read_text()
    facts = json.loads(text)
    assert list(facts["must_agree"]) == STRICT
    assert (facts["within"], facts["past"]) == (False, ["bistatic"])
    assert facts["model_dependent"]["sum-range"]["bias"] == pytest.approx(-40)
    assert len(text) < 10_000
    assert not re.search(rf"/|\\|alice|\b{getpass.getuser()}\b", text.replace("mm/m", ""))

    page = html.parse(report)
    assert page.xpath("//*[@id='must_agree']//tr[@class='past']/td[1]/text()") == ["bistatic"]
    assert "troposphere" in page.xpath("//*[@id='model_dependent']//td[1]/text()")
    assert page.xpath("/html/body/h2/text()")[1:] == ["bistatic", "troposphere", "sum-range", "sum-azimuth"]


@pytest.mark.parametrize(
    ("variable", "metres", "past"),
    [
        ("troposphericCorrectionRg", 0.15, []),
        ("troposphericCorrectionRg", 0.25, ["troposphere", "sum-range"]),
        ("ionosphericCorrectionRg", 0.0012, ["ionosphere"]),
        ("fmMismatchCorrectionAz", -0.0012, ["fm-rate"]),
        ("sumOfCorrectionsRg", 0.002, ["calibration-range"]),
    ],
)
def test_each_planted_difference_is_held_to_its_own_limit(esa, pristine, out, variable, metres, past):
    result = reproduce(plant(esa, variable, metres), out, pristine.folder)
    assert result.past == past
    assert result.within == (not past)


@pytest.fixture(scope="module")
def loaded(pristine, tmp_path_factory):
    """A product in ESA's form with centimetres of ocean loading, and the arguments that reproduce it."""
    folder = tmp_path_factory.mktemp("loaded")
    (blq := folder / "site.blq").write_text(blq_text([(42.4, -41.5, (0.03, 0.02, 0.02), 0.0)]))
    (ours,) = setap.process(pristine.folder, folder / "ours", blq=blq, config=coarse(**FAR), swath="IW1")
    return ours, {"output": folder / "out", "sources": pristine.folder, "blq": blq, "config": coarse(**FAR)}


def scaled(product, folder, factors):
    """Copy a product, with layers multiplied by `factors` and with sums that agree with them."""
    copy = shutil.copytree(product, folder / product.name)
    with changing(copy) as root:
        for burst in root["IW1"].groups.values():
            for layer, factor in factors.items():
                values = burst[layer.variable][:]
                burst[layer.variable][:] = factor * values
                if layer.in_sum:
                    burst[sum_layer(layer.axis).variable][:] += (factor - 1) * values
    return copy


@pytest.mark.slow
@pytest.mark.parametrize("factor", [-1, -1000, 0, 3])
def test_a_wrong_sign_or_factor_fails_in_every_layer(loaded, tmp_path, factor):
    product, options = loaded
    layers = [layer for layer in LAYERS if layer.correction.switch and not layer.correction.is_added]
    result = reproduce(scaled(product, tmp_path, dict.fromkeys(layers, factor)), **options)
    assert {layer.key for layer in layers} <= set(result.past)


@pytest.mark.slow
def test_another_model_passes_and_compare_notes_a_wrong_sign(loaded, tmp_path):
    product, options = loaded
    names = ["ocean-loading-range", "ocean-loading-azimuth", "height-gradient"]
    for factor in 0.7, 1.3:
        other = scaled(product, tmp_path / str(factor), dict.fromkeys(map(layer_named, names), factor))
        assert reproduce(other, **options).past == []
        assert setap.compare(product, other).notes == []
    result = setap.compare(product, scaled(product, tmp_path, dict.fromkeys(map(layer_named, names), -1)))
    assert result.within
    assert [note.split()[:2] for note in result.notes] == [["size:", name] for name in names]


@pytest.mark.slow
def test_another_dem_is_no_fault_but_a_misplaced_node_is(esa, tiny, tmp_path):
    for path in tiny.folder.glob("dem/*.tif"):
        with rasterio.open(path, "r+", IGNORE_COG_LAYOUT_BREAK="YES") as raster:
            raster.write(raster.read(1) * 1.05, 1)
    result = reproduce(esa, tmp_path / "out", tiny.folder)
    plain = setap.compare(esa, result.product).differences
    assert min(abs(plain[name].worst) for name in ("fm-rate", "troposphere")) > 20
    assert abs(result.model_dependent["troposphere"].worst) < 1
    assert abs(result.model_dependent["height"].worst) > 20_000
    assert abs(result.must_agree["fm-rate"].worst) < 0.01
    assert worst(result.must_agree) < 0.1

    # 1e-7 degrees of latitude are 11.1 mm, nearly all of it along the track.
    with changing(esa) as root:
        root["IW2/Burst0002/lats"][3, 4] += 1e-7
    result = reproduce(esa, tmp_path / "out", tiny.folder)
    moved = result.must_agree["geometry-azimuth"]
    assert abs(moved.worst) == pytest.approx(10.9, abs=0.2)
    assert (moved.within, moved.place.burst, moved.place.row, moved.place.column) == (False, 2, 3, 4)


@pytest.mark.slow
def test_only_the_bursts_of_esa_s_product_are_made(tmp_path):
    take = write_take(tmp_path / "take", dataclasses.replace(TINY, slices=2))
    other = shutil.copytree(take.slcs[1] / "annotation", tmp_path / "other take")
    for path in other.glob("*.xml"):
        edit(path, "2019-06-15", "2019-06-27")
        edit(path, r"(?<=<missionDataTakeId>)\d+", "4711")
    esa = esa_form(take.slcs[1], tmp_path, aux=take.folder, swath="IW1,IW3")
    result = reproduce(esa, tmp_path / "out", [take.folder, other])
    assert arrays(result.product).keys() == arrays(esa).keys()
    assert result.product.name[:-9] == esa.name[:-9]
    assert (result.bursts, result.notes) == (2, [])
    assert worst(result.must_agree) < 0.01
    with pytest.raises(setap.MissingInputError, match=rf"{take.slcs[1].stem}, of which no burst"):
        reproduce(esa, tmp_path / "out", take.slcs[0])


def test_absent_bursts_are_refused_unless_a_part_is_chosen(esa, tiny, tmp_path):
    only(tiny.slcs[0], "annotation/*iw3*").unlink()
    with pytest.raises(setap.MissingInputError, match=r"1 of its 3 bursts \(IW3\)"):
        reproduce(esa, tmp_path / "out", tiny.folder)
    with pytest.raises(setap.MissingInputError, match="no SLC is given"):
        reproduce(esa, tmp_path / "out")
    assert not (tmp_path / "out").exists()
    result = reproduce(esa, tmp_path / "out", tiny.folder, swath="IW2")
    assert result.notes == ["bursts: 2 of ESA's 3 were not selected, and are left out"]


@pytest.mark.slow
def test_esa_s_orbit_beats_a_newer_one(esa, tiny, tmp_path):
    named = only(tiny.folder / "orbit")
    (archive := tmp_path / "archive").mkdir()
    zipped(named, archive / f"{named.name}.zip")
    newer = named.rename(named.with_name("newer.EOF"))
    edit(newer, r"<Creation_Date>UTC=\d{4}", "<Creation_Date>UTC=2025")
    edit(newer, r'(?<=<Z unit="m">)[^<]+', lambda z: f"{float(z[0]) + 0.03:.6f}")

    result = reproduce(esa, tmp_path / "out", tiny.folder, aux=archive)
    assert used(result.product, "orbit") == [named.name]
    assert result.provenance["orbit"].esa_names == [named.stem]

    result = reproduce(esa, tmp_path / "out", tiny.folder)
    assert used(result.product, "orbit") == [only(esa, "annotation/*.EOF").name]
    assert result.provenance["orbit"].match == "same"
    assert result.provenance["orbit"].evidence.startswith("not the file that ESA names")
    assert worst(result.must_agree) < 0.01

    result = reproduce(esa, tmp_path / "out", tiny.folder, orbit=newer)
    assert result.provenance["orbit"].evidence == "its state vectors are 30.00 mm from ESA's"
    assert {"geometry-range", "fm-rate"} <= result.model_dependent.keys()
    assert result.within


@pytest.mark.slow
@pytest.mark.parametrize("form", ["folder", "zip", "manifest"])
def test_esa_s_maps_beat_others(esa, tiny, tmp_path, form):
    name, true = other_maps(tiny)
    (safe := tmp_path / "archive" / f"{TEC}.SAFE").mkdir(parents=True)
    folder = tmp_path / "archive" if form == "manifest" else safe / "data"
    folder.mkdir(exist_ok=True)
    (folder / name).write_bytes(true)
    (safe / "manifest.safe").write_text(
        f'<XFDU><byteStream size="{len(true)}"><checksum>{hashlib.md5(true).hexdigest()}</checksum>'
        "</byteStream></XFDU>"
    )
    if form == "zip":
        zipped(safe, safe.with_suffix(".SAFE.zip"))
        shutil.rmtree(safe)
    result = reproduce(esa, tmp_path / "out", tiny.folder, aux=tmp_path / "archive")
    assert result.provenance["maps"].match == "same"
    assert result.must_agree["ionosphere"].worst == 0


@pytest.mark.slow
def test_the_ionosphere_must_agree_only_with_the_same_maps(esa, pristine, out, caplog):
    plant(esa, "ionosphericCorrectionRg", 0.01)
    result = reproduce(esa, out, pristine.folder)
    assert (result.provenance["maps"].match, result.past) == ("presumed", ["ionosphere"])
    # Wrapped on the next day, before there were final maps.
    naming(esa, AUX_TEC=TEC.replace("G20190622", "G20190616"))
    result = reproduce(esa, out, pristine.folder)
    assert (result.provenance["maps"].match, result.past) == ("other", [])
    assert result.model_dependent["ionosphere"].bias == pytest.approx(-10)
    assert "differ from ESA's (CODE final TEC maps, where ESA's name implies CODE rapid)" in caplog.text


def test_rapid_maps_beat_final_ones_if_esa_can_have_had_no_others(esa, tiny, tmp_path):
    _, true = other_maps(tiny)
    (rapid := tiny.folder / "COD0OPSRAP_20191660000_01D_01H_GIM.INX.gz").write_bytes(true)
    naming(esa, AUX_TEC=TEC.replace("G20190622", "G20190616"))
    result = reproduce(esa, tmp_path / "out", tiny.folder, skip="troposphere", swath="IW1")
    assert used(result.product, "ionex") == [rapid.name]
    assert result.must_agree["ionosphere"].worst == 0


@needs_shared
def test_the_name_of_a_real_aux_tec_is_understood(esa, pristine, out):
    real = only(DATA / "esa", "*AUX_TEC*")
    result = reproduce(naming(esa, AUX_TEC=real.name), out, pristine.folder, aux=real)
    assert result.provenance["maps"].esa_names == [real.stem]
    assert result.provenance["maps"].evidence == "CODE final TEC maps, where ESA's name implies another day"


@pytest.mark.slow
def test_a_layer_without_its_input_is_named_and_left_out_of_the_sums(tiny, tmp_path, caplog):
    site = (42.0, -40.0, (0.03, 0.005, 0.005), 0.0)
    (blq := tmp_path / "site.blq").write_text(blq_text([site]))
    config = coarse(ocean_loading={"max_distance_km": 1000})
    (ours,) = setap.process(tiny.folder, tmp_path / "ours", blq=blq, config=config, swath="IW1")
    shutil.rmtree(tiny.folder / "weather")
    with pytest.raises(setap.MissingInputError, match="--skip troposphere"):
        reproduce(ours, tmp_path / "out", tiny.folder)
    result = reproduce(ours, tmp_path / "out", tiny.folder, skip="troposphere")
    assert result.not_compared.keys() == {"troposphere", "height-gradient", "ocean-loading"}
    assert "ocean loading is not compared" in caplog.text
    assert worst(result.must_agree | result.model_dependent) < 0.01


@pytest.mark.slow
def test_a_second_run_reuses_the_product_and_a_change_makes_another(esa, tiny, tmp_path):
    first = reproduce(esa, tmp_path / "out", tiny.folder)
    made_ns = first.product.stat().st_mtime_ns
    assert reproduce(esa, tmp_path / "out", tiny.folder) == first
    assert first.product.stat().st_mtime_ns == made_ns
    other_maps(tiny)
    changed = reproduce(esa, tmp_path / "out", tiny.folder)
    assert changed.product != first.product
    assert first.product.exists()
    assert "ionosphere" in json.loads(first.summary.read_text())["past"]
    for reference in first.product, tmp_path / "out":
        with pytest.raises(setap.UsageError, match="is in the output folder"):
            reproduce(reference, tmp_path / "out", tiny.folder, overwrite=True)


def test_a_wrong_type_in_any_argument_is_a_usage_error_that_names_it(pristine_esa, tmp_path):
    for key in inspect.signature(reproduce).parameters:
        for wrong in object(), [object()], b"IW1", 1j:
            with pytest.raises(setap.UsageError, match=rf"argument {key} is"):
                reproduce(**{"reference": pristine_esa, "output": tmp_path / "out", key: wrong})
    assert not list(tmp_path.iterdir())
