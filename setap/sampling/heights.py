"""The heights that a product is evaluated at: those of a DEM, of the user's grid, or of its own terrain."""

import logging
import math
from collections.abc import Sequence
from dataclasses import astuple, dataclass, field
from pathlib import Path
from typing import Literal, get_args

import numpy as np

from setap.errors import UsageError
from setap.geometry.ellipsoid import ecef_to_geodetic
from setap.geometry.geo2radar import (
    MOST_ABOVE_TERRAIN_M,
    MOST_BELOW_TERRAIN_M,
    BurstFootprint,
    LocatedPoints,
    is_near_terrain,
    locate,
)
from setap.geometry.geolocation import geolocate
from setap.geometry.interpolation import sample
from setap.inputs.discovery import discover, discover_named
from setap.inputs.kinds import InputKind
from setap.inputs.terrain.dem import Dem
from setap.inputs.terrain.geoid import Geoid, select_geoid
from setap.inputs.terrain.selection import select_dem
from setap.io.input_file import InputFile
from setap.messages import abridged, printable
from setap.model import arguments
from setap.model.arrays import Bools, Floats
from setap.model.constants import HIGHEST_GROUND_M, LOWEST_GROUND_M
from setap.model.layers import HEIGHT
from setap.model.places import GeoBox, GeoGrid, GroundPoints, TerrainWindow, TiePoints
from setap.product.read.burst import ProductBurst
from setap.sampling.grid import ALL, Positions, Window, row_blocks, shared_box
from setap.sampling.grid_formats import heights_on
from setap.sampling.user_grid import Band, OutsideProductsError, UserGrid

log = logging.getLogger(__name__)

DemHeights = Literal["auto", "geoid", "ellipsoid"]

# Finer terrain moves a point by up to some hundred metres from where the product has it.
_BURST_MARGIN_M = 3000.0
_POINT_MARGIN_M = 100.0
# Correct DEMs of one place agree to a few metres in the median.
_GREATEST_SHIFT_M = 10.0
# So many rows and columns, spread over a grid, are checked against the product's terrain.
_SAMPLE_SIZE = 64


@dataclass(frozen=True)
class HeightOptions:
    """The user's `dem` and `geoid`, and the vertical `datum` of the DEM's heights or else of the grid's."""

    dem: Path | None = None
    geoid: Path | None = None
    datum: DemHeights = "auto"

    @classmethod
    def checked(cls, dem: object, geoid: object, dem_heights: DemHeights) -> "HeightOptions":
        arguments.choice(dem_heights, "dem_heights", get_args(DemHeights))
        return cls(
            dem=arguments.optional(arguments.path, dem, "dem"),
            geoid=arguments.optional(arguments.path, geoid, "geoid"),
            datum=dem_heights,
        )

    def require_heights(self, grid: UserGrid) -> None:
        if not (grid.heights or self.dem):
            self.refuse_datum(grid)

    def refuse_datum(self, without_heights: object) -> None:
        """Refuse a geoid or a datum, since there are no heights that it could describe."""
        if self.geoid or self.datum != "auto":
            raise UsageError(
                "has no heights that --geoid or --dem-heights could apply to",
                "add --dem, or run without these options",
                subject=without_heights,
            )


@dataclass
class _Tally:
    """How many covered points were given heights, and how many of those had no valid one."""

    covered: int = 0
    missing: int = 0
    is_reported: bool = False


@dataclass(frozen=True)
class HeightSource:
    """Heights from a `dem`, or from a `band` with one value for each pixel or point; with neither, none.

    Every height is checked against the product's terrain. A point without a valid height takes that of the
    `fallback`, or else of the product's terrain. Heights above the geoid come with a `geoid`.
    """

    dem: Dem | None = None
    band: Band | None = None
    geoid: Geoid | None = None
    fallback: "HeightSource | None" = None
    _tally: _Tally = field(default_factory=_Tally, compare=False)

    @classmethod
    def under_bursts(cls, bursts: Sequence[ProductBurst], options: HeightOptions) -> "HeightSource":
        """Open the DEM, if there is one, for whole `bursts`."""
        if options.dem is None:
            if options.geoid is not None:
                raise UsageError(
                    "--geoid applies only to the heights of --dem", "add --dem, or run without --geoid"
                )
            return cls()
        outline = GroundPoints.joined([burst.outline for burst in bursts])
        boxes = [burst.outline.box.widened(_BURST_MARGIN_M) for burst in bursts]
        source = cls._of_dem(options.dem, options, boxes, outline)
        own = bursts[len(bursts) // 2].outline
        source._warn_of_shift(source._dem_heights_m(own) - own.ellipsoid_height_m)
        return source

    @classmethod
    def under_grid(
        cls, grid: UserGrid, footprints: Sequence[BurstFootprint], options: HeightOptions
    ) -> "HeightSource":
        """Choose the heights of a user's grid over some bursts. The DEM overrides the grid's own."""
        boxes = [box for one in footprints if (box := shared_box(grid.outline.box, one.geometry.box))]
        if not boxes:
            raise outside_error(grid)
        options.require_heights(grid)
        band = heights_on(grid, options.dem.absolute()) if options.dem else grid.heights
        if not (band or options.dem):
            log.info(
                "%s: has no heights, so the product's terrain is used. For finer heights, add --dem", grid
            )
            return cls()
        window, points = _sample_of(grid, footprints)
        if band:
            return cls._of_band(band, options, footprints, grid.positions(*window), window, points)
        return cls._of_dem_under(options, boxes, points)

    @classmethod
    def under_points(
        cls,
        positions: Positions,
        band: Band | None,
        footprints: Sequence[BurstFootprint],
        options: HeightOptions,
    ) -> "HeightSource":
        """Choose the heights of a column of points, of which the bursts cover some.

        The DEM serves only the points that have no valid height in `band`. The geoid and the datum are those
        of the DEM if there is one, and otherwise those of the points' own heights.
        """
        # The datum is checked at a sample, but the DEM must be opened under all covered points.
        for step in 1 if options.dem else math.ceil(len(positions.latitude_deg) / _SAMPLE_SIZE**2), 1:
            window = slice(None, None, step), ALL
            sampled = Positions(*(degrees[window] for degrees in positions))
            points = locate(footprints, *sampled)
            if step == 1 or points.is_covered.any():
                break
        dem = None
        if options.dem and points.is_covered.any():
            covered = positions.where(points.is_covered)
            boxes = [box for one in footprints if (box := shared_box(covered.box, one.geometry.box))]
            dem = cls._of_dem_under(options, boxes, points)
        if band is None or not points.is_covered.any():
            return dem or cls()
        own_options = HeightOptions() if options.dem else options
        return cls._of_band(band, own_options, footprints, sampled, window, points, fallback=dem)

    @classmethod
    def _of_band(
        cls,
        band: Band,
        options: HeightOptions,
        footprints: Sequence[BurstFootprint],
        positions: Positions,
        window: Window,
        on_terrain: LocatedPoints,
        fallback: "HeightSource | None" = None,
    ) -> "HeightSource":
        """Take a band, and check its datum at `positions`, which are those of its `window`."""
        covered = on_terrain.is_covered
        geoid = _geoid_of(band, ecef_to_geodetic(on_terrain.position_ecef_m[covered]), options)
        source = cls(band=band, geoid=geoid, fallback=fallback)
        log.info("%s: provides the heights, above the %s", InputFile(band.path), source._datum)
        given_m = source._band_heights_m(positions, window, covered).ravel()
        is_valid = is_near_terrain(_terrains_m(footprints, on_terrain), on_terrain, given_m)
        source._warn_of_shift((given_m - on_terrain.ellipsoid_height_m)[is_valid])
        return source

    @classmethod
    def _of_dem_under(
        cls, options: HeightOptions, boxes: Sequence[GeoBox], on_terrain: LocatedPoints
    ) -> "HeightSource":
        assert options.dem, "the user has named a DEM"
        own = ecef_to_geodetic(on_terrain.position_ecef_m[on_terrain.is_covered])
        wide = [box.widened(_POINT_MARGIN_M) for box in boxes]
        source = cls._of_dem(options.dem, options, wide, own)
        source._warn_of_shift(source._dem_heights_m(own) - own.ellipsoid_height_m)
        return source

    @classmethod
    def _of_dem(
        cls, path: Path, options: HeightOptions, boxes: Sequence[GeoBox], ground: GroundPoints
    ) -> "HeightSource":
        """Open a DEM that must cover `ground`, and will be asked for heights within `boxes`."""
        files = discover_named([path], InputKind.DEM)
        some = ground.where(slice(None, None, 20))
        # Without an annotation's tie points, only a tile list can say what is sea.
        no_points = TiePoints(*np.empty((3, 0)))
        dem = select_dem(
            files[InputKind.DEM],
            files[InputKind.TILE_LIST],
            boxes,
            some,
            no_points,
            options.datum,
            origin="named",
        )
        if not (dem.datum == "geoid" or dem.sea):
            return cls(dem)
        if options.geoid:
            grids = discover_named([options.geoid], InputKind.GEOID)
        else:
            grids = discover([path] if path.is_dir() else [])
        return cls(dem, geoid=select_geoid(grids[InputKind.GEOID], ground, named=bool(options.geoid)))

    def __bool__(self) -> bool:
        return bool(self.dem or self.band)

    @property
    def names(self) -> list[str]:
        """The names of the DEM's files."""
        return [used.file.name for used in self.dem.used] if self.dem else []

    @property
    def description(self) -> str:
        """Where the heights come from, for a file's metadata."""
        if self.band:
            return f"{printable(self.band.path.name)}, above the {self._datum}"
        return printable(", ".join(self.names)) if self.dem else "the product's terrain"

    def locate(
        self, footprints: Sequence[BurstFootprint], positions: Positions, window: Window
    ) -> LocatedPoints:
        """Give heights and bursts to `positions`, which are those of the pixels in a grid's `window`."""
        if not self:
            return locate(footprints, *positions)
        given_m = (
            self._band_heights_m(positions, window)
            if self.band
            else self._covered_heights_m(footprints, positions)
        ).ravel()
        points = locate(footprints, *positions, given_m)
        # A wrong height also displaces its point, perhaps out of the bursts, so it is checked a second time
        # against the terrain under the point.
        is_valid = is_near_terrain(_terrains_m(footprints, points), points, given_m)
        (doubtful,) = np.nonzero(~is_valid & np.isfinite(given_m))
        on_terrain = locate(footprints, *positions.where(doubtful))
        is_valid[doubtful] = is_near_terrain(
            _terrains_m(footprints, on_terrain), on_terrain, given_m[doubtful]
        )
        rejected = doubtful[~is_valid[doubtful] & on_terrain.is_covered]
        points.put(rejected, locate(footprints, *positions.where(rejected)))
        (missing,) = np.nonzero(~is_valid & points.is_covered)
        self._tally.covered += int(points.is_covered.sum())
        self._tally.missing += len(missing)
        if self.fallback:
            points.put(missing, self.fallback.locate(footprints, positions.where(missing), window))
        return points

    def report_missing(self) -> None:
        """Warn once of the points so far that had no valid height."""
        tally = self._tally
        if tally.missing and not tally.is_reported:
            tally.is_reported = True
            log.warning(
                "%s: has no valid height at %d of %d covered points (%.3g %%), so %s is used there. Their "
                "height is 0 or no data, or is more than %.0f m below or %.0f m above the product's terrain; "
                "if these points are not voids, check the unit of the heights",
                self._subject,
                tally.missing,
                tally.covered,
                100 * tally.missing / tally.covered,
                "the DEM" if self.fallback else "the product's terrain",
                MOST_BELOW_TERRAIN_M,
                MOST_ABOVE_TERRAIN_M,
            )
        if self.fallback:
            self.fallback.report_missing()

    def _covered_heights_m(self, footprints: Sequence[BurstFootprint], positions: Positions) -> Floats:
        """The DEM is only asked for the points in the bursts, since it may well end beyond them."""
        covered = locate(footprints, *positions).is_covered
        height_m = np.full(len(covered), np.nan)
        height_m[covered] = self.heights_m(*positions.where(covered))
        return height_m

    def heights_m(self, latitude_deg: Floats, longitude_deg: Floats) -> Floats:
        """Return the DEM's heights above the ellipsoid. A gap in the DEM or the geoid is an error."""
        if not latitude_deg.size:
            return latitude_deg
        terrain = self._window(GeoBox.around(latitude_deg, longitude_deg).widened(_POINT_MARGIN_M))
        height_m = _ellipsoid_heights_m(terrain, latitude_deg, longitude_deg)
        self._refuse_gaps(GroundPoints(latitude_deg, longitude_deg, height_m), terrain)
        return height_m

    def ground_at(self, burst: ProductBurst, time_s: Floats, range_s: Floats) -> GroundPoints:
        """Return where the rows at `time_s` and the columns at `range_s` of `burst` lie on the ground."""
        on_terrain = burst.ground_at(time_s[:, None], range_s)
        if self.dem is None:
            return on_terrain
        terrain = self._window(on_terrain.where([0, -1]).box.widened(_BURST_MARGIN_M))
        on_dem = geolocate(burst.orbit, time_s, range_s, terrain).ground
        # A wrong height can displace a point out of the window, which is then no gap in the DEM.
        height_m = on_dem.ellipsoid_height_m.copy()
        unsolved = on_terrain.where(np.isnan(height_m))
        height_m[np.isnan(height_m)] = _ellipsoid_heights_m(
            terrain, unsolved.latitude_deg, unsolved.longitude_deg
        )
        points = LocatedPoints.nowhere(height_m.size)
        points.burst[:] = 0
        points.indices[:] = np.reshape(np.broadcast_arrays(*burst.indices(time_s[:, None], range_s)), (2, -1))
        is_near = is_near_terrain({0: burst.array(HEIGHT.variable)}, points, height_m.ravel())
        is_wrong = ~is_near.reshape(height_m.shape) & np.isfinite(height_m)
        self._refuse_gaps(on_dem.where(~is_wrong), terrain)
        self._tally.covered += is_wrong.size
        self._tally.missing += int(is_wrong.sum())
        return (
            GroundPoints(*np.where(is_wrong, astuple(on_terrain), astuple(on_dem)))
            if is_wrong.any()
            else on_dem
        )

    @property
    def _subject(self) -> str:
        if self.band:
            return str(InputFile(self.band.path))
        return printable(abridged(self.names)) or "the DEM"

    @property
    def _datum(self) -> str:
        if self.dem:
            return self.dem.datum
        return "geoid" if self.geoid else "ellipsoid"

    def _band_heights_m(self, positions: Positions, window: Window, wanted: Bools | None = None) -> Floats:
        """ISCE2, HyP3 and MintPy write exactly 0 where they have no height."""
        assert self.band, "the source has a band"
        stored_m = self.band.read(*window)
        is_ground = (stored_m != 0) & (stored_m > LOWEST_GROUND_M) & (stored_m < HIGHEST_GROUND_M)
        height_m = np.where(is_ground, stored_m, np.nan)
        known = is_ground & np.isfinite(positions.latitude_deg)
        if wanted is not None:
            known &= wanted.reshape(known.shape)
        if self.geoid and known.any():
            own = Positions(positions.latitude_deg[known], positions.longitude_deg[known])
            undulation_m = sample(self.geoid.window(own.box.widened(_POINT_MARGIN_M)), *own)
            if (gaps := np.isnan(undulation_m)).any():
                raise self.geoid.gap(float(own.latitude_deg[gaps][0]), float(own.longitude_deg[gaps][0]))
            height_m[known] += undulation_m
        return height_m

    def _dem_heights_m(self, points: GroundPoints) -> Floats:
        terrain = self._window(points.box.widened(_POINT_MARGIN_M))
        return _ellipsoid_heights_m(terrain, points.latitude_deg, points.longitude_deg)

    def _window(self, box: GeoBox) -> TerrainWindow:
        assert self.dem, "the source has a DEM"
        no_geoid = GeoGrid(np.zeros((2, 2), np.float32), -90.0, -180.0, 180.0, 360.0)
        return self.dem.window(box, self.geoid.window(box) if self.geoid else no_geoid)

    def _refuse_gaps(self, points: GroundPoints, terrain: TerrainWindow) -> None:
        gaps = points.where(np.isnan(points.ellipsoid_height_m))
        if self.dem and gaps.latitude_deg.size:
            position = float(gaps.latitude_deg[0]), float(gaps.longitude_deg[0])
            if self.geoid and np.isnan(sample(terrain.geoid, *position)):
                raise self.geoid.gap(*position)
            raise self.dem.gap(*position, terrain.geoid)

    def _warn_of_shift(self, above_product_m: Floats) -> None:
        """Finer heights scatter about the product's terrain, but another datum or unit shifts them."""
        known_m = above_product_m[np.isfinite(above_product_m)]
        if not known_m.size or abs(shift_m := float(np.median(known_m))) <= _GREATEST_SHIFT_M:
            return
        if self.band:
            other = "ellipsoid, run without --geoid" if self.geoid else "geoid, name its grid with --geoid"
            remedy = f"if the heights are above the {other}"
            if self.fallback:
                remedy += ", and run without --dem, which --geoid otherwise describes"
        else:
            remedy = "check its unit and --dem-heights"
        log.warning(
            "%s: with heights above the %s, it differs from the product's terrain by %+.0f m, so the "
            "vertical datum or the unit seems to be wrong; %s",
            self._subject,
            self._datum,
            shift_m,
            remedy,
        )


def outside_error(grid: UserGrid) -> OutsideProductsError:
    return OutsideProductsError(
        f"is outside the products, at {grid.outline.box}", "use products that cover this area", subject=grid
    )


def _terrains_m(footprints: Sequence[BurstFootprint], points: LocatedPoints) -> dict[int, Floats]:
    terrains_m = ((number, footprints[number].terrain_m) for number in points.burst_numbers)
    return {number: terrain_m for number, terrain_m in terrains_m if terrain_m is not None}


def _sample_of(grid: UserGrid, footprints: Sequence[BurstFootprint]) -> tuple[Window, LocatedPoints]:
    """Locate pixels that are spread over the grid, or else the first block that reaches into the bursts."""
    rows, columns = (slice(None, None, -(-size // _SAMPLE_SIZE)) for size in grid.shape)
    for window in (rows, columns), *((block, ALL) for block in row_blocks(grid.shape)):
        points = locate(footprints, *grid.positions(*window))
        if points.is_covered.any():
            return window, points
    raise outside_error(grid)


def _geoid_of(band: Band, ground: GroundPoints, options: HeightOptions) -> Geoid | None:
    if options.geoid and options.datum == "ellipsoid":
        raise UsageError(
            "--geoid contradicts --dem-heights ellipsoid",
            "run without one of the two options",
            subject=band.path,
        )
    if options.geoid:
        return select_geoid(
            discover_named([options.geoid], InputKind.GEOID)[InputKind.GEOID], ground, named=True
        )
    if options.datum == "geoid":
        raise UsageError(
            "heights above the geoid need a geoid grid", "name the grid with --geoid", subject=band.path
        )
    if options.datum == "auto" and band.vertical_datum == "geoid":
        log.warning(
            "%s: declares heights above the geoid, but they are used as ellipsoidal heights; "
            "name the geoid grid with --geoid",
            InputFile(band.path),
        )
    return None


def _ellipsoid_heights_m(terrain: TerrainWindow, latitude_deg: Floats, longitude_deg: Floats) -> Floats:
    height_m = sample(terrain.dem, latitude_deg, longitude_deg)
    if terrain.dem_datum == "geoid":
        height_m += sample(terrain.geoid, latitude_deg, longitude_deg)
    return height_m
