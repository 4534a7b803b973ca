"""Making setap's product for ESA's bursts, from ESA's inputs where they are available."""

import dataclasses
import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from setap.errors import MissingInputError, NotYetAvailableError, UsageError
from setap.inputs.discovery import Inventory, walk
from setap.inputs.kinds import InputKind
from setap.inputs.slc.takes import FoundTake
from setap.io.atomic import clear_remains
from setap.io.input_file import InputFile
from setap.messages import printable
from setap.model.layers import IONOSPHERE, OCEAN_LOADING, Correction
from setap.model.provenance import Role
from setap.model.slc import Burst, Swath
from setap.processing.ensure import ensure_product
from setap.processing.produce import Progress
from setap.processing.resolve_inputs import ResolvedInputs, resolve_inputs
from setap.processing.reuse import earlier_products
from setap.processing.sources import Supplier, chosen_takes, gather, shared_inventory
from setap.product.names import MANIFEST
from setap.product.read.reader import Product
from setap.settings.processing import Selection
from setap.settings.schema import Settings
from setap.settings.toml import overridden
from setap.validation.esa_inputs import Download, esa_maps, esa_orbit, likely_maps

log = logging.getLogger(__name__)

_REMEDY = "add that SLC, or use --fetch"

_NO_LOADING = "neither BLQ coefficients nor a tide model is available"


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
        raise MissingInputError(
            f"was made from {names}, of which no burst is in the inputs", _REMEDY, subject=esa
        )
    lacking = [burst for burst in esa.bursts if burst.index not in matched]
    if lacking and settings.selection.is_everything:
        swaths = ", ".join(sorted({burst.swath for burst in lacking}))
        raise MissingInputError(
            f"{len(lacking)} of its {len(esa.bursts)} bursts ({swaths}) of {names} are not in the inputs",
            f"{_REMEDY}, or compare a part with --swath, --area or --burst-id",
            subject=esa,
        )
    if sum(len(swath.bursts) for swath in found.take.swaths) > len(matched):
        found = found.with_bursts(lambda swath, burst: _matching_index(esa, swath, burst) is not None)
    (found,) = chosen_takes([found], settings.selection)
    # The manifest of an AUX_TEC identifies the loose file that holds its TEC maps.
    manifests = [InputFile(found.path) for found in walk(sources) if found.path.name == MANIFEST]
    files[InputKind.MANIFEST] = [*manifests, *shared[InputKind.MANIFEST]]
    return FoundBursts(found, files)


def _matching_index(esa: Product, swath: Swath, burst: Burst) -> int | None:
    match = esa.matching_burst(swath.name, burst.span) if swath.mission == esa.mission else None
    return match.index if match else None


def _matched_bursts(esa: Product, found: FoundTake) -> set[int]:
    indices = (_matching_index(esa, swath, burst) for swath in found.take.swaths for burst in swath.bursts)
    return {index for index in indices if index is not None}


@dataclass(frozen=True, kw_only=True)
class Remade:
    """The new product at `path`, and its `resolved` inputs.

    `esa_maps` are the IONEX files that ESA names, if they were found. `lacking` says why a correction of
    ESA's was left out although it was not skipped.
    """

    path: Path
    resolved: ResolvedInputs
    esa_maps: Sequence[InputFile]
    lacking: dict[Correction, str]


def remake(
    esa: Product,
    bursts: FoundBursts,
    settings: Settings,
    supplier: Supplier | None,
    download: Download | None,
    progress: Progress | None,
) -> Remade:
    """Make or reuse the product that corresponds to ESA's.

    `settings` hold ESA's grid, switches and calibration. An orbit or TEC maps that they name take precedence
    over ESA's. `supplier` fetches any suitable input, and `download` a named one. Raises `UsageError` if
    `esa` is itself a product that would be reused or replaced.
    """
    found, files = bursts.found, bursts.files.copy()
    if any(path.samefile(esa.container.path) for path in _earlier(bursts, settings, esa)):
        raise UsageError(
            "was made by setap and is in the output folder, so it would be compared with itself",
            "name another folder with -o",
            subject=esa,
        )

    inputs = settings.inputs
    preferred: dict[InputKind, list[InputFile]] = {}
    if not inputs.orbit:
        preferred[InputKind.ORBIT] = esa_orbit(esa, files, download)
    maps: list[InputFile] = []
    if getattr(settings.layers, IONOSPHERE.setting):
        maps = esa_maps(esa, files, None if inputs.ionex else download)
        if not inputs.ionex:
            preferred[InputKind.IONEX] = maps or likely_maps(esa, files)
    for kind, chosen in preferred.items():
        if chosen:
            # The files are treated as named by the user, so that no newer version is fetched in their place.
            files[kind] = chosen
            settings = overridden(settings, {"inputs": {kind.name.lower(): [file.path for file in chosen]}})

    resolved = resolve_inputs(found, files, settings, supplier)
    lacking = {}
    if _lacks_loading(resolved):
        log.warning(
            "ESA's ocean loading is not compared: %s; use --fetch, --tide-model or --blq", _NO_LOADING
        )
        lacking[OCEAN_LOADING] = _NO_LOADING
        without = overridden(settings, {"layers": {OCEAN_LOADING.setting: False}})
        resolved = resolve_inputs(found, files, without, supplier)

    clear_remains(settings.output.folder)
    outcome = ensure_product(resolved, progress=progress)
    if not outcome.made:
        text = (
            "Comparing the existing product %s, which has the same recipe; use --overwrite to make it again"
        )
        log.warning(text, printable(str(outcome.path)))
    return Remade(path=outcome.path, resolved=resolved, esa_maps=maps, lacking=lacking)


def _earlier(bursts: FoundBursts, settings: Settings, esa: Product) -> list[Path]:
    """A folder that holds a single product can be opened as that product, so it is listed as well."""
    earlier = earlier_products(bursts.found.take, settings.output)
    return earlier + [path.parent for path in earlier if path.name == esa.name]


def _lacks_loading(resolved: ResolvedInputs) -> bool:
    """Ocean loading is the only layer that may be left out, unless the user named an input for it."""
    inputs = resolved.settings.inputs
    problems = [resolved.problems.get(role) for role in (Role.BLQ, Role.TIDE_MODEL)]
    is_absent = any(isinstance(problem, MissingInputError | NotYetAvailableError) for problem in problems)
    return is_absent and not (inputs.blq or inputs.tide_model)
