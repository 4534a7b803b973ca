"""The NetCDF file of an open product, read through HDF5, which opens a group only when it is asked for."""

import contextlib
from collections.abc import Iterator
from typing import Any

import h5py
import numpy as np

from setap.errors import UsageError
from setap.files.input_file import InputFile


class Measurement:
    """A file inside a zip is unpacked to a temporary one until `close`."""

    def __init__(self, file: InputFile) -> None:
        self.file, self.closed = file, False
        with contextlib.ExitStack() as stack:
            file.refuse_placeholder(file.head(512))
            path = stack.enter_context(file.on_disk())
            with self.reading("its root"):
                self.root = stack.enter_context(h5py.File(path, "r", locking=False))
            self._stack = stack.pop_all()

    def close(self) -> None:
        self.closed = True
        self._stack.close()

    def burst_groups(self) -> list[Any]:
        with self.reading("its groups"):
            swaths = [group for group in self.root.values() if isinstance(group, h5py.Group)]
            return [group for swath in swaths for group in swath.values() if isinstance(group, h5py.Group)]

    def attribute(self, owner: Any, name: str) -> Any:
        """A scalar, however the writer stored it; None if it is absent."""
        with self.reading(f"the attribute {name}"):
            value = owner.attrs.get(name)
            value = None if value is None else np.ravel(value).tolist()[0]
            return value.decode() if isinstance(value, bytes) else value

    @contextlib.contextmanager
    def reading(self, what: str) -> Iterator[None]:
        """Turn any failure of the library into a refusal that names `what`."""
        if self.closed:
            raise UsageError(f"{self.file}: is closed; read its arrays before the `with` block ends")
        try:
            yield
        except (OSError, KeyError, ValueError, IndexError, RuntimeError, TypeError) as error:
            raise self.file.refusal(f"is truncated or damaged: {what} cannot be read ({error})") from error
