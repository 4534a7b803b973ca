"""The description of a raster file, which is the same for every format."""

import contextlib
import dataclasses
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from setap.errors import BadInputError
from setap.io.input_file import InputFile
from setap.io.signatures import has_setap_tags
from setap.io.unsupported_formats import CONVERT_TO_GEOTIFF
from setap.model.arrays import Floats

WGS84 = "EPSG:4326"

_METRES_PER_UNIT = {
    **dict.fromkeys(("ft", "foot", "feet"), 0.3048),
    **dict.fromkeys(("us survey foot", "us-ft"), 1200 / 3937),
    **dict.fromkeys(("cm", "centimetre", "centimeter", "centimetres", "centimeters"), 0.01),
    **dict.fromkeys(("dm", "decimetre", "decimeter", "decimetres", "decimeters"), 0.1),
    **dict.fromkeys(("km", "kilometre", "kilometer", "kilometres", "kilometers"), 1000.0),
}

# Takes the rows and the columns, in the order of the file, and the floating-point type that is wanted.
# Returns the stored values, with NaN for no data. The result may have another floating-point type.
WindowReader = Callable[[slice, slice, type], NDArray[Any]]


class UnsupportedFormatError(BadInputError):
    """The file may be intact, but its format is not supported."""


def unsupported(file: InputFile, cause: str, remedy: str = CONVERT_TO_GEOTIFF) -> UnsupportedFormatError:
    """Return the error for a file in an unsupported format."""
    return UnsupportedFormatError.like(file.refusal(cause, remedy))


def metres_per_unit(unit: str, default: float = 1.0) -> float:
    """Return the length of `unit` in metres, or `default` if it is the metre or is unknown."""
    return _METRES_PER_UNIT.get(unit.lower(), default)


class LatLonLattice(NamedTuple):
    """Sample centres that are evenly spaced in WGS 84 latitude and longitude.

    `north_up` is true if the file stores its northernmost row first.
    """

    south_deg: float
    west_deg: float
    latitude_step_deg: float
    longitude_step_deg: float
    north_up: bool

    def transform(self, rows: int) -> tuple[float, ...]:
        """Return the affine coefficients of a raster of `rows` rows whose pixel centres are the samples."""
        x_step, y_step = self.longitude_step_deg, self.latitude_step_deg
        first_edge_deg = self.south_deg + y_step * (rows - 0.5 if self.north_up else -0.5)
        return (
            x_step,
            0.0,
            self.west_deg - x_step / 2,
            0.0,
            -y_step if self.north_up else y_step,
            first_edge_deg,
        )


class Storage(Protocol):
    """How a format stores its samples. Implementations are frozen and hold no open file."""

    def opened(self, raster: "RasterFile", path: Path) -> contextlib.AbstractContextManager[WindowReader]:
        """Open the unpacked content of `raster` at `path`."""

    def require_whole(self, raster: "RasterFile") -> None:
        """Raise a `BadInputError` if the file is truncated, even in a part that may never be read."""


@dataclass(frozen=True)
class RasterFile:
    """The header of a raster, and windowed access to its first band. No file stays open between reads.

    Attributes
    ----------
    file
        The file that holds the samples, or a VRT mosaic.
    dtype
        The NumPy or rasterio name of the stored type.
    crs
        The coordinate system as WKT or as an EPSG code. It is empty if the file states none.
    horizontal_crs
        Its horizontal part as WKT 2, or `WGS84` for every realisation of WGS 84 in degrees.
    transform
        The affine coefficients, in rasterio's order, that lead from (column, row) to a pixel's corner.
        It is None unless the raster is on a geographic or projected map.
    lattice
        The sample centres, if the raster's axes are WGS 84 latitude and longitude. They are kept as the
        format states them, because a round trip through `transform` would change their last bits.
    scale, offset
        A value in `unit` is the stored value times `scale`, plus `offset`.
    scale_type
        The precision of that arithmetic. Products depend on it in their last bit.
    vertical
        `ellipsoid`, the name of a vertical datum, or empty if the file states none.
    vertical_unit_m
        The unit of the coordinate system's vertical axis, in metres.
    companions
        The other files that the raster is read from: its header, or the sources of a VRT.
    """

    file: InputFile
    storage: Storage
    shape: tuple[int, int]
    dtype: str
    bands: int = 1
    crs: str = ""
    horizontal_crs: str = ""
    transform: tuple[float, ...] | None = field(default=None, compare=False)
    lattice: LatLonLattice | None = None
    nodata: float | None = field(default=None, compare=False)
    scale: float = 1.0
    offset: float = 0.0
    scale_type: type = np.float64
    unit: str = ""
    vertical: str = ""
    vertical_unit_m: float = 1.0
    tags: Mapping[str, str] = field(default_factory=dict, compare=False)
    companions: tuple[InputFile, ...] = ()

    @property
    def path(self) -> Path:
        """The path of `file`."""
        return self.file.path

    @property
    def vertical_datum(self) -> Literal["geoid", "ellipsoid"] | None:
        """The kind of vertical datum that the file states, or None if it states none."""
        if not self.vertical:
            return None
        return "ellipsoid" if self.vertical == "ellipsoid" else "geoid"

    @property
    def is_setap_output(self) -> bool:
        """Whether the raster has one of the tags that setap writes."""
        # GDAL reports the attributes of a NetCDF file as `NC_GLOBAL#name`.
        return has_setap_tags({name.rpartition("#")[2]: value for name, value in self.tags.items()})

    def in_metres(self) -> "RasterFile":
        """Return this raster of heights with its declared unit converted to metres."""
        factor = metres_per_unit(self.unit, self.vertical_unit_m)
        return dataclasses.replace(
            self, scale=self.scale * factor, offset=self.offset * factor, unit="m", vertical_unit_m=1.0
        )

    def require_whole(self) -> None:
        """Raise a `BadInputError` if the file is truncated."""
        self.storage.require_whole(self)

    @contextlib.contextmanager
    def opened(self, path: Path | None = None) -> Iterator[WindowReader]:
        """Open the stored values for several reads. `path` is the unpacked content, if the caller has it."""
        place = contextlib.nullcontext(path) if path else self.file.unpacked()
        with place as content, self.storage.opened(self, content) as read_window:
            yield read_window

    def scaled(self, stored: NDArray[Any], dtype: type) -> NDArray[Any]:
        """Apply the scale and the offset to `stored` values, and convert the result to `dtype`."""
        # A raw file of the wrong type may hold any number. Range checks reject such values later.
        with np.errstate(over="ignore", invalid="ignore"):
            if (self.scale, self.offset) != (1, 0):
                stored = stored * self.scale_type(self.scale) + self.offset
            return stored.astype(dtype, copy=False)

    def read(self, rows: slice, columns: slice) -> Floats:
        """Return a window in `unit`, with NaN for no data. The slices may have positive steps."""
        with self.opened() as read_window:
            return self.scaled(read_window(rows, columns, np.float64), np.float64)
