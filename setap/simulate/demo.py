"""The demo: simulate a take, process it as `setap run` does, draw it, and measure its reflectors."""

import dataclasses
import logging
import shutil
from pathlib import Path

from setap.api import make_settings, outcomes
from setap.apply.location_error import LocationErrors, location_errors
from setap.errors import OutputError
from setap.inputs.files import printable
from setap.inspection.maps import plot_layers
from setap.pipeline.produce import Progress
from setap.product.publish import refusing_output
from setap.product.reader import open_product
from setap.simulate.reflectors import add_reflectors
from setap.simulate.scenario import Scenario
from setap.simulate.take import write_take

log = logging.getLogger(__name__)

_NOTICE = "SIMULATED.txt"
_NOTICE_TEXT = "Everything here was simulated by `setap demo`, and says nothing about the real Earth.\n"


@dataclasses.dataclass(frozen=True)
class Demo:
    take: Path
    product: Path
    picture: Path
    errors: LocationErrors


def run_demo(folder: Path, bursts: int = 9, repeat: bool = False, progress: Progress | None = None) -> Demo:
    """Fill `folder`. With `repeat` it is the next pass over the same ground."""
    take, picture, table = folder / "take", folder / "layers.png", folder / "reflectors.csv"
    scenario = Scenario(bursts=bursts).repeated() if repeat else Scenario(bursts=bursts)
    with refusing_output(folder):
        _clear(folder, [take, folder / "product", picture, table])
        log.info("Simulating a data take in %s", printable(str(take)))
        add_reflectors(write_take(take, scenario), table)
    (outcome,) = outcomes([take], make_settings(output=folder / "product"), progress)
    with open_product(outcome.path) as product:
        plot_layers(product, picture)
        return Demo(take, outcome.path, picture, location_errors(product, table, [take / "slc"]))


def _clear(folder: Path, paths: list[Path]) -> None:
    """Only what an earlier demo wrote is ever removed."""
    if (taken := [path for path in paths if path.exists()]) and not (folder / _NOTICE).exists():
        raise OutputError(
            f"{printable(str(taken[0]))}: exists, and is not from an earlier demo; "
            "choose another folder with -o"
        )
    folder.mkdir(parents=True, exist_ok=True)
    (folder / _NOTICE).write_text(_NOTICE_TEXT, encoding="utf-8")
    if paths[0] in taken:
        shutil.rmtree(paths[0])
    for product in paths[1].glob("S1A_IW_ETA__AXSV_201906*_00D[01]D[01]_????.SAFE"):
        shutil.rmtree(product)
