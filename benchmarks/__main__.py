"""Run the benchmarks, and print a line for each figure."""

import argparse
import json
import os
import platform
import shutil
import sys
import tempfile
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path

from benchmarks.processes import SETAP, Command, call, measured, result, side_by_side

ROOT = Path(__file__).parents[1]
MAKE_CASE = Path(os.environ.get("SETAP_SHARED", ROOT.parent / "shared")) / "tools/make_case.py"
PARTS = "run", "workers", "troposphere", "peers", "long_take", "global_weather", "start", "apply", "batch"

Figures = Iterator[tuple[str, str]]


class Benchmarks:
    """Each part yields figures. `small` runs every one once on little data, to show that it still works."""

    def __init__(self, folder: Path, small: bool) -> None:
        self.folder = folder
        self.small = small
        self.real = MAKE_CASE.exists() and not small
        self.rounds = 1 if small else 7
        self.bursts = 1 if small else 9

    @cached_property
    def simulated(self) -> Path:
        result("simulated.take", self.folder / "simulated", 1, self.bursts)
        measured(self._run(self.folder / "simulated"))
        return self.folder / "simulated"

    def _case(self, name: str) -> tuple[Path, str | None]:
        """A real take and its `--orbit`, or else the simulated one."""
        if not self.real:
            return self.simulated, None
        shutil.rmtree(self.folder / name, ignore_errors=True)
        flags = measured([sys.executable, "-B", MAKE_CASE, name, self.folder / name]).out.split()
        return self.folder / name, flags[1] if flags else None

    def _run(self, take: Path, *flags: object) -> Command:
        return [*SETAP, "run", take, "-o", self.folder / f"{take.name}-product", "--overwrite", *flags]

    def run(self) -> Figures:
        take, _ = self._case("spain")
        product = Path(measured([*SETAP, "run", take, "-o", self.folder / "once"]).out.strip())
        baseline = [sys.executable, "-m", "benchmarks.baseline", product, self.folder / "copy.nc"]
        commands = {"ours": self._run(take, "--json"), "baseline": baseline}
        ours, theirs = side_by_side(commands, self.rounds).values()
        yield (
            f"run of {take.name}",
            f"{ours.seconds:.2f} s, {ours.seconds / theirs.seconds:.2f} of the baseline's "
            f"{theirs.seconds:.2f} s",
        )
        steps = json.loads(ours.out)["products"][0]["step_seconds"]
        yield (
            "its steps, summed over threads",
            ", ".join(f"{name} {seconds:.2f}" for name, seconds in steps.items()),
        )
        yield "its peak memory", f"{ours.peak_mb:.0f} MB"
        yield "its NetCDF file", f"{next(product.glob('measurement/*.nc')).stat().st_size / 1e6:.1f} MB"

    def workers(self) -> Figures:
        one_s, two_s, same, ideal = result("steps.workers", *self._case("spain"), self.rounds)
        arrays = "identical arrays" if same else "ARRAYS DIFFER"
        yield (
            "2 workers against 1",
            f"{one_s / two_s:.2f} times faster ({two_s:.2f} s, {one_s:.2f} s); {arrays}",
        )
        yield "2 threads of plain zlib against 1, meanwhile", f"{ideal:.2f} times faster"

    def troposphere(self) -> Figures:
        for name in ("atlas", "los-angeles", "patagonia") if self.real else ("simulated",):
            fan_s, direct_s, worst_mm = result(
                "steps.troposphere", *self._case(name), 2000 if self.small else 200
            )
            yield (
                f"fan against a ray for each node, {name}",
                f"{direct_s / fan_s:.0f} times faster ({fan_s:.2f} s, {direct_s:.0f} s); worst "
                f"{worst_mm:.3f} mm",
            )

    def peers(self) -> Figures:
        for name, (ours_s, theirs_s) in result("peers.steps", *self._case("spain")).items():
            yield name, f"{theirs_s / ours_s:.1f} times faster ({ours_s:.2f} s, {theirs_s:.2f} s)"

    def long_take(self) -> Figures:
        slices = 2 if self.small else 12
        result("simulated.take", self.folder / "long", slices, self.bursts)
        commands = {"one": self._run(self.simulated), "many": self._run(self.folder / "long")}
        one, many = side_by_side(commands, min(self.rounds, 3)).values()
        yield (
            f"{slices} slices, time",
            f"{many.seconds / one.seconds:.1f} times one slice's ({many.seconds:.1f} s, {one.seconds:.1f} s)",
        )
        yield (
            f"{slices} slices, memory",
            f"{many.peak_mb / one.peak_mb:.2f} times one slice's ({many.peak_mb:.0f} MB, {one.peak_mb:.0f} "
            "MB)",
        )

    def global_weather(self) -> Figures:
        number = 32 if self.small else 640
        folder = self.folder / "global"
        size_mb = result("simulated.global_weather", folder, number)
        usage = measured(self._run(self.simulated, "--weather", folder))
        shutil.rmtree(folder)
        yield (
            f"global weather, N{number}, {size_mb:.0f} MB",
            f"peak {usage.peak_mb:.0f} MB; {usage.seconds:.1f} s",
        )

    def start(self) -> Figures:
        commands = {flag: [*SETAP, flag] for flag in ("--help", "--version")}
        for flag, usage in side_by_side(commands, self.rounds).items():
            yield f"setap {flag}", f"{usage.seconds:.2f} s"
        runs = [measured(self._run(self.simulated), NUMBA_CACHE_DIR=str(self.folder / "empty")) for _ in "12"]
        first, second = (
            f"{run.seconds:.1f} s, {'says' if 'Compiling' in run.err else 'no'} compiling" for run in runs
        )
        yield "first run, and the next", f"{first}; {second}"

    def apply(self) -> Figures:
        tiff = result("simulated.speckle", self.simulated)
        out = self.folder / "corrected"
        product = measured(self._run(self.simulated)).out.strip()
        theirs = measured(call("peers.spline_resampling", tiff, self.bursts))
        for count in 1, 2:
            ours = measured(
                [*SETAP, "apply", self.simulated, product, "-o", out, "--swath", "IW1", "--workers", count]
            )
            shutil.rmtree(out)
            yield (
                f"apply to a swath, {count} workers",
                f"{theirs.seconds / ours.seconds:.1f} times faster than SciPy ({ours.seconds:.1f} s, "
                f"{theirs.seconds:.1f} s); peak {ours.peak_mb:.0f} MB",
            )

    def batch(self) -> Figures:
        count = 100 if self.small else 10_000
        inbox = self.folder / "inbox"
        out = self.folder / "batch"
        result("simulated.finished_takes", inbox, out, count)
        usage = measured([*SETAP, "batch", inbox, "-o", out, "--json"])
        done = sum(take["state"] == "done" for take in json.loads(usage.out)["takes"])
        yield f"batch over {done} finished takes", f"{usage.seconds:.2f} s"


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("--small", action="store_true", help="once, on little data; the figures mean nothing")
    parser.add_argument(
        "--only", nargs="+", choices=PARTS, default=PARTS, metavar="PART", help=", ".join(PARTS)
    )
    arguments = parser.parse_args()
    print(f"Python {platform.python_version()} on {platform.machine()}, {os.cpu_count()} cores")
    with tempfile.TemporaryDirectory(prefix="setap-bench-") as folder:
        benchmarks = Benchmarks(Path(folder), arguments.small)
        for part in arguments.only:
            for name, figure in getattr(benchmarks, part)():
                print(f"{name:44} {figure}", flush=True)


if __name__ == "__main__":
    main()
