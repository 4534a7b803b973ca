"""Steps of a run, timed inside one process after a first run has loaded all code."""

import statistics
import tempfile
import time
import zlib
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

import numpy as np

from setap import Product, Settings, open_product
from setap.api import make_settings, outcomes
from setap.model.constants import SPEED_OF_LIGHT_M_S
from setap.model.layers import COORDINATES
from setap.processing.produce import Outcome


@contextmanager
def made(
    take: str, tables: dict[str, Any] | None = None, **flags: Any
) -> Iterator[tuple[Outcome, Product, float]]:
    """A run's outcome, its open product, and its seconds."""
    with tempfile.TemporaryDirectory() as folder:
        started = time.perf_counter()
        (outcome,) = outcomes(
            [take], make_settings(Settings.model_validate(tables or {}), output=folder, **flags)
        )
        seconds = time.perf_counter() - started
        with open_product(outcome.path) as product:
            yield outcome, product, seconds


def _worst(first: Product, second: Product, variable: str) -> float:
    pairs = zip(first.bursts, second.bursts, strict=True)
    return max(float(np.abs(one.array(variable) - other.array(variable)).max()) for one, other in pairs)


def _ideal_gain() -> float:
    """The current speed-up of independent work on two threads. A busy host gives well under 2."""
    noise = np.random.default_rng(0).integers(0, 20, 3_000_000, np.uint8).tobytes()
    seconds = []
    for count in 1, 2:
        started = time.perf_counter()
        with ThreadPoolExecutor(count) as pool:
            list(pool.map(zlib.compress, [noise] * 4))
        seconds.append(time.perf_counter() - started)
    return seconds[0] / seconds[1]


def workers(take: str, orbit: str | None, rounds: int) -> tuple[float, float, bool, float]:
    """Median seconds with one worker and with two, whether their arrays are identical, and the ideal gain."""
    with made(take, orbit=orbit, workers=1) as (_, one, _), made(take, orbit=orbit, workers=2) as (_, two, _):
        same = not any(_worst(one, two, array.variable) for array in (*one.layers, *COORDINATES))
    times: dict[int, list[float]] = {1: [], 2: []}
    gains = []
    for _ in range(rounds):
        gains.append(_ideal_gain())
        for count in 1, 2:
            with made(take, orbit=orbit, workers=count) as (_, _, seconds):
                times[count].append(seconds)
    return statistics.median(times[1]), statistics.median(times[2]), same, statistics.median(gains)


def troposphere(take: str, orbit: str | None, spacing_m: float) -> tuple[float, float, float]:
    """The step's seconds with the fan and with a ray for each node, and their worst difference in mm."""
    grid = {"azimuth_spacing_m": spacing_m, "range_spacing_m": spacing_m}
    fan, direct = ({"grid": grid, "troposphere": {"method": method}} for method in ("fan", "direct"))
    with (
        made(take, {"grid": dict.fromkeys(grid, 5000), "troposphere": {"method": "direct"}}, orbit=orbit),
        made(take, fan, orbit=orbit),
    ):
        pass
    with (
        made(take, fan, orbit=orbit) as (fast, first, _),
        made(take, direct, orbit=orbit) as (slow, second, _),
    ):
        worst_mm = _worst(first, second, "troposphericCorrectionRg") * SPEED_OF_LIGHT_M_S / 2 * 1000
    return fast.step_seconds["troposphere"], slow.step_seconds["troposphere"], worst_mm
