"""The files that may be a DEM: tiles that their names identify, and other rasters."""

import functools
import itertools
import logging
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from setap.errors import BadInputError, SetapError, log_skipped
from setap.files.input_file import InputFile
from setap.files.rasters.raster_file import UnreadFormatError
from setap.inputs.terrain.lattice import NoHeightsError, Raster
from setap.inputs.terrain.mosaic import TileCache, overlapping
from setap.inputs.terrain.raster import open_raster, read_raster
from setap.inputs.terrain.tiles import Cell, named_tile, tile_cell
from setap.model.places import Points

log = logging.getLogger(__name__)

_MOST_NOTES = 3
# The cache holds about this many GLO-90 tiles.
_MOST_EARLY_TILES = 12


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
        return "".join(f". Passed over {note}" for note in notes[:_MOST_NOTES]) + ("." + more if more else "")


def read_candidates(files: Sequence[InputFile], named: bool, skipped: SkippedFiles) -> list[Raster]:
    """Read the headers of files that may hold heights.

    Each raster is returned once, however many of its files were given, and the sources of a VRT are left out.
    `named` is true if the user named the files or their folder. `skipped` receives a note for each
    unsupported file, and an error for each file that is damaged, or is named and unusable.
    """
    rasters: dict[InputFile, Raster] = {}
    for file in files:
        try:
            raster = read_raster(file)
        except BadInputError as error:
            is_intact = isinstance(error, NoHeightsError | UnreadFormatError)
            if named or not (is_intact or file.archived):
                skipped.errors.append(error)
            elif isinstance(error, UnreadFormatError):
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


def named_tiles(files: Sequence[InputFile], cells: set[Cell]) -> dict[Cell, Raster]:
    """Open the best tile for each of `cells`. A tile that does not match its name is refused."""
    best: dict[Cell, tuple[bool, int, InputFile]] = {}
    for file in files:
        if (tile := named_tile(file.name)) and tile.cell in cells:
            entry = file.archived, tile.rank, file
            best[tile.cell] = min(best.get(tile.cell, entry), entry)
    tiles = {}
    for cell, (_, _, file) in sorted(best.items()):
        raster = open_raster(file)
        if raster is None or tile_cell(raster) != cell:
            raise file.refusal("does not hold the heights of the one-degree tile that its name gives")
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
    counts = Counter(map(Cell.at, *places))
    near = [file for file in files if file.coverage.cell_deg is None or file.coverage.cell_deg in counts]

    def decode(cell: Cell) -> None:
        for raster in named_tiles(near, {cell}).values():
            cache.read_if_room(raster)

    for cell, _ in counts.most_common(_MOST_EARLY_TILES):
        spare(functools.partial(decode, cell))
    return cache


def first_overlap(rasters: Sequence[Raster]) -> tuple[Raster, Raster] | None:
    """Return two rasters that share more than an edge, and so are not pieces of one DEM, or None."""
    for one, other in itertools.combinations(rasters, 2):
        inner = one.box.widened(-2.5 * 111e3 * max(one.latitude_step_deg, other.latitude_step_deg))
        if any(overlapping([other], inner)):
            return one, other
    return None
