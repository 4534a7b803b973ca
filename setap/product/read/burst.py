"""One burst of an open product: its arrays, and their values between the nodes."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from setap.errors import MissingInputError
from setap.geometry.ellipsoid import geodetic_to_ecef
from setap.geometry.geo2radar import EDGE_NODES, BurstFootprint, BurstGeometry, NodeValues, interpolate
from setap.geometry.orbit import OrbitArc, fit_arc
from setap.geometry.range_doppler import radar_times
from setap.model import arguments
from setap.model.arrays import Bools, Floats
from setap.model.auxiliary import TimingOffset
from setap.model.layers import (
    AXES,
    COORDINATES,
    HEIGHT,
    HEIGHT_GRADIENT,
    LAYERS,
    SUM,
    TROPOSPHERE,
    Layer,
    layers_of,
    sum_layer,
)
from setap.model.places import GroundPoints, unwrap_deg
from setap.model.quantities import Quantity, Unit
from setap.model.times import TimeSpan, after, iso, seconds_since
from setap.product.read import datasets
from setap.product.read.base import ProductBase, layer_argument

if TYPE_CHECKING:
    import xarray

# SNAP's no-data value, and the NetCDF default for doubles.
_FILL_VALUES = (-999.0, 9.969209968386869e36)
# The layers that contain the tropospheric delay, and so follow its height gradient.
_WITH_TROPOSPHERE = (*layers_of(TROPOSPHERE), sum_layer("range"))

# The attribute in which setap records a burst's position in the swath of its SLC, from 0.
INDEX_IN_SLC = "burstIndexInSlc"


def ground_arguments(
    latitude_deg: ArrayLike, longitude_deg: ArrayLike, ellipsoid_height_m: ArrayLike | None
) -> tuple[Floats, ...]:
    """Check the coordinates of ground points and broadcast them. A height of None is left out."""
    given = {"latitude_deg": latitude_deg, "longitude_deg": longitude_deg}
    if ellipsoid_height_m is not None:
        given["ellipsoid_height_m"] = ellipsoid_height_m
    return arguments.broadcast(**{name: arguments.floats(value, name) for name, value in given.items()})


class ProductBurst:
    """One burst of an open product.

    Azimuth times in seconds count from `product.epoch`; range times are absolute and two-way.

    Parameters
    ----------
    product
        The `Product` that holds the burst.
    group
        Its NetCDF group.

    Attributes
    ----------
    product
        The `Product` that holds the burst.
    index
        Its number in the product, from 1.
    swath, slc_name
        The names of its swath and of its SLC.
    azimuth_time_s, range_time_s
        The times of the grid's rows and columns, in seconds.
    """

    def __init__(self, product: ProductBase, group: Any) -> None:
        self.product = product
        self._group = group
        self.index = int(self._required("bIndex"))
        self.swath = str(self._required("swathID"))
        self.slc_name = str(self._required("productID")).removesuffix(".SAFE")
        self.azimuth_time_s = self._vector("azimuth")
        self.range_time_s = self._vector("range") + product.first_range_time_s

    def __str__(self) -> str:
        return f"burst {self.index} ({self.swath})"

    def __repr__(self) -> str:
        return f"<{self} of {self.product.name}, {self.span}>"

    @property
    def shape(self) -> tuple[int, int]:
        """The grid's numbers of rows (azimuth) and columns (range)."""
        return len(self.azimuth_time_s), len(self.range_time_s)

    @cached_property
    def span(self) -> TimeSpan:
        """The UTC times of the first and the last row."""
        return TimeSpan(*(after(self.product.epoch, time_s) for time_s in self.azimuth_time_s[[0, -1]]))

    @property
    def place_in_swath(self) -> int:
        """The burst's position in its SLC swath from 0; if that is not recorded, in the product's swath."""
        if (recorded := self.attribute(INDEX_IN_SLC)) is not None:
            return int(recorded)
        in_swath = [one for one in self.product.bursts if one.swath == self.swath.upper()]
        return [one for one in in_swath if one.slc_name == self.slc_name].index(self)

    @cached_property
    def steps_s(self) -> tuple[float, float]:
        """The grid's steps in azimuth time and in two-way range time, in seconds."""
        return float(self._required("gridSamplingAzimuth")), float(self._required("gridSamplingRange"))

    @cached_property
    def layers(self) -> tuple[Layer, ...]:
        """The layers in the file.

        Products before version 003.00 lack ocean loading and the height gradient.
        """
        return tuple(layer for layer in LAYERS if layer.variable in self._group)

    @cached_property
    def ground_speed_m_s(self) -> float:
        """The mean speed of the zero-Doppler point over the ground, in metres per second."""
        speed = self.attribute("averageZeroDopplerVelocity")
        return float(speed or self.product.burst_node(self.index).number(".//averageZeroDopplerVelocity"))

    @cached_property
    def reference_polarisation(self) -> str:
        """The polarisation that the sums of corrections apply to."""
        stated = self.attribute("referencePolarisation") or self.attribute("referencePolarization")
        return str(stated or self.slc_name[15] * 2)

    @cached_property
    def calibration(self) -> TimingOffset:
        """The range and azimuth constants that the sums include, in seconds."""
        pair = [self.attribute(f"instrumentTimingCalibration{axis.title()}") for axis in AXES]
        if None in pair:
            return self.product.calibration.total(self.swath, self.reference_polarisation)
        return TimingOffset(*map(float, pair))

    def channel_offset(self, polarisation: str | None) -> TimingOffset:
        """Return the timing offset of a polarisation channel, which is added to the sums.

        Parameters
        ----------
        polarisation
            The channel, such as `VH`; by default the reference channel.

        Returns
        -------
        TimingOffset
            Seconds in range and in azimuth; zero for the reference channel.

        Raises
        ------
        MissingInputError
            If the product has no such channel.
        """
        polarisation = arguments.optional(arguments.text, polarisation, "polarisation")
        if polarisation is None or (channel := polarisation.upper()) == self.reference_polarisation:
            return TimingOffset()
        pair = [self.attribute(f"{axis}Offset{channel}") for axis in AXES]
        if None not in pair:
            return TimingOffset(*map(float, pair))
        for node in self.product.burst_node(self.index).all(".//relativePolarisationOffsets"):
            if channel in (node.optional("polarisation"), node.element.get("polarisation")):
                return TimingOffset(node.number("rangeOffset"), node.number("azimuthOffset"))
        raise MissingInputError(
            f"has no channel {channel!r}", "choose a polarisation that the SLC has", subject=self.product
        )

    @cached_property
    def orbit(self) -> OrbitArc:
        """The arc fitted to the product's state vectors over this burst."""
        return fit_arc(self.product.orbit, self.span, self.product.epoch)

    def attribute(self, name: str) -> Any:
        """Return an attribute of the burst's NetCDF group.

        Parameters
        ----------
        name
            The attribute's name, such as `bIndex`.

        Returns
        -------
        str, number or None
            Its value; None if it is absent.
        """
        return self.product.measurement.attribute(self._group, arguments.text(name, "name"))

    def array(self, variable: str, index: Any = ()) -> Floats:
        """Read a NetCDF variable as it is stored.

        Parameters
        ----------
        variable
            Its name, such as `sumOfCorrectionsRg`.
        index
            A NumPy index that selects a part; by default all.

        Returns
        -------
        ndarray
            The values over (row, column), in the stored unit.

        Raises
        ------
        BadInputError
            If the variable is absent or unreadable, or has gaps.
        """
        variable = arguments.text(variable, "variable")
        try:
            np.broadcast_to(0, self.shape)[index]
        except (IndexError, TypeError):
            raise arguments.wrong(index, "index", f"an index into an array of {self.shape}") from None
        with self.product.measurement.reading(f"{variable} of {self}"):
            stored = self._group[variable]
            if stored.shape != self.shape:
                raise ValueError(f"its shape is {stored.shape}, not {self.shape}")
            values = np.asarray(stored[index], dtype=np.float64)
            if not np.isfinite(values).all() or np.isin(values, _FILL_VALUES).any():
                raise ValueError("it has missing values")
        return values

    def factor(self, layer: Layer | str, unit: Unit) -> float:
        """Return the factor from a layer's stored unit to `unit`.

        Parameters
        ----------
        layer
            A layer, or the name of its NetCDF variable.
        unit
            `s` for seconds (two-way in range), or `m` for metres.

        Returns
        -------
        float
            1 for `s`, and a speed in metres per second for `m`.
        """
        layer = layer_argument(layer, "layer")
        arguments.choice(unit, "unit", ("s", "m"))
        return layer.metres_per_second(self.ground_speed_m_s) if unit == "m" else 1.0

    def dataset(self, unit: Unit = "s") -> "xarray.Dataset":
        """Return all arrays over (`azimuth_time`, `range_time`). Each is read when it is first used.

        Parameters
        ----------
        unit
            `s` for seconds (two-way in range), or `m` for metres.

        Returns
        -------
        xarray.Dataset
            The layers, with times, positions and heights as coordinates.
        """
        return datasets.burst_dataset(
            self.array,
            factors={layer: self.factor(layer, unit) for layer in self.layers},
            unit=unit,
            azimuth_time=self.product.epoch + (self.azimuth_time_s * 1e9).round().astype("timedelta64[ns]"),
            range_time_s=self.range_time_s,
            attributes={
                "burst": self.index,
                "swath": self.swath,
                "slc": self.slc_name,
                "ground_speed_m_s": self.ground_speed_m_s,
            },
        )

    def at_times(
        self,
        azimuth_time: ArrayLike,
        range_time_s: ArrayLike,
        ellipsoid_height_m: ArrayLike | None = None,
        *,
        unit: Unit = "s",
        polarisation: str | None = None,
    ) -> "xarray.Dataset":
        """Evaluate every layer at UTC azimuth times and two-way range times, as `values` does.

        Parameters
        ----------
        azimuth_time
            UTC times.
        range_time_s
            Two-way range times in seconds.
        ellipsoid_height_m
            Height above the ellipsoid in metres; by default that of the product's own terrain.
        unit
            `s` for seconds (two-way in range), or `m` for metres.
        polarisation
            The channel, such as `VH`; by default the reference channel.

        Returns
        -------
        xarray.Dataset
            One variable for each layer, in `unit`.

        Raises
        ------
        MissingInputError
            If a point is outside the burst's grid.
        """
        times, range_s = arguments.broadcast(
            azimuth_time=arguments.times(azimuth_time, "azimuth_time"),
            range_time_s=arguments.floats(range_time_s, "range_time_s"),
        )
        time_s = seconds_since(times, self.product.epoch)
        if not (inside := self.holds(time_s, range_s)).all():
            k = np.unravel_index(inside.argmin(), inside.shape)
            where = f"{iso(times[k])} and {range_s[k]:.9f} s"
            raise MissingInputError(
                f"{where} are outside {self}, which extends from {iso(self.span.start)} to "
                f"{iso(self.span.stop)} and {self.range_time_s[0]:.9f} to {self.range_time_s[-1]:.9f} s",
                "check the times, or choose another burst",
                subject=self.product,
            )
        values = self.values(self.layers, time_s, range_s, ellipsoid_height_m, polarisation)
        return datasets.point_dataset(
            {layer: v * self.factor(layer, unit) for layer, v in values.items()}, unit, {}
        )

    def values(
        self,
        layers: Iterable[Layer | str] | Layer | str,
        azimuth_time_s: Floats,
        range_time_s: Floats,
        ellipsoid_height_m: ArrayLike | None = None,
        polarisation: str | None = None,
    ) -> Mapping[Layer, Floats]:
        """Interpolate layers bilinearly, in the stored unit; outside the grid the edge values are used.

        If a height is given, the height gradient adjusts the troposphere and the range sum to that height.
        With a polarisation, the sums include that channel's offset.

        Parameters
        ----------
        layers
            One layer or several, or the names of their NetCDF variables.
        azimuth_time_s
            Azimuth times in seconds after the product's `epoch`.
        range_time_s
            Two-way range times in seconds.
        ellipsoid_height_m
            Height above the ellipsoid in metres; by default that of the product's own terrain.
        polarisation
            The channel, such as `VH`; by default the reference channel.

        Returns
        -------
        dict
            The values by layer, in seconds; the height gradient in seconds per metre.

        Raises
        ------
        MissingInputError
            If the product has no such channel.
        """
        rows, columns = self.indices(azimuth_time_s, range_time_s)
        height_m = arguments.optional(arguments.floats, ellipsoid_height_m, "ellipsoid_height_m")
        arguments.broadcast(azimuth_time_s=rows, range_time_s=columns, ellipsoid_height_m=height_m)
        chosen = arguments.several(layer_argument, layers, "layers")
        quantities = [Quantity.of_layer(layer, "s") for layer in chosen]
        if height_m is not None:
            warn_without_gradient(self.product, quantities)
        nodes = node_values(self, quantities, polarisation)
        return dict(zip(chosen, interpolate(nodes, rows, columns, height_m), strict=True))

    def indices(self, azimuth_time_s: Floats, range_time_s: Floats) -> tuple[Floats, Floats]:
        """Convert times in seconds to fractional rows and columns.

        Parameters
        ----------
        azimuth_time_s
            Azimuth times in seconds after the product's `epoch`.
        range_time_s
            Two-way range times in seconds.

        Returns
        -------
        rows, columns
            Counted from 0 at the first node.
        """
        time_s = arguments.floats(azimuth_time_s, "azimuth_time_s")
        range_s = arguments.floats(range_time_s, "range_time_s")
        azimuth_step_s, range_step_s = self.steps_s
        rows = (time_s - self.azimuth_time_s[0]) / azimuth_step_s
        columns = (range_s - self.range_time_s[0]) / range_step_s
        return rows, columns

    def depth(self, azimuth_time_s: Floats, range_time_s: Floats) -> Floats:
        """Return the distance of points from the nearest edge of the grid.

        Parameters
        ----------
        azimuth_time_s
            Azimuth times in seconds after the product's `epoch`.
        range_time_s
            Two-way range times in seconds.

        Returns
        -------
        ndarray
            The distance in nodes; negative outside, and for NaN.
        """
        rows, columns = self.indices(azimuth_time_s, range_time_s)
        arguments.broadcast(azimuth_time_s=rows, range_time_s=columns)
        nearest = np.minimum(
            np.minimum(rows, self.shape[0] - 1 - rows), np.minimum(columns, self.shape[1] - 1 - columns)
        )
        return np.asarray(np.nan_to_num(nearest, nan=-np.inf))

    def holds(self, azimuth_time_s: Floats, range_time_s: Floats) -> Bools:
        """Return which points, given by their times in seconds, are inside the grid.

        Parameters
        ----------
        azimuth_time_s
            Azimuth times in seconds after the product's `epoch`.
        range_time_s
            Two-way range times in seconds.

        Returns
        -------
        ndarray
            True for each point inside.
        """
        return np.asarray(self.depth(azimuth_time_s, range_time_s) > -EDGE_NODES)

    def locate(
        self, latitude_deg: ArrayLike, longitude_deg: ArrayLike, ellipsoid_height_m: ArrayLike | None = None
    ) -> tuple[Floats, Floats]:
        """Find the geometric azimuth and range times of ground points.

        The times are NaN on the side that the radar does not look at. Without a height the points are on the
        product's own terrain.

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
        azimuth_time_s, range_time_s
            Seconds after the product's `epoch`, and two-way seconds.
        """
        if ellipsoid_height_m is None:
            ellipsoid_height_m = self.terrain_height_m(latitude_deg, longitude_deg)
        points = ground_arguments(latitude_deg, longitude_deg, ellipsoid_height_m)
        return radar_times(self.orbit, geodetic_to_ecef(*points))

    def terrain_height_m(self, latitude_deg: ArrayLike, longitude_deg: ArrayLike) -> Floats:
        """Return the height of the product's own terrain; outside the grid, the height at its edge.

        Parameters
        ----------
        latitude_deg
            Geodetic latitude on WGS84, in degrees.
        longitude_deg
            Longitude east, in degrees.

        Returns
        -------
        ndarray
            Metres above the ellipsoid.
        """
        return footprint_of(self).terrain_height_m(*ground_arguments(latitude_deg, longitude_deg, None))

    @property
    def ground(self) -> GroundPoints:
        """The latitude, longitude and ellipsoidal height of every node."""
        return GroundPoints(*(self.array(coordinate.variable) for coordinate in COORDINATES))

    @cached_property
    def outline(self) -> GroundPoints:
        """The nodes on the grid's edge."""
        edge = np.ones(self.shape, bool)
        edge[1:-1, 1:-1] = False
        return self.ground.where(edge)

    def ground_at(self, azimuth_time_s: Floats, range_time_s: Floats) -> GroundPoints:
        """Interpolate the ground position bilinearly at times in seconds.

        Parameters
        ----------
        azimuth_time_s
            Azimuth times in seconds after the product's `epoch`.
        range_time_s
            Two-way range times in seconds.

        Returns
        -------
        GroundPoints
            Latitudes and longitudes in degrees, and ellipsoidal heights in metres.
        """
        nodes = self.ground
        continuous_deg = unwrap_deg(nodes.longitude_deg, nodes.longitude_deg[0, 0])
        coordinates = NodeValues.of([nodes.latitude_deg, continuous_deg, nodes.ellipsoid_height_m])
        latitude_deg, longitude_deg, height_m = interpolate(
            coordinates, *self.indices(azimuth_time_s, range_time_s)
        )
        return GroundPoints(
            np.asarray(latitude_deg), unwrap_deg(np.asarray(longitude_deg)), np.asarray(height_m)
        )

    def _required(self, name: str) -> Any:
        if (value := self.attribute(name)) is None:
            raise self.product.measurement.file.refusal(f"has no attribute {name} in {self._group.name}")
        return value

    def _vector(self, name: str) -> Floats:
        with self.product.measurement.reading(f"{name} of {self}"):
            values = np.asarray(self._group[name][()], dtype=np.float64)
            if values.ndim != 1 or len(values) < 2 or not (np.diff(values) > 0).all():
                raise ValueError("its times do not increase")
        return values


def geometry_of(burst: ProductBurst) -> BurstGeometry:
    first_s = float(burst.azimuth_time_s[0]), float(burst.range_time_s[0])
    return BurstGeometry(burst.swath, burst.orbit, first_s, burst.steps_s, burst.shape)


def footprint_of(burst: ProductBurst) -> BurstFootprint:
    return BurstFootprint(geometry_of(burst), np.ascontiguousarray(burst.array(HEIGHT.variable)))


def node_values(burst: ProductBurst, quantities: Sequence[Quantity], polarisation: str | None) -> NodeValues:
    """Read `quantities` at the nodes of `burst`. The sums and the calibration include the channel offset."""
    offset_s = dict(zip(AXES, burst.channel_offset(polarisation), strict=True))
    layers = {layer for one in quantities for layer in one.weights}
    stored = {
        layer: layer.computed(burst, polarisation) if layer.computed else burst.array(layer.variable)
        for layer in layers
    }
    for layer in layers & set(layers_of(SUM)):
        stored[layer] += offset_s[layer.axis]

    gradient_weights = np.array(
        [
            sum(
                one.weights.get(layer, 0.0) * burst.factor(layer, one.terms_in) for layer in _WITH_TROPOSPHERE
            )
            for one in quantities
        ]
    )
    follows_height = gradient_weights.any() and burst.product.switches[HEIGHT_GRADIENT]
    items = np.zeros((*burst.shape, len(quantities) + (2 if follows_height else 0)))
    for band, one in enumerate(quantities):
        for layer, weight in one.weights.items():
            items[..., band] += weight * burst.factor(sum_layer(layer.axis), one.terms_in) * stored[layer]
        for axis, weight in one.calibration.items():
            constant_s = burst.calibration[AXES.index(axis)] + offset_s[axis]
            items[..., band] += weight * burst.factor(sum_layer(axis), one.terms_in) * constant_s
    if not follows_height:
        return NodeValues(items, np.zeros(len(quantities)))
    items[..., -2] = burst.array(HEIGHT.variable)
    items[..., -1] = burst.array(layers_of(HEIGHT_GRADIENT)[0].variable)
    return NodeValues(items, gradient_weights)


def warn_without_gradient(product: ProductBase, quantities: Sequence[Quantity]) -> None:
    """Warn once if `quantities` contain the troposphere, and `product` cannot adjust it to other heights."""
    if any(layer in one.weights for one in quantities for layer in _WITH_TROPOSPHERE):
        product.can_follow_height()
