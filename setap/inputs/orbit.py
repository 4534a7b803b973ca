"""Orbit files (Earth Explorer format): choosing among them, and reading the vectors around a data take."""

import dataclasses
import itertools
import logging
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from setap.errors import BadInputError, MissingInputError, log_skipped
from setap.geometry.orbit import FEWEST_VECTORS, fit_arc, norm
from setap.inputs.coverage import nearest_in_time, split_by_time
from setap.inputs.provenance import UsedInput
from setap.inputs.slc.annotation import leap_date, stamp
from setap.inputs.slc.takes import FoundTake
from setap.io.input_file import InputFile
from setap.io.text import decoded_head
from setap.io.xml import Node, parse_xml
from setap.messages import printable
from setap.model.arrays import Times
from setap.model.orbit import FILE_TYPES, ORBIT_CUT_S, ORBIT_MARGIN_S, OrbitKind, StateVectors
from setap.model.provenance import Role
from setap.model.slc import DataTake
from setap.model.times import SECOND, TimeSpan, iso, seconds_since, utc

log = logging.getLogger(__name__)

_LONGEST_GAP_S = 31.0
_ROUGH_M = 0.02
_BROKEN_M = 0.5
# Annotated orbits are within a metre or two, and predicted ones within tens. A second of time is 7.5 km.
_DOUBTFUL_M = 30.0
_FOREIGN_M = 1000.0

Content = TypeVar("Content")


@dataclass(frozen=True)
class OrbitHeader:
    file: InputFile
    mission: str
    kind: OrbitKind
    created: str
    validity: TimeSpan


@dataclass(frozen=True)
class ChosenOrbit:
    """The state vectors for a data take.

    `used` lists the orbit files that they come from. For the annotations' own vectors it is empty, and
    `recorded` lists those annotations.
    """

    vectors: StateVectors
    used: tuple[UsedInput, ...]
    recorded: tuple[UsedInput, ...] = ()


def read_header(file: InputFile) -> OrbitHeader:
    """Read only the header, so that years of files can be filtered quickly."""
    head = file.head(8192)
    file.refuse_placeholder(head)
    text = decoded_head(head)

    def field(tag: str, pattern: str) -> str:
        if not (found := re.search(rf"<{tag}>\s*{pattern}\s*</{tag}>", text, re.IGNORECASE)):
            raise file.refusal(f"is truncated, or is not a valid Sentinel-1 orbit file (no valid {tag})")
        return found[1]

    file_type = field("File_Type", f"({'|'.join(FILE_TYPES.values())})").upper()
    kind = next(kind for kind, name in FILE_TYPES.items() if name == file_type)
    mission = "S1" + field("Mission", r"Sentinel[- _]?1[- _]?([A-Z])").upper()
    created, start, stop = (
        field(tag, r"UTC=([-\dT:.]+)") for tag in ("Creation_Date", "Validity_Start", "Validity_Stop")
    )
    try:
        return OrbitHeader(
            file, mission=mission, kind=kind, created=created, validity=TimeSpan(utc(start), utc(stop))
        )
    except ValueError:
        raise file.refusal(f"has an invalid validity period, {start} to {stop}") from None


def read_vectors(header: OrbitHeader, span: TimeSpan | None = None) -> StateVectors:
    """Read the state vectors within `span`, or all of them. They must be in the Earth-fixed frame.

    The stated count is ignored, since cropped files keep a stale one.
    """
    root = parse_xml(header.file)
    if (frame := root.optional(".//{*}Ref_Frame")) not in (None, "EARTH_FIXED"):
        raise header.file.refusal(f"is in the frame {frame}, not EARTH_FIXED", "use ESA's orbit file")
    stamps = root.element.iter("{*}UTC")
    if span:
        first, last = (f"UTC={iso(time)}" for time in (span.start, span.stop))
        stamps = (one for one in stamps if first <= (one.text or "").strip() <= last)
    nodes = [Node(parent, header.file) for one in stamps if (parent := one.getparent()) is not None]
    if not nodes and root.find(".//{*}OSV") is None:
        raise header.file.refusal("contains no state vectors")

    times = _continuous_times(nodes, span)
    times, order = np.unique(times, return_index=True)
    nodes = [nodes[k] for k in order]
    state = np.array(
        [[node.number(f"{{*}}{tag}") for tag in ("X", "Y", "Z", "VX", "VY", "VZ")] for node in nodes]
    )
    position_m, velocity_m_s = np.hsplit(state.reshape(-1, 6), 2)
    orbits = tuple(node.integer("{*}Absolute_Orbit") for node in nodes)
    quality = tuple(node.optional("{*}Quality") or "NOMINAL" for node in nodes)
    ut1_s = tuple(
        seconds_since(node.value("{*}UT1", _stamp), time) if node.find("{*}UT1") else 0.0
        for node, time in zip(nodes, times, strict=True)
    )
    return StateVectors(
        kind=header.kind,
        times=times,
        position_ecef_m=position_m,
        velocity_ecef_m_s=velocity_m_s,
        absolute_orbit=orbits,
        quality=quality,
        ut1_minus_utc_s=ut1_s,
    )


def _stamp(text: str) -> np.datetime64:
    return stamp(text.partition("=")[2])


def _continuous_times(nodes: Sequence[Node], span: TimeSpan | None) -> Times:
    """Return UTC times. Across a leap second, continue the scale of the span's middle, as a fit requires."""
    times = np.array([node.value("{*}UTC", _stamp) for node in nodes], dtype="datetime64[ns]")
    if span is None or not nodes or any(node.find("{*}TAI") is None for node in nodes):
        return times
    offsets = np.array([node.value("{*}TAI", _stamp) for node in nodes], dtype="datetime64[ns]") - times
    leaps = offsets - offsets[np.abs(times - span.middle).argmin()]
    return np.where(np.abs(leaps) == SECOND, times + leaps, times)


def select_orbit(files: Sequence[InputFile], mission: str, span: TimeSpan) -> ChosenOrbit:
    """Choose the best orbit over `span`: precise before medium before restituted, then the newest.

    The vectors come from one file, or from two joined files. A damaged file in an archive is skipped, and is
    named in the `MissingInputError` if no other file covers the span.
    """
    needed = span.widened(ORBIT_MARGIN_S)
    wanted = span.widened(ORBIT_CUT_S + _LONGEST_GAP_S)
    damaged: list[InputFile] = []

    def read_or_skip(file: InputFile, read: Callable[[InputFile], Content]) -> Content | None:
        try:
            return read(file)
        except BadInputError as error:
            if not file.archived:
                raise
            log_skipped(log, error)
            damaged.append(file)
            return None

    near, far = split_by_time(files, wanted)
    headers = [header for file in near if (header := read_or_skip(file, read_header))]
    # A file made by joining others may extend beyond its header, so only archives are filtered by validity.
    ours = [
        h for h in headers if h.mission == mission and (not h.file.archived or h.validity.overlaps(wanted))
    ]
    ours.sort(key=lambda header: (header.created, header.file.name), reverse=True)
    for kind in FILE_TYPES:
        pieces = {}
        for file in (header.file for header in ours if header.kind == kind):
            vectors = read_or_skip(file, lambda one: read_vectors(read_header(one), wanted))
            if vectors and len(vectors.times):
                pieces[file] = vectors
        for chosen in itertools.chain(*(itertools.combinations(pieces, count) for count in (1, 2))):
            vectors = StateVectors.joined([pieces[file] for file in chosen])
            if _covers(vectors, needed):
                check_vectors(vectors, span, chosen[0])
                used = tuple(
                    UsedInput(file, Role.ORBIT, kind, provisional=kind != "precise") for file in chosen
                )
                return ChosenOrbit(dataclasses.replace(vectors, source=" and ".join(map(str, chosen))), used)

    if broken := [header.file for header in ours if header.file in damaged]:
        raise MissingInputError(
            f"is damaged, and no other orbit file of {mission} is available for {needed}",
            "download it again, or use --fetch",
            subject=broken[0],
        )
    # One more file is read than the message names, to show whether there are others.
    headers += [
        header for file in nearest_in_time(far, span, 4) if (header := read_or_skip(file, read_header))
    ]
    nearest = sorted(headers, key=lambda header: abs(header.validity.middle - span.middle))
    notes = [f"{printable(file.name)} is damaged" for file in damaged]
    notes += [_describe(header, mission) for header in nearest]
    found = "; ".join(notes[:3]) + ("; ..." if len(notes) > 3 else "")
    raise MissingInputError(
        f"no state vectors of {mission} cover {needed}{f' ({found})' if found else ''}",
        f"add the {mission} AUX_POEORB file of that day, or use --fetch, or --orbit annotation for the "
        "state vectors in the SLC",
        subject="orbit",
    )


def annotated_orbit(found: FoundTake) -> ChosenOrbit:
    """Join the state vectors inside a take's annotations, after checking each and their agreement."""
    parts: list[StateVectors] = []
    files: list[InputFile] = []
    for piece in found.slices:
        for swath in (swath for swath in piece.slice.swaths if swath.bursts):
            own = [one.file for one in piece.drawn_on if one.swath.name == swath.name]
            span = TimeSpan(swath.bursts[0].span.start, swath.bursts[-1].span.stop)
            check_vectors(swath.orbit, span, own[0])
            parts.append(swath.orbit)
            files += own
    vectors = dataclasses.replace(StateVectors.joined(parts), source=str(files[0]))
    _checked_distance_m(vectors, found.take)
    recorded = (UsedInput(file, Role.ORBIT, "annotation", provisional=True) for file in dict.fromkeys(files))
    return ChosenOrbit(vectors, used=(), recorded=tuple(recorded))


def check_against_annotations(vectors: StateVectors, take: DataTake) -> None:
    """Compare state vectors with those that the SLC was focused with, and warn if they differ much.

    A difference of a kilometre, as for another satellite, day or time scale, raises `BadInputError`.
    """
    if (distance_m := _checked_distance_m(vectors, take)) > _DOUBTFUL_M:
        log.warning(
            "%s: is %.0f m from the state vectors in the SLC's annotation, although 1 to 2 m is usual; "
            "check that it is ESA's unchanged file",
            vectors.source,
            distance_m,
        )


def _checked_distance_m(vectors: StateVectors, take: DataTake) -> float:
    """Return the largest distance over each swath's first and last burst, or refuse a mismatched orbit."""
    distance_m = 0.0
    for swath in take.swaths:
        for burst in (*swath.bursts[:1], *swath.bursts[1:][-1:]):
            near = burst.span.widened(15.0)
            own = swath.orbit
            inside = (own.times >= near.start) & (own.times <= near.stop)
            if inside.any():
                arc = fit_arc(vectors, burst.span, near.start)
                fitted_m = arc.states(seconds_since(own.times[inside], near.start)).position_ecef_m
                misses_m = norm(fitted_m - own.position_ecef_m[inside].clip(-1e9, 1e9))
                # The median keeps one bad vector in the annotation from rejecting the file.
                distance_m = max(distance_m, float(np.median(misses_m)))
    if distance_m <= _FOREIGN_M:
        return distance_m
    if (midnight := leap_date(take.span)) is not None and distance_m < 10 * _FOREIGN_M:
        raise BadInputError(
            f"the data take spans the leap second before {iso(midnight)[:10]}, so one orbit cannot cover "
            "both sides",
            "use --per-slice, or only bursts from before or after the leap second",
            subject=take.slices[0].name,
        )
    raise BadInputError(
        f"is {distance_m / 1000:.1f} km from the state vectors in the SLC's annotation, so its "
        "satellite, date or time scale must be wrong",
        "use ESA's orbit file for this data take",
        subject=vectors.source,
    )


def _covers(vectors: StateVectors, needed: TimeSpan) -> bool:
    if len(vectors.times) < FEWEST_VECTORS or not vectors.span.covers(needed):
        return False
    inside = (vectors.times[1:] > needed.start) & (vectors.times[:-1] < needed.stop)
    return bool(np.diff(vectors.times)[inside].max() / SECOND <= _LONGEST_GAP_S)


def _describe(header: OrbitHeader, mission: str) -> str:
    cause = (
        "covers other times" if header.mission == mission else f"is for another satellite, {header.mission}"
    )
    return f"{printable(header.file.name)} {cause}"


def check_vectors(vectors: StateVectors, span: TimeSpan, file: InputFile) -> None:
    """Check that state vectors cover `span` and follow a smooth Sentinel-1 orbit.

    Flagged or slightly rough vectors near the span cause a warning.
    """
    if len(vectors.times) < FEWEST_VECTORS or not vectors.span.widened(1.0).covers(span):
        raise MissingInputError(f"its state vectors do not cover {span}", "use an orbit file", subject=file)
    radius_m = norm(vectors.position_ecef_m.clip(-1e9, 1e9))
    if not ((radius_m > 6.9e6) & (radius_m < 7.2e6)).all():
        raise file.refusal("has positions that are not valid for a Sentinel-1 orbit in metres")
    times = vectors.times[(vectors.times >= span.start) & (vectors.times <= span.stop)]
    residual_m = max(
        fit_arc(vectors, TimeSpan(t, t), span.start).residual_m for t in (span.start, *times[::6], span.stop)
    )
    if residual_m > _BROKEN_M:
        raise BadInputError(
            f"a state vector near {span} deviates by {residual_m:.3g} m from a smooth orbit",
            "give another orbit file with --orbit",
            subject=file,
        )
    if residual_m > _ROUGH_M:
        log.warning(
            "%s: state vectors near the data take deviate by up to %.2f m from a smooth orbit",
            file,
            residual_m,
        )
    if flags := sorted(set(vectors.quality) - {"NOMINAL"}):
        log.warning(
            "%s: state vectors near the data take are flagged %r; positions may be inaccurate",
            file,
            ", ".join(flags),
        )
