"""Identifying the content of a NetCDF or HDF5 file, which may be weather, a DEM or an InSAR result."""

import contextlib
import re
from collections.abc import Iterator
from enum import Enum, auto
from pathlib import Path
from typing import Any

from setap.errors import BadInputError
from setap.io.input_file import InputFile

# Most weather files have one of these words in their first bytes, which avoids opening them.
_WEATHER_WORDS = re.compile(rb"valid_time|model_level|pressure_level|isobaricInhPa|GRIB_|grib_to_netcdf")
_WEATHER_UNITS = re.compile(r"m\W*2.*s.*2|h?pa|k|kg.*kg.*|gpm", re.IGNORECASE)


class Content(Enum):
    """What a NetCDF or HDF5 file holds."""

    # The file has fields that may be weather. Only the weather reader can decide that.
    FIELDS = auto()
    # The file has one grid without a time, which may be a DEM or a geoid.
    GRID = auto()
    OWN_OUTPUT = auto()
    OTHER = auto()


def netcdf_content(file: InputFile, head: bytes) -> Content:
    """Identify the content of a NetCDF or HDF5 file, whose first bytes are `head`.

    A file in a zip is judged by its name. A file that cannot be opened is left to the weather reader.
    """
    name = file.name.lower().removesuffix(".gz")
    if name.endswith(".grd"):
        return Content.GRID
    if _WEATHER_WORDS.search(head):
        return Content.FIELDS
    if not file.members:
        with contextlib.suppress(BadInputError), file.on_disk() as path, opened_netcdf(file, path) as dataset:
            # The library opens a classic file that is truncated inside its header, and finds it empty.
            if dataset.variables or dataset.groups:
                return _content(dataset)
        return Content.FIELDS
    return Content.OTHER if name.endswith((".h5", ".he5", ".hdf5", ".mat")) else Content.FIELDS


@contextlib.contextmanager
def opened_netcdf(file: InputFile, path: Path) -> Iterator[Any]:
    """Open the content of `file`, which lies at `path`, as a `netCDF4.Dataset` under the library's lock."""
    # Importing the library takes a while, and most folders hold no NetCDF.
    import netCDF4

    from setap.io.locks import NETCDF_LIBRARY

    try:
        with NETCDF_LIBRARY, netCDF4.Dataset(path) as dataset:
            yield dataset
    except (OSError, RuntimeError, ValueError, IndexError, OverflowError, AttributeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise file.refusal(f"is truncated or damaged NetCDF ({cause})") from error


def is_own_output(dataset: Any) -> bool:
    """Return whether setap wrote an open `netCDF4.Dataset`."""
    return str(getattr(dataset, "software", "")).startswith("setap ")


def grids_in(dataset: Any) -> list[Any]:
    """Return the variables of the NetCDF `dataset` whose last two dimensions have coordinates."""
    axes = {name for name, variable in dataset.variables.items() if variable.dimensions == (name,)}
    return [one for one in dataset.variables.values() if one.ndim > 1 and set(one.dimensions[-2:]) <= axes]


def _content(dataset: Any) -> Content:
    if is_own_output(dataset):
        return Content.OWN_OUTPUT
    has_time = any("time" in name.lower() for name in (*dataset.dimensions, *dataset.variables))
    grids = grids_in(dataset)
    if len(grids) == 1 and grids[0].ndim == 2 and not has_time:
        is_weather = _WEATHER_UNITS.fullmatch(str(getattr(grids[0], "units", "")))
        return Content.FIELDS if is_weather else Content.GRID
    # HDF5 that was not written as NetCDF, such as MintPy's, has no named dimensions.
    has_axes = any(not name.startswith("phony_dim") for name in dataset.dimensions)
    return Content.FIELDS if has_axes else Content.OTHER
