"""ESA's current timing calibration, the AUX_ITC products, from the SAR Mission Performance Cluster."""

import contextlib
import hashlib
import json
import logging
import re
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import urlsplit

from setap.errors import NotYetAvailableError, OutputError
from setap.fetch.http import OutageError
from setap.fetch.services import Services
from setap.inputs.calibration import read_calibration
from setap.inputs.discovery import discover
from setap.inputs.kinds import InputKind
from setap.io.input_file import InputFile
from setap.io.xml import parse_xml
from setap.model.times import compact
from setap.processing.sources import Need

log = logging.getLogger(__name__)

# These names sort by start of validity and then by generation time, so the last one is the best.
_NAME = re.compile(r"(?P<mission>S1[A-Z])_AUX_ITC_V(?P<validity>\d{8}T\d{6})_G(?P<generation>\d{8}T\d{6})")
_MOST_PAGES = 20


@dataclass(frozen=True)
class ListedCalibration:
    """A listed AUX_ITC product. The times are as in its name, and `checksum` has the form `md5:<hex>`."""

    name: str
    mission: str
    validity: str
    generation: str
    url: str
    checksum: str


def current(services: Services, need: Need) -> list[Path]:
    """Return the newest AUX_ITC that is valid for the take, or an empty list.

    The service is queried at most every six hours, whether or not it answers. A failure is raised only if the
    cache has no valid product.
    """
    cache = services.cache
    mission = need.take.first_swath.mission
    question = f"calibration-{mission}"
    if cache.asked_lately(question):
        failure = cache.note(f"{question}-failure")
    else:
        failure = _refresh(services, mission)
        # A read-only cache can still supply its products.
        with contextlib.suppress(OutputError):
            cache.set_note(f"{question}-failure", failure)
            cache.note_asked(question)
    start = compact(need.take.span.start)
    valid = [
        path
        for path in cache.find(f"calibration/{mission}_*")
        if (parts := _NAME.match(path.name)) and parts["validity"] <= start
    ]
    if failure and not valid:
        raise NotYetAvailableError(failure, "try again later")
    if failure:
        log.info("Cannot check for a newer AUX_ITC (%s)", failure)
    return valid[-1:]


def issues(services: Services, mission: str | None) -> list[ListedCalibration]:
    """List the AUX_ITC products of a mission, or of all missions if it is None."""
    url = f"{services.settings.urls.calibration}/"
    query = "product_type=AUX_ITC" + (f"&sentinel1__mission={mission}" if mission else "")
    found: list[ListedCalibration] = []
    for _ in range(_MOST_PAGES):
        listed, query = services.optional_http.parsed(f"{url}?{query}", _page)
        found += listed
        if not query:
            return [issue for issue in found if mission in (None, issue.mission)]
    raise OutageError(url, f"lists more than {_MOST_PAGES} pages")


def _refresh(services: Services, mission: str) -> str | None:
    """Fetch the last generation of each validity period, to serve any date. Return any failure's text."""
    try:
        by_name = sorted(issues(services, mission), key=lambda issue: issue.name)
        for issue in reversed({issue.validity: issue for issue in by_name}.values()):
            _fetch(services, issue)
    except (OutageError, OutputError) as error:
        return error.problem
    return None


def _fetch(services: Services, issue: ListedCalibration) -> None:
    def parse(file: InputFile) -> None:
        digest = hashlib.md5(file.path.read_bytes(), usedforsecurity=False).hexdigest()
        if f"md5:{digest}" != issue.checksum:
            raise file.refusal("does not match the listed checksum")
        if not (members := discover([file.path])[InputKind.CALIBRATION]):
            raise file.refusal("is not a valid AUX_ITC product")
        for member in members:
            read_calibration(parse_xml(member))

    name = f"calibration/{issue.name}.SAFE.zip"
    services.cache.get(name, issue.url, lambda path: services.optional_http.download(issue.url, path), parse)


def _page(content: bytes) -> tuple[list[ListedCalibration], str]:
    """Return the products of a page and the query of the next page, which is empty after the last."""
    answer = json.loads(content)
    listed = [
        ListedCalibration(
            name=parts[0], url=str(row["remote_url"]), checksum=row["hash"].lower(), **parts.groupdict()
        )
        for row in answer["results"]
        if (parts := _NAME.match(row["product_name"]))
    ]
    return listed, urlsplit(answer.get("next") or "").query
