"""One raster file, seen as samples on a latitude and longitude lattice."""

import contextlib
import logging
import math
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from rasterio.windows import Window

from setap.inputs.files import InputFile
from setap.inputs.text import decoded_head
from setap.inputs.xml import parse_xml
from setap.model.arrays import Floats32
from setap.model.paths import written_path
from setap.model.places import GeoBox

log = logging.getLogger(__name__)

# Only drivers that read one local file. Listing an archive of 26,000 tiles for side files would be slow.
_DRIVERS = {".hgt": "SRTMHGT", ".gtx": "GTX"}
_GDAL_OPTIONS = {"GDAL_DISABLE_READDIR_ON_OPEN": "TRUE", "GTIFF_REPORT_COMPD_CS": "YES"}
_FEET_M = {"ft": 0.3048, "foot": 0.3048, "feet": 0.3048, "us survey foot": 1200 / 3937, "us-ft": 1200 / 3937}

# GDAL logs what it also raises.
logging.getLogger("rasterio").addHandler(logging.NullHandler())


@dataclass(frozen=True)
class Raster:
    """Sample (i, j) of `read` lies `i` steps north of `south_deg` and `j` steps east of `west_deg`.

    A raster in another CRS is warped to such a lattice at half its pixel size; `warp_crs` is then its
    horizontal CRS. `vertical` is `ellipsoid`, the name of a vertical datum, or empty if the CRS has none.
    """

    file: InputFile
    driver: str
    south_deg: float
    west_deg: float
    latitude_step_deg: float
    longitude_step_deg: float
    rows: int
    columns: int
    north_up: bool
    vertical: str
    metres_per_unit: float
    zero_is_nodata: bool
    warp_crs: str | None

    @property
    def box(self) -> GeoBox:
        north_deg = self.south_deg + (self.rows - 1) * self.latitude_step_deg
        return GeoBox(
            self.south_deg,
            north_deg,
            self.west_deg,
            self.west_deg + (self.columns - 1) * self.longitude_step_deg,
        )

    def read(self, rows: range, columns: range) -> Floats32:
        """Metres, south row first, with NaN for no data."""
        top = self.rows - rows.stop if self.north_up else rows.start
        window = Window(columns.start, top, len(columns), len(rows))
        with _opened(self.file, self.driver) as source, self._on_lattice(source) as dataset:
            values: Floats32 = dataset.read(1, window=window, out_dtype="float32")
            # Sea is stored as 0, which is a height and not a void.
            if dataset.nodata and not math.isnan(dataset.nodata):
                values[values == np.float32(np.clip(dataset.nodata, -3.4028235e38, 3.4028235e38))] = np.nan
            elif any(flag.name == "per_dataset" for flag in dataset.mask_flag_enums[0]):
                values[dataset.read_masks(1, window=window) == 0] = np.nan
            scale, offset = source.scales[0] * self.metres_per_unit, source.offsets[0] * self.metres_per_unit
        if (scale, offset) != (1, 0):
            values = (values * np.float64(scale) + offset).astype(np.float32)
        return values[::-1] if self.north_up else values

    def _on_lattice(self, source: Any) -> contextlib.AbstractContextManager[Any]:
        if self.warp_crs is None:
            return contextlib.nullcontext(source)
        from rasterio.vrt import WarpedVRT

        west_deg, north_deg = (
            self.west_deg - self.longitude_step_deg / 2,
            self.box.north_deg + self.latitude_step_deg / 2,
        )
        warped: contextlib.AbstractContextManager[Any] = WarpedVRT(
            source,
            src_crs=self.warp_crs,
            src_nodata=source.nodata or None,
            crs="EPSG:4326",
            transform=rasterio.Affine(
                self.longitude_step_deg, 0, west_deg, 0, -self.latitude_step_deg, north_deg
            ),
            width=self.columns,
            height=self.rows,
            resampling=rasterio.enums.Resampling.bilinear,
            tolerance=1e-3,
            nodata=math.nan,
            dtype="float32",
            XSCALE=1,
            YSCALE=1,
        )
        return warped


def open_raster(file: InputFile) -> Raster | None:
    """The raster's lattice; None for a picture or any other raster that cannot be heights."""
    head = file.head(512)
    file.refuse_placeholder(head)
    driver = "DTED" if head.startswith(b"UHL1") else _DRIVERS.get(Path(file.name).suffix.lower(), "GTiff")
    if "<VRTDataset" in decoded_head(head):
        driver = "VRT"
        vrt_sources(file)
    with _opened(file, driver) as dataset:
        if dataset.crs is None or dataset.count != 1 or re.match("complex|u?int8", dataset.dtypes[0]):
            return None
        if driver == "GTiff":
            _refuse_truncated(file, dataset)
        horizontal, vertical, metres_per_unit = _split_crs(dataset.crs)
        metres_per_unit = _FEET_M.get((dataset.units[0] or "").lower(), metres_per_unit)
        vertical = vertical or ("EGM96" if driver == "SRTMHGT" else "")
        # GDAL's transform is to pixel corners, for point and area rasters alike.
        x_step, x_skew, left, y_skew, y_step, top = dataset.transform[:6]
        rows, columns = dataset.shape
        if horizontal is None and x_step > 0 and x_skew == y_skew == 0:
            south_deg = top + y_step * (rows - 0.5 if y_step < 0 else 0.5)
            lattice = south_deg, left + x_step / 2, abs(y_step), x_step, rows, columns, y_step < 0
        else:
            horizontal = horizontal or "EPSG:4326"
            lattice = _warped_lattice(dataset, horizontal)
        return Raster(file, driver, *lattice, vertical, metres_per_unit, dataset.nodata == 0, horizontal)


def vrt_sources(file: InputFile, depth: int = 0) -> list[InputFile]:
    """The files that a VRT draws on. Anything but local rasters is refused: GDAL would follow it anywhere."""
    if file.members or depth > 3:
        raise file.refusal(
            "is a VRT inside a zip, or among too many nested ones", "unpack it, or make one GeoTIFF"
        )
    root = parse_xml(file)
    sources = []
    for element in root.element.iter("{*}*"):
        tag = str(element.tag).rpartition("}")[2].lower()
        attributes = {str(name).lower(): str(value) for name, value in element.attrib.items()}
        if (
            attributes.get("subclass", "").lower() not in ("", "vrtsourcedrasterband")
            or "sourcefilename" in attributes
        ):
            raise file.refusal("is not a plain mosaic VRT", "make one GeoTIFF of it with gdal_translate")
        if tag == "sourcefilename":
            name = (element.text or "").strip()
            path = (file.path.parent if attributes.get("relativetovrt") == "1" else Path()) / written_path(
                name
            )
            if re.match(r"/vsi|\w{2,}:|<", name) or not path.is_file():
                raise file.refusal(f"draws on {name[:200]}, which is no local file", "make one GeoTIFF of it")
            source = InputFile(path)
            head = source.head(512)
            if "<VRTDataset" in decoded_head(head):
                sources += vrt_sources(source, depth + 1)
            elif not head.startswith((b"II", b"MM", b"UHL1")) and path.suffix.lower() not in _DRIVERS:
                raise file.refusal(
                    f"draws on {name}, which is no GeoTIFF, DTED or SRTM file", "make one GeoTIFF of it"
                )
            sources.append(source)
    return list(dict.fromkeys(sources))


@contextlib.contextmanager
def _opened(file: InputFile, driver: str) -> Iterator[Any]:
    # A filter, not `catch_warnings`, which is not thread-safe. Such a raster is passed over by its caller.
    warnings.filterwarnings("ignore", category=NotGeoreferencedWarning)
    try:
        with (
            file.on_disk() as path,
            rasterio.Env(**_GDAL_OPTIONS),
            rasterio.open(path.absolute(), driver=driver) as dataset,
        ):
            yield dataset
    except RasterioError as error:
        raise file.refusal(f"is truncated or not a readable raster ({error.__cause__ or error})") from error


def _refuse_truncated(file: InputFile, dataset: Any) -> None:
    """The cut may lie where this take reads nothing, but the next take would."""
    height, width = dataset.block_shapes[0]
    last = f"{(dataset.width - 1) // width}_{(dataset.height - 1) // height}"
    end = sum(
        int(dataset.get_tag_item(f"BLOCK_{item}_{last}", "TIFF", 1) or 0) for item in ("OFFSET", "SIZE")
    )
    if end > Path(dataset.name).stat().st_size:
        raise file.refusal("is truncated")


def _split_crs(crs: Any) -> tuple[str | None, str, float]:
    """The horizontal CRS (None for WGS 84 degrees), what heights are above, and their unit in metres."""
    if re.fullmatch(r'GEOGCS\["WGS 84".*AUTHORITY\["EPSG","4326"\]\]', wkt := crs.to_wkt()):
        return None, "", 1.0
    import pyproj

    full = pyproj.CRS.from_wkt(crs.to_wkt(version="WKT2_2019") or wkt)
    vertical, metres_per_unit = "", 1.0
    if len(full.axis_info) == 3:
        metres_per_unit = full.axis_info[2].unit_conversion_factor
        vertical = full.sub_crs_list[-1].name if full.is_compound else "ellipsoid"
        vertical = "ellipsoid" if "ellipsoid" in vertical.lower() else vertical
    horizontal = full.to_2d()
    is_wgs84 = horizontal.equals("EPSG:4326", ignore_axis_order=True) or (
        horizontal.is_geographic and horizontal.datum is not None and "1984" in horizontal.datum.name
    )
    return None if is_wgs84 else horizontal.to_wkt(), vertical, metres_per_unit


def _warped_lattice(dataset: Any, crs: str) -> tuple[float, float, float, float, int, int, bool]:
    import pyproj

    to_degrees = pyproj.Transformer.from_crs(crs, "EPSG:4326", always_xy=True)
    x_step, x_skew, left, y_skew, y_step, top = dataset.transform[:6]
    column, row = np.meshgrid(np.linspace(0, dataset.width, 65), np.linspace(0, dataset.height, 65))
    longitude, latitude = to_degrees.transform(
        left + x_step * column + x_skew * row, top + y_skew * column + y_step * row
    )
    pixel_m = (
        pyproj.Geod(ellps="WGS84").line_length(longitude[32, 32:34], latitude[32, 32:34]) * 64 / dataset.width
    )
    known = np.isfinite(latitude) & np.isfinite(longitude)
    box = GeoBox.around(latitude[known], longitude[known])
    if box.east_deg - box.west_deg > 340:
        box = GeoBox(box.south_deg, box.north_deg, -180.0, 180.0)
    per_degree = math.ceil(2 * 111e3 / pixel_m)
    nearest_equator_deg = (
        0.0 if box.south_deg < 0 < box.north_deg else min(abs(box.south_deg), abs(box.north_deg))
    )
    east_per_degree = math.ceil(per_degree * math.cos(math.radians(nearest_equator_deg)))
    south, west = math.floor(box.south_deg * per_degree), math.floor(box.west_deg * east_per_degree)
    rows, columns = (
        math.ceil(box.north_deg * per_degree) - south + 1,
        math.ceil(box.east_deg * east_per_degree) - west + 1,
    )
    return (
        south / per_degree,
        west / east_per_degree,
        1 / per_degree,
        1 / east_per_degree,
        rows,
        columns,
        True,
    )
