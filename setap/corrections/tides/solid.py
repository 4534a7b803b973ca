"""The solid Earth tide of the IERS Conventions (2010), section 7.1.1, with its permanent part."""

from dataclasses import dataclass

import numpy as np

from setap.corrections.tides.astronomy import doodson_arguments_rad
from setap.corrections.tides.displacement import timing_shifts_s
from setap.geometry.ellipsoid import east_north_up
from setap.geometry.nodes import Nodes
from setap.geometry.orbit import dot, norm
from setap.model.arrays import Floats

_EARTH_RADIUS_M = 6_378_136.6
_SUN_IN_EARTH_MASSES = 332_946.0482
_MOON_IN_EARTH_MASSES = 0.0123000371

# Tables 7.3a and 7.3b, with the diurnal terms down to 0.01 mm. Each row has the multiples of s, h, p,
# N' and p_s, then millimetres: radial in phase and out of phase, transverse in phase and out of phase.
_MULTIPLES = slice(0, 5)
_RADIAL_IN, _RADIAL_OUT, _TRANSVERSE_IN, _TRANSVERSE_OUT = range(5, 9)
_DIURNAL = np.array(
    [
        (-3, 0, 2, 0, 0, -0.01, 0, 0, 0),
        (-3, 2, 0, 0, 0, -0.01, 0, 0, 0),
        (-2, 0, 1, -1, 0, -0.02, 0, 0, 0),
        (-2, 0, 1, 0, 0, -0.08, 0, -0.01, 0.01),
        (-2, 2, -1, 0, 0, -0.02, 0, 0, 0),
        (-1, 0, 0, -1, 0, -0.10, 0, 0, 0),
        (-1, 0, 0, 0, 0, -0.51, 0, -0.02, 0.03),
        (-1, 2, 0, 0, 0, 0.01, 0, 0, 0),
        (0, -2, 1, 0, 0, 0.01, 0, 0, 0),
        (0, 0, -1, 0, 0, 0.02, 0, 0, 0),
        (0, 0, 1, 0, 0, 0.06, 0, 0, 0),
        (0, 0, 1, 1, 0, 0.01, 0, 0, 0),
        (0, 2, -1, 0, 0, 0.01, 0, 0, 0),
        (1, -3, 0, 0, 1, -0.06, 0, 0, 0),
        (1, -2, 0, -1, 0, 0.01, 0, 0, 0),
        (1, -2, 0, 0, 0, -1.23, -0.07, 0.06, 0.01),
        (1, -1, 0, 0, -1, 0.02, 0, 0, 0),
        (1, -1, 0, 0, 1, 0.04, 0, 0, 0),
        (1, 0, 0, -1, 0, -0.22, 0.01, 0.01, 0),
        (1, 0, 0, 0, 0, 12.00, -0.80, -0.67, -0.03),
        (1, 0, 0, 1, 0, 1.73, -0.12, -0.10, 0),
        (1, 0, 0, 2, 0, -0.04, 0, 0, 0),
        (1, 1, 0, 0, -1, -0.50, -0.01, 0.03, 0),
        (1, 1, 0, 0, 1, 0.01, 0, 0, 0),
        (1, 1, 0, 1, -1, -0.01, 0, 0, 0),
        (1, 2, -2, 0, 0, -0.01, 0, 0, 0),
        (1, 2, 0, 0, 0, -0.11, 0.01, 0.01, 0),
        (2, -2, 1, 0, 0, -0.01, 0, 0, 0),
        (2, 0, -1, 0, 0, -0.02, 0, 0, 0),
    ]
)
_LONG_PERIOD = np.array(
    [
        (0, 0, 0, 1, 0, 0.47, 0.16, 0.23, 0.07),
        (0, 2, 0, 0, 0, -0.20, -0.11, -0.12, -0.05),
        (1, 0, -1, 0, 0, -0.11, -0.09, -0.08, -0.04),
        (2, 0, 0, 0, 0, -0.13, -0.15, -0.11, -0.07),
        (2, 0, 0, 1, 0, -0.05, -0.06, -0.05, -0.03),
    ]
)


@dataclass(frozen=True)
class SunAndMoon:
    """Earth-fixed positions in metres, shaped (time, 3), at increasing times close enough to interpolate."""

    time_s: Floats
    sun_ecef_m: Floats
    moon_ecef_m: Floats

    def at(self, time_s: Floats) -> tuple[Floats, Floats]:
        """Interpolate the Sun's and the Moon's Earth-fixed positions, in metres, to `time_s`."""
        sun, moon = (
            np.stack([np.interp(time_s, self.time_s, axis) for axis in body.T], axis=-1)
            for body in (self.sun_ecef_m, self.moon_ecef_m)
        )
        return sun, moon


def solid_tide_shifts_s(nodes: Nodes, bodies: SunAndMoon) -> tuple[Floats, Floats]:
    """Compute the shifts in radar time from the solid Earth tide (IERS Conventions 2010, section 7.1.1).

    The tide varies over thousands of kilometres, so the model is evaluated at three nodes of each row. A
    parabola in the geocentric angle interpolates the other nodes within 0.001 mm.

    Parameters
    ----------
    nodes
        The geometry of the burst's nodes.
    bodies
        The Sun and the Moon, at times that count from the nodes' epoch.

    Returns
    -------
    range_s, azimuth_s
        Two-way range time and azimuth time of the displaced nodes minus those of the undisplaced nodes, in
        seconds, shaped (row, column).
    """
    orbit_radius_m = norm(nodes.sensor.position_ecef_m)[:, None]
    angle = nodes.slant_range_m * nodes.sin_look / (orbit_radius_m - nodes.slant_range_m * nodes.cos_look)
    knots = [0, nodes.shape[1] // 2, -1]
    look = nodes.cos_look[:, knots, None] * nodes.down_ecef[:, None]
    look += nodes.sin_look[:, knots, None] * nodes.right_ecef[:, None]
    knots_ecef_m = nodes.sensor.position_ecef_m[:, None] + nodes.slant_range_m[knots, None] * look

    time_s = nodes.azimuth_time_s[:, None]
    sun_ecef_m, moon_ecef_m = bodies.at(time_s)
    doodson_rad = doodson_arguments_rad(nodes.epoch, time_s)
    at_knots_m = displacement_ecef_m(knots_ecef_m, sun_ecef_m, moon_ecef_m, doodson_rad)
    angle -= angle[:, knots[1], None]
    powers = np.stack([np.ones_like(angle), angle, angle * angle], axis=1)
    parabolas = np.linalg.solve(powers[:, :, knots].swapaxes(1, 2), at_knots_m)
    return timing_shifts_s(nodes, parabolas.swapaxes(1, 2) @ powers)


def displacement_ecef_m(
    site_ecef_m: Floats, sun_ecef_m: Floats, moon_ecef_m: Floats, doodson_rad: Floats
) -> Floats:
    """Compute the tidal displacement of sites (IERS Conventions 2010, equations 7.5 to 7.13, both steps).

    All arguments broadcast, except for their last axis.

    Parameters
    ----------
    site_ecef_m, sun_ecef_m, moon_ecef_m
        Earth-fixed positions in metres, shaped (..., 3).
    doodson_rad
        The result of `doodson_arguments_rad`, shaped (..., 6).

    Returns
    -------
    Floats
        Earth-fixed displacement in metres, shaped (..., 3).
    """
    up = site_ecef_m / norm(site_ecef_m)[..., None]
    latitude, longitude = np.arcsin(up[..., 2]), np.arctan2(up[..., 1], up[..., 0])
    total_ecef_m = np.zeros(())
    local_m = _frequency_dependence_m(latitude, longitude, doodson_rad)
    for body_ecef_m, mass in (sun_ecef_m, _SUN_IN_EARTH_MASSES), (moon_ecef_m, _MOON_IN_EARTH_MASSES):
        distance_m = norm(body_ecef_m)
        direction = body_ecef_m / distance_m[..., None]
        parallax = _EARTH_RADIUS_M / distance_m
        scale_m = (mass * _EARTH_RADIUS_M * parallax**3)[..., None]
        total_ecef_m = total_ecef_m + scale_m * _in_phase(up, direction, parallax)
        local_m = local_m + scale_m * _anelastic_and_latitude_terms(latitude, longitude, direction)
    axes = east_north_up(np.degrees(latitude), np.degrees(longitude))
    return np.asarray(total_ecef_m + (local_m[..., None] * axes).sum(axis=-2))


def _in_phase(up: Floats, direction: Floats, parallax: Floats) -> Floats:
    """Equations 7.5 and 7.6, with the Love and Shida numbers of equation 7.2."""
    cosine = dot(up, direction)
    legendre = 1.5 * up[..., 2] ** 2 - 0.5
    love = 0.6078 - 0.0006 * legendre
    shida = 0.0847 + 0.0002 * legendre
    radial = love * (1.5 * cosine**2 - 0.5) + parallax * 0.292 * (2.5 * cosine**3 - 1.5 * cosine)
    transverse = 3 * shida * cosine + parallax * 0.015 * (7.5 * cosine**2 - 1.5)
    return np.asarray(radial[..., None] * up + transverse[..., None] * (direction - cosine[..., None] * up))


def _anelastic_and_latitude_terms(latitude: Floats, longitude: Floats, direction: Floats) -> Floats:
    """Equations 7.8 to 7.11, as east, north and up."""
    sin, cos = np.sin(latitude), np.cos(latitude)
    sin_twice, cos_twice = np.sin(2 * latitude), np.cos(2 * latitude)
    # cos(declination) exp(i (λ − λ_body)); the two bands are sin(2 declination) and cos² times its powers.
    hour = (direction[..., 0] - 1j * direction[..., 1]) * np.exp(1j * longitude)
    diurnal = 2 * direction[..., 2] * hour
    semidiurnal = hour**2

    up = 0.75 * (0.0025 * sin_twice * diurnal.imag + 0.0022 * cos**2 * semidiurnal.imag)
    north = 1.5 * 0.0007 * (cos_twice * diurnal.imag - sin * cos * semidiurnal.imag)
    east = 1.5 * 0.0007 * (sin * diurnal.real + cos * semidiurnal.real)
    north -= 1.5 * sin * (0.0012 * sin * diurnal.real + 0.0024 * cos * semidiurnal.real)
    east += 1.5 * sin * (0.0012 * cos_twice * diurnal.imag - 0.0024 * sin * cos * semidiurnal.imag)
    return np.stack([east, north, up], axis=-1)


def _frequency_dependence_m(latitude: Floats, longitude: Floats, doodson_rad: Floats) -> Floats:
    """Step 2, equations 7.12 and 7.13, as east, north and up."""

    def sums_m(table: Floats, sign: int) -> tuple[Floats, Floats]:
        waves = np.exp(1j * (doodson_rad[..., 1:] @ table[:, _MULTIPLES].T)) / 1000
        radial_mm = table[:, _RADIAL_IN] + sign * 1j * table[:, _RADIAL_OUT]
        transverse_mm = table[:, _TRANSVERSE_IN] + sign * 1j * table[:, _TRANSVERSE_OUT]
        return waves @ radial_mm, waves @ transverse_mm

    turn = np.exp(1j * (doodson_rad[..., 0] + longitude))
    radial, transverse = (turn * part for part in sums_m(_DIURNAL, 1))
    slow_radial, slow_transverse = sums_m(_LONG_PERIOD, -1)
    east = np.sin(latitude) * transverse.real
    north = np.cos(2 * latitude) * transverse.imag + np.sin(2 * latitude) * slow_transverse.real
    up = np.sin(2 * latitude) * radial.imag + (1.5 * np.sin(latitude) ** 2 - 0.5) * slow_radial.real
    return np.stack([east, north, up], axis=-1)
