"""`setap apply`: simulated point targets, and real pixels."""

import hashlib
import json
import os
import resource
import shutil
import zipfile

import netCDF4
import numpy as np
import pytest
import xarray
from lxml import etree

import setap
from setap.apply.resampling import Ramp, Shifts, resample
from setap.inputs.slc.annotation import read_swath
from setap.io.input_file import InputFile
from tests.support import physics
from tests.support.esa_form import as_esa_s
from tests.support.helpers import arrays, coarse, edit, only, spawned, zipped
from tests.support.point_targets import Spot, measure, opened, slc_with, tops_spot, write_pixels
from tests.support.shared import DATA, needs_shared, real

# The centre of a burst, and its four corners, where the Doppler centroid is five times the line rate.
NODES = [(54, 200), (7, 15), (7, 395), (101, 15), (101, 395)]


class Scene:
    """Targets in five cells of IW1, displaced by physics and with the phase of equation 9."""

    def __init__(self, take, folder):
        (self.product,), truth = setap.process(take.folder, folder), physics.Truth(take)
        layers = {
            name.rpartition("/")[2]: values for name, values in arrays(self.product).items() if "IW1" in name
        }
        self.seen, self.true = [], []
        for row, column in NODES:
            cell = slice(row, row + 2), slice(column, column + 2)
            position = physics.ecef(*(layers[name][cell].mean() for name in ("lats", "lons", "height")))
            delay_s = sum(
                sign * layers[f"{name}CorrectionRg"][cell].mean()
                for name, sign in (("tropospheric", 1), ("ionospheric", -1), ("geodetic", 1))
            )
            phase_rad = -2 * np.pi * 5_405_000_454.33435 * (delay_s + physics.S1A_CALIBRATION_S["Rg"])
            self.seen.append(tops_spot(truth, "IW1", 0, *truth.annotated("IW1", 0, position), phase_rad))
            self.true.append(tops_spot(truth, "IW1", 0, *truth.zero_doppler(position), phase_rad))
        self.slc = slc_with(truth, folder, {"IW1": self.seen})


@pytest.fixture(scope="module")
def scene(pristine, tmp_path_factory):
    return Scene(pristine, tmp_path_factory.mktemp("targets"))


@pytest.fixture
def out(tmp_path):
    """Corrected pixels are large, so they do not outlive the test."""
    yield tmp_path / "out"
    shutil.rmtree(tmp_path / "out", ignore_errors=True)


def assert_targets(path, spots, with_phase):
    for spot in spots:
        line, sample, amplitude = measure(path, spot)
        assert (line, sample) == pytest.approx((spot.line, spot.sample), abs=0.01)
        assert abs(np.angle(amplitude * np.exp(-1j * spot.phase_rad * with_phase))) < 0.02
        # A phase that follows the terrain also turns the side lobes, so they no longer fit the pattern.
        assert not with_phase or abs(20 * np.log10(abs(amplitude))) < 0.05


@pytest.mark.parametrize(
    ("flags", "places", "with_phase"),
    [
        ([], "true", True),
        (["--remove-phase"], "true", False),
        (["--remove-phase", "--no-shift"], "seen", False),
    ],
    ids=["shift", "shift and phase", "phase"],
)
def test_targets_land_on_their_true_pixel_with_their_phase_or_without_it(
    command, scene, out, flags, places, with_phase
):
    assert all(abs(seen.sample - true.sample) > 1 for seen, true in zip(scene.seen, scene.true, strict=True))
    done = command("apply", scene.slc, scene.product, "-o", out, "--swath", "iw1", *flags)
    assert (done.code, done.out) == (0, f"{only(out)}\n")
    assert_targets(only(out, "*/measurement/*"), getattr(scene, places), with_phase)
    record = json.loads(only(out, "*/*.json").read_text())
    assert ("doppler" in record["shifted_by"], "troposphere" in record["phase_removed"]) == (
        places == "true",
        not with_phase,
    )


@pytest.mark.slow
def test_a_renamed_zip_and_esa_s_form_serve_borders_stay_invalid_and_nothing_is_done_twice(
    command, scene, out, tmp_path
):
    slc = shutil.copytree(scene.slc, tmp_path / "mine.SAFE")
    with opened(only(slc, "measurement/*"), "r+") as raster:
        raster.write(np.full((60, 400), 100, "c8"), 1, ((0, 60), (0, 400)))
    product = zipped(as_esa_s(scene.product, tmp_path, "002.10"), tmp_path / "etad.zip")
    corrected = setap.correct_slc(
        zipped(slc, tmp_path / "x.zip"), product, out, swaths=["IW1"], polarisations=["vv"]
    )
    assert_targets(only(corrected, "measurement/*"), scene.true, True)
    with opened(only(corrected, "measurement/*")) as raster:
        corner = raster.read(1, window=((0, 40), (0, 350)))
    assert corner[20:, 300:].all()
    assert np.count_nonzero(corner) == 20 * 50

    assert command("apply", slc, product, "-o", out, "--swath", "IW1").code == 74
    for _ in "manifest", "none":
        again = command("apply", corrected, product, "-o", tmp_path / "again", "--swath", "IW1")
        assert (again.code, "already been corrected with ETAD" in again.err) == (65, True)
        (corrected / "manifest.safe").unlink(missing_ok=True)


@pytest.mark.slow
def test_chosen_layers_move_a_target_by_themselves_alone(scene, out):
    corrected = setap.correct_slc(scene.slc, scene.product, out, swaths=["IW1"], layers="doppler")
    spot, doppler_s = (
        scene.seen[1],
        arrays(scene.product)["IW1/Burst0001/dopplerRangeShiftRg"][7:9, 15:17].mean(),
    )
    expected = spot.line, spot.sample - doppler_s * 64_345_238.1
    assert measure(only(corrected, "measurement/*"), spot)[:2] == pytest.approx(expected, abs=0.01)


@pytest.mark.slow
def test_an_slc_that_the_product_was_not_made_from_is_warned_of(scene, out, tmp_path, caplog):
    other = shutil.copytree(scene.slc, tmp_path / f"{scene.slc.name[:-9]}0000.SAFE", copy_function=os.link)
    setap.correct_slc(other, scene.product, out, swaths="IW1", polarisations="VV")
    assert f"was made from {scene.slc.stem}, not from {other.stem}" in caplog.text


def test_what_does_not_fit_is_refused(command, scene, repeat, out):
    for product, flags, code, words in (
        (repeat[1], ["--swath", "IW1"], 66, "use the product of this SLC"),
        (scene.product, [], 66, "no pixels of IW2"),
        (scene.product, ["--polarisation", "HH"], 66, "choose from"),
        (scene.product, ["--swath", "IW1", "--layers", "ocean-loading"], 66, "made without"),
        (scene.product, ["--no-shift"], 2, "nothing would be corrected"),
    ):
        done = command("apply", scene.slc, product, "-o", out, *flags)
        assert (done.code, words in done.err) == (code, True), done.err
    assert not list(out.glob("*"))


def test_a_layer_that_cannot_be_read_is_named_and_no_pixel_passes_uncorrected(command, scene, out, tmp_path):
    product = as_esa_s(scene.product, tmp_path, "003.00")
    with netCDF4.Dataset(only(product, "measurement/*"), "a") as root:
        root["IW1/Burst0001/bistaticCorrectionAz"][4, 4] = -999
    done = command("apply", scene.slc, product, "-o", out, "--swath", "IW1")
    assert (done.code, list(out.iterdir())) == (65, [])
    assert "bistaticCorrectionAz of burst 1" in done.err


@pytest.mark.slow
def test_a_disk_that_takes_no_more_leaves_no_slc(scene, out):
    def cap():
        resource.setrlimit(resource.RLIMIT_FSIZE, (5 << 20,) * 2)

    done = spawned("apply", scene.slc, scene.product, "-o", out, "--swath", "IW1", preexec_fn=cap)
    assert (done.code, list(out.iterdir())) == (74, [])


def unpacked(pattern, folder):
    with zipfile.ZipFile(real(pattern)) as archive:
        archive.extractall(folder)
    return only(folder, "*.SAFE")


def system_product(slc, folder, **tables):
    flat = {"dem": DATA / "geoid/egm2008_30arcmin.tif", "geoid": DATA / "geoid/egm2008_30arcmin.tif"}
    return setap.process(
        slc, folder, config=coarse(**tables), orbit="annotation", skip="troposphere,ionosphere", **flat
    )[0]


@needs_shared
def test_stripmap_is_shifted_with_its_phase(out, tmp_path):
    slc = unpacked("slc/S1A_S3*", tmp_path)
    for path in slc.glob("annotation/*.xml"):
        edit(path, r"<numberOfLines>\d+", "<numberOfLines>400")
    swath = read_swath(InputFile(annotation := only(slc, "annotation/*vv*")))
    centroid_hz = swath.bursts[0].doppler_centroid_hz(
        swath.first_range_time_s + 5000 * swath.sample_interval_s
    )
    seen = Spot(200.3, 5000.6, lambda lines: centroid_hz * swath.line_interval_s * lines, 1.0)
    write_pixels(annotation, (400, swath.samples), [seen])
    product = system_product(slc, tmp_path, calibration={"range_s": 2e-8, "azimuth_s": -7e-4})
    corrected = setap.correct_slc(slc, product, out, polarisations=["VV"], layers="calibration")
    true = seen._replace(
        line=seen.line + 7e-4 / swath.line_interval_s, sample=seen.sample - 2e-8 / swath.sample_interval_s
    )
    assert_targets(only(corrected, "measurement/*"), [true], True)


@needs_shared
@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
@pytest.mark.parametrize(("date", "channel"), [("20220414T102209", "HH"), ("20210401T052622", "VV")])
def test_xarray_sentinel_opens_the_corrected_image_of_a_real_safe(out, tmp_path, date, channel):
    slc = unpacked(f"slc/*{date}*", tmp_path)
    for other in slc.glob("annotation/*iw1-slc-vh*"):
        other.unlink()
    tree = etree.parse(annotation := only(slc, f"annotation/*iw1-slc-{channel.lower()}*.xml"))
    for burst in tree.findall(".//burstList/burst")[1:]:
        burst.getparent().remove(burst)
    tree.find(".//burstList").set("count", "1")
    tree.find(".//numberOfLines").text = tree.findtext(".//linesPerBurst")
    tree.write(annotation)
    shape = int(tree.findtext(".//numberOfLines")), int(tree.findtext(".//numberOfSamples"))
    write_pixels(annotation, shape, [Spot(shape[0] / 2, 9000, np.zeros_like)])

    corrected = setap.correct_slc(slc, system_product(slc, tmp_path), out, swaths="IW1")
    # SCT needs as many annotations in the manifest as images, and ISCE needs IW2's on disk.
    assert (
        len(etree.parse(corrected / "manifest.safe").xpath("//dataObject[@repID='s1Level1ProductSchema']"))
        == 1
    )
    assert len(list(corrected.glob("annotation/*.xml"))) == len(list(slc.glob("annotation/*.xml")))
    with xarray.open_dataset(corrected, engine="sentinel-1", group=f"IW1/{channel}") as swath:
        assert swath.measurement.shape == shape
        assert abs(swath.measurement[shape[0] // 2 - 3 : shape[0] // 2 + 3, 8995:9005].values).max() > 15_000
    streams = list(etree.parse(corrected / "manifest.safe").iter("byteStream"))
    assert len(streams) >= 2
    for stream in streams:
        assert hashlib.md5((corrected / stream[0].get("href")).read_bytes()).hexdigest() == stream[1].text


@pytest.fixture(scope="module")
def azores():
    """Real pixels, the line of their burst that they start at, and their ramp."""
    swath = read_swath(InputFile(real("slc/s1a-iw3-slc-vv-20220918*.xml")))
    with opened(real("slc/*.tiff")) as raster:
        pixels = raster.read(1).astype("c8")
    burst, first = divmod(9799, swath.lines_per_burst)
    speed_m_s = np.linalg.norm(swath.orbit.velocity_ecef_m_s, axis=1).mean()
    return (
        pixels,
        first,
        Ramp.of(swath, swath.bursts[burst], speed_m_s, range(10_999, 10_999 + pixels.shape[1])),
    )


@needs_shared
def test_deramping_centres_the_azimuth_spectrum_of_real_pixels(azores):
    pixels, first, ramp = azores
    flat = pixels * np.exp(-2j * np.pi * ramp.turns(first + np.arange(len(pixels), dtype=float)))
    # The first half is land; the sea after it moves, and has a Doppler shift of its own.
    for part in flat, *np.array_split(flat[:300], 4):
        assert abs(np.angle(np.vdot(part[:-1], part[1:]))) / (2 * np.pi) < 0.02
    in_band = np.abs(np.fft.fftfreq(len(pixels))) < 0.36
    before, after = (np.abs(np.fft.fft(values, axis=0)) ** 2 for values in (pixels, flat))
    assert before[in_band].sum() / before.sum() < 0.8
    assert after[in_band].sum() / after.sum() > 0.98


@needs_shared
@pytest.mark.parametrize(("lines", "samples"), [(0.5, 0.5), (-0.23, 1.37)])
def test_real_pixels_keep_their_power_and_come_back_coherent(azores, lines, samples):
    pixels, first, ramp = azores

    def shifted(values, sign):
        shifts = Shifts(
            np.tile([sign * lines, sign * samples, 0], (2, 2, 1)), np.zeros(2000), np.zeros(values.shape[1])
        )
        return resample(values, first, range(first, first + len(values)), ramp, shifts)

    there = shifted(pixels, 1)
    original, there, back = (
        values[20:-20, 20:-20].astype("c16") for values in (pixels, there, shifted(there, -1))
    )
    assert abs(20 * np.log10(np.linalg.norm(there) / np.linalg.norm(original))) < 0.05
    assert np.vdot(original, there).real / np.linalg.norm(original) ** 2 < 0.8
    assert np.vdot(original, back).real / np.linalg.norm(original) / np.linalg.norm(back) > 0.995
