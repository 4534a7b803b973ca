"""The simulated world's contribution to each pixel's phase, in closed form and independent of any product."""

from dataclasses import dataclass

import numpy as np

from setap.corrections.tides.astronomy import doodson_arguments_rad
from setap.corrections.tides.solid import displacement_ecef_m
from setap.geometry.ellipsoid import east_north_up, geodetic_to_ecef
from setap.geometry.orbit import dot, fit_arc, norm
from setap.geometry.range_doppler import radar_times
from setap.inputs.ephemeris import sun_and_moon
from setap.model.arrays import Floats
from setap.model.places import GroundPoints
from setap.model.times import seconds_since
from setap.simulate.reflectors import loading_ecef_m
from setap.simulate.slc import FREQUENCY_HZ
from setap.simulate.take import SimulatedTake
from setap.simulate.world import SHELL_RADIUS_M, World

_EARTH_RADIUS_M = 6_371_000.0
# The ray is sampled evenly in exp(-distance / this scale), so most densely near the ground.
_RAY_SCALE_M = 15_000.0
# The kink at the tropopause needs this many samples for an accuracy of 0.1 mm.
_RAY_POINTS = 100
_SLOPE_STEP_DEG = 0.01
# The part of the ionosphere that is below the satellite.
_SHARE_BELOW = 0.9


@dataclass(frozen=True)
class LineOfSight:
    """The viewing geometry and the apparent LOS displacements of some points in one pass.

    Attributes
    ----------
    to_sensor_enu
        Unit vectors, east, north and up in the last axis.
    slant_range_m
        The distance to the satellite.
    troposphere_m, ionosphere_m, solid_tide_m, ocean_loading_m
        The apparent displacement that each effect causes in the phase, positive towards the satellite.
    """

    to_sensor_enu: Floats
    slant_range_m: Floats
    troposphere_m: Floats
    ionosphere_m: Floats
    solid_tide_m: Floats
    ocean_loading_m: Floats

    @property
    def total_m(self) -> Floats:
        """The total apparent displacement towards the satellite."""
        return self.troposphere_m + self.ionosphere_m + self.solid_tide_m + self.ocean_loading_m


def sight_of(take: SimulatedTake, ground: GroundPoints) -> LineOfSight:
    """Compute the viewing geometry and the delays at `ground`, which must span at most about 100 km."""
    span = take.scene.take.span
    orbit = fit_arc(take.orbit, span, span.start)
    position_m = geodetic_to_ecef(ground.latitude_deg, ground.longitude_deg, ground.ellipsoid_height_m)
    time_s, _ = radar_times(orbit, position_m)
    to_sensor_m = orbit.states(time_s).position_ecef_m - position_m
    to_sensor = to_sensor_m / norm(to_sensor_m)[..., None]
    to_sensor_enu = dot(east_north_up(ground.latitude_deg, ground.longitude_deg), to_sensor[..., None, :])

    middle_s = np.array(seconds_since(span.middle, orbit.epoch))
    bodies = sun_and_moon(span, orbit.epoch).at(middle_s)
    tide_m = displacement_ecef_m(position_m, *bodies, doodson_arguments_rad(orbit.epoch, middle_s))
    loading_m = _loading_m(ground, span.middle) if take.scenario.has_tide_model else np.zeros_like(position_m)
    # The air lengthens the path. Free electrons delay the echo, but advance its phase by as much.
    return LineOfSight(
        to_sensor_enu=to_sensor_enu,
        slant_range_m=norm(to_sensor_m),
        troposphere_m=-_air_delay_m(take.world, span.middle, ground, to_sensor_enu),
        ionosphere_m=_electron_delay_m(take.world, span.middle, position_m, to_sensor),
        solid_tide_m=dot(tide_m, to_sensor),
        ocean_loading_m=dot(loading_m, to_sensor),
    )


def _loading_m(ground: GroundPoints, time: np.datetime64) -> Floats:
    """The model's wavelengths are global, so its value and slopes at the centre suffice for all points."""
    latitude_deg = ground.latitude_deg.mean()
    longitude_deg = ground.longitude_deg.mean()
    middle_m, northern_m, eastern_m = (
        loading_ecef_m(geodetic_to_ecef(latitude_deg + north_deg, longitude_deg + east_deg, 0.0), time)
        for north_deg, east_deg in ((0, 0), (_SLOPE_STEP_DEG, 0), (0, _SLOPE_STEP_DEG))
    )
    north = (ground.latitude_deg - latitude_deg)[..., None] / _SLOPE_STEP_DEG
    east = (ground.longitude_deg - longitude_deg)[..., None] / _SLOPE_STEP_DEG
    return np.asarray(middle_m + north * (northern_m - middle_m) + east * (eastern_m - middle_m))


def _air_delay_m(world: World, time: np.datetime64, ground: GroundPoints, to_sensor_enu: Floats) -> Floats:
    """Integrate the refractivity along each straight ray by Gaussian quadrature."""
    east, north, up = np.moveaxis(to_sensor_enu, -1, 0)
    foot_m = ground.ellipsoid_height_m - world.undulation_m(ground.latitude_deg, ground.longitude_deg)
    cosine_latitude = np.cos(np.radians(ground.latitude_deg))
    delay_m = np.zeros(up.shape)
    for node, weight in zip(*np.polynomial.legendre.leggauss(_RAY_POINTS), strict=True):
        remaining = (1 + node) / 2
        distance_m = -_RAY_SCALE_M * np.log(remaining)
        radius_m = np.sqrt(_EARTH_RADIUS_M**2 + distance_m**2 + 2 * _EARTH_RADIUS_M * distance_m * up)
        arc_deg = np.degrees(distance_m / radius_m)
        ppm = _refractivity(
            world,
            time,
            latitude_deg=ground.latitude_deg + arc_deg * north,
            longitude_deg=ground.longitude_deg + arc_deg * east / cosine_latitude,
            geoid_height_m=foot_m + radius_m - _EARTH_RADIUS_M,
        )
        delay_m += 1e-6 * ppm * weight / 2 * _RAY_SCALE_M / remaining
    return delay_m


def _refractivity(
    world: World, time: np.datetime64, latitude_deg: Floats, longitude_deg: Floats, geoid_height_m: Floats
) -> Floats:
    """Equation 3 as the paper prints it, in parts per million."""
    gravity_m_s2 = 9.780327 * (1 + 0.0053024 * np.sin(np.radians(latitude_deg)) ** 2)
    level_m = geoid_height_m * _EARTH_RADIUS_M / (_EARTH_RADIUS_M + geoid_height_m)
    air = world.air(time, latitude_deg, longitude_deg)
    pressure_pa = air.pressure_pa(gravity_m_s2 * level_m)
    temperature_k = air.temperature_k(pressure_pa)
    vapour_pa = air.humidity_kg_kg(pressure_pa) * pressure_pa / 0.622
    return (0.776 * pressure_pa + 0.2323 * vapour_pa + 3750 * vapour_pa / temperature_k) / temperature_k


def _electron_delay_m(world: World, time: np.datetime64, position_m: Floats, to_sensor: Floats) -> Floats:
    """Compute the ionospheric delay at each ray's pierce point on the thin shell."""
    towards_m = dot(position_m, to_sensor)
    half_chord_m = np.sqrt(towards_m**2 + SHELL_RADIUS_M**2 - dot(position_m, position_m))
    x_m, y_m, z_m = np.moveaxis(position_m + (half_chord_m - towards_m)[..., None] * to_sensor, -1, 0)
    latitude_deg = np.degrees(np.arcsin(z_m / SHELL_RADIUS_M))
    tecu = world.vertical_tecu(time, latitude_deg, np.degrees(np.arctan2(y_m, x_m)))
    return np.asarray(_SHARE_BELOW * 40.3e16 / FREQUENCY_HZ**2 * tecu * SHELL_RADIUS_M / half_chord_m)
