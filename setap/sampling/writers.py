"""The table of output formats, each with the sign, unit and no-data value of the software that reads it."""

import contextlib
import dataclasses
import logging
import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import h5py
import numpy as np
import rasterio
from rasterio.windows import Window

from setap.errors import UsageError
from setap.io.input_file import InputFile
from setap.io.outputs import InputPaths, output_files
from setap.io.rasters.gdal import new_geotiff
from setap.sampling.grid import Block, GriddedOutput, MapGrid, PixelGrid, Variable
from setap.sampling.netcdf_output import write_netcdf
from setap.sampling.user_grid import UserGrid

log = logging.getLogger(__name__)

FormatName = Literal["mintpy", "netcdf", "geotiff", "licsbas"]

# With the user's reference point or date on these values, MintPy would not reference them to it. MintPy
# also reads the lower-case names of old files.
_NOT_COPIED = re.compile(
    r"REF_\w+|DATE12|FILE_PATH|NO_DATA_VALUE|NoDataValue|P_BASELINE\w+|BANDS|INTERLEAVE", re.IGNORECASE
)
# Where 0 means no data, a true 0 is written as this.
NEARLY_ZERO = 1e-20
_GDAL_CACHE_BYTES = 16 * 2**20


@dataclass(frozen=True)
class OutputFormat:
    """A row of `FORMATS`.

    Attributes
    ----------
    write
        Writes an output to its drafts: one file, or one for each date.
    suffixes
        The file extensions that select the format, if an output can be one file.
    date_suffix
        What follows the date in a file's name, if a time series is a folder with a file for each date.
    holds_screens
        Whether it holds a screen, which has no dates.
    holds_each_layer
        Whether a time series has each layer, and not only the total.
    check_grid
        Refuses a grid that the software behind the format would misplace.
    """

    name: FormatName
    write: Callable[[GriddedOutput, Sequence[Path]], None]
    suffixes: tuple[str, ...] = ()
    date_suffix: str = ""
    holds_screens: bool = False
    holds_each_layer: bool = False
    check_grid: Callable[[PixelGrid], None] = lambda _: None

    def files(self, path: Path, output: GriddedOutput) -> list[Path]:
        if self.date_suffix and output.dates:
            return [path / f"{one.stamp}{self.date_suffix}" for one in output.dates]
        return [path]


def write_outputs(
    outputs: Mapping[Path, tuple[OutputFormat, GriddedOutput]], inputs: InputPaths = ()
) -> list[Path]:
    """Write outputs that share a folder, all of them or none, and list their files.

    The ownership guard applies before any value is computed.
    """
    files = {path: chosen.files(path, output) for path, (chosen, output) in outputs.items()}
    paths = [file for own in files.values() for file in own]
    with output_files(paths, inputs) as drafts:
        draft_of = dict(zip(paths, drafts, strict=True))
        for path, (chosen, output) in outputs.items():
            chosen.write(output, [draft_of[file] for file in files[path]])
    for path, (chosen, _) in outputs.items():
        if files[path] != [path]:
            _warn_of_other_dates(path, chosen, files[path])
    return paths


def screen_format(path: Path) -> OutputFormat:
    """Return the format for a screen that the file extension of `path` selects."""
    for one in FORMATS.values():
        if one.holds_screens and path.suffix.lower() in one.suffixes:
            return one
    raise UsageError("name a .nc file for radar geometry, or a .tif file for a map", subject=path)


def series_format(path: Path, name: FormatName | None) -> OutputFormat:
    """Return the format `name` for a time series, or else the one that the extension of `path` selects."""
    by_suffix = next((one for one in FORMATS.values() if path.suffix.lower() in one.suffixes), None)
    chosen = FORMATS[name] if name else by_suffix
    if chosen is None or (chosen.date_suffix and not name):
        raise UsageError(
            "the file extension does not identify an output format",
            "name a .h5 file for MintPy or a .nc file, or a folder with --format geotiff or --format licsbas",
            subject=path,
        )
    if chosen.date_suffix:
        if path.is_file() or (by_suffix and not path.is_dir()):
            raise UsageError(
                f"the format {chosen.name} has a file for each date", "name a folder with -o", subject=path
            )
    elif by_suffix is not chosen or path.is_dir():
        raise UsageError(
            f"the format {chosen.name} is a single file",
            f"name a {chosen.suffixes[0]} file with -o",
            subject=path,
        )
    return chosen


def _warn_of_other_dates(folder: Path, chosen: OutputFormat, written: Sequence[Path]) -> None:
    if others := sorted(set(folder.glob("[0-9]" * 8 + chosen.date_suffix)) - set(written)):
        log.warning(
            "%s: also contains %d dates that are not in this stack, such as %s; they may have other layers",
            InputFile(folder),
            len(others),
            others[0].name,
        )


@contextlib.contextmanager
def geotiff_draft(draft: Path, **profile: Any) -> Iterator[Any]:
    """Yield a new GeoTIFF. It is compressed in memory, since GDAL does not report every failure to write."""
    with rasterio.Env(GDAL_CACHEMAX=_GDAL_CACHE_BYTES), rasterio.MemoryFile() as memory:
        with new_geotiff(memory.name, **profile) as raster:
            yield raster
        draft.write_bytes(memory.getbuffer())


def _write_geotiffs(output: GriddedOutput, drafts: Sequence[Path], no_data: float = math.nan) -> None:
    (grid,) = output.grids
    rows, columns = grid.shape
    options: dict[str, Any] = {
        "dtype": "float32",
        "nodata": no_data,
        "compress": "deflate",
        "zlevel": 1,
        "predictor": 3,
        "blockysize": 16,
        "bigtiff": "if_safer",
    }
    if grid.map:
        options |= {"crs": grid.map.crs.to_wkt(), "transform": grid.map.transform}
    tag_sets = [one.metadata for one in output.dates] or [output.metadata]
    for draft, tags, blocks in zip(drafts, tag_sets, output.images, strict=True):
        with geotiff_draft(
            draft, width=columns, height=rows, count=len(output.variables), **options
        ) as raster:
            raster.descriptions = tuple(one.name for one in output.variables)
            raster.units = tuple(one.unit for one in output.variables)
            raster.update_tags(**tags, **({"AREA_OR_POINT": "Point"} if grid.is_point else {}))
            for lines, bands in blocks:
                raster.write(bands, window=Window(0, lines.start, columns, lines.stop - lines.start))


def _write_licsbas(output: GriddedOutput, drafts: Sequence[Path]) -> None:
    """LiCSBAS takes the slant delay in radians, as GACOS gives it."""
    rad_per_m = np.float32(-4 * math.pi / float(output.metadata["wavelength_m"]))

    def slant_delays(blocks: Iterable[Block]) -> Iterator[Block]:
        for rows, displacement_m in blocks:
            delay_rad = displacement_m * rad_per_m
            delay_rad[delay_rad == 0] = NEARLY_ZERO
            yield rows, np.nan_to_num(delay_rad, nan=0.0)

    sign = {"sign": "slant delay; subtract secondary minus primary from the unwrapped phase"}
    delays = dataclasses.replace(
        output,
        variables=[Variable("slant delay", "rad")],
        images=map(slant_delays, output.images),
        dates=[one._replace(metadata={**one.metadata, **sign}) for one in output.dates],
    )
    _write_geotiffs(delays, drafts, no_data=0.0)


def _check_licsbas_grid(grid: PixelGrid) -> None:
    if not (grid.map and grid.map.is_upright and grid.map.crs.is_geographic):
        raise UsageError(
            "is not a grid of latitude and longitude, and LiCSBAS does not reproject",
            "name one of the frame's geo.tif files",
            subject=grid,
        )


def _write_mintpy(output: GriddedOutput, drafts: Sequence[Path]) -> None:
    (grid,) = output.grids
    with drafts[0].open("w+b") as stream, h5py.File(stream, "w") as root:
        root.attrs.update(_mintpy_attributes(grid, output))
        root["date"] = np.array([one.stamp for one in output.dates], "S8")
        series = root.create_dataset("timeseries", (len(output.dates), *grid.shape), np.float32)
        for k, blocks in enumerate(output.images):
            for rows, (total_m,) in blocks:
                series[k, rows] = total_m


def _mintpy_attributes(grid: PixelGrid, output: GriddedOutput) -> dict[str, str]:
    attributes = {"WAVELENGTH": output.metadata["wavelength_m"]}
    if isinstance(grid, UserGrid) and grid.mintpy_attributes:
        attributes |= {
            key: one for key, one in grid.mintpy_attributes.items() if not _NOT_COPIED.fullmatch(key)
        }
    elif grid.map:
        attributes |= _mintpy_georeference(grid.map)
    if output.metadata["reference_date"] != "none":
        attributes["REF_DATE"] = output.metadata["reference_date"]
    rows, columns = grid.shape
    return {
        **attributes,
        "FILE_TYPE": "timeseries",
        "DATA_TYPE": "float32",
        "UNIT": "m",
        "LENGTH": str(rows),
        "WIDTH": str(columns),
        "START_DATE": output.dates[0].stamp,
        "END_DATE": output.dates[-1].stamp,
        **output.metadata,
    }


def _mintpy_georeference(grid: MapGrid) -> dict[str, str]:
    """MintPy's first coordinates are those of the outer corner of the first pixel, as GDAL's are."""
    transform = grid.transform
    numbers = {"X_FIRST": transform.c, "Y_FIRST": transform.f, "X_STEP": transform.a, "Y_STEP": transform.e}
    attributes = {name: repr(float(number)) for name, number in numbers.items()}
    attributes |= dict.fromkeys(("X_UNIT", "Y_UNIT"), "degrees" if grid.crs.is_geographic else "meters")
    if code := grid.crs.to_epsg():
        attributes["EPSG"] = str(code)
    if zone := grid.crs.utm_zone:
        attributes["UTM_ZONE"] = zone
    return attributes


def _check_mintpy_grid(grid: PixelGrid) -> None:
    if grid.map and not grid.map.is_upright:
        raise UsageError("is a rotated grid, which MintPy does not support", "use a .nc file", subject=grid)


FORMATS = {
    one.name: one
    for one in (
        OutputFormat("mintpy", _write_mintpy, (".h5",), check_grid=_check_mintpy_grid),
        OutputFormat("netcdf", write_netcdf, (".nc", ".nc4"), holds_screens=True, holds_each_layer=True),
        OutputFormat("geotiff", _write_geotiffs, (".tif", ".tiff"), date_suffix=".tif", holds_screens=True),
        OutputFormat("licsbas", _write_licsbas, date_suffix=".sltd.geo.tif", check_grid=_check_licsbas_grid),
    )
}
