"""Jobs at the Climate Data Store, through ECMWF's client. Their IDs are cached, so they outlive a run.

The CDS rejects a job while the account has another in its queue, and may disable an account that keeps
sending them. So jobs are submitted one at a time, also by runs that share the cache.
"""

import contextlib
import hashlib
import json
import logging
import re
import shutil
import time
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path

import requests
from ecmwf.datastores import Client
from ecmwf.datastores.processing import LinkError, ProcessingFailedError

from setap.errors import NotYetAvailableError
from setap.fetch.http import Http, OutageError, StatusError, outages
from setap.fetch.services import Services
from setap.fetch.weather.cds import (
    HOW_TO_GET_A_KEY,
    WITHOUT_THE_CDS,
    AbsentError,
    JobError,
    RefusedError,
    Request,
    TooLargeError,
    quoted,
)

log = logging.getLogger(__name__)

# The client logs the errors that it also raises.
for _library in "ecmwf", "multiurl":
    logging.getLogger(_library).addHandler(logging.NullHandler())

# Other MARS messages, such as "Expected 548, got 274", can also be caused by an unreadable tape.
_ABSENCE = re.compile("MARS returned no data|None of the data you have requested is available yet")
_FIRST_PAUSE_S = 0.25
_LONGEST_PAUSE_S = 60.0
# The pause after a rejection doubles with each further one.
_REJECTION_PAUSE_S = 300.0
_LONGEST_REJECTION_PAUSE_S = 3600.0
_REMINDER_S = 900.0


class _RejectedError(JobError):
    """A job was rejected because the account has another in the queue."""


class _GoneError(Exception):
    """The CDS no longer has a job or its result, or the job belongs to another account."""


class _Wait:
    """The wait for the job called `name`, which ends with an error after `longest_s`."""

    def __init__(self, name: str, longest_s: float) -> None:
        self.name = name
        self._longest_s = longest_s
        self._start = time.monotonic()
        self._pause_s = _FIRST_PAUSE_S
        self._state = ""
        self._told_s = 0.0

    def sleep(self, state: str, least_s: float = 0.0, outage: OutageError | None = None) -> None:
        """Report the job's `state` if it is new or was not reported lately, and pause."""
        waited_s = time.monotonic() - self._start
        if (left_s := self._longest_s - waited_s) <= least_s:
            raise outage or NotYetAvailableError(
                f"{self.name} {state}, and fetch.cds_wait_s allows only {self._longest_s:g} s",
                f"run the same command later to continue, or {WITHOUT_THE_CDS}",
                subject="weather",
            )
        if state != self._state:
            log.log(logging.WARNING if outage else logging.INFO, "%s %s", self.name, state)
            self._state, self._told_s = state, waited_s
        elif waited_s - self._told_s >= _REMINDER_S:
            log.info("%s has waited %.0f min", self.name, waited_s / 60)
            self._told_s = waited_s
        time.sleep(min(max(self._pause_s, least_s), left_s))
        self._pause_s = min(self._pause_s * 1.5, _LONGEST_PAUSE_S)


class Queue:
    """The jobs of one account. Their IDs are stored as notes in the cache."""

    def __init__(self, services: Services, key: str, http: Http, client: Client) -> None:
        self._cache = services.cache
        self._url = services.settings.urls.cds
        self._longest_wait_s = services.settings.fetch.cds_wait_s
        self._key = key
        self._http = http
        self._client = client
        account = _digest([self._url, key])
        self._last_job = f"cds-last-job-{account}"
        self._rejection = f"cds-rejection-{account}"

    def collect(
        self, wanted: Sequence[Request], what: str, target: Path, before: int = 0, after: int = 0
    ) -> None:
        """Run a job for each request in turn, and concatenate their results in the GRIB file `target`.

        `what` names the dates in messages, which also count the jobs `before` and `after` these. A job of an
        earlier run is resumed, and a successful one stays recorded until `forget` is called.

        Raises
        ------
        JobError
            If a job has failed. It is an `AbsentError` if the dates are too recent.
        RefusedError, TooLargeError
            If the key or the licence is refused, or a request exceeds the dataset's limit.
        NotYetAvailableError
            If a job has not finished after `fetch.cds_wait_s`.
        """
        part = target.with_name("part")
        total = before + len(wanted) + after
        with target.open("wb") as whole:
            for number, request in enumerate(wanted, before + 1):
                wait = _Wait(f"CDS job {number} of {total} ({what})", self._longest_wait_s)
                try:
                    location = self._result(request, wait)
                except JobError as error:
                    # If data are absent, the result of an earlier request is of no use either.
                    self.forget(wanted if isinstance(error, AbsentError) else [request])
                    raise
                try:
                    self._http.download(location, part)
                except StatusError as error:
                    if error.status in (403, 404, 410):
                        self.forget([request])
                    raise
                with part.open("rb") as stream:
                    shutil.copyfileobj(stream, whole)

    def forget(self, wanted: Sequence[Request]) -> None:
        """Remove the recorded jobs of these requests."""
        for note in map(self._note, wanted):
            self._cache.set_note(note, None)

    def _note(self, request: Request) -> str:
        # A job belongs to one account, and several accounts may share a cache.
        return f"cds-job-{_digest([self._url, request, self._key])}"

    def _result(self, request: Request, wait: _Wait) -> str:
        """Return the URL of a request's result, submitting it again if it is rejected or has expired."""
        recorded = self._recorded_job(request)
        while True:
            try:
                location = self._awaited(job := recorded or self._submitted(request, wait), wait)
            except _GoneError:
                if not recorded:
                    raise JobError(self._url, f"has lost the job {job}") from None
            except _RejectedError as error:
                self._note_rejection(error)
            else:
                if not recorded:
                    self._cache.set_note(self._rejection, None)
                return location
            recorded = None
            self.forget([request])

    def _recorded_job(self, request: Request) -> str | None:
        if job := self._cache.note(self._note(request)):
            return job
        # Caches from the first release record jobs without their account.
        unowned = f"cds-job-{_digest([self._url, request])}"
        if not (job := self._cache.note(unowned)):
            return None
        try:
            with self._explained(about_a_job=True):
                self._client.get_remote(job)
        except _GoneError:
            return None
        self._cache.set_note(self._note(request), job)
        self._cache.set_note(unowned, None)
        return job

    def _submitted(self, request: Request, wait: _Wait) -> str:
        """Submit a job once the account has no other in the queue, and return its ID."""
        while True:
            with self._cache.locked(self._last_job):
                rejected_at, pause_s = self._last_rejection()
                # A clock that is wrong on another machine must not prolong the pause.
                left_s = min(rejected_at + pause_s - time.time(), pause_s)
                if left_s <= 0 and not self._is_queued(other := self._cache.note(self._last_job)):
                    with self._explained(about_a_job=False):
                        job = self._client.submit(*request).request_id
                    self._cache.set_note(self._note(request), job)
                    self._cache.set_note(self._last_job, job)
                    return job
            if left_s > 0:
                wait.sleep(f"must wait {pause_s / 60:.0f} min after the CDS has rejected a job", left_s)
            else:
                wait.sleep(f"is waiting for the account's earlier job {other}")

    def _is_queued(self, job: str | None) -> bool:
        """A job whose state cannot be read counts as queued."""
        if not job:
            return False
        try:
            with self._explained(about_a_job=True):
                return self._client.get_remote(job).status in ("accepted", "running")
        except (_GoneError, JobError):
            return False
        except OutageError:
            return True

    def _awaited(self, job: str, wait: _Wait) -> str:
        while True:
            try:
                with self._explained(about_a_job=True):
                    remote = self._client.get_remote(job)
                    if remote.results_ready:
                        return remote.get_results().location
            except JobError:
                raise
            except OutageError as error:
                # An outage says nothing about the job.
                wait.sleep(f"cannot be checked at the moment: {error.problem}", outage=error)
            else:
                wait.sleep(f"is still queued as {job}, which may take minutes to hours")

    def _last_rejection(self) -> tuple[float, float]:
        """Return when a job was rejected, and the pause that must follow. Both are 0 if none was."""
        try:
            rejected_at, pause_s = map(float, (self._cache.note(self._rejection) or "").split())
        except ValueError:
            return 0.0, 0.0
        return rejected_at, pause_s

    def _note_rejection(self, error: _RejectedError) -> None:
        _, last_s = self._last_rejection()
        pause_s = min(max(2 * last_s, _REJECTION_PAUSE_S), _LONGEST_REJECTION_PAUSE_S)
        self._cache.set_note(self._rejection, f"{time.time()} {pause_s}")
        log.warning("%s; another program may be using the same account", error.problem)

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
            return RefusedError(
                f"the licence has not been accepted ({said})", "accept the terms on the CDS website"
            )
        if title == "cost limits exceeded":
            return TooLargeError(
                f"the request is too large for the CDS ({said})",
                f"use --era5 pressure-levels, or {WITHOUT_THE_CDS}",
                subject="weather",
            )
        if status == 401 or re.search("authenticat|operation not allowed", words, re.IGNORECASE):
            return RefusedError(f"the API key was rejected ({said})", HOW_TO_GET_A_KEY)
        # The CDS has no specific title for a temporarily closed dataset.
        return OutageError(self._url, f"the dataset is temporarily unavailable ({said})")

    def _failure(self, what: str, words: str) -> JobError:
        said = quoted(words, self._key)
        if _ABSENCE.search(words):
            return AbsentError(self._url, said)
        if "queued requests" in words:
            return _RejectedError(self._url, f"rejected the job ({said})")
        return JobError(self._url, f"{what} ({said})")


@contextlib.contextmanager
def open_queue(services: Services, key: str) -> Iterator[Queue]:
    settings = services.settings.fetch
    url = services.settings.urls.cds
    http = Http(settings, trusted=url)
    http.meter = services.meter
    with http.session:
        with warnings.catch_warnings(action="ignore"):
            # Retries are left to the session, which honours Retry-After.
            client = Client(
                url, key, timeout=settings.timeout_s, retry_after=0, maximum_tries=1, session=http.session
            )
        yield Queue(services, key, http, client)


def _digest(parts: list[object]) -> str:
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:24]
