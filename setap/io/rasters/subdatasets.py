"""GDAL's names for one variable of a NetCDF or HDF5 file, such as `NETCDF:"file.nc":/group/layer`."""

import re
from pathlib import Path
from typing import NamedTuple

# A shell removes the quotes, and making the name absolute puts a folder before it.
SUBDATASET = re.compile(
    r'(?P<folder>.*/)?(?P<driver>NETCDF|HDF5):"?(?P<name>[^"]+?)"?:(?P<variable>[\w/. -]+)', re.IGNORECASE
)


class Subdataset(NamedTuple):
    """The path of a file, and the name of one of its variables."""

    path: Path
    variable: str


def subdataset_at(path: Path) -> Subdataset | None:
    """Split a subdataset's name into its parts. Return None for an ordinary path."""
    parts = SUBDATASET.fullmatch(str(path))
    if parts is None or path.exists():
        return None
    return Subdataset(Path(parts["folder"] or "", parts["name"]), parts["variable"])


def containing_file(path: Path) -> Path:
    """Return the file that a subdataset is in, or `path` itself if it is an ordinary path."""
    subdataset = subdataset_at(path)
    return subdataset.path if subdataset else path
