"""The rasters that GDAL reads for us: GeoTIFF, DTED, SRTM, GTX, and VRT mosaics of them."""

import contextlib
import functools
import logging
import math
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import rasterio
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from rasterio.windows import Window

from setap.files.input_file import InputFile
from setap.files.names import written_path
from setap.files.text import decoded_head
from setap.files.xml import parse_xml
from setap.inputs.terrain.lattice import METRES_PER_UNIT, Raster, WindowReader, no_heights
from setap.model.arrays import Floats32
from setap.model.places import GeoBox

TIFF_MAGIC = (b"II*\x00", b"MM\x00*", b"II+\x00", b"MM\x00+")

# Only drivers that read one local file. Listing an archive of 26,000 tiles for side files would be slow.
_DRIVERS = {".hgt": "SRTMHGT", ".gtx": "GTX"}
_GDAL_OPTIONS = {"GDAL_DISABLE_READDIR_ON_OPEN": "TRUE", "GTIFF_REPORT_COMPD_CS": "YES"}

# GDAL logs what it also raises.
logging.getLogger("rasterio").addHandler(logging.NullHandler())


class _Lattice(NamedTuple):
    south_deg: float
    west_deg: float
    latitude_step_deg: float
    longitude_step_deg: float
    rows: int
    columns: int
    north_up: bool


@dataclass(frozen=True)
class GdalStorage:
    """Samples that the GDAL driver of this name reads."""

    driver: str
    metres_per_unit: float

    @contextlib.contextmanager
    def opened(self, raster: Raster, path: Path) -> Iterator[WindowReader]:
        """Open the content of `raster`, which lies unpacked at `path`, and yield a reader of windows."""
        with _opened(raster.file, path, self.driver) as source, _on_lattice(raster, source) as dataset:
            yield functools.partial(self._read, source, dataset)

    def _read(self, source: Any, dataset: Any, rows: range, columns: range) -> Floats32:
        window = Window(columns.start, rows.start, len(columns), len(rows))
        values: Floats32 = dataset.read(1, window=window, out_dtype="float32")
        # Sea is stored as 0, which is a height and not a void.
        if dataset.nodata and not math.isnan(dataset.nodata):
            values[values == np.float32(np.clip(dataset.nodata, -3.4028235e38, 3.4028235e38))] = np.nan
        elif any(flag.name == "per_dataset" for flag in dataset.mask_flag_enums[0]):
            values[dataset.read_masks(1, window=window) == 0] = np.nan
        scale = source.scales[0] * self.metres_per_unit
        offset = source.offsets[0] * self.metres_per_unit
        if (scale, offset) != (1, 0):
            values = (values * np.float64(scale) + offset).astype(np.float32)
        return values


def driver_of(name: str, head: bytes) -> str | None:
    """Return the GDAL driver for a file of this `name` that begins with `head`, or None if there is none."""
    if head.startswith(TIFF_MAGIC):
        return "GTiff"
    if head.startswith(b"UHL1"):
        return "DTED"
    if "<VRTDataset" in decoded_head(head):
        return "VRT"
    return _DRIVERS.get(Path(name.lower().removesuffix(".gz")).suffix)


def read_gdal_header(file: InputFile, driver: str) -> Raster:
    """Read where the samples of `file` lie, and what they are above, with the GDAL `driver`.

    Raises
    ------
    NoHeightsError
        If it is a picture, has no place on the Earth, or was written by setap.
    BadInputError
        If it is damaged.
    """
    sources = vrt_sources(file) if driver == "VRT" else []
    with file.unpacked() as path, _opened(file, path, driver) as dataset:
        _require_heights(file, dataset)
        if driver == "GTiff":
            _refuse_truncated(file, dataset)
        horizontal, vertical, metres_per_unit = _split_crs(dataset.crs)
        metres_per_unit = METRES_PER_UNIT.get((dataset.units[0] or "").lower(), metres_per_unit)
        # GDAL's transform is to pixel corners, for point and area rasters alike.
        x_step, x_skew, left, y_skew, y_step, top = dataset.transform[:6]
        rows, columns = dataset.shape
        if horizontal is None and x_step > 0 and x_skew == y_skew == 0:
            lattice = _Lattice(
                south_deg=top + y_step * (rows - 0.5 if y_step < 0 else 0.5),
                west_deg=left + x_step / 2,
                latitude_step_deg=abs(y_step),
                longitude_step_deg=x_step,
                rows=rows,
                columns=columns,
                north_up=y_step < 0,
            )
        else:
            horizontal = horizontal or "EPSG:4326"
            lattice = _warped_lattice(dataset, horizontal)
        return Raster(
            file,
            GdalStorage(driver, metres_per_unit),
            **lattice._asdict(),
            vertical=vertical or ("EGM96" if driver == "SRTMHGT" else ""),
            zero_is_nodata=dataset.nodata == 0,
            warp_crs=horizontal,
            companions=tuple(sources),
        )


def _require_heights(file: InputFile, dataset: Any) -> None:
    tags = {name.lower(): value for name, value in dataset.tags().items()}
    # Screens name the software, exported layers their product, and corrected velocities their original.
    has_our_tags = any(name.startswith(("etad_", "setap_")) for name in tags)
    if has_our_tags or tags.get("software", "").startswith("setap "):
        raise no_heights(file, "was written by setap, whose rasters are never inputs")
    if dataset.crs is None:
        raise no_heights(file, "has no coordinate system")
    if dataset.count != 1:
        raise no_heights(file, f"has {dataset.count} bands")
    if re.match("complex|u?int8", dataset.dtypes[0]):
        raise no_heights(file, f"has {dataset.dtypes[0]} pixels, which are no heights")


def _on_lattice(raster: Raster, source: Any) -> contextlib.AbstractContextManager[Any]:
    if raster.warp_crs is None:
        return contextlib.nullcontext(source)
    from rasterio.vrt import WarpedVRT

    west_deg = raster.west_deg - raster.longitude_step_deg / 2
    north_deg = raster.box.north_deg + raster.latitude_step_deg / 2
    warped: contextlib.AbstractContextManager[Any] = WarpedVRT(
        source,
        src_crs=raster.warp_crs,
        src_nodata=source.nodata or None,
        crs="EPSG:4326",
        transform=rasterio.Affine(
            raster.longitude_step_deg, 0, west_deg, 0, -raster.latitude_step_deg, north_deg
        ),
        width=raster.columns,
        height=raster.rows,
        resampling=rasterio.enums.Resampling.bilinear,
        tolerance=1e-3,
        nodata=math.nan,
        dtype="float32",
        XSCALE=1,
        YSCALE=1,
    )
    return warped


def vrt_sources(file: InputFile, depth: int = 0) -> list[InputFile]:
    """Return the files that the VRT `file` draws on. `depth` counts the VRTs in which it is nested.

    Raises
    ------
    BadInputError
        If it draws on anything but local rasters, since GDAL would follow it anywhere; or if it is no plain
        mosaic, lies in a zip, or is nested too deeply.
    """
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
            folder = file.path.parent if attributes.get("relativetovrt") == "1" else Path()
            path = folder / written_path(name)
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
def _opened(file: InputFile, path: Path, driver: str) -> Iterator[Any]:
    # A filter, not `catch_warnings`, which is not thread-safe. Such a raster is passed over by its caller.
    warnings.filterwarnings("ignore", category=NotGeoreferencedWarning)
    try:
        with (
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
    vertical = ""
    metres_per_unit = 1.0
    if len(full.axis_info) == 3:
        metres_per_unit = full.axis_info[2].unit_conversion_factor
        vertical = full.sub_crs_list[-1].name if full.is_compound else "ellipsoid"
        vertical = "ellipsoid" if "ellipsoid" in vertical.lower() else vertical
    horizontal = full.to_2d()
    is_wgs84 = horizontal.equals("EPSG:4326", ignore_axis_order=True) or (
        horizontal.is_geographic and horizontal.datum is not None and "1984" in horizontal.datum.name
    )
    return None if is_wgs84 else horizontal.to_wkt(), vertical, metres_per_unit


def _warped_lattice(dataset: Any, crs: str) -> _Lattice:
    import pyproj

    to_degrees = pyproj.Transformer.from_crs(crs, "EPSG:4326", always_xy=True)
    x_step, x_skew, left, y_skew, y_step, top = dataset.transform[:6]
    column, row = np.meshgrid(np.linspace(0, dataset.width, 65), np.linspace(0, dataset.height, 65))
    longitude, latitude = to_degrees.transform(
        left + x_step * column + x_skew * row, top + y_skew * column + y_step * row
    )
    middle_step_m = pyproj.Geod(ellps="WGS84").line_length(longitude[32, 32:34], latitude[32, 32:34])
    pixel_m = middle_step_m * 64 / dataset.width
    known = np.isfinite(latitude) & np.isfinite(longitude)
    box = GeoBox.around(latitude[known], longitude[known])
    if box.east_deg - box.west_deg > 340:
        box = GeoBox(box.south_deg, box.north_deg, -180.0, 180.0)
    per_degree = math.ceil(2 * 111e3 / pixel_m)
    nearest_equator_deg = (
        0.0 if box.south_deg < 0 < box.north_deg else min(abs(box.south_deg), abs(box.north_deg))
    )
    east_per_degree = math.ceil(per_degree * math.cos(math.radians(nearest_equator_deg)))
    south = math.floor(box.south_deg * per_degree)
    west = math.floor(box.west_deg * east_per_degree)
    return _Lattice(
        south_deg=south / per_degree,
        west_deg=west / east_per_degree,
        latitude_step_deg=1 / per_degree,
        longitude_step_deg=1 / east_per_degree,
        rows=math.ceil(box.north_deg * per_degree) - south + 1,
        columns=math.ceil(box.east_deg * east_per_degree) - west + 1,
        north_up=True,
    )
