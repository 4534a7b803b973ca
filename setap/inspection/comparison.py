"""The differences between two products of the same acquisition."""

import dataclasses
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from setap.errors import MissingInputError
from setap.geometry.ellipsoid import east_north_up, geodetic_to_ecef
from setap.messages import abridged
from setap.model import arguments
from setap.model.arrays import Bools, Floats, Ints
from setap.model.layers import FM_RATE, IONOSPHERE, LAYERS, OCEAN_LOADING, SUM, Layer
from setap.model.places import GroundPoints
from setap.model.times import iso, seconds_since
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

PLACE_QUANTITIES = ("position", "position-east", "position-north", "height")

# Valid models differ by this much even where the layer itself is near zero: about 2 TEC units between TEC
# maps, and the 99th percentile of the difference between two sources of ocean loading.
_MODEL_NOISE_M = {
    (IONOSPHERE, "range"): 0.03,
    (OCEAN_LOADING, "range"): 0.003,
    (OCEAN_LOADING, "azimuth"): 0.0015,
    (FM_RATE, "azimuth"): 0.01,
}


@dataclass(frozen=True)
class Place:
    """A node of the first product."""

    burst: int
    swath: str
    row: int
    column: int
    latitude_deg: float
    longitude_deg: float


@dataclass(frozen=True, kw_only=True, eq=False)
class BurstPair:
    """One burst in two products, and the nodes of `first` that are inside the grid of `second`.

    Attributes
    ----------
    inside
        A mask of those nodes of `first`.
    azimuth_time_s, range_time_s
        Their times in seconds, as `second` counts them.
    nearest
        The rows and the columns of the nodes of `second` that are nearest to them.
    shares_nodes
        Whether those are the same nodes, so that nothing is interpolated.
    """

    first: ProductBurst
    second: ProductBurst
    inside: Bools
    azimuth_time_s: Floats
    range_time_s: Floats
    nearest: tuple[Ints, Ints]
    shares_nodes: bool

    @classmethod
    def of(cls, first: ProductBurst, second: ProductBurst) -> "BurstPair":
        """Find the nodes of the burst `first` in the grid of the burst `second`."""
        lag_s = seconds_since(first.product.epoch, second.product.epoch)
        time_s, range_s = np.broadcast_arrays(first.azimuth_time_s[:, None] + lag_s, first.range_time_s)
        inside = second.holds(time_s, range_s)
        indices = np.array(second.indices(time_s[inside], range_s[inside]))
        rows, columns = indices.round().astype(np.intp)
        return cls(
            first=first,
            second=second,
            inside=inside,
            azimuth_time_s=time_s[inside],
            range_time_s=range_s[inside],
            nearest=(rows, columns),
            shares_nodes=bool(np.abs(indices - indices.round()).max(initial=0) < 1e-4),
        )

    def grounds(self) -> tuple[GroundPoints, GroundPoints]:
        """Return where the first and the second product put the nodes inside."""
        first = self.first.ground.where(self.inside)
        if self.shares_nodes:
            return first, self.second.ground.where(self.nearest)
        return first, self.second.ground_at(self.azimuth_time_s, self.range_time_s)

    def differences_mm(self, layers: Sequence[Layer]) -> dict[str, Floats]:
        """Return second minus first at the nodes inside, for `layers`, position and height, by name."""
        first, second = self.grounds()
        if self.shares_nodes:
            values = {layer: self.second.array(layer.variable)[self.nearest] for layer in layers}
        else:
            # Between its nodes the second grid misses the terrain, which the height gradient corrects.
            values = dict(
                self.second.values(layers, self.azimuth_time_s, self.range_time_s, first.ellipsoid_height_m)
            )
        found_m = {
            layer.key: (values[layer] - self.first.array(layer.variable)[self.inside])
            * self.first.factor(layer, "m")
            for layer in layers
        }
        shift_m = _surface_ecef_m(second) - _surface_ecef_m(first)
        east_m, north_m, _ = np.einsum(
            "nex,nx->en", east_north_up(first.latitude_deg, first.longitude_deg), shift_m
        )
        rise_m = second.ellipsoid_height_m - first.ellipsoid_height_m
        place_m = np.hypot(east_m, north_m), east_m, north_m, rise_m
        found_m.update(zip(PLACE_QUANTITIES, place_m, strict=True))
        return {name: 1000 * metres for name, metres in found_m.items()}

    def place(self, node: int) -> Place:
        """Return the location of a node; `node` counts the nodes inside, from 0."""
        row, column = (int(index[node]) for index in np.nonzero(self.inside))
        ground = self.first.ground
        return Place(
            burst=self.first.index,
            swath=self.first.swath,
            row=row,
            column=column,
            latitude_deg=float(ground.latitude_deg[row, column]),
            longitude_deg=float(ground.longitude_deg[row, column]),
        )


# Gives the differences of a pair at its nodes inside, in millimetres, by the name of the quantity.
Quantities = Callable[[BurstPair], dict[str, Floats]]


def _surface_ecef_m(points: GroundPoints) -> Floats:
    return geodetic_to_ecef(points.latitude_deg, points.longitude_deg, 0.0)


def burst_pairs(first: Product, second: Product) -> Iterator[BurstPair]:
    """Yield the bursts of `first`, each paired with its match in `second`.

    They are matched by satellite, swath and time, so that one slice pairs with its part of a whole take.
    """
    if first.mission != second.mission:
        return
    for burst in first.bursts:
        if match := second.matching_burst(burst.swath, burst.span):
            pair = BurstPair.of(burst, match)
            if pair.inside.any():
                yield pair


def shared_layers(first: Product, second: Product) -> list[Layer]:
    return [layer for layer in first.layers if layer in second.layers]


@dataclass(frozen=True)
class Tolerances:
    """The tolerances that `compare` applies to the largest difference of each quantity.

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
        The unit of all values: `mm`, or `mm/m` for the height gradient.
    bias, rms, worst
        The mean, the root mean square, and the signed value with the largest magnitude.
    place
        The node with the `worst` value.
    tolerance, within
        The tolerance, if there is one, and whether `worst` is within it.
    """

    unit: str
    bias: float
    rms: float
    worst: float
    place: Place
    tolerance: float | None
    within: bool

    def held_to(self, limit_m: float | None) -> "Difference":
        """Return the difference checked against a tolerance of `limit_m` metres; None means no tolerance."""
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
        The inputs, calibration and switches that differ, and each layer that passes although it differs by
        more than its own size.
    within
        Whether all differences are within the tolerances.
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

    def size_limit_m(self, layer: Layer) -> float:
        """Return the largest difference in `layer` that another model or input can explain.

        This is the layer's largest absolute value in the product where that is smaller, but no less than the
        noise between models. A wrong sign, a wrong factor above 2 and a layer of zeros all exceed it.
        """
        sizes_m = [
            [np.abs(burst.array(layer.variable)).max() * burst.factor(layer, "m") for burst in pair]
            for pair in self.matched
        ]
        return max(float(np.max(sizes_m, axis=0).min()), _model_noise_m(layer))


def _model_noise_m(layer: Layer) -> float:
    return _MODEL_NOISE_M.get((layer.correction, layer.axis), 0.0)


@arguments.checked
def compare(first: ProductLike, second: ProductLike, tolerances: Tolerances | None = None) -> Comparison:
    """Find the bias, RMS and worst difference of each layer, and of position and height.

    Parameters
    ----------
    first, second
        Two products of one acquisition, as paths or as open products.
    tolerances
        The largest differences that pass; by default ETAD's specification.

    Returns
    -------
    Comparison
        Second minus first, over all matched bursts.

    Raises
    ------
    UsageError
        If an argument has the wrong type.
    MissingInputError
        If a product does not exist, or the two share no burst.
    BadInputError
        If a product is damaged.

    Examples
    --------
    >>> result = setap.compare("demo/product", "demo/product")
    >>> result.within, result.bursts
    (True, 6)
    >>> result.differences["troposphere"].rms
    0.0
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
            "compare two products of the same acquisition",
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
    notes = [*_notes(first, second, measured.matched, measured.interpolated)]
    for layer in layers:
        if first.performed(layer) and second.performed(layer) and differences[layer.key].within:
            notes += _size_notes(layer, measured)
    return Comparison(
        first=first.name,
        second=second.name,
        bursts=len(measured.matched),
        nodes=measured.nodes,
        interpolated=measured.interpolated,
        differences=differences,
        notes=list(dict.fromkeys(notes)),
        within=all(difference.within for difference in differences.values()),
    )


def _size_notes(layer: Layer, measured: Measured) -> Iterator[str]:
    """The default tolerances are larger than some layers, so they alone would hide a wrong sign."""
    worst_m = abs(measured.differences[layer.key].worst) / 1000
    if layer.correction is SUM or worst_m <= max(_model_noise_m(layer), 0.0 if layer.per_height else 0.001):
        return
    if worst_m > measured.size_limit_m(layer):
        yield f"size: {layer.key} differs by more than the size of the layer; check its sign and its unit"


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
            "lattice: the nodes differ, so the second product is interpolated; this causes differences in "
            "position, height and FM-rate mismatch over rough terrain"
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
