"""GRIB messages without ecCodes: their headers, and the values of GRIB 2 in simple or CCSDS packing.

ecCodes would read gigabytes to list the headers. It takes up to a millisecond to open a message and then
decodes every point, which takes twelve seconds for two global analyses. Only the selected values of the WMO
templates 5.0 and 5.42 are decoded here; all but the plainest cases are still left to ecCodes.
"""

import struct
from collections.abc import Hashable
from typing import IO, NamedTuple

import numpy as np

from setap.inputs.weather.fields import Name
from setap.model.arrays import Floats, Ints

# The fields are the point count, template, reference value, binary and decimal scales, and bits per value.
_REPRESENTATION = struct.Struct(">5xIHfHHB")
# The fields are the options, the samples in a block, and the blocks from one reference sample to the next.
_CCSDS_CODING = struct.Struct(">21xBBH")
_SIMPLE = 0
_CCSDS = 42
_SECTION_5_BYTES = {_SIMPLE: 21, _CCSDS: 25}
# These mean unsigned samples with prediction. Two other flags only describe the layout in memory.
_PLAIN_OPTIONS = (8, 10, 12, 14)
_NO_BITMAP = b"\x00\x00\x00\x06\x06\xff"
_SECTION_START_BYTES = 5
_END_MARK = b"7777"
# This is enough for the sections before the data, with the row lengths of any reduced grid in use.
HEAD_BYTES = 32_768

# The numbers are used because ecCodes takes longer to look up a short name than to decode a small field.
_EDITION_1: dict[int, Name] = {129: "z", 130: "t", 133: "q", 134: "sp", 152: "lnsp", 156: "gh"}
_EDITION_2: dict[tuple[int, int], Name] = {
    (0, 0): "t",
    (1, 0): "q",
    (3, 0): "sp",
    (3, 4): "z",
    (3, 5): "gh",
    (3, 25): "lnsp",
}
_INDICATOR_BYTES = 16


class _Layout(NamedTuple):
    """The sections before the data by number, and where in the file the packed values are."""

    sections: dict[int, bytes]
    data_start: int
    data_bytes: int


def values_at(
    stream: IO[bytes], offset: int, size: int, points: Ints, version: Hashable = None
) -> Floats | None:
    """Return `R + X · 2^E` at the indices `points` of a message, exactly as ecCodes gives it.

    Returns None for any other kind of message and for a damaged one. `offset` and `size` locate the message
    in bytes, and `stream` is read little further than the last point. `version` is as in `ccsds.samples_at`.
    """
    stream.seek(offset)
    layout = _layout(stream.read(min(size, HEAD_BYTES)), offset, size)
    if layout is None or layout.sections[6] != _NO_BITMAP or len(layout.sections[5]) < _REPRESENTATION.size:
        return None
    representation = layout.sections[5]
    count, template, reference, binary, decimal, bits = _REPRESENTATION.unpack_from(representation)
    exponent = -(binary & 0x7FFF) if binary & 0x8000 else binary
    is_known = len(representation) == _SECTION_5_BYTES.get(template)
    is_plain = decimal == 0 and 0 < bits <= 32 and abs(exponent) < 128
    if not (is_known and is_plain and count == int.from_bytes(layout.sections[3][6:10]) > points.max()):
        return None

    if template == _CCSDS:
        whole_numbers = _ccsds(stream, layout, count, bits, points, version)
    else:
        whole_numbers = _simple(stream, layout, count, bits, points)
    return None if whole_numbers is None else np.asarray(whole_numbers * 2.0**exponent + reference)


def _simple(stream: IO[bytes], layout: _Layout, count: int, bits: int, points: Ints) -> Ints | None:
    first_bit = points.astype(np.int64) * bits
    needed_bytes = (int(first_bit.max()) + bits + 7) // 8
    if count * bits > 8 * layout.data_bytes:
        return None
    stream.seek(layout.data_start)
    packed = np.frombuffer(stream.read(needed_bytes), np.uint8)
    if packed.size < needed_bytes:
        return None
    # Five bytes hold any value. Those past the end only fill bits that are shifted out.
    five = packed.take(first_bit[:, None] // 8 + np.arange(5), mode="clip") @ 256 ** np.arange(4, -1, -1)
    return np.asarray((five >> (40 - bits - first_bit % 8)) & (2**bits - 1))


def _ccsds(
    stream: IO[bytes], layout: _Layout, count: int, bits: int, points: Ints, version: Hashable
) -> Ints | None:
    from setap.inputs.weather.ccsds import Stream, samples_at

    options, block_size, interval_blocks = _CCSDS_CODING.unpack(layout.sections[5])
    if options not in _PLAIN_OPTIONS or block_size not in (8, 16, 32, 64) or not 0 < interval_blocks <= 4096:
        return None
    coded = Stream(
        offset=layout.data_start,
        size_bytes=layout.data_bytes,
        count=count,
        bits=bits,
        block_size=block_size,
        interval_blocks=interval_blocks,
    )
    return samples_at(stream, coded, points, version)


def _layout(head: bytes, offset: int, size: int) -> _Layout | None:
    """Return None unless `head` starts a GRIB 2 message of one field whose sections add up to `size`."""
    if head[7:8] != b"\x02":
        return None
    sections: dict[int, bytes] = {}
    start = 16
    while start + _SECTION_START_BYTES <= len(head) and (number := head[start + 4]) not in sections:
        length = int.from_bytes(head[start : start + 4])
        if number == 7:
            is_whole = start + length + len(_END_MARK) == size and length >= _SECTION_START_BYTES
            if not is_whole or sections.keys() - {2} != {1, 3, 4, 5, 6}:
                return None
            return _Layout(sections, offset + start + _SECTION_START_BYTES, length - _SECTION_START_BYTES)
        sections[number] = head[start : start + length]
        start += length
    return None


def adjoining_messages(stream: IO[bytes]) -> list[tuple[int, int]]:
    """Return the offset and size of each message, in bytes.

    The list is empty unless the file consists only of complete, contiguous GRIB 2 messages.
    """
    places = []
    offset = 0
    stream.seek(0)
    while indicator := stream.read(_INDICATOR_BYTES):
        size = int.from_bytes(indicator[8:])
        if indicator[:4] != b"GRIB" or indicator[7:8] != b"\x02" or not 2 * _INDICATOR_BYTES < size < 2**32:
            return []
        stream.seek(offset + size - 4)
        if stream.read(4) != b"7777":
            return []
        places.append((offset, size))
        offset += size
    return places


def identity(stream: IO[bytes], offset: int, size: int) -> tuple[Name | None, bytes, int]:
    """Return a message's parameter (None if it is not needed), its header without the level, and its level.

    ecCodes takes half a millisecond to open a message, so only one of the messages that share such a header
    is opened. The level is the stored integer, without its scale.
    """
    stream.seek(offset)
    content = stream.read(min(size, HEAD_BYTES))
    if len(content) < size and not _includes_definitions(content):
        content += stream.read(size - len(content))
    return _identity(content)


def _includes_definitions(head: bytes) -> bool:
    """Return whether `head`, the start of a GRIB 2 message, includes the whole product definition."""
    start = _INDICATOR_BYTES
    while head[7] == 2 and start + 5 <= len(head):
        if head[start + 4] > 4:
            return True
        start += max(int.from_bytes(head[start : start + 4]), 1)
    return False


def _identity(content: bytes) -> tuple[Name | None, bytes, int]:
    edition = content[7]
    if edition == 1:
        header_start = 8
        end = 8 + int.from_bytes(content[8:11])
        has_grid_section = content[15] & 0x80
        if has_grid_section:
            end += int.from_bytes(content[end : end + 3])
        table = content[11]
        name = _EDITION_1.get(content[16]) if table == 128 else None
        level = slice(18, 20)
    else:
        header_start = start = 16
        while start + 11 < len(content) and content[start + 4] < 4:
            start += max(int.from_bytes(content[start : start + 4]), 1)
        discipline = content[6]
        if discipline != 0 or start + 28 > len(content):
            return None, b"", 0
        end = start + int.from_bytes(content[start : start + 4])
        category, number = content[start + 9 : start + 11]
        name = _EDITION_2.get((category, number))
        template = int.from_bytes(content[start + 7 : start + 9])
        # Product definition templates 0 to 15 have the level at one place.
        level = slice(start + 24, start + 28) if template < 16 else slice(end, end)
    stored = int.from_bytes(content[level])
    header = content[header_start : level.start] + content[level.stop : end]
    return name, header + bytes([stored == 0]), stored
