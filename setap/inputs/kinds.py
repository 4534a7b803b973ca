"""The registry of input kinds: what each is for, how it is recognised, and when it is published.

Discovery, the settings that name files, the downloads and the batch all read this table. Functions cannot be
listed here, because their modules import this one. They are in `inputs.archive` (what a file covers),
`fetch.supplier` (the download) and `processing.resolve_inputs` (the selection, in dependent steps).
"""

from dataclasses import dataclass
from enum import Enum
from typing import Literal

import numpy as np

from setap.model.provenance import Role

# A number of hours, days or calendar months.
Delay = tuple[int, Literal["h", "D", "M"]]


@dataclass(frozen=True, kw_only=True)
class Latency:
    """How long after an acquisition the provisional and the final version of an input are due.

    `allowed_by` is the setting under `[fetch]` that permits downloading the provisional input.
    """

    provisional: Delay
    final: Delay
    allowed_by: str

    def due(self, acquired: np.datetime64, final: bool) -> np.datetime64:
        return delayed(acquired, self.final if final else self.provisional)


def delayed(time: np.datetime64, delay: Delay) -> np.datetime64:
    """Add a delay to the start of the hour, day or month that contains `time`."""
    count, unit = delay
    start: np.datetime64 = time.astype(f"datetime64[{unit}]")
    return start + np.timedelta64(count, unit)


# ESA publishes restituted and precise orbits, CODE rapid and final TEC maps. ERA5T is five days behind, and
# final ERA5 follows two to three months after the end of the month.
ORBIT_LATENCY = Latency(provisional=(4, "h"), final=(21, "D"), allowed_by="allow_restituted_orbit")
TEC_LATENCY = Latency(provisional=(2, "D"), final=(7, "D"), allowed_by="allow_rapid_maps")
ERA5_LATENCY = Latency(provisional=(6, "D"), final=(4, "M"), allowed_by="allow_era5t")
# ARCO-ERA5's copy of final ERA5 is four to five months behind the day.
ARCO_LATENCY = Latency(provisional=(6, "D"), final=(5, "M"), allowed_by="allow_era5t")


@dataclass(frozen=True, kw_only=True)
class KindSpec:
    """One row of the registry.

    Attributes
    ----------
    role
        What a product records the file as. Except for the SLC, it is also the setting under `[inputs]`.
    magic
        The bytes that such a file may begin with.
    content
        Regular expressions, of which one matches the beginning of such a file as text.
    name
        A regular expression for the lower-case file name. It applies only if no content is recognised, so
        that the reader can report a file that a failed download left empty or wrong.
    is_raster
        Content does not show what a raster is for, so any raster that the user names is accepted.
    is_companion
        The file only supports the main kind of its role, and has no setting of its own.
    download
        Whether `--fetch` downloads the input if none is available, or always asks for a newer one.
    latency
        None if the input exists before the acquisition.
    """

    role: Role
    magic: tuple[bytes, ...] = ()
    content: tuple[str, ...] = ()
    name: str | None = None
    is_raster: bool = False
    is_companion: bool = False
    download: Literal["never", "if missing", "always"] = "never"
    latency: Latency | None = None


_XML_START = r"\A\s*(<\?xml[^>]*>\s*)?"


class InputKind(Enum):
    """What a file contains. Where the patterns of several kinds match, the first kind is taken.

    The archive index stores the names of the members.
    """

    ANNOTATION = KindSpec(
        role=Role.SLC,
        # The second form is ASF's wrapper around a manifest and all its annotations.
        content=(r"<product[^>]*>\s*<adsHeader>", _XML_START + r"<burst\b[^>]*>\s*<(manifest|metadata)\b"),
        name=r"s1[a-z]-\w+-(slc|grd)-[hv]{2}-.*\.xml",
    )
    MANIFEST = KindSpec(role=Role.SLC, content=(r"<(\w+:)?XFDU\b",), name=r"manifest\.safe")
    MEASUREMENT = KindSpec(role=Role.SLC, name=r"s1[a-z]-\w+-(slc|grd)-[hv]{2}-[^_]*\.tiff?")
    ORBIT = KindSpec(
        role=Role.ORBIT,
        content=(r"<File_Type>\s*AUX_(POE|MOE|RES|PRE)ORB",),
        name=r".*\.eof",
        download="if missing",
        latency=ORBIT_LATENCY,
    )
    WEATHER = KindSpec(
        role=Role.WEATHER,
        magic=(b"GRIB",),
        name=r".*\.(grib|grb)[12]?|.*\.nc4?|ecmwf_oper_ml\w+",
        download="if missing",
        latency=ERA5_LATENCY,
    )
    CALIBRATION = KindSpec(
        role=Role.CALIBRATION, content=(r"<auxiliarySetap\b",), name=r"s1.-aux-itc\.xml", download="always"
    )
    INSTRUMENT = KindSpec(
        role=Role.CALIBRATION,
        content=(r"<auxiliaryInstrument\b",),
        name=r"s1.-aux-ins\.xml",
        is_companion=True,
    )
    SCF = KindSpec(role=Role.SCF, content=(r"<setapConf\b",), name=r"s1--aux-scf\.xml")
    DEM = KindSpec(
        role=Role.DEM,
        magic=(b"II*\x00", b"MM\x00*", b"II+\x00", b"MM\x00+", b"UHL1"),
        # The second form is ISCE's description of a raw raster.
        content=(
            _XML_START + r"<VRTDataset\b",
            _XML_START + r"<(imageFile|image_name)>\s*<(property|component)\b",
        ),
        name=r".*\.(tiff?|hgt|dt[012]|vrt|gtx|grd|dem|wgs84)(\.gz)?|egm.*\.pgm",
        is_raster=True,
        download="if missing",
    )
    GEOID = KindSpec(
        role=Role.GEOID, content=(r"(?s)\AP5\s.*# Offset .*# Scale ",), is_raster=True, download="if missing"
    )
    IONEX = KindSpec(
        role=Role.IONEX,
        content=(r"\A\s*\d\.\d.{40,60}IONEX VERSION / TYPE",),
        name=r"(.*\.inx|\w{4}\d{4}\.\d\di)(\.z|\.gz)?",
        download="if missing",
        latency=TEC_LATENCY,
    )
    TILE_LIST = KindSpec(
        role=Role.DEM,
        content=(r"\ACopernicus_DSM_(COG_)?\d\d_[NS]\d\d_00_[EW]\d{3}_00(_DEM)?/?[ \t]*(\r|\n|\Z)",),
        name=r"tilelist\.txt",
        is_companion=True,
    )
    TIDE_MODEL = KindSpec(
        role=Role.TIDE_MODEL,
        content=(r"(?m)^\s*Doodson\s+Darw\s+\w\s+m\s+DelC\+",),
        name=r"fes2004_cnm-snm\.dat(\.gz)?",
        download="if missing",
    )
    BLQ = KindSpec(
        role=Role.BLQ, content=(r"(?m)^\$\$.*(lon/lat:|Ocean loading displacement)",), name=r".*\.blq"
    )

    def __init__(self, spec: KindSpec) -> None:
        self.spec = spec

    @property
    def companions(self) -> list["InputKind"]:
        return [kind for kind in InputKind if kind.spec.is_companion and kind.spec.role is self.spec.role]


# The main kind of each auxiliary input, in the order of the roles.
AUXILIARY: dict[Role, InputKind] = {
    role: kind
    for role in Role
    for kind in InputKind
    if kind.spec.role is role and role is not Role.SLC and not kind.spec.is_companion
}
# These inputs are published hours to months after the acquisition. All others exist before it.
LATENCIES = {role: kind.spec.latency for role, kind in AUXILIARY.items() if kind.spec.latency}
