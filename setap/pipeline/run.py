"""A run over several data takes, which plans all products before it makes the first."""

import logging
from collections.abc import Iterator, Sequence
from pathlib import Path

from setap.files.atomic import clear_remains
from setap.messages import printable
from setap.pipeline.ensure import ensure_product, plan_product
from setap.pipeline.produce import Outcome, Progress
from setap.pipeline.reuse import Existing
from setap.pipeline.sources import Supplier, gather
from setap.pipeline.stopwatch import Stopwatch
from setap.pipeline.survey import Survey, require_complete, survey_take
from setap.pipeline.workers import spare_thread
from setap.settings.schema import Settings

log = logging.getLogger(__name__)


def run(
    sources: Sequence[Path],
    settings: Settings,
    supplier: Supplier | None = None,
    progress: Progress | None = None,
) -> Iterator[Outcome]:
    """Yield the product of each take in time order, as soon as it is made or found to exist.

    The missing inputs of all takes are raised together, before the first product.
    """
    stopwatch = Stopwatch()
    with stopwatch.timing("survey"), spare_thread(settings.run.worker_count) as spare:
        takes, inventory = gather(sources, settings)
        clear_remains(settings.output.folder)
        waiting: list[Survey | Existing] = []
        for take in takes:
            # Only the first take reads ahead and keeps its tiles, or all would hold theirs at once.
            step = plan_product(take, inventory, settings, supplier, None if waiting else spare)
            if waiting and isinstance(step, Survey):
                step.release_tiles()
            waiting.append(step)
        require_complete([step for step in waiting if isinstance(step, Survey)])
    while waiting:
        # A survey holds decoded tiles, so it is released as soon as its product is made.
        outcome = ensure_product(waiting.pop(0), progress=progress, stopwatch=stopwatch)
        if not outcome.made:
            text = "%s exists already with this recipe, and is kept; --overwrite makes it anew"
            log.warning(text, printable(str(outcome.path)))
        stopwatch = Stopwatch()
        yield outcome


def survey_all(sources: Sequence[Path], settings: Settings, supplier: Supplier | None = None) -> list[Survey]:
    """Survey each take without making a product. With a `supplier`, missing inputs are downloaded."""
    takes, inventory = gather(sources, settings)
    surveys = []
    for take in takes:
        surveys.append(survey_take(take, inventory, settings, supplier))
        surveys[-1].release_tiles()
    return surveys
