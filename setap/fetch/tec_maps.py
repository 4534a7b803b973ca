"""CODE's TEC maps from AIUB. This module implements the `TwoIssueSource` protocol."""

import datetime
from pathlib import Path

import numpy as np

from setap.errors import combined
from setap.fetch.http import OutageError, StatusError
from setap.fetch.services import Services, Unpublished
from setap.inputs.ionex import read_header, read_maps
from setap.inputs.kinds import TEC_LATENCY
from setap.io.input_file import InputFile, is_web_page
from setap.model.times import TimeSpan, now
from setap.processing.sources import Need

_LONG_NAMES_FROM = datetime.date(2022, 11, 27)


class _WebPageError(OutageError):
    """AIUB answers an unknown path with a web page and status 200, but so does a server in maintenance."""


def cached(services: Services, need: Need, final: bool) -> list[Path]:
    paths = [
        _cached_day(services, day, final=True) or (None if final else _cached_day(services, day, final=False))
        for day in _days(need.span)
    ]
    return [path for path in paths if path] if all(paths) else []


def download(services: Services, need: Need, final: bool) -> list[Path]:
    return [
        _cached_day(services, day, final=True) or _download_day(services, day, final)
        for day in _days(need.span)
    ]


def is_cached(services: Services, span: TimeSpan) -> bool:
    """Return whether the cache has the final TEC maps."""
    return all(_cached_day(services, day, final=True) for day in _days(span))


def has_final_maps(services: Services, root: str, day: datetime.date) -> bool:
    """Return whether the server `root` has the final TEC maps of a day, reading only a few bytes."""
    for path in _paths(services, day, final=True):
        try:
            start, _ = services.http.first_bytes(f"{root}/{path}", 512)
        except StatusError as error:
            if error.status != 404:
                raise
        else:
            return bool(start) and not is_web_page(start)
    return False


def _days(span: TimeSpan) -> list[datetime.date]:
    """Return the days whose files are needed. Each file covers 00:00 to 24:00."""
    return sorted({time.astype("datetime64[D]").item() for time in (span.start, span.stop)})


def _paths(services: Services, day: datetime.date, final: bool) -> list[str]:
    """Return the possible paths on the server, the more likely one first."""
    urls = services.settings.urls
    paths = [day.strftime(template) for template in (urls.ionex_final if final else urls.ionex_rapid)]
    return paths if day >= _LONG_NAMES_FROM else paths[::-1]


def _entry(path: str) -> str:
    return f"ionex/{path.rpartition('/')[2]}"


def _cached_day(services: Services, day: datetime.date, final: bool) -> Path | None:
    entries = map(_entry, _paths(services, day, final))
    return next((services.cache.root / entry for entry in entries if services.cache.has(entry)), None)


def _download_day(services: Services, day: datetime.date, final: bool) -> Path:
    expected = TEC_LATENCY.due(np.datetime64(day), final)
    tried: list[str] = []
    failures: dict[str, OutageError] = {}
    for root in services.settings.urls.ionex:
        for path in _paths(services, day, final):
            tried.append(f"{root}/{path}")
            try:
                return _fetch(services, tried[-1], day)
            except OutageError as error:
                absent = isinstance(error, StatusError) and error.status == 404
                if not (absent or (isinstance(error, _WebPageError) and now() < expected)):
                    failures.setdefault(root, error)
    if failures and (len(failures) == len(services.settings.urls.ionex) or now() > expected):
        raise combined(list(failures.values()))
    raise Unpublished(
        f"ionosphere: CODE's {'final' if final else 'rapid'} file for {day}", expected, ", ".join(tried)
    )


def _fetch(services: Services, url: str, day: datetime.date) -> Path:
    def parse(file: InputFile) -> None:
        if is_web_page(file.head(512)):
            raise _WebPageError(url, "returned a web page instead of TEC maps")
        header = read_header(file)
        noon = np.datetime64(day, "ns") + np.timedelta64(12, "h")
        if not header.span.covers(TimeSpan(noon, noon)):
            raise file.refusal(f"contains the TEC maps of another period, {header.span}")
        read_maps(header)

    return services.cache.get(_entry(url), url, lambda path: services.http.download(url, path), parse)
