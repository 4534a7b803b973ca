"""Processes that stop while their NetCDF file is open, so that no test must race a slow run."""

import os
import signal
import subprocess
import sys

# Calls `interrupt()` once the first burst of a product has been written.
AFTER_THE_FIRST_BURST = """
import os, signal
from setap.product.write.preview import Preview

def add_after_an_interruption(*arguments, add=Preview.add):
    Preview.add = add
    interrupt()
    add(*arguments)

Preview.add = add_after_an_interruption
"""

_STOPPING_COMMAND = f"""
from setap import cli
cli.tune_process()
{AFTER_THE_FIRST_BURST}
def interrupt():
    signal.raise_signal(signal.SIGSTOP)

cli.main()
"""


def heed_sigint():
    """A shell makes its background jobs ignore SIGINT, and their children inherit that."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def stopped_while_writing(*arguments):
    """Start `setap`, and return its process once that has stopped. SIGCONT resumes it."""
    process = subprocess.Popen(
        [sys.executable, "-c", _STOPPING_COMMAND, *map(str, arguments)],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        preexec_fn=heed_sigint,
    )
    assert os.WIFSTOPPED(os.waitpid(process.pid, os.WUNTRACED)[1]), "it ended before it wrote a burst"
    return process
