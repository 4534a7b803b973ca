"""Opening an ETAD product. The reader relies only on what ESA's products are known to contain."""

import contextlib
import math
import os
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from setap.errors import MissingInputError, UsageError
from setap.geometry.geo2radar import BurstFootprint, Samples, interpolate_into, locate
from setap.inputs.slc.identity import SLC_NAME
from setap.model import arguments
from setap.model.places import place_name
from setap.model.quantities import Quantity, Unit
from setap.model.slc import Burst, Swath
from setap.model.times import TimeSpan, after, iso, midnight, seconds_since
from setap.product.names import MANIFEST
from setap.product.read import datasets
from setap.product.read.base import ProductBase
from setap.product.read.burst import (
    ProductBurst,
    footprint_of,
    geometry_of,
    ground_arguments,
    node_values,
    warn_without_gradient,
)
from setap.product.read.container import Container

if TYPE_CHECKING:
    import xarray

_SELECTION_FLAGS = {
    "selection.area": "--area",
    "selection.burst_ids": "--burst-id",
    "selection.swaths": "--swath",
}


def open_product(path: str | os.PathLike[str]) -> "Product":
    """Open an ETAD product made by setap or by ESA. Its arrays are read when they are first used.

    Parameters
    ----------
    path
        A SAFE folder, its manifest, or a zip.

    Returns
    -------
    Product
        The open product. Close it, or use it in a `with` block.

    Raises
    ------
    MissingInputError
        If there is no such path.
    BadInputError
        If the path is not an ETAD product, or the product is damaged.

    Examples
    --------
    >>> with setap.open_product("demo/product") as product:
    ...     print(product.mission, product.swaths, len(product.bursts))
    S1A ['IW1', 'IW2', 'IW3'] 6
    """
    return Product(Container(arguments.path(path, "path")))


class Product(ProductBase):
    """An open ETAD product, as `open_product` returns it.

    Parameters
    ----------
    container
        The product's files.

    Attributes
    ----------
    name
        The name of its SAFE folder.
    mission, beam
        The satellite and the beam, such as `S1A` and `IW`.
    bursts
        The bursts, in the order of their index.
    epoch
        The UTC time of the first row of the first burst.
    first_range_time_s
        The minimum two-way range time, in seconds.
    annotation, measurement
        The root of the XML annotation, and the NetCDF file.
    """

    bursts: tuple[ProductBurst, ...]

    def __init__(self, container: Container) -> None:
        super().__init__(container)
        bursts = [ProductBurst(self, group) for group in self.measurement.burst_groups()]
        self.bursts = tuple(sorted(bursts, key=lambda burst: burst.index))
        if not (bursts and (slc := SLC_NAME.match(self.bursts[0].slc_name))):
            raise self.measurement.file.refusal(
                "contains no bursts of a Sentinel-1 SLC", "give the path of an ETAD product"
            )
        self.mission, self.beam = slc["mission"], slc["beam"]
        self.epoch = _on_lattice(self.epoch, self.bursts[0].steps_s[0])

    def find_bursts(
        self, swath: str | None = None, time: np.datetime64 | str | None = None
    ) -> list[ProductBurst]:
        """List the bursts of a swath, or those that cover a UTC time, or both.

        Bursts overlap, so a time may be in two.

        Parameters
        ----------
        swath
            The swath's name, such as `IW1`.
        time
            A UTC time.

        Returns
        -------
        list of ProductBurst
            In the order of their index; all if neither argument is given.
        """
        swath = arguments.optional(arguments.text, swath, "swath")
        time = arguments.optional(arguments.time, time, "time")
        instant = None if time is None else TimeSpan(time, time)
        in_swath = [burst for burst in self.bursts if swath is None or burst.swath == swath.upper()]
        return [burst for burst in in_swath if instant is None or burst.span.covers(instant)]

    def burst_at(self, swath: str, time: np.datetime64 | str) -> ProductBurst:
        """Find the burst of a swath that covers a UTC time; in an overlap, the one whose middle is nearer.

        Parameters
        ----------
        swath
            The swath's name, such as `IW1`.
        time
            A UTC time.

        Returns
        -------
        ProductBurst
            The nearest burst.

        Raises
        ------
        MissingInputError
            If no burst of the swath covers the time.
        """
        swath = arguments.text(swath, "swath")
        instant = arguments.time(time, "time")
        if not (found := self.find_bursts(swath, instant)):
            covered = f"{', '.join(self.swaths)} from {self.span}"
            raise MissingInputError(
                f"has no burst of {swath} at {iso(instant)}", f"the product covers {covered}", subject=self
            )
        return min(found, key=lambda burst: abs(burst.span.middle - instant))

    def matching_burst(self, swath: str, span: TimeSpan) -> ProductBurst | None:
        """Find the burst of a swath that was acquired over `span`, not a neighbour that overlaps it.

        Parameters
        ----------
        swath
            The swath's name, such as `IW1`.
        span
            The UTC times of the first and the last line.

        Returns
        -------
        ProductBurst or None
            None if no burst covers the middle of `span`.
        """
        span = arguments.instance(span, "span", TimeSpan)
        found = self.find_bursts(arguments.text(swath, "swath"), span.middle)
        return min(found, key=lambda burst: abs(burst.span.middle - span.middle), default=None)

    def covering_burst(self, swath: Swath, burst: Burst) -> ProductBurst:
        """Find the grid of an SLC's burst, by satellite, swath and time.

        Parameters
        ----------
        swath, burst
            The SLC's swath, and one of its bursts.

        Returns
        -------
        ProductBurst
            The burst whose grid covers every pixel.

        Raises
        ------
        MissingInputError
            If no grid covers every pixel of the burst.
        """
        swath = arguments.instance(swath, "swath", Swath)
        burst = arguments.instance(burst, "burst", Burst)
        found = self.matching_burst(swath.name, burst.span) if swath.mission == self.mission else None
        ends_s = np.array([seconds_since(time, self.epoch) for time in (burst.span.start, burst.span.stop)])
        range_ends_s = np.array([swath.first_range_time_s, swath.last_range_time_s])
        if not found and self._is_of_take(swath) and (selection := self._selection()):
            raise MissingInputError(
                f"was made only for the bursts selected by {' and '.join(selection)}, and lacks the burst "
                f"of {swath.name} from {burst.span}",
                f"make the product of this SLC again without {' and '.join(selection)}",
                subject=self,
            )
        if not (found and found.holds(ends_s, range_ends_s).all()):
            raise MissingInputError(
                f"covers {self.mission} {', '.join(self.swaths)} from {self.span}, but not the burst of "
                f"{swath.mission} {swath.name} from {burst.span}",
                "use the product of this SLC",
                subject=self,
            )
        return found

    def bursts_at(
        self, latitude_deg: float, longitude_deg: float, ellipsoid_height_m: float | None = None
    ) -> list[ProductBurst]:
        """List the bursts that cover one ground point.

        Parameters
        ----------
        latitude_deg
            Geodetic latitude on WGS84, in degrees.
        longitude_deg
            Longitude east, in degrees.
        ellipsoid_height_m
            Height above the ellipsoid in metres; by default that of the product's own terrain.

        Returns
        -------
        list of ProductBurst
            Empty if the point is outside the product.
        """
        latitude_deg = arguments.number(latitude_deg, "latitude_deg")
        longitude_deg = arguments.number(longitude_deg, "longitude_deg")
        ellipsoid_height_m = arguments.optional(arguments.number, ellipsoid_height_m, "ellipsoid_height_m")
        return [b for b in self.bursts if b.holds(*b.locate(latitude_deg, longitude_deg, ellipsoid_height_m))]

    def at_ground(
        self,
        latitude_deg: ArrayLike,
        longitude_deg: ArrayLike,
        ellipsoid_height_m: ArrayLike | None = None,
        *,
        unit: Unit = "s",
        polarisation: str | None = None,
        burst: ProductBurst | int | None = None,
    ) -> "xarray.Dataset":
        """Evaluate every layer at ground points, with the height gradient and the channel's offset applied.

        Parameters
        ----------
        latitude_deg, longitude_deg
            The points, on WGS84.
        ellipsoid_height_m
            Their heights; by default those of the product's own terrain.
        unit
            Seconds (two-way in range) or metres.
        polarisation
            The polarisation of the sums, such as `VH`; by default the reference channel.
        burst
            One of `bursts`, or its `index`. By default, in an overlap, the burst whose edge is farthest away.

        Returns
        -------
        xarray.Dataset
            One variable for each layer, with each point's `burst`, `azimuth_time` and `range_time`.

        Raises
        ------
        MissingInputError
            If a point is outside the product, or outside `burst`.

        Examples
        --------
        >>> with setap.open_product("demo/product") as product:
        ...     point = product.at_ground(42.3, -41.5, 500.0, unit="m")
        >>> round(float(point["troposphericCorrectionRg"]), 2)
        3.03
        """
        given = ground_arguments(latitude_deg, longitude_deg, ellipsoid_height_m)
        arguments.choice(unit, "unit", ("s", "m"))
        candidates = self.bursts if burst is None else [self._own_burst(burst)]
        shape = given[0].shape
        quantities = [Quantity.of_layer(layer, unit) for layer in self.layers]
        if ellipsoid_height_m is None:
            footprints = [footprint_of(one) for one in candidates]
        else:
            footprints = [BurstFootprint(geometry_of(one)) for one in candidates]
            warn_without_gradient(self, quantities)
        points = locate(footprints, *given)
        if not points.is_covered.all():
            first = np.unravel_index(points.is_covered.argmin(), shape)
            raise MissingInputError(
                f"{'the grid' if burst is None else candidates[0]} does not cover "
                f"{place_name(given[0][first], given[1][first])}",
                "check the coordinates, or use a product that covers this point",
                subject=self,
            )
        samples = Samples.empty(len(quantities), len(points.burst))
        time_s, range_s = np.empty((2, len(points.burst)))
        for number in points.burst_numbers:
            nodes = node_values(candidates[number], quantities, polarisation)
            interpolate_into(samples, number, nodes, points, number, overhang_nodes=math.inf)
            (own,) = np.nonzero(points.burst == number)
            time_s[own], range_s[own] = footprints[number].geometry.times_s(points.indices[:, own])
        coordinates = {
            "burst": np.array([one.index for one in candidates])[points.burst],
            "azimuth_time": self.epoch + (time_s * 1e9).round().astype("timedelta64[ns]"),
            "range_time": range_s,
        }
        shaped = {name: array.reshape(shape) for name, array in coordinates.items()}
        layers = dict(zip(self.layers, samples.values.reshape(len(quantities), *shape), strict=True))
        return datasets.point_dataset(layers, unit, shaped)

    def _is_of_take(self, swath: Swath) -> bool:
        slc = SLC_NAME.match(self.bursts[0].slc_name)
        return bool(slc and (slc["mission"], int(slc["take"], 16)) == (swath.mission, swath.data_take_id))

    def _selection(self) -> list[str]:
        """Return the flags that selected the product's bursts."""
        return [flag for name, flag in _SELECTION_FLAGS.items() if self.settings.get(name, "[]") != "[]"]

    def _own_burst(self, burst: object) -> ProductBurst:
        if isinstance(burst, ProductBurst):
            # The same product may have been opened twice.
            if burst.product.name != self.name:
                raise UsageError(f"the argument burst belongs to {burst.product}", f"give a burst of {self}")
            return burst
        by_index = {one.index: one for one in self.bursts}
        index = arguments.count(burst, "burst")
        if index not in by_index:
            raise arguments.wrong(burst, "burst", f"an index from {min(by_index)} to {max(by_index)}")
        return by_index[index]


ProductLike = Product | str | os.PathLike[str]


def opened(product: ProductLike) -> contextlib.AbstractContextManager[Product]:
    """Open `product` for a `with` block. A product that was open already stays open after the block."""
    return contextlib.nullcontext(product) if isinstance(product, Product) else open_product(product)


def product_files(product: Product) -> list[Path]:
    """List the files that `product` is read from, which no output may replace."""
    parts = MANIFEST, "annotation/", "measurement/"
    return [file.path for name, file in product.container.files.items() if name.startswith(parts)]


def _on_lattice(epoch: np.datetime64, step_s: float) -> np.datetime64:
    """The root time is rounded to a microsecond, or 7 mm. On ESA's lattice the exact one is known."""
    day = midnight(epoch)
    exact = after(day, round(seconds_since(epoch, day) / step_s) * step_s)
    return exact if abs(seconds_since(exact, epoch)) <= 1e-6 else epoch
