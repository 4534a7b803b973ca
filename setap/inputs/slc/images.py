"""The pixels of an SLC."""

import contextlib
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from rasterio.windows import Window

from setap.errors import MissingInputError
from setap.inputs.discovery import discover
from setap.inputs.kinds import InputKind
from setap.inputs.slc.diagnostics import no_slc
from setap.inputs.slc.joining import burst_keys
from setap.inputs.slc.products import product_paths
from setap.inputs.slc.takes import FoundSlice, find_takes, found_slice
from setap.io.input_file import InputFile
from setap.io.rasters.gdal import opened_dataset, refusing_unreadable
from setap.io.signatures import CORRECTED_TAG
from setap.io.xml import parse_xml
from setap.model.arrays import Ints
from setap.model.slc import Swath

# Each pixel is read once, so a block cache would only use memory. A measurement TIFF has no side files.
_GDAL_OPTIONS = {"GDAL_CACHEMAX": 64, "GDAL_DISABLE_READDIR_ON_OPEN": "EMPTY_DIR"}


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
        """The first and last valid sample of each line, shaped (burst, line, 2); -1 for an invalid line."""
        swath = self.swath
        root = parse_xml(self.annotation)
        if not swath.is_tops:
            return np.broadcast_to(np.array([0, swath.samples - 1]), (1, swath.lines_per_burst, 2))
        ends = [
            node.numbers(f"{end}ValidSample")
            for node in root.all("swathTiming/burstList/burst")
            for end in ("first", "last")
        ]
        if any(len(end) != swath.lines_per_burst for end in ends):
            raise self.annotation.refusal(
                "has valid-sample lists whose length differs from the lines per burst"
            )
        samples = np.array(ends).clip(-1, swath.samples).astype(np.int64)
        return samples.reshape(len(swath.bursts), 2, -1).transpose(0, 2, 1)

    @contextlib.contextmanager
    def open(self) -> Iterator["OpenImage"]:
        """Open the pixels for reading.

        A TIFF is refused if it is damaged, does not fit its annotation, or has been corrected already.
        """
        if (file := self.measurement) is None:
            raise MissingInputError(
                "has no measurement TIFF",
                "use the complete SLC, or convert ASF's bursts to a SAFE with burst2safe",
                subject=self.annotation,
            )
        file.refuse_placeholder(file.head(512))
        with contextlib.ExitStack() as stack:
            path = stack.enter_context(file.on_disk())
            # Only the opening is guarded, since GDAL's errors in the caller's block concern other files.
            with refusing_unreadable(file):
                dataset = stack.enter_context(opened_dataset(path, ["GTiff"], **_GDAL_OPTIONS))
            if CORRECTED_TAG in dataset.tags():
                raise file.refusal("has already been corrected with ETAD", "use ESA's original SLC")
            shape = len(self.swath.bursts) * self.swath.lines_per_burst, self.swath.samples
            if dataset.shape != shape or not dataset.dtypes[0].startswith("complex"):
                cause = (
                    f"contains {dataset.shape} {dataset.dtypes[0]} pixels, "
                    f"but its annotation specifies {shape} complex pixels"
                )
                raise file.refusal(cause, "use the complete, original SLC")
            yield OpenImage(self, file, dataset)


@dataclass(frozen=True)
class OpenImage:
    """An image whose TIFF `file` is open, as the rasterio `dataset`."""

    image: Image
    file: InputFile
    dataset: Any

    def read(self, burst_index: int, lines: range, samples: range) -> NDArray[np.complex64]:
        """Read complex pixels, shaped (line, sample), counted from the first line and sample of a burst.

        `burst_index` is the burst's position in the swath, from 0.
        """
        top = burst_index * self.image.swath.lines_per_burst + lines.start
        window = Window(samples.start, top, len(samples), len(lines))
        with refusing_unreadable(self.file):
            return np.asarray(self.dataset.read(1, window=window), np.complex64)


def find_images(paths: Sequence[str | os.PathLike[str]]) -> list[Image]:
    """Return the images with bursts of all SLCs under `paths`, without those that only repeat others.

    Each image keeps the product that it came in, so a single-burst SAFE stays one. A TIFF belongs to the
    annotation of the same name.
    """
    roots = product_paths(paths)
    inventory = discover(roots)
    tiffs = {_pairing(file): file for file in inventory[InputKind.MEASUREMENT]}
    images = []
    for take in find_takes(inventory):
        candidates = [
            Image(product, swath, file, tiffs.get(_pairing(file)))
            for found in take.slices
            for product in _products(found)
            for swath, file in product.annotations
            if swath.bursts
        ]
        images += _distinct(candidates)
    if not images:
        raise no_slc(roots)
    return sorted(images, key=lambda image: (image.slice.slice.name, str(image), image.swath.span.start))


def _pairing(file: InputFile) -> tuple[tuple[str, ...], str]:
    return file.parts[:-2], Path(file.name).stem


def _products(found: FoundSlice) -> Iterator[FoundSlice]:
    for origin in dict.fromkeys(piece.origin for piece in found.pieces):
        own = [piece for piece in found.pieces if piece.origin == origin]
        if any(piece.swath.bursts for piece in own):
            yield found_slice(own)


def _distinct(images: Sequence[Image]) -> list[Image]:
    """Keep the copy of each image that has pixels. A product with pixels replaces bare annotations."""
    with_pixels = [image for image in images if image.measurement]
    filled = {image.slice.slice for image in with_pixels}
    bursts_with_pixels = burst_keys(image.swath for image in with_pixels)
    kept: list[Image] = []
    for image in sorted(images, key=lambda one: (one.measurement is None, -len(one.swath.bursts))):
        product = image.slice.slice
        if product not in filled and burst_keys(product.swaths) & bursts_with_pixels:
            continue
        same_channel = (one.swath for one in kept if one.swath.polarisation == image.swath.polarisation)
        if burst_keys([image.swath]) - burst_keys(same_channel):
            kept.append(image)
    return kept
