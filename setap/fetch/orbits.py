"""Orbits from the open AWS bucket or ESA's STEP mirror. This module is a `TwoIssueSource`."""

import re
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from lxml import etree

from setap.errors import combined
from setap.fetch.http import OutageError, StatusError
from setap.fetch.services import Services, Unpublished
from setap.inputs.discovery import discover
from setap.inputs.kinds import ORBIT_LATENCY, InputKind
from setap.inputs.orbit import select_orbit
from setap.io.input_file import InputFile
from setap.model.orbit import ORBIT_MARGIN_S
from setap.model.times import TimeSpan, after, compact, iso, now, parse_time
from setap.processing.sources import Need

_NAME = re.compile(
    r"S1[A-Z]_OPER_AUX_(?:POE|RES)ORB_\w{4}_\d{8}T\d{6}"
    r"_V(?P<start>\d{8}T\d{6})_(?P<stop>\d{8}T\d{6})\.EOF(?:\.zip)?"
)
_MOST_PAGES = 200

Listing = Callable[[Services, Need, str], Iterator[str]]


def cached(services: Services, need: Need, final: bool) -> list[Path]:
    return _in_cache(services, need.take.first_swath.mission, need.span, final)[-1:]


def is_cached(services: Services, mission: str, span: TimeSpan) -> bool:
    """Return whether the cache has the precise orbit."""
    return bool(_in_cache(services, mission, span, final=True))


def _in_cache(services: Services, mission: str, span: TimeSpan, final: bool) -> list[Path]:
    paths = services.cache.find(f"orbit/{_prefix(mission, _product_type(final))}*")
    return [path for path in paths if _encloses(path.name, mission, span)]


def download(services: Services, need: Need, final: bool) -> list[Path]:
    product_type = _product_type(final)
    mission = need.take.first_swath.mission
    failures = []
    listings: tuple[Listing, ...] = _bucket_urls, _mirror_urls
    for listing in listings:
        try:
            listed = listing(services, need, product_type)
            urls = [url for url in listed if _encloses(_file_name(url), mission, need.span)]
            if urls:
                # Names sort by generation time, and old dates were reprocessed.
                return [_fetch(services, need, sorted(urls, key=_file_name)[-1])]
        except OutageError as error:
            failures.append(error)
    expected = ORBIT_LATENCY.due(need.span.stop, final)
    # Before the due date, one service that answers is enough to show that the orbit is unpublished.
    if failures and (len(failures) == len(listings) or now() > expected):
        raise combined(failures)
    what = (
        f"orbit: the {'precise' if final else 'restituted'} orbit of {need.take.first_swath.mission} for "
        f"{need.span}"
    )
    raise Unpublished(
        what, expected, f"{services.settings.urls.orbit_bucket} and {services.settings.urls.orbit_mirror}"
    )


def newest_in_bucket(services: Services) -> str:
    """Return the last whole day of the newest precise orbit in the bucket, or an empty string."""
    month_ago = compact(now() - np.timedelta64(30, "D"))[:8]
    stops = []
    for mission in "S1A", "S1B", "S1C", "S1D":
        prefix = f"AUX_POEORB/{mission}_OPER_AUX_POEORB_"
        query = {"prefix": prefix, "marker": f"{prefix}OPOD_{month_ago}"}
        keys, _ = services.http.parsed(f"{services.settings.urls.orbit_bucket}/", _bucket_page, params=query)
        stops += [found["stop"] for key in keys if (found := _NAME.search(key))]
    if not stops:
        return ""
    # A precise orbit file ends one hour into the following day.
    return iso(parse_time(max(stops)) - np.timedelta64(2, "h"))[:10]


def names_in_mirror(services: Services, folder: str) -> set[str]:
    """Return the orbit files that the mirror lists in a folder such as POEORB/S1A/2019/06."""
    return services.http.parsed(f"{services.settings.urls.orbit_mirror}/{folder}/", _index_names)


def _fetch(services: Services, need: Need, url: str) -> Path:
    def parse(file: InputFile) -> None:
        select_orbit(discover([file.path])[InputKind.ORBIT], need.take.first_swath.mission, need.span)

    return services.cache.get(
        f"orbit/{_file_name(url)}", url, lambda path: services.http.download(url, path), parse
    )


def _file_name(url: str) -> str:
    return url.rpartition("/")[2]


def _product_type(final: bool) -> str:
    return "POEORB" if final else "RESORB"


def _prefix(mission: str, product_type: str) -> str:
    return f"{mission}_OPER_AUX_{product_type}_"


def _encloses(name: str, mission: str, span: TimeSpan) -> bool:
    # State vectors are ten seconds apart, so the last one may precede the name's stop time by that much.
    needed = span.widened(ORBIT_MARGIN_S + 10)
    found = _NAME.fullmatch(name)
    if not found or not name.startswith(mission):
        return False
    return found["start"] <= compact(needed.start) and compact(needed.stop) < found["stop"]


def _bucket_urls(services: Services, need: Need, product_type: str) -> Iterator[str]:
    base = services.settings.urls.orbit_bucket
    prefix = f"AUX_{product_type}/{_prefix(need.take.first_swath.mission, product_type)}"
    # Keys sort by generation time, which follows sensing, so the listing can start at that day.
    marker = f"{prefix}OPOD_{compact(need.span.start)[:8]}"
    for _ in range(_MOST_PAGES):
        keys, marker = services.http.parsed(
            f"{base}/", _bucket_page, params={"prefix": prefix, "marker": marker}
        )
        yield from (f"{base}/{key}" for key in keys if key.startswith(prefix))
        if not marker:
            return
    raise OutageError(base, f"lists more than {_MOST_PAGES} pages")


def _bucket_page(content: bytes) -> tuple[list[str], str]:
    """Return the keys of a page and the marker of the next page, which is empty after the last."""
    root = etree.fromstring(content, etree.XMLParser(resolve_entities=False, no_network=True))
    if etree.QName(root).localname != "ListBucketResult":
        raise ValueError(root.tag)
    keys = [key.text or "" for key in root.iterfind("{*}Contents/{*}Key")]
    if root.findtext("{*}IsTruncated") != "true":
        return keys, ""
    return keys, root.findtext("{*}NextMarker") or max(keys)


def _mirror_urls(services: Services, need: Need, product_type: str) -> Iterator[str]:
    base = f"{services.settings.urls.orbit_mirror}/{product_type}/{need.take.first_swath.mission}"
    # A file may be listed under the month in which its validity starts, which is the day before.
    for month in sorted({compact(after(need.span.start, shift_s))[:6] for shift_s in (-2 * 86_400, 0)}):
        folder = f"{base}/{month[:4]}/{month[4:]}/"
        try:
            yield from (folder + name for name in services.http.parsed(folder, _index_names))
        except StatusError as error:
            if error.status != 404:
                raise


def _index_names(content: bytes) -> set[str]:
    text = content.decode("latin-1")
    names = {found[0] for found in _NAME.finditer(text) if found[0].endswith(".zip")}
    if not names and "Index of" not in text:
        raise ValueError("no index")
    return names
