"""Simulated SLC pixels: point targets with the spectrum of a focused TOPS burst, in patches of clutter."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from rasterio.windows import Window

from setap.apply.resampling import Ramp
from setap.io.paths import plain_path
from setap.io.rasters.gdal import new_geotiff
from setap.model.arrays import Floats
from setap.model.slc import Swath

# These are IW1's ratios of signal bandwidth to sampling rate, and its Hamming coefficient.
_AZIMUTH_BAND = 0.672
_RANGE_BAND = 0.878
_HAMMING = 0.75
_HALF = 48


@dataclass(frozen=True)
class Echo:
    """A point target as the SLC shows it. `burst_index` counts from 0, and `line` from that burst's first."""

    burst_index: int
    line: float
    sample: float
    value: complex


def write_measurement(
    path: Path, swath: Swath, echoes: Sequence[Echo], speed_m_s: float, clutter: float = 0.0
) -> None:
    """Write the pixels of `swath` as a full-size complex TIFF.

    Only the tiles around `echoes` are stored, and the rest reads as zero. `speed_m_s` is the satellite's
    speed. `clutter` is the RMS amplitude of the noise around each echo, in pixel values.
    """
    path.parent.mkdir(exist_ok=True)
    shape = {"width": swath.samples, "height": swath.lines_per_burst * len(swath.bursts), "count": 1}
    random = np.random.default_rng(swath.image_number)
    with (
        plain_path(path) as plain,
        new_geotiff(plain, **shape, dtype="complex_int16", tiled=True, sparse_ok=True) as raster,
    ):
        for echo in echoes:
            lines, samples = (
                range(max(round(centre) - _HALF, 0), min(round(centre) + _HALF, size))
                for centre, size in ((echo.line, swath.lines_per_burst), (echo.sample, swath.samples))
            )
            patch = _patch(swath, echo, lines, samples, speed_m_s)
            patch += clutter * (random.standard_normal((*patch.shape, 2)) @ [1, 1j]) / np.sqrt(2)
            first_line = echo.burst_index * swath.lines_per_burst + lines.start
            window = Window(samples.start, first_line, len(samples), len(lines))
            raster.write((raster.read(1, window=window) + patch).astype(np.complex64), 1, window)


def _patch(
    swath: Swath, echo: Echo, lines: range, samples: range, speed_m_s: float
) -> NDArray[np.complex128]:
    # A target has the Doppler history of its own range, in its side lobes too.
    own = range(round(echo.sample), round(echo.sample) + 1)
    ramp = Ramp.of(swath, swath.bursts[echo.burst_index], speed_m_s, own)
    turns = ramp.turns(np.array([*lines, echo.line]))[:, 0]
    carrier = np.exp(2j * np.pi * (turns[:-1] - turns[-1]))
    down = _response(np.array(lines) - echo.line, _AZIMUTH_BAND) * carrier
    return np.asarray(echo.value * np.outer(down, _response(np.array(samples) - echo.sample, _RANGE_BAND)))


def _response(distance: Floats, band: float) -> Floats:
    """Return the impulse response of a Hamming-weighted band, normalised to 1 at its peak."""
    x = band * distance
    return np.sinc(x) + (1 - _HAMMING) / (2 * _HAMMING) * (np.sinc(x - 1) + np.sinc(x + 1))
