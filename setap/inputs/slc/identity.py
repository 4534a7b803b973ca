"""The name, channels and orbit numbers of a slice, from its manifest or failing that its annotations."""

import binascii
import re
from collections.abc import Sequence

from setap.geometry.burst_ids import relative_orbit
from setap.inputs.files import InputFile
from setap.inputs.xml import Node, parse_xml
from setap.model.slc import OrbitReference, Slice, Swath
from setap.model.times import TimeSpan, compact

SLC_NAME = re.compile(
    r"(?P<mission>S1[A-Z])_(?P<beam>IW|EW|S[1-6])_SLC__1[SA](?P<channels>[SD][HV]|[HV]{2})"
    r"_(?P<start>\d{8}T\d{6})_(?P<stop>\d{8}T\d{6})_(?P<orbit>\d{6})_(?P<take>[0-9A-F]{6})_[0-9A-F]{4}"
)
_SWATHS_IN_MODE = {"IW": 3, "EW": 5, "SM": 1}


def identify_slice(swaths: Sequence[Swath], annotation: InputFile, manifest: InputFile | None) -> Slice:
    """A slice from all the annotations of one product, of which `annotation` is one."""
    # The timing is the same in both channels; the co-polarised one is ESA's reference.
    chosen = {
        swath.name: swath for swath in sorted(swaths, key=lambda s: s.polarisation[0] == s.polarisation[1])
    }
    ordered = tuple(chosen[name] for name in sorted(chosen))
    first = min((swath for swath in ordered if swath.bursts), key=lambda swath: swath.span.start)
    root = parse_xml(manifest) if manifest else None
    if root and root.integer(".//{*}missionDataTakeID") != first.data_take_id:
        raise root.file.refusal(
            "is of another data take than the annotations beside it", "unpack the SLC again"
        )

    named = _name_in_path(annotation, first)
    listed = (
        {node.element.text for node in root.all(".//{*}transmitterReceiverPolarisation")} if root else set()
    )
    # In a dual product the annotations of VH come first and VV's follow, so VV's numbers show it.
    is_dual = len(listed) > 1 or any(s.polarisation[0] != s.polarisation[1] for s in swaths)
    is_dual |= named["channels"][0] == "D" if named else first.image_number > _SWATHS_IN_MODE[first.mode]
    sent = first.polarisation[0]
    polarisations = (sent * 2, sent + {"H": "V", "V": "H"}[sent])[: 1 + is_dual]

    name = named[0] if named else _rebuilt_name(ordered, f"{'SD'[is_dual]}{sent}", root)
    timeliness = root.optional(".//{*}productTimelinessCategory") if root else None
    return Slice(name, ordered, polarisations, _orbit_reference(first, root), timeliness)


def _name_in_path(annotation: InputFile, swath: Swath) -> re.Match[str] | None:
    """The product name that a folder or zip around the annotation bears, if it is this product's."""
    for part in reversed((*annotation.path.absolute().parts, *annotation.parts)):
        name = SLC_NAME.search(part)
        if name and name["mission"] == swath.mission and int(name["take"], 16) == swath.data_take_id:
            middle = compact(swath.bursts[0].span.middle)
            if name["start"] <= middle and compact(swath.bursts[0].span.start) <= name["stop"]:
                return name
    return None


def _rebuilt_name(swaths: Sequence[Swath], channels: str, manifest: Node | None) -> str:
    """The name that ESA gave. Its last field is the manifest's CRC, so without a manifest it is 0000."""
    filled = [swath for swath in swaths if swath.bursts]
    first = min(filled, key=lambda swath: swath.span.start)
    span, crc = TimeSpan(first.span.start, max(swath.span.stop for swath in filled)), 0
    if manifest:
        period = ".//{*}acquisitionPeriod/{*}"
        span = TimeSpan(manifest.time(f"{period}startTime"), manifest.time(f"{period}stopTime"))
        crc = binascii.crc_hqx(manifest.file.read(), 0xFFFF)
    times = f"{compact(span.start)}_{compact(span.stop)}"
    numbers = f"{first.absolute_orbit:06}_{first.data_take_id:06X}_{crc:04X}"
    return f"{first.mission}_{first.beam}_SLC__1S{channels}_{times}_{numbers}"


def _orbit_reference(swath: Swath, manifest: Node | None) -> OrbitReference:
    if manifest is None:
        track = relative_orbit(swath)
        return OrbitReference(swath.absolute_orbit, swath.absolute_orbit, track, track)

    def number(path: str) -> int | None:
        return manifest.integer(f".//{{*}}{path}") if manifest.optional(f".//{{*}}{path}") else None

    return OrbitReference(
        number("orbitNumber[@type='start']") or swath.absolute_orbit,
        number("orbitNumber[@type='stop']") or swath.absolute_orbit,
        number("relativeOrbitNumber[@type='start']"),
        number("relativeOrbitNumber[@type='stop']"),
        number("cycleNumber"),
        number("phaseIdentifier"),
    )
