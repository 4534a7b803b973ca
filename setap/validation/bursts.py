"""Finding the SLC bursts that one of ESA's products covers."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path

from setap.errors import MissingInputError
from setap.files.input_file import InputFile
from setap.inputs.discovery import Inventory, walk
from setap.inputs.kinds import Kind
from setap.inputs.slc.takes import FoundTake
from setap.model.slc import Burst, Swath
from setap.pipeline.selection import chosen_takes
from setap.pipeline.sources import gather, shared_inventory
from setap.product.names import MANIFEST
from setap.product.read.reader import Product
from setap.settings.processing import Selection
from setap.settings.schema import Settings
from setap.settings.toml import overridden

_REMEDY = "add that SLC, or use --fetch"


@dataclasses.dataclass(frozen=True)
class FoundBursts:
    """The bursts to process, and the candidate input files for them."""

    found: FoundTake
    files: Inventory


def slc_names(esa: Product) -> list[str]:
    """Return the names of the SLCs that a product was made from, in time order."""
    return sorted({burst.slc_name for burst in esa.bursts})


def find_bursts(esa: Product, sources: Sequence[Path], settings: Settings) -> FoundBursts:
    """Find exactly the bursts of a product among SLCs that may hold many more.

    If the settings select bursts, only the selected ones are needed. Raises `MissingInputError` if a needed
    burst is not available.
    """
    names = " and ".join(slc_names(esa))
    if not sources:
        raise MissingInputError(f"was made from {names}, but no SLC is given", _REMEDY, subject=esa)
    shared = shared_inventory(settings.inputs, settings.fetch.cache)
    everything = settings.model_copy(update={"selection": Selection()})
    # Single slices are tried first, because a joined take assigns a shared burst to only one of its slices.
    for per_slice in (True, False) if len(slc_names(esa)) == 1 else (False,):
        takes, files = gather(sources, overridden(everything, {"output": {"per_slice": per_slice}}), shared)
        found = max(takes, key=lambda one: (len(_matched_bursts(esa, one)), one.take.slices[0].name in names))
        matched = _matched_bursts(esa, found)
        if len(matched) == len(esa.bursts):
            break
    if not matched:
        raise MissingInputError(f"was made from {names}, of which no burst is at hand", _REMEDY, subject=esa)
    lacking = [burst for burst in esa.bursts if burst.index not in matched]
    if lacking and settings.selection.is_everything:
        swaths = ", ".join(sorted({burst.swath for burst in lacking}))
        raise MissingInputError(
            f"{len(lacking)} of its {len(esa.bursts)} bursts ({swaths}) of {names} are not at hand",
            f"{_REMEDY}, or compare a part with --swath, --area or --burst-id",
            subject=esa,
        )
    if sum(len(swath.bursts) for swath in found.take.swaths) > len(matched):
        found = found.with_bursts(lambda swath, burst: _matching_index(esa, swath, burst) is not None)
    (found,) = chosen_takes([found], settings.selection)
    # The manifest of an AUX_TEC identifies the loose file that holds its TEC maps.
    manifests = [InputFile(found.path) for found in walk(sources) if found.path.name == MANIFEST]
    files[Kind.MANIFEST] = [*manifests, *shared[Kind.MANIFEST]]
    return FoundBursts(found, files)


def _matching_index(esa: Product, swath: Swath, burst: Burst) -> int | None:
    match = esa.matching_burst(swath.name, burst.span) if swath.mission == esa.mission else None
    return match.index if match else None


def _matched_bursts(esa: Product, found: FoundTake) -> set[int]:
    indices = (_matching_index(esa, swath, burst) for swath in found.take.swaths for burst in swath.bursts)
    return {index for index in indices if index is not None}
