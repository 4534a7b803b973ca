import dataclasses
import shutil

import numpy as np
import pytest
from lxml import etree

import setap
from setap.corrections.bistatic import recovered_range_time_s, reference_range_time_s
from setap.inputs.discovery import discover
from setap.inputs.slc.takes import find_takes
from setap.model.times import iso
from setap.simulate.take import write_take
from tests.support.helpers import (
    TINY,
    annotation,
    arrays,
    assert_same,
    coarse,
    computed,
    edit,
    only,
    refusal,
    worst_m,
    zipped,
)
from tests.support.shared import DATA, needs_shared, real


def annotations(take, pattern="*"):
    return sorted(take.folder.glob(f"slc/*/annotation/{pattern}"))


def layers_of(found, swath):
    """Less the vectors and the burst numbers, which count from the product's first burst."""
    return {
        name.rpartition("/")[2]: values
        for name, values in found.items()
        if name.startswith(swath) and values.ndim == 2
    }


@pytest.mark.parametrize(
    "form", ["zip", "renamed zip", "nested in folders", "zip in a zip", "renamed folder", "zip and folder"]
)
def test_an_slc_gives_the_same_product_however_it_is_packed(tiny, clean, tmp_path, form):
    (safe,), folder = tiny.slcs, tiny.folder / "slc"
    if form == "renamed folder":
        safe.rename(folder / "scene")
    elif form == "zip in a zip":
        zipped(zipped(safe, tmp_path / f"{safe.stem}.zip"), folder / "order.zip")
    else:
        zipped(
            safe,
            folder / ("download (1)" if form == "renamed zip" else f"{safe.stem}.zip"),
            "a/b/" * (form == "nested in folders"),
        )
    if form not in ("renamed folder", "zip and folder"):
        shutil.rmtree(safe)
    (product,) = setap.process(tiny.folder, tmp_path / "out", config=coarse())
    assert_same(arrays(product), clean)
    assert annotation(product).findtext(".//inputProduct/productID") == safe.name


def test_loose_annotations_without_a_manifest_give_the_same_product_and_name(tiny, clean, tmp_path):
    for path in annotations(tiny):
        path.rename(tiny.folder / path.name)
    shutil.rmtree(tiny.folder / "slc")
    (product,) = setap.process(tiny.folder, tmp_path / "out", config=coarse())
    assert_same(arrays(product), clean)
    assert product.name[17:62] == tiny.slcs[0].name[17:62]


@pytest.mark.parametrize("swath", ["IW1", "IW3"])
@pytest.mark.parametrize("others", ["absent", "without bursts"])
def test_one_swath_alone_has_the_layers_it_has_in_the_whole(tiny, clean, swath, others):
    for path in (path for path in annotations(tiny) if swath.lower() not in path.name):
        if others == "absent":
            path.unlink()
        else:
            edit(path, r"<burst>.*</burst>", "")
    found = computed(tiny.folder)
    assert {name[:3] for name in found} == {swath}
    # Tie points are annotated to a microsecond, and the recovered reference is their mean.
    assert worst_m(layers_of(found, swath), layers_of(clean, swath)) <= (0.002 if others == "absent" else 0)


def test_without_iw2_or_a_valid_geolocation_grid_the_bistatic_layer_is_refused(tiny):
    only(tiny.slcs[0], "annotation/*iw2*").unlink()
    for path in annotations(tiny):
        edit(path, r"<geolocationGridPoint>.*</geolocationGridPoint>", "")
    refusal(tiny.folder, 66, "lacks IW2", "--skip bistatic")
    assert computed(tiny.folder, skip="bistatic")


def test_the_geolocation_grid_is_only_a_first_guess(tiny, clean):
    edit(annotations(tiny)[0], r"<geolocationGridPoint>.*</geolocationGridPoint>", "")
    edit(annotations(tiny)[2], r"<latitude>[^<]*", "<latitude>0")
    assert_same(computed(tiny.folder), clean)


def test_the_old_form_of_the_fm_rate_is_read(tiny, clean):
    for path in annotations(tiny):
        edit(
            path,
            r"<azimuthFmRatePolynomial[^>]*>(\S+) (\S+) ([^<]+)</azimuthFmRatePolynomial>",
            r"<c0>\1</c0><c1>\2</c1><c2>\3</c2>",
        )
    assert_same(computed(tiny.folder), clean)


def test_polynomials_are_held_beyond_their_span_and_each_list_keeps_its_own_origin(tiny, clean):
    for path in annotations(tiny):
        tree = etree.parse(path)
        tree.find(".//azimuthFmRate/azimuthTime").text = "2019-06-15T05:39:50.000000"
        estimate = tree.find(".//dcEstimate")
        moved = np.polynomial.Polynomial(np.array(estimate.findtext("dataDcPolynomial").split(), float))(
            np.polynomial.Polynomial([1e-4, 1])
        )
        estimate.find("t0").text = repr(float(estimate.findtext("t0")) + 1e-4)
        estimate.find("dataDcPolynomial").text = " ".join(map(str, moved.coef))
        tree.write(path)
    assert worst_m(computed(tiny.folder), clean) < 1e-5
    edit(annotations(tiny)[0], r"<dcEstimate>.*</dcEstimate>", "")
    refusal(tiny.folder, 65, "empty list of Doppler centroids")


def test_the_cross_channel_alone_gives_the_product_of_both(tmp_path):
    take = write_take(tmp_path / "take", dataclasses.replace(TINY, polarisations=("HH", "HV")))
    both = computed(take.folder)
    for path in annotations(take, "*-hh-*"):
        path.unlink()
    (product,) = setap.process(take.folder, tmp_path, config=coarse())
    assert_same(arrays(product), both)
    assert "_AXDH_" in product.name


def test_slices_with_a_gap_and_a_burst_subset_keep_each_burst_s_values(tmp_path):
    take = write_take(tmp_path / "take", dataclasses.replace(TINY, slices=3, bursts=2, swaths=("IW2",)))
    whole = computed(take.folder)
    shutil.rmtree(take.slcs[1])
    edit(only(take.slcs[0], "annotation/*"), r"<burst>.*?</burst>", "", count=1)
    found = computed(take.folder)
    assert len({name[:13] for name in found}) == 3
    for ours, theirs in (1, 2), (2, 5), (3, 6):
        assert_same(layers_of(found, f"IW2/Burst{ours:04}"), layers_of(whole, f"IW2/Burst{theirs:04}"))


@pytest.mark.parametrize("mission", ["S1C", "S1D"])
def test_later_satellites_take_their_track_from_the_manifest_and_a_calibration_of_zero(
    tmp_path, clean, mission
):
    take = write_take(tmp_path / "take", dataclasses.replace(TINY, mission=mission))
    edit(
        take.slcs[0] / "manifest.safe",
        r'(relativeOrbitNumber type="start">)\d+(.*?type="stop">)\d+',
        r"\g<1>175\g<2>1",
    )
    (product,) = setap.process(take.folder, tmp_path, config=coarse())
    assert product.name.startswith(mission)
    assert [
        node.text for node in etree.parse(product / "manifest.safe").iterfind(".//{*}relativeOrbitNumber")
    ] == ["175", "1"]
    name = "IW1/Burst0001/sumOfCorrectionsRg"
    assert clean[name] - arrays(product)[name] == pytest.approx(7.4103e-10, abs=2e-14)


def test_an_unknown_satellite_needs_its_calibration_stated(tmp_path):
    take = write_take(tmp_path / "take", dataclasses.replace(TINY, mission="S1E", swaths=("IW2",)))
    refusal(take.folder, 66, "no timing calibration constants for S1E")
    assert computed(take.folder, {"calibration": {"range_s": 0, "azimuth_s": 0}})


def test_a_wrong_node_time_changes_no_layer(tiny, clean):
    for path in annotations(tiny):
        edit(path, r"(<ascendingNodeTime>[^<]*):\d\d\.", r"\1:59.")
    assert_same(computed(tiny.folder), clean)


def test_times_keep_their_nanoseconds(pristine):
    burst = find_takes(discover(pristine.slcs))[0].take.first_swath.bursts[0]
    assert burst.span.stop - burst.span.start == np.timedelta64(round(1496 * 2.0555563e-3 * 1e9), "ns")
    assert iso(burst.span.stop) == "2019-06-15T05:40:03.075112"


@pytest.mark.parametrize(
    ("pattern", "replacement", "cause"),
    [
        ("<productType>SLC", "<productType>GRD", "GRD product"),
        ("<mode>IW", "<mode>WV", "wave-mode"),
        ("<radarFrequency>[^<]*", "<radarFrequency>5.405", "radarFrequency"),
        ("<slantRangeTime>[^<]*", "<slantRangeTime>NaN", "invalid value"),
        ("CorrectionApplied>true", "CorrectionApplied>false", "bulk bistatic correction"),
    ],
)
def test_other_products_and_impossible_values_are_refused(tiny, pattern, replacement, cause):
    edit(annotations(tiny)[1], pattern, replacement)
    refusal(tiny.folder, 65, annotations(tiny)[1].name, cause)


def test_two_processings_of_one_slice_are_refused(tiny):
    other = shutil.copytree(tiny.slcs[0], tiny.slcs[0].with_name(tiny.slcs[0].name[:-9] + "ABCD.SAFE"))
    edit(only(other, "annotation/*iw1*"), r"(<burst>\s*<azimuthTime>[^<]*)0<", r"\g<1>7<")
    refusal(tiny.folder, 65, "from a different SLC processing")


def test_a_safe_whose_annotations_are_gone_is_not_dropped_silently(tmp_path):
    take = write_take(tmp_path / "take", dataclasses.replace(TINY, slices=2, swaths=("IW2",)))
    shutil.rmtree(take.slcs[1] / "annotation")
    refusal(take.folder, 66, "has no annotation")


@needs_shared
def test_the_recovered_bistatic_reference_is_the_middle_of_iw2_in_real_products():
    found = [piece for take in find_takes(discover([DATA / "slc"])) for piece in take.take.slices]
    compared = 0
    for piece in (
        piece for piece in found if piece.swaths[0].mode == "IW" and reference_range_time_s(piece.swaths)
    ):
        others = [swath for swath in piece.swaths if swath.name != "IW2"]
        if "20141004" in piece.name:
            assert recovered_range_time_s(others) is None, "IPF 2.36 scatters by milliseconds"
        elif (recovered_s := recovered_range_time_s(others)) is not None:
            assert recovered_s == pytest.approx(reference_range_time_s(piece.swaths), abs=1.5e-6), piece.name
            compared += 1
    assert compared >= 15


@needs_shared
def test_a_real_scene_across_the_antimeridian_has_a_narrow_box():
    box = find_takes(discover([real("slc/*20210623T063223*")]))[0].take.tie_points.box
    assert (box.west_deg, box.east_deg) == pytest.approx((177.96, 180.73), abs=0.01)
