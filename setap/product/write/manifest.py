"""The SAFE manifest, laid out as that of a Level-1 product."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from lxml import etree

from setap._version import __version__
from setap.io.xml import Element, add, add_all, serialised
from setap.model.layers import FORMAT_VERSION
from setap.model.orbit import FILE_TYPES
from setap.model.provenance import InputRecord, Role
from setap.model.times import TimeSpan, seconds_since
from setap.product.names import MAKER
from setap.product.write.content import ProductDescription

_NAMESPACES = {
    "xfdu": "urn:ccsds:schema:xfdu:1",
    "gml": "http://www.opengis.net/gml",
    "safe": "http://www.esa.int/safe/sentinel-1.0",
    "s1": "http://www.esa.int/safe/sentinel-1.0/sentinel-1",
    "s1sarl1": "http://www.esa.int/safe/sentinel-1.0/sentinel-1/sar/level-1",
}
_EARLY_NEAR, _EARLY_FAR, _LATE_FAR, _LATE_NEAR = range(4)
_LAUNCHES = {"S1A": "2014-016A", "S1B": "2016-025A", "S1C": "2024-235A", "S1D": "2025-251A"}
_RESOURCE_ROLES = {
    Role.WEATHER: "AUX_TRO",
    Role.IONEX: "AUX_TEC",
    Role.SCF: "AUX_SCF",
    Role.BLQ: "AUX_OTL",
    Role.TIDE_MODEL: "AUX_OTL",
}
_MIME_TYPES = {".nc": "application/octet-stream", ".kmz": "application/vnd.google-earth.kmz"}


@dataclass(frozen=True)
class DataObject:
    """A file of the product, by its path from the SAFE folder."""

    path: str
    size_bytes: int
    md5: str

    @classmethod
    def of(cls, folder: Path, path: str) -> "DataObject":
        """Compute the size and MD5 of the file at `path` in the SAFE `folder`."""
        with (folder / path).open("rb") as stream:
            digest = hashlib.file_digest(stream, lambda: hashlib.md5(usedforsecurity=False))
            return cls(path, stream.tell(), digest.hexdigest())


def manifest_xml(
    product: ProductDescription,
    inputs: Sequence[InputRecord],
    objects: Mapping[str, DataObject],
    processing: TimeSpan,
) -> bytes:
    """Return the manifest. `objects` are the product's other files, by their ID."""
    swath = product.take.first_swath
    root = etree.Element(f"{{{_NAMESPACES['xfdu']}}}XFDU", nsmap=_NAMESPACES)
    root.set("version", f"{MAKER}/sentinel-1/sar/etad/{FORMAT_VERSION}/{swath.mode.lower()}")
    title = f"Sentinel-1 {swath.mode} Extended Timing Annotation Dataset, made by {MAKER} and not by ESA"
    package = add(root, "informationPackageMap/xfdu:contentUnit", unitType="SAFE Archive Information Package")
    package.attrib.update({"textInfo": title, "pdiID": "processing"})
    for name in objects:
        add(add(package, "xfdu:contentUnit", unitType="Data Unit"), "dataObjectPointer", dataObjectID=name)

    section = add(root, "metadataSection")

    def metadata(name: str, title: str) -> Element:
        classification, category = ("PROVENANCE", "PDI") if name == "processing" else ("DESCRIPTION", "DMD")
        node = add(section, "metadataObject", ID=name, classification=classification, category=category)
        return add(
            add(node, "metadataWrap", mimeType="text/xml", vocabularyName="SAFE", textInfo=title), "xmlData"
        )

    _processing(metadata("processing", "Processing"), product, inputs, processing)
    _platform(metadata("platform", "Platform Description"), product)
    _orbit_reference(metadata("measurementOrbitReference", "Orbit Reference"), product)
    _general_information(metadata("generalProductInformation", "General Product Information"), product)
    _acquisition_period(metadata("acquisitionPeriod", "Acquisition Period"), product)
    _footprint(metadata("measurementFrameSet", "Frame Set"), product)

    data_section = add(root, "dataObjectSection")
    for name, file in objects.items():
        mime_type = _MIME_TYPES.get(Path(file.path).suffix, "text/xml")
        stream = add(
            add(data_section, "dataObject", ID=name), "byteStream", mimeType=mime_type, size=file.size_bytes
        )
        add(stream, "fileLocation", locatorType="URL", href=f"./{file.path}")
        add(stream, "checksum", file.md5, checksumName="MD5")
    return serialised(root)


def _processing(
    parent: Element, product: ProductDescription, inputs: Sequence[InputRecord], span: TimeSpan
) -> None:
    node = add(parent, "safe:processing", name="ETAD Processing", start=span.start, stop=span.stop)
    facility = add(node, "safe:facility", name=MAKER, organisation=f"User of {MAKER}", site="Unspecified")
    add(facility, "safe:software", name=MAKER, version=__version__)
    for piece in product.take.slices:
        add(node, "safe:resource", name=f"{piece.name}.SAFE", role="Level-1 SLC Annotation Product")
    add(node, "safe:resource", name=product.calibration.source, role="AUX_ITC")
    roles = {**_RESOURCE_ROLES, Role.ORBIT: FILE_TYPES[product.orbit.kind].removesuffix("ORB")}
    for record in inputs:
        if record.role in roles:
            add(node, "safe:resource", name=record.name, role=roles[record.role])


def _platform(parent: Element, product: ProductDescription) -> None:
    swath = product.take.first_swath
    node = add(parent, "safe:platform")
    add(node, "safe:nssdcIdentifier", _LAUNCHES.get(swath.mission, "0000-000A"))
    add_all(node, {"safe:familyName": "SENTINEL-1", "safe:number": swath.mission[-1]})
    instrument = add(node, "safe:instrument")
    add(instrument, "safe:familyName", "Synthetic Aperture Radar", abbreviation="SAR")
    mode = add_all(add(instrument, "safe:extension/s1sarl1:instrumentMode"), {"s1sarl1:mode": swath.mode})
    for name in product.swath_names:
        add(mode, "s1sarl1:swath", name)


def _orbit_reference(parent: Element, product: ProductDescription) -> None:
    first, last = product.take.slices[0].orbit_reference, product.take.slices[-1].orbit_reference
    node = add(parent, "safe:orbitReference")
    for tag, start, stop in (
        ("safe:orbitNumber", first.absolute_start, last.absolute_stop),
        ("safe:relativeOrbitNumber", first.relative_start, last.relative_stop),
    ):
        add_all(node, {tag: start}, type="start")
        add_all(node, {tag: stop}, type="stop")
    add_all(node, {"safe:cycleNumber": first.cycle, "safe:phaseIdentifier": first.phase})
    swath = product.take.first_swath
    properties = add(node, "safe:extension/s1:orbitProperties")
    add_all(properties, {"s1:pass": swath.orbit_pass, "s1:ascendingNodeTime": swath.ascending_node_time})


def _general_information(parent: Element, product: ProductDescription) -> None:
    take, swath = product.take, product.take.first_swath
    node = add(parent, "s1sarl1:standAloneProductInformation")
    add_all(node, {"s1sarl1:instrumentConfigurationID": 0, "s1sarl1:missionDataTakeID": swath.data_take_id})
    for channel in take.polarisations:
        add(node, "s1sarl1:transmitterReceiverPolarisation", channel)
    add_all(node, {"s1sarl1:productClass": "A", "s1sarl1:productType": "ETA"})
    add(node, "s1sarl1:productTimelinessCategory", take.slices[0].timeliness or "Unknown")
    add_all(node, {"s1sarl1:sliceNumber": swath.slice_number, "s1sarl1:totalSlices": swath.total_slices})


def _acquisition_period(parent: Element, product: ProductDescription) -> None:
    span, node_time = product.extent.span, product.take.first_swath.ascending_node_time
    node = add_all(
        add(parent, "safe:acquisitionPeriod"), {"safe:startTime": span.start, "safe:stopTime": span.stop}
    )
    since_node = add(node, "safe:extension/s1:timeANX")
    for tag, time in ("s1:startTimeANX", span.start), ("s1:stopTimeANX", span.stop):
        add(since_node, tag, f"{seconds_since(time, node_time) * 1000:.6e}")


def _footprint(parent: Element, product: ProductDescription) -> None:
    """Trace the far edge of every slice and then the near edge, since a long take is not a quadrilateral."""
    outlines = product.outlines
    ring = [
        (outlines[0], _EARLY_NEAR),
        (outlines[0], _EARLY_FAR),
        *((o, _LATE_FAR) for o in outlines),
        *((o, _LATE_NEAR) for o in reversed(outlines)),
    ]
    pairs = " ".join(f"{o.latitude_deg[k]:.6f},{o.longitude_deg[k]:.6f}" for o, k in ring)
    frame = add(parent, "safe:frameSet/safe:frame")
    add(
        add(frame, "safe:footPrint", srsName="http://www.opengis.net/gml/srs/epsg.xml#4326"),
        "gml:coordinates",
        pairs,
    )
