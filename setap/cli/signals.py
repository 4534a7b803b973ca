"""SIGINT and SIGTERM unwind the stack, so that unfinished output is removed."""

import os
import signal
import sys
import threading
from collections.abc import Callable
from typing import NoReturn

_GRACE_S = 10.0


def stop_on_signals() -> None:
    """Make SIGINT and SIGTERM unwind the stack, unless this process was told to ignore them."""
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
