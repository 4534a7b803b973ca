"""ASF's burst extractor, which needs an Earthdata login."""

import base64
import functools
import logging
import time
from collections.abc import Callable
from pathlib import Path
from urllib.parse import urlsplit

from setap.errors import MissingInputError, NotYetAvailableError
from setap.fetch.http import Http, StatusError, origin
from setap.fetch.logins import Login, find_login
from setap.inputs.slc.identity import SLC_NAME
from setap.settings.schema import Settings

log = logging.getLogger(__name__)

_BEING_BUILT = 202
_SHORTEST_PAUSE_S = 0.05
_LONGEST_PAUSE_S = 15.0


def has_bursts(name: str) -> bool:
    """Return whether the extractor serves the SLC's mode. It serves IW and EW, but not stripmap."""
    return name[4:6] in ("IW", "EW")


def channel(name: str) -> str:
    """Return the first polarisation of an SLC, such as VV for DV."""
    parts = SLC_NAME.fullmatch(name)
    assert parts, "callers pass only valid names"
    letters = parts["channels"]
    return letters[1] * 2 if letters.startswith(("S", "D")) else letters


class EarthdataAccount:
    """A session with the extractor, which redirects each new session to the Earthdata login.

    Only the login host receives the password. The other hosts receive the resulting cookie.
    """

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._login_url = settings.urls.earthdata_login
        self._is_refused = False
        self.http = Http(settings.fetch, authorization=self._authorization)

    @functools.cached_property
    def login(self) -> Login | None:
        return find_login("EARTHDATA", [urlsplit(self._login_url).hostname or ""])

    @property
    def how_to_sign_in(self) -> str:
        """The remedy for a login that is missing or wrong."""
        return (
            "register at https://urs.earthdata.nasa.gov, sign in once at https://search.asf.alaska.edu, and "
            "set EARTHDATA_USERNAME and EARTHDATA_PASSWORD or add the machine "
            f"{urlsplit(self._login_url).hostname} to ~/.netrc"
        )

    def download(self, name: str, target: Path) -> None:
        """Download the XML file that holds the manifest and annotations of an SLC.

        ASF builds this file on request, and the download waits up to `fetch.asf_wait_s` for it.
        """
        fetch = self._settings.fetch
        deadline = time.monotonic() + fetch.asf_wait_s
        first_pause_s = max(fetch.backoff_s, _SHORTEST_PAUSE_S)
        pause_s = first_pause_s
        while not self._is_built(name, lambda url: self.http.download(url, target)):
            if (left_s := deadline - time.monotonic()) <= 0:
                raise NotYetAvailableError(
                    f"ASF is still preparing the annotations after {fetch.asf_wait_s:g} s (fetch.asf_wait_s)",
                    "run the same command again in a few minutes",
                    subject=name,
                )
            if pause_s == first_pause_s:
                log.info("ASF is preparing the annotations of %s; this may take a few minutes", name)
            time.sleep(min(pause_s, left_s))
            pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)

    def first_bytes(self, name: str) -> bytes | None:
        """Return the start of an SLC's XML file, or None while ASF is building it."""
        start = bytearray()

        def ask(url: str) -> str:
            start[:], answering = self.http.first_bytes(url, 512)
            return answering

        return bytes(start) if self._is_built(name, ask) else None

    def _is_built(self, name: str, ask: Callable[[str], str]) -> bool:
        """Request the file through `ask`, which returns the URL that answered."""
        base = self._settings.urls.asf_bursts
        # Sending a wrong password for every scene would lock the account.
        if not self._is_refused:
            try:
                # All bursts of a polarisation have the same file.
                answering = ask(f"{base}/{name}/{name[4:6]}1/{channel(name)}/0.xml")
            except StatusError as error:
                if error.status == _BEING_BUILT:
                    return False
                if error.status == 404:
                    raise MissingInputError(
                        f"is neither a file nor a scene at {base}", "check the name", subject=name
                    ) from None
                if error.status not in (401, 403):
                    raise
            else:
                # A failed login may end on the login page with status 200.
                if origin(answering) != origin(self._login_url):
                    return True
        self._is_refused = True
        cause = "rejected the Earthdata login" if self.login else "requires an Earthdata login"
        raise MissingInputError(f"{cause} for ASF's downloads", self.how_to_sign_in, subject=self._login_url)

    def _authorization(self, url: str) -> str | None:
        if self.login is None or origin(url) != origin(self._login_url):
            return None
        pair = f"{self.login.user}:{self.login.password}".encode(errors="surrogateescape")
        return f"Basic {base64.b64encode(pair).decode()}"
