"""HTTP through requests and urllib3, which provide time-outs, retries, redirects and proxies."""

import contextlib
import io
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any, TypeVar
from urllib.parse import urlsplit

import requests
import urllib3

from setap._version import __version__
from setap.errors import NotYetAvailableError
from setap.fetch.meter import Meter
from setap.inputs import limits
from setap.io.limits import MIB, UNPACKED_BYTES
from setap.messages import printable
from setap.settings.operations import Fetch

Parsed = TypeVar("Parsed")
# Returns the Authorization header that may be sent to a URL, or None.
Authorization = Callable[[str], str | None]

_SECRET_HEADERS = ("Authorization", "PRIVATE-TOKEN")
_LONGEST_PAUSE_S = 120.0
_ERROR_BODY_BYTES = 4096
_BLOCK_BYTES = MIB // 4
# The connections kept open to one host must outnumber the threads that share a session.
_CONNECTIONS = 32


class OutageError(NotYetAvailableError):
    """A service did not answer correctly. This says nothing about whether it has the data."""

    def __init__(self, url: str, cause: str) -> None:
        super().__init__(
            printable(cause), "try again later, or set a mirror under [urls]", subject=public(url)
        )


class StatusError(OutageError):
    """A service answered with an HTTP error, even after retries.

    `body` is the start of the answer. It is not part of the message, since it may repeat a secret.
    """

    def __init__(self, url: str, status: int, body: bytes = b"") -> None:
        super().__init__(url, f"returned HTTP status {status}")
        self.url = public(url)
        self.status = status
        self.body = body


class _Retry(urllib3.Retry):
    def get_retry_after(self, response: Any) -> float | None:
        asked_s = super().get_retry_after(response)
        return None if asked_s is None else min(asked_s, _LONGEST_PAUSE_S)


class _Session(requests.Session):
    """Sends a credential only to `trusted`, wherever a redirect or a link in an answer leads."""

    trusted = ""
    authorization: Authorization | None = None

    def send(self, request: requests.PreparedRequest, **options: Any) -> requests.Response:
        if self.trusted and origin(request.url or "") != origin(self.trusted):
            for header in _SECRET_HEADERS:
                request.headers.pop(header, None)
        if self.authorization:
            # This runs at each step of a redirect, after requests has added the credentials from .netrc.
            request.headers.pop("Authorization", None)
            if value := self.authorization(request.url or ""):
                request.headers["Authorization"] = value
        return super().send(request, **options)


class Http:
    """A session with the configured time-out and retries.

    Credentials in a request are sent only to the host of `trusted`. Alternatively, `authorization` supplies
    the header for each URL, including those within a redirect.

    The methods raise `StatusError` for an HTTP error and `OutageError` for any other failure of the service.
    Their `options` are passed to requests. `meter` shows the progress; the sessions of a run share one.
    """

    def __init__(
        self, settings: Fetch, trusted: str = "", authorization: Authorization | None = None
    ) -> None:
        self.timeout_s = settings.timeout_s
        self.meter = Meter()
        self._retry = _Retry(
            total=settings.retries,
            backoff_factor=settings.backoff_s,
            status_forcelist=(408, 429, 500, 502, 503, 504),
            allowed_methods=None,
            raise_on_status=False,
        )
        self.session = _Session()
        self.session.trusted = trusted
        self.session.authorization = authorization
        self.session.headers["User-Agent"] = f"setap/{__version__}"
        for scheme in "http://", "https://":
            adapter = requests.adapters.HTTPAdapter(pool_maxsize=_CONNECTIONS, max_retries=self._retry)
            self.session.mount(scheme, adapter)

    def download(self, url: str, target: Path, **options: Any) -> str:
        """Download to a file, and return the URL that answered after any redirects."""
        with target.open("wb") as stream:
            return self._stream(url, stream, UNPACKED_BYTES, target.name, **options).url

    def content(self, url: str, **options: Any) -> bytes:
        self._stream(url, stream := io.BytesIO(), limits.GRIB_MESSAGE_BYTES, None, **options)
        return stream.getvalue()

    def ranged(self, url: str, start: int, stop: int) -> tuple[bytes, bool]:
        """Download the bytes from `start` up to but excluding `stop`. This is thread-safe.

        Returns the part and True, or the whole object and False if the server ignores ranges. The part is
        shorter than requested if the object ends first.
        """
        # With compression in transit, the range would refer to the compressed bytes.
        headers = {"Range": f"bytes={start}-{stop - 1}", "Accept-Encoding": "identity"}
        stream = io.BytesIO()
        response = self._stream(url, stream, UNPACKED_BYTES, None, accepted=(200, 206), headers=headers)
        content = stream.getvalue()
        if response.status_code == 200:
            return content, False
        sent = re.fullmatch(r"bytes (\d+)-\d+/(?:(\d+)|\*)", response.headers.get("Content-Range", ""))
        if not sent or int(sent[1]) != start or start + len(content) != min(stop, int(sent[2] or stop)):
            raise OutageError(url, "returned a different byte range than requested")
        return content, True

    def first_bytes(self, url: str, count: int) -> tuple[bytes, str]:
        """Return the first `count` bytes, and the URL that answered after any redirects.

        The rest is not read, even if the server ignores ranges.
        """
        headers = {"Range": f"bytes=0-{count - 1}", "Accept-Encoding": "identity"}
        with outages(url), self.session.get(url, stream=True, timeout=self.timeout_s, headers=headers) as got:
            if got.status_code not in (200, 206):
                raise _status_error(url, got)
            return got.raw.read(count, decode_content=True), got.url

    def parsed(self, url: str, parse: Callable[[bytes], Parsed], **options: Any) -> Parsed:
        """Return the parsed body. An unparsable answer, such as a maintenance page, counts as an outage."""
        content = self.content(url, **options)
        try:
            return parse(content)
        except (ValueError, LookupError, TypeError, AttributeError, SyntaxError):
            raise OutageError(url, "returned an unexpected response") from None

    def _stream(
        self,
        url: str,
        stream: IO[bytes],
        most_bytes: int,
        label: str | None,
        method: str = "GET",
        accepted: tuple[int, ...] = (200,),
        **options: Any,
    ) -> requests.Response:
        retry = self._retry
        while True:
            with outages(url):
                response = self.session.request(method, url, stream=True, timeout=self.timeout_s, **options)
            with response:
                if response.status_code not in accepted:
                    raise _status_error(url, response)
                try:
                    _copy(response, stream, most_bytes, label, self.meter)
                    return response
                except requests.RequestException:
                    # urllib3 retries only until the headers arrive, so an interrupted body is retried here.
                    try:
                        retry = retry.increment(method, url)
                    except urllib3.exceptions.MaxRetryError:
                        raise OutageError(url, "the connection was lost during the download") from None
            retry.sleep()


def _status_error(url: str, response: requests.Response) -> StatusError:
    body = b""
    with contextlib.suppress(requests.RequestException):
        body = next(response.iter_content(_ERROR_BODY_BYTES), b"")
    return StatusError(url, response.status_code, body)


def _copy(
    response: requests.Response, stream: IO[bytes], most_bytes: int, label: str | None, meter: Meter
) -> None:
    stream.seek(0)
    stream.truncate()
    size = response.headers.get("Content-Length", "")
    with meter.showing(label, int(size) if size.isdecimal() else None) if label else contextlib.nullcontext():
        for block in response.iter_content(_BLOCK_BYTES):
            meter.add(stream.write(block))
            if stream.tell() > most_bytes:
                raise OutageError(response.url, f"sent more than the limit of {most_bytes // MIB} MiB")


@contextlib.contextmanager
def outages(url: str) -> Iterator[None]:
    """Convert the failures of requests within the block to `StatusError` and `OutageError`.

    The library's message is omitted, since it may quote a proxy's password or a signed URL.
    """
    try:
        yield
    except requests.HTTPError as error:
        raise StatusError(url, error.response.status_code) from None
    except (requests.RequestException, urllib3.exceptions.HTTPError) as error:
        raise OutageError(url, f"cannot be reached ({type(error).__name__})") from None


def public(url: str) -> str:
    """Return `url` without its query, which may be a signature."""
    return printable(url.partition("?")[0])


def origin(url: str) -> tuple[str, str]:
    """Return the scheme, and the host with its port, which together identify the recipient."""
    parts = urlsplit(url)
    return parts.scheme, parts.netloc.lower()
