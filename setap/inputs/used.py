"""Looking at candidate files, and noting those that were chosen."""

import hashlib
import logging
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TypeVar

from setap.errors import BadInputError
from setap.files.input_file import InputFile
from setap.files.names import printable
from setap.model.provenance import InputRecord, Role

log = logging.getLogger(__name__)
Header = TypeVar("Header")


@dataclass(frozen=True)
class UsedInput:
    """A file that was chosen for a product. `quality` is a few words, such as `precise` or `ERA5T`."""

    file: InputFile
    role: Role
    quality: str = ""
    provisional: bool = False

    def record(self) -> InputRecord:
        """Read the file through for its checksum."""
        digest, size = hashlib.sha256(), 0
        for block in self.file.blocks():
            digest.update(block)
            size += len(block)
        name = printable(self.file.name)
        return InputRecord(self.role, name, size, digest.hexdigest(), self.quality, self.provisional)


def peek_at_each(files: Iterable[InputFile], peek: Callable[[InputFile], Header]) -> list[Header]:
    """`peek` at each file. A bad one is refused; one in an archive may not matter, so it only warns."""
    headers = []
    for file in files:
        try:
            headers.append(peek(file))
        except BadInputError as error:
            if not file.archived:
                raise
            log.warning("Passing over %s", error)
    return headers
