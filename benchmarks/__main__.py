"""Run the benchmarks, and print each figure beside its target."""

import argparse
import os
import platform
import tempfile
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from benchmarks.inputs import Inputs
from benchmarks.network import network
from benchmarks.others import Others
from benchmarks.points import points
from benchmarks.series import series
from benchmarks.targets import Figure, Targets

TARGET_CASES = ("era5", "ifs", "takes", "slices", "archive", "workers")
USUAL_CASES = (*TARGET_CASES, "series", "points", "start", "finished")
CASES = (*USUAL_CASES, "troposphere", "peers", "long_take", "apply", "network")
_OWN_MODULES = {"series": series, "points": points, "network": network}
# The inputs of each case that are slow to make, the slowest first.
_SLOW_INPUTS = {
    "analyses": ("ifs", "takes", "slices"),
    "scattered": ("takes",),
    "sliced": ("slices",),
    "archived": ("archive",),
}


def _prepare(inputs: Inputs, cases: Sequence[str]) -> None:
    """Make the slow inputs side by side, before anything is timed."""
    if names := [name for name, users in _SLOW_INPUTS.items() if set(users) & set(cases)]:
        inputs.case("spain")
        with ThreadPoolExecutor(2) as pool:
            list(pool.map(lambda name: getattr(inputs, name), names))
        # Otherwise the disk would still be writing these gigabytes while the first case runs.
        os.sync()


def _line(figure: Figure, is_judged: bool) -> str:
    if figure.is_met is None:
        return f"{figure.name:44} {figure.measured}"
    verdict = ": met" if figure.is_met else ": MISSED"
    return f"{figure.name:44} {figure.measured:52} [{figure.target}]{verdict if is_judged else ''}"


def main() -> None:
    """Run the cases that the command line names."""
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("--small", action="store_true", help="once, on little data; the figures mean nothing")
    choice = parser.add_mutually_exclusive_group()
    choice.add_argument("--only", nargs="+", choices=CASES, metavar="CASE", help=", ".join(CASES))
    choice.add_argument("--all", action="store_true", help=f"also {', '.join(CASES[len(USUAL_CASES) :])}")
    arguments = parser.parse_args()
    cases = arguments.only or (CASES if arguments.all or arguments.small else USUAL_CASES)
    with tempfile.TemporaryDirectory(prefix="setap-bench-") as folder:
        os.environ["SETAP_CACHE"] = str(Path(folder, "cache"))
        inputs = Inputs(Path(folder), arguments.small)
        machine = f"Python {platform.python_version()} on {platform.machine()}, {os.cpu_count()} cores"
        print(f"{machine}; the single slice is {'real' if inputs.is_real else 'simulated'}", flush=True)
        _prepare(inputs, cases)
        targets = Targets(inputs)
        others = Others(inputs)
        for case in cases:
            if case in _OWN_MODULES:
                figures = _OWN_MODULES[case](inputs)
            else:
                figures = getattr(targets if case in TARGET_CASES else others, case)()
            for figure in figures:
                print(_line(figure, is_judged=not arguments.small), flush=True)


if __name__ == "__main__":
    main()
