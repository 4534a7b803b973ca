"""The values of the selected epochs along a data take, from which each burst takes its columns."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from setap.corrections.troposphere import hydrostatics
from setap.errors import MissingInputError
from setap.inputs.weather.epoch import Copies, WeatherEpoch
from setap.inputs.weather.fields import Field, request_for
from setap.inputs.weather.formats import reader_of
from setap.inputs.weather.grid import RowGrid
from setap.io.input_file import InputFile
from setap.model.arrays import Floats, Floats32, Ints
from setap.model.auxiliary import WeatherColumns
from setap.model.constants import STANDARD_GRAVITY_M_S2
from setap.model.places import GeoBox, GroundPoints
from setap.model.times import iso

# Each field has a possible range, and a hint at the usual cause of values outside it.
_POSSIBLE = {
    "t": (90.0, 360.0, "temperatures in kelvin, not Celsius"),
    "q": (-1e-3, 0.06, "specific humidity in kg/kg, not g/kg"),
    "z": (-1.5e4, 1e6, "geopotential in m²/s²"),
    "gh": (-1.5e3, 1e5, "geopotential height in metres"),
    "lnsp": (10.1, 11.7, "the logarithm of surface pressure in pascals"),
    "sp": (2.5e4, 1.2e5, "surface pressure in pascals, not hectopascals"),
}
_SCALE_HEIGHT_M = 7400.0
# This is a relative humidity of under 3 % at the freezing point. It applies to the moistest point of a take.
_DRIEST_MILD_AIR_KG_KG = 1e-4


class _Arrays(NamedTuple):
    """Each array is shaped (point, level), with the top level first."""

    temperature_k: Floats32
    humidity: Floats32
    geopotential: Floats32
    surface_pa: Floats32


class EpochStore:
    """The values of `epoch` at those `points` of its grid that form a corridor along the data take."""

    def __init__(self, epoch: WeatherEpoch, points: Ints, arrays: _Arrays) -> None:
        self.epoch = epoch
        self._points = points
        self._temperature_k = arrays.temperature_k
        self._humidity = arrays.humidity
        self._geopotential = arrays.geopotential
        self._surface_pa = arrays.surface_pa

    @classmethod
    def read(cls, epoch: WeatherEpoch, boxes: Sequence[GeoBox]) -> "EpochStore":
        """Read the values that `boxes`, one for each burst, need.

        Missing or impossible values are refused, and so are copies of a field that differ.
        """
        points = np.unique(np.concatenate([epoch.grid.select(box).points for box in boxes]))
        values = _read(epoch, points)
        arrays = _Arrays(
            temperature_k=_stacked(len(points), epoch.temperature, values),
            humidity=_stacked(len(points), epoch.humidity, values),
            geopotential=_stacked(len(points), epoch.geopotential, values),
            surface_pa=_stacked(len(points), epoch.surface_pressure, values),
        )
        store = cls(epoch, points, arrays)
        store._check_geopotential()
        store._check_humidity()
        return store

    def columns(self, box: GeoBox) -> WeatherColumns:
        """Return the columns in and around `box`, which must be one of the store's boxes."""
        chosen = self.epoch.grid.select(box)
        index = np.searchsorted(self._points, chosen.points)
        temperature_k, humidity, geopotential = (
            field[index].astype(np.float64)
            for field in (self._temperature_k, self._humidity, self._geopotential)
        )
        if self.epoch.half_levels:
            half_pa = hydrostatics.half_level_pressure_pa(
                *self.epoch.half_levels, self._surface_pa[index, 0].astype(np.float64)
            )
            pressure_pa = hydrostatics.full_level_pressure_pa(half_pa)
            geopotential = geopotential + hydrostatics.geopotential_above_surface_m2_s2(
                half_pa, temperature_k, humidity.clip(0)
            )
        else:
            pressure_pa = np.broadcast_to(self._pressure_levels_pa, temperature_k.shape)
        height_m = hydrostatics.geoid_height_m(geopotential, chosen.latitude_deg[:, None])
        if not (np.diff(height_m) < 0).all():
            raise self.epoch.files[0].refusal(
                "has level heights that do not increase as pressure decreases",
                request_for(self.epoch.level_type),
            )
        return WeatherColumns(
            time=self.epoch.time,
            row_latitude_deg=chosen.row_latitude_deg,
            row_west_deg=chosen.row_west_deg,
            row_step_deg=chosen.row_step_deg,
            row_start=chosen.row_start,
            geoid_height_m=_lowest_first(height_m),
            pressure_pa=_lowest_first(pressure_pa),
            temperature_k=_lowest_first(temperature_k),
            specific_humidity_kg_kg=_lowest_first(humidity),
        )

    def require(self, ground: GroundPoints) -> None:
        """Raise a `MissingInputError` unless the epoch's grid covers all of `ground`."""
        if not self.epoch.grid.covers_all(ground.latitude_deg, ground.longitude_deg):
            raise MissingInputError(
                f"{self.epoch.files[0]} covers {self.epoch.grid.box}, but the nodes cover {ground.box}",
                "request a larger area, or use --fetch",
                subject="weather",
            )

    @property
    def _pressure_levels_pa(self) -> Floats:
        return np.array([copies[0].level for copies in self.epoch.temperature])

    def _check_humidity(self) -> None:
        """Zeros, or kg/kg labelled as g/kg, pass the range check but would remove the wet delay."""
        if self._temperature_k[:, -1].min() > 273.15 and self._humidity.max() < _DRIEST_MILD_AIR_KG_KG:
            cause = f"has a specific humidity of {self._humidity.max():.2g} kg/kg at most, in air above 0 °C"
            raise self.epoch.humidity[0][0].file.refusal(cause, "check its values against its unit")

    def _check_geopotential(self) -> None:
        """Heights in metres pass the range check for geopotential, but do not fit the pressure."""
        height_m = self._geopotential / STANDARD_GRAVITY_M_S2
        pressure_pa = self._surface_pa if self.epoch.half_levels else self._pressure_levels_pa
        expected_m = _SCALE_HEIGHT_M * np.log(101_325.0 / pressure_pa)
        wrong = (np.abs(height_m - expected_m) > 1000 + 0.3 * np.abs(expected_m)).any()
        if self.epoch.half_levels and np.std(self._geopotential) > 30:
            covariance = np.cov(height_m.ravel(), expected_m.ravel())
            slope = covariance[0, 1] / covariance[0, 0]
            wrong |= 7 < slope < 14 and covariance[0, 1] ** 2 > 0.9 * covariance[0, 0] * covariance[1, 1]
        if wrong:
            cause = "has a geopotential that does not match its pressure (z may contain heights in metres)"
            raise self.epoch.geopotential[0][0].file.refusal(cause, request_for(self.epoch.level_type))


def _read(epoch: WeatherEpoch, points: Ints) -> dict[Field, Floats32]:
    places: dict[RowGrid | None, Ints] = {epoch.grid: points}
    by_file: defaultdict[InputFile, list[Field]] = defaultdict(list)
    for field in epoch.fields:
        by_file[field.file].append(field)
        if field.grid and field.grid not in places:
            places[field.grid] = _places_in(epoch.grid, points, field.grid)
    values = {}
    for file, fields in by_file.items():
        for field, read in reader_of(file).read(file, fields, [places[field.grid] for field in fields]):
            values[field] = _in_si_units(field, read)
    return values


def _places_in(ours: RowGrid, points: Ints, grid: RowGrid) -> Ints:
    """Return the indices of `points` in a `grid` that has the same points in another order."""
    if grid.stride == ours.stride and np.array_equal(grid.origin, ours.origin):
        return points
    places = np.empty_like(points)
    for row in range(len(ours.count)):
        steps = np.arange(ours.count[row])
        in_row = ours.origin[row] + steps * ours.stride
        index = np.searchsorted(points, in_row).clip(max=len(points) - 1)
        kept = points[index] == in_row
        places[index[kept]] = grid.origin[row] + steps[kept] * grid.stride
    return places


def _stacked(count: int, group: Sequence[Copies], values: dict[Field, Floats32]) -> Floats32:
    stacked = np.empty((count, len(group)), np.float32)
    for level, (first, *others) in enumerate(group):
        stacked[:, level] = values.pop(first)
        for other in others:
            if not np.array_equal(values.pop(other), stacked[:, level]):
                cause = (
                    f"and {other.file} have different values of {first.name} at {iso(first.time)[:16]} UTC"
                )
                raise first.file.refusal(cause, "keep one file for each epoch, or name one with --weather")
    return stacked


def _lowest_first(columns: Floats) -> Floats:
    return np.ascontiguousarray(columns[:, ::-1])


def _in_si_units(field: Field, values: Floats) -> Floats32:
    low, high, meaning = _POSSIBLE[field.name]
    values = values * field.scale + field.offset
    if np.isnan(values).any():
        cause = f"has missing values of {field.name} over the data take at {iso(field.time)[:16]} UTC"
        raise field.file.refusal(cause, request_for(field.level_type))
    if values.min() < low or values.max() > high:
        cause = f"has impossible values of {field.name}, {values.min():.4g} to {values.max():.4g}"
        raise field.file.refusal(cause, f"the file must contain {meaning}")
    if field.name == "lnsp":
        values = np.exp(values)
    elif field.name == "gh":
        values = values * STANDARD_GRAVITY_M_S2
    return values.astype(np.float32)
