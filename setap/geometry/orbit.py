"""The sensor's position, velocity and acceleration, from a polynomial fitted to state vectors."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import polynomial
from numpy.typing import ArrayLike

from setap.model.arrays import Floats
from setap.model.orbit import StateVectors
from setap.model.times import TimeSpan, seconds_since

FEWEST_VECTORS = 6
# A fit takes the vectors this far beyond its span, and counts time in this unit.
TIME_SCALE_S = 65.0


@dataclass(frozen=True)
class SensorStates:
    """Earth-fixed states at some times; the last axis is x, y, z."""

    position_ecef_m: Floats
    velocity_ecef_m_s: Floats
    acceleration_ecef_m_s2: Floats

    @property
    def speed_m_s(self) -> Floats:
        return norm(self.velocity_ecef_m_s)

    def look_axes(self) -> tuple[Floats, Floats]:
        """Return the unit vectors that span the zero-Doppler plane.

        Returns
        -------
        down, right
            Earth-fixed, shaped (..., 3): down, and to the right of the flight direction.
        """
        right = np.cross(self.velocity_ecef_m_s, self.position_ecef_m)
        right /= norm(right)[..., None]
        return np.cross(self.velocity_ecef_m_s, right) / self.speed_m_s[..., None], right


@dataclass(frozen=True)
class OrbitArc:
    """A polynomial for about two minutes of orbit. Times are seconds from `epoch`.

    `coefficients_m` is shaped (power, 3), with the lowest power first. Its variable is the time from
    `centre_s`, divided by `TIME_SCALE_S`. `residual_m` is the largest residual of the fit.
    """

    epoch: np.datetime64
    centre_s: float
    coefficients_m: Floats
    residual_m: float

    def states(self, time_s: ArrayLike) -> SensorStates:
        """Compute position, velocity and acceleration at `time_s`, in seconds from the epoch."""
        scaled = (np.asarray(time_s, dtype=np.float64) - self.centre_s) / TIME_SCALE_S
        powers = polynomial.polyvander(scaled, len(self.coefficients_m) - 1).reshape(*np.shape(time_s), -1)
        order = np.arange(len(self.coefficients_m))[:, None]
        velocity = (self.coefficients_m * order)[1:] / TIME_SCALE_S
        acceleration = (velocity * order[:-1])[1:] / TIME_SCALE_S
        return SensorStates(
            position_ecef_m=powers @ self.coefficients_m,
            velocity_ecef_m_s=powers[..., :-1] @ velocity,
            acceleration_ecef_m_s2=powers[..., :-2] @ acceleration,
        )


def fit_arc(vectors: StateVectors, span: TimeSpan, epoch: np.datetime64) -> OrbitArc:
    """Fit a polynomial to the positions around a time span, by least squares.

    Annotated vectors are rounded, so an exact interpolant would spoil the acceleration. For the same
    reason a short list, as early annotations have, gets a lower degree.

    Parameters
    ----------
    vectors
        The Earth-fixed state vectors.
    span
        The times that the arc must cover.
    epoch
        The UTC time from which the arc counts its seconds.

    Returns
    -------
    OrbitArc
        The polynomial, with its largest residual in metres.

    References
    ----------
    Gisinger et al. (2022), equations 1 and 2, in which the orbit is `X_s(t)`.
    """
    time_s = seconds_since(vectors.times, epoch)
    centre_s = seconds_since(span.middle, epoch)
    distance_s = np.abs(time_s - centre_s)
    near = distance_s <= max(TIME_SCALE_S + span.duration_s / 2, np.sort(distance_s)[:FEWEST_VECTORS][-1])
    scaled = (time_s[near] - centre_s) / TIME_SCALE_S
    position_m = vectors.position_ecef_m[near]
    degree = min(7 if np.ptp(time_s[near]) > 80 else 5, len(scaled) - 2)
    coefficients_m = np.asarray(polynomial.polyfit(scaled, position_m, degree), np.float64)
    residual_m = norm(polynomial.polyvander(scaled, degree) @ coefficients_m - position_m).max()
    return OrbitArc(epoch, centre_s, coefficients_m, float(residual_m))


def dot(left: Floats, right: Floats) -> Floats:
    """Return the scalar product of `left` and `right` along their last axis."""
    return np.asarray(np.einsum("...i,...i->...", left, right))


def norm(vector: Floats) -> Floats:
    """Return the length of `vector` along its last axis."""
    return np.sqrt(dot(vector, vector))
