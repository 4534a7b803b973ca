"""All data takes of a run: plan every one, then make every one."""

import logging
from collections.abc import Iterator, Sequence
from pathlib import Path

from setap.inputs.discovery import Inventory
from setap.inputs.files import printable
from setap.inputs.slc.takes import FoundTake
from setap.pipeline.produce import Outcome, Progress, produce
from setap.pipeline.sources import Supplier, gather
from setap.pipeline.stopwatch import Stopwatch
from setap.pipeline.survey import Survey, plans
from setap.pipeline.workers import spare_thread
from setap.product.names import product_stem
from setap.product.publish import clear_remains
from setap.product.safe import existing_products
from setap.settings.schema import Output, Settings

log = logging.getLogger(__name__)


def run(
    sources: Sequence[Path],
    settings: Settings,
    supplier: Supplier | None = None,
    progress: Progress | None = None,
    shared: Inventory | None = None,
) -> Iterator[Outcome]:
    """Each product, in time order, as it is finished. All missing inputs are raised before the first.

    `shared` is the `shared_inventory` of the settings, for a caller that makes many runs.
    """
    stopwatch = Stopwatch()
    with stopwatch.timing("survey"), spare_thread(settings.run.worker_count) as spare:
        takes, inventory = gather(sources, settings.inputs, settings.output.per_slice, shared)
        clear_remains(settings.output.folder)
        existing = [existing_product(take, settings.output) for take in takes]
        pending = [take for take, path in zip(takes, existing, strict=True) if not path]
        # Only the first take reads ahead, or all would hold their tiles at once.
        waiting = plans(
            [
                Survey(take, inventory, settings, supplier, None if k else spare)
                for k, take in enumerate(pending)
            ]
        )
    for path in existing:
        # A plan holds decoded tiles, so it is let go once it is carried out.
        outcome = Outcome(path, made=False) if path else produce(waiting.pop(0), stopwatch, progress)
        if not outcome.made:
            text = "%s exists already, and is kept as it was made; --overwrite makes it anew"
            log.warning(text, printable(str(outcome.path)))
        stopwatch = Stopwatch()
        yield outcome


def survey_all(sources: Sequence[Path], settings: Settings, supplier: Supplier | None = None) -> list[Survey]:
    """What a run would use and what it lacks, for each product. Writes nothing."""
    takes, inventory = gather(sources, settings.inputs, settings.output.per_slice)
    return [Survey(take, inventory, settings, supplier) for take in takes]


def existing_product(take: FoundTake, output: Output) -> Path | None:
    """The product that a run would report and keep."""
    found = [] if output.overwrite else existing_products(output.folder, product_stem(take.take), output.zip)
    return found[-1] if found else None
