"""One-degree DEM tiles: their names and their list."""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

from setap.files.input_file import InputFile
from setap.files.text import read_text
from setap.inputs.terrain.raster import Raster
from setap.model.places import GeoBox

_COPERNICUS = r"Copernicus_DSM_(?:COG_)?(\d\d)_([NS])(\d\d)_00_([EW])(\d{3})_00"
_SRTM = r"()([NS])(\d\d)([EW])(\d{3})(?:\.\w+)?\.hgt(?:\.gz)?"


class Cell(NamedTuple):
    """A tile's south-west corner in whole degrees; `west_deg` is from -180 to 179."""

    south_deg: int
    west_deg: int

    @property
    def tile_name(self) -> str:
        """That of the GLO-90 tile."""
        north, east = "S" if self.south_deg < 0 else "N", "W" if self.west_deg < 0 else "E"
        return (
            f"Copernicus_DSM_COG_30_{north}{abs(self.south_deg):02}_00_{east}{abs(self.west_deg):03}_00_DEM"
        )

    @classmethod
    def at(cls, latitude_deg: float, longitude_deg: float) -> "Cell":
        """A tile holds the samples on its north and west edges."""
        return cls(math.ceil(latitude_deg) - 1, (math.floor(longitude_deg) + 180) % 360 - 180)


def cells_in(box: GeoBox) -> Iterator[Cell]:
    """The tiles that reading in `box` may touch."""
    for south in range(math.floor(box.south_deg - 0.01), math.ceil(box.north_deg + 0.01)):
        for west in range(math.floor(box.west_deg - 0.01), math.ceil(box.east_deg + 0.01)):
            yield Cell(south, (west + 180) % 360 - 180)


def named_tile(name: str) -> tuple[Cell, int] | None:
    """The cell that a tile's name gives, and its rank: GLO-90, as ESA uses, before GLO-30 before SRTM."""
    found = re.fullmatch(
        _COPERNICUS + r"_DEM\.(?:tiff?|dt\d|vrt)(?:\.gz)?", name, re.IGNORECASE
    ) or re.fullmatch(_SRTM, name, re.IGNORECASE)
    return (_cell(found), {"30": 0, "10": 1}.get(found[1], 2)) if found else None


def is_mask(name: str) -> bool:
    """Whether this is one of the quality layers that come with a Copernicus tile."""
    return bool(re.match(_COPERNICUS + r"_(?!DEM\.)", name, re.IGNORECASE))


def tile_cell(raster: Raster) -> Cell | None:
    """The cell that a raster fills, if it is a one-degree tile."""
    box = raster.box
    cell = Cell(round(box.south_deg), (round(box.west_deg) + 180) % 360 - 180)
    sides = (
        box.south_deg - cell.south_deg,
        box.north_deg - cell.south_deg - 1,
        box.east_deg - box.west_deg - 1,
    )
    # A tile may leave its east column and south row to its neighbours.
    slack_deg = 0.01 + min(raster.longitude_step_deg, 0.05)
    return cell if max(map(abs, (*sides, box.west_deg - round(box.west_deg)))) < slack_deg else None


def read_tile_list(file: InputFile) -> set[Cell]:
    """Return the cells that a tile list names, which are those that have land.

    Raises
    ------
    BadInputError
        If the file holds anything but Copernicus tile names.
    """
    return {_cell(name) for name in _listed(file)}


def read_glo90_cells(file: InputFile) -> set[Cell]:
    """Return the cells that a tile list names as tiles of GLO-90."""
    return {_cell(name) for name in _listed(file) if name[1] == "30"}


def _listed(file: InputFile) -> list[re.Match[str]]:
    pattern = re.compile(_COPERNICUS + r"(?:_DEM)?/?")
    found = [pattern.fullmatch(word) for word in read_text(file).split()]
    if not found or not all(found):
        raise file.refusal("is truncated, or holds other lines than Copernicus tile names")
    return [name for name in found if name]


def _cell(name: re.Match[str]) -> Cell:
    return Cell(int(name[3]) * (-1 if name[2] in "Ss" else 1), int(name[5]) * (-1 if name[4] in "Ww" else 1))
