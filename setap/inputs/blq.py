"""Choosing the ocean loading sites of a data take among BLQ files, all in one frame."""

import dataclasses
import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from setap.corrections.tides.ocean_loading import geocentre_loading_m
from setap.errors import BadInputError, MissingInputError, log_skipped
from setap.geometry.ellipsoid import geodetic_to_ecef
from setap.geometry.orbit import norm
from setap.inputs.provenance import UsedInput, peek_at_each
from setap.io.input_file import InputFile
from setap.io.tables import read_packaged_table
from setap.io.text import read_text
from setap.messages import printable
from setap.model.arrays import Bools, Floats
from setap.model.auxiliary import TIDES, Frame, LoadingSites, Phasors
from setap.model.places import Points, place_name
from setap.model.provenance import Role

log = logging.getLogger(__name__)

_POSITION = re.compile(r"lon/lat:\s*([-+]?\d+\.?\d*)\s*([-+]?\d+\.?\d*)")
# The service's two programs name the model differently, in the header and again for each site.
_TIDE_MODEL = re.compile(
    r"\$\$\s*(?:Ocean tide model:\s*([^\s,]+)|Complete\s+(\w\S*)\s*$|(\S+?)(?:_PP)?\s+ID:|(\S+): m2 s2)"
)
_TRANSLATION = re.compile(r"CMC frequ\s*:\s*(\w+)\s+\S+((?:\s+-?\d\.\d+E[-+]0\d){6})")
_GREATEST_AMPLITUDE_M = 0.2

_REMEDY = (
    "use the global tide model instead (--fetch or --tide-model), get more sites from the Onsala loading "
    "service (`setap fetch --blq-sites`), or --skip ocean-loading"
)
# The ground is only sampled, and the nodes are up to about 20 km from the samples.
_SAMPLING_MARGIN_M = 30e3
_SAME_COEFFICIENTS_M = 5e-4


@dataclass(frozen=True, eq=False)
class Site:
    """One block of a BLQ file. `amplitude_m` is shaped (3, 11), like one site of `LoadingSites`.

    `tide_model` is empty if the file names none. `translation_ecef_m` is the tidal geocentre motion, in the
    form that `geocentre_loading_m` takes, if the header lists it.
    """

    file: InputFile
    name: str
    latitude_deg: float
    longitude_deg: float
    amplitude_m: Phasors
    tide_model: str
    frame: Frame
    translation_ecef_m: Phasors | None


class _Place(NamedTuple):
    latitude_deg: float
    longitude_deg: float


@dataclass
class _Comments:
    """What the preceding comments state about the next site. The default frame is the service's default."""

    tide_model: str = ""
    frame: Frame = "solid-earth"
    translations_m: dict[str, Phasors] = field(default_factory=dict)

    def update(self, line: str) -> None:
        if model := _TIDE_MODEL.search(line):
            self.tide_model = next(filter(None, model.groups()))
        elif answer := re.search(r"CMC\s*:\s*(YES|NO)\b", line, re.IGNORECASE):
            self.frame = "centre-of-mass" if answer[1].upper() == "YES" else "solid-earth"
        elif terms := _TRANSLATION.search(line):
            z_m, x_m, y_m = np.array(terms[2].split(), float).reshape(3, 2) @ [1, -1j]
            self.translations_m[terms[1].capitalize()] = np.array([x_m, y_m, z_m])

    @property
    def translation_ecef_m(self) -> Phasors | None:
        if not self.translations_m.keys() >= set(TIDES):
            return None
        return np.transpose([self.translations_m[tide] for tide in TIDES])


def read_places(file: InputFile) -> tuple[Floats, Floats]:
    """Return the latitudes and longitudes of the sites in degrees, without reading the coefficients."""
    found = _POSITION.findall(read_text(file, fallback="latin-1"))
    longitude_deg, latitude_deg = np.array(found, float).reshape(-1, 2).T
    return latitude_deg, longitude_deg


def read_blocks(file: InputFile) -> list[Site]:
    """Read each site: a name, a `lon/lat:` comment, three rows of amplitudes and three of phase lags.

    A file may join several results of the loading service, each with its own header. Anything other than
    displacements for the eleven tides is refused.
    """
    sites: list[Site] = []
    rows: list[list[float]] = []
    comments = _Comments()
    name = ""
    place = None
    for number, line in enumerate(read_text(file, fallback="latin-1").split("\n"), 1):
        words = line.split()
        if line.lstrip().startswith("$$"):
            _check_comment(file, line, in_first_header=not sites)
            if "Ocean loading displacement" in line:
                comments = _Comments()
            comments.update(line)
            if not rows and (found := _POSITION.search(line)):
                place = _Place(latitude_deg=float(found[2]), longitude_deg=float(found[1]))
        elif words and (rows or place or (len(words) == len(TIDES) and _is_number(words[0]))):
            if place is None or abs(place.latitude_deg) > 90 or abs(place.longitude_deg) > 360:
                raise file.refusal(
                    f"has no valid `lon/lat:` comment before line {number}",
                    "keep the comments, with the longitude first",
                )
            rows.append(_row(file, number, line, is_amplitude=len(rows) < 3))
            if len(rows) == 6:
                sites.append(_site(file, name, place, np.array(rows), comments))
                place = None
                rows = []
        elif words:
            name = line.strip()
    if rows or place or not sites:
        raise file.refusal("is truncated, or contains no ocean loading coefficients")
    return sites


def _site(file: InputFile, name: str, place: _Place, rows: Floats, comments: _Comments) -> Site:
    amplitude_m, lag_deg = np.split(rows, 2)
    return Site(
        file=file,
        name=name,
        latitude_deg=place.latitude_deg,
        longitude_deg=place.longitude_deg,
        amplitude_m=np.asarray(amplitude_m * np.exp(-1j * np.radians(lag_deg)), np.complex128),
        tide_model=comments.tide_model,
        frame=comments.frame,
        translation_ecef_m=comments.translation_ecef_m,
    )


def _check_comment(file: InputFile, line: str, in_first_header: bool) -> None:
    if in_first_header and re.search(r"nm/s|gravity|tilt", line, re.IGNORECASE):
        raise file.refusal(
            "contains gravity or tilt, not displacements", "request displacements from the loading service"
        )
    _, stated, order = line.partition("COLUMN ORDER:")
    if stated and order.upper().split() != [tide.upper() for tide in TIDES]:
        raise file.refusal(f"has the tides {order}", f"give it the columns {' '.join(TIDES)}, in that order")


def _is_number(word: str) -> bool:
    return bool(re.fullmatch(r"[-+]?\d*\.\d+", word))


def _row(file: InputFile, number: int, line: str, is_amplitude: bool) -> list[float]:
    words = re.findall(r"-?[^\s-]+", line)
    if len(words) != len(TIDES) or not all(map(_is_number, words)):
        raise file.refusal(f"is truncated or damaged: line {number} does not contain {len(TIDES)} numbers")
    values = [float(word) for word in words]
    if is_amplitude and not 0 <= min(values) <= max(values) < _GREATEST_AMPLITUDE_M:
        raise file.refusal(
            f"has amplitudes in line {number} that are not valid loading displacements in metres",
            "request displacements from the loading service",
        )
    return values


@dataclass(frozen=True)
class ChosenSites:
    """The sites around a take, and the files that they come from."""

    sites: LoadingSites
    used: tuple[UsedInput, ...]


def read_sites(file: InputFile) -> LoadingSites:
    """Read all sites of a BLQ file, in the file's own frame."""
    return _joined(read_blocks(file))


def relevant_files(files: Sequence[InputFile], ground: Points, reach_m: float) -> list[InputFile]:
    """Return the BLQ files that may be relevant to a take, reading only their site positions.

    A file that the user named or put beside the SLC always is. A file in an archive is relevant if it has a
    site that may be within `reach_m` of `ground`.
    """
    near = []
    for file, places in peek_at_each((f for f in files if f.archived), lambda f: (f, read_places(f))):
        is_near, _ = _within_reach(*places, ground, reach_m)
        if is_near.any():
            near.append(file)
        else:
            cause = f"it has no ocean loading site near {ground.box}"
            log_skipped(log, BadInputError(cause, subject=file), logging.INFO)
    return [file for file in files if not file.archived] + near


def select_sites(
    files: Sequence[InputFile], ground: Points, reach_m: float, frame: Frame | None = None
) -> ChosenSites:
    """Choose the sites near `ground` from all files, with one site for each place and all in one frame.

    A site beside the SLC takes priority over one at the same place in an archive. The sites are converted to
    `frame`; if that is None, they keep their own frame, which must be the same for all. Raises
    `MissingInputError` unless every ground point has a site within `reach_m`.
    """
    if not files:
        raise MissingInputError(f"no BLQ file has sites in {ground.box}", _REMEDY, subject="ocean loading")
    read = peek_at_each(sorted(files, key=lambda file: file.archived), read_blocks)
    every = [site for sites in read for site in sites]
    is_near, _ = _within_reach(*_places(every), ground, reach_m)
    near = [site for site, is_kept in zip(every, is_near, strict=True) if is_kept]
    sites = _distinct([_converted(site, frame) for site in near] if frame else _of_one_frame(near))

    _, nearest_m = _within_reach(*_places(sites), ground, reach_m)
    if nearest_m.max() >= reach_m:
        _refuse_swapped(every, ground, reach_m)
        raise _gap(sites[0].file if sites else files[0], nearest_m, ground, reach_m)
    if frame is None and sites[0].frame == "centre-of-mass":
        log.warning(
            "%s: has CMC: YES, so the loading includes the tidal motion of the geocentre, about 3 mm that "
            'a frame fixed to the crust does not have; set ocean_loading.frame to "solid-earth" to '
            'remove it, or to "centre-of-mass" to keep it',
            sites[0].file,
        )
    used_files = dict.fromkeys(site.file for site in sites)
    return ChosenSites(_joined(sites), tuple(_used([s for s in sites if s.file == f]) for f in used_files))


def out_of_reach(
    file: InputFile, latitude_deg: float, longitude_deg: float, reach_m: float
) -> MissingInputError:
    """Return the error for a place that has no site of `file` within `reach_m`."""
    return MissingInputError(
        f"{file} has no site within {reach_m / 1000:g} km (ocean_loading.max_distance_km) of "
        f"{place_name(latitude_deg, longitude_deg)}",
        _REMEDY,
        subject="ocean loading",
    )


def fes2004_translation_ecef_m() -> Phasors:
    """Return the tidal geocentre motion of FES2004, in the form that `geocentre_loading_m` takes."""
    rows = {row["tide"]: row for row in read_packaged_table("fes2004_geocentre.csv")}

    def phasor_mm(tide: str, axis: str) -> complex:
        return complex(float(rows[tide][f"{axis}_in_phase_mm"]), -float(rows[tide][f"{axis}_cross_phase_mm"]))

    return np.array([[phasor_mm(tide, axis) / 1000 for tide in TIDES] for axis in "xyz"])


def _gap(file: InputFile, nearest_m: Floats, ground: Points, reach_m: float) -> MissingInputError:
    k = int(nearest_m.argmax())
    return out_of_reach(file, ground.latitude_deg.flat[k], ground.longitude_deg.flat[k], reach_m)


def _places(sites: Sequence[Site]) -> tuple[Floats, Floats]:
    return np.array([site.latitude_deg for site in sites]), np.array([site.longitude_deg for site in sites])


def _joined(sites: Sequence[Site]) -> LoadingSites:
    names = tuple(site.name for site in sites)
    return LoadingSites(names, *_places(sites), np.array([site.amplitude_m for site in sites]))


def _within_reach(
    latitude_deg: Floats, longitude_deg: Floats, ground: Points, reach_m: float
) -> tuple[Bools, Floats]:
    """Return which sites may be within reach of a node, and each ground point's distance to the nearest."""
    ground_m = geodetic_to_ecef(ground.latitude_deg.ravel(), ground.longitude_deg.ravel(), 0.0)
    sites_m = geodetic_to_ecef(latitude_deg, longitude_deg, 0.0)
    centre_m = ground_m.mean(axis=0)
    within_m = reach_m + _SAMPLING_MARGIN_M
    is_near = norm(sites_m - centre_m) < within_m + norm(ground_m - centre_m).max()
    nearest_m = np.full(len(ground_m), np.inf)
    for k in np.flatnonzero(is_near):
        distance_m = norm(ground_m - sites_m[k])
        is_near[k] = distance_m.min() < within_m
        nearest_m = np.minimum(nearest_m, distance_m)
    return is_near, nearest_m


def _refuse_swapped(sites: Sequence[Site], ground: Points, reach_m: float) -> None:
    for file in dict.fromkeys(site.file for site in sites if not site.file.archived):
        latitude_deg, longitude_deg = _places([site for site in sites if site.file == file])
        as_given, _ = _within_reach(latitude_deg, longitude_deg, ground, reach_m)
        swapped, _ = _within_reach((longitude_deg + 180) % 360 - 180, latitude_deg, ground, reach_m)
        if swapped.all() and not as_given.any():
            raise MissingInputError(
                f"{file} has longitude and latitude swapped, so its sites are in the wrong place",
                "request the sites again with the longitude first, as `setap fetch --blq-sites` prints them",
                subject="ocean loading",
            )


def _of_one_frame(sites: Sequence[Site]) -> list[Site]:
    """Return the sites in the first site's frame.

    Files beside the SLC take priority over those in an archive. A conflict at equal priority is an error.
    """
    others = [site for site in sites if site.frame != sites[0].frame]
    for other in {site.file: site for site in others}.values():
        first = sites[0]
        cause = f"has sites in the {other.frame} frame, and {first.file} has some in the {first.frame} frame"
        if other.file.archived == first.file.archived:
            raise other.file.refusal(cause, "set ocean_loading.frame, or keep the sites of one frame")
        log_skipped(log, BadInputError(cause, subject=other.file))
    return [site for site in sites if site.frame == sites[0].frame]


def _converted(site: Site, frame: Frame) -> Site:
    if site.frame == frame:
        return site
    translation_m = site.translation_ecef_m
    if translation_m is None and site.tide_model.upper() == "FES2004":
        translation_m = fes2004_translation_ecef_m()
    if translation_m is None:
        answer = "YES" if frame == "centre-of-mass" else "NO"
        raise site.file.refusal(
            f"cannot be converted from the {site.frame} frame to the {frame} frame, because the tidal "
            f"geocentre motion of {site.tide_model or 'its unnamed tide model'} is not known",
            f"request it with the centre-of-mass correction (CMC) {answer} or for FES2004, "
            "or unset ocean_loading.frame",
        )
    (geocentre_m,) = geocentre_loading_m(translation_m, *_places([site]))
    amplitude_m = site.amplitude_m + (geocentre_m if frame == "centre-of-mass" else -geocentre_m)
    return dataclasses.replace(site, frame=frame, amplitude_m=amplitude_m)


def _distinct(sites: Sequence[Site]) -> list[Site]:
    """Return the first site at each place."""
    by_place: dict[tuple[float, float], Site] = {}
    overruled = {}
    for site in sites:
        first = by_place.setdefault((site.latitude_deg, round(site.longitude_deg % 360, 6)), site)
        if np.abs(first.amplitude_m - site.amplitude_m).max() > _SAME_COEFFICIENTS_M:
            overruled[site.file] = first
    for file, first in overruled.items():
        text = "%s: has different coefficients for the position of %s; using the first ones, from %s"
        log.warning(text, file, printable(first.name), first.file)
    return list(by_place.values())


def _used(sites: Sequence[Site]) -> UsedInput:
    models = " and ".join(sorted({site.tide_model for site in sites} - {""}))
    parts = f"{len(sites)} sites", models, f"{sites[0].frame} frame"
    return UsedInput(sites[0].file, Role.BLQ, printable(", ".join(filter(None, parts))))
