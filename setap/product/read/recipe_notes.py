"""What differs between the recipes of products that are combined, and would pass for a signal."""

import logging
import re
from collections.abc import Iterator, Sequence

import numpy as np

from setap.errors import BadInputError
from setap.messages import printable
from setap.model.layers import CORRECTIONS
from setap.model.provenance import Role
from setap.product.read.reader import Product
from setap.product.read.recipe import Recipe, model_title, recipe_in
from setap.product.read.recorded_settings import completed, method_differences

log = logging.getLogger(__name__)

# These inputs differ from date to date by nature, so only their kinds are compared.
_DAILY = {Role.WEATHER: "the weather", Role.IONEX: "the TEC maps", Role.ORBIT: "the orbit"}
_MODEL_ALONE = re.compile(r", (ERA5|IFS analysis)")
_LASTING = {Role.DEM: "the DEM", Role.GEOID: "the geoid", Role.BLQ: "the ocean loading"}


def warn_of_unlike_recipes(products: Sequence[Product]) -> None:
    """Log a warning for each way in which later `products` were made otherwise than the first."""
    unlike: dict[str, list[Product]] = {}
    for other in products[1:]:
        for note in unlike_recipes(products[0], other):
            unlike.setdefault(note, []).append(other)
    for note, others in unlike.items():
        more = f" (and {len(others) - 1} more)" if len(others) > 1 else ""
        log.warning(
            "%s and %s%s were made differently: %s; the difference between them holds that too, "
            "so make them alike",
            products[0],
            others[0],
            more,
            printable(note),
        )


def unlike_recipes(first: Product, second: Product) -> Iterator[str]:
    """Describe each setting, kind of input and calibration that differs between `first` and `second`."""
    if bool(first.settings) != bool(second.settings):
        yield f"the processor is {first.maker} against {second.maker}, each with its own weather and DEM"
    yield from _calibration_notes(first, second)
    if not (first.settings and second.settings):
        return
    on_in_both = [one for one in CORRECTIONS if first.switches[one] and second.switches[one]]
    settings = completed(first.settings), completed(second.settings)
    for name, (ours, theirs) in method_differences(*settings, on_in_both).items():
        yield f"{name} is {ours} against {theirs}"
    recipes = recipe_in(first.annotation), recipe_in(second.annotation)
    if not np.allclose(recipes[0].steps_s, recipes[1].steps_s, rtol=1e-6, atol=0):
        steps = (f"{recipe.steps_s[0]:.4g} s by {recipe.steps_s[1]:.4g} s" for recipe in recipes)
        yield f"the grid's steps (grid.azimuth_spacing_m, grid.range_spacing_m) are {' against '.join(steps)}"
    for role, title in _DAILY.items():
        kinds = [_kind(recipe, role) for recipe in recipes]
        # Not every weather file names its model, and release 0.1 recorded only the levels.
        unnamed_model = role is Role.WEATHER and _MODEL_ALONE.fullmatch(max(kinds).removeprefix(min(kinds)))
        if all(kinds) and kinds[0] != kinds[1] and not unnamed_model:
            yield f"{title}: {kinds[0]} against {kinds[1]}"
    for role, title in _LASTING.items():
        if difference := _lasting_difference(*recipes, role):
            yield f"{title}: {difference}"
    yield from _tide_model_notes(*recipes)


def _tide_model_notes(first: Recipe, second: Recipe) -> Iterator[str]:
    """Two sets of BLQ files are compared as files, and the frame as a setting."""
    sources = []
    for recipe in first, second:
        models = [model_title(record.quality) for record in recipe.of_role(Role.TIDE_MODEL)]
        sites = [f"the BLQ file {record.name}" for record in recipe.of_role(Role.BLQ)]
        sources += (models or sites)[:1]
    has_model = first.of_role(Role.TIDE_MODEL) or second.of_role(Role.TIDE_MODEL)
    if has_model and len(set(sources)) > 1:
        yield f"the ocean loading: {' against '.join(sources)}"


def _calibration_notes(first: Product, second: Product) -> Iterator[str]:
    try:
        constants = [product.bursts[0].calibration for product in (first, second)]
    except BadInputError:
        return
    if first.mission == second.mission:
        differ = np.ptp(constants, axis=0).max() > 1e-15
    else:
        # Each satellite has constants of its own, so only their origin can be compared.
        differ = _is_calibrated_by_hand(first) != _is_calibrated_by_hand(second)
    if differ:
        texts = (f"{one.range_s:.5g} s in range and {one.azimuth_s:.5g} s in azimuth" for one in constants)
        yield f"the calibration is {' against '.join(texts)}"


def _is_calibrated_by_hand(product: Product) -> bool:
    return any(name.startswith("calibration.") for name in product.settings)


def _kind(recipe: Recipe, role: Role) -> str:
    if role is Role.ORBIT and recipe.has_annotated_orbit:
        return "annotation"
    return " and ".join(sorted({record.quality for record in recipe.of_role(role)}))


def _lasting_difference(first: Recipe, second: Recipe, role: Role) -> str | None:
    """Two dates need not use the very same tiles, but those that they share must be equal."""
    ours, theirs = (
        [record for record in recipe.of_role(role) if record.quality != "tile list"]
        for recipe in (first, second)
    )
    if not (ours and theirs):
        return None
    checksums = {record.name: record.sha256 for record in ours}
    for record in theirs:
        if checksums.get(record.name, record.sha256) != record.sha256:
            return f"two different files named {record.name}"
    if not set(checksums.values()) & {record.sha256 for record in theirs}:
        return f"{ours[0].name} against {theirs[0].name}"
    if role is Role.DEM and ours[0].quality != theirs[0].quality:
        return f"{ours[0].quality} against {theirs[0].quality} (terrain.dem_heights)"
    return None
