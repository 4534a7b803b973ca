"""ASF's burst extractor, which needs an Earthdata login."""

import base64
import functools
import logging
import os
import re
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


class NotAtAsfError(MissingInputError):
    """The extractor has no scene of this name."""


class EarthdataAccount:
    """A session with the extractor, which redirects each new session to the Earthdata login.

    Only the login host receives the password, and only ASF the token. Either results in a cookie.
    """

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._login_url = settings.urls.earthdata_login
        self._is_signed_in = False
        self.http = Http(settings.fetch, authorization=self._authorization)

    @functools.cached_property
    def _given(self) -> tuple[Login | str, ...]:
        """The user's password and token, in the order in which they are tried."""
        login = find_login("EARTHDATA", [urlsplit(self._login_url).hostname or ""])
        token = os.environ.get("EARTHDATA_TOKEN", "").strip()
        if token and not re.fullmatch(r"[!-~]+", token):
            log.warning("EARTHDATA_TOKEN contains spaces or non-ASCII characters, so it is ignored")
            token = ""
        return tuple(filter(None, (login, token)))

    @functools.cached_property
    def _credentials(self) -> list[Login | str]:
        """Those not yet refused, since a wrong password for every scene would lock the account."""
        return list(self._given)

    @property
    def has_login(self) -> bool:
        return bool(self._given)

    @property
    def how_to_sign_in(self) -> str:
        """The remedy for a login that is missing or wrong."""
        return (
            "register at https://urs.earthdata.nasa.gov, sign in once at https://search.asf.alaska.edu, and "
            "set EARTHDATA_USERNAME and EARTHDATA_PASSWORD, or a current EARTHDATA_TOKEN, or add the machine "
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
        while self._credentials:
            try:
                if not self._is_signed_in:
                    self._start_session()
                # All bursts of a polarisation have the same file.
                answering = ask(f"{base}/{name}/{name[4:6]}1/{channel(name)}/0.xml")
                # A failed login may end on the login page with status 200.
                if origin(answering) != origin(self._login_url):
                    self._is_signed_in = True
                    return True
            except StatusError as error:
                if error.status not in (401, 403):
                    if error.status not in (_BEING_BUILT, 404) or not error.url.startswith(f"{base}/"):
                        raise
                    self._is_signed_in = True
                    if error.status == _BEING_BUILT:
                        return False
                    raise NotAtAsfError(f"was not found at {base}", "check the name", subject=name) from None
            self._note_refusal()
        cause = "rejected the Earthdata login" if self.has_login else "requires an Earthdata login"
        raise MissingInputError(f"{cause} for ASF's downloads", self.how_to_sign_in, subject=self._login_url)

    def _start_session(self) -> None:
        self.http.session.cookies.clear()
        if isinstance(self._credentials[0], str):
            # The extractor itself is not known to accept tokens, but it accepts the cookie of ASF's archive.
            self.http.first_bytes(self._settings.urls.asf_cookie, 1)

    def _note_refusal(self) -> None:
        if self._is_signed_in:
            # ASF answers 403 when the cookie has expired.
            self._is_signed_in = False
            return
        del self._credentials[0]
        if self._credentials:
            log.warning("Earthdata rejected the password, so EARTHDATA_TOKEN is tried instead")

    def _authorization(self, url: str) -> str | None:
        credential = next(iter(self._credentials), None)
        if isinstance(credential, str):
            urls = self._settings.urls
            return (
                f"Bearer {credential}"
                if origin(url) in map(origin, (urls.asf_cookie, urls.asf_bursts))
                else None
            )
        if credential is None or origin(url) != origin(self._login_url):
            return None
        pair = f"{credential.user}:{credential.password}".encode(errors="surrogateescape")
        return f"Basic {base64.b64encode(pair).decode()}"
