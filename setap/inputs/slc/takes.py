"""From a heap of annotations to slices and data takes, with the union of their bursts."""

import dataclasses
import logging
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from setap.corrections.bistatic import REFERENCE_SWATH, recovered_range_time_s
from setap.errors import MissingInputError
from setap.files.input_file import InputFile
from setap.inputs.discovery import Inventory
from setap.inputs.slc.identity import identify_slice
from setap.inputs.slc.joining import (
    BurstKey,
    are_alike,
    burst_keys,
    by_slice,
    have_one_raster,
    joined_swaths,
    needed_pieces,
    refuse_other_processing,
)
from setap.inputs.slc.pieces import Piece, read_pieces
from setap.inputs.used import UsedInput
from setap.model.provenance import Role
from setap.model.slc import Burst, DataTake, Slice, Swath
from setap.model.times import TimeSpan, seconds_since

log = logging.getLogger(__name__)

# How near the middle of IW2 the value from the geolocation grids lies in real products.
_SAME_REFERENCE_S = 1.5e-6

Annotations = Sequence[tuple[Swath, InputFile]]


@dataclass(frozen=True)
class FoundSlice:
    """A slice, with the files that it was found in.

    `pieces` are all its annotations, repeats included, and `drawn_on` those that `slice` is made of.
    `manifest` is the file of the manifest that tells most of it.
    """

    slice: Slice
    pieces: Sequence[Piece]
    drawn_on: Sequence[Piece]
    manifest: InputFile | None

    @property
    def annotations(self) -> Annotations:
        """Each annotation as its file has it. ASF's burst XML occurs once for each that it holds."""
        return [(piece.swath, piece.file) for piece in self.pieces]

    @property
    def used(self) -> list[UsedInput]:
        """The files that the slice is made from, each once."""
        files = sorted({piece.file for piece in self.drawn_on})
        if self.manifest:
            files.append(self.manifest)
        return [UsedInput(file, Role.SLC, self.slice.name) for file in files]

    def with_bursts(self, keep: Callable[[Swath, Burst], bool]) -> "FoundSlice":
        """Return the slice with the bursts that `keep` accepts. Emptied swaths stay in it."""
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
        """The slices without their files."""
        return DataTake(tuple(found.slice for found in self.slices))

    @property
    def used(self) -> list[UsedInput]:
        """The files that the slices are made from."""
        return [used for found in self.slices for used in found.used]

    def with_bursts(self, keep: Callable[[Swath, Burst], bool]) -> "FoundTake":
        """Return the take with the bursts that `keep` accepts, and the same names and bistatic references.

        Raises
        ------
        MissingInputError
            If it accepts none.
        """
        slices = [found.with_bursts(keep) for found in self.slices]
        if not (filled := [found for found in slices if burst_keys(found.slice.swaths)]):
            raise MissingInputError(
                "has none of the chosen bursts", "choose others", subject=slices[0].slice.name
            )
        return FoundTake(_in_order(filled), self.cut_from or self.take.span)


def find_takes(inventory: Inventory, per_slice: bool = False) -> list[FoundTake]:
    """Return the data takes among the annotations, in time order, with each burst once.

    Parameters
    ----------
    inventory
        Files of SAFE products, burst products, ASF burst XMLs and loose annotations, in any arrangement.
    per_slice
        Give each slice as a take of its own. A cut with no slice number counts as one, with all its bursts.

    Raises
    ------
    BadInputError
        If an annotation is damaged, or if two processings of a burst are there.
    """
    by_take: defaultdict[tuple[str, int, str], list[Piece]] = defaultdict(list)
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


def found_slice(pieces: Sequence[Piece]) -> FoundSlice:
    """Join `pieces`, the annotations of one slice.

    Raises
    ------
    BadInputError
        If none of them has a burst.
    """
    if not any(piece.swath.bursts for piece in pieces):
        raise pieces[0].file.refusal("lists no bursts, nor does another swath beside it", "use the whole SLC")
    pieces = sorted(pieces, key=lambda piece: piece.file)
    needed = needed_pieces(pieces)
    joined, manifest = identify_slice(pieces, joined_swaths(needed))
    return FoundSlice(joined, pieces, needed, manifest.file if manifest else None)


def absent_annotations(found: FoundSlice) -> list[str]:
    """Return the annotations that the manifests of unpacked SAFEs in `found` name, but that are not there."""
    listed: set[str] = set()
    for piece in found.pieces:
        if piece.manifest and piece.manifest.file and not piece.manifest.file.members:
            listed |= piece.manifest.annotation_names
    return sorted(listed - {piece.file.name for piece in found.pieces})


def _slices(pieces: Sequence[Piece]) -> list[FoundSlice]:
    """Two cuts whose names have the same times are one slice, or their products would have one name."""
    groups = by_slice(pieces)
    # An annotation with no bursts only lends its range times, unless the take has nothing else.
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
    """A burst stays with the best slice that has it. A slice that is left with none joins that one."""

    def merit(found: FoundSlice) -> tuple[bool, bool, int]:
        is_named = not found.slice.name.endswith("_0000")
        has_number = found.slice.swaths[0].slice_number > 0
        is_cut = all(len(piece.swath.bursts) <= 1 and piece.swath.is_tops for piece in found.pieces)
        return has_number and not is_cut, is_named and not is_cut, len(burst_keys(found.slice.swaths))

    kept: list[FoundSlice] = []
    given: dict[BurstKey, tuple[Swath, Burst]] = {}

    def is_new(swath: Swath, burst: Burst) -> bool:
        twin = given.get((swath.name, burst.span.start))
        return twin is None or not are_alike(swath, burst, *twin)

    for found in sorted(slices, key=merit, reverse=True):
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


def _with_reference(found: FoundSlice, pieces: Sequence[Piece]) -> FoundSlice:
    """Give a slice that lacks the swath of the bistatic reference that swath's range times from a cut.

    A cut does not say which slice it is of, so the slice's own tie points must bear the value out.
    """
    swaths = found.slice.swaths
    first = found.slice.swaths[0]
    wanted = REFERENCE_SWATH.get(first.mode, first.name)
    if any(swath.name == wanted for swath in swaths) or not (recovered_s := recovered_range_time_s(swaths)):
        return found
    lenders = [
        piece
        for piece in pieces
        if piece.swath.name == wanted
        and not (first.slice_number and piece.swath.slice_number)
        and abs(piece.swath.middle_range_time_s - recovered_s) < _SAME_REFERENCE_S
    ]
    if not lenders:
        return found
    middle = found.slice.span.middle
    lender = min(lenders, key=lambda piece: abs(seconds_since(piece.swath.span.middle, middle)))
    lent = dataclasses.replace(
        lender.swath,
        slice_number=first.slice_number,
        total_slices=first.total_slices,
        bursts=(),
        geolocation=lender.swath.geolocation.subset([]),
    )
    completed = dataclasses.replace(found.slice, swaths=tuple(sorted((*swaths, lent), key=lambda s: s.name)))
    return dataclasses.replace(found, slice=completed, drawn_on=[*found.drawn_on, lender])


def _in_order(slices: Sequence[FoundSlice]) -> tuple[FoundSlice, ...]:
    return tuple(sorted(slices, key=lambda found: found.slice.span.start))


def _require_every_burst(pieces: Sequence[Piece], slices: Sequence[FoundSlice]) -> None:
    """A burst that went in and is in no slice is a bug, and must not pass as a smaller product."""
    held = burst_keys(swath for found in slices for swath in found.slice.swaths)
    for piece in pieces:
        if lost := burst_keys([piece.swath]) - held:
            name, start = min(lost)
            raise RuntimeError(f"{piece.file}: its burst of {name} at {start} is in no data take")
