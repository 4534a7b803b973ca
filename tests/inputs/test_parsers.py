"""A mutated file gives a result or one of our own errors, never another exception or a warning."""

import contextlib
import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from setap import SetapError
from tests.support.mutation import mutated, readers


@pytest.fixture(scope="module")
def formats(pristine):
    return readers(pristine)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        "orbit",
        "ionex",
        "packed ionex",
        "compressed ionex",
        "annotation",
        "blq",
        "tide model",
        "tile list",
        "isce xml",
        "isce vrt",
        "pgm",
        "calibration",
        "settings",
        "targets",
        "job order",
    ],
)
def test_a_mutated_file_is_read_or_refused(formats, name, tmp_path):
    content, read = formats[name]
    (path := tmp_path / "file").write_bytes(content)
    assert read(path)

    @settings(max_examples=100)
    @given(st.integers(0, 2**32))
    def check(seed):
        path.write_bytes(mutated(content, random.Random(seed)))
        with contextlib.suppress(SetapError):
            read(path)

    check()
