"""Every format gives back the simulated subsidence, and keeps everything else."""

import shutil
import subprocess
from typing import get_args

import h5py
import netCDF4
import numpy as np
import pytest
import rasterio

import setap
from setap import flags
from setap.interferograms.formats import DATA_FORMATS, DataFormatName
from setap.interferograms.recognition import read_data
from setap.series.passes import Pass
from tests.support.helpers import only
from tests.support.interferograms import (
    CASES,
    DATES,
    PAIRS,
    RAD_PER_M,
    REFERENCE,
    SHAPE,
    TRACK,
    Scene,
    read_geotiff,
    stamp,
)
from tests.support.shared import DATA, needs_shared
from tests.support.user_grids import UTM, write_raster


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def images(case, folder):
    return [image.astype(float) for path in sorted(folder.rglob(case.files)) for image in case.read(path)]


@pytest.mark.parametrize("name", CASES)
def test_the_subsidence_comes_back_within_a_millimetre(name, simulation, written, tmp_path, monkeypatch):
    monkeypatch.setattr("setap.sampling.grid.BLOCK_PIXELS", 7 * SHAPE[1])
    case = CASES[name]
    data = written(name)
    before = contents(tmp_path)
    result = setap.correct(data, simulation.products, tmp_path / "out")
    assert contents(tmp_path / "data") == before
    assert (result.format, result.verdict, len(result.pairs)) == (case.format, "improved", case.pairs)
    assert result.slope == pytest.approx(1, abs=0.15)

    # The same writer stores the truth, and the unit: a ramp of at most 1 mm per column in every image.
    true = simulation.true[case.epsg]
    case.write(tmp_path / "true", true)
    case.write(
        tmp_path / "unit",
        Scene(true.pixels, np.multiply.outer([0, 1, 0.5, 1.5], np.indices(SHAPE)[1] * 1e-3)),
    )
    found = [images(case, tmp_path / folder) for folder in ("data", "out", "true", "unit")]
    assert len(found[1]) >= case.pairs
    errors_mm = []
    for observed, corrected, truth, ramp in zip(*found, strict=True):
        has_data = np.isfinite(observed) & (observed != 0)
        np.testing.assert_array_equal(corrected[~has_data], observed[~has_data])
        if has_data.any():
            per_mm = abs(ramp[10, 31] - ramp[10, 30])
            errors_mm.append([np.ptp((one - truth)[has_data]) / per_mm for one in (observed, corrected)])
    worst_before_mm, worst_after_mm = np.max(errors_mm, axis=0)
    assert worst_before_mm > 5
    assert worst_after_mm < 1


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_a_second_run_replaces_the_first_and_its_output_is_refused(name, simulation, written, tmp_path):
    data = written(name)
    setap.correct(data, simulation.products, tmp_path / "out", layers="solid-tide")
    first = images(CASES[name], tmp_path / "out")
    result = setap.correct(data, simulation.products, tmp_path / "out")
    assert not np.allclose(first[-1], images(CASES[name], tmp_path / "out")[-1], equal_nan=True)
    renamed = result.files[0] if result.format == "mintpy" else tmp_path / "out"
    if result.format == "mintpy":
        renamed = renamed.rename(renamed.with_name("renamed.h5"))
    with pytest.raises(setap.BadInputError, match="is already corrected with ETAD"):
        setap.assess(renamed, simulation.products, format=result.format)


@pytest.mark.parametrize(
    ("name", "track", "direction", "has_time", "pixel"),
    [
        ("mintpy series", None, "descending", True, REFERENCE),
        ("hyp3 gamma", None, "descending", True, REFERENCE),
        ("hyp3 isce2", TRACK, "descending", True, None),
        ("licsar", TRACK, "descending", True, None),
        ("dolphin", TRACK, None, False, None),
        ("dolphin series", None, None, False, REFERENCE),
        ("disp-s1", TRACK, "descending", True, REFERENCE),
        ("gunw", TRACK, "descending", True, None),
        ("gmtsar", None, "descending", True, None),
        ("pyrate", None, None, True, None),
        ("topsstack", TRACK, "descending", True, None),
    ],
)
def test_track_dates_heights_and_reference_come_from_the_files(
    name, track, direction, has_time, pixel, written
):
    data = read_data(written(name), None)
    assert (data.recorded.track, data.recorded.direction) == (track, direction)
    assert data.recorded.utc_s == (pytest.approx(20400, abs=5) if has_time else None)
    assert (data.dates, data.images[0].reference_pixel) == (DATES, pixel)
    assert bool(data.dem or data.images[0].grid.heights) == (name != "gunw")


def test_the_choices_of_format_are_the_rows_of_the_table():
    (flag,) = (flag for flag in flags.CORRECT if flag.keyword == "format")
    assert flag.type == ["mintpy", *(row.name for row in DATA_FORMATS)] == list(get_args(DataFormatName))
    assert all(name in flag.help for name in flag.type)


@needs_shared
def test_the_real_pyrate_files_are_recognised():
    data = read_data(DATA / "insar/pyrate", None)
    assert (data.format, len(data.images), len(data.dates), len(data.grids)) == ("pyrate", 30, 13, 1)
    assert (data.recorded.utc_s, data.grids[0].heights.path.name) == (2421, "cropA_T005A_dem.tif")
    # Mexico City subsides in the east.
    image = max(data.images, key=lambda image: image.dates[1] - image.dates[0])
    with image.opened(0.0555) as read_m:
        towards_m = read_m(slice(0, 60))
    assert np.nanmean(towards_m[:, 80:]) < np.nanmean(towards_m[:, :20]) - 0.03


def test_a_geotiff_keeps_its_layout_and_metadata_and_records_what_was_subtracted(simulation, tmp_path):
    scene = simulation.observed[UTM]
    path = tmp_path / f"{stamp(0)}_{stamp(1)}.unw.tif"
    layout = {"tiled": True, "blockxsize": 16, "blockysize": 16, "compress": "lzw", "predictor": 3}
    place = {"crs": f"EPSG:{UTM}", "transform": scene.pixels.transform, "nodata": -9999}
    with rasterio.open(path, "w", "GTiff", *SHAPE[::-1], 1, dtype="float64", **layout, **place) as raster:
        raster.update_tags(AREA_OR_POINT="Point", mine="kept")
        raster.update_tags(1, band_note="kept", STATISTICS_MEAN="1")
        raster.descriptions, raster.units = ("phase",), ("radians",)
        raster.write(np.nan_to_num(RAD_PER_M * scene.grew_m(0, 1), nan=-9999), 1)
        raster.build_overviews([2])
    (copy,) = setap.correct(
        path, simulation.products, tmp_path / "out", layers="troposphere,solid-tide"
    ).files
    with rasterio.open(path) as old, rasterio.open(copy) as new:
        for name in "profile", "descriptions", "units":
            assert getattr(new, name) == getattr(old, name)
        assert new.tags(ns="IMAGE_STRUCTURE") == old.tags(ns="IMAGE_STRUCTURE")
        assert old.tags().items() < new.tags().items()
        assert (new.tags(1), new.overviews(1)) == ({"band_note": "kept"}, [2])
        assert new.tags()["SETAP_CORRECTED"] == "troposphere, solid-tide"
        assert [name[17:25] for name in new.tags()["SETAP_PRODUCTS"].split(", ")] == [stamp(0), stamp(1)]
        np.testing.assert_array_equal(new.read_masks(1), old.read_masks(1))


def test_without_a_reference_pixel_the_whole_screen_is_subtracted(simulation, written, tmp_path):
    """The simulated phase has no constant, so it comes back without one."""
    files = setap.correct(written("licsar"), simulation.products, tmp_path / "out").files
    true_m = simulation.true[4326].grew_m(0, 1, 0)
    assert np.abs(read_geotiff(files[0])[0] / RAD_PER_M - true_m).max() < 0.001


def test_the_companions_are_copied_but_no_uncorrected_phase(simulation, written, tmp_path):
    data = written("hyp3 gamma")
    product = min(data.iterdir())
    shutil.copy(only(product, "*_unw_phase.tif"), product / f"{product.name}_wrapped_phase.tif")
    setap.correct(data, simulation.products, tmp_path / "out")
    copied = {path.relative_to(tmp_path / "out") for path in contents(tmp_path / "out")}
    original = {path.relative_to(data) for path in contents(data)}
    assert [path.name for path in copied - original] == ["etad-report.html"]
    assert [path.name for path in original - copied] == [f"{product.name}_wrapped_phase.tif"]


@pytest.mark.parametrize("name", [name for name, case in CASES.items() if case.format != "mintpy"])
def test_every_file_below_the_folder_reaches_the_output(name, simulation, written, tmp_path):
    data = written(name)
    setap.correct(data, simulation.products, tmp_path / "out")
    copied = {path.relative_to(tmp_path / "out") for path in contents(tmp_path / "out")}
    assert {path.relative_to(data) for path in contents(data)} - copied == set()


def test_the_headers_of_a_raw_copy_lead_to_the_copy(simulation, written, tmp_path):
    data = written("topsstack")
    copy = setap.correct(data, simulation.products, tmp_path / "out").files[0]
    shutil.rmtree(tmp_path / "data")
    assert f"<value>{copy}</value>" in copy.with_suffix(".unw.xml").read_text()
    for path in copy, copy.with_suffix(".unw.vrt"):
        with pytest.warns(rasterio.errors.NotGeoreferencedWarning):
            amplitude, phase = read_geotiff(path)
        assert (amplitude == 100).all()
        np.testing.assert_array_equal(phase, CASES["topsstack"].read(copy)[0])


def test_every_unwrapped_phase_of_a_mintpy_stack_is_corrected_and_dropped_pairs_are_not_assessed(
    simulation, written, tmp_path
):
    path = written("mintpy stack")
    with h5py.File(path, "r+") as root:
        root.copy("unwrapPhase", "unwrapPhase_bridging")
        root["dropIfgram"][2] = False
    result = setap.correct(path, simulation.products, tmp_path / "out")
    assert [pair.dates for pair in result.pairs] == [
        (DATES[a], DATES[b]) for a, b in ((0, 1), (1, 2), (2, 3))
    ]
    with h5py.File(path) as old, h5py.File(result.files[0]) as new:
        assert result.files[0].name == "ifgramStack_ETAD.h5"
        assert dict(old.attrs).items() < dict(new.attrs).items()
        np.testing.assert_array_equal(new["unwrapPhase"], new["unwrapPhase_bridging"])
        np.testing.assert_array_equal(new["unwrapPhase"][:, *REFERENCE], old["unwrapPhase"][:, *REFERENCE])
        assert np.abs(new["unwrapPhase"][2] - old["unwrapPhase"][2]).max() > 0.5
        for name in "coherence", "date", "bperp", "dropIfgram":
            np.testing.assert_array_equal(new[name], old[name])


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("gmt"), reason="needs GMT")
@pytest.mark.parametrize("flags", [[], ["--IO_NC4_CHUNK_SIZE=8/8", "--IO_NC4_DEFLATION_LEVEL=3"]])
def test_gmt_writes_the_input_and_reads_the_copy(flags, simulation, written, tmp_path):
    def gmt(*arguments):
        return subprocess.run(
            ["gmt", *arguments], check=True, capture_output=True, text=True, cwd=tmp_path
        ).stdout

    path = min(written("gmtsar").glob("*/los_ll.grd"))
    gmt("grdconvert", path, "-Gown.grd", *flags)
    (tmp_path / "own.grd").replace(path)
    (copy,) = setap.correct(path, simulation.products, tmp_path / "out").files
    stored, scanned = (gmt("grdinfo", "-C", *scan, copy).split()[1:] for scan in ([], ["-L0"]))
    assert stored[:4] == gmt("grdinfo", "-C", path).split()[1:5]
    assert np.array(stored[4:6], float) == pytest.approx(np.array(scanned[4:6], float))
    assert float(stored[4]) == pytest.approx(-5, abs=1)
    with netCDF4.Dataset(copy) as root:
        assert "troposphere" in root.SETAP_CORRECTED


def test_each_date_is_evaluated_once_although_the_grids_differ(simulation, written, monkeypatch):
    opened = []
    sampler = Pass.sampler
    monkeypatch.setattr(Pass, "sampler", lambda day, *rest: opened.append(day.date) or sampler(day, *rest))
    data = written("hyp3 gamma")
    assert len(read_data(data, None).grids) == len(PAIRS)
    setap.assess(data, simulation.products)
    assert opened == DATES


def test_grids_whose_pixels_do_not_coincide_are_corrected_each_on_its_own(simulation, tmp_path):
    for epsg, pair in (4326, (0, 1)), (UTM, (1, 2)):
        scene = simulation.observed[epsg]
        write_raster(
            tmp_path / "{}_{}.unw.tif".format(*map(stamp, pair)),
            scene.pixels,
            RAD_PER_M * scene.grew_m(*pair, 0),
        )
    files = setap.correct(tmp_path, simulation.products, tmp_path / "out").files
    for file, epsg, pair in zip(files, (4326, UTM), ((0, 1), (1, 2)), strict=True):
        assert (
            np.abs(read_geotiff(file)[0] / RAD_PER_M - simulation.true[epsg].grew_m(*pair, 0)).max() < 0.001
        )
