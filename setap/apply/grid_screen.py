"""A field over a product's bursts, on exactly the pixels of a user's grid."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from setap.apply.grid_ground import GridGround, HeightChoice, ground_under, outside_error
from setap.files.outputs import output_file
from setap.geometry.ellipsoid import ecef_to_geodetic
from setap.mapping import grid_output
from setap.mapping.geocoding import Field
from setap.mapping.grid_files import read_grid, refuse_replacing
from setap.mapping.grid_output import Block
from setap.mapping.placing import Footprint
from setap.mapping.user_grid import UserGrid
from setap.messages import printable
from setap.product.read.burst import ProductBurst

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class GridScreen:
    """The `bursts` of an open product under the `ground` of a grid, with the user's `heights`."""

    bursts: Sequence[ProductBurst]
    ground: GridGround
    heights: HeightChoice

    @classmethod
    def over(cls, path: Path, bursts: Sequence[ProductBurst], heights: HeightChoice) -> "GridScreen":
        """Read the grid at `path`, and lay it over `bursts` with its `heights`."""
        footprints = [Footprint.of(burst) for burst in bursts]
        return cls(bursts, ground_under(read_grid(path), footprints, heights), heights)

    @property
    def grid(self) -> UserGrid:
        """The user's grid."""
        return self.ground.grid

    def blocks(self, field: Field, count: int) -> Iterator[Block]:
        """Yield the `count` bands of `field`, some rows at a time, with NaN off the bursts."""
        for rows in self.grid.blocks():
            placed = self.ground.placed(rows)
            bands = np.full((count, len(placed.owner)), np.nan, np.float32)
            for number, burst in enumerate(self.bursts):
                if (own := placed.owner == number).any():
                    position_m = placed.position_ecef_m[own]
                    nodes = self.ground.footprints[number].frame.nodes_of(position_m)
                    time_s = burst.azimuth_time_s[0] + nodes[0] * burst.steps_s[0]
                    range_s = burst.range_time_s[0] + nodes[1] * burst.steps_s[1]
                    bands[:, own] = field(burst, time_s, range_s, ecef_to_geodetic(position_m))
            yield rows, bands.reshape(count, -1, self.grid.shape[1])

    def write(self, path: Path, field: Field, units: Mapping[str, str], record: Mapping[str, str]) -> None:
        """Write a field, and say what share of the grid it misses.

        Parameters
        ----------
        path
            A GeoTIFF, or with the ending `.nc` a NetCDF file.
        field, units
            The function that gives the bands, and the name and unit of each.
        record
            What the screen holds, as metadata.

        Raises
        ------
        UsageError
            If `path` is an input, or another of the user's rasters.
        MissingInputError
            If the bursts cover no pixel.
        """
        refuse_replacing(path, [*self.grid.paths, self.heights.dem, self.heights.geoid])
        record = {**record, "grid": printable(self.grid.path.name), "dem": self.ground.source}
        blocks = self._counted(self.blocks(field, len(units)))
        if path.suffix.lower() not in (".nc", ".nc4"):
            with output_file(path) as draft:
                grid_output.write_raster(draft, self.grid, blocks, units, record)
            return
        attributes = grid_output.cf_attributes("Sentinel-1 ETAD corrections on a grid", record)
        with grid_output.new_netcdf(path, attributes) as dataset:
            grid_output.add_grid(dataset, self.grid)
            for name, unit in units.items():
                grid_output.add_band(
                    dataset, self.grid, name, {"units": unit, "long_name": name.replace("_", " ")}
                )
            for rows, bands in blocks:
                for name, band in zip(units, bands, strict=True):
                    dataset[name][rows] = band

    def _counted(self, blocks: Iterator[Block]) -> Iterator[Block]:
        missed = 0
        for rows, bands in blocks:
            missed += int(np.isnan(bands[0]).sum())
            yield rows, bands
        share = missed / (self.grid.shape[0] * self.grid.shape[1])
        if share == 1:
            raise outside_error(self.grid)
        if share:
            log.warning("%s: %.3g %% of its pixels are not covered, and are no data", self.grid, 100 * share)
