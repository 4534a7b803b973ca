"""Choosing every input of a data take before any heavy work, and saying what is missing."""

import logging
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol, TypeVar

from setap.corrections.bistatic import REFERENCE_SWATH, recovered_range_time_s, reference_range_time_s
from setap.errors import MissingInputError, NotYetAvailableError, SetapError, combined
from setap.inputs.blq import ChosenSites, bearing_files, select_sites
from setap.inputs.calibration import ChosenCalibration, select_calibration
from setap.inputs.configuration import with_scf
from setap.inputs.discovery import Inventory, Kind, discover
from setap.inputs.orbit import ChosenOrbit, annotated_orbit, select_orbit
from setap.inputs.slc.takes import FoundTake
from setap.inputs.tec import ChosenMaps, select_maps
from setap.inputs.terrain.dem import Dem, Origin, select_dem
from setap.inputs.terrain.geoid import Geoid, select_geoid
from setap.inputs.used import UsedInput
from setap.inputs.weather.selection import ChosenWeather, select_weather
from setap.model import layers
from setap.model.grid import GridExtent
from setap.model.layers import CORRECTIONS, Correction
from setap.model.orbit import StateVectors
from setap.model.provenance import Role
from setap.model.slc import Slice
from setap.pipeline.like import require_alike
from setap.pipeline.scene import Scene, place_scene, take_grids
from setap.pipeline.sources import Need, Supplier
from setap.pipeline.workers import Spare
from setap.settings.processing import Layers
from setap.settings.schema import Settings

log = logging.getLogger(__name__)

_FETCHED = (Role.ORBIT, Role.WEATHER, Role.IONEX, Role.DEM, Role.GEOID)


class _Choice(Protocol):
    @property
    def used(self) -> tuple[UsedInput, ...]: ...


Choice = TypeVar("Choice", bound=_Choice)


@dataclass(frozen=True)
class Plan:
    """All inputs of one product. Those of a layer that is off are None."""

    scene: Scene
    settings: Settings
    performed: frozenset[Correction]
    orbit: StateVectors
    calibration: ChosenCalibration
    dem: Dem
    geoid: Geoid
    weather: ChosenWeather | None
    ionosphere: ChosenMaps | None
    loading: ChosenSites | None
    bistatic_reference_s: dict[Slice, float]
    used: tuple[UsedInput, ...]


class Survey:
    """What was found for each role, and what is wrong. Without `problems` it yields a plan."""

    def __init__(
        self,
        found: FoundTake,
        inventory: Inventory,
        settings: Settings,
        supplier: Supplier | None = None,
        spare: Spare | None = None,
    ) -> None:
        self.found, self.take = found, found.take
        self.used: dict[Role, tuple[UsedInput, ...]] = {Role.SLC: tuple(found.used)}
        self.problems: dict[Role, SetapError] = {}
        self._files: Inventory = defaultdict(list, {kind: list(files) for kind, files in inventory.items()})
        self._supplier, self._spare = supplier, spare

        if settings.inputs.like:
            require_alike(settings.inputs.like, self.take)
        self.settings, scf = with_scf(settings, self._files[Kind.SCF], self.take.first_swath.mode)
        if scf:
            self.used[Role.SCF] = (UsedInput(scf, Role.SCF),)
        reach_m = self.settings.ocean_loading.max_distance_km * 1000
        if self.settings.layers.ocean_loading is None:
            self._files[Kind.BLQ] = bearing_files(self._files[Kind.BLQ], self.take.tie_points, reach_m)
        self.performed = _performed(
            self.settings.layers, self.take.first_swath.is_tops, bool(self._files[Kind.BLQ])
        )
        self.grids = take_grids(self.take, self.settings.grid)
        self.span = GridExtent.holding(self.grids).span
        self.scene: Scene | None = None
        self._plan = self._choose_all()

    def plan(self) -> Plan:
        """Raises all problems as one error."""
        if self._plan is None:
            raise combined(list(self.problems.values()))
        return self._plan

    def may_fetch(self, role: Role) -> bool:
        """A kind that the user named is looked for nowhere else."""
        return role in _FETCHED and not getattr(self.settings.inputs, role)

    def _choose_all(self) -> Plan | None:
        take, files, settings, span = self.take, self._files, self.settings, self.span
        orbit = self._choose(Role.ORBIT, self._select_orbit)
        # With no orbit yet, the annotation's is good enough to say what else is missing.
        if orbit and orbit.recorded:
            self.used[Role.ORBIT] = orbit.recorded
        vectors = orbit.vectors if orbit and orbit.used else None
        if vectors is None and orbit is None:
            self._require_annotated_orbit()
        scene = self.scene = place_scene(take, self.grids, vectors)

        named = bool(settings.inputs.calibration)
        calibration = self._choose(
            Role.CALIBRATION,
            lambda: select_calibration(files[Kind.CALIBRATION], take, settings.calibration, named),
        )
        geoid = self._choose(
            Role.GEOID, lambda: select_geoid(files[Kind.GEOID], scene.ground, bool(settings.inputs.geoid))
        )
        dem = self._choose(Role.DEM, lambda: self._select_dem(scene, geoid))
        if dem and self._spare:
            for job in dem.reading_ahead(scene.terrain_boxes):
                self._spare(job)
        elif dem:
            dem.wait()
        weather = ionosphere = loading = None
        if layers.TROPOSPHERE in self.performed:
            is_named = bool(settings.inputs.weather)
            weather = self._choose(
                Role.WEATHER,
                lambda: select_weather(
                    files[Kind.WEATHER], span, scene.ground, scene.low_rays, named=is_named
                ),
            )
        if layers.IONOSPHERE in self.performed:
            ionosphere = self._choose(Role.IONEX, lambda: select_maps(files[Kind.IONEX], span))
        if layers.OCEAN_LOADING in self.performed:
            reach_m = settings.ocean_loading.max_distance_km * 1000
            loading = self._choose(
                Role.BLQ,
                lambda: select_sites(files[Kind.BLQ], scene.ground, reach_m, settings.ocean_loading.frame),
            )
        references_s = self._bistatic_references_s() if layers.BISTATIC in self.performed else {}

        if self.problems or not (orbit and calibration and geoid and dem):
            return None
        used = tuple(one for role in Role for one in self.used.get(role, ()))
        chosen = calibration, dem, geoid, weather, ionosphere, loading
        return Plan(scene, settings, self.performed, orbit.vectors, *chosen, references_s, used)

    def _select_dem(self, scene: Scene, geoid: Geoid | None) -> Dem:
        origin: Origin = "fetchable" if self._supplier or self.settings.fetch.enabled else "found"
        return select_dem(
            self._files[Kind.DEM],
            self._files[Kind.TILE_LIST],
            scene.terrain_boxes,
            scene.ground,
            self.take.tie_points,
            self.settings.terrain.dem_heights,
            geoid,
            "named" if self.settings.inputs.dem else origin,
        )

    def _select_orbit(self) -> ChosenOrbit:
        if "annotation" in self.settings.inputs.orbit:
            log.warning("The annotation's own orbit is used; it may be decimetres off the precise one")
            return annotated_orbit(self.found)
        return select_orbit(self._files[Kind.ORBIT], self.take.first_swath.mission, self.span)

    def _require_annotated_orbit(self) -> None:
        try:
            annotated_orbit(self.found)
        except SetapError:
            raise self.problems[Role.ORBIT] from None

    def _choose(self, role: Role, select: Callable[[], Choice]) -> Choice | None:
        """Note the choice or the problem."""
        supplier = self._supplier if self.may_fetch(role) else None
        try:
            choice = self._select_or_fetch(role, select, supplier) if supplier else select()
        except SetapError as error:
            self.problems[role] = error
            return None
        self.used[role] = choice.used
        for used in choice.used:
            if used.provisional:
                log.warning(
                    "%s: a provisional input is used (%s); the final one is better", used.file, used.quality
                )
        return choice

    def _select_or_fetch(self, role: Role, select: Callable[[], Choice], supplier: Supplier) -> Choice:
        try:
            choice = select()
        except MissingInputError:
            choice = None
        in_doubt = isinstance(choice, Dem) and not choice.is_certain
        if choice and not in_doubt and not any(used.provisional for used in choice.used):
            return choice
        try:
            paths = supplier(Need(role, self.take, self.span, self.scene, has_provisional=choice is not None))
        except (NotYetAvailableError, MissingInputError) as error:
            if choice is None or in_doubt:
                raise
            log.warning("Nothing better could be fetched: %s", error)
            return choice
        fetched = discover(paths, archived=True)
        for kind, files in fetched.items():
            self._files[kind] += [file for file in files if file not in self._files[kind]]
        try:
            return select()
        except MissingInputError as error:
            log.warning("The fetched %s replaces what is at hand: %s", role, str(error).partition(";")[0])
            self._files |= fetched
            return select()

    def _bistatic_references_s(self) -> dict[Slice, float]:
        references_s = {}
        for found in self.found.slices:
            swaths = found.slice.swaths
            reference_s = reference_range_time_s(swaths)
            if reference_s is None:
                absent = f"{REFERENCE_SWATH[swaths[0].mode]}, whose middle is the bistatic reference"
                if (reference_s := recovered_range_time_s(swaths)) is None:
                    self.problems[Role.SLC] = MissingInputError(
                        f"{found.annotations[0][1]}: the slice lacks {absent}, and its geolocation grid does "
                        "not tell it; add that swath's annotation, or --skip bistatic"
                    )
                    continue
                log.info("%s lacks %s; it is recovered from the geolocation grid", found.slice.name, absent)
            references_s[found.slice] = reference_s
        return references_s


def plans(surveys: Sequence[Survey]) -> list[Plan]:
    """Raises the problems of all takes as one error."""
    if problems := [problem for survey in surveys for problem in survey.problems.values()]:
        raise combined(problems)
    return [survey.plan() for survey in surveys]


def _performed(switches: Layers, is_tops: bool, has_blq: bool) -> frozenset[Correction]:
    on = {correction for correction in CORRECTIONS if getattr(switches, correction.setting)}
    if switches.ocean_loading is None and has_blq:
        on.add(layers.OCEAN_LOADING)
    if not is_tops:
        on -= {layers.DOPPLER, layers.FM_RATE}
    if layers.TROPOSPHERE not in on:
        on.discard(layers.HEIGHT_GRADIENT)
    return frozenset(on)
