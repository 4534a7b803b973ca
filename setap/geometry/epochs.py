"""Linear interpolation in time between the epochs of a model."""

from collections.abc import Iterator

import numpy as np

from setap.model.arrays import Floats


def epoch_weights(epoch_time_s: Floats, time_s: Floats) -> Iterator[tuple[int, Floats]]:
    """Yield the index of each contributing epoch, with its linear weight at each of `time_s`.

    `epoch_time_s` must increase. Times outside its range get the first or the last epoch alone.
    """
    for k, is_this_one in enumerate(np.eye(len(epoch_time_s))):
        weight = np.interp(time_s, epoch_time_s, is_this_one)
        if weight.any():
            yield k, weight
