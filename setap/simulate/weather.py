"""The simulated atmosphere as GRIB, on ECMWF's 137 model levels or on pressure levels."""

import contextlib
import math
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import eccodes
import numpy as np

from setap.inputs.weather.epoch import l137_half_levels
from setap.inputs.weather.fields import ERA5_PRESSURE_LEVELS_HPA
from setap.model.arrays import Floats
from setap.model.constants import STANDARD_GRAVITY_M_S2
from setap.model.places import GeoBox
from setap.model.times import compact
from setap.simulate.world import World

# A field's short name, level and values.
Message = tuple[str, int, Floats]


def grid_axes(box: GeoBox, step_deg: float) -> tuple[Floats, Floats]:
    """Return latitudes from north to south, and longitudes from west to east, around `box`.

    Both are whole multiples of `step_deg`, in degrees.
    """
    rows = np.arange(math.ceil(box.north_deg / step_deg), math.floor(box.south_deg / step_deg) - 1, -1)
    columns = np.arange(math.floor(box.west_deg / step_deg), math.ceil(box.east_deg / step_deg) + 1)
    return np.asarray(rows * step_deg), np.asarray(columns[: round(360 / step_deg)] * step_deg)


def model_level_fields(
    world: World, time: np.datetime64, latitude_deg: Floats, longitude_deg: Floats
) -> Iterator[Message]:
    """Yield `z` and `lnsp` on level 1, then `t` and `q` for each level. The coordinates broadcast."""
    air = world.air(time, latitude_deg, longitude_deg)
    surface_m2_s2 = STANDARD_GRAVITY_M_S2 * world.orography_m(latitude_deg, longitude_deg)
    surface_pa = air.pressure_pa(surface_m2_s2)
    yield from (("z", 1, surface_m2_s2), ("lnsp", 1, np.log(surface_pa)))
    a_pa, b = l137_half_levels()
    for level in range(1, len(b)):
        pressure_pa = (a_pa[level - 1] + a_pa[level] + (b[level - 1] + b[level]) * surface_pa) / 2
        yield from (
            ("t", level, air.temperature_k(pressure_pa)),
            ("q", level, air.humidity_kg_kg(pressure_pa)),
        )


def pressure_level_fields(
    world: World,
    time: np.datetime64,
    latitude_deg: Floats,
    longitude_deg: Floats,
    levels_hpa: Iterable[int] = ERA5_PRESSURE_LEVELS_HPA,
) -> Iterator[Message]:
    """Yield `z`, `t` and `q` on each of `levels_hpa`. The coordinates broadcast."""
    air = world.air(time, latitude_deg, longitude_deg)
    for level in levels_hpa:
        for name, field in ("z", air.geopotential_m2_s2), ("t", air.temperature_k), ("q", air.humidity_kg_kg):
            yield name, level, field(np.array(level * 100.0))


def regular_grid(latitude_deg: Floats, longitude_deg: Floats) -> dict[str, Any]:
    """Return the GRIB keys of a regular grid with these axes."""
    return {
        "Ni": len(longitude_deg),
        "Nj": len(latitude_deg),
        "jScansPositively": int(latitude_deg[1] > latitude_deg[0]),
        "latitudeOfFirstGridPointInDegrees": float(latitude_deg[0]),
        "latitudeOfLastGridPointInDegrees": float(latitude_deg[-1]),
        "longitudeOfFirstGridPointInDegrees": float(longitude_deg[0] % 360),
        "longitudeOfLastGridPointInDegrees": float(longitude_deg[-1] % 360),
        "iDirectionIncrementInDegrees": float(longitude_deg[1] - longitude_deg[0]),
        "jDirectionIncrementInDegrees": float(abs(latitude_deg[1] - latitude_deg[0])),
    }


def write_grib(
    path: Path,
    time: np.datetime64,
    fields: Iterable[Message],
    keys: Mapping[str, Any],
    sample: str = "regular_ll_pl_grib2",
) -> None:
    """Append `fields`, valid at `time`, to the GRIB file `path`.

    The messages are made from ecCodes' `sample`, on model levels unless the GRIB `keys` say otherwise.
    """
    day, clock = compact(time).split("T")
    keys = {
        "dataDate": int(day),
        "dataTime": int(clock[:4]),
        "typeOfLevel": "hybrid",
        "bitsPerValue": 16,
        **keys,
    }
    # Setting a name is slow, so one message is kept for each name.
    handles: dict[str, int] = {}
    with contextlib.ExitStack() as stack, path.open("ab") as stream:
        for name, level, values in fields:
            if name not in handles:
                handles[name] = eccodes.codes_grib_new_from_samples(sample)
                stack.callback(eccodes.codes_release, handles[name])
                _describe(handles[name], name, keys)
            handle = handles[name]
            eccodes.codes_set(handle, "level", level)
            # A constant field resets the number of bits to zero.
            eccodes.codes_set(handle, "bitsPerValue", keys["bitsPerValue"])
            eccodes.codes_set_values(handle, values.ravel())
            eccodes.codes_write(handle, stream)


def _describe(handle: int, name: str, keys: Mapping[str, Any]) -> None:
    for key, value in keys.items():
        eccodes.codes_set(handle, key, value)
    if keys["typeOfLevel"] == "hybrid":
        eccodes.codes_set(handle, "PVPresent", 1)
        eccodes.codes_set_array(handle, "pv", np.concatenate(l137_half_levels()))
    eccodes.codes_set(handle, "shortName", name)
    # Setting some short names also changes the level type.
    eccodes.codes_set(handle, "typeOfLevel", keys["typeOfLevel"])
