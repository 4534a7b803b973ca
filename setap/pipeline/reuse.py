"""Telling whether an existing product is the one that is asked for."""

import logging
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from setap.errors import BadInputError, MissingInputError, NotYetAvailableError, SetapError
from setap.inputs.slc.takes import FoundTake
from setap.inputs.used import UsedInput
from setap.messages import printable
from setap.model.layers import CORRECTIONS, OCEAN_LOADING, Correction
from setap.model.provenance import InputRecord, Role
from setap.model.slc import DataTake
from setap.pipeline.loading import warn_of_unfetched_model
from setap.pipeline.sources import Need, Supplier
from setap.pipeline.survey import Survey
from setap.product.names import product_stem
from setap.product.read.existing import existing_products
from setap.product.read.recipe import BurstKey, Recipe, model_title, read_recipe, slc_marks
from setap.product.read.recorded_settings import centroid_rule, completed, method_differences
from setap.settings.processing import Output
from setap.settings.toml import flattened

log = logging.getLogger(__name__)

_LACKS_FETCHABLE_LOADING = "it lacks ocean-loading, whose tide model can be fetched"
# The settings of a method that an AUX_SCF may give.
_SCF_METHODS = ("ionosphere.scale", "doppler.rms_threshold_hz")


@dataclass(frozen=True)
class Existing:
    """An earlier product of a take, and how its recipe differs from the one asked for.

    `recipe` is None if the product is too damaged to tell.
    """

    path: Path
    recipe: Recipe | None
    differences: tuple[str, ...]

    @property
    def is_final(self) -> bool:
        """Whether it is the product that is asked for, and no download could improve it."""
        return bool(self.recipe and not (self.differences or self.recipe.provisional_roles))

    def reused(self) -> Path:
        """Repeat the warnings of the run that made it, and return its path."""
        for warning in self.recipe.warnings if self.recipe else ():
            log.warning("%s: %s", printable(str(self.path)), warning)
        return self.path


def earlier_products(take: DataTake, output: Output) -> list[Path]:
    """Return setap's products that bear the name of `take` in the folder of `output`, oldest first."""
    return existing_products(output.folder, product_stem(take), output.zip)


def closest_product(survey: Survey) -> Existing | None:
    """Return the earlier product that `survey` would reuse; or else the newest; or None if there is none.

    One that can be reused has no `differences`. With `output.overwrite` no product counts.
    """
    output = survey.settings.output
    if output.overwrite:
        return None
    newest = None
    for path in reversed(earlier_products(survey.take, output)):
        try:
            recipe = read_recipe(path)
        except BadInputError as error:
            existing = Existing(path, None, (f"it is damaged ({error.problem})",))
        else:
            existing = Existing(path, recipe, tuple(_differences(recipe, survey)))
        if not existing.differences:
            return existing
        newest = newest or existing
    return newest


def closest_before_fetching(survey: Survey, supplier: Supplier) -> Existing | None:
    """Return the `closest_product` of a `survey` that downloaded nothing.

    If all it lacks is ocean loading, `supplier` is asked for the tide model alone. Where that fails the
    product counts as the one asked for, so that no weather is downloaded for a product that then stays.
    """
    existing = closest_product(survey)
    if existing and existing.differences == (_LACKS_FETCHABLE_LOADING,):
        take = survey.take
        try:
            supplier(Need(Role.TIDE_MODEL, take, take.span, scene=None, has_provisional=False))
        except SetapError as failure:
            warn_of_unfetched_model(failure)
            return replace(existing, differences=())
    return existing


def burst_keys(take: DataTake) -> list[BurstKey]:
    """Return the key of each burst of `take`."""
    return [BurstKey(swath.name, burst.span.middle) for swath in take.swaths for burst in swath.bursts]


def marks_of(found: FoundTake) -> set[str]:
    """Return the `slc_marks` that a product of the take `found` would have."""
    return slc_marks([used.record() for used in found.used])


def _differences(recipe: Recipe, survey: Survey) -> Iterator[str]:
    yield from _burst_differences(recipe, survey)
    yield from _grid_and_switch_differences(recipe, survey)
    yield from _method_differences(recipe, survey)
    yield from _calibration_differences(recipe, survey)
    yield from _loading_differences(recipe, survey)
    wants_annotated = "annotation" in survey.settings.inputs.orbit
    if recipe.has_annotated_orbit and not wants_annotated:
        yield "its orbit is the annotation's own"
    elif wants_annotated and not recipe.has_annotated_orbit:
        yield "its orbit is not the annotation's own"
    elif not wants_annotated:
        yield from _input_differences(recipe, survey, Role.ORBIT)
    for role in Role:
        # The others count through what they hold, which is compared above.
        if role not in (Role.SLC, Role.ORBIT, Role.CALIBRATION, Role.SCF):
            yield from _input_differences(recipe, survey, role)


def _burst_differences(recipe: Recipe, survey: Survey) -> Iterator[str]:
    wanted = burst_keys(survey.take)
    if lacking := [key for key in wanted if not key.is_among(recipe.bursts)]:
        yield f"it lacks {len(lacking)} of the {len(wanted)} bursts ({_swaths(lacking)})"
    if extra := [key for key in recipe.bursts if not key.is_among(wanted)]:
        yield f"it has {len(extra)} bursts that are not asked for ({_swaths(extra)})"
    if not (lacking or extra) and not marks_of(survey.found) <= slc_marks(recipe.inputs):
        yield "it is of another processing of the SLC, or of other annotation files"


def _swaths(keys: Sequence[BurstKey]) -> str:
    return ", ".join(sorted({key.swath for key in keys}))


def _grid_and_switch_differences(recipe: Recipe, survey: Survey) -> Iterator[str]:
    settings, lattice = survey.settings, survey.grids[0].lattice
    # What an AUX_SCF had set stands, if that was merely found and is no longer at hand.
    scf_is_gone = _scf_is_gone(recipe, survey)
    wanted_s = lattice.azimuth_step_s, lattice.range_step_s
    if not scf_is_gone or settings.grid.model_fields_set:
        for axis, made_s, step_s in zip(("azimuth", "range"), recipe.steps_s, wanted_s, strict=True):
            if not math.isclose(made_s, step_s, rel_tol=1e-12):
                yield f"its {axis} step is {made_s:.6g} s, not {step_s:.6g} s (grid.{axis}_spacing_m)"

    def is_asked_for(correction: Correction) -> bool:
        if correction is OCEAN_LOADING and settings.layers.ocean_loading is None:
            return correction in survey.performed
        return not scf_is_gone or correction.setting in settings.layers.model_fields_set

    for correction in filter(is_asked_for, CORRECTIONS):
        if correction in recipe.performed and correction not in survey.performed:
            yield f"it has {correction.key}, which is to be skipped"
        if correction in survey.performed and correction not in recipe.performed:
            yield f"it lacks {correction.key}"


def _method_differences(recipe: Recipe, survey: Survey) -> Iterator[str]:
    wanted = dict(flattened(survey.settings))
    made_rule, rule = centroid_rule(recipe.settings), survey.settings.doppler.rule
    estimates = (burst.doppler for swath in survey.take.swaths for burst in swath.bursts)
    rule_matters = any(made_rule.takes_geometry(one) != rule.takes_geometry(one) for one in estimates)
    on_in_both = recipe.performed & survey.performed
    for name, (made, asked) in method_differences(completed(recipe.settings), wanted, on_in_both).items():
        table, _, key = name.partition(".")
        is_unset = key not in getattr(survey.settings, table).model_fields_set
        if name in _SCF_METHODS and is_unset and _scf_is_gone(recipe, survey):
            continue
        if rule_matters or table != "doppler":
            yield f"its {name} is {made}, not {asked}"

    made_datums = {record.quality for record in recipe.of_role(Role.DEM)} - {"tile list"}
    datums = {used.quality for used in survey.used.get(Role.DEM, ())} - {"tile list"}
    if not datums and survey.settings.terrain.dem_heights != "auto":
        datums = {f"heights above the {survey.settings.terrain.dem_heights}"}
    if made_datums and datums and made_datums != datums:
        yield f"its DEM was read as {min(made_datums)}, not {min(datums)} (terrain.dem_heights)"

    both_fetch = survey.settings.fetch.enabled and recipe.settings.get("fetch.enabled") == "true"
    made, asked = recipe.settings.get("fetch.weather", "unset"), wanted["fetch.weather"]
    if both_fetch and Role.WEATHER in survey.problems and made != asked:
        yield f"its fetch.weather is {made}, not {asked}"


def _calibration_differences(recipe: Recipe, survey: Survey) -> Iterator[str]:
    def by_hand(settings: dict[str, str]) -> dict[str, str]:
        return {name: value for name, value in settings.items() if name.startswith("calibration.")}

    if survey.calibration is None:
        yield from _input_differences(recipe, survey, Role.CALIBRATION)
        return
    file_is_gone = _was_found(recipe, Role.CALIBRATION) and not survey.used[Role.CALIBRATION]
    if file_is_gone and by_hand(dict(recipe.settings)) == by_hand(dict(flattened(survey.settings))):
        return
    calibration = survey.calibration.values
    for swath, channel in recipe.calibration.offsets:
        made, wanted = (one.total(swath, channel) for one in (recipe.calibration, calibration))
        if not all(math.isclose(a, b, rel_tol=0, abs_tol=1e-16) for a, b in zip(made, wanted, strict=True)):
            yield (
                f"its calibration of {swath} {channel} is {made.range_s:.5g} s in range and "
                f"{made.azimuth_s:.5g} s in azimuth, not {wanted.range_s:.5g} s and {wanted.azimuth_s:.5g} s"
            )
            return


def _loading_differences(recipe: Recipe, survey: Survey) -> Iterator[str]:
    """BLQ sites come before a model, so those that are no longer at hand give way only to a named one."""
    if survey.awaits_tide_model and OCEAN_LOADING not in recipe.performed:
        yield _LACKS_FETCHABLE_LOADING
    for made_role, role in (Role.TIDE_MODEL, Role.BLQ), (Role.BLQ, Role.TIDE_MODEL):
        made = recipe.of_role(made_role)
        chosen = survey.used.get(role)
        if made and chosen and (role is Role.BLQ or _is_newly_named(recipe, survey, role)):
            yield f"its ocean loading is not from {chosen[0].file}, but from {_listing(made)}"


def _input_differences(recipe: Recipe, survey: Survey, role: Role) -> Iterator[str]:
    """An input that is no longer at hand does not count, unless the user has since named another."""
    made = recipe.of_role(role)
    is_newly_named = _is_newly_named(recipe, survey, role)
    if problem := survey.problems.get(role):
        if is_newly_named or not isinstance(problem, MissingInputError | NotYetAvailableError):
            yield f"the {role} that is given now cannot be used"
        return
    chosen = survey.used.get(role, ())
    if not made and role is not Role.DEM:
        # The layer was off, which is a difference of its own.
        return
    is_lesser = any(used.provisional for used in chosen) and not any(one.provisional for one in made)
    if is_lesser and not is_newly_named:
        return
    new = [used for used in chosen if not _is_recorded(used, made)]
    if new:
        same_name = any(record.name == new[0].file.name for record in made)
        before = "another file of that name" if same_name else _listing(made)
        yield f"its {role} is not from {new[0].file}, but from {before}"
    elif is_newly_named and chosen and len(_data(made)) > len(_data(chosen)):
        yield f"its {role} is from more files than are named now: {_listing(made)}"


def _is_newly_named(recipe: Recipe, survey: Survey, role: Role) -> bool:
    setting = f"inputs.{role}"
    return dict(flattened(survey.settings)).get(setting, "[]") not in ("[]", recipe.settings.get(setting))


def _scf_is_gone(recipe: Recipe, survey: Survey) -> bool:
    return _was_found(recipe, Role.SCF) and Role.SCF not in survey.used


def _is_recorded(used: UsedInput, made: Sequence[InputRecord]) -> bool:
    if used.role is Role.TIDE_MODEL:
        return model_title(used.quality) in {model_title(record.quality) for record in made}
    # A list only tells which absent tiles are sea, and any list that leads to the same tiles does.
    return used.quality == "tile list" or used.record().sha256 in {record.sha256 for record in made}


def _data(files: Sequence[InputRecord | UsedInput]) -> list[InputRecord | UsedInput]:
    return [file for file in files if file.quality != "tile list"]


def _was_found(recipe: Recipe, role: Role) -> bool:
    """Whether the product had such an input without its being named."""
    return bool(recipe.of_role(role)) and recipe.settings.get(f"inputs.{role}", "[]") == "[]"


def _listing(records: Sequence[InputRecord]) -> str:
    more = f" and {len(records) - 1} more" if len(records) > 1 else ""
    return records[0].name + more if records else "no file"
