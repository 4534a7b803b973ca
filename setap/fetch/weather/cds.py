"""ERA5 as GRIB from the Climate Data Store, through ECMWF's client."""

import contextlib
import hashlib
import json
import logging
import os
import re
import shutil
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import requests
from ecmwf.datastores import Client, Remote
from ecmwf.datastores.processing import LinkError, ProcessingFailedError

from setap.errors import MissingInputError, NotYetAvailableError
from setap.fetch.http import Http, OutageError, outages
from setap.fetch.source import Services
from setap.fetch.weather.order import Order
from setap.files.input_file import InputFile
from setap.files.names import printable
from setap.files.text import read_text
from setap.inputs.weather.fields import ERA5_PRESSURE_LEVELS_HPA

log = logging.getLogger(__name__)

Request = tuple[str, dict[str, Any]]

_HOW_TO_GET_A_KEY = (
    "register at https://cds.climate.copernicus.eu, accept the ERA5 licence there, and put `key: "
    "YOUR-TOKEN` in "
    '~/.ecmwfdatastoresrc or ECMWF_DATASTORES_KEY; or set fetch.weather = "arco", which needs no account'
)

# The client logs what it also raises.
for _library in "ecmwf", "multiurl":
    logging.getLogger(_library).addHandler(logging.NullHandler())


def requests_for(order: Order, model_levels: bool, final: bool) -> list[Request]:
    """Return the pairs of a dataset and a request that fetch `order`.

    With `model_levels` there are two, as the surface fields lie on level 1 only; otherwise one, for
    pressure levels. `final` asks for final ERA5, as against ERA5T.
    """
    times = [f"{hour:02}:00" for hour in order.hours]
    if model_levels:
        common = {
            "class": "ea",
            "stream": "oper",
            "type": "an",
            "expver": "1" if final else "5",
            "levtype": "ml",
            "date": str(order.day),
            "time": "/".join(times),
            "grid": "0.25/0.25",
            "area": "/".join(map(str, order.area)),
        }
        groups = {"130/133": "1/to/137", "129/152": "1"}
        return [
            ("reanalysis-era5-complete", {**common, "param": p, "levelist": levels})
            for p, levels in groups.items()
        ]
    year, month, day = str(order.day).split("-")
    request = {
        "product_type": ["reanalysis"],
        "variable": ["geopotential", "temperature", "specific_humidity"],
        "year": [year],
        "month": [month],
        "day": [day],
        "time": times,
        "pressure_level": [str(level) for level in ERA5_PRESSURE_LEVELS_HPA],
        "area": order.area,
        "data_format": "grib",
        "download_format": "unarchived",
    }
    return [("reanalysis-era5-pressure-levels", request)]


def retrieve(services: Services, order: Order, final: bool, target: Path) -> None:
    """Download `order` through `services` to the GRIB file `target`.

    `final` asks for final ERA5, as against ERA5T. The IDs of the jobs are kept, so a run that stops
    waiting leaves them to the next.

    Raises
    ------
    Unpublished
        If that issue is not out.
    OutageError
        If the service fails.
    NotYetAvailableError
        If a job is still queued after `fetch.cds_wait_s`.
    MissingInputError
        If the key is missing or refused.
    """
    settings = services.settings.fetch
    url = services.settings.urls.cds
    key = _key()
    wanted = requests_for(order, settings.weather == "model-levels", final)
    notes = [
        f"cds-job-{hashlib.sha256(json.dumps([url, request]).encode()).hexdigest()[:24]}"
        for request in wanted
    ]
    http = Http(settings, trusted=url)
    with http.session, _explained(url, key):
        with warnings.catch_warnings(action="ignore"):
            # Retries are left to the session, which honours Retry-After.
            client = Client(
                url, key, timeout=settings.timeout_s, retry_after=0, maximum_tries=1, session=http.session
            )
        jobs = [_job(services, client, note, request) for note, request in zip(notes, wanted, strict=True)]
        try:
            _wait(jobs, settings.cds_wait_s, order)
            with target.open("wb") as whole:
                for job in jobs:
                    http.download(job.get_results().location, part := target.with_name("part"))
                    with part.open("rb") as stream:
                        shutil.copyfileobj(stream, whole)
        except (ProcessingFailedError, requests.HTTPError) as error:
            _forget(services, notes)
            if isinstance(error, ProcessingFailedError) or error.response.status_code == 400:
                if re.search(r"no data|not available|expected \d+, got", str(error), re.IGNORECASE):
                    raise order.unpublished(final) from None
                raise OutageError(url, f"the job failed ({_one_line(error, key)})") from None
            raise
    _forget(services, notes)


def _job(services: Services, client: Client, note: str, request: Request) -> Remote:
    if request_id := services.cache.note(note):
        try:
            return client.get_remote(request_id)
        except requests.HTTPError as error:
            # The CDS drops old jobs.
            if error.response.status_code not in (404, 410):
                raise
    job = client.submit(*request)
    services.cache.set_note(note, job.request_id)
    log.info("The CDS has queued the job %s; it may take minutes to hours", job.request_id)
    return job


def _wait(jobs: list[Remote], longest_s: float, order: Order) -> None:
    deadline = time.monotonic() + longest_s
    pause_s = 0.25
    while waiting := [job for job in jobs if not job.results_ready]:
        if (left_s := deadline - time.monotonic()) <= 0:
            raise NotYetAvailableError(
                f"weather: the CDS job {waiting[0].request_id} for {order.day} is still queued after "
                f"{longest_s:g} s (fetch.cds_wait_s); run the same command later to collect it"
            )
        time.sleep(min(pause_s, left_s))
        pause_s = min(pause_s * 1.5, 60.0)


def _forget(services: Services, notes: list[str]) -> None:
    for note in notes:
        services.cache.set_note(note, None)


def _key() -> str:
    """From where either of ECMWF's clients keeps it. The URL beside it is not used: `urls.cds` is."""
    for variable, file in ("ECMWF_DATASTORES", "~/.ecmwfdatastoresrc"), ("CDSAPI", "~/.cdsapirc"):
        key = os.environ.get(f"{variable}_KEY", "").strip()
        path = Path(os.environ.get(f"{variable}_RC_FILE") or file).expanduser()
        if not key and path.is_file() and path.stat().st_size:
            found = re.search(r"(?m)^\s*key\s*:\s*[\"']?([^\s\"']+)", read_text(InputFile(path)))
            key = found[1] if found else ""
        if re.fullmatch(r"[!-~]+", key):
            return key
    raise MissingInputError(f"weather: the Climate Data Store needs a key; {_HOW_TO_GET_A_KEY}")


@contextlib.contextmanager
def _explained(url: str, key: str) -> Iterator[None]:
    with outages(url):
        try:
            yield
        except requests.HTTPError as error:
            if error.response.status_code in (401, 403):
                raise MissingInputError(
                    f"weather: the CDS refused the key ({_one_line(error, key)}); {_HOW_TO_GET_A_KEY}"
                ) from None
            if error.response.status_code in (400, 422):
                raise OutageError(url, f"refused the request ({_one_line(error, key)})") from None
            raise
        except (requests.JSONDecodeError, KeyError, AssertionError, LinkError):
            raise OutageError(url, "answered with something other than the expected data") from None


def _one_line(error: Exception, key: str) -> str:
    return printable(" ".join(str(error).replace(key, "***").split())[-300:])
