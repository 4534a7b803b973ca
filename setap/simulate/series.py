"""The demo of a time series: repeat passes over a subsiding area, their products, and MintPy's files."""

import dataclasses
import logging
import shutil
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np

from setap.api import make_settings, outcomes
from setap.errors import OutputError
from setap.io.atomic import refusing_output
from setap.messages import printable
from setap.model.arrays import Floats
from setap.model.constants import SPEED_OF_LIGHT_M_S, YEAR_S
from setap.model.places import GroundPoints
from setap.model.times import compact, seconds_since
from setap.processing.produce import Progress
from setap.simulate.demo import NOTICE, NOTICE_TEXT
from setap.simulate.line_of_sight import LineOfSight, sight_of
from setap.simulate.scenario import Scenario
from setap.simulate.slc import FREQUENCY_HZ
from setap.simulate.take import SimulatedTake, write_ground, write_pass
from setap.simulate.world import World

log = logging.getLogger(__name__)

SERIES = Scenario(bursts=1, swaths=("IW2",), has_tide_model=True, ionosphere_swing=0.5)

# A burst is about 20 km by 90 km, and is rotated from north, so this is about the largest grid inside one.
_STEP_DEG = 0.002
_SHAPE = 54, 240
# Far from the subsiding area, on stable ground.
_REFERENCE_PIXEL = 27, 20
_SINKING_M_YEAR = 0.1
TURBULENCE_M = 0.002
_PATCH_RADIUS_KM = 2.5


@dataclass(frozen=True)
class SimulatedPixels:
    """Square pixels of `step_deg`, in rows southward from the outer corner at `north_deg` and `west_deg`."""

    north_deg: float
    west_deg: float
    step_deg: float
    shape: tuple[int, int]

    def ground(self, world: World) -> GroundPoints:
        """Return the centres of the pixels on the terrain of `world`, with heights rounded to float32."""
        rows, columns = self.shape
        latitude_deg = self.north_deg - self.step_deg * (np.arange(rows)[:, None] + 0.5)
        longitude_deg = self.west_deg + self.step_deg * (np.arange(columns)[None] + 0.5)
        place = latitude_deg, longitude_deg
        height_m = world.terrain_m(*place) + world.undulation_m(*place)
        return GroundPoints(
            latitude_deg=np.broadcast_to(latitude_deg, self.shape).copy(),
            longitude_deg=np.broadcast_to(longitude_deg, self.shape).copy(),
            ellipsoid_height_m=height_m.astype(np.float32).astype(np.float64),
        )

    @property
    def attributes(self) -> dict[str, object]:
        """The grid and radar attributes that MintPy stores in each of its files."""
        rows, columns = self.shape
        return {
            "LENGTH": rows,
            "WIDTH": columns,
            "Y_FIRST": self.north_deg,
            "X_FIRST": self.west_deg,
            "Y_STEP": -self.step_deg,
            "X_STEP": self.step_deg,
            "Y_UNIT": "degrees",
            "X_UNIT": "degrees",
            "PLATFORM": "sen",
            "PROCESSOR": "isce",
            "WAVELENGTH": SPEED_OF_LIGHT_M_S / FREQUENCY_HZ,
            "DESCRIPTION": "Simulated by setap demo",
        }


def write_geometry(path: Path, pixels: SimulatedPixels, height_m: Floats, sight: LineOfSight) -> None:
    """Write MintPy's geometry file. `height_m` is above the ellipsoid."""
    east, north, up = np.moveaxis(sight.to_sensor_enu, -1, 0)
    datasets = {
        "height": height_m,
        "incidenceAngle": np.degrees(np.arccos(up)),
        # From the ground to the satellite, anticlockwise from north.
        "azimuthAngle": np.degrees(np.arctan2(-east, north)),
        "slantRangeDistance": sight.slant_range_m,
    }
    _write(path, datasets, {**pixels.attributes, "FILE_TYPE": "geometry"})


def write_time_series(
    path: Path, pixels: SimulatedPixels, dates: Sequence[str], motion_m: Floats, reference: tuple[int, int]
) -> None:
    """Write a time series as MintPy's inversion does: zero on the first date and at the reference pixel.

    `dates` are sorted `YYYYMMDD` strings. `motion_m` is positive towards the satellite, and shaped (date,
    row, column). `reference` is a row and a column.
    """
    row, column = reference
    attributes = {
        **pixels.attributes,
        "FILE_TYPE": "timeseries",
        "UNIT": "m",
        "START_DATE": dates[0],
        "END_DATE": dates[-1],
        "REF_DATE": dates[0],
        "REF_Y": row,
        "REF_X": column,
        "REF_LAT": pixels.north_deg - pixels.step_deg * (row + 0.5),
        "REF_LON": pixels.west_deg + pixels.step_deg * (column + 0.5),
    }
    datasets = {"timeseries": relative(motion_m, reference), "bperp": np.zeros(len(dates))}
    _write(path, datasets, attributes)
    with h5py.File(path, "r+") as root:
        root["date"] = np.array(dates, "S8")


def relative(motion_m: Floats, reference: tuple[int, int]) -> Floats:
    """Refer `motion_m`, shaped (date, row, column), to its first date and to the pixel `reference`."""
    row, column = reference
    since_first_m = motion_m - motion_m[0]
    return np.asarray(since_first_m - since_first_m[:, row, column, None, None])


def _write(path: Path, datasets: Mapping[str, Floats], attributes: Mapping[str, object]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with h5py.File(path, "w") as root:
        root.attrs.update({name: str(value) for name, value in attributes.items()})
        for name, values in datasets.items():
            root[name] = values.astype(np.float32)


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


def pixels_under(take: SimulatedTake, refinement: int = 1) -> SimulatedPixels:
    """Return a grid of 12 km by 40 km in the middle of `take`, with pixels of 200 m over `refinement`."""
    ground = take.scene.ground
    rows, columns = _SHAPE
    return SimulatedPixels(
        north_deg=round(float(ground.latitude_deg.mean()) + rows * _STEP_DEG / 2, 3),
        west_deg=round(float(ground.longitude_deg.mean()) - columns * _STEP_DEG / 2, 3),
        step_deg=_STEP_DEG / refinement,
        shape=(rows * refinement, columns * refinement),
    )


def run_series_demo(
    folder: Path, dates: int, bursts: int = 1, progress: Progress | None = None, has_turbulence: bool = False
) -> SeriesDemo:
    """Fill `folder` with simulated passes, their products, and the corresponding MintPy files.

    There are `dates` passes, each with `bursts` bursts of IW2. `progress` is called while the dates are
    simulated, and again while they are processed. Turbulence is only in the time series, not in the weather.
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
    apparent_m: list[Floats] = []
    with refusing_output(folder):
        _clear(inputs, products, mintpy)
        log.info("Simulating %d dates in %s", dates, printable(str(inputs)))
        for take in write_passes(inputs, scenario, dates):
            if not stamps:
                pixels = pixels_under(take)
                ground = pixels.ground(take.world)
                write_geometry(geometry, pixels, ground.ellipsoid_height_m, sight_of(take, ground))
            sight = sight_of(take, ground)
            years = float(seconds_since(take.scenario.start, scenario.start)) / YEAR_S
            stamps.append(_stamp(take.scenario))
            true_m.append(years * _uplift_m_year(ground) * sight.to_sensor_enu[..., 2])
            apparent_m.append(sight.total_m)
            if progress:
                progress("Simulated", len(stamps), dates)
        write_time_series(true_motion, pixels, stamps, np.array(true_m), _REFERENCE_PIXEL)
        observed_m = np.add(true_m, apparent_m)
        if has_turbulence:
            observed_m += turbulence_m(pixels.shape, dates)
        write_time_series(time_series, pixels, stamps, observed_m, _REFERENCE_PIXEL)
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
        disturbance_m=float(np.abs(relative(np.array(apparent_m), _REFERENCE_PIXEL)).max()),
    )


def turbulence_m(shape: tuple[int, int], dates: int, seed: int = 0) -> Floats:
    """Return an independent field of delays for each date, each with a standard deviation of `TURBULENCE_M`.

    The spectrum falls with the power -8/3 of the wavenumber, as that of Kolmogorov turbulence does at
    distances beyond the thickness of the troposphere.
    """
    # A field of the grid's own size would have the same values at opposite edges.
    padded = 2 * shape[0], 2 * shape[1]
    wavenumber = np.hypot(np.fft.fftfreq(padded[0])[:, None], np.fft.rfftfreq(padded[1]))
    wavenumber[0, 0] = np.inf
    noise = np.random.default_rng(seed).standard_normal((dates, *padded))
    fields = np.fft.irfft2(np.fft.rfft2(noise) * wavenumber ** (-4 / 3), padded)[:, : shape[0], : shape[1]]
    return np.asarray(TURBULENCE_M * fields / fields.std(axis=(1, 2), keepdims=True))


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
