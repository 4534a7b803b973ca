"""Corner reflectors for the demo, displaced in its pixels by the simulated world and the radar's timing."""

from pathlib import Path

import numpy as np

from setap.corrections.bistatic import bistatic_shift_s
from setap.corrections.tides.astronomy import doodson_arguments_rad
from setap.corrections.tides.ocean_loading import displacement_enu_m
from setap.corrections.tides.solid import displacement_ecef_m
from setap.corrections.tops_shifts import doppler_shift_s, fm_mismatch_shift_s
from setap.corrections.troposphere.hydrostatics import geoid_height_m
from setap.corrections.troposphere.refractivity import refractivity
from setap.geometry.ellipsoid import east_north_up, ecef_to_geodetic, geodetic_to_ecef
from setap.geometry.orbit import dot, norm
from setap.geometry.range_doppler import locate_at_height, radar_times
from setap.geometry.tops import doppler_sweep
from setap.inputs.calibration import select_calibration
from setap.inputs.ephemeris import sun_and_moon
from setap.inputs.slc.images import find_images
from setap.model.arrays import Floats
from setap.model.constants import SPEED_OF_LIGHT_M_S
from setap.model.times import seconds_since
from setap.processing.scene import PlacedBurst
from setap.settings.processing import TimingCalibration
from setap.simulate.auxiliary import loading_at
from setap.simulate.pixels import Echo, write_measurement
from setap.simulate.slc import MID_RANGE_TIME_S
from setap.simulate.take import SimulatedTake
from setap.simulate.world import SHELL_RADIUS_M

# Far less clutter than in the field, where it alone scatters a peak by centimetres or more along track.
_AMPLITUDE = 20_000.0
_CLUTTER = 4.0
_EACH_SWATH = 3


def add_reflectors(take: SimulatedTake, table: Path) -> None:
    """Give the SLC of `take` pixels with a few reflectors in each swath.

    Their surveyed positions go to the CSV file `table`, in Earth-fixed metres.
    """
    random = np.random.default_rng(3)
    lines = ["id,x_m,y_m,z_m"]
    for image in find_images(take.slcs):
        swath = image.swath
        bursts = [burst for burst in take.scene.bursts if burst.grid.swath.name == swath.name]
        echoes = []
        for k in np.linspace(0, len(bursts) - 1, _EACH_SWATH).round().astype(int):
            position_m = _on_terrain(take, bursts[k], *random.uniform(0.15, 0.85, 2))
            time_s, range_s = _annotated_times_s(take, bursts[k], position_m)
            start_s = seconds_since(swath.bursts[k].span.start, bursts[k].orbit.epoch)
            line = (time_s - start_s) / swath.line_interval_s
            sample = (range_s - swath.first_range_time_s) / swath.sample_interval_s
            echoes.append(Echo(burst_index=int(k), line=line, sample=sample, value=_AMPLITUDE))
            lines.append(f"CR{len(lines)},{','.join(f'{metres:.4f}' for metres in position_m)}")
        annotation = image.annotation.path
        path = annotation.parents[1] / "measurement" / annotation.with_suffix(".tiff").name
        write_measurement(path, swath, echoes, float(norm(take.orbit.velocity_ecef_m_s).mean()), _CLUTTER)
    table.write_text("\n".join(lines) + "\n", encoding="utf-8")


def _on_terrain(take: SimulatedTake, burst: PlacedBurst, along: float, across: float) -> Floats:
    time_s = np.quantile(burst.grid.azimuth_time_s, along)
    range_s = np.quantile(burst.grid.range_time_s, [across])
    level = ecef_to_geodetic(locate_at_height(burst.orbit, time_s, range_s, 500.0)[0])
    place = level.latitude_deg, level.longitude_deg
    return geodetic_to_ecef(*place, take.world.terrain_m(*place) + take.world.undulation_m(*place))


def _annotated_times_s(take: SimulatedTake, burst: PlacedBurst, position_m: Floats) -> tuple[float, float]:
    """Return a point's radar times in the SLC. Each effect is computed at the point, without a product."""
    orbit = burst.orbit
    swath = burst.grid.swath
    own = burst.grid.burst
    middle_s = np.array(orbit.centre_s)
    bodies = sun_and_moon(own.span, orbit.epoch).at(middle_s)
    moved_m = position_m + displacement_ecef_m(
        position_m, *bodies, doodson_arguments_rad(orbit.epoch, middle_s)
    )
    if take.scenario.has_tide_model:
        moved_m += loading_ecef_m(position_m, own.span.middle)
    time_s, range_s = radar_times(orbit, moved_m)
    sensor = orbit.states(time_s)
    to_sensor_m = sensor.position_ecef_m - position_m

    rate_hz_s, reference_s = doppler_sweep(swath, own, range_s, float(sensor.speed_m_s))
    from_middle_s = time_s - seconds_since(own.span.middle, orbit.epoch)
    doppler_hz = own.doppler_centroid_hz(range_s) + rate_hz_s * (from_middle_s - reference_s)
    speed_squared = sensor.speed_m_s**2 + dot(sensor.acceleration_ecef_m_s2, to_sensor_m)
    true_hz_s = -2 * speed_squared / (swath.wavelength_m * norm(to_sensor_m))
    calibration = select_calibration([], take.scene.take, TimingCalibration()).values.reference
    bistatic_s = bistatic_shift_s(range_s, MID_RANGE_TIME_S, swath)
    azimuth_s = bistatic_s + fm_mismatch_shift_s(doppler_hz, own.fm_rate_hz_s(range_s), true_hz_s)
    path_m = _path_delay_m(
        take, own.span.middle, position_m, to_sensor_m / norm(to_sensor_m), swath.radar_frequency_hz
    )
    delay_s = 2 * path_m / SPEED_OF_LIGHT_M_S + doppler_shift_s(doppler_hz, swath.chirp_rate_hz_s)
    return float(time_s + azimuth_s + calibration.azimuth_s), float(range_s + delay_s + calibration.range_s)


def loading_ecef_m(position_m: Floats, time: np.datetime64) -> Floats:
    """Return how far the simulated ocean tide moves `position_m` at `time`, in Earth-fixed metres."""
    ground = ecef_to_geodetic(position_m)
    place = float(ground.latitude_deg), float(ground.longitude_deg)
    (local_m,) = displacement_enu_m(loading_at(*place), time, 0.0)
    return np.asarray(local_m @ east_north_up(*place))


def _path_delay_m(
    take: SimulatedTake, time: np.datetime64, position_m: Floats, up_the_ray: Floats, frequency_hz: float
) -> float:
    """Compute the delay through the simulated ionosphere and a spherically layered column of air."""
    world = take.world
    ground = ecef_to_geodetic(position_m)
    place = ground.latitude_deg, ground.longitude_deg
    air = world.air(time, *place)
    radius_m = float(norm(position_m))
    pressure_pa = np.geomspace(110_000, 1, 6000)
    level_m = (
        geoid_height_m(air.geopotential_m2_s2(pressure_pa), ground.latitude_deg)
        + world.undulation_m(*place)
        - ground.ellipsoid_height_m
    )
    profile = zip(pressure_pa, air.temperature_k(pressure_pa), air.humidity_kg_kg(pressure_pa), strict=True)
    _, _, up = east_north_up(*place)
    cosine = float(dot(up_the_ray, up))
    distance_m = np.geomspace(0.01, 90e3, 4000)
    rise_m = np.sqrt(radius_m**2 + distance_m**2 + 2 * radius_m * distance_m * cosine) - radius_m
    ppm = np.interp(rise_m, level_m, [refractivity(*level, False) for level in profile])

    towards_m = float(dot(position_m, up_the_ray))
    half_chord_m = np.sqrt(towards_m**2 + SHELL_RADIUS_M**2 - radius_m**2)
    x_m, y_m, z_m = position_m + (half_chord_m - towards_m) * up_the_ray
    tecu = world.vertical_tecu(
        time, np.degrees(np.arcsin(z_m / SHELL_RADIUS_M)), np.degrees(np.arctan2(y_m, x_m))
    )
    return float(
        1e-6 * np.trapezoid(ppm, distance_m)
        + 0.9 * 40.3e16 / frequency_hz**2 * tecu * SHELL_RADIUS_M / half_chord_m
    )
