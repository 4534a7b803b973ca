"""The tropospheric delay from real ERA5 files, against what GNSS stations measured in that hour."""

import csv
import dataclasses

import numpy as np

from setap.corrections.troposphere.delay import tropospheric_delay_s
from setap.inputs.weather.selection import select_weather
from setap.inputs.weather.store import EpochStore
from setap.io.input_file import InputFile
from setap.model.places import GroundPoints
from setap.model.times import TimeSpan, utc
from tests.corrections.test_troposphere import level_nodes
from tests.support import physics
from tests.support.helpers import C
from tests.support.shared import DATA, SHARED, needs_shared


def zenith_delay_m(nodes, station, form, weather_paths):
    """The layer itself, for one node at the station with the sensor straight above it."""
    place = float(station["latitude_deg"]), float(station["longitude_deg"])
    height_m, time = float(station["ellipsoid_height_m"]), utc(station["time_utc"])
    ground = GroundPoints(*(np.full((1, 1), value) for value in (*place, height_m)))
    files = [InputFile(path) for path in weather_paths]
    epochs = select_weather(files, TimeSpan(time, time), ground, ground).epochs
    box = ground.box.widened(20e3)
    east, _, up = physics.local_axes(*place)
    overhead = dataclasses.replace(
        nodes,
        epoch=time,
        azimuth_time_s=np.zeros(1),
        range_time_s=np.array([2 * 700e3 / C]),
        sensor=dataclasses.replace(
            nodes.sensor, position_ecef_m=physics.ecef(*place, height_m + 700e3)[None]
        ),
        down_ecef=-up[None],
        right_ecef=east[None],
        sin_look=np.zeros((1, 1)),
        cos_look=np.ones((1, 1)),
        cos_incidence=np.ones((1, 1)),
        ground=ground,
        undulation_m=np.full((1, 1), float(station["undulation_m"])),
    )
    weather = [EpochStore.read(epoch, [box]).columns(box) for epoch in epochs]
    delay_s, _ = tropospheric_delay_s(overhead, weather, "direct", form)
    return delay_s.item() * C / 2


@needs_shared
def test_the_zenith_delay_is_that_of_gnss_within_what_era5_is_known_to_reach(pristine):
    """ERA5 and GNSS differ by about 1 cm RMS at mid-latitudes."""
    nodes = level_nodes(pristine, 0.0)
    stations = list(csv.DictReader((DATA / "reference/gnss_zenith_delay.csv").read_text().splitlines()))
    assert len(stations) == 6
    weather = list(DATA.glob("weather/pl/ERA5_N30_N40_*"))
    for form in "paper", "exact":
        residual_m = np.array(
            [zenith_delay_m(nodes, one, form, weather) - float(one["zenith_delay_m"]) for one in stations]
        )
        assert abs(residual_m.mean()) < 0.005
        assert np.sqrt(np.mean(residual_m**2)) < 0.01


@needs_shared
def test_on_a_humid_day_the_exact_refractivity_is_closer_to_gnss(pristine):
    """The CMONOC station HISY on Hainan, for every hour of 2020-01-01."""
    nodes = level_nodes(pristine, 0.0)
    station = {
        "latitude_deg": 18.235778,
        "longitude_deg": 109.53055,
        "ellipsoid_height_m": 47.004,
        "undulation_m": -9.669,
    }
    hours = list(csv.DictReader((SHARED / "gnss/hisy_zenith_delay.csv").read_text().splitlines()))
    assert len(hours) == 24
    total_mm, wet_mm = (np.array([float(hour[name]) for hour in hours]) for name in ("total_mm", "wet_mm"))
    weather = [SHARED / "gnss/era5_hainan_20200101.nc"]
    paper_mm, exact_mm = (
        np.array([1e3 * zenith_delay_m(nodes, station | hour, form, weather) for hour in hours]) - total_mm
        for form in ("paper", "exact")
    )
    assert abs(exact_mm.mean()) < 5
    assert np.sqrt(np.mean(exact_mm**2)) < 10
    # The paper's form overstates the wet delay by about 3 %.
    assert 0.02 < np.mean(paper_mm - exact_mm) / wet_mm.mean() < 0.04
    assert abs(exact_mm.mean()) < abs(paper_mm.mean())
