"""The index: what was learnt of files that are slow to read, kept in the cache folder between runs.

It is only an aid. Each entry is a small file that is replaced whole and carries a checksum, so runs need no
lock to share it, and an entry that is missing, damaged or unwritable costs time and nothing else.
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

from setap.files.home import cache_folder

# A second change within one tick of a file system's clock leaves no trace, and FAT's tick is this long.
SETTLING_NS = 2_000_000_000
_MOST_ENTRY_BYTES = 2**30


def stamp(status: os.stat_result) -> str:
    """Return a text that differs after any change to the file of `status`, or to its permissions.

    The inode and its time show a replacement that kept the size and the modification time, as `cp -p` does.
    """
    return f"{status.st_size} {status.st_mtime_ns} {status.st_ctime_ns} {status.st_ino}"


def is_settled(status: os.stat_result) -> bool:
    """Tell whether the file of `status` last changed so long ago that its `stamp` will show the next change.

    Ask before reading the file.
    """
    now_ns = time.time_ns()
    return min(abs(now_ns - status.st_mtime_ns), abs(now_ns - status.st_ctime_ns)) >= SETTLING_NS


@dataclass(frozen=True)
class Index:
    """The entries in `folder`, which is made when the first is stored."""

    folder: Path

    @classmethod
    def in_cache(cls, chosen: Path | None) -> "Index | None":
        """Return the index in the cache folder `chosen`, or in the default one; None if there is none."""
        cache = cache_folder(chosen)
        # A hidden folder is passed over where the cache itself serves as an archive.
        return cls(cache / ".index") if cache else None

    def load(self, key: str) -> Any:
        """Return the value that was stored under `key`, or None if it cannot be had whole."""
        try:
            unpacker = zlib.decompressobj()
            content = unpacker.decompress(self._path(key).read_bytes(), _MOST_ENTRY_BYTES)
            stored_key, value = json.loads(content)
        except (OSError, zlib.error, ValueError, TypeError):
            return None
        return value if unpacker.eof and stored_key == key else None

    def store(self, key: str, value: object) -> None:
        """Keep `value`, which JSON can hold, under `key`, if the folder can be written."""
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
