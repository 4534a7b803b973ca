"""Phase-preserving resampling of SLC pixels: deramp, windowed sinc, reramp (section II-C1 of the paper)."""

import functools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from setap.compiled import vectorised
from setap.geometry.tops import doppler_sweep
from setap.model.arrays import Floats, Floats32
from setap.model.slc import Burst, Swath

Pixels = NDArray[np.complex64]

# Range fills up to 88 % of its band and azimuth about 70 %, so range needs the longer kernel.
RANGE_TAPS, AZIMUTH_TAPS = 16, 10
_RANGE_BETA, _AZIMUTH_BETA = 3.2, 4.2
# A shift is rounded to 1/4096 pixel, and a phase to 1/8192 turn.
_FRACTIONS, _TURNS = 2048, 4096

# The last axis of `Shifts.fields`. Numba compiles these as constants.
LINE, SAMPLE, PHASE = range(3)
# The rows of a ramp's coefficients, and the last axis of complex numbers that are held as pairs.
_CENTRE, _SLOPE, _CURVE = range(3)
_REAL, _IMAGINARY = range(2)


@dataclass(frozen=True)
class Ramp:
    """A burst's azimuth phase in turns, `(curve * x + slope) * x` with `x = line − centre`, by sample."""

    centre: Floats
    slope: Floats
    curve: Floats

    @classmethod
    def of(cls, swath: Swath, burst: Burst, speed_m_s: float, samples: range) -> "Ramp":
        """Return the ramp `π kt (t − t_ref)² + 2π f_dc (t − t_ref)`. Stripmap has only the second term.

        `speed_m_s` is the satellite's speed.
        """
        range_time_s = swath.first_range_time_s + np.array(samples) * swath.sample_interval_s
        line_s = swath.line_interval_s
        rate_hz_s, reference_s = doppler_sweep(swath, burst, range_time_s, speed_m_s)
        centre = (swath.lines_per_burst - 1) / 2 + reference_s / line_s
        return cls(centre, burst.doppler_centroid_hz(range_time_s) * line_s, rate_hz_s * line_s**2 / 2)

    def turns(self, lines: Floats) -> Floats:
        """Return the phase in turns at fractional `lines` of the burst, shaped (line, sample)."""
        x = lines[:, None] - self.centre
        return (self.curve * x + self.slope) * x


@dataclass(frozen=True)
class Shifts:
    """Where each output pixel is found in the input, less its own index, and a phase in turns to add.

    The three fields are (line, sample, turns) on a coarse grid, shaped (row, column, 3). `rows` and `columns`
    give the fractional node of each line and sample of the input.
    """

    fields: Floats
    rows: Floats
    columns: Floats

    @property
    def reach(self) -> int:
        """How many lines beyond its own an output line draws on."""
        return AZIMUTH_TAPS // 2 + math.ceil(float(np.abs(self.fields[..., LINE]).max()))


def resample(pixels: Pixels, first_line: int, lines: range, ramp: Ramp, shifts: Shifts) -> Pixels:
    """Resample some `lines` of a burst, keeping their phase.

    `pixels` start at the burst's line `first_line`, and count as zero beyond their edges.
    """
    count, samples = pixels.shape
    node = np.minimum(shifts.columns.astype(np.int64), shifts.fields.shape[1] - 2)
    across = node, shifts.columns - node
    coefficients = np.stack([ramp.centre, ramp.slope, ramp.curve])

    def fields_of(chosen: range) -> Floats:
        rows = shifts.rows[chosen.start : chosen.stop]
        row = np.minimum(rows.astype(np.intp), len(shifts.fields) - 2)
        return np.asarray(
            shifts.fields[row] + (rows - row)[:, None, None] * (shifts.fields[row + 1] - shifts.fields[row])
        )

    # Range first, which needs no deramping; that pass then deramps for the second.
    border = shifts.reach + 1
    flat = np.zeros((count + 2 * border, samples, 2), np.float32)
    margin = RANGE_TAPS + math.ceil(np.abs(shifts.fields[..., SAMPLE]).max())
    source = np.ascontiguousarray(pixels).view(np.float32).reshape(count, samples, 2)
    range_weights, azimuth_weights = _weights(RANGE_TAPS, _RANGE_BETA), _weights(AZIMUTH_TAPS, _AZIMUTH_BETA)
    held = fields_of(range(first_line, first_line + count))
    _shift_range(
        source,
        first_line,
        held,
        across,
        coefficients,
        range_weights,
        _phasors(),
        margin,
        flat[border:-border],
    )
    out = np.empty((len(lines), samples, 2), np.float32)
    _shift_azimuth(
        flat,
        first_line - border,
        lines.start,
        fields_of(lines),
        across,
        coefficients,
        azimuth_weights,
        _phasors(),
        out,
    )
    return out.view(np.complex64)[..., 0]


@functools.cache
def _weights(taps: int, beta: float) -> Floats32:
    """A sinc under a Kaiser window for each fraction of a pixel; tap `taps / 2 − 1` is the pixel below."""
    distance = np.arange(taps) - (taps // 2 - 1) - np.arange(_FRACTIONS)[:, None] / _FRACTIONS
    weights = np.sinc(distance) * np.i0(beta * np.sqrt(1 - (2 * distance / taps) ** 2)) / np.i0(beta)
    return np.asarray(weights, np.float32)


@functools.cache
def _phasors() -> Floats32:
    angle = 2 * np.pi * np.arange(_TURNS) / _TURNS
    return np.stack([np.cos(angle), np.sin(angle)], axis=-1).astype(np.float32)


# Indices are unsigned, so that the loops need not test for negative ones and can be vectorised.


@vectorised
def _shift_range(
    source: Floats32,
    first_line: int,
    fields: Floats,
    across: tuple[NDArray[np.int64], Floats],
    ramp: Floats,
    weights: Floats32,
    phasors: Floats32,
    margin: int,
    out: Floats32,
) -> None:
    samples = source.shape[1]
    nodes, shares = across
    real, imaginary = np.zeros(samples + 2 * margin, np.float32), np.zeros(samples + 2 * margin, np.float32)
    for i in range(source.shape[0]):
        for j in range(samples):
            real[margin + j], imaginary[margin + j] = source[i, j, _REAL], source[i, j, _IMAGINARY]
        for j in range(samples):
            node = np.uint64(nodes[j])
            following = node + np.uint64(1)
            at_node = fields[i, node, SAMPLE]
            shift = at_node + shares[j] * (fields[i, following, SAMPLE] - at_node)
            place = int((margin + j + shift) * _FRACTIONS + 0.5)
            start = np.uint64(place // _FRACTIONS - RANGE_TAPS // 2 + 1)
            fraction = np.uint64(place % _FRACTIONS)
            a = b = np.float32(0)
            for k in range(np.uint64(weights.shape[1])):
                a += weights[fraction, k] * real[start + k]
                b += weights[fraction, k] * imaginary[start + k]
            x = first_line + i - ramp[_CENTRE, j]
            turns = (ramp[_CURVE, j] * x + ramp[_SLOPE, j]) * x
            turn = np.uint64(int(np.rint(turns * _TURNS)) & (_TURNS - 1))
            cosine, sine = phasors[turn, _REAL], phasors[turn, _IMAGINARY]
            out[i, j, _REAL], out[i, j, _IMAGINARY] = a * cosine + b * sine, b * cosine - a * sine


@vectorised
def _shift_azimuth(
    flat: Floats32,
    first_line: int,
    first_out: int,
    fields: Floats,
    across: tuple[NDArray[np.int64], Floats],
    ramp: Floats,
    weights: Floats32,
    phasors: Floats32,
    out: Floats32,
) -> None:
    nodes, shares = across
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            node = np.uint64(nodes[j])
            following = node + np.uint64(1)
            shift, phase = fields[i, node, LINE], fields[i, node, PHASE]
            line = first_out + i + shift + shares[j] * (fields[i, following, LINE] - shift)
            extra = phase + shares[j] * (fields[i, following, PHASE] - phase)
            place = int((line - first_line) * _FRACTIONS + 0.5)
            start = place // _FRACTIONS - AZIMUTH_TAPS // 2 + 1
            fraction = np.uint64(place % _FRACTIONS)
            a = b = np.float32(0)
            for k in range(AZIMUTH_TAPS):
                a += weights[fraction, k] * flat[np.uint64(start + k), j, _REAL]
                b += weights[fraction, k] * flat[np.uint64(start + k), j, _IMAGINARY]
            x = line - ramp[_CENTRE, j]
            turns = (ramp[_CURVE, j] * x + ramp[_SLOPE, j]) * x + extra
            turn = np.uint64(int(np.rint(turns * _TURNS)) & (_TURNS - 1))
            cosine, sine = phasors[turn, _REAL], phasors[turn, _IMAGINARY]
            out[i, j, _REAL], out[i, j, _IMAGINARY] = a * cosine - b * sine, b * cosine + a * sine
