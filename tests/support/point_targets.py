"""Point targets in SLC pixels, written and measured with the tests' own physics."""

import shutil
import warnings
from typing import NamedTuple

import numpy as np
import rasterio
from rasterio.errors import NotGeoreferencedWarning
from rasterio.windows import Window
from scipy.optimize import minimize

from tests.support.helpers import only

HALF = 40
AMPLITUDE = 20_000


class Spot(NamedTuple):
    """`line` counts from the image's first. `turns` gives the azimuth phase at lines, 0 at the spot's own."""

    line: float
    sample: float
    turns: object
    phase_rad: float = 0.0

    @property
    def window(self):
        return Window(round(self.sample) - HALF, round(self.line) - HALF, 2 * HALF, 2 * HALF)

    def pattern(self, line, sample):
        """What a unit target at that place puts in the spot's window."""
        lines, samples = (np.arange(*ends) for ends in self.window.toranges())
        phase = np.exp(2j * np.pi * (self.turns(lines) - self.turns(line)))
        return np.outer(
            _hamming_sinc(0.672 * (lines - line)) * phase, _hamming_sinc(0.878 * (samples - sample))
        )


def _hamming_sinc(x):
    return np.sinc(x) + (np.sinc(x - 1) + np.sinc(x + 1)) / 6


def tops_spot(truth, swath, index, time_s, range_s, phase_rad=0.0):
    """The Doppler centroid is linear in time, so the phase is its mean times the time."""
    line, sample = truth.pixel(swath, index, time_s, range_s)
    line += index * truth.number(swath, "linesPerBurst")

    def turns(lines):
        lag_s = (lines - line) * truth.number(swath, "azimuthTimeInterval")
        return truth.doppler(swath, index, time_s + lag_s / 2, range_s)[0] * lag_s

    return Spot(line, sample, turns, phase_rad)


def opened(path, *mode, **options):
    with warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning):
        return rasterio.open(path, *mode, **options)


def write_pixels(annotation, shape, spots):
    """The TIFF of an annotation in a SAFE folder. It stores only the tiles around the spots."""
    path = annotation.parents[1] / "measurement" / annotation.with_suffix(".tiff").name
    path.parent.mkdir(exist_ok=True)
    with opened(
        path, "w", "GTiff", shape[1], shape[0], 1, dtype="complex_int16", tiled=True, sparse_ok=True
    ) as raster:
        for spot in spots:
            pixels = AMPLITUDE * np.exp(1j * spot.phase_rad) * spot.pattern(spot.line, spot.sample)
            raster.write(pixels.astype("c8"), 1, spot.window)
    return path


def slc_with(truth, folder, spots_by_swath):
    """A copy of the simulated SLC, with VV pixels in these swaths."""
    slc = shutil.copytree(truth.take.slcs[0], folder / truth.take.slcs[0].name)
    for swath, spots in spots_by_swath.items():
        shape = [int(truth.number(swath, tag)) for tag in ("numberOfLines", "numberOfSamples")]
        write_pixels(only(slc, f"annotation/*{swath.lower()}-slc-vv*"), shape, spots)
    return slc


def measure(path, spot):
    """Line, sample and complex amplitude of the target that best fits the pixels around a spot."""
    with opened(path) as raster:
        pixels = raster.read(1, window=spot.window) / AMPLITUDE

    def amplitude(place):
        pattern = spot.pattern(*place)
        return np.vdot(pattern, pixels) / np.vdot(pattern, pattern)

    start = np.array([spot.line, spot.sample])
    options = {"xatol": 1e-5, "fatol": 1e-12, "initial_simplex": start + 0.2 * np.eye(3, 2)}
    place = minimize(lambda place: -abs(amplitude(place)), start, method="Nelder-Mead", options=options).x
    # The phase runs through five turns a line, so it is taken where the target belongs.
    return *place, amplitude(start)
