"""The errors that setap raises deliberately, and the one mapping from exceptions to exit codes."""

import errno
import logging
import traceback
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Self

from setap.messages import printable


class SetapError(Exception):
    """Base class of all errors. The message is one line: `subject: cause; remedy`.

    Parameters
    ----------
    cause
        What is wrong.
    remedy
        What the user can do about it.
    subject
        The file, product or service that the error concerns.

    Attributes
    ----------
    exit_code
        The exit code of the command line for this error.
    paths
        The files at fault, where they are known.
    parts
        The individual errors, if this error reports several, one on each line; otherwise just this error.
    """

    exit_code = 70
    paths: tuple[Path, ...] = ()
    _parts: tuple["SetapError", ...] = ()

    def __init__(self, cause: object = "", remedy: str = "", *, subject: object = "") -> None:
        self.subject = printable(str(subject))
        self.cause = str(cause)
        self.remedy = remedy
        super().__init__(f"{self.problem}; {remedy}" if remedy else self.problem)

    @property
    def problem(self) -> str:
        """The message without the remedy."""
        if self._parts:
            return self._parts[0].problem
        return f"{self.subject}: {self.cause}" if self.subject else self.cause

    @property
    def parts(self) -> tuple["SetapError", ...]:
        """The individual errors that this error reports."""
        return self._parts or (self,)

    def __reduce__(self) -> tuple[Any, ...]:
        # Subclasses have constructors of their own, so a copy must not call one.
        return _restored, (type(self), self.args), self.__dict__

    @classmethod
    def like(cls, error: "SetapError") -> Self:
        """Return an error of this class with the message and the fields of `error`."""
        copy = cls.__new__(cls)
        copy.args = error.args
        copy.__dict__.update(error.__dict__)
        return copy


def _restored(kind: type[SetapError], args: tuple[object, ...]) -> SetapError:
    error = kind.__new__(kind)
    error.args = args
    return error


class CheckFailedError(SetapError):
    """A check that the user asked for failed."""

    exit_code = 1


class UsageError(SetapError):
    """Wrong arguments or settings."""

    exit_code = 2


class BadInputError(SetapError):
    """An input is damaged, unsupported or exceeds a limit."""

    exit_code = 65


class DamagedInputError(BadInputError):
    """An input is truncated or corrupt, for example because it is still being copied."""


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


class OutOfMemoryError(SetapError):
    """The process ran out of memory."""


class UnexpectedError(SetapError):
    """A bug. Its remedy contains the traceback."""


def as_setap_error(error: Exception) -> SetapError:
    """Return the error that any exception stands for. Its class gives the exit code."""
    if isinstance(error, SetapError):
        return error
    if isinstance(error, MemoryError):
        return OutOfMemoryError("out of memory", "provide more memory, or use fewer --workers")
    # Standard output, a temporary file or a cache may also fill the disk, or exceed a quota or a size limit.
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return OutputError(
            f"cannot write ({error.strerror})", "check the free space, including that of TMPDIR"
        )
    return UnexpectedError(
        "a bug in setap", f"please report it:\n{''.join(traceback.format_exception(error))}"
    )


def combined(errors: Sequence[SetapError]) -> SetapError:
    """Make one error that lists all `errors`, one on each line, with the lowest of their exit codes."""
    if len(errors) == 1:
        return errors[0]
    most_serious = min(errors, key=lambda error: error.exit_code)
    kind = next(kind for kind in type(most_serious).__mro__ if kind.__module__ == __name__)
    parts = {str(part): part for error in errors for part in error.parts}
    whole: SetapError = kind("\n".join(parts))
    whole._parts = tuple(parts.values())
    whole.paths = tuple(path for error in errors for path in error.paths)
    return whole


def log_skipped(log: logging.Logger, error: SetapError, level: int = logging.WARNING) -> None:
    """Log that a file is skipped because of `error`, which the record carries in its field `skipped`."""
    log.log(level, "Skipping %s", error, extra={"skipped": error})
