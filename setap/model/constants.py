"""Physical constants that several modules share, in SI units."""

SPEED_OF_LIGHT_M_S = 299_792_458.0

# WGS 84 (NIMA TR8350.2, table 3.1)
SEMI_MAJOR_AXIS_M = 6_378_137.0
FLATTENING = 1 / 298.257223563
ECCENTRICITY_SQUARED = FLATTENING * (2 - FLATTENING)

YEAR_S = 365.25 * 86_400

STANDARD_GRAVITY_M_S2 = 9.80665

# Gas constants of equation 3 of Gisinger et al. 2022
DRY_AIR_J_KG_K = 287.0
WATER_VAPOUR_J_KG_K = 461.51

# All land lies between these ellipsoidal heights.
LOWEST_GROUND_M = -600.0
HIGHEST_GROUND_M = 9_000.0
