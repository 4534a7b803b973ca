"""Every available real file gives the right result, or a refusal of one line that names its cause."""

import re

import netCDF4
import numpy as np
import pytest
import rasterio
import rasterio.warp

import setap
from setap.corrections.troposphere.refractivity import refractivity
from setap.inputs import blq, ionex, orbit, tide_model
from setap.inputs.calibration import read_calibration
from setap.inputs.configuration import with_scf
from setap.inputs.discovery import discover
from setap.inputs.kinds import InputKind
from setap.inputs.slc.annotation import read_swath
from setap.inputs.slc.takes import find_takes
from setap.inputs.targets import read_targets
from setap.inputs.terrain.height_raster import height_raster_or_none
from setap.inputs.weather.epoch import assemble
from setap.inputs.weather.formats import reader_of
from setap.inputs.weather.store import EpochStore
from setap.io.xml import parse_xml
from setap.model.auxiliary import TIDES
from setap.model.times import TimeSpan, utc
from tests.support import physics
from tests.support.helpers import C, coarse, only
from tests.support.shared import DATA, needs_shared

pytestmark = needs_shared

# What InSAR processors write is not an input of a run; one test below has those files.
FILES = sorted(path for path in DATA.rglob("*") if path.is_file() and DATA / "insar" not in path.parents)
REFUSED = {
    "weather/(ml_partial|gaussian)/": "partial columns|has no .* for",
    "weather/spectral/": "spectral coefficients",
    "test_erai": "without known coefficients",
    "PLEV_202001|data_fc": "partial columns",
    "LASC2019": "ensemble",
    "_cuts.csv": "no header row",
}
# Tables for tests, schemas and notes: none is an input.
PASSED_OVER = r".*\.(json|md|xsd)|(reference|esa|geoid)/[^/]*\.csv"


def check_slc(file):
    swath = read_swath(file)
    assert f"{swath.mission}-{swath.name}-slc-{swath.polarisation}".lower() in file.name
    assert len(swath.bursts) == max(file.read().count(b"<burst>"), not swath.is_tops)


def check_orbit(file):
    vectors = orbit.read_vectors(orbit.read_header(file))
    assert len(vectors.times) == file.read().count(b"<OSV>")
    # Each step is the mean of its two velocities times its length, but for the orbit's curve.
    steps_s = np.diff(vectors.times)[:, None] / np.timedelta64(1, "s")
    mean_m_s = (vectors.velocity_ecef_m_s[1:] + vectors.velocity_ecef_m_s[:-1]) / 2
    assert np.abs(np.diff(vectors.position_ecef_m, axis=0) - mean_m_s * steps_s).max() < 1


def check_ionex(file):
    maps = ionex.read_maps(ionex.read_header(file)).maps
    lines = file.read().decode("latin-1").splitlines()
    starts = [k for k, line in enumerate(lines) if "START OF TEC MAP" in line]
    assert len(maps) == len(starts)
    assert maps[max(maps)].values[-1, 0] == pytest.approx(int(lines[starts[-1] + 3][:5]) / 10)


def check_weather(file):
    epochs, unusable = assemble(reader_of(file).scan(file, TimeSpan(utc("2000-01-01"), utc("2030-01-01"))))
    if unusable:
        raise unusable[0].error
    (epoch,) = epochs
    columns = EpochStore.read(epoch, [epoch.grid.box]).columns(epoch.grid.box)
    # The dry delay above a level is 2.28 mm for each hectopascal there (Saastamoinen).
    height_m, pressure_pa, kelvin = (
        columns.geoid_height_m[0],
        columns.pressure_pa[0],
        columns.temperature_k[0],
    )
    ppm = np.array([refractivity(p, t, 0.0, False) for p, t in zip(pressure_pa, kelvin, strict=True)])
    delay_m = 1e-6 * np.sum(np.diff(height_m) * np.diff(ppm) / np.diff(np.log(ppm)))
    assert delay_m == pytest.approx(2.28e-5 * (pressure_pa[0] - pressure_pa[-1]), rel=0.01)


def check_raster(file):
    raster = height_raster_or_none(file)
    if "slc" in file.name:
        assert raster is None, "pixels are no heights"
        return
    row, column = raster.rows // 2, raster.columns // 3
    found = raster.read(range(row, row + 1), range(column, column + 1))[0, 0]
    place = (
        [raster.west_deg + column * raster.longitude_step_deg],
        [raster.south_deg + row * raster.latitude_step_deg],
    )
    with rasterio.open(file.path) as dataset:
        x, y = rasterio.warp.transform("EPSG:4326", dataset.crs, *place)
        ((expected,),) = dataset.sample([(x[0], y[0])])
    # A projected raster is interpolated, and the nearest pixel is up to 20 m away on steep slopes.
    assert found == pytest.approx(expected, abs=15 if raster.warp_crs else 1e-4)


def check_blq(file):
    assert len(blq.read_sites(file).names) == len(re.findall(rb"lon/lat: *-?\d", file.read()))


def check_tide_model(file):
    table = tide_model.read_tide_model(file).table
    expected = np.zeros_like(table)
    for _, tide, degree, order, *values in map(str.split, file.read().decode().splitlines()[4:]):
        if tide in TIDES:
            expected[:, int(order), int(degree), TIDES.index(tide)] = list(map(float, values))
    assert np.array_equal(table, expected)


def check_calibration(file):
    paper_s = {"s1a": (1.1281e-09, 1.2873e-05), "s1b": (6.4566e-11, -4.9701e-05)}[file.name[:3]]
    assert read_calibration(parse_xml(file)).reference == pytest.approx(paper_s, rel=1e-4)


def check_scf(file):
    assert [with_scf(setap.Settings(), [file], mode)[0].layers.doppler for mode in ("IW", "SM")] == [
        True,
        False,
    ]


def check_targets(path):
    targets = read_targets(path)
    for target, line in zip(targets, path.read_text().strip().splitlines()[1:], strict=True):
        first = [float(word) for word in re.findall(r"-?\d+\.\d+", line)[:3]]
        assert target.position_ecef_m == pytest.approx(
            first if abs(first[0]) > 90 else physics.ecef(*first), abs=0.02
        )


CHECKS = {
    InputKind.ANNOTATION: check_slc,
    InputKind.ORBIT: check_orbit,
    InputKind.IONEX: check_ionex,
    InputKind.WEATHER: check_weather,
    InputKind.DEM: check_raster,
    InputKind.GEOID: check_raster,
    InputKind.BLQ: check_blq,
    InputKind.TIDE_MODEL: check_tide_model,
    InputKind.CALIBRATION: check_calibration,
    InputKind.SCF: check_scf,
}


def check(path):
    if path.parent.name == "reflectors":
        check_targets(path)
        return
    inventory = discover([path])
    assert bool(inventory) != bool(re.fullmatch(PASSED_OVER, path.relative_to(DATA).as_posix()))
    for kind in CHECKS.keys() & inventory.keys():
        for file in inventory[kind]:
            CHECKS[kind](file)


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.name[:48])
def test_each_file(path):
    causes = [cause for pattern, cause in REFUSED.items() if re.search(pattern, path.as_posix())]
    if not causes:
        check(path)
        return
    with pytest.raises(setap.SetapError, match=causes[0]) as caught:
        check(path)
    assert path.name in str(caught.value)
    assert "\n" not in str(caught.value)


@pytest.fixture(scope="module")
def flat(tmp_path_factory):
    """Coarse global terrain whose sea is flat, and the geoid."""
    dem = tmp_path_factory.mktemp("flat") / "dem.tif"
    with (
        rasterio.open(DATA / "dem/etopo1_10arcmin_global.tif") as source,
        rasterio.open(dem, "w", **source.profile | {"compress": None}) as land,
    ):
        land.write(source.read().clip(0))
    return {"dem": dem, "geoid": DATA / "geoid/egm2008_30arcmin.tif"}


@pytest.mark.parametrize("path", sorted(DATA.glob("slc/*.[xz]??")), ids=lambda path: path.name[:32])
def test_each_slc_gives_a_valid_product_with_layers_of_esa_s_size(path, flat, tmp_path):
    (product,) = setap.process(
        path, tmp_path, config=coarse(), orbit="annotation", skip="troposphere,ionosphere", **flat
    )
    assert not any(check.faults for check in setap.verify(product))
    (found,) = find_takes(discover([path]))
    with netCDF4.Dataset(only(product, "measurement/*.nc")) as root:
        root.set_auto_mask(False)
        bursts = [burst for swath in root.groups.values() for burst in swath.groups.values()]
        assert len(bursts) == sum(len(swath.bursts) for swath in found.take.swaths)
        for name, factor, most_m in (
            ("dopplerRangeShiftRg", C / 2, 1.5),
            ("bistaticCorrectionAz", 6800, 6),
            ("geodeticCorrectionRg", C / 2, 0.4),
        ):
            assert max(np.abs(burst[name][:]).max() for burst in bursts) * factor < most_m


@pytest.mark.parametrize(
    ("folder", "cause"),
    [
        ("opera", "is an OPERA CSLC"),
        *((name, "contains no Sentinel-1 SLC") for name in ("isce2", "hyp3", "gamma")),
    ],
)
def test_what_insar_processors_write_does_not_pass_for_an_slc(folder, cause, tmp_path):
    with pytest.raises(setap.SetapError, match=cause):
        setap.process(DATA / "insar" / folder, tmp_path)
