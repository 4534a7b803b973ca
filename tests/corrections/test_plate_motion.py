"""Plate motion against PROJ, in every command that adds it."""

import csv

import numpy as np
import pyproj
import pytest
import rasterio
import xarray

import setap
from setap.corrections.plate_motion import plate_motion_shifts_s
from setap.geometry.geolocation import nodes_at
from setap.inputs.plates import rotation_rad_s
from setap.io.tables import read_packaged_table
from tests.support import physics
from tests.support.helpers import C
from tests.support.interferograms import DATES, Scene, write_licsar
from tests.support.shared import needs_shared
from tests.support.user_grids import WAVELENGTH_M, pixels_over, write_raster

PLATE = "--add", "plate-motion", "--plate", "PCFC"
YEARS = 12 / 365.25


def proj_velocity_m_yr(plate, position):
    pipeline = pyproj.Transformer.from_pipeline(f"+init=ITRF2020:{plate} +t_epoch=2000")
    return np.array(pipeline.transform(*position, 2100)[:3]) / 100 - np.array(position) / 100


def rates_m_yr(truth, position, plate="PCFC"):
    """The growth of the range, and the motion along the track, from solving again for the moved point."""
    before, after = (truth.zero_doppler(position + k * proj_velocity_m_yr(plate, position)) for k in (0, 100))
    to_sensor = truth.orbit(before[0]) - position
    velocity, acceleration = truth.orbit(before[0], 1), truth.orbit(before[0], 2)
    ground_speed = (velocity @ velocity + acceleration @ to_sensor) / np.linalg.norm(velocity)
    return (after[1] - before[1]) * C / 2 / 100, (after[0] - before[0]) * ground_speed / 100


@pytest.mark.parametrize("row", read_packaged_table("plate_rotations.csv"), ids=lambda row: row["code"])
def test_each_plate_moves_as_in_proj(row):
    for name in row["code"], row["code"].lower(), row["name"].replace(" ", ""):
        for position in physics.ecef(-24, 132, 0), physics.ecef(60, 10, 0):
            velocity_m_yr = np.cross(rotation_rad_s(name), position) * 365.25 * 86_400
            assert velocity_m_yr == pytest.approx(proj_velocity_m_yr(row["code"], position), abs=1e-8)


@pytest.fixture
def grid(take, tmp_path):
    pixels = pixels_over(take)
    truth = physics.Truth(take)
    rates = [rates_m_yr(truth, pixels.position(pixel)) for pixel in np.ndindex(pixels.height.shape)]
    return write_raster(tmp_path / "dem.tif", pixels, pixels.height), np.reshape(rates, (5, 7, 2))


def test_a_stack_counts_from_its_first_or_its_reference_date(grid, product, repeat):
    path, rates = grid
    for reference, days in (None, [0, 12]), ("2019-06-27", [-12, 0]):
        cube = setap.open_stack(
            [product, repeat[1]], path, reference=reference, add="plate-motion", plate="PCFC"
        )
        expected_m = np.multiply.outer(days, -rates[..., 0]) / 365.25
        assert cube["plate_motion"].values == pytest.approx(expected_m, abs=1e-5 * YEARS)
        without = setap.open_stack([product, repeat[1]], path, reference=reference)
        assert cube["total"].values - without["total"].values == pytest.approx(expected_m, abs=1e-6)


def test_phase_and_offsets_of_esa_s_products(grid, command, esa_products, repeat, tmp_path):
    path, rates = grid
    common = esa_products["003.00"], repeat[1], "--grid", path, "--layers", "calibration", *PLATE
    assert command("phase", *common, "-o", tmp_path / "phase.tif").code == 0
    assert command("offsets", *common, "-o", tmp_path / "bias.tif").code == 0
    with rasterio.open(tmp_path / "phase.tif") as phase, rasterio.open(tmp_path / "bias.tif") as bias:
        assert phase.read(1) * WAVELENGTH_M / (4 * np.pi) / YEARS == pytest.approx(rates[..., 0], abs=1e-5)
        assert bias.read(1) / YEARS == pytest.approx(rates[..., 0], abs=1e-5)
        # Metres along the track are at each burst's mean ground speed.
        assert bias.read(2) / YEARS == pytest.approx(rates[..., 1], rel=1e-3)
        assert "plate-motion" in phase.tags()["layers"]


def write_table(path, rows):
    with path.open("w", newline="") as stream:
        writer = csv.DictWriter(stream, rows[0])
        writer.writeheader()
        writer.writerows(rows)
    return path


def test_ale_counts_from_each_target_s_epoch_and_spares_targets_with_a_velocity(
    take, product, command, tmp_path
):
    truth = physics.Truth(take)
    position = pixels_over(take).position((0, 3))
    velocity = proj_velocity_m_yr("PCFC", position)
    (burst,) = (k for k in (0, 1) if 50 < truth.pixel("IW1", k, *truth.zero_doppler(position))[0] < 1350)
    time_s, range_s = truth.annotated("IW1", burst, position)
    peak = {
        "peak_azimuth_time_utc": truth.start + np.timedelta64(round(time_s * 1e9), "ns"),
        "peak_range_time_s": range_s,
    }
    rows = []
    for name, years, speed in ("old", 10, [""] * 3), ("new", 2, [""] * 3), ("own", 10, velocity):
        place = dict(
            zip(("x", "y", "z", "vx", "vy", "vz"), (*(position - years * velocity), *speed), strict=True)
        )
        rows.append({"id": name, **place, "epoch": 2019.4527 - years, **peak})
    table = write_table(tmp_path / "targets.csv", rows)

    def errors_m(*flags):
        done = command("ale", product, "--targets", table, "--json", *flags)
        assert ("not moved with their plate" in done.err) == (not flags)
        return [np.hypot(one["range_m"], one["azimuth_m"]) for one in done.json["targets"]]

    old_m, new_m, own_m = errors_m()
    assert (old_m > 0.2, new_m > 0.04, own_m < 0.003) == (True, True, True)
    assert max(errors_m(*PLATE)) < 0.003

    write_table(table, [{**rows[0], "epoch": ""}])
    done = command("ale", product, "--targets", table, *PLATE)
    assert (done.code, "give --epoch" in done.err) == (2, True)


def test_points_with_a_velocity_get_no_plate_motion(take, product, repeat, tmp_path):
    position = pixels_over(take).position((0, 3))
    place = dict(zip("xyz", position, strict=True))
    rows = [
        {"id": name, **place, "vx": speed, "vy": speed, "vz": speed}
        for name, speed in (("a", ""), ("b", 1e-9))
    ]
    table = write_table(tmp_path / "points.csv", rows)
    written = []
    for keywords in {}, {"add": "plate-motion", "plate": [-0.404, 1.021, -2.154]}:
        path = setap.write_point_series(
            [product, repeat[1]], table, tmp_path / "out.csv", epoch=2019.0, **keywords
        )
        written.append(list(csv.DictReader(path.read_text().splitlines())))
    plain, added = written
    for axis, rate_m_yr in zip(("range", "azimuth"), rates_m_yr(physics.Truth(take), position), strict=True):
        expected_m = pytest.approx([0, rate_m_yr * YEARS, 0, 0], abs=3e-6)
        assert [float(row[f"plate-motion-{axis}"]) for row in added] == expected_m
        assert [
            float(a[f"sum-{axis}"]) - float(b[f"sum-{axis}"]) for a, b in zip(added, plain, strict=True)
        ] == expected_m


def test_correct_removes_the_ramp_and_assess_reports_it(simulation, tmp_path):
    """A plate that is forty times as fast as the Pacific makes a ramp that can be seen within weeks."""
    scene = simulation.observed[4326]
    truth = physics.Truth(simulation.takes[0])
    corners = [rates_m_yr(truth, scene.pixels.position((10, column)))[0] for column in (0, 59)]
    ramp_m = 40 * YEARS * np.multiply.outer(range(len(DATES)), np.linspace(*corners, 60))[:, None]
    data = write_licsar(tmp_path, Scene(scene.pixels, scene.range_m - simulation.true[4326].range_m + ramp_m))
    result = setap.correct(
        data, simulation.products, tmp_path / "out", add="plate-motion", plate="-16.16, 40.84, -86.16"
    )
    assert result.layers[-2:] == ["plate-motion", "calibration"]
    with rasterio.open(result.files[0]) as copy:
        assert copy.tags()["SETAP_PLATE"].startswith("-16.16,40.84,-86.16 mas/yr since 2019-06-15T05:40")
    assert "-16.16,40.84,-86.16 mas/yr" in result.report.read_text("utf-8")
    assert result.std_after_mm < 0.25 * result.std_without_layer_mm["plate-motion"]


@needs_shared
@pytest.mark.slow
def test_the_rates_over_los_angeles_are_the_expected_ones(case_product, tmp_path):
    """Computed independently, in mm a year: 29.8 away from the sensor, a spread of 4.4, and 17.8 back."""
    ranges_mm, azimuths_mm = [], []
    with setap.open_product(case_product("los-angeles")) as product:
        origin = product.epoch - np.timedelta64(round(365.25 * 86_400), "s")
        for burst in product.bursts:
            nodes = nodes_at(burst.orbit, burst.azimuth_time_s, burst.range_time_s, burst.ground)
            range_s, azimuth_s = plate_motion_shifts_s(nodes, rotation_rad_s("PCFC"), origin)
            ranges_mm.extend(1000 * range_s.ravel() * C / 2)
            azimuths_mm.extend(1000 * azimuth_s.ravel() * burst.ground_speed_m_s)
    found = np.mean(ranges_mm), np.ptp(ranges_mm), np.mean(azimuths_mm)
    assert found == pytest.approx((29.8, 4.4, -17.8), abs=0.1)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--add", "plate-motion"], "needs a plate; give --plate one of AMUR (Amur), ANTA"),
        (
            ["--add", "plate-motion", "--plate", "Atlantis"],
            "unknown plate 'Atlantis'; give --plate one of AMUR",
        ),
        (["--add", "plate-motion", "--plate", "1,2"], "unknown plate"),
        (["--add", "plate-motion", "--plate", "1e-9,2e-9,nan"], "not between"),
        (["--add", "plate-motion", "--plate", "-0.000085,-0.000519,0.000753"], "not between 0.01 and 100"),
        (["--add", "plate-motion", "--plate", "55.1,-99.1,0.26"], "looks like an Euler pole"),
        (["--add", "plate-motion", "--plate", "30.8,32.1,1.23"], "looks like an Euler pole"),
        (["--plate", "EURA"], "applies only to plate-motion"),
        (["--layers", "plate-motion"], "choose it with --add"),
        (["--add", "pole-tide"], "choose from ionosphere-azimuth, plate-motion, burst-phase"),
    ],
)
def test_a_missing_or_unknown_plate_is_refused_with_the_names(flags, words, command, product, tmp_path):
    done = command("phase", product, product, "-o", tmp_path / "out.tif", *flags)
    assert (done.code, words in done.err) == (2, True), done.err


@pytest.mark.parametrize("name", ["phase", "stack"])
def test_the_output_records_the_plate(name, grid, command, product, repeat, tmp_path):
    flags = "--add", "plate-motion", "--plate", "eura", "--grid", grid[0], "-o", tmp_path / "out.nc"
    assert command(name, product, repeat[1], *flags).code == 0
    with xarray.open_dataset(tmp_path / "out.nc") as output:
        assert output.plate.startswith("EURA of ITRF2020 (-0.085,-0.519,0.753 mas/yr) since 2019-06-15T05:")


def test_a_single_date_and_a_product_have_no_plate_motion(command, take, product, tmp_path):
    assert "zero for a single date" in command("phase", product, "-o", tmp_path / "out.tif", *PLATE).err
    assert "is not stored in products" in command("run", take.folder, "-o", tmp_path, *PLATE[:2]).err
