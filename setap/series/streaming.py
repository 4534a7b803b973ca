"""A stack's values, date after date and block after block, in memory that grows with neither."""

import contextlib
import io
import logging
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import IO, cast

import numpy as np

from setap.apply.grid_ground import outside_error
from setap.errors import OutputError
from setap.mapping.frames import Placed, Reals
from setap.mapping.grid_output import Block
from setap.pipeline.produce import Progress
from setap.series.passes import Pass, named_dates
from setap.series.quantities import Quantity
from setap.series.sampling import owners_of
from setap.series.stack import Stack

log = logging.getLogger(__name__)

_SPOOL_IN_MEMORY_BYTES = 64 * 2**20

# A date, and its blocks. Those must be used up before the next date is asked for.
Dated = tuple[Pass, Iterator[Block]]


@dataclass
class _Spool:
    """What every date needs of each block: its pixels, and the reference date's values there."""

    file: IO[bytes]
    # The shape and the type of each array in the file.
    layout: list[list[tuple[tuple[int, ...], np.dtype]]] = field(default_factory=list)
    owners: set[int] = field(default_factory=set)
    pixels: int = 0
    covered: dict[str, int] = field(default_factory=dict)

    def add(self, points: Placed, reference: Reals) -> None:
        arrays = *points, reference
        self.layout.append([(array.shape, array.dtype) for array in arrays])
        self.owners |= owners_of(points)
        self.pixels += len(points.owner)
        try:
            for array in arrays:
                self.file.write(array.data)
        except OSError as error:
            raise OutputError(
                f"cannot hold the grid's positions ({error.strerror})",
                "set TMPDIR to a folder with more room",
                subject=tempfile.gettempdir(),
            ) from error

    def __iter__(self) -> Iterator[tuple[Placed, Reals]]:
        self.file.seek(0)
        for block in self.layout:
            position_m, height_m, owner, reference = (self._next(*one) for one in block)
            yield Placed(position_m, height_m, owner), reference

    def _next(self, shape: tuple[int, ...], dtype: np.dtype) -> Reals:
        array = np.empty(shape, dtype)
        cast(io.BufferedIOBase, self.file).readinto(array.data.cast("B"))
        return array


def _rounded(points: Placed) -> Placed:
    """Single precision moves a pixel by 0.25 m at most along each axis, and halves the spool."""
    return points._replace(
        position_ecef_m=points.position_ecef_m.astype(np.float32),
        ellipsoid_height_m=points.ellipsoid_height_m.astype(np.float32),
    )


@contextlib.contextmanager
def streamed(
    stack: Stack, quantities: Sequence[Quantity], progress: Progress | None
) -> Iterator[Iterator[Dated]]:
    """Give the dates of a stack in order, and when they are done say what share of the grid they miss.

    Parameters
    ----------
    stack
        The products and the grid.
    quantities
        The bands of each block.
    progress
        Is called after each date with a name, the number of dates done, and the number of all.

    Raises
    ------
    MissingInputError
        If no date covers any pixel.
    """
    with tempfile.SpooledTemporaryFile(_SPOOL_IN_MEMORY_BYTES, prefix="setap-") as file:
        spool = _Spool(file)
        reference = stack.sampler(stack.reference, quantities) if stack.reference else None
        for rows in stack.grid.blocks():
            points = _rounded(stack.ground.placed(rows))
            spool.add(points, reference.values(points) if reference else np.zeros((1, 1), np.float32))
        yield _dates(stack, quantities, spool, progress)


def _dates(
    stack: Stack, quantities: Sequence[Quantity], spool: _Spool, progress: Progress | None
) -> Iterator[Dated]:
    passes = stack.series.passes
    for done, day in enumerate(passes, 1):
        yield day, _blocks(stack, day, quantities, spool)
        if progress:
            progress("Stack", done, len(passes))
    if not any(spool.covered.values()):
        raise outside_error(stack.grid)
    _say_what_is_missed(stack, spool)


def _blocks(stack: Stack, day: Pass, quantities: Sequence[Quantity], spool: _Spool) -> Iterator[Block]:
    sampler = stack.sampler(day, quantities, spool.owners)
    spool.covered[day.stamp] = 0
    for rows, (points, reference) in zip(stack.grid.blocks(), spool, strict=True):
        values = sampler.values(points)
        values -= reference
        spool.covered[day.stamp] += int(np.isfinite(values[0]).sum())
        yield rows, values.reshape(len(quantities), -1, stack.grid.shape[1])


def _say_what_is_missed(stack: Stack, spool: _Spool) -> None:
    missed = {day.date: 100 * (1 - spool.covered[day.stamp] / spool.pixels) for day in stack.series.passes}
    least = min(missed.values())
    # The edges of the bursts move a little from date to date.
    usual = {date: share for date, share in missed.items() if share <= least + 1}
    others = {date: share for date, share in missed.items() if date not in usual}
    if not any(missed.values()):
        log.info("Every date covers the whole grid")
    for shares in usual, others:
        if any(shares.values()):
            ends = dict.fromkeys(f"{share:.3g} %" for share in (min(shares.values()), max(shares.values())))
            log.warning(
                "%s: %s of its pixels are no data on %s, since no product covers them",
                stack.grid,
                " to ".join(ends),
                "every date" if len(shares) == len(missed) else named_dates(shares),
            )
