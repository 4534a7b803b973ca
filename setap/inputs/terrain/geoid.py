"""The EGM2008 grid."""

import logging
import re
from collections.abc import Sequence

import numpy as np

from setap.errors import MissingInputError
from setap.geometry.sampling import sample
from setap.inputs.files import InputFile, UsedInput, printable, survey
from setap.inputs.terrain.mosaic import TileCache, mosaic
from setap.inputs.terrain.raster import Raster, open_raster
from setap.model.places import GeoBox, GeoGrid, GroundPoints, place_name
from setap.model.provenance import Role

log = logging.getLogger(__name__)

_GREATEST_UNDULATION_M = 120.0


class Geoid:
    """The geoid's height above the ellipsoid."""

    def __init__(self, raster: Raster) -> None:
        self.raster, self._cache = raster, TileCache()

    @property
    def used(self) -> tuple[UsedInput, ...]:
        return (UsedInput(self.raster.file, Role.GEOID, f"{self.raster.latitude_step_deg * 60:.3g} arcmin"),)

    def window(self, box: GeoBox) -> GeoGrid:
        grid = mosaic([self.raster], box, self._cache)
        if (np.abs(grid.values) > _GREATEST_UNDULATION_M).any():
            raise self.raster.file.refusal(
                "has values that no geoid has in metres", "use us_nga_egm08_25.tif"
            )
        return grid

    def covers(self, points: GroundPoints) -> bool:
        return bool(
            np.isfinite(sample(self.window(points.box), points.latitude_deg, points.longitude_deg)).all()
        )

    def gap(self, latitude_deg: float, longitude_deg: float) -> MissingInputError:
        where = place_name(latitude_deg, longitude_deg)
        return MissingInputError(
            f"geoid: {self.raster.file} has no value at {where}; use a global grid, or --fetch"
        )


def select_geoid(files: Sequence[InputFile], ground: GroundPoints) -> Geoid:
    """Of those that cover the ground: EGM2008 before older models, beside the SLC first, then finest."""

    def is_older(raster: Raster) -> bool:
        return bool(re.search(r"egm[-_]?(19)?(96|84)", raster.file.name, re.IGNORECASE))

    rasters = [raster for raster in survey(files, open_raster) if raster]
    for raster in sorted(rasters, key=lambda r: (is_older(r), r.file.archived, r.latitude_step_deg, r.file)):
        if (geoid := Geoid(raster)).covers(ground):
            if is_older(raster):
                log.warning("%s: by its name this is not EGM2008, so heights may be metres off", raster.file)
            return geoid
    found = "; ".join(f"{printable(raster.file.name)} has {raster.box}" for raster in rasters[:3])
    raise MissingInputError(
        f"geoid: no EGM2008 grid covers {ground.box}{f' ({found})' if found else ''}; "
        "add us_nga_egm08_25.tif, or name a grid with --geoid, or use --fetch"
    )
