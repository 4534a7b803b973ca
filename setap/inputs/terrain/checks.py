"""Checking a DEM against the heights of the annotation's tie points, and finding its vertical datum.

Those heights are above the geoid, so the sea is 0. They are coarse, and in early products they are only an
average along the track. docs/terrain.md lists the checks and their thresholds.
"""

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from setap.inputs.terrain.geoid import Geoid
from setap.inputs.terrain.height_raster import HeightRaster
from setap.inputs.terrain.mosaic import TileCache, is_decoded_whole
from setap.inputs.terrain.tiles import named_tile, tile_cell
from setap.messages import printable
from setap.model.arrays import Floats
from setap.model.places import TiePoints

log = logging.getLogger(__name__)

# The annotation's heights over the sea are within millimetres of zero.
SEA_LEVEL_M = 1.0
CLEARLY_HIGH_M = 100.0
LEAST_POINTS = 5

_ABOVE_SEA_M = 20.0
# In real scenes the means agree within 170 m.
_MEAN_DIFFERENCE_M = 250.0
_FOOT_M = 0.3048
# The tile cache keeps this many cells, so the run does not decode these tiles again.
_MOST_CELLS = 18_000_000
_LEAST_RASTERS = 3
_MOST_SINGLE_READS = 200

Datum = Literal["geoid", "ellipsoid"]

# EGM96 and EGM2008 differ by a metre or so at sea, and many DEMs are rounded to metres.
_SEA_TOLERANCE_M = 2.5
# ISCE, GMTSAR and PyGMTSAR use these names. Elsewhere, "wgs84" in a name often means the horizontal system.
_ELLIPSOIDAL_NAME = re.compile(r"(.*\.wgs84|(.*\.)?dem\.wgs84\.\w+|dem\.grd|dem_wgs84\.nc)(\.gz)?", re.I)
_SETTING = "terrain.dem_heights (--dem-heights in phase, offsets and stack)"


class Severity(Enum):
    """How much a finding counts against a DEM."""

    # The finding only causes a warning.
    DOUBTFUL = auto()
    # A raster is skipped unless it is a named tile or the user named it.
    UNLIKELY = auto()
    # Any DEM is refused unless the user named it.
    IMPOSSIBLE = auto()


@dataclass(frozen=True)
class DemFinding:
    """A finding against a DEM. In a message, `cause` follows the DEM's name."""

    weight: Severity
    cause: str


@dataclass(frozen=True)
class TiePointHeights:
    """A DEM's heights at tie points. `is_averaged` marks tie points that do not follow the terrain."""

    latitude_deg: Floats
    longitude_deg: Floats
    annotated_m: Floats
    dem_m: Floats
    is_averaged: bool
    is_tiled: bool
    # Each tile of constant value is listed with the median height of its tie points.
    constant_rasters: tuple[tuple[HeightRaster, float], ...]

    @property
    def at_sea(self) -> NDArray[np.bool_]:
        """A mask of the points that the annotation puts at sea level."""
        return np.abs(self.annotated_m) < SEA_LEVEL_M


def is_averaged(tie_points: TiePoints) -> bool:
    """Return whether the tie points have one height across the swath, as in early products."""
    heights_m = tie_points.geoid_height_m.ravel()
    steps_m = np.abs(np.diff(heights_m))[np.abs(heights_m[1:]) > SEA_LEVEL_M]
    return bool(steps_m.size and np.mean(steps_m < 0.01) > 0.8)


def compare(rasters: Sequence[HeightRaster], tie_points: TiePoints, cache: TileCache) -> TiePointHeights:
    """Read a DEM at the tie points where it has a value.

    Of a DEM with many tiles, only the tiles with the most tie points are read.
    """
    latitude_deg = tie_points.latitude_deg.ravel()
    longitude_deg = tie_points.longitude_deg.ravel()
    annotated_m = tie_points.geoid_height_m.ravel()
    points_in = {
        raster: np.flatnonzero(raster.indices(latitude_deg, longitude_deg).inside) for raster in rasters
    }
    dem_m = np.full(annotated_m.shape, np.nan)
    constant_rasters = []
    cells = 0
    for count, raster in enumerate(sorted(points_in, key=lambda raster: -points_in[raster].size)):
        points = points_in[raster]
        cells += raster.rows * raster.columns
        if not points.size or (cells > _MOST_CELLS and count >= _LEAST_RASTERS):
            break
        if not is_decoded_whole(raster) and points.size > _MOST_SINGLE_READS:
            points = points[np.linspace(0, points.size - 1, _MOST_SINGLE_READS).astype(int)]
        dem_m[points] = cache.nearest(raster, latitude_deg[points], longitude_deg[points])
        if points.size >= LEAST_POINTS and is_decoded_whole(raster) and np.ptp(dem_m[points]) == 0:
            whole_m = cache.read(raster, range(raster.rows), range(raster.columns))
            if whole_m.min() == whole_m.max():
                constant_rasters.append((raster, float(np.median(annotated_m[points]))))
    known = np.isfinite(dem_m)
    return TiePointHeights(
        latitude_deg=latitude_deg[known],
        longitude_deg=longitude_deg[known],
        annotated_m=annotated_m[known],
        dem_m=dem_m[known],
        is_averaged=is_averaged(tie_points),
        is_tiled=all(map(tile_cell, rasters)),
        constant_rasters=tuple(constant_rasters),
    )


def worst_finding(heights: TiePointHeights) -> DemFinding | None:
    """Return the most serious finding against the DEM, or None if the DEM resembles terrain."""
    if heights.dem_m.size < LEAST_POINTS:
        return None
    checks = _no_relief, _other_scale, _sea_under_high_ground, _other_mean, _uncorrelated, _no_sea
    faults = [fault for check in checks if (fault := check(heights))]
    return max(faults, key=lambda fault: fault.weight.value, default=None)


def _no_relief(heights: TiePointHeights) -> DemFinding | None:
    """Detect coherence, phase, a mask, a geoid, heights in kilometres, or a constant height."""
    low_m, high_m = np.percentile(heights.dem_m, [1, 99])
    for least_m, weight in (CLEARLY_HIGH_M, Severity.IMPOSSIBLE), (_ABOVE_SEA_M, Severity.UNLIKELY):
        land_m = heights.annotated_m[heights.annotated_m > least_m]
        if land_m.size < max(LEAST_POINTS, 0.05 * heights.annotated_m.size):
            continue
        typical_m = float(np.median(land_m))
        is_flat = high_m - low_m < 0.15 * typical_m and abs(high_m - typical_m) > 0.7 * typical_m
        is_constant = high_m == low_m and np.ptp(heights.annotated_m) > 3 * CLEARLY_HIGH_M
        if is_flat or is_constant:
            is_km = low_m >= 0 and high_m > 1.01 and _correlation(heights) > 0.2
            return DemFinding(
                weight,
                f"has values of only {low_m:.4g} to {high_m:.4g} where {land_m.size} of the annotation's tie "
                f"points are about {typical_m:.0f} m high{', as if it were in kilometres' if is_km else ''}",
            )
    return None


def _other_scale(heights: TiePointHeights) -> DemFinding | None:
    land = heights.annotated_m > _ABOVE_SEA_M
    if land.sum() < LEAST_POINTS:
        return None
    dem_m = heights.dem_m[land]
    annotated_m = heights.annotated_m[land]
    ratio = dem_m.mean() / annotated_m.mean()
    figures = f"has a mean of {dem_m.mean():.0f} where the annotation's land has {annotated_m.mean():.0f} m"
    if ratio < -0.3 and dem_m.mean() < -CLEARLY_HIGH_M:
        return DemFinding(Severity.IMPOSSIBLE, f"{figures}, as if its sign were reversed")
    if ratio > 6 and dem_m.mean() > 9000:
        unit = "decimetres" if ratio < 30 else "centimetres" if ratio < 300 else "millimetres"
        return DemFinding(Severity.IMPOSSIBLE, f"{figures}, as if it were in {unit}")
    if ratio > 6 and dem_m.mean() > _MEAN_DIFFERENCE_M and not heights.is_averaged:
        return DemFinding(Severity.UNLIKELY, f"{figures}, as if it were in decimetres or centimetres")
    miss_m = np.abs(dem_m - annotated_m).mean()
    if miss_m > CLEARLY_HIGH_M and np.abs(dem_m * _FOOT_M - annotated_m).mean() < 0.3 * miss_m:
        return DemFinding(Severity.UNLIKELY, f"{figures}, as if it were in feet")
    return None


def _sea_under_high_ground(heights: TiePointHeights) -> DemFinding | None:
    """Detect a tile of zeros, or a mosaic whose gaps were filled with zeros."""
    for raster, annotated_m in heights.constant_rasters:
        if annotated_m > CLEARLY_HIGH_M and np.ptp(heights.dem_m) > 0:
            where = f"where the tie points are {annotated_m:.0f} m high"
            return DemFinding(
                Severity.IMPOSSIBLE, f"is constant throughout {printable(raster.file.name)}, {where}"
            )
    false_sea = (heights.dem_m == 0) & (heights.annotated_m > 2 * CLEARLY_HIGH_M)
    is_wide = false_sea.mean() > 0.1
    # A small hole is typical of a mosaic. In tiles, a few such points are islands that the DEM lacks.
    if false_sea.sum() < LEAST_POINTS or not (is_wide or (false_sea.mean() > 0.02 and not heights.is_tiled)):
        return None
    return DemFinding(
        Severity.UNLIKELY if is_wide and not heights.is_averaged else Severity.DOUBTFUL,
        f"is 0, like sea, under {false_sea.sum()} of {false_sea.size} tie points, "
        f"which are about {np.median(heights.annotated_m[false_sea]):.0f} m high",
    )


def _other_mean(heights: TiePointHeights) -> DemFinding | None:
    dem_m = heights.dem_m.mean()
    annotated_m = heights.annotated_m.mean()
    if abs(dem_m - annotated_m) < max(_MEAN_DIFFERENCE_M, 0.25 * annotated_m):
        return None
    cause = (
        f"has a mean height of {dem_m:.0f} m at the tie points, where the annotation has {annotated_m:.0f} m"
    )
    return DemFinding(Severity.DOUBTFUL, cause)


def _uncorrelated(heights: TiePointHeights) -> DemFinding | None:
    """Detect amplitudes, or terrain that is upside down or belongs to another place."""
    if heights.is_averaged or heights.dem_m.size < 100 or heights.annotated_m.std() < 1.5 * CLEARLY_HIGH_M:
        return None
    if (correlation := _correlation(heights)) > 0.15:
        return None
    cause = f"does not follow the heights of {heights.dem_m.size} tie points (correlation {correlation:.2f})"
    return DemFinding(Severity.UNLIKELY, cause)


def _no_sea(heights: TiePointHeights) -> DemFinding | None:
    """If the data take is all sea, no other check can distinguish a DEM from an arbitrary raster."""
    sea_m = heights.dem_m[heights.at_sea]
    if sea_m.size < 0.95 * heights.dem_m.size or np.mean(sea_m == 0) > 0.5:
        return None
    # In ellipsoidal heights the sea is smooth. `choose_datum` recognises that case.
    if np.median(np.abs(sea_m)) > 5 and np.median(np.abs(np.diff(sea_m))) < 1:
        return None
    low_m, high_m = np.percentile(sea_m, [5, 95])
    return DemFinding(
        Severity.UNLIKELY, f"has values of {low_m:.4g} to {high_m:.4g} where the annotation has sea"
    )


def _correlation(heights: TiePointHeights) -> float:
    if not (np.ptp(heights.dem_m) and np.ptp(heights.annotated_m)):
        return 0.0
    return float(np.corrcoef(heights.dem_m, heights.annotated_m)[0, 1])


def stated_datum(rasters: Sequence[HeightRaster]) -> Datum | None:
    """Return the datum that the rasters state in their CRS or in ISCE's XML. Mixed datums are refused."""
    ellipsoidal = [raster for raster in rasters if raster.vertical == "ellipsoid"]
    if 0 < len(ellipsoidal) < len(rasters):
        raise ellipsoidal[0].file.refusal(
            "has ellipsoidal heights, unlike the other DEM files",
            "use DEM files with the same vertical datum",
        )
    if ellipsoidal:
        return "ellipsoid"
    return "geoid" if any(raster.vertical for raster in rasters) else None


def customary_datum(rasters: Sequence[HeightRaster]) -> Datum | None:
    """Return the datum that files with these names have by convention, or None."""
    if all(_ELLIPSOIDAL_NAME.fullmatch(raster.file.name) for raster in rasters) and rasters:
        return "ellipsoid"
    files = [file for raster in rasters for file in raster.companions or [raster.file]]
    return "geoid" if all(named_tile(file.name) for file in files) else None


def choose_datum(
    rasters: Sequence[HeightRaster],
    setting: Literal["auto"] | Datum,
    heights: TiePointHeights,
    geoid: Geoid | None,
) -> Datum:
    """Choose the vertical datum of a DEM, and warn if it is a guess or contradicts the evidence.

    The user's `setting` has priority, followed by the files' metadata, the sea level and the file names. The
    sea level is evidence only if a `geoid` is given.
    """
    stated = stated_datum(rasters) if setting == "auto" else setting
    customary = customary_datum(rasters)
    shown = _datum_of_sea(rasters, heights, geoid) if geoid else None
    datum = stated or shown or customary or "geoid"
    if not rasters:
        return datum
    file = rasters[0].file
    if stated == "geoid" and shown == "ellipsoid":
        text = "%s: using heights above the geoid, but its sea level equals the geoid undulation; %s"
        log.warning(text, file, f"if they are ellipsoidal, set {_SETTING}")
    elif not stated and shown and customary not in (None, shown):
        text = "%s: its sea level shows heights above the %s, despite its name; if that is wrong, set %s"
        log.warning(text, file, shown, _SETTING)
    elif not stated and shown == "ellipsoid":
        log.info(
            "%s: its sea level equals the geoid undulation, so its heights are above the ellipsoid", file
        )
    elif not (stated or shown) and (customary is None or _is_converted(rasters[0], customary)):
        text = "%s: states no vertical datum, and has no sea to infer it from; assuming heights %s"
        log.warning(text, file, f'above the {datum}; set {_SETTING} to "geoid" or "ellipsoid"')
    elif not (stated or shown) and customary == "ellipsoid":
        log.info("%s: assuming heights above the ellipsoid, as is usual for this file name", file)
    other = next(
        (r for r in rasters if r.vertical not in ("", "ellipsoid") and "2008" not in r.vertical), None
    )
    if other and datum == "geoid":
        text = "%s: heights above %s are treated as heights above the selected geoid"
        log.warning(text, other.file, printable(other.vertical))
    return datum


def _is_converted(raster: HeightRaster, customary: Datum) -> bool:
    """A GeoTIFF with ISCE's name was made by another tool, which may not follow ISCE's convention."""
    return customary == "ellipsoid" and ".tif" in raster.file.name.lower()


def _datum_of_sea(rasters: Sequence[HeightRaster], heights: TiePointHeights, geoid: Geoid) -> Datum | None:
    at_sea = heights.at_sea
    if at_sea.sum() < LEAST_POINTS:
        return None
    sea_m = heights.dem_m[at_sea]
    if np.mean(np.abs(sea_m) < 0.01) > 0.5:
        return "geoid"
    undulation_m = geoid.undulation_m(heights.latitude_deg[at_sea], heights.longitude_deg[at_sea])
    # Where the geoid is near the ellipsoid, low land is consistent with either datum.
    is_conclusive = np.abs(undulation_m) > 2 * _SEA_TOLERANCE_M
    on_geoid = is_conclusive & (np.abs(sea_m - undulation_m) < _SEA_TOLERANCE_M)
    if on_geoid.mean() > 0.5:
        return "ellipsoid"
    below = sea_m < np.minimum(undulation_m, 0) - 2 * _SEA_TOLERANCE_M
    # The Copernicus DEM has no sea floor, and the Caspian Sea really is that low.
    if below.mean() > 0.5 and customary_datum(rasters) != "geoid":
        text = "%s: is at about %.0f m where the annotation has sea; if that is the sea floor, set it to 0"
        log.warning(text, rasters[0].file, np.median(sea_m))
    return None
