"""The pixels of a grid as points in bursts, and their evaluation block by block."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from setap.geometry.ellipsoid import geodetic_to_ecef
from setap.geometry.geo2radar import BurstFootprint, LocatedPoints, Reals
from setap.model.arrays import Floats32
from setap.product.read.burst import ProductBurst, footprint_of
from setap.sampling.grid import ALL, Block, GroundGrid, PixelGrid, row_blocks
from setap.sampling.heights import HeightSource
from setap.sampling.radar_grid import RadarGrid

# Gives bands at points, shaped (band, point).
Evaluate = Callable[[LocatedPoints], Reals]


class Pixels(Protocol):
    """A grid that is laid over some bursts."""

    @property
    def grid(self) -> PixelGrid: ...

    def located(self, rows: slice) -> LocatedPoints:
        """Return the pixels of some rows, flattened, each with its height and its burst."""


@dataclass(frozen=True)
class GroundPixels:
    """The pixels of a map or of a user's grid, which the engine assigns to the `footprints`."""

    grid: GroundGrid
    footprints: Sequence[BurstFootprint]
    heights: HeightSource = field(default_factory=HeightSource)

    @classmethod
    def over(cls, grid: GroundGrid, bursts: Sequence[ProductBurst]) -> "GroundPixels":
        """Lay `grid` on the product's own terrain."""
        return cls(grid, [footprint_of(burst) for burst in bursts])

    def located(self, rows: slice, columns: slice = ALL) -> LocatedPoints:
        return self.heights.locate(self.footprints, self.grid.positions(rows, columns), (rows, columns))


@dataclass(frozen=True)
class RadarPixels:
    """The pixels of a grid in the radar geometry of its own bursts, so that their indices are exact."""

    grid: RadarGrid
    heights: HeightSource

    def located(self, rows: slice) -> LocatedPoints:
        grid = self.grid
        shape = rows.stop - rows.start, grid.shape[1]
        points = LocatedPoints.nowhere(shape[0] * shape[1])
        for number, (burst, (own_rows, columns)) in enumerate(zip(grid.bursts, grid.windows, strict=True)):
            top, bottom = max(own_rows.start, rows.start), min(own_rows.stop, rows.stop)
            time_s, range_s = grid.azimuth_time_s[top:bottom], grid.range_time_s[columns]
            if not (time_s.size and range_s.size):
                continue
            ground = self.heights.ground_at(burst, time_s, range_s)
            window = slice(top - rows.start, bottom - rows.start), columns
            points.burst.reshape(shape)[window] = number
            points.ellipsoid_height_m.reshape(shape)[window] = ground.ellipsoid_height_m
            points.position_ecef_m.reshape(*shape, 3)[window] = geodetic_to_ecef(
                ground.latitude_deg, ground.longitude_deg, ground.ellipsoid_height_m
            )
            for indices, own in zip(points.indices, burst.indices(time_s[:, None], range_s), strict=True):
                indices.reshape(shape)[window] = own
        return points


def evaluated(pixels: Pixels, evaluate: Evaluate) -> Iterator[Block]:
    """Yield the bands on all rows of a grid, a block at a time."""
    for rows in row_blocks(pixels.grid.shape):
        values = evaluate(pixels.located(rows)).astype(np.float32, copy=False)
        yield rows, values.reshape(len(values), -1, pixels.grid.shape[1])


def as_array(blocks: Iterable[Block]) -> Floats32:
    """Join all blocks of a grid into one array, shaped (band, row, column)."""
    return np.concatenate([values for _, values in blocks], axis=1)
