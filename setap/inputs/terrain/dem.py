"""The DEM of a data take: which rasters make it, where it is sea, and why it has a gap."""

import itertools
import logging
from collections.abc import Callable, Iterator, Sequence
from typing import Literal

import numpy as np

from setap.errors import MissingInputError, SetapError
from setap.geometry.sampling import sample
from setap.inputs.files import InputFile, UsedInput, printable, survey
from setap.inputs.terrain.mosaic import TileCache, mosaic, overlapping
from setap.inputs.terrain.raster import Raster, open_raster, vrt_sources
from setap.inputs.terrain.tiles import Cell, SeaRule, cells_in, is_mask, named_tile, tile_cell
from setap.model.arrays import Floats
from setap.model.places import GeoBox, GeoGrid, GroundPoints, TerrainWindow, place_name
from setap.model.provenance import Role

log = logging.getLogger(__name__)

Datum = Literal["geoid", "ellipsoid"]

# The Dead Sea's shore and Mount Everest, with room for the geoid.
_LOWEST_M, _HIGHEST_M = -480.0, 8_900.0
_REMEDY = "add it, or name a DEM with --dem, or use --fetch"


class Dem:
    """Rasters, and for a DEM of tiles the cells that are sea."""

    def __init__(
        self,
        rasters: Sequence[Raster],
        sea: set[Cell] | None,
        datum: Datum,
        lists: Sequence[InputFile],
        unknown: set[Cell],
    ) -> None:
        self.rasters, self.sea, self.datum, self.lists = rasters, sea, datum, lists
        self._cache, self._unknown, self._warned = TileCache(), unknown, False

    @property
    def used(self) -> tuple[UsedInput, ...]:
        files = [raster.file for raster in self.rasters]
        files += [
            source for raster in self.rasters if raster.driver == "VRT" for source in vrt_sources(raster.file)
        ]
        heights = (UsedInput(file, Role.DEM, f"heights above the {self.datum}") for file in files)
        return (*heights, *(UsedInput(file, Role.DEM, "tile list") for file in self.lists))

    @property
    def is_certain(self) -> bool:
        """False if a tile that the nodes might reach is absent, and no list says that it is sea."""
        return not self._unknown and bool(self.lists or not self.sea)

    def window(self, box: GeoBox, geoid: GeoGrid) -> TerrainWindow:
        """Heights that no ground has become gaps, which matter only if a node falls in one."""
        grid = self._mosaic(box, geoid)
        if (
            np.fmin.reduce(grid.values, axis=None) < _LOWEST_M
            or np.fmax.reduce(grid.values, axis=None) > _HIGHEST_M
        ):
            grid.values[(grid.values < _LOWEST_M) | (grid.values > _HIGHEST_M)] = np.nan
        return TerrainWindow(grid, geoid, self.datum)

    def reading_ahead(self, boxes: Sequence[GeoBox]) -> Iterator[Callable[[], object]]:
        """Jobs that decode the tiles of the first windows."""
        return self._cache.reading_ahead(
            raster for box in boxes for raster, _ in overlapping(self.rasters, box)
        )

    def warn_of_unconverted_sea(self, ellipsoid_height_m: Floats, undulation_m: Floats) -> None:
        """Some tools leave the sea at 0 when they convert a DEM to ellipsoidal heights."""
        if self.datum == "ellipsoid" and not self._warned:
            at_zero = (np.abs(ellipsoid_height_m) < 2e-3) & (np.abs(undulation_m) > 1)
            if at_zero.mean() > 0.01:
                self._warned = True
                text = "%s: has wide areas at 0 m above the ellipsoid, where the sea would be at %.0f m"
                log.warning(text, self.rasters[0].file, undulation_m[at_zero].mean())

    def gap(self, latitude_deg: float, longitude_deg: float, geoid: GeoGrid) -> SetapError:
        """Why there is no height at or near this place."""
        where = place_name(latitude_deg, longitude_deg)
        box = GeoBox(latitude_deg, latitude_deg, longitude_deg, longitude_deg).widened(300.0)
        if self.sea is not None:
            present = {tile_cell(raster) for raster in self.rasters}
            if absent := [cell for cell in cells_in(box) if cell not in present | self.sea]:
                return MissingInputError(
                    f"DEM: the tile {absent[0].tile_name} is needed at {where}; {_REMEDY}"
                )
        inside = [
            raster
            for raster, _ in overlapping(self.rasters, box)
            if self.sea is not None or _holds(raster, box)
        ]
        if not inside or inside[0].warp_crs:
            cause = f"{self.rasters[0].file} has no height at {where}, which the data take needs"
            return MissingInputError(f"DEM: {cause}; use a larger DEM without voids, or --fetch")
        values = self._mosaic(box, geoid).values
        if (impossible := values[(values < _LOWEST_M) | (values > _HIGHEST_M)]).size:
            cause = f"has the height {impossible[0]:.0f} m at {where}, which no ground has"
            return inside[0].file.refusal(cause, "set sea floor to 0, and declare any no-data value")
        return inside[0].file.refusal(f"has a void at {where}", "fill it, or use the Copernicus DEM")

    def _mosaic(self, box: GeoBox, geoid: GeoGrid) -> GeoGrid:
        def fill_sea(grid: GeoGrid) -> None:
            latitude_deg = grid.south_deg + np.arange(grid.values.shape[0]) * grid.latitude_step_deg
            longitude_deg = grid.west_deg + np.arange(grid.values.shape[1]) * grid.longitude_step_deg
            south, west = np.ceil(latitude_deg - 1e-7) - 1, (np.floor(longitude_deg + 1e-7) + 180) % 360 - 180
            for cell in set(cells_in(box)) & (self.sea or set()):
                rows, columns = np.flatnonzero(south == cell.south_deg), np.flatnonzero(west == cell.west_deg)
                if rows.size and columns.size:
                    block = slice(rows[0], rows[-1] + 1), slice(columns[0], columns[-1] + 1)
                    on_geoid = self.datum == "geoid"
                    grid.values[block] = (
                        0 if on_geoid else sample(geoid, latitude_deg[rows, None], longitude_deg[columns])
                    )

        return mosaic(self.rasters, box, self._cache, fill_sea if self.sea else None)


def select_dem(
    files: Sequence[InputFile],
    lists: Sequence[InputFile],
    boxes: Sequence[GeoBox],
    ground: GroundPoints,
    tie_points: GroundPoints,
    heights: Literal["auto"] | Datum = "auto",
) -> Dem:
    """The DEM for the bursts' `boxes`, which must cover `ground`. An archive only adds what is lacking."""
    cells = {cell for box in boxes for cell in cells_in(box)}
    own = _rasters([file for file in files if not file.archived], cells, boxes)
    tiles = _by_cell(own)
    if len(tiles) == len(own):
        archived = _rasters([file for file in files if file.archived], cells - tiles.keys(), boxes)
        own = [*own, *archived] if not own or len(_by_cell(archived)) == len(archived) else own
        tiles = _by_cell(own)

    sea, unknown = None, set[Cell]()
    if len(tiles) == len(own):
        rule = SeaRule.of(lists, tie_points)
        sea = {cell for cell in cells - tiles.keys() if rule.is_sea(cell)}
        unknown = cells - tiles.keys() - sea
        _require_tiles(ground, tiles.keys() | sea, rule)
        _warn_of_doubtful_sea(sea, rule)
    else:
        _require_area(own, ground)
    return Dem(own, sea, _datum(own, heights), lists if sea is not None else (), unknown)


def _rasters(files: Sequence[InputFile], cells: set[Cell], boxes: Sequence[GeoBox]) -> list[Raster]:
    """Tiles known by name if there are any, opening only those needed; otherwise the other rasters."""
    named = sorted((tile[1], tile[0], file) for file in files if (tile := named_tile(file.name)))
    others = [file for file in files if not named_tile(file.name) and not is_mask(file.name)]
    if named:
        best = {cell: file for _, cell, file in reversed(named) if cell in cells}
        for file in others:
            if best and not file.archived:
                log.info("Passing over %s, since there are DEM tiles", file)
        rasters = []
        for cell, file in sorted(best.items()):
            raster = open_raster(file)
            if raster is None or tile_cell(raster) != cell:
                raise file.refusal("does not hold the heights of the one-degree tile that its name gives")
            rasters.append(raster)
        if rasters:
            return rasters
    rasters = [raster for raster in survey(others, open_raster) if raster]
    parts = {source.path.resolve() for r in rasters if r.driver == "VRT" for source in vrt_sources(r.file)}
    rasters = [raster for raster in rasters if raster.file.path.resolve() not in parts]
    near = {raster for box in boxes for raster, _ in overlapping(rasters, box)}
    # A raster that lies elsewhere is kept if it is the only one, so that the error can name it.
    rasters = [raster for raster in rasters if raster in near] or [
        r for r in rasters if not r.file.archived and not tile_cell(r)
    ]
    _refuse_overlap(rasters)
    return rasters


def _by_cell(rasters: Sequence[Raster]) -> dict[Cell, Raster]:
    return {cell: raster for raster in rasters if (cell := tile_cell(raster))}


def _refuse_overlap(rasters: Sequence[Raster]) -> None:
    """Tiles may share an edge. Rasters that share more are two DEMs, or a DEM and something else."""
    for one, other in itertools.combinations(rasters, 2):
        inner = one.box.widened(-2.5 * 111e3 * max(one.latitude_step_deg, other.latitude_step_deg))
        if any(overlapping([other], inner)):
            raise one.file.refusal(f"and {other.file} could both be the DEM", "name one with --dem")


def _holds(raster: Raster, box: GeoBox) -> bool:
    own = raster.box
    east_deg = (box.west_deg - own.west_deg) % 360 + box.east_deg - box.west_deg
    around = (
        own.east_deg - own.west_deg + raster.longitude_step_deg > 359.999
        or east_deg <= own.east_deg - own.west_deg
    )
    return around and own.south_deg <= box.south_deg and box.north_deg <= own.north_deg


def _require_tiles(ground: GroundPoints, known: set[Cell], rule: SeaRule) -> None:
    needed = set(map(Cell.at, ground.latitude_deg.tolist(), ground.longitude_deg.tolist()))
    if absent := sorted(needed - known):
        names = ", ".join(cell.tile_name for cell in absent[:4]) + ", ..." * (len(absent) > 4)
        hint = " (with tileList.txt, those that are sea are not needed)" if rule.land is None else ""
        raise MissingInputError(
            f"DEM: {len(absent)} of the tiles for {ground.box} are missing: {names}{hint}; "
            "add them, or name a DEM with --dem, or use --fetch"
        )


def _require_area(rasters: Sequence[Raster], ground: GroundPoints) -> None:
    for latitude_deg, longitude_deg in zip(
        ground.latitude_deg.tolist(), ground.longitude_deg.tolist(), strict=True
    ):
        if not any(overlapping(rasters, GeoBox(latitude_deg, latitude_deg, longitude_deg, longitude_deg))):
            raise MissingInputError(
                f"DEM: {rasters[0].file} covers {rasters[0].box}, "
                f"which leaves out {place_name(latitude_deg, longitude_deg)}; "
                f"the data take needs {ground.box.widened(10e3)}: use a larger DEM, or --fetch"
            )


def _warn_of_doubtful_sea(sea: set[Cell], rule: SeaRule) -> None:
    if rule.land is None and sea:
        log.warning(
            "%d absent DEM tiles are taken for sea, as the annotation's heights are 0 there", len(sea)
        )
    for cell in sorted(sea):
        heights_m = rule.annotated_heights_m(cell)
        # Early annotations give one mean height for a whole swath, so only relief counts as a sign of land.
        if heights_m.size and np.ptp(heights_m) > 300:
            log.warning(
                "tileList.txt lacks %s, so it is sea, but the annotation has hills there", cell.tile_name
            )


def _datum(rasters: Sequence[Raster], setting: Literal["auto"] | Datum) -> Datum:
    for raster in rasters:
        if raster.zero_is_nodata:
            log.warning("%s: declares 0 as no data; it is read as a height, since sea is 0", raster.file)
    ellipsoidal = [raster for raster in rasters if raster.vertical == "ellipsoid"]
    if setting == "auto" and 0 < len(ellipsoidal) < len(rasters):
        raise ellipsoidal[0].file.refusal(
            "has ellipsoidal heights, unlike the other DEM files", "use one kind"
        )
    datum: Datum = ("ellipsoid" if ellipsoidal else "geoid") if setting == "auto" else setting
    other = next(
        (r for r in rasters if r.vertical not in ("", "ellipsoid") and "2008" not in r.vertical), None
    )
    if other and datum == "geoid":
        log.warning(
            "%s: heights above %s are taken as above the given geoid", other.file, printable(other.vertical)
        )
    return datum
