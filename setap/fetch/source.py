"""What the sources have in common."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import numpy as np

from setap.errors import MissingInputError, NotYetAvailableError, SetapError
from setap.fetch.asf import EarthdataAccount
from setap.fetch.cache import Cache
from setap.fetch.cdse import DataSpaceAccount
from setap.fetch.http import Http
from setap.model.times import now
from setap.pipeline.sources import Need
from setap.settings.schema import Settings

# What is this late will not come by waiting.
_GIVE_UP = np.timedelta64(60, "D")
_OPTIONAL_TIMEOUT_S = 10.0


@dataclass(frozen=True)
class Services:
    """The settings, the cache, the HTTP sessions and the accounts that all downloads of a run share.

    `optional_http` gives up quickly, for what a run can do without.
    """

    settings: Settings
    cache: Cache
    http: Http
    optional_http: Http
    cdse: DataSpaceAccount
    earthdata: EarthdataAccount


@contextlib.contextmanager
def open_services(settings: Settings) -> Iterator[Services]:
    """Yield the services of a run with these `settings`, and close them after it. No request is made yet."""
    impatient = {"retries": 0, "timeout_s": min(settings.fetch.timeout_s, _OPTIONAL_TIMEOUT_S)}
    services = Services(
        settings=settings,
        cache=Cache(settings.fetch.cache),
        http=Http(settings.fetch),
        optional_http=Http(settings.fetch.model_copy(update=impatient)),
        cdse=DataSpaceAccount(settings),
        earthdata=EarthdataAccount(settings),
    )
    try:
        yield services
    finally:
        for http in services.http, services.optional_http, services.cdse.http, services.earthdata.http:
            http.session.close()


class Source(Protocol):
    """An input that is issued twice: soon and provisional, then `final`."""

    def cached(self, services: Services, need: Need, final: bool) -> list[Path]:
        """Return the files for `need` from the cache of `services`, or an empty list.

        No request is made. `final` asks for the final issue, as against the provisional one.
        """

    def download(self, services: Services, need: Need, final: bool) -> list[Path]:
        """Download the files for `need` through `services`, and return the paths in the cache.

        `final` asks for the final issue, as against the provisional one.

        Raises
        ------
        Unpublished
            If that issue is not out.
        OutageError
            If the service fails.
        """


class Unpublished(Exception):
    """The services answered, and they do not have it.

    Parameters
    ----------
    what
        The input, as a message names it.
    expected
        When it is due, in UTC.
    tried
        The addresses that were asked.
    """

    def __init__(self, what: str, expected: np.datetime64, tried: str = "") -> None:
        super().__init__(what)
        self.what = what
        self.expected = expected.astype("datetime64[D]")
        self.tried = tried

    def error(self, remedy: str = "") -> SetapError:
        """Return the error for the user, ending in `remedy`: missing if long overdue, or else not yet out."""
        tried = f" (tried {self.tried})" if self.tried else ""
        if now() > self.expected + _GIVE_UP:
            return MissingInputError(
                f"{self.what} was due by {self.expected}, but is not there{tried}",
                f"check the settings under [urls], or supply the file yourself{remedy}",
            )
        return NotYetAvailableError(
            f"{self.what} is not published yet{tried}",
            f"it is expected by {self.expected}: try again then{remedy}",
        )
