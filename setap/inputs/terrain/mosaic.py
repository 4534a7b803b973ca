"""Joining rasters into one grid without seams and without moving a sample.

Where their steps differ, as between the latitude bands of the Copernicus DEM, the grid has the greatest step
that divides them all. Linear filling then leaves the bilinear interpolation of each raster unchanged.
"""

import contextlib
import functools
import math
import threading
import weakref
from collections import OrderedDict
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

import numpy as np

from setap.inputs import limits
from setap.inputs.terrain.height_raster import HeightRaster
from setap.io.limits import MIB
from setap.model.arrays import Floats, Floats32
from setap.model.places import GeoBox, GeoGrid

_WHOLE_TILE_CELLS = 13_000_000
_LEAST_CACHE_BYTES = 72 * MIB
_LEAST_CACHED_TILES = 8
# A sample counts as on a lattice point if it is within this fraction of a cell.
_ALIGNMENT = 2e-3


class TileCache:
    """A thread-safe cache of recent tiles. Each is decoded whole, since it is often one compressed block."""

    def __init__(self) -> None:
        self._tiles: OrderedDict[HeightRaster, Floats32] = OrderedDict()
        self._decoding: dict[HeightRaster, threading.Lock] = {}
        self._lock = threading.Lock()
        self._paths: dict[HeightRaster, Path] = {}
        self._copies = contextlib.ExitStack()
        weakref.finalize(self, self._copies.close)

    def read(self, raster: HeightRaster, rows: range, columns: range) -> Floats32:
        """Return a window in metres, as `HeightRaster.read` does."""
        if not is_decoded_whole(raster):
            return raster.read(rows, columns, self._path(raster))
        with self._lock:
            decoding = self._decoding.setdefault(raster, threading.Lock())
        with decoding:
            tile = self._tiles.get(raster)
            if tile is None:
                tile = raster.read(range(raster.rows), range(raster.columns))
            with self._lock:
                self._tiles[raster] = tile
                self._tiles.move_to_end(raster)
                while not _fit(self._tiles):
                    self._tiles.popitem(last=False)
        return tile[rows.start : rows.stop, columns.start : columns.stop]

    def nearest(self, raster: HeightRaster, latitude_deg: Floats, longitude_deg: Floats) -> Floats:
        """Return the sample nearest to each point, in metres, with NaN for points outside `raster`."""
        rows, columns, inside = raster.indices(latitude_deg, longitude_deg)
        values = np.full(inside.shape, np.nan)
        if inside.any() and is_decoded_whole(raster):
            whole = self.read(raster, range(raster.rows), range(raster.columns))
            values[inside] = whole[rows[inside], columns[inside]]
        elif inside.any():
            values[inside] = raster.read_points(rows[inside], columns[inside], self._path(raster))
        return values

    def clear(self) -> None:
        with self._lock:
            self._tiles.clear()

    def _path(self, raster: HeightRaster) -> Path:
        """A large raster is read in many windows, so a compressed one is unpacked only once."""
        with self._lock:
            if raster not in self._paths:
                self._paths[raster] = self._copies.enter_context(raster.file.unpacked())
            return self._paths[raster]

    def read_if_room(self, raster: HeightRaster) -> None:
        """Decode `raster` in advance, unless that would evict another tile."""
        with self._lock:
            has_room = _fit({*self._tiles, raster})
        if has_room and is_decoded_whole(raster):
            self.read(raster, range(0), range(0))

    def reading_ahead(self, rasters: Iterable[HeightRaster]) -> Iterator[Callable[[], object]]:
        """Yield jobs that decode the first `rasters`, as many as fit into the cache."""
        chosen: set[HeightRaster] = set()
        for raster in rasters:
            if raster in chosen or not is_decoded_whole(raster):
                continue
            chosen.add(raster)
            if not _fit(chosen):
                return
            yield functools.partial(self.read, raster, range(0), range(0))


def _fit(tiles: Collection[HeightRaster]) -> bool:
    size_bytes = sum(4 * tile.rows * tile.columns for tile in tiles)
    return len(tiles) <= _LEAST_CACHED_TILES or size_bytes <= _LEAST_CACHE_BYTES


def is_decoded_whole(raster: HeightRaster) -> bool:
    """Return whether the cache keeps all of `raster`, rather than reading windows of it."""
    return not raster.warp_crs and raster.rows * raster.columns <= _WHOLE_TILE_CELLS


@dataclass(frozen=True)
class _Piece:
    """A raster's place in the grid: its first row and column, and the cells between its samples."""

    raster: HeightRaster
    rows: range
    columns: range
    row: int
    column: int
    row_stride: int
    column_stride: int

    @property
    def cells(self) -> tuple[slice, slice]:
        return (
            slice(self.row, self.row + len(self.rows) * self.row_stride, self.row_stride),
            slice(self.column, self.column + len(self.columns) * self.column_stride, self.column_stride),
        )


def overlapping(rasters: Sequence[HeightRaster], box: GeoBox) -> Iterator[tuple[HeightRaster, float]]:
    """Yield each raster needed for `box`, with the multiple of 360° that shifts its longitudes there."""
    for raster in rasters:
        own = raster.box
        north_south = raster.latitude_step_deg
        east_west = raster.longitude_step_deg
        if own.south_deg - north_south < box.north_deg and box.south_deg < own.north_deg + north_south:
            first = math.ceil((box.west_deg - east_west - own.east_deg) / 360)
            for turn in range(first, math.floor((box.east_deg + east_west - own.west_deg) / 360) + 1):
                yield raster, 360.0 * turn


def mosaic(
    rasters: Sequence[HeightRaster],
    box: GeoBox,
    cache: TileCache,
    fill: Callable[[GeoGrid], None] | None = None,
) -> GeoGrid:
    """Join rasters into one grid over `box`, in metres, with NaN where no raster has a value.

    `fill` may first set the cells that are sea. Rasters that share no lattice are refused, and so is a grid
    that exceeds the limit of cells.
    """
    near = list(overlapping(rasters, box))
    if not near:
        south_deg = box.south_deg // 1
        west_deg = box.west_deg // 1
        step_deg = 1 / 120
        shape = (
            round((math.ceil(box.north_deg) - south_deg) * 120) + 1,
            round((math.ceil(box.east_deg) - west_deg) * 120) + 1,
        )
        grid = GeoGrid(np.full(shape, np.nan, np.float32), south_deg, west_deg, step_deg, step_deg)
        if fill:
            fill(grid)
        return grid

    first, turn_deg = near[0]
    south_deg, latitude_step, rows = _axis(
        first.south_deg, [r.latitude_step_deg for r, _ in near], box.south_deg, box.north_deg
    )
    west_deg, longitude_step, columns = _axis(
        first.west_deg + turn_deg, [r.longitude_step_deg for r, _ in near], box.west_deg, box.east_deg
    )
    if rows * columns > limits.DEM_CELLS_PER_BURST:
        cause = (
            f"needs {rows * columns:.1e} cells for one burst, "
            f"over the limit of {limits.DEM_CELLS_PER_BURST:.1e}"
        )
        last, _ = near[-1]
        raise last.file.refusal(cause, "resample the DEM to one grid of 10 m or coarser")
    grid = GeoGrid(
        np.full((rows, columns), np.nan, np.float32), south_deg, west_deg, latitude_step, longitude_step
    )
    if fill:
        fill(grid)
    pieces = [piece for raster, turn_deg in near if (piece := _place(raster, turn_deg, grid, first))]
    # Finer rasters are painted last, so that they keep the edge that they share with a coarser one.
    pieces.sort(key=lambda piece: -piece.row_stride * piece.column_stride)
    for piece in pieces:
        grid.values[piece.cells] = cache.read(piece.raster, piece.rows, piece.columns)
    # Each piece is filled in up to its east and south neighbours, which own those edges.
    for piece in pieces:
        rows_of, columns_of = piece.cells
        _interpolate(grid.values[rows_of, columns_of.start : columns_of.stop + 1], piece.column_stride)
    for piece in pieces:
        rows_of, columns_of = piece.cells
        south = piece.row - piece.row_stride if piece.row >= piece.row_stride else piece.row
        block = grid.values[south : rows_of.stop - piece.row_stride + 1, columns_of.start : columns_of.stop]
        _interpolate(block.T, piece.row_stride)
    return grid


def _axis(
    origin_deg: float, steps_deg: Sequence[float], low_deg: float, high_deg: float
) -> tuple[float, float, int]:
    """Return the first sample, step and count of a lattice through `origin_deg` that covers both ends."""
    step_deg = steps_deg[0]
    if max(steps_deg) > min(steps_deg) * (1 + 1e-9):
        fractions = [Fraction(step).limit_denominator(1_000_000) for step in steps_deg]
        step_deg = math.gcd(*(f.numerator for f in fractions)) / math.lcm(*(f.denominator for f in fractions))
    # The coarsest raster needs a sample of its own beyond each end.
    margin_deg = max(steps_deg) - step_deg
    first = math.floor((low_deg - margin_deg - origin_deg) / step_deg)
    last = max(math.ceil((high_deg + margin_deg - origin_deg) / step_deg), first + 1)
    return origin_deg + first * step_deg, step_deg, last - first + 1


def _place(raster: HeightRaster, turn_deg: float, grid: GeoGrid, first: HeightRaster) -> _Piece | None:
    def along(
        offset_deg: float, own_step: float, count: int, step: float, size: int
    ) -> tuple[range, int, int]:
        offset = offset_deg / step
        stride = round(own_step / step)
        if abs(offset - round(offset)) > _ALIGNMENT:
            cause = f"is not aligned with the pixels of {first.file}"
            raise raster.file.refusal(cause, "join them into one raster or VRT, and name that with --dem")
        start = max(-(round(offset) // stride), 0)
        stop = min((size - 1 - round(offset)) // stride + 1, count)
        return range(start, stop), round(offset) + start * stride, stride

    height, width = grid.values.shape
    rows, row, row_stride = along(
        raster.south_deg - grid.south_deg,
        raster.latitude_step_deg,
        raster.rows,
        grid.latitude_step_deg,
        height,
    )
    columns, column, column_stride = along(
        raster.west_deg + turn_deg - grid.west_deg,
        raster.longitude_step_deg,
        raster.columns,
        grid.longitude_step_deg,
        width,
    )
    if not (rows and columns):
        return None
    return _Piece(
        raster,
        rows=rows,
        columns=columns,
        row=row,
        column=column,
        row_stride=row_stride,
        column_stride=column_stride,
    )


def _interpolate(block: Floats32, stride: int) -> None:
    """Fill the cells between every `stride`-th one along the last axis, linearly and in place."""
    known = block[:, ::stride]
    for k in range(1, stride):
        between = known[:, :-1] + (known[:, 1:] - known[:, :-1]) * np.float32(k / stride)
        block[:, k::stride][:, : between.shape[1]] = between
