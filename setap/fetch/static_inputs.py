"""Downloads of the inputs that do not depend on the date: DEM tiles, the geoid and the tide model."""

from pathlib import Path

from setap.fetch.services import Services
from setap.inputs.provenance import UsedInput
from setap.inputs.terrain.height_raster import height_raster_or_none
from setap.inputs.terrain.tiles import TileCell, cells_in, read_tile_list, tile_cell
from setap.inputs.tide_model import read_tide_model
from setap.io.input_file import InputFile
from setap.model.provenance import Role
from setap.processing.sources import Need
from setap.processing.workers import workers

_PARALLEL_TILES = 4
_TILE_LIST = "dem/tileList.txt"


def tiles(services: Services, need: Need) -> list[Path]:
    """Return the tile list and the tiles under the scene.

    Only the list decides what is sea: a listed tile that cannot be downloaded is an outage.
    """
    assert need.scene, "only the orbit is needed before the scene is placed"
    url = f"{services.settings.urls.dem}/tileList.txt"
    listing = services.cache.get(
        _TILE_LIST, url, lambda path: services.http.download(url, path), read_tile_list
    )
    wanted = {cell for box in need.scene.terrain_boxes for cell in cells_in(box)}
    cells = wanted & read_tile_list(InputFile(listing))
    with workers(_PARALLEL_TILES) as pool:
        return [listing, *pool.map(lambda cell: _tile(services, cell), sorted(cells))]


def lacking_tiles(services: Services, cells: set[TileCell]) -> set[TileCell]:
    """Return the cells that would be downloaded, without a request. Sea is known only from a cached list."""
    if services.cache.has(_TILE_LIST):
        cells = cells & read_tile_list(InputFile(services.cache.root / _TILE_LIST))
    return {cell for cell in cells if not services.cache.has(_tile_entry(cell))}


def _tile_entry(cell: TileCell) -> str:
    return f"dem/{cell.tile_name}.tif"


def _tile(services: Services, cell: TileCell) -> Path:
    url = f"{services.settings.urls.dem}/{cell.tile_name}/{cell.tile_name}.tif"

    def parse(file: InputFile) -> None:
        raster = height_raster_or_none(file)
        if raster is None or tile_cell(raster) != cell:
            raise file.refusal("is not the requested DEM tile")
        raster.read(range(raster.rows), range(raster.columns))

    return services.cache.get(_tile_entry(cell), url, lambda path: services.http.download(url, path), parse)


def geoid_entry(services: Services) -> str:
    """Return the name of the geoid grid in the cache."""
    return f"geoid/egm2008_{services.settings.urls.geoid_sha256[:12]}.tif"


def geoid(services: Services, need: Need) -> list[Path]:
    """Return the global geoid grid, after checking it against `urls.geoid_sha256`."""
    url = services.settings.urls.geoid
    sha256 = services.settings.urls.geoid_sha256

    def parse(file: InputFile) -> None:
        if (found := UsedInput(file, Role.GEOID).record().sha256) != sha256:
            raise file.refusal(f"has the checksum {found}, which differs from urls.geoid_sha256")
        if height_raster_or_none(file) is None:
            raise file.refusal("is not a valid geoid grid")

    name = geoid_entry(services)
    return [services.cache.get(name, url, lambda path: services.http.download(url, path), parse)]


def harmonics(services: Services, need: Need) -> list[Path]:
    """Return the global tide model, which is the same for every data take."""
    url = services.settings.urls.tide_model
    path = services.cache.get(
        "tide_model/fes2004_Cnm-Snm.dat",
        url,
        lambda draft: services.optional_http.download(url, draft),
        read_tide_model,
    )
    return [path]
