"""Two-dimensional arrays in a user's files, read in windows. No file stays open between reads."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import h5py
import numpy as np

from setap.files.input_file import InputFile
from setap.files.rasters.formats import open_raster
from setap.files.rasters.raster_file import RasterFile
from setap.model.arrays import Floats


class Band(Protocol):
    """An array of `shape` (rows, columns) in the file at `path`."""

    @property
    def path(self) -> Path: ...

    @property
    def shape(self) -> tuple[int, int]: ...

    def read(self, rows: slice, columns: slice) -> Floats:
        """Return a window, with NaN where the file declares no data."""


@dataclass(frozen=True)
class Hdf5Band:
    """The dataset `name` of an HDF5 file. `scale` converts a declared unit of length to metres."""

    path: Path
    shape: tuple[int, int]
    name: str
    scale: float = 1.0

    def read(self, rows: slice, columns: slice) -> Floats:
        with opened_hdf5(self.path) as root:
            values = np.asarray(root[self.name][rows, columns], np.float64)
        return values if self.scale == 1 else values * self.scale


@contextlib.contextmanager
def opened_hdf5(path: Path) -> Iterator[Any]:
    """Open an HDF5 file for reading, and turn the library's errors into a `BadInputError`."""
    try:
        with h5py.File(path, "r", locking=False) as root:
            yield root
    except (OSError, KeyError) as error:
        raise InputFile(path).refusal(f"is truncated or damaged ({error})", "copy it again") from error


def described_by(path: Path) -> Path:
    """Return the VRT beside `path` if there is one, or else `path`. ISCE2 often writes only the VRT."""
    vrt = path.with_name(f"{path.name}.vrt")
    return vrt if vrt.is_file() else path


def open_band(path: Path) -> RasterFile:
    """Open a complete raster of one real band."""
    raster = open_raster(InputFile(described_by(path)))
    if raster.bands != 1 or "complex" in raster.dtype:
        raise raster.file.refusal(f"has {raster.bands} bands of {raster.dtype} pixels", "give one real band")
    raster.require_whole()
    return raster
