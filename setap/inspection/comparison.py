"""The differences between two products of the same acquisition."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from setap.errors import BadInputError, MissingInputError
from setap.geometry.ellipsoid import east_north_up, geodetic_to_ecef
from setap.inspection.summary import recorded_inputs
from setap.model import arguments
from setap.model.arrays import Bools, Floats
from setap.model.layers import CORRECTIONS, Layer
from setap.model.places import GroundPoints
from setap.model.times import iso, seconds_since
from setap.product.read.burst import ProductBurst
from setap.product.read.reader import Product, ProductLike, opened
from setap.product.read.recorded_settings import completed, method_differences

PLACE_QUANTITIES = ("position", "position-east", "position-north", "height")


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
class Place:
    """A node of the first product."""

    burst: int
    swath: str
    row: int
    column: int
    latitude_deg: float
    longitude_deg: float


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


class BurstPair:
    """The nodes of `first` that lie in the grid of `second`."""

    def __init__(self, first: ProductBurst, second: ProductBurst) -> None:
        self.first = first
        self.second = second
        lag_s = seconds_since(first.product.epoch, second.product.epoch)
        time_s, range_s = np.broadcast_arrays(first.azimuth_time_s[:, None] + lag_s, first.range_time_s)
        self.inside: Bools = second.holds(time_s, range_s)
        self._times_s = time_s[self.inside], range_s[self.inside]
        indices = np.array(second.indices(*self._times_s))
        self.shares_nodes = bool(np.abs(indices - indices.round()).max(initial=0) < 1e-4)
        self._nodes = tuple(indices.round().astype(np.intp))

    def differences_mm(self, layers: Sequence[Layer]) -> dict[str, Floats]:
        """Return second minus first at the nodes inside, for `layers`, position and height, by name."""
        ours = self.first.ground.where(self.inside)
        if self.shares_nodes:
            theirs = self.second.ground.where(self._nodes)
            values = {layer: self.second.array(layer.variable)[self._nodes] for layer in layers}
        else:
            # Between its nodes the second grid misses the terrain, which the height gradient makes up for.
            theirs = self.second.ground_at(*self._times_s)
            values = dict(self.second.values(layers, *self._times_s, ours.ellipsoid_height_m))
        found_m = {
            layer.key: (values[layer] - self.first.array(layer.variable)[self.inside])
            * self.first.factor(layer, "m")
            for layer in layers
        }
        shift_m = _surface_ecef_m(theirs) - _surface_ecef_m(ours)
        east_m, north_m, _ = np.einsum(
            "nex,nx->en", east_north_up(ours.latitude_deg, ours.longitude_deg), shift_m
        )
        rise_m = theirs.ellipsoid_height_m - ours.ellipsoid_height_m
        place_m = np.hypot(east_m, north_m), east_m, north_m, rise_m
        found_m.update(zip(PLACE_QUANTITIES, place_m, strict=True))
        return {name: 1000 * metres for name, metres in found_m.items()}

    def place(self, node: int) -> Place:
        """Return where a node lies; `node` counts those inside, from 0."""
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


def _surface_ecef_m(points: GroundPoints) -> Floats:
    return geodetic_to_ecef(points.latitude_deg, points.longitude_deg, 0.0)


def burst_pairs(first: Product, second: Product) -> Iterator[BurstPair]:
    """Yield the bursts of `first`, each paired with its twin in `second`.

    They are matched by satellite, swath and time, so that one slice pairs with its part of a whole take.
    """
    if first.mission != second.mission:
        return
    for burst in first.bursts:
        if twin := second.matching_burst(burst.swath, burst.span):
            pair = BurstPair(burst, twin)
            if pair.inside.any():
                yield pair


def shared_layers(first: Product, second: Product) -> list[Layer]:
    """Return the layers that are in the files of both `first` and `second`."""
    return [layer for layer in first.layers if layer in second.layers]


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
    limits = Tolerances() if tolerances is None else arguments.instance(tolerances, "tolerances", Tolerances)
    for name, limit_m in vars(limits).items():
        arguments.optional(arguments.number, limit_m, name)
    with opened(first, "first") as one, opened(second, "second") as other:
        return _compare(one, other, limits)


def _compare(first: Product, second: Product, tolerances: Tolerances) -> Comparison:
    layers = shared_layers(first, second)
    sums: dict[str, Floats] = {}
    worst: dict[str, _Worst] = {}
    matched = []
    nodes = 0
    interpolated = False
    for pair in burst_pairs(first, second):
        matched.append((pair.first, pair.second))
        nodes += int(pair.inside.sum())
        interpolated = interpolated or not pair.shares_nodes
        for name, values_mm in pair.differences_mm(layers).items():
            sums[name] = sums.get(name, 0) + np.array([values_mm.sum(), values_mm @ values_mm])
            node = int(np.abs(values_mm).argmax())
            if name not in worst or abs(values_mm[node]) > abs(worst[name].value_mm):
                worst[name] = _Worst(float(values_mm[node]), pair.place(node))
    if not matched:
        described = [
            f"{one.mission} {'/'.join(one.swaths)} from {iso(one.span.start)[:19]}" for one in (first, second)
        ]
        raise MissingInputError(
            f"{first} ({described[0]}) and {second} ({described[1]}) share no burst; "
            "compare products of one acquisition"
        )

    limits_m = {
        layer.key: None if layer.per_height else getattr(tolerances, f"{layer.axis}_m") for layer in layers
    }
    limits_m |= {"position": tolerances.position_m, "height": tolerances.height_m}
    per_height = {layer.key for layer in layers if layer.per_height}
    differences = {}
    for name, (total, squares) in sums.items():
        limit_mm = None if (limit_m := limits_m.get(name)) is None else 1000 * limit_m
        within = limit_mm is None or abs(worst[name].value_mm) <= limit_mm
        unit = "mm/m" if name in per_height else "mm"
        differences[name] = Difference(
            unit=unit,
            bias=float(total / nodes),
            rms=math.sqrt(squares / nodes),
            worst=worst[name].value_mm,
            place=worst[name].place,
            tolerance=limit_mm,
            within=within,
        )
    notes = list(dict.fromkeys(_notes(first, second, matched, interpolated)))
    within = all(difference.within for difference in differences.values())
    return Comparison(
        first=first.name,
        second=second.name,
        bursts=len(matched),
        nodes=nodes,
        interpolated=interpolated,
        differences=differences,
        notes=notes,
        within=within,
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
    if first.maker != second.maker:
        yield f"processor: {first.maker} against {second.maker}"
    for correction in CORRECTIONS:
        if (on := first.switches[correction]) != second.switches[correction]:
            yield (
                f"switch: {correction.key} is {'on' if on else 'off'} in the first product, "
                f"{'off' if on else 'on'} in the second"
            )
    try:
        for pair in matched:
            constants = [burst.calibration for burst in pair]
            if np.ptp(constants, axis=0).max() > 1e-15:
                texts = (
                    f"{one.range_s:.5g} s in range and {one.azimuth_s:.5g} s in azimuth" for one in constants
                )
                yield f"calibration: {' against '.join(texts)}"
    except BadInputError as error:
        yield f"calibration: {error}"
    if first.settings and second.settings:
        settings = completed(first.settings), completed(second.settings)
        differing = method_differences(*settings, CORRECTIONS)
        ours, theirs = (one.get("terrain.dem_heights", "unset") for one in settings)
        if ours != theirs:
            differing["terrain.dem_heights"] = ours, theirs
        for name, (ours, theirs) in differing.items():
            yield f"setting: {name} is {ours} against {theirs}"
    yield from _input_notes(first, second)


def _first_few(names: Sequence[str]) -> str:
    shown = ", ".join(names[:3])
    return f"{shown}, ..." if len(names) > 3 else shown or "none"


def _title(record: dict[str, str]) -> str:
    return "the annotation's own" if record.get("quality") == "annotation" else record["name"]


def _input_notes(first: Product, second: Product) -> Iterator[str]:
    """By checksum where both products have them; ESA's give only names."""
    exact = all("sha256" in one for one in (*first.inputs, *second.inputs))
    listings = [recorded_inputs(product) if exact else product.resources for product in (first, second)]
    for role in dict.fromkeys(one["role"] for listing in listings for one in listing):
        ours, theirs = (
            {one.get("sha256") or one["name"]: _title(one) for one in listing if one["role"] == role}
            for listing in listings
        )
        own = [
            list(dict.fromkeys(name for key, name in one.items() if key not in other))
            for one, other in ((ours, theirs), (theirs, ours))
        ]
        # A slice uses only some of its take's files.
        if all(own) or not (ours and theirs):
            only_ours, only_theirs = own
            remark = " (same name, other content)" if only_ours == only_theirs else ""
            yield f"input: {role} is {_first_few(only_ours)} against {_first_few(only_theirs)}{remark}"
