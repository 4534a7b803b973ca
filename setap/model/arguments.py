"""Checks for the arguments of the public functions.

Each function takes a value and the name of its argument. It returns the value in one plain form, or raises a
`UsageError` that names the argument. Where a list may stand, one string or path is one item.
"""

import contextlib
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
from setap.model.times import parse_date, parse_time

Item = TypeVar("Item")

PathLike = str | os.PathLike[str]
Paths = PathLike | Iterable[PathLike]


def wrong(value: object, name: str, expected: str) -> UsageError:
    """Make the error for the argument `name`, whose `value` is not what is `expected`."""
    shown = " ".join(reprlib.repr(value).split())
    return UsageError(f"the argument {name} is {shown} ({type(value).__name__})", f"give {expected}")


def instance(value: object, name: str, kind: type[Item]) -> Item:
    """Return `value` if it is an object of the class `kind`.

    Raises a `UsageError` that names the argument `name` for anything else.
    """
    if not isinstance(value, kind):
        raise wrong(value, name, f"a {kind.__name__}")
    return value


def path(value: object, name: str) -> Path:
    """Return `value`, one string or path object, as a path.

    Raises a `UsageError` that names the argument `name` for anything else.
    """
    written = os.fspath(value) if isinstance(value, os.PathLike) else value
    if not isinstance(written, str) or "\0" in written:
        raise wrong(value, name, "one path")
    return Path(written)


def text(value: object, name: str) -> str:
    """Return `value` if it is one string.

    Raises a `UsageError` that names the argument `name` for anything else.
    """
    if not isinstance(value, str):
        raise wrong(value, name, "a string")
    return value


def choice(value: object, name: str, choices: Collection[str]) -> str:
    """Return `value` if it is one of the strings `choices`.

    Raises a `UsageError` that names the argument `name` for anything else.
    """
    if not isinstance(value, str) or value not in choices:
        raise wrong(value, name, " or ".join(map(repr, choices)))
    return value


def switch(value: object, name: str) -> bool:
    """Return `value`, which is True, False, 1 or 0, as a bool.

    Raises a `UsageError` that names the argument `name` for anything else. The string "no" would count as
    true.
    """
    if not isinstance(value, np.bool_ | numbers.Integral) or value not in (0, 1):
        raise wrong(value, name, "True or False")
    return bool(value)


def number(value: object, name: str) -> float:
    """Return `value`, one real number that is not NaN, as a float. An array that holds just one will do.

    Raises a `UsageError` that names the argument `name` for anything else.
    """
    array = floats(value, name)
    if array.size != 1 or math.isnan(array.item()):
        raise wrong(value, name, "one number")
    return float(array.item())


def count(value: object, name: str) -> int:
    """Return `value`, a whole number from 1 up, as an int.

    Raises a `UsageError` that names the argument `name` for anything else.
    """
    whole = number(value, name)
    if whole < 1 or not whole.is_integer():
        raise wrong(value, name, "a whole number from 1 up")
    return int(whole)


def floats(value: Any, name: str) -> Floats:
    """Return `value`, a real number or an array of them, as an array. Text that spells a number will do.

    Raises a `UsageError` that names the argument `name` for anything else.
    """
    try:
        array = np.asarray(value)
        if value is not None and array.dtype.kind in "iufOU":
            return array.astype(np.float64, copy=False)
    except (TypeError, ValueError):
        pass
    raise wrong(value, name, "a number, or an array of numbers")


def times(value: Any, name: str) -> Times:
    """Return `value`, a time or an array of times, as an array in UTC.

    A time is a `datetime64`, a `datetime` or ISO 8601 text; without a zone it is UTC.

    Raises a `UsageError` that names the argument `name` for anything else.
    """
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
    """Return `value`, one time of a kind that `times` takes, in UTC.

    Raises a `UsageError` that names the argument `name` for anything else.
    """
    array = times(value, name)
    if array.ndim:
        raise wrong(value, name, "one time")
    return array.flat[0]


def _time(item: object) -> np.datetime64:
    if not isinstance(item, str | datetime.date | np.datetime64):
        raise TypeError
    # Text keeps the nanoseconds of every kind of time.
    return parse_time(item.isoformat() if isinstance(item, datetime.date) else str(item))


def date(value: object, name: str) -> datetime.date:
    """Return the UTC day of a date or a time, which may be text, an object or an integer such as 20200131."""
    if isinstance(value, str | numbers.Integral | datetime.date | np.datetime64):
        with contextlib.suppress(ValueError):
            return parse_date(str(value))
    raise wrong(value, name, "a date such as 2020-01-31 or 20200131")


def epoch(value: object, name: str) -> np.datetime64 | None:
    """Return a decimal year, a date or a time in UTC. None and empty text mean that no epoch is given."""
    if value is None or (isinstance(value, str) and not value):
        return None
    try:
        return parse_time(str(value))
    except ValueError:
        raise wrong(value, name, "a time such as 2020.0 or 2020-01-01") from None


def broadcast(**arrays: Any) -> tuple[Any, ...]:
    """Bring arrays, given by the names of their arguments, to one shape.

    Raises `UsageError` if their shapes do not match.
    """
    try:
        return tuple(np.broadcast_arrays(*arrays.values()))
    except ValueError:
        shapes = ", ".join(f"{name} {np.shape(array)}" for name, array in arrays.items())
        raise UsageError(f"the shapes of {shapes} do not match", "give as many of each, or one") from None


def optional(check: Callable[[Any, str], Item], value: object, name: str) -> Item | None:
    """Apply `check` to the `value` of the argument `name`, unless it is None."""
    return None if value is None else check(value, name)


def several(check: Callable[[Any, str], Item], value: object, name: str) -> list[Item]:
    """Apply `check` to each item in the `value` of the argument `name`, and list the results.

    The value is a list or other iterable, or a lone item. None is no item.
    """
    if value is None:
        return []
    if isinstance(value, Iterable) and not isinstance(value, str | bytes | os.PathLike):
        return [check(item, name) for item in value]
    return [check(value, name)]


def words(value: object, name: str) -> list[str]:
    """Part `value`, a string or several, at its commas.

    Raises a `UsageError` that names the argument `name` for anything else.
    """
    parts = (word.strip() for item in several(text, value, name) for word in item.split(","))
    return [word for word in parts if word]
