"""Reading a user's grid: any raster, an ARIA GUNW, a MintPy file, an OPERA CSLC, or ISCE2's geometry."""

import dataclasses
import logging
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np
import pyproj
import rasterio

from setap.errors import BadInputError, MissingInputError, SetapError, log_skipped
from setap.io.input_file import InputFile
from setap.io.rasters.formats import open_raster
from setap.io.rasters.raster_file import RasterFile, metres_per_unit
from setap.io.rasters.raw import RawStorage
from setap.io.rasters.subdatasets import containing_file, subdataset_at
from setap.io.signatures import HDF5_MAGIC
from setap.io.text import as_text
from setap.sampling.grid import MOST_PIXELS, MapGrid
from setap.sampling.user_grid import (
    Band,
    BurstName,
    Hdf5Band,
    PositionBands,
    UserGrid,
    described_by,
    open_band,
    opened_hdf5,
)

log = logging.getLogger(__name__)

_ISCE_NAME = re.compile(r"(?:lat|lon|hgt|z|los)(?P<suffix>(?:_\d+)?\.rdr(?:\.full)?)(?:\.vrt|\.xml)?")
_GEOMETRY_FILES = (
    "geometryRadar.h5",
    "geometryGeo.h5",
    "inputs/geometryRadar.h5",
    "inputs/geometryGeo.h5",
    "lat.rdr",
    "lat.rdr.vrt",
    "lat.rdr.full",
    "lat.rdr.full.vrt",
)
# The suffixes are those that geocoding, clipping and SNAP's polarisations add.
_HEIGHT_NAME = re.compile(
    r"(^|[._-])(dem|hgt|height|elevation)([._](geo|ll|tc|utm|wgs84|clip|clipped|crop|[hv]{2}))*(\.\w+)?$",
    re.IGNORECASE,
)
_HYP3_NAME = re.compile(
    r"(?P<stem>.+)_(unw_phase|wrapped_phase|corr|conncomp|amp|lv_theta|lv_phi|inc_map|water_mask|los_disp)"
    r"(?P<suffix>(_clip|_clipped)*\.tif)"
)
_ONE_BURST = re.compile(
    r"(?:^S1_|(?<![a-z\d])t\d{3}[-_])(?P<number>\d{6})[-_](?P<swath>IW[1-3])", re.IGNORECASE
)
_MINTPY_PLACE = ("X_FIRST", "Y_FIRST", "X_STEP", "Y_STEP")
# MintPy's HDF-EOS5 file has the datasets of a geometry file in this group.
_HDFEOS_GEOMETRY = "HDFEOS/GRIDS/timeseries/geometry"
_MINTPY_GEOMETRY_FILES = [
    folder + name
    for folder in ("", "inputs/")
    for name in ("geometryRadar.h5", "geometryGeo.h5", "geo_geometryRadar.h5")
]
_USABLE_GRIDS = "name a georeferenced raster, an OPERA CSLC, MintPy's geometry file or ISCE2's lat.rdr"


class _GridFormat(NamedTuple):
    matches: Callable[[Path], bool]
    read: Callable[[Path], UserGrid]


def read_grid(path: Path) -> UserGrid:
    """Read the grid of a user's file. Positions and heights are read later, when they are used.

    `path` is a file in one of `_GRID_FORMATS`, or a folder that contains MintPy's or ISCE2's geometry.
    """
    # The arrays may be read after the working directory has changed.
    path = path.absolute()
    if path.is_dir():
        path = _geometry_in(path)
    file = InputFile(path)
    if not described_by(containing_file(path)).is_file():
        raise MissingInputError("no such file", "check the path", subject=containing_file(path))
    grid = next(read(path) for matches, read in _GRID_FORMATS.values() if matches(path))
    if not 0 < grid.shape[0] * grid.shape[1] <= MOST_PIXELS:
        raise file.refusal(f"has {grid.shape} pixels", f"give a grid of 1 to {MOST_PIXELS} pixels")
    return dataclasses.replace(grid, burst=grid.burst or burst_in_name(containing_file(path).name))


def burst_in_name(name: str) -> BurstName | None:
    """Return the burst that the name of an OPERA CSLC or of a HyP3 product of one burst states."""
    found = _ONE_BURST.search(name)
    return BurstName(int(found["number"]), found["swath"].upper()) if found else None


def heights_on(grid: UserGrid, path: Path) -> Band | None:
    """Return the heights at `path` in metres if that raster has exactly the pixels of `grid`, or None."""
    if not containing_file(path).is_file():
        return None
    try:
        for name in "OPERA", "MintPy":
            if _GRID_FORMATS[name].matches(path):
                other = _GRID_FORMATS[name].read(path)
                return other.heights if has_pixels_of(grid, other.shape, other.map) else None
        raster = open_band(path)
    except BadInputError:
        return None
    # A geocoded ISCE2 DEM with its VRT is left to the DEM reader, which applies its vertical datum.
    is_isce = isinstance(raster.storage, RawStorage) and described_by(path) != path
    if raster.is_setap_output or not has_pixels_of(grid, raster.shape, None if is_isce else map_of(raster)):
        return None
    return raster.in_metres()


def map_of(raster: RasterFile) -> MapGrid | None:
    """Return the map grid of `raster`, or None if it is in radar geometry."""
    if raster.transform is None:
        return None
    return MapGrid(pyproj.CRS(raster.crs).to_2d(), rasterio.Affine(*raster.transform), raster.shape)


def has_pixels_of(grid: UserGrid, shape: tuple[int, ...], own_map: MapGrid | None) -> bool:
    """Return whether an array of `shape`, on `own_map` or in radar geometry, has the pixels of `grid`."""
    if shape != grid.shape or own_map is None or grid.map is None:
        return shape == grid.shape and own_map is grid.map
    # The transforms must agree to a hundredth of a pixel over the whole grid.
    rows, columns = grid.shape
    own, other = (np.reshape(one.transform[:6], (2, 3)) for one in (own_map, grid.map))
    is_close = (np.abs(own - other) @ [columns, rows, 1]).max() < 0.01 * np.abs(other[:, :2]).max()
    return bool(is_close) and own_map.crs.equals(grid.map.crs, ignore_axis_order=True)


def _geometry_in(folder: Path) -> Path:
    found = [folder / name for name in _GEOMETRY_FILES if (folder / name).is_file()]
    if not found:
        raise MissingInputError("contains no MintPy or ISCE2 geometry file", _USABLE_GRIDS, subject=folder)
    if len(found) > 1 and found[0].suffix == ".h5":
        raise InputFile(folder).refusal(
            f"contains both {found[0].name} and {found[1].name}", "name one of the two files"
        )
    return found[0]


def _isce_grid(path: Path) -> UserGrid:
    suffix = _ISCE_NAME.sub(r"\g<suffix>", path.name)
    bands = {}
    for name in "lat", "lon", "hgt", "z":
        own = path.with_name(name + suffix)
        if described_by(own).is_file():
            bands[name] = open_band(own)
        elif name in ("lat", "lon"):
            raise MissingInputError("no such file", f"put it in the folder of {path.name}", subject=own)
    for band in bands.values():
        _require_shape(band, bands["lat"].shape)
    heights = bands.get("hgt") or bands.get("z")
    return UserGrid(path, PositionBands(bands["lat"], bands["lon"]), heights.in_metres() if heights else None)


def _require_shape(band: Band, shape: tuple[int, int]) -> None:
    if band.shape != shape:
        raise InputFile(band.path).refusal(
            f"has an array of {band.shape} pixels in a grid of {shape}",
            "use geometry files with the same number of looks",
        )


def _raster_grid(path: Path) -> UserGrid:
    raster = open_raster(InputFile(path))
    if not (place := map_of(raster)):
        raise InputFile(path).refusal("has no coordinate system, or is not one regular grid", _USABLE_GRIDS)
    grid = UserGrid(
        containing_file(path), place, is_point=raster.tags.get("AREA_OR_POINT", "").lower() == "point"
    )
    if raster.lattice and isinstance(raster.storage, RawStorage):
        sampled = MapGrid(place.crs, rasterio.Affine(*raster.lattice.transform(place.shape[0])), place.shape)
        if not has_pixels_of(grid, place.shape, sampled):
            grid = dataclasses.replace(grid, sampled_map=sampled)
    bands = (heights_on(grid, candidate) for candidate in _height_candidates(path, raster))
    return dataclasses.replace(grid, heights=next(filter(None, bands), None))


def _height_candidates(path: Path, raster: RasterFile) -> list[Path]:
    """Return the rasters that, by their names, contain the heights of the grid at `path`."""
    if subdataset := subdataset_at(path):
        return [path] if _HEIGHT_NAME.search(subdataset.variable.rpartition("/")[2]) else []
    if _HEIGHT_NAME.search(path.name) or _HEIGHT_NAME.search(raster.file.name):
        return [path]
    if hyp3 := _HYP3_NAME.fullmatch(path.name):
        return [path.with_name(f"{hyp3['stem']}_dem{hyp3['suffix']}")]
    # SNAP stores each band of a product as an ENVI file in one folder.
    return sorted(path.parent.glob("elevation*.img")) if path.suffix == ".img" else []


def _hdf5_format(matches: Callable[[Any], bool], read: Callable[[Path, Any], UserGrid]) -> _GridFormat:
    """Make a grid format of two functions that take the root group of an open HDF5 file."""

    def matches_file(path: Path) -> bool:
        if not path.is_file() or not InputFile(path).head(8).startswith(HDF5_MAGIC):
            return False
        with opened_hdf5(path) as root:
            return matches(root)

    def read_file(path: Path) -> UserGrid:
        with opened_hdf5(path) as root:
            return read(path, root)

    return _GridFormat(matches_file, read_file)


def _dataset(path: Path, root: Any, name: str, shape: tuple[int, int]) -> Band | None:
    if not isinstance(root.get(name), h5py.Dataset):
        return None
    band = Hdf5Band(path, root[name].shape, name, metres_per_unit(as_text(root[name].attrs.get("units", ""))))
    _require_shape(band, shape)
    return band


def _crs(path: Path, code: str) -> pyproj.CRS:
    try:
        return pyproj.CRS.from_epsg(int(float(code)))
    except (pyproj.exceptions.CRSError, ValueError):
        raise InputFile(path).refusal(
            f"has the unknown EPSG code {code[:20]!r}", "correct the code in the file"
        ) from None


def _opera_grid(path: Path, root: Any) -> UserGrid:
    """OPERA's coordinates are pixel centres. Only its static layers have heights."""
    x, y = (np.asarray(root[f"data/{axis}_coordinates"], np.float64).ravel() for axis in "xy")
    for centres in x, y:
        steps = np.diff(centres)
        if not (steps.size and steps[0] and np.allclose(steps, steps[0], rtol=1e-6, atol=0)):
            raise InputFile(path).refusal("has coordinates that are not evenly spaced", _USABLE_GRIDS)
    across, down = (x[-1] - x[0]) / (len(x) - 1), (y[-1] - y[0]) / (len(y) - 1)
    transform = rasterio.Affine(across, 0, x[0] - across / 2, 0, down, y[0] - down / 2)
    projection = root["data/projection"]
    system = _crs(path, as_text(projection.attrs.get("epsg_code", projection[()])))
    place = MapGrid(system, transform, (len(y), len(x)))
    burst = (
        burst_in_name(as_text(root["identification/burst_id"][()]))
        if "identification/burst_id" in root
        else None
    )
    return UserGrid(path, place, _dataset(path, root, "data/z", place.shape), burst=burst)


def _is_mintpy(root: Any) -> bool:
    return "WIDTH" in root.attrs and ("LENGTH" in root.attrs or "FILE_LENGTH" in root.attrs)


def _mintpy_grid(path: Path, root: Any) -> UserGrid:
    """A time series has neither heights nor, in radar coordinates, positions. Its geometry file has both."""
    attributes = _attributes(root)
    grid = _own_mintpy_grid(path, root)
    if not (grid and grid.heights) and (geometry := _mintpy_geometry_of(path, attributes, grid)):
        place = grid.place if grid else geometry.place
        return UserGrid(path, place, geometry.heights, mintpy_attributes=attributes)
    if grid is None:
        raise InputFile(path).refusal(
            "is in radar coordinates, and has no latitude and longitude",
            "put its geometryRadar.h5 in the same folder or in inputs/; "
            "if that file lacks them too, run MintPy's lookup_geo2radar.py",
        )
    return grid


def _attributes(root: Any) -> dict[str, str]:
    return {name: as_text(value) for name, value in root.attrs.items()}


def _mintpy_shape(attributes: Mapping[str, str]) -> tuple[int, int]:
    return int(attributes.get("LENGTH") or attributes["FILE_LENGTH"]), int(attributes["WIDTH"])


def _own_mintpy_grid(path: Path, root: Any) -> UserGrid | None:
    """Return the grid that the file itself defines, or None if it has no positions."""
    attributes = _attributes(root)
    try:
        shape = _mintpy_shape(attributes)
        numbers = [float(attributes[name]) for name in _MINTPY_PLACE] if "Y_FIRST" in attributes else None
    except (KeyError, ValueError) as error:
        cause = f"has a missing or invalid size or corner attribute ({error})"
        raise InputFile(path).refusal(cause, "correct it with MintPy's add_attribute.py") from error
    group = f"{_HDFEOS_GEOMETRY}/" if _HDFEOS_GEOMETRY in root else ""
    place: MapGrid | PositionBands
    if numbers:
        # MintPy's first coordinates are those of the outer corner of the first pixel, as GDAL's are.
        left, top, across, down = numbers
        transform = rasterio.Affine(across, 0, left, 0, down, top)
        place = MapGrid(_mintpy_crs(path, attributes, fits_degrees=abs(top) <= 90.5), transform, shape)
    else:
        latitude, longitude = (
            _dataset(path, root, group + name, shape) for name in ("latitude", "longitude")
        )
        if not (latitude and longitude):
            return None
        place = PositionBands(latitude, longitude)
    return UserGrid(path, place, _dataset(path, root, group + "height", shape), mintpy_attributes=attributes)


def _mintpy_geometry_of(path: Path, attributes: Mapping[str, str], grid: UserGrid | None) -> UserGrid | None:
    """Return the grid of a geometry file near `path` that has the same pixels, or None."""
    skipped: list[SetapError] = []
    for candidate in (path.parent / name for name in _MINTPY_GEOMETRY_FILES):
        if candidate == path or not candidate.is_file():
            continue
        try:
            with opened_hdf5(candidate) as root:
                geometry = _own_mintpy_grid(candidate, root)
        except BadInputError as error:
            skipped.append(error)
            continue
        if geometry is None or (geometry.map is None) == ("Y_FIRST" in attributes):
            continue
        if grid and grid.map:
            is_same = has_pixels_of(grid, geometry.shape, geometry.map)
        else:
            # In radar coordinates, only these attributes distinguish two subsets of one size.
            is_same = geometry.shape == _mintpy_shape(attributes) and all(
                geometry.mintpy_attributes.get(name, "0") == attributes.get(name, "0")
                for name in ("SUBSET_XMIN", "SUBSET_YMIN")
            )
        if is_same:
            return geometry
        remedy = "apply the same subset and looks to both files"
        skipped.append(SetapError(f"does not have the pixels of {path.name}", remedy, subject=candidate))
    for problem in skipped:
        log_skipped(log, problem)
    return None


def _mintpy_crs(path: Path, attributes: Mapping[str, str], fits_degrees: bool) -> pyproj.CRS:
    unit = attributes.get("Y_UNIT", "degrees" if fits_degrees else "meters")
    if unit.lower().startswith("deg") and fits_degrees:
        return pyproj.CRS.from_epsg(4326)
    if attributes.get("EPSG", "None") not in ("None", ""):
        system = _crs(path, attributes["EPSG"])
        if system.is_projected:
            return system
    if zone := re.fullmatch(r"(\d\d?) ?([C-HJ-NP-X])", attributes.get("UTM_ZONE", "").strip().upper()):
        # The letter is a hemisphere or a latitude band. For MintPy, S is always the southern hemisphere.
        is_south = zone[2] == "S" or zone[2] < "N"
        return _crs(path, str((32700 if is_south else 32600) + int(zone[1])))
    raise InputFile(path).refusal(
        "has coordinates that are not degrees, and states no projection", "add the attribute EPSG or UTM_ZONE"
    )


# The first format that matches reads the file. Other HDF5 files, such as NetCDF, are rasters.
_GRID_FORMATS = {
    "ISCE2": _GridFormat(lambda path: bool(_ISCE_NAME.fullmatch(path.name)), _isce_grid),
    "OPERA": _hdf5_format(lambda root: "data/x_coordinates" in root, _opera_grid),
    "MintPy": _hdf5_format(_is_mintpy, _mintpy_grid),
    "raster": _GridFormat(lambda path: True, _raster_grid),
}
