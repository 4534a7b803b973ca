"""Ocean tidal loading by the IERS Conventions (2010), section 7.1.2, between sites of known coefficients."""

import math
import threading
from dataclasses import dataclass

import numpy as np
import pyhardisp
from numpy.typing import NDArray

from setap.compiled import kernel
from setap.corrections.displacement import timing_shifts_s
from setap.geometry.ellipsoid import east_north_up, geodetic_to_ecef
from setap.geometry.nodes import Nodes
from setap.geometry.orbit import norm
from setap.model.arrays import Floats
from setap.model.loading import TIDES, LoadingSites
from setap.model.times import TimeSpan, seconds_since

_STEP_S = 10
# pyhardisp keeps the date in a global.
_HARDISP = threading.Lock()


@dataclass(frozen=True)
class TidalWaves:
    """What a unit amplitude of each main tide, with the minor tides inferred from it, amounts to.

    A site is displaced by the real part of its complex amplitudes times `waves`, shaped (time, tide).
    """

    start: np.datetime64
    time_s: Floats
    waves: NDArray[np.complex128]

    def at(self, time_s: float) -> NDArray[np.complex128]:
        return np.array([np.interp(time_s, self.time_s, wave) for wave in self.waves.T])


def tidal_waves(span: TimeSpan, step_s: int = _STEP_S) -> TidalWaves:
    """HARDISP is linear in the complex amplitudes, so one run for each tide serves every site."""
    start = span.start.astype("datetime64[s]")
    count = math.ceil(seconds_since(span.stop, start) / step_s) + 1
    waves = np.empty((count, len(TIDES)), np.complex128)
    with _HARDISP:
        for k, unit in enumerate(np.eye(len(TIDES))):
            # The up and west rows carry the real and the imaginary unit.
            computer = pyhardisp.HardispComputer()
            computer.read_blq_format([unit, unit, 0 * unit], [0 * unit, -90 * unit, 0 * unit])
            up, _, west = computer.compute_ocean_loading(*start.item().timetuple()[:6], count, step_s)
            waves[:, k] = up - 1j * west
    return TidalWaves(start, np.arange(count, dtype=np.float64) * step_s, waves)


def displacement_enu_m(sites: LoadingSites, waves: TidalWaves, time_s: float) -> Floats:
    """East, north and up at each site, `time_s` after the start of `waves`."""
    up_m, west_m, south_m = (sites.amplitude_m @ waves.at(time_s)).real.T
    return np.stack([-west_m, -south_m, up_m], axis=-1)


def ocean_loading_shifts_s(
    nodes: Nodes, sites: LoadingSites, waves: TidalWaves, reach_m: float
) -> tuple[Floats, Floats]:
    """Two-way range time and azimuth time of the displaced nodes, minus those of the undisplaced.

    Sites are weighted by `((reach − d) / d)²` (Franke and Little), which is exact at a site and has no step
    where one comes into reach. NaN where none is. Over a burst the tide is linear in time within 0.001 mm.
    """
    latitude_deg, longitude_deg = nodes.ground.latitude_deg, nodes.ground.longitude_deg
    node_ecef_m = geodetic_to_ecef(latitude_deg, longitude_deg, 0.0)
    site_ecef_m = geodetic_to_ecef(sites.latitude_deg, sites.longitude_deg, 0.0)
    centre_m = node_ecef_m.mean(axis=(0, 1))
    near = norm(site_ecef_m - centre_m) < reach_m + norm(node_ecef_m - centre_m).max()
    time_s = nodes.azimuth_time_s + seconds_since(nodes.epoch, waves.start)
    early_m, late_m = (displacement_enu_m(sites, waves, end_s)[near] for end_s in time_s[[0, -1]])

    local_m = np.empty(node_ecef_m.shape)
    _interpolate(node_ecef_m, site_ecef_m[near], early_m, late_m, float(reach_m), local_m)
    return timing_shifts_s(
        nodes, np.einsum("rce,rcex->rxc", local_m, east_north_up(latitude_deg, longitude_deg))
    )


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
                east += weight * (early_m[k, 0] + share * (late_m[k, 0] - early_m[k, 0]))
                north += weight * (early_m[k, 1] + share * (late_m[k, 1] - early_m[k, 1]))
                up += weight * (early_m[k, 2] + share * (late_m[k, 2] - early_m[k, 2]))
            out[i, j, 0], out[i, j, 1], out[i, j, 2] = east / total, north / total, up / total
