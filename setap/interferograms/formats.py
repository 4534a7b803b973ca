"""The table of interferogram and time-series formats."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from setap.interferograms import metadata
from setap.interferograms.metadata import MetadataReader
from setap.io.input_file import InputFile
from setap.io.rasters.formats import open_netcdf, open_raster
from setap.io.rasters.raster_file import RasterFile
from setap.io.rasters.raw import isce_header_of, last_isce_band

DataFormatName = Literal[
    "mintpy",
    "hyp3",
    "licsar",
    "dolphin",
    "dolphin-timeseries",
    "disp-s1",
    "gunw",
    "gmtsar",
    "pyrate",
    "topsstack",
]

_DATES = r"(?P<first>\d{8})_(?P<second>\d{8})"
_GUNW = "/science/grids/data"


def _geotiff(path: Path) -> RasterFile:
    return open_raster(InputFile(path))


def variable_in(path: Path, name: str) -> RasterFile:
    return open_netcdf(InputFile(path), name)


def _isce_phase(path: Path) -> RasterFile:
    file = InputFile(path)
    if not (header := isce_header_of(file)):
        raise file.refusal("has no ISCE header", f"put {path.name}.xml in the same folder")
    return last_isce_band(header, file)


@dataclass(frozen=True)
class DataFormat:
    """A row of `DATA_FORMATS`. Globs are relative to a file's folder, and may use the groups of `patterns`.

    Attributes
    ----------
    patterns
        One of them matches `folder/name` of each file. The groups `first` and `second` are its dates.
    metadata
        Reads the sign, the unit and what else is recorded.
    no_data
        The value that means no data, besides NaN and the value that a file declares.
    geometry
        For data in radar geometry, globs of the file that gives each pixel's position.
    heights, dem
        Globs of heights on the same pixels, and of a DEM with ellipsoidal heights on other pixels.
    masks, mask_variables
        Globs of rasters, and names of variables in the file, in which 0 marks an unreliable pixel.
    companions
        Globs of the files that are copied besides the heights, so that the processor's next step runs on the
        output.
    required_tag
        A tag without which the name alone is too common to identify the format.
    """

    name: DataFormatName
    title: str
    patterns: tuple[str, ...]
    metadata: MetadataReader
    open: Callable[[Path], RasterFile] = _geotiff
    no_data: float = 0.0
    is_time_series: bool = False
    geometry: tuple[str, ...] = ()
    heights: tuple[str, ...] = ()
    dem: tuple[str, ...] = ()
    masks: tuple[str, ...] = ()
    mask_variables: tuple[str, ...] = ()
    companions: tuple[str, ...] = ()
    required_tag: str = ""

    def name_parts(self, path: Path) -> dict[str, str] | None:
        """Return the named parts of the name of `path`, or None if it is not a name of this format."""
        name = f"{path.absolute().parent.name}/{path.name}"
        matches = (re.fullmatch(pattern, name) for pattern in self.patterns)
        return next((match.groupdict("") for match in matches if match), None)


_HYP3_ENDING = r"_(unw_phase|los_disp)(?P<clip>(_clip|_clipped)*)\.tif"
_HYP3_COMPANIONS = "corr", "conncomp", "dem", "lv_theta", "lv_phi", "inc_map", "inc_map_ell", "water_mask"

_DOLPHIN_GEOMETRY = "../geometry/*.tif", "../dolphin_config.yaml"
_TOPS_STACK_GEOMETRY = (
    "../../geom_reference/*.rdr",
    "../../geom_reference/*.rdr.xml",
    "../../geom_reference/*.rdr.vrt",
    "../../../reference/IW?.xml",
    "../../../baselines/*/*.txt",
)

# MintPy's files are not in this table, since each holds a whole stack and states everything itself.
DATA_FORMATS = (
    DataFormat(
        "hyp3",
        "HyP3",
        (
            # GAMMA, and then ISCE2 with one or several bursts.
            r".*/(?P<product>S1[A-D]{2}_(?P<first>\d{8})T(?P<time>\d{6})_(?P<second>\d{8})T\d{6}_\w+?)"
            + _HYP3_ENDING,
            rf".*/(?P<product>S1[A-D]?_((?P<track>\d{{3}})_)?[-\w]+?_{_DATES}_[HV]{{2}}_?INT\w+?)"
            + _HYP3_ENDING,
        ),
        metadata.hyp3,
        heights=("{product}_dem{clip}.tif",),
        masks=("{product}_water_mask{clip}.tif", "{product}_conncomp{clip}.tif"),
        companions=("{product}.txt", *(f"{{product}}_{name}{{clip}}.tif" for name in _HYP3_COMPANIONS)),
    ),
    DataFormat(
        "licsar",
        "LiCSAR",
        (rf".*/(?P<product>{_DATES})\.geo\.unw\.tif",),
        metadata.licsar,
        heights=("../*.geo.hgt.tif", "../../metadata/*.geo.hgt.tif", "*.geo.hgt.tif"),
        companions=(
            "{product}.geo.cc.tif",
            *(
                folder + name
                for folder in ("../", "../../metadata/")
                for name in ("*.geo.[ENU].tif", "*.geo.hgt.tif", "*.geo.mli.tif", "baselines", "metadata.txt")
            ),
        ),
    ),
    DataFormat(
        "dolphin",
        "dolphin",
        (rf".*/(?P<product>{_DATES})\.unw\.tif",),
        metadata.dolphin,
        heights=("../geometry/height.tif",),
        masks=("{product}.unw.conncomp.tif",),
        companions=("{product}.unw.conncomp.tif", *_DOLPHIN_GEOMETRY),
    ),
    DataFormat(
        "dolphin-timeseries",
        "dolphin",
        (rf"timeseries/{_DATES}\.tif",),
        metadata.dolphin_time_series,
        is_time_series=True,
        heights=("../geometry/height.tif",),
        companions=("reference_point.txt", *_DOLPHIN_GEOMETRY),
    ),
    DataFormat(
        "disp-s1",
        "DISP-S1",
        (
            r".*/OPERA_L3_DISP-S1_IW_(?P<frame>F\d+)_[HV]{2}_(?P<first>\d{8})T(?P<time>\d{6})Z_"
            r"(?P<second>\d{8})T\d{6}Z_.*\.nc",
        ),
        metadata.disp_s1,
        open=lambda path: variable_in(path, "/displacement"),
        no_data=math.nan,
        is_time_series=True,
        heights=tuple(f"{up}OPERA_L3_DISP-S1-STATIC_{{frame}}_*_dem*.tif" for up in ("", "../", "../*/")),
        mask_variables=("/recommended_mask",),
    ),
    DataFormat(
        "gunw",
        "ARIA GUNW",
        (
            rf".*/S1-GUNW(_CUSTOM)?-(?P<direction>[AD])-R-(?P<track>\d{{3}})-tops-{_DATES}-(?P<time>\d{{6}})-.*\.nc",
        ),
        metadata.gunw,
        open=lambda path: variable_in(path, f"{_GUNW}/unwrappedPhase"),
        mask_variables=(f"{_GUNW}/connectedComponents",),
    ),
    DataFormat(
        "gmtsar",
        "GMTSAR",
        (r"(?P<product>(?P<first>\d{7,8})_(?P<second>\d{7,8}))/(unwrap|unwrap_mask|los)_ll\.grd",),
        metadata.gmtsar,
        no_data=math.nan,
        dem=("dem.grd", "../dem.grd", "../../topo/dem.grd", "../../../topo/dem.grd"),
        companions=("corr_ll.grd", "*.PRM", "baseline.txt"),
    ),
    DataFormat(
        "pyrate",
        "PyRate",
        (r".*/(?P<product>.*(?P<first>\d{8})-(?P<second>\d{8}).*)_unw\.tif",),
        metadata.pyrate,
        heights=("*_dem.tif", "../*_dem.tif", "../dem.tif"),
        companions=("{product}_cc.tif", "*_dem.tif"),
        required_tag="FIRST_DATE",
    ),
    DataFormat(
        "topsstack",
        "ISCE2 topsStack",
        (rf"{_DATES}/filt_fine\.unw",),
        metadata.tops_stack,
        open=_isce_phase,
        geometry=("../../geom_reference/lat.rdr", "../../geom_reference/lat.rdr.vrt"),
        masks=("filt_fine.unw.conncomp",),
        companions=("filt_fine.cor*", "filt_fine.unw.conncomp*", *_TOPS_STACK_GEOMETRY),
    ),
)
