"""A time series of corrections as a lazy xarray cube. xarray is slow to import, so that comes last."""

import functools
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from setap.geometry.geo2radar import LocatedPoints
from setap.inputs.plates import PlateLike
from setap.model import arguments
from setap.model.arguments import DateLike, PathLike, Paths
from setap.model.arrays import Floats, Floats32
from setap.model.quantities import Quantity
from setap.product.read.datasets import lazy_array
from setap.product.read.reader import ProductLike
from setap.sampling import netcdf_output
from setap.sampling.added_terms import AddedTerms
from setap.sampling.grid import BLOCK_PIXELS
from setap.sampling.heights import DemHeights, HeightOptions
from setap.sampling.user_grid import UserGrid
from setap.series.dates import Dates
from setap.series.passes import Pass
from setap.series.stack import TITLE, SeriesRequest, Stack, as_grid, variable_of

if TYPE_CHECKING:
    import xarray


# Locating pixels costs more than sampling them, so up to this many are located once for all dates.
_PIXELS_AT_ONCE = 8 * BLOCK_PIXELS


@arguments.checked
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
    dates: Dates | None = None,
    add: Iterable[str] | str = (),
    plate: PlateLike | None = None,
    slcs: Paths | None = None,
) -> "xarray.Dataset":
    """Return the apparent LOS displacement of every date, as a cube over time and a grid's pixels.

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
        A raster or a folder of tiles, whose heights are used instead of the grid's or the product's.
    geoid
        The geoid grid for the heights of `dem` or, without a DEM, for the heights of the grid.
    dem_heights
        The vertical datum of those heights: `geoid`, `ellipsoid`, or `auto` to detect it.
    dates
        The dates to use: a list of dates or pairs, a text file of them, or a MintPy file. A pass near
        midnight is named as in this list, and a date without a product is logged. By default all products
        are used, and a MintPy file that serves as `grid` names them.
    add
        Terms that ESA's product lacks: `plate-motion`, `burst-phase`, and with that `ionosphere-azimuth`.
    plate
        For `plate-motion`: a plate of the ITRF2020 model, such as `EURA`, or a rotation vector in mas/yr.
    slcs
        For `burst-phase` with ESA's or older products: their SLCs or annotations, and any AUX_INS products.

    Returns
    -------
    xarray.Dataset
        Each layer and their `total`, in metres towards the satellite, with NaN where a date has no coverage.
        The dimensions are (`time`, `y`, `x`) on a map, and (`time`, `row`, `column`) in radar geometry.

    Raises
    ------
    UsageError
        If an argument is of the wrong kind.
    BadInputError
        If an input is damaged, or the products are of several tracks.
    MissingInputError
        If the products do not cover the grid, or lack a layer or the reference date.

    Examples
    --------
    Any georeferenced raster can serve as the grid, such as a phase screen:

    >>> grid = setap.phase_screen("demo/product", None, "grid.tif", layout=setap.Layout(spacing_m=1000))
    >>> cube = setap.open_stack(["demo/product", "repeat/product"], grid, reference="2019-06-15")
    >>> cube["total"].dims, cube.sizes["time"]
    (('time', 'y', 'x'), 2)
    """
    import xarray

    added = AddedTerms.checked(add, plate, slcs, for_phase=True)
    request = SeriesRequest.checked(products, layers, polarisation, reference, dates, added)
    heights = HeightOptions.checked(dem, geoid, dem_heights)
    stack = Stack.over(as_grid(grid), request, heights)
    dimensions = "time", *netcdf_output.dimensions(stack.grid)
    shape = len(stack.series.passes), *stack.grid.shape
    variables = {
        one.name: xarray.Variable(
            dimensions,
            _lazy(functools.partial(_values, stack, one), shape, np.float32),
            netcdf_output.variable_attributes(variable_of(one)),
            encoding={"grid_mapping": netcdf_output.GRID_MAPPING},
        )
        for one in stack.terms.los_displacements()
    }
    return xarray.Dataset(
        variables, _coordinates(stack), netcdf_output.global_attributes(TITLE, stack.metadata())
    )


def _coordinates(stack: Stack) -> dict[str, Any]:
    import xarray

    grid = stack.grid
    coordinates: dict[str, Any] = {
        "time": (
            "time",
            [netcdf_output.whole_second(day.time) for day in stack.series.passes],
            {"standard_name": "time"},
        ),
        netcdf_output.GRID_MAPPING: ((), 0, netcdf_output.grid_mapping(grid)),
    }
    if axes := netcdf_output.axes(grid):
        return coordinates | {name: (name, *axis) for name, axis in axes.items()}
    for name, attributes in netcdf_output.POSITION_ATTRIBUTES.items():
        degrees = _lazy(functools.partial(_degrees, grid, name), grid.shape, np.float64)
        coordinates[name] = xarray.Variable(netcdf_output.dimensions(grid), degrees, attributes)
    return coordinates


def _degrees(grid: UserGrid, name: str, rows: range, columns: range) -> Floats:
    positions = grid.positions(_slice(rows), _slice(columns))
    return positions.latitude_deg if name == "latitude" else positions.longitude_deg


def _values(stack: Stack, quantity: Quantity, dates: range, rows: range, columns: range) -> Floats32:
    def sampled_m(day: Pass, points: LocatedPoints) -> Floats:
        with day.sampler([quantity], stack.polarisation) as sampler:
            return sampler.values(points)

    values = np.empty((len(dates), len(rows), len(columns)), np.float32)
    step = max(_PIXELS_AT_ONCE // len(columns), 1)
    for top in range(0, len(rows), step):
        points = stack.series.by_burst(stack.pixels.located(_slice(rows[top : top + step]), _slice(columns)))
        reference_m = sampled_m(stack.reference, points) if stack.reference else 0.0
        for k, date in enumerate(dates):
            own_m = sampled_m(stack.series.passes[date], points)
            values[k, top : top + step] = (own_m - reference_m).reshape(-1, len(columns))
    stack.pixels.heights.report_missing()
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
