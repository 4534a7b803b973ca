"""Instrument timing calibration: ESA's current constants, an AUX_ITC product, or the settings."""

import dataclasses
import re
from collections.abc import Sequence

from setap.errors import MissingInputError
from setap.inputs.files import InputFile, UsedInput, printable
from setap.inputs.tables import read_table
from setap.inputs.xml import Node, parse_xml
from setap.model.calibration import Calibration, TimingOffset
from setap.model.provenance import Role
from setap.model.slc import DataTake
from setap.model.times import compact
from setap.settings.schema import TimingCalibration

_PRODUCT_NAME = re.compile(r"(S1[A-Z])_AUX_ITC_V(\d{8}T\d{6})_G(\d{8}T\d{6})")
_FILE_NAME = re.compile(r"(s1[a-z])-aux-itc", re.IGNORECASE)


@dataclasses.dataclass(frozen=True)
class ChosenCalibration:
    values: Calibration
    used: tuple[UsedInput, ...]


def select_calibration(
    files: Sequence[InputFile], take: DataTake, settings: TimingCalibration, named: bool = False
) -> ChosenCalibration:
    """The settings beat an AUX_ITC product, which beats the constants that ship with setap.

    Of several products, the newest one valid for the satellite and date counts. If the user `named` the
    files, one of them must be.
    """
    mission, start = take.first_swath.mission, compact(take.span.start)
    valid = [(issue, file) for file in files if (issue := _issue(file, mission, start)) is not None]
    used: tuple[UsedInput, ...] = ()
    if valid:
        issue, file = max(valid)
        calibration = dataclasses.replace(read_calibration(parse_xml(file), take), source=issue[-1])
        used = (UsedInput(file, Role.CALIBRATION, issue[-1]),)
    elif named:
        raise MissingInputError(
            f"calibration: {files[0]} is not valid for {mission} on {start}; name one that is"
        )
    elif row := next(
        (row for row in read_table("timing_calibration.csv") if row["mission"] == mission), None
    ):
        calibration = Calibration(row["source"], TimingOffset(float(row["range_s"]), float(row["azimuth_s"])))
    elif settings.range_s is None or settings.azimuth_s is None:
        raise MissingInputError(
            f"calibration: setap has no constants for {mission}; add its AUX_ITC product, "
            "or set range_s and azimuth_s under [calibration]"
        )
    else:
        calibration = Calibration("", TimingOffset())
    return ChosenCalibration(_overridden(calibration, settings), used)


def read_calibration(parent: Node, take: DataTake | None = None) -> Calibration:
    """From the element that holds either form: a reference with offsets, or (older) a list of totals."""

    def pair(node: Node, suffix: str) -> TimingOffset:
        offset = TimingOffset(node.number(f"range{suffix}"), node.number(f"azimuth{suffix}"))
        if abs(offset.range_s) > 1e-6 or abs(offset.azimuth_s) > 1e-2:
            raise node.file.refusal(f"has a calibration of {offset}, which cannot be in seconds")
        return offset

    def by_channel(path: str, suffix: str) -> dict[tuple[str, str], TimingOffset]:
        return {
            (node.text("swath"), node.text("polarisation")): pair(node, suffix) for node in parent.all(path)
        }

    totals = by_channel("instrumentTimingCalibrationList/instrumentTimingCalibration", "Calibration")
    if totals:
        channel = (take.first_swath.name, take.polarisations[0]) if take else None
        co_polarised = next((total for (_, pair), total in totals.items() if pair[0] == pair[-1]), None)
        reference = totals.get(channel) if channel else co_polarised
        reference = reference or next(iter(totals.values()))
        offsets = {
            key: TimingOffset(r - reference.range_s, a - reference.azimuth_s)
            for key, (r, a) in totals.items()
        }
    elif node := parent.find("instrumentTimingCalibrationReference"):
        reference = pair(node, "Calibration")
        offsets = by_channel(
            "instrumentTimingCalibrationOffsetList/instrumentTimingCalibrationOffset", "Offset"
        )
    else:
        raise parent.file.refusal("holds no instrument timing calibration")
    return Calibration(printable(parent.file.name), reference, offsets)


def _issue(file: InputFile, mission: str, start: str) -> tuple[str, str, str] | None:
    """Validity, generation and name of a file that applies. Only names tell these: the XML does not."""
    for part in reversed(file.parts):
        if name := _PRODUCT_NAME.search(part):
            return (name[2], name[3], name[0]) if name[1] == mission and name[2] <= start else None
    satellite = _FILE_NAME.match(file.name)
    return ("", "", printable(file.name)) if not satellite or satellite[1].upper() == mission else None


def _overridden(calibration: Calibration, settings: TimingCalibration) -> Calibration:
    if settings.range_s is None and settings.azimuth_s is None and settings.offsets_s is None:
        return calibration
    reference = TimingOffset(
        calibration.reference.range_s if settings.range_s is None else settings.range_s,
        calibration.reference.azimuth_s if settings.azimuth_s is None else settings.azimuth_s,
    )
    offsets = dict(calibration.offsets)
    for channel, pair in (settings.offsets_s or {}).items():
        swath, polarisation = channel.split("/")
        offsets[swath, polarisation] = TimingOffset(*pair)
    return Calibration("settings", reference, offsets)
