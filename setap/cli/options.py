"""Click's options and their help pages, built from the table of flags."""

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

_NAME_COLUMNS = 22


class _Option(click.Option):
    def __init__(self, *names: Any, heading: str, **details: Any) -> None:
        super().__init__(*names, **details)
        self.heading = heading


class _CommandWithHeadings(click.Command):
    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {"": []}
        for parameter in self.get_params(ctx):
            if isinstance(parameter, click.Option) and (row := parameter.get_help_record(ctx)):
                heading = parameter.heading if isinstance(parameter, _Option) else ""
                sections.setdefault(heading, []).append(row)
        # Padding aligns the help texts of all sections. A longer option name gets a line of its own.
        for heading, rows in sections.items():
            with formatter.section(heading or "Options"):
                padded = [(name.ljust(_NAME_COLUMNS), text) for name, text in rows]
                formatter.write_dl(padded, col_max=_NAME_COLUMNS)


def with_headings(command: click.Command) -> click.Command:
    """Return `command` with a help page that lists each option under the heading of its flag."""
    return _CommandWithHeadings(
        command.name, command.context_settings, command.callback, command.params, command.help
    )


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
        cls=_Option,
        heading=flag.heading,
        metavar=flag.metavar,
        help=flag.help,
        multiple=flag.multiple,
        required=flag.required,
        show_default=flag.default is not None,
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
