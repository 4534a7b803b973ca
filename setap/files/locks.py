"""Locks between processes, and between the threads that use the NetCDF library."""

import contextlib
import logging
import os
import threading
from collections.abc import Iterator
from pathlib import Path

import filelock

from setap.files.names import printable

log = logging.getLogger(__name__)


@contextlib.contextmanager
def held_lock(path: Path, wait: bool = True) -> Iterator[None]:
    """Hold a lock at `path` that dies with its process and leaves no file.

    Without `wait`, it raises filelock.Timeout if another holds the lock.
    """
    while True:
        lock = filelock.FileLock(path, thread_local=False)
        with path.open("a") as witness:
            try:
                lock.acquire(blocking=False)
            except filelock.Timeout:
                if not wait:
                    raise
                log.info("Waiting for another run that holds %s", printable(str(path)))
                lock.acquire()
            # The last holder removed its file, so a lock on that one would exclude nobody.
            with contextlib.suppress(FileNotFoundError):
                if os.path.samestat(os.fstat(witness.fileno()), path.stat()):
                    break
        lock.release()
    try:
        yield
    finally:
        with contextlib.suppress(OSError):
            path.unlink()
        lock.release()


# The NetCDF library is not thread-safe, and netCDF4 releases the interpreter lock around its calls.
NETCDF_LIBRARY = threading.RLock()
