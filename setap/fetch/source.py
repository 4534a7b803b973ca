"""What the sources have in common."""

from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import numpy as np

from setap.errors import MissingInputError, NotYetAvailableError, SetapError
from setap.fetch.cache import Cache
from setap.fetch.http import Http
from setap.model.times import now
from setap.pipeline.sources import Need
from setap.settings.schema import Settings

# What is this late will not come by waiting.
_GIVE_UP = np.timedelta64(60, "D")


@dataclass(frozen=True)
class Services:
    settings: Settings
    cache: Cache
    http: Http


class Source(Protocol):
    """An input that is issued twice: soon and provisional, then `final`."""

    def cached(self, services: Services, need: Need, final: bool) -> list[Path]:
        """Files that meet the need without a request, or none."""

    def download(self, services: Services, need: Need, final: bool) -> list[Path]:
        """Raises `Unpublished`, or `OutageError`."""


class Unpublished(Exception):
    """The services answered, and they do not have it."""

    def __init__(self, what: str, expected: np.datetime64, tried: str = "") -> None:
        super().__init__(what)
        self.what, self.expected, self.tried = what, expected.astype("datetime64[D]"), tried

    def error(self, remedy: str = "") -> SetapError:
        tried = f" (tried {self.tried})" if self.tried else ""
        if now() > self.expected + _GIVE_UP:
            return MissingInputError(
                f"{self.what} was due by {self.expected}, but is not there{tried}; "
                f"check the settings under [urls], or supply the file yourself{remedy}"
            )
        return NotYetAvailableError(
            f"{self.what} is not published yet{tried}; it is expected by {self.expected}: "
            f"try again then{remedy}"
        )
