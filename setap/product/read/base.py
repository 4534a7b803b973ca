"""The properties of a whole open product: its files, switches, calibration and orbit."""

import contextlib
import logging
import weakref
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, Protocol, Self

import h5py
import numpy as np

from setap.errors import MissingInputError, UsageError
from setap.geometry.orbit import FEWEST_VECTORS
from setap.inputs.calibration import read_calibration
from setap.inputs.orbit import read_header, read_vectors
from setap.io.input_file import InputFile
from setap.io.xml import Node, parse_xml
from setap.model import arguments
from setap.model.auxiliary import Calibration
from setap.model.layers import CORRECTIONS, HEIGHT_GRADIENT, LAYERS, SUM, TROPOSPHERE, Correction, Layer
from setap.model.orbit import StateVectors
from setap.model.places import GroundPoints
from setap.model.times import TimeSpan, utc
from setap.product.names import MANIFEST
from setap.product.read.annotation import read_performed, read_settings
from setap.product.read.container import Container

log = logging.getLogger(__name__)

# The same for all Sentinel-1 satellites.
_CARRIER_FREQUENCY_HZ = 5_405_000_454.334349


class Measurement:
    """The open NetCDF `file` of a product.

    A file inside a zip is unpacked to a temporary one until `close`.
    """

    def __init__(self, file: InputFile) -> None:
        self.file = file
        self.closed = False
        with contextlib.ExitStack() as stack:
            file.refuse_placeholder(file.head(512))
            path = stack.enter_context(file.on_disk())
            with self.reading("its root"):
                self.root = stack.enter_context(h5py.File(path, "r", locking=False))
            self._stack = stack.pop_all()

    def close(self) -> None:
        """Close the file, and remove its temporary copy if there is one."""
        self.closed = True
        self._stack.close()

    def burst_groups(self) -> list[Any]:
        with self.reading("its groups"):
            swaths = [group for group in self.root.values() if isinstance(group, h5py.Group)]
            return [group for swath in swaths for group in swath.values() if isinstance(group, h5py.Group)]

    def attribute(self, owner: Any, name: str) -> Any:
        """Return the attribute `name` of the group `owner` as a scalar, however stored; None if absent."""
        with self.reading(f"the attribute {name}"):
            value = owner.attrs.get(name)
            value = None if value is None else np.ravel(value).tolist()[0]
            return value.decode() if isinstance(value, bytes) else value

    @contextlib.contextmanager
    def reading(self, what: str) -> Iterator[None]:
        """Turn any failure of the library in the block into an error that names `what`."""
        if self.closed:
            raise UsageError(
                "is closed", "read the product's arrays before the `with` block ends", subject=self.file
            )
        try:
            yield
        except (OSError, KeyError, ValueError, IndexError, RuntimeError, TypeError) as error:
            raise self.file.refusal(f"is truncated or damaged: {what} cannot be read ({error})") from error


def layer_argument(value: object, name: str) -> Layer:
    """Return the layer that `value` is, or whose NetCDF variable it names."""
    if isinstance(value, Layer):
        return value
    by_variable = {layer.variable: layer for layer in LAYERS}
    return by_variable[arguments.choice(value, name, by_variable)]


class _Burst(Protocol):
    swath: str
    slc_name: str

    @property
    def span(self) -> TimeSpan: ...
    @property
    def layers(self) -> tuple[Layer, ...]: ...
    @property
    def outline(self) -> GroundPoints: ...


class ProductBase:
    """The part of `Product` that its bursts rely on. It opens the files of `container`."""

    # `Product` sets these, once it has read the bursts.
    bursts: Sequence[_Burst]
    mission: str
    beam: str

    def __init__(self, container: Container) -> None:
        if not isinstance(container, Container):
            raise arguments.wrong(container, "container", "a path to `open_product` instead")
        self.container = container
        self.name = container.name
        self.annotation = parse_xml(container.one("annotation", ".xml"))
        self.measurement = Measurement(container.one("measurement", ".nc"))
        self._close = weakref.finalize(self, self.measurement.close)
        self._warned_of_height = False
        root = self.measurement.root
        with self.measurement.reading("azimuthTimeMin and rangeTimeMin"):
            self.epoch = utc(self.measurement.attribute(root, "azimuthTimeMin"))
            self.first_range_time_s = float(self.measurement.attribute(root, "rangeTimeMin"))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Close the NetCDF file, after which no array can be read."""
        self._close()

    def __str__(self) -> str:
        return str(self.container)

    def __repr__(self) -> str:
        return f"<ETAD product {self.name}, {len(self.bursts)} bursts>"

    @property
    def span(self) -> TimeSpan:
        """The UTC times of the first and the last row of all bursts."""
        return TimeSpan(min(b.span.start for b in self.bursts), max(b.span.stop for b in self.bursts))

    @property
    def swaths(self) -> list[str]:
        """The names of the swaths that have bursts, in order."""
        return sorted({burst.swath for burst in self.bursts})

    @property
    def layers(self) -> tuple[Layer, ...]:
        """The layers in the file, switched on or not."""
        return self.bursts[0].layers

    @cached_property
    def switches(self) -> dict[Correction, bool]:
        """Whether each correction is switched on.

        A correction that the product's version does not know is off.
        """
        performed = read_performed(self.annotation)
        return {correction: correction in performed for correction in CORRECTIONS}

    @property
    def outline(self) -> GroundPoints:
        """The nodes on the edges of all bursts."""
        return GroundPoints.joined([burst.outline for burst in self.bursts])

    def require(self, layer: Layer | str) -> None:
        """Raise an error unless a layer was computed.

        Parameters
        ----------
        layer
            A layer, or the name of its NetCDF variable.

        Raises
        ------
        MissingInputError
            If the layer is absent or switched off.
        """
        layer = layer_argument(layer, "layer")
        if not self.performed(layer):
            raise MissingInputError(
                f"was made without {layer.correction.key}",
                "choose another layer, or make the product again with this correction",
                subject=self,
            )

    def performed(self, layer: Layer | str) -> bool:
        """Return whether a layer was computed.

        Parameters
        ----------
        layer
            A layer, or the name of its NetCDF variable.

        Returns
        -------
        bool
            True if the layer is in the file and switched on.
        """
        layer = layer_argument(layer, "layer")
        return layer in self.layers and (layer.correction is SUM or self.switches[layer.correction])

    @cached_property
    def manifest(self) -> Node | None:
        """The root of the SAFE manifest; None if the product has none."""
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
        """The version of the ETAD format, as annotated or else inferred from the layers."""
        stated = self.annotation.optional(".//processorVersion")
        return stated or ("003.00" if any(layer.per_height for layer in self.layers) else "before 003.00")

    @property
    def radar_frequency_hz(self) -> float:
        """The carrier frequency in hertz; Sentinel-1's own if the annotation states none."""
        path = "productInformation/carrierFrequency"
        return self.annotation.number(path) if self.annotation.find(path) else _CARRIER_FREQUENCY_HZ

    @cached_property
    def calibration(self) -> Calibration:
        """The instrument's timing calibration, from the annotation in either of its forms."""
        return read_calibration(self.annotation.find(".//auxSetap") or self.annotation)

    @cached_property
    def orbit(self) -> StateVectors:
        """The state vectors of the product's orbit file.

        Raises
        ------
        BadInputError
            If the file is absent or damaged, or does not cover the product.
        """
        file = self.container.one("annotation", ".EOF")
        vectors = read_vectors(read_header(file))
        if len(vectors.times) < FEWEST_VECTORS or not vectors.span.widened(2.0).covers(self.span):
            raise file.refusal(f"does not cover {self.span}")
        return vectors

    @cached_property
    def inputs(self) -> list[dict[str, str]]:
        """Each input's `role` and `name`; for setap's products also its size, checksum and quality."""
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
        """The settings that the product was made with, as TOML values; empty for ESA's products."""
        return read_settings(self.annotation)

    def burst_node(self, index: int) -> Node:
        """Return the annotation's `etadBurst` element for the burst with this `index`, counted from 1."""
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
        """Return whether the product has the height gradient, and warn once if its troposphere lacks it."""
        if self.switches[TROPOSPHERE] and not self.switches[HEIGHT_GRADIENT] and not self._warned_of_height:
            self._warned_of_height = True
            log.warning(
                "%s: has no height gradient, so the tropospheric delay is for the product's terrain height "
                "and is not adjusted to the given heights",
                self,
            )
        return self.switches[HEIGHT_GRADIENT]
