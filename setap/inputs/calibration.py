"""Instrument timing calibration: ESA's current constants, an AUX_ITC product, or the settings."""

import dataclasses
import logging
import re
from collections.abc import Sequence
from typing import NamedTuple

from setap.errors import BadInputError, MissingInputError, log_skipped
from setap.inputs.provenance import UsedInput
from setap.io.input_file import InputFile
from setap.io.tables import read_packaged_table
from setap.io.xml import Node, parse_xml
from setap.messages import printable
from setap.model.auxiliary import Calibration, TimingOffset
from setap.model.provenance import Role
from setap.model.slc import DataTake
from setap.model.times import compact
from setap.settings.processing import TimingCalibration

log = logging.getLogger(__name__)

_PRODUCT_NAME = re.compile(r"(S1[A-Z])_AUX_ITC_V(\d{8}T\d{6})_G(\d{8}T\d{6})")
_FILE_NAME = re.compile(r"(s1[a-z])-aux-itc", re.IGNORECASE)


@dataclasses.dataclass(frozen=True)
class ChosenCalibration:
    """The timing calibration of a take, and the AUX_ITC file that it comes from, if any."""

    values: Calibration
    used: tuple[UsedInput, ...]


class _Version(NamedTuple):
    """The identity of a file, from its path since its XML has none of it. Unknown fields are empty."""

    validity: str
    generation: str
    mission: str
    name: str


def select_calibration(
    files: Sequence[InputFile], take: DataTake, settings: TimingCalibration, named: bool = False
) -> ChosenCalibration:
    """Choose the calibration: the settings, or else an AUX_ITC product, or else setap's own constants.

    The newest product that is valid for the satellite and the date is used. If it is not known to be as new
    as setap's constants, it causes a warning if it differs, and is skipped if it is in an archive. If the
    user `named` the files, one of them must be valid. Two differing files of one version are refused.
    """
    mission = take.first_swath.mission
    start = compact(take.span.start)
    shipped = _shipped(mission)
    versions = {file: _version(file.parts) for file in files}
    valid = {
        file: version
        for file, version in versions.items()
        if version.mission in ("", mission)
        and version.validity <= start
        and (named or _is_credible(file, version, shipped, start))
    }
    used: tuple[UsedInput, ...] = ()
    if valid:
        file, calibration = _newest(valid, take)
        used = (UsedInput(file, Role.CALIBRATION, calibration.source),)
        if shipped and not named and _is_older(valid[file], shipped, start):
            _warn_of_difference(file, calibration, shipped)
    elif named:
        raise MissingInputError(
            f"{files[0] if files else 'the named folder'} is not valid for {mission} on {start}",
            "set inputs.calibration to a valid AUX_ITC product",
            subject="calibration",
        )
    elif shipped:
        calibration = shipped
    elif settings.range_s is None or settings.azimuth_s is None:
        raise MissingInputError(
            f"setap has no timing calibration constants for {mission}",
            "add its AUX_ITC product, or set range_s and azimuth_s under [calibration]",
            subject="calibration",
        )
    else:
        calibration = Calibration("", TimingOffset())
    return ChosenCalibration(_overridden(calibration, settings), used)


def read_calibration(parent: Node, take: DataTake | None = None) -> Calibration:
    """Read a calibration in seconds, in either form: a reference with offsets, or the older list of totals.

    Among totals, the first channel of `take` is the reference, or without a take a co-polarised channel.
    """

    def pair(node: Node, suffix: str) -> TimingOffset:
        offset = TimingOffset(node.number(f"range{suffix}"), node.number(f"azimuth{suffix}"))
        if abs(offset.range_s) > 1e-6 or abs(offset.azimuth_s) > 1e-2:
            raise node.file.refusal(f"has a calibration of {offset}, which is too large to be in seconds")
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
        raise parent.file.refusal("contains no instrument timing calibration")
    return Calibration(printable(parent.file.name), reference, offsets)


def _shipped(mission: str) -> Calibration | None:
    for row in read_packaged_table("timing_calibration.csv"):
        if row["mission"] == mission:
            return Calibration(row["source"], TimingOffset(float(row["range_s"]), float(row["azimuth_s"])))
    return None


def _version(path_parts: Sequence[str]) -> _Version:
    for part in reversed(path_parts):
        if name := _PRODUCT_NAME.search(part):
            return _Version(validity=name[2], generation=name[3], mission=name[1], name=name[0])
    satellite = _FILE_NAME.match(path_parts[-1])
    mission = satellite[1].upper() if satellite else ""
    return _Version(validity="", generation="", mission=mission, name=printable(path_parts[-1]))


def _is_older(version: _Version, shipped: Calibration, start: str) -> bool:
    """Return whether setap's constants supersede a file, or may do so because the file has no date."""
    ours = _version([shipped.source])
    return version < ours and (ours.validity <= start or not version.validity)


def _is_credible(file: InputFile, version: _Version, shipped: Calibration | None, start: str) -> bool:
    """Return whether a file that the user did not name may be used.

    The satellite must be known, because the constants of different satellites differ by up to 0.4 m.
    """
    if not version.mission:
        log_skipped(
            log,
            file.refusal(
                "cannot infer the satellite from the file name", "name it in inputs.calibration to use it"
            ),
        )
        return False
    if file.archived and shipped and _is_older(version, shipped, start):
        cause = f"it may be older than {shipped.source}"
        log_skipped(log, BadInputError(cause, subject=file), logging.INFO)
        return False
    return True


def _newest(versions: dict[InputFile, _Version], take: DataTake) -> tuple[InputFile, Calibration]:
    newest = max(versions.values())
    dates = newest.validity, newest.generation
    file, *copies = sorted(
        f for f, version in versions.items() if (version.validity, version.generation) == dates
    )
    calibration = read_calibration(parse_xml(file), take)
    for copy in copies:
        other = read_calibration(parse_xml(copy), take)
        if (other.reference, other.offsets) != (calibration.reference, calibration.offsets):
            raise file.refusal(
                f"has a different calibration from {copy}, and neither is newer", "keep one of them"
            )
    return file, dataclasses.replace(calibration, source=versions[file].name)


def _warn_of_difference(file: InputFile, calibration: Calibration, shipped: Calibration) -> None:
    if calibration.reference != shipped.reference:
        log.warning(
            "%s: is used, but differs from ESA's current %s by %.3g s in range and %.3g s in azimuth; "
            "remove the file to use ESA's current values, or name it in inputs.calibration to keep it",
            file,
            shipped.source,
            calibration.reference.range_s - shipped.reference.range_s,
            calibration.reference.azimuth_s - shipped.reference.azimuth_s,
        )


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
