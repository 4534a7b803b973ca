"""The differences from ESA's product, after removing what another DEM or another model explains."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from setap.corrections.tops_shifts import fm_mismatch_shift_s
from setap.geometry.ellipsoid import geodetic_to_ecef
from setap.geometry.orbit import SensorStates, norm
from setap.geometry.tops import doppler_sweep
from setap.inspection.comparison import BurstPair
from setap.model.arrays import Floats
from setap.model.constants import SPEED_OF_LIGHT_M_S
from setap.model.layers import (
    AXES,
    FM_RATE,
    HEIGHT_GRADIENT,
    TROPOSPHERE,
    Layer,
    layers_of,
    sum_layer,
    summed_layers,
)
from setap.model.places import GroundPoints
from setap.model.slc import CentroidRule, DataTake
from setap.model.times import seconds_since
from setap.product.read.burst import ProductBurst

GEOMETRY = ("geometry-range", "geometry-azimuth")
CALIBRATION = ("calibration-range", "calibration-azimuth")


@dataclass(frozen=True, kw_only=True)
class EsaResiduals:
    """Computes setap's values minus ESA's, in millimetres, for a pair whose first burst is ESA's.

    `layers` are those that both products have computed, and the sums. `take` and `rule` are the SLC's bursts
    and the choice of Doppler centroid from which the FM-rate layer was made.
    """

    layers: Sequence[Layer]
    take: DataTake
    rule: CentroidRule

    def __call__(self, pair: BurstPair) -> dict[str, Floats]:
        found_mm = {**_geometry_mm(pair), **pair.differences_mm(self.layers)}
        for axis, name in zip(AXES, CALIBRATION, strict=True):
            total = sum_layer(axis)
            rest_s = _rest_of_sum_s(pair.second, total)[pair.nearest]
            rest_s -= _rest_of_sum_s(pair.first, total)[pair.inside]
            found_mm[name] = 1000 * pair.first.factor(total, "m") * rest_s
        (fm_rate,) = layers_of(FM_RATE)
        if fm_rate in self.layers:
            found_mm[fm_rate.key] += (
                1000 * pair.first.factor(fm_rate, "m") * self._fm_rate_to_esa_terrain_s(pair)
            )
        (troposphere,) = layers_of(TROPOSPHERE)
        if troposphere in self.layers:
            found_mm[troposphere.key] += _troposphere_to_esa_terrain_mm(pair)
        # The sums are rebuilt from the compared layers, so that they include the adjustments above.
        for axis, name in zip(AXES, CALIBRATION, strict=True):
            parts_mm = [found_mm[layer.key] for layer in summed_layers(axis) if layer in self.layers]
            found_mm[sum_layer(axis).key] = sum(parts_mm, found_mm[name])
        return found_mm

    def _fm_rate_to_esa_terrain_s(self, pair: BurstPair) -> Floats:
        """Return the change in equation 8 from setap's terrain to ESA's, about 1 mm for each metre."""
        ours = pair.second
        swath, burst = min(
            (
                (swath, burst)
                for swath in self.take.swaths
                if swath.name == ours.swath
                for burst in swath.bursts
            ),
            key=lambda one: abs(one[1].span.middle - ours.span.middle),
        )
        burst = burst.under(self.rule)
        middle_s = seconds_since(burst.span.middle, ours.product.epoch)
        speed_m_s = float(ours.orbit.states([middle_s]).speed_m_s[0])
        sweep_hz_s, reference_s = doppler_sweep(swath, burst, pair.range_time_s, speed_m_s)
        centroid_hz = burst.doppler_centroid_hz(pair.range_time_s) + sweep_hz_s * (
            pair.azimuth_time_s - middle_s - reference_s
        )
        sensor = ours.orbit.states(pair.azimuth_time_s)
        on_theirs_hz_s, on_ours_hz_s = (
            _fm_rate_hz_s(sensor, ground, swath.wavelength_m) for ground in pair.grounds()
        )
        return fm_mismatch_shift_s(centroid_hz, on_ours_hz_s, on_theirs_hz_s)


def _troposphere_to_esa_terrain_mm(pair: BurstPair) -> Floats | float:
    """In layover another DEM moves a node by hundreds of metres. Interpolation already allows for this."""
    (gradient,) = layers_of(HEIGHT_GRADIENT)
    if not (pair.shares_nodes and pair.second.product.performed(gradient)):
        return 0.0
    theirs, ours = pair.grounds()
    gradient_m_m = pair.second.array(gradient.variable)[pair.nearest] * pair.second.factor(gradient, "m")
    return 1000 * gradient_m_m * (theirs.ellipsoid_height_m - ours.ellipsoid_height_m)


def _ecef_m(points: GroundPoints) -> Floats:
    return geodetic_to_ecef(points.latitude_deg, points.longitude_deg, points.ellipsoid_height_m)


def _fm_rate_hz_s(sensor: SensorStates, ground: GroundPoints, wavelength_m: float) -> Floats:
    to_sensor_m = sensor.position_ecef_m - _ecef_m(ground)
    squared_m2_s2 = sensor.speed_m_s**2 + np.sum(sensor.acceleration_ecef_m_s2 * to_sensor_m, axis=-1)
    return np.asarray(-2 * squared_m2_s2 / (wavelength_m * norm(to_sensor_m)))


def _rest_of_sum_s(burst: ProductBurst, total: Layer) -> Floats:
    """A sum minus its layers is the calibration constant, if the product forms its sums as setap does."""
    parts = [layer for layer in summed_layers(total.axis) if burst.product.performed(layer)]
    return burst.array(total.variable) - sum(burst.array(layer.variable) for layer in parts)


def _geometry_mm(pair: BurstPair) -> dict[str, Floats]:
    """Another DEM moves a node along its circle of equal range and Doppler, so neither residual changes."""
    ours, theirs = pair.second, pair.first
    lag_s = seconds_since(theirs.product.epoch, ours.product.epoch)
    our_residuals_m = _residuals_m(ours, ours.orbit.states(ours.azimuth_time_s))
    their_residuals_m = _residuals_m(theirs, ours.orbit.states(theirs.azimuth_time_s + lag_s))
    return {
        name: 1000 * (our_m[pair.nearest] - their_m[pair.inside])
        for name, our_m, their_m in zip(GEOMETRY, our_residuals_m, their_residuals_m, strict=True)
    }


def _residuals_m(burst: ProductBurst, sensor: SensorStates) -> tuple[Floats, Floats]:
    """Return each node's distance beyond its range and ahead of its zero-Doppler plane (equations 1, 2)."""
    look_m = _ecef_m(burst.ground) - sensor.position_ecef_m[:, None]
    forward = sensor.velocity_ecef_m_s / sensor.speed_m_s[:, None]
    return norm(look_m) - burst.range_time_s * SPEED_OF_LIGHT_M_S / 2, np.einsum(
        "rcx,rx->rc", look_m, forward
    )
