"""Choosing every input of a data take before any heavy work, and reporting what is missing."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from setap.corrections.bistatic import REFERENCE_SWATH, recovered_range_time_s, reference_range_time_s
from setap.errors import BadInputError, MissingInputError, SetapError, combined, log_skipped
from setap.inputs.blq import ChosenSites, relevant_files, select_sites
from setap.inputs.calibration import ChosenCalibration, select_calibration
from setap.inputs.configuration import with_scf
from setap.inputs.discovery import Inventory
from setap.inputs.instrument import stated_bias_s
from setap.inputs.ionex import ChosenMaps, select_maps
from setap.inputs.kinds import InputKind
from setap.inputs.orbit import ChosenOrbit, annotated_orbit, select_orbit
from setap.inputs.provenance import UsedInput
from setap.inputs.slc.takes import FoundTake
from setap.inputs.terrain.geoid import Geoid, select_geoid
from setap.inputs.terrain.mosaic import TileCache
from setap.inputs.terrain.selection import Dem, Origin, select_dem
from setap.inputs.terrain.tiles import tiles_read_early
from setap.inputs.tide_model import ChosenModel, select_model
from setap.inputs.weather.selection import ChosenWeather, select_weather
from setap.io.input_file import InputFile
from setap.model import layers
from setap.model.grid import BurstGrid, GridExtent
from setap.model.layers import Correction
from setap.model.orbit import StateVectors
from setap.model.provenance import Role
from setap.model.slc import DataTake, Slice
from setap.model.times import TimeSpan, midnight
from setap.processing.burst import Plan
from setap.processing.chooser import Chooser, may_fetch, own_copy
from setap.processing.scene import Scene, place_scene, take_grids
from setap.processing.sources import Supplier
from setap.processing.template import require_alike
from setap.processing.workers import Spare
from setap.settings.schema import Settings

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class Loading:
    """The source of ocean loading that was chosen.

    Attributes
    ----------
    source
        None if the layer is off, or has a problem.
    awaits_model
        Whether the layer is off only because downloads are not allowed yet, though the settings allow it.
    """

    is_on: bool
    source: ChosenSites | ChosenModel | None = None
    awaits_model: bool = False


def choose_loading(chooser: Chooser, scene: Scene, settings: Settings) -> Loading:
    """Choose the source of ocean loading, and record its files or its problem in `chooser`.

    The layer is required if it is switched on, or if a BLQ file is named or is beside the SLC. Otherwise it
    stays off if there is no source.
    """
    if settings.layers.ocean_loading is False:
        return Loading(is_on=False)
    reach_m = settings.ocean_loading.max_distance_km * 1000
    files = chooser.files[InputKind.BLQ]
    if not settings.layers.ocean_loading:
        files = relevant_files(files, chooser.take.tie_points, reach_m)
    is_needed = bool(settings.layers.ocean_loading) or any(not file.archived for file in files)

    sites = chooser.choose(
        Role.BLQ, lambda: select_sites(files, scene.ground, reach_m, settings.ocean_loading.frame)
    )
    if sites:
        if settings.inputs.tide_model:
            log.warning(
                "The given tide model is not used, because the BLQ file %s covers the data take",
                sites.used[0].file,
            )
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
        log.warning(
            "Ocean loading is off, because the archive covers only part of the data take: %s", shortfall
        )
    return Loading(is_on=False, awaits_model=is_awaited)


def warn_of_unfetched_model(failure: SetapError) -> None:
    log.warning(
        "Ocean loading is off, because the tide model could not be downloaded (%s); try later, give a copy "
        "with --tide-model, or --skip ocean-loading",
        failure.problem,
    )


def _model(chooser: Chooser, settings: Settings) -> tuple[ChosenModel | None, SetapError | None]:
    """Return the available or downloaded tide model, and the error of a failed download."""
    frame = settings.ocean_loading.frame
    available = list(chooser.files[InputKind.TIDE_MODEL])
    if model := select_model(available, frame):
        return model, None
    failure = chooser.fetch_optional(Role.TIDE_MODEL)
    fetched = [file for file in chooser.files[InputKind.TIDE_MODEL] if file not in available]
    return select_model(fetched, frame), failure


@dataclass(frozen=True, kw_only=True)
class ResolvedInputs:
    """The inputs and the problems that were found for each role of one product.

    Attributes
    ----------
    settings
        The given settings, with an AUX_SCF's values wherever the user set none.
    performed
        The corrections that are switched on.
    used
        The files of each role that is needed and has no problem.
    calibration
        None if the calibration has a problem.
    plan
        None if there are `problems`.
    awaits_tide_model
        Whether ocean loading is off only because there was no supplier to download its model.
    """

    found: FoundTake
    settings: Settings
    performed: frozenset[Correction]
    grids: Sequence[BurstGrid]
    used: Mapping[Role, tuple[UsedInput, ...]]
    problems: Mapping[Role, SetapError]
    calibration: ChosenCalibration | None
    plan: Plan | None
    awaits_tide_model: bool = False

    @property
    def take(self) -> DataTake:
        return self.found.take

    def release_tiles(self) -> None:
        """Free the DEM tiles that the checks decoded, since many takes may wait for their turn."""
        if self.plan:
            self.plan.dem.release_tiles()

    def may_fetch(self, role: Role) -> bool:
        return may_fetch(role, self.settings.inputs)


def resolve_inputs(
    found: FoundTake,
    inventory: Inventory,
    settings: Settings,
    supplier: Supplier | None = None,
    spare: Spare | None = None,
) -> ResolvedInputs:
    """Lay out the grid of one product, and choose each of its inputs from `inventory`.

    `supplier` downloads what is missing; without it, nothing uses the network. `spare` is an idle thread that
    starts to decode DEM tiles.

    Missing or refused inputs are listed in the result, so that all can be reported together. Only wrong
    settings, too large a grid, or the lack of any usable orbit raise an error.
    """
    take, files = found.take, own_copy(inventory)
    if settings.inputs.like:
        require_alike(settings.inputs.like, take)
    settings, scf = with_scf(settings, files[InputKind.SCF], take.first_swath.mode)
    grids = take_grids(take, settings.grid)
    span = GridExtent.holding(grids).span
    chooser = Chooser(take=take, span=span, inputs=settings.inputs, files=files, supplier=supplier)
    chooser.used[Role.SLC] = tuple(found.used)
    if scf:
        chooser.used[Role.SCF] = (UsedInput(scf, Role.SCF),)

    tiles = tiles_read_early(files[InputKind.DEM], take.tie_points, spare)
    orbit = _choose_orbit(chooser, found)
    # If the orbit is missing, the annotation's orbit is accurate enough to find what else is missing.
    scene = chooser.scene = place_scene(take, grids, orbit.vectors if orbit and orbit.used else None)
    calibration = _choose_calibration(chooser, settings)
    geoid = _choose_geoid(chooser, scene)

    performed = settings.layers.switched_on(take.first_swath.is_tops)
    weather = _choose_weather(chooser, scene) if layers.TROPOSPHERE in performed else None
    ionosphere = _choose_tec_maps(chooser, found) if layers.IONOSPHERE in performed else None
    # The DEM follows the weather and the TEC maps, so that the spare thread has time to decode the tiles.
    dem = _choose_dem(chooser, scene, geoid, settings, tiles)
    if dem and spare:
        for job in dem.reading_ahead(scene.terrain_boxes):
            spare(job)
    loading = choose_loading(chooser, scene, settings)
    if loading.is_on:
        performed |= {layers.OCEAN_LOADING}
    references_s = _bistatic_references_s(chooser, found) if layers.BISTATIC in performed else {}

    plan = None
    if orbit and calibration and geoid and dem and not chooser.problems:
        plan = Plan(
            scene=scene,
            settings=settings,
            performed=performed,
            orbit=_within(orbit.vectors, span.widened(settings.output.orbit_margin_s)),
            calibration=calibration,
            dem=dem,
            geoid=geoid,
            weather=weather,
            ionosphere=ionosphere,
            loading=loading.source,
            bistatic_reference_s=references_s,
            time_biases_s=_time_biases_s(take, files[InputKind.INSTRUMENT]),
            used=tuple(used for role in Role for used in chooser.used.get(role, ())),
        )
    return ResolvedInputs(
        found=found,
        settings=settings,
        performed=performed,
        grids=grids,
        used=chooser.used,
        problems=chooser.problems,
        calibration=calibration,
        plan=plan,
        awaits_tide_model=loading.awaits_model,
    )


def require_complete(all_resolved: Sequence[ResolvedInputs]) -> None:
    """Raise the problems of all takes as one error, if there are any."""
    if problems := [problem for resolved in all_resolved for problem in resolved.problems.values()]:
        raise combined(problems)


def _choose_orbit(chooser: Chooser, found: FoundTake) -> ChosenOrbit | None:
    def select() -> ChosenOrbit:
        if "annotation" in chooser.inputs.orbit:
            log.warning(
                "Using the orbit in the SLC annotation, which may differ from the precise orbit by decimetres"
            )
            return annotated_orbit(found)
        return select_orbit(chooser.files[InputKind.ORBIT], chooser.take.first_swath.mission, chooser.span)

    orbit = chooser.choose(Role.ORBIT, select)
    if orbit is None:
        try:
            annotated_orbit(found)
        except SetapError:
            raise chooser.problems[Role.ORBIT] from None
    elif orbit.recorded:
        chooser.used[Role.ORBIT] = orbit.recorded
    return orbit


def _within(vectors: StateVectors, span: TimeSpan) -> StateVectors:
    """Return the state vectors within the span, and the next one on each side if it exists."""
    first = max(int(np.searchsorted(vectors.times, span.start, "right")) - 1, 0)
    last = min(int(np.searchsorted(vectors.times, span.stop)), len(vectors.times) - 1)
    return vectors.subset(np.arange(first, last + 1))


def _time_biases_s(take: DataTake, files: Sequence[InputFile]) -> dict[tuple[Slice, str], float]:
    """The product only records the bias, so a damaged AUX_INS does not prevent it."""
    biases_s = {}
    try:
        for piece in take.slices:
            for swath in piece.swaths:
                if (
                    bias_s := stated_bias_s(files, piece.aux_ins, swath.name, take.polarisations[0])
                ) is not None:
                    biases_s[piece, swath.name] = bias_s
    except BadInputError as error:
        log_skipped(log, error)
    return biases_s


def _choose_calibration(chooser: Chooser, settings: Settings) -> ChosenCalibration | None:
    is_named = bool(settings.inputs.calibration)
    is_set_by_hand = settings.calibration.range_s is not None and settings.calibration.azimuth_s is not None
    if not is_set_by_hand and (error := chooser.fetch_optional(Role.CALIBRATION)):
        cause = error.problem
        log.info("Cannot download the newest AUX_ITC (%s); using the available calibration", cause)
    return chooser.choose(
        Role.CALIBRATION,
        lambda: select_calibration(
            chooser.files[InputKind.CALIBRATION], chooser.take, settings.calibration, is_named
        ),
    )


def _choose_geoid(chooser: Chooser, scene: Scene) -> Geoid | None:
    is_named = bool(chooser.inputs.geoid)
    return chooser.choose(
        Role.GEOID, lambda: select_geoid(chooser.files[InputKind.GEOID], scene.ground, is_named)
    )


def _choose_dem(
    chooser: Chooser, scene: Scene, geoid: Geoid | None, settings: Settings, tiles: TileCache
) -> Dem | None:
    origin: Origin = "found"
    if settings.inputs.dem:
        origin = "named"
    elif chooser.supplier or settings.fetch.enabled:
        origin = "fetchable"

    def select() -> Dem:
        return select_dem(
            files=chooser.files[InputKind.DEM],
            lists=chooser.files[InputKind.TILE_LIST],
            boxes=scene.terrain_boxes,
            ground=scene.ground,
            tie_points=chooser.take.tie_points,
            heights=settings.terrain.dem_heights,
            geoid=geoid,
            origin=origin,
            cache=tiles,
        )

    return chooser.choose(Role.DEM, select)


def _choose_weather(chooser: Chooser, scene: Scene) -> ChosenWeather | None:
    def select() -> ChosenWeather:
        files, is_named = chooser.files[InputKind.WEATHER], bool(chooser.inputs.weather)
        return select_weather(files, chooser.span, scene.ground, scene.low_rays, named=is_named)

    return chooser.choose(Role.WEATHER, select)


def _choose_tec_maps(chooser: Chooser, found: FoundTake) -> ChosenMaps | None:
    span = chooser.span
    # The TEC maps of two days differ at midnight. The file for the start of the whole take applies, even to a
    # subset of bursts after midnight.
    if found.cut_from and found.cut_from.start < midnight(span.start):
        span = TimeSpan(found.cut_from.start, span.stop)
    return chooser.choose(Role.IONEX, lambda: select_maps(chooser.files[InputKind.IONEX], span), span)


def _bistatic_references_s(chooser: Chooser, take: FoundTake) -> dict[Slice, float]:
    references_s = {}
    for found in take.slices:
        swaths = found.slice.swaths
        reference_s = reference_range_time_s(swaths)
        if reference_s is None:
            absent = f"{REFERENCE_SWATH[swaths[0].mode]}, whose mid-range time is the bistatic reference"
            if (reference_s := recovered_range_time_s(swaths)) is None:
                chooser.problems[Role.SLC] = MissingInputError(
                    f"the slice lacks {absent}, and that time cannot be derived from the geolocation grid",
                    "add that swath's annotation, or --skip bistatic",
                    subject=found.annotations[0][1],
                )
                continue
            log.info("%s lacks %s; that time is derived from the geolocation grid", found.slice.name, absent)
        references_s[found.slice] = reference_s
    return references_s
