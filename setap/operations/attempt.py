"""One attempt at one data take of a batch, in this process or on a cluster's worker."""

import dataclasses
import os
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from setap.errors import (
    BadInputError,
    MissingInputError,
    NothingChosenError,
    NotYetAvailableError,
    SetapError,
    as_setap_error,
)
from setap.fetch.access import open_sources
from setap.inputs.discovery import SKIPPED_NAMES, Inventory, discover
from setap.inputs.slc.identity import SLC_NAME
from setap.inputs.slc.products import read_pieces
from setap.inputs.slc.takes import FoundTake, absent_annotations
from setap.operations.inbox import take_key
from setap.operations.logs import collected_warnings, muted
from setap.operations.product_record import (
    ProductRecord,
    chosen_settings,
    read_product_record,
    refreshed,
    swath_names,
)
from setap.operations.results import AttemptResult, Blocker, blocker_from
from setap.processing.ensure import ReplacementPolicy, ensure_product, warn_of_kept_product
from setap.processing.resolve_inputs import ResolvedInputs, resolve_inputs
from setap.processing.reuse import array_damage, reuse_candidates
from setap.processing.sources import Supplier, chosen_takes, gather
from setap.product.names import product_stem
from setap.product.read.recipe import (
    RecipeInput,
    slc_marks,
    slc_swaths_of,
)
from setap.settings.processing import Selection
from setap.settings.schema import Settings
from setap.settings.toml import flattened


def damaged_slices(sources: Sequence[Path]) -> dict[Path, SetapError]:
    """Return the unreadable SLCs under `sources` with their errors, provided that another SLC is intact.

    An SLC is recognised by ESA's name for it, so loose annotations cannot be separated.
    """
    damaged: dict[Path, SetapError] = {}
    has_intact = False
    for path in _named_like_slcs(sources):
        try:
            has_intact |= bool(read_pieces(discover([path])))
        except (BadInputError, MissingInputError) as error:
            damaged[path] = error
    return damaged if has_intact else {}


def without(sources: Sequence[Path], left_out: Collection[Path]) -> list[Path]:
    """Return paths that cover everything under `sources` except `left_out`."""
    kept = []
    for path in sources:
        if any(path in other.parents for other in left_out):
            children = sorted(child for child in path.iterdir() if not SKIPPED_NAMES.fullmatch(child.name))
            kept += without(children, left_out)
        elif path not in left_out:
            kept.append(path)
    return kept


def _named_like_slcs(sources: Sequence[Path]) -> list[Path]:
    """The innermost of nested names counts, since a take's folder may be named after its first slice."""
    named = [path for path in _all_under(sources) if SLC_NAME.match(path.name)]
    slcs = [path for path in named if path.is_dir() or path.suffix.lower() == ".zip"]
    return [path for path in slcs if not any(path in other.parents for other in slcs)]


def _all_under(sources: Sequence[Path]) -> Iterator[Path]:
    for source in sources:
        yield source
        for folder, subfolders, names in os.walk(source):
            subfolders[:] = sorted(name for name in subfolders if not SKIPPED_NAMES.fullmatch(name))
            yield from (Path(folder, name) for name in [*subfolders, *sorted(names)])


@dataclass(frozen=True)
class Task:
    """A take to process.

    `made` holds its products so far, by stem. `age_s` is the time since one of its files was last written.
    With `redo` its products are made again, except for the stems that are `redone` already.
    """

    key: str
    sources: list[Path]
    settings: Settings
    made: Mapping[str, ProductRecord]
    age_s: float
    dry_run: bool
    redo: bool
    redone: Sequence[str]

    @property
    def may_be_copying(self) -> bool:
        """Whether the take's files are so new that more may still arrive."""
        return self.age_s < self.settings.batch.copy_wait_s


def attempt(task: Task, shared: Inventory) -> AttemptResult:
    """Make the products that the take lacks. Errors are returned in the result, not raised.

    `shared` holds the files of the archives.
    """
    result = AttemptResult()
    with collected_warnings() as warnings:
        try:
            _work(task, shared, result)
        except NothingChosenError as error:
            # The remedy is meant for a user who named this take, not for an inbox that holds many.
            result.succeed("skipped", "\n".join(part.problem for part in error.parts))
        except Exception as error:
            result.add(blocker_from(as_setap_error(error), task.may_be_copying))
    result.warnings = warnings
    return result


def _work(task: Task, shared: Inventory, result: AttemptResult) -> None:
    """With one product for each slice, a failure of one slice does not stop the others."""
    takes, inventory = _chosen(task, shared, result)
    with open_sources([], task.settings) as (_, supplier):
        for found in takes:
            try:
                _work_on(found, inventory, None if task.dry_run else supplier, task, result)
            except SetapError as error:
                result.add(blocker_from(error, task.may_be_copying))
    if task.redo and result.verdict == "done":
        for stem in task.made.keys() - {*result.made, *task.redone, *result.replaced}:
            result.replaced.add(stem)
            if (path := Path(task.made[stem].path)).exists():
                warn_of_kept_product(path)


def _work_on(
    found: FoundTake, inventory: Inventory, supplier: Supplier | None, task: Task, result: AttemptResult
) -> None:
    resolved = _inputs_to_process(found, inventory, supplier, task, result)
    if resolved is None:
        return
    can_fetch = all(
        resolved.may_fetch(role) and isinstance(error, MissingInputError)
        for role, error in resolved.problems.items()
    )
    if task.dry_run and task.settings.fetch.enabled and can_fetch:
        result.succeed("ready", f"to fetch: {', '.join(resolved.problems) or 'nothing'}")
    elif resolved.problems:
        blockers = _blockers(resolved, task)
        if any(blocker.lasting for blocker in blockers):
            # This product cannot be made anyway, so retrying for its other inputs would be pointless.
            blockers = [dataclasses.replace(one, waits=False, lasting=True) for one in blockers]
        result.add(*blockers)
    elif task.dry_run:
        result.succeed("ready")
    else:
        _make(resolved, task, result)
        result.succeed("done")


def _blockers(resolved: ResolvedInputs, task: Task) -> list[Blocker]:
    fetches = task.settings.fetch.enabled and not task.dry_run
    return [
        blocker_from(error, task.may_be_copying, role, was_asked_for=fetches and resolved.may_fetch(role))
        for role, error in resolved.problems.items()
    ]


def _chosen(task: Task, shared: Inventory, result: AttemptResult) -> tuple[list[FoundTake], Inventory]:
    """The selection is applied last, because its bursts may be in a slice that has not arrived yet."""
    takes, inventory = _gathered(task, shared, result)
    takes = _complete(takes, task, result)
    selection = task.settings.selection
    if result.blockers or len(takes) > 1:
        # A slice outside the selection is reported only if all slices are outside it.
        selected = [found for found in takes if _is_selected(found, selection)]
        if selected or result.blockers:
            takes = selected
    return chosen_takes(takes, selection) if takes else [], inventory


def _is_selected(found: FoundTake, selection: Selection) -> bool:
    with muted():
        try:
            return bool(chosen_takes([found], selection))
        except NothingChosenError:
            return False


def _gathered(task: Task, shared: Inventory, result: AttemptResult) -> tuple[list[FoundTake], Inventory]:
    settings = task.settings.model_copy(update={"selection": Selection()})
    try:
        takes, inventory = gather(task.sources, settings, shared) if task.sources else ([], shared)
    except (BadInputError, MissingInputError):
        if not (settings.output.per_slice and (damaged := damaged_slices(task.sources))):
            raise
        result.add(*(blocker_from(error, task.may_be_copying) for error in damaged.values()))
        takes, inventory = gather(without(task.sources, damaged), settings, shared)
    own = [
        one
        for one in takes
        if take_key(one.take.first_swath.mission, one.take.first_swath.data_take_id) == task.key
    ]
    if not own:
        raise BadInputError(
            "the SLC with this take's ID in its file name contains a different data take",
            "restore the SLC's original file name",
        )
    return own, inventory


def _inputs_to_process(
    found: FoundTake, inventory: Inventory, supplier: Supplier | None, task: Task, result: AttemptResult
) -> ResolvedInputs | None:
    """Return the inputs of a product that is to be made, or None if the existing product remains valid."""
    settings = task.settings
    stem = product_stem(found.take)
    if stem in task.made:
        made = result.known[stem] = refreshed(task.made[stem])
    elif path := _intact_product(found, settings):
        made = result.made[stem] = read_product_record(path)
    else:
        return resolve_inputs(found, inventory, settings, supplier)

    # A changed selection is a changed setting, so it redoes nothing unless the user asks.
    has_same_selection = not made.has_other_selection(chosen_settings(dict(flattened(settings))))
    has_grown = has_same_selection and not set(swath_names(slc_swaths_of(found.take))) <= set(made.swaths)
    marks = slc_marks(map(RecipeInput.of, found.used))
    is_other_slc = made.slc_marks is not None and not marks <= set(made.slc_marks)
    if (task.redo and stem not in task.redone) or has_grown or is_other_slc:
        return resolve_inputs(found, inventory, settings, supplier)
    if made.provisional and settings.batch.upgrade and has_same_selection:
        resolved = resolve_inputs(found, inventory, settings, supplier)
        provisional = {used.role for files in resolved.used.values() for used in files if used.provisional}
        if not resolved.problems and provisional < set(made.provisional):
            return resolved
        result.upgrade_blockers += [blocker for blocker in _blockers(resolved, task) if blocker.cause]
    return None


def _intact_product(found: FoundTake, settings: Settings) -> Path | None:
    """The batch adopts an undamaged product that its state does not know, whatever its settings."""
    readable = (one.path for one in reuse_candidates(found.take, settings.output) if one.recipe)
    return next((path for path in readable if not array_damage(path, settings)), None)


def _make(resolved: ResolvedInputs, task: Task, result: AttemptResult) -> None:
    stem = product_stem(resolved.take)
    earlier = {other: Path(made.path) for other, made in task.made.items()}
    redone = {other: earlier[other] for other in task.redone if task.redo and other in earlier}
    current = redone | {other: Path(made.path) for other, made in result.made.items()}
    policy = ReplacementPolicy(
        remake=stem in earlier or stem in current,
        predecessors=list(earlier.values()),
        siblings=[path for other, path in current.items() if other != stem],
    )
    outcome = ensure_product(resolved, policy)
    # The product's own record of the settings may include values from an AUX_SCF.
    requested = chosen_settings(dict(flattened(task.settings)))
    result.made[stem] = dataclasses.replace(read_product_record(outcome.path), settings=requested)
    result.replaced |= {other for other, path in earlier.items() if path in outcome.replaced} - {stem}


def _complete(takes: Sequence[FoundTake], task: Task, result: AttemptResult) -> list[FoundTake]:
    """Return the takes that have fully arrived. A partial copy looks like a take with fewer swaths."""
    slices = [piece for found in takes for piece in found.slices]
    total = max(piece.slice.swaths[0].total_slices for piece in slices)
    if len(slices) < total and task.age_s < task.settings.batch.slices_wait_s:
        raise NotYetAvailableError(
            f"has {len(slices)} of its {total} slices",
            "the batch waits for the others until batch.slices_wait_s has passed",
        )
    complete = []
    for found in takes:
        absent = [(piece.manifest, name) for piece in found.slices for name in absent_annotations(piece)]
        if absent and task.may_be_copying:
            manifest, name = absent[0]
            reason = f"may still be being copied: {manifest} lists {name}, which is missing"
            result.add(Blocker(reason, waits=True))
        else:
            complete.append(found)
    return complete
