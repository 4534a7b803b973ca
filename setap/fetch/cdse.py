"""The account at the Copernicus Data Space, which all downloads of a run share."""

import functools
import json
import os
import re
import threading
from pathlib import Path
from urllib.parse import urlsplit

from setap.errors import MissingInputError
from setap.fetch.http import Http, OutageError, StatusError, origin, public
from setap.fetch.logins import Login, find_login
from setap.messages import printable
from setap.settings.operations import Urls
from setap.settings.schema import Settings

_DOMAIN = "dataspace.copernicus.eu"


def takes_token(url: str, urls: Urls) -> bool:
    """Return whether `url` belongs to the Data Space: a configured host, or HTTPS within its domain."""
    if origin(url) in map(origin, (urls.cdse_download, urls.cdse_catalogue, urls.cdse_token)):
        return True
    return urlsplit(url).scheme == "https" and _is_in_domain(url)


def _is_in_domain(url: str) -> bool:
    return f".{urlsplit(url).hostname}".endswith(f".{_DOMAIN}")


class DataSpaceAccount:
    """Signs in when first needed and then reuses that session, since an account may have only 100."""

    def __init__(self, settings: Settings) -> None:
        self._urls = settings.urls
        self._token = ""
        self._refresh_token = ""
        self._refusal: MissingInputError | None = None
        self._lock = threading.Lock()
        self.http = Http(settings.fetch, authorization=self._authorization)

    @functools.cached_property
    def login(self) -> Login | None:
        """The user's login. Other tools store it in .netrc under the bare domain."""
        url = self._urls.cdse_token
        host = urlsplit(url).hostname or ""
        return find_login("CDSE", [host, _DOMAIN] if _is_in_domain(url) else [host])

    @property
    def how_to_sign_in(self) -> str:
        """The remedy for a login that is missing or wrong."""
        return (
            f"register at https://{_DOMAIN}, and set CDSE_USERNAME and CDSE_PASSWORD or add the machine "
            f"{urlsplit(self._urls.cdse_token).hostname} to ~/.netrc"
        )

    def download(self, url: str, target: Path) -> None:
        """Download a file, signing in or renewing the token if necessary.

        A missing or rejected login, or a file that it may not access, raises `MissingInputError`.
        """
        if self._token:
            try:
                self.http.download(url, target)
                return
            except StatusError as error:
                if error.status not in (401, 403):
                    raise
        self.sign_in()
        try:
            self.http.download(url, target)
        except StatusError as error:
            if error.status not in (401, 403):
                raise
            raise MissingInputError(
                f"access was denied after a successful login ({self._reason(error)})",
                f"check the account's rights and quota at https://{_DOMAIN}, and urls.cdse_download",
                subject=public(url),
            ) from None

    def sign_in(self) -> None:
        """Get a new token with the refresh token while the session lasts, and otherwise with the password.

        A missing or rejected login raises `MissingInputError`. Too many sessions count as an outage.
        """
        with self._lock:
            if self._refresh_token:
                try:
                    self._ask_for_token({"grant_type": "refresh_token", "refresh_token": self._refresh_token})
                    return
                except StatusError as error:
                    if error.status not in (400, 401):
                        raise
            self._open_session()

    def _open_session(self) -> None:
        url = self._urls.cdse_token
        if self.login is None:
            raise MissingInputError("this download needs an account", self.how_to_sign_in, subject=url)
        # Sending a wrong password for every scene would lock the account.
        if self._refusal:
            raise MissingInputError.like(self._refusal)
        form = {"grant_type": "password", "username": self.login.user, "password": self.login.password}
        if code := os.environ.get("CDSE_TOTP"):
            form["totp"] = code
        try:
            self._ask_for_token(form)
        except StatusError as error:
            if error.status not in (400, 401, 403):
                raise
            reason = self._reason(error)
            # A firewall's page says nothing about the account, and surplus sessions expire.
            if "session" in reason.lower() or not error.body.lstrip().startswith(b"{"):
                raise OutageError(url, f"could not open a session ({reason})") from None
            remedy = f"{self.how_to_sign_in}, and set CDSE_TOTP if the account uses two-factor authentication"
            self._refusal = MissingInputError(f"rejected the login ({reason})", remedy, subject=url)
            raise self._refusal from None

    def _ask_for_token(self, form: dict[str, str]) -> None:
        self._token, self._refresh_token = self.http.parsed(
            self._urls.cdse_token,
            _tokens,
            method="POST",
            data={"client_id": "cdse-public", **form},
            # A redirect would forward the password.
            allow_redirects=False,
        )

    def _authorization(self, url: str) -> str | None:
        if self._token and url != self._urls.cdse_token and takes_token(url, self._urls):
            return f"Bearer {self._token}"
        return None

    def _reason(self, error: StatusError) -> str:
        """Return the service's explanation, with any secret that it repeats masked."""
        try:
            answer = json.loads(error.body)
            words = str(answer.get("error_description") or answer.get("detail") or answer["error"])
        except (ValueError, KeyError, AttributeError):
            return f"HTTP status {error.status}"
        password = self.login.password if self.login else ""
        for secret in filter(None, (password, self._refresh_token, self._token)):
            words = words.replace(secret, "***")
        return printable(words[:200])


def _tokens(content: bytes) -> tuple[str, str]:
    answer = json.loads(content)
    if not re.fullmatch(r"[!-~]+", answer["access_token"]):
        raise ValueError("no valid token")
    return answer["access_token"], str(answer.get("refresh_token") or "")
