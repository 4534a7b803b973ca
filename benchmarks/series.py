"""A simulated time series of one burst, made and stacked, each figure beside its target."""

import argparse
import dataclasses
import os
import resource
import shutil
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

from benchmarks.inputs import Inputs
from benchmarks.processes import SETAP, Command, measured, result
from benchmarks.targets import Figure, Figures

# How much finer than the demo's the grids are: 1.05 and 25.1 million pixels.
_MILLION = 9
_HUGE = 44
# What two runs of the same command may differ by.
_SAME_MEMORY = 1.1


class Cost(NamedTuple):
    """Wall and processor seconds of some commands together, and the greatest memory of any."""

    seconds: float
    cpu_seconds: float
    peak_mb: float


def simulate(folder: str, dates: int, refinements: list[int]) -> list[int]:
    """Write so many `dates` into `folder`, and a grid of each of `refinements`. Return their pixels."""
    import h5py

    from setap.simulate.series import SERIES, pixels_under, write_passes

    for take in write_passes(Path(folder, "aux"), SERIES, dates):
        last = take
    sizes = []
    for refinement in refinements:
        pixels = pixels_under(last, refinement)
        rows, columns = pixels.shape
        with h5py.File(Path(folder, f"geometry_{refinement}.h5"), "w") as root:
            root.attrs.update({name: str(value) for name, value in pixels.attributes.items()})
            height = root.create_dataset("height", pixels.shape, "f4")
            for top in range(0, rows, 200):
                north_deg = pixels.north_deg - top * pixels.step_deg
                block = dataclasses.replace(
                    pixels, north_deg=north_deg, shape=(min(200, rows - top), columns)
                )
                height[top : top + 200] = block.ground(last.world).ellipsoid_height_m
        sizes.append(rows * columns)
    return sizes


def _cost(*commands: Command) -> Cost:
    def cpu_seconds() -> float:
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        return usage.ru_utime + usage.ru_stime

    before = cpu_seconds()
    runs = [measured(command) for command in commands]
    return Cost(
        seconds=sum(run.seconds for run in runs),
        cpu_seconds=cpu_seconds() - before,
        peak_mb=max(run.peak_mb for run in runs),
    )


def _resaving(product: Path, folder: Path, rounds: int) -> Cost:
    command = [sys.executable, "-m", "benchmarks.baseline", product, folder / "copy.nc"]
    return sorted(_cost(command) for _ in range(rounds))[rounds // 2]


def series(inputs: Inputs, dates: int = 50) -> Figures:
    """Time `setap run` and `setap stack` on so many `dates`, on a tenth of them, and on a huge grid.

    The baseline is that of every other case: saving the product of the single slice of `inputs` again.
    """
    folder = inputs.folder / "series"
    few = 1 if inputs.small else dates // 10
    many = 2 if inputs.small else 10 * few
    refinements = [1, 2] if inputs.small else [_MILLION, _HUGE]
    pixels, huge_pixels = result("series.simulate", folder, many, refinements)
    grid, huge_grid = (folder / f"geometry_{refinement}.h5" for refinement in refinements)
    takes = sorted(folder.glob("aux/2*/slc"))

    def make(count: int) -> Command:
        return [*SETAP, "run", *takes[:count], "--aux", folder / "aux", "-o", folder / f"products_{count}"]

    def stack(count: int, on: Path = grid) -> Command:
        return [*SETAP, "stack", folder / f"products_{count}", "--grid", on, "-o", folder / "ETAD.h5"]

    if not inputs.small:
        # The first run indexes the archive, and may have to compile.
        _cost(make(few), stack(few))
        shutil.rmtree(folder / f"products_{few}")
    short = _cost(make(few), stack(few))
    making = _cost(make(many))
    stacking = _cost(stack(many))
    long = Cost(
        seconds=making.seconds + stacking.seconds,
        cpu_seconds=making.cpu_seconds + stacking.cpu_seconds,
        peak_mb=max(making.peak_mb, stacking.peak_mb),
    )
    huge = _cost(stack(few, huge_grid))
    product = next(folder.glob(f"products_{few}/*.SAFE"))
    if not inputs.small:
        product = Path(measured([*SETAP, "run", inputs.era5, "-o", folder / "slice"]).out.strip())
    baseline = _resaving(product, folder, rounds=1 if inputs.small else 3)

    name = f"series: {many} dates"
    ratio = long.seconds / many / baseline.seconds
    text = f"{ratio:.2f} of the baseline each ({long.seconds / many:.2f} s, {baseline.seconds:.2f} s)"
    yield Figure(f"{name} on {pixels / 1e6:.2f} million pixels", text, "at most 0.4", ratio <= 0.4)
    yield Figure(
        f"{name}, processor time",
        f"{long.cpu_seconds / many / baseline.cpu_seconds:.2f} of the baseline each (made in "
        f"{making.cpu_seconds / many:.2f} s, stacked in {stacking.cpu_seconds / many:.2f} s, "
        f"{baseline.cpu_seconds:.2f} s)",
    )
    ratio = long.seconds / short.seconds
    text = f"{ratio:.1f} times as long ({long.seconds:.1f} s, {short.seconds:.1f} s)"
    yield Figure(f"{name} against {few}", text, f"at most {many // few}", ratio <= many / few)
    ratio = long.peak_mb / short.peak_mb
    text = f"{ratio:.2f} times as much ({long.peak_mb:.0f} MB, {short.peak_mb:.0f} MB)"
    yield Figure(f"{name} against {few}: memory", text, "no more, within 10 %", ratio <= _SAME_MEMORY)
    text = f"{huge.peak_mb:.0f} MB ({few} dates in {huge.seconds:.1f} s)"
    yield Figure(f"series: {huge_pixels / 1e6:.1f} million pixels", text, "under 2 GB", huge.peak_mb < 2000)


def main() -> None:
    """Run this case by itself."""
    parser = argparse.ArgumentParser("python -m benchmarks.series", description=__doc__)
    parser.add_argument("--small", action="store_true", help="once, on little data; the figures mean nothing")
    parser.add_argument("--dates", type=int, choices=range(10, 1001, 10), default=50, metavar="N")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory(prefix="setap-bench-") as folder:
        os.environ["SETAP_CACHE"] = str(Path(folder, "cache"))
        for figure in series(Inputs(Path(folder), arguments.small), arguments.dates):
            verdict = "" if arguments.small else {True: ": met", False: ": MISSED", None: ""}[figure.is_met]
            target = f"[{figure.target}]{verdict}" if figure.target else ""
            print(f"{figure.name:44} {figure.measured:52} {target}".rstrip(), flush=True)


if __name__ == "__main__":
    main()
