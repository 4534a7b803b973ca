"""An SLC's manifest and annotations from the Copernicus Data Space, without its pixels."""

import json
import os
import re
import uuid
from pathlib import Path

import requests

from setap.errors import MissingInputError
from setap.fetch.http import Http, OutageError, StatusError
from setap.fetch.source import Services
from setap.files.input_file import InputFile
from setap.inputs.discovery import discover
from setap.inputs.slc.takes import find_takes

_ANNOTATION = re.compile(r"s1[a-z]-[a-z0-9]+-slc-[hv]{2}-[a-z0-9-]+\.xml")
_HOW_TO_SIGN_IN = (
    "register at https://dataspace.copernicus.eu, and set CDSE_USERNAME and CDSE_PASSWORD or add the sign-in "
    "host to ~/.netrc; or name the SLC's own file"
)


def fetch_scene(services: Services, name: str) -> Path:
    """Return an annotation-only SAFE folder in the cache of `services`, downloading it if need be.

    Parameters
    ----------
    name
        A valid SLC name.

    Raises
    ------
    MissingInputError
        If there is no such scene, or the account is missing or refused.
    OutageError
        If the service fails.
    """
    urls = services.settings.urls

    def fill(safe: Path) -> None:
        account = _Account(services, name)
        product = f"{urls.cdse_download}/Products({_product_id(services, name)})/Nodes({name}.SAFE)"
        with account.http.session:
            annotations = services.http.parsed(f"{product}/Nodes(annotation)/Nodes", _annotation_names)
            (safe / "annotation").mkdir(parents=True)
            account.download(f"{product}/Nodes(manifest.safe)/$value", safe / "manifest.safe")
            for file in annotations:
                account.download(
                    f"{product}/Nodes(annotation)/Nodes({file})/$value", safe / "annotation" / file
                )

    def parse(safe: InputFile) -> None:
        takes = find_takes(discover([safe.path]))
        if [piece.name for found in takes for piece in found.take.slices] != [name]:
            raise safe.refusal("is of another scene")

    return services.cache.get(f"slc/{name}.SAFE", urls.cdse_download, fill, parse)


def _product_id(services: Services, name: str) -> uuid.UUID:
    url = f"{services.settings.urls.cdse_catalogue}/Products"
    query = {"$filter": f"Name eq '{name}.SAFE'"}
    found = services.http.parsed(
        url, lambda text: [uuid.UUID(one["Id"]) for one in json.loads(text)["value"]], params=query
    )
    if not found:
        raise MissingInputError(f"{name}: is neither a file nor a scene in {url}; check the name")
    return found[0]


def _annotation_names(content: bytes) -> list[str]:
    nodes = json.loads(content)["result"]
    names = [node["Name"] for node in nodes if _ANNOTATION.fullmatch(node["Name"])]
    if not names:
        raise ValueError("no annotations")
    return names


class _Account:
    """Signs in when first needed, and again when the token has expired."""

    def __init__(self, services: Services, scene: str) -> None:
        self._services = services
        self._scene = scene
        self._token = ""
        self._url = services.settings.urls.cdse_token
        self.http = Http(services.settings.fetch, trusted=services.settings.urls.cdse_download)
        pair = os.environ.get("CDSE_USERNAME", ""), os.environ.get("CDSE_PASSWORD", "")
        self._user, self._password = (
            pair if all(pair) else requests.utils.get_netrc_auth(self._url) or ("", "")
        )
        if not self._password:
            raise MissingInputError(f"{scene}: fetching a scene needs an account; {_HOW_TO_SIGN_IN}")

    def download(self, url: str, target: Path) -> None:
        if self._token:
            try:
                self.http.download(url, target, auth=self._authorise)
                return
            except StatusError as error:
                if error.status not in (401, 403):
                    raise
        self._sign_in()
        self.http.download(url, target, auth=self._authorise)

    def _authorise(self, request: requests.PreparedRequest) -> requests.PreparedRequest:
        request.headers["Authorization"] = f"Bearer {self._token}"
        return request

    def _sign_in(self) -> None:
        form = {
            "client_id": "cdse-public",
            "grant_type": "password",
            "username": self._user,
            "password": self._password,
        }
        # A redirect would carry the password along.
        options = {"method": "POST", "data": form, "allow_redirects": False, "auth": lambda request: request}
        try:
            self._token = self._services.http.parsed(
                self._url, lambda text: str(json.loads(text)["access_token"]), **options
            )
        except StatusError as error:
            if error.status not in (400, 401):
                raise
            raise MissingInputError(
                f"{self._scene}: {self._url} refused the account; {_HOW_TO_SIGN_IN}"
            ) from None
        if not re.fullmatch(r"[!-~]+", self._token):
            raise OutageError(self._url, "answered with no valid token")
