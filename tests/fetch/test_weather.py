"""Downloads of ERA5 and ERA5T from the CDS and from ARCO, against stand-ins on loopback."""

import numpy as np
import zarr

from setap.simulate.weather import grid_axes, model_level_fields
from tests.fetch.products import provisional
from tests.support.helpers import (
    arrays,
    assert_same,
    computed,
    only,
    refusal,
    worst_m,
)
from tests.support.weather_files import LEVELS_37, WeatherFiles


def test_the_cds_is_asked_for_both_hours_in_two_requests_over_the_area_that_the_rays_cross(net, clean):
    net.product(net.without("weather"))
    assert {
        (job["dataset"], job["date"], job["time"], job["grid"], job["expver"])
        for job in net.cds.jobs.values()
    } == {("reanalysis-era5-complete", "2019-06-15", "05:00/06:00", "0.25/0.25", "1")}
    assert [(job["param"], job["levelist"]) for job in net.cds.jobs.values()] == [
        ("130/133", "1/to/137"),
        ("129/152", "1"),
    ]
    north, west, south, east = map(float, next(iter(net.cds.jobs.values()))["area"].split("/"))
    latitude, longitude = (
        np.concatenate([v.ravel() for n, v in clean.items() if n.endswith(axis)]) for axis in ("lats", "lons")
    )
    # The sensor is to the east, and a ray at 30° of incidence is 0.6° away at 90 km.
    assert 0.6 < east - longitude.max() < 2
    assert all(
        0 < margin < 1.5
        for margin in (north - latitude.max(), latitude.min() - south, longitude.min() - west)
    )


def test_pressure_levels_are_the_quicker_choice(net):
    WeatherFiles(net.take).grib(levels=LEVELS_37)
    assert_same(
        arrays(net.product(net.without("weather"), weather="pressure-levels")), computed(net.take.folder)
    )
    (job,) = net.cds.jobs.values()
    assert (job["dataset"], job["data_format"]) == ("reanalysis-era5-pressure-levels", "grib")
    assert (len(set(job["pressure_level"])), job["pressure_level"][::18]) == (37, ["1", "350", "1000"])
    assert list(map(int, job["pressure_level"])) == LEVELS_37


def test_a_job_that_is_still_queued_is_collected_by_a_later_run(net, clean):
    net.cds.polls_queued = 1000
    source = net.without("weather")
    refusal(source, 75, "still queued", tables=net.tables(cds_wait_s=0))
    net.cds.polls_queued = 0
    assert_same(arrays(net.product(source)), clean)
    assert len(net.cds.jobs) == 2


def test_era5t_is_taken_only_if_allowed(net, today):
    net.cds.versions = {"5"}
    net.cds.polls_queued = 0
    source = net.without("weather")
    today("2019-06-16")
    refusal(source, 75, "ERA5T for 2019-06-15", "2019-06-21", tables=net.tables(allow_era5t=True))
    assert not net.cds.jobs
    today("2019-09-02")
    refusal(source, 75, "final ERA5", "allow_era5t", tables=net.tables())
    assert provisional(net.product(source, allow_era5t=True)) == ["137 model levels, ERA5T"]


def arco_stores(take, step_deg, final_stop):
    """Both stores, with global chunks of one hour and 18 levels, as ARCO-ERA5 has them."""
    latitude, longitude = np.arange(90, -90.1, -step_deg), np.arange(0, 360, step_deg)
    files, hours = {}, (np.array(take.weather_times) - np.datetime64("2019-06-01")) // np.timedelta64(1, "h")
    fields = [{}, {}]
    for own, moment in zip(fields, take.weather_times, strict=True):
        for name, _, values in model_level_fields(take.world, moment, latitude[:, None], longitude):
            own.setdefault(name, []).append(np.exp(values) if name == "lnsp" else values)
    for path, names in (
        ("model-level-1h-0p25deg.zarr-v1", {"temperature": "t", "specific_humidity": "q"}),
        ("full_37-1h-0p25deg-chunk-1.zarr-v3", {"surface_pressure": "lnsp", "geopotential_at_surface": "z"}),
    ):
        stops = {"valid_time_stop": final_stop, "valid_time_stop_era5t": "2019-06-30"}
        group = zarr.create_group(objects := {}, zarr_format=2, attributes=stops)
        for name, values in ("latitude", latitude), ("longitude", longitude):
            group.create_array(name, data=values.astype("f4"))
        group.create_array(
            "time",
            data=np.arange(1000),
            chunks=(100,),
            attributes={"units": "hours since 2019-06-01 00:00:00"},
        )
        for name, short in names.items():
            shape = np.squeeze(fields[0][short]).shape
            array = group.create_array(
                name,
                shape=(1000, *shape),
                chunks=(1, *[18] * (len(shape) - 2), *shape[-2:]),
                dtype="f4",
                fill_value=np.nan,
            )
            for hour, own in zip(hours, fields, strict=True):
                array[hour] = np.squeeze(own[short])
        files |= {f"/arco/ar/{path}/{key}": value.to_bytes() for key, value in objects.items()}
    return files


def test_arco_needs_no_account_and_only_the_crop_is_kept(net, monkeypatch):
    monkeypatch.delenv("ECMWF_DATASTORES_KEY")
    source, local = net.without("weather"), WeatherFiles(net.take)
    local.latitude, local.longitude = grid_axes(net.take.weather_box, 5.0)
    local.grib()
    net.files |= arco_stores(net.take, 5.0, "2019-05-31")
    refusal(source, 66, "final ERA5", tables=net.tables(weather="arco"))

    chunk = net.remove(r"temperature/\d+\.3\.")
    refusal(source, 75, "missing values", tables=net.tables(weather="arco", allow_era5t=True))
    net.files |= chunk
    product = net.product(source, weather="arco", allow_era5t=True)
    assert worst_m(arrays(product), computed(net.take.folder)) < 1e-4
    assert provisional(product) == ["137 model levels, ERA5T"]
    assert only(net.cache, "v1/weather/arco/*/*.nc").stat().st_size < 100_000
