import dataclasses
import gzip
import shutil
import zipfile

import eccodes
import numpy as np
import pytest

import setap
from setap.inputs.weather import grib
from setap.io.input_file import InputFile
from setap.model.places import GeoBox
from setap.model.times import TimeSpan, after, compact, utc
from setap.simulate.auxiliary import model_level_fields, regular_grid, write_grib
from setap.simulate.take import write_take
from tests.support.helpers import TINY, annotation, arrays, assert_same, coarse, computed, refusal, worst_m
from tests.support.refusals import refused
from tests.support.shared import DATA, needs_shared, real
from tests.support.weather_files import LEVELS_13, LEVELS_37, WeatherFiles, delays, pressure_level_fields

LAYER = "troposphericCorrectionRg"
# The forms differ in how they round: 16 bits in GRIB and old NetCDF, single precision in the new.
ROUNDING_M = 2e-4


@pytest.fixture(scope="module")
def reference(pristine):
    return delays(pristine)


@pytest.fixture
def files(tiny):
    return WeatherFiles(tiny)


def changed(name, function, renamed=None):
    return lambda fields: [
        (renamed or n, level, function(v)) if n == name else (n, level, v) for n, level, v in fields
    ]


def test_epochs_in_one_file_with_unsorted_levels_and_other_fields(files, clean):
    def shuffled(fields):
        fields += [("u", 137, fields[0][2]), ("z", 137, fields[0][2] + 98)]
        return [fields[k] for k in np.random.default_rng(0).permutation(len(fields))]

    files.grib(change=shuffled, times=[after(files.times[0], -3600), *files.times[::-1]])
    assert_same(computed(files.take.folder), clean)


def test_fields_split_over_files_with_the_orography_given_once(files, reference):
    for name in "t", "q", "lnsp", "z":
        files.grib(
            f"{name}.grb",
            change=lambda fields, name=name: [f for f in fields if f[0] == name],
            times=files.times[: 1 if name == "z" else 2],
        )
    assert_same(delays(files.take), reference)


def test_esa_s_aux_tro_folders_with_surface_pressure_in_place_of_its_logarithm(files, clean):
    for time in files.times:
        name = f"S1__AUX_TRO_V{compact(time)}_G20200518T084534.SAFE/data/ECMWF_OPER_ML00_06H_"
        files.grib(name + "130", change=lambda fields: fields[2:], times=[time])
        surface = changed("lnsp", np.exp, "sp")
        files.grib(
            name + "134",
            change=lambda fields, surface=surface: [(n, 0, v) for n, _, v in surface(fields[:2])],
            times=[time],
            typeOfLevel="surface",
        )
    assert worst_m(computed(files.take.folder), clean) < ROUNDING_M


def test_latitudes_that_rise(files, reference):
    files.latitude = files.latitude[::-1]
    files.grib()
    assert worst_m(delays(files.take), reference) < ROUNDING_M


@pytest.mark.parametrize("form", ["old", "old 0 to 360", "new", "new in the zip of the CDS"])
def test_netcdf_of_the_cds(files, reference, form):
    if form.startswith("old"):
        files.longitude = files.longitude + 360 * ("360" in form)
        files.netcdf(old=True)
    else:
        paths = files.netcdf("data_0.nc", names="t q"), files.netcdf("data_1.nc", names="z lnsp")
        if "zip" in form:
            with zipfile.ZipFile(files.folder / "download.nc", "w") as archive:
                for path in paths:
                    archive.write(path, path.name)
                    path.unlink()
    assert worst_m(delays(files.take), reference) < ROUNDING_M


def test_expver_prefers_final_data_never_adds_both_and_records_era5t(files, clean, tmp_path):
    for versions, provisional in ({1: [0, 1], 5: [0, 1]}, "false"), ({1: [0], 5: [0, 1]}, "true"):
        files.netcdf(old=True, versions=versions)
        (product,) = setap.process(files.take.folder, tmp_path / provisional, config=coarse())
        assert worst_m(arrays(product), clean) < ROUNDING_M
        assert annotation(product).findtext(".//inputFile[@role='weather']/provisional") == provisional


@pytest.mark.parametrize("form", ["grib", "gh", "netcdf", "unsorted netcdf"])
def test_pressure_levels_give_the_delay_of_model_levels_within_a_millimetre_and_a_half(
    files, reference, form
):
    if "netcdf" in form:
        files.netcdf(
            levels=LEVELS_37[15:] + LEVELS_37[:15] if "unsorted" in form else LEVELS_37[::-1],
            old="unsorted" in form,
        )
    else:
        files.grib(
            levels=LEVELS_37,
            sample="regular_ll_pl_grib1",
            change=changed("z", lambda z: z / 9.80665, "gh") if form == "gh" else list,
        )
    assert worst_m(delays(files.take), reference, LAYER) < 0.0015


def test_open_data_on_13_levels_gets_the_air_above_it_and_a_warning(files, reference, caplog):
    files.grib(levels=LEVELS_13, change=changed("z", lambda z: z / 9.80665, "gh"), packingType="grid_ccsds")
    assert worst_m(delays(files.take), reference, LAYER) < 0.005
    assert "only 13 pressure levels" in caplog.text


@pytest.mark.parametrize("grid", ["regular_gg", "reduced_gg", "octahedral"])
def test_global_gaussian_grids(files, grid):
    """An atmosphere that is linear over the scene is read the same from any grid."""

    class Linear:
        def air(self, time, latitude, longitude):
            air = files.take.world.air(time, 42.0, -41.0)
            slope = (latitude - 42).clip(-9, 9) * 60 + ((longitude + 221) % 360 - 180).clip(-9, 9) * 90
            return dataclasses.replace(air, sea_pressure_pa=air.sea_pressure_pa + slope)

    files.take = dataclasses.replace(files.take, world=Linear()), files.take
    linear, files.take = files.take
    expected = WeatherFiles(linear)
    expected.grib(levels=LEVELS_37, bitsPerValue=24)
    on_regular = delays(files.take)
    files.clear()

    handle = eccodes.codes_grib_new_from_samples(
        "regular_gg_pl_grib2" if grid == "regular_gg" else "reduced_gg_pl_32_grib2"
    )
    if grid == "octahedral":
        half = 20 + 4 * np.arange(32)
        eccodes.codes_set_array(handle, "pl", np.concatenate([half, half[::-1]]))
        eccodes.codes_set(handle, "longitudeOfLastGridPointInDegrees", 360 - 360 / half[-1])
        eccodes.codes_set_values(handle, np.zeros(2 * half.sum()))
    latitude, longitude = (eccodes.codes_get_array(handle, key) for key in ("latitudes", "longitudes"))
    with (files.folder / "global.grib").open("wb") as stream:
        for time in files.times:
            for name, level, values in pressure_level_fields(linear.world, time, latitude, longitude):
                keys = f"dataDate={compact(time)[:8]},dataTime={compact(time)[9:13]},"
                keys += f"shortName={name},level={level},bitsPerValue=24"
                eccodes.codes_set_key_vals(handle, keys)
                eccodes.codes_set_values(handle, values)
                eccodes.codes_write(handle, stream)
    eccodes.codes_release(handle)
    assert worst_m(delays(files.take), on_regular, LAYER) < 1e-4


@pytest.mark.parametrize(("from_node_deg", "longitude_deg"), [(343, 175.4), (150, 5.5)], ids=["180", "0"])
def test_a_regional_or_global_grid_across_a_seam_of_longitude(tmp_path, from_node_deg, longitude_deg):
    take = write_take(
        tmp_path / "take",
        dataclasses.replace(TINY, swaths=("IW2",), from_node_deg=from_node_deg, longitude_deg=longitude_deg),
    )
    files = WeatherFiles(take)
    files.grib(levels=LEVELS_37, bitsPerValue=24)
    expected, regional = delays(take), files.longitude
    for files.longitude in (
        (regional + 180) % 360 - 180,
        regional % 360,
        np.arange(0, 360, 0.5),
        np.arange(-180, 180.1, 0.5),
    ):
        files.clear()
        files.netcdf(levels=LEVELS_37)
        assert worst_m(delays(take), expected) < 2e-5


def test_epochs_six_hours_apart_serve_but_not_seven(files):
    files.grib(levels=LEVELS_37, times=[utc("2019-06-15T01:00"), utc("2019-06-15T07:00")])
    assert delays(files.take)
    files.clear()
    files.grib(levels=LEVELS_37, times=[utc("2019-06-15T00:00"), utc("2019-06-15T07:00")])
    refused(
        delays,
        files.take,
        66,
        "before and after 2019-06-15T05:39:59",
        "at most 6 h apart",
        "has 2019-06-15T07:00",
    )


def test_a_single_epoch_within_an_hour_serves_with_a_warning(files, clean, caplog):
    files.grib(times=files.times[1:])
    assert 0 < worst_m(computed(files.take.folder), clean, LAYER) < 0.002
    assert "single epoch" in caplog.text


def test_a_grid_that_misses_the_ground_is_refused_and_one_that_the_rays_leave_is_warned_of(
    files, clean, caplog
):
    whole, east = files.longitude, clean["IW1/Burst0001/lons"].max()
    files.longitude = whole[whole < east - 0.3]
    files.grib(levels=LEVELS_37)
    refusal(files.take.folder, 66, "weather", "°W")
    files.clear()
    files.longitude = east + 0.02 - np.arange(10)[::-1] * 0.5
    files.grib(levels=LEVELS_37)
    assert worst_m(computed(files.take.folder), clean, LAYER) < 0.003
    assert "lines of sight leave its area" in caplog.text


@pytest.mark.parametrize(
    ("options", "exit_code", "cause"),
    [
        ({"change": changed("t", lambda t: t - 273.15)}, 65, "not Celsius"),
        ({"change": changed("q", lambda q: q * 1000)}, 65, "not g/kg"),
        ({"change": changed("z", lambda z: z / 9.80665)}, 65, "heights in metres"),
        ({"change": changed("z", lambda z: z / 9.80665), "levels": LEVELS_37}, 65, "heights in metres"),
        ({"change": changed("lnsp", lambda p: np.exp(p) / 100, "sp")}, 65, "not hectopascals"),
        ({"change": lambda fields: fields[:2] + fields[200:]}, 65, "partial columns.*levelist=1/to/137"),
        ({"change": lambda fields: fields[:2]}, 66, "no temperature and humidity.*param=130/133"),
        ({"change": lambda fields: fields[2:]}, 66, "no surface geopotential"),
        ({"levels": LEVELS_37[20:]}, 65, "partial columns.*all 37 levels"),
        ({"levels": LEVELS_37, "productDefinitionTemplateNumber": 1, "number": 3}, 65, "ensemble members"),
    ],
)
def test_unusable_fields_are_refused_with_the_request_for_usable_ones(files, options, exit_code, cause):
    files.grib(**options)
    refused(delays, files.take, exit_code, r"weather\.grib", cause)


def test_fill_values_over_the_scene_are_refused(files):
    def with_hole(name, cube):
        cube[0, 20, len(files.latitude) // 2] = np.nan
        return cube

    files.netcdf(levels=LEVELS_37, change=with_hole)
    refused(delays, files.take, 65, "missing values")


def test_two_different_files_for_one_epoch_are_refused_but_a_copy_is_not(files, reference):
    shutil.copy(files.grib(), files.folder / "copy.grib")
    assert_same(delays(files.take), reference)
    files.grib("drier.grib", change=changed("q", lambda q: q / 2), times=files.times[:1])
    refused(delays, files.take, 65, r"drier\.grib", "different values")
    (files.folder / "drier.grib").unlink()
    files.grib("levels.grib", levels=LEVELS_37)
    refused(delays, files.take, 65, "two different files")


def test_a_compressed_weather_file_is_refused(files):
    path = files.grib(levels=LEVELS_37)
    path.write_bytes(gzip.compress(path.read_bytes()))
    refusal(files.take.folder, 65, "decompress it")


def test_the_delay_follows_the_terrain_of_the_model_where_it_is_asymmetric(files, reference):
    """Mirrored fields must show, or a flipped axis would go unnoticed."""
    for time in files.times:
        fields = model_level_fields(files.take.world, time, files.latitude[::-1, None], files.longitude)
        write_grib(
            files.folder / "mirrored.grib", time, fields, regular_grid(files.latitude, files.longitude)
        )
    assert worst_m(delays(files.take), reference, LAYER) > 10 * ROUNDING_M


@needs_shared
@pytest.mark.parametrize(
    ("pattern", "cause"),
    [
        ("spectral/ANSH*", "spectral coefficients"),
        ("ml/test_erai.nc", "without known coefficients"),
        ("ml_partial/met-ecmwf-ml.nc", "partial columns"),
        ("pl/LASC2019*", "ensemble members"),
    ],
)
def test_real_unusable_files_are_refused_with_a_request(pristine, pattern, cause):
    refusal(pristine.folder, 65, cause, "request reanalysis-era5", weather=real(f"weather/{pattern}"))


@needs_shared
def test_real_reduced_grids_are_indexed_as_eccodes_places_them():

    for path in DATA.glob("weather/gaussian/*"):
        field = grib.scan(InputFile(path), TimeSpan(utc("2000-01-01"), utc("2030-01-01")))[0]
        chosen = field.grid.select(GeoBox(-12, 7, -9, 11))
        with path.open("rb") as stream:
            handle = eccodes.codes_grib_new_from_file(stream)
        latitude, longitude = (
            eccodes.codes_get_array(handle, key)[chosen.points] for key in ("latitudes", "longitudes")
        )
        eccodes.codes_release(handle)
        ours = np.concatenate(
            [
                w + s * np.arange(n)
                for w, s, n in zip(
                    chosen.row_west_deg, chosen.row_step_deg, np.diff(chosen.row_start), strict=True
                )
            ]
        )
        assert chosen.latitude_deg == pytest.approx(latitude)
        assert (ours - longitude + 180) % 360 - 180 == pytest.approx(0, abs=1e-3)
