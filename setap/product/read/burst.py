"""One burst of an open product: its arrays, and their values between the nodes."""

import logging
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from setap.errors import MissingInputError
from setap.geometry.ellipsoid import geodetic_to_ecef
from setap.geometry.orbit import OrbitArc, fit_arc, norm
from setap.geometry.range_doppler import radar_times, right_of_track_m
from setap.geometry.sampling import at_indices
from setap.model import arguments
from setap.model.arrays import Bools, Floats
from setap.model.calibration import TimingOffset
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
)
from setap.model.places import GroundPoints, unwrap_deg
from setap.model.times import TimeSpan, after, iso, seconds_since
from setap.product.read import datasets
from setap.product.read.base import ProductBase, layer_argument
from setap.product.read.datasets import Unit

if TYPE_CHECKING:
    import xarray

log = logging.getLogger(__name__)


# SNAP's no-data value, and the NetCDF default for doubles.
_FILL_VALUES = (-999.0, 9.969209968386869e36)
# Points farther than this from the sensor's arc are not worth solving for.
_FARTHEST_M = 1.6e6


def ground_arguments(
    latitude_deg: ArrayLike, longitude_deg: ArrayLike, ellipsoid_height_m: ArrayLike | None
) -> tuple[Floats, ...]:
    """Return `latitude_deg`, `longitude_deg` and `ellipsoid_height_m` broadcast together.

    The height is absent if it is None. Raises `UsageError` unless they are numbers of matching shapes.
    """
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
        """The burst's place among those of its swath in its SLC, from 0."""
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
        """The mean speed of the zero-Doppler point over the ground, in metres a second."""
        speed = self.attribute("averageZeroDopplerVelocity")
        return float(speed or self.product.burst_node(self.index).number(".//averageZeroDopplerVelocity"))

    @cached_property
    def reference_polarisation(self) -> str:
        """The channel that the sums are for."""
        stated = self.attribute("referencePolarisation") or self.attribute("referencePolarization")
        return str(stated or self.slc_name[15] * 2)

    @cached_property
    def calibration(self) -> TimingOffset:
        """The range and azimuth constants that the sums hold, in seconds."""
        pair = [self.attribute(f"instrumentTimingCalibration{axis.title()}") for axis in AXES]
        if None in pair:
            return self.product.calibration.total(self.swath, self.reference_polarisation)
        return TimingOffset(*map(float, pair))

    def channel_offset(self, polarisation: str | None) -> TimingOffset:
        """Return what a channel adds to the sums.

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
            f"has no channel {channel!r}", "name one that the SLC has", subject=self.product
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
            A NumPy index that picks a part; by default all.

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
            1 for seconds; metres a second for metres.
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
            If a point lies outside the burst's grid.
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
                f"{where} lie outside {self}, which runs from {iso(self.span.start)} to "
                f"{iso(self.span.stop)} and {self.range_time_s[0]:.9f} to {self.range_time_s[-1]:.9f} s",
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
        """Interpolate layers bilinearly, in the stored unit; beyond the grid its edge is held.

        With a height, the gradient carries the troposphere and the range sum from the grid's terrain to it.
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
            The values by layer, in seconds; the height gradient in seconds a metre.

        Raises
        ------
        MissingInputError
            If the product has no such channel.
        """
        rows, columns = self.indices(azimuth_time_s, range_time_s)
        height_m = arguments.optional(arguments.floats, ellipsoid_height_m, "ellipsoid_height_m")
        arguments.broadcast(azimuth_time_s=rows, range_time_s=columns, ellipsoid_height_m=height_m)
        values = {
            layer: at_indices(self.array(layer.variable), rows, columns)
            for layer in arguments.several(layer_argument, layers, "layers")
        }
        lifted = [one for one in values if one.correction in (TROPOSPHERE, SUM) and one.axis == "range"]
        if height_m is not None and lifted and self.product.can_follow_height():
            gradient_s_m = at_indices(self.array(layers_of(HEIGHT_GRADIENT)[0].variable), rows, columns)
            rise_m = height_m - at_indices(self.array(HEIGHT.variable), rows, columns)
            values |= {layer: values[layer] + gradient_s_m * rise_m for layer in lifted}
        offset_s = dict(zip(AXES, self.channel_offset(polarisation), strict=True))
        return {
            layer: v + offset_s[layer.axis] if layer.correction is SUM else v for layer, v in values.items()
        }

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
        """Tell how far inside the grid's nearest edge points lie.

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
        """Tell which points, given by their times in seconds, lie in the grid.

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
        return np.asarray(self.depth(azimuth_time_s, range_time_s) > -1e-4)

    def locate(
        self, latitude_deg: ArrayLike, longitude_deg: ArrayLike, ellipsoid_height_m: ArrayLike | None = None
    ) -> tuple[Floats, Floats]:
        """Find the geometric azimuth and range times of ground points.

        They are NaN for points that the sensor does not face. Without a height the points lie on the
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
        return self._radar_times(geodetic_to_ecef(*points))

    def terrain_height_m(self, latitude_deg: ArrayLike, longitude_deg: ArrayLike) -> Floats:
        """Return the height of the product's own terrain; beyond the grid, that of its edge.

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
        terrain_m = self.array(HEIGHT.variable)
        low_m, high_m = float(terrain_m.min()), float(terrain_m.max())
        low, high = (
            np.array(self.indices(*self.locate(latitude_deg, longitude_deg, h))) for h in (low_m, high_m)
        )
        # Up a vertical the indices change linearly, to 1 % of a node. Bisection also copes with layover.
        share = np.full(low.shape[1:], 0.5)
        stride = 0.25
        for _ in range(16):
            rows, columns = np.nan_to_num(low + share * (high - low))
            share += np.where(
                at_indices(terrain_m, rows, columns) > low_m + share * (high_m - low_m), stride, -stride
            )
            stride /= 2
        return np.asarray(low_m + share * (high_m - low_m))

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
        indices = self.indices(azimuth_time_s, range_time_s)
        longitude_deg = at_indices(unwrap_deg(nodes.longitude_deg, nodes.longitude_deg[0, 0]), *indices)
        return GroundPoints(
            at_indices(nodes.latitude_deg, *indices),
            unwrap_deg(longitude_deg),
            at_indices(nodes.ellipsoid_height_m, *indices),
        )

    def _radar_times(self, position_ecef_m: Floats) -> tuple[Floats, Floats]:
        arc = self.orbit
        times_s = np.full((2, *position_ecef_m.shape[:-1]), np.nan)
        near = norm(position_ecef_m - arc.states(arc.centre_s).position_ecef_m) < _FARTHEST_M
        seen = np.asarray(near & (right_of_track_m(arc, position_ecef_m) > 0))
        if seen.any():
            times_s[:, seen] = radar_times(arc, position_ecef_m[seen])
        return times_s[0], times_s[1]

    def _required(self, name: str) -> Any:
        if (value := self.attribute(name)) is None:
            raise self.product.measurement.file.refusal(f"has no attribute {name} in {self._group.name}")
        return value

    def _vector(self, name: str) -> Floats:
        with self.product.measurement.reading(f"{name} of {self}"):
            values = np.asarray(self._group[name][()], dtype=np.float64)
            if values.ndim != 1 or len(values) < 2 or not (np.diff(values) > 0).all():
                raise ValueError("its times do not rise")
        return values
