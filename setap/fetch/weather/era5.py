"""ERA5 for a take or a series, from the cache, ARCO-ERA5 or the Climate Data Store.

This module implements the `TwoIssueSource` protocol. The provisional issue is ERA5T.
"""

import functools
import logging
import shutil
from collections.abc import Sequence
from pathlib import Path

from setap.errors import NotYetAvailableError
from setap.fetch.services import Services, Unpublished
from setap.fetch.weather import cds
from setap.fetch.weather.batches import fetch_batches
from setap.fetch.weather.order import Order, cached_entry, check_entry, entry_name, lacking_orders, orders
from setap.fetch.weather.source import cds_key, turn_to_arco
from setap.io.input_file import InputFile
from setap.processing.sources import Need

log = logging.getLogger(__name__)


def cached(services: Services, need: Need, final: bool) -> list[Path]:
    paths = [cached_entry(services, order, services.weather.model_levels, final) for order in orders(need)]
    return [path for path in paths if path] if all(paths) else []


def download(services: Services, need: Need, final: bool) -> list[Path]:
    wanted = orders(need)
    # A request for data that cannot be published yet would wait in the CDS queue only to fail.
    for order in wanted:
        if not order.may_be_out(final):
            raise order.unpublished(final, from_cds=bool(cds_key(services)))
    return [
        cached_entry(services, order, services.weather.model_levels, final)
        or _download(services, order, final)
        for order in wanted
    ]


def prefetch(services: Services, needs: Sequence[Need]) -> None:
    """Download the weather of many takes to the cache, in as few CDS jobs as possible.

    Model levels need two jobs for each month, and pressure levels one for about 270 dates. Jobs are recorded,
    so an interrupted run resumes them. Unavailable dates are left for `download` to report. ARCO-ERA5 has no
    queue, so nothing is done for it.

    After a `NotYetAvailableError`, call this again later. Continuing date by date would queue the same data a
    second time.
    """
    every = (order for need in needs for order in orders(need))
    wanted = lacking_orders(services, every, services.weather.model_levels)
    if wanted and (key := cds_key(services)):
        from setap.fetch.weather.cds_jobs import open_queue

        try:
            with open_queue(services, key) as queue:
                fetch_batches(services, queue, wanted)
        except cds.RefusedError as error:
            turn_to_arco(services, error)
    if services.settings.fetch.weather == "auto":
        # The CDS was chosen for its few jobs, so a date that they did not bring gets no job of its own.
        services.weather.uses_cds = False


def _download(services: Services, order: Order, final: bool) -> Path:
    if key := cds_key(services):
        try:
            return _from_the_cds(services, key, order, final)
        except cds.RefusedError as error:
            # The catalogue does not list every licence that an account must accept.
            turn_to_arco(services, error)
    return _from_arco(services, order, final)


def _from_arco(services: Services, order: Order, final: bool) -> Path:
    from setap.fetch.weather import arco

    source = services.weather
    if source.model_levels and source.keeps_levels and not final:
        raise NotYetAvailableError(
            f"ARCO-ERA5 has no model levels for {order.day} yet, and the other dates use model levels",
            f"try again by {order.unpublished(final=True, from_cds=False).expected}, or use the CDS with "
            "--era5 model-levels, or make all dates with --era5 arco-pressure-levels",
            subject="weather",
        )

    def fill(target: Path) -> None:
        log.info("Downloading %s for %s from ARCO-ERA5", "ERA5" if final else "ERA5T", order.day)
        arco.retrieve(services, order, source.model_levels, final, target)

    name = entry_name(order, source.model_levels, from_cds=False, final=final)
    parse = functools.partial(check_entry, order=order)
    return services.cache.get(name, services.settings.urls.arco, fill, parse)


def _from_the_cds(services: Services, key: str, order: Order, final: bool) -> Path:
    from setap.fetch.weather.cds_jobs import open_queue

    url = services.settings.urls.cds
    wanted = cds.requests_for([order], services.weather.model_levels)
    name = functools.partial(entry_name, order, services.weather.model_levels, from_cds=True)
    absent = order.unpublished(final, from_cds=True)

    def fill(target: Path) -> None:
        with open_queue(services, key) as queue:
            try:
                queue.collect(wanted, str(order.day), target)
            except cds.AbsentError as error:
                raise Unpublished(
                    absent.what, absent.expected, f"the CDS, which says: {error.words}"
                ) from None
            queue.forget(wanted)

    def parse(file: InputFile) -> None:
        if not check_entry(file, order) and final:
            # The request for ERA5T is identical, so keeping this answer avoids a second wait.
            copy = functools.partial(shutil.copyfile, file.path)
            services.cache.get(name(final=False), url, copy, lambda _: None)
            raise absent

    return services.cache.get(name(final=final), url, fill, parse)
