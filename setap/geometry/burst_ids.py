"""ESA's burst IDs and track numbers, for products that have none (IPF before 3.40, or no manifest).

The rule is that of the Sentinel-1 Level 1 Detailed Algorithm Definition: beam cycles of fixed length are
counted from the start of the 175-orbit repeat cycle.
"""

import math
from typing import NamedTuple

from setap.model.slc import Burst, BurstId, Swath
from setap.model.times import seconds_since

ORBITS_PER_CYCLE = 175
ORBIT_PERIOD_S = 12 * 86_400 / ORBITS_PER_CYCLE


class _BeamCycle(NamedTuple):
    swaths: int
    preamble_s: float
    beam_cycle_s: float


_BEAM_CYCLES = {
    "IW": _BeamCycle(swaths=3, preamble_s=2.299849, beam_cycle_s=2.758273),
    "EW": _BeamCycle(swaths=5, preamble_s=2.299970, beam_cycle_s=3.038376),
}
# An absolute orbit on track 1. The offset of later satellites has changed, but their bursts all have IDs.
_ORBIT_ON_TRACK_ONE = {"S1A": 73, "S1B": 27}


def relative_orbit(swath: Swath) -> int | None:
    """Return the track at the start of `swath` from its orbit number or its burst IDs, or else None."""
    if swath.mission in _ORBIT_ON_TRACK_ONE:
        return (swath.absolute_orbit - _ORBIT_ON_TRACK_ONE[swath.mission]) % ORBITS_PER_CYCLE + 1
    if swath.bursts and (burst_id := swath.bursts[0].burst_id):
        timing = _BEAM_CYCLES[swath.mode]
        middle_s = (burst_id.relative - 0.5) * timing.beam_cycle_s + timing.preamble_s
        node_s = middle_s - _since_node_s(swath, swath.bursts[0])
        return round(node_s / ORBIT_PERIOD_S) % ORBITS_PER_CYCLE + 1
    return None


def burst_id(swath: Swath, burst: Burst, track: int | None) -> BurstId | None:
    """Return the annotated ID of a burst, or compute it (Level 1 Detailed Algorithm Definition).

    Parameters
    ----------
    swath, burst
        The burst and the swath that it belongs to.
    track
        The relative orbit at the swath's start, if it is known.

    Returns
    -------
    BurstId or None
        None for stripmap, which has no IDs, and where there is neither an annotated ID nor a track.
    """
    if burst.burst_id or not swath.is_tops or track is None:
        return burst.burst_id
    timing = _BEAM_CYCLES[swath.mode]
    since_node_s = _since_node_s(swath, burst)
    in_cycle_s = (since_node_s + (track - 1) * ORBIT_PERIOD_S) % (ORBITS_PER_CYCLE * ORBIT_PERIOD_S)
    in_mission_s = since_node_s + (swath.absolute_orbit - 1) * ORBIT_PERIOD_S
    relative = 1 + math.floor((in_cycle_s - timing.preamble_s) / timing.beam_cycle_s)
    absolute = 1 + math.floor((in_mission_s - timing.preamble_s) / timing.beam_cycle_s)
    return BurstId(relative, absolute, annotated=False)


def tracks_of(swath: Swath, relative_id: int) -> set[int]:
    """Return the track of a relative burst ID, or both tracks if the burst is at the ascending node.

    Catalogues differ in the instant of the beam cycle that decides, so one cycle is allowed on each side.
    """
    timing = _BEAM_CYCLES[swath.mode]
    times_s = (
        timing.preamble_s + cycles * timing.beam_cycle_s for cycles in (relative_id - 2, relative_id + 1)
    )
    return {math.floor(time_s / ORBIT_PERIOD_S) % ORBITS_PER_CYCLE + 1 for time_s in times_s}


def _since_node_s(swath: Swath, burst: Burst) -> float:
    """Return the time from the last ascending node before the swath to the middle of the beam cycle."""
    timing = _BEAM_CYCLES[swath.mode]
    # The annotated node may be the one before the last, in a data take that has crossed the equator.
    whole_orbits = max(seconds_since(swath.span.start, swath.ascending_node_time) // ORBIT_PERIOD_S, 0)
    sensing_s = seconds_since(burst.sensing_time, swath.ascending_node_time) - whole_orbits * ORBIT_PERIOD_S
    return sensing_s + (0.5 - (swath.number - 1) / timing.swaths) * timing.beam_cycle_s
