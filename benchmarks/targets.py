"""The work of a ground segment, each figure beside its target."""

import json
import statistics
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from benchmarks.inputs import Inputs
from benchmarks.processes import SETAP, Command, Usage, measured, result, side_by_side

_MOST_MB = 800
# A file that changed more recently than this is not entered in the index.
_SETTLING_S = 2.1


class Figure(NamedTuple):
    """One line of the report. `is_met` is None where there is no target."""

    name: str
    measured: str
    target: str = ""
    is_met: bool | None = None


Figures = Iterator[Figure]


def peak(name: str, *runs: Usage) -> Figure:
    """Return the figure, labelled `name`, for the peak memory of the `runs`."""
    peak_mb = max(run.peak_mb for run in runs)
    return Figure(f"{name}: peak memory", f"{peak_mb:.0f} MB", f"under {_MOST_MB} MB", peak_mb < _MOST_MB)


class Targets:
    """Each case yields figures, measured on `inputs`."""

    def __init__(self, inputs: Inputs) -> None:
        self.inputs = inputs

    def era5(self) -> Figures:
        """Time one slice with ERA5 at 0.25° against saving its product again."""
        commands = {"ours": self._run(self.inputs.era5, "--json"), "baseline": self._baseline}
        ours, baseline = side_by_side(commands, self._rounds(7)).values()
        ratio = ours.seconds / baseline.seconds
        text = f"{ratio:.2f} of the baseline ({ours.seconds:.2f} s, {baseline.seconds:.2f} s)"
        yield Figure("era5: one slice", text, "at most 0.75, toward 0.5", ratio <= 0.75)
        yield peak("era5", ours)
        size_mb = next(self._product.glob("measurement/*.nc")).stat().st_size / 1e6
        yield Figure("era5: NetCDF file", f"{size_mb:.1f} MB", "at most 50 MB", size_mb <= 50)
        steps = json.loads(ours.out)["products"][0]["step_seconds"]
        yield Figure("era5: steps, summed over threads", ", ".join(f"{k} {s:.2f}" for k, s in steps.items()))

    def ifs(self) -> Figures:
        """Time the same slice with two global analyses, whose checksums are not yet known."""
        ours, baseline = self._ifs_and_baseline
        ratio = ours.seconds / baseline.seconds
        text = f"{ratio:.2f} times the baseline ({ours.seconds:.2f} s, {baseline.seconds:.2f} s)"
        yield Figure("ifs: one slice", text, "at most 3.5", ratio <= 3.5)
        yield peak("ifs", ours)

    def takes(self) -> Figures:
        """Time a batch of takes all over the globe, on their own ERA5 and on the two analyses."""
        folder = self.inputs.scattered
        yield from self._sharing("takes", "in a batch", ["batch", folder / "inbox", "--aux", folder / "aux"])

    def slices(self) -> Figures:
        """Time a product for each slice of one take, on ERA5 and on the two analyses."""
        yield from self._sharing("slices", "with --per-slice", ["run", self.inputs.sliced, "--per-slice"])

    def archive(self) -> Figures:
        """Time short takes with and without an archive of ten years, once that is in the index."""
        folder = self.inputs.archived
        time.sleep(0 if self.inputs.small else _SETTLING_S)
        with_archive = ["--aux", folder / "archive"]
        for verb in ("batch",) if self.inputs.small else ("batch", "run"):
            plain = [verb, folder / "inbox", "--aux", folder / "aux"]
            if verb == "batch":
                first = self._from_scratch([*plain, *with_archive], is_cached=True)
                yield Figure("archive: the first batch, which reads it", f"{first.seconds:.1f} s")
            without, ours = self._in_turns([plain, [*plain, *with_archive]], self._rounds(3), is_cached=True)
            ratio = ours.seconds / without.seconds
            text = f"{ratio:.2f} times that with none ({ours.seconds:.2f} s, {without.seconds:.2f} s)"
            yield Figure(f"archive: {verb}", text, "at most 1.3", ratio <= 1.3)
            yield peak(f"archive: {verb}", ours)

    def workers(self) -> Figures:
        """Time two workers against one, inside a process that has loaded all code."""
        one_s, two_s, same, ideal = result("steps.workers", self.inputs.era5, None, self._rounds(7))
        text = f"{one_s / two_s:.2f} times faster ({two_s:.2f} s, {one_s:.2f} s)"
        yield Figure("workers: two against one", text, "at least 1.5", one_s / two_s >= 1.5)
        yield Figure("workers: their arrays", "identical" if same else "different", "identical", same)
        yield Figure("workers: two threads of plain zlib", f"{ideal:.2f} times faster")

    def _rounds(self, count: int) -> int:
        return 1 if self.inputs.small else count

    def _run(self, take: Path, *flags: object) -> Command:
        return [*SETAP, "run", take, "-o", self.inputs.folder / "product", "--overwrite", *flags]

    @cached_property
    def _product(self) -> Path:
        return Path(
            measured([*SETAP, "run", self.inputs.era5, "-o", self.inputs.folder / "once"]).out.strip()
        )

    @property
    def _baseline(self) -> Command:
        return [sys.executable, "-m", "benchmarks.baseline", self._product, self.inputs.folder / "copy.nc"]

    @cached_property
    def _ifs_and_baseline(self) -> tuple[Usage, Usage]:
        arguments = ["run", self.inputs.era5, "--weather", self.inputs.analyses]
        if not self.inputs.small:
            # This run may compile the decoder.
            self._from_scratch(arguments)
        rounds = [(self._from_scratch(arguments), measured(self._baseline)) for _ in range(self._rounds(3))]
        ours, baseline = zip(*rounds, strict=True)
        return _median(list(ours)), _median(list(baseline))

    def _sharing(self, case: str, how: str, arguments: Command) -> Figures:
        single, _ = self._ifs_and_baseline
        with_analyses = [*arguments, "--weather", self.inputs.analyses]
        era5, ifs = self._in_turns([arguments, with_analyses], self._rounds(2))
        allowed_s = 1.3 * era5.seconds + single.seconds
        yield Figure(
            f"{case}: {self.inputs.take_count} {how}, on ifs",
            f"{ifs.seconds:.1f} s; on ERA5 {era5.seconds:.1f} s",
            f"at most {allowed_s:.1f} s: 1.3 times that on ERA5, and one ifs run",
            ifs.seconds <= allowed_s,
        )
        yield peak(case, era5, ifs)

    def _in_turns(self, commands: list[Command], rounds: int, is_cached: bool = False) -> list[Usage]:
        runs = [[self._from_scratch(arguments, is_cached) for arguments in commands] for _ in range(rounds)]
        return [_median(list(own)) for own in zip(*runs, strict=True)]

    def _from_scratch(self, arguments: Command, is_cached: bool = False) -> Usage:
        """Run into an empty folder, and with an empty cache unless `is_cached`."""
        with tempfile.TemporaryDirectory(dir=self.inputs.folder) as folder:
            cache = {} if is_cached else {"SETAP_CACHE": f"{folder}/cache"}
            usage = measured([*SETAP, *arguments, "-o", f"{folder}/out"], **cache)
            # A batch exits with 0 even if its takes are only waiting.
            made = len(list(Path(folder, "out").glob("*.SAFE")))
            expected = max(len(list(Path(str(arguments[1])).glob("*.SAFE"))), 1)
            if made < expected:
                raise RuntimeError(f"{arguments} made {made} of {expected} products:\n{usage.out}{usage.err}")
            return usage


def _median(runs: list[Usage]) -> Usage:
    """The median time and the highest peak."""
    seconds = statistics.median(run.seconds for run in runs)
    return runs[-1]._replace(seconds=seconds, peak_mb=max(run.peak_mb for run in runs))
