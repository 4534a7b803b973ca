import csv
import json

import numpy as np
import pytest

import setap
from setap.corrections.tides.astronomy import doodson_arguments_rad
from setap.corrections.tides.ocean_loading import displacement_enu_m
from setap.corrections.tides.solid import displacement_ecef_m
from setap.inputs.blq import read_sites
from setap.inputs.ephemeris import sun_and_moon
from setap.io.input_file import InputFile
from setap.model.times import TimeSpan, after, utc
from tests.support import physics
from tests.support.helpers import C, annotation, arrays, assert_same, blq_text, coarse, computed, refusal
from tests.support.shared import DATA, needs_shared, real

ZERO = np.array(0.0)


def tide_enu_m(time, latitude, longitude):
    bodies = sun_and_moon(TimeSpan(time, time), time).at(ZERO)
    moved = displacement_ecef_m(
        physics.ecef(latitude, longitude, 0), *bodies, doodson_arguments_rad(time, ZERO)
    )
    return physics.local_axes(latitude, longitude) @ moved


@needs_shared
def test_the_iers_cases_are_met_within_a_tenth_of_a_millimetre():
    cases = [
        case
        for case in json.loads(real("reference/dehanttideinel_cases.json").read_text())["cases"]
        if case["usable"]
    ]
    assert len(cases) == 3
    for case in cases:
        day = utc(f"{case['year']}-{case['month']:02}-{case['day']:02}")
        arguments = doodson_arguments_rad(day, np.array(case["utc_hour"] * 3600.0))
        found = displacement_ecef_m(
            *(np.array(case[key]) for key in ("xsta_m", "xsun_m", "xmon_m")), arguments
        )
        assert found == pytest.approx(case["dxtide_m"], abs=1e-4)


def test_the_tide_agrees_with_pysolid_around_the_world():
    random = np.random.default_rng(1)
    for _ in range(25):
        time = after(utc("2014-06-01"), int(random.integers(10 * 365 * 86_400)))
        place = random.uniform(-85, 85), random.uniform(-180, 180)
        assert tide_enu_m(time, *place) == pytest.approx(physics.pysolid_enu_m(time, *place), abs=6e-4)


@pytest.mark.parametrize(
    ("time", "latitude", "longitude", "incidence", "heading", "axis", "esa_mm"),
    [
        ("2023-08-06T21:17:52", 32.361, 129.869, 43.8, -170.3, "range", -53.72),
        ("2023-08-06T21:17:33.5", 33.205, 131.879, 33.5, -169.4, "azimuth", 33.44),
        ("2023-08-06T21:17:55.6", 31.877, 131.581, 33.5, -169.4, "azimuth", 32.29),
        ("2020-01-24T22:14:23.6", -0.943, -59.649, 33.6, -12.1, "azimuth", 0.27),
        ("2019-08-05T16:25:13.3", 45.948, 22.863, 43.6, -9.1, "range", -14.25),
        ("2020-01-27T11:38:56.6", 68.482, -78.113, 43.4, -169.5, "range", 91.11),
    ],
)
def test_the_tide_is_that_of_esa_s_products(time, latitude, longitude, incidence, heading, axis, esa_mm):
    east, north, up = tide_enu_m(utc(time), latitude, longitude) * 1000
    heading, incidence = np.radians([heading, incidence])
    ahead, right = (
        east * np.sin(heading) + north * np.cos(heading),
        east * np.cos(heading) - north * np.sin(heading),
    )
    found_mm = ahead if axis == "azimuth" else right * np.sin(incidence) - up * np.cos(incidence)
    assert found_mm == pytest.approx(esa_mm, abs=0.5)


def test_a_date_past_the_leap_second_table_gives_a_tide_and_no_warning(caplog):
    assert 0 < np.abs(tide_enu_m(utc("2045-03-01T10:00"), 45, 10)).max() < 0.5
    assert not caplog.records


@needs_shared
def test_ocean_loading_meets_the_iers_test_output_within_a_tenth_of_a_millimetre():
    sites = read_sites(InputFile(real("reference/blq/hardisp.blq")))
    with real("reference/hardisp_expected.csv").open() as stream:
        rows = list(csv.DictReader(stream))
    assert len(rows) == 48
    for row in rows:
        east, north, up = displacement_enu_m(sites, utc(row["utc"]), 0.0)[sites.names.index(row["station"])]
        assert [up, -north, -east] == pytest.approx(
            [float(row[key]) for key in ("dU_m", "dS_m", "dW_m")], abs=1e-4
        )


def test_loading_fills_both_layers_with_the_sign_of_a_displacement_and_enters_the_sums(tiny, clean, tmp_path):
    (tiny.folder / "site.blq").write_text(blq_text([(42.4, -41, (0.03, 0.008, 0.005), 40.0)]))
    (product,) = setap.process(tiny.folder, tmp_path, config=coarse(ocean_loading={"max_distance_km": 300}))
    found, truth = arrays(product), physics.Truth(tiny)
    assert annotation(product).findtext(".//processorSettings/oceanTidalLoadingCorrection") == "true"

    node = {
        name.rpartition("/")[2]: values[5, 20]
        for name, values in found.items()
        if "IW2" in name and values.ndim == 2
    }
    position = physics.ecef(node["lats"], node["lons"], node["height"])
    still = truth.zero_doppler(position)
    time = after(truth.start, still[0])
    # The displacement itself is pinned by the IERS test above.
    ((east, north, up),) = displacement_enu_m(read_sites(InputFile(tiny.folder / "site.blq")), time, 0.0)
    moved = truth.zero_doppler(position + [east, north, up] @ physics.local_axes(node["lats"], node["lons"]))
    assert abs(up) > 0.005
    assert node["oceanTidalLoadingCorrectionRg"] * C / 2 == pytest.approx(
        (moved[1] - still[1]) * C / 2, abs=2e-5
    )
    assert node["oceanTidalLoadingCorrectionAz"] * 6800 == pytest.approx(
        (moved[0] - still[0]) * 6800, abs=2e-5
    )
    for axis in "Rg", "Az":
        total, loading = (
            f"IW2/Burst0002/{name}{axis}" for name in ("sumOfCorrections", "oceanTidalLoadingCorrection")
        )
        assert np.array_equal(found[total], clean[total] + found[loading])


def test_sites_are_interpolated_as_complex_amplitudes(tiny):
    """Lags of 170 and -170 degrees average to 180 with a smaller amplitude, not to 0."""

    def loading(sites):
        (tiny.folder / "sites.blq").write_text(blq_text(sites))
        found = computed(tiny.folder, {"ocean_loading": {"max_distance_km": 2000}})
        return found["IW2/Burst0002/oceanTidalLoadingCorrectionRg"] * C / 2

    between = loading([(52, -41.0001, (0.04, 0, 0), 170), (52, -40.9999, (0.04, 0, 0), -170)])
    assert np.abs(between).max() > 0.003
    assert between == pytest.approx(
        loading([(52, -41, (0.04 * np.cos(np.radians(10)), 0, 0), 180)]), abs=1e-5
    )


def test_nodes_beyond_the_greatest_distance_are_refused_and_the_layer_can_be_skipped(tiny, clean):
    (tiny.folder / "site.blq").write_text(blq_text([(42.4, -41, (0.03, 0, 0), 0)]))
    refusal(tiny.folder, 66, r"site\.blq has no site within 100 km", r"°W", "--blq-sites")
    assert_same(computed(tiny.folder, skip="ocean-loading"), clean)


def test_loading_that_is_switched_on_needs_coefficients(pristine):
    refusal(pristine.folder, 66, "no BLQ file", tables={"layers": {"ocean_loading": True}})


@pytest.mark.parametrize(
    ("change", "cause"),
    [(lambda t: t[:-60], "truncated"), (lambda t: t.replace(" .03000", " 30.000"), "amplitudes")],
)
def test_a_damaged_blq_file_is_refused(tiny, change, cause):
    (tiny.folder / "site.blq").write_text(change(blq_text([(42.4, -41, (0.03, 0, 0), 0)])))
    refusal(tiny.folder, 65, r"site\.blq", cause)


def test_the_printed_sites_cover_the_take(command, tiny):
    lines = command("fetch", tiny.folder, "--blq-sites").out.splitlines()
    assert 10 <= len(lines) <= 100
    places = [(float(line[41:57]), float(line[25:41])) for line in lines]
    (tiny.folder / "sites.blq").write_text(blq_text([(*place, (0.02, 0, 0), 10) for place in places]))
    assert computed(tiny.folder, {"ocean_loading": {"max_distance_km": 40}})[
        "IW1/Burst0001/oceanTidalLoadingCorrectionRg"
    ].all()


@needs_shared
def test_los_angeles_runs_with_real_coefficients(case, tmp_path):
    (product,) = setap.process(
        case("los-angeles")[0],
        tmp_path,
        orbit="annotation",
        blq=DATA / "reference/blq/oceanload",
        config=coarse(),
        skip="troposphere,ionosphere",
    )
    loading_m = (
        np.concatenate([v.ravel() for n, v in arrays(product).items() if n.endswith("LoadingCorrectionRg")])
        * C
        / 2
    )
    assert 0.001 < np.abs(loading_m).max() < 0.05
    assert not any(check.faults for check in setap.verify(product))
