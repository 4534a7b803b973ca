"""The download cache. Whatever is in it under a visible name is complete and has been parsed."""

import logging
import os
import time
from collections.abc import Callable
from pathlib import Path

import platformdirs

from setap.errors import BadInputError, MissingInputError
from setap.fetch.http import OutageError, public
from setap.files.atomic import atomic_file, workspace
from setap.files.input_file import InputFile

log = logging.getLogger(__name__)

# A change of layout takes a new number, so that releases can share one cache.
_LAYOUT = "v1"
_ASK_AGAIN_S = 6 * 3600


class Cache:
    """The downloads kept in `folder`; if that is None, in SETAP_CACHE or the user's cache folder."""

    def __init__(self, folder: Path | None) -> None:
        chosen = folder or Path(os.environ.get("SETAP_CACHE") or platformdirs.user_cache_path("setap"))
        self.root = chosen.expanduser() / _LAYOUT

    def find(self, pattern: str) -> list[Path]:
        """Return the complete entries that match the glob `pattern`, sorted by path."""
        return sorted(path for path in self.root.glob(pattern) if not path.name.startswith("."))

    def get(
        self, name: str, url: str, fill: Callable[[Path], object], parse: Callable[[InputFile], object]
    ) -> Path:
        """Return the path of the entry `name`, downloading it if it is absent.

        One run has `fill` write it from `url` while the others wait. It is kept only if `parse` accepts
        it.

        Raises
        ------
        OutageError
            If the service fails, or `parse` refuses its answer.
        """
        path = self.root / name
        if path.exists():
            return path
        with workspace(path.parent, path.name) as space:
            if path.exists():
                return path
            draft = space.folder / path.name
            fill(draft)
            try:
                parse(InputFile(draft))
            except (BadInputError, MissingInputError) as error:
                cause = str(error).partition(";")[0].replace(f"{InputFile(draft)}:", "its answer")
                raise OutageError(url, cause) from None
            log.info("Fetched %s from %s", path.name, public(url))
            return space.publish(draft, path.name)

    def note(self, name: str) -> str | None:
        """Return the short text that `set_note` kept under `name`, or None."""
        try:
            return (self.root / "notes" / name).read_text(encoding="utf-8")
        except FileNotFoundError:
            return None

    def set_note(self, name: str, text: str | None) -> None:
        """Keep `text` under `name`, or remove that note if `text` is None."""
        if text is None:
            (self.root / "notes" / name).unlink(missing_ok=True)
            return
        with atomic_file(self.root / "notes" / name) as draft:
            draft.write_text(text, encoding="utf-8")

    def asked_lately(self, question: str) -> bool:
        """Tell whether a service has said "not yet" to `question` within the last six hours."""
        return time.time() - float(self.note(question) or 0) < _ASK_AGAIN_S

    def note_asked(self, question: str) -> None:
        """Note that a service has just said "not yet" to `question`."""
        self.set_note(question, str(time.time()))
