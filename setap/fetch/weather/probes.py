"""Testing the weather services for `setap fetch --check`, without queueing a job or downloading a field."""

import importlib
import json
from dataclasses import dataclass

import numpy as np

from setap.errors import SetapError
from setap.fetch.http import Http, OutageError, StatusError
from setap.fetch.probe import Probe, State
from setap.fetch.source import Services
from setap.fetch.weather import arco_store, cds

# A licence is identified by its ID and revision.
_Licence = tuple[str, int]


@dataclass(frozen=True)
class _Dataset:
    """The catalogue's entry for a dataset. `licences` is empty if the entry does not identify them."""

    newest: str
    licences: frozenset[_Licence]
    disabled_reason: str


def probes(services: Services) -> list[Probe]:
    """Test both datasets of the CDS and both stores of ARCO-ERA5."""
    return [
        _cds(services, "cds, model levels", cds.MODEL_LEVELS),
        _cds(services, "cds, pressure levels", cds.PRESSURE_LEVELS),
        _arco(services, "arco, model levels", arco_store.MODEL_LEVELS),
        _arco(services, "arco, pressure levels", arco_store.PRESSURE_LEVELS),
    ]


def _arco(services: Services, row: str, path: str) -> Probe:
    try:
        store = arco_store.open_store(services.http, services.settings.urls.arco, path)
    except OutageError as error:
        return Probe(row, State.DOWN, advice=str(error))
    advice = ""
    if store.final_day < store.last_day:
        advice = f"final ERA5 ends on {store.final_day}; later days need fetch.allow_era5t"
    return Probe(row, State.REACHABLE, newest=str(store.last_day), advice=advice)


def _cds(services: Services, row: str, name: str) -> Probe:
    url = services.settings.urls.cds
    try:
        dataset = services.http.parsed(f"{url}/catalogue/v1/collections/{name}", _dataset)
        state, advice = _access_state(services, name, dataset)
    except OutageError as error:
        return Probe(row, State.DOWN, advice=str(error))
    return Probe(row, state, newest=dataset.newest, advice=advice)


def _access_state(services: Services, name: str, dataset: _Dataset) -> tuple[State, str]:
    """Return the state of the user's access to the dataset, and the advice for it."""
    try:
        key = cds.find_key()
    except SetapError as error:
        return State.REFUSED, str(error)
    if key is None:
        return State.NO_ACCOUNT, f"ARCO-ERA5 is used in its place; to use the CDS, {cds.HOW_TO_GET_A_KEY}"
    if dataset.disabled_reason:
        return (
            State.DOWN,
            f"the dataset is closed ({cds.quoted(dataset.disabled_reason, key)}); try again later",
        )
    if (accepted := _accepted_licences(services, key)) is None:
        return State.REFUSED, f"the key was refused; {cds.HOW_TO_GET_A_KEY}"
    page = f"{services.settings.urls.cds.removesuffix('/api')}/datasets/{name}?tab=download#manage-licences"
    if not dataset.licences <= accepted:
        return State.NO_LICENCE, f"accept the licence at {page}"
    try:
        importlib.import_module("ecmwf.datastores")
    except ModuleNotFoundError:
        return State.NOT_INSTALLED, f"ECMWF's client is missing; {cds.HOW_TO_GET_THE_CLIENT}"
    if not dataset.licences:
        return (
            State.SIGNED_IN,
            f"the catalogue does not say which licence applies; see that {page} has it accepted",
        )
    return State.LICENCE_ACCEPTED, ""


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


def _dataset(content: bytes) -> _Dataset:
    collection = json.loads(content)
    (_, end), *_ = collection["extent"]["temporal"]["interval"]
    links = [link for link in collection["links"] if link["rel"] == "license"]
    return _Dataset(
        newest=str(np.datetime64(end[:10], "D")) if end else "",
        licences=frozenset((link["id"], link["rev"]) for link in links if "id" in link and "rev" in link),
        disabled_reason=str(collection.get("cads:disabled_reason") or ""),
    )
