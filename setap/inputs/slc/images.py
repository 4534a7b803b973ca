"""The pixels of an SLC."""

import contextlib
import os
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from numpy.typing import NDArray
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from rasterio.windows import Window

from setap.errors import MissingInputError
from setap.inputs.discovery import Kind, discover
from setap.inputs.files import InputFile, printable
from setap.inputs.slc.takes import FoundSlice, find_takes
from setap.inputs.xml import parse_xml
from setap.model.arrays import Ints
from setap.model.slc import Swath

# Marks a TIFF whose timing or phase has been corrected.
CORRECTED_TAG = "SETAP_CORRECTED"


@dataclass(frozen=True, eq=False)
class Image:
    """One swath in one polarisation. `measurement` is None in an annotation-only product."""

    slice: FoundSlice
    swath: Swath
    annotation: InputFile
    measurement: InputFile | None

    def __str__(self) -> str:
        return f"{self.swath.name} {self.swath.polarisation}"

    @cached_property
    def valid_samples(self) -> Ints:
        """First and last valid sample of each line, shaped (burst, line, 2); -1 for an invalid line."""
        swath, root = self.swath, parse_xml(self.annotation)
        if not swath.is_tops:
            return np.broadcast_to(np.array([0, swath.samples - 1]), (1, swath.lines_per_burst, 2))
        ends = [
            node.numbers(f"{end}ValidSample")
            for node in root.all("swathTiming/burstList/burst")
            for end in ("first", "last")
        ]
        if any(len(end) != swath.lines_per_burst for end in ends):
            raise self.annotation.refusal("has lists of valid samples that are not as long as its bursts")
        return (
            np.array(ends)
            .clip(-1, swath.samples)
            .astype(np.int64)
            .reshape(len(swath.bursts), 2, -1)
            .transpose(0, 2, 1)
        )

    @contextlib.contextmanager
    def open(self) -> Iterator["OpenImage"]:
        """Refuses pixels that have been corrected already, since nothing here may be done twice."""
        if (file := self.measurement) is None:
            raise MissingInputError(f"{self.annotation}: has no measurement TIFF with it; use the whole SLC")
        file.refuse_placeholder(file.head(512))
        warnings.filterwarnings("ignore", category=NotGeoreferencedWarning)
        with contextlib.ExitStack() as stack:
            path = stack.enter_context(file.on_disk())
            stack.enter_context(rasterio.Env(GDAL_CACHEMAX=64, GDAL_DISABLE_READDIR_ON_OPEN="EMPTY_DIR"))
            with _refusing(file):
                dataset = stack.enter_context(rasterio.open(path.absolute(), driver="GTiff"))
            if CORRECTED_TAG in dataset.tags():
                raise file.refusal("has been corrected with ETAD already", "use ESA's original SLC")
            shape = len(self.swath.bursts) * self.swath.lines_per_burst, self.swath.samples
            if dataset.shape != shape or not dataset.dtypes[0].startswith("complex"):
                cause = (
                    f"holds {dataset.shape} {dataset.dtypes[0]} pixels, "
                    f"but its annotation has {shape} complex ones"
                )
                raise file.refusal(cause, "use the whole, original SLC")
            yield OpenImage(self, file, dataset)


@dataclass(frozen=True)
class OpenImage:
    image: Image
    file: InputFile
    dataset: Any

    def read(self, burst_index: int, lines: range, samples: range) -> NDArray[np.complex64]:
        """`burst_index` counts from 0, and `lines` from that burst's first."""
        top = burst_index * self.image.swath.lines_per_burst + lines.start
        with _refusing(self.file):
            return np.asarray(
                self.dataset.read(1, window=Window(samples.start, top, len(samples), len(lines))),
                np.complex64,
            )


@contextlib.contextmanager
def _refusing(file: InputFile) -> Iterator[None]:
    try:
        yield
    except RasterioError as error:
        raise file.refusal(f"is truncated or not a readable TIFF ({error.__cause__ or error})") from error


def find_images(paths: Sequence[str | os.PathLike[str]]) -> list[Image]:
    """Those with bursts, of all SLCs under `paths`. A TIFF belongs to the annotation of the same name."""
    roots = [Path(path).parent if Path(path).name == "manifest.safe" else Path(path) for path in paths]
    inventory = discover(roots)
    tiffs = {(file.parts[:-2], Path(file.name).stem): file for file in inventory[Kind.MEASUREMENT]}
    images: dict[tuple[str, str, str], Image] = {}
    for piece in (piece for found in find_takes(inventory) for piece in found.slices):
        for swath, file in piece.annotations:
            key, image = (
                (piece.slice.name, swath.name, swath.polarisation),
                Image(piece, swath, file, tiffs.get((file.parts[:-2], Path(file.name).stem))),
            )
            if swath.bursts and not (key in images and images[key].measurement):
                images[key] = image
    if not images:
        raise MissingInputError(
            f"{printable(', '.join(map(str, paths)))}: holds no Sentinel-1 SLC; name a SAFE folder or zip"
        )
    return [images[key] for key in sorted(images)]
