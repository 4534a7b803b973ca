"""Locks between processes, and between the threads that use the NetCDF library."""

import contextlib
import errno
import logging
import os
import threading
from collections.abc import Iterator
from pathlib import Path

import filelock

from setap.errors import OutputError
from setap.messages import printable

log = logging.getLogger(__name__)

_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)


@contextlib.contextmanager
def held_lock(path: Path, wait: bool = True) -> Iterator[None]:
    """Hold a lock at `path` that ends with its process and leaves no file.

    Raises `filelock.Timeout` if another process holds the lock and `wait` is off, and `OutputError` if the
    file system has no locks.
    """
    try:
        lock = _acquired(path, wait)
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise
        # ENOLCK may be temporary, and another run may then be holding this file.
        if error.errno != errno.ENOLCK:
            with contextlib.suppress(OSError):
                path.unlink()
        raise OutputError(
            f"its file system does not support file locks ({os.strerror(error.errno)})",
            "mount it with the flock option, or use a folder on another file system",
            subject=path.parent,
        ) from error
    try:
        yield
    finally:
        with contextlib.suppress(OSError):
            path.unlink()
        lock.release()


def _acquired(path: Path, wait: bool) -> filelock.BaseFileLock:
    while True:
        # The soft fallback treats any file at `path` as a holder, so it would wait for ever on the file
        # opened below.
        lock = filelock.FileLock(path, thread_local=False, fallback_to_soft=False)
        with path.open("a") as witness:
            try:
                lock.acquire(blocking=False)
            except filelock.Timeout:
                if not wait:
                    raise
                log.info("Waiting for another run that holds %s", printable(str(path)))
                lock.acquire()
            if _is_still_at(path, witness.fileno()):
                return lock
        lock.release()


def _is_still_at(path: Path, descriptor: int) -> bool:
    """Check that the last holder has not removed the file, since a lock on it would exclude nobody."""
    try:
        return os.path.samestat(os.fstat(descriptor), path.stat())
    except OSError as error:
        # NFS reports a file that another machine has removed as stale.
        if error.errno in (errno.ENOENT, errno.ESTALE):
            return False
        raise


# The NetCDF library is not thread-safe, and netCDF4 releases the interpreter lock around its calls.
NETCDF_LIBRARY = threading.RLock()
