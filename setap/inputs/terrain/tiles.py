"""Copernicus and SRTM tiles, and the other files that are candidates for the terrain."""

import functools
import itertools
import logging
import math
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from setap.errors import BadInputError, SetapError, log_skipped
from setap.inputs.terrain.height_raster import (
    HeightRaster,
    NoHeightsError,
    height_raster_or_none,
    read_height_raster,
)
from setap.inputs.terrain.mosaic import TileCache, overlapping
from setap.io.input_file import InputFile
from setap.io.rasters.raster_file import UnsupportedFormatError
from setap.io.text import read_text
from setap.model.places import GeoBox, Points

log = logging.getLogger(__name__)

_COPERNICUS = (
    r"Copernicus_DSM_(?:COG_)?(?P<spacing>\d\d)"
    r"_(?P<north>[NS])(?P<latitude>\d\d)_00_(?P<east>[EW])(?P<longitude>\d{3})_00"
)
_SRTM = (
    r"(?P<spacing>)(?P<north>[NS])(?P<latitude>\d\d)(?P<east>[EW])(?P<longitude>\d{3})"
    r"(?:\.\w+)?\.hgt(?:\.gz)?"
)

_MOST_NOTES = 3
# The cache holds about this many GLO-90 tiles.
_MOST_EARLY_TILES = 12


class TileCell(NamedTuple):
    """A tile's south-west corner in whole degrees; `west_deg` is from -180 to 179."""

    south_deg: int
    west_deg: int

    @property
    def tile_name(self) -> str:
        """The name of this cell's GLO-90 tile."""
        north = "S" if self.south_deg < 0 else "N"
        east = "W" if self.west_deg < 0 else "E"
        return (
            f"Copernicus_DSM_COG_30_{north}{abs(self.south_deg):02}_00_{east}{abs(self.west_deg):03}_00_DEM"
        )

    @classmethod
    def at(cls, latitude_deg: float, longitude_deg: float) -> "TileCell":
        """Return the cell of a point. A tile contains the samples on its north and west edges."""
        return cls(math.ceil(latitude_deg) - 1, (math.floor(longitude_deg) + 180) % 360 - 180)


class NamedTile(NamedTuple):
    """What a tile's name states. The lowest `rank` is best: GLO-90, as ESA uses, then GLO-30, then SRTM."""

    cell: TileCell
    rank: int


def cells_in(box: GeoBox) -> Iterator[TileCell]:
    """Yield the cells of the tiles that reading in `box` may touch."""
    for south in range(math.floor(box.south_deg - 0.01), math.ceil(box.north_deg + 0.01)):
        for west in range(math.floor(box.west_deg - 0.01), math.ceil(box.east_deg + 0.01)):
            yield TileCell(south, (west + 180) % 360 - 180)


def named_tile(name: str) -> NamedTile | None:
    """Parse the name of a Copernicus or SRTM tile, or return None for any other name."""
    for pattern in _COPERNICUS + r"_DEM\.(?:tiff?|dt\d|vrt)(?:\.gz)?", _SRTM:
        if found := re.fullmatch(pattern, name, re.IGNORECASE):
            return NamedTile(_cell(found), rank={"30": 0, "10": 1}.get(found["spacing"], 2))
    return None


def is_mask(name: str) -> bool:
    """Return whether `name` is that of a quality layer of a Copernicus tile."""
    return bool(re.match(_COPERNICUS + r"_(?!DEM\.)", name, re.IGNORECASE))


def tile_cell(raster: HeightRaster) -> TileCell | None:
    """Return the cell that `raster` fills, or None if it is not a one-degree tile."""
    box = raster.box
    cell = TileCell(round(box.south_deg), (round(box.west_deg) + 180) % 360 - 180)
    sides = (
        box.south_deg - cell.south_deg,
        box.north_deg - cell.south_deg - 1,
        box.east_deg - box.west_deg - 1,
    )
    # A tile may leave its east column and south row to its neighbours.
    slack_deg = 0.01 + min(raster.longitude_step_deg, 0.05)
    return cell if max(map(abs, (*sides, box.west_deg - round(box.west_deg)))) < slack_deg else None


def read_tile_list(file: InputFile) -> set[TileCell]:
    """Return the cells that a Copernicus tile list names, which are those that have land."""
    return {_cell(name) for name in _listed(file)}


def read_glo90_cells(file: InputFile) -> set[TileCell]:
    """Return the cells that the tile list `file` names as tiles of GLO-90."""
    return {_cell(name) for name in _listed(file) if name["spacing"] == "30"}


def _listed(file: InputFile) -> list[re.Match[str]]:
    pattern = re.compile(_COPERNICUS + r"(?:_DEM)?/?")
    found = [pattern.fullmatch(word) for word in read_text(file).split()]
    if not found or not all(found):
        raise file.refusal("is truncated, or has lines that are not Copernicus tile names")
    return [name for name in found if name]


def _cell(name: re.Match[str]) -> TileCell:
    latitude_deg = int(name["latitude"])
    longitude_deg = int(name["longitude"])
    return TileCell(
        south_deg=-latitude_deg if name["north"] in "Ss" else latitude_deg,
        west_deg=-longitude_deg if name["east"] in "Ww" else longitude_deg,
    )


@dataclass
class SkippedFiles:
    """The reasons why files were skipped, which an error reports if no other file is usable."""

    errors: list[BadInputError] = field(default_factory=list)
    notes: list[SetapError] = field(default_factory=list)

    @property
    def remark(self) -> str:
        """The text to append to an error's remedy. It is empty if no file was skipped."""
        notes = [*self.notes, *self.errors]
        more = f" And {len(notes) - _MOST_NOTES} more." if len(notes) > _MOST_NOTES else ""
        return "".join(f". Skipped {note}" for note in notes[:_MOST_NOTES]) + ("." + more if more else "")


def read_candidates(files: Sequence[InputFile], named: bool, skipped: SkippedFiles) -> list[HeightRaster]:
    """Read the headers of files that may hold heights.

    Each raster is returned once, however many of its files were given, and the sources of a VRT are left out.
    `named` is true if the user named the files or their folder. `skipped` receives a note for each
    unsupported file, and an error for each file that is damaged, or is named and unusable.
    """
    rasters: dict[InputFile, HeightRaster] = {}
    for file in files:
        try:
            raster = read_height_raster(file)
        except BadInputError as error:
            is_intact = isinstance(error, NoHeightsError | UnsupportedFormatError)
            if named or not (is_intact or file.archived):
                skipped.errors.append(error)
            elif isinstance(error, UnsupportedFormatError):
                skipped.notes.append(error)
            elif not is_intact:
                log_skipped(log, error)
        else:
            rasters.setdefault(raster.file, raster)
    parts = {
        part.path.resolve() for raster in rasters.values() for part in raster.companions if not part.members
    }
    # ISCE keeps the original DEM, with geoid heights, beside the one that it has converted.
    converted = {str(file).removesuffix(".wgs84") for file in rasters if file.name.endswith(".wgs84")}
    return [
        raster
        for file, raster in rasters.items()
        if file.path.resolve() not in parts and str(file) not in converted
    ]


def named_tiles(files: Sequence[InputFile], cells: set[TileCell]) -> dict[TileCell, HeightRaster]:
    """Open the best tile for each of `cells`. A tile that does not match its name is refused."""
    best: dict[TileCell, tuple[bool, int, InputFile]] = {}
    for file in files:
        if (tile := named_tile(file.name)) and tile.cell in cells:
            entry = file.archived, tile.rank, file
            best[tile.cell] = min(best.get(tile.cell, entry), entry)
    tiles = {}
    for cell, (_, _, file) in sorted(best.items()):
        raster = height_raster_or_none(file)
        if raster is None or tile_cell(raster) != cell:
            raise file.refusal("does not contain the heights of the one-degree tile in its name")
        tiles[cell] = raster
    return tiles


def tiles_read_early(
    files: Sequence[InputFile],
    tie_points: Points,
    spare: Callable[[Callable[[], object]], object] | None,
) -> TileCache:
    """Start to decode the tiles that `select_dem` will check against the tie points.

    The tie points are known long before the bursts are placed. `spare` runs a job on an idle thread and
    discards its error. Without `spare`, the returned cache stays empty.
    """
    cache = TileCache()
    if spare is None:
        return cache
    places = (tie_points.latitude_deg.ravel().tolist(), tie_points.longitude_deg.ravel().tolist())
    counts = Counter(map(TileCell.at, *places))
    near = [file for file in files if file.coverage.cell_deg is None or file.coverage.cell_deg in counts]

    def decode(cell: TileCell) -> None:
        for raster in named_tiles(near, {cell}).values():
            cache.read_if_room(raster)

    # The check starts at the other end of this list, so that two threads never wait for the same tile.
    for cell, _ in reversed(counts.most_common(_MOST_EARLY_TILES)):
        spare(functools.partial(decode, cell))
    return cache


def first_overlap(rasters: Sequence[HeightRaster]) -> tuple[HeightRaster, HeightRaster] | None:
    """Return two rasters that share more than an edge, and so are not pieces of one DEM, or None."""
    for one, other in itertools.combinations(rasters, 2):
        inner = one.box.widened(-2.5 * 111e3 * max(one.latitude_step_deg, other.latitude_step_deg))
        if any(overlapping([other], inner)):
            return one, other
    return None
