"""Reading selected values of a remote Zarr chunk, by downloading only the Blosc blocks that hold them.

A Blosc 1 frame consists of a 16-byte header, the offset of each block, and the blocks, which are compressed
independently (c-blosc, README_CHUNK_FORMAT). The library can decode a single block once it is wrapped in a
frame of its own.
"""

import struct
from dataclasses import dataclass
from typing import Any, NamedTuple

import numcodecs
import numpy as np
from numpy.typing import NDArray

from setap.fetch.http import Http
from setap.model.arrays import Ints

_HEADER = struct.Struct("<BBBBiii")
_OFFSET = struct.Struct("<i")
_FORMAT_VERSION = 2
_FLAG_UNCOMPRESSED = 0x02
_FLAG_UNSPLIT = 0x10
# This is enough for the header and 1,020 offsets. ARCO's chunks have up to 294.
_HEAD_BYTES = 4096
# The store names its codec, and some other codecs of the library would execute what the server sends.
_COMPRESSORS = ("blosc", "zstd", "zlib", "gzip", "lz4")


class _Header(NamedTuple):
    version: int
    codec_version: int
    flags: int
    item_bytes: int
    decoded_bytes: int
    block_bytes: int
    stored_bytes: int


@dataclass(frozen=True)
class Chunk:
    """The object at `url`: `size` values of `dtype`, stored with the Zarr `compressor`, if any."""

    url: str
    dtype: np.dtype[Any]
    size: int
    compressor: dict[str, Any] | None


@dataclass(frozen=True)
class Block:
    """A block of a chunk: the byte range `stored` decodes to the range of values `held`.

    `places` are the positions of the requested values that are in this block.
    """

    stored: range
    held: range
    places: Ints


@dataclass(frozen=True)
class Reading:
    """The `values` at the flat `indices` of a chunk. They are complete once all `blocks` are fetched.

    `ranged` is false if the whole chunk had to be downloaded.
    """

    chunk: Chunk
    indices: Ints
    values: NDArray[Any]
    ranged: bool
    blocks: tuple[Block, ...] = ()
    header: _Header | None = None

    def fetch(self, http: Http, block: Block) -> None:
        """Download one block and fill in its values. This is thread-safe.

        Raises ValueError if the block is damaged.
        """
        content, ranged = http.ranged(self.chunk.url, block.stored.start, block.stored.stop)
        self._fill(block, content if ranged else content[block.stored.start : block.stored.stop])

    def _fill(self, block: Block, content: bytes) -> None:
        assert self.header, "only a Blosc frame has blocks"
        if len(content) != len(block.stored):
            raise ValueError("a chunk is truncated")
        if not self.header.flags & _FLAG_UNCOMPRESSED:
            frame = _frame_of_one(self.header, content, len(block.held) * self.chunk.dtype.itemsize)
            content = _decoded({"id": "blosc"}, frame)
        values = np.frombuffer(content, self.chunk.dtype)
        self.values[block.places] = values[self.indices[block.places] - block.held.start]


def start_reading(http: Http, chunk: Chunk, indices: Ints) -> Reading:
    """Download the header of a chunk, and return the reading of its values at `indices`.

    If the server ignores ranges or the codec is not Blosc, the reading is complete immediately. A missing
    chunk raises `StatusError` with status 404, and a malformed one raises ValueError.
    """
    if not chunk.compressor or chunk.compressor["id"] != "blosc":
        values = np.frombuffer(_decoded(chunk.compressor, http.content(chunk.url)), chunk.dtype)
        if values.size != chunk.size:
            raise ValueError("the size of a chunk does not match the array's metadata")
        return Reading(chunk, indices, values[indices], ranged=False)

    head, ranged = http.ranged(chunk.url, 0, _HEAD_BYTES)
    header = _header(head, chunk)
    if header.flags & _FLAG_UNCOMPRESSED:
        blocks = _plain_blocks(header, chunk, indices)
    else:
        count = -(-header.decoded_bytes // header.block_bytes)
        if ranged and (table_stop := _HEADER.size + count * _OFFSET.size) > len(head):
            head, ranged = http.ranged(chunk.url, 0, table_stop)
        blocks = _compressed_blocks(header, np.frombuffer(head, "<i4", count, _HEADER.size), chunk, indices)
    is_complete = not ranged or len(head) >= header.stored_bytes
    values = np.empty(len(indices), chunk.dtype)
    reading = Reading(chunk, indices, values, ranged, blocks=() if is_complete else blocks, header=header)
    if is_complete:
        for block in blocks:
            reading._fill(block, head[block.stored.start : block.stored.stop])
    return reading


def _header(head: bytes, chunk: Chunk) -> _Header:
    if len(head) < _HEADER.size:
        raise ValueError("a chunk is truncated")
    header = _Header._make(_HEADER.unpack_from(head))
    if header.version != _FORMAT_VERSION or header.block_bytes <= 0:
        raise ValueError("a chunk is not a valid Blosc frame")
    if header.decoded_bytes != chunk.size * chunk.dtype.itemsize or header.block_bytes % chunk.dtype.itemsize:
        raise ValueError("the size of a chunk does not match the array's metadata")
    return header


def _places_by_block(header: _Header, chunk: Chunk, indices: Ints) -> dict[int, Ints]:
    numbers = indices // (header.block_bytes // chunk.dtype.itemsize)
    return {number: np.flatnonzero(numbers == number) for number in np.unique(numbers).tolist()}


def _plain_blocks(header: _Header, chunk: Chunk, indices: Ints) -> tuple[Block, ...]:
    """Return the blocks of a frame that Blosc could not compress. Such a frame has no offsets."""
    blocks = []
    for places in _places_by_block(header, chunk, indices).values():
        held = range(int(indices[places].min()), int(indices[places].max()) + 1)
        start, stop = (_HEADER.size + end * chunk.dtype.itemsize for end in (held.start, held.stop))
        blocks.append(Block(range(start, stop), held, places))
    return tuple(blocks)


def _compressed_blocks(header: _Header, offsets: Ints, chunk: Chunk, indices: Ints) -> tuple[Block, ...]:
    if offsets.min() < _HEADER.size + offsets.nbytes or offsets.max() >= header.stored_bytes:
        raise ValueError("a block offset is outside its chunk")
    # Threads write blocks in the order in which they finish, so a block ends at the next larger offset.
    ascending = sorted(offsets.tolist())
    stops = dict(zip(ascending, [*ascending[1:], header.stored_bytes], strict=True))
    size = header.block_bytes // chunk.dtype.itemsize
    blocks = []
    for number, places in _places_by_block(header, chunk, indices).items():
        start = int(offsets[number])
        held = range(number * size, min((number + 1) * size, chunk.size))
        blocks.append(Block(range(start, stops[start]), held, places))
    return tuple(blocks)


def _frame_of_one(header: _Header, block: bytes, decoded_bytes: int) -> bytes:
    offset = _HEADER.size + _OFFSET.size
    # Blosc never splits a short last block into byte streams, but in its own frame it is not short.
    flags = header.flags | _FLAG_UNSPLIT if decoded_bytes < header.block_bytes else header.flags
    own = header._replace(
        flags=flags, decoded_bytes=decoded_bytes, block_bytes=decoded_bytes, stored_bytes=offset + len(block)
    )
    return _HEADER.pack(*own) + _OFFSET.pack(offset) + block


def _decoded(compressor: dict[str, Any] | None, content: bytes) -> bytes:
    if compressor is None:
        return content
    if compressor["id"] not in _COMPRESSORS:
        raise ValueError(f"the codec {compressor['id']} is not supported")
    try:
        return bytes(numcodecs.get_codec({"id": compressor["id"]}).decode(content))
    except Exception as error:
        # Each codec has its own exception types.
        raise ValueError("a chunk is damaged") from error
