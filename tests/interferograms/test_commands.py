"""What `correct` and `assess` accept, refuse and report."""

import json
import shutil

import h5py
import numpy as np
import pytest
import rasterio
import shapely

import setap
from tests.support.helpers import edit, only
from tests.support.interferograms import (
    CASES,
    DATES,
    RAD_PER_M,
    REFERENCE,
    SHAPE,
    Scene,
    read_geotiff,
    stamp,
    write_dolphin,
    write_licsar,
)
from tests.support.user_grids import UTM, write_raster


def products_without(simulation, number):
    return [path for path in sorted(simulation.products.iterdir()) if f"_{stamp(number)}T" not in path.name]


def test_assess_prints_what_it_recognised_a_table_and_a_verdict(command, simulation, written, tmp_path):
    data = written("licsar")
    before = sorted(tmp_path.rglob("*"))
    done = command("assess", data, simulation.products)
    assert done.code == 0
    assert done.err.startswith(
        "Recognised 4 LiCSAR interferograms with 4 dates from 2019-06-15 to 2019-07-21"
    )
    assert "track 141, descending, 05:40 UTC" in done.err
    assert "Warning" not in done.err
    assert "2019-06-15 to 2019-07-09" in done.out
    assert done.out.splitlines()[-1].startswith("The correction improves these data.")
    assert sorted(tmp_path.rglob("*")) == before


def test_the_json_has_the_promised_keys_and_is_the_same_every_time(command, simulation, written):
    data = written("gunw")
    result = command("assess", data, simulation.products, "--json").json
    assert result == command("assess", data, simulation.products, "--json").json
    assert {"dates", "std_before_mm", "std_after_mm", "slope"} <= result["pairs"][0].keys()
    assert result["pairs"][0]["dates"] == ["2019-06-27", "2019-06-15"]
    assert result["variogram"].keys() == {"distance_km", "before_mm2", "after_mm2", "gain_db"}


def test_correct_prints_only_the_paths(command, simulation, written, tmp_path):
    done = command("correct", written("mintpy series"), simulation.products, "-o", tmp_path)
    assert done.out.splitlines() == [str(tmp_path / "timeseries_ETAD.h5"), str(tmp_path / "etad-report.html")]
    assert "The correction improves" in done.err


@pytest.mark.parametrize("name", ["assess", "correct"])
def test_a_wrong_sign_gives_exit_code_1(name, command, simulation, tmp_path):
    scene = simulation.observed[4326]
    data = write_licsar(tmp_path, Scene(scene.pixels, -scene.range_m))
    output = tmp_path / ("out" if name == "correct" else "report.html")
    done = command(name, data, simulation.products, "-o", output, "--json")
    assert (done.code, done.json["verdict"]) == (1, "wrong-sign")
    assert done.json["slope"] == pytest.approx(-1, abs=0.15)
    assert "seems to be reversed" in done.err


def test_data_that_other_software_has_corrected_have_a_slope_near_zero(simulation, tmp_path):
    result = setap.assess(write_licsar(tmp_path, simulation.true[4326].referenced()), simulation.products)
    assert result.verdict == "already-corrected"
    assert result.slope == pytest.approx(0, abs=0.15)


def test_a_date_whose_model_is_wrong_is_named(simulation, tmp_path):
    """The last date's delay changes in the opposite way to the model's."""
    scene = simulation.observed[4326]
    range_m = scene.range_m.copy()
    range_m[3] = 2 * range_m[2] - range_m[3]
    result = setap.assess(write_licsar(tmp_path, Scene(scene.pixels, range_m)), simulation.products)
    assert result.worse_dates[0].date == DATES[3]
    assert DATES[0] not in [one.date for one in result.worse_dates]


def test_a_pair_without_a_product_is_named_and_left_out(command, simulation, written, tmp_path):
    data = written("licsar")
    done = command("correct", data, *products_without(simulation, 3), "-o", tmp_path / "out")
    assert done.code == 1
    assert "20190709_20190721.geo.unw.tif is left out: no product covers its area on 2019-07-21" in done.err
    assert len(list(tmp_path.glob("out/*/*.unw.tif"))) == 3
    assert not (tmp_path / "out/20190709_20190721").exists()
    assert "20190709_20190721.geo.unw.tif" in (tmp_path / "out/etad-report.html").read_text()

    assert command("correct", data, simulation.products, "-o", tmp_path / "out").code == 0
    again = command("correct", data, *products_without(simulation, 3), "-o", tmp_path / "out")
    assert "20190709_20190721.geo.unw.tif: is from an earlier run" in again.err


@pytest.mark.parametrize(
    ("name", "kept"),
    [("mintpy series", [0, 1, 2]), ("mintpy stack", [0, 1, 2]), ("mintpy series", [1, 2, 3])],
)
def test_a_mintpy_file_loses_only_the_images_without_a_product(name, kept, simulation, written, tmp_path):
    data = written(name)
    (whole,) = setap.correct(data, simulation.products, tmp_path / "whole").files
    result = setap.correct(data, products_without(simulation, 3 if 0 in kept else 0), tmp_path / "out")
    assert len(result.left_out) == 1
    with h5py.File(whole) as expected, h5py.File(result.files[0]) as root:
        assert root.keys() == expected.keys()
        for key in root:
            np.testing.assert_array_equal(root[key], expected[key][kept])
        assert root.attrs.get("END_DATE") == (stamp(kept[-1]) if "timeseries" in root else None)


def test_without_the_reference_date_of_a_series_nothing_is_written(command, simulation, written, tmp_path):
    done = command(
        "correct", written("mintpy series"), *products_without(simulation, 1), "-o", tmp_path / "out"
    )
    assert (done.code, "2019-06-27" in done.err) == (66, True)
    assert not (tmp_path / "out").exists()


def far_south(scene, rows):
    """Stretch the grid so that its last rows are south of the burst."""
    pixels = scene.pixels
    return Scene(pixels._replace(transform=pixels.transform @ rasterio.Affine.scale(1, rows)), scene.range_m)


def test_a_pixel_without_a_correction_becomes_no_data_with_a_warning(command, simulation, tmp_path):
    data = write_dolphin(tmp_path, far_south(simulation.observed[UTM], 3))
    done = command("correct", data, simulation.products, "-o", tmp_path / "out", "--json")
    assert "do not cover all pixels of 4 pairs" in done.err
    (corrected,) = read_geotiff(done.json["files"][0])
    assert (corrected[-1] == 0).all()
    assert (corrected[0] != 0).all()
    assert done.json["pairs"][0]["pixels"] == np.count_nonzero(corrected)


def test_a_reference_pixel_without_a_correction_is_an_error(command, simulation, tmp_path):
    data = CASES["dolphin series"].write(tmp_path, far_south(simulation.observed[UTM], 3))
    (data / "reference_point.txt").write_text("19,4\r\n")
    done = command("correct", data, simulation.products, "-o", tmp_path / "out")
    assert (done.code, "do not cover its reference pixel" in done.err) == (66, True)


@pytest.mark.parametrize("form", ["raster", "other grid", "mintpy", "geojson"])
def test_a_mask_excludes_the_subsidence_from_the_statistics_but_not_from_the_correction(
    form, simulation, written, tmp_path
):
    pixels = simulation.observed[4326].pixels
    is_stable = np.ones(SHAPE, bool)
    is_stable[:, 16:44] = False
    mask = tmp_path / "mask.tif"
    if form == "raster":
        write_raster(mask, pixels, is_stable)
    elif form == "other grid":
        transform = pixels.transform @ rasterio.Affine(0.5, 0, 16, 0, 2, -2)
        write_raster(mask, pixels._replace(transform=transform), np.zeros((15, 56)))
    elif form == "mintpy":
        with h5py.File(mask := tmp_path / "mask.h5", "w") as root:
            root["mask"] = is_stable
            root.attrs.update(WIDTH="60", LENGTH="20")
    else:
        (west, north), (east, south) = (pixels.transform @ corner for corner in ((16, -1), (44, 21)))
        (mask := tmp_path / "mask.geojson").write_text(
            json.dumps(shapely.box(west, south, east, north).__geo_interface__)
        )
    result = setap.correct(written("licsar"), simulation.products, tmp_path / "out", mask=mask)
    assert {pair.pixels for pair in result.pairs} == {is_stable.sum()}
    assert result.std_after_mm < 0.1
    assert read_geotiff(result.files[0])[0, 10, 30] / RAD_PER_M == pytest.approx(0.005, abs=0.001)


def test_the_processor_s_masks_are_used(simulation, written, tmp_path):
    data = written("dolphin")
    components = np.ones(SHAPE)
    components[10:] = 0
    write_raster(min(data.glob("*.conncomp.tif")), simulation.observed[UTM].pixels, components)
    assert [pair.pixels for pair in setap.assess(data, simulation.products).pairs] == [588, 1188, 1188, 1188]
    data = written("mintpy series")
    with h5py.File(data.with_name("maskTempCoh.h5"), "w") as root:
        root["mask"] = components.astype(bool)
        root.attrs.update(WIDTH="60", LENGTH="20")
    assert {pair.pixels for pair in setap.assess(data, simulation.products).pairs} == {587}


def test_a_mask_that_leaves_nothing_says_so(command, simulation, written, tmp_path):
    mask = write_raster(tmp_path / "mask.tif", simulation.observed[4326].pixels, np.zeros(SHAPE))
    done = command(
        "assess", written("licsar"), simulation.products, "--mask", mask, "-o", tmp_path / "r.html", "--json"
    )
    assert (done.code, done.json["verdict"], done.json["pairs"][0]["slope"]) == (0, "not-assessed", None)
    assert "has no pixels to assess" in done.err


def test_a_mask_that_excludes_nothing_is_warned_of(command, simulation, written, tmp_path):
    data = written("licsar")
    for box, is_swapped in (shapely.box(-42, 42, -41, 43), False), (shapely.box(42, -42, 43, -41), True):
        (mask := tmp_path / "mask.wkt").write_text(box.wkt)
        done = command("assess", data, simulation.products, "--mask", mask)
        assert ("excludes no pixel of the data" in done.err) == is_swapped


def test_an_unrecognised_raster_needs_its_format(command, simulation, tmp_path):
    scene = simulation.observed[4326]
    path = write_raster(
        tmp_path / "ifg_20190615-20190627.tif", scene.pixels, RAD_PER_M * scene.grew_m(0, 1, 0)
    )
    for data in path, tmp_path:
        done = command("assess", data, simulation.products)
        assert (done.code, "--format: mintpy, hyp3" in done.err) == (2, True)
        assert (
            command("assess", data, simulation.products, "--format", "licsar", "--json").json["verdict"]
            == "improved"
        )
    shutil.copy(path, tmp_path / "coherence_20190615-20190627.tif")
    assert (
        "several rasters for one pair"
        in command("assess", tmp_path, simulation.products, "--format", "licsar").err
    )
    done = command("assess", path.rename(tmp_path / "ifg.tif"), simulation.products, "--format", "licsar")
    assert (done.code, "two dates" in done.err) == (2, True)


def test_a_folder_with_several_formats_needs_a_choice(command, simulation, written):
    written("dolphin")
    folder = written("dolphin series").parent
    done = command("assess", folder, simulation.products)
    assert (done.code, "dolphin (unwrapped/" in done.err, "dolphin-timeseries (timeseries/" in done.err) == (
        2,
        True,
        True,
    )
    assert len(setap.assess(folder, simulation.products, format="dolphin-timeseries").pairs) == 3


def test_a_mintpy_folder_and_a_folder_of_zips_name_the_next_step(command, simulation, written, tmp_path):
    assert (
        "such as data/timeseries.h5"
        in command("assess", written("mintpy series").parent, simulation.products).err
    )
    (tmp_path / "zips").mkdir()
    (tmp_path / "zips/S1AA_product.zip").touch()
    assert "unpack the zip files" in command("assess", tmp_path / "zips", simulation.products).err


def test_a_product_that_is_still_zipped_is_named(command, simulation, written):
    data = written("hyp3 gamma")
    first, second, *_ = sorted(data.iterdir())
    for product in first, second:
        shutil.make_archive(product, "zip", data, product.name)
    shutil.rmtree(second)
    (warning,) = (
        line for line in command("assess", data, simulation.products).err.splitlines() if "zip" in line
    )
    assert (f"{second.name}.zip: is skipped" in warning, first.name in warning) == (True, False)


def test_correct_warns_if_the_data_do_not_improve(command, simulation, tmp_path):
    data = write_licsar(tmp_path, simulation.true[4326].referenced())
    done = command("correct", data, simulation.products, "-o", tmp_path / "out")
    assert "Warning: These data do not contain the modelled errors" in done.err


def test_an_output_inside_the_data_is_not_taken_for_data(command, simulation, written, monkeypatch):
    monkeypatch.chdir(written("hyp3 isce2"))
    for _ in range(2):
        done = command("correct", ".", simulation.products, "-o", "corrected", "--json")
        assert (done.code, len(done.json["files"])) == (0, 4)


@pytest.mark.parametrize("name", ["licsar", "gmtsar", "topsstack", "gunw"])
def test_neither_the_data_nor_a_copy_of_them_is_overwritten(name, command, simulation, written, tmp_path):
    data = written(name)
    copy = shutil.copytree(data, tmp_path / "backup")
    for output, cause in (data, "is an input"), (copy, "was not written by setap"):
        done = command("correct", data, simulation.products, "-o", output)
        assert (done.code, cause in done.err) == (2, True)
        assert not list(tmp_path.rglob("*.html"))


def test_a_companion_that_the_user_has_changed_is_kept(command, simulation, written, tmp_path):
    data = written("licsar")
    command("correct", data, simulation.products, "-o", tmp_path / "out")
    (tmp_path / "out/metadata.txt").write_text("mine")
    done = command("correct", data, simulation.products, "-o", tmp_path / "out")
    assert (done.code, "metadata.txt: differs from the original" in done.err) == (0, True)
    assert (tmp_path / "out/metadata.txt").read_text() == "mine"


@pytest.mark.parametrize(
    ("name", "remaining"),
    [
        ("timeseries_ERA5.h5", "ionosphere,solid-tide,ocean-loading,calibration"),
        ("timeseries_SET_GACOS_demErr.h5", "ionosphere,ocean-loading,calibration"),
        ("timeseries_ion_tropHgt_ramp.h5", "solid-tide,ocean-loading,calibration"),
    ],
)
def test_another_correction_in_the_name_stops_and_names_the_remaining_layers(
    name, remaining, command, simulation, written
):
    data = written("mintpy series")
    data = data.rename(data.with_name(name))
    for flags in [], ["--layers", "troposphere"]:
        done = command("assess", data, simulation.products, *flags)
        assert (done.code, done.err.endswith(f"--layers {remaining}\n")) == (2, True)
    done = command("assess", data, simulation.products, "--layers", remaining, "--json")
    assert ",".join(done.json["layers"]) == remaining
    assert ("has had a ramp removed" in done.err) == ("ramp" in name)


def test_other_corrections_in_folders_and_metadata_are_found(command, simulation, written, tmp_path):
    def stopped(data):
        done = command("assess", data, simulation.products)
        assert done.code == 2
        return done.err

    assert "troposphere (GACOS in the name of the folder GEOCml10GACOS)" in stopped(
        written("licsar").rename(tmp_path / "GEOCml10GACOS")
    )
    (min(written("gmtsar").iterdir()) / "ph_iono.grd").touch()
    assert "ionosphere (the file ph_iono.grd)" in stopped(tmp_path / "data/intf")
    with rasterio.open(path := min(written("pyrate").glob("*_unw.tif")), "r+") as raster:
        raster.update_tags(APS_ERROR="REMOVED")
    assert "troposphere (the tag APS_ERROR)" in stopped(path)


@pytest.mark.parametrize("folder", ["data_set", "ERA5/work", "my_SETTINGS", "Sion_tectonics", "café & <b>"])
def test_ordinary_folder_names_are_no_correction(folder, simulation, tmp_path):
    CASES["gmtsar"].write(tmp_path / folder, simulation.observed[4326])
    assert setap.correct(tmp_path / folder, simulation.products, tmp_path / "öut").verdict == "improved"


def test_a_stack_and_a_series_that_mintpy_has_corrected_with_it_are_refused(
    command, simulation, written, tmp_path
):
    data = written("mintpy series")
    (stack,) = setap.write_stack(simulation.products, data, tmp_path / "data/ERA.h5")
    assert "is a correction that setap wrote" in command("assess", stack, simulation.products).err
    done = command("assess", data.rename(data.with_name("timeseries_ETAD.h5")), simulation.products)
    assert (done.code, "already corrected" in done.err) == (65, True)


@pytest.mark.parametrize(
    ("attributes", "cause"),
    [
        ({"CENTER_LINE_UTC": "63000"}, r"another track \(descending, 17:30 UTC\) than the products"),
        ({"CENTER_LINE_UTC": "", "ORBIT_DIRECTION": "ASCENDING"}, "another track"),
        ({"WAVELENGTH": "0.236"}, "only to Sentinel-1"),
        ({"UNIT": "radian"}, "has the unit 'radian'"),
        ({"REF_DATE": "first"}, "invalid REF_DATE"),
    ],
)
def test_data_that_contradict_the_products_are_refused(attributes, cause, simulation, written):
    with h5py.File(data := written("mintpy series"), "r+") as root:
        root.attrs.update(attributes)
    with pytest.raises(setap.BadInputError, match=cause):
        setap.assess(data, simulation.products)


def test_two_tracks_in_one_folder_are_refused(simulation, written):
    data = written("hyp3 isce2")
    edit(only(max(data.iterdir()), "*.txt"), "20400.1", "63000.0")
    with pytest.raises(setap.BadInputError, match="put each track in a folder of its own"):
        setap.assess(data, simulation.products)


@pytest.mark.parametrize("name", ["mintpy stack", "licsar", "disp-s1", "gunw", "gmtsar", "topsstack"])
def test_a_truncated_file_is_named_and_nothing_is_written(name, command, simulation, written, tmp_path):
    data = written(name)
    path = max(tmp_path.rglob(CASES[name].files))
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    done = command("correct", data, simulation.products, "-o", tmp_path / "out")
    assert (done.code, path.name in done.err.splitlines()[-1]) == (65, True)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    "line",
    [
        "assess D",
        "assess D P --fetch",
        "assess D P --track 5",
        "assess D P -o report.pdf",
        "correct D P",
        "correct D P -o D",
    ],
)
def test_wrong_usage_is_exit_code_2(line, command, simulation, written):
    words = {"D": written("mintpy series"), "P": simulation.products}
    assert command(*(words.get(word, word) for word in line.split())).code == 2


def test_a_corrected_value_of_exactly_zero_does_not_become_no_data(simulation, tmp_path):
    pixels = simulation.observed[4326].pixels
    path = write_raster(tmp_path / "20190615_20190627.unw.tif", pixels, np.full(SHAPE, 1e-30))
    (copy,) = setap.correct(path, simulation.products, tmp_path / "first").files
    write_raster(path, pixels, -read_geotiff(copy)[0])
    (copy,) = setap.correct(path, simulation.products, tmp_path / "second").files
    assert 0 < read_geotiff(copy)[0][REFERENCE] == read_geotiff(copy).max() < 1e-10


def test_a_series_that_records_no_reference_pixel_keeps_the_one_that_is_always_zero(
    command, simulation, written, tmp_path
):
    data = written("dolphin series")
    recorded = setap.correct(data, simulation.products, tmp_path / "recorded").files
    (data / "reference_point.txt").unlink()
    found = setap.correct(data, simulation.products, tmp_path / "found").files
    np.testing.assert_array_equal(list(map(read_geotiff, found)), list(map(read_geotiff, recorded)))

    for path in data.glob("*.tif"):
        with rasterio.open(path, "r+") as raster:
            raster.write(raster.read() + 0.001)
    assert "records no reference pixel" in command("assess", data, simulation.products).err
