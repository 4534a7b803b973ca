"""One raster file, seen as samples on a latitude and longitude lattice."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from setap.errors import BadInputError
from setap.files.input_file import InputFile
from setap.messages import printable
from setap.model.arrays import Floats, Floats32, Ints
from setap.model.places import GeoBox

METRES_PER_UNIT = {
    **dict.fromkeys(("ft", "foot", "feet"), 0.3048),
    **dict.fromkeys(("us survey foot", "us-ft"), 1200 / 3937),
    **dict.fromkeys(("cm", "centimetre", "centimeter", "centimetres", "centimeters"), 0.01),
    **dict.fromkeys(("dm", "decimetre", "decimeter", "decimetres", "decimeters"), 0.1),
    **dict.fromkeys(("km", "kilometre", "kilometer", "kilometres", "kilometers"), 1000.0),
}

# From rows, counted in the file's own order, and columns to metres, with NaN for no data.
WindowReader = Callable[[range, range], Floats32]


class NoHeightsError(BadInputError):
    """A sound file that cannot be a DEM or a geoid, such as a picture."""


class UnreadFormatError(BadInputError):
    """A file that may well hold heights, in a format that is not read."""


def no_heights(file: InputFile, cause: str) -> NoHeightsError:
    """Return the error for a sound `file` that cannot hold heights, for the reason `cause`."""
    return NoHeightsError(printable(cause), "name a georeferenced raster of heights", subject=file)


def unread(file: InputFile, cause: str, remedy: str) -> UnreadFormatError:
    """Return the error for a `file` whose format is not read, with its `cause` and the `remedy`."""
    return UnreadFormatError.like(file.refusal(cause, remedy))


class NearestSamples(NamedTuple):
    """The row and the column nearest to each of some points. `inside` marks those that the raster has."""

    rows: Ints
    columns: Ints
    inside: NDArray[np.bool_]


class Storage(Protocol):
    """How a format stores its samples. Each kind is plain frozen data."""

    def opened(self, raster: "Raster", path: Path) -> contextlib.AbstractContextManager[WindowReader]:
        """Open the content of `raster`, which lies unpacked at `path`, and yield a reader of windows."""


@dataclass(frozen=True)
class Raster:
    """A raster file's samples on a lattice of latitude and longitude.

    Sample (i, j) of `read` lies `i` steps north of `south_deg` and `j` steps east of `west_deg`. `north_up`
    tells that the file stores its northern row first.

    A raster in another CRS is warped to such a lattice at half its pixel size; `warp_crs` is then its
    horizontal CRS. `vertical` is `ellipsoid`, the name of a vertical datum, or empty if the file gives none.
    `companions` are the other files that it is read from: its header, or the sources of a VRT.
    """

    file: InputFile
    storage: Storage
    south_deg: float
    west_deg: float
    latitude_step_deg: float
    longitude_step_deg: float
    rows: int
    columns: int
    north_up: bool
    vertical: str = ""
    zero_is_nodata: bool = False
    warp_crs: str | None = None
    companions: tuple[InputFile, ...] = ()

    @property
    def box(self) -> GeoBox:
        """The area between the outermost samples."""
        north_deg = self.south_deg + (self.rows - 1) * self.latitude_step_deg
        east_deg = self.west_deg + (self.columns - 1) * self.longitude_step_deg
        return GeoBox(self.south_deg, north_deg, self.west_deg, east_deg)

    def indices(self, latitude_deg: Floats, longitude_deg: Floats) -> NearestSamples:
        """Return the row and the column nearest to each point, and whether the raster has that sample.

        The points are at `latitude_deg` and `longitude_deg`, in degrees.
        """
        rows = np.rint((latitude_deg - self.south_deg) / self.latitude_step_deg).astype(np.int64)
        east_deg = (longitude_deg - self.west_deg + self.longitude_step_deg / 2) % 360
        columns = (east_deg // self.longitude_step_deg).astype(np.int64)
        inside = (rows >= 0) & (rows < self.rows) & (columns < self.columns)
        return NearestSamples(rows, columns, inside)

    def read(self, rows: range, columns: range, path: Path | None = None) -> Floats32:
        """Read a window.

        Parameters
        ----------
        rows, columns
            Counted from the south and from the west.
        path
            The unpacked content, if the caller keeps it.

        Returns
        -------
        ndarray
            Metres, south row first, with NaN for no data.
        """
        place = contextlib.nullcontext(path) if path else self.file.unpacked()
        with place as content, self.storage.opened(self, content) as read_window:
            if not self.north_up:
                return read_window(rows, columns)
            return read_window(range(self.rows - rows.stop, self.rows - rows.start), columns)[::-1]

    def read_points(self, rows: Ints, columns: Ints, path: Path) -> Floats:
        """Return the samples at `rows` and `columns` in metres, from the unpacked content at `path`."""
        stored_rows = self.rows - 1 - rows if self.north_up else rows
        with self.storage.opened(self, path) as read_window:
            places = zip(stored_rows.tolist(), columns.tolist(), strict=True)
            return np.array([read_window(range(i, i + 1), range(j, j + 1)).item() for i, j in places])
