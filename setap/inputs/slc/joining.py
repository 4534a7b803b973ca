"""Grouping annotations by slice, finding duplicate bursts, and joining subsets of a swath."""

import dataclasses
from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from setap.inputs.slc.products import AnnotationFile
from setap.model.orbit import StateVectors
from setap.model.slc import Burst, GeolocationGrid, Swath
from setap.model.times import TimeSpan, seconds_since

# The last slice of a segment may be 50 % longer than the usual 25 s, or 60 s in EW.
_LONGEST_SLICE_S = {"IW": 45.0, "EW": 100.0, "SM": 45.0}
# The swaths of one product start and end within a beam cycle of each other.
_SWATH_STAGGER_S = 6.0

BurstStart = tuple[str, np.datetime64]


def burst_keys(swaths: Iterable[Swath]) -> set[BurstStart]:
    """Return the swath name and start time of each burst, which identify it within its data take."""
    return {(swath.name, burst.span.start) for swath in swaths for burst in swath.bursts}


def by_slice(pieces: Sequence[AnnotationFile]) -> list[list[AnnotationFile]]:
    """Group the `pieces` of one data take by the slice that they belong to or were cut from.

    Pieces with no slice number, as burst2safe writes them, are grouped by the product that contains them.
    """
    groups: list[list[AnnotationFile]] = []
    for piece in sorted(pieces, key=lambda one: one.swath.span.start):
        home = next((group for group in groups if _belongs(piece, group)), None)
        if home is None:
            groups.append([piece])
        else:
            home.append(piece)
    return groups


def _belongs(piece: AnnotationFile, group: Sequence[AnnotationFile]) -> bool:
    swath = piece.swath
    first = group[0].swath
    if (swath.slice_number, swath.total_slices) != (first.slice_number, first.total_slices):
        return False
    if not have_one_raster([piece, *group]):
        return False
    spans = [one.swath.span for one in (piece, *group)]
    if not swath.slice_number:
        is_near = swath.span.widened(_SWATH_STAGGER_S).overlaps(holding(spans[1:]))
        return piece.origin == group[0].origin and is_near
    # A take that was downlinked in segments counts its slices from 1 in each.
    longest_s = max(span.duration_s for span in spans) + _SWATH_STAGGER_S
    return holding(spans).duration_s <= max(longest_s, _LONGEST_SLICE_S[swath.mode])


def have_one_raster(pieces: Sequence[AnnotationFile]) -> bool:
    """Return whether the `pieces` of each swath agree on its range times and on the size of its bursts."""
    swaths = [piece.swath for piece in pieces]
    rasters = {(s.name, s.first_range_time_s, s.samples, s.lines_per_burst) for s in swaths}
    return len(rasters) == len({swath.name for swath in swaths})


def holding(spans: Sequence[TimeSpan]) -> TimeSpan:
    """Return the shortest span that covers all of `spans`."""
    return TimeSpan(min(span.start for span in spans), max(span.stop for span in spans))


def needed_pieces(group: Sequence[AnnotationFile]) -> list[AnnotationFile]:
    """Return the fewest annotations of `group`, best first, that give every swath and burst of a slice."""

    def preference(piece: AnnotationFile) -> tuple[bool, int, bool]:
        # The timing is the same in both channels; the co-polarised one is ESA's reference.
        sent, received = piece.swath.polarisation[:1], piece.swath.polarisation[1:]
        return sent == received, len(piece.swath.bursts), piece.manifest is not None

    needed: list[AnnotationFile] = []
    for piece in sorted(group, key=preference, reverse=True):
        same = [one.swath for one in needed if one.swath.name == piece.swath.name]
        if not same or burst_keys([piece.swath]) - burst_keys(same):
            needed.append(piece)
    return needed


def joined_swaths(pieces: Sequence[AnnotationFile]) -> tuple[Swath, ...]:
    """Return one swath for each name, with the bursts of all `pieces`. The first copy of a burst is kept."""
    names = sorted({piece.swath.name for piece in pieces})
    return tuple(_joined([piece.swath for piece in pieces if piece.swath.name == name]) for name in names)


def _joined(swaths: Sequence[Swath]) -> Swath:
    filled = [swath for swath in swaths if swath.bursts]
    if len(filled) <= 1:
        return (filled or swaths)[0]
    bursts = {burst.span.start: burst for swath in reversed(filled) for burst in swath.bursts}
    earliest = min(filled, key=lambda swath: swath.span.start)
    joined = dataclasses.replace(
        earliest,
        polarisation=filled[0].polarisation,
        span=holding([swath.span for swath in filled]),
        bursts=tuple(bursts[start] for start in sorted(bursts)),
        orbit=StateVectors.joined([swath.orbit for swath in filled]),
        geolocation=GeolocationGrid.joined([swath.geolocation for swath in filled]),
    )
    # A subset with no slice number or a trimmed geolocation grid counts its bursts from its own first.
    indices = [burst.index_in_slc for burst in joined.bursts if burst.index_in_slc is not None]
    share_a_count = all(swath.slice_number for swath in filled) and indices == sorted(set(indices))
    return joined if share_a_count else joined.without_burst_indices()


def are_alike(swath: Swath, burst: Burst, other: Swath, duplicate: Burst) -> bool:
    """Return whether `burst` of `swath` and its `duplicate` in `other` come from the same processing."""
    if burst.span.start != duplicate.span.start or swath.first_range_time_s != other.first_range_time_s:
        return False
    # A product assembled from two slices pads its bursts to one size, and mixes their Doppler estimates.
    is_assembled = not (swath.slice_number and other.slice_number)
    if not is_assembled and (burst.span != duplicate.span or swath.samples != other.samples):
        return False
    if swath.polarisation != other.polarisation:
        return True
    return burst.fm_rate_hz_s == duplicate.fm_rate_hz_s and (
        is_assembled or burst.doppler == duplicate.doppler
    )


def refuse_other_processing(pieces: Sequence[AnnotationFile]) -> None:
    """Refuse a data take in which two annotations disagree on the timing or focusing of a burst.

    It would be unclear which of the two SLCs the product is for.
    """
    recent: defaultdict[str, list[tuple[AnnotationFile, Burst]]] = defaultdict(list)
    bursts = [(piece, burst) for piece in pieces for burst in piece.swath.bursts]
    for piece, burst in sorted(bursts, key=lambda pair: pair[1].span.start):
        name = piece.swath.name
        recent[name] = [
            (other, duplicate) for other, duplicate in recent[name] if _same_ground(duplicate, burst)
        ]
        for other, duplicate in recent[name]:
            if not (
                are_alike(piece.swath, burst, other.swath, duplicate)
                or _at_seam(piece, burst, other, duplicate)
            ):
                raise piece.file.refusal(
                    f"contains the same bursts as {other.file}, but from a different SLC processing",
                    "keep only one of the two SLCs",
                )
        recent[name].append((piece, burst))


def _same_ground(earlier: Burst, later: Burst) -> bool:
    """Distinguish duplicates from consecutive bursts, which overlap by only about a tenth."""
    shared_s = seconds_since(min(earlier.span.stop, later.span.stop), later.span.start)
    return shared_s > min(earlier.span.duration_s, later.span.duration_s) / 2


def _at_seam(piece: AnnotationFile, burst: Burst, other: AnnotationFile, duplicate: Burst) -> bool:
    """Two consecutive slices may each have focused the burst at their boundary."""
    (before, last), (behind, first) = sorted(
        [(piece.swath, burst), (other.swath, duplicate)], key=lambda pair: pair[0].slice_number
    )
    in_a_row = before.is_tops and 0 < before.slice_number == behind.slice_number - 1
    return in_a_row and last is before.bursts[-1] and first is behind.bursts[0]
