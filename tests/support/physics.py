"""The true timing errors of a simulated take, worked out here with PROJ, SciPy and PySolid.

Nothing of setap's geometry or corrections is used: only the simulated world and orbit, and the annotation.
"""

import datetime

import numpy as np
import pyproj
import pysolid
from lxml import etree
from scipy.interpolate import make_interp_spline
from scipy.optimize import brentq

from tests.support.helpers import C, only

S1A_CALIBRATION_S = {"Rg": 7.4103e-10, "Az": 6.3522e-06}

_TO_ECEF = pyproj.Transformer.from_crs("EPSG:4979", "EPSG:4978")
_TO_GEODETIC = pyproj.Transformer.from_crs("EPSG:4978", "EPSG:4979")


def ecef(latitude, longitude, height):
    return np.array(_TO_ECEF.transform(latitude, longitude, height))


def geodetic(position):
    return _TO_GEODETIC.transform(*np.transpose(position))


def local_axes(latitude, longitude):
    """East, north and up, by finite differences."""
    steps = [
        ecef(latitude + n, longitude + e, u) - ecef(latitude - n, longitude - e, -u)
        for e, n, u in np.diag([1e-4, 1e-4, 10])
    ]
    return np.array([step / np.linalg.norm(step) for step in steps])


def pysolid_enu_m(time, latitude, longitude):
    grid = {
        "LENGTH": 1,
        "WIDTH": 1,
        "Y_FIRST": latitude,
        "X_FIRST": longitude,
        "Y_STEP": -0.01,
        "X_STEP": 0.01,
    }
    moment = datetime.datetime.fromisoformat(str((time + np.timedelta64(500, "ms")).astype("datetime64[s]")))
    return np.ravel(pysolid.calc_solid_earth_tides_grid(moment, grid, step_size=0, verbose=False))


class Truth:
    """Times are seconds from the scenario's start."""

    def __init__(self, take):
        self.take, self.world, self.start = take, take.world, take.scenario.start
        self.orbit = make_interp_spline(self.seconds(take.orbit.times), take.orbit.position_ecef_m, k=7)
        self.swaths = {
            n: etree.parse(only(take.slcs[0], f"annotation/*{n.lower()}-slc-vv*"))
            for n in take.scenario.swaths
        }

    def seconds(self, time):
        return (np.asarray(time, "datetime64[ns]") - self.start) / np.timedelta64(1, "s")

    def number(self, swath, tag):
        return float(self.swaths[swath].findtext(f".//{tag}"))

    def burst_start_s(self, swath, index):
        return self.seconds(self.swaths[swath].findall(".//burst/azimuthTime")[index].text)

    def middle_range_s(self, swath):
        samples, rate = self.number(swath, "samplesPerBurst"), self.number(swath, "rangeSamplingRate")
        return self.number(swath, "slantRangeTime") + (samples - 1) / 2 / rate

    def pixel(self, swath, index, time_s, range_s):
        line = (time_s - self.burst_start_s(swath, index)) / self.number(swath, "azimuthTimeInterval")
        return line, (range_s - self.number(swath, "slantRangeTime")) * self.number(
            swath, "rangeSamplingRate"
        )

    def on_terrain(self, latitude, longitude):
        return ecef(
            latitude,
            longitude,
            self.world.terrain_m(latitude, longitude) + self.world.undulation_m(latitude, longitude),
        )

    def zero_doppler(self, position):
        time_s = brentq(lambda t: self.orbit(t, 1) @ (self.orbit(t) - position), -100, 200, xtol=1e-12)
        return time_s, 2 * np.linalg.norm(self.orbit(time_s) - position) / C

    def layers(self, swath, index, position):
        """Annotated minus true time, in seconds, for a point seen in a burst of a swath."""
        time_s, range_s = self.zero_doppler(position)
        time, (latitude, longitude, _) = (
            self.start + np.timedelta64(round(time_s * 1e9), "ns"),
            geodetic(position),
        )
        moved = self.zero_doppler(
            position + pysolid_enu_m(time, latitude, longitude) @ local_axes(latitude, longitude)
        )
        look = (self.orbit(time_s) - position) / (range_s * C / 2)
        frequency = self.number(swath, "radarFrequency")
        doppler_hz, annotated = self.doppler(swath, index, time_s, range_s)
        speed_squared = (
            self.orbit(time_s, 1) @ self.orbit(time_s, 1) + self.orbit(time_s, 2) @ look * range_s * C / 2
        )
        geometric = -2 * speed_squared * frequency / C / (range_s * C / 2)
        bistatic = (
            self.middle_range_s("IW2") / 2
            + range_s / 2
            - self.number(swath, "rank") * self.number(swath, "pri")
        )
        layers = {
            "troposphericCorrectionRg": 2 * self.troposphere_m(time, position, look) / C,
            "ionosphericCorrectionRg": 2
            * 0.9
            * 40.3e16
            / frequency**2
            * self.slant_tecu(time, position, look)
            / C,
            "geodeticCorrectionRg": moved[1] - range_s,
            "geodeticCorrectionAz": moved[0] - time_s,
            "bistaticCorrectionAz": -bistatic,
            "dopplerRangeShiftRg": -doppler_hz / self.number(swath, "txPulseRampRate"),
            "fmMismatchCorrectionAz": doppler_hz * (1 / -annotated - 1 / -geometric),
        }
        sums = {
            f"sumOfCorrections{axis}": c + sum(v for n, v in layers.items() if n.endswith(axis))
            for axis, c in S1A_CALIBRATION_S.items()
        }
        return layers | sums

    def annotated(self, swath, index, position):
        """The azimuth and range time at which the SLC shows a point."""
        (time_s, range_s), layers = self.zero_doppler(position), self.layers(swath, index, position)
        return time_s + layers["sumOfCorrectionsAz"], range_s + layers["sumOfCorrectionsRg"]

    def doppler(self, swath, index, time_s, range_s):
        """The Doppler centroid and the annotated FM rate."""

        def polynomial(tag, at_s):
            node = self.swaths[swath].findall(f".//{tag}")[index]
            return sum(
                float(c) * (at_s - float(node.getparent().findtext("t0"))) ** k
                for k, c in enumerate(node.text.split())
            )

        rate, centroid = (
            polynomial("azimuthFmRatePolynomial", range_s),
            polynomial("dataDcPolynomial", range_s),
        )
        middle_s = self.burst_start_s(swath, index) + (
            self.number(swath, "linesPerBurst") - 1
        ) / 2 * self.number(swath, "azimuthTimeInterval")
        steering = (
            2
            * np.linalg.norm(self.orbit(middle_s, 1))
            * np.radians(self.number(swath, "azimuthSteeringRate"))
        )
        steering *= self.number(swath, "radarFrequency") / C
        own_s = self.middle_range_s(swath)
        reference_s = (
            polynomial("dataDcPolynomial", own_s) / polynomial("azimuthFmRatePolynomial", own_s)
            - centroid / rate
        )
        return centroid + rate * steering / (rate - steering) * (time_s - middle_s - reference_s), rate

    def troposphere_m(self, time, position, look):
        """Equation 3 through the world's closed-form atmosphere."""
        distance = np.concatenate([[0], np.geomspace(0.5, 130e3, 3000)])
        latitude, longitude, height = geodetic(position + distance[:, None] * look)
        air, height = (
            self.world.air(time, latitude, longitude),
            height - self.world.undulation_m(latitude[0], longitude[0]),
        )
        gravity = 9.780327 * (
            1 + 0.0053024 * np.sin(np.radians(latitude)) ** 2 - 5.8e-6 * np.sin(np.radians(2 * latitude)) ** 2
        )
        level_m = gravity / 9.80665 * height / (1 + height * 3.086e-6 / 2 / gravity)
        tropopause_m = (air.sea_temperature_k - 216) / 0.0065
        above = np.exp(-9.80665 * np.maximum(level_m - tropopause_m, 0) / (287.0597 * 216))
        pressure = air.pressure_pa(9.80665 * np.minimum(level_m, tropopause_m)) * above
        kelvin, vapour = air.temperature_k(pressure), air.humidity_kg_kg(pressure) * pressure * 461.51 / 287.0
        ppm = (
            0.776 * pressure / kelvin
            + (0.715 - 0.776 * 287.0 / 461.51) * vapour / kelvin
            + 3750 * vapour / kelvin**2
        )
        return 1e-6 * np.trapezoid(ppm, distance)

    def slant_tecu(self, time, position, look):
        pierce = position + look * brentq(lambda s: np.linalg.norm(position + s * look) - 6_821_000, 0, 1e6)
        latitude, longitude = np.degrees([np.arcsin(pierce[2] / 6_821_000), np.arctan2(pierce[1], pierce[0])])
        return self.world.vertical_tecu(time, latitude, longitude) / (pierce @ look / 6_821_000)
