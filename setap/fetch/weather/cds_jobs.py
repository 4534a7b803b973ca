"""Jobs at the Climate Data Store, through ECMWF's client. Their IDs are cached, so they outlive a run."""

import contextlib
import hashlib
import json
import logging
import re
import shutil
import time
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import requests
from ecmwf.datastores import Client
from ecmwf.datastores.processing import LinkError, ProcessingFailedError

from setap.errors import MissingInputError, NotYetAvailableError
from setap.fetch.http import Http, OutageError, StatusError, outages
from setap.fetch.services import Services
from setap.fetch.weather.cds import HOW_TO_GET_A_KEY, WITHOUT_THE_CDS, Request, quoted

log = logging.getLogger(__name__)

# The client logs the errors that it also raises.
for _library in "ecmwf", "multiurl":
    logging.getLogger(_library).addHandler(logging.NullHandler())

# Other MARS messages, such as "Expected 548, got 274", can also be caused by an unreadable tape.
_ABSENCE = re.compile("MARS returned no data|None of the data you have requested is available yet")
_FIRST_PAUSE_S = 0.25
_LONGEST_PAUSE_S = 60.0


class JobError(OutageError):
    """A request has ended without a result, so there is nothing to wait for."""


class QueueFullError(JobError):
    """A job was rejected because the account has too many others queued."""


class AbsentError(JobError):
    """The CDS does not have the data, or not yet. `words` is its explanation."""

    def __init__(self, url: str, words: str) -> None:
        super().__init__(url, f"does not have the data ({words})")
        self.words = words


class TooLargeError(MissingInputError):
    """A request exceeds the cost limit of its dataset."""


class _GoneError(Exception):
    """The CDS no longer has a job or its result, or the job belongs to another account."""


@dataclass
class _Job:
    """A job. `is_new` means that this run submitted it; `location` is the URL of a finished result."""

    request: Request
    request_id: str
    is_new: bool
    location: str = ""


class Queue:
    """The jobs of one account. Their IDs are stored as notes in the cache."""

    def __init__(self, services: Services, key: str, http: Http, client: Client) -> None:
        self._cache = services.cache
        self._url = services.settings.urls.cds
        self._longest_wait_s = services.settings.fetch.cds_wait_s
        self._key = key
        self._http = http
        self._client = client
        self._jobs: dict[str, _Job] = {}

    def submit(self, wanted: Sequence[Request]) -> None:
        """Submit a job for each request that has none yet, from this run or an earlier one.

        Raises `AbsentError` if the dates are too recent, `TooLargeError` if a request exceeds the dataset's
        limit, and `MissingInputError` if the key is refused or the licence is not accepted.
        """
        for request in wanted:
            if (note := self._note(request)) not in self._jobs:
                self._jobs[note] = self._recorded_job(request) or self._submitted(request)

    def collect(self, wanted: Sequence[Request], what: str, target: Path) -> None:
        """Wait for the jobs, and concatenate their results in the GRIB file `target`.

        `what` names the dates in messages. A successful job stays recorded until `forget` is called. Besides
        the errors of `submit`, this raises `JobError` if a job has failed, and `NotYetAvailableError` if one
        is still queued after `fetch.cds_wait_s`.
        """
        self.submit(wanted)
        self._wait(wanted, what)
        part = target.with_name("part")
        with target.open("wb") as whole:
            for request in wanted:
                try:
                    self._http.download(self._jobs[self._note(request)].location, part)
                except StatusError as error:
                    if error.status in (403, 404, 410):
                        self.forget([request])
                    raise
                with part.open("rb") as stream:
                    shutil.copyfileobj(stream, whole)

    def forget(self, wanted: Sequence[Request]) -> None:
        """Remove the recorded jobs of these requests."""
        for note in map(self._note, wanted):
            self._jobs.pop(note, None)
            self._cache.set_note(note, None)

    def _note(self, request: Request) -> str:
        # A job belongs to one account, and several accounts may share a cache.
        return _note_name([self._url, request, self._key])

    def _recorded_job(self, request: Request) -> _Job | None:
        if request_id := self._cache.note(self._note(request)):
            return _Job(request, request_id, is_new=False)
        # Caches from the first release record jobs without their account.
        unowned = _note_name([self._url, request])
        if not (request_id := self._cache.note(unowned)):
            return None
        try:
            with self._explained(about_a_job=True):
                self._client.get_remote(request_id)
        except _GoneError:
            return None
        self._cache.set_note(self._note(request), request_id)
        self._cache.set_note(unowned, None)
        return _Job(request, request_id, is_new=False)

    def _submitted(self, request: Request) -> _Job:
        with self._explained(about_a_job=False):
            request_id = self._client.submit(*request).request_id
        self._cache.set_note(self._note(request), request_id)
        log.info("The CDS has queued the job %s; this may take minutes to hours", request_id)
        return _Job(request, request_id, is_new=True)

    def _wait(self, wanted: Sequence[Request], what: str) -> None:
        deadline = time.monotonic() + self._longest_wait_s
        pause_s = _FIRST_PAUSE_S
        has_warned = False
        while True:
            outage = self._poll_all(wanted)
            jobs = [self._jobs[self._note(request)] for request in wanted]
            if not (waiting := [job for job in jobs if not job.location]):
                return
            if (left_s := deadline - time.monotonic()) <= 0:
                raise outage or NotYetAvailableError(
                    f"the CDS job {waiting[0].request_id} for {what} is still queued after "
                    f"{self._longest_wait_s:g} s (fetch.cds_wait_s)",
                    "run the same command later to collect it",
                    subject="weather",
                )
            if outage and not has_warned:
                log.warning("%s; still waiting for the queued jobs", outage.problem)
                has_warned = True
            time.sleep(min(pause_s, left_s))
            pause_s = min(pause_s * 1.5, _LONGEST_PAUSE_S)

    def _poll_all(self, wanted: Sequence[Request]) -> OutageError | None:
        """Poll each job once. An outage is returned and not raised, since it says nothing about the jobs."""
        outage = None
        failures = []
        for request in wanted:
            try:
                self._poll(self._jobs[self._note(request)])
            except JobError as error:
                failures.append((request, error))
            except OutageError as error:
                outage = error
        for request, failure in failures:
            # If data are absent, the other jobs will fail too, and a later run must not collect that failure.
            self.forget(wanted if isinstance(failure, AbsentError) else [request])
        if failures:
            raise failures[0][1]
        return outage

    def _poll(self, job: _Job) -> None:
        if job.location:
            return
        try:
            with self._explained(about_a_job=True):
                remote = self._client.get_remote(job.request_id)
                if remote.results_ready:
                    job.location = remote.get_results().location
        except _GoneError:
            if job.is_new:
                raise JobError(self._url, f"has lost the job {job.request_id}") from None
            again = self._jobs[self._note(job.request)] = self._submitted(job.request)
            self._poll(again)

    @contextlib.contextmanager
    def _explained(self, about_a_job: bool) -> Iterator[None]:
        with outages(self._url):
            try:
                yield
            except ProcessingFailedError as error:
                raise self._failure("the job failed", str(error)) from None
            except requests.HTTPError as error:
                if about_a_job and error.response.status_code in (404, 410):
                    raise _GoneError from None
                raise self._refusal(error.response, about_a_job) or error from None
            except (requests.JSONDecodeError, KeyError, AssertionError, LinkError):
                raise OutageError(self._url, "returned an unexpected response") from None

    def _refusal(self, response: requests.Response, about_a_job: bool) -> Exception | None:
        """Interpret an error in the CDS's own format. Any other error comes from a gateway or a proxy."""
        try:
            problem = response.json()
            title = str(problem["title"])
        except (ValueError, KeyError, TypeError):
            return None
        status = response.status_code
        words = f"{title}: {problem.get('detail') or problem.get('traceback') or 'no reason given'}"
        if status in (400, 422):
            return self._failure("the job failed" if about_a_job else "rejected the request", words)
        if status not in (401, 403):
            return None
        said = quoted(words, self._key)
        if status == 403 and about_a_job:
            return _GoneError()
        if re.search("licen[cs]e|polic", title, re.IGNORECASE):
            return MissingInputError(
                f"the CDS licence terms have not been accepted ({said})",
                f"accept the terms on the CDS website, or {WITHOUT_THE_CDS}",
                subject="weather",
            )
        if title == "cost limits exceeded":
            return TooLargeError(
                f"the request is too large for the CDS ({said})",
                f'set fetch.weather = "pressure-levels", or {WITHOUT_THE_CDS}',
                subject="weather",
            )
        if status == 401 or re.search("authenticat|operation not allowed", words, re.IGNORECASE):
            return MissingInputError(
                f"the CDS rejected the API key ({said})",
                f"{HOW_TO_GET_A_KEY}; or {WITHOUT_THE_CDS}",
                subject="weather",
            )
        # The CDS has no specific title for a temporarily closed dataset.
        return OutageError(self._url, f"the dataset is temporarily unavailable ({said})")

    def _failure(self, what: str, words: str) -> JobError:
        said = quoted(words, self._key)
        if _ABSENCE.search(words):
            return AbsentError(self._url, said)
        kind = QueueFullError if "queued requests" in words else JobError
        return kind(self._url, f"{what} ({said})")


@contextlib.contextmanager
def open_queue(services: Services, key: str) -> Iterator[Queue]:
    settings = services.settings.fetch
    url = services.settings.urls.cds
    http = Http(settings, trusted=url)
    with http.session:
        with warnings.catch_warnings(action="ignore"):
            # Retries are left to the session, which honours Retry-After.
            client = Client(
                url, key, timeout=settings.timeout_s, retry_after=0, maximum_tries=1, session=http.session
            )
        yield Queue(services, key, http, client)


def _note_name(parts: list[object]) -> str:
    return f"cds-job-{hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:24]}"
