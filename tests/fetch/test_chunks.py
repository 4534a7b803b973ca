"""Ranged reads of Blosc chunks of ARCO-ERA5's real layout, checked against Zarr's own read."""

import contextlib
import struct

import numcodecs
import numpy as np
import pytest
import zarr

from setap.fetch.http import Http
from setap.fetch.weather.blosc import Chunk, start_reading
from setap.settings.operations import Fetch
from tests.support.standin import Reply, Server
from tests.support.standin.arco import CODEC

FIELD = (721, 1440)


def stored_by_zarr(values, codec=CODEC):
    """The objects of an array of one chunk."""
    objects = {}
    zarr.create_array(objects, data=values, chunks=values.shape, compressors=codec, zarr_format=2)
    return {key: value.to_bytes() for key, value in objects.items()}


def read_by_zarr(objects):
    buffer = zarr.core.buffer.default_buffer_prototype().buffer
    return zarr.open_array({key: buffer.from_bytes(value) for key, value in objects.items()}, mode="r")[...]


def chunk_key(objects):
    (key,) = (key for key in objects if key[0] == "0")
    return key


def read_by_ranges(objects, shape, indices, codec=CODEC, ignores_ranges=False):
    """The values, and the range that each request asked for."""
    http = Http(Fetch(retries=0))
    with (
        contextlib.closing(Server(lambda _: Reply(200, objects[chunk_key(objects)]))) as server,
        http.session,
    ):
        server.ignores_ranges = ignores_ranges
        config = codec and codec.get_config()
        reading = start_reading(http, Chunk(server.url, np.dtype("<f4"), np.prod(shape), config), indices)
        for block in reading.blocks:
            reading.fetch(http, block)
    return reading.values, [request.headers.get("Range") for request in server.requests]


def rows(shape, first, stop):
    """Some rows on every level, over the seam of longitude."""
    levels, rows, columns = np.ix_(range(shape[0]), range(first, stop), range(-12, 12))
    return np.ravel_multi_index((levels, rows, columns % shape[2]), shape).ravel()


def with_blocks_shuffled(frame):
    """The same frame as several threads might have written it."""
    decoded_bytes, block_bytes = struct.unpack_from("<ii", frame, 4)
    count = -(-decoded_bytes // block_bytes)
    offsets = list(struct.unpack_from(f"<{count}i", frame, 16))
    ends = [*sorted(offsets), len(frame)]
    blocks = [frame[offset : ends[ends.index(offset) + 1]] for offset in offsets]
    order = np.random.default_rng(1).permutation(count)
    place = 16 + 4 * count
    for number in order:
        offsets[number] = place
        place += len(blocks[number])
    return frame[:16] + struct.pack(f"<{count}i", *offsets) + b"".join(blocks[number] for number in order)


def air(shape):
    return 250 + np.random.default_rng(0).random(shape, np.float32)


@pytest.fixture(scope="module")
def real_layout():
    """A chunk of 18 model levels with its blocks out of order, and what Zarr reads of it."""
    objects = stored_by_zarr(air((18, *FIELD)))
    key = chunk_key(objects)
    assert struct.unpack_from("<ii", objects[key], 4) == (74_753_280, 512 * 1024)
    objects[key] = with_blocks_shuffled(objects[key])
    return objects, read_by_zarr(objects)


# The last rows lie in a block that is shorter than the others.
@pytest.mark.parametrize(("first", "stop"), [(0, 5), (170, 191), (700, 721)])
def test_rows_of_a_real_chunk_equal_zarr_s_for_a_fifth_of_the_bytes(real_layout, first, stop):
    objects, expected = real_layout
    indices = rows(expected.shape, first, stop)
    values, ranges = read_by_ranges(objects, expected.shape, indices)
    assert np.array_equal(values, expected.ravel()[indices])
    spans = [[int(end) for end in asked.removeprefix("bytes=").split("-")] for asked in ranges]
    assert sum(last + 1 - start for start, last in spans) < len(objects[chunk_key(objects)]) / 5


def test_a_server_that_ignores_ranges_is_asked_once(real_layout):
    objects, expected = real_layout
    indices = rows(expected.shape, 700, 721)
    values, ranges = read_by_ranges(objects, expected.shape, indices, ignores_ranges=True)
    assert np.array_equal(values, expected.ravel()[indices])
    assert len(ranges) == 1


def test_a_chunk_that_blosc_could_not_compress_equals_zarr_s():
    noise = np.random.default_rng(0).integers(0, 2**32, (2, *FIELD), np.uint32).view("<f4")
    objects = stored_by_zarr(noise)
    assert len(objects[chunk_key(objects)]) == noise.nbytes + 16
    indices = rows(noise.shape, 80, 100)
    values, _ = read_by_ranges(objects, noise.shape, indices)
    assert values.tobytes() == read_by_zarr(objects).ravel()[indices].tobytes()


@pytest.mark.parametrize(
    "codec",
    [
        numcodecs.Blosc("zstd", 1, numcodecs.Blosc.BITSHUFFLE),
        # With over a thousand blocks, whose offsets are not all in the first request.
        numcodecs.Blosc("zstd", 1, blocksize=256),
        numcodecs.Blosc("lz4", 0),
        numcodecs.Zstd(),
        None,
    ],
)
def test_a_mirror_with_another_codec_equals_zarr_s(codec):
    shape = (3, 181, 359)
    objects = stored_by_zarr(air(shape), codec)
    indices = rows(shape, 178, 181)
    values, _ = read_by_ranges(objects, shape, indices, codec)
    assert np.array_equal(values, read_by_zarr(objects).ravel()[indices])


@pytest.mark.parametrize(
    "damage",
    [
        lambda frame: frame[:10],
        lambda frame: frame[:20],
        lambda frame: frame[:-100],
        lambda frame: frame[:16] + struct.pack("<i", len(frame)) + frame[20:],
        lambda frame: frame[:40] + bytes(len(frame) - 40),
    ],
)
def test_a_damaged_chunk_is_refused(damage):
    shape = (3, 181, 360)
    frame = CODEC.encode(air(shape))
    with pytest.raises(ValueError, match=r"chunk|buffer"):
        read_by_ranges({"0": damage(frame)}, shape, np.arange(np.prod(shape)))


def test_a_codec_that_would_run_the_server_s_bytes_is_refused():
    with pytest.raises(ValueError, match="pickle is not supported"):
        read_by_ranges({"0": b""}, (1,), np.arange(1), numcodecs.Pickle())
