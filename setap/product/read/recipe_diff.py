"""The differences between two recipes. Each command selects those that matter to it, and words them."""

import logging
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from setap.messages import abridged, printable
from setap.model.auxiliary import TimingOffset
from setap.model.layers import CORRECTIONS, Correction
from setap.model.provenance import Role
from setap.product.read.reader import Product
from setap.product.read.recipe import BurstKey, Recipe, RecipeInput, missing_bursts, recipe_of
from setap.product.read.recorded_settings import completed, differing_settings
from setap.settings.schema import corrections_affected_by, is_recipe_setting

log = logging.getLogger(__name__)

_SAME_STEP_RELATIVE = 1e-12
_SAME_CALIBRATION_S = 1e-15

# These inputs differ from date to date by nature, so only their kinds are compared.
_DAILY: dict[str, str] = {Role.WEATHER: "the weather", Role.IONEX: "the TEC maps", Role.ORBIT: "the orbit"}
_STATIC: dict[str, str] = {Role.DEM: "the DEM", Role.GEOID: "the geoid", Role.BLQ: "the ocean loading"}
_MODEL_NAME = re.compile(r", (ERA5|IFS analysis)")


@dataclass(frozen=True)
class BurstDifference:
    only_first: Sequence[BurstKey]
    only_second: Sequence[BurstKey]


@dataclass(frozen=True)
class StepDifference:
    axis: str
    first_s: float
    second_s: float


@dataclass(frozen=True)
class MakerDifference:
    first: str
    second: str


@dataclass(frozen=True)
class SwitchDifference:
    correction: Correction
    is_on_in_first: bool


@dataclass(frozen=True)
class CalibrationDifference:
    """The total timing offsets of a `channel`, which is a swath and a polarisation."""

    channel: tuple[str, str]
    first: TimingOffset
    second: TimingOffset

    def __str__(self) -> str:
        return " against ".join(
            f"{one.range_s:.5g} s in range and {one.azimuth_s:.5g} s in azimuth"
            for one in (self.first, self.second)
        )


@dataclass(frozen=True)
class SettingDifference:
    """A setting's TOML values. `is_in_use` means that it selects the method of a layer in both recipes."""

    name: str
    first: str
    second: str
    is_in_use: bool

    def __str__(self) -> str:
        return f"{self.name} is {self.first} against {self.second}"


@dataclass(frozen=True)
class InputDifference:
    """All inputs of a role in each recipe, and those whose content the other recipe lacks."""

    role: str
    first: Sequence[RecipeInput]
    second: Sequence[RecipeInput]
    only_first: Sequence[RecipeInput]
    only_second: Sequence[RecipeInput]


@dataclass(frozen=True)
class QualityDifference:
    """The sorted kinds of input for a role that both recipes have, such as `precise` or `ERA5T`."""

    role: str
    first: Sequence[str]
    second: Sequence[str]


RecipeDifference = (
    BurstDifference
    | StepDifference
    | MakerDifference
    | SwitchDifference
    | CalibrationDifference
    | SettingDifference
    | InputDifference
    | QualityDifference
)


def diff(first: Recipe, second: Recipe) -> Iterator[RecipeDifference]:
    """Yield every difference in what both recipes state."""
    bursts = missing_bursts(first.bursts, second.bursts), missing_bursts(second.bursts, first.bursts)
    if any(bursts):
        yield BurstDifference(*bursts)
    for axis, first_s, second_s in zip(("azimuth", "range"), first.steps_s, second.steps_s, strict=True):
        if not math.isclose(first_s, second_s, rel_tol=_SAME_STEP_RELATIVE):
            yield StepDifference(axis, first_s, second_s)
    if first.maker != second.maker:
        yield MakerDifference(first.maker, second.maker)
    for correction in CORRECTIONS:
        if (correction in first.performed) != (correction in second.performed):
            yield SwitchDifference(correction, correction in first.performed)
    yield from _calibration_differences(first.calibration, second.calibration)
    if first.settings and second.settings:
        settings = differing_settings(completed(first.settings), completed(second.settings))
        for name in filter(is_recipe_setting, settings):
            is_in_use = bool(corrections_affected_by(name) & first.performed & second.performed)
            yield SettingDifference(name, *settings[name], is_in_use)
    if first.inputs and second.inputs:
        yield from _input_differences(first.inputs, second.inputs)
    else:
        yield from _input_differences(first.resources, second.resources)


def _calibration_differences(
    first: Mapping[tuple[str, str], TimingOffset], second: Mapping[tuple[str, str], TimingOffset]
) -> Iterator[CalibrationDifference]:
    pairs = [(channel, channel) for channel in first if channel in second]
    # Products that share no swath and polarisation are compared by their first channels.
    for channel, other in pairs or list(zip(first, second, strict=False))[:1]:
        if np.ptp([first[channel], second[other]], axis=0).max() > _SAME_CALIBRATION_S:
            yield CalibrationDifference(channel, first[channel], second[other])


def _input_differences(
    all_first: Sequence[RecipeInput], all_second: Sequence[RecipeInput]
) -> Iterator[InputDifference | QualityDifference]:
    for role in dict.fromkeys(one.role for one in (*all_first, *all_second)):
        first, second = ([one for one in inputs if one.role == role] for inputs in (all_first, all_second))
        unshared = _not_in(first, second), _not_in(second, first)
        if any(unshared):
            yield InputDifference(role, first, second, *unshared)
        qualities = [sorted({one.quality for one in inputs}) for inputs in (first, second)]
        if first and second and qualities[0] != qualities[1]:
            yield QualityDifference(role, *qualities)


def _not_in(inputs: Sequence[RecipeInput], others: Sequence[RecipeInput]) -> list[RecipeInput]:
    if not (inputs and others):
        # No file needs to be read for its checksum.
        return list(inputs)
    identities = {other.identity for other in others}
    return [one for one in inputs if one.identity not in identities]


def warn_of_unlike_recipes(
    products: Iterable[Product | Recipe], consequence: str = "this affects the difference between them"
) -> None:
    """Log one warning for each way in which later `products` were made differently from the first.

    A caller that opens many products one at a time passes their recipes, from `recipe_of`.
    """
    recipes = [_recipe(product) for product in products]
    unlike: dict[str, list[str]] = {}
    for other in recipes[1:]:
        for note in unlike_recipes(recipes[0], other):
            unlike.setdefault(note, []).append(other.product)
    for note, others in unlike.items():
        text = "%s and %s were made differently: %s; %s, so make both with the same settings and inputs"
        log.warning(text, recipes[0].product, abridged(others), printable(note), consequence)


def unlike_recipes(first: Product | Recipe, second: Product | Recipe) -> list[str]:
    """Describe the differences in settings, kinds of input and calibration between two dates."""
    recipes = _recipe(first), _recipe(second)
    return list(dict.fromkeys(note for difference in diff(*recipes) for note in _notes(difference, *recipes)))


def _recipe(product: Product | Recipe) -> Recipe:
    return product if isinstance(product, Recipe) else recipe_of(product)


def _notes(difference: RecipeDifference, first: Recipe, second: Recipe) -> Iterator[str]:
    match difference:
        case MakerDifference() if bool(first.settings) != bool(second.settings):
            yield f"the processor is {first.maker} against {second.maker}, each with its own weather and DEM"
        case CalibrationDifference():
            # Each satellite has its own constants, so between two satellites only their origin is compared.
            if first.mission == second.mission or _sets_calibration(first) != _sets_calibration(second):
                yield f"the calibration is {difference}"
        case SettingDifference(is_in_use=True):
            yield str(difference)
        case StepDifference(_, first_s, second_s) if first.settings and second.settings:
            if not math.isclose(first_s, second_s, rel_tol=1e-6):
                steps = (f"{one.steps_s[0]:.4g} s by {one.steps_s[1]:.4g} s" for one in (first, second))
                settings = "grid.azimuth_spacing_m, grid.range_spacing_m"
                yield f"the grid's steps ({settings}) are {' against '.join(steps)}"
        case QualityDifference(role) if role in _DAILY:
            kinds = [" and ".join(qualities) for qualities in (difference.first, difference.second)]
            # Not every weather file names its model, and release 0.1 recorded only the levels.
            only_name = role == Role.WEATHER and _MODEL_NAME.fullmatch(max(kinds).removeprefix(min(kinds)))
            if all(kinds) and not only_name:
                yield f"{_DAILY[role]}: {kinds[0]} against {kinds[1]}"
        case QualityDifference(Role.DEM, ours, theirs):
            yield f"the DEM: {ours[0]} against {theirs[0]} (terrain.dem_heights)"
        case InputDifference(role, ours, theirs) if role in _STATIC and ours and theirs:
            # Two dates need not use the same tiles, but the tiles that they share must be equal.
            names = {one.name for one in ours}
            if changed := [one.name for one in difference.only_second if one.name in names]:
                yield f"{_STATIC[role]}: two different files named {changed[0]}"
            elif len(difference.only_second) == len(theirs):
                yield f"{_STATIC[role]}: {ours[0].name} against {theirs[0].name}"
        case InputDifference(Role.TIDE_MODEL):
            if all(sources := [_loading_source(first), _loading_source(second)]):
                yield f"the ocean loading: {' against '.join(sources)}"


def _sets_calibration(recipe: Recipe) -> bool:
    return any(name.startswith("calibration.") for name in recipe.settings)


def _loading_source(recipe: Recipe) -> str:
    models = [one.identity for one in recipe.of_role(Role.TIDE_MODEL)]
    sites = [f"the BLQ file {one.name}" for one in recipe.of_role(Role.BLQ)]
    return (models or sites or [""])[0]
