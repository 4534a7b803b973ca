"""The peak of a point target: 32 times oversampled, then a paraboloid (section III-A of the paper)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from setap.apply.resampling import Ramp
from setap.inputs.slc.images import OpenImage
from setap.model.arrays import Floats

OVERSAMPLING = 32
# The peak is sought within `_SEARCH` pixels of where it is expected, in a patch this far to each side.
_HALF, _SEARCH = 24, 4
# Side lobes are at least 13 dB under their peak; a neighbouring reflector is about as bright.
_LOBE_POWER_RATIO = 8.0


@dataclass(frozen=True)
class Peak:
    """The brightest point near an expected place.

    `line` counts from the burst's first, and `value` is the complex pixel there. `is_lobe` means that the
    point is only the flank or a side lobe of a peak beyond the search.
    """

    line: float
    sample: float
    value: complex
    signal_to_clutter_db: float
    is_lobe: bool


def measure_peak(
    source: OpenImage, burst_index: int, line: float, sample: float, speed_m_s: float
) -> Peak | None:
    """Find the brightest point near a fractional `line` and `sample` of a burst, all counted from 0.

    Returns None if the patch leaves the burst's valid pixels. `speed_m_s` is the satellite's speed.
    """
    swath = source.image.swath
    lines, samples = (range(round(centre) - _HALF, round(centre) + _HALF + 1) for centre in (line, sample))
    if lines.start < 0 or lines.stop > swath.lines_per_burst:
        return None
    first, last = source.image.valid_samples[burst_index, lines.start : lines.stop].T
    if first.min() < 0 or samples.start < first.max() or samples.stop > last.min() + 1:
        return None
    ramp = Ramp.of(swath, swath.bursts[burst_index], speed_m_s, samples)
    patch = source.read(burst_index, lines, samples) * np.exp(
        -2j * np.pi * ramp.turns(np.array(lines, np.float64))
    )
    row, column, value, ratio_db = locate_peak(patch)
    turns = np.interp(column, np.arange(len(samples)), ramp.turns(np.array([lines.start + row]))[0])
    return Peak(
        line=lines.start + row,
        sample=samples.start + column,
        value=value * np.exp(2j * np.pi * turns),
        signal_to_clutter_db=ratio_db,
        is_lobe=_is_lobe(patch, row, column, value),
    )


def _is_lobe(patch: NDArray[np.complex128], row: float, column: float, value: complex) -> bool:
    """On a flank the search ends at its own edge. A side lobe has its peak in the same line or column."""
    if max(abs(row - _HALF), abs(column - _HALF)) >= _SEARCH + 1:
        return True
    power = np.abs(patch) ** 2
    in_line = power[round(row) - 1 : round(row) + 2].max()
    in_column = power[:, round(column) - 1 : round(column) + 2].max()
    return bool(max(in_line, in_column) > _LOBE_POWER_RATIO * abs(value) ** 2)


def locate_peak(patch: NDArray[np.complex128]) -> tuple[float, float, complex, float]:
    """Find the peak near the middle of a square baseband `patch` of odd size.

    Returns its fractional row and column, its complex value, and its signal-to-clutter ratio in dB.
    """
    power = np.abs(patch) ** 2
    half = len(patch) // 2
    inner = power[half - _SEARCH : half + _SEARCH + 1, half - _SEARCH : half + _SEARCH + 1]
    coarse = np.array(np.unravel_index(inner.argmax(), inner.shape)) + half - _SEARCH
    # Cut off sharply, the side lobes would wrap around and move the peak by a centimetre along track.
    beyond = (np.abs(np.arange(len(patch)) - half) - _SEARCH - 1).clip(0) / (half - _SEARCH)
    taper = np.cos(np.pi / 2 * beyond) ** 2
    spectrum = np.fft.fft2(patch * np.outer(taper, taper)) / patch.size
    frequency = np.fft.fftfreq(len(patch))

    def oversampled(rows: Floats, columns: Floats) -> NDArray[np.complex128]:
        # What zero-padding the spectrum gives, but only where it is needed.
        return np.asarray(
            np.exp(2j * np.pi * np.outer(rows, frequency))
            @ spectrum
            @ np.exp(2j * np.pi * np.outer(frequency, columns))
        )

    steps = np.arange(-OVERSAMPLING - 1, OVERSAMPLING + 2) / OVERSAMPLING
    fine = np.abs(oversampled(coarse[0] + steps, coarse[1] + steps)) ** 2
    i, j = np.array(np.unravel_index(fine[1:-1, 1:-1].argmax(), (len(steps) - 2,) * 2)) + 1
    y, x = np.mgrid[-1:2, -1:2].reshape(2, -1)
    design = np.stack([y * y, x * x, y * x, y, x, np.ones(9)], axis=1)
    (yy, xx, yx, *slope, _), *_ = np.linalg.lstsq(design, fine[i - 1 : i + 2, j - 1 : j + 2].ravel())
    curvature = np.array([[2 * yy, yx], [yx, 2 * xx]])
    vertex = np.linalg.lstsq(curvature, -np.array(slope))[0].clip(-1, 1)
    place = coarse + steps[[i, j]] + vertex / OVERSAMPLING
    value = complex(oversampled(place[:1], place[1:])[0, 0])
    # The clutter is taken from the four quadrants, clear of the target's side lobes.
    away = [np.abs(np.arange(len(patch)) - centre) > 4 for centre in place]
    clutter = max(float(power[np.ix_(*away)].mean()), 1 / 6)
    row, column = place.tolist()
    return row, column, value, float(10 * np.log10(max(abs(value) ** 2, 1 / 6) / clutter))
