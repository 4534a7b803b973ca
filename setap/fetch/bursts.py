"""Finding the SLC that contains one of ASF's bursts. This needs no account."""

import json
from typing import Any

from setap.errors import MissingInputError, combined
from setap.fetch import catalogue
from setap.fetch.http import OutageError
from setap.fetch.names import AsfBurst
from setap.fetch.source import Services
from setap.inputs.slc.identity import SLC_NAME
from setap.model.times import TimeSpan

# A burst's name gives its start time, truncated to the second.
_NAME_SLACK_S = 2.0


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
