"""The auxiliary files of a simulated world in their real formats: weather, TEC, tides, DEM and geoid."""

import cmath
import contextlib
import math
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import eccodes
import numpy as np
import rasterio

from setap.inputs.terrain.tiles import TileCell
from setap.inputs.tide_model import SIMULATED_LINE, UNIT_M, love_factors
from setap.inputs.weather.epoch import l137_half_levels
from setap.inputs.weather.fields import ERA5_PRESSURE_LEVELS_HPA
from setap.io.paths import plain_path
from setap.model.arrays import Floats
from setap.model.auxiliary import TIDES, LoadingSites
from setap.model.constants import STANDARD_GRAVITY_M_S2
from setap.model.places import GeoBox
from setap.model.times import after, compact
from setap.simulate.world import SHELL_RADIUS_M, World

# A field's short name, level and values.
Message = tuple[str, int, Floats]

_BASE_KM = 6371.0

_DOODSON = (255.555, 273.555, 245.655, 275.555, 165.555, 145.555, 163.555, 135.655, 75.555, 65.455, 57.555)
# `C+ − i S+` in units of 1e-11, by tide, degree and order. Each wave runs west, so `C-` and `S-` are zero.
_WAVES = {("M2", 2, 2): 120 - 90j, ("K1", 2, 1): 40 + 30j, ("O1", 1, 1): 25 - 10j, ("Mf", 2, 0): -10 + 3j}
# The phase rotation from the table's argument to that of a BLQ file.
_TURNS = {"K1": -1j, "O1": 1j}

# Towards the poles the Copernicus DEM has fewer columns: from these latitudes on, by these factors.
_BAND_DEG = (50, 60, 70, 80, 85)
_THINNING = (1, 1.5, 2, 3, 5, 10)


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


def ionex_text(world: World, day: np.datetime64, interval_s: int = 3600) -> str:
    """Return the ionosphere of `world` on `day` as IONEX, with a map every `interval_s` seconds.

    The maps are global, run from 00:00 to 24:00 on CODE's grid, and are in tenths of a TEC unit.
    """
    times = [after(day, second) for second in range(0, 86_401, interval_s)]
    shell_km = SHELL_RADIUS_M / 1000 - _BASE_KM
    latitudes_deg = np.linspace(87.5, -87.5, 71)
    longitude_deg = np.linspace(-180, 180, 73)

    def epoch(time: np.datetime64) -> str:
        return "".join(f"{part:6}" for part in time.astype("datetime64[s]").item().timetuple()[:6])

    records = [
        ("     1.0            IONOSPHERE MAPS     GNSS", "IONEX VERSION / TYPE"),
        ("setap demo          SIMULATED", "PGM / RUN BY / DATE"),
        ("Simulated maps; they say nothing of the real ionosphere", "COMMENT"),
        (epoch(times[0]), "EPOCH OF FIRST MAP"),
        (epoch(times[-1]), "EPOCH OF LAST MAP"),
        (f"{interval_s:6}", "INTERVAL"),
        (f"{len(times):6}", "# OF MAPS IN FILE"),
        ("  NONE", "MAPPING FUNCTION"),
        ("     0.0", "ELEVATION CUTOFF"),
        ("", "OBSERVABLES USED"),
        (f"{_BASE_KM:8.1f}", "BASE RADIUS"),
        ("     2", "MAP DIMENSION"),
        (f"  {shell_km:6.1f}{shell_km:6.1f}   0.0", "HGT1 / HGT2 / DHGT"),
        ("    87.5 -87.5  -2.5", "LAT1 / LAT2 / DLAT"),
        ("  -180.0 180.0   5.0", "LON1 / LON2 / DLON"),
        ("    -1", "EXPONENT"),
        ("", "END OF HEADER"),
    ]
    for number, time in enumerate(times, 1):
        records += [(f"{number:6}", "START OF TEC MAP"), (epoch(time), "EPOCH OF CURRENT MAP")]
        tenths = (10 * world.vertical_tecu(time, latitudes_deg[:, None], longitude_deg)).round().astype(int)
        for latitude_deg, values in zip(latitudes_deg, tenths.tolist(), strict=True):
            records.append(
                (f"  {latitude_deg:6.1f}-180.0 180.0   5.0{shell_km:6.1f}", "LAT/LON1/LON2/DLON/H")
            )
            row = "%5d" * 73 % tuple(values)
            records += [(row[k : k + 80], "") for k in range(0, len(row), 80)]
        records.append((f"{number:6}", "END OF TEC MAP"))
    records.append(("", "END OF FILE"))
    return "".join(f"{text:60}{label:20}\n" if label else f"{text}\n" for text, label in records)


def tide_model_text() -> str:
    """Return the model in the form of the IERS's table of FES2004. Its header says that it is simulated."""
    lines = [
        "Coefficients to compute variations in normalized Stokes coefficients (unit = 10^-11)",
        f"{SIMULATED_LINE}, up to (2,2); it says nothing of the real oceans",
        "Doodson Darw  l   m    DelC+     DelS+       DelC-     DelS-",
    ]
    for doodson, tide in zip(_DOODSON, TIDES, strict=True):
        for degree in 1, 2:
            for order in range(degree + 1):
                wave = _WAVES.get((tide, degree, order), 0j)
                values = f"{wave.real:9.5f} {-wave.imag:9.5f}   {0:9.5f} {0:9.5f}"
                lines.append(f"{doodson:7.3f} {tide:3} {degree:3} {order:3} {values}")
    return "\n".join(lines) + "\n"


def loading_at(latitude_deg: float, longitude_deg: float) -> LoadingSites:
    """Return the model's loading in the solid-earth frame."""
    sine = math.sin(math.radians(latitude_deg))
    cosine = math.cos(math.radians(latitude_deg))
    # The normalised Legendre function of each degree and order, and its derivative in latitude.
    shapes = {
        (1, 1): (math.sqrt(3) * cosine, -math.sqrt(3) * sine),
        (2, 0): (math.sqrt(5) * (3 * sine**2 - 1) / 2, 3 * math.sqrt(5) * sine * cosine),
        (2, 1): (math.sqrt(15) * sine * cosine, math.sqrt(15) * (cosine**2 - sine**2)),
        (2, 2): (math.sqrt(15) * cosine**2 / 2, -math.sqrt(15) * sine * cosine),
    }
    vertical, horizontal = love_factors()
    amplitude_m = np.zeros((1, 3, len(TIDES)), complex)
    for (tide, degree, order), wave in _WAVES.items():
        value, slope = shapes[degree, order]
        wave_m = UNIT_M * wave * _TURNS.get(tide, 1) * cmath.exp(1j * order * math.radians(longitude_deg))
        up_m = vertical[degree] * value * wave_m
        east_m = horizontal[degree] * 1j * order * value / cosine * wave_m
        north_m = horizontal[degree] * slope * wave_m
        amplitude_m[0, :, TIDES.index(tide)] = up_m, -east_m, -north_m
    return LoadingSites(("simulated",), np.array([latitude_deg]), np.array([longitude_deg]), amplitude_m)


def write_tiles(folder: Path, world: World, cells: Iterable[TileCell], rows: int) -> None:
    """Write into the new `folder` a tile for each of `cells` where `world` has land, and their list.

    Each tile has `rows` rows per degree.
    """
    folder.mkdir(parents=True)
    # The list is never empty, even for a take over the open sea.
    names = [TileCell(-90, 0).tile_name]
    for cell in sorted(cells):
        columns = round(rows / _THINNING[np.searchsorted(_BAND_DEG, abs(cell.south_deg + 0.5))])
        latitude_deg = cell.south_deg + 1 - np.arange(rows) / rows
        longitude_deg = cell.west_deg + np.arange(columns) / columns
        height_m = world.terrain_m(latitude_deg[:, None], longitude_deg[None])
        if height_m.any():
            names.append(cell.tile_name)
            write_geotiff(folder / f"{cell.tile_name}.tif", height_m, latitude_deg, longitude_deg)
    (folder / "tileList.txt").write_text("".join(f"{name}\n" for name in names))


def write_geoid(path: Path, world: World) -> None:
    """Write the geoid of `world` to `path`, as a global GeoTIFF with a step of half a degree."""
    latitude_deg = np.linspace(90, -90, 361)
    longitude_deg = np.arange(-180, 180, 0.5)
    path.parent.mkdir(parents=True, exist_ok=True)
    write_geotiff(path, world.undulation_m(latitude_deg[:, None], longitude_deg), latitude_deg, longitude_deg)


def write_geotiff(
    path: Path, values: Floats, latitude_deg: Floats, longitude_deg: Floats, **profile: Any
) -> None:
    """Write pixel-is-point samples like the Copernicus DEM's. `profile` overrides rasterio's options."""
    down, across = (
        np.ptp(axis) / (len(axis) - 1) * np.sign(axis[1] - axis[0]) for axis in (latitude_deg, longitude_deg)
    )
    transform = rasterio.Affine(across, 0, longitude_deg[0] - across / 2, 0, down, latitude_deg[0] - down / 2)
    stored = {
        "crs": "EPSG:4326",
        "dtype": "float32",
        "tiled": True,
        "compress": "deflate",
        "predictor": 3,
        "zlevel": 1,
    }
    with (
        plain_path(path) as plain,
        rasterio.open(
            plain, "w", "GTiff", *values.shape[::-1], 1, transform=transform, **(stored | profile)
        ) as raster,
    ):
        raster.update_tags(AREA_OR_POINT="Point")
        raster.write(values.astype(raster.dtypes[0]), 1)
