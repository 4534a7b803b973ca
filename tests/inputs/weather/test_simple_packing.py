"""The short cut for simply packed GRIB gives what ecCodes gives, or leaves the message to it."""

import random

import eccodes
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from setap.inputs.weather.simple_packing import values_at
from setap.simulate.weather import regular_grid
from tests.support.helpers import computed, worst_m
from tests.support.mutation import mutated
from tests.support.shared import DATA, needs_shared

POINTS = np.arange(35)[::-1]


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


@pytest.mark.parametrize(
    "keys",
    [
        {"packingType": "grid_ccsds"},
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
