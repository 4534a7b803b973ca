"""Reusing a product or making it, and deciding which earlier products the new one replaces.

`run`, `batch`, `job`, `stack --fetch` and `reproduce` all obtain their products from `ensure_product`.
"""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from setap.errors import BadInputError, MissingInputError, SetapError
from setap.inputs.discovery import Inventory
from setap.inputs.slc.takes import FoundTake
from setap.io.atomic import clear_remains, workspace
from setap.messages import printable
from setap.model.provenance import Role
from setap.processing.produce import Outcome, Progress, produce
from setap.processing.resolve_inputs import (
    ResolvedInputs,
    require_complete,
    resolve_inputs,
    warn_of_unfetched_model,
)
from setap.processing.reuse import ExistingProduct, closest_product, earlier_products, reuse_candidates
from setap.processing.sources import Need, Supplier, gather
from setap.processing.workers import Spare, Stopwatch, spare_thread
from setap.product.names import product_stem
from setap.product.read.recipe import BurstKey, bursts_of, missing_bursts, read_recipe
from setap.settings.schema import Settings

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class ReplacementPolicy:
    """Which earlier products a new one may replace without `output.overwrite`. By default there are none.

    Attributes
    ----------
    remake
        Make the product even if one with its recipe exists, and replace the earlier products of its name.
    predecessors
        Other products to replace, such as those of the same take before another slice arrived.
    siblings
        Products that were just made for the other slices. Their bursts count as those of the new product.
    """

    remake: bool = False
    predecessors: Sequence[Path] = ()
    siblings: Sequence[Path] = ()


_KEEP_ALL = ReplacementPolicy()


def ensure_product(
    take: ResolvedInputs | ExistingProduct,
    policy: ReplacementPolicy = _KEEP_ALL,
    progress: Progress | None = None,
    stopwatch: Stopwatch | None = None,
) -> Outcome:
    """Return the product for a take whose inputs are resolved, making it unless it exists.

    `take` may also be the product that `plan_product` found. A failed attempt leaves nothing behind.

    Raises
    ------
    SetapError
        If a product is to be made and its inputs have problems, an input has a gap at a node, or the output
        cannot be written.
    """
    if isinstance(take, ExistingProduct):
        return _reused(take)
    resolved, output = take, take.settings.output
    candidates = [] if policy.remake else reuse_candidates(resolved.take, output)
    closest = closest_product(resolved, candidates)
    if closest and closest.is_reusable:
        return _reused(closest)
    require_complete([resolved])
    with workspace(output.folder, product_stem(resolved.take)) as space:
        # Another run may have made the product while this one waited for the workspace.
        same_name = earlier_products(resolved.take, output)
        if not policy.remake and same_name != [one.path for one in candidates]:
            closest = closest_product(resolved)
            if closest and closest.is_reusable:
                return _reused(closest)
        replaced = _replaceable(resolved, same_name, policy)
        outcome = produce(resolved, space, replaced, stopwatch or Stopwatch(), progress)
    for path in same_name if policy.remake else ():
        if path not in replaced:
            warn_of_kept_product(path)
    if closest is None or closest.path in replaced:
        return outcome
    differences = tuple(map(printable, closest.differences))
    text = "%s does not match this run: %s. It is kept beside the new product; --overwrite removes it"
    log.warning(text, printable(str(closest.path)), "; ".join(differences))
    return replace(outcome, differences=differences)


def plan_product(
    found: FoundTake, inventory: Inventory, settings: Settings, supplier: Supplier | None, spare: Spare | None
) -> ResolvedInputs | ExistingProduct:
    """Return the product to reuse, or else the inputs for a new one, without any heavy work.

    This lets a caller report the missing inputs of all takes before it makes the first product.
    """
    candidates = reuse_candidates(found.take, settings.output)
    if supplier and (final := final_product(found, inventory, settings, supplier, candidates)):
        return final
    # Decoding tiles ahead would be wasted on a product that is reused.
    resolved = resolve_inputs(found, inventory, settings, supplier, None if candidates else spare)
    closest = closest_product(resolved, candidates)
    if closest and closest.is_reusable:
        return closest
    if closest and resolved.problems:
        reasons = printable("; ".join(closest.differences))
        log.warning("%s does not match this run: %s", printable(str(closest.path)), reasons)
    return resolved


def final_product(
    found: FoundTake,
    inventory: Inventory,
    settings: Settings,
    supplier: Supplier,
    candidates: Sequence[ExistingProduct],
) -> ExistingProduct | None:
    """Return the candidate that can be reused and that no download could improve, if there is one.

    The inputs are resolved, without downloads, only if a candidate's own recipe does not rule it out.
    """
    final = [one for one in candidates if one.may_be_final_for(found, settings)]
    if not final:
        return None
    resolved = resolve_inputs(found, inventory, settings)
    closest = closest_product(resolved, final)
    if closest and closest.lacks_only_tide_model:
        # The tide model is fetched first, so that no weather is downloaded for a product that is reused.
        try:
            supplier(Need(Role.TIDE_MODEL, found.take, found.take.span, scene=None, has_provisional=False))
        except SetapError as failure:
            warn_of_unfetched_model(failure)
            closest = closest_product(replace(resolved, awaits_tide_model=False), final)
    return closest if closest and closest.is_reusable else None


def warn_of_kept_product(path: Path) -> None:
    text = "%s is kept, because the new product may lack some of its bursts; remove it if it is obsolete"
    log.warning(text, printable(str(path)))


def _reused(existing: ExistingProduct) -> Outcome:
    for warning in existing.recipe.warnings if existing.recipe else ():
        log.warning("%s: %s", printable(str(existing.path)), warning)
    return Outcome(existing.path, made=False)


def _replaceable(
    resolved: ResolvedInputs, same_name: Sequence[Path], policy: ReplacementPolicy
) -> list[Path]:
    """Apply the ownership rule: only `output.overwrite` removes a product whose bursts the new one lacks."""
    output = resolved.settings.output
    removed = list(same_name) if output.overwrite else []
    candidates = [
        path
        for path in dict.fromkeys([*policy.predecessors, *(same_name if policy.remake else ())])
        if path.parent == output.folder and path not in (*removed, *policy.siblings)
    ]
    if not candidates:
        return removed
    held = [*bursts_of(resolved.take), *(burst for path in policy.siblings for burst in _bursts_in(path))]
    return removed + [
        path for path in candidates if (old := _bursts_in(path)) and not missing_bursts(old, held)
    ]


def _bursts_in(product: Path) -> Sequence[BurstKey]:
    """The result is empty if the product has been moved or its annotation is damaged."""
    try:
        return read_recipe(product).bursts
    except (BadInputError, MissingInputError):
        return ()


def run(
    sources: Sequence[Path],
    settings: Settings,
    supplier: Supplier | None = None,
    progress: Progress | None = None,
) -> Iterator[Outcome]:
    """Yield the product of each take in time order, as soon as it is made or found to exist.

    The missing inputs of all takes are raised together, before the first product.
    """
    stopwatch = Stopwatch()
    with stopwatch.timing("survey"), spare_thread(settings.run.worker_count) as spare:
        takes, inventory = gather(sources, settings)
        clear_remains(settings.output.folder)
        waiting: list[ResolvedInputs | ExistingProduct] = []
        for take in takes:
            # Only the first take reads ahead and keeps its tiles, which limits the memory in use.
            step = plan_product(take, inventory, settings, supplier, None if waiting else spare)
            if waiting and isinstance(step, ResolvedInputs):
                step.release_tiles()
            waiting.append(step)
        require_complete([step for step in waiting if isinstance(step, ResolvedInputs)])
    while waiting:
        # The inputs hold decoded tiles, so they are released as soon as the product is made.
        outcome = ensure_product(waiting.pop(0), progress=progress, stopwatch=stopwatch)
        if not outcome.made:
            text = "%s already exists with the same inputs and settings; use --overwrite to make it again"
            log.warning(text, printable(str(outcome.path)))
        stopwatch = Stopwatch()
        yield outcome


def resolve_all_inputs(
    sources: Sequence[Path], settings: Settings, supplier: Supplier | None = None
) -> list[ResolvedInputs]:
    """Resolve the inputs of each take without making a product. A `supplier` downloads missing ones."""
    takes, inventory = gather(sources, settings)
    all_resolved = []
    for take in takes:
        all_resolved.append(resolve_inputs(take, inventory, settings, supplier))
        all_resolved[-1].release_tiles()
    return all_resolved
