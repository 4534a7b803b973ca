"""The SHA-256 of input files. That of a large file is taken once, and kept while the file is unchanged."""

import contextlib
import functools
import hashlib
import json
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

from setap.files.index import Index, is_settled, stamp
from setap.files.input_file import InputFile
from setap.files.limits import MIB

# Smaller files are read in a few milliseconds, and would only litter the index.
LEAST_INDEXED_BYTES = 16 * MIB


class Checksum(NamedTuple):
    """The size and the SHA-256 of a file's stored bytes."""

    size_bytes: int
    sha256: str


def checksum(file: InputFile, stop: threading.Event | None = None) -> Checksum:
    """Return the checksum of a file, reading it through unless it is known to be unchanged.

    Parameters
    ----------
    file
        The file. If it came with an index, that is asked first.
    stop
        Ends the reading early once it is set.

    Raises
    ------
    BadInputError
        If the file cannot be read.
    InterruptedError
        If `stop` was set.
    """
    status = None
    with contextlib.suppress(OSError):
        status = file.path.stat()
    if status is None or not is_settled(status):
        return _computed(file, stop)
    key = json.dumps(["sha256", str(file.path.absolute()), *file.members])
    state = stamp(status)
    known = _known_here(key, state)
    if not known:
        known.append(_recalled(file.index, key, state) or _computed_and_kept(file, key, state, stop))
    return known[0]


@contextlib.contextmanager
def checksums_meanwhile(
    files: Sequence[InputFile], threads: int
) -> Iterator[Callable[[InputFile], Checksum]]:
    """Take checksums while the caller works. Those that are unfinished when the block ends are dropped.

    Parameters
    ----------
    files
        The files to start on.
    threads
        How many to read at once. With 0, each is read only when it is asked for.

    Yields
    ------
    callable
        Gives the `checksum` of one of the files, waiting for it if need be.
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
def _known_here(key: str, state: str) -> list[Checksum]:
    """The place where this process keeps one file's checksum, empty at first."""
    return []


def _recalled(index: Index | None, key: str, state: str) -> Checksum | None:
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
