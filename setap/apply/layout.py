"""How a screen is sampled: the user's choice of bursts, grid and heights."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, get_args

import numpy as np

from setap.errors import MissingInputError, UsageError
from setap.inputs.slc.images import find_images
from setap.messages import printable
from setap.model import arguments
from setap.model.arguments import PathLike
from setap.product.read.burst import ProductBurst
from setap.product.read.reader import Product
from setap.sampling.heights import DemHeights, HeightOptions, HeightSource
from setap.sampling.radar_grid import RadarGrid, parse_looks, radar_grids


@dataclass(frozen=True)
class Layout:
    """How a screen is sampled.

    A `.tif` file is geocoded; a `.nc` file is in the reference's radar geometry. With `grid`, either
    has exactly that grid's pixels.

    Parameters
    ----------
    swaths
        The ones to include; by default all.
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
        A finer DEM to evaluate the corrections on: a raster, or a folder of tiles.
    geoid
        The geoid that the heights of `dem` are above, unless they are ellipsoidal.
    dem_heights
        The vertical datum of those heights: `geoid`, `ellipsoid`, or `auto` to detect it.
    grid
        A georeferenced raster, an OPERA CSLC, a MintPy geometry file, or ISCE2's `lat.rdr`. Its own heights
        are used unless there is a `dem`; `geoid` and `dem_heights` then describe the grid's heights.

    Raises
    ------
    UsageError
        If an argument is of the wrong kind, or cannot be combined with `grid`.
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
    grid: PathLike | None = None

    def __post_init__(self) -> None:
        plain = {
            "swaths": tuple(arguments.words(self.swaths, "swaths")),
            "per_burst": arguments.switch(self.per_burst, "per_burst"),
            "looks": arguments.optional(_looks, self.looks, "looks"),
            "spacing_m": arguments.optional(_spacing_m, self.spacing_m, "spacing_m"),
        }
        for name, value in plain.items():
            object.__setattr__(self, name, value)
        for name in "slc", "dem", "geoid", "grid":
            arguments.optional(arguments.path, getattr(self, name), name)
        arguments.choice(self.dem_heights, "dem_heights", get_args(DemHeights))
        # pyproj also takes an EPSG number, and its own or rasterio's objects.
        if not (
            isinstance(self.crs, str | int | np.integer | dict | tuple | None) or hasattr(self.crs, "to_wkt")
        ):
            raise arguments.wrong(self.crs, "crs", "a coordinate system such as 'EPSG:32632'")
        if self.grid is not None and (self.per_burst or self.looks or self.slc or self.spacing_m or self.crs):
            raise UsageError(
                "--grid already defines the output pixels",
                "run without --per-burst, --looks, --slc, --spacing and --crs",
            )

    @property
    def has_own_heights(self) -> bool:
        """Whether the pixels may lie elsewhere than on the product's terrain."""
        return self.dem is not None or self.grid is not None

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
                f"has no swath {printable(min(absent))}",
                f"choose from {', '.join(product.swaths)}",
                subject=product,
            )
        return [burst for burst in product.bursts if not names or burst.swath in names]

    def terrain(self, bursts: Sequence[ProductBurst]) -> HeightSource | None:
        """Open the finer DEM.

        Parameters
        ----------
        bursts
            The bursts that it must cover.

        Returns
        -------
        HeightSource or None
            None if the layout has no `dem`.

        Raises
        ------
        UsageError
            If it has a `geoid` but no `dem`.
        """
        bursts = arguments.several(_burst, bursts, "bursts")
        options = HeightOptions.checked(self.dem, self.geoid, self.dem_heights)
        return HeightSource.under_bursts(bursts, options) or None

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
        raise arguments.wrong(value, name, "a positive number of metres")
    return spacing_m
