"""The bursts that two products share, and their differences node by node."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from setap.geometry.ellipsoid import east_north_up, geodetic_to_ecef
from setap.model.arrays import Bools, Floats, Ints
from setap.model.layers import Layer
from setap.model.places import GroundPoints
from setap.model.times import seconds_since
from setap.product.read.burst import ProductBurst
from setap.product.read.reader import Product

PLACE_QUANTITIES = ("position", "position-east", "position-north", "height")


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
    """One burst in two products, and the nodes of `first` that lie in the grid of `second`.

    Attributes
    ----------
    inside
        Which nodes of `first` those are.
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
            # Between its nodes the second grid misses the terrain, which the height gradient makes up for.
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
        if twin := second.matching_burst(burst.swath, burst.span):
            pair = BurstPair.of(burst, twin)
            if pair.inside.any():
                yield pair


def shared_layers(first: Product, second: Product) -> list[Layer]:
    return [layer for layer in first.layers if layer in second.layers]
