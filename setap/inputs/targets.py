"""A table of surveyed reflectors, with their measured peaks if it has them."""

import logging
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from setap.errors import MissingInputError
from setap.geometry.ellipsoid import east_north_up, ecef_to_geodetic, geodetic_to_ecef
from setap.inputs.files import InputFile, printable
from setap.inputs.spreadsheet import Row, read_rows
from setap.model.arrays import Floats
from setap.model.constants import HIGHEST_GROUND_M, LOWEST_GROUND_M
from setap.model.times import seconds_since

log = logging.getLogger(__name__)

_YEAR_S = 365.25 * 86_400
_ECEF, _GEODETIC, _PEAK = ("x", "y", "z"), ("latitude", "longitude", "height"), ("azimuth time", "range time")
_VELOCITY, _LOCAL_VELOCITY = ("vx", "vy", "vz"), ("ve", "vn", "vu")
_HEADINGS = {
    "id": r"(cornerreflector|reflector|target|cr|station|site)?(id|name)|target|reflector|station|site",
    "latitude": r"lat(itude)?(deg|degrees)?",
    "longitude": r"lon(g|gitude)?(deg|degrees)?",
    "height": r"(h|hgt|alt|altitude|(ellipsoid|ellipsoidal)?height(aboveellipsoid)?)m?",
    **{axis: rf"(itrf|ecef)?{axis}(coord|ecef|itrf)?m?" for axis in _ECEF},
    **{f"v{axis}": rf"(drift)?(v|vel|velo|velocity){axis}(my|myr|myear|ma)?" for axis in _ECEF},
    **{
        f"v{way[0]}": rf"(v|vel|velo|velocity)({way[0]}|{way})(my|myr|myear|ma)?"
        for way in ("east", "north", "up")
    },
    "epoch": r"(reference|ref)?epoch(year|utc)?|measurementdate|surveydate",
    "azimuth time": r"(peak)?azimuthtime(utc)?",
    "range time": r"(peak)?(slant)?rangetimes?",
    "swath": r"(sub)?swath(id)?",
    "burst": r"burst|bindex",
    "place in swath": r"burstindex0",
    "delay": r"delays",
}
_EXPECTED = "name them id, and x, y, z in metres or latitude, longitude, height"


@dataclass(frozen=True)
class Target:
    """`peak` is the annotated azimuth time and two-way range time at which the SLC shows it."""

    id: str
    position_ecef_m: Floats
    velocity_ecef_m_yr: Floats
    epoch: np.datetime64 | None
    peak: tuple[np.datetime64, float] | None
    seen_in: Mapping[str, str | int]

    def fits(self, swath: str, burst: int, place_in_swath: int) -> bool:
        """Whether the peak may be from this burst, by what the table says of that."""
        return (
            self.seen_in.items() <= {"swath": swath, "burst": burst, "place in swath": place_in_swath}.items()
        )

    def position_at(self, time: np.datetime64) -> Floats:
        years = 0.0 if self.epoch is None else seconds_since(time, self.epoch) / _YEAR_S
        return self.position_ecef_m + years * self.velocity_ecef_m_yr


def read_targets(path: Path, epoch: np.datetime64 | None = None) -> list[Target]:
    """Positions are ITRF, with ellipsoidal heights. `epoch` stands for that of rows which give none."""
    file = InputFile(path)
    if not path.exists():
        raise MissingInputError(f"{file}: no such file; check the path")
    rows = read_rows(file, _column, lambda names: names >= set(_ECEF) or names >= set(_GEODETIC), _EXPECTED)
    if not rows:
        raise file.refusal("has no rows under its header", "add the targets")
    targets = [_target(row, number, epoch) for number, row in enumerate(rows, 1)]
    if still := sum(target.epoch is None and bool(target.velocity_ecef_m_yr.any()) for target in targets):
        log.warning(
            "%s: %d targets have a velocity but no epoch, so they are not moved; give --epoch", file, still
        )
    if any(row.has("delay") and row.number("delay") for row in rows):
        log.warning("%s: its transponder delays are not applied, and stay in the range errors", file)
    return targets


def _column(heading: str) -> str | None:
    if re.fullmatch(r"(v|vel|velo|velocity)\w{1,5}?[mc]m(y|yr|year|a)", heading):
        return "velocity in another unit"
    return next((name for name, pattern in _HEADINGS.items() if re.fullmatch(pattern, heading)), None)


def _target(row: Row, number: int, epoch: np.datetime64 | None) -> Target:
    if "velocity in another unit" in row.cells:
        raise row.refusal("velocity in another unit", "give velocities in metres a year")
    is_ecef = any(map(row.has, _ECEF)) or not row.cells.keys() >= set(_GEODETIC)
    position_m = _vector(row, _ECEF if is_ecef else _GEODETIC)
    if not is_ecef:
        if abs(position_m[0]) > 90 or abs(position_m[1]) > 360:
            raise row.refusal(
                "latitude", "give degrees, and check that latitude and longitude are not swapped"
            )
        position_m = geodetic_to_ecef(*position_m)
    ground = ecef_to_geodetic(position_m.clip(-1e9, 1e9))
    if not LOWEST_GROUND_M < ground.ellipsoid_height_m < HIGHEST_GROUND_M:
        raise row.refusal("x" if is_ecef else "height", "the point is not on the ground; give metres")

    velocity_m_yr = np.zeros(3)
    for names in _VELOCITY, _LOCAL_VELOCITY:
        if any(map(row.has, names)) and not velocity_m_yr.any():
            if np.abs(velocity_m_yr := _vector(row, names)).max() > 1:
                raise row.refusal(
                    names[int(np.abs(velocity_m_yr).argmax())], "give velocities in metres a year"
                )
            if names is _LOCAL_VELOCITY:
                velocity_m_yr = velocity_m_yr @ east_north_up(ground.latitude_deg, ground.longitude_deg)
    peak = (row.time(_PEAK[0]), row.number(_PEAK[1])) if any(map(row.has, _PEAK)) else None
    if peak and not 4e-3 < peak[1] < 8e-3:
        raise row.refusal(_PEAK[1], "give the two-way range time in seconds")
    name = printable(row.cells.get("id") or str(number))
    seen_in: dict[str, str | int] = {
        key: round(row.number(key)) for key in ("burst", "place in swath") if peak and row.has(key)
    }
    seen_in |= {"swath": row.cells["swath"].upper()} if row.has("swath") else {}
    return Target(
        name, position_m, velocity_m_yr, row.time("epoch") if row.has("epoch") else epoch, peak, seen_in
    )


def _vector(row: Row, names: tuple[str, ...]) -> Floats:
    return np.array([row.number(name) for name in names])
