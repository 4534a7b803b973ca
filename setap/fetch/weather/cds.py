"""The Climate Data Store: the user's access, the requests for ERA5, and their errors.

Nothing here needs ECMWF's client, which is an extra.
"""

import importlib
import json
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from setap.errors import MissingInputError, SetapError
from setap.fetch.http import Http, OutageError, StatusError
from setap.fetch.services import Services, ServiceState
from setap.fetch.weather.order import Order, box_around
from setap.inputs.weather.fields import ERA5_PRESSURE_LEVELS_HPA
from setap.io.input_file import InputFile
from setap.io.paths import expanded
from setap.io.text import read_text
from setap.messages import printable

# A request is the name of a dataset and the parameters of the query.
Request = tuple[str, dict[str, Any]]
# A licence is identified by its ID and revision.
_Licence = tuple[str, int]

MODEL_LEVELS = "reanalysis-era5-complete"
PRESSURE_LEVELS = "reanalysis-era5-pressure-levels"
WITHOUT_THE_CDS = "use --era5 arco, which needs no account"
HOW_TO_GET_A_KEY = (
    "register at https://cds.climate.copernicus.eu, accept the ERA5 licence there, and put `key: "
    "YOUR-TOKEN` in ~/.ecmwfdatastoresrc or the token in ECMWF_DATASTORES_KEY"
)
USABLE = ServiceState.LICENCE_ACCEPTED, ServiceState.SIGNED_IN

_LONGEST_QUOTE = 500


class JobError(OutageError):
    """A request has ended without a result, so there is nothing to wait for."""


class AbsentError(JobError):
    """The CDS does not have the data, or not yet. `words` is its explanation."""

    def __init__(self, url: str, words: str) -> None:
        super().__init__(url, f"does not have the data ({words})")
        self.words = words


class TooLargeError(MissingInputError):
    """A request exceeds the cost limit of its dataset."""


class RefusedError(MissingInputError):
    """The CDS does not accept the key, or the account has not accepted a licence."""


@dataclass(frozen=True)
class Dataset:
    """The catalogue's entry for a dataset. `licences` is empty if the entry does not identify them."""

    newest: str
    licences: frozenset[_Licence]
    disabled_reason: str


def find_key() -> str | None:
    """Return the key from the environment or the configuration file of either of ECMWF's clients.

    The URL in that file is ignored in favour of `urls.cds`. A malformed key raises `MissingInputError`.
    """
    for client, file in ("ECMWF_DATASTORES", "~/.ecmwfdatastoresrc"), ("CDSAPI", "~/.cdsapirc"):
        place = f"{client}_KEY"
        key = os.environ.get(place, "").strip()
        path = expanded(Path(os.environ.get(f"{client}_RC_FILE") or file))
        # Unlike pathlib, os.path treats an inaccessible home folder as one without the file.
        if not key and os.path.isfile(path) and path.stat().st_size:  # noqa: PTH113
            found = re.search(r"(?m)^\s*key[ \t]*:[ \t]*[\"']?([^\s\"']+)", read_text(InputFile(path)))
            key = found[1] if found else ""
            place = printable(str(path))
        if re.fullmatch(r"[!-~]+", key):
            return key
        if key:
            raise MissingInputError(
                f"the CDS key in {place} contains spaces or non-ASCII characters",
                "copy it again from your profile at the CDS",
            )
    return None


def read_dataset(services: Services, name: str) -> Dataset:
    """Read a dataset's entry in the catalogue, which needs no key."""
    return services.http.parsed(f"{services.settings.urls.cds}/catalogue/v1/collections/{name}", _dataset)


def access(services: Services, name: str, dataset: Dataset | None = None) -> tuple[ServiceState, str]:
    """Return the state of the user's access to a dataset, and the advice for it. Nothing is ordered.

    No request is made without a key and a client. Raises `OutageError` if the CDS does not answer.
    """
    try:
        key = find_key()
    except SetapError as error:
        return ServiceState.REFUSED, str(error)
    if key is None:
        return ServiceState.NO_ACCOUNT, f"ARCO-ERA5 is used instead; to use the CDS, {HOW_TO_GET_A_KEY}"
    try:
        importlib.import_module("ecmwf.datastores")
    except ModuleNotFoundError:
        advice = "ECMWF's client is not installed; run `pip install ecmwf-datastores-client`"
        return ServiceState.NOT_INSTALLED, advice
    dataset = dataset or read_dataset(services, name)
    if (accepted := _accepted_licences(services, key)) is None:
        return ServiceState.REFUSED, f"the API key was rejected; {HOW_TO_GET_A_KEY}"
    page = f"{services.settings.urls.cds.removesuffix('/api')}/datasets/{name}?tab=download#manage-licences"
    if not dataset.licences <= accepted:
        return ServiceState.NO_LICENCE, f"the licence has not been accepted; accept it at {page}"
    if dataset.disabled_reason:
        advice = f"the dataset is closed ({quoted(dataset.disabled_reason, key)}); try again later"
        return ServiceState.DOWN, advice
    if not dataset.licences:
        advice = f"the catalogue does not say which licence applies; check at {page} that it is accepted"
        return ServiceState.SIGNED_IN, advice
    return ServiceState.LICENCE_ACCEPTED, ""


def _accepted_licences(services: Services, key: str) -> set[_Licence] | None:
    """Return the licences that the account has accepted, or None if the key is refused."""
    url = services.settings.urls.cds
    http = Http(services.settings.fetch, trusted=url)
    with http.session:
        try:
            return http.parsed(
                f"{url}/profiles/v1/account/licences",
                lambda content: {(one["id"], one["revision"]) for one in json.loads(content)["licences"]},
                headers={"PRIVATE-TOKEN": key},
            )
        except StatusError as error:
            if error.status in (401, 403):
                return None
            raise


def _dataset(content: bytes) -> Dataset:
    collection = json.loads(content)
    (_, end), *_ = collection["extent"]["temporal"]["interval"]
    links = [link for link in collection["links"] if link["rel"] == "license"]
    return Dataset(
        newest=str(np.datetime64(end[:10], "D")) if end else "",
        licences=frozenset((link["id"], link["rev"]) for link in links if "id" in link and "rev" in link),
        disabled_reason=str(collection.get("cads:disabled_reason") or ""),
    )


def requests_for(orders: Sequence[Order], model_levels: bool) -> list[Request]:
    """Return the requests for all hours of the orders on each of their days, over their joint area.

    Model levels need two requests, since the surface fields exist only on level 1. Pressure levels need one.
    The requests are the same for ERA5 and ERA5T; `expver` in the answer distinguishes them.
    """
    days = sorted({str(order.day) for order in orders})
    times = sorted({f"{hour:02}:00" for order in orders for hour in order.hours})
    area = Order(orders[0].day, (), box_around([order.box for order in orders])).area
    if model_levels:
        common = {
            "class": "ea",
            "stream": "oper",
            "type": "an",
            "expver": "1",
            "levtype": "ml",
            # Several dates go in a list, since the CDS may read two dates with a slash between them as a
            # range.
            "date": days if len(days) > 1 else days[0],
            "time": "/".join(times),
            "grid": "0.25/0.25",
            "area": "/".join(map(str, area)),
        }
        groups = {"130/133": "1/to/137", "129/152": "1"}
        return [(MODEL_LEVELS, {**common, "param": p, "levelist": levels}) for p, levels in groups.items()]
    year, month, day = days[0].split("-")
    request = {
        "product_type": ["reanalysis"],
        "variable": ["geopotential", "temperature", "specific_humidity"],
        # The CDS would form every combination of separate lists of years, months and days.
        **({"date": days} if len(days) > 1 else {"year": [year], "month": [month], "day": [day]}),
        "time": times,
        "pressure_level": [str(level) for level in ERA5_PRESSURE_LEVELS_HPA],
        "area": area,
        "data_format": "grib",
        "download_format": "unarchived",
    }
    return [(PRESSURE_LEVELS, request)]


def quoted(words: str, key: str) -> str:
    """Return a message of the service on one line, without the key or the echo of the request."""
    words = re.sub(r"Request submitted to the MARS server:\s*[\[{].*", " ", words.replace(key, "***"))
    line = " ".join(words.split())
    return printable(line if len(line) <= _LONGEST_QUOTE else f"{line[:_LONGEST_QUOTE]}...")
