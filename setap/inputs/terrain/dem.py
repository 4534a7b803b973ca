"""The selected DEM of a data take: its heights, its sea, and the causes of its gaps."""

import logging
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from setap.errors import MissingInputError, SetapError
from setap.geometry.interpolation import sample
from setap.inputs.provenance import UsedInput
from setap.inputs.terrain import TILE_LIST
from setap.inputs.terrain.checks import CLEARLY_HIGH_M, SEA_LEVEL_M, Datum, is_averaged
from setap.inputs.terrain.height_raster import HeightRaster
from setap.inputs.terrain.mosaic import TileCache, mosaic, overlapping
from setap.inputs.terrain.tiles import TileCell, cells_in, read_glo90_cells, read_tile_list, tile_cell
from setap.io.input_file import InputFile
from setap.model.arrays import Floats
from setap.model.places import GeoBox, GeoGrid, TerrainWindow, TiePoints, place_name, unwrap_deg
from setap.model.provenance import Role

log = logging.getLogger(__name__)

# GLO-90 has some 26,000 tiles, and lacks no land. A list that long is trusted without other evidence.
_WHOLE_LIST = 26_000
_HILLS_M = 300.0
# A neighbour's edge is land if this share of it rises this far above its sea, or is clearly high.
_LAND_SHARE = 0.1
_LAND_M = 20.0

# The limits are the Dead Sea's shore and Mount Everest, with a margin for the geoid.
_LOWEST_M = -480.0
_HIGHEST_M = 8_900.0
_REMEDY = "add it, or name a DEM with --dem, or use --fetch"


@dataclass(frozen=True)
class AbsentTiles:
    """The absent cells that are sea, and the evidence for each unlisted cell that is land."""

    sea: frozenset[TileCell]
    unlisted_land: Mapping[TileCell, str]
    is_listed: bool
    tie_points: TiePoints

    def warn_of_doubts(self) -> None:
        """Warn about sea that no tile list confirms, or where the annotation has hills."""
        if self.sea and not self.is_listed:
            text = "%d missing DEM tiles are treated as sea, because the annotation's heights are 0 there"
            log.warning(text, len(self.sea))
        if is_averaged(self.tie_points):
            return
        for cell in sorted(self.sea):
            if (highest_m := _annotated_m(self.tie_points, cell).max(initial=0)) > _HILLS_M:
                text = "tileList.txt lacks %s, which is treated as sea, but tie points there are %.0f m high"
                log.warning(text, cell.tile_name, highest_m)


def judge_absent_tiles(
    absent: set[TileCell],
    tiles: Mapping[TileCell, HeightRaster],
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
    land: dict[TileCell, str] = {}
    if unlisted and not any(len(read_glo90_cells(file)) >= _WHOLE_LIST for file in lists):
        land = _land_among(unlisted, tiles, tie_points, cache)
    return AbsentTiles(
        frozenset(unlisted - land.keys()), unlisted_land=land, is_listed=True, tie_points=tie_points
    )


def _land_among(
    cells: set[TileCell], tiles: Mapping[TileCell, HeightRaster], tie_points: TiePoints, cache: TileCache
) -> dict[TileCell, str]:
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
            land[cell] = f"the adjacent tile has land of up to {max(high_m):.0f} m along its edge"
    return land


def _edges_m(cell: TileCell, tiles: Mapping[TileCell, HeightRaster], cache: TileCache) -> list[Floats]:
    """Return the heights of each neighbour along the edge that it shares with `cell`."""
    edges_m = []
    for north, east in (1, 0), (-1, 0), (0, 1), (0, -1):
        raster = tiles.get(TileCell(cell.south_deg + north, (cell.west_deg + east + 180) % 360 - 180))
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


def _is_annotated_as_sea(tie_points: TiePoints, cell: TileCell) -> bool:
    # A cell that the swath only grazes contains no tie point, so nearby tie points are used instead.
    for margin_deg in 0.0, 0.25:
        if len(heights_m := _annotated_m(tie_points, cell, margin_deg)):
            return bool(np.abs(heights_m).max() < SEA_LEVEL_M)
    return False


def _annotated_m(points: TiePoints, cell: TileCell, margin_deg: float = 0.0) -> Floats:
    north_deg = points.latitude_deg - cell.south_deg - 0.5
    east_deg = unwrap_deg(points.longitude_deg - cell.west_deg - 0.5)
    widening = 1 / max(math.cos(math.radians(cell.south_deg + 0.5)), 0.02)
    inside = (np.abs(north_deg) <= 0.5 + margin_deg) & (np.abs(east_deg) <= 0.5 + margin_deg * widening)
    return points.geoid_height_m[inside]


class Dem:
    """Rasters that do not overlap and, for a tiled DEM, the cells that are sea.

    `lists` are the tile lists that `absent` is based on. `is_certain` is false if a tile that the nodes might
    reach is absent and no list says that it is sea.
    """

    def __init__(
        self,
        rasters: Sequence[HeightRaster],
        datum: Datum,
        cache: TileCache,
        absent: AbsentTiles | None = None,
        lists: Sequence[InputFile] = (),
        is_certain: bool = True,
    ) -> None:
        self.rasters = rasters
        self.datum = datum
        self.sea = absent.sea if absent else None
        self.lists = lists
        self.is_certain = is_certain
        self._unlisted_land = absent.unlisted_land if absent else {}
        self._cache = cache
        self._warned = False

    @property
    def used(self) -> tuple[UsedInput, ...]:
        """Every file that the heights come from."""
        files = [raster.file for raster in self.rasters]
        files += [companion for raster in self.rasters for companion in raster.companions]
        heights = (UsedInput(file, Role.DEM, f"heights above the {self.datum}") for file in files)
        return (*heights, *(UsedInput(file, Role.DEM, TILE_LIST) for file in self.lists))

    def window(self, box: GeoBox, geoid: GeoGrid) -> TerrainWindow:
        """Return the terrain over `box`, given the `geoid` undulation of that area in metres.

        Impossible heights become gaps, which matter only if a node falls in one.
        """
        grid = self._mosaic(box, geoid)
        if (
            np.fmin.reduce(grid.values, axis=None) < _LOWEST_M
            or np.fmax.reduce(grid.values, axis=None) > _HIGHEST_M
        ):
            grid.values[(grid.values < _LOWEST_M) | (grid.values > _HIGHEST_M)] = np.nan
        return TerrainWindow(grid, geoid, self.datum)

    def reading_ahead(self, boxes: Sequence[GeoBox]) -> Iterator[Callable[[], object]]:
        """Return jobs that decode the tiles of the first `boxes`."""
        return self._cache.reading_ahead(
            raster for box in boxes for raster, _ in overlapping(self.rasters, box)
        )

    def release_tiles(self) -> None:
        """Free the decoded tiles while this take waits for its turn. They are decoded again when needed."""
        self._cache.clear()

    def warn_of_unconverted_sea(self, ellipsoid_height_m: Floats, undulation_m: Floats) -> None:
        """Warn once about sea at 0 m, where some tools leave it when they convert to ellipsoidal heights."""
        if self.datum == "ellipsoid" and not self._warned:
            at_zero = (np.abs(ellipsoid_height_m) < 2e-3) & (np.abs(undulation_m) > 1)
            if at_zero.mean() > 0.01:
                self._warned = True
                text = "%s: has wide areas at 0 m above the ellipsoid, where the sea would be at %.0f m"
                log.warning(text, self.rasters[0].file, undulation_m[at_zero].mean())

    def gap(self, latitude_deg: float, longitude_deg: float, geoid: GeoGrid) -> SetapError:
        """Return the error that explains why there is no height at or near a place."""
        where = place_name(latitude_deg, longitude_deg)
        box = GeoBox(latitude_deg, latitude_deg, longitude_deg, longitude_deg).widened(300.0)
        if self.sea is not None:
            present = {tile_cell(raster) for raster in self.rasters}
            if absent := [cell for cell in cells_in(box) if cell not in present | self.sea]:
                if evidence := self._unlisted_land.get(absent[0]):
                    return unlisted_land(absent[0], evidence)
                return MissingInputError(
                    f"the tile {absent[0].tile_name} is needed at {where}", _REMEDY, subject="DEM"
                )
        inside = [
            raster
            for raster, _ in overlapping(self.rasters, box)
            if self.sea is not None or _contains(raster, box)
        ]
        if not inside or inside[0].warp_crs:
            cause = f"{self.rasters[0].file} has no height at {where}, which the data take needs"
            return MissingInputError(cause, "use a larger DEM without voids, or --fetch", subject="DEM")
        values = self._mosaic(box, geoid).values
        if (impossible := values[(values < _LOWEST_M) | (values > _HIGHEST_M)]).size:
            cause = f"has the height {impossible[0]:.0f} m at {where}, which is impossible for terrain"
            return inside[0].file.refusal(cause, "set sea floor to 0, and declare any no-data value")
        return inside[0].file.refusal(f"has a void at {where}", "fill it, or use the Copernicus DEM")

    def _mosaic(self, box: GeoBox, geoid: GeoGrid) -> GeoGrid:
        def fill_sea(grid: GeoGrid) -> None:
            latitude_deg = grid.south_deg + np.arange(grid.values.shape[0]) * grid.latitude_step_deg
            longitude_deg = grid.west_deg + np.arange(grid.values.shape[1]) * grid.longitude_step_deg
            south = np.ceil(latitude_deg - 1e-7) - 1
            west = (np.floor(longitude_deg + 1e-7) + 180) % 360 - 180
            for cell in set(cells_in(box)) & (self.sea or frozenset()):
                rows = np.flatnonzero(south == cell.south_deg)
                columns = np.flatnonzero(west == cell.west_deg)
                if rows.size and columns.size:
                    block = slice(rows[0], rows[-1] + 1), slice(columns[0], columns[-1] + 1)
                    if self.datum == "geoid":
                        grid.values[block] = 0
                    else:
                        grid.values[block] = sample(geoid, latitude_deg[rows, None], longitude_deg[columns])

        return mosaic(self.rasters, box, self._cache, fill_sea if self.sea else None)


def unlisted_land(cell: TileCell, evidence: str) -> MissingInputError:
    """Return the error for a `cell` whose tile is missing and unlisted, although `evidence` shows land."""
    return MissingInputError(
        f"the tile {cell.tile_name} is missing and not in tileList.txt, but it covers land: {evidence}",
        "the public GLO-30 lacks some land, so add that tile of GLO-90, or use --fetch",
        subject="DEM",
    )


def _contains(raster: HeightRaster, box: GeoBox) -> bool:
    own = raster.box
    east_deg = (box.west_deg - own.west_deg) % 360 + box.east_deg - box.west_deg
    around = (
        own.east_deg - own.west_deg + raster.longitude_step_deg > 359.999
        or east_deg <= own.east_deg - own.west_deg
    )
    return around and own.south_deg <= box.south_deg and box.north_deg <= own.north_deg
