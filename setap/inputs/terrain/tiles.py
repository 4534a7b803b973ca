"""One-degree DEM tiles: their names and their list."""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

from setap.files.input_file import InputFile
from setap.files.text import read_text
from setap.inputs.terrain.lattice import Raster
from setap.model.places import GeoBox

_COPERNICUS = (
    r"Copernicus_DSM_(?:COG_)?(?P<spacing>\d\d)"
    r"_(?P<north>[NS])(?P<latitude>\d\d)_00_(?P<east>[EW])(?P<longitude>\d{3})_00"
)
_SRTM = (
    r"(?P<spacing>)(?P<north>[NS])(?P<latitude>\d\d)(?P<east>[EW])(?P<longitude>\d{3})"
    r"(?:\.\w+)?\.hgt(?:\.gz)?"
)


class Cell(NamedTuple):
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
    def at(cls, latitude_deg: float, longitude_deg: float) -> "Cell":
        """Return the cell of a point. A tile holds the samples on its north and west edges."""
        return cls(math.ceil(latitude_deg) - 1, (math.floor(longitude_deg) + 180) % 360 - 180)


class NamedTile(NamedTuple):
    """What a tile's name states. The lowest `rank` is best: GLO-90, as ESA uses, then GLO-30, then SRTM."""

    cell: Cell
    rank: int


def cells_in(box: GeoBox) -> Iterator[Cell]:
    """Yield the cells of the tiles that reading in `box` may touch."""
    for south in range(math.floor(box.south_deg - 0.01), math.ceil(box.north_deg + 0.01)):
        for west in range(math.floor(box.west_deg - 0.01), math.ceil(box.east_deg + 0.01)):
            yield Cell(south, (west + 180) % 360 - 180)


def named_tile(name: str) -> NamedTile | None:
    """Parse the name of a Copernicus or SRTM tile, or return None for any other name."""
    for pattern in _COPERNICUS + r"_DEM\.(?:tiff?|dt\d|vrt)(?:\.gz)?", _SRTM:
        if found := re.fullmatch(pattern, name, re.IGNORECASE):
            return NamedTile(_cell(found), rank={"30": 0, "10": 1}.get(found["spacing"], 2))
    return None


def is_mask(name: str) -> bool:
    """Return whether `name` is that of a quality layer of a Copernicus tile."""
    return bool(re.match(_COPERNICUS + r"_(?!DEM\.)", name, re.IGNORECASE))


def tile_cell(raster: Raster) -> Cell | None:
    """Return the cell that `raster` fills, or None if it is no one-degree tile."""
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
    """Return the cells that a Copernicus tile list names, which are those that have land."""
    return {_cell(name) for name in _listed(file)}


def read_glo90_cells(file: InputFile) -> set[Cell]:
    """Return the cells that the tile list `file` names as tiles of GLO-90."""
    return {_cell(name) for name in _listed(file) if name["spacing"] == "30"}


def _listed(file: InputFile) -> list[re.Match[str]]:
    pattern = re.compile(_COPERNICUS + r"(?:_DEM)?/?")
    found = [pattern.fullmatch(word) for word in read_text(file).split()]
    if not found or not all(found):
        raise file.refusal("is truncated, or holds other lines than Copernicus tile names")
    return [name for name in found if name]


def _cell(name: re.Match[str]) -> Cell:
    latitude_deg = int(name["latitude"])
    longitude_deg = int(name["longitude"])
    return Cell(
        south_deg=-latitude_deg if name["north"] in "Ss" else latitude_deg,
        west_deg=-longitude_deg if name["east"] in "Ww" else longitude_deg,
    )
