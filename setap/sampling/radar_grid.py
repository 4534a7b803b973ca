"""Output grids in radar geometry: a product's own nodes, or an SLC's pixels at some looks."""

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np

from setap.errors import MissingInputError, UsageError
from setap.geometry.geo2radar import EDGE_NODES
from setap.model.arrays import Bools, Floats
from setap.model.slc import Swath
from setap.model.times import seconds_since
from setap.product.read.burst import ProductBurst
from setap.product.read.reader import Product
from setap.sampling.grid import Window

log = logging.getLogger(__name__)

# The line and sample intervals of SLCs. In stripmap they depend on the beam.
_SLC_INTERVALS_S = {"IW": (2.0555563e-3, 1 / 64_345_238.12571428), "EW": (2.919194958e-3, 1 / 25_023_148.16)}


@dataclass(frozen=True)
class RadarGrid:
    """Pixel centres, in the seconds that the product counts in, and the bursts under them."""

    name: str
    bursts: Sequence[ProductBurst]
    azimuth_time_s: Floats
    range_time_s: Floats

    map = None
    is_point = False

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of lines and of samples."""
        return len(self.azimuth_time_s), len(self.range_time_s)

    @cached_property
    def windows(self) -> list[Window]:
        """The rows and columns that each burst serves. Overlapping bursts meet in the middle."""
        depths = np.array(
            [
                burst.depth(self.azimuth_time_s, burst.range_time_s.mean(keepdims=True))
                for burst in self.bursts
            ]
        )
        is_covered = depths.max(axis=0) > -EDGE_NODES
        return [
            (
                _run(is_covered & (depths.argmax(axis=0) == k)),
                _run(burst.holds(burst.azimuth_time_s.mean(keepdims=True), self.range_time_s)),
            )
            for k, burst in enumerate(self.bursts)
        ]


def _run(is_inside: Bools) -> slice:
    (indices,) = np.nonzero(is_inside)
    return slice(int(indices[0]), int(indices[-1]) + 1) if indices.size else slice(0, 0)


def parse_looks(text: str) -> tuple[int, int]:
    """Return the range and azimuth looks in a `text` such as `20x4`."""
    if not (found := re.fullmatch(r"\s*([1-9]\d{0,3})\s*[x×,]\s*([1-9]\d{0,3})\s*", text, re.IGNORECASE)):
        raise UsageError(
            f"{text!r} is not a valid number of looks", "give the looks as RANGExAZIMUTH, such as 20x4"
        )
    return int(found[1]), int(found[2])


def radar_grids(
    bursts: Sequence[ProductBurst],
    per_burst: bool,
    looks: tuple[int, int] | None,
    slc: Sequence[Swath] | None,
) -> list[RadarGrid]:
    """Lay out one grid for each swath, or for each burst.

    With the annotations `slc`, a mosaic spans all of that SLC's bursts, even those not among `bursts`, so
    that its looks start at the SLC's first pixel. `looks` are in range and in azimuth. Without them the
    pixels are the product's nodes, or else the SLC's own.
    """
    grids = []
    for name in sorted({burst.swath for burst in bursts}):
        own = [burst for burst in bursts if burst.swath == name]
        if slc is not None:
            product = cast(Product, own[0].product)
            parts = _slc_parts(product, [swath for swath in slc if swath.name == name])
        else:
            parts = [
                _Part(burst, burst.azimuth_time_s[[0, -1]], burst.range_time_s[[0, -1]]) for burst in own
            ]
        groups = [[part] for part in parts] if per_burst else [parts]
        for group in groups:
            if not (members := [part.burst for part in group if part.burst and part.burst in own]):
                continue
            azimuth_step_s, range_step_s = _intervals_s(members[0], looks, slc)
            range_looks, azimuth_looks = looks or (1, 1)
            grids.append(
                RadarGrid(
                    name=f"{name}/Burst{members[0].index:04}" if per_burst else name,
                    bursts=members,
                    azimuth_time_s=_centres(
                        [one.azimuth_ends_s for one in group], azimuth_step_s, azimuth_looks
                    ),
                    range_time_s=_centres([one.range_ends_s for one in group], range_step_s, range_looks),
                )
            )
    if not grids:
        raise MissingInputError(
            "has none of the SLC's bursts",
            "name the SLC that the reference product was made from",
            subject=bursts[0].product,
        )
    if bare := sorted({burst.swath for burst in bursts} - {grid.bursts[0].swath for grid in grids}):
        log.warning("The SLC has none of the bursts of %s, which the screen therefore lacks", ", ".join(bare))
    return grids


@dataclass(frozen=True)
class _Part:
    """The times of the first and last pixels of a burst, and the product's grid for it if there is one."""

    burst: ProductBurst | None
    azimuth_ends_s: Floats
    range_ends_s: Floats


def _slc_parts(product: Product, swaths: Sequence[Swath]) -> list[_Part]:
    """List the bursts of one swath of an SLC. A product that was made for an area lacks some of them."""
    parts = {}
    errors = []
    for swath in swaths:
        for burst in swath.bursts:
            grid = None
            try:
                grid = product.covering_burst(swath, burst)
            except MissingInputError as error:
                errors.append(error)
            ends_s = [seconds_since(time, product.epoch) for time in (burst.span.start, burst.span.stop)]
            # The channels of a burst have the same times.
            parts[round(ends_s[0], 1)] = _Part(
                grid, np.array(ends_s), np.array([swath.first_range_time_s, swath.last_range_time_s])
            )
    lacking = sum(part.burst is None for part in parts.values())
    if errors and lacking == len(parts):
        raise errors[0]
    if lacking:
        text = "%s: lacks %d of the SLC's %d bursts in %s, where the screen therefore has no data"
        log.warning(text, product, lacking, len(parts), swaths[0].name)
    return [parts[start_s] for start_s in sorted(parts)]


def _intervals_s(
    burst: ProductBurst, looks: tuple[int, int] | None, slc: Sequence[Swath] | None
) -> tuple[float, float]:
    if slc is not None:
        return next((one.line_interval_s, one.sample_interval_s) for one in slc if one.name == burst.swath)
    if looks is None:
        return burst.steps_s
    if burst.product.beam not in _SLC_INTERVALS_S:
        raise UsageError("looks in stripmap need the SLC's pixel spacing", "add --slc")
    return _SLC_INTERVALS_S[burst.product.beam]


def _centres(ends_s: Sequence[Floats], interval_s: float, looks: int) -> Floats:
    """Pixels that do not fill a last look are dropped, as multilooking does."""
    count = (round((np.max(ends_s) - np.min(ends_s)) / interval_s) + 1) // looks
    if count < 1:
        raise UsageError(f"{looks} looks exceed the size of the image", "use fewer looks")
    return np.asarray(np.min(ends_s) + (np.arange(count) * looks + (looks - 1) / 2) * interval_s)
