"""Filtering the files of an archive by the time or the area that they are known to cover."""

import heapq
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from setap.io.input_file import InputFile
from setap.model.places import GeoBox
from setap.model.times import TimeSpan


class ByTime(NamedTuple):
    """Files in their given order: those that may cover a time, and those that are known not to."""

    near: list[InputFile]
    far: list[InputFile]


def span_ns(span: TimeSpan) -> tuple[int, int]:
    """Return the ends of `span` in nanoseconds since 1970."""
    start_ns, stop_ns = np.array([span.start, span.stop], "datetime64[ns]").astype(np.int64).tolist()
    return start_ns, stop_ns


def split_by_time(files: Sequence[InputFile], wanted: TimeSpan) -> ByTime:
    """Separate the files that are known to be entirely before or after `wanted`."""
    start_ns, stop_ns = span_ns(wanted)
    near = []
    far = []
    for file in files:
        known = file.coverage.span_ns
        if known is None or (min(known) <= stop_ns and start_ns <= max(known)):
            near.append(file)
        else:
            far.append(file)
    return ByTime(near, far)


def nearest_in_time(files: Sequence[InputFile], wanted: TimeSpan, count: int) -> list[InputFile]:
    """Return the `count` files whose known times are nearest to `wanted`, the nearest first."""
    middle_ns = sum(span_ns(wanted)) // 2

    def distance_ns(file: InputFile) -> int:
        first_ns, last_ns = file.coverage.span_ns or (middle_ns, middle_ns)
        return max(first_ns - middle_ns, middle_ns - last_ns)

    return heapq.nsmallest(count, files, key=distance_ns)


def may_touch(file: InputFile, boxes: Sequence[GeoBox]) -> bool:
    """Return whether a file may overlap one of the boxes. This is true if its area is unknown."""
    if file.coverage.box_deg is None:
        return True
    south_deg, north_deg, west_deg, east_deg = file.coverage.box_deg
    return any(
        south_deg <= box.north_deg
        and box.south_deg <= north_deg
        and math.ceil((box.west_deg - east_deg) / 360) <= math.floor((box.east_deg - west_deg) / 360)
        for box in boxes
    )
