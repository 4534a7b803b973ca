"""Reading the headers of candidate files, and recording the files that were chosen."""

import logging
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TypeVar

from setap.errors import BadInputError, log_skipped
from setap.io.checksums import Checksum, checksum
from setap.io.input_file import InputFile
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
    """Apply `peek` to each file. A bad file raises, unless it is in an archive: then it is skipped."""
    headers = []
    for file in files:
        try:
            headers.append(peek(file))
        except BadInputError as error:
            if not file.archived:
                raise
            log_skipped(log, error)
    return headers
