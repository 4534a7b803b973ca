"""Start-up, single steps, other libraries, and the commands beside `run`."""

import json
import shutil
from pathlib import Path

from benchmarks.inputs import Inputs
from benchmarks.processes import SETAP, Command, call, measured, result, side_by_side
from benchmarks.targets import Figure, Figures


class Others:
    """Each case yields figures, measured on `inputs`."""

    def __init__(self, inputs: Inputs) -> None:
        self.inputs = inputs

    def start(self) -> Figures:
        """Time the commands that do no work, and a first run, which compiles."""
        commands = {flag: [*SETAP, flag] for flag in ("--help", "--version")}
        for flag, usage in side_by_side(commands, 1 if self.inputs.small else 7).items():
            yield Figure(f"start: setap {flag}", f"{usage.seconds:.2f} s", "under 0.3 s", usage.seconds < 0.3)
        empty = str(self.inputs.folder / "empty")
        first = measured(self._run(self.inputs.simulated), NUMBA_CACHE_DIR=empty)
        yield Figure("start: the very first run", f"{first.seconds:.1f} s", "under 30 s", first.seconds < 30)
        compiles = "Compiling" in measured(self._run(self.inputs.simulated), NUMBA_CACHE_DIR=empty).err
        yield Figure("start: the next run compiles", "yes" if compiles else "no", "no", not compiles)

    def finished(self) -> Figures:
        """Time a batch that has nothing to do."""
        inbox = self.inputs.folder / "inbox"
        out = self.inputs.folder / "batch"
        result("simulated.finished_takes", inbox, out, 100 if self.inputs.small else 10_000)
        usage = measured([*SETAP, "batch", inbox, "-o", out, "--json"])
        done = sum(take["state"] == "done" for take in json.loads(usage.out)["takes"])
        name = f"finished: batch over {done} done takes"
        yield Figure(name, f"{usage.seconds:.2f} s", "under 5 s", usage.seconds < 5)

    def troposphere(self) -> Figures:
        """Compare the fan of rays with a ray for each node."""
        spacing_m = 2000 if self.inputs.small else 200
        for name in ("atlas", "los-angeles", "patagonia") if self.inputs.is_real else ("simulated",):
            fan_s, direct_s, worst_mm = result("steps.troposphere", *self.inputs.case(name), spacing_m)
            text = f"{direct_s / fan_s:.0f} times faster ({fan_s:.2f} s, {direct_s:.0f} s)"
            yield Figure(f"troposphere: {name}", text, "at least 40", direct_s / fan_s >= 40)
            yield Figure(
                "troposphere: its worst node", f"{worst_mm:.3f} mm", "at most 0.3 mm", worst_mm <= 0.3
            )

    def peers(self) -> Figures:
        """Time single steps against other libraries."""
        for name, (ours_s, theirs_s) in result("peers.steps", *self.inputs.case("spain")).items():
            text = f"{theirs_s / ours_s:.1f} times faster ({ours_s:.2f} s, {theirs_s:.2f} s)"
            yield Figure(f"peers: {name}", text)

    def long_take(self) -> Figures:
        """Compare a data take of many slices with a single slice."""
        slices = 2 if self.inputs.small else 12
        result("simulated.take", self.inputs.folder / "long", slices, self.inputs.bursts)
        commands = {"one": self._run(self.inputs.simulated), "many": self._run(self.inputs.folder / "long")}
        one, many = side_by_side(commands, 1 if self.inputs.small else 3).values()
        ratio = many.seconds / one.seconds
        text = f"{ratio:.1f} times one slice's ({many.seconds:.1f} s, {one.seconds:.1f} s)"
        yield Figure(f"long_take: time of {slices} slices", text, f"at most {slices}", ratio <= slices)
        ratio = many.peak_mb / one.peak_mb
        text = f"{ratio:.2f} times one slice's ({many.peak_mb:.0f} MB, {one.peak_mb:.0f} MB)"
        yield Figure("long_take: memory", text, "at most 1.5", ratio <= 1.5)

    def apply(self) -> Figures:
        """Time the resampling of a swath against SciPy's."""
        take = self.inputs.simulated
        tiff = result("simulated.speckle", take)
        out = self.inputs.folder / "corrected"
        product = measured(self._run(take)).out.strip()
        theirs = measured(call("peers.spline_resampling", tiff, self.inputs.bursts))
        for count in 1, 2:
            ours = measured([*SETAP, "apply", take, product, "-o", out, "--swath", "IW1", "--workers", count])
            shutil.rmtree(out)
            gain = theirs.seconds / ours.seconds
            text = f"{gain:.1f} times faster than SciPy ({ours.seconds:.1f} s, {theirs.seconds:.1f} s)"
            if count == 1:
                yield Figure("apply: one worker", text)
            else:
                yield Figure("apply: two workers", text, "at least 5", gain >= 5)
                yield Figure(
                    "apply: peak memory", f"{ours.peak_mb:.0f} MB", "under 2 GB", ours.peak_mb < 2000
                )

    def _run(self, take: Path) -> Command:
        return [*SETAP, "run", take, "-o", self.inputs.folder / f"{take.name}-product", "--overwrite"]
