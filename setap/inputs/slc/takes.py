"""From a heap of annotations to slices and data takes."""

import dataclasses
import itertools
import logging
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from setap.errors import BadInputError, MissingInputError
from setap.inputs import limits
from setap.inputs.discovery import Inventory, Kind
from setap.inputs.files import InputFile, UsedInput
from setap.inputs.slc.annotation import read_swath
from setap.inputs.slc.identity import identify_slice
from setap.inputs.xml import parse_xml
from setap.model.provenance import Role
from setap.model.slc import DataTake, Slice, Swath
from setap.model.times import seconds_since

log = logging.getLogger(__name__)

# Swaths of one slice are centred within a beam cycle of each other; slices are 25 s apart.
_SAME_SLICE_S = 8.0
_SAME_BURST_S = 0.5

Annotations = Sequence[tuple[Swath, InputFile]]


@dataclass(frozen=True)
class FoundSlice:
    """A slice, with the files of all its annotations."""

    slice: Slice
    annotations: Annotations
    manifest: InputFile | None

    @property
    def used(self) -> list[UsedInput]:
        chosen = [file for swath, file in self.annotations if swath in self.slice.swaths]
        files = [*chosen, self.manifest] if self.manifest else chosen
        return [UsedInput(file, Role.SLC, self.slice.name) for file in files]


@dataclass(frozen=True)
class FoundTake:
    """The slices of one product, in time order."""

    slices: tuple[FoundSlice, ...]

    @property
    def take(self) -> DataTake:
        return DataTake(tuple(found.slice for found in self.slices))

    @property
    def used(self) -> list[UsedInput]:
        return [used for found in self.slices for used in found.used]


def find_takes(inventory: Inventory, per_slice: bool = False) -> list[FoundTake]:
    """Every data take among the annotations, or every slice, in time order."""
    files = inventory[Kind.ANNOTATION]
    _refuse_excess(files)
    manifests = {file.parts[:-1]: file for file in inventory[Kind.MANIFEST]}
    folders: defaultdict[tuple[object, ...], list[tuple[Swath, InputFile]]] = defaultdict(list)
    for file in files:
        swath = read_swath(file)
        folders[_product_folder(file), swath.mission, swath.data_take_id, swath.beam].append((swath, file))
    _refuse_products_without_annotation(manifests, {_product_folder(file) for file in files})

    takes: defaultdict[tuple[object, ...], list[FoundSlice]] = defaultdict(list)
    for (_, *take), annotations in folders.items():
        for group in _by_slice(annotations):
            if not any(swath.bursts for swath, _ in group):
                raise group[0][1].refusal(
                    "lists no bursts, nor does another swath beside it", "use the whole SLC"
                )
            file = group[0][1]
            manifest = manifests.get(_product_folder(file)) if file.parts[-2:-1] == ("annotation",) else None
            takes[tuple(take)].append(_found(group, manifest))

    found = [FoundTake(_without_repeats(slices)) for slices in takes.values()]
    if per_slice:
        found = [FoundTake((piece,)) for take in found for piece in take.slices]
    return sorted(found, key=lambda take: take.take.span.start)


def absent_annotations(found: FoundSlice) -> list[str]:
    """The annotations that the manifest of an unpacked SAFE names, but that are not there."""
    if found.manifest is None or found.manifest.members:
        return []
    listed = (node.element.get("href", "") for node in parse_xml(found.manifest).all(".//fileLocation"))
    names = {name[1] for href in listed if (name := re.fullmatch(r"\./annotation/([^/]+\.xml)", href))}
    return sorted(names - {file.name for _, file in found.annotations})


def _found(annotations: Annotations, manifest: InputFile | None) -> FoundSlice:
    _refuse_other_processing(itertools.combinations(annotations, 2))
    swaths = [swath for swath, _ in annotations]
    return FoundSlice(identify_slice(swaths, annotations[0][1], manifest), annotations, manifest)


def _product_folder(file: InputFile) -> tuple[str, ...]:
    return file.parts[:-2] if file.parts[-2:-1] == ("annotation",) else file.parts[:-1]


def _by_slice(annotations: Annotations) -> list[Annotations]:
    """Loose annotations of several slices may share a folder."""
    if (
        annotations[0][1].parts[-2:-1] == ("annotation",)
        and len({s.slice_number for s, _ in annotations}) == 1
    ):
        return [annotations]
    groups: list[list[tuple[Swath, InputFile]]] = []
    for swath, file in sorted(annotations, key=lambda pair: pair[0].span.middle):
        if not groups or seconds_since(swath.span.middle, groups[-1][0][0].span.middle) > _SAME_SLICE_S:
            groups.append([])
        groups[-1].append((swath, file))
    return list(groups)


def _without_repeats(slices: Sequence[FoundSlice]) -> tuple[FoundSlice, ...]:
    """Join the copies of one slice, and drop a burst subset whose parent is there too."""

    def completeness(found: FoundSlice) -> tuple[int, bool, bool]:
        return _burst_count(found.slice), found.manifest is not None, not found.slice.name.endswith("_0000")

    kept: list[FoundSlice] = []
    for found in sorted(slices, key=completeness, reverse=True):
        for k, other in enumerate(kept):
            if not found.slice.span.overlaps(other.slice.span):
                continue
            is_copy = abs(seconds_since(found.slice.span.middle, other.slice.span.middle)) < _SAME_SLICE_S
            is_copy &= found.slice.swaths[0].slice_number == other.slice.swaths[0].slice_number != 0
            if is_copy or other.slice.span.widened(_SAME_BURST_S).covers(found.slice.span):
                _refuse_other_processing(itertools.product(found.annotations, other.annotations))
                kept[k] = _joined(other, found)
                log.info(
                    "%s repeats bursts of %s; they are used once", found.annotations[0][1], other.slice.name
                )
                break
        else:
            kept.append(found)
    return tuple(sorted(kept, key=lambda found: found.slice.span.start))


def _joined(first: FoundSlice, second: FoundSlice) -> FoundSlice:
    swaths = {swath.name: swath for swath in first.slice.swaths}
    for swath in second.slice.swaths:
        if swath.name not in swaths or len(swath.bursts) > len(swaths[swath.name].bursts):
            swaths[swath.name] = swath
    piece = dataclasses.replace(
        first.slice,
        swaths=tuple(swaths[name] for name in sorted(swaths)),
        polarisations=max(first.slice.polarisations, second.slice.polarisations, key=len),
    )
    return FoundSlice(piece, [*first.annotations, *second.annotations], first.manifest)


def _burst_count(piece: Slice) -> int:
    return sum(len(swath.bursts) for swath in piece.swaths)


def _refuse_other_processing(
    pairs: Iterable[tuple[tuple[Swath, InputFile], tuple[Swath, InputFile]]],
) -> None:
    """Two annotations of the same burst must agree on its timing, or it is unclear which SLC is meant."""
    for (one, file), (other, other_file) in pairs:
        if one.name != other.name:
            continue
        for burst, twin in itertools.product(one.bursts, other.bursts):
            if abs(seconds_since(burst.span.start, twin.span.start)) > _SAME_BURST_S:
                continue
            same_focusing = one.polarisation != other.polarisation or burst.fm_rate_hz_s == twin.fm_rate_hz_s
            if not (
                burst.span == twin.span
                and one.first_range_time_s == other.first_range_time_s
                and same_focusing
            ):
                raise file.refusal(
                    f"is another processing of the bursts in {other_file}", "keep only one of them"
                )


def _refuse_excess(files: Sequence[InputFile]) -> None:
    if len(files) > limits.ANNOTATIONS or len({_product_folder(file) for file in files}) > limits.SLICES:
        raise BadInputError(
            f"{files[0]} and others: past the limit of {limits.SLICES} slices or {limits.ANNOTATIONS} "
            "annotations "
            "in one run; give each data take its own folder and use `setap batch`"
        )


def _refuse_products_without_annotation(
    manifests: dict[tuple[str, ...], InputFile], read: set[tuple[str, ...]]
) -> None:
    """Such a slice would otherwise be left out of its data take without a word."""
    for folder, manifest in manifests.items():
        if folder not in read and folder and re.search(r"S1[A-Z]_\w\w_(SLC|GRD)", folder[-1]):
            raise MissingInputError(f"{manifest}: has no annotation/*.xml beside it; copy the product again")
