"""The files of SLC products: their annotations and manifests."""

import binascii
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from setap.errors import BadInputError, MissingInputError
from setap.inputs import limits
from setap.inputs.discovery import Inventory
from setap.inputs.instrument import aux_ins_name
from setap.inputs.kinds import InputKind
from setap.inputs.slc.annotation import swath_of
from setap.io.input_file import InputFile
from setap.io.xml import Node, parse_xml
from setap.model.slc import OrbitReference, Swath
from setap.model.times import TimeSpan

_PERIOD = ".//{*}acquisitionPeriod/{*}"

# How the Copernicus Data Space names a product of one burst.
_BURST_PRODUCT = re.compile(r"S1[A-Z]_SLC_\d{8}T\d{6}_")
_PRODUCT = re.compile(rf"S1[A-Z]_\w\w_(SLC|GRD)|{_BURST_PRODUCT.pattern}")

Folder = tuple[str, ...]


@dataclass(frozen=True)
class Manifest:
    """The facts that setap uses from an SLC's manifest.

    `crc` is the checksum at the end of the SLC's name. A manifest that is embedded in another file has no
    `file`, and its `crc` is unknown and set to 0. `is_dual` is True if it lists two polarisations.
    """

    file: InputFile | None
    crc: int
    span: TimeSpan
    is_dual: bool
    timeliness: str | None
    orbit_reference: OrbitReference
    annotation_names: frozenset[str]
    aux_ins: str | None


def read_manifest(file: InputFile, swath: Swath) -> Manifest:
    """Read a `manifest.safe`, and check that it belongs to the same data take as `swath`."""
    return _manifest(parse_xml(file), swath, file, binascii.crc_hqx(file.read(), 0xFFFF))


def wrapped_manifest(root: Node, swath: Swath) -> Manifest:
    """Read a manifest that is embedded in the same file as the annotation of `swath`."""
    return _manifest(root, swath, file=None, crc=0)


def _manifest(root: Node, swath: Swath, file: InputFile | None, crc: int) -> Manifest:
    if root.integer(".//{*}missionDataTakeID") != swath.data_take_id:
        raise root.file.refusal(
            "belongs to a different data take than the annotations in its product", "unpack the SLC again"
        )
    links = (node.element.get("href", "") for node in root.all(".//fileLocation"))
    listed = (re.fullmatch(r"\./annotation/([^/]+\.xml)", link) for link in links)
    return Manifest(
        file=file,
        crc=crc,
        span=TimeSpan(root.time(f"{_PERIOD}startTime"), root.time(f"{_PERIOD}stopTime")),
        is_dual=len({node.element.text for node in root.all(".//{*}transmitterReceiverPolarisation")}) > 1,
        timeliness=root.optional(".//{*}productTimelinessCategory"),
        orbit_reference=_orbit_reference(root, swath),
        annotation_names=frozenset(name[1] for name in listed if name),
        aux_ins=aux_ins_name(node.element.get("name", "") for node in root.all(".//{*}resource")),
    )


def _orbit_reference(root: Node, swath: Swath) -> OrbitReference:
    def number(path: str) -> int | None:
        return root.integer(f".//{{*}}{path}") if root.optional(f".//{{*}}{path}") else None

    return OrbitReference(
        absolute_start=number("orbitNumber[@type='start']") or swath.absolute_orbit,
        absolute_stop=number("orbitNumber[@type='stop']") or swath.absolute_orbit,
        relative_start=number("relativeOrbitNumber[@type='start']"),
        relative_stop=number("relativeOrbitNumber[@type='stop']"),
        cycle=number("cycleNumber"),
        phase=number("phaseIdentifier"),
    )


@dataclass(frozen=True, eq=False)
class AnnotationFile:
    """One annotation. `origin` is its SAFE folder, the folder of a loose file, or ASF's burst XML."""

    swath: Swath
    file: InputFile
    origin: Folder
    manifest: Manifest | None


def product_paths(paths: Sequence[str | os.PathLike[str]]) -> list[Path]:
    """Replace each `manifest.safe`, by which SNAP users name a product, with the product's folder."""
    given = map(Path, paths)
    return [path.parent if path.name == "manifest.safe" and path.is_file() else path for path in given]


def read_pieces(inventory: Inventory) -> list[AnnotationFile]:
    """Read every annotation of `inventory`, with its manifest if it has one."""
    files = inventory[InputKind.ANNOTATION]
    _refuse_excess(files)
    manifest_files = {file.parts[:-1]: file for file in inventory[InputKind.MANIFEST]}
    manifests: dict[tuple[Folder, int], Manifest] = {}
    pieces: list[AnnotationFile] = []
    for file in files:
        root = parse_xml(file)
        if root.tag == "burst":
            pieces += _unwrapped(root)
            continue
        swath = swath_of(root)
        folder = _product_folder(file)
        if folder and _BURST_PRODUCT.match(folder[-1]) and not _has_tie_points_beyond(swath):
            swath = swath.without_burst_indices()
        key = folder, swath.data_take_id
        if key not in manifests and _is_in_safe(file) and folder in manifest_files:
            manifests[key] = read_manifest(manifest_files[folder], swath)
        pieces.append(AnnotationFile(swath, file, folder, manifests.get(key) if _is_in_safe(file) else None))
    _refuse_products_without_annotation(manifest_files, {_product_folder(file) for file in files})
    return pieces


def _unwrapped(root: Node) -> list[AnnotationFile]:
    """Read ASF's burst XML, which contains the manifest and the annotations of the whole slice."""
    swaths = [swath_of(content) for content in root.all("metadata/product/content")]
    if not swaths:
        raise root.file.refusal("is an ASF burst XML that contains no product annotation")
    element = root.find("manifest/{*}XFDU")
    manifest = wrapped_manifest(element, swaths[0]) if element else None
    return [AnnotationFile(swath, root.file, root.file.parts, manifest) for swath in swaths]


def _has_tie_points_beyond(swath: Swath) -> bool:
    """Tell whether a subset has kept the geolocation grid of its slice, which shows its position there."""
    times = swath.geolocation.azimuth_time
    return bool(times.size) and not swath.span.widened(1.0).covers(TimeSpan(times.min(), times.max()))


def _is_in_safe(file: InputFile) -> bool:
    return file.parts[-2:-1] == ("annotation",)


def _product_folder(file: InputFile) -> Folder:
    return file.parts[:-2] if _is_in_safe(file) else file.parts[:-1]


def _refuse_excess(files: Sequence[InputFile]) -> None:
    folders = {_product_folder(file) for file in files}
    slices = [folder for folder in folders if not (folder and _BURST_PRODUCT.match(folder[-1]))]
    if len(files) > limits.ANNOTATIONS or len(slices) > limits.SLICES:
        raise BadInputError(
            f"exceeds the limit of {limits.SLICES} slices or {limits.ANNOTATIONS} annotations in one run",
            "give each data take its own folder and use `setap batch`",
            subject=f"{files[0]} and others",
        )


def _refuse_products_without_annotation(manifests: dict[Folder, InputFile], read: set[Folder]) -> None:
    """Such a slice or burst would otherwise be silently missing from its data take."""
    for folder, manifest in manifests.items():
        if folder not in read and folder and _PRODUCT.search(folder[-1]):
            raise MissingInputError(
                "has no annotation/*.xml files in its folder", "copy the product again", subject=manifest
            )
