"""Asserting that a reader refuses its input."""

import re

import pytest

import setap


def refused(read, take, exit_code, *patterns, **options):
    """Assert that `read(take, **options)` raises an error with a remedy and a matching message."""
    with pytest.raises(setap.SetapError) as caught:
        read(take, **options)
    message = str(caught.value)
    assert caught.value.exit_code == exit_code, message
    assert caught.value.remedy, message
    for pattern in patterns:
        assert re.search(pattern, message), message
    return message
