"""Arrays that are needed again later, kept in a temporary file instead of in memory."""

import contextlib
import io
import math
import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import IO, Any, cast

import numpy as np
from numpy.typing import NDArray

from setap.errors import OutputError

_IN_MEMORY_BYTES = 64 * 2**20


@dataclass(frozen=True)
class SpooledArray:
    """An array in a spool, which can be read while the spool is open."""

    file: IO[bytes]
    start_byte: int
    shape: tuple[int, ...]
    dtype: np.dtype

    def read(self, rows: slice = slice(None)) -> NDArray[Any]:
        """Return a copy of some consecutive rows."""
        wanted = range(self.shape[0])[rows]
        array = np.empty((len(wanted), *self.shape[1:]), self.dtype)
        self.file.seek(self.start_byte + wanted.start * math.prod(self.shape[1:]) * array.itemsize)
        cast(io.BufferedIOBase, self.file).readinto(array.reshape(-1).view(np.uint8).data)
        return array


@dataclass(frozen=True)
class Spool:
    file: IO[bytes]

    def add(self, blocks: Iterable[NDArray[Any]]) -> SpooledArray:
        """Store the blocks of rows of one array. The spool may be read, but not added to, between blocks."""
        start_byte = self.file.seek(0, io.SEEK_END)
        rows = 0
        for block in blocks:
            try:
                self.file.seek(0, io.SEEK_END)
                self.file.write(np.ascontiguousarray(block).data)
                self.file.flush()
            except OSError as error:
                raise OutputError(
                    f"has no space for temporary arrays ({error.strerror})",
                    "set TMPDIR to a folder with more free space",
                    subject=tempfile.gettempdir(),
                ) from error
            rows += len(block)
        return SpooledArray(self.file, start_byte, (rows, *block.shape[1:]), block.dtype)


@contextlib.contextmanager
def open_spool() -> Iterator[Spool]:
    with tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES, prefix="setap-") as file:
        yield Spool(file)
