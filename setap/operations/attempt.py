"""One try at one data take of a batch, here or on a cluster's worker. It reports, and never raises."""

import logging
import threading
import traceback
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from setap.errors import DamagedInputError, MissingInputError, NotYetAvailableError, OutputError, SetapError
from setap.fetch.access import open_sources
from setap.inputs.discovery import Inventory
from setap.inputs.slc.takes import FoundTake, absent_annotations
from setap.operations.inbox import take_key
from setap.operations.logs import attached
from setap.operations.state import Made
from setap.pipeline.produce import produce
from setap.pipeline.run import existing_product
from setap.pipeline.sources import gather
from setap.pipeline.survey import Survey, plans
from setap.product.names import product_stem
from setap.product.reader import open_product
from setap.settings.schema import Settings
from setap.settings.toml import overridden

Verdict = Literal["done", "unchanged", "ready", "waiting", "failed"]


@dataclass(frozen=True)
class Task:
    """`age_s` is the time since a file of the take was last written. `made` holds its products by stem."""

    key: str
    sources: list[Path]
    settings: Settings
    made: Mapping[str, Made]
    age_s: float
    dry_run: bool


@dataclass
class Result:
    """`made` holds the new products, also if a later one failed. A `lasting` failure is the inputs' fault."""

    verdict: Verdict = "unchanged"
    reason: str = ""
    made: dict[str, Made] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    blamed: list[str] = field(default_factory=list)
    lasting: bool = True


class _Warnings(logging.Handler):
    """Keeps those of this take only: a cluster's worker may have another on its next thread."""

    def __init__(self, kept: list[str]) -> None:
        super().__init__(logging.WARNING)
        self._kept, self._thread = kept, threading.get_ident()

    def emit(self, record: logging.LogRecord) -> None:
        if record.thread == self._thread or (record.threadName or "").startswith("setap"):
            self._kept.append(record.getMessage())


def attempt(task: Task, shared: Inventory) -> Result:
    result = Result()
    with attached(_Warnings(result.warnings)):
        try:
            _work(task, shared, result)
        except SetapError as error:
            copying = isinstance(error, DamagedInputError) and task.age_s < task.settings.batch.copy_wait_s
            waits = copying or isinstance(error, MissingInputError | NotYetAvailableError)
            result.verdict, result.reason = (
                "waiting" if waits else "failed",
                "may still be being copied: " * copying + str(error),
            )
            result.blamed, result.lasting = (
                [str(path) for path in error.paths],
                not isinstance(error, OutputError),
            )
        except Exception:
            result.verdict, result.reason = (
                "failed",
                f"a bug in setap; please report it:\n{traceback.format_exc()}",
            )
    return result


def _work(task: Task, shared: Inventory, result: Result) -> None:
    settings = task.settings
    takes, inventory = gather(task.sources, settings.inputs, settings.output.per_slice, shared)
    takes = [
        one
        for one in takes
        if take_key(one.take.first_swath.mission, one.take.first_swath.data_take_id) == task.key
    ]
    _require_complete(takes, task)
    replacing = overridden(settings, {"output": {"overwrite": True}})
    with open_sources([], settings) as (_, supplier):
        surveys = []
        for found in takes:
            stem, supply = product_stem(found.take), None if task.dry_run else supplier
            made = task.made.get(stem)
            if made is None and (path := existing_product(found, settings.output)):
                made = result.made[stem] = _describe(path)
            if made is None or not set(_swaths(found)) <= set(made.swaths):
                surveys.append(Survey(found, inventory, settings if made is None else replacing, supply))
            elif made.provisional and settings.batch.upgrade:
                survey = Survey(found, inventory, replacing, supply)
                provisional = {
                    used.role for files in survey.used.values() for used in files if used.provisional
                }
                if not survey.problems and provisional < set(made.provisional):
                    surveys.append(survey)
    if task.dry_run and settings.fetch.enabled:
        for survey in surveys:
            result.verdict, result.reason = "ready", "to fetch: " + (", ".join(survey.problems) or "nothing")
            if all(
                survey.may_fetch(role) and isinstance(e, MissingInputError)
                for role, e in survey.problems.items()
            ):
                return
    waiting = plans(surveys)
    del surveys
    while waiting:
        plan = waiting.pop(0)
        result.verdict = "ready" if task.dry_run else "done"
        if not task.dry_run:
            result.made[product_stem(plan.scene.take)] = _describe(produce(plan).path)


def _require_complete(takes: list[FoundTake], task: Task) -> None:
    """A folder that is being filled looks like a take with fewer swaths or slices."""
    batch, slices = task.settings.batch, [piece for found in takes for piece in found.slices]
    for piece in slices if task.age_s < batch.copy_wait_s else ():
        if absent := absent_annotations(piece):
            raise NotYetAvailableError(
                f"may still be being copied: {piece.manifest} lists {absent[0]}, which is absent"
            )
    total = max((piece.slice.swaths[0].total_slices for piece in slices), default=0)
    if len(slices) < total and task.age_s < batch.slices_wait_s:
        raise NotYetAvailableError(f"has {len(slices)} of its {total} slices (batch.slices_wait_s)")


def _swaths(found: FoundTake) -> list[str]:
    return [
        f"{piece.name[:-5]}/{swath.name}"
        for piece in found.take.slices
        for swath in piece.swaths
        if swath.bursts
    ]


def _describe(path: Path) -> Made:
    with open_product(path) as product:
        swaths = {f"{burst.slc_name[:-5]}/{burst.swath}" for burst in product.bursts}
        provisional = {one["role"] for one in product.inputs if one.get("provisional") == "true"}
    return Made(str(path), sorted(swaths), sorted(provisional))
