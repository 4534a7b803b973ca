"""The layers of whole products against physics worked out in the tests, and against ESA's values."""

import netCDF4
import numpy as np
import pytest
from lxml import etree

import setap
from setap.corrections.bistatic import bistatic_shift_s
from setap.inputs.slc.images import find_images
from setap.model.times import utc
from setap.simulate.scenario import Scenario
from setap.simulate.take import write_take
from tests.support import physics
from tests.support.helpers import C, arrays, coarse, metres, only
from tests.support.shared import DATA, needs_shared, real

TOLERANCE_M = {
    "troposphericCorrectionRg": 0.001,
    # The maps hold tenths of a TEC unit, which is 1.5 mm.
    "ionosphericCorrectionRg": 0.001,
    "geodeticCorrectionRg": 0.0005,
    "geodeticCorrectionAz": 0.0005,
    "bistaticCorrectionAz": 1e-5,
    "dopplerRangeShiftRg": 1e-5,
    "fmMismatchCorrectionAz": 0.001,
    "sumOfCorrectionsRg": 0.002,
    "sumOfCorrectionsAz": 0.002,
}


def check_against_physics(take, product, terrain_tolerance_m):
    truth, random, count = physics.Truth(take), np.random.default_rng(0), 0
    with netCDF4.Dataset(only(product, "measurement/*.nc")) as root:
        root.set_auto_mask(False)
        for swath, group in root.groups.items():
            for index, burst in enumerate(group.groups.values()):
                rows, columns = burst["lats"].shape
                highest = np.unravel_index(burst["height"][:].argmax(), (rows, columns))
                for i, j in [(0, 0), highest, (random.integers(rows), random.integers(columns))]:
                    place = [float(burst[name][i, j]) for name in ("lats", "lons", "height")]
                    position = physics.ecef(*place)
                    time_s, range_s = truth.zero_doppler(position)
                    assert time_s == pytest.approx(
                        truth.seconds(root.azimuthTimeMin) + burst["azimuth"][i], abs=1e-6
                    )
                    assert range_s == pytest.approx(root.rangeTimeMin + burst["range"][j], abs=2 * 1e-4 / C)
                    assert np.linalg.norm(position - truth.on_terrain(*place[:2])) < terrain_tolerance_m
                    for name, expected in truth.layers(swath, index, position).items():
                        assert abs(burst[name][i, j] - expected) * metres(name) < TOLERANCE_M[name], name
                    count += 1
    assert count


def test_every_layer_and_position_is_what_physics_gives(take, product):
    # The DEM samples ridges of 1.5 km every 185 m; the geoid is some 40 m.
    check_against_physics(take, product, terrain_tolerance_m=3.0)


@pytest.mark.parametrize(
    "changes",
    [
        {"start": utc("2021-03-04T23:59:58.5")},
        {"start": utc("2021-03-05T00:00:00.01")},
        {"start": utc("2020-12-31T23:59:58.5")},
        {"from_node_deg": 343, "longitude_deg": 175.4},
        {"from_node_deg": 150, "longitude_deg": 5.5},
        {"from_node_deg": 90, "longitude_deg": 10},
        {"from_node_deg": 80, "longitude_deg": 164},
        {"from_node_deg": 262, "longitude_deg": 60},
    ],
    ids=[
        "midnight",
        "after midnight",
        "new year",
        "antimeridian",
        "greenwich",
        "86 north",
        "polar antimeridian",
        "antarctica",
    ],
)
def test_the_layers_hold_at_awkward_times_and_places(changes, tmp_path):
    take = write_take(
        tmp_path / "take",
        Scenario(bursts=1, swaths=("IW2",), dem_samples_per_degree=240, relief_m=600, **changes),
    )
    (product,) = setap.process(take.folder, tmp_path, config=coarse())
    check_against_physics(take, product, terrain_tolerance_m=8.0)
    assert not any(check.faults for check in setap.verify(product))
    longitudes = arrays(product)["IW2/Burst0001/lons"]
    assert np.abs(longitudes).max() <= 180
    assert (np.ptp(longitudes) > 300) == (abs(changes.get("longitude_deg", 0)) > 120)


def test_the_grids_are_on_esa_s_lattice_with_its_margins(take, product):
    truth = physics.Truth(take)
    with netCDF4.Dataset(only(product, "measurement/*.nc")) as root:
        since_midnight_s = (
            np.datetime64(root.azimuthTimeMin) - np.datetime64(root.azimuthTimeMin[:10])
        ) / np.timedelta64(1, "s")
        for swath, group in root.groups.items():
            for index, burst in enumerate(group.groups.values()):
                first_s = (
                    since_midnight_s + truth.burst_start_s(swath, index) - truth.seconds(root.azimuthTimeMin)
                )
                length_s = (truth.number(swath, "linesPerBurst") - 1) * truth.number(
                    swath, "azimuthTimeInterval"
                )
                near_s = truth.number(swath, "slantRangeTime")
                for nodes, step, first, last in (
                    (
                        since_midnight_s + burst["azimuth"][:],
                        0.02932551319648094,
                        first_s,
                        first_s + length_s,
                    ),
                    (
                        root.rangeTimeMin + burst["range"][:],
                        8.131672451354599e-07,
                        near_s,
                        2 * truth.middle_range_s(swath) - near_s,
                    ),
                ):
                    expected = np.arange(np.floor(first / step + 1e-9) - 1, np.ceil(last / step) + 2)
                    assert np.asarray(nodes) / step == pytest.approx(expected, abs=1e-4)


def test_the_sums_are_exactly_their_layers_plus_one_constant(product):
    found = arrays(product)
    for burst in {name.rpartition("/")[0] for name in found}:
        for axis, constant_s in physics.S1A_CALIBRATION_S.items():
            parts = [
                v
                for n, v in found.items()
                if n.startswith(burst) and n.endswith(axis) and "sum" not in n and "Gradient" not in n
            ]
            left_s = found[f"{burst}/sumOfCorrections{axis}"] - sum(parts)
            assert np.ptp(left_s) == 0
            assert abs(left_s[0, 0] - constant_s) * metres(axis) < 1e-5


def test_the_height_gradient_is_negative_and_of_the_size_of_surface_refractivity(product):
    gradient = arrays(product)["IW1/Burst0001/troposphericCorrectionHeightGradientRg"] * C / 2
    assert -4.5e-4 < gradient.min() < gradient.max() < -2.2e-4


@pytest.mark.parametrize(
    ("near_s", "iw2_middle_s", "esa_near_s", "esa_far_s"),
    [
        (0.0053335639608434815, 5.8373211e-03, -3.440299e-04, -5.070699e-04),
        (0.005328684957372668, 5.8324421e-03, -3.392252e-04, -5.022653e-04),
    ],
)
def test_the_bistatic_layer_is_that_of_two_esa_products_within_a_millimetre(
    pristine, near_s, iw2_middle_s, esa_near_s, esa_far_s
):
    iw1 = find_images(pristine.slcs)[0].swath
    found_s = bistatic_shift_s(near_s + np.array([0, 401]) * 8.131672451354599e-07, iw2_middle_s, iw1)
    assert found_s == pytest.approx([esa_near_s, esa_far_s], abs=0.001 / 6800)


def assert_doppler_like_esa(doppler_s):
    """Burst 7 of ESA's product has 0.385729 m to -0.398034 m, with a deviation of 0.223368 m on 109 rows."""
    doppler_m = doppler_s * C / 2
    assert (doppler_m[0] > 0.35).all()
    assert (doppler_m[-1] < -0.35).all()
    assert np.ptp(doppler_m) == pytest.approx(0.385729 + 0.398034, abs=0.015)
    assert doppler_m.std() == pytest.approx(0.223368, abs=0.003)


def test_the_doppler_layer_has_esa_s_size_and_sign(product):
    assert_doppler_like_esa(arrays(product)["IW1/Burst0001/dopplerRangeShiftRg"])


def test_higher_ground_moves_the_fm_layer_down_early_in_a_burst_and_up_late(product):
    found = arrays(product)
    height, mismatch = found["IW1/Burst0001/height"], found["IW1/Burst0001/fmMismatchCorrectionAz"]
    assert np.corrcoef(height[0], mismatch[0])[0, 1] < -0.99
    assert np.corrcoef(height[-1], mismatch[-1])[0, 1] > 0.99


@needs_shared
def test_a_real_slc_with_the_timing_of_esa_s_product_gets_its_columns_and_doppler(tmp_path):
    slc, dem, geoid = (
        real("slc/*20200511T135117*"),
        DATA / "dem/etopo1_10arcmin_global.tif",
        DATA / "geoid/egm2008_30arcmin.tif",
    )
    (product,) = setap.process(
        slc,
        tmp_path,
        orbit="annotation",
        dem=dem,
        geoid=geoid,
        skip="troposphere,ionosphere,solid-tide",
        swath="IW1,IW2",
    )
    with netCDF4.Dataset(only(product, "measurement/*.nc")) as root:
        assert root.rangeTimeMin == pytest.approx(0.0053335639608434815, abs=1e-17)
        assert next(iter(root["IW2"].groups.values())).gridStartRangeTime == pytest.approx(
            0.0003098167203966105, abs=1e-17
        )
        assert_doppler_like_esa(
            next(b for b in root["IW1"].groups.values() if b["lats"].shape[0] == 109)["dopplerRangeShiftRg"][
                :
            ]
        )


@needs_shared
def test_one_polynomial_for_each_burst_gives_esa_s_mean_fm_mismatch(case_product):
    """Descending bursts at 33°N average +3 to +9 cm in ESA's product; interpolating would give 0 or less."""
    found = arrays(case_product("los-angeles"))
    assert 0.03 < np.mean([v.mean() for n, v in found.items() if "fmMismatch" in n]) * 6800 < 0.09


@needs_shared
def test_stripmap_has_one_burst_and_no_doppler_or_fm_layer(case_product):
    product = case_product("comoros-sm")
    found = arrays(product)
    assert product.name.startswith("S1A_S3_ETA__AXDV_")
    assert 412 <= found["S3/Burst0001/lats"].shape[1] <= 425
    assert not found["S3/Burst0001/dopplerRangeShiftRg"].any()
    assert (
        etree.parse(only(product, "annotation/*.xml")).findtext(".//FMMismatchAzimuthCorrection") == "false"
    )
