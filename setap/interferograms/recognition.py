"""Finding a user's interferograms or time series, and reading all that their files state."""

import dataclasses
import datetime
import logging
import os
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import get_args

import numpy as np

from setap.errors import BadInputError, MissingInputError, SetapError, UsageError, log_skipped
from setap.interferograms.formats import DATA_FORMATS, DataFormat, DataFormatName, variable_in
from setap.interferograms.images import DatePair, Image, Plane
from setap.interferograms.metadata import RAMP, DataFile, Metadata, Neighbours
from setap.interferograms.mintpy import is_mintpy_stack, read_mintpy
from setap.interferograms.reference import with_reference_pixels
from setap.io.input_file import InputFile
from setap.io.paths import require_existing
from setap.io.rasters.raster_file import RasterFile
from setap.io.signatures import CORRECTED_TAG, has_setap_tags
from setap.messages import abridged, printable
from setap.model.times import parse_date
from setap.sampling.grid_formats import burst_in_name, has_pixels_of, heights_on, map_of, read_grid
from setap.sampling.user_grid import UserGrid, open_band, opened_hdf5
from setap.series.listing import RecordedPass

log = logging.getLogger(__name__)

REPORT_NAME = "etad-report.html"

_WAVELENGTH_M = 0.05547
_FORMAT_NAMES = ", ".join(get_args(DataFormatName))
_RASTER_SUFFIXES = (".tif", ".tiff", ".grd", ".nc", ".unw")
_TWO_DATES = re.compile(r"(?<!\d)(?P<first>\d{7,8})(T\d{6}Z?)?[-_](?P<second>\d{7,8})(?!\d)")
# This matches two dates, but not the start and stop times in the name of an SLC or an ETAD product.
_HYP3_OR_PAIR = re.compile(r"^S1[A-D]{2}_|(?<!\d)\d{7,8}[-_]\d{7,8}(?!\d)")
# The words that MintPy, LiCSBAS and GMTSAR add to a name for each correction. LiCSBAS adds no separator.
_CORRECTIONS_IN_NAMES = {
    "troposphere": r"(?<![a-z\d])(ERA5T?|ERAI|ECMWF|MERRA|NARR|tropHgt)(?![a-z\d])|gacos|(?<=_)OPERA(?=[_.])",
    "solid-tide": r"(?-i:(?<=_)SET(?![A-Za-z\d]))",
    "ionosphere": r"(?<=_)(ion|iono|TEC[a-z]{0,4})(?![a-z\d])",
    RAMP: r"(?<=_)(de)?ramp(?![a-z\d])",
}


@dataclass
class UserData:
    """The `images` that were found in `root`, which is the folder that output paths are relative to.

    `corrected` maps each correction that the data have had to a file and the evidence in it. `dem` has
    ellipsoidal heights, and serves grids that have none. `had_esd` is true if any file has had spectral
    diversity.
    """

    format: DataFormatName
    title: str
    root: Path
    images: list[Image] = field(default_factory=list)
    recorded: RecordedPass = field(default_factory=RecordedPass)
    corrected: dict[str, tuple[Path, str]] = field(default_factory=dict)
    companions: dict[Path, None] = field(default_factory=dict)
    dem: Path | None = None
    had_esd: bool | None = None

    @property
    def dates(self) -> list[datetime.date]:
        return sorted({date for image in self.images for date in image.dates})

    @property
    def grids(self) -> list[UserGrid]:
        return list({id(image.grid): image.grid for image in self.images}.values())

    @property
    def paths(self) -> list[Path]:
        """Every file that is read."""
        planes = (plane for image in self.images for plane in (image.band, *image.masks))
        of_grids = (path for grid in self.grids for path in grid.paths)
        return [*{plane.path for plane in planes}, *of_grids, *self.companions, *filter(None, [self.dem])]

    def add(self, path: Path, metadata: Metadata) -> None:
        """Take in what one more file records, which must agree with the others."""
        if metadata.wavelength_m and abs(metadata.wavelength_m / _WAVELENGTH_M - 1) > 0.005:
            raise InputFile(path).refusal(
                f"has a radar wavelength of {metadata.wavelength_m:.4g} m", "ETAD applies only to Sentinel-1"
            )
        if metadata.recorded.contradicts(self.recorded):
            raise InputFile(path).refusal(
                f"is from another track ({metadata.recorded}) than the files before it ({self.recorded})",
                "put each track in a folder of its own",
            )
        known = {name: one for name, one in dataclasses.asdict(self.recorded).items() if one is not None}
        self.recorded = dataclasses.replace(metadata.recorded, **known)
        self.had_esd = self.had_esd or metadata.had_esd
        # Folders above the data say nothing about them.
        names = path.relative_to(self.root.parent).parts if self.format != "mintpy" else [path.name]
        in_name = {
            layer: f"{found[0]} in the name"
            + ("" if name == path.name else f" of the folder {printable(name)}")
            for name in names
            for layer, pattern in _CORRECTIONS_IN_NAMES.items()
            if (found := re.search(pattern, name, re.IGNORECASE))
        }
        for layer, evidence in {**in_name, **metadata.corrected}.items():
            self.corrected.setdefault(layer, (path, evidence))


def read_data(named: Path, format: DataFormatName | None) -> UserData:
    """Recognise the file or the folder `named`, and read the headers of its images."""
    require_existing(named)
    # Links are not followed, since formats are known by the names of their files and folders.
    named = Path(os.path.abspath(named))  # noqa: PTH100
    if format in (None, "mintpy") and is_mintpy_stack(named):
        return _mintpy_data(named)
    if format == "mintpy":
        raise UsageError(
            "is not a MintPy stack", "name timeseries.h5 or inputs/ifgramStack.h5 itself", subject=named
        )
    paths = list(_files_in(named, set())) if named.is_dir() else [named]
    chosen, parts = _recognised(named, paths, format)
    _warn_of_packed_products(paths, parts)
    data = UserData(chosen.name, chosen.title, named if named.is_dir() else named.parent)
    reader = _Reader(chosen, data)
    # The phase comes before other forms of the same pair, since only the first is assessed.
    for path in sorted(parts, key=lambda path: ("los_" in path.name, len(path.name), path)):
        reader.add(path, parts[path])
    data.images = with_reference_pixels(data.images)
    return data


def _warn_of_packed_products(paths: Sequence[Path], recognised: Iterable[Path]) -> None:
    """A zip file is often kept beside its unpacked copy, which then has its name."""
    unpacked = {name for path in recognised for name in (*path.parts, path.name.partition("_unw")[0])}
    packed = [
        InputFile(path)
        for path in paths
        if path.suffix.lower() == ".zip" and _HYP3_OR_PAIR.search(path.stem) and path.stem not in unpacked
    ]
    if packed:
        log.warning("%s: is skipped, because zip files are not read; unpack it", abridged(packed))


def _mintpy_data(path: Path) -> UserData:
    with opened_hdf5(path) as root:
        _refuse_corrected(path, {name: str(value) for name, value in root.attrs.items()})
    if re.search(r"_ETAD(?![A-Za-z\d])", path.name):
        raise _corrected_error(path, "its name says so")
    images, metadata = read_mintpy(path)
    data = UserData("mintpy", "MintPy", path.parent, with_reference_pixels(images))
    data.add(path, metadata)
    return data


def _files_in(folder: Path, seen: set[Path]) -> Iterator[Path]:
    """List the files in and below `folder`, each once, without SAFE products and setap's earlier outputs."""
    seen.add(folder.resolve())
    try:
        entries = sorted(path for path in folder.iterdir() if not path.name.startswith((".", "__MACOSX")))
    except OSError as error:
        cause = f"cannot be listed ({error.strerror})"
        raise InputFile(folder).refusal(cause, "check its permissions") from error
    for path in entries:
        if path.suffix == ".SAFE" or path.resolve() in seen:
            continue
        if not path.is_dir():
            seen.add(path.resolve())
            yield path
        elif (path / REPORT_NAME).is_file():
            log_skipped(log, SetapError("is an earlier output of setap", subject=path), logging.INFO)
        else:
            yield from _files_in(path, seen)


def _recognised(
    named: Path, paths: Sequence[Path], format: DataFormatName | None
) -> tuple[DataFormat, dict[Path, Mapping[str, str]]]:
    """Return the one format among `paths`, and the parts of the name of each of its files."""
    rows = [row for row in DATA_FORMATS if format in (None, row.name)]
    found: dict[DataFormat, dict[Path, Mapping[str, str]]] = {}
    for row in rows:
        parts = {path: own for path in paths if (own := row.name_parts(path)) is not None}
        if parts and (format or not row.required_tag or row.required_tag in row.open(min(parts)).tags):
            found[row] = dict(parts)
    if len(found) > 1:
        examples = ", ".join(f"{row.name} ({min(parts).relative_to(named)})" for row, parts in found.items())
        raise UsageError(
            f"contains several formats: {examples}",
            "name a subfolder, or choose with --format",
            subject=named,
        )
    if found:
        return next(iter(found.items()))
    if format:
        return rows[0], _with_two_dates(named, paths)
    remedy = (
        f"since its sign is not known, name the convention that it follows with --format: {_FORMAT_NAMES}"
    )
    if not named.is_dir():
        raise UsageError("is not recognised as an interferogram or a time series", remedy, subject=named)
    if stacks := [
        path for path in paths if re.fullmatch(r"(geo_)?timeseries\.h5|ifgramStack\.h5", path.name)
    ]:
        remedy = f"name a MintPy file itself, such as {stacks[0].relative_to(named.parent)}"
    elif any(path.suffix.lower() == ".zip" for path in paths):
        remedy = "unpack the zip files first"
    else:
        remedy = f"for rasters with other names, name their convention with --format: {_FORMAT_NAMES}"
    raise UsageError("contains no recognised interferogram or time series", remedy, subject=named)


def _with_two_dates(named: Path, paths: Sequence[Path]) -> dict[Path, Mapping[str, str]]:
    """Choose among files with other names than the format's, of which each pair of dates must have one."""
    by_dates: dict[tuple[str, str], list[Path]] = defaultdict(list)
    for path in paths:
        dates = _TWO_DATES.search(path.name) or _TWO_DATES.search(path.parent.name)
        if dates and (path == named or path.suffix.lower() in _RASTER_SUFFIXES):
            by_dates[dates["first"], dates["second"]].append(path)
    if not by_dates:
        raise UsageError(
            "has no raster with two dates in its name or in that of its folder",
            "use a name such as 20200131_20200212.tif, with the reference date first",
            subject=named,
        )
    has_unwrapped = any("unw" in path.name for files in by_dates.values() for path in files)
    chosen: dict[Path, Mapping[str, str]] = {}
    for (first, second), files in by_dates.items():
        phases = [path for path in files if "unw" in path.name or not has_unwrapped]
        if len(phases) > 1:
            raise UsageError(
                f"has several rasters for one pair: {abridged((path.name for path in phases), 3)}",
                "put only the unwrapped interferograms in a folder",
                subject=named,
            )
        chosen |= {path: {"first": first, "second": second} for path in phases}
    return chosen


def _corrected_error(path: Path, evidence: str) -> BadInputError:
    return InputFile(path).refusal(
        f"is already corrected with ETAD ({evidence})", "use the original data, which setap never changes"
    )


def _refuse_corrected(path: Path, tags: Mapping[str, str]) -> None:
    # GDAL prefixes the attributes of a NetCDF file, and ISCE's names have no case.
    plain = {name.rpartition("#")[2]: value for name, value in tags.items()}
    if {CORRECTED_TAG, CORRECTED_TAG.lower()} & plain.keys():
        raise _corrected_error(path, f"it has the tag {CORRECTED_TAG}")
    if has_setap_tags(plain):
        raise InputFile(path).refusal(
            "is a correction that setap wrote", "name your interferograms or your time series"
        )


class _Reader:
    """Reads the files of one format into `data`. Files on the same pixels share one grid."""

    def __init__(self, format: DataFormat, data: UserData) -> None:
        self._format = format
        self._data = data
        self._neighbours = Neighbours()
        self._grids: dict[object, UserGrid] = {}
        self._products: set[tuple[Path, str]] = set()

    def add(self, path: Path, parts: Mapping[str, str]) -> None:
        row = self._format
        raster = row.open(path)
        _refuse_corrected(path, raster.tags)
        if (
            raster.bands != 1
            or not raster.dtype.startswith("float")
            or (raster.scale, raster.offset) != (1, 0)
        ):
            raise raster.file.refusal(
                f"has {raster.bands} bands of {raster.dtype} pixels, with the scale {raster.scale:g}",
                "use unwrapped data with one floating-point band and no scale",
            )
        raster.require_whole()
        file = DataFile(path, raster, parts, self._neighbours)
        metadata = row.metadata(file)
        self._data.add(path, metadata)
        grid = self._grid_of(file)
        product = path.parent, parts.get("product", path.name)
        declared = raster.tags.get("_FillValue") if raster.nodata != raster.nodata else raster.nodata
        self._data.images.append(
            Image(
                _without_tags(raster),
                metadata.dates or self._dates_in_name(path, parts),
                grid,
                metadata.convention,
                no_data=(row.no_data,)
                if declared is None or row.geometry
                else (float(declared), row.no_data),
                masks=tuple(self._masks_of(file, grid)),
                reference_pixel=_reference_pixel(path, metadata, grid),
                is_time_series=row.is_time_series,
                is_assessed=product not in self._products,
            )
        )
        self._products.add(product)
        inside = (
            one
            for one in file.near(*row.companions, *row.heights, *row.dem)
            if one.is_relative_to(self._data.root)
        )
        self._data.companions |= dict.fromkeys(inside)
        if not self._data.dem:
            self._data.dem = next(iter(file.near(*row.dem)), None)

    def _dates_in_name(self, path: Path, parts: Mapping[str, str]) -> DatePair:
        dates = []
        for text in parts["first"], parts["second"]:
            try:
                if len(text) == 8:
                    dates.append(parse_date(text))
                elif self._format.name == "gmtsar" and int(text[4:]) <= 365:
                    # For Sentinel-1, GMTSAR counts the day of the year from 0.
                    dates.append(datetime.date(int(text[:4]), 1, 1) + datetime.timedelta(int(text[4:])))
                else:
                    raise ValueError(text)
            except ValueError:
                raise InputFile(path).refusal(
                    f"has the invalid date {text} in its name", "write dates as in 20200131"
                ) from None
        return dates[0], dates[1]

    def _grid_of(self, file: DataFile) -> UserGrid:
        raster = file.raster
        if raster.transform is None:
            return self._radar_grid(file)
        burst = burst_in_name(file.path.name)
        key = raster.crs, raster.transform, raster.shape, burst
        if key not in self._grids:
            place = map_of(raster)
            assert place, "the raster has a transform"
            grid = UserGrid(file.path, place, burst=burst)
            candidates = file.near(*self._format.heights)
            heights = next(filter(None, (heights_on(grid, path) for path in candidates)), None)
            if candidates and not heights:
                cause = f"is not a raster of heights on the pixels of {file.path.name}"
                log_skipped(log, SetapError(cause, "to use it, name it with --dem", subject=candidates[0]))
            self._grids[key] = dataclasses.replace(grid, heights=heights)
        return self._grids[key]

    def _radar_grid(self, file: DataFile) -> UserGrid:
        if not self._format.geometry:
            raise file.raster.file.refusal("has no coordinate system", "geocode it first")
        if not (found := file.near(*self._format.geometry)):
            raise MissingInputError(
                "is in radar geometry, and its latitudes and longitudes are missing",
                f"provide {self._format.geometry[0]}, with lon.rdr and hgt.rdr beside it",
                subject=file.path,
            )
        if found[0] not in self._grids:
            self._grids[found[0]] = read_grid(found[0])
        grid = self._grids[found[0]]
        if grid.shape != file.raster.shape:
            raise file.raster.file.refusal(
                f"has {file.raster.shape} pixels, but {grid} has {grid.shape}",
                "use geometry files with the same number of looks",
            )
        return grid

    def _masks_of(self, file: DataFile, grid: UserGrid) -> Iterator[Plane]:
        for name in self._format.mask_variables:
            with opened_hdf5(file.path) as root:
                is_present = name in root
            if is_present:
                yield _without_tags(variable_in(file.path, name))
        for path in file.near(*self._format.masks):
            mask = open_band(path)
            if has_pixels_of(grid, mask.shape, map_of(mask)):
                yield _without_tags(mask)
            else:
                log_skipped(log, SetapError(f"does not have the pixels of {file.path.name}", subject=path))


def _without_tags(raster: RasterFile) -> RasterFile:
    """Thousands of rasters stay in memory, so each keeps only what is needed to read its values."""
    return dataclasses.replace(raster, tags={}, crs="", horizontal_crs="")


def _reference_pixel(path: Path, metadata: Metadata, grid: UserGrid) -> tuple[int, int] | None:
    pixel = metadata.reference_pixel
    if metadata.reference_position_deg and grid.map:
        row, column = np.nan_to_num(grid.map.indices(*np.array(metadata.reference_position_deg)), nan=-1)
        pixel = int(row // 1), int(column // 1)
    # A file that was clipped afterwards may no longer contain its reference point.
    return pixel if pixel and 0 <= pixel[0] < grid.shape[0] and 0 <= pixel[1] < grid.shape[1] else None
