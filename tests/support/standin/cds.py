"""The Climate Data Store."""

import functools
import json
import uuid

import eccodes

from tests.support.standin.server import as_json

KEY = "cds-key-7f3a"


class ClimateDataStore:
    """Keeps each of its `jobs` queued for `polls_queued` polls, and fails those for other `versions`."""

    def __init__(self, services):
        self._services = services
        self.jobs = {}
        self.polls_queued = 1
        self.versions = {"1"}
        self.routes = {"cds": self._cds}
        self.url_paths = {"cds": "cds"}

    def _cds(self, request):
        if request.path.endswith("/messages"):
            return as_json({"messages": []})
        if request.headers.get("PRIVATE-TOKEN") != KEY:
            return as_json(
                {"title": "Authentication failed", "detail": request.headers.get("PRIVATE-TOKEN")}, 401
            )
        kind, name, *action = request.path.removeprefix("/cds/retrieve/v1/").split("/")
        jobs = f"{self._services.url}/cds/retrieve/v1/jobs"
        if kind == "processes" and not action:
            return as_json({"id": name})
        if kind == "processes":
            self.jobs[job := str(uuid.uuid4())] = {
                "dataset": name,
                "polls": 0,
                **json.loads(request.body)["inputs"],
            }
            return as_json(
                {"status": "accepted", "links": [{"rel": "monitor", "href": f"{jobs}/{job}"}]}, 201
            )
        if (job := self.jobs.get(name)) is None:
            return as_json({"title": "job not found"}, 404)
        failed = job.get("expver", "1") not in self.versions
        if not action:
            job["polls"] += 1
            status = "accepted" if job["polls"] <= self.polls_queued else "failed" if failed else "successful"
            return as_json({"status": status, "links": [{"rel": "self", "href": f"{jobs}/{name}"}]})
        if failed:
            return as_json({"title": "The job has failed", "traceback": "MARS returned no data"}, 400)
        self._services.files[f"/{name}.grib"] = self._grib(job)
        return as_json({"asset": {"value": {"href": f"{self._services.storage.url}/{name}.grib"}}})

    def _grib(self, job):
        """The messages of the take's own weather that the request names."""
        names = {"130/133": ("t", "q"), "129/152": ("z", "lnsp"), None: ("z", "t", "q")}[job.get("param")]
        day = job.get("date") or "-".join(job[part][0] for part in ("year", "month", "day"))
        return b"".join(
            message
            for path in sorted((self._services.take.folder / "weather").iterdir())
            for name, date, clock, message in _messages(path.read_bytes(), job.get("expver") == "5")
            if name in names and str(date) == day.replace("-", "") and f"{clock // 100:02}:00" in job["time"]
        )


@functools.cache
def _messages(content, preliminary):
    found = []
    while content:
        handle = eccodes.codes_new_from_message(content)
        content = content[eccodes.codes_get(handle, "totalLength") :]
        if preliminary:
            eccodes.codes_set(handle, "setLocalDefinition", 1)
            eccodes.codes_set(handle, "expver", "0005")
        found.append(
            (
                *(eccodes.codes_get(handle, key) for key in ("shortName", "dataDate", "dataTime")),
                eccodes.codes_get_message(handle),
            )
        )
        eccodes.codes_release(handle)
    return found
