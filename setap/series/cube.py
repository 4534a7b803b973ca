"""A time series of corrections as a lazy xarray cube. xarray is slow to import, so that comes last."""

import functools
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from setap.apply.fine_terrain import DemHeights
from setap.apply.grid_ground import HeightChoice
from setap.mapping import grid_output
from setap.mapping.user_grid import BLOCK_PIXELS, UserGrid
from setap.model.arguments import PathLike
from setap.model.arrays import Floats, Floats32
from setap.product.read.datasets import lazy_array
from setap.product.read.reader import ProductLike
from setap.series.formats import TITLE, attributes_of, whole_second
from setap.series.quantities import Quantity, apparent_motion
from setap.series.sampling import DateLike, owners_of
from setap.series.stack import Choice, Stack, as_grid, grid_argument

if TYPE_CHECKING:
    import xarray


# Placing costs more than reading, so a window's pixels are kept for all its dates, up to so many.
_PIXELS_AT_ONCE = 8 * BLOCK_PIXELS


def open_stack(
    products: Iterable[ProductLike] | ProductLike,
    grid: PathLike | UserGrid,
    *,
    layers: Iterable[str] | str | None = None,
    polarisation: str | None = None,
    reference: DateLike | None = None,
    dem: PathLike | None = None,
    geoid: PathLike | None = None,
    dem_heights: DemHeights = "auto",
) -> "xarray.Dataset":
    """Return what the timing errors add to the phase of every date, as a cube over time and a grid's pixels.

    Only the part that is used is computed, and no file stays open.

    Parameters
    ----------
    products
        ETAD products of one track, or folders of them. Those of one date are joined.
    grid
        A georeferenced raster, an OPERA CSLC, a MintPy geometry file, or ISCE2's `lat.rdr`.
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

    Returns
    -------
    xarray.Dataset
        Each layer and their `total`, in metres towards the satellite, with NaN where a date does not reach.
        The dimensions are (`time`, `y`, `x`) on a map, and (`time`, `row`, `column`) in radar geometry.

    Raises
    ------
    UsageError
        If an argument is of the wrong kind.
    BadInputError
        If an input is damaged, or the products are of several tracks.
    MissingInputError
        If the products miss the grid, a layer or the reference date.
    """
    import xarray

    choice = Choice.checked(products, layers, polarisation, reference)
    heights = HeightChoice.checked(dem, geoid, dem_heights)
    stack = Stack.over(as_grid(grid_argument(grid)), choice, heights)
    dimensions = "time", *grid_output.dimensions(stack.grid)
    shape = len(stack.series.passes), *stack.grid.shape
    variables = {
        one.name: xarray.Variable(
            dimensions,
            _lazy(functools.partial(_values, stack, one), shape, np.float32),
            attributes_of(one),
            encoding={"grid_mapping": grid_output.GRID_MAPPING},
        )
        for one in apparent_motion(stack.terms)
    }
    return xarray.Dataset(variables, _coordinates(stack), grid_output.cf_attributes(TITLE, stack.record()))


def _coordinates(stack: Stack) -> dict[str, Any]:
    import xarray

    grid = stack.grid
    coordinates: dict[str, Any] = {
        "time": ("time", [whole_second(day.time) for day in stack.series.passes], {"standard_name": "time"}),
        grid_output.GRID_MAPPING: ((), 0, grid_output.grid_mapping(grid)),
    }
    if axes := grid_output.axes(grid):
        return coordinates | {name: (name, *axis) for name, axis in axes.items()}
    for name, attributes in grid_output.POSITION_ATTRIBUTES.items():
        degrees = _lazy(functools.partial(_degrees, grid, name), grid.shape, np.float64)
        coordinates[name] = xarray.Variable(grid_output.dimensions(grid), degrees, attributes)
    return coordinates


def _degrees(grid: UserGrid, name: str, rows: range, columns: range) -> Floats:
    positions = grid.positions(_slice(rows), _slice(columns))
    return positions.latitude_deg if name == "latitude" else positions.longitude_deg


def _values(stack: Stack, quantity: Quantity, dates: range, rows: range, columns: range) -> Floats32:
    values = np.empty((len(dates), len(rows), len(columns)), np.float32)
    step = max(_PIXELS_AT_ONCE // len(columns), 1)
    for top in range(0, len(rows), step):
        points = stack.ground.placed(_slice(rows[top : top + step]), _slice(columns))
        owners = owners_of(points)
        base = stack.reference
        reference_m = stack.sampler(base, [quantity], owners).values(points) if base else 0.0
        for k, date in enumerate(dates):
            own_m = stack.sampler(stack.series.passes[date], [quantity], owners).values(points)
            values[k, top : top + step] = (own_m - reference_m).reshape(-1, len(columns))
    return values


def _slice(indices: range) -> slice:
    return slice(indices.start, indices.stop, indices.step)


def _lazy(compute: Callable[..., np.ndarray], shape: tuple[int, ...], dtype: type) -> Any:
    """`compute` takes a rising range for each dimension, and is never asked for an empty one."""

    def read(key: tuple[int | slice, ...]) -> np.ndarray:
        picked = [range(size)[index] for size, index in zip(shape, key, strict=True)]
        ranges = [one if isinstance(one, range) else range(one, one + 1) for one in picked]
        kept = [len(one) for one in picked if isinstance(one, range)]
        return compute(*ranges).reshape(kept) if all(ranges) else np.empty(kept, dtype)

    return lazy_array(read, shape, dtype)
