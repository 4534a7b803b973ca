"""Corrected copies of a user's files, in their own formats and with all their other content."""

import contextlib
import shutil
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np
from lxml import etree
from rasterio.enums import MaskFlags
from rasterio.windows import Window

from setap.interferograms.images import Image
from setap.interferograms.mintpy import copy_stack
from setap.io.input_file import InputFile
from setap.io.locks import NETCDF_LIBRARY
from setap.io.paths import plain_path
from setap.io.rasters.gdal import GdalStorage, refusing_unreadable
from setap.io.rasters.netcdf import NetcdfStorage, opened_netcdf
from setap.io.rasters.raster_file import RasterFile
from setap.io.rasters.raw import RawStorage
from setap.io.signatures import HDF5_MAGIC
from setap.io.xml import parse_xml
from setap.model.arrays import Floats32
from setap.sampling.grid import BLOCK_PIXELS, row_blocks
from setap.sampling.user_grid import Hdf5Band
from setap.sampling.writers import NEARLY_ZERO, geotiff_draft

# MintPy's chunks span several images, and a compressed chunk should be written only once.
_CHUNK_CACHE_BYTES = 128 * 2**20
# Lossy compression would discard a part of the correction.
_LOSSLESS = ("deflate", "lzw", "packbits", "zstd", "lzma")

Tags = Mapping[str, str]


class Subtraction(NamedTuple):
    """What is subtracted from an `image`: `amount` gives some whole rows in its unit, or NaN if unknown."""

    image: Image
    amount: Callable[[slice], Floats32]

    def applied(self, rows: slice, stored: Floats32) -> Floats32:
        """Return the new stored values. No-data is kept, and also marks pixels without a correction."""
        image = self.image
        corrected = stored - self.amount(rows).astype(stored.dtype, copy=False)
        if 0 in image.no_data:
            corrected[corrected == 0] = NEARLY_ZERO
        corrected[np.isnan(corrected)] = image.no_data[0]
        return np.where(image.is_no_data(stored), stored, corrected)


def headers_of(image: Image) -> list[Path]:
    """Return the files beside a raw raster that describe it, and that its copy therefore needs."""
    if not (isinstance(image.band, RasterFile) and isinstance(image.band.storage, RawStorage)):
        return []
    paths = (image.path.with_name(image.path.name + suffix) for suffix in (".xml", ".vrt"))
    return [path for path in paths if path.is_file()]


def require_writable(image: Image) -> None:
    band = image.band
    if isinstance(band, Hdf5Band):
        return
    is_gdal = isinstance(band.storage, GdalStorage) and band.storage.driver in ("GTiff", "netCDF")
    is_packed = image.path.suffix.lower() in (".gz", ".z")
    if is_packed or not (is_gdal or isinstance(band.storage, NetcdfStorage) or headers_of(image)):
        raise band.file.refusal("is in a format that setap cannot write", "convert it to GeoTIFF")


def write_copy(subtractions: Sequence[Subtraction], draft: Path, tags: Tags) -> None:
    """Write the corrected copy of the one file that holds all images of `subtractions`."""
    band = subtractions[0].image.band
    if isinstance(band, Hdf5Band):
        _write_mintpy(subtractions, draft, tags)
    elif isinstance(band.storage, RawStorage):
        shutil.copyfile(band.path, draft)
        samples = band.storage.mapped(band, draft, "r+")
        for rows in row_blocks(band.shape):
            samples[rows] = subtractions[0].applied(rows, np.array(samples[rows]))
    elif isinstance(band.storage, GdalStorage) and band.storage.driver == "GTiff":
        with band.file.unpacked() as path, band.storage.dataset(band.file, path) as source:
            _write_geotiff(subtractions[0], source, draft, tags)
    else:
        _write_netcdf(subtractions[0], band, draft, tags)


def write_header(header: Path, draft: Path, data: Path, tags: Tags) -> None:
    """Copy ISCE's XML or VRT, and point it to the file `data`: ISCE stores the original's absolute path."""
    root = parse_xml(InputFile(header)).element
    for source in root.iter("SourceFilename"):
        source.text = data.name
        source.set("relativeToVRT", "1")
    paths = {"file_name": data.absolute(), "extra_file_name": data.absolute().with_name(f"{data.name}.vrt")}
    for item in root.findall("property"):
        if path := paths.get(item.get("name", "").lower()):
            value = item.find("value")
            (item if value is None else value).text = str(path)
    for name, text in tags.items() if header.suffix == ".xml" else ():
        etree.SubElement(etree.SubElement(root, "property", name=name), "value").text = text
    draft.write_bytes(etree.tostring(root, encoding="utf-8", pretty_print=True))


def _write_geotiff(subtraction: Subtraction, source: Any, draft: Path, tags: Tags) -> None:
    profile = {name: value for name, value in source.profile.items() if name != "driver"}
    if profile.get("compress", "deflate") not in _LOSSLESS:
        profile["compress"] = "deflate"
    if predictor := source.tags(ns="IMAGE_STRUCTURE").get("PREDICTOR"):
        profile["predictor"] = int(predictor)
    has_mask = MaskFlags.per_dataset in source.mask_flag_enums[0]
    # Whole rows of blocks are written, since a compressed block cannot be changed in place.
    block_rows = source.block_shapes[0][0]
    step = block_rows * max(BLOCK_PIXELS // (source.width * block_rows), 1)
    with geotiff_draft(draft, **profile, bigtiff="if_safer") as copy:
        copy.update_tags(**source.tags() | dict(tags))
        copy.update_tags(1, **{k: v for k, v in source.tags(1).items() if not k.startswith("STATISTICS_")})
        copy.descriptions = source.descriptions
        copy.units = source.units
        for top in range(0, source.height, step):
            rows = slice(top, min(top + step, source.height))
            window = Window(0, top, source.width, rows.stop - top)
            with refusing_unreadable(InputFile(subtraction.image.path)):
                stored = source.read(1, window=window)
            copy.write(subtraction.applied(rows, stored), 1, window=window)
            if has_mask:
                copy.write_mask(source.read_masks(1, window=window), window=window)
        if overviews := source.overviews(1):
            copy.build_overviews(overviews)


@contextlib.contextmanager
def _edited_hdf5(draft: Path) -> Iterator[Any]:
    # Through a Python stream, a full disk raises an OSError.
    with draft.open("r+b") as stream, h5py.File(stream, "r+", rdcc_nbytes=_CHUNK_CACHE_BYTES) as root:
        yield root


def _write_mintpy(subtractions: Sequence[Subtraction], draft: Path, tags: Tags) -> None:
    bands = [band for one in subtractions if isinstance(band := one.image.band, Hdf5Band)]
    places = {old: new for new, old in enumerate(sorted({band.index or 0 for band in bands}))}
    copy_stack(bands[0].path, draft, places)
    with _edited_hdf5(draft) as root:
        root.attrs.update(tags)
        datasets = {name: root[name] for name in {band.name for band in bands}}
        for subtraction, band in zip(subtractions, bands, strict=True):
            first, second = subtraction.image.dates
            dataset, place = datasets[band.name], places[band.index or 0]
            for rows in row_blocks(band.shape) if first != second else ():
                dataset[place, rows] = subtraction.applied(rows, dataset[place, rows])


def _write_netcdf(subtraction: Subtraction, raster: RasterFile, draft: Path, tags: Tags) -> None:
    """netCDF4 cannot append to every file that other HDF5 libraries wrote, so it edits only classic files."""
    layout = _stored_layout(raster)
    shutil.copyfile(raster.path, draft)
    if raster.file.head(8).startswith(HDF5_MAGIC):
        with _edited_hdf5(draft) as root:
            root.attrs.update({name: np.bytes_(text.encode()) for name, text in tags.items()})
            dataset = root[layout.variable]
            extremes = _subtract_in_place(subtraction, dataset, layout)
            if "actual_range" in dataset.attrs:
                dataset.attrs.modify("actual_range", extremes)
        return
    import netCDF4

    with plain_path(draft) as path, NETCDF_LIBRARY, netCDF4.Dataset(path, "r+") as classic:
        classic.set_auto_maskandscale(False)
        classic.setncatts(dict(tags))
        variable = classic[layout.variable]
        extremes = _subtract_in_place(subtraction, variable, layout)
        if "actual_range" in variable.ncattrs():
            variable.actual_range = extremes


def _stored_layout(raster: RasterFile) -> NetcdfStorage:
    """Both readers present the northern row first, wherever it is stored."""
    storage = raster.storage
    assert isinstance(storage, NetcdfStorage | GdalStorage), "the raster is a NetCDF variable"
    with raster.file.unpacked() as path, opened_netcdf(raster.file, path) as dataset:
        name = storage.variable or next(name for name, one in dataset.variables.items() if one.ndim > 1)
        variable = dataset[name]
        is_plain = variable.ndim == 2 and variable.dtype.kind == "f"
        if not is_plain or {"scale_factor", "add_offset"} & set(variable.ncattrs()):
            raise raster.file.refusal(
                "has packed values, or more than two dimensions", "save it as one plain floating-point grid"
            )
        if isinstance(storage, NetcdfStorage):
            return storage
        y = variable.group()[variable.dimensions[0]]
        return NetcdfStorage(name, longitude_first=False, south_first=bool(y[0] < y[-1]))


def _subtract_in_place(subtraction: Subtraction, variable: Any, layout: NetcdfStorage) -> Floats32:
    """Return the least and the greatest new value, which GMT stores for its colour scales."""
    shape = subtraction.image.grid.shape
    order = slice(None, None, -1 if layout.south_first else 1)
    extremes = []
    for rows in row_blocks(shape):
        stored_rows = slice(shape[0] - rows.stop, shape[0] - rows.start) if layout.south_first else rows
        place = (slice(None), stored_rows) if layout.longitude_first else stored_rows
        stored = variable[place].T if layout.longitude_first else variable[place]
        corrected = subtraction.applied(rows, stored[order])[order]
        variable[place] = corrected.T if layout.longitude_first else corrected
        if (known := corrected[~subtraction.image.is_no_data(corrected)]).size:
            extremes += [known.min(), known.max()]
    return np.array([min(extremes, default=np.nan), max(extremes, default=np.nan)])
