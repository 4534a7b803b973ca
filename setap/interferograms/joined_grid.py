"""One grid under several interferograms whose extents differ, so that each date is evaluated only once."""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np

from setap.model.arrays import Floats
from setap.sampling.grid import ALL, MOST_PIXELS, Positions, Window
from setap.sampling.grid_formats import has_pixels_of
from setap.sampling.user_grid import Band, UserGrid

# Grids are joined while the result has at most this many times the pixels of the largest.
_GREATEST_GROWTH = 2.0


@dataclass(frozen=True)
class JoinedGrid(UserGrid):
    """A grid that contains each of its `members` in a window. Pixels outside all of them have no position."""

    members: Sequence[tuple[UserGrid, Window]] = ()

    def positions(self, rows: slice, columns: slice = ALL) -> Positions:
        positions = super().positions(rows, columns)
        is_inside = np.zeros(positions.latitude_deg.shape, bool)
        for _, window in self.members:
            for place, _ in _overlap(self.shape, (rows, columns), window):
                is_inside[place] = True
        return Positions(np.where(is_inside, positions.latitude_deg, np.nan), positions.longitude_deg)


@dataclass(frozen=True)
class _JoinedHeights:
    """Each pixel has the height of the first member that has one there."""

    path: Path
    shape: tuple[int, int]
    vertical_datum: Literal["geoid", "ellipsoid"] | None
    members: Sequence[tuple[Band, Window]]

    def read(self, rows: slice, columns: slice) -> Floats:
        shape = len(range(self.shape[0])[rows]), len(range(self.shape[1])[columns])
        height_m = np.full(shape, np.nan)
        is_read = np.zeros(shape, bool)
        for band, window in self.members:
            for place, own in _overlap(self.shape, (rows, columns), window):
                # Voids are the same in every copy of a DEM, so only a member with new pixels is read.
                if not is_read[place].all():
                    known_m = height_m[place]
                    height_m[place] = np.where(np.abs(known_m) > 0, known_m, band.read(*own))
                    is_read[place] = True
        return height_m


def _overlap(shape: tuple[int, int], wanted: Window, member: Window) -> Iterator[tuple[Any, Any]]:
    """Yield where the `wanted` pixels meet a member's window, if they do: among them, and in the member."""
    among, inside = [], []
    for size, asked, own in zip(shape, wanted, member, strict=True):
        indices = range(size)[asked]
        first, last = np.searchsorted(indices, [own.start, own.stop])
        if first == last:
            return
        among.append(slice(first, last))
        inside.append(slice(indices[first] - own.start, indices[last - 1] + 1 - own.start, indices.step))
    yield tuple(among), tuple(inside)


def joined_grids(grids: Sequence[UserGrid]) -> list[JoinedGrid]:
    """Join the grids whose pixels coincide where they overlap, as HyP3's and ARIA's do."""
    groups: list[list[tuple[UserGrid, Window]]] = []
    for grid in grids:
        for group in groups:
            if (window := _window_in(group[0][0], grid)) and _is_compact(
                [*(own for _, own in group), window]
            ):
                group.append((grid, window))
                break
        else:
            groups.append([(grid, (slice(0, grid.shape[0]), slice(0, grid.shape[1])))])
    return [_joined(group) for group in groups]


def _window_in(base: UserGrid, grid: UserGrid) -> Window | None:
    """Return the rows and columns of `grid`, counted in those of `base`, or None if its pixels differ."""
    if not (base.map and grid.map) or base.burst != grid.burst:
        return None
    a, b, c, d, e, f = (~base.map.transform)[:6]
    x, y = grid.map.transform.c, grid.map.transform.f
    top, left = round(d * x + e * y + f), round(a * x + b * y + c)
    window = slice(top, top + grid.shape[0]), slice(left, left + grid.shape[1])
    return window if has_pixels_of(grid, grid.shape, base.map.part(*window)) else None


def _around(windows: Sequence[Window]) -> Window:
    rows, columns = (
        slice(min(one.start for one in axis), max(one.stop for one in axis))
        for axis in zip(*windows, strict=True)
    )
    return rows, columns


def _is_compact(windows: Sequence[Window]) -> bool:
    *sizes, joined = (math.prod(one.stop - one.start for one in own) for own in (*windows, _around(windows)))
    return bool(joined <= min(_GREATEST_GROWTH * max(sizes), MOST_PIXELS))


def _joined(group: Sequence[tuple[UserGrid, Window]]) -> JoinedGrid:
    first = group[0][0]
    whole = JoinedGrid(**{one.name: getattr(first, one.name) for one in dataclasses.fields(UserGrid)})
    if len(group) == 1 or first.map is None:
        return dataclasses.replace(whole, members=group)
    rows, columns = _around([window for _, window in group])
    place = first.map.part(rows, columns)
    members = [
        (grid, (_shifted(own_rows, -rows.start), _shifted(own_columns, -columns.start)))
        for grid, (own_rows, own_columns) in group
    ]
    bands = [(grid.heights, window) for grid, window in members if grid.heights]
    heights = (
        _JoinedHeights(bands[0][0].path, place.shape, bands[0][0].vertical_datum, bands) if bands else None
    )
    return dataclasses.replace(whole, place=place, heights=heights, members=members)


def _shifted(indices: slice, by: int) -> slice:
    return slice(indices.start + by, indices.stop + by)
