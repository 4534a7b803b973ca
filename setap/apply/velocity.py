"""A user's velocity raster from offset tracking."""

import logging
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from setap.errors import MissingInputError
from setap.files.input_file import InputFile
from setap.files.rasters.formats import open_raster
from setap.files.signatures import CORRECTED_TAG, TIFF_MAGIC
from setap.mapping.grid import MOST_PIXELS, MapGrid
from setap.mapping.grid_files import map_of
from setap.model.arrays import Floats32

log = logging.getLogger(__name__)

# Offset trackers write these for no data, often without declaring it. All far exceed a glacier's daily speed.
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
    """Read a GeoTIFF of one band, which the user says is in `unit` (`m/day` or `m/year`).

    A raster that states another unit, or that setap wrote, is refused.
    """
    file = InputFile(path)
    if not path.is_file():
        raise MissingInputError("no such file", "check the path", subject=file)
    head = file.head(512)
    file.refuse_placeholder(head)
    if not head.startswith(TIFF_MAGIC):
        raise file.refusal("is truncated or no GeoTIFF", "give a whole GeoTIFF")
    raster = open_raster(file)
    if CORRECTED_TAG in raster.tags:
        raise file.refusal("has been corrected with ETAD already", "use the raster that tracking gave")
    if raster.is_setap_output:
        raise file.refusal("is a correction that setap wrote", "use the raster that tracking gave")
    _require_unit(file, raster.unit, unit)
    rows, columns = raster.shape
    if raster.bands != 1 or "complex" in raster.dtype or rows * columns > MOST_PIXELS / 4:
        cause = f"has {raster.bands} bands of {raster.shape} {raster.dtype} pixels"
        raise file.refusal(
            cause, f"give each direction as one real band of at most {MOST_PIXELS // 4} pixels"
        )
    raster.require_whole()
    with raster.opened() as read_stored:
        stored = read_stored(slice(None), slice(None), np.float32)
    stored = _without_undeclared_gaps(file, stored, is_declared=raster.nodata is not None)
    return Velocities(file, raster.scaled(stored, np.float32), map_of(raster))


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
    """A no-data marker would no longer be recognisable once the bias has been subtracted from it."""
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
