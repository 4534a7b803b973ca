"""ERA5 for a take or a series, from the cache, the Climate Data Store or, without a key, ARCO-ERA5.

This module implements the `TwoIssueSource` protocol. The provisional issue is ERA5T.
"""

import functools
import logging
import math
import shutil
from collections.abc import Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import TYPE_CHECKING

from setap.errors import UsageError
from setap.fetch.services import Services, Unpublished
from setap.fetch.weather import cds
from setap.fetch.weather.batches import fetch_batches
from setap.fetch.weather.order import WITHOUT_A_KEY, Order, check_entry, entry_name, find_entry, orders
from setap.io.input_file import InputFile
from setap.model.places import GeoBox
from setap.processing.sources import Need
from setap.settings.schema import Settings

if TYPE_CHECKING:
    from setap.fetch.weather.cds_jobs import Queue

log = logging.getLogger(__name__)

_STEP_DEG = 0.25
# The rays and the rounding to whole degrees add this much to an area's height and width.
_MARGIN_DEG = 2.0
_ARCO_ROW_BYTES = 1440 * 4
_ARCO_BLOCK_BYTES = 512 * 1024
# This share was measured on simulated fields. Real fields will differ somewhat.
_ARCO_COMPRESSED_SHARE = 0.65


def cached(services: Services, need: Need, final: bool) -> list[Path]:
    paths = [_cached(services, order, final) for order in orders(need)]
    return [path for path in paths if path] if all(paths) else []


def download(services: Services, need: Need, final: bool) -> list[Path]:
    wanted = orders(need)
    # A request for data that cannot be published yet would wait in the CDS queue only to fail.
    for order in wanted:
        if not order.may_be_out(final):
            raise order.unpublished(final)
    return [_cached(services, order, final) or _download(services, order, final) for order in wanted]


def prefetch(services: Services, needs: Sequence[Need]) -> None:
    """Download the weather of many takes to the cache, in as few CDS jobs as possible.

    Model levels need two jobs for each month, and pressure levels one for about 270 dates. Jobs are recorded,
    so an interrupted run resumes them. Unavailable dates are left for `download` to report. ARCO-ERA5 has no
    queue, so nothing is done for it.

    After a `NotYetAvailableError`, call this again later. Continuing date by date would queue the same data a
    second time.
    """
    if not (key := _cds_key(services.settings)):
        return
    only_final = not services.settings.fetch.allow_era5t
    distinct = dict.fromkeys(order for need in needs for order in orders(need))
    wanted = [
        order
        for order in distinct
        if order.may_be_out(only_final) and not _cached(services, order, final=order.may_be_out(final=True))
    ]
    if wanted:
        with _open_queue(services, key) as queue:
            fetch_batches(services, queue, wanted)


def estimated_bytes(settings: Settings, box: GeoBox, dates: int) -> int:
    """Estimate the bytes of weather to download for a series, with an empty cache and without a request.

    Each date needs two hours of weather over `box`. The server is assumed to honour ranges.
    """
    model_levels = _wants_model_levels(settings)
    fields = 2 * 137 + 2 if model_levels else 3 * 37
    rows = (box.north_deg - box.south_deg + _MARGIN_DEG) / _STEP_DEG + 1
    columns = (box.east_deg - box.west_deg + _MARGIN_DEG) / _STEP_DEG + 1
    if _cds_key(settings):
        # GRIB has 16 bits for a value, and on model levels each header lists the 276 coefficients.
        field_bytes = 2 * rows * columns + (1300 if model_levels else 110)
    else:
        # Whole rows are read, and on average half a block more at each end.
        field_bytes = (rows * _ARCO_ROW_BYTES + _ARCO_BLOCK_BYTES) * _ARCO_COMPRESSED_SHARE
    return math.ceil(2 * fields * field_bytes) * dates


def _cached(services: Services, order: Order, final: bool) -> Path | None:
    find = functools.partial(find_entry, services.cache, services.settings.fetch.weather, order)
    return find(final=True) or (None if final else find(final=False))


def _cds_key(settings: Settings) -> str | None:
    """Return the key if the CDS is to be used."""
    return cds.find_key() if settings.fetch.weather in WITHOUT_A_KEY else None


def _wants_model_levels(settings: Settings) -> bool:
    return settings.fetch.weather in ("model-levels", "arco")


def _download(services: Services, order: Order, final: bool) -> Path:
    if key := _cds_key(services.settings):
        return _from_the_cds(services, key, order, final)
    return _from_arco(services, order, final)


def _from_arco(services: Services, order: Order, final: bool) -> Path:
    from setap.fetch.weather import arco

    settings = services.settings
    store = WITHOUT_A_KEY.get(settings.fetch.weather, settings.fetch.weather)
    if store != settings.fetch.weather:
        log.info("No Climate Data Store key was found; downloading ERA5 for %s from ARCO-ERA5", order.day)
    return services.cache.get(
        entry_name(store, order, final),
        settings.urls.arco,
        functools.partial(arco.retrieve, services, order, _wants_model_levels(settings), final),
        functools.partial(check_entry, order=order),
    )


def _from_the_cds(services: Services, key: str, order: Order, final: bool) -> Path:
    store = services.settings.fetch.weather
    url = services.settings.urls.cds
    wanted = cds.requests_for([order], _wants_model_levels(services.settings))

    def fill(target: Path) -> None:
        with _open_queue(services, key) as queue:
            try:
                queue.collect(wanted, str(order.day), target)
            except cds.AbsentError as error:
                absent = order.unpublished(final)
                raise Unpublished(
                    absent.what, absent.expected, f"the CDS, which says: {error.words}"
                ) from None
            queue.forget(wanted)

    def parse(file: InputFile) -> None:
        if not check_entry(file, order) and final:
            # The request for ERA5T is identical, so keeping this answer avoids a second wait.
            copy = functools.partial(shutil.copyfile, file.path)
            services.cache.get(entry_name(store, order, final=False), url, copy, lambda _: None)
            raise order.unpublished(final)

    return services.cache.get(entry_name(store, order, final), url, fill, parse)


def _open_queue(services: Services, key: str) -> AbstractContextManager["Queue"]:
    try:
        from setap.fetch.weather.cds_jobs import open_queue
    except ModuleNotFoundError:
        raise UsageError(
            "there is a key for the Climate Data Store, but ECMWF's client is not installed",
            f"{cds.HOW_TO_GET_THE_CLIENT}, or {cds.WITHOUT_THE_CDS}",
            subject="weather",
        ) from None
    return open_queue(services, key)
