"""A data take on its grid, with its orbit. This is known before terrain and atmosphere are read."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from setap.errors import BadInputError
from setap.geometry.footprint import RequiredArea, burst_footprint, corners
from setap.geometry.lattice import burst_grids, make_lattice
from setap.geometry.orbit import OrbitArc, fit_arc
from setap.inputs import limits
from setap.inputs.orbit import check_against_annotations
from setap.model.grid import BurstGrid, GridExtent
from setap.model.orbit import StateVectors
from setap.model.places import GeoBox, GroundPoints
from setap.model.slc import DataTake
from setap.model.times import TimeSpan
from setap.settings.processing import Grid


@dataclass(frozen=True)
class PlacedBurst:
    """A burst's grid, with its orbit arc and its footprint on the ground."""

    grid: BurstGrid
    orbit: OrbitArc
    footprint: RequiredArea


@dataclass(frozen=True)
class Scene:
    """A data take with all its bursts placed, in the order of the product."""

    take: DataTake
    bursts: Sequence[PlacedBurst]

    @cached_property
    def span(self) -> TimeSpan:
        """The time span of the grid, which is a little longer than the take."""
        return GridExtent.holding([burst.grid for burst in self.bursts]).span

    @cached_property
    def ground(self) -> GroundPoints:
        """Points on the ground about every 10 km."""
        return GroundPoints.joined([burst.footprint.ground for burst in self.bursts])

    @property
    def low_rays(self) -> GroundPoints:
        """The points where the rays from `ground` leave the moist part of the atmosphere."""
        return GroundPoints.joined([burst.footprint.low_rays for burst in self.bursts])

    @property
    def terrain_boxes(self) -> list[GeoBox]:
        """For each burst, the area that contains its nodes at any terrain height."""
        return [burst.footprint.terrain_box for burst in self.bursts]

    @property
    def ray_boxes(self) -> list[GeoBox]:
        """For each burst, the area that its rays cross."""
        return [burst.footprint.ray_box for burst in self.bursts]

    def outlines(self) -> list[GroundPoints]:
        """Return each slice's corners, at the mean height of its ground."""
        outlines = []
        for piece in self.take.slices:
            own = [burst for burst in self.bursts if burst.grid.slice is piece]
            heights_m = [float(burst.footprint.ground.ellipsoid_height_m.mean()) for burst in own]
            height_m = sum(heights_m) / len(heights_m)
            extent = GridExtent.holding([burst.grid for burst in own])
            outlines.append(corners(extent, own[0].orbit, own[-1].orbit, height_m))
        return outlines


def take_grids(take: DataTake, settings: Grid) -> tuple[BurstGrid, ...]:
    """Return the grid of every burst in product order, and refuse a grid with too many nodes."""
    grids = burst_grids(take, make_lattice(take.span.start, take.first_swath.beam, **settings.model_dump()))
    for grid in grids:
        if (nodes := len(grid.rows) * len(grid.columns)) > limits.NODES_PER_BURST:
            raise BadInputError(
                f"{grid} would have {nodes} nodes, more than the limit of {limits.NODES_PER_BURST}",
                "increase grid.azimuth_spacing_m or grid.range_spacing_m",
                subject=grid.slice.name,
            )
    return grids


def place_scene(take: DataTake, grids: Sequence[BurstGrid], vectors: StateVectors | None) -> Scene:
    """Fit an orbit arc to each grid, and locate the grid on the ground.

    `vectors` are first checked against the annotations. Without them, each burst uses the state vectors of
    its own annotation.
    """
    if vectors:
        check_against_annotations(vectors, take)
    bursts = []
    for grid in grids:
        orbit = fit_arc(vectors or grid.swath.orbit, grid.span, grid.lattice.epoch)
        bursts.append(PlacedBurst(grid, orbit, burst_footprint(grid, orbit)))
    return Scene(take, bursts)
