"""Ocean loading coefficients in the BLQ format of the Onsala loading service."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from setap.errors import MissingInputError
from setap.geometry.ellipsoid import geodetic_to_ecef
from setap.geometry.orbit import norm
from setap.inputs.files import InputFile, UsedInput, survey
from setap.inputs.text import read_text
from setap.model.arrays import Floats
from setap.model.loading import TIDES, LoadingSites
from setap.model.places import GroundPoints, place_name
from setap.model.provenance import Role

_POSITION = re.compile(r"lon/lat:\s*([-+]?\d+\.?\d*)\s*([-+]?\d+\.?\d*)")
_GREATEST_AMPLITUDE_M = 0.2
_REMEDY = "get more from the Onsala loading service (`setap fetch --blq-sites`), or --skip ocean-loading"


@dataclass(frozen=True)
class ChosenSites:
    sites: LoadingSites
    used: tuple[UsedInput, ...]


def read_sites(file: InputFile) -> LoadingSites:
    """Each block has a name, a comment with `lon/lat:`, three rows of amplitudes and three of lags."""
    names: list[str] = []
    rows: list[list[float]] = []
    name, place, places, blocks = "", None, [], []
    for number, line in enumerate(read_text(file, fallback="latin-1").split("\n"), 1):
        words = line.split()
        if line.lstrip().startswith("$$"):
            if re.search(r"nm/s|gravity|tilt", line, re.IGNORECASE) and not names:
                raise file.refusal("holds gravity or tilt, not displacements", "request displacements")
            found = _POSITION.search(line)
            place = (float(found[2]), float(found[1])) if found and not rows else place
        elif words and (rows or place or (len(words) == len(TIDES) and _is_number(words[0]))):
            if place is None or abs(place[0]) > 90 or abs(place[1]) > 360:
                raise file.refusal(
                    f"has no valid `lon/lat:` comment before line {number}", "keep the comments"
                )
            rows.append(_row(file, number, line, is_amplitude=len(rows) < 3))
            if len(rows) == 6:
                names.append(name)
                places.append(place)
                blocks.append(rows)
                place, rows = None, []
        elif words:
            name = line.strip()
    if rows or place or not names:
        raise file.refusal("is truncated, or holds no ocean loading coefficients")
    table, (latitude_deg, longitude_deg) = np.array(blocks), np.array(places).T
    return LoadingSites(
        tuple(names), latitude_deg, longitude_deg, table[:, :3] * np.exp(-1j * np.radians(table[:, 3:]))
    )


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


def select_sites(files: Sequence[InputFile], ground: GroundPoints, reach_m: float) -> ChosenSites:
    """The sites of all files that bear on `ground`, each point of which needs one within `reach_m`."""
    if not files:
        raise MissingInputError(f"ocean loading: no BLQ file has sites in {ground.box}; {_REMEDY}")
    ground_m = geodetic_to_ecef(ground.latitude_deg, ground.longitude_deg, 0.0)
    nearest_m = np.full(len(ground_m), np.inf)
    by_place: dict[tuple[float, float], tuple[str, np.ndarray]] = {}
    used = []
    for file, sites in survey(
        sorted(files, key=lambda file: file.archived), lambda file: (file, read_sites(file))
    ):
        count = len(by_place)
        for k, site_m in enumerate(geodetic_to_ecef(sites.latitude_deg, sites.longitude_deg, 0.0)):
            distance_m: Floats = norm(ground_m - site_m)
            nearest_m = np.minimum(nearest_m, distance_m)
            # The ground is only sampled, and the nodes lie up to some 20 km from the samples.
            if distance_m.min() < reach_m + 30e3:
                place = float(sites.latitude_deg[k]), float(sites.longitude_deg[k]) % 360
                by_place.setdefault(place, (sites.names[k], sites.amplitude_m[k]))
        if len(by_place) > count:
            used.append(UsedInput(file, Role.BLQ, f"{len(by_place) - count} sites"))
    if nearest_m.max() >= reach_m:
        k = int(nearest_m.argmax())
        raise out_of_reach(files[0], ground.latitude_deg[k], ground.longitude_deg[k], reach_m)
    names, amplitudes_m = zip(*by_place.values(), strict=True)
    latitude_deg, longitude_deg = np.array(list(by_place)).T
    return ChosenSites(LoadingSites(names, latitude_deg, longitude_deg, np.array(amplitudes_m)), tuple(used))


def out_of_reach(
    file: InputFile, latitude_deg: float, longitude_deg: float, reach_m: float
) -> MissingInputError:
    return MissingInputError(
        f"ocean loading: {file} has no site within {reach_m / 1000:g} km (ocean_loading.max_distance_km) "
        f"of {place_name(latitude_deg, longitude_deg)}; {_REMEDY}"
    )
