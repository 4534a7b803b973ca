"""A run under an orchestrator, which treats exit codes below 128 as warnings."""

import logging
import os
import socket
import sys
from collections.abc import Iterator
from pathlib import Path

from setap._version import __version__
from setap.errors import OutOfMemoryError, OutputError, UnexpectedError, UsageError, as_setap_error
from setap.files.atomic import atomic_file, refusing_output
from setap.messages import printable
from setap.operations.job_order import LEVELS, PROGRESS, JobOrder, list_file, read_job_order
from setap.operations.logs import attached, dispensable, file_log, utc_stamp

log = logging.getLogger(__name__)

FAILED = 128
TERMINATED = 129
_CODES = {OutOfMemoryError: 130, UnexpectedError: 131, OutputError: 132}


class _JobLog(logging.Handler):
    """Writes log lines in the orchestrator's format. The defaults apply until the order has been read."""

    def __init__(self) -> None:
        super().__init__()
        self.identity = f"setap {__version__}"
        self.levels = (logging.INFO, logging.ERROR)

    def emit(self, record: logging.LogRecord) -> None:
        letter = next((name[0] for name, level in LEVELS.items() if record.levelno <= level), "E")
        head = f"{utc_stamp(record)} {socket.gethostname()} {self.identity} [{os.getpid():010}]: [{letter}]"
        text = "".join(f"{head} {printable(line)}\n" for line in record.getMessage().splitlines())
        for stream, level in zip((sys.stdout, sys.stderr), self.levels, strict=True):
            if record.levelno >= level:
                with dispensable(stream):
                    stream.buffer.write(text.encode())
                    stream.flush()


def run_job(arguments: list[str]) -> int:
    """Process the job order in `arguments`, and return 0 or a code from 128 up. It never raises."""
    handler = _JobLog()
    with attached(handler):
        try:
            if len(arguments) != 1:
                raise UsageError("setap job takes one argument, the path of the job order")
            path = Path(arguments[0])
            if path.is_file():
                # The list of an earlier attempt must not be mistaken for this one's.
                with refusing_output(list_file(path)):
                    list_file(path).unlink(missing_ok=True)
            order = read_job_order(path)
            handler.identity = " ".join(
                "_".join(printable(word).split()) for word in (order.processor, order.version)
            )
            handler.levels = order.stdout_level, order.stderr_level
            names = "".join(f"{product.name}\n" for product in _products(order))
            with atomic_file(list_file(path)) as draft:
                draft.write_text(names, encoding="utf-8")
            log.info("Done")
        except (KeyboardInterrupt, SystemExit):
            log.error("Stopped by a signal")
            return TERMINATED
        except Exception as exception:
            error = as_setap_error(exception)
            log.error("%s", error)
            return next((code for kind, code in _CODES.items() if isinstance(error, kind)), FAILED)
    return 0


def _products(order: JobOrder) -> Iterator[Path]:
    from setap.fetch.access import open_sources
    from setap.inputs.configuration import load_settings
    from setap.pipeline.like import with_like
    from setap.pipeline.run import run
    from setap.settings.schema import Settings
    from setap.settings.toml import overridden

    settings = Settings()
    for path in order.config_files:
        settings = overridden(settings, load_settings(path).model_dump(exclude_unset=True))
    settings = overridden(settings, order.parameters)
    settings = with_like(
        overridden(settings, {"output": {"folder": order.output}, "inputs": {"geoid": order.geoids or None}})
    )
    for name in order.other_parameters:
        log.warning("The processing parameter %s is none of setap's settings, so it has no effect", name)
    log.debug("Inputs: %s", ", ".join(map(str, order.inputs)))

    def progress(stem: str, done: int, total: int) -> None:
        if 10 * done // total > 10 * (done - 1) // total:
            log.log(PROGRESS, "%s: %d%%", stem, 100 * done // total)

    with file_log(settings.log), open_sources(order.inputs, settings) as (paths, supplier):
        for outcome in run(paths, settings, supplier, progress):
            log.info("Product %s", outcome.path)
            yield outcome.path
