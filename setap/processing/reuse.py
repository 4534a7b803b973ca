"""Deciding whether an existing product is the one that is requested."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from setap.errors import BadInputError, MissingInputError, NotYetAvailableError
from setap.inputs.slc.takes import FoundTake
from setap.inputs.terrain import TILE_LIST
from setap.io.index import Index
from setap.messages import abridged
from setap.model.layers import OCEAN_LOADING, Correction
from setap.model.provenance import Role
from setap.model.slc import DataTake
from setap.processing.resolve_inputs import ResolvedInputs
from setap.product.names import product_stem
from setap.product.read.container import existing_products, require_intact_arrays
from setap.product.read.recipe import (
    BurstKey,
    Recipe,
    RecipeInput,
    bursts_of,
    missing_bursts,
    read_recipe,
    slc_marks,
    slc_swaths_of,
)
from setap.product.read.recipe_diff import (
    BurstDifference,
    CalibrationDifference,
    InputDifference,
    QualityDifference,
    RecipeDifference,
    SettingDifference,
    StepDifference,
    SwitchDifference,
    diff,
)
from setap.product.read.recorded_settings import centroid_rule, completed, differing_settings
from setap.settings.processing import Output
from setap.settings.schema import Settings, corrections_affected_by
from setap.settings.toml import flattened

_LACKS_FETCHABLE_LOADING = "it lacks ocean-loading, whose tide model can be downloaded"
# The settings of a method that an AUX_SCF may give.
_SCF_METHODS = ("ionosphere.scale", "doppler.rms_threshold_hz")


@dataclass(frozen=True)
class ExistingProduct:
    """An earlier product of a take, and the `differences` that are known to prevent its reuse.

    `recipe` is None if the annotation is damaged.
    """

    path: Path
    recipe: Recipe | None
    differences: tuple[str, ...] = ()

    @classmethod
    def read(cls, path: Path) -> "ExistingProduct":
        try:
            return cls(path, read_recipe(path))
        except BadInputError as error:
            return cls(path, None, (_damaged(error),))

    @property
    def is_reusable(self) -> bool:
        return not self.differences

    @property
    def lacks_only_tide_model(self) -> bool:
        return self.differences == (_LACKS_FETCHABLE_LOADING,)

    def may_be_final_for(self, found: FoundTake, settings: Settings) -> bool:
        """Return whether its recipe could be the requested one, and has only final inputs."""
        made = self.recipe
        if made is None or made.provisional_roles:
            return False
        bursts = bursts_of(found.take)
        if len(bursts) != len(made.bursts) or missing_bursts(bursts, made.bursts):
            return False
        return not _contradicts(made, settings)


def earlier_products(take: DataTake, output: Output) -> list[Path]:
    """Return setap's products that have the name of `take` in the output folder, newest first."""
    return existing_products(output.folder, product_stem(take), output.zip)


def reuse_candidates(take: DataTake, output: Output) -> list[ExistingProduct]:
    """Return the earlier products with their recipes, newest first; none with `output.overwrite`."""
    return [] if output.overwrite else [ExistingProduct.read(path) for path in earlier_products(take, output)]


def closest_product(
    resolved: ResolvedInputs, candidates: Sequence[ExistingProduct] | None = None
) -> ExistingProduct | None:
    """Return the candidate that can be reused for `resolved`, or else the newest with its differences.

    By default the candidates are all `reuse_candidates`.
    """
    if candidates is None:
        candidates = reuse_candidates(resolved.take, resolved.settings.output)
    newest = None
    for candidate in candidates:
        existing = candidate
        if candidate.recipe:
            objections = _ReuseCheck(candidate.recipe, resolved).objections()
            existing = replace(
                candidate, differences=objections or array_damage(candidate.path, resolved.settings)
            )
        if existing.is_reusable:
            return existing
        newest = newest or existing
    return newest


def array_damage(product: Path, settings: Settings) -> tuple[str, ...]:
    """Return the reason against reusing a product whose NetCDF file is damaged; empty if it is intact."""
    try:
        require_intact_arrays(product, Index.in_cache(settings.fetch.cache))
    except BadInputError as error:
        return (_damaged(error),)
    return ()


def _damaged(error: BadInputError) -> str:
    return f"it is damaged ({error.problem})"


def _contradicts(made: Recipe, settings: Settings) -> bool:
    """Whether the user has set a switch or a method that rules the product out, whatever the inputs are."""
    for name, (_, value) in differing_settings(completed(made.settings), dict(flattened(settings))).items():
        table, _, key = name.partition(".")
        if table == "layers" and value == "false" and any(one.setting == key for one in made.performed):
            return True
        # Whether the settings of the Doppler centroid and of ocean loading matter depends on the inputs.
        is_method = table != "doppler" and corrections_affected_by(name) & (made.performed - {OCEAN_LOADING})
        if is_method and key in getattr(settings, table).model_fields_set:
            return True
    return False


def requested_recipe(resolved: ResolvedInputs) -> Recipe:
    """Return the recipe of the product that `resolved` would make, with the inputs that are available."""
    take, lattice = resolved.take, resolved.grids[0].lattice
    channels = [(swath.name, polarisation) for swath in take.swaths for polarisation in take.polarisations]
    calibration = resolved.calibration
    inputs = (used for role in Role for used in resolved.used.get(role, ()))
    return Recipe(
        product=product_stem(take),
        bursts=bursts_of(take),
        slc_swaths=slc_swaths_of(take),
        steps_s=(lattice.azimuth_step_s, lattice.range_step_s),
        performed=resolved.performed,
        calibration={one: calibration.values.total(*one) for one in channels} if calibration else {},
        settings=dict(flattened(resolved.settings)),
        inputs=tuple(RecipeInput.of(used) for used in inputs if used.quality != TILE_LIST),
    )


class _ReuseCheck:
    """Selects the differences from the requested recipe that prevent a product's reuse.

    An input that is no longer available does not count, unless the user has since named another one.
    """

    def __init__(self, made: Recipe, resolved: ResolvedInputs) -> None:
        self._made = made
        self._wanted = requested_recipe(resolved)
        self._inputs_to_process = resolved
        self._differences = list(diff(made, self._wanted))
        # The values that an AUX_SCF had set remain valid, unless the user now sets them.
        self._scf_is_gone = self._is_gone(Role.SCF)

    def objections(self) -> tuple[str, ...]:
        texts = [text for difference in self._differences for text in self._to_difference(difference)]
        return tuple(dict.fromkeys([*texts, *self._to_unavailable_inputs()]))

    def _to_difference(self, difference: RecipeDifference) -> Iterator[str]:
        match difference:
            case BurstDifference(extra, lacking):
                if lacking:
                    total = len(self._wanted.bursts)
                    yield f"it lacks {len(lacking)} of the {total} bursts ({_swaths(lacking)})"
                if extra:
                    yield f"it has {len(extra)} bursts that are not selected ({_swaths(extra)})"
            case StepDifference(axis, made_s, step_s):
                if not self._scf_is_gone or self._inputs_to_process.settings.grid.model_fields_set:
                    yield f"its {axis} step is {made_s:.6g} s, not {step_s:.6g} s (grid.{axis}_spacing_m)"
            case SwitchDifference(correction, is_on) if self._is_switch_requested(correction):
                yield (
                    f"it has {correction.key}, which this run skips"
                    if is_on
                    else f"it lacks {correction.key}"
                )
            case CalibrationDifference():
                yield from self._to_calibration(difference)
            case SettingDifference():
                yield from self._to_setting(difference)
            case InputDifference(Role.SLC) | QualityDifference(Role.SLC):
                has_same_bursts = not any(isinstance(one, BurstDifference) for one in self._differences)
                if has_same_bursts and not slc_marks(self._wanted.inputs) <= slc_marks(self._made.inputs):
                    yield "it was made from another processing of the SLC, or from other annotation files"
            case InputDifference():
                yield from self._to_input(difference)
            case QualityDifference(Role.DEM, made, wanted):
                yield _other_datum(made[0], wanted[0])

    def _to_unavailable_inputs(self) -> Iterator[str]:
        if self._inputs_to_process.awaits_tide_model and OCEAN_LOADING not in self._made.performed:
            yield _LACKS_FETCHABLE_LOADING
        for role, problem in self._inputs_to_process.problems.items():
            is_absent = isinstance(problem, MissingInputError | NotYetAvailableError)
            if role is not Role.SLC and (self._is_newly_named(role) or not is_absent):
                yield f"the {role} input of this run cannot be used"

    def _to_calibration(self, difference: CalibrationDifference) -> Iterator[str]:
        is_set_alike = not any(
            isinstance(one, SettingDifference) and one.name.startswith("calibration.")
            for one in self._differences
        )
        first = next(one for one in self._differences if isinstance(one, CalibrationDifference))
        if difference is first and not (is_set_alike and self._is_gone(Role.CALIBRATION)):
            made, wanted = difference.first, difference.second
            yield (
                f"its calibration of {' '.join(difference.channel)} is {made.range_s:.5g} s in range and "
                f"{made.azimuth_s:.5g} s in azimuth, not {wanted.range_s:.5g} s and {wanted.azimuth_s:.5g} s"
            )

    def _to_setting(self, difference: SettingDifference) -> Iterator[str]:
        name, settings = difference.name, self._inputs_to_process.settings
        if name == "inputs.orbit" and self._made.has_annotated_orbit:
            yield "it uses the orbit in the SLC annotation"
        elif name == "inputs.orbit" and self._wanted.has_annotated_orbit:
            yield "it uses an orbit file, not the orbit in the SLC annotation"
        elif name == "terrain.dem_heights" and settings.terrain.dem_heights != "auto":
            # Where the DEM is available, its datum is compared as the quality of that input.
            datum = f"heights above the {settings.terrain.dem_heights}"
            if not self._wanted.of_role(Role.DEM):
                qualities = {one.quality for one in self._made.of_role(Role.DEM)} - {datum}
                yield from (_other_datum(quality, datum) for quality in qualities)
        elif self._changes_arrays(difference):
            yield f"its {name} is {difference.first}, not {difference.second}"

    def _changes_arrays(self, difference: SettingDifference) -> bool:
        resolved = self._inputs_to_process
        if difference.name == "fetch.weather":
            both_fetch = (
                resolved.settings.fetch.enabled and self._made.settings.get("fetch.enabled") == "true"
            )
            # Both services have the same ERA5, so only the kind of levels matters.
            is_other = self._made.has_other_levels(resolved.settings.fetch.model_levels)
            return both_fetch and is_other and Role.WEATHER in resolved.problems
        if not difference.is_in_use:
            return False
        table, _, key = difference.name.partition(".")
        is_unset = key not in getattr(resolved.settings, table).model_fields_set
        if difference.name in _SCF_METHODS and is_unset and self._scf_is_gone:
            return False
        if table != "doppler":
            return True
        made_rule, rule = centroid_rule(self._made.settings), resolved.settings.doppler.rule
        estimates = (burst.doppler for swath in resolved.take.swaths for burst in swath.bursts)
        return any(made_rule.takes_geometry(one) != rule.takes_geometry(one) for one in estimates)

    def _to_input(self, difference: InputDifference) -> Iterator[str]:
        role, made, chosen = difference.role, difference.first, difference.second
        uses_annotated_orbit = self._made.has_annotated_orbit or self._wanted.has_annotated_orbit
        # These inputs are compared by the values that they supply.
        if role in (Role.CALIBRATION, Role.SCF) or (role == Role.ORBIT and uses_annotated_orbit):
            return
        is_newly_named = self._is_newly_named(role)
        if not made and role != Role.DEM:
            # Either the layer was off, which is a difference of its own, or ocean loading had the other
            # source. BLQ sites have priority, unless the user names a tide model.
            if role == Role.BLQ and (model := self._made.of_role(Role.TIDE_MODEL)):
                yield f"its ocean loading is not from {chosen[0].location}, but from {_listing(model)}"
            elif role == Role.TIDE_MODEL and is_newly_named and (sites := self._made.of_role(Role.BLQ)):
                yield f"its ocean loading is not from {chosen[0].location}, but from {_listing(sites)}"
            return
        is_inferior = any(one.provisional for one in chosen) and not any(one.provisional for one in made)
        if is_inferior and not is_newly_named:
            return
        if new := difference.only_second:
            same_name = any(one.name == new[0].name for one in made)
            before = "another file of that name" if same_name else _listing(made)
            yield f"its {role} is not from {new[0].location}, but from {before}"
        elif (
            is_newly_named
            and role in self._inputs_to_process.used
            and role not in self._inputs_to_process.problems
        ):
            yield f"its {role} is from more files than this run names: {_listing(made)}"

    def _is_switch_requested(self, correction: Correction) -> bool:
        switches = self._inputs_to_process.settings.layers
        if getattr(switches, correction.setting) is None:
            return correction in self._wanted.performed
        return not self._scf_is_gone or correction.setting in switches.model_fields_set

    def _is_newly_named(self, role: str) -> bool:
        name = f"inputs.{role}"
        return self._wanted.settings.get(name, "[]") not in ("[]", self._made.settings.get(name))

    def _is_gone(self, role: Role) -> bool:
        """Whether the product used a file for `role` that was found, not named, and now there is none."""
        was_found = self._made.of_role(role) and self._made.settings.get(f"inputs.{role}", "[]") == "[]"
        return bool(was_found) and not self._wanted.of_role(role)


def _other_datum(made: str, wanted: str) -> str:
    return f"its DEM was read as {made}, not {wanted} (terrain.dem_heights)"


def _swaths(bursts: Sequence[BurstKey]) -> str:
    return ", ".join(sorted({burst.swath for burst in bursts}))


def _listing(inputs: Sequence[RecipeInput]) -> str:
    return abridged(one.name for one in inputs) or "no file"
