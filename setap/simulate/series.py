"""The demo of a time series: repeat passes over a subsiding patch, their products, and MintPy's files."""

import dataclasses
import logging
import shutil
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from setap.api import make_settings, outcomes
from setap.errors import OutputError
from setap.files.atomic import refusing_output
from setap.messages import printable
from setap.model.arrays import Floats
from setap.model.places import GroundPoints
from setap.model.times import compact, seconds_since
from setap.pipeline.produce import Progress
from setap.simulate.demo import NOTICE, NOTICE_TEXT
from setap.simulate.line_of_sight import sight_of
from setap.simulate.mintpy_files import Pixels, relative, write_geometry, write_time_series
from setap.simulate.scenario import Scenario
from setap.simulate.take import SimulatedTake, write_ground, write_pass

log = logging.getLogger(__name__)

SERIES = Scenario(bursts=1, swaths=("IW2",), has_tide_model=True, ionosphere_swing=0.5)

# A burst is some 20 km by 90 km, and lies askew, so this is about the largest grid inside one.
_STEP_DEG = 0.002
_SHAPE = 54, 240
# Far from the patch, on stable ground.
_REFERENCE_PIXEL = 27, 20
_SINKING_M_YEAR = 0.1
_PATCH_RADIUS_KM = 2.5
_YEAR_S = 365.25 * 86_400


@dataclasses.dataclass(frozen=True)
class SeriesDemo:
    """The paths of the demo's files.

    `motion_m` is the largest true displacement in the time series, and `disturbance_m` the largest error
    added to it.
    """

    inputs: Path
    products: Path
    geometry: Path
    time_series: Path
    true_motion: Path
    motion_m: float
    disturbance_m: float


def write_passes(folder: Path, scenario: Scenario, dates: int) -> Iterator[SimulatedTake]:
    """Write `dates` passes, twelve days apart, and yield each with its truth.

    Each pass has a subfolder `YYYYMMDD`, and the inputs that they share are in `ground`.
    """
    world = None
    for cycles in range(dates):
        own = scenario.after_cycles(cycles)
        take = write_pass(folder / _stamp(own), own, world)
        if world is None:
            write_ground(folder / "ground", take)
        world = take.world
        yield take


def pixels_under(take: SimulatedTake, refinement: int = 1) -> Pixels:
    """Return a grid of 12 km by 40 km in the middle of `take`, with pixels of 200 m over `refinement`."""
    ground = take.scene.ground
    rows, columns = _SHAPE
    return Pixels(
        north_deg=round(float(ground.latitude_deg.mean()) + rows * _STEP_DEG / 2, 3),
        west_deg=round(float(ground.longitude_deg.mean()) - columns * _STEP_DEG / 2, 3),
        step_deg=_STEP_DEG / refinement,
        shape=(rows * refinement, columns * refinement),
    )


def run_series_demo(
    folder: Path, dates: int, bursts: int = 1, progress: Progress | None = None
) -> SeriesDemo:
    """Fill `folder` with simulated passes, their products, and the corresponding MintPy files.

    There are `dates` passes, each with `bursts` bursts of IW2. `progress` is called while the dates are
    simulated, and again while they are processed.
    """
    inputs = folder / "inputs"
    products = folder / "products"
    mintpy = folder / "mintpy"
    geometry = mintpy / "inputs" / "geometryGeo.h5"
    time_series = mintpy / "timeseries.h5"
    true_motion = mintpy / "true_motion.h5"
    scenario = dataclasses.replace(SERIES, bursts=bursts)
    stamps: list[str] = []
    true_m: list[Floats] = []
    feigned_m: list[Floats] = []
    with refusing_output(folder):
        _clear(inputs, products, mintpy)
        log.info("Simulating %d dates in %s", dates, printable(str(inputs)))
        for take in write_passes(inputs, scenario, dates):
            if not stamps:
                pixels = pixels_under(take)
                ground = pixels.ground(take.world)
                write_geometry(geometry, pixels, ground.ellipsoid_height_m, sight_of(take, ground))
            sight = sight_of(take, ground)
            years = float(seconds_since(take.scenario.start, scenario.start)) / _YEAR_S
            stamps.append(_stamp(take.scenario))
            true_m.append(years * _uplift_m_year(ground) * sight.to_sensor_enu[..., 2])
            feigned_m.append(sight.total_m)
            if progress:
                progress("Simulated", len(stamps), dates)
        write_time_series(true_motion, pixels, stamps, np.array(true_m), _REFERENCE_PIXEL)
        write_time_series(time_series, pixels, stamps, np.add(true_m, feigned_m), _REFERENCE_PIXEL)
    settings = make_settings(output=products)
    for done, stamp in enumerate(stamps, 1):
        list(outcomes([inputs / stamp, inputs / "ground"], settings))
        if progress:
            progress("Processed", done, dates)
    return SeriesDemo(
        inputs=inputs,
        products=products,
        geometry=geometry,
        time_series=time_series,
        true_motion=true_motion,
        motion_m=float(np.abs(true_m).max()),
        disturbance_m=float(np.abs(relative(np.array(feigned_m), _REFERENCE_PIXEL)).max()),
    )


def _stamp(scenario: Scenario) -> str:
    return compact(scenario.start)[:8]


def _uplift_m_year(ground: GroundPoints) -> Floats:
    """A Gaussian bowl in the middle of the ground."""
    latitude_deg = ground.latitude_deg.mean()
    north_km = 111.0 * (ground.latitude_deg - latitude_deg)
    east_km = 111.0 * (ground.longitude_deg - ground.longitude_deg.mean()) * np.cos(np.radians(latitude_deg))
    return np.asarray(-_SINKING_M_YEAR * np.exp(-(north_km**2 + east_km**2) / (2 * _PATCH_RADIUS_KM**2)))


def _clear(inputs: Path, products: Path, mintpy: Path) -> None:
    """Remove the files of an earlier demo, which a notice in each folder identifies, and no others."""
    for folder in inputs, products, mintpy:
        if folder.exists() and not (folder / NOTICE).exists():
            raise OutputError(
                "exists, and is not from an earlier demo", "choose another folder with -o", subject=folder
            )
    for slc in inputs.glob("*/slc/S1A_IW_SLC__1SSV_*.SAFE"):
        identity = slc.stem.removeprefix("S1A_IW_SLC__1SSV_").rpartition("_")[0]
        for product in products.glob(f"S1A_IW_ETA__AXSV_{identity}_????.SAFE"):
            shutil.rmtree(product)
    if inputs.exists():
        shutil.rmtree(inputs)
    for folder in inputs, products, mintpy:
        folder.mkdir(parents=True, exist_ok=True)
        (folder / NOTICE).write_text(NOTICE_TEXT, encoding="utf-8")
