"""What an SLC's manifest adds to its annotations."""

import binascii
import re
from dataclasses import dataclass

from setap.files.input_file import InputFile
from setap.files.xml import Node, parse_xml
from setap.model.slc import OrbitReference, Swath
from setap.model.times import TimeSpan

_PERIOD = ".//{*}acquisitionPeriod/{*}"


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


def read_manifest(file: InputFile, swath: Swath) -> Manifest:
    """Read a `manifest.safe`, and check that it is of the same data take as `swath`."""
    return _manifest(parse_xml(file), swath, file, binascii.crc_hqx(file.read(), 0xFFFF))


def wrapped_manifest(root: Node, swath: Swath) -> Manifest:
    """Read a manifest that is embedded in the same file as the annotation of `swath`."""
    return _manifest(root, swath, file=None, crc=0)


def _manifest(root: Node, swath: Swath, file: InputFile | None, crc: int) -> Manifest:
    if root.integer(".//{*}missionDataTakeID") != swath.data_take_id:
        raise root.file.refusal(
            "is of another data take than the annotations beside it", "unpack the SLC again"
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
