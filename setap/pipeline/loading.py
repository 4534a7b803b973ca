"""Choosing the source of ocean loading: BLQ sites that cover the whole take, or else a global model."""

import logging
from dataclasses import dataclass

from setap.errors import MissingInputError, SetapError
from setap.inputs.blq import ChosenSites, relevant_files, select_sites
from setap.inputs.kinds import Kind
from setap.inputs.tide_model import ChosenModel, select_model
from setap.model.provenance import Role
from setap.pipeline.chooser import Chooser, may_fetch
from setap.pipeline.scene import Scene
from setap.settings.schema import Settings

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class Loading:
    """The source of ocean loading that a survey found.

    Attributes
    ----------
    source
        None if the layer is off, or has a problem.
    awaits_model
        Whether the layer is off only because this survey may not download, though the settings allow it.
    """

    is_on: bool
    source: ChosenSites | ChosenModel | None = None
    awaits_model: bool = False


def choose_loading(chooser: Chooser, scene: Scene, settings: Settings) -> Loading:
    """Choose the source of ocean loading, and record its files or its problem in `chooser`.

    The layer is required if it is switched on, or if a BLQ file is named or lies beside the SLC. Otherwise it
    stays off if there is no source.
    """
    if settings.layers.ocean_loading is False:
        return Loading(is_on=False)
    reach_m = settings.ocean_loading.max_distance_km * 1000
    files = chooser.files[Kind.BLQ]
    if not settings.layers.ocean_loading:
        files = relevant_files(files, chooser.take.tie_points, reach_m)
    is_needed = bool(settings.layers.ocean_loading) or any(not file.archived for file in files)

    sites = chooser.choose(
        Role.BLQ, lambda: select_sites(files, scene.ground, reach_m, settings.ocean_loading.frame)
    )
    if sites:
        if settings.inputs.tide_model:
            log.warning("The named tide model is not used, since %s reaches the take", sites.used[0].file)
        return Loading(is_on=True, source=sites)
    if settings.inputs.blq or not isinstance(chooser.problems[Role.BLQ], MissingInputError):
        return Loading(is_on=True)

    shortfall = chooser.problems.pop(Role.BLQ)
    try:
        model, failure = _model(chooser, settings)
    except SetapError as error:
        chooser.problems[Role.TIDE_MODEL] = error
        return Loading(is_on=True)
    if model:
        if files:
            level = logging.INFO if all(file.archived for file in files) else logging.WARNING
            log.log(level, "%s; the tide model %s is used instead", shortfall.problem, model.used[0].file)
        chooser.used[Role.TIDE_MODEL] = model.used
        return Loading(is_on=True, source=model)

    is_awaited = (
        settings.fetch.enabled and not chooser.supplier and may_fetch(Role.TIDE_MODEL, chooser.inputs)
    )
    if is_needed:
        chooser.problems[Role.TIDE_MODEL if is_awaited else Role.BLQ] = shortfall
        if failure:
            chooser.problems[Role.TIDE_MODEL] = failure
        if failure and not files:
            # The failed download is the only problem, and it may succeed later.
            del chooser.problems[Role.BLQ]
        return Loading(is_on=True)
    if failure:
        warn_of_unfetched_model(failure)
    if files and not is_awaited:
        log.warning("Ocean loading is off, as the archive covers only part of the take: %s", shortfall)
    return Loading(is_on=False, awaits_model=is_awaited)


def warn_of_unfetched_model(failure: SetapError) -> None:
    log.warning(
        "Ocean loading is off, since its tide model could not be fetched (%s); run again later, name a copy "
        "with --tide-model, or --skip ocean-loading",
        failure.problem,
    )


def _model(chooser: Chooser, settings: Settings) -> tuple[ChosenModel | None, SetapError | None]:
    """Return the available or downloaded tide model, and the error of a failed download."""
    frame = settings.ocean_loading.frame
    available = list(chooser.files[Kind.TIDE_MODEL])
    if model := select_model(available, frame):
        return model, None
    failure = chooser.fetch_optional(Role.TIDE_MODEL)
    fetched = [file for file in chooser.files[Kind.TIDE_MODEL] if file not in available]
    return select_model(fetched, frame), failure
