"""Selecting and reading the geoid grid, normally EGM2008."""

import logging
import re
from collections.abc import Sequence

import numpy as np

from setap.errors import BadInputError, DamagedInputError, MissingInputError, SetapError, log_skipped
from setap.geometry.interpolation import sample
from setap.inputs.provenance import UsedInput
from setap.inputs.terrain.height_raster import HeightRaster
from setap.inputs.terrain.mosaic import TileCache, mosaic
from setap.inputs.terrain.tiles import SkippedFiles, read_candidates
from setap.io.input_file import InputFile
from setap.model.arrays import Floats
from setap.model.places import GeoBox, GeoGrid, GroundPoints, place_name
from setap.model.provenance import Role

log = logging.getLogger(__name__)

_GREATEST_UNDULATION_M = 120.0
# This is three minutes of arc, well above the greatest deflections of the vertical.
_STEEPEST_SLOPE = 1e-3


class Geoid:
    """The geoid undulation: its height above the ellipsoid, in metres."""

    def __init__(self, raster: HeightRaster) -> None:
        self.raster = raster
        self._cache = TileCache()

    @property
    def used(self) -> tuple[UsedInput, ...]:
        return (UsedInput(self.raster.file, Role.GEOID, f"{self.raster.latitude_step_deg * 60:.3g} arcmin"),)

    def window(self, box: GeoBox) -> GeoGrid:
        """Return the undulation over `box` in metres. Implausible values are refused."""
        grid = mosaic([self.raster], box, self._cache)
        if (np.abs(grid.values) > _GREATEST_UNDULATION_M).any():
            raise self.raster.file.refusal(
                "has values outside the range of geoid heights in metres", "use us_nga_egm08_25.tif"
            )
        return grid

    def undulation_m(self, latitude_deg: Floats, longitude_deg: Floats) -> Floats:
        """Return the undulation at the points, with NaN where the grid has no value."""
        return sample(self.window(GeoBox.around(latitude_deg, longitude_deg)), latitude_deg, longitude_deg)

    def covers(self, points: GroundPoints) -> bool:
        return bool(np.isfinite(self.undulation_m(points.latitude_deg, points.longitude_deg)).all())

    def gap(self, latitude_deg: float, longitude_deg: float) -> MissingInputError:
        """Return the error for a place where the grid has no value."""
        where = place_name(latitude_deg, longitude_deg)
        return MissingInputError(
            f"{self.raster.file} has no value at {where}", "use a global grid, or --fetch", subject="geoid"
        )


def select_geoid(files: Sequence[InputFile], ground: GroundPoints, named: bool = False) -> Geoid:
    """Select the geoid among the grids that cover `ground` and have plausible values.

    EGM2008 has priority over older models, then a grid beside the SLC, then the finest grid. If the user has
    `named` the files, a constant grid is accepted with a warning, since it may be intended.
    """
    skipped = SkippedFiles()
    rasters = read_candidates(files, named, skipped)
    constant = None
    for raster in sorted(rasters, key=lambda r: (_is_older(r), r.file.archived, r.latitude_step_deg, r.file)):
        geoid = Geoid(raster)
        try:
            if not geoid.covers(ground):
                skipped.notes.append(SetapError(f"covers only {raster.box}", subject=raster.file))
                continue
            grid = geoid.window(ground.box)
            _require_smooth(raster, grid)
        except BadInputError as error:
            if named or isinstance(error, DamagedInputError):
                skipped.errors.append(error)
            else:
                skipped.notes.append(error)
            continue
        if np.nanmax(grid.values) == np.nanmin(grid.values):
            constant = constant or geoid
            cause = f"is {np.nanmax(grid.values):.4g} everywhere, unlike a geoid"
            skipped.notes.append(SetapError(cause, subject=raster.file))
            continue
        if _is_older(raster):
            log.warning(
                "%s: this geoid is not EGM2008 according to its name, so heights may be wrong by metres",
                raster.file,
            )
        for damage in skipped.errors:
            if isinstance(damage, DamagedInputError):
                log_skipped(log, damage)
        return geoid
    if constant and named:
        log.warning(
            "%s: is constant over the whole data take, unlike a geoid; check the file", constant.raster.file
        )
        return constant
    if skipped.errors:
        raise skipped.errors[0]
    raise MissingInputError(
        f"no EGM2008 grid covers {ground.box}",
        f"add us_nga_egm08_25.tif, or name a grid with --geoid, or use --fetch{skipped.remark}",
        subject="geoid",
    )


def _is_older(raster: HeightRaster) -> bool:
    return bool(re.search(r"egm[-_]?(19)?(96|84)", f"{raster.file.name} {raster.vertical}", re.IGNORECASE))


def _require_smooth(raster: HeightRaster, grid: GeoGrid) -> None:
    """Low terrain, coherence and phase have the value range of a geoid, but steeper slopes."""
    step_m = grid.latitude_step_deg * 111e3
    rises_m = np.abs(np.diff(grid.values, axis=0))
    # Some grids are rounded to whole metres.
    rounding_m = 1.0 if np.array_equal(grid.values, grid.values.round(), equal_nan=True) else 0.02
    if np.mean(rises_m > _STEEPEST_SLOPE * step_m + rounding_m) > 0.01:
        cause = (
            f"changes by up to {np.nanmax(rises_m):.3g} within {step_m:.0f} m, which is too steep for a geoid"
        )
        raise raster.file.refusal(cause, "use us_nga_egm08_25.tif")
