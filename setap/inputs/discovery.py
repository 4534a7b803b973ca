"""Walking folders and zips, and identifying each file by its content."""

import dataclasses
import logging
import os
import re
import stat
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from setap.errors import BadInputError, MissingInputError, log_skipped
from setap.inputs.kinds import InputKind
from setap.inputs.netcdf_content import Content, netcdf_content
from setap.io.index import Index
from setap.io.input_file import ZIP_MAGIC, InputFile, zip_names
from setap.io.limits import ZIP_DEPTH
from setap.io.rasters.subdatasets import subdataset_at
from setap.io.signatures import NETCDF_MAGIC
from setap.io.text import decoded_head
from setap.io.unsupported_formats import unsupported_format

log = logging.getLogger(__name__)


Inventory = defaultdict[InputKind, list[InputFile]]


class Walked(NamedTuple):
    """A regular file that a walk found. `text` is the path as a string."""

    path: Path
    text: str
    status: os.stat_result


_HEAD_BYTES = 8192
_ZARR_MARKS = ("zarr.json", ".zmetadata", ".zgroup")
_BY_MAGIC = [(kind, kind.spec.magic) for kind in InputKind if kind.spec.magic]
_BY_CONTENT = [(kind, pattern) for kind in InputKind for pattern in kind.spec.content]
_BY_NAME = [(kind, kind.spec.name) for kind in InputKind if kind.spec.name]
# These are unfinished downloads, desktop clutter, and earlier ETAD products, whose orbit is only an excerpt.
SKIPPED_NAMES = re.compile(
    r"\..+|__MACOSX|.*\.(part|partial|filepart|crdownload|tmp|ovr|msk|kmz|xlsx|docx|ods|npz)"
    r"|S1\w_\w\w_ETA__AX.*",
    re.IGNORECASE,
)
# These formats also hold pictures, vectors and tables, so such a file is a DEM candidate only if its name or
# folder suggests terrain. So is a file in an unsupported format, which an error can then name.
_OTHER_RASTER_NAME = re.compile(r".*\.(asc|xyz|img|bil|bsq|flt|jp2|gpkg|sdat|rst|ers|bt|ntf)(\.gz)?")
_OTHER_RASTER_CONTENT = re.compile(
    rb"(?i)\s*n(cols|rows)\s+\d+\s+n(cols|rows)\s|DS(AA\s|BB|RB)|EHFA_HEADER_TAG"
)
_TERRAIN_WORDS = re.compile(r"(?<![a-z])(dem|dsm|dtm|egm|glo)(?![a-z])|srtm|hgt|elev|topo|geoid|nasadem")
_BY_NETCDF_CONTENT = {Content.FIELDS: InputKind.WEATHER, Content.GRID: InputKind.DEM}


def discover(paths: Iterable[Path], archived: bool = False, index: Index | None = None) -> Inventory:
    """Return the usable files under `paths`, by kind and in a fixed order.

    A damaged file raises `BadInputError`, unless the paths are `archived`: then it is skipped with a warning.
    `index` may cache the checksums of the files.
    """
    inventory: Inventory = defaultdict(list)
    for one in walk(paths, archived):
        try:
            for kind, file in identify(InputFile(one.path, archived=archived, index=index), _log_skip):
                inventory[kind].append(file)
        except BadInputError as error:
            if not archived:
                raise
            _log_skip(error)
    return inventory


def _log_skip(error: BadInputError) -> None:
    log_skipped(log, error)


def discover_named(paths: Iterable[Path], kind: InputKind, index: Index | None = None) -> Inventory:
    """Find the files under paths that the user named as one kind of input.

    A file is accepted as `kind` unless it is known to be of another kind, in an unsupported format, or
    setap's own output. A folder must contain a file of that kind.
    """
    inventory: Inventory = defaultdict(list)
    for path in paths:
        if kind.spec.is_raster and subdataset_at(path):
            inventory[kind].append(InputFile(path))
            continue
        found = discover([path], index=index)
        if path.is_file() and not found[kind]:
            _refuse_unusable(InputFile(path), kind)
        if kind.spec.is_raster and (path.is_file() or not found[kind]):
            found[kind] = [file for one in InputKind if one.spec.is_raster for file in found[one]]
        if kind.spec.is_raster and path.is_dir() and not found[kind]:
            paths_inside = (one.path for one in walk([path]))
            found[kind] = [
                InputFile(one) for one in paths_inside if _OTHER_RASTER_NAME.fullmatch(one.name.lower())
            ]
        if path.is_file() and not found[kind]:
            if other := next((other for other, files in found.items() if files), None):
                cause = f"contains {other.name.lower()} data, not {kind.name.lower()} data"
                raise InputFile(path).refusal(cause, "check which option names it")
            # The reader will report what is wrong with the file.
            found[kind] = [InputFile(path)]
        if (
            kind is InputKind.WEATHER
            and not found[kind]
            and any((path / name).is_file() for name in _ZARR_MARKS)
        ):
            found[kind] = [InputFile(path)]
        if not any(found[one] for one in (kind, *kind.companions)):
            raise MissingInputError(f"contains no {kind.name.lower()} file", "check the path", subject=path)
        for one, files in found.items():
            inventory[one] += files
    return inventory


def _refuse_unusable(file: InputFile, kind: InputKind) -> None:
    head = file.head(_HEAD_BYTES)
    known = unsupported_format(file.name, head)
    if known and (known.is_container or not kind.spec.is_raster):
        raise file.refusal(known.cause, known.remedy)
    if head.startswith(NETCDF_MAGIC) and netcdf_content(file, head) is Content.OWN_OUTPUT:
        raise file.refusal(
            f"was written by setap, and contains no {kind.name.lower()} data", "name another file"
        )


def walk(
    paths: Iterable[Path], archived: bool = False, seen: set[tuple[int, int]] | None = None
) -> Iterator[Walked]:
    """Yield every regular file once, however many links lead to it, in order of name.

    `seen` has the devices and inodes of earlier walks, and is updated. An unreadable entry is skipped with
    a warning, unless it is one of `paths` or is named like an input outside an archive.
    """
    seen = set() if seen is None else seen
    for root in paths:
        if not os.access(root, os.F_OK):
            raise MissingInputError("no such file or folder", "check the path", subject=root)
        # With tens of thousands of files, pathlib's conversions to text would take most of the time.
        pending = [(root, str(root))]
        while pending:
            path, text = pending.pop()
            try:
                status = os.stat(text)  # noqa: PTH116
                if (status.st_dev, status.st_ino) in seen:
                    continue
                seen.add((status.st_dev, status.st_ino))
                if stat.S_ISDIR(status.st_mode):
                    children = {child.name: child for child in path.iterdir()}
                    names = (
                        name for name in sorted(children, reverse=True) if not SKIPPED_NAMES.fullmatch(name)
                    )
                    pending += [(children[name], text + os.sep + name) for name in names]
                elif stat.S_ISREG(status.st_mode):
                    yield Walked(path, text, status)
            except OSError as error:
                refusal = InputFile(path).refusal(
                    f"cannot be read ({error.strerror})", "fix its link or permissions"
                )
                if path == root or not (archived or _kind_by_name(path.name) is None):
                    raise refusal from error
                _log_skip(refusal)


def identify(
    file: InputFile, on_skip: Callable[[BadInputError], object]
) -> Iterator[tuple[InputKind, InputFile]]:
    """Yield the kind and the file for a usable file, or for each usable member of a zip.

    An unreadable zip, or an unreadable file that is named like an input, raises `BadInputError`. The error of
    any other unreadable file is given to `on_skip`.
    """
    name = file.name.lower()
    by_name = _kind_by_name(name)
    # The pixels are gigabytes, and their name is enough to identify them.
    if by_name is InputKind.MEASUREMENT:
        yield by_name, file
        return
    try:
        head = file.head(_HEAD_BYTES)
    except BadInputError as error:
        if by_name is None and not name.endswith(".zip"):
            on_skip(error)
            return
        raise
    if head.startswith(ZIP_MAGIC) or name.endswith(".zip"):
        file.refuse_placeholder(head)
        for member in _members(file):
            yield from identify(member, on_skip)
    elif kind := _kind_of(file, head):
        is_geoid = name.startswith(("egm", "us_nga_egm")) or _folder_name(file).lower() == "geoid"
        yield (InputKind.GEOID if kind is InputKind.DEM and is_geoid else kind), file


def _kind_of(file: InputFile, head: bytes) -> InputKind | None:
    if head.startswith(NETCDF_MAGIC):
        return _BY_NETCDF_CONTENT.get(netcdf_content(file, head))
    if kind := _kind_by_content(head) or _kind_by_name(file.name):
        return kind
    if not _TERRAIN_WORDS.search(f"{_folder_name(file)}/{file.name}".lower()):
        return None
    is_raster = _OTHER_RASTER_NAME.fullmatch(file.name.lower()) or _OTHER_RASTER_CONTENT.match(head)
    return InputKind.DEM if is_raster or unsupported_format(file.name, head) else None


def _folder_name(file: InputFile) -> str:
    return file.parts[-2] if len(file.parts) > 1 else Path.cwd().name


def _kind_by_content(head: bytes) -> InputKind | None:
    for kind, magic in _BY_MAGIC:
        if head.startswith(magic):
            return kind
    text = decoded_head(head)
    return next((kind for kind, pattern in _BY_CONTENT if re.search(pattern, text)), None)


def _kind_by_name(name: str) -> InputKind | None:
    return next((kind for kind, pattern in _BY_NAME if re.fullmatch(pattern, name.lower())), None)


def _members(file: InputFile) -> list[InputFile]:
    """List the files in a zip. Their names are used only as labels, so they cannot lead outside it."""
    if len(file.members) >= ZIP_DEPTH:
        raise file.refusal(f"is inside more than {ZIP_DEPTH} nested zips", "unpack the outer zips")
    return [
        dataclasses.replace(file, members=(*file.members, name))
        for name in zip_names(file)
        if not any(part != ".." and SKIPPED_NAMES.fullmatch(part) for part in PurePosixPath(name).parts)
    ]
