"""Checks for the arguments of the public functions.

Each function takes a value and the name of its argument. It returns the value in one plain form, or raises a
`UsageError` that names the argument. Where a list may stand, one string or path is one item.
"""

import datetime
import math
import numbers
import os
import reprlib
from collections.abc import Callable, Collection, Iterable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from setap.errors import UsageError
from setap.model.arrays import Floats, Times

Item = TypeVar("Item")


def wrong(value: object, name: str, expected: str) -> UsageError:
    """Make the error for an argument that is not what is `expected`."""
    shown = " ".join(reprlib.repr(value).split())
    return UsageError(f"the argument {name} is {shown} ({type(value).__name__}); give {expected}")


def instance(value: object, name: str, kind: type[Item]) -> Item:
    """Require an object of the class `kind`."""
    if not isinstance(value, kind):
        raise wrong(value, name, f"a {kind.__name__}")
    return value


def path(value: object, name: str) -> Path:
    """Require one path, as a string or a path object."""
    written = os.fspath(value) if isinstance(value, os.PathLike) else value
    if not isinstance(written, str) or "\0" in written:
        raise wrong(value, name, "one path")
    return Path(written)


def text(value: object, name: str) -> str:
    """Require one string."""
    if not isinstance(value, str):
        raise wrong(value, name, "a string")
    return value


def choice(value: object, name: str, choices: Collection[str]) -> str:
    """Require one of the strings `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise wrong(value, name, " or ".join(map(repr, choices)))
    return value


def switch(value: object, name: str) -> bool:
    """Require True or False, or 1 or 0. The string "no" would count as true."""
    if not isinstance(value, np.bool_ | numbers.Integral) or value not in (0, 1):
        raise wrong(value, name, "True or False")
    return bool(value)


def number(value: object, name: str) -> float:
    """Require one real number that is not NaN. An array that holds just one will do."""
    array = floats(value, name)
    if array.size != 1 or math.isnan(array.item()):
        raise wrong(value, name, "one number")
    return float(array.item())


def count(value: object, name: str) -> int:
    """Require a whole number from 1 up."""
    whole = number(value, name)
    if whole < 1 or not whole.is_integer():
        raise wrong(value, name, "a whole number from 1 up")
    return int(whole)


def floats(value: Any, name: str) -> Floats:
    """Require a real number, or an array of them. Text that spells a number will do."""
    try:
        array = np.asarray(value)
        if value is not None and array.dtype.kind in "iufOU":
            return array.astype(np.float64, copy=False)
    except (TypeError, ValueError):
        pass
    raise wrong(value, name, "a number, or an array of numbers")


def times(value: Any, name: str) -> Times:
    """Require a time or an array of times: `datetime64`, `datetime` or ISO 8601. Without a zone it is UTC."""
    try:
        array = np.asarray(value)
        if array.dtype.kind in "UO":
            array = np.array([_time(item) for item in array.flat], "datetime64[ns]").reshape(array.shape)
        if array.dtype.kind == "M" and not np.isnat(array).any():
            return array.astype("datetime64[ns]")
    except (TypeError, ValueError):
        pass
    raise wrong(value, name, "UTC times such as '2020-01-31T12:00:00.5'")


def time(value: object, name: str) -> np.datetime64:
    """Require one of what `times` takes."""
    array = times(value, name)
    if array.ndim:
        raise wrong(value, name, "one time")
    return array.flat[0]


def _time(item: object) -> np.datetime64:
    if not isinstance(item, str | datetime.date | np.datetime64):
        raise TypeError
    # Through text, since that keeps the nanoseconds of every kind of time.
    written = str(item).strip().removesuffix("Z")
    if written[-6:-5] in ("+", "-") and written[-3:-2] == ":":
        offset = datetime.datetime.fromisoformat(written).utcoffset() or datetime.timedelta()
        return np.datetime64(written[:-6], "ns") - np.timedelta64(offset)
    return np.datetime64(written, "ns")


def broadcast(**arrays: Any) -> tuple[Any, ...]:
    """Bring arrays, given by the names of their arguments, to one shape."""
    try:
        return tuple(np.broadcast_arrays(*arrays.values()))
    except ValueError:
        shapes = ", ".join(f"{name} {np.shape(array)}" for name, array in arrays.items())
        raise UsageError(f"the shapes of {shapes} do not match; give as many of each, or one") from None


def optional(check: Callable[[Any, str], Item], value: object, name: str) -> Item | None:
    """Apply `check`, unless the value is None."""
    return None if value is None else check(value, name)


def several(check: Callable[[Any, str], Item], value: object, name: str) -> list[Item]:
    """Apply `check` to each item of a list or other iterable, or to a lone item. None is no item."""
    if value is None:
        return []
    if isinstance(value, Iterable) and not isinstance(value, str | bytes | os.PathLike):
        return [check(item, name) for item in value]
    return [check(value, name)]


def words(value: object, name: str) -> list[str]:
    """Require a string or several, and part them at their commas."""
    parts = (word.strip() for item in several(text, value, name) for word in item.split(","))
    return [word for word in parts if word]
