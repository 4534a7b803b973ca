"""Ocean tidal loading by the IERS Conventions (2010), section 7.1.2, between sites of known coefficients."""

import functools
import math

import numpy as np
from pyhardisp.core import IDD, TAMP

from setap.compiled import kernel
from setap.corrections.tides.astronomy import doodson_arguments_rad
from setap.corrections.tides.displacement import timing_shifts_s
from setap.geometry.ellipsoid import east_north_up, geodetic_to_ecef
from setap.geometry.nodes import Nodes
from setap.geometry.orbit import norm
from setap.model.arrays import Floats
from setap.model.auxiliary import LoadingSites, Phasors

# The Doodson numbers of `TIDES`, without their last two digits, which are zero.
_MAIN_TIDES = (
    (2, 0, 0, 0),
    (2, 2, -2, 0),
    (2, -1, 0, 1),
    (2, 2, 0, 0),
    (1, 1, 0, 0),
    (1, -1, 0, 0),
    (1, 1, -2, 0),
    (1, -2, 0, 1),
    (0, 2, 0, 0),
    (0, 1, 0, -1),
    (0, 0, 2, 0),
)
# The frequencies of τ, s, h, p, N' and p_s.
_CYCLES_PER_DAY = (0.9661368, 0.0366011, 0.0027379, 0.0003095, 0.0001471, 0.0000001)
# The first Doodson number, the multiple of τ, is a tide's band.
_BAND = 0
_EAST, _NORTH, _UP = range(3)


def displacement_enu_m(sites: LoadingSites, epoch: np.datetime64, time_s: float) -> Floats:
    """Compute the loading at each site from all 342 tides (HARDISP, IERS Conventions 2010, section 7.1.2).

    Parameters
    ----------
    sites
        The sites and their coefficients.
    epoch
        A UTC time.
    time_s
        Seconds from `epoch`.

    Returns
    -------
    Floats
        East, north and up in metres, shaped (site, 3).
    """
    up_m, west_m, south_m = (sites.amplitude_m @ tide_factors(epoch, time_s)).real.T
    return np.stack([-west_m, -south_m, up_m], axis=-1)


def tide_factors(epoch: np.datetime64, time_s: float) -> Phasors:
    """Compute the factor for each of the eleven main tides (HARDISP, IERS Conventions 2010, section 7.1.2).

    Parameters
    ----------
    epoch
        A UTC time.
    time_s
        Seconds from `epoch`.

    Returns
    -------
    Phasors
        Eleven complex factors without unit. The real part of their scalar product with a site's complex
        amplitudes is the loading from all 342 tides.
    """
    waves = np.exp(1j * (IDD @ doodson_arguments_rad(epoch, np.array(time_s))))
    return np.asarray(waves @ _admittance_weights())


@functools.cache
def _admittance_weights() -> Phasors:
    """Return the amplitude of every tide for a unit amplitude of each main tide, shaped (342, 11).

    In each band the admittance (the ratio of loading to potential) is interpolated in frequency, and is
    constant beyond the main tides. Only the table of the potential comes from pyhardisp: its own routine
    takes the nearest long-period tide instead of interpolating, and misses the IERS test output by more than
    0.1 mm.
    """
    frequency = IDD @ _CYCLES_PER_DAY
    doodson_numbers = IDD.tolist()
    main = np.array([doodson_numbers.index([*doodson, 0, 0]) for doodson in _MAIN_TIDES])
    weights = np.zeros((len(IDD), len(main)), np.complex128)
    for band, turn in enumerate((-1, 1j, 1)):
        own = np.flatnonzero(IDD[main, _BAND] == band)
        own = own[np.argsort(frequency[main[own]])]
        knots = frequency[main[own]]
        units = np.eye(len(own))
        tides = IDD[:, _BAND] == band
        wanted = frequency[tides].clip(knots[0], knots[-1])
        if len(own) < 4:
            shares = np.transpose([np.interp(wanted, knots, unit) for unit in units])
        else:
            shares = _spline_shares(knots, wanted)
        weights[np.ix_(tides, own)] = turn * TAMP[tides, None] * shares / np.abs(TAMP[main[own]])
    return weights


def _spline_shares(knots: Floats, wanted: Floats) -> Floats:
    """Return the weight of each knot's value in a cubic spline at `wanted`, shaped (wanted, knot).

    The slope at each end is that of the parabola through the three nearest knots. SciPy has such a spline,
    but importing it would add a tenth to the run time.
    """
    units = np.eye(len(knots))
    steps = np.diff(knots)
    chords = np.diff(units, axis=0) / steps[:, None]
    system = units.copy()
    sums = np.array(np.gradient(units, knots, axis=0, edge_order=2))
    for k in range(1, len(knots) - 1):
        system[k, k - 1 : k + 2] = steps[k], 2 * (steps[k - 1] + steps[k]), steps[k - 1]
        sums[k] = 3 * (steps[k] * chords[k - 1] + steps[k - 1] * chords[k])
    slopes = np.linalg.solve(system, sums)

    left = (np.searchsorted(knots, wanted) - 1).clip(0)
    beyond = (wanted - knots[left])[:, None]
    part = beyond / steps[left, None]
    bend = (1 - part) * (slopes[left] - chords[left]) - part * (slopes[left + 1] - chords[left])
    return np.asarray(units[left] + beyond * (chords[left] + (1 - part) * bend))


def ocean_loading_shifts_s(nodes: Nodes, sites: LoadingSites, reach_m: float) -> tuple[Floats, Floats]:
    """Compute the shifts in radar time from ocean tidal loading (IERS Conventions 2010, section 7.1.2).

    Sites are weighted by `((reach − d) / d)²` (Franke and Little), which is exact at a site and continuous
    where a site comes into reach. The result is NaN where no site is in reach. Over a burst the tide is
    linear in time within 0.001 mm.

    Parameters
    ----------
    nodes
        The geometry of the burst's nodes.
    sites
        The sites and their coefficients.
    reach_m
        The distance in metres beyond which a site has no weight.

    Returns
    -------
    range_s, azimuth_s
        Two-way range time and azimuth time of the displaced nodes minus those of the undisplaced nodes, in
        seconds, shaped (row, column).
    """
    latitude_deg = nodes.ground.latitude_deg
    longitude_deg = nodes.ground.longitude_deg
    node_ecef_m = geodetic_to_ecef(latitude_deg, longitude_deg, 0.0)
    site_ecef_m = geodetic_to_ecef(sites.latitude_deg, sites.longitude_deg, 0.0)
    centre_m = node_ecef_m.mean(axis=(0, 1))
    near = norm(site_ecef_m - centre_m) < reach_m + norm(node_ecef_m - centre_m).max()
    early_m, late_m = (
        displacement_enu_m(sites, nodes.epoch, end_s)[near] for end_s in nodes.azimuth_time_s[[0, -1]]
    )

    local_m = np.empty(node_ecef_m.shape)
    _interpolate(node_ecef_m, site_ecef_m[near], early_m, late_m, float(reach_m), local_m)
    displacement_ecef_m = np.einsum("rce,rcex->rxc", local_m, east_north_up(latitude_deg, longitude_deg))
    return timing_shifts_s(nodes, displacement_ecef_m)


@kernel
def _interpolate(
    node_m: Floats, site_m: Floats, early_m: Floats, late_m: Floats, reach_m: float, out: Floats
) -> None:
    for i in range(node_m.shape[0]):
        share = i / (node_m.shape[0] - 1)
        for j in range(node_m.shape[1]):
            total = east = north = up = 0.0
            for k in range(site_m.shape[0]):
                square_m2 = 1e-6
                for axis in range(3):
                    square_m2 += (node_m[i, j, axis] - site_m[k, axis]) ** 2
                weight = max(reach_m - math.sqrt(square_m2), 0.0) ** 2 / square_m2
                total += weight
                east += weight * (early_m[k, _EAST] + share * (late_m[k, _EAST] - early_m[k, _EAST]))
                north += weight * (early_m[k, _NORTH] + share * (late_m[k, _NORTH] - early_m[k, _NORTH]))
                up += weight * (early_m[k, _UP] + share * (late_m[k, _UP] - early_m[k, _UP]))
            out[i, j, _EAST] = east / total
            out[i, j, _NORTH] = north / total
            out[i, j, _UP] = up / total


def geocentre_loading_m(translation_ecef_m: Phasors, latitude_deg: Floats, longitude_deg: Floats) -> Phasors:
    """Compute the loading in the centre-of-mass frame minus the loading in the solid-earth frame.

    The IERS Conventions (2010), section 7.1.2, give `X(crust-fixed) = X(centre of mass) − dX`. Every site
    therefore moves by the same vector `dX`, away from the tidal bulge.

    Parameters
    ----------
    translation_ecef_m
        `dX` as `in-phase − i · cross-phase`, in metres, shaped (3, 11): X, Y and Z for each tide.
    latitude_deg, longitude_deg
        The sites, geodetic.

    Returns
    -------
    Phasors
        Up, west and south in metres, shaped (site, 3, 11) as in `LoadingSites`.
    """
    local_m = east_north_up(latitude_deg, longitude_deg) @ translation_ecef_m
    east_m, north_m, up_m = np.moveaxis(local_m, -2, 0)
    return np.stack([up_m, -east_m, -north_m], axis=-2)
