"""The parts of an SLC that only other readers need: more annotation, two tables and a list of files."""

from pathlib import Path

import numpy as np
from lxml import etree

from setap.io.xml import Element, XmlValue, add, add_all, serialised
from setap.product.names import MANIFEST, manifest_id
from setap.product.write.manifest import DataObject

_GML = "http://www.opengis.net/gml"
# As in a real IW product. The simulated pixels do not depend on them.
_PULSE_LENGTH_S = {"IW1": 5.2404810e-5, "IW2": 6.1995930e-5, "IW3": 5.3390564e-5}
_AZIMUTH_BAND_HZ = {"IW1": 327.0, "IW2": 313.0, "IW3": 314.0}
_SCHEMAS = {
    "annotation/*.xml": "s1Level1ProductSchema",
    "annotation/calibration/noise-*.xml": "s1Level1NoiseSchema",
    "annotation/calibration/calibration-*.xml": "s1Level1CalibrationSchema",
    "measurement/*.tiff": "s1Level1MeasurementSchema",
}


def complete(safe: Path) -> Path:
    """Add what SCT's reader needs to a simulated SLC with pixels, without changing any existing value.

    The simulation has no attitude, antenna pattern, gain or noise, so those entries are neutral. The folder
    is renamed to end in the CRC of its new manifest, and the new path is returned.
    """
    (safe / "annotation/calibration").mkdir()
    annotations = []
    for path in sorted(safe.glob("annotation/*.xml")):
        root = _parsed(path)
        _add_instrument(root)
        _add_neutral_entries(root)
        path.write_bytes(serialised(root))
        for kind, table in _tables(root).items():
            (path.parent / "calibration" / f"{kind}-{path.name}").write_bytes(serialised(table))
        annotations.append(root)
    manifest = _parsed(safe / MANIFEST)
    _add_footprint(manifest, annotations)
    _list_files(manifest, safe)
    content = serialised(manifest)
    (safe / MANIFEST).write_bytes(content)
    stem, _, _ = safe.stem.rpartition("_")
    return safe.rename(safe.with_name(f"{stem}_{manifest_id(content)}.SAFE"))


def _parsed(path: Path) -> Element:
    return etree.fromstring(path.read_bytes(), etree.XMLParser(remove_blank_text=True))


def _one(root: Element, path: str) -> Element:
    (found,) = root.findall(f".//{path}")
    return found


def _text(root: Element, path: str) -> str:
    return _one(root, path).text or ""


def _add_instrument(root: Element) -> None:
    swath = _text(root, "adsHeader/swath")
    start = _text(root, "adsHeader/startTime")
    interval_s = float(_text(root, "pri"))
    band_hz = float(_text(root, "txPulseRampRate")) * _PULSE_LENGTH_S[swath]
    add(_one(root, "productInformation"), "projection", "Slant Range")
    add(_one(root, "downlinkInformation"), "prf", 1 / interval_s)
    values = _one(root, "downlinkValues")
    add_all(values, {"txPulseLength": _PULSE_LENGTH_S[swath], "txPulseStartFrequency": -band_hz / 2})
    swath_s = int(_text(root, "numberOfSamples")) / float(_text(root, "rangeSamplingRate"))
    near_s = float(_text(root, "imageInformation/slantRangeTime"))
    # The length and the start of the sampling window.
    window_s = {"swl": swath_s + _PULSE_LENGTH_S[swath], "swst": near_s % interval_s}
    for tag, value_s in window_s.items():
        add_all(add(add(values, f"{tag}List", count=1), tag), {"azimuthTime": start, "value": value_s})
    processing = _one(root, "processingInformation")
    add(processing, "orbitSource", "Auxiliary")
    parameters = add(add(processing, "swathProcParamsList", count=1), "swathProcParams")
    add(parameters, "swath", swath)
    for tag, width_hz in ("rangeProcessing", band_hz), ("azimuthProcessing", _AZIMUTH_BAND_HZ[swath]):
        add_all(add(parameters, tag), {"totalBandwidth": width_hz, "processingBandwidth": width_hz})


def _add_neutral_entries(root: Element) -> None:
    start = _text(root, "adsHeader/startTime")
    general = _one(root, "generalAnnotation")
    attitude = add(add(general, "attitudeList", count=1), "attitude")
    add_all(attitude, {"time": start, "frame": "GM2000", "q0": 0.0, "q1": 0.0, "q2": 0.0, "q3": 1.0})
    add_all(attitude, dict.fromkeys(("wx", "wy", "wz", "roll", "pitch", "yaw"), 0.0))
    add(general, "replicaInformationList", count=0)
    add(general, "noiseList", count=0)
    pattern = add(add(root, "antennaPattern/antennaPatternList", count=1), "antennaPattern")
    add_all(pattern, {"swath": _text(root, "adsHeader/swath"), "azimuthTime": start})
    flat: dict[str, XmlValue] = {
        "slantRangeTime": _text(root, "imageInformation/slantRangeTime"),
        "elevationAngle": 0.0,
        "elevationPattern": "1 0",
        "incidenceAngle": 0.0,
    }
    add_all(pattern, flat, count=1)
    add_all(pattern, {"terrainHeight": 0.0, "roll": 0.0})
    add(root, "coordinateConversion/coordinateConversionList", count=0)


def _tables(annotation: Element) -> dict[str, Element]:
    """Make tables with a gain of one and no noise across the swath."""
    across = f"0 {int(_text(annotation, 'numberOfSamples')) - 1}"
    tables = {}
    for kind, tag, values in (
        ("calibration", "calibrationVector", {"betaNought": "1 1"}),
        ("noise", "noiseRangeVector", {"noiseRangeLut": "0 0"}),
    ):
        tables[kind] = etree.Element(kind)
        vector = add(add(tables[kind], f"{tag}List", count=1), tag)
        add_all(vector, {"azimuthTime": _text(annotation, "adsHeader/startTime"), "line": 0})
        add_all(vector, {"pixel": across, **values}, count=2)
    return tables


def _add_footprint(manifest: Element, annotations: list[Element]) -> None:
    """Add the bounding box of all tie points."""
    latitude_deg, longitude_deg = (
        np.array([node.text for root in annotations for node in root.iter(tag)], float)
        for tag in ("latitude", "longitude")
    )
    corners = [
        (latitude_deg.min(), longitude_deg.min()),
        (latitude_deg.min(), longitude_deg.max()),
        (latitude_deg.max(), longitude_deg.max()),
        (latitude_deg.max(), longitude_deg.min()),
    ]
    frames = add(_one(manifest, "metadataSection"), "metadataObject", ID="measurementFrameSet")
    footprint = add(frames, "metadataWrap/xmlData/safe:frameSet/safe:frame/safe:footPrint")
    coordinates = etree.SubElement(footprint, f"{{{_GML}}}coordinates")
    coordinates.text = " ".join(f"{latitude:.6f},{longitude:.6f}" for latitude, longitude in corners)
    # Readers look the prefix up in the root.
    etree.cleanup_namespaces(manifest, top_nsmap={"gml": _GML})


def _list_files(manifest: Element, safe: Path) -> None:
    section = _one(manifest, "dataObjectSection")
    for pattern, schema in _SCHEMAS.items():
        for path in sorted(safe.glob(pattern)):
            name = path.relative_to(safe).as_posix()
            measured = DataObject.of(safe, name)
            entry = add(section, "dataObject", ID="".join(filter(str.isalnum, name)), repID=schema)
            stream = add(entry, "byteStream", size=measured.size_bytes)
            add(stream, "fileLocation", locatorType="URL", href=f"./{name}")
            add(stream, "checksum", measured.md5, checksumName="MD5")
