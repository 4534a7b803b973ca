"""Some values of a simply packed GRIB 2 message (WMO template 5.0), without unpacking the rest.

ecCodes takes up to a millisecond to open a message, and then decodes every point. Two epochs of model levels
are 552 messages, which made that a seventh of a run. Whatever is not the plainest case is left to ecCodes.
"""

import struct

import numpy as np

from setap.model.arrays import Floats, Ints

# Points, template, reference value, binary and decimal scale factors, and bits for each value.
_REPRESENTATION = struct.Struct(">5xIHfHHB")
_NO_BITMAP = b"\x00\x00\x00\x06\x06\xff"


def values_at(message: bytes, points: Ints) -> Floats | None:
    """Return `R + X · 2^E` at the `points` of `message`, exactly as ecCodes gives it.

    The result is None for any other kind of message.
    """
    sections = _sections(message)
    if sections.keys() - {2} != {1, 3, 4, 5, 6, 7} or sections[6] != _NO_BITMAP or len(sections[5]) != 21:
        return None
    count, template, reference, binary, decimal, bits = _REPRESENTATION.unpack_from(sections[5])
    packed = np.frombuffer(sections[7], np.uint8)[5:]
    exponent = -(binary & 0x7FFF) if binary & 0x8000 else binary
    is_plain = template == 0 and decimal == 0 and 0 < bits <= 32 and abs(exponent) < 128
    is_whole = count == int.from_bytes(sections[3][6:10]) > points.max() and count * bits <= 8 * packed.size
    if not (is_plain and is_whole):
        return None
    first_bit = points.astype(np.int64) * bits
    # Five bytes hold any value. Those past the end only fill bits that are shifted out.
    five = packed.take(first_bit[:, None] // 8 + np.arange(5), mode="clip") @ 256 ** np.arange(4, -1, -1)
    whole_numbers = (five >> (40 - bits - first_bit % 8)) & (2**bits - 1)
    return np.asarray(whole_numbers * 2.0**exponent + reference)


def _sections(message: bytes) -> dict[int, memoryview]:
    """By number. Empty unless it is a sound GRIB 2 message of one field."""
    sections: dict[int, memoryview] = {}
    start = 16
    end = len(message) - 4
    while message[7] == 2 and start + 5 <= end and message[start + 4] not in sections:
        length = int.from_bytes(message[start : start + 4])
        sections[message[start + 4]] = memoryview(message)[start : start + length]
        start += length
    return sections if start == end and message[end:] == b"7777" else {}
