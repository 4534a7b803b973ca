"""The simulated atmosphere written in the many forms that users have."""

import shutil

import netCDF4
import numpy as np

from setap.corrections.troposphere.delay import tropospheric_delay_s
from setap.geometry.geolocation import geolocate
from setap.inputs.discovery import discover
from setap.inputs.kinds import InputKind
from setap.inputs.weather.selection import select_weather
from setap.inputs.weather.store import EpochStore
from setap.model.places import GeoGrid, TerrainWindow
from setap.settings.processing import Troposphere
from setap.simulate.auxiliary import (
    grid_axes,
    model_level_fields,
    pressure_level_fields,
    regular_grid,
    write_grib,
)

# As ECMWF lists them, and not from setap, whose request is checked against these.
LEVELS_37 = [1, 2, 3, 5, 7, 10, 20, 30, 50, 70, 100, 125, 150, 175, 200, 225, 250, 300, 350, 400, 450, 500]
LEVELS_37 += [550, 600, 650, 700, 750, 775, 800, 825, 850, 875, 900, 925, 950, 975, 1000]
LEVELS_13 = [50, 100, 150, 200, 250, 300, 400, 500, 600, 700, 850, 925, 1000]


class WeatherFiles:
    """Empties a take's weather folder, to fill it in another way."""

    def __init__(self, take):
        self.take, self.folder, self.times = take, take.folder / "weather", take.weather_times
        self.latitude, self.longitude = grid_axes(take.weather_box, take.scenario.weather_step_deg)
        self.clear()

    def clear(self):
        shutil.rmtree(self.folder, ignore_errors=True)
        self.folder.mkdir()

    def fields(self, time, levels=None):
        place = self.take.world, time, self.latitude[:, None], self.longitude
        return list(pressure_level_fields(*place, levels) if levels else model_level_fields(*place))

    def grib(
        self,
        name="weather.grib",
        levels=None,
        change=lambda fields: fields,
        times=None,
        sample="regular_ll_pl_grib2",
        **keys,
    ):
        keys = {
            "typeOfLevel": "isobaricInhPa" if levels else "hybrid",
            **regular_grid(self.latitude, self.longitude),
            **keys,
        }
        (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
        for time in times or self.times:
            write_grib(self.folder / name, time, change(self.fields(time, levels)), keys, sample)
        return self.folder / name

    def netcdf(
        self,
        name="era5.nc",
        levels=None,
        names="t q z lnsp",
        old=False,
        versions=None,
        change=lambda name, cube: cube,
    ):
        """As the CDS has written it since 2024, or before. `versions` maps each `expver` to its times."""
        cubes = {}
        for k, time in enumerate(self.times):
            for field, level, values in self.fields(time, levels):
                cube = cubes.setdefault(
                    field, np.full((len(self.times), len(levels or range(137)), *values.shape), np.nan)
                )
                cube[k, levels.index(level) if levels else level - 1] = values
        cubes = {field: change(field, cube) for field, cube in cubes.items() if field in names.split()}
        count = 1 if "t" not in cubes and not old else len(levels or range(137))
        axes = {
            "time" if old else "valid_time": (np.array(self.times) - np.datetime64("1900" if old else "1970"))
            // np.timedelta64(1, "h" if old else "s"),
            "level" if old else "pressure_level" if levels else "model_level": np.array(
                levels or range(1, 138)
            )[:count],
            "latitude": self.latitude,
            "longitude": self.longitude,
        }
        if versions:
            axes = dict(
                [*list(axes.items())[:1], ("expver", np.array(list(versions))), *list(axes.items())[1:]]
            )
        with netCDF4.Dataset(
            self.folder / name, "w", format="NETCDF3_64BIT_OFFSET" if old else "NETCDF4"
        ) as dataset:
            for axis, values in axes.items():
                dataset.createDimension(axis, len(values))
                dataset.createVariable(
                    axis, ("f4" if old else "f8") if "itude" in axis else "i4" if old else "i8", (axis,)
                )[:] = values
            dataset[next(iter(axes))].units = (
                "hours since 1900-01-01 00:00:00.0" if old else "seconds since 1970-01-01"
            )
            if levels:
                dataset["level" if old else "pressure_level"].units = "millibars" if old else "hPa"
            if not old:
                dataset.createVariable("expver", str, ("valid_time",))[:] = np.array(
                    ["0001"] * len(self.times), object
                )
            for field, cube in cubes.items():
                cube = cube[:, :count]
                if versions:
                    held = np.array(
                        [[k in indices for indices in versions.values()] for k in range(len(self.times))]
                    )
                    cube = np.where(held[..., None, None, None], cube[:, None], np.nan)
                variable = dataset.createVariable(
                    field, "i2" if old else "f4", tuple(axes), fill_value=-32767 if old else np.nan
                )
                if old:
                    variable.scale_factor, variable.add_offset = (
                        (np.nanmax(cube) - np.nanmin(cube)) / 65_000,
                        (np.nanmax(cube) + np.nanmin(cube)) / 2,
                    )
                variable[:] = np.ma.array(np.nan_to_num(cube, nan=np.nanmean(cube)), mask=np.isnan(cube))
        return self.folder / name


def delays(take):
    """The tropospheric layer from the take's weather folder, without the rest of a run.

    The nodes are about 4 km apart, and lie on the simulated terrain.
    """
    scene = take.scene
    files = discover([take.folder / "weather"])[InputKind.WEATHER]
    epochs = select_weather(files, scene.span, scene.ground, scene.low_rays).epochs
    stores = [EpochStore.read(epoch, scene.ray_boxes) for epoch in epochs]
    box = scene.ground.box.widened(20e3)
    latitude, longitude = (
        np.arange(box.south_deg, box.north_deg, 0.02),
        np.arange(box.west_deg, box.east_deg, 0.02),
    )
    dem, geoid = (
        GeoGrid(surface(latitude[:, None], longitude).astype("f4"), box.south_deg, box.west_deg, 0.02, 0.02)
        for surface in (take.world.terrain_m, take.world.undulation_m)
    )
    settings = Troposphere()
    found = {}
    for number, burst in enumerate(scene.bursts):
        times = burst.grid.azimuth_time_s[::20], burst.grid.range_time_s[::20]
        nodes = geolocate(burst.orbit, *times, TerrainWindow(dem, geoid, "geoid"))
        columns = [store.columns(burst.footprint.ray_box) for store in stores]
        delay_s, _ = tropospheric_delay_s(nodes, columns, settings.method, settings.refractivity)
        assert np.isfinite(delay_s).all()
        found[f"{number}/troposphericCorrectionRg"] = delay_s
    return found
