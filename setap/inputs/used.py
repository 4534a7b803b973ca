"""Looking at candidate files, and noting those that were chosen."""

import logging
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TypeVar

from setap.errors import BadInputError, log_skipped
from setap.files.checksums import Checksum, checksum
from setap.files.input_file import InputFile
from setap.messages import printable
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

    def record(self, checksum_of: Callable[[InputFile], Checksum] = checksum) -> InputRecord:
        """Return the file's record for the product, with the size and checksum that `checksum_of` gives."""
        found = checksum_of(self.file)
        return InputRecord(
            role=self.role,
            name=printable(self.file.name),
            size_bytes=found.size_bytes,
            sha256=found.sha256,
            quality=self.quality,
            provisional=self.provisional,
        )


def peek_at_each(files: Iterable[InputFile], peek: Callable[[InputFile], Header]) -> list[Header]:
    """Return what `peek` gives for each of the `files`.

    Raises
    ------
    BadInputError
        If a file is bad. One in an archive may not matter, so it is left out with a warning.
    """
    headers = []
    for file in files:
        try:
            headers.append(peek(file))
        except BadInputError as error:
            if not file.archived:
                raise
            log_skipped(log, error)
    return headers
