"""`setap.open_product`, `info`, `verify` and `--like`, on our products and on their likes in ESA's form."""

import dataclasses
import shutil

import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator

import setap
from setap.geometry.burst_ids import burst_id
from setap.inputs.discovery import discover
from setap.inputs.slc.takes import find_takes
from setap.product.read.recorded_settings import physical_limits
from tests.support import physics
from tests.support.esa_form import as_esa_s, changing
from tests.support.helpers import C, arrays, assert_same, coarse, edit, only, refusal, zipped

SUM = "sumOfCorrectionsRg"
OFFSETS = {"calibration": {"offsets_s": {"IW2/VV": (1e-10, 0), "IW2/VH": (3e-10, 2e-6)}}}


@pytest.fixture(scope="module", params=["ours", "zip", "002.10", "003.00"])
def any_form(request, product, esa_products, tmp_path_factory):
    if request.param == "zip":
        return zipped(esa_products["003.00"], tmp_path_factory.mktemp("zip") / "renamed.zip")
    return esa_products.get(request.param, product)


@pytest.fixture(scope="module")
def stored(product):
    return arrays(product)


def test_a_burst_is_a_lazy_dataset_with_real_coordinates(any_form, stored, take):
    with setap.open_product(any_form) as opened:
        burst = opened.find_bursts("iw2")[1]
        seconds, metres = burst.dataset(), burst.dataset("m")
        assert not seconds[SUM].variable._in_memory
        assert np.array_equal(seconds[SUM], stored[f"IW2/Burst0005/{SUM}"])
        assert np.allclose(metres[SUM][3:9, 7], seconds[SUM][3:9, 7] * C / 2, rtol=1e-15)
        assert 6750 < float((metres / seconds)["bistaticCorrectionAz"][0, 0]) < 6835
        node = seconds.isel(azimuth_time=40, range_time=100).load()
    time_s, range_s = physics.Truth(take).zero_doppler(
        physics.ecef(*(float(node[name]) for name in ("lats", "lons", "height")))
    )
    assert physics.Truth(take).seconds(node.azimuth_time.values) == pytest.approx(time_s, abs=2e-8)
    assert float(node.range_time) == pytest.approx(range_s, abs=1e-12)
    with pytest.raises(setap.UsageError, match="closed"):
        seconds["ionosphericCorrectionRg"].load()


def test_bursts_are_found_by_swath_and_time_or_by_a_ground_point(any_form, stored):
    with setap.open_product(any_form) as opened:
        assert opened.burst_at("IW1", "2019-06-15T05:40:01.5").index == 1
        assert [burst.index for burst in opened.find_bursts("IW1", "2019-06-15T05:40:02.9")] == [1, 4]
        for row, indices in (50, [2]), (-3, [2, 5]):
            place = (stored[f"IW2/Burst0002/{name}"][row, 200] for name in ("lats", "lons"))
            assert [burst.index for burst in opened.bursts_at(*place)] == indices
        with pytest.raises(setap.MissingInputError, match="no burst of IW1"):
            opened.burst_at("IW1", "2019-06-15T05:41")
        # The mirror image of the scene, left of the track, has the same radar times.
        with pytest.raises(setap.MissingInputError, match="does not cover"):
            opened.at_ground(40.6, -29.3, 0)


def test_values_between_the_nodes_are_bilinear(any_form, stored):
    with setap.open_product(any_form) as opened:
        dataset, random = opened.bursts[0].dataset(), np.random.default_rng(1)
        times = dataset.azimuth_time.values[0] + random.integers(0, 3e9, 20).astype("timedelta64[ns]")
        ranges = random.uniform(*dataset.range_time.values[[0, -1]], 20)
        axes = (dataset.azimuth_time.values - times[0]).astype(float), dataset.range_time.values
        expected = RegularGridInterpolator(axes, stored[f"IW1/Burst0001/{SUM}"])(
            ((times - times[0]).astype(float), ranges)
        )
        assert opened.bursts[0].at_times(times, ranges)[SUM].values == pytest.approx(expected, abs=1e-16)
        with pytest.raises(setap.MissingInputError, match="outside burst 1"):
            opened.bursts[0].at_times(times, ranges + 1e-3)


def test_values_at_a_point_above_the_grid_s_terrain_follow_its_height(
    product, esa_products, stored, take, caplog
):
    latitude, longitude, height = (
        stored[f"IW2/Burst0002/{name}"][50, 200] for name in ("lats", "lons", "height")
    )
    truth = physics.Truth(take).layers("IW2", 0, physics.ecef(latitude + 1e-3, longitude, height + 100))
    for path in product, esa_products["003.00"]:
        with setap.open_product(path) as opened:
            found = opened.at_ground([latitude + 1e-3], [longitude], [height + 100], unit="m")
            assert opened.at_ground(latitude, longitude)[SUM] == pytest.approx(
                stored[f"IW2/Burst0002/{SUM}"][50, 200], abs=1e-13
            )
        assert found[SUM].item() == pytest.approx(truth[SUM] * C / 2, abs=0.002)
    with setap.open_product(esa_products["002.10"]) as opened:
        assert (
            opened.at_ground(latitude + 1e-3, longitude, height + 100, unit="m")[SUM] - truth[SUM] * C / 2
            > 0.02
        )
    assert "no height gradient" in caplog.text


@pytest.mark.slow
@pytest.mark.parametrize("version", [None, "002.10", "003.00"])
def test_a_channel_s_offset_is_added_to_the_sums_and_like_carries_all_over(take, version, tmp_path):
    settings = {
        **OFFSETS,
        "grid": {"azimuth_step_s": 0.3, "range_step_s": 7.7e-6},
        "layers": {"doppler": False},
    }
    settings["calibration"] = {**OFFSETS["calibration"], "range_s": 1.1281e-09}
    (path,) = setap.process(take.folder, tmp_path, config=setap.Settings.model_validate(settings))
    path = as_esa_s(path, tmp_path / "esa", version) if version else path
    assert not any(check.faults for check in setap.verify(path))
    (again,) = setap.process(take.folder, tmp_path / "like", like=path)
    theirs, ours = arrays(path), arrays(again)
    assert_same({name: ours[name] for name in theirs}, theirs)
    for one in path, again:
        with setap.open_product(one) as opened:
            burst = opened.burst_at("IW2", "2019-06-15T05:40:02")
            co, cross = (
                burst.at_times("2019-06-15T05:40:02", 5.8e-3, polarisation=name) for name in ("VV", "vh")
            )
            assert [float((cross - co)[name]) for name in (SUM, "sumOfCorrectionsAz")] == pytest.approx(
                [2e-10, 2e-6]
            )
            with pytest.raises(setap.MissingInputError, match="no channel 'HH'"):
                burst.at_times("2019-06-15T05:40:02", 5.8e-3, polarisation="HH")


def test_like_refuses_the_product_of_another_satellite(product, tiny):
    for path in tiny.slcs[0].glob("annotation/*"):
        edit(path, ">S1A<", ">S1B<")
    refusal(tiny.folder, 2, "same satellite", like=product)


@pytest.mark.slow
def test_info_gives_coverage_inputs_switches_and_ranges(command, any_form, stored):
    facts = command("info", any_form, "--json").json
    delays_m = (
        np.concatenate([v.ravel() for name, v in stored.items() if name.endswith("troposphericCorrectionRg")])
        * C
        / 2
    )
    assert [facts["layers"]["troposphere"][key] for key in ("min", "mean", "max")] == pytest.approx(
        [delays_m.min(), delays_m.mean(), delays_m.max()]
    )
    assert (facts["bursts"], facts["swaths"], facts["start"][:18]) == (
        6,
        ["IW1", "IW2", "IW3"],
        "2019-06-15T05:39:5",
    )
    assert facts["area"]["south_deg"] == min(v.min() for name, v in stored.items() if name.endswith("lats"))
    assert (facts["switches"]["doppler"], facts["switches"]["ocean-loading"]) == (True, False)
    assert facts["calibration"] == pytest.approx({"range_s": 7.4103e-10, "azimuth_s": 6.3522e-06})
    assert any("POEORB" in one["name"] for one in facts["inputs"])
    assert f"{delays_m.max():.4f}" in command("info", any_form).out


@pytest.mark.slow
def test_verify_passes_a_sound_product(command, any_form, product):
    done = command("verify", any_form)
    assert (done.code, done.out.count("ok")) == (0, 5 if any_form == product else 4)


def flip_a_byte(path):
    content = bytearray((file := only(path, "preview/*")).read_bytes())
    content[100] ^= 1
    file.write_bytes(content)


def change(variable, amount):
    def plant(path):
        with changing(path) as root:
            root[f"IW2/Burst0002/{variable}"][3] += amount

    return plant


@pytest.mark.slow
@pytest.mark.parametrize(
    ("plant", "check", "words"),
    [
        (flip_a_byte, "checksums", "MD5"),
        (lambda path: only(path, "annotation/*.EOF").unlink(), "checksums", "but is missing"),
        (
            lambda path: edit(only(path, "annotation/*.xml"), "<numberOfBursts>3", "<numberOfBursts>x"),
            "schema",
            "numberOfBursts",
        ),
        (change("range", 1e-8), "lattice", "range times of burst 2"),
        (change("ionosphericCorrectionRg", 1e-12), "sums", "up to 0.15"),
        (change("oceanTidalLoadingCorrectionAz", 1e-12), "sums", "switched off"),
        (change("height", np.nan), "sums", "height of burst 2"),
        (lambda path: only(path, "measurement/*").write_bytes(b"\x89HDF"), "lattice", "damaged"),
    ],
)
def test_verify_gives_exit_code_1_and_the_reason(command, pristine, plant, check, words, tmp_path):
    plant(setap.process(pristine.folder, tmp_path, config=coarse())[0])
    done = command("verify", tmp_path)
    assert done.code == 1
    assert any(line.startswith(f"Error: {check}:") and words in line for line in done.err.splitlines()), (
        done.err
    )


def test_what_is_no_product_is_refused(command, pristine, product, tmp_path):
    assert command("info", tmp_path / "absent").code == 66
    for name in "ab":
        shutil.copytree(product, tmp_path / "two" / name)
    (tmp_path / "cut.zip").write_bytes(zipped(product, tmp_path / "cut.zip").read_bytes()[:-99])
    for path, words in (
        (pristine.slcs[0], "not an ETAD product"),
        (tmp_path / "two", "contains 2 products"),
        (tmp_path / "cut.zip", "cut.zip"),
    ):
        done = command("info", path)
        assert done.code == 65
        assert words in done.err


def test_an_unknown_or_invalid_recorded_limit_leaves_the_other_limits_in_force(caplog):
    recorded = {"limits.troposphere_m": "[1.0, 2.0]", "limits.later_layer_m": "[0, 1]"}
    assert physical_limits(recorded).troposphere_m == (1.0, 2.0)
    assert not caplog.text
    limits = physical_limits(recorded | {"limits.doppler_m": "[1"})
    assert (limits.troposphere_m, limits.doppler_m) == ((1.0, 2.0), (-1.5, 1.5))
    assert "invalid setting limits.doppler_m" in caplog.text


@pytest.mark.parametrize("flag", ["--area", "--burst-id", "--swath"])
def test_a_burst_outside_the_selection_is_explained_by_that_selection(pristine, tmp_path, flag):
    (found,) = find_takes(discover([pristine.folder / "slc"]))
    first, _, last = found.take.swaths
    track = found.take.slices[0].orbit_reference.relative_start
    # The pass is descending, so the first swath is the easternmost.
    east_deg = float(found.take.tie_points.longitude_deg.max())
    chosen = {
        "--area": {"area": (east_deg - 0.05, 30.0, east_deg + 1, 50.0)},
        "--burst-id": {"burst_id": burst_id(first, first.bursts[0], track).relative, "swath": "IW1"},
        "--swath": {"swath": "IW1"},
    }[flag]
    (made,) = setap.process(pristine.folder, tmp_path, config=coarse(), skip="troposphere", **chosen)
    with setap.open_product(made) as opened:
        assert opened.covering_burst(first, first.bursts[0]).swath == "IW1"
        with pytest.raises(setap.MissingInputError) as lacking:
            opened.covering_burst(last, last.bursts[0])
        with pytest.raises(setap.MissingInputError) as other_take:
            opened.covering_burst(dataclasses.replace(last, data_take_id=1), last.bursts[0])
    assert f"selected by {flag}" in lacking.value.cause
    assert f"without {flag}" in lacking.value.remedy
    assert other_take.value.remedy == "use the product of this SLC"
