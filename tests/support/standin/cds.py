"""The Climate Data Store, with the statuses and words of cads-processing-api-service and cads-adaptors."""

import functools
import json
import uuid

import eccodes
import numpy as np

from tests.support.standin.server import as_json

KEY = "cds-key-7f3a"
OTHER_KEY = "cds-key-of-another-91c2"
DATASETS = "reanalysis-era5-complete", "reanalysis-era5-pressure-levels"

_REQUEST = "Request submitted to the MARS server:\n[{'class': ['ea'], 'levelist': ['1', '2', '3']}]\n"
NO_DATA = f"MARS returned no data, please check your selection.{_REQUEST}The job failed with: MarsNoDataError"
TAPE_FAULT = (
    f"MARS has returned an error, please check your selection.\n{_REQUEST}Full error message:\n"
    "mars - ERROR - Tape J0412 is not available\nmars - ERROR - Expected 548, got 274.\n"
    "The job failed with: MarsRuntimeError"
)
QUEUE_IS_FULL = (
    "Maximum number queued requests for this dataset has been reached. "
    "Please configure your scripts to request data sequentially"
)
_LICENCE = {"id": "cc-by", "revision": 1}


def _problem(status, title, **words):
    return as_json({"type": title, "title": title, "status": status, **words}, status)


class ClimateDataStore:
    """Keeps each of its `jobs` queued for `polls_queued` polls. Every day has the take's own weather.

    Days after `final_day` are ERA5T, and those after `last_day` are under embargo. `failure` gives the words
    with which a job fails, if it does. A request for over `most_fields` is refused, and a job is rejected
    while its user has `most_queued` others.
    """

    def __init__(self, services):
        self._services = services
        self.jobs = {}
        self.polls_queued = 1
        self.final_day = "2025-09-30"
        self.last_day = "2025-12-15"
        self.failure = lambda job: None
        self.licensed = set(DATASETS)
        self.disabled_reason = None
        self.most_fields = 60_000
        self.most_queued = 1
        self.routes = {"cds": self._cds}
        self.url_paths = {"cds": "cds"}

    def _cds(self, request):
        api, _, kind, *rest = request.path.removeprefix("/cds/").split("/")
        if api == "catalogue":
            return as_json({"messages": []}) if kind == "messages" else self._collection(*rest)
        if kind == "processes" and len(rest) == 1:
            return as_json({"id": rest[0]})
        key = request.headers.get("PRIVATE-TOKEN")
        if key not in (KEY, OTHER_KEY):
            # The key is echoed, which the real service is not known to do, to show that it is never printed.
            return _problem(401, "Authentication failed", detail=f"operation not allowed for {key}")
        if api == "profiles":
            licences = [{**_LICENCE, "id": f"licence-of-{name}"} for name in sorted(self.licensed)]
            return as_json({"licences": licences})
        if kind == "processes":
            return self._submit(rest[0], json.loads(request.body)["inputs"], key)
        name, *action = rest
        if (job := self.jobs.get(name)) is None:
            return _problem(404, "job not found", detail=f"job {name} not found")
        if job["key"] != key:
            return _problem(403, "permission denied", detail="operation not allowed")
        return self._results(name, job) if action else self._status(name, job)

    def _collection(self, name):
        return as_json(
            {
                "id": name,
                "extent": {
                    "temporal": {"interval": [["1940-01-01T00:00:00Z", f"{self.last_day}T00:00:00Z"]]}
                },
                "links": [{"rel": "license", "title": "CC-BY licence", "id": f"licence-of-{name}", "rev": 1}],
                "cads:disabled_reason": self.disabled_reason,
            }
        )

    def _submit(self, dataset, inputs, key):
        if self.disabled_reason:
            return _problem(403, "permission denied", detail=self.disabled_reason)
        if dataset not in self.licensed:
            page = f"https://cds.climate.copernicus.eu/datasets/{dataset}?tab=download#manage-licences"
            detail = f"Not all the required licences have been accepted; please visit {page} to accept the "
            return _problem(403, "required licences not accepted", detail=f"{detail}required licence(s).")
        fields = {"130/133": 274, "129/152": 2, None: 111}[inputs.get("param")]
        if fields * len(_days(inputs)) * len(_hours(inputs)) > self.most_fields:
            detail = "Your request is too large, please reduce your selection."
            return _problem(403, "cost limits exceeded", detail=detail)
        if min(_days(inputs)) > self.last_day:
            detail = (
                "None of the data you have requested is available yet, please revise the period requested. "
                f"The latest date available for this dataset is: {self.last_day} 23:00"
            )
            return _problem(400, "invalid request", detail=detail)
        queued = [job for job in self.jobs.values() if job["key"] == key and self._state(job) == "accepted"]
        name = str(uuid.uuid4())
        self.jobs[name] = {"dataset": dataset, "polls": 0, "key": key, **inputs}
        if len(queued) >= self.most_queued:
            self.jobs[name]["state"] = "rejected"
        return as_json({"status": "accepted", "links": [{"rel": "monitor", "href": self._link(name)}]}, 201)

    @property
    def rejected(self):
        return [job for job in self.jobs.values() if job.get("state") == "rejected"]

    def _link(self, name):
        return f"{self._services.url}/cds/retrieve/v1/jobs/{name}"

    def _words(self, job):
        # Only experiment 1 is known to be served. It holds ERA5T too.
        return NO_DATA if job.get("expver", "1") != "1" else self.failure(job)

    def _state(self, job):
        if "state" in job:
            return job["state"]
        if job["polls"] <= self.polls_queued:
            return "accepted"
        return "failed" if self._words(job) else "successful"

    def _status(self, name, job):
        job["polls"] += 1
        if (state := self._state(job)) == "failed":
            job.setdefault("words", self._words(job))
            job["state"] = state
        return as_json({"status": state, "links": [{"rel": "self", "href": self._link(name)}]})

    def _results(self, name, job):
        if self._state(job) == "rejected":
            return _problem(400, "The job has been rejected", traceback=QUEUE_IS_FULL)
        if self._state(job) == "failed":
            return _problem(400, "The job has failed", traceback=job["words"])
        if job.get("expired"):
            return _problem(404, "results expired", detail=f"results of job {name} expired")
        self._services.files[f"/{name}.grib"] = self._grib(job)
        return as_json({"asset": {"value": {"href": f"{self._services.storage.url}/{name}.grib"}}})

    def _grib(self, job):
        """The messages that the request names. Days under embargo are left out without a word."""
        names = {"130/133": ("t", "q"), "129/152": ("z", "lnsp"), None: ("z", "t", "q")}[job.get("param")]
        return b"".join(
            message
            for day in _days(job)
            if day <= self.last_day
            for path in sorted((self._services.take.folder / "weather").iterdir())
            for name, clock, message in _messages(path.read_bytes(), day, day > self.final_day)
            if name in names and f"{clock // 100:02}:00" in _hours(job)
        )


def _days(inputs):
    """As the adaptor reads them: two dates with a slash between are a range, and lists multiply."""
    if "date" not in inputs:
        return [f"{y}-{m}-{d}" for y in inputs["year"] for m in inputs["month"] for d in inputs["day"]]
    days = []
    for item in inputs["date"] if isinstance(inputs["date"], list) else [inputs["date"]]:
        first, _, last = item.partition("/")
        days += map(str, np.arange(np.datetime64(first), np.datetime64(last or first) + 1))
    return days


def _hours(inputs):
    return inputs["time"] if isinstance(inputs["time"], list) else inputs["time"].split("/")


@functools.cache
def _messages(content, day, preliminary):
    found = []
    while content:
        handle = eccodes.codes_new_from_message(content)
        content = content[eccodes.codes_get(handle, "totalLength") :]
        eccodes.codes_set(handle, "dataDate", int(day.replace("-", "")))
        if preliminary:
            eccodes.codes_set(handle, "setLocalDefinition", 1)
            eccodes.codes_set(handle, "expver", "0005")
        name = eccodes.codes_get(handle, "shortName")
        found.append((name, eccodes.codes_get(handle, "dataTime"), eccodes.codes_get_message(handle)))
        eccodes.codes_release(handle)
    return found
