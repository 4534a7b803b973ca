"""A stack's files, each with the sign, the unit and the no-data value of the software that reads it."""

import logging
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Literal

import h5py
import numpy as np

from setap.errors import UsageError
from setap.files.input_file import InputFile
from setap.files.outputs import output_file, output_files
from setap.mapping import grid_output
from setap.mapping.grid import MapGrid
from setap.mapping.grid_output import Block
from setap.mapping.user_grid import UserGrid
from setap.model.times import iso, seconds_since, utc
from setap.series.quantities import Quantity
from setap.series.stack import Stack
from setap.series.streaming import Dated

log = logging.getLogger(__name__)

Format = Literal["mintpy", "netcdf", "geotiff", "licsbas"]

TITLE = "Sentinel-1 ETAD corrections over time"

_BY_SUFFIX: dict[str, Format] = {".h5": "mintpy", ".nc": "netcdf", ".nc4": "netcdf"}
_ENDINGS = {"geotiff": ".tif", "licsbas": ".sltd.geo.tif"}
# With the user's reference point or date on our values, MintPy would not refer them to it.
_NOT_COPIED = re.compile(r"REF_\w+|DATE12|FILE_PATH|NO_DATA_VALUE|NoDataValue|P_BASELINE\w+|BANDS|INTERLEAVE")
# LiCSBAS takes 0 for no data, so a true 0 is written as this.
_NEARLY_ZERO_RAD = 1e-20
_TIME_EPOCH = "2014-01-01"


def format_of(output: Path, named: Format | None) -> Format:
    """Return the format that is `named`, or else that of the suffix of `output`.

    Raises `UsageError` if neither tells, or if they disagree.
    """
    suffix = output.suffix.lower()
    chosen = named or _BY_SUFFIX.get(suffix)
    if chosen is None:
        raise UsageError(
            "its ending tells no format",
            "name a .h5 file for MintPy or a .nc file, or a folder with --format geotiff or --format licsbas",
            subject=output,
        )
    if chosen in _ENDINGS:
        if output.is_file() or (suffix in (*_BY_SUFFIX, ".tif", ".tiff") and not output.is_dir()):
            raise UsageError(f"the format {chosen} has a file for each date", "name a folder", subject=output)
    elif _BY_SUFFIX.get(suffix) != chosen or output.is_dir():
        ending = next(key for key, one in _BY_SUFFIX.items() if one == chosen)
        raise UsageError(f"the format {chosen} is one file", f"name a {ending} file", subject=output)
    return chosen


def require_fit(grid: UserGrid, chosen: Format) -> None:
    """Raise a `UsageError` if the software behind the format `chosen` would misplace `grid`."""
    place = grid.map
    is_upright = place is not None and grid_output.is_upright(place)
    if chosen == "licsbas" and not (place and is_upright and place.crs.is_geographic):
        raise UsageError(
            "is no grid of latitude and longitude, and LiCSBAS does not reproject",
            "name one of the frame's geo.tif files",
            subject=grid,
        )
    if chosen == "mintpy" and place and not is_upright:
        raise UsageError(
            "is turned against its map, which MintPy cannot state", "use a .nc file", subject=grid
        )


def files_of(stack: Stack, output: Path, chosen: Format) -> list[Path]:
    """List the files that `stack` becomes at `output` in the format `chosen`."""
    if chosen not in _ENDINGS:
        return [output]
    return [output / f"{day.stamp}{_ENDINGS[chosen]}" for day in stack.series.passes]


def write_mintpy(stack: Stack, dates: Iterator[Dated], path: Path) -> None:
    """Write the `dates` of `stack` to `path` as a MintPy time series: metres towards the satellite."""
    passes = stack.series.passes
    with output_file(path) as draft, draft.open("w+b") as stream, h5py.File(stream, "w") as root:
        root.attrs.update(_mintpy_attributes(stack))
        root["date"] = np.array([day.stamp for day in passes], "S8")
        series = root.create_dataset("timeseries", (len(passes), *stack.grid.shape), np.float32)
        for k, (_, blocks) in enumerate(dates):
            for rows, (total_m,) in blocks:
                series[k, rows] = total_m


def _mintpy_attributes(stack: Stack) -> dict[str, str]:
    grid = stack.grid
    attributes = {"WAVELENGTH": repr(stack.wavelength_m)}
    if grid.mintpy_attributes:
        attributes |= {
            key: one for key, one in grid.mintpy_attributes.items() if not _NOT_COPIED.fullmatch(key)
        }
    elif grid.map:
        attributes |= _mintpy_place(grid.map)
    if stack.reference:
        attributes["REF_DATE"] = stack.reference.stamp
    rows, columns = grid.shape
    return {
        **attributes,
        "FILE_TYPE": "timeseries",
        "DATA_TYPE": "float32",
        "UNIT": "m",
        "LENGTH": str(rows),
        "WIDTH": str(columns),
        "START_DATE": stack.series.passes[0].stamp,
        "END_DATE": stack.series.passes[-1].stamp,
        **stack.record(),
    }


def _mintpy_place(place: MapGrid) -> dict[str, str]:
    """MintPy's first coordinates are those of the outer corner of the first pixel, as GDAL's are."""
    transform = place.transform
    numbers = {"X_FIRST": transform.c, "Y_FIRST": transform.f, "X_STEP": transform.a, "Y_STEP": transform.e}
    attributes = {name: repr(float(number)) for name, number in numbers.items()}
    attributes |= dict.fromkeys(("X_UNIT", "Y_UNIT"), "degrees" if place.crs.is_geographic else "meters")
    if code := place.crs.to_epsg():
        attributes["EPSG"] = str(code)
    if zone := place.crs.utm_zone:
        attributes["UTM_ZONE"] = zone
    return attributes


def attributes_of(quantity: Quantity) -> dict[str, str]:
    """Return the CF attributes of one `quantity` of a stack."""
    return {"units": "m", "long_name": f"{quantity.title}, as motion towards the satellite"}


def write_netcdf(stack: Stack, dates: Iterator[Dated], quantities: list[Quantity], path: Path) -> None:
    """Write the `quantities` on the `dates` of `stack` to `path` as NetCDF: metres towards the satellite."""
    passes = stack.series.passes
    with grid_output.new_netcdf(path, grid_output.cf_attributes(TITLE, stack.record())) as dataset:
        dataset.set_fill_off()
        dataset.createDimension("time", len(passes))
        time = dataset.createVariable("time", "f8", ("time",))
        time.setncatts({"standard_name": "time", "axis": "T", "calendar": "standard"})
        time.units = f"seconds since {_TIME_EPOCH} 00:00:00"
        time[:] = [seconds_since(whole_second(day.time), np.datetime64(_TIME_EPOCH, "ns")) for day in passes]
        grid_output.add_grid(dataset, stack.grid)
        for one in quantities:
            grid_output.add_band(dataset, stack.grid, one.name, attributes_of(one), ("time",))
        for k, (_, blocks) in enumerate(dates):
            for rows, bands in blocks:
                for one, band in zip(quantities, bands, strict=True):
                    dataset[one.name][k, rows] = band


def whole_second(time: np.datetime64) -> np.datetime64:
    """Cut `time` to the second, which every reader of NetCDF gives back exactly."""
    return utc(iso(time)[:19])


def write_rasters(stack: Stack, dates: Iterator[Dated], paths: list[Path], chosen: Format) -> None:
    """Write the `dates` of `stack` to `paths`, as the format `chosen`: all of them, or none."""
    with output_files(paths) as drafts:
        for (day, blocks), draft in zip(dates, drafts, strict=True):
            tags = {**stack.record([day]), "date": day.stamp, "time": iso(day.time)}
            if chosen == "licsbas":
                tags["sign"] = "slant delay; subtract secondary minus primary from the unwrapped phase"
                delays = _slant_delays(blocks, stack.wavelength_m)
                grid_output.write_raster(draft, stack.grid, delays, {"slant delay": "rad"}, tags, no_data=0.0)
            else:
                grid_output.write_raster(draft, stack.grid, blocks, {"total": "m"}, tags)
    pattern = "[0-9]" * 8 + _ENDINGS[chosen]
    if others := sorted(set(paths[0].parent.glob(pattern)) - set(paths)):
        log.warning(
            "%s: also holds %d dates that are not of this stack, such as %s; they may hold other layers",
            InputFile(paths[0].parent),
            len(others),
            others[0].name,
        )


def _slant_delays(blocks: Iterator[Block], wavelength_m: float) -> Iterator[Block]:
    for rows, motion_m in blocks:
        delay_rad = motion_m * np.float32(-4 * math.pi / wavelength_m)
        delay_rad[delay_rad == 0] = _NEARLY_ZERO_RAD
        yield rows, np.nan_to_num(delay_rad, nan=0.0)
