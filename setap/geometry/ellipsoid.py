"""Conversions between WGS 84 geodetic coordinates and Earth-fixed (ECEF) vectors (last axis x, y, z)."""

import math

import numpy as np
from numpy.typing import ArrayLike

from setap.compiled import inlined, kernel
from setap.model.arrays import Floats
from setap.model.constants import ECCENTRICITY_SQUARED, FLATTENING, SEMI_MAJOR_AXIS_M
from setap.model.places import GroundPoints

_SEMI_MINOR_AXIS_M = SEMI_MAJOR_AXIS_M * (1 - FLATTENING)
_SECOND_ECCENTRICITY_SQUARED = ECCENTRICITY_SQUARED / (1 - ECCENTRICITY_SQUARED)


def geodetic_to_ecef(
    latitude_deg: ArrayLike, longitude_deg: ArrayLike, ellipsoid_height_m: ArrayLike
) -> Floats:
    """Convert geodetic coordinates to Earth-fixed positions on WGS 84 (NIMA TR8350.2).

    The arguments broadcast.

    Parameters
    ----------
    latitude_deg, longitude_deg
        WGS 84 geodetic coordinates in degrees.
    ellipsoid_height_m
        Height above the ellipsoid in metres.

    Returns
    -------
    Floats
        Positions in metres, shaped (..., 3).
    """
    latitude, longitude = np.radians(latitude_deg), np.radians(longitude_deg)
    normal_radius_m = SEMI_MAJOR_AXIS_M / np.sqrt(1 - ECCENTRICITY_SQUARED * np.sin(latitude) ** 2)
    axis_distance_m = (normal_radius_m + ellipsoid_height_m) * np.cos(latitude)
    z = (normal_radius_m * (1 - ECCENTRICITY_SQUARED) + ellipsoid_height_m) * np.sin(latitude)
    x, y = axis_distance_m * np.cos(longitude), axis_distance_m * np.sin(longitude)
    return np.stack(np.broadcast_arrays(x, y, z), axis=-1)


def ecef_to_geodetic(position_ecef_m: Floats) -> GroundPoints:
    """Convert Earth-fixed positions to WGS 84 geodetic coordinates (Bowring 1976).

    Parameters
    ----------
    position_ecef_m
        Earth-fixed positions in metres, shaped (..., 3).

    Returns
    -------
    GroundPoints
        Arrays shaped (...). Longitudes range from -180 to 180 degrees.
    """
    flat = np.array(position_ecef_m, dtype=np.float64, order="C").reshape(-1, 3)
    latitude_deg, longitude_deg, height_m = np.empty((3, len(flat)))
    _convert_all(flat, latitude_deg, longitude_deg, height_m)
    shape = position_ecef_m.shape[:-1]
    return GroundPoints(latitude_deg.reshape(shape), longitude_deg.reshape(shape), height_m.reshape(shape))


def east_north_up(latitude_deg: ArrayLike, longitude_deg: ArrayLike) -> Floats:
    """Compute the local unit vectors in the Earth-fixed frame.

    Parameters
    ----------
    latitude_deg, longitude_deg
        WGS 84 geodetic coordinates in degrees.

    Returns
    -------
    Floats
        Shaped (..., 3, 3): east, north and up along the second-to-last axis.

    References
    ----------
    NIMA TR8350.2 defines the WGS 84 ellipsoid, whose normal is the up direction.
    """
    latitude, longitude = np.broadcast_arrays(np.radians(latitude_deg), np.radians(longitude_deg))
    east = np.stack([-np.sin(longitude), np.cos(longitude), np.zeros_like(longitude)], axis=-1)
    up = np.stack(
        [np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)],
        axis=-1,
    )
    return np.stack([east, np.cross(up, east), up], axis=-2)


@inlined
def normal_and_height(axis_distance_m: float, z_m: float) -> tuple[float, float, float]:
    """Compute the ellipsoid's normal through a point, and the point's height.

    One step of Bowring (1976): good to a micrometre on the ground and 0.1 mm at 100 km.

    Parameters
    ----------
    axis_distance_m, z_m
        Distance from the Earth's axis, and north of the equatorial plane, in metres.

    Returns
    -------
    sine, cosine
        Sine and cosine of the geodetic latitude.
    height_m
        Ellipsoidal height in metres.
    """
    u, v = z_m * SEMI_MAJOR_AXIS_M, axis_distance_m * _SEMI_MINOR_AXIS_M
    scale = 1.0 / math.sqrt(u * u + v * v)
    u, v = u * scale, v * scale
    north = z_m + _SECOND_ECCENTRICITY_SQUARED * _SEMI_MINOR_AXIS_M * u * u * u
    out = axis_distance_m - ECCENTRICITY_SQUARED * SEMI_MAJOR_AXIS_M * v * v * v
    scale = 1.0 / math.sqrt(north * north + out * out)
    sine, cosine = north * scale, out * scale
    surface_m = SEMI_MAJOR_AXIS_M * math.sqrt(1.0 - ECCENTRICITY_SQUARED * sine * sine)
    return sine, cosine, axis_distance_m * cosine + z_m * sine - surface_m


@inlined
def point_to_geodetic(x_m: float, y_m: float, z_m: float) -> tuple[float, float, float]:
    """Convert one Earth-fixed point to geodetic coordinates (Bowring 1976), inside a compiled loop.

    Parameters
    ----------
    x_m, y_m, z_m
        The position in metres.

    Returns
    -------
    latitude_deg, longitude_deg, height_m
        WGS 84 latitude and longitude in degrees, and ellipsoidal height in metres.
    """
    sine, cosine, height_m = normal_and_height(math.sqrt(x_m * x_m + y_m * y_m), z_m)
    return math.degrees(math.atan2(sine, cosine)), math.degrees(math.atan2(y_m, x_m)), height_m


@kernel
def _convert_all(
    position_ecef_m: Floats, latitude_deg: Floats, longitude_deg: Floats, height_m: Floats
) -> None:
    for k in range(position_ecef_m.shape[0]):
        x_m, y_m, z_m = position_ecef_m[k, 0], position_ecef_m[k, 1], position_ecef_m[k, 2]
        latitude_deg[k], longitude_deg[k], height_m[k] = point_to_geodetic(x_m, y_m, z_m)
