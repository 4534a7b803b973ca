"""A user's velocity raster from offset tracking."""

import logging
import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyproj
import rasterio
from rasterio.errors import NotGeoreferencedWarning, RasterioError

from setap.errors import MissingInputError
from setap.files.input_file import InputFile
from setap.inputs.slc.images import CORRECTED_TAG
from setap.mapping.geotiff import write_geotiff
from setap.mapping.grid import MOST_PIXELS, MapGrid
from setap.model.arrays import Floats32

log = logging.getLogger(__name__)

# What trackers write for no data, often without declaring it. All are far past any glacier's speed in a day.
_USUAL_NO_DATA = (-9999.0, -32767.0, -32768.0, -99999.0, -2e9)
_HUGE = 1e30
_UNIT = re.compile(
    r"(?P<length>[mck]?m)(?:et(?:er|re)s?)?[ _]*(?:/|per)?[ _]*(?P<time>d|day|a|y|yr|year|s)s?(?:\^?-1)?"
)
_PERIODS = {"d": "day", "a": "year", "y": "year", "yr": "year"}


@dataclass(frozen=True)
class Velocities:
    """The `values` of a velocity raster, with NaN for no data.

    `grid` is None for a raster in radar geometry.
    """

    file: InputFile
    values: Floats32
    grid: MapGrid | None


def read_velocities(path: Path, unit: str) -> Velocities:
    """Read a GeoTIFF of one band.

    Parameters
    ----------
    path
        The raster.
    unit
        The unit that the user says it is in: `m/day` or `m/year`.

    Returns
    -------
    Velocities
        The values in `unit`, and their grid.

    Raises
    ------
    BadInputError
        If the raster is damaged, states another unit, or is one of setap's own outputs.
    MissingInputError
        If there is no such file.
    """
    file = InputFile(path)
    if not path.is_file():
        raise MissingInputError("no such file", "check the path", subject=file)
    file.refuse_placeholder(file.head(512))
    warnings.filterwarnings("ignore", category=NotGeoreferencedWarning)
    try:
        with file.on_disk() as plain, rasterio.open(plain, driver="GTiff") as raster:
            if CORRECTED_TAG in raster.tags():
                raise file.refusal(
                    "has been corrected with ETAD already", "use the raster that tracking gave"
                )
            if raster.tags().get("software", "").startswith("setap") or "ETAD_PRODUCT" in raster.tags():
                raise file.refusal("is a correction that setap wrote", "use the raster that tracking gave")
            _require_unit(file, raster.units[0] or raster.tags(1).get("units", ""), unit)
            if (
                raster.count != 1
                or "complex" in raster.dtypes[0]
                or raster.width * raster.height > MOST_PIXELS / 4
            ):
                cause = f"has {raster.count} bands of {raster.shape} {raster.dtypes[0]} pixels"
                raise file.refusal(
                    cause, f"give each direction as one real band of at most {MOST_PIXELS // 4} pixels"
                )
            with np.errstate(over="ignore"):
                values = raster.read(1, masked=True).astype(np.float32).filled(np.nan)
            values = _without_undeclared_gaps(file, values, is_declared=raster.nodata is not None)
            values = values * raster.scales[0] + raster.offsets[0]
            # An engineering system, as some programs give to radar geometry, places nothing on the Earth.
            is_map = raster.crs and (raster.crs.is_geographic or raster.crs.is_projected)
            grid = (
                MapGrid(pyproj.CRS(raster.crs.to_wkt()), raster.transform, raster.shape) if is_map else None
            )
    except RasterioError as error:
        raise file.refusal(
            f"is truncated or no GeoTIFF ({error.__cause__ or error})", "give a whole GeoTIFF"
        ) from error
    return Velocities(file, values, grid)


def _require_unit(file: InputFile, stated: str, unit: str) -> None:
    if found := _UNIT.fullmatch(stated.strip().lower()):
        if f"{found['length']}/{_PERIODS.get(found['time'], found['time'])}" != unit:
            raise file.refusal(
                f"states its unit as {stated}, not {unit}",
                "give m/day or m/year, and say which with --velocity-unit",
            )
    elif stated:
        log.warning("%s: states its unit as %r, but is taken to be in %s", file, stated, unit)


def _without_undeclared_gaps(file: InputFile, values: Floats32, is_declared: bool) -> Floats32:
    """Less the bias, a mark for no data would no longer be known as one."""
    gaps = np.abs(values) > _HUGE
    if not is_declared:
        gaps |= np.isin(values, _USUAL_NO_DATA)
    if gaps.any():
        log.warning(
            "%s: %d pixels hold %s, which is taken for no data though the raster does not declare it",
            file,
            gaps.sum(),
            ", ".join(f"{value:g}" for value in np.unique(values[gaps])[:3]),
        )
    if not is_declared and (share := (values == 0).mean()) > 0.01:
        log.warning(
            "%s: %.0f %% of its pixels are exactly 0, and are corrected as ground at rest; "
            "if 0 means no data, declare that with `gdal_edit -a_nodata 0`",
            file,
            100 * share,
        )
    return np.where(gaps, np.float32(np.nan), values)


def write_velocities(path: Path, original: Velocities, values: Floats32, record: Mapping[str, str]) -> None:
    """Write corrected `values` to `path` on the grid of `original`, with `record` and its unit as tags."""
    write_geotiff(
        path,
        original.grid,
        values[None],
        {"velocity": record["unit"]},
        {**record, CORRECTED_TAG: original.file.name},
    )
