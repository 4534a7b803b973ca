"""Deciding which absent DEM tiles are sea."""

import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from setap.files.input_file import InputFile
from setap.inputs.terrain.evidence import CLEARLY_HIGH_M, SEA_LEVEL_M, is_averaged
from setap.inputs.terrain.lattice import Raster
from setap.inputs.terrain.mosaic import TileCache
from setap.inputs.terrain.tiles import Cell, read_glo90_cells, read_tile_list
from setap.model.arrays import Floats
from setap.model.places import TiePoints, unwrap_deg

log = logging.getLogger(__name__)

# GLO-90 has some 26,000 tiles, and lacks no land. A list that long is trusted without other evidence.
_WHOLE_LIST = 26_000
_HILLS_M = 300.0
# A neighbour's edge is land if this share of it rises this far above its sea, or is clearly high.
_LAND_SHARE = 0.1
_LAND_M = 20.0


@dataclass(frozen=True)
class AbsentTiles:
    """The absent cells that are sea, and the evidence for each unlisted cell that is land."""

    sea: frozenset[Cell]
    unlisted_land: Mapping[Cell, str]
    is_listed: bool
    tie_points: TiePoints

    def warn_of_doubts(self) -> None:
        """Warn about sea that no tile list confirms, or where the annotation has hills."""
        if self.sea and not self.is_listed:
            text = "%d absent DEM tiles are taken for sea, as the annotation's heights are 0 there"
            log.warning(text, len(self.sea))
        if is_averaged(self.tie_points):
            return
        for cell in sorted(self.sea):
            if (highest_m := _annotated_m(self.tie_points, cell).max(initial=0)) > _HILLS_M:
                text = "tileList.txt lacks %s, so it is sea, but the annotation has hills of %.0f m there"
                log.warning(text, cell.tile_name, highest_m)


def judge_absent_tiles(
    absent: set[Cell],
    tiles: Mapping[Cell, Raster],
    lists: Sequence[InputFile],
    tie_points: TiePoints,
    cache: TileCache,
) -> AbsentTiles:
    """Classify the `absent` cells. A cell that is neither sea nor unlisted land is simply missing.

    A cell that the tile `lists` lack is sea, unless the tie points or the edge of a neighbour in `tiles` show
    land. Without a list, a cell is sea if the annotation's heights there are zero.
    """
    if not lists:
        sea = frozenset(cell for cell in absent if _is_annotated_as_sea(tie_points, cell))
        return AbsentTiles(sea, unlisted_land={}, is_listed=False, tie_points=tie_points)
    unlisted = absent.difference(*map(read_tile_list, lists))
    land: dict[Cell, str] = {}
    if unlisted and not any(len(read_glo90_cells(file)) >= _WHOLE_LIST for file in lists):
        land = _land_among(unlisted, tiles, tie_points, cache)
    return AbsentTiles(
        frozenset(unlisted - land.keys()), unlisted_land=land, is_listed=True, tie_points=tie_points
    )


def _land_among(
    cells: set[Cell], tiles: Mapping[Cell, Raster], tie_points: TiePoints, cache: TileCache
) -> dict[Cell, str]:
    edges_m = {cell: _edges_m(cell, tiles, cache) for cell in sorted(cells)}
    has_coast = any(not _is_land(edge_m) for edges in edges_m.values() for edge_m in edges)
    # Averaged tie points are as high over the sea as over the land beside it.
    trusts_tie_points = not (has_coast and is_averaged(tie_points))
    land = {}
    for cell, edges in edges_m.items():
        annotated_m = _annotated_m(tie_points, cell)
        if trusts_tie_points and annotated_m.size > 1 and np.median(annotated_m) > CLEARLY_HIGH_M:
            land[cell] = f"its {annotated_m.size} tie points are about {np.median(annotated_m):.0f} m high"
        elif high_m := [edge_m.max() for edge_m in edges if _is_land(edge_m)]:
            land[cell] = f"the next tile has land of up to {max(high_m):.0f} m along its edge"
    return land


def _edges_m(cell: Cell, tiles: Mapping[Cell, Raster], cache: TileCache) -> list[Floats]:
    """Return the heights of each neighbour along the edge that it shares with `cell`."""
    edges_m = []
    for north, east in (1, 0), (-1, 0), (0, 1), (0, -1):
        raster = tiles.get(Cell(cell.south_deg + north, (cell.west_deg + east + 180) % 360 - 180))
        if raster is None:
            continue
        rows = {1: range(1), -1: range(raster.rows - 1, raster.rows), 0: range(raster.rows)}
        columns = {1: range(1), -1: range(raster.columns - 1, raster.columns), 0: range(raster.columns)}
        edge_m = cache.read(raster, rows[north], columns[east]).astype(np.float64)
        if (known_m := edge_m[np.isfinite(edge_m)]).size:
            edges_m.append(known_m)
    return edges_m


def _is_land(edge_m: Floats) -> bool:
    # In ellipsoidal heights the sea is not 0, but it is level.
    sea_m = np.clip(edge_m.min(), 0, CLEARLY_HIGH_M - _LAND_M)
    return bool(np.mean(edge_m > sea_m + _LAND_M) > _LAND_SHARE)


def _is_annotated_as_sea(tie_points: TiePoints, cell: Cell) -> bool:
    # A cell that the swath only grazes holds no tie point, so nearby tie points are used instead.
    for margin_deg in 0.0, 0.25:
        if len(heights_m := _annotated_m(tie_points, cell, margin_deg)):
            return bool(np.abs(heights_m).max() < SEA_LEVEL_M)
    return False


def _annotated_m(points: TiePoints, cell: Cell, margin_deg: float = 0.0) -> Floats:
    north_deg = points.latitude_deg - cell.south_deg - 0.5
    east_deg = unwrap_deg(points.longitude_deg - cell.west_deg - 0.5)
    widening = 1 / max(math.cos(math.radians(cell.south_deg + 0.5)), 0.02)
    inside = (np.abs(north_deg) <= 0.5 + margin_deg) & (np.abs(east_deg) <= 0.5 + margin_deg * widening)
    return points.geoid_height_m[inside]
