"""An SLC's manifest and annotations, without its pixels."""

import json
import re
from pathlib import Path

from setap.errors import MissingInputError, NotYetAvailableError
from setap.fetch import catalogue
from setap.fetch.http import StatusError
from setap.fetch.source import Services
from setap.files.input_file import InputFile
from setap.inputs.discovery import discover
from setap.inputs.slc.takes import find_takes

_ANNOTATION = re.compile(r"s1[a-z]-[a-z0-9]+-slc-[hv]{2}-[a-z0-9-]+\.xml")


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
    NotYetAvailableError
        If the service fails, or the scene is offline.
    """
    return services.cache.get(
        f"slc/{name}.SAFE",
        services.settings.urls.cdse_download,
        lambda safe: _fill_safe(services, name, safe),
        lambda safe: _require_scene(safe, name),
    )


def safe_node(services: Services, product: catalogue.Product) -> str:
    """Return the URL under which the Data Space of `services` has the files of `product`."""
    return f"{services.settings.urls.cdse_download}/Products({product.id})/Nodes({product.name}.SAFE)"


def annotation_names(services: Services, node: str) -> list[str]:
    """Return the annotations that `services` list under the SAFE folder `node`. This needs no account.

    Raises `OutageError` if the service fails, or lists none.
    """

    def parse(content: bytes) -> list[str]:
        listed = (entry["Name"] for entry in json.loads(content)["result"])
        if not (names := list(filter(_ANNOTATION.fullmatch, listed))):
            raise ValueError("no annotations")
        return names

    return services.http.parsed(f"{node}/Nodes(annotation)/Nodes", parse)


def _fill_safe(services: Services, name: str, safe: Path) -> None:
    node, annotations = _living_copy(services, name)
    (safe / "annotation").mkdir(parents=True)
    services.cdse.download(f"{node}/Nodes(manifest.safe)/$value", safe / "manifest.safe")
    for file in annotations:
        services.cdse.download(f"{node}/Nodes(annotation)/Nodes({file})/$value", safe / "annotation" / file)


def _living_copy(services: Services, name: str) -> tuple[str, list[str]]:
    """The node and the annotations of the newest row of that name that has files."""
    url = services.settings.urls.cdse_catalogue
    rows = [row for row in catalogue.find_products(services, [catalogue.named(name)]) if row.name == name]
    if not rows:
        raise MissingInputError(f"{name}: is neither a file nor a scene in {url}; check the name")
    failure = NotYetAvailableError(
        f"{name}: is offline in {url}; try again later, or name the SLC's own file"
    )
    for row in sorted(rows, key=lambda row: row.published, reverse=True):
        if row.online:
            node = safe_node(services, row)
            try:
                return node, annotation_names(services, node)
            except StatusError as error:
                failure = error
    raise failure


def _require_scene(file: InputFile, name: str) -> None:
    takes = find_takes(discover([file.path]))
    if [piece.name for found in takes for piece in found.take.slices] != [name]:
        raise file.refusal("is not that scene")
