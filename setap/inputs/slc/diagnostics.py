"""Warnings about incomplete SLC inputs, and errors that name unsupported formats."""

import itertools
import logging
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from setap.errors import BadInputError, MissingInputError, SetapError, log_skipped
from setap.inputs.discovery import Inventory
from setap.inputs.kinds import InputKind
from setap.inputs.slc.identity import SLC_NAME
from setap.inputs.slc.takes import FoundTake, absent_annotations
from setap.messages import printable
from setap.model.slc import Swath
from setap.model.times import compact

log = logging.getLogger(__name__)

ARCHIVE = re.compile(r".*\.(tar(\.(gz|bz2|xz|zst))?|tgz|7z|rar)", re.IGNORECASE)

_SAME_SCENE = "download the same scene as a SAFE, or give the scene's name and use --fetch"
_SLC_OF_TAKE = "use the SLC product of the same acquisition"


@dataclass(frozen=True)
class _Format:
    pattern: str
    description: str
    remedy: str
    error: type[SetapError] = BadInputError


# The patterns match the name of a file or folder, and the first match is used.
_FORMATS = (
    _Format(
        r".*\.zarr(\.zip)?", "is a Zarr store, such as an EOPF product, which is not supported", _SAME_SCENE
    ),
    _Format(r"S1._\w\w_RAW_.*", "is a Level-0 RAW product, which is not focused", _SLC_OF_TAKE),
    _Format(r"S1._\w\w_OCN_.*", "is a Level-2 OCN product, which has no bursts", _SLC_OF_TAKE),
    _Format(r"S1._\w\w_GRD.*|s1.-\w+-grd-.*", "belongs to a GRD product, which has no bursts", _SLC_OF_TAKE),
    _Format(
        r"S1._\w\w_ETA__.*",
        "is an ETAD product, not an SLC",
        "give the SLC that the ETAD product was made for",
        MissingInputError,
    ),
    _Format(
        r"OPERA_L2_(CSLC|RTC).*|t\d{3}_\d{6}_iw\d_\d{8}\.h5",
        "is an OPERA CSLC or RTC product, which is geocoded",
        "use the source SLC listed in its metadata",
    ),
    _Format(
        r".*\.dim", "is in SNAP's BEAM-DIMAP format, which is not supported", "use the SLC it was made from"
    ),
    _Format(ARCHIVE.pattern, "is a tar, 7z or rar archive, which is not supported", "unpack it"),
    _Format(
        r"S1_\d{6}_[IE]W\d_.*-BURST\.tiff?",
        "is an ASF burst TIFF, which has no annotation",
        "also download the burst's XML file from ASF",
        MissingInputError,
    ),
    _Format(
        r"s1.-\w+-slc-.*\.tiff?",
        "is a measurement TIFF, which has no annotation",
        "give its SAFE folder, or the annotation XML of the same name",
        MissingInputError,
    ),
)
_ZARR_MARKS = {".zgroup", ".zmetadata", "zarr.json"}


def no_slc(paths: Sequence[Path]) -> SetapError:
    """Return the error for `paths` that contain no SLC. It names their format if that is recognised."""
    where = printable(", ".join(map(str, paths)))
    unsupported = sorted(_unsupported(paths), key=lambda pair: _FORMATS.index(pair[1]))
    if not unsupported:
        return MissingInputError(
            "contains no Sentinel-1 SLC", "give a SAFE folder, a zip file or an annotation XML", subject=where
        )
    path, form = unsupported[0]
    if path in paths:
        return form.error(form.description, form.remedy, subject=path)
    cause = f"contains no Sentinel-1 SLC in a supported format. {printable(str(path))}: {form.description}"
    return form.error(cause, form.remedy, subject=where)


def warn_of_missing_parts(takes: Sequence[FoundTake], inventory: Inventory, paths: Sequence[Path]) -> None:
    """Log where a product will lack bursts, or have another name, than its inputs suggest.

    `paths` are the user's arguments, `inventory` lists the files under them, and `takes` were found in those
    files.
    """
    slices = [found for take in takes for found in take.slices]
    for found in slices:
        if found.slice.name_is_guess:
            log.warning(
                "%s: the SLC's name is a guess from this swath's times, so SNAP and s1-reader may not match "
                "the product to it; put the annotation in a folder named like the SLC",
                found.pieces[0].file,
            )
        if absent := _absent_swaths(absent_annotations(found), found.slice.swaths):
            log.info(
                "%s lists %s, which the input does not contain and the product will not cover",
                found.manifest,
                ", ".join(absent),
            )
    for take in takes:
        _warn_of_gaps(take)
    _warn_of_unannotated_images(takes, inventory)
    stems = {found.slice.name[:-5] for found in slices}
    for path, form in _unsupported(paths):
        name = SLC_NAME.match(path.name)
        if name and name[0][:-5] not in stems and path.suffix != ".dim":
            log_skipped(log, BadInputError(form.description, form.remedy, subject=path))


def _absent_swaths(annotation_names: Sequence[str], swaths: Sequence[Swath]) -> list[str]:
    listed = {part.upper() for name in annotation_names for part in name.split("-")[1:2]}
    return sorted(map(printable, listed - {swath.name for swath in swaths}))


def _warn_of_gaps(take: FoundTake) -> None:
    for before, behind in itertools.pairwise(take.take.slices):
        last = before.swaths[0].slice_number
        first = behind.swaths[0].slice_number
        if last and first > last + 1:
            log.warning(
                "%s: is slice %d and the next available is slice %d, so the product has a gap; add the "
                "missing slices, or use --per-slice",
                before.name,
                last,
                first,
            )


def _warn_of_unannotated_images(takes: Sequence[FoundTake], inventory: Inventory) -> None:
    """An interrupted copy may contain a swath's TIFF but not its annotation."""
    annotated = {Path(file.name).stem for file in inventory[InputKind.ANNOTATION]}
    spans = [(swath, swath.span.widened(1.0)) for take in takes for swath in take.take.swaths if swath.bursts]
    for file in inventory[InputKind.MEASUREMENT]:
        name = re.match(r"(\w+)-(\w+)-SLC-.*?(\d{8}T\d{6})", file.name.upper())
        if name is None or Path(file.name).stem in annotated:
            continue
        mission, swath_name, start = name.groups()
        own = [span for swath, span in spans if (swath.mission, swath.name) == (mission, swath_name)]
        if not any(compact(span.start) <= start <= compact(span.middle) for span in own):
            log.warning("%s: has no annotation, so its bursts are skipped; copy the product again", file)


def _unsupported(paths: Sequence[Path]) -> Iterator[tuple[Path, _Format]]:
    """Yield the paths whose names show an unsupported format. Such a folder is not searched further."""
    for root in paths:
        if form := _format_of(root.absolute().name):
            yield root, form
            continue
        for folder, subfolders, names in os.walk(root):
            if _ZARR_MARKS.intersection(names):
                subfolders.clear()
                yield Path(folder), _FORMATS[0]
                continue
            for name in sorted([*subfolders, *names]):
                if form := _format_of(name):
                    yield Path(folder, name), form
            subfolders[:] = sorted(name for name in subfolders if not _format_of(name))


def _format_of(name: str) -> _Format | None:
    return next((form for form in _FORMATS if re.fullmatch(form.pattern, name, re.IGNORECASE)), None)
