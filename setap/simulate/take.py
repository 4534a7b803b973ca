"""A whole data-take folder."""

import gzip
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from setap.geometry.ellipsoid import ecef_to_geodetic
from setap.geometry.orbit import fit_arc
from setap.geometry.range_doppler import locate_at_height
from setap.inputs.discovery import discover
from setap.inputs.slc.takes import find_takes
from setap.inputs.terrain.tiles import cells_in
from setap.model.orbit import StateVectors
from setap.model.places import GeoBox
from setap.model.times import TimeSpan, compact, midnight, steps_around
from setap.processing.scene import Scene, place_scene, take_grids
from setap.product.write.safe import orbit_name, orbit_xml
from setap.settings.processing import Grid
from setap.simulate.auxiliary import (
    grid_axes,
    ionex_text,
    model_level_fields,
    regular_grid,
    tide_model_text,
    write_geoid,
    write_grib,
    write_tiles,
)
from setap.simulate.scenario import Scenario, propagate
from setap.simulate.slc import CYCLE_S, MID_RANGE_TIME_S, write_slice
from setap.simulate.world import World


@dataclass(frozen=True)
class SimulatedTake:
    """The folder, with the truth that its files were made from."""

    folder: Path
    scenario: Scenario
    world: World
    orbit: StateVectors
    slcs: list[Path]
    scene: Scene

    @property
    def weather_box(self) -> GeoBox:
        """The area of the weather files: the scene, and 120 km around it."""
        return self.scene.ground.box.widened(120e3)

    @property
    def weather_times(self) -> list[np.datetime64]:
        """The whole hours around the take, each of which has a weather file."""
        return steps_around(self.scene.span, "h")


def write_take(folder: Path, scenario: Scenario) -> SimulatedTake:
    """Write a simulated take into `folder`, and return it with its truth.

    The subfolders `slc`, `orbit`, `dem`, `geoid`, `weather` and `ionex` are created, and also `tide_model` if
    the scenario has one. They must not exist.
    """
    simulated = write_pass(folder, scenario)
    write_ground(folder, simulated)
    return simulated


def write_pass(folder: Path, scenario: Scenario, world: World | None = None) -> SimulatedTake:
    """Write the inputs of one date into the new subfolders `slc`, `orbit`, `weather` and `ionex`.

    `world` is that of an earlier pass; by default a new one is made.
    """
    orbit = propagate(scenario, 300, 300 + round(scenario.slices * scenario.bursts * CYCLE_S))
    world = world or _world_under(scenario, orbit)
    slcs = [write_slice(folder / "slc", scenario, k, orbit, world) for k in range(scenario.slices)]
    take = find_takes(discover(slcs))[0].take
    scene = place_scene(take, take_grids(take, Grid()), orbit)
    simulated = SimulatedTake(
        folder=folder, scenario=scenario, world=world, orbit=orbit, slcs=slcs, scene=scene
    )
    for name in "orbit", "weather", "ionex":
        (folder / name).mkdir()

    made = scenario.start + np.timedelta64(20, "D")
    name = orbit_name(orbit, scenario.mission, made, "SIMU")
    (folder / "orbit" / name).write_bytes(orbit_xml(orbit, name, made, "Simulated"))
    latitude_deg, longitude_deg = grid_axes(simulated.weather_box, scenario.weather_step_deg)
    for time in simulated.weather_times:
        fields = model_level_fields(world, time, latitude_deg[:, None], longitude_deg)
        write_grib(
            folder / "weather" / f"simulated_{compact(time)}.grib",
            time,
            fields,
            regular_grid(latitude_deg, longitude_deg),
        )
    for day in {midnight(scene.span.start), midnight(scene.span.stop)}:
        name = day.astype("datetime64[D]").item().strftime("SIM0OPSFIN_%Y%j0000_01D_01H_GIM.INX.gz")
        (folder / "ionex" / name).write_bytes(gzip.compress(ionex_text(world, day).encode(), 1, mtime=0))
    return simulated


def write_ground(folder: Path, take: SimulatedTake) -> None:
    """Write what all passes over the ground of `take` share into `folder`: DEM, geoid and any tide model."""
    cells = {cell for box in take.scene.terrain_boxes for cell in cells_in(box.widened(6e3))}
    write_tiles(folder / "dem", take.world, cells, take.scenario.dem_samples_per_degree)
    write_geoid(folder / "geoid" / "simulated_geoid.tif", take.world)
    if take.scenario.has_tide_model:
        (folder / "tide_model").mkdir()
        (folder / "tide_model" / "simulated_tides.dat").write_text(tide_model_text(), encoding="utf-8")


def _world_under(scenario: Scenario, orbit: StateVectors) -> World:
    """The world's centre is rounded, so that a repeat pass sees the same world."""
    arc = fit_arc(orbit, TimeSpan(scenario.start, scenario.start), scenario.start)
    centre = ecef_to_geodetic(locate_at_height(arc, 0.0, np.array([MID_RANGE_TIME_S]), 0.0))
    return World(
        centre_latitude_deg=round(float(centre.latitude_deg[0])),
        centre_longitude_deg=round(float(centre.longitude_deg[0]) * 2) / 2,
        relief_m=scenario.relief_m,
        ionosphere_swing=scenario.ionosphere_swing,
    )
