"""Warnings about products that are combined although their recipes differ in a way that mimics a signal."""

import logging
import math
import re
from collections.abc import Iterable, Iterator

from setap.messages import abridged, printable
from setap.model.provenance import Role
from setap.product.read.reader import Product
from setap.product.read.recipe import Recipe, recipe_of
from setap.product.read.recipe_diff import (
    CalibrationDifference,
    InputDifference,
    MakerDifference,
    QualityDifference,
    RecipeDifference,
    SettingDifference,
    StepDifference,
    diff,
)

log = logging.getLogger(__name__)

# These inputs differ from date to date by nature, so only their kinds are compared.
_DAILY: dict[str, str] = {Role.WEATHER: "the weather", Role.IONEX: "the TEC maps", Role.ORBIT: "the orbit"}
_STATIC: dict[str, str] = {Role.DEM: "the DEM", Role.GEOID: "the geoid", Role.BLQ: "the ocean loading"}
_MODEL_NAME = re.compile(r", (ERA5|IFS analysis)")


def warn_of_unlike_recipes(
    products: Iterable[Product | Recipe], consequence: str = "the difference between them holds that too"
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
        text = "%s and %s were made differently: %s; %s, so make them alike"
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
