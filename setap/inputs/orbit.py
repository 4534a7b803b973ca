"""Orbit files (Earth Explorer format): choosing among them, and reading the vectors around a data take."""

import itertools
import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from setap.errors import BadInputError, MissingInputError
from setap.geometry.orbit import FEWEST_VECTORS, fit_arc, norm
from setap.inputs.files import InputFile, UsedInput, printable, survey
from setap.inputs.slc.takes import FoundTake
from setap.inputs.text import decoded_head
from setap.inputs.xml import Node, parse_xml
from setap.model.arrays import Times
from setap.model.orbit import FILE_TYPES, ORBIT_CUT_S, ORBIT_MARGIN_S, OrbitKind, StateVectors
from setap.model.provenance import Role
from setap.model.times import SECOND, TimeSpan, iso, seconds_since, utc

log = logging.getLogger(__name__)

_LONGEST_GAP_S = 31.0
_ROUGH_M, _BROKEN_M = 0.02, 0.5


@dataclass(frozen=True)
class OrbitHeader:
    """What an orbit file says of itself."""

    file: InputFile
    mission: str
    kind: OrbitKind
    created: str
    validity: TimeSpan


@dataclass(frozen=True)
class ChosenOrbit:
    vectors: StateVectors
    used: tuple[UsedInput, ...]


def read_header(file: InputFile) -> OrbitHeader:
    """From the first lines only, so that years of files are quickly sorted."""
    head = file.head(8192)
    file.refuse_placeholder(head)
    text = decoded_head(head)

    def field(tag: str, pattern: str) -> str:
        if not (found := re.search(rf"<{tag}>\s*{pattern}\s*</{tag}>", text, re.IGNORECASE)):
            raise file.refusal(f"is truncated, or no Sentinel-1 orbit file (no valid {tag})")
        return found[1]

    file_type = field("File_Type", f"({'|'.join(FILE_TYPES.values())})").upper()
    kind = next(kind for kind, name in FILE_TYPES.items() if name == file_type)
    mission = "S1" + field("Mission", r"Sentinel[- _]?1[- _]?([A-Z])").upper()
    created, start, stop = (
        field(tag, r"UTC=([-\dT:.]+)") for tag in ("Creation_Date", "Validity_Start", "Validity_Stop")
    )
    try:
        return OrbitHeader(file, mission, kind, created, TimeSpan(utc(start), utc(stop)))
    except ValueError:
        raise file.refusal(f"has the invalid validity {start} to {stop}") from None


def read_vectors(header: OrbitHeader, span: TimeSpan | None = None) -> StateVectors:
    """The vectors within `span`, or all. The stated count is ignored, as cropped files keep a stale one."""
    root = parse_xml(header.file)
    if (frame := root.optional(".//{*}Ref_Frame")) not in (None, "EARTH_FIXED"):
        raise header.file.refusal(f"is in the frame {frame}, not EARTH_FIXED", "use ESA's orbit file")
    stamps = root.element.iter("{*}UTC")
    if span:
        first, last = (f"UTC={iso(time)}" for time in (span.start, span.stop))
        stamps = (stamp for stamp in stamps if first <= (stamp.text or "").strip() <= last)
    nodes = [Node(parent, header.file) for stamp in stamps if (parent := stamp.getparent()) is not None]
    if not nodes and root.find(".//{*}OSV") is None:
        raise header.file.refusal("holds no state vectors")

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
    return StateVectors(header.kind, times, position_m, velocity_m_s, orbits, quality, ut1_s)


def _stamp(text: str) -> np.datetime64:
    text = text.partition("=")[2]
    return utc(text.replace("T23:59:60", "T23:59:59")) + SECOND * ("T23:59:60" in text)


def _continuous_times(nodes: Sequence[Node], span: TimeSpan | None) -> Times:
    """UTC; but across a leap second, that of the middle of `span` continued, since a fit needs even time."""
    times = np.array([node.value("{*}UTC", _stamp) for node in nodes], dtype="datetime64[ns]")
    if span is None or not nodes or any(node.find("{*}TAI") is None for node in nodes):
        return times
    offsets = np.array([node.value("{*}TAI", _stamp) for node in nodes], dtype="datetime64[ns]") - times
    leaps = offsets - offsets[np.abs(times - span.middle).argmin()]
    return np.asarray(times + leaps * (np.abs(leaps) == SECOND))


def select_orbit(files: Sequence[InputFile], mission: str, span: TimeSpan) -> ChosenOrbit:
    """The best orbit whose vectors cover `span`: precise before medium before restituted, then the newest."""
    needed, wanted = span.widened(ORBIT_MARGIN_S), span.widened(ORBIT_CUT_S + _LONGEST_GAP_S)
    headers = survey(files, read_header)
    # A file made by joining others may outlast its header, so only archives are sorted out by that.
    ours = [
        h for h in headers if h.mission == mission and (not h.file.archived or h.validity.overlaps(wanted))
    ]
    ours.sort(key=lambda header: (header.created, header.file.name), reverse=True)
    for kind in FILE_TYPES:
        read = survey(
            (h.file for h in ours if h.kind == kind),
            lambda file: (file, read_vectors(read_header(file), wanted)),
        )
        pieces = [(file, vectors) for file, vectors in read if len(vectors.times)]
        for count in 1, 2:
            for chosen in itertools.combinations(pieces, count):
                vectors = StateVectors.joined([vectors for _, vectors in chosen])
                if _covers(vectors, needed):
                    used = tuple(UsedInput(file, Role.ORBIT, kind, kind != "precise") for file, _ in chosen)
                    check_vectors(vectors, span, chosen[0][0])
                    return ChosenOrbit(vectors, used)

    found = "; ".join(_describe(header, mission) for header in headers[:3]) + "; ..." * (len(headers) > 3)
    raise MissingInputError(
        f"orbit: no state vectors of {mission} cover {needed}{f' ({found})' if found else ''}; add the "
        f"{mission} AUX_POEORB file of that day, or use --fetch, or --orbit annotation for the SLC's own"
    )


def annotated_orbit(found: FoundTake) -> ChosenOrbit:
    """The vectors inside the SLC annotations."""
    parts = []
    for piece in found.slices:
        for swath, file in piece.annotations:
            if swath.bursts and swath in piece.slice.swaths:
                check_vectors(
                    swath.orbit, TimeSpan(swath.bursts[0].span.start, swath.bursts[-1].span.stop), file
                )
                parts.append(swath.orbit)
    return ChosenOrbit(StateVectors.joined(parts), ())


def _covers(vectors: StateVectors, needed: TimeSpan) -> bool:
    if len(vectors.times) < FEWEST_VECTORS or not vectors.span.covers(needed):
        return False
    inside = (vectors.times[1:] > needed.start) & (vectors.times[:-1] < needed.stop)
    return bool(np.diff(vectors.times)[inside].max() / SECOND <= _LONGEST_GAP_S)


def _describe(header: OrbitHeader, mission: str) -> str:
    cause = "does not" if header.mission == mission else f"is of another satellite, {header.mission}"
    return f"{printable(header.file.name)} {cause}"


def check_vectors(vectors: StateVectors, span: TimeSpan, file: InputFile) -> None:
    """Refuse vectors that no orbit passes through, and warn of flagged or rough ones near `span`."""
    if len(vectors.times) < FEWEST_VECTORS or not vectors.span.widened(1.0).covers(span):
        raise MissingInputError(f"{file}: its state vectors do not cover {span}; use an orbit file")
    radius_m = norm(vectors.position_ecef_m.clip(-1e9, 1e9))
    if not ((radius_m > 6.9e6) & (radius_m < 7.2e6)).all():
        raise file.refusal("has positions that are not those of Sentinel-1 in metres")
    times = vectors.times[(vectors.times >= span.start) & (vectors.times <= span.stop)]
    residual_m = max(
        fit_arc(vectors, TimeSpan(t, t), span.start).residual_m for t in (span.start, *times[::6], span.stop)
    )
    if residual_m > _BROKEN_M:
        raise BadInputError(
            f"{file}: a state vector near {span} is {residual_m:.3g} m off a smooth orbit; use another orbit"
        )
    if residual_m > _ROUGH_M:
        log.warning("%s: state vectors near the take are up to %.2f m off a smooth orbit", file, residual_m)
    if flags := sorted(set(vectors.quality) - {"NOMINAL"}):
        log.warning(
            "%s: state vectors near the take are flagged %r; positions may be off", file, ", ".join(flags)
        )
