"""Ocean tidal loading anywhere, from a tide model's spherical harmonics and load Love numbers."""

import math

import numpy as np

from setap.compiled import kernel
from setap.corrections.tides.displacement import timing_shifts_s
from setap.corrections.tides.ocean_loading import tide_factors
from setap.geometry.ellipsoid import east_north_up
from setap.geometry.nodes import Nodes
from setap.model.arrays import Floats
from setap.model.auxiliary import LoadingHarmonics

# The shortest wave of degree 100 is 3.6 degrees long.
_LATTICE_STEP_DEG = 0.1
_EARLY, _LATE = range(2)


def harmonic_loading_shifts_s(nodes: Nodes, model: LoadingHarmonics) -> tuple[Floats, Floats]:
    """Compute the shifts in radar time from the ocean tidal loading of a global model (Farrell 1972).

    The harmonics are summed on a fixed lattice of latitude and longitude, at the burst's first and last
    times. The displacement is linear in time between them.

    Parameters
    ----------
    nodes
        The geometry of the burst's nodes.
    model
        The harmonics of each tide.

    Returns
    -------
    range_s, azimuth_s
        Two-way range time and azimuth time of the displaced nodes minus those of the undisplaced nodes, in
        seconds, shaped (row, column).
    """
    latitude_deg = nodes.ground.latitude_deg
    longitude_deg = nodes.ground.longitude_deg
    if np.ptp(longitude_deg) > 180:
        longitude_deg = longitude_deg % 360
    parallels_deg = _lattice_over(latitude_deg)
    meridians_deg = _lattice_over(longitude_deg)

    factors = np.transpose([tide_factors(nodes.epoch, end_s) for end_s in nodes.azimuth_time_s[[0, -1]]])
    cosine_m = np.tensordot(model.cosine_m, factors, 1).real.copy()
    sine_m = np.tensordot(model.sine_m, factors, 1).real.copy()
    local_m = lattice_displacement_enu_m(model, cosine_m, sine_m, parallels_deg, meridians_deg)
    lattice_ecef_m = local_m @ east_north_up(*np.meshgrid(parallels_deg, meridians_deg, indexing="ij"))

    rows, columns = nodes.shape
    displacement_ecef_m = np.empty((rows, 3, columns))
    _interpolate(
        lattice_ecef_m,
        parallels_deg[0],
        meridians_deg[0],
        latitude_deg,
        longitude_deg,
        np.empty((len(parallels_deg), len(meridians_deg), 3)),
        displacement_ecef_m,
    )
    return timing_shifts_s(nodes, displacement_ecef_m)


def lattice_displacement_enu_m(
    model: LoadingHarmonics, cosine_m: Floats, sine_m: Floats, latitude_deg: Floats, longitude_deg: Floats
) -> Floats:
    """Compute the displacement for each state of the ocean load (Farrell 1972).

    With `V_n = Σ_m (C cos mλ + S sin mλ) P_nm(sin φ)`, the uplift is `Σ_n h'_n / (1 + k'_n) · V_n`, and the
    horizontal displacement is `Σ_n l'_n / (1 + k'_n) · ∇V_n` on the unit sphere.

    Parameters
    ----------
    model
        The model, for the load Love number factors of each degree.
    cosine_m, sine_m
        The real coefficients `C` and `S` of each state in metres, shaped (order, degree, state).
    latitude_deg, longitude_deg
        The two axes of the lattice. Latitude is geodetic, as on the ocean model's own grid.

    Returns
    -------
    Floats
        East, north and up in metres, shaped (latitude, longitude, state, 3).
    """
    size = len(model.vertical)
    latitude_rad = np.radians(latitude_deg)
    value = np.zeros((size, len(latitude_rad), size))
    slope = np.zeros_like(value)
    _legendre(np.sin(latitude_rad), np.cos(latitude_rad), value, slope)
    order = np.arange(size, dtype=np.float64)
    angle_rad = np.radians(longitude_deg)[:, None] * order
    cosine = np.cos(angle_rad)
    sine = np.sin(angle_rad)

    def summed(weights: Floats, with_cosine: Floats, with_sine: Floats) -> Floats:
        cosine_sums_m = (weights @ cosine_m).swapaxes(0, 1)
        sine_sums_m = (weights @ sine_m).swapaxes(0, 1)
        return with_cosine @ cosine_sums_m + with_sine @ sine_sums_m

    east_m = summed(value * model.horizontal, -order * sine, order * cosine)
    east_m /= np.cos(latitude_rad)[:, None, None]
    north_m = summed(slope * model.horizontal, cosine, sine)
    up_m = summed(value * model.vertical, cosine, sine)
    return np.stack([east_m, north_m, up_m], axis=-1)


def _lattice_over(angle_deg: Floats) -> Floats:
    """Return lattice lines that cover the angles, with a spare line at each end against rounding errors."""
    first = math.floor(angle_deg.min() / _LATTICE_STEP_DEG) - 1
    last = math.ceil(angle_deg.max() / _LATTICE_STEP_DEG) + 1
    return np.arange(first, last + 1) * _LATTICE_STEP_DEG


@kernel
def _legendre(sine: Floats, cosine: Floats, value: Floats, slope: Floats) -> None:
    """Compute the fully normalised `P_nm(sin φ)` and its derivative in φ, shaped (order, latitude, degree).

    This is the recursion in degree of Holmes and Featherstone (2002). SciPy has these functions, but
    importing it takes longer than computing the whole layer.
    """
    for k in range(len(sine)):
        value[0, k, 0] = 1.0
    for m in range(value.shape[0]):
        if m > 0:
            factor = math.sqrt(3.0 if m == 1 else (2 * m + 1) / (2 * m))
            for k in range(len(sine)):
                below = value[m - 1, k, m - 1]
                value[m, k, m] = factor * cosine[k] * below
                slope[m, k, m] = factor * (cosine[k] * slope[m - 1, k, m - 1] - sine[k] * below)
        for n in range(m + 1, value.shape[2]):
            a = math.sqrt((2 * n - 1) * (2 * n + 1) / ((n - m) * (n + m)))
            for k in range(len(sine)):
                value[m, k, n] = a * sine[k] * value[m, k, n - 1]
                slope[m, k, n] = a * (cosine[k] * value[m, k, n - 1] + sine[k] * slope[m, k, n - 1])
            if n > m + 1:
                b = a * math.sqrt((n + m - 1) * (n - m - 1) / ((2 * n - 1) * (2 * n - 3)))
                for k in range(len(sine)):
                    value[m, k, n] -= b * value[m, k, n - 2]
                    slope[m, k, n] -= b * slope[m, k, n - 2]


@kernel
def _interpolate(
    lattice_m: Floats,
    south_deg: float,
    west_deg: float,
    latitude_deg: Floats,
    longitude_deg: Floats,
    now_m: Floats,
    out: Floats,
) -> None:
    """`now_m` is a work array for the lattice at one time, since a kernel that allocates loads slowly."""
    for i in range(out.shape[0]):
        share = i / (out.shape[0] - 1)
        for row in range(now_m.shape[0]):
            for column in range(now_m.shape[1]):
                for axis in range(3):
                    early_m = lattice_m[row, column, _EARLY, axis]
                    late_m = lattice_m[row, column, _LATE, axis]
                    now_m[row, column, axis] = early_m + share * (late_m - early_m)
        for j in range(out.shape[2]):
            north = (latitude_deg[i, j] - south_deg) / _LATTICE_STEP_DEG
            east = (longitude_deg[i, j] - west_deg) / _LATTICE_STEP_DEG
            row = int(north)
            column = int(east)
            north -= row
            east -= column
            for axis in range(3):
                lower_m = (1 - east) * now_m[row, column, axis] + east * now_m[row, column + 1, axis]
                upper_m = (1 - east) * now_m[row + 1, column, axis] + east * now_m[row + 1, column + 1, axis]
                out[i, axis, j] = lower_m + north * (upper_m - lower_m)
