"""The `setap` command. Each command imports what it needs when it runs, so that `--help` is instant."""

import atexit
import contextlib
import gc
import importlib.util
import os
import signal
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

import click

from setap._version import __version__
from setap.cli import apply, fetch, inspection, operations, options, processing, series, simulate, validation
from setap.cli.console import stop_on_signals
from setap.cli.overview import GroupedCommands
from setap.errors import UnexpectedError, as_setap_error


@click.group(
    cls=GroupedCommands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100}
)
@click.version_option(__version__, message="setap %(version)s")
def cli() -> None:
    """Make, read and apply Sentinel-1 ETAD timing corrections.

    ETAD (Extended Timing Annotation Dataset) corrects the range and azimuth times of an SLC for the
    atmosphere, tides and SAR processing effects. The "ETAD paper" is Gisinger et al. (2022).

    \b
    Start with simulated data, then see `setap COMMAND --help`:
      setap demo -o demo
    """


for module in simulate, processing, fetch, operations, inspection, validation, apply, series:
    for command in module.COMMANDS:
        cli.add_command(options.with_headings(command))


def main() -> NoReturn:
    tune_process()
    stop_on_signals()
    code = exit_code(sys.argv[1:])
    gc.freeze()
    sys.exit(code)


def main_of_process() -> NoReturn:
    """Run `main` in a process that does nothing else, and so need not free its objects and libraries."""
    codes: list[int] = []
    # Registered before any library is imported, this runs after the libraries' own handlers.
    atexit.register(_leave_at_once, codes)
    try:
        main()
    except SystemExit as ending:
        if isinstance(ending.code, int):
            codes.append(ending.code)
        raise


def _leave_at_once(codes: Sequence[int]) -> None:
    # If the output cannot be flushed, the interpreter's own exit reports that.
    with contextlib.suppress(OSError, ValueError):
        for stream in filter(None, (sys.stdout, sys.stderr)):
            stream.flush()
        if codes:
            os._exit(codes[0])


def tune_process() -> None:
    """Apply the process-wide speed settings that suit a command but not a library."""
    # The matrices are tiny, and a pool of BLAS threads would only compete with the workers.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Without this variable, SpiceyPy runs the compiler and the linker to look for another.
    if (spice := importlib.util.find_spec("spiceypy")) and spice.origin:
        os.environ.setdefault("CSPICE_SHARED_LIB", str(Path(spice.origin).parent / "utils/libcspice.so"))
    # Importing creates half a million objects and no garbage, which the collector would traverse repeatedly.
    gc.set_threshold(500_000)
    # A worker needs the interpreter for a moment between two loops, and by default waits 5 ms for it.
    sys.setswitchinterval(0.0005)


def exit_code(arguments: Sequence[str]) -> int:
    """Run the command in `arguments`, print its error if it has one, and return its exit code."""
    try:
        return int(cli.main(arguments, "setap", standalone_mode=False) or 0)
    except click.ClickException as usage:
        usage.show()
        return usage.exit_code
    except click.Abort:
        return 128 + signal.SIGINT
    except Exception as exception:
        error = as_setap_error(exception)
        # A traceback is printed as it is, and each of several errors gets a line of its own.
        for line in [str(error)] if isinstance(error, UnexpectedError) else str(error).splitlines():
            click.echo(f"Error: {line}", err=True)
        return error.exit_code
