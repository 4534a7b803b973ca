"""Any ETAD product, ours or ESA's. Only what ESA's products are known to hold is relied on."""

import contextlib
import logging
import os
import weakref
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import ArrayLike

from setap.errors import MissingInputError, UsageError
from setap.files.xml import Node, parse_xml
from setap.geometry.orbit import FEWEST_VECTORS
from setap.inputs.calibration import read_calibration
from setap.inputs.orbit import read_header, read_vectors
from setap.inputs.slc.identity import SLC_NAME
from setap.model import arguments
from setap.model.calibration import Calibration
from setap.model.layers import CORRECTIONS, HEIGHT_GRADIENT, SUM, TROPOSPHERE, Correction, Layer
from setap.model.orbit import StateVectors
from setap.model.places import GroundPoints, place_name
from setap.model.slc import Burst, Swath
from setap.model.times import TimeSpan, after, iso, midnight, seconds_since, utc
from setap.product.names import MANIFEST
from setap.product.read import datasets
from setap.product.read.burst import ProductBurst, Unit, ground_arguments, layer_argument
from setap.product.read.container import Container
from setap.product.read.measurement import Measurement

if TYPE_CHECKING:
    import xarray

log = logging.getLogger(__name__)

# The same for all Sentinel-1 satellites.
_CARRIER_FREQUENCY_HZ = 5_405_000_454.334349


def open_product(path: str | os.PathLike[str]) -> "Product":
    """Open an ETAD product, ours or ESA's. Its arrays are read when they are first used.

    Parameters
    ----------
    path
        A SAFE folder, its manifest, or a zip.

    Raises
    ------
    MissingInputError
        If there is no such path.
    BadInputError
        If it is no ETAD product, or a damaged one.
    """
    return Product(Container(arguments.path(path, "path")))


class Product:
    """An open ETAD product, as `open_product` returns it.

    `bursts` are in the order of their index. `epoch` is the time of the first row of the first.
    """

    def __init__(self, container: Container) -> None:
        if not isinstance(container, Container):
            raise arguments.wrong(container, "container", "a path to `open_product` instead")
        self.container, self.name = container, container.name
        self.annotation = parse_xml(container.one("annotation", ".xml"))
        self.measurement = Measurement(container.one("measurement", ".nc"))
        self._close = weakref.finalize(self, self.measurement.close)
        self._warned_of_height = False
        root, file = self.measurement.root, self.measurement.file
        with self.measurement.reading("azimuthTimeMin and rangeTimeMin"):
            self.epoch = utc(self.measurement.attribute(root, "azimuthTimeMin"))
            self.first_range_time_s = float(self.measurement.attribute(root, "rangeTimeMin"))
        bursts = [ProductBurst(self, group) for group in self.measurement.burst_groups()]
        self.bursts = tuple(sorted(bursts, key=lambda burst: burst.index))
        if not (bursts and (slc := SLC_NAME.match(self.bursts[0].slc_name))):
            raise file.refusal("holds no bursts of a Sentinel-1 SLC", "name an ETAD product")
        self.mission, self.beam = slc["mission"], slc["beam"]
        self.epoch = _on_lattice(self.epoch, self.bursts[0].steps_s[0])

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._close()

    def __str__(self) -> str:
        return str(self.container)

    def __repr__(self) -> str:
        return f"<ETAD product {self.name}, {len(self.bursts)} bursts>"

    @property
    def span(self) -> TimeSpan:
        return TimeSpan(min(b.span.start for b in self.bursts), max(b.span.stop for b in self.bursts))

    @property
    def swaths(self) -> list[str]:
        return sorted({burst.swath for burst in self.bursts})

    @property
    def layers(self) -> tuple[Layer, ...]:
        """Those in the file, switched on or not."""
        return self.bursts[0].layers

    @cached_property
    def switches(self) -> dict[Correction, bool]:
        """A correction that the product's version does not know is off."""
        stated = {
            node.tag.lower(): node.optional(".") for node in self.annotation.all(".//processorSettings/*")
        }
        if not stated:
            raise self.annotation.file.refusal("has no processorSettings")
        return {
            correction: stated.get(correction.switch.lower()) in ("true", "1") for correction in CORRECTIONS
        }

    @property
    def outline(self) -> GroundPoints:
        """The nodes on the edges of all bursts."""
        return GroundPoints.joined([burst.outline for burst in self.bursts])

    def require(self, layer: Layer | str) -> None:
        """Raise a `MissingInputError` unless a layer, or the variable of that name, was computed."""
        layer = layer_argument(layer, "layer")
        if not self.performed(layer):
            raise MissingInputError(
                f"{self}: was made without {layer.correction.key}; choose another layer, or make it anew"
            )

    def performed(self, layer: Layer | str) -> bool:
        """Tell whether a layer, or the variable of that name, is in the file and switched on."""
        layer = layer_argument(layer, "layer")
        return layer in self.layers and (layer.correction is SUM or self.switches[layer.correction])

    @cached_property
    def manifest(self) -> Node | None:
        file = self.container.files.get(MANIFEST)
        return parse_xml(file) if file else None

    @property
    def maker(self) -> str:
        """The processor's name and version."""
        software = self.manifest.find(".//{*}software") if self.manifest else None
        return (
            " ".join(software.element.get(key, "") for key in ("name", "version")) if software else "unknown"
        )

    @property
    def format_version(self) -> str:
        stated = self.annotation.optional(".//processorVersion")
        return stated or ("003.00" if any(layer.per_height for layer in self.layers) else "before 003.00")

    @property
    def radar_frequency_hz(self) -> float:
        path = "productInformation/carrierFrequency"
        return self.annotation.number(path) if self.annotation.find(path) else _CARRIER_FREQUENCY_HZ

    @cached_property
    def calibration(self) -> Calibration:
        """From the annotation, in either of its forms."""
        return read_calibration(self.annotation.find(".//auxSetap") or self.annotation)

    @cached_property
    def orbit(self) -> StateVectors:
        file = self.container.one("annotation", ".EOF")
        vectors = read_vectors(read_header(file))
        if len(vectors.times) < FEWEST_VECTORS or not vectors.span.widened(2.0).covers(self.span):
            raise file.refusal(f"does not cover {self.span}")
        return vectors

    @cached_property
    def inputs(self) -> list[dict[str, str]]:
        """Each input's `role` and `name`; for our own products also its size, checksum and quality."""
        own = self.annotation.all(".//inputFileList/inputFile")
        if own:
            return [
                {
                    "role": node.element.get("role", ""),
                    **{c.tag: c.optional(".") or "" for c in node.all("*")},
                }
                for node in own
            ]
        return self.resources

    @property
    def resources(self) -> list[dict[str, str]]:
        """The `role` and `name` of the inputs that the manifest lists."""
        nodes = self.manifest.all(".//{*}xmlData/{*}processing/{*}resource") if self.manifest else []
        return [{key: node.element.get(key, "") for key in ("role", "name")} for node in nodes]

    @cached_property
    def settings(self) -> dict[str, str]:
        """Those that one of our own products was made with, as TOML values."""
        return {
            node.element.get("name", ""): node.optional(".") or ""
            for node in self.annotation.all(".//settingList/setting")
        }

    def burst_node(self, index: int) -> Node:
        """Return the part of the annotation for the burst of that index, which counts from 1."""
        index = arguments.count(index, "index")
        if index not in self._burst_nodes:
            raise self.annotation.file.refusal(f"has no etadBurst for burst {index}")
        return self._burst_nodes[index]

    @cached_property
    def _burst_nodes(self) -> dict[int, Node]:
        nodes = {}
        for node in self.annotation.all("etadBurstList/etadBurst"):
            data = node.find("burstData")
            index = (data.element.get("bIndex") or data.optional("bIndex") or "") if data else ""
            nodes[int(index) if index.isdecimal() else 0] = node
        return nodes

    def can_follow_height(self) -> bool:
        """Whether the troposphere has its height gradient. Warns once if it lacks it."""
        if self.switches[TROPOSPHERE] and not self.switches[HEIGHT_GRADIENT] and not self._warned_of_height:
            self._warned_of_height = True
            log.warning(
                "%s: has no height gradient, so the troposphere is that at the grid's own height", self
            )
        return self.switches[HEIGHT_GRADIENT]

    def find_bursts(
        self, swath: str | None = None, time: np.datetime64 | str | None = None
    ) -> list[ProductBurst]:
        """List the bursts of a swath, or those that hold a UTC time, or both.

        Bursts overlap, so a time may be in two.
        """
        swath = arguments.optional(arguments.text, swath, "swath")
        time = arguments.optional(arguments.time, time, "time")
        instant = None if time is None else TimeSpan(time, time)
        in_swath = [burst for burst in self.bursts if swath is None or burst.swath == swath.upper()]
        return [burst for burst in in_swath if instant is None or burst.span.covers(instant)]

    def burst_at(self, swath: str, time: np.datetime64 | str) -> ProductBurst:
        """Find the burst of a swath whose middle is nearest a UTC time that it holds.

        Raises
        ------
        MissingInputError
            If no burst of the swath holds the time.
        """
        swath = arguments.text(swath, "swath")
        instant = arguments.time(time, "time")
        if not (found := self.find_bursts(swath, instant)):
            covered = f"{', '.join(self.swaths)} from {self.span}"
            raise MissingInputError(f"{self}: has no burst of {swath} at {iso(instant)}; it covers {covered}")
        return min(found, key=lambda burst: abs(burst.span.middle - instant))

    def matching_burst(self, swath: str, span: TimeSpan) -> ProductBurst | None:
        """Find the burst of a swath that was acquired over `span`, not a neighbour that overlaps it."""
        span = arguments.instance(span, "span", TimeSpan)
        found = self.find_bursts(arguments.text(swath, "swath"), span.middle)
        return min(found, key=lambda burst: abs(burst.span.middle - span.middle), default=None)

    def covering_burst(self, swath: Swath, burst: Burst) -> ProductBurst:
        """Find the grid of an SLC's burst, by satellite, swath and time.

        Raises
        ------
        MissingInputError
            If no grid holds every pixel of the burst.
        """
        swath = arguments.instance(swath, "swath", Swath)
        burst = arguments.instance(burst, "burst", Burst)
        found = self.matching_burst(swath.name, burst.span) if swath.mission == self.mission else None
        ends_s = np.array([seconds_since(time, self.epoch) for time in (burst.span.start, burst.span.stop)])
        if not (
            found and found.holds(ends_s, np.array([swath.first_range_time_s, swath.last_range_time_s])).all()
        ):
            raise MissingInputError(
                f"{self}: covers {self.mission} {', '.join(self.swaths)} from {self.span}, "
                "but not the burst of "
                f"{swath.mission} {swath.name} from {burst.span}; use the product of this SLC"
            )
        return found

    def bursts_at(
        self, latitude_deg: float, longitude_deg: float, ellipsoid_height_m: float | None = None
    ) -> list[ProductBurst]:
        """List the bursts that hold one ground point. Without a height it lies on the product's terrain."""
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
            The channel that the sums are to be for; by default the reference channel.
        burst
            One of `bursts`, or its `index`. By default a point takes the burst that it lies deepest in.

        Raises
        ------
        MissingInputError
            If a point lies outside the product, or outside `burst`.
        """
        given = ground_arguments(latitude_deg, longitude_deg, ellipsoid_height_m)
        burst = None if burst is None else self._own_burst(burst)
        points, shape = np.array(given, np.float64).reshape(len(given), -1), given[0].shape
        candidates = [burst] if burst else self.bursts
        times_s = [np.array(one.locate(*points)) for one in candidates]
        depths = np.array([one.depth(*times) for one, times in zip(candidates, times_s, strict=True)])
        if (outside := depths.max(axis=0) < -1e-4).any():
            where = place_name(*points[:2, outside.argmax()])
            raise MissingInputError(
                f"{self}: {burst or 'the grid'} does not reach {where}; use a product that does"
            )
        chosen = depths.argmax(axis=0)
        values = {layer: np.empty(len(chosen)) for layer in self.layers}
        for k in np.unique(chosen):
            own, one = chosen == k, candidates[k]
            time_s, range_s = times_s[k][:, own]
            for layer, array in one.values(
                values, time_s, range_s, None if ellipsoid_height_m is None else points[2, own], polarisation
            ).items():
                values[layer][own] = array * one.factor(layer, unit)
        time_s, range_s = np.array(times_s)[chosen, :, np.arange(len(chosen))].T
        coordinates = {
            "burst": np.array([one.index for one in candidates])[chosen],
            "azimuth_time": self.epoch + (time_s * 1e9).round().astype("timedelta64[ns]"),
            "range_time": range_s,
        }
        shaped = {name: array.reshape(shape) for name, array in coordinates.items()}
        return datasets.point_dataset(
            {layer: array.reshape(shape) for layer, array in values.items()}, unit, shaped
        )

    def _own_burst(self, burst: object) -> ProductBurst:
        if isinstance(burst, ProductBurst):
            # The same product may have been opened twice.
            if burst.product.name != self.name:
                raise UsageError(f"the argument burst is of {burst.product}; give one of {self}")
            return burst
        by_index = {one.index: one for one in self.bursts}
        index = arguments.count(burst, "burst")
        if index not in by_index:
            raise arguments.wrong(burst, "burst", f"an index from {min(by_index)} to {max(by_index)}")
        return by_index[index]


ProductLike = Product | str | os.PathLike[str]


def product_argument(value: object, name: str) -> ProductLike:
    """Require the argument `name` to be an open product or the path of one."""
    if isinstance(value, Product):
        return value
    if not isinstance(value, str | os.PathLike):
        raise arguments.wrong(value, name, "a product's path, or an open product")
    return arguments.path(value, name)


def opened(product: ProductLike, name: str = "product") -> contextlib.AbstractContextManager[Product]:
    """Open the argument `name` for a `with` block. A product that was open already stays open after it."""
    product = product_argument(product, name)
    return contextlib.nullcontext(product) if isinstance(product, Product) else open_product(product)


def _on_lattice(epoch: np.datetime64, step_s: float) -> np.datetime64:
    """The root time is rounded to a microsecond, or 7 mm. On ESA's lattice the exact one is known."""
    day = midnight(epoch)
    exact = after(day, round(seconds_since(epoch, day) / step_s) * step_s)
    return exact if abs(seconds_since(exact, epoch)) <= 1e-6 else epoch
