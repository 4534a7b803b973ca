"""The checks of `setap verify`: checksums, schema, lattice, sums and physical limits."""

import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import PurePosixPath
from typing import Any

import numpy as np
from lxml import etree

from setap.errors import BadInputError
from setap.inspection.summary import layer_summaries, layers_past_limits
from setap.io.xml import parse_xml
from setap.messages import printable
from setap.model import arguments
from setap.model.layers import AXES, COORDINATES, LATITUDE, LONGITUDE, sum_layer, summed_layers
from setap.model.times import midnight, seconds_since, utc
from setap.product import names
from setap.product.names import MAKER, schema_bytes
from setap.product.read.burst import ProductBurst
from setap.product.read.container import Container, Md5Checksum, listed_checksums
from setap.product.read.reader import Product

_SUM_TOLERANCE_M = 1e-5
_NODE_TOLERANCE = 1e-4


@dataclass(frozen=True)
class Check:
    """The outcome of one check.

    Attributes
    ----------
    name
        What was checked.
    faults
        What is wrong, if anything.
    note
        Why the check could not be made, if it could not.
    """

    name: str
    faults: list[str]
    note: str = ""


class _NotCheckable(Exception):
    pass


def verify(path: str | os.PathLike[str]) -> list[Check]:
    """Check a product's checksums, schema, lattice, sums and physical limits.

    All checks run, whatever the others find. Each sum must equal its layers plus the calibration within 0.01
    mm. The limits are those recorded in the product, or the defaults for ESA's products.

    Parameters
    ----------
    path
        A SAFE folder, its manifest, or a zip.

    Returns
    -------
    list of Check
        One for each check, with its `name`, its `faults`, and a `note` if the check could not be made. The
        product is valid if no check has faults.

    Raises
    ------
    MissingInputError
        If the path does not exist.
    BadInputError
        If the path is not an ETAD product.

    Examples
    --------
    >>> {check.name: check.faults for check in setap.verify("demo/product")}
    {'checksums': [], 'schema': [], 'lattice': [], 'sums': [], 'limits': []}
    """
    container = Container(arguments.path(path, "path"))
    checks = [
        _check("checksums", lambda: _checksums(container)),
        _check("schema", lambda: _schema(container)),
    ]
    try:
        product = Product(container)
    except BadInputError as error:
        unread = [Check(name, [], "the arrays cannot be read") for name in ("sums", "limits")]
        return [*checks, Check("lattice", [str(error)]), *unread]
    with product:
        return [
            *checks,
            _check("lattice", lambda: _lattice(product)),
            _check("sums", lambda: _sums(product)),
            _check("limits", lambda: _limits(product)),
        ]


def _check(name: str, find_faults: Callable[[], Iterator[str]]) -> Check:
    faults: list[str] = []
    try:
        faults.extend(map(printable, find_faults()))
    except BadInputError as error:
        faults.append(str(error))
    except _NotCheckable as reason:
        return Check(name, faults, str(reason))
    return Check(name, faults)


def _is_ours(container: Container) -> bool:
    manifest = container.files.get(names.MANIFEST)
    return bool(manifest and parse_xml(manifest).find(f".//{{*}}software[@name='{MAKER}']"))


def _checksums(container: Container) -> Iterator[str]:
    if (manifest := container.files.get(names.MANIFEST)) is None:
        yield f"{names.MANIFEST} is missing"
        return
    listed = set()
    for path, checksum in listed_checksums(parse_xml(manifest)):
        name = str(path)
        if (file := container.files.get(name)) is None:
            yield f"{name} is listed in the manifest, but is missing"
            continue
        listed.add(file)
        if Md5Checksum.of(file) != checksum:
            yield f"{name} does not have the size and MD5 checksum that the manifest lists"
    for file in {container.one("measurement", ".nc"), container.one("annotation", ".xml")} - listed:
        yield f"{file.name} is not listed in the manifest"
    # That ESA's ETAD names follow this rule, as its SLC names do, is not confirmed.
    named = names.PRODUCT_NAME.fullmatch(container.name)
    if named and _is_ours(container) and named["crc"] != names.manifest_id(manifest.read()):
        yield "the last field of the product's name is not the manifest's CRC"


class _SupportFiles(etree.Resolver):
    """Lets a product's schema include the other files in its `support` folder, and nothing else."""

    def __init__(self, container: Container) -> None:
        self._files = container.files

    def resolve(self, url: str | None, public_id: str | None, context: Any, /) -> Any:
        file = self._files.get(f"support/{PurePosixPath(url or '').name}")
        return self.resolve_string(etree.tostring(parse_xml(file).element) if file else b"<absent/>", context)


def _schema(container: Container) -> Iterator[str]:
    annotation = parse_xml(container.one("annotation", ".xml"))
    if file := container.files.get(names.SCHEMA):
        content = etree.tostring(parse_xml(file).element)
    elif _is_ours(container):
        content = schema_bytes()
    else:
        raise _NotCheckable(f"the product has no {names.SCHEMA}, and setap does not include ESA's schema")
    parser = etree.XMLParser(resolve_entities=False, no_network=True)
    parser.resolvers.add(_SupportFiles(container))
    try:
        schema = etree.XMLSchema(etree.fromstring(content, parser))
    except etree.XMLSchemaParseError as error:
        yield f"{names.SCHEMA} is not a valid XML schema: {error}"
        return
    schema.validate(annotation.element)
    yield from (f"line {error.line} of the annotation: {error.message}" for error in schema.error_log)


def _lattice(product: Product) -> Iterator[str]:
    bursts = product.bursts
    azimuth_step_s, range_step_s = bursts[0].steps_s
    by_start = sorted(bursts, key=lambda burst: burst.span.start)
    if [burst.index for burst in by_start] != list(range(1, len(bursts) + 1)):
        yield "the bursts are not numbered from 1 in order of their start"
    if (listed := len(product.annotation.all("etadBurstList/etadBurst"))) != len(bursts):
        yield f"the annotation lists {listed} bursts, but the NetCDF file has {len(bursts)}"
    with product.measurement.reading("azimuthTimeMax and rangeTimeMax"):
        last, far_s = (
            product.measurement.attribute(product.measurement.root, f"{axis}TimeMax")
            for axis in ("azimuth", "range")
        )
        late_s = seconds_since(utc(last), product.span.stop)
        wide_s = far_s - max(burst.range_time_s[-1] for burst in bursts)
    if (
        max(abs(late_s), abs(bursts[0].azimuth_time_s[0])) > 2e-6
        or abs(wide_s) > _NODE_TOLERANCE * range_step_s
    ):
        yield "the NetCDF file's minimum and maximum times do not match its nodes"
    # A take that starts just after midnight may have its first row before it.
    origins_s = [
        seconds_since(product.epoch, midnight(time)) for time in (product.epoch, bursts[0].span.middle)
    ]
    origin_s = min(origins_s, key=lambda seconds: _off_lattice(np.array([seconds]), azimuth_step_s))
    for burst in bursts:
        for axis, times_s, step_s in (
            ("azimuth", origin_s + burst.azimuth_time_s, azimuth_step_s),
            ("range", burst.range_time_s, range_step_s),
        ):
            if (
                max(_off_lattice(times_s, step_s), np.abs(np.diff(times_s) / step_s - 1).max())
                > _NODE_TOLERANCE
            ):
                yield f"the {axis} times of {burst} are not consecutive multiples of the grid step"
        yield from _against_annotation(product, burst)


def _off_lattice(times_s: np.ndarray, step_s: float) -> float:
    return float(np.abs(times_s / step_s - np.round(times_s / step_s)).max())


def _against_annotation(product: Product, burst: ProductBurst) -> Iterator[str]:
    """SNAP takes the geometry from the annotation, s1etad from the vectors, COP-ARD from the attributes."""
    node = product.burst_node(burst.index)
    starts_s = burst.azimuth_time_s[0], burst.range_time_s[0] - product.first_range_time_s
    for axis, size, start_s, step_s in zip(
        ("azimuth", "range"), burst.shape, starts_s, burst.steps_s, strict=True
    ):
        name = f"gridStart{axis.title()}Time"
        stated_s = node.number(f"gridInformation/{name}"), burst.attribute(name)
        if any(value is None or abs(value - start_s) > _NODE_TOLERANCE * step_s for value in stated_s):
            yield f"{name} of {burst} is not its first {axis} time"
        annotated_size = node.integer(f".//{axis}Extent")
        annotated_step_s = node.number(f"gridInformation/gridSampling/{axis}")
        if annotated_size != size or abs(annotated_step_s / step_s - 1) > 1e-9:
            yield f"the annotation and the NetCDF file differ on the {axis} size or step of {burst}"


def _limits(product: Product) -> Iterator[str]:
    try:
        layers = layer_summaries(product)
    except BadInputError:
        raise _NotCheckable("the arrays cannot be read") from None
    yield from layers_past_limits(product, layers)


def _sums(product: Product) -> Iterator[str]:
    for burst in product.bursts:
        arrays = {one.variable: burst.array(one.variable) for one in COORDINATES}
        if np.abs(arrays[LATITUDE.variable]).max() > 90 or np.abs(arrays[LONGITUDE.variable]).max() > 180:
            yield f"{burst} has latitudes or longitudes outside the valid range"
        layers = {layer: burst.array(layer.variable) for layer in product.layers}
        for layer, values in layers.items():
            if not product.performed(layer) and values.any():
                yield f"{layer.variable} of {burst} is switched off, but not zero"
        for axis, constant_s in zip(AXES, burst.calibration, strict=True):
            total = sum_layer(axis)
            left_s = (
                burst.array(total.variable)
                - constant_s
                - sum(layers.get(layer, 0) for layer in summed_layers(axis))
            )
            if (worst_m := np.abs(left_s).max() * burst.factor(total, "m")) > _SUM_TOLERANCE_M:
                yield (
                    f"{total.variable} of {burst} differs by up to {worst_m * 1000:.3f} mm from its layers "
                    "plus the calibration"
                )
