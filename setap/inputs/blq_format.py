"""Ocean loading coefficients in the BLQ format of the Onsala loading service."""

import re
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from setap.files.input_file import InputFile
from setap.files.text import read_text
from setap.model.arrays import Floats
from setap.model.loading import TIDES, Frame, Phasors

_POSITION = re.compile(r"lon/lat:\s*([-+]?\d+\.?\d*)\s*([-+]?\d+\.?\d*)")
# The service's two programs name the model differently, in the header and again for each site.
_TIDE_MODEL = re.compile(
    r"\$\$\s*(?:Ocean tide model:\s*([^\s,]+)|Complete\s+(\w\S*)\s*$|(\S+?)(?:_PP)?\s+ID:|(\S+): m2 s2)"
)
_TRANSLATION = re.compile(r"CMC frequ\s*:\s*(\w+)\s+\S+((?:\s+-?\d\.\d+E[-+]0\d){6})")
_GREATEST_AMPLITUDE_M = 0.2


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

    def take_in(self, line: str) -> None:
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

    A file may join several answers of the service, each with its own header. Anything other than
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
            comments.take_in(line)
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
        raise file.refusal("is truncated, or holds no ocean loading coefficients")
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
        raise file.refusal("holds gravity or tilt, not displacements", "request displacements")
    _, stated, order = line.partition("COLUMN ORDER:")
    if stated and order.upper().split() != [tide.upper() for tide in TIDES]:
        raise file.refusal(f"has the tides {order}", f"give it the columns {' '.join(TIDES)}, in that order")


def _is_number(word: str) -> bool:
    return bool(re.fullmatch(r"[-+]?\d*\.\d+", word))


def _row(file: InputFile, number: int, line: str, is_amplitude: bool) -> list[float]:
    words = re.findall(r"-?[^\s-]+", line)
    if len(words) != len(TIDES) or not all(map(_is_number, words)):
        raise file.refusal(f"is truncated or damaged: line {number} does not hold {len(TIDES)} numbers")
    values = [float(word) for word in words]
    if is_amplitude and not 0 <= min(values) <= max(values) < _GREATEST_AMPLITUDE_M:
        raise file.refusal(
            f"has amplitudes in line {number} that no loading has in metres", "request displacements"
        )
    return values
