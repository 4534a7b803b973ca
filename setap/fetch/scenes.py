"""An SLC's manifest and annotations, without its pixels."""

import json
import logging
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from setap.errors import MissingInputError, NotYetAvailableError, SetapError, combined
from setap.fetch import catalogue
from setap.fetch.asf import channel, has_bursts
from setap.fetch.http import OutageError, StatusError
from setap.fetch.names import AsfBurst
from setap.fetch.services import Services
from setap.inputs.discovery import discover
from setap.inputs.slc.identity import SLC_NAME
from setap.inputs.slc.takes import find_takes
from setap.io.input_file import InputFile
from setap.model.times import TimeSpan

log = logging.getLogger(__name__)

_ANNOTATION = re.compile(r"s1[a-z]-[a-z0-9]+-slc-[hv]{2}-[a-z0-9-]+\.xml")

# A burst's name gives its start time, truncated to the second.
_NAME_SLACK_S = 2.0


def cached_scene(services: Services, name: str) -> Path | None:
    """Return the manifest and annotations of an SLC if they are in the cache."""
    entries = _safe_entry(name), _xml_entry(name)
    return next((services.cache.root / entry for entry in entries if services.cache.has(entry)), None)


def fetch_scene(services: Services, name: str) -> Path:
    """Return the cached manifest and annotations of a validly named SLC, downloading them if necessary.

    They come from the Copernicus Data Space as a SAFE folder, or from ASF as one XML file. The services for
    which the user has a login are tried in that order.
    """
    if cached := cached_scene(services, name):
        return cached
    failures: list[SetapError] = []
    for archive in _archives(services, name):
        try:
            path = archive(services, name)
        except (MissingInputError, NotYetAvailableError) as error:
            failures.append(error)
            continue
        for failure in failures:
            log.warning("%s; the scene was downloaded from ASF instead", failure.problem)
        return path
    whole = combined(failures)
    if any(isinstance(failure, NotYetAvailableError) for failure in failures):
        # One working archive is enough, so a later attempt may succeed.
        raise NotYetAvailableError.like(whole)
    raise whole


def _archives(services: Services, name: str) -> list[Callable[[Services, str], Path]]:
    archives: list[Callable[[Services, str], Path]] = []
    if services.cdse.login:
        archives.append(_from_data_space)
    if has_bursts(name) and services.earthdata.login:
        archives.append(_from_asf)
    if archives:
        return archives
    if has_bursts(name):
        cause = "fetching a scene needs an Earthdata or a Copernicus Data Space account"
        remedy = f"{services.earthdata.how_to_sign_in}; or {services.cdse.how_to_sign_in}"
    else:
        cause = "fetching a stripmap scene needs a Copernicus Data Space account"
        remedy = services.cdse.how_to_sign_in
    raise MissingInputError(cause, f"{remedy}; or give the path of the SLC", subject=name)


def _safe_entry(name: str) -> str:
    return f"slc/{name}.SAFE"


def _xml_entry(name: str) -> str:
    return f"slc/{name}_{channel(name)}.xml"


def _from_data_space(services: Services, name: str) -> Path:
    return services.cache.get(
        _safe_entry(name),
        services.settings.urls.cdse_download,
        lambda safe: _fill_safe(services, name, safe),
        lambda safe: _require_scene(safe, name),
    )


def _from_asf(services: Services, name: str) -> Path:
    return services.cache.get(
        _xml_entry(name),
        services.settings.urls.asf_bursts,
        lambda path: services.earthdata.download(name, path),
        lambda file: _require_scene(file, name),
    )


def safe_node(services: Services, product: catalogue.CatalogueEntry) -> str:
    """Return the URL of a product's SAFE folder at the Data Space."""
    return f"{services.settings.urls.cdse_download}/Products({product.id})/Nodes({product.name}.SAFE)"


def annotation_names(services: Services, node: str) -> list[str]:
    """List the annotations under the SAFE folder `node`. This needs no account."""

    def parse(content: bytes) -> list[str]:
        listed = (entry["Name"] for entry in json.loads(content)["result"])
        if not (names := list(filter(_ANNOTATION.fullmatch, listed))):
            raise ValueError("no annotations")
        return names

    return services.http.parsed(f"{node}/Nodes(annotation)/Nodes", parse)


def _fill_safe(services: Services, name: str, safe: Path) -> None:
    node, annotations = _online_copy(services, name)
    (safe / "annotation").mkdir(parents=True)
    services.cdse.download(f"{node}/Nodes(manifest.safe)/$value", safe / "manifest.safe")
    for file in annotations:
        services.cdse.download(f"{node}/Nodes(annotation)/Nodes({file})/$value", safe / "annotation" / file)


def _online_copy(services: Services, name: str) -> tuple[str, list[str]]:
    """Return the node and the annotations of the newest copy of the SLC that has files."""
    url = services.settings.urls.cdse_catalogue
    rows = catalogue.products_named(services, name)
    if not rows:
        raise MissingInputError(f"is neither a file nor a scene in {url}", "check the name", subject=name)
    failure = NotYetAvailableError(
        f"is offline in {url}", "try again later, or give the path of the SLC", subject=name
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
        raise file.refusal("is not the requested scene")


def scene_of(services: Services, burst: AsfBurst) -> str:
    """Return the name of the SLC that contains a burst.

    The cache is tried first, then NASA's catalogue, then the Data Space's. If a catalogue fails and the other
    does not list the burst, the error is an outage and not a missing input.
    """
    note = f"burst-{burst.name}"
    if SLC_NAME.fullmatch(known := services.cache.note(note) or ""):
        return known
    failures = []
    for look_up in _at_nasa, _at_data_space:
        try:
            scenes = [name for name in look_up(services, burst) if name.endswith(burst.scene_suffix)]
        except OutageError as error:
            failures.append(error)
            continue
        if scenes:
            services.cache.set_note(note, scenes[0])
            return scenes[0]
    if failures:
        raise combined(failures)
    urls = services.settings.urls
    raise MissingInputError(
        f"is neither a file nor a burst in {urls.asf_search} or {urls.cdse_catalogue}",
        "check the name",
        subject=burst.name,
    )


def scenes_with_bursts(services: Services, query: dict[str, Any]) -> list[str]:
    """Return the SLCs of the bursts that NASA's catalogue lists for a query."""

    def parse(content: bytes) -> list[str]:
        sources = (name for item in json.loads(content)["items"] for name in item["umm"]["InputGranules"])
        return [found[0] for name in sources if (found := SLC_NAME.match(name))]

    url = f"{services.settings.urls.asf_search}/granules.umm_json"
    return services.http.parsed(url, parse, params={"short_name": "SENTINEL-1_BURSTS", **query})


def _at_nasa(services: Services, burst: AsfBurst) -> list[str]:
    return scenes_with_bursts(services, {"granule_ur": burst.name})


def _at_data_space(services: Services, burst: AsfBurst) -> list[str]:
    conditions = [
        catalogue.SENTINEL_1,
        catalogue.attribute_is("productType", f"{burst.swath[:2]}_SLC__1S"),
        catalogue.overlaps(TimeSpan(burst.start, burst.start).widened(_NAME_SLACK_S)),
    ]
    return [row.name for row in catalogue.find_products(services, conditions) if SLC_NAME.fullmatch(row.name)]
