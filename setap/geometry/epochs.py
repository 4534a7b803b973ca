"""Linear interpolation in time between the epochs of a model."""

from collections.abc import Iterator

import numpy as np

from setap.model.arrays import Floats


def epoch_weights(epoch_time_s: Floats, time_s: Floats) -> Iterator[tuple[int, Floats]]:
    """Yield the index of each epoch that counts, with its linear weight at each time.

    Parameters
    ----------
    epoch_time_s
        The model's epochs in seconds, rising.
    time_s
        Seconds from the same origin. Beyond the first or last epoch, that one is held.
    """
    for k, is_this_one in enumerate(np.eye(len(epoch_time_s))):
        weight = np.interp(time_s, epoch_time_s, is_this_one)
        if weight.any():
            yield k, weight
