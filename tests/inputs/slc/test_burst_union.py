import dataclasses
import random
import shutil
from types import SimpleNamespace

import netCDF4
import pytest
from lxml import etree

import setap
from setap.corrections.bistatic import recovered_range_time_s, reference_range_time_s
from setap.geometry.burst_ids import burst_id, relative_orbit
from setap.inputs.discovery import discover
from setap.inputs.slc import products, takes
from setap.inputs.slc.annotation import swath_of
from setap.inputs.slc.images import find_images
from setap.inputs.slc.takes import find_takes
from setap.operations.inbox import Inbox, read_holdings
from setap.product.names import product_stem
from setap.simulate.take import write_take
from tests.support.cuts import asf_burst_xml, assembled_product, burst_product, loose_annotation
from tests.support.helpers import (
    TINY,
    annotation,
    arrays,
    coarse,
    computed,
    edit,
    only,
    refusal,
    worst_m,
    zipped,
)

BURSTS = 3


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    """Three slices in two channels, and their auxiliary inputs."""
    scenario = dataclasses.replace(TINY, slices=3, bursts=BURSTS, polarisations=("VV", "VH"))
    take = write_take(tmp_path_factory.mktemp("whole"), scenario)
    aux = [path for path in take.folder.iterdir() if path.name != "slc"]
    return SimpleNamespace(slcs=take.slcs, aux=aux)


@pytest.fixture(scope="module")
def whole_layers(whole):
    return layers_by_burst([*whole.slcs, *whole.aux], whole.slcs)


def layers_by_burst(sources, slcs):
    found = computed(sources)
    (take,) = find_takes(discover(slcs))
    bursts = sorted((burst.span.start, swath.name) for swath in take.take.swaths for burst in swath.bursts)
    assert len({name[:13] for name in found}) == len(bursts)
    return {
        (swath, str(start)[:26]): {
            name[14:]: values
            for name, values in found.items()
            if name.startswith(f"{swath}/Burst{number:04}") and values.ndim == 2
        }
        for number, (start, swath) in enumerate(bursts, 1)
    }


def source(safe, swath, channel="vv"):
    return only(safe, f"annotation/*-{swath}-slc-{channel}-*")


def bursts_in(folder):
    """The swath and start of every burst under `folder`, read without setap."""
    return {
        (node.findtext("../../../adsHeader/swath"), node.findtext("azimuthTime"))
        for path in folder.rglob("*.xml")
        for node in etree.parse(path).iterfind(".//burstList/burst")
    }


def scatter(slcs, folder, chance):
    """Random cuts of all kinds, in shared and separate folders."""
    for number in range(chance.randint(2, 9)):
        safe, channel = chance.choice(slcs), chance.choice(["vv", "vv", "vh"])
        place = folder.joinpath(*chance.choice([[], ["a"], ["a", "b"], [str(number)]]))
        place.mkdir(parents=True, exist_ok=True)
        runs = {}
        for swath in chance.sample(["iw1", "iw2", "iw3"], chance.randint(1, 3)):
            first = chance.randrange(BURSTS)
            runs[source(safe, swath, channel)] = range(first, chance.randint(first + 1, BURSTS))
        form = chance.choices(["bursts", "assembled", "loose", "asf", "safe"], [4, 5, 3, 1, 1])[0]
        if form == "assembled":
            assembled_product(runs, place / f"order {number}")
        elif form == "asf":
            asf_burst_xml(safe, place / f"{number}.xml")
        elif form == "safe":
            shutil.copytree(safe, place / safe.name, dirs_exist_ok=True)
        for path, indices in runs.items():
            if form == "loose":
                loose_annotation(path, indices, place)
            for index in indices if form == "bursts" else ():
                burst_product(path, index, place)


def keys_of(take):
    return [(swath.name, str(burst.span.start)[:26]) for swath in take.swaths for burst in swath.bursts]


@pytest.fixture(scope="module")
def swath_of_once():
    """`swath_of` that reads equal annotations only once, since the random cuts repeat a few many times."""
    swaths = {}

    def read(root):
        content = etree.tostring(root.element)
        if content not in swaths:
            swaths[content] = swath_of(root)
        return dataclasses.replace(swaths[content])

    return read


@pytest.mark.parametrize("seed", range(40))
def test_any_cuts_give_each_of_their_bursts_once(whole, tmp_path, seed, swath_of_once, monkeypatch):
    monkeypatch.setattr(products, "swath_of", swath_of_once)
    scatter(whole.slcs, tmp_path, random.Random(seed))
    expected, inventory = bursts_in(tmp_path), discover([tmp_path])
    (found,) = find_takes(inventory)
    assert sorted(keys_of(found.take)) == sorted(expected)

    apart = [one.take for one in find_takes(inventory, per_slice=True)]
    assert {key for take in apart for key in keys_of(take)} == expected
    assert len({product_stem(take) for take in apart}) == len(apart)
    assert set(keys_of(SimpleNamespace(swaths=[one.swath for one in find_images([tmp_path])]))) == expected
    (entry,) = Inbox(tmp_path, [], read_holdings).entries.values()
    assert sorted(discover(entry.sources).items(), key=str) == sorted(discover([tmp_path]).items(), key=str)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(100, 104))
def test_any_cuts_give_the_layers_of_the_whole(whole, whole_layers, tmp_path, seed):
    scatter(whole.slcs, tmp_path, random.Random(seed))
    for safe in whole.slcs:
        burst_product(source(safe, "iw2"), 0, tmp_path / "middle")
    found = layers_by_burst([tmp_path, *whole.aux], [tmp_path])
    assert found.keys() == bursts_in(tmp_path)
    assert max(worst_m(layers, whole_layers[key]) for key, layers in found.items()) < 1e-6


def test_burst_products_of_a_slice_are_one_slice_named_by_their_span(whole, tmp_path, caplog):
    for index in range(BURSTS):
        burst_product(source(whole.slcs[0], "iw2"), index, tmp_path / "in")
    (product,) = setap.process([tmp_path / "in", *whole.aux], tmp_path, config=coarse(), per_slice=True)
    # IW2 starts 0.944 s into the take; its third burst ends 2 x 2.759 s + 3.100 s later.
    assert product.name.startswith("S1A_IW_ETA__AXDV_20190615T054000_20190615T054009_")
    assert annotation(product).findtext(".//numberOfBursts") == "3"
    assert annotation(product).findtext(".//numberOfInputProducts") == "1"
    assert "guess" not in caplog.text
    assert len({image.slice.slice.name for image in find_images([tmp_path / "in"])}) == BURSTS


def indices_in_slc(folder):
    (found,) = find_takes(discover([folder]))
    return [burst.index_in_slc for swath in found.take.swaths for burst in swath.bursts]


def test_a_product_of_chosen_bursts_records_their_positions_in_the_slc(whole, tmp_path):
    sources = [source(whole.slcs[1], "iw2"), *whole.aux]
    (swath,) = find_takes(discover(sources[:1]))[0].take.swaths
    ids = [str(burst_id(swath, burst, relative_orbit(swath)).relative) for burst in swath.bursts]
    skip = "troposphere,ionosphere,solid-tide"
    (product,) = setap.process(sources, tmp_path, config=coarse(), burst_id=ids[1:], skip=skip)
    with netCDF4.Dataset(only(product, "measurement/*.nc")) as root:
        indices = [burst.burstIndexInSlc for burst in root["IW2"].groups.values()]
    assert indices == [1, 2]
    assert indices[0].dtype == "int32"


def test_joined_bursts_keep_their_positions_where_the_tie_points_show_them(whole, tmp_path):
    path = source(whole.slcs[0], "iw2")
    safes = [burst_product(path, index, tmp_path) for index in (0, 2)]
    assert indices_in_slc(tmp_path) == [0, 2]
    assert indices_in_slc(safes[1]) == [2]

    # The last burst is left with only its own tie points, as a burst product and then as a loose file.
    trimmed = only(safes[1], "annotation/*")
    root = etree.parse(trimmed)
    for point in root.xpath("//geolocationGridPoint[line < 0]"):
        point.getparent().remove(point)
    root.write(trimmed)
    assert indices_in_slc(tmp_path) == [0, None]
    shutil.move(trimmed, tmp_path)
    shutil.rmtree(safes[1])
    assert indices_in_slc(tmp_path) == [None, None]


def test_an_assembled_product_is_an_slc_of_its_own(whole, tmp_path):
    assert indices_in_slc(assembled_product({source(whole.slcs[0], "iw2"): [1, 2]}, tmp_path)) == [0, 1]


def test_without_iw2_the_bursts_of_a_swath_recover_the_reference_of_the_whole_swath(whole, tmp_path):
    path = source(whole.slcs[0], "iw3")
    for index in range(BURSTS):
        burst_product(path, index, tmp_path)
    joined, uncut = (find_takes(discover([one]))[0].take.swaths for one in (tmp_path, path))
    assert recovered_range_time_s(joined) == recovered_range_time_s(uncut)
    assert recovered_range_time_s(joined) == pytest.approx(5.6446e-3 + 25_199 / 2 / 64_345_238.1, abs=1e-6)


def test_a_cut_takes_no_reference_that_its_tie_points_deny(whole, tmp_path):
    assembled_product({source(whole.slcs[0], "iw1"): [2]}, tmp_path)
    other = assembled_product({source(whole.slcs[1], "iw2"): [0]}, tmp_path)
    assert reference_range_time_s(find_takes(discover([tmp_path]))[0].slices[0].slice.swaths)
    edit(only(other, "annotation/*"), "<samplesPerBurst>25200", "<samplesPerBurst>26200")
    assert reference_range_time_s(find_takes(discover([tmp_path]))[0].slices[0].slice.swaths) is None


def test_tie_points_that_are_all_late_give_no_reference(whole, tmp_path):
    path = only(burst_product(source(whole.slcs[0], "iw1"), 0, tmp_path), "annotation/*")
    edit(path, r"(<burst>\s*<azimuthTime>[^<]*)\.000000", r"\1.300000")
    refusal([tmp_path, *whole.aux], 66, "lacks IW2")


@pytest.mark.parametrize("with_iw2", [True, False])
def test_a_subset_keeps_its_name_and_reference(whole, with_iw2):
    paths = [source(safe, swath) for safe in whole.slcs for swath in ["iw1", "iw2"][: 1 + with_iw2]]
    (found,) = find_takes(discover(paths))
    parent = found.slices[1].slice
    (part,) = found.with_bursts(lambda swath, burst: burst is parent.swaths[0].bursts[1]).take.slices
    assert (part.name, part.span) == (parent.name, parent.swaths[0].bursts[1].span)
    reference_s = reference_range_time_s if with_iw2 else recovered_range_time_s
    assert reference_s(part.swaths) == reference_s(parent.swaths) is not None
    with pytest.raises(setap.SetapError, match="none of the selected bursts"):
        found.with_bursts(lambda swath, burst: False)


def test_a_lost_burst_stops_the_run(whole, monkeypatch):
    monkeypatch.setattr(takes, "needed_pieces", lambda group: group[:1])
    with pytest.raises(RuntimeError, match=r"burst of IW2 at .* is in no data take"):
        find_takes(discover(whole.slcs))


@pytest.mark.parametrize(
    ("pattern", "replacement"),
    [
        (r"(<burst>\s*<azimuthTime>[^<]*)0<", r"\g<1>7<"),
        (r"(<dataDcPolynomial[^>]*>)\S+", r"\g<1>1.0"),
        (r"(<azimuthFmRatePolynomial[^>]*>)\S+", r"\g<1>-2000"),
    ],
)
def test_a_burst_of_another_processing_is_refused(whole, tmp_path, pattern, replacement):
    safe = burst_product(source(whole.slcs[0], "iw1"), 0, tmp_path)
    edit(only(safe, "annotation/*"), pattern, replacement)
    refusal([safe, whole.slcs[0]], 65, "from a different SLC processing")


@pytest.mark.parametrize("is_named", [True, False])
def test_an_asf_burst_xml_gives_the_product_of_its_slice(tiny, clean, tmp_path, caplog, is_named):
    (safe,) = tiny.slcs
    path = asf_burst_xml(safe, tiny.folder / (f"{safe.stem}_VV.xml" if is_named else "0.xml"))
    shutil.rmtree(safe)
    (product,) = setap.process(tiny.folder, tmp_path / "out", config=coarse())
    assert worst_m(arrays(product), clean) == 0
    expected = safe.name if is_named else f"{safe.name[:63]}0000.SAFE"
    assert annotation(product).findtext(".//inputProduct/productID") == expected
    assert annotation(product).xpath("//inputFile[@role='slc']/name/text()") == [path.name]
    assert "guess" not in caplog.text
    edit(path, "<metadata>.*</metadata>", "<metadata/>")
    refusal(tiny.folder, 65, "ASF burst XML that contains no product annotation")


def test_the_channel_code_follows_the_name_of_a_cut(whole, tmp_path):
    safe = assembled_product({source(whole.slcs[0], "iw2"): [1]}, tmp_path)
    assert "VH" in (safe / "manifest.safe").read_text()
    assert product_stem(find_takes(discover([safe]))[0].take) == safe.name[:62].replace("SLC__1S", "ETA__AX")


def test_a_manifest_does_not_name_another_slice_copied_into_its_folder(whole, tmp_path):
    safe = shutil.copytree(whole.slcs[0], tmp_path / "scene")
    shutil.copytree(whole.slcs[1] / "annotation", safe / "annotation", dirs_exist_ok=True)
    names = [piece.name for piece in find_takes(discover([safe]))[0].take.slices]
    assert names == [whole.slcs[0].stem, f"{whole.slcs[1].stem[:-4]}0000"]


def test_an_inbox_keeps_its_members_and_sees_the_other_forms(whole, tmp_path):
    def members():
        (entry,) = Inbox(tmp_path, [], read_holdings).entries.values()
        assert entry.key == "S1A_00D0D0"
        return entry.members

    shutil.copy(source(whole.slcs[0], "iw1"), tmp_path)
    zipped(whole.slcs[1], tmp_path / f"{whole.slcs[1].stem}.zip")
    (tmp_path / "notes.xml").write_text("<notes/>")
    known = members()
    assert known == {"iw1-20190615t054000", "20190615T054008"}
    burst_product(source(whole.slcs[0], "iw2"), 1, tmp_path)
    assert len(members() - known) == 1
    asf_burst_xml(whole.slcs[2], tmp_path / "0.xml")
    assert len(members() - known) == 4


def test_the_images_are_those_with_pixels_where_bare_annotations_repeat_them(whole, tmp_path):
    safe = assembled_product({source(whole.slcs[0], "iw2"): [1, 2]}, tmp_path)
    (safe / "measurement").mkdir()
    pixels = safe / "measurement" / f"{only(safe, 'annotation/*').stem}.tiff"
    pixels.write_text("pixels")
    asf_burst_xml(whole.slcs[0], tmp_path / f"{whole.slcs[0].stem}_VV.xml")
    (image,) = find_images([tmp_path])
    assert (image.measurement.path, image.slice.slice.name) == (pixels, safe.stem)
    assert len(image.swath.bursts) == 2
