"""The log file."""

import contextlib
import datetime
import json
import logging
import logging.handlers
from collections.abc import Iterator
from typing import TYPE_CHECKING

from setap.errors import OutputError, SetapError

if TYPE_CHECKING:
    from setap.settings.operations import Log

_LOGGER = logging.getLogger("setap")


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


@contextlib.contextmanager
def attached(handler: logging.Handler, only: str = "setap") -> Iterator[None]:
    """Give the messages of the logger `only`, and of those under it, to `handler` while the block runs."""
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

    The error that ends the block is logged too. The file may be rotated.

    Raises
    ------
    OutputError
        If the file cannot be written.
    """
    if settings is None or settings.file is None:
        yield
        return
    try:
        settings.file.parent.mkdir(parents=True, exist_ok=True)
        handler = logging.handlers.WatchedFileHandler(
            settings.file, encoding="utf-8", errors="backslashreplace"
        )
    except OSError as error:
        raise OutputError(
            f"{settings.file}: cannot be written ({error.strerror}); set log.file elsewhere"
        ) from error
    handler.setLevel(logging.INFO)
    handler.setFormatter(_Lines(settings.format == "json"))
    with attached(handler, only):
        try:
            yield
        except SetapError as error:
            handler.handle(_LOGGER.makeRecord(only, logging.ERROR, "", 0, "%s", (error,), None))
            raise
