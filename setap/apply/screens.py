"""Writing a field over a product's bursts: as NetCDF in radar geometry, or as a geocoded GeoTIFF."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, get_args

import netCDF4
import numpy as np

from setap._version import __version__
from setap.apply.fine_terrain import DemHeights, FineTerrain
from setap.apply.radar_grid import RadarGrid, parse_looks, radar_grids
from setap.errors import MissingInputError, UsageError
from setap.files.atomic import atomic_file
from setap.files.locks import NETCDF_LIBRARY
from setap.files.names import plain_path, printable
from setap.inputs.slc.images import find_images
from setap.mapping.geocoding import Field, geocode
from setap.mapping.geotiff import write_geotiff
from setap.mapping.grid import MapGrid
from setap.model import arguments
from setap.model.places import GroundPoints
from setap.model.times import iso
from setap.product.read.burst import ProductBurst
from setap.product.read.reader import Product

PathLike = str | os.PathLike[str]

_GRID_MAPPING = "pixel_grid"


@dataclass(frozen=True)
class Layout:
    """How a screen is sampled.

    A `.tif` file is geocoded; a `.nc` file is in the reference's radar geometry.

    Parameters
    ----------
    swaths
        Only these; by default all.
    per_burst
        Give each burst its own array, or in a GeoTIFF its own bands. By default radar geometry has one mosaic
        for each swath.
    looks
        For radar geometry, the looks in (range, azimuth); by default it is on the product's nodes.
    slc
        The SLC at whose first pixel the looks start.
    spacing_m
        The size of a GeoTIFF's pixels in metres; 200 by default.
    crs
        A GeoTIFF's coordinate system, such as `EPSG:32632`.
    dem
        A finer terrain to evaluate on: a raster, or a folder of tiles.
    geoid
        The geoid that the heights of `dem` are above, unless they are ellipsoidal.
    dem_heights
        What those heights are above: `geoid`, `ellipsoid`, or `auto` to find out.

    Raises
    ------
    UsageError
        If an argument is of the wrong kind.
    """

    swaths: Sequence[str] | str = ()
    per_burst: bool = False
    looks: tuple[int, int] | None = None
    slc: PathLike | None = None
    spacing_m: float | None = None
    crs: str | None = None
    dem: PathLike | None = None
    geoid: PathLike | None = None
    dem_heights: DemHeights = "auto"

    def __post_init__(self) -> None:
        plain = {
            "swaths": tuple(arguments.words(self.swaths, "swaths")),
            "per_burst": arguments.switch(self.per_burst, "per_burst"),
            "looks": arguments.optional(_looks, self.looks, "looks"),
            "spacing_m": arguments.optional(_spacing_m, self.spacing_m, "spacing_m"),
        }
        for name, value in plain.items():
            object.__setattr__(self, name, value)
        for name in "slc", "dem", "geoid":
            arguments.optional(arguments.path, getattr(self, name), name)
        arguments.choice(self.dem_heights, "dem_heights", get_args(DemHeights))
        # pyproj also takes an EPSG number, and its own or rasterio's objects.
        if not (
            isinstance(self.crs, str | int | np.integer | dict | tuple | None) or hasattr(self.crs, "to_wkt")
        ):
            raise arguments.wrong(self.crs, "crs", "a coordinate system such as 'EPSG:32632'")

    def bursts_of(self, product: Product) -> list[ProductBurst]:
        """List the bursts of an open product that lie in the chosen swaths.

        Parameters
        ----------
        product
            An open ETAD product.

        Returns
        -------
        list of ProductBurst
            In the order of their index.

        Raises
        ------
        MissingInputError
            If the product lacks one of the swaths.
        """
        product = arguments.instance(product, "product", Product)
        names = {name.upper() for name in self.swaths}
        if absent := names - set(product.swaths):
            raise MissingInputError(
                f"{product}: has no swath {printable(min(absent))}; choose from {', '.join(product.swaths)}"
            )
        return [burst for burst in product.bursts if not names or burst.swath in names]

    def terrain(self, bursts: Sequence[ProductBurst]) -> FineTerrain | None:
        """Open the finer DEM.

        Parameters
        ----------
        bursts
            The bursts that it must cover.

        Returns
        -------
        FineTerrain or None
            None if the layout has no `dem`.

        Raises
        ------
        UsageError
            If it has a `geoid` but no `dem`.
        """
        bursts = arguments.several(_burst, bursts, "bursts")
        if self.dem is None and self.geoid is not None:
            raise UsageError("--geoid is for the heights of --dem; add that, or leave it out")
        if self.dem is None:
            return None
        geoid = Path(self.geoid) if self.geoid else None
        return FineTerrain.under(bursts, Path(self.dem), geoid, self.dem_heights)

    def radar_grids(self, bursts: Sequence[ProductBurst]) -> list[RadarGrid]:
        """Lay out the grids in radar geometry.

        Parameters
        ----------
        bursts
            The bursts to cover.

        Returns
        -------
        list of RadarGrid
            One for each swath, or for each burst.

        Raises
        ------
        MissingInputError
            If the product does not match `slc`.
        UsageError
            If the looks are too many, or are for stripmap without `slc`.
        """
        bursts = arguments.several(_burst, bursts, "bursts")
        swaths = None if self.slc is None else [image.swath for image in find_images([self.slc])]
        return radar_grids(bursts, self.per_burst, self.looks, swaths)


def _burst(value: object, name: str) -> ProductBurst:
    return arguments.instance(value, name, ProductBurst)


def _looks(value: Any, name: str) -> tuple[int, ...]:
    if isinstance(value, str):
        return parse_looks(value)
    looks = tuple(arguments.several(arguments.count, value, name))
    if len(looks) != 2:
        raise arguments.wrong(value, name, "the looks in range and in azimuth, such as (20, 4)")
    return looks


def _spacing_m(value: object, name: str) -> float:
    if not 0 < (spacing_m := arguments.number(value, name)) < np.inf:
        raise arguments.wrong(value, name, "metres above 0")
    return spacing_m


def layout_argument(layout: object) -> Layout:
    """Require the argument `layout` to be a `Layout`, or None for the default one."""
    return Layout() if layout is None else arguments.instance(layout, "layout", Layout)


def refuse_overwriting(output: Path, inputs: Iterable[PathLike | None]) -> None:
    """Raise a `UsageError` if `output` is one of `inputs`, which would be lost."""
    for path in inputs:
        if path is not None and output.exists() and Path(path).exists() and output.samefile(path):
            raise UsageError(
                f"{printable(str(output))}: is an input, and would be overwritten; choose another -o"
            )


def write_screen(
    path: Path,
    bursts: Sequence[ProductBurst],
    layout: Layout,
    field: Field,
    units: Mapping[str, str],
    record: Mapping[str, str],
) -> Path:
    """Write a field over bursts, and return the file's path.

    Parameters
    ----------
    path
        A `.nc` file for radar geometry, or a `.tif` file for a map.
    bursts
        The bursts to cover.
    layout
        How the field is sampled.
    field, units
        The function that gives the bands, and the name and unit of each.
    record
        What the screen holds, as metadata.

    Raises
    ------
    UsageError
        If `path` has another ending, is an input, or does not go with `layout`.
    """
    geocoded = path.suffix.lower() in (".tif", ".tiff")
    if not geocoded and path.suffix.lower() not in (".nc", ".nc4"):
        raise UsageError(
            f"{printable(str(path))}: name a .nc file for radar geometry, or a .tif file for a map"
        )
    for_radar = layout.looks or layout.slc
    for_map = layout.spacing_m or layout.crs
    if (geocoded and for_radar) or (not geocoded and for_map):
        raise UsageError("--looks and --slc are for a .nc file; --spacing and --crs are for a .tif file")
    refuse_overwriting(path, [layout.dem, layout.geoid])
    terrain = layout.terrain(bursts)
    record = {
        "software": f"setap {__version__}",
        **record,
        "dem": printable(", ".join(terrain.names)) if terrain else "the product's own",
    }
    if not geocoded:
        _write_netcdf(path, layout.radar_grids(bursts), field, terrain, units, record)
        return path
    grid = MapGrid.around(
        GroundPoints.joined([burst.outline for burst in bursts]), layout.spacing_m or 200.0, layout.crs
    )
    groups = (
        {f" {burst.swath}/Burst{burst.index:04}": [burst] for burst in bursts}
        if layout.per_burst
        else {"": list(bursts)}
    )
    grid.require_room(len(groups) * len(units))
    bands = [
        geocode(group, grid, field, len(units), terrain.heights_m if terrain else None)
        for group in groups.values()
    ]
    named = {name + suffix: unit for suffix in groups for name, unit in units.items()}
    write_geotiff(path, grid, np.concatenate(bands) if len(bands) > 1 else bands[0], named, record)
    return path


def _write_netcdf(
    path: Path,
    grids: Sequence[RadarGrid],
    field: Field,
    terrain: FineTerrain | None,
    units: Mapping[str, str],
    record: Mapping[str, str],
) -> None:
    epoch = grids[0].bursts[0].product.epoch
    # Readers take an epoch to the microsecond only, so it is cut to the second.
    whole = epoch.astype("datetime64[s]")
    with atomic_file(path) as hidden, plain_path(hidden) as draft, NETCDF_LIBRARY:
        try:
            with netCDF4.Dataset(draft, "w") as dataset:
                dataset.setncatts(dict(record))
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
        except RuntimeError as error:
            raise OSError(str(error)) from error


def _mark_as_top_down(dataset: netCDF4.Dataset) -> None:
    """GDAL turns a NetCDF array upside down, unless its grid mapping has these two attributes of GDAL's."""
    # In the root, so that the swaths' groups hold nothing but the axes and the bands.
    mapping = dataset.createVariable(_GRID_MAPPING, "i1")
    mapping.assignValue(0)
    mapping.long_name = "Pixels in radar geometry, with the earliest line first"
    mapping.spatial_ref = ""
    mapping.GeoTransform = "0 1 0 0 0 1"
