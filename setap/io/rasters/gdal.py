"""Opening rasters with GDAL, without network access and without changing Python's warning filters.

GDAL follows references to other datasets wherever they lead. A file is therefore opened only with drivers
that read local data, its side files are checked, and a VRT is rewritten by `vrt.py` before GDAL sees it.
"""

import contextlib
import dataclasses
import functools
import logging
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from numpy.typing import NDArray
from rasterio.errors import RasterioError
from rasterio.io import DatasetReader, DatasetWriter
from rasterio.windows import Window

from setap.io.input_file import InputFile
from setap.io.rasters.drivers import LOCAL_DRIVERS
from setap.io.rasters.raster_file import WGS84, LatLonLattice, RasterFile, WindowReader
from setap.io.signatures import TIFF_MAGIC
from setap.messages import printable

_DRIVER_BY_NAME = {r"[ns]\d\d[ew]\d{3}.*\.hgt": "SRTMHGT", r".*\.gtx": "GTX"}
# Files in these formats usually state no coordinate system, even if their coordinates are degrees.
_DRIVERS_WITHOUT_CRS = {"ROI_PAC", "AAIGrid", "GRASSASCIIGrid", "GSAG", "GSBG", "GS7BG", "XYZ", "ZMap"}
# GDAL notices only while reading, or never, that a file in one of these formats is truncated.
_RAW_DRIVERS = {"ENVI", "EHdr", "ISCE", "ROI_PAC"}
# Listing an archive of 26,000 tiles to find side files would be slow.
_OPTIONS = {"GDAL_DISABLE_READDIR_ON_OPEN": "TRUE", "GTIFF_REPORT_COMPD_CS": "YES"}
_FLOAT32_MAX = 3.4028235e38

log = logging.getLogger(__name__)
# GDAL logs the errors that it also raises.
logging.getLogger("rasterio").addHandler(logging.NullHandler())


class _WithoutGeoreferenceWarning:
    """Suppresses rasterio's warning about a dataset without a transform, which is normal in radar geometry.

    A warning filter would change the caller's filters, and `warnings.catch_warnings` is not thread-safe.
    rasterio calls this method only to decide whether to warn.
    """

    def _has_gcps_or_rpcs(self) -> bool:
        return True


class _Reader(_WithoutGeoreferenceWarning, DatasetReader):  # type: ignore[misc]
    pass


class _Writer(_WithoutGeoreferenceWarning, DatasetWriter):  # type: ignore[misc]
    pass


@contextlib.contextmanager
def new_geotiff(name: Path | str, **profile: Any) -> Iterator[Any]:
    """Create a GeoTIFF for writing and reading back. It needs no transform.

    `name` is an ASCII path or the name of a `rasterio.MemoryFile`, and `profile` is as in `rasterio.open`.
    """
    with rasterio.Env(), _Writer(str(name), "w+", driver="GTiff", **profile) as dataset:
        yield dataset


@contextlib.contextmanager
def opened_dataset(name: Path | str, drivers: Sequence[str], **options: object) -> Iterator[Any]:
    """Open a rasterio dataset with one of `drivers`, under additional GDAL configuration `options`."""
    with rasterio.Env(**(_OPTIONS | options)), _Reader(str(name), driver=list(drivers)) as dataset:
        yield dataset


@contextlib.contextmanager
def refusing_unreadable(file: InputFile) -> Iterator[None]:
    """Turn GDAL's errors into a `BadInputError` that names `file`."""
    try:
        yield
    except RasterioError as error:
        raise file.refusal(f"is truncated or not a readable raster ({error.__cause__ or error})") from error


def driver_of(name: str, head: bytes) -> str | None:
    """Return the GDAL driver of a format that its signature or its file extension identifies, or None."""
    if head.startswith(TIFF_MAGIC):
        return "GTiff"
    if head.startswith(b"UHL1"):
        return "DTED"
    name = name.lower().removesuffix(".gz")
    return next((driver for pattern, driver in _DRIVER_BY_NAME.items() if re.fullmatch(pattern, name)), None)


def require_local_side_files(file: InputFile, dataset: Any) -> None:
    """Refuse overviews and masks that could lead to the network, since GDAL opens them with any driver."""
    if "overview_file" in map(str.lower, dataset.tags(ns="OVERVIEWS")):
        raise file.refusal("names another dataset as its overviews", "remove its OVERVIEW_FILE metadata")
    for suffix in ".ovr", ".OVR", ".msk", ".MSK":
        path = Path(dataset.name + suffix)
        if side_file := InputFile(path).beside(path.name):
            with side_file.open() as stream:
                is_tiff = stream.read(4).startswith(TIFF_MAGIC)
            if not is_tiff:
                raise file.refusal(f"has a side file {path.name} that is not a TIFF", "remove that file")
            # GDAL ignores a damaged side file.
            with contextlib.suppress(RasterioError), opened_dataset(path, ["GTiff"]) as side_dataset:
                require_local_side_files(file, side_dataset)


@dataclass(frozen=True)
class GdalStorage:
    """Samples that the GDAL `driver` reads. For a VRT, `vrt` is the checked XML that replaces the file."""

    driver: str
    vrt: str = field(default="", repr=False)
    is_truncated: bool = False
    variable: str = ""

    @contextlib.contextmanager
    def dataset(self, file: InputFile, path: Path) -> Iterator[Any]:
        """Open the unpacked content of `file` at `path` as a rasterio dataset."""
        with contextlib.ExitStack() as stack:
            name = _dataset_name(path, self.driver, self.variable)
            if self.vrt:
                name = stack.enter_context(rasterio.MemoryFile(self.vrt.encode())).name
            with refusing_unreadable(file), opened_dataset(name, [self.driver]) as dataset:
                yield dataset

    @contextlib.contextmanager
    def opened(self, raster: RasterFile, path: Path) -> Iterator[WindowReader]:
        with self.dataset(raster.file, path) as dataset:
            yield functools.partial(read_window, dataset, raster.nodata)

    def require_whole(self, raster: RasterFile) -> None:
        if self.is_truncated:
            raise raster.file.refusal("is truncated")


def _dataset_name(path: Path, driver: str, variable: str) -> str:
    if not variable:
        return str(path)
    return f'NETCDF:"{path}":{variable}' if driver == "netCDF" else f'HDF5:"{path}"://{variable.lstrip("/")}'


def read_window(dataset: Any, nodata: float | None, rows: slice, columns: slice, dtype: type) -> NDArray[Any]:
    """Read the first band of `dataset`, with NaN for `nodata` and for pixels that its mask excludes."""
    lines, samples = range(dataset.height)[rows], range(dataset.width)[columns]
    if lines.step > 1 and lines:
        single_rows = (slice(line, line + 1) for line in lines)
        return np.concatenate([read_window(dataset, nodata, row, columns, dtype) for row in single_rows])
    window = Window(samples.start, lines.start, max(samples.stop - samples.start, 0), len(lines))
    values: NDArray[Any] = dataset.read(1, window=window, out_dtype=dtype)
    if nodata is not None and not math.isnan(nodata):
        if "float32" in (values.dtype.name, dataset.dtypes[0]) and math.isfinite(nodata):
            nodata = float(np.float32(np.clip(nodata, -_FLOAT32_MAX, _FLOAT32_MAX)))
        values[values == nodata] = np.nan
    if any(flag.name == "per_dataset" for flag in dataset.mask_flag_enums[0]):
        values[dataset.read_masks(1, window=window) == 0] = np.nan
    return values[:, :: samples.step]


def read_gdal_header(file: InputFile, drivers: Sequence[str], variable: str = "") -> RasterFile:
    """Read the header of a raster in one of the formats of `drivers`, or of one `variable` in it."""
    with (
        file.unpacked() as path,
        refusing_unreadable(file),
        opened_dataset(_dataset_name(path, drivers[0], variable), drivers) as dataset,
    ):
        require_local_side_files(file, dataset)
        is_truncated = _least_size_bytes(dataset) > path.stat().st_size
        storage = GdalStorage(dataset.driver, is_truncated=is_truncated, variable=variable)
        raster = _described(file, storage, dataset)
        if len(drivers) == 1:
            return raster
        side_files = (file.beside(Path(name).name) for name in dataset.files if Path(name).name != path.name)
        return dataclasses.replace(raster, companions=tuple(filter(None, side_files)))


def read_vrt_header(file: InputFile, checked_xml: str) -> RasterFile:
    """Read the header of the VRT `file` from XML that refers to local data only."""
    storage = GdalStorage("VRT", checked_xml)
    with storage.dataset(file, file.path) as dataset:
        return _described(file, storage, dataset)


def _least_size_bytes(dataset: Any) -> int:
    """Return the size below which the file is certainly truncated, or 0 if its format does not show one."""
    if dataset.driver in _RAW_DRIVERS and re.fullmatch(r"(u?int|float)(16|32|64)", dataset.dtypes[0]):
        return int(dataset.count * dataset.height * dataset.width * np.dtype(dataset.dtypes[0]).itemsize)
    if dataset.driver != "GTiff":
        return 0
    height, width = dataset.block_shapes[0]
    last = f"{(dataset.width - 1) // width}_{(dataset.height - 1) // height}"
    return sum(
        int(dataset.get_tag_item(f"BLOCK_{item}_{last}", "TIFF", 1) or 0) for item in ("OFFSET", "SIZE")
    )


def _described(file: InputFile, storage: GdalStorage, dataset: Any) -> RasterFile:
    if not dataset.count:
        return RasterFile(file, storage, dtype="", bands=0, tags=dataset.tags(), **_shared_map(dataset))
    return RasterFile(
        file,
        storage,
        dtype=dataset.dtypes[0],
        bands=dataset.count,
        nodata=dataset.nodata,
        scale=dataset.scales[0],
        offset=dataset.offsets[0],
        unit=dataset.units[0] or dataset.tags(1).get("units", ""),
        tags=dataset.tags(),
        **_georeference(dataset),
    )


def _shared_map(container: Any) -> dict[str, Any]:
    """A NetCDF or HDF5 file of several variables is on a map if all its georeferenced variables share one."""
    maps = []
    for name in container.subdatasets:
        with opened_dataset(name, LOCAL_DRIVERS) as variable:
            if (found := _georeference(variable)).get("transform"):
                maps.append(found)
    return maps[0] if maps and all(one == maps[0] for one in maps) else {"shape": container.shape}


def _georeference(dataset: Any) -> dict[str, Any]:
    """Return the fields of `RasterFile` that place the raster on the Earth."""
    crs, transform = dataset.crs, dataset.transform
    fields: dict[str, Any] = {"shape": dataset.shape}
    if not crs and dataset.driver in _DRIVERS_WITHOUT_CRS and _fits_degrees(dataset):
        log.info("%s: states no coordinate system; using WGS 84 degrees", printable(Path(dataset.name).name))
        crs = rasterio.CRS.from_epsg(4326)
    # An engineering system, which some programs assign to radar geometry, places nothing on the Earth.
    if not (crs and (crs.is_geographic or crs.is_projected)):
        return fields
    fields["crs"] = crs.to_wkt()
    fields["horizontal_crs"], fields["vertical"], fields["vertical_unit_m"] = _split_crs(crs)
    if transform.is_identity or transform.is_degenerate:
        return fields
    # GDAL's transform leads to pixel corners, for point and area rasters alike.
    x_step, x_skew, left, y_skew, y_step, top = fields["transform"] = transform[:6]
    if fields["horizontal_crs"] == WGS84 and x_step > 0 and x_skew == y_skew == 0:
        fields["lattice"] = LatLonLattice(
            south_deg=top + y_step * (dataset.height - 0.5 if y_step < 0 else 0.5),
            west_deg=left + x_step / 2,
            latitude_step_deg=abs(y_step),
            longitude_step_deg=x_step,
            north_up=y_step < 0,
        )
    return fields


def _fits_degrees(dataset: Any) -> bool:
    """Pixel indices and metres have steps of 1 or more, or exceed the range of latitude and longitude."""
    x_step, _, left, _, y_step, top = dataset.transform[:6]
    longitudes = left + x_step * np.array([0.5, dataset.width - 0.5])
    latitudes = top + y_step * np.array([0.5, dataset.height - 0.5])
    is_in_range = np.abs(longitudes).max() < 360.001 and np.abs(latitudes).max() < 90.001
    return bool(is_in_range and max(abs(x_step), abs(y_step)) < 1)


def _split_crs(crs: Any) -> tuple[str, str, float]:
    """Return the horizontal part of `crs`, its vertical datum, and its vertical unit in metres."""
    # Most DEM tiles end here, which spares them the import of pyproj.
    if re.fullmatch(r'GEOGCS\["WGS 84".*AUTHORITY\["EPSG","4326"\]\]', crs.to_wkt()):
        return WGS84, "", 1.0
    import pyproj

    full = pyproj.CRS.from_wkt(crs.to_wkt(version="WKT2_2019") or crs.to_wkt())
    vertical = ""
    unit_m = 1.0
    if len(full.axis_info) == 3:
        unit_m = full.axis_info[2].unit_conversion_factor
        vertical = full.sub_crs_list[-1].name if full.is_compound else "ellipsoid"
        vertical = "ellipsoid" if "ellipsoid" in vertical.lower() else vertical
    horizontal = full.to_2d()
    is_wgs84 = horizontal.equals("EPSG:4326", ignore_axis_order=True) or (
        horizontal.is_geographic and horizontal.datum is not None and "1984" in horizontal.datum.name
    )
    return WGS84 if is_wgs84 else horizontal.to_wkt(), vertical, unit_m
