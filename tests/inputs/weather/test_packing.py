"""The short cut for GRIB in simple or CCSDS packing gives what ecCodes gives, or leaves the message to it."""

import io
import random

import eccodes
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from setap.inputs.weather import grib_messages
from setap.inputs.weather.grib_messages import adjoining_messages
from setap.simulate.auxiliary import regular_grid
from tests.support.helpers import computed, worst_m
from tests.support.mutation import mutated
from tests.support.shared import DATA, needs_shared

POINTS = np.arange(35)[::-1]


def values_at(message, points, version=None):
    return grib_messages.values_at(
        io.BytesIO(b"before" + message + b"after"), 6, len(message), points, version
    )


def varied(random):
    """Level, nearly level, smooth and rough stretches from 0 to 1, which take all the options of CCSDS."""
    sizes = [0, 0, 2.0**-24, 2.0**-17, 2.0**-16, 2.0**-13, 2.0**-9, 0.01, 0.3, 3]
    stretches = [
        random.uniform() + random.choice(sizes) * random.standard_normal(random.choice([40, 300, 5000]))
        for _ in range(120)
    ]
    return np.resize(np.concatenate([[0, 1], *stretches]).clip(0, 1), 301 * 199)


def in_ccsds(values, **keys):
    grid = regular_grid(np.arange(301) / 4, np.arange(199) / 4)
    return encoded(values, **grid, packingType="grid_ccsds", **keys)


def encoded(values, sample="regular_ll_pl_grib2", **keys):
    handle = eccodes.codes_grib_new_from_samples(sample)
    for key, value in (regular_grid(np.arange(5.0), np.arange(7.0)) | keys).items():
        eccodes.codes_set(handle, key, value)
    eccodes.codes_set_values(handle, values)
    message = eccodes.codes_get_message(handle)
    eccodes.codes_release(handle)
    return message


def decoded(message):
    handle = eccodes.codes_new_from_message(message)
    values = eccodes.codes_get_values(handle)
    eccodes.codes_release(handle)
    return values


def messages(path):
    content = path.read_bytes()
    places = eccodes.codes_extract_offsets_sizes(str(path), eccodes.CODES_PRODUCT_GRIB)
    return [content[offset : offset + size] for offset, size in places]


@pytest.mark.parametrize("bits", range(1, 33))
def test_every_width_gives_the_values_of_eccodes_to_the_bit(bits):
    for low, high in (-1e-6, 3e-6), (180, 320), (-4e3, 8e5):
        message = encoded(np.random.default_rng(bits).uniform(low, high, 35), bitsPerValue=bits)
        assert np.array_equal(values_at(message, POINTS), decoded(message)[POINTS])


@pytest.mark.parametrize("bits", range(1, 33))
def test_ccsds_gives_the_values_of_eccodes_to_the_bit(bits):
    random = np.random.default_rng(bits)
    for block_size, interval_blocks in (32, 128), (8, 3), (16, 100), (64, 1):
        message = in_ccsds(
            200 + 100 * varied(random), bitsPerValue=bits, ccsdsBlockSize=block_size, ccsdsRsi=interval_blocks
        )
        expected = decoded(message)
        count = len(expected)
        for points in np.arange(count), random.integers(0, count, 5), np.array([count - 1]), np.array([0]):
            assert np.array_equal(values_at(message, points), expected[points])


def test_remembered_starts_serve_takes_in_any_order():
    random = np.random.default_rng(0)
    message = in_ccsds(varied(random), bitsPerValue=16, ccsdsRsi=16)
    expected = decoded(message)
    for first in 30_000, 9000, 0, 55_000, 30_208, 511, 58_874:
        points = first + np.array([0, 1, 1024])
        assert np.array_equal(values_at(message, points, "unchanged"), expected[points])
    # What lies before a known start is not even read.
    without_its_start = message[:1000] + bytes(1000) + message[2000:]
    assert np.array_equal(values_at(without_its_start, points, "unchanged"), expected[points])


def test_ccsds_is_read_on_where_the_first_rows_hold_most_of_its_bits():
    values = np.zeros(301 * 199)
    values[:9000] = np.random.default_rng(0).uniform(size=9000)
    message = in_ccsds(values, bitsPerValue=16)
    assert values_at(message, np.array([8999])) == decoded(message)[8999]


def test_ccsds_that_ends_early_is_left_to_eccodes():
    message = bytearray(in_ccsds(varied(np.random.default_rng(0)), bitsPerValue=16))
    message[-3000:-4] = bytes(2996)
    assert values_at(bytes(message), np.array([301 * 199 - 1])) is None


@pytest.mark.slow
@given(st.integers(0, 2**32))
def test_damaged_ccsds_gives_values_in_range_or_is_left(seed):
    random = np.random.default_rng(seed)
    message = np.frombuffer(in_ccsds(varied(random), bitsPerValue=12), np.uint8).copy()
    message[random.integers(300, len(message) - 4, 3)] = random.integers(0, 256, 3)
    values = values_at(message.tobytes(), random.integers(0, 301 * 199, 4))
    assert values is None or (values.min() >= 0 and values.max() <= 2)


def test_messages_are_found_where_eccodes_finds_them(pristine):
    path = min((pristine.folder / "weather").iterdir())
    content = path.read_bytes()
    expected = list(eccodes.codes_extract_offsets_sizes(str(path), eccodes.CODES_PRODUCT_GRIB))
    assert adjoining_messages(io.BytesIO(content)) == expected
    for irregular in content[:-1], content + b"\n", b"bulletin" + content, content[:-4] + b"0000":
        assert adjoining_messages(io.BytesIO(irregular)) == []


@pytest.mark.parametrize(
    "keys",
    [
        {"packingType": "grid_ccsds", "bitmapPresent": 1, "missingValue": 203},
        {"packingType": "grid_ccsds", "ccsdsFlags": 6},
        {"packingType": "grid_ieee"},
        {"bitmapPresent": 1, "missingValue": 203},
        {"decimalPrecision": 2},
        {"sample": "regular_ll_pl_grib1"},
    ],
    ids=lambda keys: str(next(iter(keys.items()))),
)
def test_other_messages_are_left_to_eccodes(keys):
    assert values_at(encoded(200.0 + np.arange(35), **keys), POINTS) is None


@given(st.integers(0, 2**32))
def test_a_damaged_message_gives_values_or_is_left(seed):
    sound = encoded(200.0 + np.arange(35))
    values = values_at(sound[:16] + mutated(sound[16:], random.Random(seed)), POINTS)
    assert values is None or values.shape == POINTS.shape


@pytest.mark.slow
def test_weather_in_ccsds_packing_gives_the_same_product(tiny, clean):
    for path in (tiny.folder / "weather").iterdir():
        packed = []
        for message in messages(path):
            handle = eccodes.codes_new_from_message(message)
            eccodes.codes_set(handle, "packingType", "grid_ccsds")
            packed.append(eccodes.codes_get_message(handle))
            eccodes.codes_release(handle)
        path.write_bytes(b"".join(packed))
    assert worst_m(computed(tiny.folder), clean) < 1e-5


@needs_shared
def test_real_messages_give_the_values_of_eccodes():
    count = 0
    for path in DATA.glob("weather/**/*"):
        if path.is_file() and path.read_bytes().startswith(b"GRIB"):
            for message in messages(path):
                expected = decoded(message)
                if (found := values_at(message, np.arange(len(expected)))) is not None:
                    assert np.array_equal(found, expected), path
                    count += 1
    assert count > 276
