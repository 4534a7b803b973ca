"""Computing a product: bursts are processed in parallel and streamed to the file in order."""

import contextlib
import ctypes
import functools
import gc
import itertools
import logging
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from setap.inputs.weather.store import EpochStore
from setap.io.atomic import Workspace
from setap.io.checksums import checksums_meanwhile
from setap.messages import printable
from setap.model.arrays import Floats
from setap.model.provenance import InputRecord
from setap.model.times import now
from setap.processing.burst import BurstProcessor, summarise
from setap.processing.resolve_inputs import ResolvedInputs
from setap.processing.scene import PlacedBurst
from setap.processing.workers import Stopwatch, workers
from setap.product.names import product_stem
from setap.product.write.content import BurstSummary, ProductDescription, past_limits, stored_arrays
from setap.product.write.netcdf import Chunks, deflated, measurement_file
from setap.product.write.preview import Preview
from setap.product.write.safe import SafeFolder

log = logging.getLogger(__name__)

_products_begun = itertools.count()

# The arguments are the product's stem, the number of finished bursts, and their total.
Progress = Callable[[str, int, int], None]


def free_earlier_product() -> None:
    """Release the memory of this process's previous product, if any. Call it before each product."""
    if not next(_products_begun):
        return
    # The tiles are in reference cycles. They take 60 MB but are few objects, and the collector counts only
    # objects.
    gc.collect(1)
    if sys.platform == "linux":
        # glibc keeps what each thread has freed in a heap of its own. Other C libraries lack this call.
        with contextlib.suppress(AttributeError, OSError):
            ctypes.CDLL(None).malloc_trim(0)


@dataclass(frozen=True)
class Outcome:
    """A product. One that existed already has `made` False, and no inputs or times.

    `differences` says why an earlier product, which is kept beside this one, could not be reused. `replaced`
    lists the earlier products that were removed.
    """

    path: Path
    made: bool
    inputs: Sequence[InputRecord] = ()
    step_seconds: Mapping[str, float] = field(default_factory=dict)
    differences: Sequence[str] = ()
    replaced: Sequence[Path] = ()


def produce(
    resolved: ResolvedInputs,
    space: Workspace,
    replaced: Sequence[Path],
    stopwatch: Stopwatch,
    progress: Progress | None,
) -> Outcome:
    """Compute a product in the workspace, and publish it in place of the `replaced` ones."""
    plan = resolved.plan
    assert plan, "inputs without problems have a plan"
    free_earlier_product()
    started = now()
    scene = plan.scene
    stem = product_stem(scene.take)
    product = ProductDescription(
        take=scene.take,
        grids=[burst.grid for burst in scene.bursts],
        performed=plan.performed,
        calibration=plan.calibration.values,
        orbit=plan.orbit,
        outlines=scene.outlines(),
        settings=plan.settings,
        time_biases_s=plan.time_biases_s,
    )
    worker_count = plan.settings.run.worker_count
    files = [used.file for used in plan.used]
    # The two weather files are the largest inputs, and may be several gigabytes.
    checksum_threads = 2 if worker_count > 1 else 0
    with workers(worker_count) as pool, checksums_meanwhile(files, checksum_threads) as checksum_of:
        with stopwatch.timing("weather"):
            epochs = plan.weather.epochs if plan.weather else ()
            weather = list(pool.map(lambda epoch: EpochStore.read(epoch, scene.ray_boxes), epochs))
        compute = functools.partial(_compute, BurstProcessor(plan, weather, stopwatch), product, stopwatch)

        folder = SafeFolder(space, product, started)
        preview = Preview(product)
        summaries = []
        with measurement_file(folder.measurement_path, product) as file:
            for summary, arrays, chunks in pool.map(compute, scene.bursts):
                with stopwatch.timing("writing"):
                    file.add(summary, chunks)
                    preview.add(summary, arrays)
                summaries.append(summary)
                if progress:
                    progress(stem, len(summaries), len(scene.bursts))
        with stopwatch.timing("finishing"):
            inputs = [used.record(checksum_of) for used in plan.used]
            pool.run(
                folder.add_measurement,
                lambda: folder.add_preview(preview),
                lambda: folder.add_annotation(summaries, inputs),
            )
            path = folder.publish(inputs, replaced)
    for excess in past_limits(product, summaries).values():
        log.warning("%s: %s; check the inputs before you use this product", printable(str(path)), excess)
    return Outcome(path, made=True, inputs=inputs, step_seconds=stopwatch.seconds, replaced=replaced)


def _compute(
    processor: BurstProcessor, product: ProductDescription, stopwatch: Stopwatch, burst: PlacedBurst
) -> tuple[BurstSummary, dict[str, Floats], dict[str, Chunks]]:
    nodes = processor.nodes(burst)
    layers = processor.layers(burst, nodes)
    with stopwatch.timing("compression"):
        arrays = stored_arrays(nodes.ground, layers, product.constant(burst.grid))
        summary = summarise(burst, nodes, arrays)
        for layer, statistics in summary.statistics.items():
            if not np.isfinite(statistics).all():
                raise FloatingPointError(f"{layer.variable} of {burst.grid} is not finite")
        return summary, arrays, {name: deflated(values) for name, values in arrays.items()}
