"""What is found is ranked, and checked against the annotation's tie points."""

import dataclasses
import gc
import shutil
import tracemalloc

import numpy as np
import pytest
import rasterio

import setap
from setap.inputs.discovery import discover
from setap.inputs.terrain.checks import Severity, TiePointHeights, worst_finding
from setap.inputs.terrain.tiles import TileCell
from setap.processing.ensure import resolve_all_inputs
from setap.processing.resolve_inputs import resolve_inputs
from setap.processing.sources import gather
from tests.support.helpers import assert_same, coarse, computed, edit, only, refusal, worst_m
from tests.support.refusals import refused
from tests.support.terrain_files import (
    LATITUDE,
    LONGITUDE,
    sampled,
    selected,
    terrain_m,
    warnings_in,
    write_tiff,
)

# The simulated geoid is sampled every half degree, which leaves up to 7 mm, and more on slopes.
GEOID_M = 0.05


@pytest.fixture(scope="module")
def heights(pristine):
    return terrain_m(pristine)


@pytest.fixture(scope="module")
def reference(pristine, clean):
    return sampled(pristine, clean)


@pytest.fixture
def bare(tiny):
    shutil.rmtree(tiny.folder / "dem")
    return tiny


def noise(low, high):
    return np.random.default_rng(0).uniform(low, high, (len(LATITUDE), len(LONGITUDE)))


def average_tie_points(take, height_m):
    for path in take.slcs[0].glob("annotation/*.xml"):
        edit(path, r"<height>[^<]+", f"<height>{height_m}")


def unlist(take, tile):
    only(take.folder, f"dem/*{tile}*").unlink()
    edit(take.folder / "dem/tileList.txt", rf"Copernicus_DSM_COG_30_{tile}_00_DEM\n", "")


def test_a_sound_take_gives_no_warning(pristine, caplog):
    computed(pristine.folder)
    assert not warnings_in(caplog)


def test_named_tiles_in_an_archive_beat_any_raster_beside_the_slc(bare, pristine, heights, clean, caplog):
    write_tiff(bare.folder / "coherence.tif", noise(0, 1))
    write_tiff(bare.folder / "dem.tif", heights + 30)
    (bare.folder / "broken.tif").write_bytes(b"II*\x00")
    assert_same(computed(bare.folder, aux=pristine.folder / "dem"), clean)
    assert not warnings_in(caplog)


def test_with_fetch_an_unnamed_raster_does_not_stand_in_for_tiles(bare, heights, command):
    write_tiff(bare.folder / "dem.tif", heights)
    (row,) = [
        line
        for line in command("run", bare.folder, "--dry-run", "--fetch").out.splitlines()
        if " dem " in line
    ]
    assert "to fetch" in row


def test_the_one_raster_that_passes_for_terrain_is_used_and_named(bare, heights, clean, caplog):
    write_tiff(bare.folder / "coherence.tif", noise(0, 1))
    write_tiff(bare.folder / "mine.tif", heights)
    assert worst_m(computed(bare.folder), clean) < 1e-3
    (warning,) = warnings_in(caplog)
    assert "mine.tif: no Copernicus or SRTM tiles were found; using this file as the DEM" in warning


def test_a_whole_raster_is_the_last_choice_where_tiles_are_missing(tiny, heights, clean, caplog, reference):
    only(tiny.folder, "dem/*N42_00_W041*").unlink()
    write_tiff(tiny.folder / "mine.tif", heights)
    assert worst_m(sampled(tiny, clean), reference) < 1e-3
    assert "mine.tif: no Copernicus or SRTM tiles were found; using this file as the DEM" in caplog.text


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda heights: noise(0, 1), "values of only 0.0"),
        (lambda heights: noise(-30, 30), "values of only -"),
        (lambda heights: 0 * heights + 700, "values of only 700 to 700"),
        (lambda heights: heights / 1000, "kilometres"),
        (lambda heights: heights * 100, "centimetres"),
        (lambda heights: heights / 0.3048, "feet"),
        (lambda heights: -heights, "sign"),
        (lambda heights: heights.max() - heights, "does not follow"),
        (lambda heights: np.where(abs(LONGITUDE + 40.6) < 0.5, 0, heights), "like sea"),
    ],
)
def test_a_found_raster_of_something_else_is_passed_over_with_the_figures(bare, heights, change, words):
    write_tiff(bare.folder / "other.tif", change(heights))
    refused(selected, bare, 66, r"Skipped \S+other\.tif", words)


@pytest.mark.parametrize(("factor", "words"), [(0, "values of only 0 to 0"), (1 / 0.3048, "feet")])
def test_a_named_raster_is_used_with_a_warning(pristine, heights, tmp_path, caplog, factor, words):
    found = computed(pristine.folder, dem=write_tiff(tmp_path / "dem.tif", heights.clip(0, 2000) * factor))
    assert words in caplog.text
    highest_m = max(values.max() for name, values in found.items() if name.endswith("height"))
    assert highest_m == pytest.approx(2000 * factor + 40, abs=25)


def test_what_is_named_and_not_used_is_warned_of(pristine, heights, clean, tmp_path, caplog, reference):
    (folder := tmp_path / "mine").mkdir()
    write_tiff(folder / "dem.tif", heights)
    write_tiff(folder / "coherence.tif", noise(0, 1))
    (folder / "cut.tif").write_bytes(b"II*\x00")
    assert worst_m(sampled(pristine, clean, dem=folder), reference) < 1e-3
    cut, coherence = warnings_in(caplog)
    assert "cut.tif: is truncated" in cut
    assert "coherence.tif: has values of only" in coherence


def test_a_tile_of_zeros_under_high_ground_is_refused(tiny):
    with rasterio.open(only(tiny.folder, "dem/*N42_00_W041*"), "r+") as tile:
        tile.write(np.zeros(tile.shape, np.float32), 1)
    refused(selected, tiny, 66, r"is constant throughout \S+N42_00_W041")


@pytest.mark.slow
def test_what_setap_wrote_is_never_an_input(bare, pristine, tmp_path, command):
    (product,) = setap.process(pristine.folder, tmp_path / "out", config=coarse())
    written = [bare.folder / "screen.tif", bare.folder / "screen.nc"]
    for path in written:
        assert command("phase", product, "-o", path).code == 0
    assert set(discover([written[1]])) == set()
    assert "screen" not in refusal(bare.folder, 66, "tiles for .* are missing")
    for path in written:
        refusal(bare.folder, 65, "written by setap", dem=path)
    refusal(pristine.folder, 65, "written by setap", weather=written[1])


@pytest.mark.parametrize(
    "tag", [{"software": "setap 0.1"}, {"ETAD_PRODUCT": "x"}, {"SETAP_CORRECTED": "v.tif"}]
)
def test_a_raster_with_one_of_setap_s_tags_is_no_dem_however_like_one(bare, heights, tag):
    with rasterio.open(write_tiff(bare.folder / "height.tif", heights), "r+") as raster:
        raster.update_tags(**tag)
    refused(selected, bare, 66, "tiles for .* are missing")


@pytest.mark.parametrize("averaged", [False, True])
def test_land_that_the_tile_list_lacks_is_not_sea(tiny, averaged):
    unlist(tiny, "N42_00_W041")
    if averaged:
        average_tie_points(tiny, 648)
    refusal(tiny.folder, 66, "Copernicus_DSM_COG_30_N42_00_W041_00_DEM", "GLO-90", r"\d{3} m")


def test_land_is_told_by_the_next_tile_s_edge_where_the_tie_points_are_low(tiny):
    unlist(tiny, "N42_00_W041")
    average_tie_points(tiny, 50)
    refusal(tiny.folder, 66, "N42_00_W041", "along its edge")


def test_the_whole_glo90_list_is_believed(tiny, caplog, clean):
    unlist(tiny, "N42_00_W041")
    far = [TileCell(south, west).tile_name for south in range(-90, -10) for west in range(-180, 180)]
    with (tiny.folder / "dem/tileList.txt").open("a") as listing:
        listing.write("\n".join(far))
    assert sampled(tiny, clean)
    assert "lacks Copernicus_DSM_COG_30_N42_00_W041_00_DEM, which is treated as sea" in caplog.text


def test_ellipsoidal_heights_are_told_by_the_level_of_the_sea(pristine, clean, tmp_path, caplog, reference):
    dem = write_tiff(tmp_path / "dem.tif", terrain_m(pristine, ellipsoidal=True))
    assert worst_m(sampled(pristine, clean, dem=dem), reference, "height") < GEOID_M
    assert not warnings_in(caplog)
    selected(pristine, dem, "geoid")
    assert "its sea level equals the geoid undulation" in caplog.text


def test_with_no_sea_to_tell_by_the_setting_is_asked_for(tiny, heights, tmp_path, caplog):
    average_tie_points(tiny, 700)
    dem = write_tiff(tmp_path / "dem.tif", heights)
    computed(tiny.folder, {"terrain": {"dem_heights": "geoid"}}, dem=dem)
    assert "dem_heights" not in caplog.text
    computed(tiny.folder, dem=dem)
    assert "terrain.dem_heights" in caplog.text


def test_sea_floor_is_warned_of(pristine, heights, tmp_path, caplog, clean):
    sampled(pristine, clean, dem=write_tiff(tmp_path / "dem.tif", np.where(heights > 0, heights, -60)))
    assert "about -60 m where the annotation has sea" in caplog.text


def test_a_finer_dem_of_another_datum_is_warned_of_for_a_screen(pristine, heights, tmp_path, command):
    (product,) = setap.process(pristine.folder, tmp_path / "out", config=coarse())
    screen = "phase", product, "--geoid", only(pristine.folder / "geoid"), "--dem-heights", "geoid"
    sound = command(*screen, "--dem", write_tiff(tmp_path / "a.tif", heights), "-o", tmp_path / "a.nc")
    assert (sound.code, "product's terrain" in sound.err) == (0, False)
    twice = command(*screen, "--dem", write_tiff(tmp_path / "b.tif", heights + 40), "-o", tmp_path / "b.nc")
    assert "differs from the product's terrain by +40 m" in twice.err


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda heights: heights, "outside the range of geoid heights"),
        (lambda heights: heights / 30, "too steep for a geoid"),
        (np.zeros_like, "0 everywhere"),
    ],
)
def test_a_found_file_that_is_no_geoid_is_passed_over(tiny, heights, clean, change, words, reference):
    write_tiff(tiny.folder / "egm2008_dem.tif", change(heights))
    assert_same(sampled(tiny, clean), reference)
    shutil.rmtree(tiny.folder / "geoid")
    refused(selected, tiny, 66, "egm2008_dem.tif", words)


@pytest.mark.slow
def test_takes_that_wait_do_not_all_keep_the_tiles_of_their_checks(pristine, clean):
    tracemalloc.start()
    try:
        waiting = resolve_all_inputs([pristine.folder], coarse())
        (found,), inventory = gather([pristine.folder], coarse())
        current = resolve_inputs(found, inventory, coarse())
        gc.collect()
        traces = tracemalloc.take_snapshot().filter_traces([tracemalloc.Filter(True, "*/rasters/gdal.py")])
    finally:
        tracemalloc.stop()
    tile_bytes = 4 * pristine.scenario.dem_samples_per_degree**2
    held = sum(trace.size == tile_bytes for trace in traces.traces)
    assert waiting
    assert 0 < held == len(current.plan.dem._cache._tiles)


def test_a_raster_under_the_open_sea_must_show_sea():
    zeros = np.zeros(200)
    seen = TiePointHeights(zeros, zeros, zeros, np.random.default_rng(0).random(200), False, False, ())
    assert worst_finding(seen).weight is Severity.UNLIKELY
    assert worst_finding(dataclasses.replace(seen, dem_m=zeros)) is None
    assert worst_finding(dataclasses.replace(seen, dem_m=np.linspace(17, 21, 200))) is None
