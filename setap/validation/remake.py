"""Making setap's product for ESA's bursts, from ESA's inputs where they are available."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from setap.errors import MissingInputError, NotYetAvailableError, UsageError
from setap.files.atomic import clear_remains
from setap.files.input_file import InputFile
from setap.inputs.kinds import Kind
from setap.messages import printable
from setap.model.layers import IONOSPHERE, OCEAN_LOADING, Correction
from setap.model.provenance import Role
from setap.pipeline.ensure import ensure_product
from setap.pipeline.produce import Progress
from setap.pipeline.reuse import earlier_products
from setap.pipeline.sources import Supplier
from setap.pipeline.survey import Survey, survey_take
from setap.product.read.reader import Product
from setap.settings.schema import Settings
from setap.settings.toml import overridden
from setap.validation.bursts import FoundBursts
from setap.validation.named_inputs import Download, esa_maps, esa_orbit, likely_maps

log = logging.getLogger(__name__)

_NO_LOADING = "neither BLQ coefficients nor a tide model for it are at hand"


@dataclass(frozen=True, kw_only=True)
class Remade:
    """The new product at `path`, and the `survey` of its inputs.

    `esa_maps` are the IONEX files that ESA names, if they were found. `lacking` says why a correction of
    ESA's was left out although it was not skipped.
    """

    path: Path
    survey: Survey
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
    over ESA's. `supplier` fetches an input by need and `download` by name. Raises `UsageError` if `esa` is
    itself a product that would be reused or replaced.
    """
    found, files = bursts.found, bursts.files.copy()
    if any(path.samefile(esa.container.path) for path in _earlier(bursts, settings, esa)):
        raise UsageError(
            "is setap's own and lies in the output folder", "name another folder with -o", subject=esa
        )

    inputs = settings.inputs
    preferred: dict[Kind, list[InputFile]] = {}
    if not inputs.orbit:
        preferred[Kind.ORBIT] = esa_orbit(esa, files, download)
    maps: list[InputFile] = []
    if getattr(settings.layers, IONOSPHERE.setting):
        maps = esa_maps(esa, files, None if inputs.ionex else download)
        if not inputs.ionex:
            preferred[Kind.IONEX] = maps or likely_maps(esa, files)
    for kind, chosen in preferred.items():
        if chosen:
            # The files are treated as named by the user, so that no newer version is fetched in their place.
            files[kind] = chosen
            settings = overridden(settings, {"inputs": {kind.name.lower(): [file.path for file in chosen]}})

    survey = survey_take(found, files, settings, supplier)
    lacking = {}
    if _lacks_loading(survey):
        log.warning(
            "ESA's ocean loading is not compared: %s; use --fetch, --tide-model or --blq", _NO_LOADING
        )
        lacking[OCEAN_LOADING] = _NO_LOADING
        without = overridden(settings, {"layers": {OCEAN_LOADING.setting: False}})
        survey = survey_take(found, files, without, supplier)

    clear_remains(settings.output.folder)
    outcome = ensure_product(survey, progress=progress)
    if not outcome.made:
        text = "%s exists already with this recipe, and is compared; --overwrite makes it anew"
        log.warning(text, printable(str(outcome.path)))
    return Remade(path=outcome.path, survey=survey, esa_maps=maps, lacking=lacking)


def _earlier(bursts: FoundBursts, settings: Settings, esa: Product) -> list[Path]:
    """A folder that holds a single product can be opened as that product, so it is listed as well."""
    earlier = earlier_products(bursts.found.take, settings.output)
    return earlier + [path.parent for path in earlier if path.name == esa.name]


def _lacks_loading(survey: Survey) -> bool:
    """Ocean loading is the only layer that may be left out, unless the user named an input for it."""
    inputs = survey.settings.inputs
    problems = [survey.problems.get(role) for role in (Role.BLQ, Role.TIDE_MODEL)]
    is_absent = any(isinstance(problem, MissingInputError | NotYetAvailableError) for problem in problems)
    return is_absent and not (inputs.blq or inputs.tide_model)
