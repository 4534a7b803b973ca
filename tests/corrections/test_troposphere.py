import dataclasses
import json

import numpy as np
import pytest

from setap.corrections.troposphere import hydrostatics
from setap.corrections.troposphere.delay import tropospheric_delay_s
from setap.geometry.geolocation import geolocate
from setap.inputs.weather.epoch import l137_half_levels
from setap.model.auxiliary import WeatherColumns
from setap.model.places import GeoGrid, TerrainWindow
from setap.simulate.world import Air
from tests.support.helpers import C, computed, worst_m
from tests.support.shared import needs_shared, real

LEVELS_37_PA = 100.0 * np.array(
    [1, 2, 3, 5, 7, 10, 20, 30, 50, 70, *range(100, 250, 25), *range(250, 750, 50), *range(750, 1001, 25)]
)


def level_nodes(take, height_m, undulation_m=0.0):
    burst = take.scene.bursts[0]
    dem, geoid = (
        GeoGrid(np.full((2, 2), value, "f4"), -90, -180, 180, 360) for value in (height_m, undulation_m)
    )
    return geolocate(
        burst.orbit,
        burst.grid.azimuth_time_s[::40],
        burst.grid.range_time_s[::100],
        TerrainWindow(dem, geoid, "geoid"),
    )


def uniform(nodes, air, pressure_pa):
    """One column that stands for all."""
    latitude_deg, rising_pa = (
        np.array([nodes.ground.latitude_deg.mean()]),
        np.sort(pressure_pa)[None, ::-1].copy(),
    )
    height_m = hydrostatics.geoid_height_m(air.geopotential_m2_s2(rising_pa), latitude_deg)
    fields = height_m, rising_pa, air.temperature_k(rising_pa), air.humidity_kg_kg(rising_pa)
    return [WeatherColumns(nodes.epoch, latitude_deg, np.zeros(1), np.ones(1), np.array([0, 1]), *fields)]


def zenith_m(nodes, delay_s):
    """The mapping function of an exponential atmosphere on a sphere, to second order."""
    cosine = nodes.cos_incidence
    return delay_s * C / 2 * cosine / (1 - 7400 / 6.371e6 * (1 / cosine**2 - 1))


@pytest.mark.parametrize("method", ["fan", "direct"])
@pytest.mark.parametrize("height_m", [-400.0, 0.0, 1500.0, 5000.0])
@pytest.mark.parametrize(
    "pressure_pa", [LEVELS_37_PA, LEVELS_37_PA[LEVELS_37_PA >= 5000]], ids=["to 1 hPa", "to 50 hPa"]
)
def test_the_dry_delay_is_saastamoinen_s_also_below_the_lowest_level_and_with_a_low_top(
    pristine, method, height_m, pressure_pa
):
    nodes, air = level_nodes(pristine, height_m), Air(101_325.0, 288.15, 0.0)
    delay_s, _ = tropospheric_delay_s(nodes, uniform(nodes, air, pressure_pa), method)
    latitude = np.radians(nodes.ground.latitude_deg)
    gravity = 9.780327 * (1 + 0.0053024 * np.sin(latitude) ** 2) - 1.543e-6 * height_m
    ground_hpa = air.pressure_pa(gravity * height_m) / 100
    saastamoinen_m = 0.0022768 * ground_hpa / (1 - 0.00266 * np.cos(2 * latitude) - 0.28e-6 * height_m)
    assert np.abs(zenith_m(nodes, delay_s) - saastamoinen_m).max() < 0.002


def test_model_heights_count_from_the_geoid_not_the_ellipsoid(pristine):
    flat, raised, air = (
        level_nodes(pristine, 200.0),
        level_nodes(pristine, 200.0, 80.0),
        Air(101_325.0, 295.0, 0.012),
    )
    zeniths = [
        zenith_m(nodes, tropospheric_delay_s(nodes, uniform(nodes, air, LEVELS_37_PA))[0])
        for nodes in (flat, raised)
    ]
    assert zeniths[1] == pytest.approx(zeniths[0], abs=1e-4)


def test_the_height_gradient_is_the_change_of_the_delay_along_a_vertical(pristine):
    low, high, air = level_nodes(pristine, 975.0), level_nodes(pristine, 1025.0), Air(101_325.0, 295.0, 0.012)
    (low_s, low_s_m), (high_s, high_s_m) = (
        tropospheric_delay_s(nodes, uniform(low, air, LEVELS_37_PA)) for nodes in (low, high)
    )
    change_s_m = (high_s * high.cos_incidence - low_s * low.cos_incidence) / 50 / low.cos_incidence
    assert (low_s_m + high_s_m) / 2 == pytest.approx(change_s_m, rel=3e-3)


def test_the_exact_form_has_about_three_per_cent_less_wet_delay(pristine):
    nodes, moist = level_nodes(pristine, 0.0), Air(101_325.0, 300.0, 0.016)
    columns = uniform(nodes, moist, LEVELS_37_PA)
    hydrostatic_s, _ = tropospheric_delay_s(
        nodes, uniform(nodes, dataclasses.replace(moist, sea_humidity_kg_kg=0.0), LEVELS_37_PA)
    )
    paper_s, exact_s = (
        tropospheric_delay_s(nodes, columns, form=form)[0] - hydrostatic_s for form in ("paper", "exact")
    )
    assert paper_s / exact_s == pytest.approx(1.03, abs=0.005)


def test_the_fan_is_within_its_promise_of_one_ray_for_each_node(pristine, clean):
    direct = computed(pristine.folder, {"troposphere": {"method": "direct"}})
    assert 0 < worst_m(direct, clean, "troposphericCorrectionRg") < 3e-4


def test_the_lowest_level_lies_ten_metres_above_the_surface():
    """ECMWF's table of L137 gives 1012.05 hPa and 10.0 m for the standard atmosphere."""
    half_pa = hydrostatics.half_level_pressure_pa(*l137_half_levels(), np.array([101_325.0]))
    assert hydrostatics.full_level_pressure_pa(half_pa)[0, [0, -1]] / 100 == pytest.approx(
        [0.01, 1012.05], abs=0.005
    )
    above = hydrostatics.geopotential_above_surface_m2_s2(
        half_pa, np.full((1, 137), 288.09), np.zeros((1, 137))
    )
    assert above[0, -1] / 9.80665 == pytest.approx(10.0, abs=0.01)


@needs_shared
def test_hybrid_levels_give_ecmwf_s_own_pressures_and_geopotentials():
    theirs = json.loads(real("reference/hybrid_level_reference.json").read_text())
    half_pa = hydrostatics.half_level_pressure_pa(*l137_half_levels(), np.array(theirs["p_surf"]))
    assert half_pa == pytest.approx(np.transpose(theirs["p_half"]), abs=0.01)
    assert hydrostatics.full_level_pressure_pa(half_pa) == pytest.approx(
        np.transpose(theirs["p_full"]), abs=0.01
    )
    t, q, z, alpha = (np.transpose(theirs[key]) for key in ("t", "q", "z", "alpha"))
    # ECMWF gives full levels, which it puts `alpha R Tv` above the half level under them.
    half_levels = z - alpha * 287.0597 * t * (1 + (461.5250 / 287.0597 - 1) * q)
    found = hydrostatics.half_level_geopotential_m2_s2(half_pa, t, q)
    assert found[:, :-1] == pytest.approx(half_levels[:, :-1], rel=2e-6)
    assert not found[:, -1].any()


@pytest.mark.parametrize(("surface_pa", "humidity"), [(101_325.0, 0.0), (53_000.0, 0.01)])
def test_in_isothermal_air_each_level_lies_at_the_height_of_its_pressure(surface_pa, humidity):
    half_pa = hydrostatics.half_level_pressure_pa(*l137_half_levels(), np.array([surface_pa]))
    found = hydrostatics.geopotential_above_surface_m2_s2(
        half_pa, np.full((1, 137), 250.0), np.full((1, 137), humidity)
    )
    gas_constant = 287.0597 * (1 - humidity) + 461.5250 * humidity
    barometric = gas_constant * 250.0 * np.log(surface_pa / hydrostatics.full_level_pressure_pa(half_pa))
    assert found == pytest.approx(barometric, rel=1e-11)


def test_model_levels_give_the_dry_delay_of_the_closed_form_column(pristine):
    """With the IFS's full-level geopotential in place of ours, the two differ by 0.15 mm."""
    nodes, air = level_nodes(pristine, 0.0), Air(101_325.0, 288.15, 0.0)
    half_pa = hydrostatics.half_level_pressure_pa(*l137_half_levels(), np.array([101_325.0]))
    full_pa = hydrostatics.full_level_pressure_pa(half_pa)
    (closed,) = uniform(nodes, air, full_pa[0])
    geopotential = hydrostatics.geopotential_above_surface_m2_s2(
        half_pa, air.temperature_k(full_pa), np.zeros_like(full_pa)
    )
    height_m = hydrostatics.geoid_height_m(geopotential[:, ::-1], closed.row_latitude_deg)
    integrated = dataclasses.replace(closed, geoid_height_m=height_m)
    found_m, expected_m = (
        zenith_m(nodes, tropospheric_delay_s(nodes, [columns])[0]) for columns in (integrated, closed)
    )
    assert found_m == pytest.approx(expected_m, abs=2e-5)


@needs_shared
def test_the_shipped_coefficients_are_those_in_real_grib():
    theirs = np.loadtxt(real("reference/L137_ab.csv"), delimiter=",", skiprows=1)[:, 1:].T
    for ours, column, tolerance in zip(l137_half_levels(), theirs, (1e-3, 1e-7), strict=True):
        assert ours == pytest.approx(column, abs=tolerance)
