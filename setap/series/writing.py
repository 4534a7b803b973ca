"""Writing the corrections of a whole time series on a user's grid."""

from collections.abc import Iterable
from pathlib import Path
from typing import get_args

from setap.apply.fine_terrain import DemHeights
from setap.apply.grid_ground import HeightChoice
from setap.mapping.grid_files import refuse_replacing
from setap.mapping.user_grid import UserGrid
from setap.model import arguments
from setap.model.arguments import PathLike
from setap.pipeline.produce import Progress
from setap.product.read.reader import ProductLike
from setap.series import formats
from setap.series.formats import Format
from setap.series.quantities import apparent_motion
from setap.series.sampling import DateLike
from setap.series.stack import Choice, Stack, as_grid, check_progress, grid_argument
from setap.series.streaming import streamed


def write_stack(
    products: Iterable[ProductLike] | ProductLike,
    grid: PathLike | UserGrid,
    output: PathLike,
    *,
    format: Format | None = None,
    layers: Iterable[str] | str | None = None,
    polarisation: str | None = None,
    reference: DateLike | None = None,
    dem: PathLike | None = None,
    geoid: PathLike | None = None,
    dem_heights: DemHeights = "auto",
    progress: Progress | None = None,
) -> list[Path]:
    """Write what the timing errors add to the phase of every date, on exactly the pixels of a grid.

    Parameters
    ----------
    products
        ETAD products of one track, or folders of them. Those of one date are joined.
    grid
        A georeferenced raster, an OPERA CSLC, a MintPy geometry file, or ISCE2's `lat.rdr`.
    output
        A `.h5` or `.nc` file, or a folder for a file of each date.
    format
        `mintpy`, `netcdf` or `geotiff`, all in metres towards the satellite with NaN for no data; or
        `licsbas`, a delay in radians with 0 for no data. By default it follows from the suffix of `output`.
    layers
        Names of corrections, or `calibration`; by default all that have a phase and are in every product.
    polarisation
        The channel; by default the reference channel.
    reference
        The date that the values are relative to; by default they are absolute.
    dem
        A raster or a folder of tiles, whose heights are taken instead of the grid's or the product's.
    geoid
        The geoid that the heights of `dem`, or else of the grid, are above.
    dem_heights
        What those heights are above: `geoid`, `ellipsoid`, or `auto` to find out.
    progress
        Is called after each date with a name, the number of dates done, and the number of all.

    Returns
    -------
    list of Path
        The files written, in order of date.

    Raises
    ------
    UsageError
        If an argument is of the wrong kind, the format does not suit, or a user's file would be overwritten.
    BadInputError
        If an input is damaged, or the products are of several tracks.
    MissingInputError
        If the products miss the grid, a layer or the reference date.
    OutputError
        If the output cannot be written.
    """
    choice = Choice.checked(products, layers, polarisation, reference)
    heights = HeightChoice.checked(dem, geoid, dem_heights)
    named_grid = grid_argument(grid)
    output = arguments.path(output, "output")
    if format is not None:
        arguments.choice(format, "format", get_args(Format))
    check_progress(progress)
    chosen = formats.format_of(output, format)
    pixels = as_grid(named_grid)
    formats.require_fit(pixels, chosen)
    inputs = [*pixels.paths, heights.dem, heights.geoid]
    refuse_replacing(output, inputs)

    stack = Stack.over(pixels, choice, heights)
    paths = formats.files_of(stack, output, chosen)
    for path in paths:
        refuse_replacing(path, inputs)
    quantities = apparent_motion(stack.terms)
    with streamed(stack, quantities if chosen == "netcdf" else quantities[-1:], progress) as dates:
        if chosen == "mintpy":
            formats.write_mintpy(stack, dates, output)
        elif chosen == "netcdf":
            formats.write_netcdf(stack, dates, quantities, output)
        else:
            formats.write_rasters(stack, dates, paths, chosen)
    return paths
