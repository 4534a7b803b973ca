"""A geometry and a time series in MintPy's layout, on a grid of latitude and longitude."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np

from setap.model.arrays import Floats
from setap.model.constants import SPEED_OF_LIGHT_M_S
from setap.model.places import GroundPoints
from setap.simulate.line_of_sight import Sight
from setap.simulate.slc import FREQUENCY_HZ
from setap.simulate.world import World


@dataclass(frozen=True)
class Pixels:
    """Square pixels of `step_deg`, in rows southward from the outer corner at `north_deg` and `west_deg`."""

    north_deg: float
    west_deg: float
    step_deg: float
    shape: tuple[int, int]

    def ground(self, world: World) -> GroundPoints:
        """Return the centres of the pixels on the terrain of `world`, with heights as float32 holds them."""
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


def write_geometry(path: Path, pixels: Pixels, height_m: Floats, sight: Sight) -> None:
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
    path: Path, pixels: Pixels, dates: Sequence[str], motion_m: Floats, reference: tuple[int, int]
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
