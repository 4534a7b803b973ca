"""`setap compare` finds differences that are planted, and `setap plot` puts values in their places."""

import dataclasses
import shutil

import numpy as np
import pyproj
import pytest
import rasterio
from PIL import Image

import setap
from setap.inspection import maps
from setap.simulate.take import write_take
from tests.support.esa_form import changing
from tests.support.helpers import TINY, C, arrays, coarse, edit, only


@pytest.fixture(scope="module")
def planted(esa_products, tmp_path_factory):
    """5 mm more ionosphere everywhere, -0.3 m of troposphere at one node, and one node moved north and up."""
    path = shutil.copytree(esa_products["002.10"], tmp_path_factory.mktemp("planted") / "<b>&theirs")
    with changing(path) as root:
        for burst in (burst for swath in root.groups.values() for burst in swath.groups.values()):
            burst["ionosphericCorrectionRg"][:] += 0.005 * 2 / C
        root["IW3/Burst0006/troposphericCorrectionRg"][17, 230] -= 0.3 * 2 / C
        root["IW1/Burst0001/height"][5, 6] += 2
        root["IW1/Burst0001/lats"][5, 6] += 1e-5
    return path


def test_planted_differences_are_found_with_their_size_and_place(command, product, planted):
    done = command("compare", product, planted, "--json")
    found, nodes = done.json["differences"], done.json["nodes"]
    stored = arrays(product)
    assert nodes == sum(values.size for name, values in stored.items() if name.endswith("lats"))
    assert (done.code, done.err) == (1, "Error: the difference exceeds the tolerance in: troposphere\n")
    assert [found["ionosphere"][key] for key in ("bias", "rms", "worst")] == pytest.approx([5, 5, 5])
    assert [found["troposphere"][key] for key in ("bias", "rms", "worst")] == pytest.approx(
        [-300 / nodes, 300 / nodes**0.5, -300]
    )
    place = found["troposphere"]["place"]
    assert (place["burst"], place["row"], place["column"]) == (6, 17, 230)
    assert place["latitude_deg"] == stored["IW3/Burst0006/lats"][17, 230]
    assert [found[key]["worst"] for key in ("height", "position-north", "doppler")] == pytest.approx(
        [2000, 1111, 0], abs=1
    )
    assert command("compare", product, planted, "--range-tolerance", 0.31).code == 0
    assert command("compare", product, planted, "--range-tolerance", 0.31, "--height-tolerance", 1).code == 1


def test_a_product_equals_itself_in_esa_s_form(product, esa_products):
    result = setap.compare(esa_products["003.00"], product, setap.Tolerances(0, 0, 0, 0))
    assert (result.within, result.interpolated, result.bursts) == (True, False, 6)


@pytest.mark.slow
def test_a_slice_is_compared_with_its_part_of_the_take(tmp_path):
    take = write_take(tmp_path / "take", dataclasses.replace(TINY, slices=2))
    (whole,), (_, part) = (
        setap.process(take.folder, tmp_path, config=coarse(), per_slice=split) for split in (False, True)
    )
    for pair in (whole, part), (part, whole):
        result = setap.compare(*pair, setap.Tolerances(1e-6, 1e-6, 1e-6, 1e-6))
        assert (result.within, result.interpolated, result.bursts) == (True, False, 3)
        assert "no match" in result.notes[0]


@pytest.mark.slow
def test_other_lattices_are_interpolated(take, product, tmp_path):
    (other,) = setap.process(
        take.folder, tmp_path, config=coarse(grid={"azimuth_spacing_m": 530, "range_spacing_m": 470})
    )
    result = setap.compare(product, other)
    assert result.interpolated
    assert all(abs(result.differences[name].worst) < 0.05 for name in ("ionosphere", "bistatic", "doppler"))
    assert result.differences["height"].rms > 3000
    assert result.differences["troposphere"].rms < 0.2


@pytest.mark.slow
def test_differing_inputs_calibration_and_switches_are_pointed_out(tiny, tmp_path):
    (first,) = setap.process(tiny.folder, tmp_path / "a", config=coarse())
    edit(only(tiny.folder / "orbit"), "Simulated", "Reprocessed")
    other = coarse(calibration={"range_s": 1.1281e-09}, ionosphere={"scale": 0.8})
    result = setap.compare(first, setap.process(tiny.folder, tmp_path / "b", config=other, skip="doppler")[0])
    assert [note.partition(" is ")[0][:25] for note in result.notes] == [
        "switch: doppler",
        "calibration: 7.4103e-10 s",
        "setting: ionosphere.scale",
        "input: orbit",
    ]


def test_products_of_other_acquisitions_are_refused(command, product, repeat):
    done = command("compare", product, repeat[1])
    assert done.code == 66
    assert "share no burst" in done.err


@pytest.mark.slow
def test_the_report_is_one_page_that_a_browser_shows_whole(command, product, planted, browser, tmp_path):
    command("compare", product, planted, "--report", tmp_path / "report.html")
    browser.get((tmp_path / "report.html").as_uri())
    assert "exceed the tolerances" in browser.find_element("id", "verdict").text
    assert browser.find_element("css selector", "tr.past").text.split()[:5:4] == ["troposphere", "-300.000"]
    assert "<b>&theirs" in browser.find_element("tag name", "ul").text
    assert "SETAP-IW 002.10" in browser.find_element("id", "notes").text
    assert browser.execute_script("return [...document.images].map(image => image.naturalWidth)") == [960] * 6
    browser.set_window_size(1200, 900)
    assert (
        browser.execute_script("t = document.querySelector('table'); return t.scrollWidth - t.clientWidth")
        == 0
    )
    assert browser.execute_script("return performance.getEntriesByType('resource')") == []
    assert browser.get_log("browser") == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "code"),
    [
        ({}, 4326),
        ({"from_node_deg": 343, "longitude_deg": 175.4}, 32701),
        ({"from_node_deg": 90, "longitude_deg": 10}, 3413),
    ],
    ids=["plain", "antimeridian", "pole"],
)
def test_maps_and_geotiffs_have_each_value_in_its_place(command, changes, code, tmp_path, monkeypatch):
    take = write_take(
        tmp_path / "take", dataclasses.replace(TINY, swaths=("IW2",), dem_samples_per_degree=240, **changes)
    )
    (product,) = setap.process(
        take.folder, tmp_path, config=coarse(grid={"azimuth_spacing_m": 1000, "range_spacing_m": 1000})
    )
    stored = arrays(product)
    latitude, longitude, doppler = (
        stored[f"IW2/Burst0001/{name}"][2:-2:3, 2:-2:9].ravel()
        for name in ("lats", "lons", "dopplerRangeShiftRg")
    )

    assert command("plot", product, "--geotiff", "doppler", "-o", tmp_path / "layer.tif").code == 0
    with rasterio.open(tmp_path / "layer.tif") as raster:
        assert (raster.crs.to_epsg() in (code, code + 59), raster.units, max(raster.shape) < 600) == (
            True,
            ("m",),
            True,
        )
        places = pyproj.Transformer.from_crs("EPSG:4326", raster.crs.to_wkt(), always_xy=True).transform(
            longitude, latitude
        )
        # The layer changes by 5 cm a kilometre, and a pixel's centre is up to 140 m from a node.
        assert np.ravel(list(raster.sample(np.transpose(places)))) == pytest.approx(
            doppler * C / 2, abs=0.008
        )

    drawn, save = [], maps.save_figure
    monkeypatch.setattr(maps, "save_figure", lambda figure, path: (drawn.append(figure), save(figure, path)))
    assert (
        command("plot", product, "--layers", "doppler,troposphere", "-o", tmp_path / "layers.png").code == 0
    )
    image = drawn[0].axes[0].images[0].get_array()
    assert image.count() > 0.2 * image.size, "the burst fills its panel"
    assert 0.35 < image.max() < 0.7
    with Image.open(tmp_path / "layers.png") as picture:
        assert picture.width > 600


def test_plot_takes_esa_s_form_and_refuses_what_it_lacks(command, esa_products, tmp_path):
    old = esa_products["002.10"]
    assert command("plot", old, "--layers", "sum-range", "-o", tmp_path / "a.png").code == 0
    assert command("plot", old, "--layers", "height-gradient", "-o", tmp_path / "b.png").code == 66
    assert command("plot", old, "--layers", "tropo", "-o", tmp_path / "b.png").code == 2
    assert command("plot", old, "-o", tmp_path / "b.xyz").code == 2
    assert [path.name for path in tmp_path.iterdir()] == ["a.png"]
