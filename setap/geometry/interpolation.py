"""Interpolation of geographic grids, and between epochs."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from setap.compiled import inlined, kernel
from setap.model.arrays import Floats, Floats32
from setap.model.places import GeoGrid, unwrap_deg

Axes = tuple[float, float, float, float]

# In cells: a point on the grid's edge may be rounded to just outside it.
_EDGE = 1e-9
_SPLINE_MARGIN_CELLS = 6


def sample(grid: GeoGrid, latitude_deg: ArrayLike, longitude_deg: ArrayLike) -> Floats:
    """Interpolate a geographic grid bilinearly.

    Parameters
    ----------
    grid
        The grid.
    latitude_deg, longitude_deg
        The points in degrees, which broadcast. Longitudes may follow any convention.

    Returns
    -------
    Floats
        Values in the grid's unit; NaN outside the grid and beside its NaNs.
    """
    latitudes, longitudes = np.broadcast_arrays(latitude_deg, longitude_deg)
    values = np.empty(latitudes.shape)
    latitudes = np.array(latitudes, dtype=np.float64).ravel()
    longitudes = np.array(longitudes, dtype=np.float64).ravel()
    _sample_all(grid.values, grid.axes, latitudes, longitudes, values.reshape(-1))
    return values


def sample_smoothly(grid: GeoGrid, latitude_deg: Floats, longitude_deg: Floats) -> Floats:
    """Interpolate a geographic grid with a bicubic spline, whose gradient is continuous.

    Parameters
    ----------
    grid
        The grid.
    latitude_deg, longitude_deg
        Points in degrees that are close together, since one spline is fitted to the cells around them.

    Returns
    -------
    Floats
        Values in the grid's unit. All are NaN if the grid has a gap or ends within a cell of the points.
    """
    from scipy.interpolate import RectBivariateSpline

    longitude_deg = unwrap_deg(longitude_deg, float(longitude_deg.flat[0]))
    south_deg, west_deg, latitude_step_deg, longitude_step_deg = grid.axes
    rows = (latitude_deg - south_deg) / latitude_step_deg
    columns = (longitude_deg - west_deg) / longitude_step_deg
    # The effect of the spline's ends falls to a quarter with each cell. A regional grid may leave less room.
    for margin in range(_SPLINE_MARGIN_CELLS, 0, -1):
        own_rows, own_columns = (
            np.arange(math.floor(one.min()) - margin, math.floor(one.max()) + margin + 2)
            for one in (rows, columns)
        )
        own_rows = own_rows[(own_rows >= 0) & (own_rows < len(grid.values))]
        known = sample(
            grid,
            south_deg + own_rows[:, None] * latitude_step_deg,
            west_deg + own_columns * longitude_step_deg,
        )
        if len(own_rows) > 3 and not np.isnan(known).any():
            values = RectBivariateSpline(own_rows, own_columns, known).ev(rows, columns)
            return np.where((rows >= own_rows[0]) & (rows <= own_rows[-1]), values, np.nan)
    return np.full(rows.shape, np.nan)


@inlined
def bilinear(values: Floats32, axes: Axes, latitude_deg: float, longitude_deg: float) -> float:
    """Interpolate one value of a grid as `sample` does, inside a compiled loop.

    Parameters
    ----------
    values, axes
        `GeoGrid.values` and `GeoGrid.axes`.
    latitude_deg, longitude_deg
        The point in degrees.
    """
    south_deg, west_deg, latitude_step_deg, longitude_step_deg = axes
    rows, columns = values.shape
    east_deg = longitude_deg - west_deg
    if not -_EDGE <= east_deg < 360.0:
        east_deg -= 360.0 * np.floor((east_deg + _EDGE) / 360.0)
    y, x = (latitude_deg - south_deg) / latitude_step_deg, east_deg / longitude_step_deg
    is_inside = (y >= -_EDGE) & (y <= rows - 1 + _EDGE) & (x > -1.0) & (x <= columns - 1 + _EDGE)
    # With a second `return`, Numba would count the references to `values` in every call.
    y, x = (y, x) if is_inside else (0.0, 0.0)
    i, j = min(int(y), rows - 2), min(int(x), columns - 2)
    y, x = y - i, x - j
    south: float = values[i, j] * (1.0 - x) + values[i, j + 1] * x
    north: float = values[i + 1, j] * (1.0 - x) + values[i + 1, j + 1] * x
    return south + (north - south) * y if is_inside else math.nan


@kernel
def _sample_all(
    values: Floats32, axes: Axes, latitude_deg: Floats, longitude_deg: Floats, out: Floats
) -> None:
    for k in range(out.size):
        out[k] = bilinear(values, axes, latitude_deg[k], longitude_deg[k])


def epoch_weights(epoch_time_s: Floats, time_s: Floats) -> Iterator[tuple[int, Floats]]:
    """Yield the index of each contributing epoch, with its linear weight at each of `time_s`.

    `epoch_time_s` must increase. Times outside its range get the first or the last epoch alone.

    References
    ----------
    Gisinger et al. (2022), section II-B1: the interpolation in time for equation 4.
    """
    for k, is_this_one in enumerate(np.eye(len(epoch_time_s))):
        weight = np.interp(time_s, epoch_time_s, is_this_one)
        if weight.any():
            yield k, weight
