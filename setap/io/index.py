"""The index: facts about files that are slow to read, kept in the cache folder between runs.

The index only saves time. Each entry is a small file with a checksum that is replaced atomically, so runs can
share the index without a lock, and a missing, damaged or unwritable entry does no harm.
"""

import contextlib
import hashlib
import json
import os
import time
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from setap.io.paths import cache_folder

# A second change within one tick of a file system's clock leaves no trace, and FAT's tick is this long.
SETTLING_NS = 2_000_000_000
_MOST_ENTRY_BYTES = 2**30


def stamp(status: os.stat_result) -> str:
    """Return a string that differs after any change to a file or to its permissions.

    The inode and its change time reveal a replacement that kept the size and the modification time, as `cp
    -p` does.
    """
    return f"{status.st_size} {status.st_mtime_ns} {status.st_ctime_ns} {status.st_ino}"


def is_settled(status: os.stat_result, read_since_ns: int | None = None) -> bool:
    """Return whether a file is old enough for its `stamp` to reveal the next change.

    Call this before reading the file, or else give the time at which the reading began.
    """
    now_ns = time.time_ns()
    first_ns, last_ns = (read_since_ns or now_ns) - SETTLING_NS, now_ns + SETTLING_NS
    return not any(first_ns < one < last_ns for one in (status.st_mtime_ns, status.st_ctime_ns))


@dataclass(frozen=True)
class Index:
    """The entries in `folder`, which is created when the first one is stored."""

    folder: Path

    @classmethod
    def in_cache(cls, chosen: Path | None) -> "Index | None":
        """Return the index in the chosen or the default cache folder, or None if there is no such folder."""
        cache = cache_folder(chosen)
        # The folder is hidden so that discovery skips it when the cache itself is used as an archive.
        return cls(cache / ".index") if cache else None

    def load(self, key: str) -> Any:
        """Return the stored value, or None if it is absent or damaged."""
        try:
            unpacker = zlib.decompressobj()
            content = unpacker.decompress(self._path(key).read_bytes(), _MOST_ENTRY_BYTES)
            stored_key, value = json.loads(content)
        except (OSError, zlib.error, ValueError, TypeError):
            return None
        return value if unpacker.eof and stored_key == key else None

    def store(self, key: str, value: object) -> None:
        """Store a JSON-serialisable value. Nothing happens if the folder cannot be written."""
        path = self._path(key)
        draft = path.with_name(f"{path.name}.{os.urandom(8).hex()}.tmp")
        try:
            with contextlib.suppress(OSError):
                self.folder.mkdir(parents=True, exist_ok=True)
                draft.write_bytes(zlib.compress(json.dumps([key, value]).encode(), 1))
                draft.replace(path)
        finally:
            with contextlib.suppress(OSError):
                draft.unlink()

    def _path(self, key: str) -> Path:
        return self.folder / hashlib.sha256(os.fsencode(key)).hexdigest()[:32]
