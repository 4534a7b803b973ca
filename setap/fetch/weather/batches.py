"""Downloading the weather of many dates in few CDS jobs, and splitting it into daily cache files."""

import dataclasses
import functools
import itertools
import logging
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from setap.errors import BadInputError
from setap.fetch.http import OutageError
from setap.fetch.services import Services
from setap.fetch.weather.cds import JobError, TooLargeError, requests_for
from setap.fetch.weather.order import Order, box_around, check_entry, entry_name
from setap.inputs.weather.fields import ERA5_PRESSURE_LEVELS_HPA, Field
from setap.inputs.weather.formats import reader_of
from setap.io.atomic import workspace
from setap.io.input_file import InputFile
from setap.model.places import GeoBox
from setap.model.times import TimeSpan

if TYPE_CHECKING:
    from setap.fetch.weather.cds_jobs import Queue

log = logging.getLogger(__name__)

# The CDS has had limits of 120,000 and of 60,000 fields. A request that it still refuses is halved.
_MOST_FIELDS = 60_000
# The area of a batch may be this many times the area of its smallest order.
_MOST_AREA_RATIO = 4

Batch = list[Order]


def batches(orders: Sequence[Order], model_levels: bool) -> list[Batch]:
    """Group orders by date into the fewest batches that the CDS serves efficiently.

    A batch of model levels stays within one month, which MARS stores in one file on tape. Pressure levels are
    on disk, and only the number of fields limits them. Distant orders never share a batch.
    """
    found: list[Batch] = []
    for order in sorted(orders, key=lambda order: order.name):
        home = next((batch for batch in found if _fits([*batch, order], model_levels)), None)
        if home is None:
            found.append([order])
        else:
            home.append(order)
    return found


def _fits(batch: Batch, model_levels: bool) -> bool:
    if model_levels and len({order.day.astype("datetime64[M]") for order in batch}) > 1:
        return False
    days = {order.day for order in batch}
    hours = {hour for order in batch for hour in order.hours}
    fields_an_hour = 2 * 137 if model_levels else 3 * len(ERA5_PRESSURE_LEVELS_HPA)
    boxes = list({order.box for order in batch})
    is_compact = _square_deg(box_around(boxes)) <= _MOST_AREA_RATIO * min(map(_square_deg, boxes))
    return is_compact and len(days) * len(hours) * fields_an_hour <= _MOST_FIELDS


def _square_deg(box: GeoBox) -> float:
    return (box.north_deg - box.south_deg) * (box.east_deg - box.west_deg)


def fetch_batches(services: Services, queue: "Queue", orders: Sequence[Order]) -> None:
    """Download orders to the cache, one batch after another.

    A batch whose job fails is skipped with a warning. If a job is still queued after `fetch.cds_wait_s` or
    the service is down, the error is raised and the jobs stay recorded.
    """
    model_levels = services.weather.model_levels
    pending = batches(orders, model_levels)
    done = 0
    while pending:
        batch = pending.pop(0)
        try:
            _collect(services, queue, batch, model_levels, done, len(pending))
        except (TooLargeError, JobError) as error:
            if isinstance(error, TooLargeError) and len(batch) > 1:
                pending[:0] = batch[: len(batch) // 2], batch[len(batch) // 2 :]
                continue
            _warn_skipped(_dates(batch), error)
        done += 1


def _collect(
    services: Services, queue: "Queue", batch: Batch, model_levels: bool, before: int, after: int
) -> None:
    """`before` and `after` count the other batches."""
    wanted = requests_for(batch, model_levels)
    box = box_around([order.box for order in batch])
    with workspace(services.cache.root / "weather", f"batch_{batch[0].name}") as space:
        answer = InputFile(space.folder / "answer.grib")
        queue.collect(wanted, _dates(batch), answer.path, before * len(wanted), after * len(wanted))
        try:
            fields = reader_of(answer).scan(answer, TimeSpan(batch[0].times[0], batch[-1].times[-1]))
        except BadInputError:
            queue.forget(wanted)
            raise JobError(
                services.settings.urls.cds, "the downloaded file is truncated or is not valid GRIB"
            ) from None
        by_time = {
            time: list(group)
            for time, group in itertools.groupby(sorted(fields, key=lambda f: f.time), lambda f: f.time)
        }
        for order in batch:
            own = [field for time in order.times for field in by_time.get(time, ())]
            _keep(services, dataclasses.replace(order, box=box), own)
    queue.forget(wanted)


def _keep(services: Services, order: Order, fields: Sequence[Field]) -> None:
    if not fields:
        _warn_skipped(str(order.day), "the file from the CDS does not contain that day")
        return
    final = not any(field.preliminary for field in fields)
    try:
        services.cache.get(
            entry_name(order, services.weather.model_levels, from_cds=True, final=final),
            services.settings.urls.cds,
            functools.partial(_copy_messages, fields),
            functools.partial(check_entry, order=order),
        )
    except OutageError as error:
        _warn_skipped(str(order.day), error)


def _copy_messages(fields: Sequence[Field], target: Path) -> None:
    with fields[0].file.open() as answer, target.open("wb") as stream:
        for offset, size in sorted(field.place for field in fields):
            answer.seek(int(offset))
            stream.write(answer.read(int(size)))


def _dates(batch: Batch) -> str:
    return str(batch[0].day) if batch[0].day == batch[-1].day else f"{batch[0].day} to {batch[-1].day}"


def _warn_skipped(dates: str, cause: object) -> None:
    log.warning("The weather for %s will be requested separately for each date: %s", dates, cause)
