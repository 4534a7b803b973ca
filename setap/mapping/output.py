"""What a writer is given: values on a grid, with their description."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from setap.mapping.grid import Block, Grid


class Variable(NamedTuple):
    name: str
    unit: str
    long_name: str = ""


class OutputDate(NamedTuple):
    """One date of a time series. `stamp` is `YYYYMMDD`, and `metadata` is for a file of this date alone."""

    stamp: str
    time: np.datetime64
    metadata: Mapping[str, str]


@dataclass(frozen=True)
class Output:
    """A screen or a time series. Its values are computed while they are written.

    `images` gives the blocks of each date of a time series, or else of each grid. Only a screen in radar
    geometry has several grids. The blocks of one image must be used up before the next image is asked for.
    """

    grids: Sequence[Grid]
    variables: Sequence[Variable]
    metadata: Mapping[str, str]
    images: Iterable[Iterable[Block]]
    title: str = ""
    dates: Sequence[OutputDate] = ()
