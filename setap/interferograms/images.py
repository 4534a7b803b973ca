"""A user's interferograms or time series as images of LOS displacement, whatever their format."""

import contextlib
import datetime
import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from setap.io.input_file import InputFile
from setap.io.rasters.raster_file import RasterFile
from setap.model.arrays import Bools, Floats32
from setap.sampling.grid import ALL
from setap.sampling.user_grid import Hdf5Band, UserGrid

Plane = RasterFile | Hdf5Band
DatePair = tuple[datetime.date, datetime.date]
# Returns some whole rows, with NaN for no data.
RowReader = Callable[[slice], Floats32]
DataUnit = Literal["rad", "m", "cm", "mm"]

_METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001}


class Convention(NamedTuple):
    """The unit of an image, and which motion from its first date to its second is positive."""

    unit: DataUnit
    positive: Literal["towards", "away from"]

    def __str__(self) -> str:
        return f"in {self.unit}, positive {self.positive} the satellite from the first date to the second"

    def los_m(self, wavelength_m: float) -> float:
        """Return the LOS displacement towards the satellite, in metres, that the value 1 stands for."""
        size_m = wavelength_m / (4 * math.pi) if self.unit == "rad" else _METRES[self.unit]
        return size_m if self.positive == "towards" else -size_m


# The phase of reference times conjugate secondary.
PHASE = Convention("rad", "away from")


@dataclass(frozen=True, eq=False)
class Image:
    """An unwrapped interferogram, or one date of a time series.

    Attributes
    ----------
    dates
        In the order of the file's name, on which the sign depends. In a time series the first is the
        reference date.
    no_data
        The stored values that mean no data, besides NaN. The first is written where data are lost.
    masks
        The processor's own masks and connected components, in which 0 marks an unreliable pixel.
    is_assessed
        False for a pair that the user has dropped, and for a second form of the same pair.
    """

    band: Plane
    dates: DatePair
    grid: UserGrid
    convention: Convention
    no_data: tuple[float, ...]
    masks: tuple[Plane, ...] = ()
    reference_pixel: tuple[int, int] | None = None
    is_time_series: bool = False
    is_assessed: bool = True

    def __str__(self) -> str:
        file = str(InputFile(self.path))
        return f"{file} ({self.dates[0]} to {self.dates[1]})" if isinstance(self.band, Hdf5Band) else file

    @property
    def path(self) -> Path:
        return self.band.path

    def is_no_data(self, stored: Floats32) -> Bools:
        missing = ~np.isfinite(stored)
        for value in self.no_data:
            if math.isfinite(value):
                missing |= stored == stored.dtype.type(value)
        return missing

    @contextlib.contextmanager
    def opened(self, wavelength_m: float) -> Iterator[RowReader]:
        """Open the image as LOS displacement towards the satellite, in metres."""
        los_m = np.float32(self.convention.los_m(wavelength_m))

        def read(rows: slice) -> Floats32:
            stored = read_window(rows, ALL, np.float32).astype(np.float32, copy=False)
            values_m = stored * los_m
            values_m[self.is_no_data(stored)] = np.nan
            return values_m

        with self.band.opened() as read_window:
            yield read


@dataclass(frozen=True, eq=False)
class Pair:
    """The change between two `dates`: an interferogram, or the step to the next date of a time series.

    It is the image `plus` minus the image `minus`. A series' reference date may have no image.
    """

    dates: DatePair
    plus: Image | None
    minus: Image | None = None

    @property
    def images(self) -> list[Image]:
        return [image for image in (self.plus, self.minus) if image]

    @contextlib.contextmanager
    def opened(self, wavelength_m: float) -> Iterator[RowReader]:
        """Open the change as LOS displacement towards the satellite, in metres."""
        with contextlib.ExitStack() as files:
            first, *second = (files.enter_context(image.opened(wavelength_m)) for image in self.images)
            if second:
                yield lambda rows: first(rows) - second[0](rows)
            else:
                yield first if self.plus else lambda rows: -first(rows)

    @contextlib.contextmanager
    def opened_masks(self) -> Iterator[Callable[[slice], Iterable[Bools]]]:
        """Open the processor's masks, each of which is true where a pixel is reliable."""
        masks = dict.fromkeys(mask for image in self.images for mask in image.masks)
        with contextlib.ExitStack() as files:
            readers = [files.enter_context(mask.opened()) for mask in masks]
            yield lambda rows: (np.abs(read(rows, ALL, np.float32)) > 0 for read in readers)


def assessed_pairs(images: Sequence[Image]) -> list[Pair]:
    """Return the interferograms among `images`, and the consecutive dates of each time series."""
    pairs = []
    series: dict[tuple[datetime.date, int], dict[datetime.date, Image]] = defaultdict(dict)
    for image in images:
        if image.is_assessed and image.is_time_series:
            series[image.dates[0], id(image.grid)][image.dates[1]] = image
        elif image.is_assessed:
            pairs.append(Pair(image.dates, image))
    for (reference, _), by_date in series.items():
        for earlier, later in itertools.pairwise(sorted({reference, *by_date})):
            pairs.append(Pair((earlier, later), by_date.get(later), by_date.get(earlier)))
    return sorted(pairs, key=lambda pair: sorted(pair.dates))
