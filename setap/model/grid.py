"""The correction grid: one lattice in radar time, and each burst's part of it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from setap.model.arrays import Floats
from setap.model.slc import Burst, Slice, Swath
from setap.model.times import TimeSpan, after


@dataclass(frozen=True)
class Lattice:
    """Nodes are at whole multiples of the steps: in azimuth from `epoch`, in two-way range time from 0."""

    epoch: np.datetime64
    azimuth_step_s: float
    range_step_s: float
    azimuth_spacing_m: float
    range_spacing_m: float

    def row_time(self, row: int) -> np.datetime64:
        return after(self.epoch, row * self.azimuth_step_s)


@dataclass(frozen=True, eq=False)
class GridExtent:
    """A block of lattice rows and columns."""

    lattice: Lattice
    rows: range
    columns: range

    @staticmethod
    def holding(parts: Sequence["GridExtent"]) -> "GridExtent":
        """Return the smallest block that contains all `parts`, which share one lattice."""
        rows = range(min(part.rows.start for part in parts), max(part.rows.stop for part in parts))
        columns = range(min(part.columns.start for part in parts), max(part.columns.stop for part in parts))
        return GridExtent(parts[0].lattice, rows, columns)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows), len(self.columns)

    @property
    def azimuth_time_s(self) -> Floats:
        """The azimuth time of each row, in seconds from the lattice's epoch."""
        return np.arange(self.rows.start, self.rows.stop, dtype=np.float64) * self.lattice.azimuth_step_s

    @property
    def range_time_s(self) -> Floats:
        """The two-way range time of each column, in seconds."""
        return np.arange(self.columns.start, self.columns.stop, dtype=np.float64) * self.lattice.range_step_s

    @property
    def span(self) -> TimeSpan:
        return TimeSpan(self.lattice.row_time(self.rows[0]), self.lattice.row_time(self.rows[-1]))

    def offsets_s(self, part: "GridExtent") -> tuple[float, float]:
        """Return the azimuth and range times from this block's first node to the first node of `part`."""
        return (
            (part.rows.start - self.rows.start) * self.lattice.azimuth_step_s,
            (part.columns.start - self.columns.start) * self.lattice.range_step_s,
        )


@dataclass(frozen=True, eq=False)
class BurstGrid(GridExtent):
    """The block that covers one burst. Both indices count from 1, as in the product."""

    burst_index: int
    slice_index: int
    slice: Slice
    swath: Swath
    burst: Burst

    def __str__(self) -> str:
        return f"burst {self.burst_index} ({self.swath.name})"
