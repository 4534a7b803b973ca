"""The ground under a user's grid: each pixel's height above the ellipsoid, and its burst."""

import dataclasses
import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import get_args

import numpy as np

from setap.apply.fine_terrain import GREATEST_SHIFT_M, DemHeights, FineTerrain
from setap.errors import MissingInputError, UsageError
from setap.files.input_file import InputFile
from setap.geometry.ellipsoid import ecef_to_geodetic
from setap.geometry.sampling import sample
from setap.inputs.discovery import Kind, discover_named
from setap.inputs.terrain.geoid import Geoid, select_geoid
from setap.mapping.frames import NO_BURST, Placed
from setap.mapping.grid_files import heights_on
from setap.mapping.placing import Footprint, place, shared_box
from setap.mapping.user_grid import ALL, Positions, UserGrid
from setap.messages import printable
from setap.model import arguments
from setap.model.arrays import Floats
from setap.model.places import GroundPoints

log = logging.getLogger(__name__)

# So many rows and columns, spread over the grid, are held against the product's terrain.
_SAMPLE_SIZE = 64


@dataclass(frozen=True)
class HeightChoice:
    """What the user says of heights: a `dem`, a `geoid`, and the `datum` of the DEM's or the grid's own."""

    dem: Path | None = None
    geoid: Path | None = None
    datum: DemHeights = "auto"

    @classmethod
    def checked(cls, dem: object, geoid: object, dem_heights: DemHeights) -> "HeightChoice":
        """Take the arguments `dem`, `geoid` and `dem_heights`, or raise a `UsageError`."""
        arguments.choice(dem_heights, "dem_heights", get_args(DemHeights))
        return cls(
            dem=arguments.optional(arguments.path, dem, "dem"),
            geoid=arguments.optional(arguments.path, geoid, "geoid"),
            datum=dem_heights,
        )


@dataclass(frozen=True)
class GridGround:
    """A `grid` over the `footprints` of some bursts.

    Heights are those of `terrain`; or else the grid's own, which are above `geoid` if there is one; or else
    those of the bursts' terrain.
    """

    grid: UserGrid
    footprints: Sequence[Footprint]
    terrain: FineTerrain | None = None
    geoid: Geoid | None = None

    @property
    def source(self) -> str:
        """Where the heights come from, for the record."""
        if self.terrain:
            return printable(", ".join(self.terrain.names))
        if self.grid.heights:
            datum = "geoid" if self.geoid else "ellipsoid"
            return f"{printable(self.grid.heights.path.name)}, above the {datum}"
        return "the product's own"

    def placed(self, rows: slice, columns: slice = ALL) -> Placed:
        """Return the pixels at `rows` and `columns`, flattened, each with its height and its burst."""
        positions = self.grid.positions(rows, columns)
        if self.terrain is None:
            return place(self.footprints, positions, self.given_heights_m(positions, rows, columns))
        # The DEM is only asked for what lies in the bursts, since it may well end beyond them.
        height_m = np.full(positions.latitude_deg.shape, np.nan)
        near = (place(self.footprints, positions, height_m).owner != NO_BURST).reshape(height_m.shape)
        height_m[near] = self.terrain.heights_m(positions.latitude_deg[near], positions.longitude_deg[near])
        return place(self.footprints, positions, height_m)

    def given_heights_m(self, positions: Positions, rows: slice, columns: slice) -> Floats:
        """Return the grid's own heights above the ellipsoid, in metres; NaN where it has none.

        `positions` are those of the pixels at `rows` and `columns`. Raises `MissingInputError` where the
        geoid does not reach.
        """
        height_m = self.grid.heights_m(rows, columns)
        known = np.isfinite(height_m) & np.isfinite(positions.latitude_deg)
        if self.geoid and known.any():
            own = Positions(positions.latitude_deg[known], positions.longitude_deg[known])
            undulation_m = sample(self.geoid.window(own.box.widened(100.0)), *own)
            if (gaps := np.isnan(undulation_m)).any():
                raise self.geoid.gap(float(own.latitude_deg[gaps][0]), float(own.longitude_deg[gaps][0]))
            height_m[known] += undulation_m
        return height_m


def ground_under(grid: UserGrid, footprints: Sequence[Footprint], choice: HeightChoice) -> GridGround:
    """Choose the heights of a grid, and warn if they are shifted from the product's.

    Parameters
    ----------
    grid
        The user's grid.
    footprints
        The bursts over it.
    choice
        The user's DEM, which beats the grid's own heights, and what the heights are above.

    Raises
    ------
    UsageError
        If a geoid is given for no heights, or heights above the geoid come without one.
    MissingInputError
        If the grid lies outside the bursts, or the DEM or the geoid does not cover it.
    """
    boxes = [box for one in footprints if (box := shared_box(grid.outline.box, one.frame.box))]
    if not boxes:
        raise outside_error(grid)
    if choice.dem and (band := heights_on(grid, choice.dem.absolute())):
        grid = dataclasses.replace(grid, heights=band)
    elif choice.dem:
        own = _Sample.of(grid, footprints).covered
        wide = [box.widened(100.0) for box in boxes]
        terrain = FineTerrain.over(wide, own, choice.dem, choice.geoid, choice.datum)
        terrain.warn_of_other_heights(own)
        return GridGround(grid, footprints, terrain=terrain)
    if grid.heights is None:
        if choice.geoid or choice.datum != "auto":
            raise UsageError(
                "has no heights for --geoid or --dem-heights", "add --dem, or leave them out", subject=grid
            )
        log.info(
            "%s: has no heights, so its pixels lie on the product's own terrain; --dem gives finer", grid
        )
        return GridGround(grid, footprints)
    some = _Sample.of(grid, footprints)
    ground = GridGround(grid, footprints, geoid=_geoid(InputFile(grid.heights.path), some.covered, choice))
    _hold_against_product(ground, some, InputFile(grid.heights.path))
    return ground


def outside_error(grid: UserGrid) -> MissingInputError:
    """Make the error for a `grid` of which the products cover no pixel."""
    return MissingInputError(
        f"lies outside the products, at {grid.outline.box}", "use products of its area", subject=grid
    )


@dataclass(frozen=True)
class _Sample:
    """Some of a grid's pixels, on the product's own terrain."""

    rows: slice
    columns: slice
    positions: Positions
    placed: Placed

    @classmethod
    def of(cls, grid: UserGrid, footprints: Sequence[Footprint]) -> "_Sample":
        """Spread over the grid, or else over the first block that reaches into the bursts."""
        rows, columns = (slice(None, None, -(-size // _SAMPLE_SIZE)) for size in grid.shape)
        for window in (rows, columns), *((block, ALL) for block in grid.blocks()):
            positions = grid.positions(*window)
            placed = place(footprints, positions, np.full(positions.latitude_deg.shape, np.nan))
            if (placed.owner != NO_BURST).any():
                return cls(*window, positions, placed)
        raise outside_error(grid)

    @property
    def covered(self) -> GroundPoints:
        return ecef_to_geodetic(self.placed.position_ecef_m[self.placed.owner != NO_BURST])


def _geoid(heights: InputFile, ground: GroundPoints, choice: HeightChoice) -> Geoid | None:
    if choice.geoid and choice.datum == "ellipsoid":
        raise UsageError(
            "heights above the ellipsoid need no --geoid", "leave one of the two out", subject=heights
        )
    if choice.geoid:
        return select_geoid(discover_named([choice.geoid], Kind.GEOID)[Kind.GEOID], ground, named=True)
    if choice.datum == "geoid":
        raise UsageError(
            "heights above the geoid need that geoid", "name its grid with --geoid", subject=heights
        )
    return None


def _hold_against_product(ground: GridGround, some: _Sample, heights: InputFile) -> None:
    """Finer heights scatter about the product's; another datum or unit shifts them."""
    datum = "geoid" if ground.geoid else "ellipsoid"
    log.info("%s: gives the heights, above the %s", heights, datum)
    given_m = ground.given_heights_m(some.positions, some.rows, some.columns).ravel()
    excess_m = (given_m - some.placed.ellipsoid_height_m)[some.placed.owner != NO_BURST]
    known_m = excess_m[np.isfinite(excess_m)]
    if known_m.size < excess_m.size:
        log.warning(
            "%s: has no height (0, or no data) at about %.2g %% of the covered pixels, "
            "which lie on the product's own terrain instead",
            heights,
            100 * (1 - known_m.size / excess_m.size),
        )
    if known_m.size and abs(shift_m := float(np.median(known_m))) > GREATEST_SHIFT_M:
        log.warning(
            "%s: with heights above the %s it lies %+.0f m from the product's own terrain, so the datum or "
            "the unit seems wrong; if they are above the %s",
            heights,
            datum,
            shift_m,
            "ellipsoid, leave out --geoid" if ground.geoid else "geoid, name its grid with --geoid",
        )
