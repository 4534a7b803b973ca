"""The ionospheric azimuth shift against a closed form and a focused aperture, and its use."""

import csv
import dataclasses

import numpy as np
import pytest
import rasterio
import s1etad
from scipy.optimize import brentq, minimize_scalar

import setap
from setap.corrections.ionosphere import ionospheric_azimuth_shift_s
from setap.geometry.geolocation import nodes_at
from setap.model.auxiliary import TecMaps
from setap.model.places import GeoGrid
from setap.simulate.take import write_take
from tests.support import physics
from tests.support.helpers import TINY, C, arrays, assert_same, coarse, computed, only, steep_ionosphere
from tests.support.point_targets import measure, slc_with, tops_spot
from tests.support.user_grids import pixels_over, write_raster

FREQUENCY_HZ = 5_405_000_454.33435
M_PER_TECU = 0.9 * 40.3e16 / FREQUENCY_HZ**2
SHELL_M = 6_821_000.0
ADD = "--add", "ionosphere-azimuth"


class Pass:
    """An ascending pass over the equator at the start of its TEC maps' hour."""

    def __init__(self, folder):
        scenario = dataclasses.replace(TINY, from_node_deg=-0.5, swaths=("IW2",))
        self.truth = physics.Truth(write_take(folder / "take", scenario))
        (path,) = setap.process(folder / "take", folder / "product", config=coarse(), skip="troposphere")
        with setap.open_product(path) as product:
            (burst,) = product.bursts
            self.nodes = nodes_at(burst.orbit, burst.azimuth_time_s, burst.range_time_s, burst.ground)
            self.ground_speed_m_s = burst.ground_speed_m_s

    def shift_s(self, tecu, gap=None):
        """`tecu` is a function of latitude and longitude in a frame that turns with the Sun."""
        latitude, longitude = np.meshgrid(np.arange(-87.5, 88, 2.5), np.arange(-180, 181, 5), indexing="ij")
        hours = np.array([-1, 1])
        maps = [tecu(latitude, longitude + 15 * hour).astype("f4") for hour in hours]
        if gap is not None:
            maps[0][gap(latitude)] = np.nan
        times = self.truth.start + hours * np.timedelta64(1, "h")
        grids = tuple(GeoGrid(one, -87.5, -180, 2.5, 5) for one in maps)
        return ionospheric_azimuth_shift_s(self.nodes, TecMaps(times, grids, SHELL_M), FREQUENCY_HZ, 0.9)

    def position(self, node):
        return physics.ecef(*(values[node] for values in dataclasses.astuple(self.nodes.ground)))

    def pierce(self, position, time_s):
        """The pierce point, its share of the way from the ground to the sensor, and the slant factor."""
        ray = self.truth.orbit(time_s) - position
        share = brentq(lambda share: np.linalg.norm(position + share * ray) - SHELL_M, 0, 1, xtol=1e-15)
        point = position + share * ray
        return point, share, SHELL_M * np.linalg.norm(ray) / (point @ ray)


@pytest.fixture(scope="module")
def equator(tmp_path_factory):
    return Pass(tmp_path_factory.mktemp("equator"))


@pytest.mark.parametrize("node", [(0, 0), (5, 20), (-1, -1)])
def test_a_northward_gradient_gives_the_closed_form(equator, node):
    orbit, position = equator.truth.orbit, equator.position(node)
    time_s, _ = equator.truth.zero_doppler(position)
    point, share, slant = equator.pierce(position, time_s)
    # The content is zero at the pierce point, so that the change of the slant factor does not count.
    found_s = equator.shift_s(
        lambda latitude, _: 1.75 * (latitude - np.degrees(np.arcsin(point[2] / SHELL_M)))
    )[node]
    northward_deg_s = np.degrees(share * orbit(time_s, 1)[2] / SHELL_M)
    ranges_m = [np.linalg.norm(orbit(time_s + lag_s) - position) for lag_s in (-0.5, 0, 0.5)]
    expected_s = M_PER_TECU * slant * 1.75 * northward_deg_s / (np.diff(ranges_m, 2)[0] / 0.25)
    assert found_s == pytest.approx(expected_s, rel=0.002)


def test_such_a_gradient_shifts_an_ascending_pass_forwards_by_twelve_centimetres(equator):
    shift_s = equator.shift_s(lambda latitude, _: 50 + 1.75 * np.clip(latitude, -25, 25))
    assert shift_s.mean() * equator.ground_speed_m_s == pytest.approx(0.12, abs=0.015)


def anomaly_tecu(latitude, longitude):
    return 60 + 30 * np.sin(np.radians(14 * latitude + 20)) + 25 * np.cos(np.radians(4 * longitude + 70))


@pytest.mark.parametrize("node", [(0, 0), (5, 20), (-1, -1)])
def test_a_focused_aperture_has_its_peak_there(equator, node):
    orbit, position = equator.truth.orbit, equator.position(node)
    times_s = equator.truth.zero_doppler(position)[0] + np.linspace(-0.08, 0.08, 81)
    advance_m = []
    for time_s in times_s:
        (x, y, z), _, slant = equator.pierce(position, time_s)
        place = np.degrees(np.arcsin(z / SHELL_M)), np.degrees(np.arctan2(y, x)) + time_s / 240
        advance_m.append(M_PER_TECU * slant * anomaly_tecu(*place))

    def echo(lag_s, extra_m=0.0):
        return np.exp(
            -4j
            * np.pi
            * FREQUENCY_HZ
            / C
            * (np.linalg.norm(orbit(times_s - lag_s) - position, axis=1) - extra_m)
        )

    received = echo(0, np.array(advance_m))
    peak_us = minimize_scalar(
        lambda lag_us: -abs(np.vdot(echo(lag_us * 1e-6), received)), bounds=(-500, 500)
    ).x
    assert peak_us * 1e-6 * equator.ground_speed_m_s > 0.3
    assert equator.shift_s(anomaly_tecu)[node] == pytest.approx(peak_us * 1e-6, rel=0.005)


def test_the_shift_has_no_step_at_a_cell_s_edge(equator):
    """The pierce points cross the equator, where the gradient of this bilinear map jumps by 0.2 m."""
    latitudes = [
        equator.pierce(equator.position(node), equator.truth.zero_doppler(equator.position(node))[0])[0][2]
        for node in ((0, 0), (-1, -1))
    ]
    assert latitudes[0] * latitudes[1] < 0
    shift_m = equator.shift_s(lambda latitude, _: 50 + 0.6 * latitude**2) * equator.ground_speed_m_s
    assert np.abs(np.diff(shift_m, axis=0)).max() < 0.003


def test_a_distant_gap_is_harmless_and_a_near_one_gives_no_value(equator):
    whole = equator.shift_s(anomaly_tecu)
    assert equator.shift_s(anomaly_tecu, lambda latitude: latitude > 9) == pytest.approx(whole, rel=0.02)
    assert np.isnan(equator.shift_s(anomaly_tecu, lambda latitude: latitude > 1)).all()


@pytest.fixture(scope="module")
def added(tmp_path_factory):
    """Two dates with the layer, whose gradients differ. Their takes are in the folders beside them."""
    folder = tmp_path_factory.mktemp("added")
    products = []
    for number, scenario in enumerate((TINY, TINY.repeated())):
        with steep_ionosphere(2 - number):
            take = write_take(folder / str(number), scenario)
        products += setap.process(take.folder, folder, config=coarse(), add=ADD[1])
    return products


def test_the_layer_is_stored_outside_the_sums_and_changes_nothing_else(added, pristine, command):
    found = arrays(added[0])
    own = {name: found.pop(name) for name in list(found) if name.endswith("/ionosphericCorrectionAz")}
    assert len(own) == 3
    assert_same(found, computed(added[0].parent / "0"))
    assert command("verify", added[0]).code == 0
    layers = command("info", added[0], "--json").json["layers"]
    assert [key for key in layers if "ionosphere" in key] == ["ionosphere", "ionosphere-azimuth"]

    truth = physics.Truth(pristine)
    position = physics.ecef(*(found[f"IW1/Burst0001/{name}"][5, 20] for name in ("lats", "lons", "height")))
    time_s, _ = truth.zero_doppler(position)
    rays = [truth.orbit(time_s + lag_s) - position for lag_s in (-1, 0, 1)]
    with steep_ionosphere(2):
        tecu = [
            truth.slant_tecu(
                truth.start + np.timedelta64(round(time_s + lag_s), "s"), position, ray / np.linalg.norm(ray)
            )
            for lag_s, ray in zip((-1, 0, 1), rays, strict=True)
        ]
    expected_m = 6800 * M_PER_TECU * (tecu[2] - tecu[0]) / 2 / np.diff(np.linalg.norm(rays, axis=1), 2)[0]
    # The maps are rounded to 0.1 TEC units.
    assert expected_m < -0.1
    assert 6800 * own["IW1/Burst0001/ionosphericCorrectionAz"][5, 20] == pytest.approx(expected_m, abs=0.003)


@pytest.mark.filterwarnings("ignore:::s1etad")
def test_s1etad_reads_such_a_product(added):
    etad = s1etad.Sentinel1Etad(added[0])
    correction = etad["IW1"][1].get_correction("ionospheric")
    np.testing.assert_array_equal(correction["x"], arrays(added[0])["IW1/Burst0001/ionosphericCorrectionRg"])
    assert etad.processing_setting()["ionosphericDelayCorrection"] is True
    assert etad.get_statistics("ionospheric", meter=True)["x"].mean > 0


def test_it_is_used_only_on_request(added, pristine, command, tmp_path):
    pixels = pixels_over(pristine)
    grid = write_raster(tmp_path / "dem.tif", pixels, pixels.height)
    place = pixels.latitude[2, 3], pixels.longitude[2, 3], pixels.height[2, 3]
    (table := tmp_path / "points.csv").write_text("id,lat,lon,height\na,{},{},{}\n".format(*place))
    stored_m = []
    for path in added:
        with setap.open_product(path) as product:
            stored_m.append(product.at_ground(*place, unit="m")["ionosphericCorrectionAz"].values.item())
    assert abs(stored_m[1] - stored_m[0]) > 0.001

    biases_m, sums_m = [], []
    for flags in (), ADD:
        assert command("offsets", *added, "--grid", grid, "-o", tmp_path / "bias.tif", *flags).code == 0
        with rasterio.open(tmp_path / "bias.tif") as raster:
            biases_m.append(raster.read()[:2, 2, 3])
        assert command("stack", *added, "--points", table, "-o", tmp_path / "out.csv", *flags).code == 0
        rows = list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))
        assert ("ionosphere-azimuth" in rows[0]) == bool(flags)
        sums_m.append([float(row["sum-azimuth"]) for row in rows])
    assert biases_m[1] - biases_m[0] == pytest.approx([0, stored_m[1] - stored_m[0]], abs=1e-5)
    assert np.subtract(*sums_m[::-1]) == pytest.approx(stored_m, abs=1e-5)


@pytest.mark.slow
def test_apply_and_ale_take_it_off_a_target_that_it_has_shifted(added, pristine, command, tmp_path):
    truth = physics.Truth(pristine)
    found = arrays(added[0])
    position = physics.ecef(*(found[f"IW1/Burst0001/{name}"][5, 20] for name in ("lats", "lons", "height")))
    shift_s = found["IW1/Burst0001/ionosphericCorrectionAz"][5, 20]
    time_s, range_s = truth.annotated("IW1", 0, position)
    spot = tops_spot(truth, "IW1", 0, time_s + shift_s, range_s)
    slc = slc_with(truth, tmp_path, {"IW1": [spot]})
    (table := tmp_path / "targets.csv").write_text("id,x,y,z\na,{},{},{}\n".format(*position))
    lines, errors_m = [], []
    for flags in (), ADD:
        done = command(
            "apply", slc, added[0], "-o", tmp_path / "out", "--swath", "IW1", "--overwrite", *flags
        )
        assert done.code == 0
        lines.append(measure(only(tmp_path, "out/*/measurement/*"), spot)[0])
        errors_m.append(
            command("ale", added[0], "--targets", table, "--slc", slc, "--json", *flags).json["targets"][0][
                "azimuth_m"
            ]
        )
    assert (lines[0] - lines[1]) * truth.number("IW1", "azimuthTimeInterval") == pytest.approx(
        shift_s, rel=0.3
    )
    assert errors_m[0] - errors_m[1] == pytest.approx(6800 * shift_s, rel=0.02)


def test_what_cannot_use_it_says_so(added, pristine, product, command, tmp_path):
    output = "-o", tmp_path / "out.tif"
    for arguments, code, words in (
        (("offsets", product, added[1], *output), 66, "make it again with `--add ionosphere-azimuth`"),
        (("phase", added[0], *output), 2, "only through burst-phase"),
        (("run", pristine.folder, "-o", tmp_path, "--skip", "ionosphere"), 2, "needs the layer ionosphere"),
    ):
        done = command(*arguments, *ADD)
        assert (done.code, words in done.err) == (code, True), done.err
