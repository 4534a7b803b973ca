"""The burst phase: simulated TOPS targets in an overlap, the satellites' biases, and grids of one burst."""

import dataclasses
import shutil

import h5py
import numpy as np
import pytest
import rasterio

import setap
from setap.corrections.burst_phase import burst_phase_rad
from setap.inputs.instrument import tabulated_bias_s
from setap.inputs.slc.images import find_images
from setap.simulate.take import write_take
from tests.support import physics
from tests.support.esa_form import as_esa_s
from tests.support.helpers import TINY, coarse, only, steep_ionosphere, zipped
from tests.support.interferograms import CASES, RAD_PER_M, read_geotiff
from tests.support.point_targets import measure, slc_with, tops_spot
from tests.support.shared import needs_shared, real
from tests.support.user_grids import UTM, pixels_over, write_opera, write_raster

ADD = "--add", "burst-phase"
AUX_INS = {
    "S1C": "S1C_AUX_INS_V20250224T000000_G20250519T123409",
    "S1D": "S1D_AUX_INS_V20251110T000000_G20260415T145928",
}
BIAS_S = {"S1C": -19.685e-6, "S1D": -66.299e-6}
UNKNOWN = "S1D_AUX_INS_V20251110T000000_G20270101T000000"


class Date:
    """Two bursts of IW1, and pixels of UTM around a point in the middle of their overlap."""

    def __init__(self, folder, mission, aux_ins=None):
        scenario = dataclasses.replace(
            TINY, bursts=2, swaths=("IW1", "IW2"), mission=mission, aux_ins=aux_ins or AUX_INS[mission]
        )
        with steep_ionosphere(1):
            self.take = write_take(folder / "take", scenario.repeated() if mission == "S1D" else scenario)
        self.truth = physics.Truth(self.take)
        (self.product,) = setap.process(
            folder / "take", folder / "product", swath="IW1", add="ionosphere-azimuth"
        )
        with setap.open_product(self.product) as product:
            self.burst_ids = [burst.attribute("burstId") for burst in product.bursts]
            self.centre = tuple(product.bursts[1].array(name)[7, 200] for name in ("lats", "lons"))
            self.height_m = product.bursts[1].array("height")[7, 200]
        self.bias_s = BIAS_S[mission]

    def phase_rad(self, burst, position, shift_s):
        return -2 * np.pi * self.truth.doppler("IW1", burst, *self.truth.zero_doppler(position))[0] * shift_s


@pytest.fixture(scope="module")
def dates(tmp_path_factory):
    return [Date(tmp_path_factory.mktemp(mission), mission) for mission in AUX_INS]


@pytest.fixture(scope="module")
def pixels(dates):
    """Within 200 m of the middle of the overlap."""
    coarse_pixels = pixels_over(dates[0].take, UTM, (1, 1), dates[0].centre)
    x, y = coarse_pixels.transform @ (0.5, 0.5)
    filled = (np.full((3, 3), one.item()) for one in (*coarse_pixels[:2], dates[0].height_m))
    return coarse_pixels._make([*filled, UTM, rasterio.Affine(100, 0, x - 150, 0, -100, y + 150)])


def pair_rad(dates, pixels, burst):
    """The interferogram's phase at the middle pixel, from the biases alone."""
    first, second = (date.phase_rad(burst, pixels.position((1, 1)), date.bias_s) for date in dates)
    return first - second


@pytest.mark.slow
def test_the_step_of_shifted_targets_in_the_overlap_vanishes(dates, pixels, command, tmp_path):
    date, position = dates[1], pixels.position((1, 1))
    seen, expected = [], []
    for burst in 0, 1:
        layers = date.truth.layers("IW1", burst, position)
        time_s, range_s = date.truth.annotated("IW1", burst, position)
        # Coregistration by orbits allows for the shifts of focusing, but not for the tide or the bias.
        time_s -= layers["geodeticCorrectionAz"] + physics.S1A_CALIBRATION_S["Az"]
        expected.append(tops_spot(date.truth, "IW1", burst, time_s, range_s))
        seen.append(
            tops_spot(
                date.truth, "IW1", burst, time_s + layers["geodeticCorrectionAz"] + date.bias_s, range_s
            )
        )
    slc = slc_with(date.truth, tmp_path, {"IW1": seen})

    def step_rad(*flags):
        output = "-o", tmp_path / "out", "--overwrite", "--swath", "IW1", "--layers", "solid-tide,calibration"
        assert command("apply", slc, date.product, *output, "--remove-phase", "--no-shift", *flags).code == 0
        early, late = (measure(only(tmp_path, "out/*/measurement/*"), spot)[2] for spot in expected)
        return np.angle(early / late)

    assert abs(step_rad()) > 1.5
    assert abs(step_rad(*ADD)) < 0.02


@pytest.mark.parametrize("burst", [0, 1])
def test_a_single_burst_s_grid_gets_that_burst_in_stack_and_phase(burst, dates, pixels, command, tmp_path):
    products = [date.product for date in dates]
    cslc = write_opera(tmp_path / f"OPERA_L2_CSLC-S1_T141-{dates[0].burst_ids[burst]:06}-IW1_x.h5", pixels)
    expected_rad = pytest.approx(pair_rad(dates, pixels, burst), abs=0.005)
    assert 0.6 < abs(expected_rad.expected) < 0.8
    done = command(
        "phase", *products, "--grid", cslc, "--layers", "calibration", *ADD, "-o", tmp_path / "out.tif"
    )
    assert (done.code, "Warning" in done.err) == (0, False), done.err
    assert read_geotiff(tmp_path / "out.tif")[0, 1, 1] == expected_rad

    with h5py.File(cslc := cslc.rename(tmp_path / "renamed.h5"), "r+") as root:
        root["identification/burst_id"] = f"t141_{dates[0].burst_ids[burst]:06}_iw1"
    first_m, second_m = setap.open_stack(products, cslc, layers="calibration", add=ADD[1])[
        "burst_phase"
    ].values[:, 1, 1]
    assert (first_m - second_m) * RAD_PER_M == expected_rad


def test_a_mosaic_is_warned_of_and_a_burst_s_grid_gets_the_suggestion_once(dates, pixels, command, tmp_path):
    products = [date.product for date in dates]
    mosaic = write_raster(tmp_path / "mosaic.tif", pixels)
    cslc = write_opera(tmp_path / f"t141_{dates[0].burst_ids[0]:06}_iw1_20190615.h5", pixels)
    for grid, flags, seams, suggestions in (mosaic, ADD, 1, 0), (mosaic, (), 0, 0), (cslc, (), 0, 1):
        for name in "stack", "phase":
            done = command(name, *products, "--grid", grid, "-o", tmp_path / "out.nc", *flags)
            assert done.code == 0
            assert (done.err.count("is a mosaic"), done.err.count("--add burst-phase removes")) == (
                seams,
                suggestions,
            )
    other = write_opera(tmp_path / "t141_000001_iw1.h5", pixels)
    done = command("stack", *products, "--grid", other, "-o", tmp_path / "out.nc", *ADD)
    assert (done.code, "burst 1 of IW1, which the products lack" in done.err) == (66, True)


def test_correct_removes_the_step_between_hyp3_bursts_and_assess_reports_each_term(
    dates, pixels, command, tmp_path
):
    (tmp_path / "data").mkdir()
    for burst, number in enumerate(dates[0].burst_ids):
        path = tmp_path / f"data/S1_{number:06}_IW1_20190615_20190627_VV_INT80_12E3_unw_phase.tif"
        write_raster(path, pixels, np.full((3, 3), pair_rad(dates, pixels, burst)))
    common = tmp_path / "data", *(date.product for date in dates), "--layers", "calibration", "--json"
    assert command("assess", *common).err.count("--add burst-phase removes") == 1
    done = command("correct", *common, *ADD, "-o", tmp_path / "out")
    assert "Warning" not in done.err
    assert [read_geotiff(file)[0, 1, 1] for file in done.json["files"]] == pytest.approx([0, 0], abs=0.005)
    result = command("assess", *common, "--add", "burst-phase,ionosphere-azimuth").json
    assert list(result["std_without_layer_mm"]) == ["burst-phase", "ionosphere-azimuth", "calibration"]
    path.rename(path.with_name(path.name.replace(f"{number:06}", "123456")))
    assert (
        "is left out: is burst 123456 of IW1, which the products lack" in command("assess", *common, *ADD).err
    )


def test_tides_plates_and_the_ionosphere_shift_the_carrier_but_focusing_does_not(dates, pixels, tmp_path):
    cslc = write_opera(tmp_path / f"t141_{dates[0].burst_ids[0]:06}_iw1.h5", pixels)
    terms = {"add": "burst-phase,plate-motion,ionosphere-azimuth", "plate": (20, 20, 20)}
    products = [date.product for date in dates]
    cube = setap.open_stack(products, cslc, **terms).isel(time=1, y=1, x=1)
    table = tmp_path / "point.csv"
    table.write_text("id,x,y,z\na,{},{},{}\n".format(*pixels.position((1, 1))))
    terms["add"] = "plate-motion,ionosphere-azimuth"
    row = np.genfromtxt(
        setap.write_point_series(products, table, tmp_path / "out.csv", **terms),
        None,
        delimiter=",",
        names=True,
        deletechars="",
        encoding="utf-8",
    )[1]
    with setap.open_product(products[1]) as product:
        per_m = dates[1].phase_rad(0, pixels.position((1, 1)), 1 / product.bursts[0].ground_speed_m_s)
        bias_m = dates[1].bias_s * product.bursts[0].ground_speed_m_s
    shift_m = row["solid-tide-azimuth"] + row["plate-motion-azimuth"] + bias_m
    assert (
        min(abs(row[name]) for name in ("solid-tide-azimuth", "plate-motion-azimuth", "ionosphere-azimuth"))
        > 0.005
    )
    assert cube["burst_phase"].item() * RAD_PER_M == pytest.approx(per_m * shift_m, abs=0.002)
    assert cube["ionosphere_azimuth"].item() * RAD_PER_M == pytest.approx(
        per_m * row["ionosphere-azimuth"], abs=0.001
    )
    assert cube["total"].item() == pytest.approx(
        sum(cube[name].item() for name in cube if name != "total"), abs=1e-6
    )


@pytest.mark.parametrize("name", ["hyp3 gamma", "licsar"])
def test_correct_refuses_it_after_spectral_diversity(name, simulation, command, tmp_path):
    data = CASES[name].write(tmp_path / "data", simulation.observed[CASES[name].epsg])
    done = command("correct", data, simulation.products, "-o", tmp_path / "out", *ADD)
    assert (done.code, "has had spectral diversity" in done.err) == (2, True)


def test_one_satellite_s_dates_get_no_suggestion(simulation, command, tmp_path):
    data = CASES["disp-s1"].write(tmp_path, simulation.observed[UTM])
    assert "burst-phase" not in command("assess", data, simulation.products).err


def screen(command, product, folder, *flags):
    done = command(
        "phase", product, "--per-burst", "--layers", "calibration", *ADD, "-o", folder / "out.nc", *flags
    )
    if done.code:
        return done
    with h5py.File(folder / "out.nc") as root:
        return root["IW1/Burst0001/phase"][:]


def test_esa_s_products_take_the_chirp_rate_and_the_name_from_the_slc(dates, pixels, command, tmp_path):
    date = dates[1]
    theirs = as_esa_s(date.product, tmp_path, "003.00")
    done = screen(command, theirs, tmp_path)
    assert (done.code, "name this SLC, or a folder of SLCs, with --slc" in done.err) == (66, True)
    assert screen(command, theirs, tmp_path, "--slc", dates[0].take.folder).code == 66
    slcs = "--slc", dates[0].take.slcs[0], "--slc", date.take.folder
    np.testing.assert_allclose(
        screen(command, theirs, tmp_path, *slcs), screen(command, date.product, tmp_path)
    )

    loose = shutil.copytree(date.take.slcs[0] / "annotation", tmp_path / "loose")
    assert "with its manifest.safe" in screen(command, theirs, tmp_path, "--slc", loose).err

    # Without burst IDs, the position of the grid identifies its burst.
    cslc = write_opera(
        tmp_path / "t141_000001_iw1.h5",
        pixels_over(date.take, UTM, (9, 15), (date.centre[0] - 0.07, date.centre[1])),
    )
    found = setap.open_stack(theirs, cslc, add=ADD[1], slcs=date.take.slcs[0])["burst_phase"].values
    named = cslc.rename(tmp_path / f"t141_{date.burst_ids[1]:06}_iw1.h5")
    np.testing.assert_allclose(
        found, setap.open_stack(date.product, named, add=ADD[1])["burst_phase"].values, atol=1e-6
    )


def write_aux_ins(folder, name, bias_s):
    rows = "".join(
        f"<internalCalibrationParams><swath>{swath}</swath><polarisation>{channel}</polarisation>"
        ""
        f"<azimuthTimeBias>{bias_s if (swath, channel) == ('IW1', 'VV') else 0}</azimuthTimeBias>"
        "</internalCalibrationParams>"
        for swath in ("S1", "IW1", "IW2")
        for channel in ("HH", "VV")
    )
    (path := folder / f"{name}.SAFE/data/s1d-aux-ins.xml").parent.mkdir(parents=True)
    path.write_text(
        f"<auxiliaryInstrument><internalCalibrationParamsList>{rows}</internalCalibrationParamsList></auxiliaryInstrument>"
    )
    return path.parents[1]


@pytest.mark.slow
def test_an_unknown_name_is_reported_until_its_own_file_is_given(dates, command, tmp_path):
    date = Date(tmp_path, "S1D", UNKNOWN)
    known_rad = screen(command, dates[1].product, tmp_path)
    neighbour = write_aux_ins(tmp_path / "other", AUX_INS["S1D"], 1e-5)
    for flags in (), ("--slc", neighbour):
        done = screen(command, date.product, tmp_path, *flags)
        assert (done.code, f"focused with {UNKNOWN}, whose azimuth time bias" in done.err) == (66, True)
    own = write_aux_ins(tmp_path / "aux", UNKNOWN, 2 * date.bias_s)
    packed = zipped(own, tmp_path / f"{UNKNOWN}.SAFE.zip")
    np.testing.assert_allclose(
        screen(command, date.product, tmp_path, "--slc", packed), 2 * known_rad, atol=1e-5
    )

    (recorded,) = setap.process(date.take.folder, tmp_path / "again", swath="IW1", aux=[own, neighbour])
    np.testing.assert_allclose(screen(command, recorded, tmp_path), 2 * known_rad, atol=1e-5)
    # The real file takes precedence over the table.
    ratio = 1e-5 / date.bias_s
    np.testing.assert_allclose(
        screen(command, dates[1].product, tmp_path, "--slc", neighbour), ratio * known_rad, atol=1e-5
    )


def test_a_damaged_aux_ins_does_not_prevent_a_product(dates, tmp_path, caplog):
    file = only(write_aux_ins(tmp_path, AUX_INS["S1C"], 0), "data/*")
    file.write_text(file.read_text()[:-30])
    setap.process(dates[0].take.folder, tmp_path / "out", config=coarse(), aux=tmp_path)
    assert f"Skipping {file}" in caplog.text


@needs_shared
@pytest.mark.parametrize(
    ("pattern", "name", "bias_s"),
    [
        ("S1C_S3*", AUX_INS["S1C"], -19.685e-6),
        ("*_93A7.zip", "S1A_AUX_INS_V20231201T000000_G20250116T092837", 0),
        ("*_07B5.zip", "S1A_AUX_INS_V20140908T000000_G20140909T130314", 0),
    ],
)
def test_real_manifests_name_their_aux_ins(pattern, name, bias_s):
    image = find_images([real(f"slc/{pattern}")])[0]
    assert (image.slice.slice.aux_ins, tabulated_bias_s(image.swath.mission, name)) == (name, bias_s)


@needs_shared
@pytest.mark.slow
def test_ten_centimetres_make_the_expected_steps_in_a_real_scene(case_product):
    """Computed independently: 0.44, 0.37 and 0.39 rad in IW1, IW2 and IW3."""
    steps_rad = []
    with setap.open_product(case_product("spain")) as product:
        for swath in product.swaths:
            early, late = [burst for burst in product.bursts if burst.swath == swath][:2]
            seam = (
                np.array((early.azimuth_time_s[-1] + late.azimuth_time_s[0]) / 2),
                np.array(early.range_time_s.mean()),
            )
            shifts_s = [
                next(iter(one.values("dopplerRangeShiftRg", *seam).values())) for one in (early, late)
            ]
            phases_rad = burst_phase_rad(
                np.array(shifts_s), early.attribute("chirpRate"), 0.1 / early.ground_speed_m_s
            )
            steps_rad.append(phases_rad[1] - phases_rad[0])
    assert steps_rad == pytest.approx([0.44, 0.37, 0.39], abs=0.01)


def test_what_cannot_use_it_says_so(dates, command, tmp_path):
    date = dates[0]
    (without,) = setap.process(date.take.folder, tmp_path, config=coarse(), skip="doppler")
    for arguments, code, words in (
        (("apply", date.take.slcs[0], date.product, "--remove-phase"), 2, "--remove-phase --no-shift"),
        (("offsets", date.product, dates[1].product), 2, "burst-phase cannot be added here"),
        (("phase", without), 66, "was made without doppler"),
    ):
        done = command(*arguments, "-o", tmp_path / "out.nc", *ADD)
        assert (done.code, words in done.err) == (code, True), done.err
