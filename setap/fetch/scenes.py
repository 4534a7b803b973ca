"""An SLC's manifest and annotations, without its pixels."""

import contextlib
import json
import logging
import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

from setap.errors import MissingInputError, NotYetAvailableError, SetapError, combined
from setap.fetch import catalogue
from setap.fetch.asf import NotAtAsfError, channel, has_bursts
from setap.fetch.http import OutageError, StatusError
from setap.fetch.names import AsfBurst, named_span
from setap.fetch.services import Services
from setap.inputs.discovery import discover
from setap.inputs.slc.identity import SLC_NAME
from setap.inputs.slc.takes import find_takes
from setap.io.input_file import InputFile
from setap.model.times import TimeSpan, iso, seconds_since

log = logging.getLogger(__name__)

_ANNOTATION = re.compile(r"s1[a-z]-[a-z0-9]+-slc-[hv]{2}-[a-z0-9-]+\.xml")

# A burst's name gives its start time, truncated to the second.
_NAME_SLACK_S = 2.0
# The ends of two processings of one slice differ by less than a burst cycle.
_SAME_SLICE_S = 2.5


def cached_scene(services: Services, name: str) -> Path | None:
    """Return the manifest and annotations of an SLC if they are in the cache."""
    entries = [_safe_entry(name), _xml_entry(name)]
    if SLC_NAME.fullmatch(other := services.cache.note(_asf_note(name)) or ""):
        entries.append(_xml_entry(other))
    return next((services.cache.root / entry for entry in entries if services.cache.has(entry)), None)


def fetch_scene(services: Services, name: str) -> Path:
    """Return the cached manifest and annotations of a validly named SLC, downloading them if necessary.

    They come from the Copernicus Data Space as a SAFE folder, or from ASF as one XML file. The services for
    which the user has a login are tried in that order.
    """
    if cached := cached_scene(services, name):
        _warn_if_replaced(name, cached)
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
        _warn_if_replaced(name, path)
        return path
    whole = combined(failures)
    if any(isinstance(failure, NotYetAvailableError) for failure in failures):
        # One working archive is enough, so a later attempt may succeed.
        raise NotYetAvailableError.like(whole)
    raise whole


def _warn_if_replaced(name: str, path: Path) -> None:
    if not path.name.startswith(name):
        log.warning("ASF has another processing of %s, so %s is used instead", name, path.name[: len(name)])


def _archives(services: Services, name: str) -> list[Callable[[Services, str], Path]]:
    archives: list[Callable[[Services, str], Path]] = []
    if services.cdse.login:
        archives.append(_from_data_space)
    if has_bursts(name) and services.earthdata.has_login:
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


def _asf_note(name: str) -> str:
    return f"at-asf-{name}"


def _from_data_space(services: Services, name: str) -> Path:
    return services.cache.get(
        _safe_entry(name),
        services.settings.urls.cdse_download,
        lambda safe: _fill_safe(services, name, safe),
        lambda safe: _require_scene(safe, name),
    )


def _from_asf(services: Services, name: str) -> Path:
    """The two archives may hold different processings of a slice, whose names differ."""
    try:
        return _from_extractor(services, name)
    except NotAtAsfError as absent:
        try:
            for other in _other_processings(services, name):
                with contextlib.suppress(NotAtAsfError):
                    path = _from_extractor(services, other)
                    services.cache.set_note(_asf_note(name), other)
                    return path
        except OutageError as error:
            raise NotYetAvailableError.like(combined([absent, error])) from None
        raise


def _other_processings(services: Services, name: str) -> Iterator[str]:
    """Yield other names of a slice: first the Data Space's, newest first, and then those of NASA's catalogue.

    A name that the Data Space does not list has none, since it may be mistyped. If ASF has the data take only
    in other slices, the `MissingInputError` names them.
    """
    parts = SLC_NAME.fullmatch(name)
    assert parts, "callers pass only valid names"
    take = name[parts.start("orbit") - 1 : parts.end("take") + 1]

    def of_take(names: Iterable[str]) -> list[str]:
        valid = filter(SLC_NAME.fullmatch, dict.fromkeys(names))
        return [one for one in valid if one.startswith(name[: parts.start("start")]) and take in one]

    span = named_span(name)
    rows = catalogue.find_products(
        services, [catalogue.SENTINEL_1, catalogue.name_has("contains", take), catalogue.overlaps(span)]
    )
    listed = of_take(row.name for row in sorted(rows, key=lambda row: row.published, reverse=True))
    if name not in listed:
        return
    yield from (one for one in listed if one != name and _has_ends(one, span))
    period = f"{iso(span.start)[:19]}Z,{iso(span.stop)[:19]}Z"
    at_asf = of_take(scenes_with_bursts(services, {"temporal": period, "page_size": 2000}))
    if same := [one for one in at_asf if _has_ends(one, span)]:
        yield from (one for one in same if one not in listed)
    elif others := [one for one in at_asf if named_span(one).overlaps(span.widened(-_SAME_SLICE_S))]:
        remedy = f"use ASF's {' and '.join(sorted(others))}, or {services.cdse.how_to_sign_in}"
        raise MissingInputError(
            "is not at ASF, which has this data take in other slices", remedy, subject=name
        )
    raise MissingInputError(
        "is in the Copernicus Data Space, but not at ASF", services.cdse.how_to_sign_in, subject=name
    )


def _has_ends(name: str, span: TimeSpan) -> bool:
    own = named_span(name)
    return (
        max(abs(seconds_since(own.start, span.start)), abs(seconds_since(own.stop, span.stop)))
        < _SAME_SLICE_S
    )


def _from_extractor(services: Services, name: str) -> Path:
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
