"""The demo: simulate a take, process it as `setap run` does, draw it, and measure its reflectors."""

import dataclasses
import logging
import shutil
from pathlib import Path

from setap.api import make_settings, outcomes
from setap.apply.location_error import LocationErrors, location_errors
from setap.errors import OutputError
from setap.files.atomic import refusing_output
from setap.files.names import printable
from setap.inspection.maps import plot_layers
from setap.pipeline.produce import Progress
from setap.product.read.reader import open_product
from setap.simulate.reflectors import add_reflectors
from setap.simulate.scenario import Scenario
from setap.simulate.take import write_take

log = logging.getLogger(__name__)

_NOTICE = "SIMULATED.txt"
_NOTICE_TEXT = "Everything here was simulated by `setap demo`, and says nothing about the real Earth.\n"
# The least that `setap job` needs.
_JOB_ORDER = """\
<Ipf_Job_Order>
  <Ipf_Conf><Processor_Name>ETAD</Processor_Name></Ipf_Conf>
  <List_of_Ipf_Procs>
    <Ipf_Proc>
      <List_of_Inputs>
        <Input><List_of_File_Names><File_Name>take</File_Name></List_of_File_Names></Input>
      </List_of_Inputs>
      <List_of_Outputs><Output><File_Name>job/</File_Name></Output></List_of_Outputs>
    </Ipf_Proc>
  </List_of_Ipf_Procs>
</Ipf_Job_Order>
"""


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
        _clear(folder, [take, folder / "product", picture, table, folder / "JobOrder.xml"])
        (folder / "JobOrder.xml").write_text(_JOB_ORDER, encoding="utf-8")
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
