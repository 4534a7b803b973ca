"""The simulated terrain as Copernicus tiles, and the geoid as a global grid."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import rasterio

from setap.files.names import plain_path
from setap.inputs.terrain.tiles import Cell
from setap.model.arrays import Floats
from setap.simulate.world import World

# Towards the poles the Copernicus DEM has fewer columns: from these latitudes on, by these factors.
_BAND_DEG = (50, 60, 70, 80, 85)
_THINNING = (1, 1.5, 2, 3, 5, 10)


def write_tiles(folder: Path, world: World, cells: Iterable[Cell], rows: int) -> None:
    """Write into the new `folder` a tile for each of `cells` where `world` has land, and their list.

    Each tile has `rows` rows to its degree.
    """
    folder.mkdir(parents=True)
    # The list is never empty, even for a take over the open sea.
    names = [Cell(-90, 0).tile_name]
    for cell in sorted(cells):
        columns = round(rows / _THINNING[np.searchsorted(_BAND_DEG, abs(cell.south_deg + 0.5))])
        latitude_deg = cell.south_deg + 1 - np.arange(rows) / rows
        longitude_deg = cell.west_deg + np.arange(columns) / columns
        height_m = world.terrain_m(latitude_deg[:, None], longitude_deg[None])
        if height_m.any():
            names.append(cell.tile_name)
            write_geotiff(folder / f"{cell.tile_name}.tif", height_m, latitude_deg, longitude_deg)
    (folder / "tileList.txt").write_text("".join(f"{name}\n" for name in names))


def write_geoid(path: Path, world: World) -> None:
    """Write the geoid of `world` to `path`, as a global GeoTIFF with a step of half a degree."""
    latitude_deg = np.linspace(90, -90, 361)
    longitude_deg = np.arange(-180, 180, 0.5)
    path.parent.mkdir(parents=True, exist_ok=True)
    write_geotiff(path, world.undulation_m(latitude_deg[:, None], longitude_deg), latitude_deg, longitude_deg)


def write_geotiff(
    path: Path, values: Floats, latitude_deg: Floats, longitude_deg: Floats, **profile: Any
) -> None:
    """Write pixel-is-point samples like the Copernicus DEM's. `profile` overrides rasterio's options."""
    down, across = (
        np.ptp(axis) / (len(axis) - 1) * np.sign(axis[1] - axis[0]) for axis in (latitude_deg, longitude_deg)
    )
    transform = rasterio.Affine(across, 0, longitude_deg[0] - across / 2, 0, down, latitude_deg[0] - down / 2)
    stored = {
        "crs": "EPSG:4326",
        "dtype": "float32",
        "tiled": True,
        "compress": "deflate",
        "predictor": 3,
        "zlevel": 1,
    }
    with (
        plain_path(path) as plain,
        rasterio.open(
            plain, "w", "GTiff", *values.shape[::-1], 1, transform=transform, **(stored | profile)
        ) as raster,
    ):
        raster.update_tags(AREA_OR_POINT="Point")
        raster.write(values.astype(raster.dtypes[0]), 1)
