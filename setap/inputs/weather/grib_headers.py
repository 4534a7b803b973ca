"""Parsing the first bytes of GRIB messages. ecCodes would read gigabytes to get the same information."""

from typing import IO

from setap.inputs.weather.fields import Name
from setap.inputs.weather.packing import HEAD_BYTES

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
    if len(content) < size and not _holds_definitions(content):
        content += stream.read(size - len(content))
    return _identity(content)


def _holds_definitions(head: bytes) -> bool:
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
