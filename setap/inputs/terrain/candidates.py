"""The files that may be a DEM: tiles known by their names, and other rasters."""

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
from setap.model.places import GroundPoints

log = logging.getLogger(__name__)

_MOST_NOTES = 3
# About as many as the cache holds of GLO-90.
_MOST_EARLY_TILES = 12


@dataclass
class PassedOver:
    """Why files were not taken, kept for the error in case nothing else will do."""

    errors: list[BadInputError] = field(default_factory=list)
    notes: list[SetapError] = field(default_factory=list)

    @property
    def remark(self) -> str:
        """Words to end an error with, or nothing."""
        notes = [*self.notes, *self.errors]
        more = f" And {len(notes) - _MOST_NOTES} more." if len(notes) > _MOST_NOTES else ""
        return "".join(f". Passed over {note}" for note in notes[:_MOST_NOTES]) + ("." + more if more else "")


def read_candidates(files: Sequence[InputFile], named: bool, passed_over: PassedOver) -> list[Raster]:
    """Read the headers of files that may hold heights.

    Parameters
    ----------
    files
        The candidates.
    named
        Whether the user named them, or their folder.
    passed_over
        Gains a note for each file that is not read, and an error for each that is damaged, or named and
        of no use.

    Returns
    -------
    list of Raster
        Each raster once, however many of its files were given, and without the sources of a VRT.
    """
    rasters: dict[InputFile, Raster] = {}
    for file in files:
        try:
            raster = read_raster(file)
        except BadInputError as error:
            is_sound = isinstance(error, NoHeightsError | UnreadFormatError)
            if named or not (is_sound or file.archived):
                passed_over.errors.append(error)
            elif isinstance(error, UnreadFormatError):
                passed_over.notes.append(error)
            elif not is_sound:
                log_skipped(log, error)
        else:
            rasters.setdefault(raster.file, raster)
    parts = {
        part.path.resolve() for raster in rasters.values() for part in raster.companions if not part.members
    }
    # ISCE leaves its DEM above the geoid beside the one that it has converted.
    converted = {str(file).removesuffix(".wgs84") for file in rasters if file.name.endswith(".wgs84")}
    return [
        raster
        for file, raster in rasters.items()
        if file.path.resolve() not in parts and str(file) not in converted
    ]


def named_tiles(files: Sequence[InputFile], cells: set[Cell]) -> dict[Cell, Raster]:
    """Open the best tile of each of `cells` among the `files` whose names are those of tiles.

    Raises
    ------
    BadInputError
        If such a tile is damaged, or is not what its name says.
    """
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
    tie_points: GroundPoints,
    spare: Callable[[Callable[[], object]], object] | None,
) -> TileCache:
    """Start to decode the tiles that `select_dem` will hold against the tie points.

    Parameters
    ----------
    files
        The candidates for the DEM.
    tie_points
        The annotation's. They are known long before the bursts are placed.
    spare
        Runs a job on an idle thread and drops its error. Without it nothing is decoded.

    Returns
    -------
    TileCache
        It fills meanwhile, and is for `select_dem`.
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
    """Return two `rasters` that share more than an edge, and so are not pieces of one DEM, or None."""
    for one, other in itertools.combinations(rasters, 2):
        inner = one.box.widened(-2.5 * 111e3 * max(one.latitude_step_deg, other.latitude_step_deg))
        if any(overlapping([other], inner)):
            return one, other
    return None
