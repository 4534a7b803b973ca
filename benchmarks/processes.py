"""Timing whole processes. Nothing large is imported here, since a child's peak memory starts at ours."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

SETAP = [sys.executable, "-m", "setap"]
Command = Sequence[object]


class Usage(NamedTuple):
    seconds: float
    peak_mb: float
    out: str
    err: str


def measured(command: Command, **environment: str) -> Usage:
    """From start to exit. Raises if the process fails."""
    # An installed package has its bytecode, so Python must be free to cache it.
    inherited = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as err:
        started = time.perf_counter()
        process = subprocess.Popen(
            list(map(str, command)), stdout=out, stderr=err, env=inherited | environment
        )
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - started
        process.returncode = os.waitstatus_to_exitcode(status)
        out.seek(0)
        err.seek(0)
        if process.returncode:
            raise RuntimeError(f"{command} failed:\n{err.read()}")
        unit_bytes = 1 if sys.platform == "darwin" else 1024
        peak_mb = usage.ru_maxrss * unit_bytes / 1e6
        return Usage(seconds=seconds, peak_mb=peak_mb, out=out.read(), err=err.read())


def side_by_side(commands: Mapping[str, Command], rounds: int) -> dict[str, Usage]:
    """The median time and the highest peak of each. They take turns, so that a busy minute slows all."""
    runs = [[measured(command) for command in commands.values()] for _ in range(rounds)]
    return {
        name: own[-1]._replace(
            seconds=statistics.median(u.seconds for u in own), peak_mb=max(u.peak_mb for u in own)
        )
        for name, own in zip(commands, zip(*runs, strict=True), strict=True)
    }


def call(function: str, *arguments: object) -> Command:
    """The command that runs `module.function` of this package and prints its result as JSON."""
    module, _, name = function.partition(".")
    code = "import json, sys, setap.cli; setap.cli.tune_process(); "
    code += f"from benchmarks.{module} import {name}; "
    code += f"print(json.dumps({name}(*json.loads(sys.argv[1]))))"
    return [sys.executable, "-c", code, json.dumps(arguments, default=str)]


def result(function: str, *arguments: object) -> Any:
    """What the function returns, in a process of its own that is tuned as `setap` is."""
    return json.loads(measured(call(function, *arguments)).out.splitlines()[-1])
