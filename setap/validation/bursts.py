"""Finding the SLC bursts that one of ESA's products is of."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path

from setap.errors import MissingInputError
from setap.files.input_file import InputFile
from setap.inputs.discovery import Inventory, Kind, walk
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
    """The bursts to make, and the files for them."""

    found: FoundTake
    files: Inventory


def slc_names(esa: Product) -> list[str]:
    """Return the names of the SLCs that the product `esa` was made from, in time order."""
    return sorted({burst.slc_name for burst in esa.bursts})


def find_bursts(esa: Product, sources: Sequence[Path], settings: Settings) -> FoundBursts:
    """Find exactly the bursts of a product among SLCs that may hold many more.

    Parameters
    ----------
    esa
        The product.
    sources
        Folders and SLCs.
    settings
        They name the other inputs. If they select bursts, only those of the product's are needed.

    Raises
    ------
    MissingInputError
        If a burst is not at hand.
    """
    names = " and ".join(slc_names(esa))
    if not sources:
        raise MissingInputError(f"was made from {names}, but no SLC is given", _REMEDY, subject=esa)
    shared = shared_inventory(settings.inputs, settings.fetch.cache)
    everything = settings.model_copy(update={"selection": Selection()})
    # A slice by itself comes first: in a joined take, a burst that two slices share is with only one of them.
    for per_slice in (True, False) if len(slc_names(esa)) == 1 else (False,):
        takes, files = gather(sources, overridden(everything, {"output": {"per_slice": per_slice}}), shared)
        found = max(takes, key=lambda one: (len(_held(esa, one)), one.take.slices[0].name in names))
        held = _held(esa, found)
        if len(held) == len(esa.bursts):
            break
    if not held:
        raise MissingInputError(f"was made from {names}, of which no burst is at hand", _REMEDY, subject=esa)
    lacking = [burst for burst in esa.bursts if burst.index not in held]
    if lacking and settings.selection.is_everything:
        swaths = ", ".join(sorted({burst.swath for burst in lacking}))
        raise MissingInputError(
            f"{len(lacking)} of its {len(esa.bursts)} bursts ({swaths}) of {names} are not at hand",
            f"{_REMEDY}, or compare a part with --swath, --area or --burst-id",
            subject=esa,
        )
    if sum(len(swath.bursts) for swath in found.take.swaths) > len(held):
        found = found.with_bursts(lambda swath, burst: _twin(esa, swath, burst) is not None)
    (found,) = chosen_takes([found], settings.selection)
    # That of an AUX_TEC tells which loose file holds its maps.
    manifests = [InputFile(found.path) for found in walk(sources) if found.path.name == MANIFEST]
    files[Kind.MANIFEST] = [*manifests, *shared[Kind.MANIFEST]]
    return FoundBursts(found, files)


def _twin(esa: Product, swath: Swath, burst: Burst) -> int | None:
    twin = esa.matching_burst(swath.name, burst.span) if swath.mission == esa.mission else None
    return twin.index if twin else None


def _held(esa: Product, found: FoundTake) -> set[int]:
    twins = (_twin(esa, swath, burst) for swath in found.take.swaths for burst in swath.bursts)
    return {index for index in twins if index is not None}
