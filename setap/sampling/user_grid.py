"""The pixels that a user's InSAR software chose, on a map or in radar geometry."""

import contextlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, NamedTuple, Protocol

import h5py
import numpy as np

from setap.errors import MissingInputError
from setap.geometry.ellipsoid import geodetic_to_ecef
from setap.geometry.geo2radar import BurstGeometry
from setap.io.input_file import InputFile
from setap.io.rasters.formats import open_raster
from setap.io.rasters.raster_file import RasterFile, WindowReader
from setap.model.arrays import Floats
from setap.sampling.grid import ALL, MapGrid, Positions, row_blocks

_POINTS_ON_EDGE = 33
# Half the distance from one burst to the next.
_HALF_BURST_M = 9000.0


class Band(Protocol):
    """An array of `shape` (rows, columns) in the file at `path`."""

    @property
    def path(self) -> Path: ...

    @property
    def shape(self) -> tuple[int, int]: ...

    @property
    def vertical_datum(self) -> Literal["geoid", "ellipsoid"] | None:
        """The kind of vertical datum that the file states, or None if it states none."""

    def read(self, rows: slice, columns: slice) -> Floats:
        """Return a window, with NaN where the file declares no data."""


@dataclass(frozen=True)
class Hdf5Band:
    """The dataset `name` of an HDF5 file, or its image number `index` if it has three dimensions.

    `scale` converts a declared unit of length to metres.
    """

    path: Path
    shape: tuple[int, int]
    name: str
    scale: float = 1.0
    vertical_datum: Literal["geoid", "ellipsoid"] | None = None
    index: int | None = None

    @contextlib.contextmanager
    def opened(self) -> Iterator[WindowReader]:
        """Open the stored values for several reads."""
        image = () if self.index is None else (self.index,)
        with opened_hdf5(self.path) as root:
            dataset = root[self.name]
            yield lambda rows, columns, dtype: np.asarray(dataset[*image, rows, columns], dtype)

    def read(self, rows: slice, columns: slice) -> Floats:
        with self.opened() as read_window:
            values = read_window(rows, columns, np.float64)
        return values if self.scale == 1 else values * self.scale


@contextlib.contextmanager
def opened_hdf5(path: Path) -> Iterator[Any]:
    """Open an HDF5 file for reading, and turn the library's errors into a `BadInputError`."""
    try:
        with h5py.File(path, "r", locking=False) as root:
            yield root
    except KeyError as error:
        raise InputFile(path).refusal(
            f"lacks a required dataset ({error})", "check that it is the right file"
        ) from error
    except OSError as error:
        raise InputFile(path).refusal(f"is truncated or damaged ({error})", "copy it again") from error


def described_by(path: Path) -> Path:
    """Return the VRT beside `path` if there is one, or else `path`. ISCE2 often writes only the VRT."""
    vrt = path.with_name(f"{path.name}.vrt")
    return vrt if vrt.is_file() else path


def open_band(path: Path) -> RasterFile:
    """Open a complete raster of one real band."""
    raster = open_raster(InputFile(described_by(path)))
    if raster.bands != 1 or "complex" in raster.dtype:
        raise raster.file.refusal(
            f"has {raster.bands} bands of {raster.dtype} pixels", "use a raster with one real-valued band"
        )
    raster.require_whole()
    return raster


class PositionBands(NamedTuple):
    """The arrays that give each pixel's latitude and longitude in degrees. In both, 0 is no data."""

    latitude: Band
    longitude: Band


class OutsideProductsError(MissingInputError):
    """No burst of the products covers a grid."""


class BurstName(NamedTuple):
    """ESA's relative burst ID, and a swath."""

    number: int
    swath: str


@dataclass(frozen=True)
class UserGrid:
    """A grid of pixels from a user's file, as `read_grid` returns it.

    Attributes
    ----------
    path
        The file that it was read from.
    place
        A map's coordinate system and transform, or else each pixel's position.
    heights
        Each pixel's height in metres, if the file or one beside it has them.
    is_point
        Whether the raster is tagged `AREA_OR_POINT=Point`. The transform leads to corners all the same.
    mintpy_attributes
        The attributes of a MintPy file.
    sampled_map
        The map of the samples, where it differs from the map that GDAL reports. ISCE states the centre of the
        first pixel, which GDAL takes for its corner. Outputs keep GDAL's map, so that they overlay the file.
    burst
        The burst that the data are from, if they are from a single one.
    """

    path: Path
    place: MapGrid | PositionBands
    heights: Band | None = None
    is_point: bool = False
    mintpy_attributes: Mapping[str, str] = field(default_factory=dict)
    sampled_map: MapGrid | None = None
    burst: BurstName | None = None

    def __str__(self) -> str:
        return str(InputFile(self.path))

    @property
    def map(self) -> MapGrid | None:
        """The map grid, or None in radar geometry."""
        return self.place if isinstance(self.place, MapGrid) else None

    @property
    def shape(self) -> tuple[int, int]:
        return self.place.shape if isinstance(self.place, MapGrid) else self.place.latitude.shape

    @property
    def reference_pixel(self) -> tuple[int, int] | None:
        """The row and column that a MintPy file is referenced to. Old files have lower-case attributes."""
        attributes = {name.upper(): one for name, one in sorted(self.mintpy_attributes.items(), reverse=True)}
        try:
            row, column = (int(float(attributes[name])) for name in ("REF_Y", "REF_X"))
        except (KeyError, ValueError, OverflowError):
            return None
        return (row, column) if 0 <= row < self.shape[0] and 0 <= column < self.shape[1] else None

    @property
    def paths(self) -> list[Path]:
        """Every file that the grid is read from."""
        bands = [] if isinstance(self.place, MapGrid) else list(self.place)
        return [self.path, *(band.path for band in (*bands, self.heights) if band)]

    def is_of_burst(self, geometry: BurstGeometry, burst_id: int | None) -> bool:
        """Return whether a product's burst is the grid's `burst`. Without an ID, its position decides."""
        if self.burst is None or geometry.swath != self.burst.swath:
            return False
        if burst_id is not None:
            return burst_id == self.burst.number
        own, other = (
            geodetic_to_ecef((box.south_deg + box.north_deg) / 2, box.centre_longitude_deg, 0.0)
            for box in (self.outline.box, geometry.box)
        )
        return bool(np.linalg.norm(own - other) < _HALF_BURST_M)

    def lacking_burst(self) -> OutsideProductsError:
        assert self.burst, "the grid is of one burst"
        cause = f"is burst {self.burst.number} of {self.burst.swath}, which the products lack"
        return OutsideProductsError(cause, "use products that contain this burst", subject=self)

    def positions(self, rows: slice, columns: slice = ALL) -> Positions:
        """Return the centres of some pixels, with NaN for a pixel that has no position."""
        if isinstance(self.place, MapGrid):
            return (self.sampled_map or self.place).positions(rows, columns)
        latitude_deg, longitude_deg = (band.read(rows, columns) for band in self.place)
        is_known = (latitude_deg != 0) & (longitude_deg != 0)
        return Positions.on_earth(np.where(is_known, latitude_deg, np.nan), longitude_deg)

    @cached_property
    def outline(self) -> Positions:
        """The corners of a convex polygon on the ground around the pixels."""
        edge = _map_edge(self.sampled_map or self.map) if self.map else self._ends_of_rows()
        is_known = (np.abs(edge.latitude_deg) <= 90) & np.isfinite(edge.longitude_deg)
        if not is_known.any():
            raise InputFile(self.path).refusal(
                "has no pixel with a latitude and a longitude", "check its coordinates"
            )
        return edge.where(is_known).convex_hull()

    def _ends_of_rows(self) -> Positions:
        ends = []
        for rows in row_blocks(self.shape):
            above = min(rows.start, 1)
            block = np.array(self.positions(slice(rows.start - above, rows.stop + 1)))
            # Multilooking averages the zeros into the pixels beside them, which moves those pixels far away.
            known = np.pad(np.isfinite(block[0]), 1, constant_values=True)
            interior = (
                known[1:-1, 1:-1] & known[:-2, 1:-1] & known[2:, 1:-1] & known[1:-1, :-2] & known[1:-1, 2:]
            )
            lines = np.arange(above, above + rows.stop - rows.start)
            lines = lines[interior[lines].any(axis=1)]
            ends.append(block[:, lines, interior[lines].argmax(axis=1)])
            ends.append(block[:, lines, -1 - interior[lines, ::-1].argmax(axis=1)])
        return Positions(*np.concatenate(ends, axis=1))


def _map_edge(grid: MapGrid) -> Positions:
    rows, columns = (np.linspace(-0.5, size - 0.5, _POINTS_ON_EDGE) for size in grid.shape)
    latitude_deg, longitude_deg = grid.centres(rows[:, None], columns)
    return Positions(latitude_deg.ravel(), longitude_deg.ravel())
