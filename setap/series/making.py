"""Making the products of many dates from their scenes' names, so that one date's failure stops no other."""

import contextlib
import datetime
import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from setap.errors import MissingInputError, NotYetAvailableError, OutputError, SetapError, UsageError
from setap.fetch.supplier import Downloads
from setap.fetch.weather import era5
from setap.files.atomic import clear_remains
from setap.inputs.configuration import with_scf
from setap.inputs.discovery import Inventory
from setap.inputs.kinds import Kind
from setap.inputs.slc.takes import FoundTake
from setap.inputs.weather.selection import select_weather
from setap.model.provenance import Role
from setap.model.slc import DataTake
from setap.pipeline.chooser import may_fetch
from setap.pipeline.ensure import ensure_product, final_product
from setap.pipeline.produce import Progress
from setap.pipeline.reuse import reuse_candidates
from setap.pipeline.scene import place_scene, take_grids
from setap.pipeline.sources import Need, gather, shared_inventory
from setap.pipeline.survey import survey_take
from setap.settings.schema import Settings

log = logging.getLogger(__name__)


@dataclass
class Made:
    """The `products` of each complete date, and the `failures` of the others."""

    products: dict[datetime.date, list[Path]] = field(default_factory=dict)
    failures: dict[datetime.date, SetapError] = field(default_factory=dict)

    def fail(self, date: datetime.date, error: SetapError) -> None:
        """Record and log that a date is left out. Each remedy is logged only the first time."""
        told = {part.remedy for one in self.failures.values() for part in one.parts}
        for part in error.parts:
            log.warning("%s is left out: %s", date, part.problem if part.remedy in told else part)
        self.products.pop(date, None)
        # The traceback would keep the date's arrays alive.
        self.failures[date] = error.with_traceback(None)

    @contextlib.contextmanager
    def attempting(self, date: datetime.date) -> Iterator[None]:
        """Confine an error to this date, unless it concerns the settings or the disk, and so all dates."""
        try:
            yield
        except (UsageError, OutputError):
            raise
        except SetapError as error:
            self.fail(date, error)


@dataclass(frozen=True)
class _Task:
    """A product to make, with the weather that must be downloaded for it, if any."""

    found: FoundTake
    inventory: Inventory
    weather: Need | None


def make_products(
    scenes: Mapping[datetime.date, Sequence[str]], settings: Settings, made: Made, progress: Progress | None
) -> None:
    """Fetch the inputs for each date's SLCs, make the missing products, and record the results in `made`.

    Only `UsageError` and `OutputError` are raised. `progress` is called for each date whose scenes are read,
    and then for each date whose products are made.
    """
    shared = shared_inventory(settings.inputs, settings.fetch.cache)
    clear_remains(settings.output.folder)
    waiting: dict[datetime.date, list[_Task]] = {}
    with Downloads(settings) as downloads:
        for done, (date, names) in enumerate(scenes.items(), 1):
            with made.attempting(date):
                takes, inventory = gather([downloads.scene(name) for name in names], settings, shared)
                steps = [_product_or_task(take, inventory, settings, downloads) for take in takes]
                made.products[date] = [step for step in steps if isinstance(step, Path)]
                if tasks := [step for step in steps if isinstance(step, _Task)]:
                    waiting[date] = tasks
            if progress:
                progress("Scenes", done, len(scenes))

        needs = [task.weather for tasks in waiting.values() for task in tasks if task.weather]
        supplier = _Supplier(downloads, _prefetch(downloads, needs))
        total = len(waiting)
        for done, date in enumerate(list(waiting), 1):
            with made.attempting(date):
                made.products[date] += [_product(task, settings, supplier) for task in waiting.pop(date)]
            if progress:
                progress("Products", done, total)


def _product_or_task(
    found: FoundTake, inventory: Inventory, settings: Settings, downloads: Downloads
) -> Path | _Task:
    candidates = reuse_candidates(found.take, settings.output)
    if final := final_product(found, inventory, settings, downloads.supply, candidates):
        return ensure_product(final).path
    return _Task(found, inventory, _weather_need(found.take, inventory, settings))


def _weather_need(take: DataTake, inventory: Inventory, settings: Settings) -> Need | None:
    """The weather of all dates is ordered together, before the first date is surveyed."""
    settings, _ = with_scf(settings, inventory[Kind.SCF], take.first_swath.mode)
    if not (settings.layers.troposphere and may_fetch(Role.WEATHER, settings.inputs)):
        return None
    # Weather is ordered by whole degrees, so the annotation's own orbit is accurate enough.
    scene = place_scene(take, take_grids(take, settings.grid), None)
    try:
        available = select_weather(inventory[Kind.WEATHER], scene.span, scene.ground, scene.low_rays).used
    except MissingInputError:
        available = ()
    if available and not any(used.provisional for used in available):
        return None
    return Need(Role.WEATHER, take, scene.span, scene, has_provisional=bool(available))


def _prefetch(downloads: Downloads, needs: Sequence[Need]) -> SetapError | None:
    try:
        era5.prefetch(downloads.services, needs)
    except (NotYetAvailableError, MissingInputError) as error:
        return error
    return None


@dataclass(frozen=True)
class _Supplier:
    """After a `weather_error` only cached weather is supplied, or each date would be queued again."""

    downloads: Downloads
    weather_error: SetapError | None

    def __call__(self, need: Need) -> list[Path]:
        if need.role is not Role.WEATHER or self.weather_error is None:
            return self.downloads.supply(need)
        services = self.downloads.services
        if cached := era5.cached(services, need, final=not services.settings.fetch.allow_era5t):
            return cached
        raise self.weather_error


def _product(task: _Task, settings: Settings, supplier: _Supplier) -> Path:
    return ensure_product(survey_take(task.found, task.inventory, settings, supplier)).path
