"""Assembling annotations into slices and data takes that contain the union of their bursts."""

import dataclasses
import logging
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from setap.corrections.bistatic import REFERENCE_SWATH, recovered_range_time_s
from setap.errors import MissingInputError
from setap.inputs.discovery import Inventory
from setap.inputs.provenance import UsedInput
from setap.inputs.slc.identity import identify_slice
from setap.inputs.slc.joining import (
    BurstStart,
    are_alike,
    burst_keys,
    by_slice,
    have_one_raster,
    joined_swaths,
    needed_pieces,
    refuse_other_processing,
)
from setap.inputs.slc.products import AnnotationFile, read_pieces
from setap.io.input_file import InputFile
from setap.model.provenance import Role
from setap.model.slc import Burst, DataTake, Slice, Swath
from setap.model.times import TimeSpan, seconds_since

log = logging.getLogger(__name__)

# In real products, the value from the geolocation grids is this close to the middle of IW2.
_SAME_REFERENCE_S = 1.5e-6

Annotations = Sequence[tuple[Swath, InputFile]]


@dataclass(frozen=True)
class FoundSlice:
    """A slice, with the files that it was found in.

    `pieces` are all its annotations, including duplicates, and `drawn_on` are those that `slice` is built
    from. `manifest` is the most informative manifest.
    """

    slice: Slice
    pieces: Sequence[AnnotationFile]
    drawn_on: Sequence[AnnotationFile]
    manifest: InputFile | None

    @property
    def annotations(self) -> Annotations:
        """Each annotation as read, with its file. ASF's burst XML occurs once for each annotation in it."""
        return [(piece.swath, piece.file) for piece in self.pieces]

    @property
    def used(self) -> list[UsedInput]:
        """The files that the slice is made from, each once."""
        files = sorted({piece.file for piece in self.drawn_on})
        if self.manifest:
            files.append(self.manifest)
        return [UsedInput(file, Role.SLC, self.slice.name) for file in files]

    def with_bursts(self, keep: Callable[[Swath, Burst], bool]) -> "FoundSlice":
        """Return the slice with the bursts that `keep` accepts. Swaths that become empty are retained."""
        swaths = []
        for swath in self.slice.swaths:
            bursts = tuple(burst for burst in swath.bursts if keep(swath, burst))
            is_whole = len(bursts) == len(swath.bursts)
            swaths.append(swath if is_whole else dataclasses.replace(swath, bursts=bursts))
        return dataclasses.replace(self, slice=dataclasses.replace(self.slice, swaths=tuple(swaths)))


@dataclass(frozen=True)
class FoundTake:
    """The slices of one product, in time order. If bursts were left out, `cut_from` is the span of all."""

    slices: tuple[FoundSlice, ...]
    cut_from: TimeSpan | None = None

    @property
    def take(self) -> DataTake:
        return DataTake(tuple(found.slice for found in self.slices))

    @property
    def used(self) -> list[UsedInput]:
        return [used for found in self.slices for used in found.used]

    def with_bursts(self, keep: Callable[[Swath, Burst], bool]) -> "FoundTake":
        """Return the take with the bursts that `keep` accepts, and the same names and bistatic references."""
        slices = [found.with_bursts(keep) for found in self.slices]
        if not (filled := [found for found in slices if burst_keys(found.slice.swaths)]):
            raise MissingInputError(
                "has none of the selected bursts",
                "change --area, --swath or --burst-id",
                subject=slices[0].slice.name,
            )
        return FoundTake(_in_order(filled), self.cut_from or self.take.span)


def find_takes(inventory: Inventory, per_slice: bool = False) -> list[FoundTake]:
    """Return the data takes among the annotations, in time order, with each burst once.

    The inventory may contain SAFE products, burst products, ASF burst XMLs and loose annotations in any
    arrangement. With `per_slice`, each slice is a take of its own; a subset with no slice number then counts
    as one slice, with all its bursts.
    """
    by_take: defaultdict[tuple[str, int, str], list[AnnotationFile]] = defaultdict(list)
    for piece in read_pieces(inventory):
        by_take[piece.swath.mission, piece.swath.data_take_id, piece.swath.beam].append(piece)
    takes: list[FoundTake] = []
    for pieces in by_take.values():
        refuse_other_processing(pieces)
        distinct = _without_repeats(_slices(pieces), per_slice)
        slices = _in_order([_with_reference(found, pieces) for found in distinct])
        _require_every_burst(pieces, slices)
        takes += [FoundTake((found,)) for found in slices] if per_slice else [FoundTake(slices)]
    return sorted(takes, key=lambda found: found.take.span.start)


def found_slice(pieces: Sequence[AnnotationFile]) -> FoundSlice:
    """Join the annotations of one slice."""
    if not any(piece.swath.bursts for piece in pieces):
        raise pieces[0].file.refusal(
            "lists no bursts, and neither do the other swaths of its product", "use the complete SLC"
        )
    pieces = sorted(pieces, key=lambda piece: piece.file)
    needed = needed_pieces(pieces)
    joined, manifest = identify_slice(pieces, joined_swaths(needed))
    return FoundSlice(joined, pieces, needed, manifest.file if manifest else None)


def absent_annotations(found: FoundSlice) -> list[str]:
    """Return the annotations that the manifest of an unpacked SAFE lists, but that are missing."""
    listed: set[str] = set()
    for piece in found.pieces:
        if piece.manifest and piece.manifest.file and not piece.manifest.file.members:
            listed |= piece.manifest.annotation_names
    return sorted(listed - {piece.file.name for piece in found.pieces})


def _slices(pieces: Sequence[AnnotationFile]) -> list[FoundSlice]:
    """Subsets with the same times in their names are joined, or their products would have the same name."""
    groups = by_slice(pieces)
    # An annotation with no bursts only supplies its range times, unless the take has nothing else.
    filled = [group for group in groups if any(piece.swath.bursts for piece in group)]
    slices: list[FoundSlice] = []
    for found in map(found_slice, filled or groups):
        for index, other in enumerate(slices):
            both = [*other.pieces, *found.pieces]
            has_same_times = _times_in_name(other) == _times_in_name(found)
            if has_same_times and have_one_raster(both):
                slices[index] = found_slice(both)
                break
        else:
            slices.append(found)
    return slices


def _times_in_name(found: FoundSlice) -> tuple[str, str]:
    *_, start, stop, _orbit, _take, _crc = found.slice.name.split("_")
    return start, stop


def _without_repeats(slices: Sequence[FoundSlice], per_slice: bool) -> list[FoundSlice]:
    """Keep each burst in the best slice that has it. A slice that loses all its bursts joins that slice."""

    def preference(found: FoundSlice) -> tuple[bool, bool, int]:
        is_named = not found.slice.name.endswith("_0000")
        has_number = found.slice.swaths[0].slice_number > 0
        is_cut = all(len(piece.swath.bursts) <= 1 and piece.swath.is_tops for piece in found.pieces)
        return has_number and not is_cut, is_named and not is_cut, len(burst_keys(found.slice.swaths))

    kept: list[FoundSlice] = []
    given: dict[BurstStart, tuple[Swath, Burst]] = {}

    def is_new(swath: Swath, burst: Burst) -> bool:
        duplicate = given.get((swath.name, burst.span.start))
        return duplicate is None or not are_alike(swath, burst, *duplicate)

    for found in sorted(slices, key=preference, reverse=True):
        keys = burst_keys(found.slice.swaths)
        rest = found.with_bursts(is_new)
        shared = [len(keys & burst_keys(other.slice.swaths)) for other in kept]
        new_keys = burst_keys(rest.slice.swaths)
        if repeats := len(keys - new_keys):
            log.info("%s repeats %d bursts of another product", found.pieces[0].file, repeats)
        if new_keys or (per_slice and len(keys) not in shared):
            kept.append(found if per_slice else rest)
            for swath in found.slice.swaths:
                for burst in swath.bursts:
                    given.setdefault((swath.name, burst.span.start), (swath, burst))
        else:
            index = shared.index(max(shared))
            kept[index] = dataclasses.replace(kept[index], pieces=[*kept[index].pieces, *found.pieces])
    return kept


def _with_reference(found: FoundSlice, pieces: Sequence[AnnotationFile]) -> FoundSlice:
    """Supply the range times of a missing bistatic reference swath from another subset of the take.

    A subset does not state which slice it was cut from, so the slice's own tie points must confirm the value.
    """
    swaths = found.slice.swaths
    first = found.slice.swaths[0]
    wanted = REFERENCE_SWATH.get(first.mode, first.name)
    if any(swath.name == wanted for swath in swaths) or not (recovered_s := recovered_range_time_s(swaths)):
        return found
    donors = [
        piece
        for piece in pieces
        if piece.swath.name == wanted
        and not (first.slice_number and piece.swath.slice_number)
        and abs(piece.swath.middle_range_time_s - recovered_s) < _SAME_REFERENCE_S
    ]
    if not donors:
        return found
    middle = found.slice.span.middle
    donor = min(donors, key=lambda piece: abs(seconds_since(piece.swath.span.middle, middle)))
    reference_swath = dataclasses.replace(
        donor.swath,
        slice_number=first.slice_number,
        total_slices=first.total_slices,
        bursts=(),
        geolocation=donor.swath.geolocation.subset([]),
    )
    completed = dataclasses.replace(
        found.slice, swaths=tuple(sorted((*swaths, reference_swath), key=lambda s: s.name))
    )
    return dataclasses.replace(found, slice=completed, drawn_on=[*found.drawn_on, donor])


def _in_order(slices: Sequence[FoundSlice]) -> tuple[FoundSlice, ...]:
    return tuple(sorted(slices, key=lambda found: found.slice.span.start))


def _require_every_burst(pieces: Sequence[AnnotationFile], slices: Sequence[FoundSlice]) -> None:
    """An input burst that is in no slice is a bug, and must not result in a smaller product."""
    held = burst_keys(swath for found in slices for swath in found.slice.swaths)
    for piece in pieces:
        if lost := burst_keys([piece.swath]) - held:
            name, start = min(lost)
            raise RuntimeError(f"{piece.file}: its burst of {name} at {start} is in no data take")
