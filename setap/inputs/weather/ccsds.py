"""Decoding selected samples of a CCSDS 121.0-B-3 lossless stream, as stored by GRIB template 5.42.

A stream is a sequence of intervals, each of which starts with a reference sample and can be decoded alone.
The start of an interval is not stored, but a block's length follows from counting its one bits, which is many
times faster than decoding it. Only the intervals with a wanted sample are therefore decoded. libaec, which
ecCodes uses, decodes the whole stream. Tests check that the two give equal values.
"""

import functools
from collections.abc import Hashable
from dataclasses import dataclass
from typing import IO

import numpy as np

from setap.inputs.weather.ccsds_blocks import LOST, PADDING_BYTES, decode
from setap.model.arrays import Ints

# A message with more intervals than this is not worth the memory. A global analysis has 800 to 1,600.
_MOST_KEPT_STARTS = 4096


@dataclass(frozen=True, kw_only=True)
class Stream:
    """The place of a stream in a file, and its coding.

    It has `count` samples of `bits` bits. A block has `block_size` samples, and an interval, which runs from
    one reference sample to the next, has `interval_blocks` blocks.
    """

    offset: int
    size_bytes: int
    count: int
    bits: int
    block_size: int
    interval_blocks: int

    @property
    def interval_size(self) -> int:
        """The samples in an interval."""
        return self.block_size * self.interval_blocks


def samples_at(file: IO[bytes], stream: Stream, points: Ints, version: Hashable = None) -> Ints | None:
    """Decode the samples at the indices `points`, in any order, of an unsigned, preprocessed stream.

    Returns None if the stream ends, or is damaged, before the last of those samples. `version` identifies the
    file in its present state. If it is given, the starts of the intervals are cached for later data takes.
    """
    wanted, order = np.unique(points.astype(np.int64), return_inverse=True)
    is_kept = version is not None and stream.count // stream.interval_size < _MOST_KEPT_STARTS
    starts = _kept_starts(version, stream) if is_kept else _no_starts(stream)
    first = int(np.flatnonzero(starts[: wanted[0] // stream.interval_size + 1] != LOST)[-1])
    first_byte = int(starts[first]) // 8
    end_bit = int(starts[wanted[-1] // stream.interval_size + 1])
    # Rough parts of a field take more bits than smooth ones, so where the end is unknown this is a guess.
    likely_share = 1.2 * int(wanted[-1]) / stream.count + 0.02
    likely_end = int(likely_share * stream.size_bytes) if end_bit == LOST else end_bit // 8 + 1
    found = np.empty_like(wanted)
    for end in sorted({min(likely_end, stream.size_bytes), stream.size_bytes}):
        file.seek(stream.offset + first_byte)
        part = np.frombuffer(file.read(max(end - first_byte, 0)) + bytes(PADDING_BYTES), np.uint8)
        if decode(part, stream.bits, stream.block_size, stream.interval_blocks, starts, first, wanted, found):
            return found[order]
    return None


def _no_starts(stream: Stream) -> Ints:
    starts = np.full(stream.count // stream.interval_size + 2, LOST, np.int64)
    starts[0] = 0
    return starts


# The cache holds four epochs of 137 levels, which take 7 MB for global analyses and 36 MB at most.
@functools.lru_cache(maxsize=4 * 276)
def _kept_starts(version: Hashable, stream: Stream) -> Ints:
    return _no_starts(stream)
