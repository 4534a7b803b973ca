"""Tiles that are decoded while the bursts are placed are not decoded again."""

from collections import Counter
from concurrent.futures import ThreadPoolExecutor

from setap.inputs.discovery import discover
from setap.inputs.kinds import InputKind
from setap.inputs.terrain.height_raster import HeightRaster
from setap.inputs.terrain.selection import select_dem
from setap.inputs.terrain.tiles import tiles_read_early


def test_the_check_against_the_tie_points_finds_its_tiles_decoded(pristine, monkeypatch):
    decoded = Counter()
    read = HeightRaster.read

    def counting(raster, *arguments):
        decoded[raster.file.name] += 1
        return read(raster, *arguments)

    monkeypatch.setattr(HeightRaster, "read", counting)
    files = discover([pristine.folder / "dem"])
    scene = pristine.scene
    tie_points = scene.take.tie_points
    cache = tiles_read_early(files[InputKind.DEM], tie_points, spare=lambda job: job())
    early = set(decoded)
    select_dem(
        files[InputKind.DEM],
        files[InputKind.TILE_LIST],
        scene.terrain_boxes,
        scene.ground,
        tie_points,
        cache=cache,
    )
    assert early
    assert {decoded[name] for name in early} == {1}


def test_a_run_in_another_thread_leaves_the_tiles_of_this_one_until_they_are_released(pristine):
    files = discover([pristine.folder / "dem"])
    scene = pristine.scene
    arguments = files[InputKind.DEM], files[InputKind.TILE_LIST], scene.terrain_boxes, scene.ground
    dem = select_dem(*arguments, scene.take.tie_points)
    with ThreadPoolExecutor(1) as other:
        other.submit(select_dem, *arguments, scene.take.tie_points).result()
    assert dem._cache._tiles
    dem.release_tiles()
    assert not dem._cache._tiles
