"""The NetCDF file of an open product, read through HDF5, which opens a group only when it is asked for."""

import contextlib
from collections.abc import Iterator
from typing import Any

import h5py
import numpy as np

from setap.errors import UsageError
from setap.files.input_file import InputFile


class Measurement:
    """The open NetCDF `file` of a product.

    A file inside a zip is unpacked to a temporary one until `close`.
    """

    def __init__(self, file: InputFile) -> None:
        self.file = file
        self.closed = False
        with contextlib.ExitStack() as stack:
            file.refuse_placeholder(file.head(512))
            path = stack.enter_context(file.on_disk())
            with self.reading("its root"):
                self.root = stack.enter_context(h5py.File(path, "r", locking=False))
            self._stack = stack.pop_all()

    def close(self) -> None:
        """Close the file, and remove its temporary copy if there is one."""
        self.closed = True
        self._stack.close()

    def burst_groups(self) -> list[Any]:
        with self.reading("its groups"):
            swaths = [group for group in self.root.values() if isinstance(group, h5py.Group)]
            return [group for swath in swaths for group in swath.values() if isinstance(group, h5py.Group)]

    def attribute(self, owner: Any, name: str) -> Any:
        """Return the attribute `name` of the group `owner` as a scalar, however stored; None if absent."""
        with self.reading(f"the attribute {name}"):
            value = owner.attrs.get(name)
            value = None if value is None else np.ravel(value).tolist()[0]
            return value.decode() if isinstance(value, bytes) else value

    @contextlib.contextmanager
    def reading(self, what: str) -> Iterator[None]:
        """Turn any failure of the library in the block into an error that names `what`."""
        if self.closed:
            raise UsageError("is closed", "read its arrays before the `with` block ends", subject=self.file)
        try:
            yield
        except (OSError, KeyError, ValueError, IndexError, RuntimeError, TypeError) as error:
            raise self.file.refusal(f"is truncated or damaged: {what} cannot be read ({error})") from error
