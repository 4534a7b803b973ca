"""The SHA-256 of input files. A large file's checksum is cached while the file is unchanged."""

import contextlib
import functools
import hashlib
import json
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

from setap.io.index import Index, is_settled, stamp
from setap.io.input_file import InputFile
from setap.io.limits import MIB

# Smaller files are read in a few milliseconds, and would only clutter the index.
LEAST_INDEXED_BYTES = 16 * MIB


class Checksum(NamedTuple):
    """The size and the SHA-256 of a file's stored bytes."""

    size_bytes: int
    sha256: str


def checksum(file: InputFile, stop: threading.Event | None = None) -> Checksum:
    """Return the checksum of a file, from this process's memory or the file's index if it is unchanged.

    Setting `stop` ends the reading early with an `InterruptedError`.
    """
    status = None
    with contextlib.suppress(OSError):
        status = file.path.stat()
    if status is None or not is_settled(status):
        return _computed(file, stop)
    key = json.dumps(["sha256", str(file.path.absolute()), *file.members])
    state = stamp(status)
    known = _memory_slot(key, state)
    if not known:
        known.append(_from_index(file.index, key, state) or _computed_and_kept(file, key, state, stop))
    return known[0]


@contextlib.contextmanager
def checksums_meanwhile(
    files: Sequence[InputFile], threads: int
) -> Iterator[Callable[[InputFile], Checksum]]:
    """Compute checksums in the background, and yield a function that waits for the checksum of one file.

    Unfinished checksums are abandoned when the block ends. With no threads, each file is read on demand.
    """
    if not threads:
        yield checksum
        return
    stop = threading.Event()
    pool = ThreadPoolExecutor(threads, "setap")
    try:
        futures = {file: pool.submit(checksum, file, stop) for file in dict.fromkeys(files)}
        yield lambda file: futures[file].result()
    finally:
        stop.set()
        pool.shutdown(wait=False, cancel_futures=True)


@functools.lru_cache(maxsize=4096)
def _memory_slot(key: str, state: str) -> list[Checksum]:
    """Return the list in which this process caches one file's checksum. It is empty at first."""
    return []


def _from_index(index: Index | None, key: str, state: str) -> Checksum | None:
    entry = index.load(key) if index else None
    return Checksum(entry["size_bytes"], entry["sha256"]) if entry and entry["stamp"] == state else None


def _computed_and_kept(file: InputFile, key: str, state: str, stop: threading.Event | None) -> Checksum:
    found = _computed(file, stop)
    if file.index and found.size_bytes >= LEAST_INDEXED_BYTES:
        file.index.store(key, {"stamp": state, **found._asdict()})
    return found


def _computed(file: InputFile, stop: threading.Event | None) -> Checksum:
    digest = hashlib.sha256()
    size = 0
    for block in file.blocks():
        if stop and stop.is_set():
            raise InterruptedError(f"{file}: its checksum is no longer needed")
        digest.update(block)
        size += len(block)
    return Checksum(size, digest.hexdigest())
