"""Linear interpolation in time between the epochs of a model."""

from collections.abc import Iterator

import numpy as np

from setap.model.arrays import Floats


def epoch_weights(epoch_time_s: Floats, time_s: Floats) -> Iterator[tuple[int, Floats]]:
    """Each epoch that counts, with its weight at `time_s`. Beyond the first or last, that one is held."""
    for k, is_this_one in enumerate(np.eye(len(epoch_time_s))):
        weight = np.interp(time_s, epoch_time_s, is_this_one)
        if weight.any():
            yield k, weight
