"""Writing a field in radar geometry as NetCDF, with a group for each swath or burst."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import netCDF4
import numpy as np

from setap.apply.fine_terrain import FineTerrain
from setap.apply.radar_grid import RadarGrid
from setap.mapping.geocoding import Field
from setap.mapping.grid_output import cf_attributes, new_netcdf
from setap.model.times import iso

_GRID_MAPPING = "pixel_grid"


def write_radar_netcdf(
    path: Path,
    grids: Sequence[RadarGrid],
    field: Field,
    terrain: FineTerrain | None,
    units: Mapping[str, str],
    record: Mapping[str, str],
) -> None:
    """Write a field on grids in radar geometry, whole or not at all.

    Parameters
    ----------
    path
        The file to write.
    grids
        Each becomes a group.
    field, units
        The function that gives the bands, and the name and unit of each.
    terrain
        What the pixels lie on; by default the product's own terrain.
    record
        The file's attributes.
    """
    epoch = grids[0].bursts[0].product.epoch
    # Readers take an epoch to the microsecond only, so it is cut to the second.
    whole = epoch.astype("datetime64[s]")
    with new_netcdf(path, cf_attributes("Sentinel-1 ETAD corrections in radar geometry", record)) as dataset:
        _mark_as_top_down(dataset)
        for grid in grids:
            group = dataset.createGroup(grid.name)
            time_s = grid.azimuth_time_s + (epoch - whole) / np.timedelta64(1, "s")
            axes = {
                "azimuth_time": (time_s, f"seconds since {iso(whole)[:19]}"),
                "range_time": (grid.range_time_s, "s"),
            }
            for name, (values, unit) in axes.items():
                group.createDimension(name, len(values))
                group.createVariable(name, "f8", (name,))[:] = values
                group[name].units = unit
            for name, unit in units.items():
                variable = group.createVariable(name, "f4", tuple(axes), fill_value=np.nan)
                variable.units = unit
                variable.grid_mapping = f"/{_GRID_MAPPING}"
            for rows, columns, bands in grid.blocks(field, terrain):
                for name, band in zip(units, bands, strict=True):
                    group[name][rows, columns] = band


def _mark_as_top_down(dataset: netCDF4.Dataset) -> None:
    """GDAL turns a NetCDF array upside down, unless its grid mapping has these two attributes of GDAL's."""
    # In the root, so that the swaths' groups hold nothing but the axes and the bands.
    mapping = dataset.createVariable(_GRID_MAPPING, "i1")
    mapping.assignValue(0)
    mapping.long_name = "Pixels in radar geometry, with the earliest line first"
    mapping.spatial_ref = ""
    mapping.GeoTransform = "0 1 0 0 0 1"
