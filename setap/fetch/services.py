"""What the download sources have in common."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import Protocol

import numpy as np

from setap.errors import MissingInputError, NotYetAvailableError, SetapError
from setap.fetch.asf import EarthdataAccount
from setap.fetch.cache import Cache
from setap.fetch.cdse import DataSpaceAccount
from setap.fetch.http import Http
from setap.fetch.meter import Meter
from setap.model.times import now
from setap.processing.sources import Need
from setap.settings.operations import CDS_SOURCES
from setap.settings.schema import Settings

# An input that is overdue by this much is reported as missing, since waiting will not help.
_GIVE_UP = np.timedelta64(60, "D")
_OPTIONAL_TIMEOUT_S = 10.0


class ServiceState(StrEnum):
    """How far the test of a service got. Only `DOWN` is a fault of the service."""

    REACHABLE = "reachable"
    SIGNED_IN = "signed in"
    LICENCE_ACCEPTED = "licence accepted"
    NOT_INSTALLED = "not installed"
    NO_ACCOUNT = "no account"
    REFUSED = "account refused"
    NO_LICENCE = "licence not accepted"
    NOT_FOUND = "not found"
    NOT_TRIED = "not tried"
    DOWN = "down"


@dataclass
class WeatherSource:
    """Where a run's ERA5 comes from. It starts as `fetch.weather` says, and `weather.source` settles it.

    Attributes
    ----------
    is_tested
        Whether the account at the CDS needs no further test.
    keeps_levels
        Whether a date must wait for model levels, where ARCO-ERA5 has only pressure levels so far.
    """

    model_levels: bool
    uses_cds: bool
    is_tested: bool = False
    keeps_levels: bool = False


@dataclass(frozen=True)
class Services:
    """The settings, the cache, the HTTP sessions and the accounts that all downloads of a run share.

    `optional_http` gives up quickly. It is for inputs that a run does not require.
    """

    settings: Settings
    cache: Cache
    http: Http
    optional_http: Http
    cdse: DataSpaceAccount
    earthdata: EarthdataAccount
    weather: WeatherSource
    meter: Meter


@contextlib.contextmanager
def open_services(settings: Settings) -> Iterator[Services]:
    """Yield the services of a run, and close their sessions afterwards. This makes no request."""
    impatient = {"retries": 0, "timeout_s": min(settings.fetch.timeout_s, _OPTIONAL_TIMEOUT_S)}
    services = Services(
        settings=settings,
        cache=Cache(settings.fetch.cache),
        http=Http(settings.fetch),
        optional_http=Http(settings.fetch.model_copy(update=impatient)),
        cdse=DataSpaceAccount(settings),
        earthdata=EarthdataAccount(settings),
        weather=WeatherSource(settings.fetch.model_levels, settings.fetch.weather in CDS_SOURCES),
        meter=Meter(),
    )
    sessions = services.http, services.optional_http, services.cdse.http, services.earthdata.http
    for http in sessions:
        http.meter = services.meter
    try:
        yield services
    finally:
        for http in sessions:
            http.session.close()


class TwoIssueSource(Protocol):
    """The download of an input that is issued twice: first as a provisional issue, then as the final one."""

    def cached(self, services: Services, need: Need, final: bool) -> list[Path]:
        """Return the cached files of that issue, or an empty list. This makes no request."""

    def download(self, services: Services, need: Need, final: bool) -> list[Path]:
        """Download that issue, and return the paths in the cache.

        Raises `Unpublished` if the issue is not published, and `OutageError` if the service fails.
        """


class Unpublished(Exception):
    """The services answered, but they do not have the input.

    `what` names the input in messages, `expected` is its due date in UTC, and `tried` lists the URLs.
    """

    def __init__(self, what: str, expected: np.datetime64, tried: str = "") -> None:
        super().__init__(what)
        self.what = what
        self.expected = expected.astype("datetime64[D]")
        self.tried = tried

    def error(self, remedy: str = "") -> SetapError:
        """Return the user's error: "missing" if the input is long overdue, otherwise "not yet available"."""
        tried = f" (tried {self.tried})" if self.tried else ""
        if now() > self.expected + _GIVE_UP:
            return MissingInputError(
                f"{self.what} was due by {self.expected}, but was not found{tried}",
                f"check the settings under [urls], or supply the file yourself{remedy}",
            )
        return NotYetAvailableError(
            f"{self.what} is not published yet{tried}",
            f"it is expected by {self.expected}: try again then{remedy}",
        )
