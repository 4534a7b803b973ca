"""One try at one data take of a batch, here or on a cluster's worker. It reports, and never raises."""

import dataclasses
import logging
import threading
import traceback
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from setap.errors import (
    BadInputError,
    DamagedInputError,
    MissingInputError,
    NotYetAvailableError,
    OutputError,
    SetapError,
    combined,
)
from setap.fetch.access import open_sources
from setap.inputs.discovery import Inventory
from setap.inputs.slc.takes import FoundTake, absent_annotations
from setap.operations.inbox import take_key
from setap.operations.logs import attached
from setap.operations.made import Made, chosen_settings, describe, refreshed, swaths_of
from setap.pipeline.produce import produce
from setap.pipeline.reuse import burst_keys, earlier_products, marks_of
from setap.pipeline.sources import Supplier, gather
from setap.pipeline.survey import Survey, survey_take
from setap.product.names import product_stem
from setap.product.read.recipe import read_recipe
from setap.settings.schema import Settings
from setap.settings.toml import flattened, overridden

Verdict = Literal["done", "unchanged", "ready", "waiting", "failed"]


@dataclass(frozen=True)
class Task:
    """A take to work on.

    `made` holds its products so far, by stem. `age_s` is the time since one of its files was last written.
    With `redo` its products are made anew, whatever is there.
    """

    key: str
    sources: list[Path]
    settings: Settings
    made: Mapping[str, Made]
    age_s: float
    dry_run: bool
    redo: bool


@dataclass
class Result:
    """What came of a task.

    `made` holds the products that are new to the batch, also if a later one failed, and `replaced` the stems
    of those that they supersede. `known` holds fresh descriptions of old ones. A `lasting` failure is the
    inputs' fault.
    """

    verdict: Verdict = "unchanged"
    reason: str = ""
    made: dict[str, Made] = field(default_factory=dict)
    known: dict[str, Made] = field(default_factory=dict)
    replaced: set[str] = field(default_factory=set)
    warnings: list[str] = field(default_factory=list)
    blamed: list[str] = field(default_factory=list)
    lasting: bool = True


class _Warnings(logging.Handler):
    """Keeps those of this take only: a cluster's worker may have another on its next thread."""

    def __init__(self, kept: list[str]) -> None:
        super().__init__(logging.WARNING)
        self._kept = kept
        self._thread = threading.get_ident()

    def emit(self, record: logging.LogRecord) -> None:
        if record.thread == self._thread or (record.threadName or "").startswith("setap"):
            self._kept.append(record.getMessage())


def attempt(task: Task, shared: Inventory) -> Result:
    """Make what the take of `task` lacks, and return what came of it.

    `shared` holds the files of the archives. Errors go into the result, and are not raised.
    """
    result = Result()
    with attached(_Warnings(result.warnings)):
        try:
            _work(task, shared, result)
        except SetapError as error:
            copying = isinstance(error, DamagedInputError) and task.age_s < task.settings.batch.copy_wait_s
            waits = copying or isinstance(error, MissingInputError | NotYetAvailableError)
            result.verdict = "waiting" if waits else "failed"
            result.reason = f"may still be being copied: {error}" if copying else str(error)
            result.blamed = [str(path) for path in error.paths]
            result.lasting = not isinstance(error, OutputError)
        except Exception:
            result.verdict = "failed"
            result.reason = f"a bug in setap; please report it:\n{traceback.format_exc()}"
    return result


def _work(task: Task, shared: Inventory, result: Result) -> None:
    settings = task.settings
    takes, inventory = gather(task.sources, settings, shared)
    takes = [
        one
        for one in takes
        if take_key(one.take.first_swath.mission, one.take.first_swath.data_take_id) == task.key
    ]
    _require_complete(takes, task)
    with open_sources([], settings) as (_, supplier):
        offered = None if task.dry_run else supplier
        surveys = [survey for found in takes if (survey := _survey(found, inventory, offered, task, result))]
    problems = [(survey, role, error) for survey in surveys for role, error in survey.problems.items()]
    can_fetch = all(one.may_fetch(role) and isinstance(e, MissingInputError) for one, role, e in problems)
    if task.dry_run and surveys and settings.fetch.enabled and can_fetch:
        roles = dict.fromkeys(role for _, role, _ in problems)
        result.verdict = "ready"
        result.reason = f"to fetch: {', '.join(roles) or 'nothing'}"
        return
    if problems:
        raise combined([error for _, _, error in problems])
    if surveys:
        result.verdict = "ready" if task.dry_run else "done"
    while surveys and not task.dry_run:
        # A survey holds decoded tiles, so it is let go once it is carried out.
        _make(surveys.pop(0), task, result)
    if task.redo and not task.dry_run:
        result.replaced |= task.made.keys() - result.made.keys()


def _survey(
    found: FoundTake, inventory: Inventory, supplier: Supplier | None, task: Task, result: Result
) -> Survey | None:
    """The survey of a product that is to be made; None if the one that was made stands."""
    settings = task.settings
    stem = product_stem(found.take)
    if stem in task.made:
        made = result.known[stem] = refreshed(task.made[stem])
    elif paths := earlier_products(found.take, settings.output):
        made = result.made[stem] = describe(paths[-1])
    else:
        return survey_take(found, inventory, settings, supplier)

    replacing = overridden(settings, {"output": {"overwrite": True}})
    has_grown = not set(swaths_of(found.take)) <= set(made.swaths)
    is_other_slc = made.slc_marks is not None and not marks_of(found) <= set(made.slc_marks)
    if task.redo or has_grown or is_other_slc:
        return survey_take(found, inventory, replacing, supplier)
    if made.provisional and settings.batch.upgrade:
        survey = survey_take(found, inventory, replacing, supplier)
        provisional = {used.role for files in survey.used.values() for used in files if used.provisional}
        if not survey.problems and provisional < set(made.provisional):
            return survey
    return None


def _make(survey: Survey, task: Task, result: Result) -> None:
    stem = product_stem(survey.take)
    superseded = {other: Path(made.path) for other, made in task.made.items() if _is_held(made, survey)}
    path = produce(survey, superseded=list(superseded.values())).path
    # The settings as they were asked for: the product's may hold those of an AUX_SCF too.
    asked = chosen_settings(dict(flattened(task.settings)))
    result.made[stem] = dataclasses.replace(describe(path), settings=asked)
    result.replaced |= superseded.keys() - {stem}


def _is_held(made: Made, survey: Survey) -> bool:
    """Whether the new product holds every burst of an earlier one that is still in the output folder."""
    path = Path(made.path)
    if path.parent != survey.settings.output.folder or not path.exists():
        return False
    try:
        bursts = read_recipe(path).bursts
    except BadInputError:
        return False
    new = burst_keys(survey.take)
    return all(burst.is_among(new) for burst in bursts)


def _require_complete(takes: Sequence[FoundTake], task: Task) -> None:
    """A folder that is being filled looks like a take with fewer swaths or slices."""
    batch = task.settings.batch
    slices = [piece for found in takes for piece in found.slices]
    if task.age_s < batch.copy_wait_s:
        for piece in slices:
            if absent := absent_annotations(piece):
                raise NotYetAvailableError(
                    f"may still be being copied: {piece.manifest} lists {absent[0]}, which is absent"
                )
    total = max((piece.slice.swaths[0].total_slices for piece in slices), default=0)
    if len(slices) < total and task.age_s < batch.slices_wait_s:
        raise NotYetAvailableError(f"has {len(slices)} of its {total} slices (batch.slices_wait_s)")
