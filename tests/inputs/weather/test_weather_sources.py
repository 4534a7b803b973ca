"""Weather from other tools and models, and files that only look like weather."""

import logging

import netCDF4
import numpy as np
import pytest
import xarray as xr

import setap
from setap.inputs.weather.formats import reader_of
from setap.io.input_file import InputFile
from setap.model.times import after, compact
from tests.support.helpers import annotation, assert_same, coarse, computed, only, refusal, worst_m
from tests.support.refusals import refused
from tests.support.weather_files import LEVELS_37, WeatherFiles, delays

# The simulated GRIB has 16 bits for a value, NetCDF single precision.
ROUNDING_M = 2e-4
ERA5 = {"setLocalDefinition": 1, "marsClass": "ea"}
IFS = {"setLocalDefinition": 1, "marsClass": "od"}


@pytest.fixture(scope="module")
def reference(pristine):
    return delays(pristine)


@pytest.fixture
def files(tiny):
    return WeatherFiles(tiny)


def loaded(files, levels=None):
    """The simulated weather as xarray holds it, with no file left in the folder."""
    path = files.netcdf(levels=levels)
    dataset = xr.load_dataset(path).drop_encoding().drop_vars("expver")
    path.unlink()
    return dataset


def as_arco(era):
    ground = era[["z", "lnsp"]].isel(model_level=0, drop=True)
    arco = era[["t", "q"]].rename(t="temperature", q="specific_humidity", model_level="hybrid")
    aloft = xr.DataArray(9.80665 * np.geomspace(79e3, 10, 137), dims="hybrid")
    return arco.assign(
        geopotential_at_surface=ground.z, surface_pressure=np.exp(ground.lnsp), geopotential=ground.z + aloft
    )


def as_ncar(era):
    ground = era[["z", "lnsp"]].isel(model_level=0, drop=True)
    orography = ground.z.isel(valid_time=0, drop=True).assign_attrs(units="m**2 s**-2")
    return xr.Dataset({"T": era.t, "Q": era.q, "SP": np.exp(ground.lnsp), "Z": orography})


def by_attributes_alone(era):
    ground = era[["z", "lnsp"]].isel(model_level=0, drop=True)
    fields = {
        "a": (era.t - 273.15).assign_attrs(standard_name="air_temperature", units="degC"),
        "b": (era.q * 1000).assign_attrs(long_name="Specific humidity", units="g kg-1"),
        "c": (np.exp(ground.lnsp) / 100).assign_attrs(GRIB_paramId=134, units="hPa"),
        "d": (ground.z / 9.80665).assign_attrs(standard_name="geopotential_height", units="m"),
    }
    dataset = xr.Dataset(fields).rename(valid_time="when", model_level="k", latitude="j", longitude="i")
    dataset.k.attrs = {"axis": "Z"}
    dataset.j.attrs = {"units": "degrees_north"}
    dataset.i.attrs = {"standard_name": "longitude"}
    return dataset.transpose("i", "k", "when", "j")


def with_an_anomaly(era):
    return era.assign(anomaly=(era.t - 250).assign_attrs(standard_name="air_temperature"))


def as_forecast(era):
    """As cfgrib gives one step of two runs: `time` is when each started."""
    lead = np.timedelta64(6, "h")
    runs = era.rename(valid_time="time").expand_dims(step=[lead.astype("timedelta64[ns]")])
    runs["time"] = runs.time - lead
    return runs.assign_coords(valid_time=runs.time + runs.step)


def as_forecast_without_valid_times(era):
    return as_forecast(era).drop_vars("valid_time")


@pytest.mark.parametrize(
    "form",
    [as_arco, as_ncar, by_attributes_alone, with_an_anomaly, as_forecast, as_forecast_without_valid_times],
)
def test_netcdf_of_other_tools_gives_the_same_delay(files, reference, form):
    form(loaded(files)).to_netcdf(files.folder / "weather.nc")
    assert worst_m(delays(files.take), reference) < ROUNDING_M


def test_grib_with_geopotential_on_all_levels_beside_the_surface_s(files, reference):
    def with_levels(fields):
        return fields + [("z", level, fields[0][2] + 7.8e5 / level) for level in (1, 2, 3)]

    files.grib(change=with_levels)
    assert_same(delays(files.take), reference)


def on_heights(era):
    return era.assign_coords(pressure_level=era.pressure_level.assign_attrs(units="m"))


def on_nominal_pressures(era):
    sigma = "atmosphere_hybrid_sigma_pressure_coordinate"
    return era.assign_coords(pressure_level=era.pressure_level.assign_attrs(standard_name=sigma))


@pytest.mark.parametrize(
    ("change", "exit_code", "cause"),
    [
        (lambda era: era.assign(t=era.t.assign_attrs(units="degF")), 65, "t in the unknown unit 'degF'"),
        (lambda era: era.assign(q=era.q.assign_attrs(units="g/kg")), 65, "against its unit"),
        (lambda era: era.assign(z=era.z.assign_attrs(units="m")), 65, "heights in metres in z"),
        (lambda era: era.assign(t=era.t.assign_attrs(cell_methods="time: mean")), 65, "time averages"),
        (lambda era: era.rename(q="r"), 66, "no specific humidity.*contains z, t, r along"),
        (
            lambda era: era.assign(q=era.q.assign_attrs(standard_name="humidity_mixing_ratio")),
            66,
            "no specific humidity",
        ),
        (on_heights, 65, r"levels \(pressure_level, in m\)"),
        (lambda era: on_nominal_pressures(era).assign_attrs(Title="MERRA2"), 65, "MERRA-2 NetCDF.*cdo ml2pl"),
        (
            lambda era: era.drop_vars(["latitude", "longitude"]).assign_attrs(TITLE="OUTPUT FROM WRF V4.4"),
            66,
            "is WRF NetCDF and has no usable fields: it contains z, t, q.*vinterp",
        ),
    ],
)
def test_what_is_not_read_is_refused_with_what_the_file_holds(files, change, exit_code, cause):
    change(loaded(files, LEVELS_37)).to_netcdf(files.folder / "weather.nc")
    refused(delays, files.take, exit_code, r"weather\.nc", cause)


def test_a_monthly_mean_in_grib_is_refused(files):
    files.grib(levels=LEVELS_37, **ERA5, marsStream="mnth")
    refusal(files.take.folder, 65, "time averages", "contains z on isobaricInhPa, t on")


def test_other_formats_are_refused_by_name(tmp_path):
    (tmp_path / "era5.zarr").mkdir()
    (tmp_path / "era5.zarr/.zgroup").write_text('{"zarr_format": 2}')
    (tmp_path / "merra.hdf").write_bytes(b"\x0e\x03\x13\x01" + bytes(99))
    for name, words in ("era5.zarr", "Zarr.*to_netcdf"), ("merra.hdf", "HDF4.*convert"):
        with pytest.raises(setap.SetapError, match=words):
            reader_of(InputFile(tmp_path / name))


def write_strays(files):
    place = {"lat": np.linspace(40, 45, 9), "lon": np.linspace(-44, -38, 9) ** 3 / 41**2}
    xr.Dataset({"z": (("lat", "lon"), np.ones((9, 9)), {"units": "m"})}, place).to_netcdf(
        files.folder / "bathymetry.nc"
    )
    with netCDF4.Dataset(files.folder / "cslc.h5", "w") as other:
        other.createGroup("science")
    between = [after(files.times[0], 600)]
    files.grib("z500.grib", levels=[500], change=lambda fields: fields[:1], times=between)


def test_files_without_weather_of_use_are_passed_over_and_named_when_weather_is_missing(files, clean, caplog):
    write_strays(files)
    refusal(files.take.folder, 66, r"z500\.grib")
    # These two are known for something else when they are found, so they are spoken of only if named.
    refusal(
        files.take.folder, 65, r"bathymetry\.nc.*not weather", weather=only(files.take.folder, "*/bathy*")
    )
    refusal(files.take.folder, 66, r"cslc\.h5.*group science", weather=only(files.take.folder, "*/cslc.h5"))
    files.grib()
    files.grib("surface.grib", change=lambda fields: fields[:2], times=[after(files.times[0], 1200)])
    assert_same(computed(files.take.folder), clean)
    assert not [record for record in caplog.records if record.levelno >= logging.WARNING]
    (files.folder / "cut.h5").write_bytes((files.folder / "cslc.h5").read_bytes()[:100])
    assert_same(computed(files.take.folder), clean)
    assert "cut.h5" in caplog.text


def test_faulty_weather_beside_the_slc_does_not_give_way_to_an_archive_unnoticed(files, tmp_path, caplog):
    files.grib(levels=LEVELS_37).rename(tmp_path / "archived.grib")
    files.grib(change=lambda fields: fields[:200])
    computed(files.take.folder, aux=tmp_path / "archived.grib")
    assert "Skipping" in caplog.text
    assert "partial columns" in caplog.text


def qualities(files, output, **flags):
    (product,) = setap.process(files.take.folder, output, config=coarse(), **flags)
    return annotation(product).xpath("//inputFile[@role='weather']/quality/text()")


def forecast(files, name, lead_h, keys):
    for time in files.times:
        day, clock = compact(after(time, -3600 * lead_h)).split("T")
        start = {"dataDate": int(day), "dataTime": int(clock[:4]), "step": lead_h}
        files.grib(name, levels=LEVELS_37, times=[time], **keys, **start)


def test_the_model_is_recorded_and_an_analysis_comes_before_a_forecast(files, tmp_path, caplog):
    forecast(files, "a.grib", 120, IFS)
    assert qualities(files, tmp_path / "a") == ["37 pressure levels, IFS forecast"]
    assert "a forecast for 120 h ahead" in caplog.text
    files.grib("b.grib", levels=LEVELS_37, **ERA5)
    assert qualities(files, tmp_path / "b") == ["37 pressure levels, ERA5"]


def test_two_epochs_of_different_models_are_warned_of(files, tmp_path, caplog):
    files.grib("a.grib", times=files.times[:1], **ERA5)
    files.grib("b.grib", times=files.times[1:], **IFS)
    assert qualities(files, tmp_path / "out") == ["137 model levels, ERA5", "137 model levels, IFS analysis"]
    assert "between two sources" in caplog.text


@pytest.mark.parametrize(("name", "cause"), [("z", "no surface geopotential.* of ERA5"), ("q", "has no ")])
def test_one_column_is_never_made_of_two_models(files, name, cause):
    files.grib("era5.grib", change=lambda fields: [f for f in fields if f[0] != name], **ERA5)
    files.grib("ifs.grib", change=lambda fields: [f for f in fields if f[0] == name], **IFS)
    refused(delays, files.take, 66, cause)


def test_a_very_coarse_grid_is_warned_of(files, caplog):
    files.latitude, files.longitude = np.arange(50, 34, -2.5), np.arange(-50, -30, 2.5)
    files.grib(levels=LEVELS_37)
    delays(files.take)
    assert "grid of 2.5°" in caplog.text
