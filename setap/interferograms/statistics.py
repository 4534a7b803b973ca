"""The statistics of an assessment: moments over all pixels, and variograms from random pairs of pixels."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from setap.geometry.ellipsoid import geodetic_to_ecef
from setap.model.arrays import Bools, Floats, Floats32, Ints
from setap.sampling.grid import ALL, GroundGrid, row_blocks

# Eight distance classes for each decade, from 1 m to 10,000 km.
CLASSES_PER_DECADE = 8
DISTANCE_CLASSES = 7 * CLASSES_PER_DECADE

_DRAWN_PAIRS = 250_000
_LEAST_PAIRS_IN_CLASS = 30
_SEED = 0
# Atmosphere and correction are both smooth, so an image holds only about this many independent values.
_INDEPENDENT_VALUES = 4


class Moments:
    """The covariances of some images over their valid pixels, summed block by block."""

    def __init__(self, images: int) -> None:
        self._products = np.zeros((images + 1, images + 1))

    def add(self, images: Sequence[Floats32], is_valid: Bools) -> None:
        columns = np.zeros((len(images) + 1, is_valid.size))
        columns[-1] = is_valid.ravel()
        for column, image in zip(columns, images, strict=False):
            np.copyto(column.reshape(is_valid.shape), image, where=is_valid)
        self._products += columns @ columns.T

    @property
    def count(self) -> int:
        return int(self._products[-1, -1])

    @property
    def covariance(self) -> Floats:
        """The matrix of population covariances. At least one pixel must have been valid."""
        means = self._products[-1, :-1] / self.count
        return np.asarray(self._products[:-1, :-1] / self.count - np.outer(means, means))


class Regression(NamedTuple):
    """The slope of the data against the correction, and its standard error."""

    slope: float
    error: float

    @property
    def is_clearly_negative(self) -> bool:
        return self.slope < -0.5 and self.slope + 2 * self.error < 0

    @property
    def is_clearly_zero(self) -> bool:
        return abs(self.slope) < 0.25 and abs(self.slope) + 2 * self.error < 0.5


def regression(covariances: Sequence[Floats], dates: int) -> Regression | None:
    """Regress the data on the correction over several pairs, each of which has its own offset.

    Each matrix starts with the data and the correction. Pairs that share their `dates` are not independent,
    which increases the error. The result is None if the correction is constant.
    """
    data, both, correction = (np.array([one[at] for one in covariances]) for at in ((0, 0), (0, 1), (1, 1)))
    # Rounding to single precision makes a constant correction vary by a micrometre.
    if correction.mean() < 1e-10:
        return None
    slope = both.sum() / correction.sum()
    residual = np.maximum(data - 2 * slope * both + slope**2 * correction, 0)
    redundancy = max(len(covariances) / max(dates - 1, 1), 1)
    error = math.sqrt(redundancy * (residual * correction).sum() / _INDEPENDENT_VALUES) / correction.sum()
    return Regression(float(slope), float(error))


@dataclass(frozen=True)
class PixelPairs:
    """Seeded random pairs among the `pixels` of a grid, which are sorted indices into the flattened grid.

    `first` and `second` are positions in `pixels`. The distances are log-uniform, except that pairs which
    would leave the grid are rejected. Each distance class is thus a fair sample of all its pairs.
    """

    pixels: Ints
    first: Ints
    second: Ints
    distance_m: Floats
    distance_class: Ints

    @classmethod
    def on(cls, grid: GroundGrid) -> "PixelPairs":
        random = np.random.default_rng(_SEED)
        shape = np.array(grid.shape)[:, None]
        spacing_m = _spacing_m(grid)[:, None]
        # Starting below a pixel gives the nearest neighbours their share.
        shortest_m, longest_m = 0.7 * spacing_m.min(), np.hypot(*(shape * spacing_m).ravel())
        length_m = np.exp(random.uniform(math.log(shortest_m), math.log(longest_m), _DRAWN_PAIRS))
        angle_rad = random.uniform(0, 2 * math.pi, _DRAWN_PAIRS)
        steps = np.round(length_m * np.array([np.sin(angle_rad), np.cos(angle_rad)]) / spacing_m).astype(int)
        start = random.integers(0, shape, (2, _DRAWN_PAIRS))
        end = start + steps
        is_inside = ((end >= 0) & (end < shape)).all(axis=0) & steps.any(axis=0)
        ends = [np.ravel_multi_index(tuple(one[:, is_inside]), grid.shape) for one in (start, end)]
        pixels, places = np.unique(np.concatenate(ends), return_inverse=True)
        first, second = places.reshape(2, -1)

        position_m = np.full((len(pixels), 3), np.nan)
        for rows in row_blocks(grid.shape):
            among, inside = pixels_in_rows(pixels, rows, grid.shape[1])
            position_m[among] = geodetic_to_ecef(*grid.positions(rows).where(inside), 0.0)
        distance_m = np.linalg.norm(position_m[first] - position_m[second], axis=1)
        (known,) = np.nonzero(distance_m >= 1)
        classes = np.minimum(CLASSES_PER_DECADE * np.log10(distance_m[known]), DISTANCE_CLASSES - 1).astype(
            int
        )
        order = np.argsort(classes, kind="stable")
        kept = known[order]
        return cls(pixels, first[kept], second[kept], distance_m[kept], classes[order])

    def variograms(self, images: Sequence[Floats32]) -> Floats:
        """Return the mean squared distance of each class, and then each image's semivariance, mean(Δ²) / 2.

        The images are given at `pixels`, and all have NaN at the same places. The result is shaped
        (1 + image, class), with NaN for a class that has too few pairs.
        """
        steps = [image[self.first] - image[self.second] for image in images]
        is_valid = np.isfinite(steps[0])
        edges = np.searchsorted(self.distance_class, np.arange(DISTANCE_CLASSES + 1))
        result = np.full((1 + len(images), DISTANCE_CLASSES), np.nan)
        for k in np.flatnonzero(np.diff(edges) >= _LEAST_PAIRS_IN_CLASS):
            own = slice(edges[k], edges[k + 1])
            if (count := np.count_nonzero(is_valid[own])) >= _LEAST_PAIRS_IN_CLASS:
                distance_m, *differences = (one[own][is_valid[own]] for one in (self.distance_m, *steps))
                result[:, k] = distance_m @ distance_m, *(one @ one / 2 for one in differences)
                result[:, k] /= count
        return result


def pixels_in_rows(pixels: Ints, rows: slice, columns: int) -> tuple[slice, Ints]:
    """Return which of the sorted flat indices `pixels` are in some whole rows, and their indices there."""
    among = slice(*np.searchsorted(pixels, [rows.start * columns, rows.stop * columns]))
    return among, pixels[among] - rows.start * columns


def _spacing_m(grid: GroundGrid) -> Floats:
    """Estimate the distance between rows and between columns. It only steers the choice of pairs."""
    top_rows = np.unique(np.linspace(0, grid.shape[0] - 1, 9).astype(int))
    blocks = [geodetic_to_ecef(*grid.positions(slice(top, top + 2), ALL), 0.0) for top in top_rows]
    spacings_m = []
    for axis in 0, 1:
        steps_m = np.concatenate([np.linalg.norm(np.diff(one, axis=axis), axis=-1).ravel() for one in blocks])
        spacings_m.append(np.median(steps_m[steps_m > 0]) if (steps_m > 0).any() else 100.0)
    return np.array(spacings_m)
