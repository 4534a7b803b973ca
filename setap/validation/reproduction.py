"""The function behind `setap reproduce`."""

import contextlib
import functools
import json
import logging
import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from setap import flags
from setap.api import make_settings
from setap.errors import MissingInputError, NothingChosenError
from setap.fetch import etad
from setap.fetch.access import scene_name
from setap.fetch.supplier import Downloads
from setap.inputs.slc.identity import SLC_NAME
from setap.inspection.comparison import Tolerances, checked_tolerances, measure
from setap.io.outputs import output_file
from setap.model import arguments
from setap.model.arguments import AreaLike, BurstIds, NameOrPath, PathLike, Paths, as_written
from setap.model.layers import IONOSPHERE, LAYERS
from setap.model.times import compact
from setap.processing.produce import Progress
from setap.product.names import PRODUCT_NAME
from setap.product.read.reader import Product, open_product
from setap.settings.operations import Era5Source
from setap.settings.schema import Settings
from setap.validation import verdict
from setap.validation.esa_inputs import maps_provenance, orbit_provenance
from setap.validation.remake import FoundBursts, Remade, find_bursts, remake, slc_names
from setap.validation.report import write_report
from setap.validation.residuals import EsaResiduals
from setap.validation.verdict import Reproduction

log = logging.getLogger(__name__)


@arguments.checked
def reproduce(
    reference: NameOrPath,
    output: PathLike,
    sources: Paths | None = None,
    *,
    config: PathLike | Settings | None = None,
    aux: Paths | None = None,
    orbit: Paths | None = None,
    weather: Paths | None = None,
    ionex: Paths | None = None,
    dem: Paths | None = None,
    geoid: Paths | None = None,
    blq: Paths | None = None,
    tide_model: Paths | None = None,
    skip: Iterable[str] | str = (),
    area: AreaLike | None = None,
    swath: Iterable[str] | str = (),
    burst_id: BurstIds = (),
    overwrite: bool | None = None,
    workers: int | None = None,
    fetch: bool | None = None,
    agreement_m: float = 0.001,
    tolerances: Tolerances | None = None,
    era5: Era5Source | None = None,
) -> Reproduction:
    """Reproduce one of ESA's ETAD products and compare the two, as `setap reproduce` does.

    Parameters
    ----------
    reference
        ESA's product. With `fetch`, this may also be the product's name, its SLC or the SLC's name.
    output
        The folder for the new product, the HTML report and the JSON summary.
    sources
        Folders that hold the SLC and its inputs, or SLCs. Other bursts in them are skipped.
    config, aux, orbit, weather, ionex, dem, geoid, blq, tide_model, skip, overwrite, workers, fetch, era5
        As for `process`. Unless `orbit` or `ionex` is given, the files in ESA's manifest are preferred.
    area, swath, burst_id
        As for `process`, to compare only some of ESA's bursts.
    agreement_m
        Tolerance in metres for the quantities that depend on no external model.
    tolerances
        Tolerances for the quantities that depend on an external model; by default ETAD's specification.
        A layer must also differ by less than its own size, so that a wrong sign fails.

    Returns
    -------
    Reproduction
        The differences and the files written. An exceeded tolerance raises no error; check `within`.

    Raises
    ------
    SetapError
        Its `exit_code` is that of the command; 66 also if ESA has no product of the scene.

    Examples
    --------
    The demo's product stands in for one of ESA's.

    >>> result = setap.reproduce("demo/product", "reproduced", "demo/take", swath="IW1")
    >>> result.within, result.bursts
    (True, 2)
    >>> result.provenance["orbit"].match
    'same'
    """
    passed = locals()
    keywords = {"config", "skip", *flags.SETTINGS}
    given = {keyword: value for keyword, value in passed.items() if keyword in keywords}
    if agreement_m < 0:
        raise arguments.wrong(agreement_m, "agreement_m", "a tolerance of 0 or more")
    named = arguments.several(as_written, sources, "sources")
    return reproduction(reference, named, given, agreement_m, checked_tolerances(tolerances))


def reproduction(
    reference: PathLike,
    sources: Sequence[PathLike],
    given: dict[str, Any],
    agreement_m: float,
    tolerances: Tolerances,
    progress: Progress | None = None,
) -> Reproduction:
    """Do the work of `reproduce` with checked arguments. `given` are the keywords of `make_settings`."""
    settings = make_settings(**given)
    with contextlib.ExitStack() as stack:
        downloads = stack.enter_context(Downloads(settings)) if settings.fetch.enabled else None
        path, scenes = _locate(reference, downloads)
        esa = stack.enter_context(open_product(path))
        settings = make_settings(**given, like=esa.container.path)
        paths = [_source_path(source, downloads) for source in (*scenes, *sources)]
        bursts = _find_or_fetch(esa, paths, settings, downloads)
        supplier = downloads.supply if downloads else None
        by_name = functools.partial(etad.fetch_auxiliary, downloads.services) if downloads else None
        remade = remake(esa, bursts, settings, supplier, by_name, progress)
        ours = stack.enter_context(open_product(remade.path))
        return _evaluate(esa, ours, remade, agreement_m, tolerances)


def _locate(reference: PathLike, downloads: Downloads | None) -> tuple[Path, list[PathLike]]:
    """Return ESA's product, and the SLC if the user named that in its place."""
    path = Path(reference)
    name = path.name.removesuffix(".zip").removesuffix(".SAFE")
    is_scene = bool(SLC_NAME.fullmatch(name))
    is_there = os.path.lexists(path)
    is_bare_name = os.fspath(reference) == path.name and (is_scene or PRODUCT_NAME.fullmatch(f"{name}.SAFE"))
    if not (is_scene if is_there else is_bare_name):
        return path, []
    if downloads is None:
        cause = "is an SLC, not an ETAD product" if is_there else "no such file or folder"
        raise MissingInputError(
            cause,
            "give ESA's ETAD product as the first argument, or use --fetch to download it",
            subject=path,
        )
    downloads.check_weather()
    return etad.fetch_product(downloads.services, name), [reference] if is_scene and is_there else []


def _source_path(source: PathLike, downloads: Downloads | None) -> Path:
    if not (name := scene_name(source)):
        return Path(source)
    if downloads is None:
        raise MissingInputError(
            "no such file or folder",
            "check the path, or use --fetch to download the SLC's annotations",
            subject=name,
        )
    return downloads.scene(name)


def _find_or_fetch(
    esa: Product, paths: Sequence[Path], settings: Settings, downloads: Downloads | None
) -> FoundBursts:
    try:
        return find_bursts(esa, paths, settings)
    except MissingInputError as error:
        # A download does not fix a wrong path, or a selection that leaves no burst.
        if not downloads or isinstance(error, NothingChosenError) or not all(map(Path.exists, paths)):
            raise
    downloads.check_weather()
    fetched = [etad.fetch_source_scene(downloads.services, name) for name in slc_names(esa)]
    return find_bursts(esa, [*paths, *fetched], settings)


def _public_name(esa: Product) -> str:
    """The user may have renamed the folder, and that name must not appear in a summary that is shared."""
    for name in f"{esa.name.removesuffix('.SAFE')}.SAFE", f"{Path(esa.annotation.file.name).stem}_0000.SAFE":
        if found := PRODUCT_NAME.fullmatch(name):
            return found["stem"] if found["crc"] == "0000" else name.removesuffix(".SAFE")
    return f"{esa.mission}_{esa.beam}_ETA__AX_{compact(esa.span.start)}"


def _evaluate(
    esa: Product, ours: Product, remade: Remade, agreement_m: float, tolerances: Tolerances
) -> Reproduction:
    settings = remade.resolved.settings
    layers = [layer for layer in LAYERS if esa.performed(layer) and ours.performed(layer)]
    quantities = EsaResiduals(layers=layers, take=remade.resolved.take, rule=settings.doppler.rule)
    measured = measure(esa, ours, quantities)
    provenance = {"orbit": orbit_provenance(esa, ours)}
    if ours.switches[IONOSPHERE]:
        provenance["maps"] = maps_provenance(esa, ours, remade.esa_maps)
    for role, one in provenance.items():
        if one.match == "other":
            text = "The %s may differ from ESA's (%s), so wider tolerances apply to the dependent layers"
            log.warning(text, "TEC maps" if role == "maps" else role, one.evidence)
    depends_on = verdict.dependences(measured, provenance)
    name = _public_name(esa)
    result = Reproduction(
        product=remade.path,
        report=settings.output.folder / f"{name}.html",
        summary=settings.output.folder / f"{name}.json",
        esa_name=name,
        esa_processor=esa.maker,
        processor=ours.maker,
        bursts=len(measured.matched),
        nodes=measured.nodes,
        must_agree=verdict.must_agree(measured, depends_on, agreement_m),
        model_dependent=verdict.model_dependent(measured, depends_on, tolerances, agreement_m),
        depends_on=depends_on,
        not_compared=verdict.not_compared(esa, ours, remade.lacking),
        provenance=provenance,
        inputs=verdict.input_kinds(ours),
        settings=verdict.method_settings(ours),
        notes=list(verdict.notes(esa, ours, measured)),
    )
    write_report(result, esa, ours, quantities)
    with output_file(result.summary) as draft:
        draft.write_text(json.dumps(verdict.shareable(result), indent=2) + "\n", encoding="utf-8")
    return result
