"""An input file, on disk or inside a zip, and safe ways to read it."""

import contextlib
import gzip
import io
import logging
import re
import tempfile
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from typing import IO, Any, NamedTuple

import ncompress

from setap.errors import BadInputError, DamagedInputError, OutputError
from setap.io.index import Index
from setap.io.limits import MIB, TEXT_BYTES, UNPACKED_BYTES, UNPACKED_RATIO, XML_BYTES, ZIP_MEMBERS
from setap.io.paths import plain_name, plain_path
from setap.messages import printable

log = logging.getLogger(__name__)


GZIP_MAGIC = b"\x1f\x8b"
COMPRESS_MAGIC = b"\x1f\x9d"
ZIP_MAGIC = b"PK\x03\x04"
# zipfile raises RuntimeError for encrypted members and NotImplementedError for unknown methods.
_READ_ERRORS = (OSError, EOFError, zipfile.BadZipFile, zlib.error, NotImplementedError, RuntimeError)


class Coverage(NamedTuple):
    """What is known about an undamaged file without opening it. None means unknown.

    Attributes
    ----------
    span_ns
        The first and last time, in nanoseconds of UTC since 1970.
    has_timeless_part
        Whether the file has data that are valid at any time, such as a weather model's orography.
    cell_deg
        The south and west edges of the one-degree tile that the file's name states.
    box_deg
        The south, north, west and east edges of the raster, with a margin of one sample.
    """

    span_ns: tuple[int, int] | None = None
    has_timeless_part: bool = False
    cell_deg: tuple[int, int] | None = None
    box_deg: tuple[float, float, float, float] | None = None


UNKNOWN = Coverage()


@dataclass(frozen=True, order=True, slots=True)
class InputFile:
    """A file, identified by its `path` and its `members`.

    Attributes
    ----------
    members
        The member names that lead through nested zips.
    archived
        Whether the file was found under `--aux`.
    coverage
        The file's time or area, if the search of an archive has read it.
    index
        Where the file's checksum may be cached between runs.
    """

    path: Path
    members: tuple[str, ...] = ()
    archived: bool = field(default=False, compare=False)
    coverage: Coverage = field(default=UNKNOWN, compare=False, repr=False)
    index: Index | None = field(default=None, compare=False, repr=False)

    @property
    def parts(self) -> tuple[str, ...]:
        """The folders, zips and name that lead to the file."""
        inner = (part for member in self.members for part in PurePosixPath(member.replace("\\", "/")).parts)
        return (*self.path.parts, *inner)

    @property
    def name(self) -> str:
        """The file's own name, without folders or zips."""
        return self.parts[-1] if self.members or not self.path.name else self.path.name

    def __str__(self) -> str:
        return printable("/".join((str(self.path), *self.members)))

    def refusal(self, cause: str, remedy: str | None = None) -> BadInputError:
        """Make an error about this file. Without a `remedy`, the file counts as damaged."""
        kind = BadInputError if remedy else DamagedInputError
        error = kind(printable(" ".join(cause.split())), remedy or "download or copy it again", subject=self)
        error.paths = (self.path,)
        return error

    @contextlib.contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """Open the stored bytes without decompressing them. A read error becomes a `BadInputError`."""
        try:
            with contextlib.ExitStack() as stack:
                stream: IO[bytes] = stack.enter_context(self.path.open("rb"))
                for member in self.members:
                    archive = stack.enter_context(zipfile.ZipFile(stream))
                    self._check_unpacked_size(archive.getinfo(member))
                    stream = stack.enter_context(archive.open(member))
                yield stream
        except _READ_ERRORS as error:
            cause = getattr(error, "strerror", None) or error
            remedy = None
            if isinstance(error, PermissionError):
                remedy = "check its permissions"
            elif isinstance(error, FileNotFoundError | IsADirectoryError):
                remedy = "check the path"
            raise self.refusal(f"cannot be read ({cause})", remedy) from error

    def blocks(self) -> Iterator[bytes]:
        """Yield the stored bytes in blocks.

        Unlike within `open`, the caller's own errors are not attributed to this file.
        """
        with self.open() as stream:
            while block := stream.read(MIB):
                yield block

    def head(self, size: int) -> bytes:
        """Return up to `size` bytes from the start, decompressed if the file is gzip or Unix compress."""
        with self.open() as stream:
            return self._unpack(stream, size)

    def read(self, limit_bytes: int = TEXT_BYTES) -> bytes:
        """Return the decompressed content. An empty file, a web page or an oversized file is refused."""
        content = self.head(limit_bytes + 1)
        if len(content) > limit_bytes:
            limit = f"{limit_bytes // MIB} MiB"
            raise self.refusal(f"is larger than the limit of {limit}", "check that it is the right file")
        self.refuse_placeholder(content)
        return content

    def refuse_placeholder(self, head: bytes) -> None:
        """Refuse what a failed download leaves behind: an empty file or a saved web page."""
        if not head:
            raise self.refusal("is empty")
        if is_web_page(head):
            raise self.refusal(
                "is a saved web page, not data", "download it again, and log in first if the site requires it"
            )

    @contextlib.contextmanager
    def on_disk(self) -> Iterator[Path]:
        """Yield a real path for libraries that need one. A zip member is copied to a temporary file."""
        if not self.members:
            with plain_path(self.path) as path:
                yield path
            return
        with self._copied(self.name, self.blocks()) as copy:
            yield copy

    @property
    def is_compressed(self) -> bool:
        """Whether the stored bytes are gzip."""
        with self.open() as stream:
            # The method byte is checked too, since a raw raster may begin with any two bytes.
            return stream.read(3) == GZIP_MAGIC + b"\x08"

    @contextlib.contextmanager
    def unpacked(self) -> Iterator[Path]:
        """Yield a real path as `on_disk` does, but decompress a gzip file, up to the size limit."""
        if self.is_compressed:
            place = self._copied(re.sub(r"(?i)\.gz$", "", self.name), self._gunzipped_blocks())
        else:
            place = self.on_disk()
        with place as path:
            yield path

    def beside(self, name: str) -> "InputFile | None":
        """Return the file called `name` in the same folder, on disk or in the zip, or None."""
        if not self.members:
            path = self.path.parent / name
            with contextlib.suppress(OSError):
                if path.is_file():
                    return InputFile(path, archived=self.archived)
            return None
        *outer, own = self.members
        member = own.removesuffix(self.name) + name
        if member not in zip_names(InputFile(self.path, tuple(outer))):
            return None
        return InputFile(self.path, (*outer, member), self.archived)

    @contextlib.contextmanager
    def _copied(self, name: str, blocks: Iterable[bytes]) -> Iterator[Path]:
        with tempfile.TemporaryDirectory(prefix="setap-") as folder:
            copy = Path(folder, plain_name(name))
            try:
                with copy.open("wb") as target:
                    target.writelines(blocks)
            except OSError as error:
                cause = f"cannot be unpacked to {printable(folder)} ({error.strerror})"
                raise OutputError(
                    cause, "set TMPDIR to a folder with enough free space", subject=self
                ) from error
            yield copy

    def _gunzipped_blocks(self) -> Iterator[bytes]:
        with self.open() as stream, gzip.GzipFile(fileobj=stream) as content:
            while block := content.read(MIB):
                if content.tell() > _most_unpacked_bytes(stream.tell()):
                    cause = (
                        f"unpacks to over {content.tell() // MIB} MiB, which exceeds the limit for its size"
                    )
                    raise self.refusal(cause, "if you trust the file, decompress it yourself")
                yield block

    def _unpack(self, stream: IO[bytes], size: int) -> bytes:
        magic = stream.read(2)
        stream.seek(0)
        if magic == GZIP_MAGIC:
            return gzip.GzipFile(fileobj=stream).read(size)
        if magic != COMPRESS_MAGIC:
            return stream.read(size)
        sink = _CappedSink(size)
        try:
            ncompress.decompress(_SourceUntilFull(stream.read(2 * size + 4096), sink), sink)
        except ValueError as error:
            raise self.refusal(f"cannot be decompressed ({error})") from error
        return sink.getvalue()

    def _check_unpacked_size(self, member: zipfile.ZipInfo) -> None:
        if member.file_size > _most_unpacked_bytes(member.compress_size):
            cause = f"unpacks to {member.file_size // MIB} MiB, which exceeds the limit for a zip member"
            raise self.refusal(cause, "if you trust the zip, unpack it yourself")


def _most_unpacked_bytes(packed_bytes: int) -> int:
    return min(UNPACKED_BYTES, XML_BYTES + UNPACKED_RATIO * packed_bytes)


class _CappedSink(io.BytesIO):
    """A buffer that discards whatever exceeds its size."""

    def __init__(self, size: int) -> None:
        super().__init__()
        self.room = size

    def write(self, data: Any) -> int:
        self.room -= super().write(data[: self.room])
        return len(data)


class _SourceUntilFull(io.BytesIO):
    """A stream that ends early to stop ncompress.

    That library cannot decompress only a part, and an exception inside it may abort Python.
    """

    def __init__(self, content: bytes, sink: _CappedSink) -> None:
        super().__init__(content)
        self._sink = sink

    def read(self, size: int | None = -1) -> bytes:
        return super().read(size) if self._sink.room else b""


def zip_names(file: InputFile) -> list[str]:
    """List the files in a zip in order of name. A zip with too many members is refused."""
    with file.open() as stream, zipfile.ZipFile(stream) as archive:
        entries = archive.infolist()
    if len(entries) > ZIP_MEMBERS:
        raise file.refusal(
            f"has {len(entries)} members, more than the limit of {ZIP_MEMBERS}", "unpack the zip yourself"
        )
    return sorted({entry.filename for entry in entries if not entry.is_dir()})


def is_web_page(head: bytes) -> bool:
    """Return whether a file's first bytes are those of a web page or of a server's XML error."""
    start = head[:512].lstrip(b"\xef\xbb\xbf \t\r\n").lower()
    if start.startswith(b"<?xml"):
        return b"<html" in start or b"<error>" in start
    return start.startswith((b"<!doctype html", b"<html", b"<head", b"<body"))
