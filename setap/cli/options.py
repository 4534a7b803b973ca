"""Click's options, built from the table of flags."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import click

from setap import flags
from setap.flags import Flag, Range

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]

# The readers check that a path exists and is readable, because they have their own exit codes.
PATH = click.Path(path_type=Path, readable=False)
NAME_OR_PATH = click.Path(readable=False)


def of(command: Sequence[Flag]) -> Decorator:
    """Return a decorator that adds the flags of a command, in their order."""

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        for flag in reversed(command):
            function = _option(flag)(function)
        return function

    return decorate


def _option(flag: Flag) -> Decorator:
    details: dict[str, Any] = {"is_flag": True} if flag.type is bool else {"type": _click_type(flag)}
    # Click treats an explicit default of None as a value, which would satisfy a required option.
    if flag.default is not None or (flag.type is bool and flag.setting):
        details["default"] = flag.default
    return click.option(
        *flag.spelling.split(),
        flag.keyword,
        metavar=flag.metavar,
        help=flag.help,
        multiple=flag.multiple,
        required=flag.required,
        show_default=flag.show_default,
        **details,
    )


def _click_type(flag: Flag) -> object:
    if isinstance(flag.type, Range):
        limited: Callable[..., object] = click.IntRange if flag.type.type is int else click.FloatRange
        return limited(flag.type.low, flag.type.high)
    if isinstance(flag.type, list):
        return click.Choice(flag.type)
    if flag.type is flags.NameOrPath:
        return NAME_OR_PATH
    return PATH if flag.type is Path else flag.type
