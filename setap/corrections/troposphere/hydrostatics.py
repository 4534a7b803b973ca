"""From a weather model's levels to pressures and heights. Arrays are (column, level), top level first."""

import numpy as np

from setap.model.arrays import Floats
from setap.model.constants import ECCENTRICITY_SQUARED, FLATTENING, SEMI_MAJOR_AXIS_M

# The IFS's own gas constants, so that its half levels' geopotential is reproduced.
_IFS_DRY_AIR_J_KG_K = 287.0597
_IFS_VAPOUR_J_KG_K = 461.5250

# WGS 84 normal gravity (NIMA TR8350.2, equations 4-1 and 4-3)
_EQUATOR_GRAVITY_M_S2 = 9.7803253359
_SOMIGLIANA_K = 0.00193185265241
_ROTATION_RATIO = 0.00344978650684


def half_level_pressure_pa(a_pa: Floats, b: Floats, surface_pressure_pa: Floats) -> Floats:
    """Compute the pressure `a + b ps` at the half levels (IFS Documentation III, section 2.2.1).

    There is one more half level than there are full levels.

    Parameters
    ----------
    a_pa, b
        The hybrid coefficients of each half level, in pascals and without unit.
    surface_pressure_pa
        Surface pressure of each column in pascals.

    Returns
    -------
    Floats
        Pascals, shaped (column, half level).
    """
    return a_pa + b * surface_pressure_pa[:, None]


def full_level_pressure_pa(half_level_pa: Floats) -> Floats:
    """Compute each level's pressure as the mean of its half levels (IFS Documentation III, section 2.2.1).

    Parameters
    ----------
    half_level_pa
        Pressure at the half levels in pascals, shaped (column, half level).

    Returns
    -------
    Floats
        Pascals, shaped (column, level).
    """
    return (half_level_pa[:, :-1] + half_level_pa[:, 1:]) / 2


def half_level_geopotential_m2_s2(
    half_level_pa: Floats, temperature_k: Floats, humidity_kg_kg: Floats
) -> Floats:
    """Integrate the hydrostatic equation from the surface up (IFS Documentation III, section 2.2.1).

    Parameters
    ----------
    half_level_pa
        Pressure at the half levels, one more than there are levels.
    temperature_k, humidity_kg_kg
        Temperature and specific humidity of each level.

    Returns
    -------
    Floats
        Geopotential above the surface, in m²/s², at the half level under each level. The last is zero.
    """
    log_ratio = np.log(half_level_pa[:, 2:] / half_level_pa[:, 1:-1])
    thickness_m2_s2 = _scale_geopotential_m2_s2(temperature_k, humidity_kg_kg)[:, 1:] * log_ratio
    return np.pad(np.cumsum(thickness_m2_s2[:, ::-1], axis=1)[:, ::-1], ((0, 0), (0, 1)))


def geopotential_above_surface_m2_s2(
    half_level_pa: Floats, temperature_k: Floats, humidity_kg_kg: Floats
) -> Floats:
    """Compute the geopotential at the pressure of `full_level_pressure_pa`, by the hypsometric equation.

    The IFS's own full-level geopotential (IFS Documentation III, section 2.2.1, with its `alpha`) is the
    layer's mean, and lies above the level of the mean pressure. Pairing the two would overstate the zenith
    delay by 0.15 mm.

    Parameters
    ----------
    half_level_pa
        Pressure at the half levels, one more than there are levels.
    temperature_k, humidity_kg_kg
        Temperature and specific humidity of each level.

    Returns
    -------
    Floats
        Geopotential of each level above the surface, in m²/s².
    """
    below_m2_s2 = half_level_geopotential_m2_s2(half_level_pa, temperature_k, humidity_kg_kg)
    log_ratio = np.log(half_level_pa[:, 1:] / full_level_pressure_pa(half_level_pa))
    return np.asarray(below_m2_s2 + _scale_geopotential_m2_s2(temperature_k, humidity_kg_kg) * log_ratio)


def _scale_geopotential_m2_s2(temperature_k: Floats, humidity_kg_kg: Floats) -> Floats:
    """`R T` of moist air: the geopotential over which pressure falls by a factor of e."""
    gas_constant = _IFS_DRY_AIR_J_KG_K + (_IFS_VAPOUR_J_KG_K - _IFS_DRY_AIR_J_KG_K) * humidity_kg_kg
    return gas_constant * temperature_k


def geoid_height_m(geopotential_m2_s2: Floats, latitude_deg: Floats) -> Floats:
    """Convert geopotential `Φ` to geometric height, `R Φ / (g R − Φ)`.

    WGS 84 normal gravity `g` (NIMA TR8350.2, equations 4-1 and 4-3) decreases with the square of the distance
    from the centre of a sphere with the effective radius `R`.

    Parameters
    ----------
    geopotential_m2_s2
        Geopotential above the geoid in m²/s².
    latitude_deg
        Geodetic latitude in degrees.

    Returns
    -------
    Floats
        Geometric height above the geoid in metres.
    """
    surface_m_s2, radius_m = _gravity_and_radius(latitude_deg)
    level_m = geopotential_m2_s2 / surface_m_s2
    return radius_m * level_m / (radius_m - level_m)


def gravity_m_s2(latitude_deg: Floats, height_m: Floats) -> Floats:
    """Compute WGS 84 normal gravity (NIMA TR8350.2, equations 4-1 and 4-3).

    Parameters
    ----------
    latitude_deg, height_m
        Geodetic latitude in degrees, and height in metres.

    Returns
    -------
    Floats
        Gravity in m/s².
    """
    surface_m_s2, radius_m = _gravity_and_radius(latitude_deg)
    return surface_m_s2 * (radius_m / (radius_m + height_m)) ** 2


def _gravity_and_radius(latitude_deg: Floats) -> tuple[Floats, Floats]:
    """Normal gravity on the ellipsoid, and the radius that gives its true vertical gradient."""
    sine_squared = np.sin(np.radians(latitude_deg)) ** 2
    gravity = _EQUATOR_GRAVITY_M_S2 * (1 + _SOMIGLIANA_K * sine_squared)
    radius_m = SEMI_MAJOR_AXIS_M / (1 + FLATTENING + _ROTATION_RATIO - 2 * FLATTENING * sine_squared)
    return gravity / np.sqrt(1 - ECCENTRICITY_SQUARED * sine_squared), radius_m
