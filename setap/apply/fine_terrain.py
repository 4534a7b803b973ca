"""A DEM finer than the product's grid, to which the height gradient carries the troposphere."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from setap.geometry.geolocation import geolocate
from setap.geometry.sampling import sample
from setap.inputs.discovery import Kind, discover, discover_named
from setap.inputs.terrain.dem import select_dem
from setap.inputs.terrain.geoid import Geoid, select_geoid
from setap.inputs.terrain.surface import Dem
from setap.messages import printable
from setap.model.arrays import Floats
from setap.model.places import GeoBox, GeoGrid, GroundPoints, TerrainWindow
from setap.product.read.burst import ProductBurst

log = logging.getLogger(__name__)

DemHeights = Literal["auto", "geoid", "ellipsoid"]

# Finer terrain moves a point by up to some hundred metres from where the product has it.
_MARGIN_M = 3000.0
# Sound DEMs of one place agree to a few metres in the median.
GREATEST_SHIFT_M = 10.0


@dataclass(frozen=True)
class FineTerrain:
    """A `dem` that the user names for evaluating a product, with the `geoid` if its heights need one."""

    dem: Dem
    geoid: Geoid | None

    @classmethod
    def under(
        cls, bursts: Sequence[ProductBurst], dem: Path, geoid: Path | None, heights: DemHeights
    ) -> "FineTerrain":
        """Open the DEM under whole `bursts`, and hold it against the product's own heights.

        `dem`, `geoid` and `heights` are as in `over`.
        """
        outline = GroundPoints.joined([burst.outline for burst in bursts])
        boxes = [burst.outline.box.widened(_MARGIN_M) for burst in bursts]
        terrain = cls.over(boxes, outline, dem, geoid, heights)
        terrain.warn_of_other_heights(bursts[len(bursts) // 2].outline)
        return terrain

    @classmethod
    def over(
        cls, boxes: Sequence[GeoBox], ground: GroundPoints, dem: Path, geoid: Path | None, heights: DemHeights
    ) -> "FineTerrain":
        """Open a DEM for some areas.

        Parameters
        ----------
        boxes
            The areas in which heights may be asked for.
        ground
            Points that it must cover.
        dem
            A raster, or a folder of tiles.
        geoid
            Needed unless the DEM's heights are ellipsoidal. It may also lie in the DEM's folder.
        heights
            What the DEM's heights are above.
        """
        files = discover_named([dem], Kind.DEM)
        some = ground.where(slice(None, None, 20))
        # Without an annotation's tie points, only a tile list can say what is sea.
        no_points = ground.where(slice(0))
        chosen = select_dem(
            files[Kind.DEM], files[Kind.TILE_LIST], boxes, some, no_points, heights, origin="named"
        )
        if not (chosen.datum == "geoid" or chosen.sea):
            return cls(chosen, None)
        grids = discover_named([geoid], Kind.GEOID) if geoid else discover([dem] if dem.is_dir() else [])
        return cls(chosen, select_geoid(grids[Kind.GEOID], ground, named=bool(geoid)))

    @property
    def names(self) -> list[str]:
        """The names of the DEM's files."""
        return [used.file.name for used in self.dem.used]

    def warn_of_other_heights(self, own: GroundPoints) -> None:
        """Warn if the DEM is shifted from the points `own` of the product's terrain.

        A finer DEM scatters about the product's; another datum or unit shifts it.
        """
        terrain = self._window(own.box.widened(100.0))
        excess_m = _heights_m(terrain, own.latitude_deg, own.longitude_deg) - own.ellipsoid_height_m
        known_m = excess_m[np.isfinite(excess_m)]
        if known_m.size and abs(shift_m := float(np.median(known_m))) > GREATEST_SHIFT_M:
            log.warning(
                "%s: with heights above the %s it lies %+.0f m from the product's own terrain; "
                "check its unit, and --dem-heights",
                printable(self.names[0]) if self.names else "the DEM",
                self.dem.datum,
                shift_m,
            )

    def heights_m(self, latitude_deg: Floats, longitude_deg: Floats) -> Floats:
        """Return the heights above the ellipsoid, in metres, at `latitude_deg` and `longitude_deg`."""
        if not latitude_deg.size:
            return latitude_deg
        terrain = self._window(GeoBox.around(latitude_deg, longitude_deg).widened(100.0))
        height_m = _heights_m(terrain, latitude_deg, longitude_deg)
        return self._complete(GroundPoints(latitude_deg, longitude_deg, height_m), terrain).ellipsoid_height_m

    def ground_at(self, burst: ProductBurst, time_s: Floats, range_s: Floats) -> GroundPoints:
        """Return where on this terrain the rows `time_s` and the columns `range_s` of `burst` lie."""
        terrain = self._window(burst.ground_at(time_s[[0, -1], None], range_s).box.widened(_MARGIN_M))
        return self._complete(geolocate(burst.orbit, time_s, range_s, terrain).ground, terrain)

    def _window(self, box: GeoBox) -> TerrainWindow:
        no_geoid = GeoGrid(np.zeros((2, 2), np.float32), -90.0, -180.0, 180.0, 360.0)
        return self.dem.window(box, self.geoid.window(box) if self.geoid else no_geoid)

    def _complete(self, points: GroundPoints, terrain: TerrainWindow) -> GroundPoints:
        gaps = points.where(np.isnan(points.ellipsoid_height_m))
        if gaps.latitude_deg.size:
            place = float(gaps.latitude_deg[0]), float(gaps.longitude_deg[0])
            no_geoid = self.geoid and np.isnan(sample(terrain.geoid, *place))
            if self.geoid and no_geoid:
                raise self.geoid.gap(*place)
            raise self.dem.gap(*place, terrain.geoid)
        return points


def _heights_m(terrain: TerrainWindow, latitude_deg: Floats, longitude_deg: Floats) -> Floats:
    height_m = sample(terrain.dem, latitude_deg, longitude_deg)
    if terrain.dem_datum == "geoid":
        height_m += sample(terrain.geoid, latitude_deg, longitude_deg)
    return height_m
