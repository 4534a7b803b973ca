"""The differences between two products of the same acquisition."""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from setap.errors import MissingInputError
from setap.inspection.pairs import Place, Quantities, burst_pairs, shared_layers
from setap.messages import abridged
from setap.model import arguments
from setap.model.arrays import Floats
from setap.model.layers import LAYERS
from setap.model.times import iso
from setap.product.read.burst import ProductBurst
from setap.product.read.reader import Product, ProductLike, opened
from setap.product.read.recipe import ANNOTATED_ORBIT, RecipeInput, recipe_of
from setap.product.read.recipe_diff import (
    CalibrationDifference,
    InputDifference,
    MakerDifference,
    RecipeDifference,
    SettingDifference,
    SwitchDifference,
    diff,
)
from setap.settings.schema import corrections_affected_by


@dataclass(frozen=True)
class Tolerances:
    """The limits that `compare` holds the worst difference of each quantity to.

    Attributes
    ----------
    range_m, azimuth_m
        For each layer in slant range and along track, in metres. The defaults are ETAD's specification (table
        I of the paper).
    position_m, height_m
        For the nodes' horizontal position and their height, in metres; None for no limit.
    """

    range_m: float = 0.2
    azimuth_m: float = 0.1
    position_m: float | None = None
    height_m: float | None = None


@dataclass(frozen=True)
class Difference:
    """The difference in one quantity, second minus first.

    Attributes
    ----------
    unit
        That of all its figures: millimetres, or for the height gradient millimetres a metre.
    bias, rms, worst
        The mean, the root mean square, and the signed value of greatest size.
    place
        Where the worst lies.
    tolerance, within
        The limit, if there is one, and whether the worst keeps to it.
    """

    unit: str
    bias: float
    rms: float
    worst: float
    place: Place
    tolerance: float | None
    within: bool

    def held_to(self, limit_m: float | None) -> "Difference":
        """Return the difference with the verdict for a limit of `limit_m` metres; None is no limit."""
        if limit_m is None:
            return dataclasses.replace(self, tolerance=None, within=True)
        return dataclasses.replace(self, tolerance=1000 * limit_m, within=abs(self.worst) <= 1000 * limit_m)


@dataclass(frozen=True)
class Comparison:
    """The differences between two products, as `compare` returns them.

    Attributes
    ----------
    first, second
        The products' names.
    bursts, nodes
        How many of each were compared.
    interpolated
        Whether the nodes differ, so that the second product was interpolated.
    differences
        Second minus first in millimetres, by the name of the layer or quantity.
    notes
        The inputs, calibration and switches that differ.
    within
        Whether all differences keep to the tolerances.
    """

    first: str
    second: str
    bursts: int
    nodes: int
    interpolated: bool
    differences: dict[str, Difference]
    notes: list[str]
    within: bool


class _Worst(NamedTuple):
    value_mm: float
    place: Place


@dataclass(frozen=True, kw_only=True)
class Measured:
    """The differences at the nodes of the matched bursts, before any limit is applied."""

    matched: list[tuple[ProductBurst, ProductBurst]]
    nodes: int
    interpolated: bool
    differences: dict[str, Difference]


@arguments.checked
def compare(first: ProductLike, second: ProductLike, tolerances: Tolerances | None = None) -> Comparison:
    """Find the bias, RMS and worst difference of each layer, and of position and height.

    Parameters
    ----------
    first, second
        Two products of one acquisition, as paths or open.
    tolerances
        The limits; by default ETAD's specification.

    Returns
    -------
    Comparison
        Second minus first, over all matched bursts.

    Raises
    ------
    UsageError
        If an argument is of the wrong kind.
    MissingInputError
        If a product is absent, or the two share no burst.
    BadInputError
        If a product is damaged.
    """
    tolerances = checked_tolerances(tolerances)
    with opened(first) as one, opened(second) as other:
        return _compare(one, other, tolerances)


def checked_tolerances(tolerances: object) -> Tolerances:
    """Validate the argument `tolerances`, and return the defaults for None."""
    limits = Tolerances() if tolerances is None else arguments.instance(tolerances, "tolerances", Tolerances)
    for name, limit_m in vars(limits).items():
        arguments.optional(arguments.number, limit_m, name)
    return limits


def limits_by_quantity_m(tolerances: Tolerances) -> dict[str, float | None]:
    by_axis_m = {"range": tolerances.range_m, "azimuth": tolerances.azimuth_m}
    of_layers_m = {layer.key: by_axis_m[layer.axis] for layer in LAYERS if not layer.per_height}
    return {**of_layers_m, "position": tolerances.position_m, "height": tolerances.height_m}


def measure(first: Product, second: Product, quantities: Quantities) -> Measured:
    """Find the bias, RMS and worst value of `quantities`. Raises `MissingInputError` if no bursts match."""
    sums: dict[str, Floats] = {}
    worst: dict[str, _Worst] = {}
    matched = []
    nodes = 0
    interpolated = False
    for pair in burst_pairs(first, second):
        matched.append((pair.first, pair.second))
        nodes += int(pair.inside.sum())
        interpolated = interpolated or not pair.shares_nodes
        for name, values_mm in quantities(pair).items():
            sums[name] = sums.get(name, 0) + np.array([values_mm.sum(), values_mm @ values_mm])
            node = int(np.abs(values_mm).argmax())
            if name not in worst or abs(values_mm[node]) > abs(worst[name].value_mm):
                worst[name] = _Worst(float(values_mm[node]), pair.place(node))
    if not matched:
        described = [
            f"{one.mission} {'/'.join(one.swaths)} from {iso(one.span.start)[:19]}" for one in (first, second)
        ]
        raise MissingInputError(
            f"{first} ({described[0]}) and {second} ({described[1]}) share no burst",
            "compare products of one acquisition",
        )

    per_height = {layer.key for layer in LAYERS if layer.per_height}
    differences = {
        name: Difference(
            unit="mm/m" if name in per_height else "mm",
            bias=float(total / nodes),
            rms=math.sqrt(squares / nodes),
            worst=worst[name].value_mm,
            place=worst[name].place,
            tolerance=None,
            within=True,
        )
        for name, (total, squares) in sums.items()
    }
    return Measured(matched=matched, nodes=nodes, interpolated=interpolated, differences=differences)


def _compare(first: Product, second: Product, tolerances: Tolerances) -> Comparison:
    layers = shared_layers(first, second)
    measured = measure(first, second, lambda pair: pair.differences_mm(layers))
    limits_m = limits_by_quantity_m(tolerances)
    differences = {name: one.held_to(limits_m.get(name)) for name, one in measured.differences.items()}
    return Comparison(
        first=first.name,
        second=second.name,
        bursts=len(measured.matched),
        nodes=measured.nodes,
        interpolated=measured.interpolated,
        differences=differences,
        notes=list(dict.fromkeys(_notes(first, second, measured.matched, measured.interpolated))),
        within=all(difference.within for difference in differences.values()),
    )


def _notes(
    first: Product, second: Product, matched: Sequence[tuple[ProductBurst, ProductBurst]], interpolated: bool
) -> Iterator[str]:
    for which, product in ("first", first), ("second", second):
        if left := len(product.bursts) - len(matched):
            yield (
                f"bursts: {left} of the {which} product's {len(product.bursts)} have no match, "
                "and are left out"
            )
        if own := [layer.key for layer in product.layers if layer not in shared_layers(first, second)]:
            yield f"layers: only the {which} product has {', '.join(own)}"
    if interpolated:
        yield (
            "lattice: the nodes differ, so the second product is interpolated; terrain shows in position, "
            "height and FM rate"
        )
    recipes = recipe_of(first), recipe_of(second)
    yield from (f"calibration: {recipe.calibration_error}" for recipe in recipes if recipe.calibration_error)
    for difference in diff(*recipes):
        yield from _recipe_notes(difference)


def _recipe_notes(difference: RecipeDifference) -> Iterator[str]:
    match difference:
        case MakerDifference(first, second):
            yield f"processor: {first} against {second}"
        case SwitchDifference(correction, is_on_in_first):
            first, second = ("on", "off") if is_on_in_first else ("off", "on")
            yield f"switch: {correction.key} is {first} in the first product, {second} in the second"
        case CalibrationDifference():
            yield f"calibration: {difference}"
        case SettingDifference(name) if corrections_affected_by(name) or name == "terrain.dem_heights":
            yield f"setting: {difference}"
        case InputDifference(role, ours, theirs, only_ours, only_theirs):
            # A slice uses only some of its take's files, so a subset is no difference.
            if (only_ours and only_theirs) or not (ours and theirs):
                first, second = _listing(only_ours), _listing(only_theirs)
                remark = " (same name, other content)" if first == second else ""
                yield f"input: {role} is {first} against {second}{remark}"


def _listing(inputs: Sequence[RecipeInput]) -> str:
    names = ("the annotation's own" if one.quality == ANNOTATED_ORBIT else one.name for one in inputs)
    return abridged(dict.fromkeys(names), 3) or "none"
