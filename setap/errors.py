"""Every error that setap raises on purpose, with the exit code it stands for."""

import errno
from collections.abc import Sequence
from pathlib import Path


class SetapError(Exception):
    """Base of all errors. The message names the file, the cause and the remedy, on one line."""

    exit_code = 70
    # The files at fault, where they are known.
    paths: tuple[Path, ...] = ()


class CheckFailedError(SetapError):
    """A check that the user asked for did not hold."""

    exit_code = 1


class UsageError(SetapError):
    """Wrong arguments or settings."""

    exit_code = 2


class BadInputError(SetapError):
    """An input is damaged, unsupported or past a limit."""

    exit_code = 65


class DamagedInputError(BadInputError):
    """An input is cut short or garbled, as one is while it is being copied."""


class MissingInputError(SetapError):
    """An input is absent or does not cover the data take."""

    exit_code = 66


class NothingChosenError(MissingInputError):
    """A data take has no burst in the area, swaths or burst IDs that were asked for."""


class OutputError(SetapError):
    """The output cannot be written."""

    exit_code = 74


class NotYetAvailableError(SetapError):
    """An input is not published yet, or its service is down: try later."""

    exit_code = 75


def is_out_of_space(error: OSError) -> bool:
    """Tell whether `error` comes of a full disk, a quota, or a limit on a file's size."""
    return error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def cause_of(error: object) -> str:
    """Return the message of `error` without its remedy, for a caller that has another to give."""
    return str(error).partition("; ")[0]


def combined(errors: Sequence[SetapError]) -> SetapError:
    """Make one error that lists all `errors`, a line each.

    It has the class of the one with the lowest exit code.
    """
    if len(errors) == 1:
        return errors[0]
    gravest = min(errors, key=lambda error: error.exit_code)
    kind = next(kind for kind in type(gravest).__mro__ if kind.__module__ == __name__)
    whole: SetapError = kind("\n".join(dict.fromkeys(map(str, errors))))
    whole.paths = tuple(path for error in errors for path in error.paths)
    return whole
