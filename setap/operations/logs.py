"""The log file, and the other destinations of messages."""

import contextlib
import contextvars
import datetime
import errno
import json
import logging
import logging.handlers
import os
import sys
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, TextIO

from setap.errors import OutputError, SetapError
from setap.messages import printable

if TYPE_CHECKING:
    from setap.settings.operations import Log

log = logging.getLogger(__name__)

_LOGGER = logging.getLogger("setap")
_is_muted = contextvars.ContextVar("is_muted", default=False)
_DISK_FULL = (errno.ENOSPC, errno.EDQUOT)


def utc_stamp(record: logging.LogRecord) -> str:
    """Return the time of `record` in UTC, as YYYY-MM-DDThh:mm:ss.ffffff."""
    return datetime.datetime.fromtimestamp(record.created, datetime.UTC).strftime("%Y-%m-%dT%H:%M:%S.%f")


class _Lines(logging.Formatter):
    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        time = f"{utc_stamp(record)}Z"
        message = super().format(record)
        if self._as_json:
            return json.dumps(
                {
                    "time": time,
                    "level": record.levelname.lower(),
                    "process": record.process,
                    "message": message,
                }
            )
        return "\n".join(
            f"{time} [{record.process}] {record.levelname} {line}" for line in message.splitlines()
        )


class _LogFile(logging.handlers.WatchedFileHandler):
    """A log file that warns once if it cannot be written, and does not stop the run."""

    _is_broken = False

    def emit(self, record: logging.LogRecord) -> None:
        if not self._is_broken:
            try:
                super().emit(record)
            except OSError:
                # The logging library does not guard the reopening of a rotated file.
                self.handleError(record)

    def handleError(self, record: logging.LogRecord) -> None:
        if isinstance(error := sys.exception(), OSError):
            self._give_up(error)
        else:
            super().handleError(record)

    def close(self) -> None:
        try:
            super().close()
        except OSError as error:
            self._give_up(error)

    def _give_up(self, error: OSError) -> None:
        if not self._is_broken:
            self._is_broken = True
            _warn_of_lost_log(Path(self.baseFilename), error)


def _warn_of_lost_log(path: Path, error: OSError) -> None:
    text = "%s: cannot be written (%s), so this run is not logged; free some space, or change log.file"
    log.warning(text, printable(str(path)), error.strerror)


@dataclass(frozen=True)
class CollectedWarning:
    """A warning's `text`, and the file that was skipped if that is what the warning reports."""

    text: str
    skipped_file: str | None = None


class _Collector(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.warnings: list[CollectedWarning] = []
        self._thread = threading.get_ident()

    def emit(self, record: logging.LogRecord) -> None:
        # A cluster's worker may be processing another take on another thread.
        is_ours = record.thread == self._thread or (record.threadName or "").startswith("setap")
        if is_ours and not _is_muted.get() and not record.name.startswith("setap.operations"):
            skipped: SetapError | None = getattr(record, "skipped", None)
            self.warnings.append(CollectedWarning(record.getMessage(), skipped.subject if skipped else None))


@contextlib.contextmanager
def collected_warnings() -> Iterator[list[CollectedWarning]]:
    """Yield a list that collects the block's warnings, except the batch's own, for later reporting."""
    collector = _Collector()
    with attached(collector):
        yield collector.warnings


@contextlib.contextmanager
def muted() -> Iterator[None]:
    """Keep this thread's warnings in the block out of `collected_warnings`."""
    token = _is_muted.set(True)
    try:
        yield
    finally:
        _is_muted.reset(token)


@contextlib.contextmanager
def dispensable(stream: TextIO) -> Iterator[None]:
    """Ignore a failure to write to `stream`, as on a full disk, and discard all later output to it."""
    try:
        yield
    except OSError:
        # The stream's buffer would fail again at exit, and change the exit code to 120.
        with contextlib.suppress(OSError), Path(os.devnull).open("wb") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())


@contextlib.contextmanager
def attached(handler: logging.Handler, only: str = "setap") -> Iterator[None]:
    """Send the messages of the logger `only` and its children to `handler` while the block runs."""
    handler.addFilter(logging.Filter(only))
    _LOGGER.setLevel(logging.DEBUG)
    _LOGGER.addHandler(handler)
    try:
        yield
    finally:
        _LOGGER.removeHandler(handler)
        handler.close()


@contextlib.contextmanager
def file_log(settings: "Log | None", only: str = "setap") -> Iterator[None]:
    """Append the messages of the logger `only` to the log file, if `settings` name one.

    The error that ends the block is logged too. The file may be rotated. A full disk gives one warning, and
    any other failure to open the file raises `OutputError`.
    """
    if settings is None or settings.file is None or not (handler := _opened(settings.file)):
        yield
        return
    handler.setLevel(logging.INFO)
    handler.setFormatter(_Lines(settings.format == "json"))
    with attached(handler, only):
        try:
            yield
        except SetapError as error:
            handler.handle(_LOGGER.makeRecord(only, logging.ERROR, "", 0, "%s", (error,), None))
            raise


def _opened(path: Path) -> _LogFile | None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        return _LogFile(path, encoding="utf-8", errors="backslashreplace")
    except OSError as error:
        if error.errno in _DISK_FULL:
            _warn_of_lost_log(path, error)
            return None
        raise OutputError(
            f"cannot be written ({error.strerror})",
            "check its permissions, or change the setting log.file",
            subject=path,
        ) from error
