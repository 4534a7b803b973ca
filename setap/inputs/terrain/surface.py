"""The selected DEM of a data take: its heights, its sea, and the causes of its gaps."""

import logging
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from setap.errors import MissingInputError, SetapError
from setap.files.input_file import InputFile
from setap.geometry.sampling import sample
from setap.inputs.terrain import TILE_LIST
from setap.inputs.terrain.datum import Datum
from setap.inputs.terrain.lattice import Raster
from setap.inputs.terrain.mosaic import TileCache, mosaic, overlapping
from setap.inputs.terrain.sea import AbsentTiles
from setap.inputs.terrain.tiles import Cell, cells_in, tile_cell
from setap.inputs.used import UsedInput
from setap.model.arrays import Floats
from setap.model.places import GeoBox, GeoGrid, TerrainWindow, place_name
from setap.model.provenance import Role

log = logging.getLogger(__name__)

# The limits are the Dead Sea's shore and Mount Everest, with a margin for the geoid.
_LOWEST_M = -480.0
_HIGHEST_M = 8_900.0
_REMEDY = "add it, or name a DEM with --dem, or use --fetch"


class Dem:
    """Rasters that do not overlap and, for a tiled DEM, the cells that are sea.

    `lists` are the tile lists that `absent` is based on. `is_certain` is false if a tile that the nodes might
    reach is absent and no list says that it is sea.
    """

    def __init__(
        self,
        rasters: Sequence[Raster],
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
            if self.sea is not None or _holds(raster, box)
        ]
        if not inside or inside[0].warp_crs:
            cause = f"{self.rasters[0].file} has no height at {where}, which the data take needs"
            return MissingInputError(cause, "use a larger DEM without voids, or --fetch", subject="DEM")
        values = self._mosaic(box, geoid).values
        if (impossible := values[(values < _LOWEST_M) | (values > _HIGHEST_M)]).size:
            cause = f"has the height {impossible[0]:.0f} m at {where}, which no ground has"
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


def unlisted_land(cell: Cell, evidence: str) -> MissingInputError:
    """Return the error for a `cell` whose tile is neither there nor listed, though `evidence` shows land."""
    return MissingInputError(
        f"the tile {cell.tile_name} is absent and not in tileList.txt, but it is no sea: {evidence}",
        "the public GLO-30 lacks some land, so add that tile of GLO-90, or use --fetch",
        subject="DEM",
    )


def _holds(raster: Raster, box: GeoBox) -> bool:
    own = raster.box
    east_deg = (box.west_deg - own.west_deg) % 360 + box.east_deg - box.west_deg
    around = (
        own.east_deg - own.west_deg + raster.longitude_step_deg > 359.999
        or east_deg <= own.east_deg - own.west_deg
    )
    return around and own.south_deg <= box.south_deg and box.north_deg <= own.north_deg
