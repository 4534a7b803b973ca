"""ESA's lattice in radar time, and the part of it that each burst gets."""

import math

import numpy as np

from setap.model.constants import SPEED_OF_LIGHT_M_S
from setap.model.grid import BurstGrid, Lattice
from setap.model.slc import DataTake
from setap.model.times import midnight, seconds_since

NOMINAL_GROUND_SPEED_M_S = 6820.0

# The IW angle gives ESA's range step to the last digit, but only in single precision.
# ESA's angles for the other beams are unknown: these are near their mid incidences, and give
# S1, S3 and S6 about the columns that ESA's products have.
_INCIDENCE_DEG = {
    "IW": float(np.float32(37.55)),
    "EW": 33.0,
    "S1": 22.0,
    "S2": 26.0,
    "S3": 31.0,
    "S4": 37.0,
    "S5": 40.0,
    "S6": 44.0,
}


def make_lattice(
    start: np.datetime64,
    beam: str,
    azimuth_spacing_m: float = 200.0,
    range_spacing_m: float = 200.0,
    azimuth_step_s: float | None = None,
    range_step_s: float | None = None,
) -> Lattice:
    """Make the lattice for a nominal ground spacing.

    Parameters
    ----------
    start
        The data take's start in UTC. The lattice counts from the midnight before it.
    beam
        `IW`, `EW`, or `S1` to `S6`.
    azimuth_spacing_m, range_spacing_m
        Ground spacing along and across track in metres.
    azimuth_step_s, range_step_s
        Steps in seconds, two-way in range. A step that is given overrides the corresponding spacing.

    Returns
    -------
    Lattice
        The epoch, the steps and the spacings.

    References
    ----------
    Gisinger et al. (2022), section II-B: the correction grid.
    """
    sine = math.sin(math.radians(_INCIDENCE_DEG[beam]))
    if azimuth_step_s:
        # s1etad computes the ground speed as the spacing divided by the step.
        azimuth_spacing_m = round(azimuth_step_s * NOMINAL_GROUND_SPEED_M_S, 6)
    return Lattice(
        epoch=midnight(start),
        azimuth_step_s=azimuth_step_s or azimuth_spacing_m / NOMINAL_GROUND_SPEED_M_S,
        range_step_s=range_step_s or 2 * range_spacing_m * sine / SPEED_OF_LIGHT_M_S,
        azimuth_spacing_m=azimuth_spacing_m,
        range_spacing_m=range_spacing_m,
    )


def covering_nodes(first_s: float, last_s: float, step_s: float) -> range:
    """Return the lattice indices that cover an interval, with ESA's margin of one extra node at each end."""
    return range(math.floor(first_s / step_s) - 1, math.ceil(last_s / step_s) + 2)


def burst_grids(take: DataTake, lattice: Lattice) -> tuple[BurstGrid, ...]:
    """Return each burst's block of `lattice`, by start time across the swaths and slices of `take`.

    References
    ----------
    Gisinger et al. (2022), section II-B: the correction grid.
    """
    # s1etad merges a swath only if all its bursts start at one range, which slices need not do.
    near_s: dict[str, float] = {}
    for swath in take.swaths:
        if swath.bursts:
            near_s[swath.name] = min(near_s.get(swath.name, math.inf), swath.first_range_time_s)

    bursts = [
        (burst, swath, piece, slice_index)
        for slice_index, piece in enumerate(take.slices, 1)
        for swath in piece.swaths
        for burst in swath.bursts
    ]
    starts = [burst.span.start for burst, *_ in bursts]
    bursts = [bursts[k] for k in np.argsort(starts, kind="stable")]
    grids = []
    for burst_index, (burst, swath, piece, slice_index) in enumerate(bursts, 1):
        first_s, last_s = (seconds_since(time, lattice.epoch) for time in (burst.span.start, burst.span.stop))
        rows = covering_nodes(first_s, last_s, lattice.azimuth_step_s)
        columns = covering_nodes(near_s[swath.name], swath.last_range_time_s, lattice.range_step_s)
        grid = BurstGrid(
            lattice=lattice,
            rows=rows,
            columns=columns,
            burst_index=burst_index,
            slice_index=slice_index,
            slice=piece,
            swath=swath,
            burst=burst,
        )
        grids.append(grid)
    return tuple(grids)
