"""The files that may be a DEM: tiles known by their names, and other rasters."""

import itertools
import logging
from collections.abc import Sequence
from dataclasses import dataclass, field

from setap.errors import BadInputError
from setap.files.input_file import InputFile
from setap.inputs.terrain.lattice import NoHeightsError, Raster, UnreadFormatError
from setap.inputs.terrain.mosaic import overlapping
from setap.inputs.terrain.raster import open_raster, read_raster
from setap.inputs.terrain.tiles import Cell, named_tile, tile_cell

log = logging.getLogger(__name__)

_MOST_NOTES = 3


@dataclass
class PassedOver:
    """Why files were not taken, kept for the error in case nothing else will do."""

    errors: list[BadInputError] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def remark(self) -> str:
        """Words to end an error with, or nothing."""
        notes = [*self.notes, *map(str, self.errors)]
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
                passed_over.notes.append(str(error))
            elif not is_sound:
                log.warning("Passing over %s", error)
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


def first_overlap(rasters: Sequence[Raster]) -> tuple[Raster, Raster] | None:
    """Return two `rasters` that share more than an edge, and so are not pieces of one DEM, or None."""
    for one, other in itertools.combinations(rasters, 2):
        inner = one.box.widened(-2.5 * 111e3 * max(one.latitude_step_deg, other.latitude_step_deg))
        if any(overlapping([other], inner)):
            return one, other
    return None
