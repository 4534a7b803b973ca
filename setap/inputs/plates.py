"""The rotation of a tectonic plate, by its name or as a vector."""

import functools
import math
import re
from collections.abc import Sequence
from typing import Annotated, NamedTuple

import numpy as np

from setap.errors import UsageError
from setap.io.tables import read_packaged_table
from setap.model import arguments
from setap.model.arrays import Floats
from setap.model.constants import YEAR_S

_RAD_S_PER_MAS_YR = math.radians(1 / 3.6e6) / YEAR_S
# Outside these sizes, a vector is in another unit: the major plates have 0.4 to 2.4 mas/yr.
_PLAUSIBLE_MAS_YR = 0.01, 100.0
# Only microplates turn faster, and their poles are not so near the equator that z almost vanishes.
_FASTEST_LARGE_PLATE_MAS_YR = 10.0


class _Plate(NamedTuple):
    code: str
    name: str
    rotation_rad_s: tuple[float, ...]


@functools.cache
def _plates() -> list[_Plate]:
    return [
        _Plate(
            row["code"],
            row["name"],
            tuple(float(row[f"{axis}_mas_yr"]) * _RAD_S_PER_MAS_YR for axis in "xyz"),
        )
        for row in read_packaged_table("plate_rotations.csv")
    ]


def plate_remedy() -> str:
    names = ", ".join(f"{one.code} ({one.name})" for one in _plates())
    return f"give --plate one of {names}, or a rotation vector WX,WY,WZ in milliarcseconds per year"


def rotation_rad_s(plate: str | Sequence[float]) -> Floats:
    """Return the rotation of a plate of the ITRF2020 model, or of three numbers in mas/yr."""
    text = plate if isinstance(plate, str) else ",".join(map(repr, plate))
    for known in _plates():
        if _letters(text) in (_letters(known.code), _letters(known.name)):
            return np.array(known.rotation_rad_s)
    try:
        x, y, z = map(float, re.split(r"[\s,;]+", text.replace("−", "-").strip(" []()")))
    except ValueError:
        raise UsageError(f"unknown plate {text[:60]!r}", plate_remedy()) from None
    if math.hypot(x, y) > max(_FASTEST_LARGE_PLATE_MAS_YR, 20 * abs(z)):
        raise UsageError(
            f"the rotation {text} looks like an Euler pole (latitude, longitude and rate), not a vector",
            "give rate * (cos(lat) cos(lon), cos(lat) sin(lon), sin(lat)) in milliarcseconds per year; 1 "
            "degree per million years is 3.6 mas/yr",
        )
    least, most = _PLAUSIBLE_MAS_YR
    if not least <= math.hypot(x, y, z) <= most:
        raise UsageError(
            f"the rotation {text} is not between {least:g} and {most:g} milliarcseconds per year",
            "convert it: 1 degree per million years is 3.6 mas/yr",
        )
    return np.array([one * _RAD_S_PER_MAS_YR for one in (x, y, z)])


def rotation_text(rotation: Floats) -> str:
    """Describe a rotation in rad/s for a file's metadata, with the code of its plate if it has one."""
    vector = ",".join(f"{one / _RAD_S_PER_MAS_YR:.6g}" for one in rotation)
    code = next((one.code for one in _plates() if one.rotation_rad_s == tuple(rotation)), None)
    return f"{code} of ITRF2020 ({vector} mas/yr)" if code else f"{vector} mas/yr"


def _letters(name: str) -> str:
    return re.sub(r"[\s_-]", "", name).lower()


def _plate_argument(value: object, name: str) -> str | list[float]:
    if isinstance(value, str):
        return value
    if (vector := arguments.floats(value, name)).shape != (3,):
        raise arguments.wrong(
            value, name, "the name of a plate, or three numbers in milliarcseconds per year"
        )
    return list(vector.tolist())


PlateLike = Annotated[str | Sequence[float], _plate_argument]
