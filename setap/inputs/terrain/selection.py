"""Selecting the DEM of a data take. Named tiles have priority over other rasters that resemble terrain."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

from setap.errors import MissingInputError, SetapError, log_skipped
from setap.inputs.coverage import may_touch
from setap.inputs.terrain.checks import Datum, Severity, choose_datum, compare, worst_finding
from setap.inputs.terrain.dem import AbsentTiles, Dem, judge_absent_tiles, unlisted_land
from setap.inputs.terrain.geoid import Geoid
from setap.inputs.terrain.height_raster import HeightRaster
from setap.inputs.terrain.mosaic import TileCache, overlapping
from setap.inputs.terrain.tiles import (
    SkippedFiles,
    TileCell,
    cells_in,
    first_overlap,
    is_mask,
    named_tile,
    named_tiles,
    read_candidates,
    tile_cell,
)
from setap.io.input_file import InputFile
from setap.messages import abridged
from setap.model.places import GeoBox, GroundPoints, TiePoints, place_name

__all__ = ["Dem", "Origin", "select_dem"]

log = logging.getLogger(__name__)

# The user named the files; or they were found; or they were found, and missing tiles will be fetched.
Origin = Literal["named", "found", "fetchable"]


def select_dem(
    files: Sequence[InputFile],
    lists: Sequence[InputFile],
    boxes: Sequence[GeoBox],
    ground: GroundPoints,
    tie_points: TiePoints,
    heights: Literal["auto"] | Datum = "auto",
    geoid: Geoid | None = None,
    origin: Origin = "found",
    cache: TileCache | None = None,
) -> Dem:
    """Select the DEM among `files`, and check it against the tie points.

    `lists` are tile lists. Archived files only add what is missing. `boxes` are the areas that will be read,
    one for each burst, and the DEM must cover `ground`. `tie_points` are the annotation's, with heights in
    metres above the geoid, and may be empty. `heights` is the vertical datum if the user has set it, and
    `geoid` allows inferring the datum from the sea level. `cache` comes from `tiles_read_early`.

    A DEM whose `origin` is `named` is never refused for its heights. With `fetchable`, only named tiles are
    accepted. Two rasters that could both be the DEM are refused.
    """
    search = _Search(
        lists=lists,
        boxes=boxes,
        ground=ground,
        tie_points=tie_points,
        heights=heights,
        geoid=geoid,
        origin=origin,
        cache=cache or TileCache(),
    )
    cells = search.cells
    files = [file for file in files if file.coverage.cell_deg is None or file.coverage.cell_deg in cells]
    tiles = named_tiles(files, cells)
    others = [file for file in files if not named_tile(file.name) and not is_mask(file.name)]
    # A raster that the user names is used even if the data take is all sea.
    if tiles or not (origin == "named" and others):
        try:
            dem = search.of_tiles(tiles)
        except MissingInputError:
            if origin == "fetchable" or not others:
                raise
        else:
            if unused := [file for file in others if not file.archived]:
                level = logging.WARNING if origin == "named" else logging.INFO
                log_skipped(log, SetapError(f"{abridged(unused)}, because DEM tiles have priority"), level)
            return dem
    return search.of_others(others, tiles)


@dataclass
class _Search:
    lists: Sequence[InputFile]
    boxes: Sequence[GeoBox]
    ground: GroundPoints
    tie_points: TiePoints
    heights: Literal["auto"] | Datum
    geoid: Geoid | None
    origin: Origin
    cache: TileCache
    skipped: SkippedFiles = field(default_factory=SkippedFiles)

    @property
    def cells(self) -> set[TileCell]:
        return {cell for box in self.boxes for cell in cells_in(box)}

    def of_tiles(self, tiles: dict[TileCell, HeightRaster]) -> Dem:
        lacking = self.cells - tiles.keys()
        absent = judge_absent_tiles(lacking, tiles, self.lists, self.tie_points, self.cache)
        self._require_tiles(tiles.keys() | absent.sea, absent)
        rasters = list(tiles.values())
        datum = self._checked_datum(rasters)
        # Without a list, a run that may download fetches one and selects again.
        if absent.is_listed or self.origin != "fetchable":
            absent.warn_of_doubts()
        is_certain = lacking == absent.sea and (absent.is_listed or not lacking)
        return Dem(rasters, datum, self.cache, absent=absent, lists=self.lists, is_certain=is_certain)

    def of_others(self, files: Sequence[InputFile], tiles: dict[TileCell, HeightRaster]) -> Dem:
        """Rasters beside the SLC have priority over archived ones. `tiles` do not cover the ground."""
        own = self._candidates([file for file in files if not file.archived])
        try:
            return self._of_rasters(own, tiles)
        except MissingInputError:
            archived = self._candidates([f for f in files if f.archived and may_touch(f, self.boxes)])
            if all(map(tile_cell, [*own, *archived])):
                own_cells = set(map(tile_cell, own))
                archived = [*own, *(raster for raster in archived if tile_cell(raster) not in own_cells)]
            if self.skipped.errors and not (own or archived or tiles):
                raise self.skipped.errors[0] from None
            return self._of_rasters(archived or own, tiles)

    def _of_rasters(self, rasters: list[HeightRaster], tiles: dict[TileCell, HeightRaster]) -> Dem:
        if pair := first_overlap(rasters):
            one, other = pair
            raise one.file.refusal(f"and {other.file} could both be the DEM", "name one with --dem")
        by_cell = {cell: raster for raster in rasters if (cell := tile_cell(raster))}
        if len(by_cell) == len(rasters):
            if not rasters and self.origin == "named" and self.skipped.errors and not tiles:
                raise self.skipped.errors[0]
            dem = self.of_tiles(by_cell | tiles)
        else:
            self._require_area(rasters, tiles)
            dem = Dem(rasters, self._checked_datum(rasters), self.cache)
        for error in self.skipped.errors:
            log_skipped(log, error)
        if self.origin == "named":
            for note in self.skipped.notes:
                log_skipped(log, note)
        elif unnamed := [raster for raster in dem.rasters if raster in rasters]:
            text = (
                "%s: no Copernicus or SRTM tiles were found; using this file as the DEM (name it with --dem)"
            )
            log.warning(text, _name(unnamed))
        return dem

    def _candidates(self, files: Sequence[InputFile]) -> list[HeightRaster]:
        """Return the rasters that overlap the data take and resemble terrain."""
        rasters = read_candidates(files, self.origin == "named", self.skipped)
        near = {raster for box in self.boxes for raster, _ in overlapping(rasters, box)}
        if not near:
            # Rasters of other areas are kept so that the error can name one.
            return [raster for raster in rasters if not raster.file.archived and not tile_cell(raster)][:1]
        rasters = [raster for raster in rasters if raster in near]
        are_overlapping = first_overlap(rasters) is not None
        if self.origin == "named" and not are_overlapping:
            return rasters
        passing = []
        # Pieces of one DEM are checked together, since one piece may hold few tie points.
        groups = [[raster] for raster in rasters] if are_overlapping else [rasters]
        for group in groups:
            fault = worst_finding(compare(group, self.tie_points, self.cache))
            if fault and fault.weight is not Severity.DOUBTFUL:
                self.skipped.notes.append(SetapError(fault.cause, subject=_name(group)))
            else:
                passing += group
        usual = [raster for raster in passing if raster.is_usual_format]
        if are_overlapping and 0 < len(usual) < len(passing):
            others = abridged([raster.file for raster in passing if raster not in usual])
            log_skipped(log, SetapError(f"{others}, because {_name(usual)} has priority as the DEM"))
            return usual
        return passing or (rasters if self.origin == "named" else [])

    def _checked_datum(self, rasters: Sequence[HeightRaster]) -> Datum:
        comparison = compare(rasters, self.tie_points, self.cache)
        if fault := worst_finding(comparison):
            if fault.weight is Severity.IMPOSSIBLE and self.origin != "named":
                raise MissingInputError(
                    f"{_name(rasters)} {fault.cause}",
                    "use valid tiles, or name this DEM with --dem to use it anyway",
                    subject="DEM",
                )
            log.warning("%s: %s; check that it is the right DEM, in metres", _name(rasters), fault.cause)
        for raster in rasters:
            if raster.zero_is_nodata:
                log.warning(
                    "%s: declares 0 as no data; 0 is read as a height, because the sea is at 0 m", raster.file
                )
        return choose_datum(rasters, self.heights, comparison, self.geoid)

    def _require_tiles(self, known: set[TileCell], absent: AbsentTiles) -> None:
        ground = self.ground
        needed = set(map(TileCell.at, ground.latitude_deg.tolist(), ground.longitude_deg.tolist()))
        missing = sorted(needed - known)
        if not missing:
            return
        if len(missing) == 1 and (evidence := absent.unlisted_land.get(missing[0])):
            raise unlisted_land(missing[0], evidence)
        names = abridged([cell.tile_name for cell in missing], 4)
        if not absent.is_listed:
            names += " (with tileList.txt, ocean tiles are not needed)"
        elif unlisted := [cell for cell in missing if cell in absent.unlisted_land]:
            names += f" (tileList.txt lacks {len(unlisted)} of them, but they are land; GLO-90 has them)"
        raise MissingInputError(
            f"{len(missing)} of the tiles for {ground.box} are missing: {names}",
            f"add them, or name a DEM with --dem, or use --fetch{self.skipped.remark}",
            subject="DEM",
        )

    def _require_area(self, rasters: Sequence[HeightRaster], tiles: dict[TileCell, HeightRaster]) -> None:
        ground = self.ground
        places = zip(ground.latitude_deg.tolist(), ground.longitude_deg.tolist(), strict=True)
        for north_deg, east_deg in places:
            if any(overlapping(rasters, GeoBox(north_deg, north_deg, east_deg, east_deg))):
                continue
            if tiles:
                # An error that names the missing tiles is more helpful.
                self.of_tiles(tiles)
            raise MissingInputError(
                f"{rasters[0].file} covers {rasters[0].box}, which does not include "
                f"{place_name(north_deg, east_deg)}",
                f"the data take needs {ground.box.widened(10000.0)}: use a larger DEM, or "
                f"--fetch{self.skipped.remark}",
                subject="DEM",
            )


def _name(rasters: Sequence[HeightRaster]) -> str:
    return abridged([raster.file for raster in rasters])
