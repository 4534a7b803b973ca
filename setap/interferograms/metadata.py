"""What each InSAR processor records beside its rasters: track, reference pixel, unit and corrections."""

import contextlib
import datetime
import functools
import glob
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from setap.interferograms.images import PHASE, Convention, DatePair
from setap.io.input_file import InputFile
from setap.io.rasters.raster_file import RasterFile
from setap.io.text import as_text, read_text
from setap.io.xml import parse_xml
from setap.model.times import parse_date
from setap.sampling.user_grid import opened_hdf5
from setap.series.listing import RecordedPass

# In the list of earlier corrections, this stands for a fitted plane that was subtracted.
RAMP = "ramp"

_CLOCK = re.compile(r"(\d\d?):?(\d\d):?(\d\d(?:\.\d+)?)$")
_LICSAR_FRAME = re.compile(r"(?<![\dA-Za-z])(\d{3})([AD])_\d{5}_\d{6}")
_OPERA_BURST = re.compile(r"(?<![A-Za-z\d])t(\d{3})[-_]\d{6}[-_]iw\d", re.IGNORECASE)


class Neighbours:
    """Finds and reads the files around the data. Thousands of pairs share them, so results are cached."""

    def __init__(self) -> None:
        self._listed = functools.lru_cache(64)(_listed)
        self.fields = functools.lru_cache(16)(_fields)
        self.text = functools.lru_cache(4)(_text)
        self.isce_properties = functools.lru_cache(4)(_isce_properties)

    def find(self, path: Path, patterns: Iterable[str], parts: Mapping[str, str]) -> list[Path]:
        """Return the files that match glob `patterns`, which are relative to the folder of `path`.

        The `parts` of the file's name fill the patterns' fields.
        """
        found = []
        for pattern in patterns:
            folder = path.absolute().parent
            while pattern.startswith("../"):
                folder, pattern = folder.parent, pattern.removeprefix("../")
            # A file that was named with --format may lack the parts.
            with contextlib.suppress(KeyError):
                found += self._listed(folder, pattern.format(**{k: glob.escape(v) for k, v in parts.items()}))
        return list(dict.fromkeys(found))


def _listed(folder: Path, pattern: str) -> list[Path]:
    return sorted(path for path in folder.glob(pattern) if path.is_file() and not path.name.startswith("."))


def _text(path: Path) -> str:
    return read_text(InputFile(path), fallback="latin-1")


def _fields(path: Path) -> dict[str, str]:
    """Read lines of `key: value` or `key = value`. The keys lose their case and their spaces."""
    lines = (re.split("[:=]", line, maxsplit=1) for line in _text(path).splitlines())
    return {re.sub(r"\s", "", parts[0]).lower(): parts[1].strip() for parts in lines if len(parts) == 2}


def _isce_properties(path: Path) -> dict[str, str]:
    properties = reversed(parse_xml(InputFile(path)).all(".//property"))
    return {str(one.element.get("name")).lower(): one.optional("value") or "" for one in properties}


@dataclass(frozen=True)
class DataFile:
    """A file of data, with its `raster` and the named `parts` of its name."""

    path: Path
    raster: RasterFile
    parts: Mapping[str, str]
    neighbours: Neighbours

    def near(self, *patterns: str) -> list[Path]:
        return self.neighbours.find(self.path, patterns, self.parts)

    def fields(self, *patterns: str) -> Mapping[str, str]:
        """Read the first text file that matches, if there is one."""
        found = self.near(*patterns)
        return self.neighbours.fields(found[0]) if found else {}


@dataclass(frozen=True)
class Metadata:
    """What is recorded about one file.

    `dates` override those in the name. The reference point is a row and a column, or a latitude and a
    longitude. `corrected` maps each correction that the data have had to the evidence for it. `had_esd` says
    whether spectral diversity (ESD) was applied, if that is known.
    """

    convention: Convention = PHASE
    recorded: RecordedPass = field(default_factory=RecordedPass)
    wavelength_m: float | None = None
    dates: DatePair | None = None
    reference_pixel: tuple[int, int] | None = None
    reference_position_deg: tuple[float, float] | None = None
    corrected: Mapping[str, str] = field(default_factory=dict)
    had_esd: bool | None = None


MetadataReader = Callable[[DataFile], Metadata]


def number(text: object) -> float | None:
    """Return a finite number, or None for an entry that is absent or was left empty."""
    with contextlib.suppress(ValueError):
        if np.isfinite(value := float(as_text(text))):
            return value
    return None


def recorded_pass(track: object = None, direction: object = None, utc_s: float | None = None) -> RecordedPass:
    initial = as_text(direction).strip()[:1].upper()
    return RecordedPass(
        int(number(track) or 0) or None, {"A": "ascending", "D": "descending"}.get(initial), utc_s
    )


def _seconds_of_day(clock: str | None) -> float | None:
    parts = _CLOCK.search(clock or "")
    return 3600 * int(parts[1]) + 60 * int(parts[2]) + float(parts[3]) if parts else None


def _unit_refusal(file: DataFile, unit: str) -> Exception:
    return InputFile(file.path).refusal(
        f"has the unit {unit[:30]!r}, whose sign is not known for this format", "use the unwrapped phase"
    )


def hyp3(file: DataFile) -> Metadata:
    fields = file.fields("{product}.txt")
    utc_s = _seconds_of_day(file.parts.get("time")) or number(fields.get("utctime"))
    latitude_deg, longitude_deg = (
        number(fields.get(f"{axis}ofthereferencepoint(wgs84)")) for axis in ("latitude", "longitude")
    )
    return Metadata(
        Convention("m", "towards") if "los_disp" in file.path.name else PHASE,
        recorded_pass(file.parts.get("track"), fields.get("referencepassdirection"), utc_s),
        reference_position_deg=(
            None if latitude_deg is None or longitude_deg is None else (latitude_deg, longitude_deg)
        ),
        # Only the names of GAMMA's products have times, and only GAMMA's workflow runs ESD.
        had_esd="time" in file.parts if "product" in file.parts else None,
    )


def licsar(file: DataFile) -> Metadata:
    """The frame's name starts with track and direction. It names the heights, and usually a parent folder."""
    names = [path.name for path in file.near("../*.geo.*.tif", "../../metadata/*.geo.*.tif")]
    frames = (_LICSAR_FRAME.search(name) for name in (*names, *reversed(file.path.absolute().parts)))
    track, direction = next((frame.groups() for frame in frames if frame), (None, None))
    fields = file.fields("../metadata.txt", "../../metadata/metadata.txt")
    return Metadata(
        recorded=recorded_pass(track, direction, _seconds_of_day(fields.get("center_time"))), had_esd=True
    )


def dolphin(file: DataFile) -> Metadata:
    """dolphin also processes other sensors. Only its inputs' names state a track."""
    configs = file.near("../dolphin_config.yaml", "dolphin_config.yaml")
    burst = _OPERA_BURST.search(file.neighbours.text(configs[0])) if configs else None
    wavelength_m = number(file.neighbours.fields(configs[0]).get("wavelength")) if configs else None
    return Metadata(
        recorded=recorded_pass(burst and burst[1]),
        wavelength_m=wavelength_m,
        had_esd=False if burst else None,
    )


def dolphin_time_series(file: DataFile) -> Metadata:
    """dolphin 0.28.0 reversed the sign, and began to state the unit."""
    unit = file.raster.unit.lower()
    if unit in ("m", "meters", "metres"):
        convention = Convention("m", "towards")
    elif unit in ("rad", "radians"):
        convention = Convention("rad", "towards")
    elif unit:
        raise _unit_refusal(file, unit)
    else:
        convention = PHASE
    pixel = None
    for path in file.near("reference_point.txt"):
        if not (found := re.fullmatch(r"\s*(\d{1,9})\s*,\s*(\d{1,9})\s*", file.neighbours.text(path))):
            raise InputFile(path).refusal("does not contain a row and a column", "write them as in 120,85")
        pixel = int(found[1]), int(found[2])
    return replace(dolphin(file), convention=convention, reference_pixel=pixel)


def _scalar(root: Any, name: str) -> object:
    return root[name][()] if name in root else None


def disp_s1(file: DataFile) -> Metadata:
    with opened_hdf5(file.path) as root:
        track, direction, wavelength_m = (
            _scalar(root, f"identification/{name}")
            for name in ("track_number", "orbit_pass_direction", "radar_wavelength")
        )
        point = root.get("corrections/reference_point")
        rows, columns = (_indices(point.attrs.get(name) if point else None) for name in ("rows", "cols"))
    return Metadata(
        Convention("m", "towards"),
        recorded_pass(track, direction, _seconds_of_day(file.parts.get("time"))),
        number(wavelength_m),
        reference_pixel=(rows[0], columns[0]) if rows and columns else None,
        had_esd=False,
    )


def _indices(attribute: object) -> Sequence[int]:
    values = np.ravel(np.asarray(attribute))
    return [int(one) for one in values] if values.dtype.kind in "iuf" else []


def gunw(file: DataFile) -> Metadata:
    """Its name has the later date first, so its phase follows the usual convention."""
    parts = file.parts
    with opened_hdf5(file.path) as root:
        threshold = number(_scalar(root, "science/radarMetaData/ESDthreshold"))
    return Metadata(
        recorded=recorded_pass(
            parts.get("track"), parts.get("direction"), _seconds_of_day(parts.get("time"))
        ),
        had_esd=None if threshold is None else threshold > 0,
    )


def gmtsar(file: DataFile) -> Metadata:
    fields = file.fields("*.PRM")
    year_and_day = number(fields.get("sc_clock_start"))
    return Metadata(
        Convention("mm", "towards") if file.path.name.startswith("los") else PHASE,
        recorded_pass(
            None, fields.get("orbdir"), None if year_and_day is None else year_and_day % 1 * 86_400
        ),
        number(fields.get("radar_wavelength")),
        corrected={"ionosphere": "the file ph_iono.grd"} if file.near("ph_iono.grd") else {},
        # ESD is optional and off by default, and no file records it.
        had_esd=False,
    )


def pyrate(file: DataFile) -> Metadata:
    tags = file.raster.tags
    unit = tags.get("DATA_UNITS", "RADIANS")
    if unit not in ("RADIANS", "MILLIMETRES"):
        raise _unit_refusal(file, unit)
    dates: list[datetime.date] = []
    for name in "FIRST_DATE", "SECOND_DATE":
        with contextlib.suppress(ValueError):
            dates.append(parse_date(tags.get(name, "")))
    evidence = {"troposphere": "APS_ERROR", "ionosphere": "APS_ERROR", RAMP: "ORBITAL_ERROR"}
    return Metadata(
        PHASE if unit == "RADIANS" else Convention("mm", "away from"),
        recorded_pass(utc_s=_seconds_of_day(tags.get("FIRST_TIME"))),
        number(tags.get("WAVELENGTH_METRES")),
        dates=(dates[0], dates[1]) if len(dates) == 2 else None,
        reference_pixel=_pixel(number(tags.get("REF_PIX_Y")), number(tags.get("REF_PIX_X"))),
        corrected={layer: f"the tag {tag}" for layer, tag in evidence.items() if tags.get(tag) == "REMOVED"},
    )


def _pixel(row: float | None, column: float | None) -> tuple[int, int] | None:
    return None if row is None or column is None else (int(row), int(column))


def tops_stack(file: DataFile) -> Metadata:
    swaths = file.near("../../../reference/IW?.xml")
    properties = file.neighbours.isce_properties(swaths[0]) if swaths else {}
    return Metadata(
        recorded=recorded_pass(
            properties.get("tracknumber"),
            properties.get("passdirection"),
            _seconds_of_day(properties.get("sensingstart")),
        ),
        wavelength_m=number(properties.get("radarwavelength")),
        had_esd=bool(file.near("../../../misreg/azimuth/dates/*")) if swaths else None,
    )
