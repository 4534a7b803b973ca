"""A user's velocity raster from offset tracking."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyproj
import rasterio
from rasterio.errors import NotGeoreferencedWarning, RasterioError

from setap.errors import MissingInputError
from setap.inputs.files import InputFile
from setap.inputs.slc.images import CORRECTED_TAG
from setap.inspection.geocoding import MOST_PIXELS, MapGrid, write_geotiff
from setap.model.arrays import Floats32


@dataclass(frozen=True)
class Velocities:
    """NaN for no data. `grid` is None for a raster in radar geometry."""

    file: InputFile
    values: Floats32
    grid: MapGrid | None


def read_velocities(path: Path) -> Velocities:
    file = InputFile(path)
    if not path.is_file():
        raise MissingInputError(f"{file}: no such file; check the path")
    file.refuse_placeholder(file.head(512))
    warnings.filterwarnings("ignore", category=NotGeoreferencedWarning)
    try:
        with file.on_disk() as plain, rasterio.open(plain, driver="GTiff") as raster:
            if CORRECTED_TAG in raster.tags():
                raise file.refusal(
                    "has been corrected with ETAD already", "use the raster that tracking gave"
                )
            if (
                raster.count != 1
                or "complex" in raster.dtypes[0]
                or raster.width * raster.height > MOST_PIXELS / 4
            ):
                cause = f"has {raster.count} bands of {raster.shape} {raster.dtypes[0]} pixels"
                raise file.refusal(
                    cause, f"give each direction as one real band of at most {MOST_PIXELS // 4} pixels"
                )
            values = (
                raster.read(1, masked=True).astype(np.float32).filled(np.nan) * raster.scales[0]
                + raster.offsets[0]
            )
            grid = (
                MapGrid(pyproj.CRS(raster.crs.to_wkt()), raster.transform, raster.shape)
                if raster.crs
                else None
            )
    except RasterioError as error:
        raise file.refusal(
            f"is truncated or no GeoTIFF ({error.__cause__ or error})", "give a whole GeoTIFF"
        ) from error
    return Velocities(file, values, grid)


def write_velocities(path: Path, original: Velocities, values: Floats32, record: Mapping[str, str]) -> None:
    write_geotiff(
        path,
        original.grid,
        values[None],
        {"velocity": record["unit"]},
        {**record, CORRECTED_TAG: original.file.name},
    )
