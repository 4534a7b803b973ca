"""From a plan to a product on disk: bursts are computed side by side and streamed to the file in order."""

import contextlib
import functools
import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from setap.files.atomic import workspace
from setap.files.checksums import checksums_meanwhile
from setap.inputs.weather.store import EpochStore
from setap.messages import printable
from setap.model.arrays import Floats
from setap.model.provenance import InputRecord
from setap.model.times import now
from setap.pipeline.burst import BurstProcessor, summarise
from setap.pipeline.memory import free_earlier_product
from setap.pipeline.reuse import closest_product, earlier_products
from setap.pipeline.scene import PlacedBurst
from setap.pipeline.stopwatch import Stopwatch
from setap.pipeline.survey import Survey, require_complete
from setap.pipeline.workers import workers
from setap.product.names import product_stem
from setap.product.write.content import BurstSummary, Description, past_limits, stored_arrays
from setap.product.write.netcdf import Chunks, deflated, measurement_file
from setap.product.write.preview import Preview
from setap.product.write.safe import SafeFolder

log = logging.getLogger(__name__)

# Called with the product's stem, the bursts done, and their total.
Progress = Callable[[str, int, int], None]


@dataclass(frozen=True)
class Outcome:
    """A product. One that was there already has `made` False, and no inputs or times.

    `differences` says why an earlier product of the take, which is kept beside this one, would not do.
    """

    path: Path
    made: bool
    inputs: Sequence[InputRecord] = ()
    step_seconds: Mapping[str, float] = field(default_factory=dict)
    differences: Sequence[str] = ()


def produce(
    survey: Survey,
    stopwatch: Stopwatch | None = None,
    progress: Progress | None = None,
    superseded: Sequence[Path] = (),
) -> Outcome:
    """Write the product, unless another run has done so meanwhile. Nothing is left of a failed attempt.

    Parameters
    ----------
    survey
        The product's inputs.
    stopwatch
        Gets the time of each step.
    progress
        Is told of each finished burst.
    superseded
        Products to remove once the new one is in place. With `output.overwrite`, all of its name go too.

    Raises
    ------
    SetapError
        If the survey has problems, an input fails under a node, or the output cannot be written.
    """
    require_complete([survey])
    plan = survey.plan
    assert plan, "a survey without problems has a plan"
    free_earlier_product()
    started = now()
    stopwatch = stopwatch or Stopwatch()
    output = plan.settings.output
    scene = plan.scene
    stem = product_stem(scene.take)
    product = Description(
        take=scene.take,
        grids=[burst.grid for burst in scene.bursts],
        performed=plan.performed,
        calibration=plan.calibration.values,
        orbit=plan.orbit,
        outlines=scene.outlines(),
        settings=plan.settings,
    )
    worker_count = plan.settings.run.worker_count
    with (
        workspace(output.folder, stem) as space,
        workers(worker_count) as pool,
        contextlib.ExitStack() as stack,
    ):
        existing = closest_product(survey)
        if existing and not existing.differences:
            return Outcome(existing.path, made=False)
        if output.overwrite:
            superseded = [*superseded, *earlier_products(scene.take, output)]
        files = [used.file for used in plan.used]
        # The two largest files are those of the weather, and they may be gigabytes.
        checksum_of = stack.enter_context(checksums_meanwhile(files, threads=2 if worker_count > 1 else 0))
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
            path = folder.publish(inputs, superseded)
    for excess in past_limits(product, summaries).values():
        log.warning("%s: %s; check its inputs before you use it", printable(str(path)), excess)
    differences = tuple(map(printable, existing.differences)) if existing else ()
    if existing:
        text = "%s is not what is asked for: %s. It is kept beside the new product; --overwrite removes it"
        log.warning(text, printable(str(existing.path)), "; ".join(differences))
    return Outcome(path, made=True, inputs=inputs, step_seconds=stopwatch.seconds, differences=differences)


def _compute(
    processor: BurstProcessor, product: Description, stopwatch: Stopwatch, burst: PlacedBurst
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
