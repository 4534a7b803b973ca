"""Finding the orbit and the TEC maps that ESA's manifest names, and checking whether a product used them."""

import contextlib
import logging
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from setap.errors import BadInputError, MissingInputError, NotYetAvailableError
from setap.inputs import ionex
from setap.inputs.discovery import Inventory, discover
from setap.inputs.kinds import InputKind
from setap.inputs.provenance import UsedInput
from setap.io.input_file import InputFile
from setap.io.xml import parse_xml
from setap.model.orbit import ORBIT_MARGIN_S
from setap.model.provenance import Role
from setap.model.times import seconds_since
from setap.product.read.container import Md5Checksum, listed_checksums
from setap.product.read.reader import Product

log = logging.getLogger(__name__)

# Downloads the auxiliary product of this name, or raises the reason why it cannot.
Download = Callable[[str], Path]

_ROLES = {Role.ORBIT: ("AUX_POE", "AUX_MOE", "AUX_RES", "AUX_PRE"), Role.IONEX: ("AUX_TEC",)}
_EXTENSIONS = re.compile(r"(\.(safe|eof|zip|gz|z))+$", re.IGNORECASE)
_TEC_NAME = re.compile(r"S1__AUX_TEC_V(?P<day>\d{8})T\d{6}_\d{8}T\d{6}_G(?P<made>\d{8})T\d{6}")
# Any other name was chosen by a user, and must not appear in a summary that is shared.
_ISSUED_NAME = re.compile(r"S1[A-Z_]_(OPER_)?AUX_[A-Z\d_]+|COD[A-Z\d_]+\.(INX|\d\dI)", re.IGNORECASE)
# CODE's final maps of a day take at least this long, so an AUX_TEC that is made sooner holds rapid ones.
_FINAL_MAPS_AFTER = np.timedelta64(3, "D")
# Orbit files round positions to a micrometre.
_SAME_POSITION_M = 1e-5


@dataclass(frozen=True)
class Provenance:
    """How an input of the new product relates to ESA's.

    Attributes
    ----------
    esa_names
        What ESA's manifest names.
    match
        `same` if the content shows that it is ESA's input, `presumed` if the names imply so, or else `other`.
    evidence
        The reason for `match`. It contains no name of a user's file.
    """

    esa_names: list[str]
    match: Literal["same", "presumed", "other"]
    evidence: str


def named_by(esa: Product, role: Role) -> list[str]:
    """Return the names that the manifest of `esa` gives for `role`, without folders and extensions."""
    names = (one["name"] for one in esa.resources if one["role"].startswith(_ROLES[role]))
    return list(dict.fromkeys(_stem(re.split(r"[/\\]", name.rstrip("/"))[-1]) for name in names))


def _public_names(names: Sequence[str]) -> list[str]:
    return [name if _ISSUED_NAME.fullmatch(name) else "a renamed file" for name in names]


def _stem(name: str) -> str:
    return _EXTENSIONS.sub("", name)


def _file_named(name: str, files: Sequence[InputFile]) -> list[InputFile]:
    """Return the file with that name, or the one inside the SAFE folder or zip with that name."""
    return [file for file in files if name.lower() in (_stem(part).lower() for part in file.parts[-3:])][:1]


def _downloaded(name: str, kind: InputKind, download: Download | None) -> list[InputFile]:
    if download is None:
        return []
    try:
        return discover([download(name)])[kind][:1]
    except (MissingInputError, NotYetAvailableError) as error:
        level = logging.INFO if isinstance(error, MissingInputError) else logging.WARNING
        log.log(level, "A file that ESA used could not be fetched: %s", error.problem)
        return []


def _all_or_none(found: Sequence[list[InputFile]]) -> list[InputFile]:
    return [file for files in found for file in files] if all(found) else []


def esa_orbit(esa: Product, files: Inventory, download: Download | None) -> list[InputFile]:
    """Find the orbit files that ESA names, or else the extract in its product. The list may be empty."""
    found = [
        _file_named(name, files[InputKind.ORBIT]) or _downloaded(name, InputKind.ORBIT, download)
        for name in named_by(esa, Role.ORBIT)
    ]
    if named := _all_or_none(found):
        return named
    with contextlib.suppress(BadInputError):
        if esa.orbit.span.covers(esa.span.widened(ORBIT_MARGIN_S)):
            log.info("The orbit file that ESA used is not available; using the extract in ESA's product")
            return [esa.container.one("annotation", ".EOF")]
    return []


def esa_maps(esa: Product, files: Inventory, download: Download | None) -> list[InputFile]:
    """Find the IONEX files that ESA used. The list is empty unless all are found.

    A loose file counts if the manifest of its AUX_TEC is available and lists its checksum.
    """
    found = [
        _file_named(name, files[InputKind.IONEX])
        or _file_in_manifest(_file_named(name, files[InputKind.MANIFEST]), files[InputKind.IONEX])
        or _downloaded(name, InputKind.IONEX, download)
        for name in named_by(esa, Role.IONEX)
    ]
    return _all_or_none(found)


def _file_in_manifest(manifests: Sequence[InputFile], files: Sequence[InputFile]) -> list[InputFile]:
    for listed in (one for manifest in manifests for _, one in listed_checksums(parse_xml(manifest))):
        # Only files of the listed size are read, since an archive may hold years of them.
        for file in files:
            has_size = not file.members and str(file.path.stat().st_size) == listed.size
            if has_size and Md5Checksum.of(file) == listed:
                return [file]
    return []


def likely_maps(esa: Product, files: Inventory) -> list[InputFile]:
    """Return the CODE maps, final or rapid, that ESA's AUX_TEC names imply, if all days are available."""
    implied = _implied_versions(named_by(esa, Role.IONEX))
    found: dict[np.datetime64, list[InputFile]] = {day: [] for day in implied}
    for file in files[InputKind.IONEX] if implied else ():
        # A damaged file is reported when the TEC maps are chosen.
        with contextlib.suppress(BadInputError):
            header = ionex.read_header(file)
            day = header.span.middle.astype("datetime64[D]")
            if implied.get(day) == f"{header.centre} {header.quality}":
                found[day].append(file)
    return _all_or_none(list(found.values()))


def _implied_versions(names: Sequence[str]) -> dict[np.datetime64, str]:
    """An AUX_TEC wraps one daily file of CODE's. Its name gives the day and the time of wrapping."""
    implied = {}
    for name in names:
        if not (parts := _TEC_NAME.fullmatch(name)):
            return {}
        try:
            day, made = (np.datetime64(f"{text[:4]}-{text[4:6]}-{text[6:]}") for text in parts.groups())
        except ValueError:
            return {}
        implied[day] = "CODE final" if made - day >= _FINAL_MAPS_AFTER else "CODE rapid"
    return implied


def orbit_provenance(esa: Product, ours: Product) -> Provenance:
    """Check by the state vectors in both products whether `ours` has the orbit of `esa`."""
    names = named_by(esa, Role.ORBIT)
    used = {_stem(one["name"]) for one in ours.inputs if one["role"] == Role.ORBIT}
    is_named = bool(used) and used <= set(names)
    names = _public_names(names)
    try:
        theirs = esa.orbit
    except BadInputError:
        if is_named:
            return Provenance(names, "presumed", "the file has the name in ESA's manifest")
        return Provenance(names, "other", "ESA's product has no state vectors to check this orbit against")
    near = (theirs.times >= ours.span.widened(10.0).start) & (theirs.times <= ours.span.widened(10.0).stop)
    _, in_theirs, in_ours = np.intersect1d(theirs.times[near], ours.orbit.times, return_indices=True)
    if in_ours.size:
        apart_m = ours.orbit.position_ecef_m[in_ours] - theirs.position_ecef_m[near][in_theirs]
    else:
        burst = ours.bursts[0]
        nearest = [int(np.abs(theirs.times - burst.span.middle).argmin())]
        fitted = burst.orbit.states(seconds_since(theirs.times[nearest], ours.epoch))
        apart_m = fitted.position_ecef_m - theirs.position_ecef_m[nearest]
    distance_m = float(np.linalg.norm(apart_m, axis=-1).max())
    if distance_m > _SAME_POSITION_M:
        return Provenance(names, "other", f"its state vectors are {1000 * distance_m:.2f} mm from ESA's")
    if is_named:
        return Provenance(names, "same", "the file that ESA names, with the state vectors of ESA's product")
    other_file = "not the file that ESA names, but " if names else ""
    return Provenance(names, "same", f"{other_file}the state vectors of ESA's product")


def maps_provenance(esa: Product, ours: Product, named: Sequence[InputFile]) -> Provenance:
    """Check whether `ours` has the TEC maps of `esa`. `named` are the files that `esa_maps` found."""
    names = _public_names(named_by(esa, Role.IONEX))
    used = [one for one in ours.inputs if one["role"] == Role.IONEX]
    kinds = sorted({one["quality"] for one in used})
    version = " and ".join(kinds)
    # setap's products state checksums, which are better evidence than a name.
    checksums = {one["sha256"] for one in esa.inputs if "sha256" in one} or {
        UsedInput(file, Role.IONEX).record().sha256 for file in named
    }
    if all(one["sha256"] in checksums for one in used):
        return Provenance(names, "same", f"the {version} TEC maps that ESA names")
    by_day = _implied_versions(names)
    implied = sorted(set(by_day.values()))
    if by_day and ours.span.start.astype("datetime64[D]") not in by_day:
        return Provenance(names, "other", f"{version} TEC maps, where ESA's name implies another day")
    if implied == kinds:
        return Provenance(
            names,
            "presumed",
            f"{version} TEC maps, as the name of ESA's AUX_TEC implies; no checksum is available",
        )
    if implied:
        return Provenance(
            names, "other", f"{version} TEC maps, where ESA's name implies {' and '.join(implied)}"
        )
    return Provenance(names, "other", f"{version} TEC maps; it is unknown which ESA used")
