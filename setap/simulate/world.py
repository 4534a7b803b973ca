"""A synthetic world in closed form: a coast with mountains, a geoid, an atmosphere and an ionosphere."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from setap.model.arrays import Floats
from setap.model.constants import STANDARD_GRAVITY_M_S2
from setap.model.places import unwrap_deg
from setap.model.times import seconds_since, utc

SHELL_RADIUS_M = 6_821_000.0
GAS_CONSTANT_J_KG_K = 287.0597
VAPOUR_EXCESS = 0.6078

_LAPSE_RATE_K_M = 0.0065
_TROPOPAUSE_K = 216.0
_EXPONENT = GAS_CONSTANT_J_KG_K * _LAPSE_RATE_K_M / STANDARD_GRAVITY_M_S2
_SOLAR_ROTATION_DAYS = 27.3
_ORIGIN = utc("2000-01-01")
_RIDGE_KM = np.geomspace(1.5, 70.0, 48)


@dataclass(frozen=True)
class Air:
    """Columns whose virtual temperature falls by 6.5 K/km up to an isothermal stratosphere."""

    sea_pressure_pa: Floats
    sea_temperature_k: Floats
    sea_humidity_kg_kg: Floats

    def virtual_temperature_k(self, pressure_pa: Floats) -> Floats:
        return np.maximum(
            self.sea_temperature_k * (pressure_pa / self.sea_pressure_pa) ** _EXPONENT, _TROPOPAUSE_K
        )

    def humidity_kg_kg(self, pressure_pa: Floats) -> Floats:
        """Return the specific humidity."""
        return self.sea_humidity_kg_kg * (pressure_pa / self.sea_pressure_pa) ** 3.5

    def temperature_k(self, pressure_pa: Floats) -> Floats:
        return self.virtual_temperature_k(pressure_pa) / (
            1 + VAPOUR_EXCESS * self.humidity_kg_kg(pressure_pa)
        )

    def geopotential_m2_s2(self, pressure_pa: Floats) -> Floats:
        """Return the geopotential above sea level."""
        tropopause_pa = self.sea_pressure_pa * (_TROPOPAUSE_K / self.sea_temperature_k) ** (1 / _EXPONENT)
        lower_m = (self.sea_temperature_k - self.virtual_temperature_k(pressure_pa)) / _LAPSE_RATE_K_M
        upper = GAS_CONSTANT_J_KG_K * _TROPOPAUSE_K * np.log(np.maximum(tropopause_pa / pressure_pa, 1))
        return np.asarray(STANDARD_GRAVITY_M_S2 * lower_m + upper)

    def pressure_pa(self, geopotential_m2_s2: ArrayLike) -> Floats:
        lapse_k = _LAPSE_RATE_K_M * np.asarray(geopotential_m2_s2) / STANDARD_GRAVITY_M_S2
        cooling_k = np.minimum(lapse_k, self.sea_temperature_k - _TROPOPAUSE_K)
        lower_pa = self.sea_pressure_pa * (1 - cooling_k / self.sea_temperature_k) ** (1 / _EXPONENT)
        return np.asarray(lower_pa * np.exp((cooling_k - lapse_k) / (_EXPONENT * _TROPOPAUSE_K)))


@dataclass(frozen=True)
class World:
    """A coast that runs north to south, about 60 km west of the centre. All arguments broadcast.

    The TEC varies by the fraction `ionosphere_swing` with the Sun's rotation.
    """

    centre_latitude_deg: float
    centre_longitude_deg: float
    relief_m: float
    ionosphere_swing: float = 0.0

    def terrain_m(self, latitude_deg: ArrayLike, longitude_deg: ArrayLike) -> Floats:
        """Return the terrain height above the geoid, which is 0 at sea."""
        north_km, east_km = self._local_km(latitude_deg, longitude_deg)
        turn, east_phase, north_phase = np.random.default_rng(7).uniform(0, 2 * np.pi, (3, len(_RIDGE_KM)))
        eastward = np.sin(2 * np.pi * east_km[..., None] * np.cos(turn) / _RIDGE_KM + east_phase)
        northward = np.sin(2 * np.pi * north_km[..., None] * np.sin(turn) / _RIDGE_KM + north_phase)
        ridges = np.einsum("...k,...k->...", eastward * _RIDGE_KM / 300, northward, optimize=True)
        inland = self._inland(north_km, east_km)
        return np.asarray(
            self.relief_m * np.maximum(0.55 * inland + ridges * (0.12 + 0.6 * inland).clip(0), 0)
        )

    def orography_m(self, latitude_deg: ArrayLike, longitude_deg: ArrayLike) -> Floats:
        """Return the weather model's surface height.

        The surface is low, so that the closed form of the atmosphere is valid down to the valleys.
        """
        inland = self._inland(*self._local_km(latitude_deg, longitude_deg))
        return self.relief_m * 0.06 * np.maximum(inland, 0.0)

    def undulation_m(self, latitude_deg: ArrayLike, longitude_deg: ArrayLike) -> Floats:
        """Return the geoid's height above the ellipsoid."""
        latitude, longitude = np.radians(latitude_deg), np.radians(longitude_deg)
        return np.asarray(40 + 12 * np.cos(latitude) * np.sin(5 * longitude) + 8 * np.sin(7 * latitude))

    def air(self, time: np.datetime64, latitude_deg: ArrayLike, longitude_deg: ArrayLike) -> Air:
        """Return the columns of air, in which a moist band and a weak low drift eastward."""
        latitude, longitude = np.radians(latitude_deg), np.radians(longitude_deg)
        days = seconds_since(time, _ORIGIN) / 86_400
        wave = np.cos(latitude) * np.sin(40 * longitude + 25 * latitude - 0.9 * days)
        warmth = np.cos(latitude) ** 2 + 0 * longitude
        return Air(
            sea_pressure_pa=101_300 - 350 * wave,
            sea_temperature_k=268 + 34 * warmth + 1.5 * wave,
            sea_humidity_kg_kg=(0.002 + 0.011 * warmth) * (1 + 0.3 * wave),
        )

    def vertical_tecu(
        self, time: np.datetime64, geocentric_latitude_deg: ArrayLike, longitude_deg: ArrayLike
    ) -> Floats:
        """Return the vertical TEC, which has a bulge that trails the Sun by two hours."""
        days = seconds_since(time, _ORIGIN) / 86_400
        afternoon = 1 + np.cos(2 * np.pi * (days - 14 / 24) + np.radians(longitude_deg))
        latitude = np.radians(geocentric_latitude_deg)
        activity = 1 + self.ionosphere_swing * np.sin(2 * np.pi * days / _SOLAR_ROTATION_DAYS + 4 * latitude)
        return np.asarray(activity * (8 + 22 * np.cos(latitude) ** 2 * afternoon))

    def _local_km(self, latitude_deg: ArrayLike, longitude_deg: ArrayLike) -> tuple[Floats, Floats]:
        east_deg = unwrap_deg(np.asarray(longitude_deg, np.float64) - self.centre_longitude_deg)
        north_km = (np.asarray(latitude_deg) - self.centre_latitude_deg) * 111.0
        return north_km, east_deg * 111.0 * np.cos(np.radians(self.centre_latitude_deg))

    @staticmethod
    def _inland(north_km: Floats, east_km: Floats) -> Floats:
        """The value is negative at sea and 1 on the crest. A long take has both land and sea."""
        from_coast_km = east_km + 60 + 18 * np.sin(north_km / 37) + 7 * np.sin(north_km / 11)
        return np.asarray(np.sin(from_coast_km / 90))
