"""The download cache. Every entry with a visible name is complete and has been parsed."""

import contextlib
import hashlib
import logging
import os
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from setap.errors import BadInputError, MissingInputError, OutputError, UsageError
from setap.fetch.http import OutageError, public
from setap.io.atomic import atomic_file, refusing_output, workspace
from setap.io.input_file import InputFile
from setap.io.paths import cache_folder
from setap.messages import printable

log = logging.getLogger(__name__)

# A new layout needs a new number, so that different releases can share one cache.
_LAYOUT = "v1"
_ASK_AGAIN_S = 6 * 3600
_REMEDY = "name a folder that you can write to in SETAP_CACHE or fetch.cache"


class Cache:
    """The downloads in a folder, which defaults to SETAP_CACHE or the user's cache folder."""

    def __init__(self, folder: Path | None) -> None:
        self._folder = cache_folder(folder)

    @property
    def root(self) -> Path:
        """The folder of this layout. Raises `UsageError` if the default is needed and there is no home."""
        if self._folder is None:
            raise UsageError("downloads need a cache, and there is no home folder to keep it in", _REMEDY)
        return self._folder / _LAYOUT

    def has(self, name: str) -> bool:
        """Return whether an entry exists. An entry in an inaccessible folder counts as absent."""
        return os.access(self.root / name, os.F_OK)

    def find(self, pattern: str) -> list[Path]:
        """Return the complete entries that match a glob pattern, sorted by path."""
        try:
            return sorted(path for path in self.root.glob(pattern) if not path.name.startswith("."))
        except OSError:
            return []

    def get(
        self, name: str, url: str, fill: Callable[[Path], object], parse: Callable[[InputFile], object]
    ) -> Path:
        """Return the path of an entry, and download it first if it is absent.

        One process calls `fill` while the others wait. The file is kept only if `parse` accepts it; a
        rejected file counts as an outage of `url`.
        """
        path = self.root / name
        if self.has(name):
            return path
        # A workspace with the entry's name would take an annotation's path past Windows' 260 characters.
        key = hashlib.sha256(os.fsencode(path.name)).hexdigest()[:12]
        with self._writing(), workspace(path.parent, key) as space:
            if path.exists():
                return path
            draft = space.folder / path.name
            fill(draft)
            try:
                parse(InputFile(draft))
            except (BadInputError, MissingInputError) as error:
                fault = error.parts[0]
                cause = (
                    f"the downloaded file {fault.cause}"
                    if fault.subject == str(InputFile(draft))
                    else fault.problem
                )
                raise OutageError(url, cause) from None
            if path.exists():
                # An earlier release, which names its locks differently, has downloaded it meanwhile.
                return path
            log.info("Fetched %s from %s", path.name, public(url))
            return space.publish(draft, path.name)

    def note(self, name: str) -> str | None:
        try:
            return (self.root / "notes" / name).read_text(encoding="utf-8")
        except (OSError, UnicodeError):
            return None

    def set_note(self, name: str, text: str | None) -> None:
        """Store a short text under a name, or remove the note if `text` is None."""
        path = self.root / "notes" / name
        with self._writing():
            if text is None:
                with refusing_output(path):
                    path.unlink(missing_ok=True)
                return
            with atomic_file(path) as draft:
                draft.write_text(text, encoding="utf-8")

    @contextlib.contextmanager
    def locked(self, note: str) -> Iterator[None]:
        """Keep other runs waiting while the block reads and changes a note."""
        with self._writing(), workspace(self.root / "notes", note):
            yield

    def asked_lately(self, question: str) -> bool:
        """Return whether a service has answered "not yet" to `question` in the last six hours."""
        try:
            return abs(time.time() - float(self.note(question) or 0)) < _ASK_AGAIN_S
        except ValueError:
            return False

    def note_asked(self, question: str) -> None:
        """Record that a service has just answered "not yet" to `question`."""
        self.set_note(question, str(time.time()))

    @contextlib.contextmanager
    def _writing(self) -> Iterator[None]:
        """Replace the usual remedy for a write error, because -o does not move the cache."""
        try:
            yield
        except OutputError as error:
            cause = printable(getattr(error.__cause__, "strerror", None) or error.problem)
            raise OutputError(f"the cache cannot be written ({cause})", _REMEDY, subject=self.root) from error
