"""Checks for the arguments of the public functions.

A check takes a value and the name of its argument. It returns the value in one plain form, or raises a
`UsageError` that names the argument. Where a list is accepted, one string or path is one item. The decorator
`checked` derives the checks of a function from its annotations.
"""

import contextlib
import datetime
import functools
import inspect
import math
import numbers
import os
import reprlib
import types
from collections.abc import Callable, Collection, Iterable, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, ParamSpec, TypeVar, Union, get_args, get_origin

import numpy as np

from setap.errors import UsageError
from setap.model.arrays import Floats, Times
from setap.model.times import parse_date, parse_time

Item = TypeVar("Item")
Parameters = ParamSpec("Parameters")
Check = Callable[[Any, str], object]

PathLike = str | os.PathLike[str]
Paths = PathLike | Iterable[PathLike]


def wrong(value: object, name: str, expected: str) -> UsageError:
    shown = " ".join(reprlib.repr(value).split())
    return UsageError(f"the argument {name} is {shown} ({type(value).__name__})", f"give {expected}")


def instance(value: object, name: str, kind: type[Item]) -> Item:
    if not isinstance(value, kind):
        raise wrong(value, name, f"a {kind.__name__}")
    return value


def path(value: object, name: str) -> Path:
    written = os.fspath(value) if isinstance(value, os.PathLike) else value
    if not isinstance(written, str) or "\0" in written:
        raise wrong(value, name, "one path")
    return Path(written)


def as_written(value: object, name: str) -> PathLike:
    """Check a path, but leave a string unchanged, since it may be a scene's name or a keyword."""
    converted = path(value, name)
    return value if isinstance(value, str) else converted


def function(value: object, name: str) -> Callable[..., Any]:
    if not callable(value):
        raise wrong(value, name, "a function")
    return value


def text(value: object, name: str) -> str:
    if not isinstance(value, str):
        raise wrong(value, name, "a string")
    return value


def choice(value: object, name: str, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise wrong(value, name, " or ".join(map(repr, choices)))
    return value


def switch(value: object, name: str) -> bool:
    """Accept True, False, 1 or 0. Truthiness is not enough, since the string "no" is true."""
    if not isinstance(value, np.bool_ | numbers.Integral) or value not in (0, 1):
        raise wrong(value, name, "True or False")
    return bool(value)


def number(value: object, name: str) -> float:
    """Accept one real number that is not NaN, or an array that contains exactly one."""
    array = floats(value, name)
    if array.size != 1 or math.isnan(array.item()):
        raise wrong(value, name, "one number")
    return float(array.item())


def count(value: object, name: str) -> int:
    """Accept a whole number from 1 up."""
    whole = number(value, name)
    if whole < 1 or not whole.is_integer():
        raise wrong(value, name, "a whole number from 1 up")
    return int(whole)


def floats(value: Any, name: str) -> Floats:
    """Accept a real number or an array of them, including text that spells a number."""
    try:
        array = np.asarray(value)
        if value is not None and array.dtype.kind in "iufOU":
            return array.astype(np.float64, copy=False)
    except (TypeError, ValueError):
        pass
    raise wrong(value, name, "a number, or an array of numbers")


def times(value: Any, name: str) -> Times:
    """Accept a time or an array of times: `datetime64`, `datetime`, or text for `parse_time`."""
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
    """Broadcast arrays, which are given by the names of their arguments, to one shape."""
    try:
        return tuple(np.broadcast_arrays(*arrays.values()))
    except ValueError:
        shapes = ", ".join(f"{name} {np.shape(array)}" for name, array in arrays.items())
        raise UsageError(
            f"the shapes of {shapes} do not match", "give arrays of the same shape, or single values"
        ) from None


def optional(check: Callable[[Any, str], Item], value: object, name: str) -> Item | None:
    return None if value is None else check(value, name)


def several(check: Callable[[Any, str], Item], value: object, name: str) -> list[Item]:
    """Check each item of an iterable, or a single item. None gives an empty list."""
    if value is None:
        return []
    if isinstance(value, Iterable) and not isinstance(value, str | bytes | os.PathLike):
        return [check(item, name) for item in value]
    return [check(value, name)]


def words(value: object, name: str) -> list[str]:
    """Split one string or several at their commas."""
    parts = (word.strip() for item in several(text, value, name) for word in item.split(","))
    return [word for word in parts if word]


def _area(value: object, name: str) -> PathLike | list[float]:
    if isinstance(value, str | os.PathLike):
        return as_written(value, name)
    return list(floats(value, name).ravel().tolist())


def _burst_ids(value: object, name: str) -> tuple[str, ...]:
    def one_id(item: object, name: str) -> str:
        return item if isinstance(item, str) else str(count(item, name))

    return tuple(several(one_id, value, name))


NameOrPath = Annotated[PathLike, as_written]
DateLike = Annotated[str | int | datetime.date | np.datetime64, date]
EpochLike = Annotated[str | float | datetime.date | np.datetime64, epoch]
AreaLike = Annotated[PathLike | Sequence[float], _area]
BurstIds = Annotated[Iterable[str | int] | str | int, _burst_ids]


def checked(public: Callable[Parameters, Item]) -> Callable[Parameters, Item]:
    """Make a function check and convert each argument that it is given, according to its annotation.

    ========================  ======================================================================
    Annotation                The function receives
    ========================  ======================================================================
    `str`, `bool`, `float`    the result of `text`, `switch` or `number`
    `int`                     a whole number from 1 up
    `Literal`, `Callable`     the value, if it is one of the choices or is callable
    `PathLike`                a `Path`
    `Iterable[str] | str`     a tuple of the comma-separated words
    `Iterable[T] | T`         a list of checked items; `Paths` keeps strings as they were written
    a class, `None`           the value, if it is an instance; in a union, it bypasses the other check
    `Annotated[T, check]`     the result of `check(value, name)`
    ========================  ======================================================================

    A converted value still has the annotated type, so checked functions can call each other. Pydantic's
    `validate_call` would not do: it reads "no" as False and bytes as text, and checks iterables only lazily.
    """
    checks = checks_of(public)

    @functools.wraps(public)
    def call(*args: Parameters.args, **kwargs: Parameters.kwargs) -> Item:
        # Surplus and unknown arguments are passed on, so that Python raises its usual TypeError.
        positional = [check(value, name) for (name, check), value in zip(checks.items(), args, strict=False)]
        named = {
            name: checks[name](value, name) if name in checks else value for name, value in kwargs.items()
        }
        return public(*positional, *args[len(checks) :], **named)  # type: ignore[arg-type]

    return call


def checks_of(public: Callable[..., object]) -> dict[str, Check]:
    """Return the check of each parameter, in order. Raises TypeError for an annotation that has no check."""
    return {name: _check_for(one.annotation) for name, one in inspect.signature(public).parameters.items()}


_BY_TYPE: dict[object, Check] = {str: text, bool: switch, int: count, float: number, Path: path}


def _check_for(annotation: Any) -> Check:
    origin, parts = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        check: Check = parts[-1]
        return check
    if origin is Literal:
        return functools.partial(choice, choices=parts)
    if origin is Callable:
        return function
    if origin in (Union, types.UnionType):
        return _check_for_union(parts)
    if annotation in _BY_TYPE:
        return _BY_TYPE[annotation]
    if isinstance(annotation, type) and annotation is not inspect.Parameter.empty:
        return functools.partial(instance, kind=annotation)
    raise TypeError(f"{annotation} has no check; name one with Annotated[..., check]")


def _check_for_union(members: Sequence[Any]) -> Check:
    if types.NoneType in members:
        return functools.partial(optional, _check_for_union([m for m in members if m is not types.NoneType]))
    if len(members) == 1:
        return _check_for(members[0])
    if iterable := next((member for member in members if get_origin(member) is Iterable), None):
        (item,) = get_args(iterable)
        if item is str:
            return lambda value, name: tuple(words(value, name))
        return functools.partial(_items, as_written if item == PathLike else _check_for(item))
    classes = tuple(member for member in members if member not in get_args(PathLike))
    if len(members) - len(classes) != len(get_args(PathLike)):
        raise TypeError(f"the union of {members} has no check; name one with Annotated[..., check]")
    return lambda value, name: value if isinstance(value, classes) else path(value, name)


def _items(check: Check, value: object, name: str) -> Sequence[object]:
    """Keep an empty tuple, which means "not given", distinct from an empty list, which clears a setting."""
    return () if isinstance(value, tuple) and not value else several(check, value, name)
