"""Determining the vertical datum of a DEM."""

import logging
import re
from collections.abc import Sequence
from typing import Literal

import numpy as np

from setap.inputs.terrain.evidence import LEAST_POINTS, Comparison
from setap.inputs.terrain.geoid import Geoid
from setap.inputs.terrain.lattice import Raster
from setap.inputs.terrain.tiles import named_tile
from setap.messages import printable

log = logging.getLogger(__name__)

Datum = Literal["geoid", "ellipsoid"]

# EGM96 and EGM2008 differ by a metre or so at sea, and many DEMs are rounded to metres.
_SEA_TOLERANCE_M = 2.5
# ISCE, GMTSAR and PyGMTSAR use these names. Elsewhere, "wgs84" in a name often means the horizontal system.
_ELLIPSOIDAL_NAME = re.compile(r"(.*\.wgs84|(.*\.)?dem\.wgs84\.\w+|dem\.grd|dem_wgs84\.nc)(\.gz)?", re.I)
_SETTING = "terrain.dem_heights (--dem-heights, for a screen)"


def stated_datum(rasters: Sequence[Raster]) -> Datum | None:
    """Return the datum that the rasters state in their CRS or in ISCE's XML. Mixed datums are refused."""
    ellipsoidal = [raster for raster in rasters if raster.vertical == "ellipsoid"]
    if 0 < len(ellipsoidal) < len(rasters):
        raise ellipsoidal[0].file.refusal(
            "has ellipsoidal heights, unlike the other DEM files", "use one kind"
        )
    if ellipsoidal:
        return "ellipsoid"
    return "geoid" if any(raster.vertical for raster in rasters) else None


def customary_datum(rasters: Sequence[Raster]) -> Datum | None:
    """Return the datum that files with these names have by convention, or None."""
    if all(_ELLIPSOIDAL_NAME.fullmatch(raster.file.name) for raster in rasters) and rasters:
        return "ellipsoid"
    files = [file for raster in rasters for file in raster.companions or [raster.file]]
    return "geoid" if all(named_tile(file.name) for file in files) else None


def choose_datum(
    rasters: Sequence[Raster], setting: Literal["auto"] | Datum, seen: Comparison, geoid: Geoid | None
) -> Datum:
    """Choose the vertical datum of a DEM, and warn if it is a guess or contradicts the evidence.

    The user's `setting` has priority, followed by the files' metadata, the sea level and the file names. The
    sea level is evidence only if a `geoid` is given.
    """
    stated = stated_datum(rasters) if setting == "auto" else setting
    customary = customary_datum(rasters)
    shown = _datum_of_sea(rasters, seen, geoid) if geoid else None
    datum = stated or shown or customary or "geoid"
    if not rasters:
        return datum
    file = rasters[0].file
    if stated == "geoid" and shown == "ellipsoid":
        text = "%s: its heights are taken as above the geoid, but its sea lies at the geoid's height; %s"
        log.warning(text, file, f"if they are ellipsoidal, say so with {_SETTING}")
    elif not stated and shown and customary not in (None, shown):
        text = "%s: by the level of its sea its heights are above the %s, despite its name; if not, set %s"
        log.warning(text, file, shown, _SETTING)
    elif not stated and shown == "ellipsoid":
        log.info("%s: its sea lies at the geoid's height, so its heights are above the ellipsoid", file)
    elif not (stated or shown) and (customary is None or _is_converted(rasters[0], customary)):
        text = "%s: does not say what its heights are above, and has no sea to tell by; they are taken as %s"
        log.warning(text, file, f'above the {datum}; set {_SETTING} to "geoid" or "ellipsoid"')
    elif not (stated or shown) and customary == "ellipsoid":
        log.info("%s: its heights are taken as above the ellipsoid, as is the custom for its name", file)
    other = next(
        (r for r in rasters if r.vertical not in ("", "ellipsoid") and "2008" not in r.vertical), None
    )
    if other and datum == "geoid":
        text = "%s: heights above %s are taken as above the given geoid"
        log.warning(text, other.file, printable(other.vertical))
    return datum


def _is_converted(raster: Raster, customary: Datum) -> bool:
    """A GeoTIFF with ISCE's name was made by another tool, which may not follow ISCE's convention."""
    return customary == "ellipsoid" and ".tif" in raster.file.name.lower()


def _datum_of_sea(rasters: Sequence[Raster], seen: Comparison, geoid: Geoid) -> Datum | None:
    at_sea = seen.at_sea
    if at_sea.sum() < LEAST_POINTS:
        return None
    sea_m = seen.dem_m[at_sea]
    if np.mean(np.abs(sea_m) < 0.01) > 0.5:
        return "geoid"
    undulation_m = geoid.undulation_m(seen.latitude_deg[at_sea], seen.longitude_deg[at_sea])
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
