"""Finding the data takes in an inbox, by file name where possible, so that finished takes cost little."""

import contextlib
import functools
import hashlib
import os
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from setap.errors import BadInputError, MissingInputError, SetapError
from setap.inputs.discovery import SKIPPED_NAMES, discover
from setap.inputs.slc.diagnostics import ARCHIVE
from setap.inputs.slc.identity import SLC_NAME
from setap.inputs.slc.products import read_pieces
from setap.messages import printable

# The prefix of the key for a file whose data take cannot be read.
UNREADABLE = "unreadable-"
# What an SLC file or folder holds: pairs of a take's key and a member of that take.
Holdings = list[tuple[str, str]]

_ANNOTATION = re.compile(
    r"(?P<mission>s1[a-z])-(?P<swath>\w+)-(?:slc|grd)-[hv]{2}-"
    r"(?P<start>\d{8}t\d{6})-\d{8}t\d{6}-\d{6}-(?P<take>[0-9a-f]{6})-\d+\.xml"
)
_OTHER_PRODUCT = re.compile(r"S1._(OPER_)?AUX_|S1._\w\w_(GRD|RAW|OCN)|S1._WV_|Copernicus_DSM")
# These folders of a SAFE hold nothing that identifies a take.
_NO_IDENTITY = ("measurement", "calibration", "rfi", "preview", "support")
_UNFINISHED = re.compile(r".*\.(part|partial|filepart|crdownload|tmp)|\..+\.\w{6}", re.IGNORECASE)


@dataclass
class InboxTake:
    """A data take in the inbox.

    `members` name its annotations, or the zips that hold them. `signature` is a digest of those files'
    paths within the inbox, sizes and modification times, so it changes when the SLC is replaced.
    """

    key: str
    members: set[str] = field(default_factory=set)
    sources: list[Path] = field(default_factory=list)
    signature: str = ""


@dataclass(frozen=True)
class Snapshot:
    """The state of a set of files.

    Attributes
    ----------
    fingerprint
        A digest that changes when any of the files does.
    written_s
        The newest modification time, in seconds since 1970.
    touched_s
        The newest inode change time, which also shows a copy that preserved the modification time.
    has_unfinished
        Whether a file is named like a transfer in progress.
    """

    fingerprint: str
    written_s: float
    touched_s: float
    has_unfinished: bool


class Inbox:
    """The data takes under a folder, which is searched once, on first use.

    A take's sources are the highest folders that hold no other take. `holdings_of` identifies a zip or XML
    file that does not have one of ESA's names. The search raises `MissingInputError` if the folder is absent,
    and `BadInputError` if it is unreadable.
    """

    def __init__(
        self, folder: Path, ignored: Iterable[Path], holdings_of: Callable[[Path], Holdings]
    ) -> None:
        self._folder = folder
        self._ignored = list(ignored)
        self._holdings_of = holdings_of

    @property
    def entries(self) -> dict[str, InboxTake]:
        return self._walk.entries

    @property
    def shared(self) -> list[Path]:
        """The files and folders that are outside the sources of all takes."""
        return self._walk.shared

    @property
    def faults(self) -> list[str]:
        """A message for each folder or link that cannot be read, and so may hide a take."""
        return self._walk.faults

    @property
    def transfers(self) -> list[Path]:
        """The files and folders that are named like an SLC that is still being transferred."""
        return self._walk.transfers

    @functools.cached_property
    def _walk(self) -> "_Walk":
        walk = _Walk(self._holdings_of)
        name = printable(str(self._folder))
        try:
            walk.through(self._folder, self._ignored)
        except (FileNotFoundError, NotADirectoryError):
            raise MissingInputError("no such folder", "check the path", subject=name) from None
        except OSError as error:
            raise BadInputError(
                f"cannot be read ({error.strerror})", "check its permissions", subject=name
            ) from None
        return walk


class _Walk:
    def __init__(self, holdings_of: Callable[[Path], Holdings]) -> None:
        self.entries: dict[str, InboxTake] = {}
        self.shared: list[Path] = []
        self.faults: list[str] = []
        self.transfers: list[Path] = []
        self._holdings_of = holdings_of
        self._seen: set[tuple[int, int]] = set()
        self._slc_files: defaultdict[str, set[str]] = defaultdict(set)

    def through(self, folder: Path, ignored: Iterable[Path]) -> None:
        self._seen = {_identity(path) for path in ignored if os.access(path, os.F_OK)} | {_identity(folder)}
        self._distribute(self._children(str(folder)))
        for key, entry in self.entries.items():
            entry.signature = _signature(self._slc_files[key], folder)

    def _children(self, folder: str) -> dict[str, set[str] | None]:
        """Return the take keys in each child; None for a child with several takes, already distributed."""
        with os.scandir(folder) as listing:
            found = list(listing)
        children = {}
        for child in found:
            if SKIPPED_NAMES.fullmatch(child.name):
                if SLC_NAME.search(child.name) and _UNFINISHED.fullmatch(child.name):
                    self.transfers.append(Path(child.path))
                continue
            try:
                children[child.path] = self._visit(child)
            except OSError as error:
                if os.path.lexists(child.path) and child.name != "lost+found":
                    self.faults.append(
                        f"Skipping {printable(child.path)}: cannot be read ({error.strerror}), so no "
                        "data take in it is processed; fix its link or permissions"
                    )
        return children

    def _visit(self, child: os.DirEntry[str]) -> set[str] | None:
        if not child.is_dir():
            if child.is_symlink():
                # This raises for a dangling link.
                child.stat()
            holdings = self._file_holdings(child)
            for key, member in holdings:
                self.entries.setdefault(key, InboxTake(key)).members.add(member)
                self._slc_files[key].add(child.path)
            return {key for key, _ in holdings}
        if child.name in _NO_IDENTITY or _OTHER_PRODUCT.match(child.name):
            return set()
        if (identity := _identity(child)) in self._seen:
            return None if not child.is_symlink() else set()
        self._seen.add(identity)
        children = self._children(child.path)
        keys = set().union(*filter(None, children.values()))
        if name := SLC_NAME.match(child.name):
            key = _key(name["mission"], name["take"])
            self.entries.setdefault(key, InboxTake(key))
            keys.add(key)
        if len(keys) > 1 or any(held is None for held in children.values()):
            self._distribute(children)
            return None
        return keys

    def _file_holdings(self, file: os.DirEntry[str]) -> Holdings:
        if file.name.endswith(".xml") and (name := _ANNOTATION.fullmatch(file.name)):
            return [(_key(name["mission"], name["take"]), f"{name['swath']}-{name['start']}")]
        if _OTHER_PRODUCT.match(file.name):
            return []
        suffix = file.name[-4:].lower()
        name = SLC_NAME.match(file.name)
        # An SLC in another kind of archive counts too, so that its refusal gets reported.
        if name and (suffix == ".zip" or ARCHIVE.fullmatch(file.name)):
            return [(_key(name["mission"], name["take"]), name["start"])]
        return self._holdings_of(Path(file.path)) if suffix in (".zip", ".xml") else []

    def _distribute(self, children: dict[str, set[str] | None]) -> None:
        for path, keys in sorted(children.items()):
            if keys == set():
                self.shared.append(Path(path))
            for key in keys or ():
                self.entries[key].sources.append(Path(path))


def read_holdings(path: Path) -> Holdings:
    """Read the takes in a zip or XML file. A damaged file counts as a take, so that it is reported."""
    try:
        swaths = [piece.swath for piece in read_pieces(discover([path]))]
    except SetapError:
        return [(f"{UNREADABLE}{hashlib.sha256(os.fsencode(path)).hexdigest()[:12]}", path.name)]
    return [
        (_key(swath.mission, f"{swath.data_take_id:06X}"), f"{swath.name}-{swath.span.start}")
        for swath in swaths
    ]


def take_key(mission: str, data_take_id: int) -> str:
    """Return the key of a data take, such as S1A_0609E3."""
    return _key(mission, f"{data_take_id:06X}")


def snapshot(paths: Iterable[Path]) -> Snapshot:
    digest = hashlib.sha256()
    written_s = touched_s = 0.0
    unfinished = False
    for path in _files(paths):
        try:
            status = Path(path).stat()
        except OSError:
            continue
        access = status.st_mode, status.st_uid, status.st_gid
        digest.update(os.fsencode(f"{path} {status.st_size} {status.st_mtime_ns} {access}\n"))
        written_s = max(written_s, status.st_mtime)
        touched_s = max(touched_s, status.st_ctime)
        unfinished |= bool(_UNFINISHED.fullmatch(path.rpartition(os.sep)[2]))
    return Snapshot(digest.hexdigest(), written_s=written_s, touched_s=touched_s, has_unfinished=unfinished)


def _signature(paths: Iterable[str], inbox: Path) -> str:
    digest = hashlib.sha256()
    for path in sorted(map(Path, paths)):
        # A file that was just removed, or a dangling link, counts as absent.
        with contextlib.suppress(OSError):
            status = path.stat()
            digest.update(os.fsencode(f"{path.relative_to(inbox)} {status.st_size} {status.st_mtime_ns}\n"))
    return digest.hexdigest()


def _files(paths: Iterable[Path]) -> Iterator[str]:
    seen = set()
    for path in paths:
        if not os.path.isdir(path):  # noqa: PTH112 (pathlib raises where it may not look)
            yield str(path)
        for folder, subfolders, names in os.walk(path, followlinks=True):
            identity = _identity(Path(folder))
            subfolders[:] = [] if identity in seen else sorted(subfolders)
            seen.add(identity)
            yield from (f"{folder}{os.sep}{name}" for name in sorted(names))


def _key(mission: str, data_take: str) -> str:
    return f"{mission}_{data_take}".upper()


def _identity(path: Path | os.DirEntry[str]) -> tuple[int, int]:
    status = path.stat()
    return status.st_dev, status.st_ino
