"""Decoding selected samples of a CCSDS 121.0-B-3 lossless stream, as stored by GRIB template 5.42.

A stream is a sequence of intervals, each of which starts with a reference sample and can be decoded alone.
The start of an interval is not stored, but a block's length follows from counting its one bits, which is many
times faster than decoding it. Only the intervals with a wanted sample are therefore decoded. libaec, which
ecCodes uses, decodes the whole stream. Tests check that the two give equal values.

Section numbers in the comments refer to that standard.
"""

import functools
import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import IO

import numpy as np
from numpy.typing import NDArray

from setap.compiled import inlined, kernel
from setap.model.arrays import Ints

Bytes = NDArray[np.uint8]

LOST = -1
# Zeros follow the stream, so that a word can be read anywhere in it.
PADDING_BYTES = 8
# This many bits of a 64-bit word hold data, wherever in a byte the word starts.
_WINDOW_BITS = 56
# Section 3.5: a run of zero blocks may reach to the end of a segment, which has its own code.
_SEGMENT_BLOCKS = 64
_REST_OF_SEGMENT = 5
# The second extension is only used for pairs of small values; libaec refuses codes above this.
_LARGEST_PAIR_CODE = 90

# A message with more intervals than this is not worth the memory. A global analysis has 800 to 1,600.
_MOST_KEPT_STARTS = 4096


@kernel
def decode(
    part: Bytes,
    bits: int,
    block_size: int,
    interval_blocks: int,
    starts: Ints,
    first: int,
    wanted: Ints,
    found: Ints,
) -> bool:
    """Decode the samples at the ascending indices `wanted` into `found`, and return whether all were decoded.

    `part` is the stream from the byte in which the interval `first` starts, followed by `PADDING_BYTES` of
    zeros. `starts` holds the first bit of each interval in the whole stream, or `LOST` if it is unknown, and
    is updated with the starts that are found.
    """
    size = block_size * interval_blocks
    samples = np.empty(size, np.int64)
    origin = starts[first] // 8 * 8
    done = 0
    for interval in range(first, wanted[-1] // size + 1):
        position = starts[interval] - origin
        earlier = interval * size
        # The field's last interval may be shorter than the others.
        count = min(size, wanted[-1] + 1 - earlier)
        if wanted[done] < earlier + size:
            position = _read_interval(part, position, bits, block_size, count, samples)
            if position == LOST or not _undo_prediction(samples, count, bits):
                return False
            while done < wanted.size and wanted[done] < earlier + size:
                found[done] = samples[wanted[done] - earlier]
                done += 1
        elif starts[interval + 1] == LOST:
            position = _skip_interval(part, position, bits, block_size, interval_blocks)
        else:
            continue
        if position == LOST or position > 8 * (part.size - PADDING_BYTES):
            return False
        if count == size:
            starts[interval + 1] = origin + position
    return True


@kernel
def _skip_interval(stream: Bytes, position: int, bits: int, block_size: int, interval_blocks: int) -> int:
    """Return the bit position after the interval that starts at `position`."""
    option_bits = _option_bits(bits)
    block = 0
    while block < interval_blocks and position != LOST:
        references = 1 if block == 0 else 0
        # One more bit is read, which distinguishes the two low-entropy options.
        option, is_paired = divmod(_word(stream, position) >> (_WINDOW_BITS - option_bits - 1), 2)
        position += option_bits
        if option == (1 << option_bits) - 1:
            position += block_size * bits
            block += 1
            continue
        position += references * bits
        codes = block_size - references
        low_bits = codes * (option - 1)
        if option == 0:
            position += 1
            codes = block_size // 2 if is_paired else 1
            low_bits = 0
        end = _after_ones(stream, position, codes)
        block += _zero_blocks(end - position, block, interval_blocks) if codes == 1 else 1
        position = LOST if end == LOST else end + low_bits
    return position if block == interval_blocks else LOST


@kernel
def _read_interval(
    stream: Bytes, position: int, bits: int, block_size: int, count: int, samples: Ints
) -> int:
    """Fill at least `count` `samples` with the reference and the mapped errors. Return the new position."""
    option_bits = _option_bits(bits)
    codes = np.empty(block_size, np.int64)
    start = 0
    while start < count:
        stop = start + block_size
        option, is_paired = divmod(_word(stream, position) >> (_WINDOW_BITS - option_bits - 1), 2)
        position += option_bits + (1 if option == 0 else 0)
        is_plain = option == (1 << option_bits) - 1
        first = stop if is_plain else max(start, 1)
        for k in range(start, first):
            samples[k] = _word(stream, position) >> (_WINDOW_BITS - bits)
            position += bits
        code_count = stop - first if option > 0 else block_size // 2 if is_paired else 1
        position = _read_codes(stream, position, codes, code_count)
        if position == LOST:
            return LOST
        if option > 0:
            # Section 3.3: the codes are the values' high parts, and all the low parts follow them.
            low_bits = option - 1
            for k in range(code_count):
                samples[first + k] = codes[k] << low_bits | _word(stream, position) >> (
                    _WINDOW_BITS - low_bits
                )
                position += low_bits
        elif is_paired:
            # Section 3.4: a pair's code is (a + b)(a + b + 1) / 2 + b. A reference replaces the first a.
            for k in range(code_count):
                if codes[k] > _LARGEST_PAIR_CODE:
                    return LOST
                total = int((math.sqrt(8 * codes[k] + 1) - 1) / 2)
                second = codes[k] - total * (total + 1) // 2
                if start + 2 * k >= first:
                    samples[start + 2 * k] = total - second
                samples[start + 2 * k + 1] = second
        else:
            stop = start + block_size * _zero_blocks(
                codes[0] + 1, start // block_size, samples.size // block_size
            )
            if stop > samples.size:
                return LOST
            for k in range(first, stop):
                samples[k] = 0
        start = stop
    return position


@inlined
def _read_codes(stream: Bytes, position: int, codes: Ints, count: int) -> int:
    """Read `count` codes and return the new position. A code is that many zeros and a one (section 3.2)."""
    end = 8 * (stream.size - PADDING_BYTES)
    done = 0
    zeros = 0
    while done < count and position < end:
        bit = (int(stream[np.uint64(position >> 3)]) >> (7 - (position & 7))) & 1
        position += 1
        # A branch on the bit could not be predicted, and would take several times as long.
        codes[done] = zeros
        done += bit
        zeros = (zeros + 1) & (bit - 1)
    return position if done == count else LOST


@kernel
def _undo_prediction(samples: Ints, count: int, bits: int) -> bool:
    """Predict each sample from the previous one (section 4.4). Return False if an error is out of range."""
    largest = (1 << bits) - 1
    for k in range(1, count):
        mapped = samples[k]
        previous = samples[k - 1]
        room = min(previous, largest - previous)
        if mapped > largest:
            return False
        if mapped > 2 * room:
            samples[k] = mapped if room == previous else largest - mapped
        else:
            # Odd numbers stand for -1, -2, ..., and even ones for 0, 1, ...
            samples[k] = previous + ((mapped >> 1) ^ -(mapped & 1))
    return True


@inlined
def _option_bits(bits: int) -> int:
    return 5 if bits > 16 else 4 if bits > 8 else 3


@inlined
def _zero_blocks(code_bits: int, block: int, interval_blocks: int) -> int:
    """Return the length of a run of zero blocks that starts at `block`, from the length of its code."""
    if code_bits == _REST_OF_SEGMENT:
        return min(interval_blocks - block, _SEGMENT_BLOCKS - block % _SEGMENT_BLOCKS)
    return code_bits - 1 if code_bits > _REST_OF_SEGMENT else code_bits


@inlined
def _after_ones(stream: Bytes, position: int, count: int) -> int:
    """Return the position after the next `count` one bits."""
    end = 8 * (stream.size - PADDING_BYTES)
    window = 0
    while position < end:
        window = _word(stream, position)
        ones = _ones(window)
        if ones >= count:
            break
        count -= ones
        position += _WINDOW_BITS
    # Find by bisection how many bits at the window's end lie after the last of those ones.
    beyond = 0
    for power in range(6):
        step = 32 >> power
        if _ones(window >> (beyond + step)) >= count:
            beyond += step
    return position + _WINDOW_BITS - beyond if position < end else LOST


@inlined
def _ones(value: int) -> int:
    """Count the one bits. LLVM recognises this form and uses the processor's own instruction."""
    word = np.uint64(value)
    word = word - ((word >> np.uint64(1)) & np.uint64(0x5555555555555555))
    word = (word & np.uint64(0x3333333333333333)) + ((word >> np.uint64(2)) & np.uint64(0x3333333333333333))
    word = (word + (word >> np.uint64(4))) & np.uint64(0x0F0F0F0F0F0F0F0F)
    return int(np.int64((word * np.uint64(0x0101010101010101)) >> np.uint64(56)))


@inlined
def _word(stream: Bytes, position: int) -> int:
    """Return the `_WINDOW_BITS` bits from `position` as a number. Bits past the stream's end are zero."""
    first = min(position >> 3, stream.size - PADDING_BYTES)
    word = 0
    for k in range(8):
        word = (word << 8) | int(stream[np.uint64(first + k)])
    return (word >> (8 - (position & 7))) & ((1 << _WINDOW_BITS) - 1)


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
