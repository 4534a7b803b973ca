"""Persistent scatterers all over a simulated slice, in random order."""

import dataclasses
import shutil
import sys
import time
from pathlib import Path
from typing import Any

from benchmarks.inputs import Inputs
from benchmarks.processes import SETAP, Command, measured, result, side_by_side
from benchmarks.series import SAME_MEMORY
from benchmarks.targets import Figure, Figures


def write_products(folder: str, dates: int, bursts: int) -> list[str]:
    """Process `dates` passes of a whole slice, and return their products in order."""
    import setap
    from setap.simulate.scenario import Scenario
    from setap.simulate.series import write_passes

    scenario = Scenario(bursts=bursts)
    takes = write_passes(Path(folder, "inputs"), scenario, dates)
    ground = Path(folder, "inputs/ground")
    return [str(setap.process([take.folder, ground], Path(folder, "products"))[0]) for take in takes]


def _scatterers(product: str, count: int) -> list[Any]:
    """Return latitudes, longitudes and heights on the product's terrain."""
    import numpy as np

    import setap

    random = np.random.default_rng(0)
    parts = []
    with setap.open_product(product) as etad:
        for burst in etad.bursts:
            size = count // len(etad.bursts) + 1
            times_s = (
                random.uniform(*axis[[2, -3]], size) for axis in (burst.azimuth_time_s, burst.range_time_s)
            )
            parts.append(dataclasses.astuple(burst.ground_at(*times_s)))
    return list(random.permutation(np.concatenate(parts, axis=1), axis=1)[:, :count])


def write_table(product: str, path: str, count: int, copies: int, is_full: bool) -> None:
    """Write `count` points `copies` times. Only a full table has names and heights."""
    rows = zip(*(column.tolist() for column in _scatterers(product, count)), strict=True)
    if is_full:
        text = "".join(
            f"PS{k},{lat:.7f},{lon:.7f},{height:.2f}\n" for k, (lat, lon, height) in enumerate(rows)
        )
    else:
        text = "".join(f"{lat:.7f},{lon:.7f}\n" for lat, lon, _ in rows)
    with Path(path).open("w") as stream:
        stream.writelines(["id,lat,lon,height\n" if is_full else "lat,lon\n", *[text] * copies])


def at_ground_seconds(product: str, count: int, rounds: int) -> float:
    import setap

    points = _scatterers(product, count)
    seconds = []
    with setap.open_product(product) as etad:
        etad.at_ground(*(column[:1] for column in points))
        for _ in range(rounds):
            started = time.perf_counter()
            etad.at_ground(*points)
            seconds.append(time.perf_counter() - started)
    return sorted(seconds)[rounds // 2]


def points(inputs: Inputs) -> Figures:
    """Time `stack --points` to NetCDF against the baseline of the single slice, and `at_ground`."""
    folder = inputs.folder / "points"
    count, dates, rounds = (1000, 3, 1) if inputs.small else (1_000_000, 8, 5)
    products = result("points.write_products", folder, dates, inputs.bursts)
    for name, copies, is_full in ("bare", 1, False), ("full", 1, True), ("tenfold", 10, False):
        result("points.write_table", products[0], folder / f"{name}.csv", count, copies, is_full)

    def stack(table: str, used: int = 2) -> Command:
        return [
            *SETAP,
            "stack",
            *products[:used],
            "--points",
            folder / f"{table}.csv",
            "-o",
            folder / "out.nc",
        ]

    product = measured([*SETAP, "run", inputs.era5, "-o", folder / "slice"]).out.strip()
    commands = {
        "bare": stack("bare"),
        "full": stack("full"),
        "baseline": [sys.executable, "-m", "benchmarks.baseline", product, folder / "copy.nc"],
    }
    bare, full, baseline = side_by_side(commands, rounds).values()
    tenfold, longer = measured(stack("tenfold")), measured(stack("bare", dates))
    seconds = result("points.at_ground_seconds", products[0], count, rounds)
    shutil.rmtree(folder)

    name = f"points: {count:,}"
    for what, run in ("positions", bare), ("with names and heights", full):
        ratio = run.seconds / baseline.seconds
        text = f"{ratio:.2f} baselines ({run.seconds:.2f} s, {baseline.seconds:.2f} s), {run.peak_mb:.0f} MB"
        yield Figure(f"{name} {what}", text, "at most 3, and 1 GB", ratio <= 3 and run.peak_mb <= 1000)
    ratio = tenfold.seconds / bare.seconds
    text = f"{ratio:.1f} times as long ({tenfold.seconds:.1f} s), {tenfold.peak_mb:.0f} MB"
    yield Figure(f"points: {10 * count:,}", text, "at most 10", ratio <= 10)
    ratio = longer.peak_mb / bare.peak_mb
    text = f"{ratio:.2f} times as much ({longer.peak_mb:.0f} MB, in {longer.seconds:.1f} s)"
    yield Figure(
        f"points: {dates} dates against 2: memory", text, "no more, within 10 %", ratio <= SAME_MEMORY
    )
    text = f"{seconds / baseline.seconds:.2f} baselines ({seconds:.2f} s)"
    yield Figure(f"{name} with at_ground", text, "about a second", seconds < 1.5)
