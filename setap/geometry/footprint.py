"""The ground area of a block of the grid, estimated before the terrain is known."""

from dataclasses import dataclass

import numpy as np

from setap.geometry.ellipsoid import ecef_to_geodetic
from setap.geometry.orbit import OrbitArc, fit_arc
from setap.geometry.range_doppler import locate_at_height
from setap.model.arrays import Floats
from setap.model.constants import HIGHEST_GROUND_M, LOWEST_GROUND_M
from setap.model.grid import BurstGrid, GridExtent
from setap.model.places import GeoBox, GroundPoints
from setap.model.slc import Burst, Swath

# The atmosphere is integrated to this height; the air above it delays by under 0.01 mm.
CEILING_M = 90_000.0
# Rays may leave the weather file above this height without a warning.
WET_CEILING_M = 10_000.0

# How far the terrain may be above or below a height that is only an average across the swath.
_RELIEF_M = 3_000.0

_COLUMNS = 9
# The heights at which each sample is placed.
_GROUND, _RAY_FOOT, _LOWEST, _HIGHEST = range(4)


@dataclass(frozen=True)
class RequiredArea:
    """The area that the inputs must cover for one burst.

    `ground` samples the burst at the annotation's heights, and `low_rays` samples the rays from those points
    at `WET_CEILING_M`. `terrain_box` contains the nodes at any height, and `ray_box` all their rays.
    """

    ground: GroundPoints
    low_rays: GroundPoints
    terrain_box: GeoBox
    ray_box: GeoBox


def burst_footprint(grid: BurstGrid, orbit: OrbitArc) -> RequiredArea:
    """Find the area that the inputs must cover, by sampling the burst about every 10 km.

    The times of `grid` count from the epoch of `orbit`.
    """
    rows = 3 + int(grid.span.duration_s / 2)
    time_s = np.linspace(grid.azimuth_time_s[0], grid.azimuth_time_s[-1], rows)[:, None, None]
    range_time_s = np.linspace(grid.range_time_s[0], grid.range_time_s[-1], _COLUMNS)[:, None]

    # Higher ground moves a node away from the track. With the near edge high and the far edge low, the
    # samples stay inside the true outline, so that an input that just covers the nodes is not refused.
    # The tie points' heights serve as ellipsoidal ones; the margin of 100 m is about the largest undulation.
    annotated_m = grid.swath.geolocation.points.geoid_height_m
    high_m, low_m = (annotated_m.max() + 100, annotated_m.min() - 100) if annotated_m.size else (0.0, 0.0)
    height_m = np.empty((_COLUMNS, 4))
    height_m[:, _GROUND] = np.linspace(high_m, low_m, _COLUMNS).clip(LOWEST_GROUND_M, HIGHEST_GROUND_M)
    # Of the rays at one range, that from the lowest ground passes nearest the track.
    height_m[:, _RAY_FOOT] = height_m[-1, _GROUND]
    height_m[:, _LOWEST] = LOWEST_GROUND_M
    height_m[:, _HIGHEST] = HIGHEST_GROUND_M

    position_ecef_m = locate_at_height(orbit, time_s, range_time_s, height_m)
    sensor_ecef_m = orbit.states(time_s).position_ecef_m
    altitude_m = ecef_to_geodetic(sensor_ecef_m).ellipsoid_height_m

    def along_rays(ceiling_m: float) -> Floats:
        # The Earth curves away under the ray, so this share of it ends a little higher than asked.
        share = 1.1 * (ceiling_m - height_m) / (altitude_m - height_m)
        return np.asarray(position_ecef_m + share[..., None] * (sensor_ecef_m - position_ecef_m))

    return RequiredArea(
        ground=ecef_to_geodetic(position_ecef_m[:, :, _GROUND].reshape(-1, 3)),
        low_rays=ecef_to_geodetic(along_rays(WET_CEILING_M / 1.1)[:, :, _RAY_FOOT].reshape(-1, 3)),
        terrain_box=ecef_to_geodetic(position_ecef_m).box.widened(500.0),
        ray_box=ecef_to_geodetic(np.stack([position_ecef_m, along_rays(CEILING_M)])).box.widened(3000.0),
    )


def corners(extent: GridExtent, early: OrbitArc, late: OrbitArc, ellipsoid_height_m: float) -> GroundPoints:
    """Locate the corners of `extent` at a constant height: early near, early far, late far and late near.

    `early` and `late` are the arcs that cover the first and the last row.
    """
    edges_s = extent.range_time_s[[0, -1]]
    first = locate_at_height(early, extent.azimuth_time_s[:1], edges_s, ellipsoid_height_m)
    last = locate_at_height(late, extent.azimuth_time_s[-1:], edges_s[::-1], ellipsoid_height_m)
    return ecef_to_geodetic(np.concatenate([first, last]))


def burst_outline(swath: Swath, burst: Burst) -> GroundPoints:
    """Return a polygon around the ground that a `burst` of `swath` shows, from the annotation alone.

    Higher ground moves a pixel away from the track, so the near edge is placed at the swath's lowest height
    and the far edge at its highest. The geoid undulation is neglected.
    """
    orbit = fit_arc(swath.orbit, burst.span, burst.span.start)
    low_m, high_m = _height_range_m(swath)
    range_time_s = np.linspace(swath.first_range_time_s, swath.last_range_time_s, _COLUMNS)
    height_m = np.linspace(low_m, high_m, _COLUMNS)
    early = locate_at_height(orbit, np.zeros(1), range_time_s, height_m)
    late = locate_at_height(orbit, np.array([burst.span.duration_s]), range_time_s, height_m)
    return ecef_to_geodetic(np.concatenate([early, late[::-1]]))


def _height_range_m(swath: Swath) -> tuple[float, float]:
    """Return the lowest and the highest terrain height to expect in a swath.

    Early products (2014 and 2015) give all tie points of an image line the same average height. These get a
    margin, and so does a swath without tie points. Heights that are all zero mean open sea.
    """
    line, height_m = swath.geolocation.line, swath.geolocation.points.geoid_height_m
    if not height_m.size:
        return LOWEST_GROUND_M, _RELIEF_M
    is_averaged = np.abs(height_m).max() > 1 and (np.abs(np.diff(height_m))[np.diff(line) == 0] < 0.01).all()
    if not is_averaged:
        return height_m.min(), height_m.max()
    return max(height_m.min() - _RELIEF_M, LOWEST_GROUND_M), min(height_m.max() + _RELIEF_M, HIGHEST_GROUND_M)
