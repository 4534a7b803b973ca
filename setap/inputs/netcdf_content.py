"""Identifying the content of a NetCDF or HDF5 file, which may be weather, a DEM or an InSAR result."""

import contextlib
import re
from enum import Enum, auto
from typing import Any

from setap.errors import BadInputError
from setap.io.input_file import InputFile
from setap.io.rasters.netcdf import grids_in, opened_netcdf

# Most weather files have one of these words in their first bytes, which avoids opening them.
_WEATHER_WORDS = re.compile(rb"valid_time|model_level|pressure_level|isobaricInhPa|GRIB_|grib_to_netcdf")
_WEATHER_UNITS = re.compile(r"m\W*2.*s.*2|h?pa|k|kg.*kg.*|gpm", re.IGNORECASE)


class Content(Enum):
    """What a NetCDF or HDF5 file contains."""

    # The file has fields that may be weather. Only the weather reader can decide that.
    FIELDS = auto()
    # The file has one grid without a time, which may be a DEM or a geoid.
    GRID = auto()
    OWN_OUTPUT = auto()
    OTHER = auto()


def netcdf_content(file: InputFile, head: bytes) -> Content:
    """Identify the content of a NetCDF or HDF5 file, whose first bytes are `head`.

    A file in a zip is identified by its name. A file that cannot be opened is left to the weather reader.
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


def _content(dataset: Any) -> Content:
    if str(getattr(dataset, "software", "")).startswith("setap "):
        return Content.OWN_OUTPUT
    has_time = any("time" in name.lower() for name in (*dataset.dimensions, *dataset.variables))
    grids = grids_in(dataset)
    if len(grids) == 1 and grids[0].ndim == 2 and not has_time:
        is_weather = _WEATHER_UNITS.fullmatch(str(getattr(grids[0], "units", "")))
        return Content.FIELDS if is_weather else Content.GRID
    # HDF5 that was not written as NetCDF, such as MintPy's, has no named dimensions.
    has_axes = any(not name.startswith("phony_dim") for name in dataset.dimensions)
    return Content.FIELDS if has_axes else Content.OTHER
