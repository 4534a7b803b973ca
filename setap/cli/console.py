"""The command's console and signals.

Standard output carries only results; progress and warnings go to standard error. SIGINT and SIGTERM unwind
the stack, so that unfinished output is removed.
"""

import contextlib
import json
import logging
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

import click

if TYPE_CHECKING:
    from setap.settings.operations import Log

log = logging.getLogger(__name__)

_GRACE_S = 10.0


class _Console(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        from setap.operations.logs import dispensable

        prefix = f"{record.levelname.title()}: " if record.levelno >= logging.WARNING else ""
        # On a terminal, first wipe the lines that progress bars may be on.
        wipe = "\r\x1b[J" if sys.stderr.isatty() else ""
        with dispensable(sys.stderr):
            click.echo(wipe + prefix + record.getMessage(), err=True)


@contextlib.contextmanager
def reporting(
    settings: "Log | None" = None, level: int = logging.INFO, only: str = "setap"
) -> Iterator[None]:
    """Send the messages of the logger `only` to standard error from `level` up, while the block runs.

    They also go to the log file, if `settings` name one.
    """
    from setap.operations.logs import attached, file_log

    with attached(_Console(level), only), file_log(settings, only):
        yield


class Progress:
    """Shows how many of `unit` are done. `units` has the unit of each step that counts something else.

    On a terminal it is a bar; otherwise a line at the start and at each quarter.
    """

    def __init__(self, unit: str = "burst", units: Mapping[str, str] | None = None) -> None:
        self._unit = unit
        self._units = units or {}
        self._bar: Any = None

    def __call__(self, name: str, done: int, total: int) -> None:
        unit = self._units.get(name, self._unit)
        if not sys.stderr.isatty():
            if done == 1 or 4 * done // total > 4 * (done - 1) // total:
                log.info("%s: %d of %d %ss", name, done, total, unit)
            return
        if self._bar is None:
            from tqdm import tqdm

            self._bar = tqdm(desc=name[:31], total=total, unit=unit, leave=False)
        self._bar.update(done - self._bar.n)
        if done == total:
            self._bar.close()
            self._bar = None


def print_path(path: Path) -> None:
    """Print `path` with the file system's own bytes, whatever the locale."""
    click.echo(os.fsencode(path))


def print_json(value: object) -> None:
    click.echo(json.dumps(value, indent=2, default=str, allow_nan=False))


def print_text(text: str = "") -> None:
    """Print `text` as a line, escaping what the encoding of standard output lacks."""
    encoding = sys.stdout.encoding or "utf-8"
    click.echo(text.encode(encoding, "backslashreplace").decode(encoding))


def print_table(rows: Sequence[Sequence[str]], right: Sequence[int] = ()) -> None:
    """Print `rows` in aligned columns; `right` lists, from 0, the columns that hold numbers."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = (
            cell.rjust(w) if k in right else cell.ljust(w)
            for k, (cell, w) in enumerate(zip(row, widths, strict=True))
        )
        print_text("  ".join(cells).rstrip())


def stop_on_signals() -> None:
    """Make SIGINT and SIGTERM unwind the stack, unless this process was started with them ignored."""
    for number in signal.SIGINT, signal.SIGTERM:
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, _stop)
    sys.unraisablehook = _signal_again


def _stop(number: int, _: object) -> NoReturn:
    # The exception may be raised just after a lock was acquired, and unwinding then deadlocks. A forced exit
    # leaves only hidden files, which the next run removes.
    _later(_GRACE_S, lambda: os._exit(128 + number))
    raise KeyboardInterrupt if number == signal.SIGINT else SystemExit(128 + number)


def _signal_again(lost: "sys.UnraisableHookArgs") -> None:
    """Resend a signal whose exception Python dropped inside a finaliser. h5py runs thousands of them."""
    if issubclass(lost.exc_type, KeyboardInterrupt | SystemExit):
        number = signal.SIGINT if lost.exc_type is KeyboardInterrupt else signal.SIGTERM
        # Without a delay, the exception would be raised inside this hook and be dropped again.
        _later(0.01, lambda: os.kill(os.getpid(), number))
    else:
        sys.__unraisablehook__(lost)


def _later(delay_s: float, action: Callable[[], object]) -> None:
    timer = threading.Timer(delay_s, action)
    timer.daemon = True
    timer.start()
