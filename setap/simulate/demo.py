"""The demo: simulate a take, process it as `setap run` does, draw it, and measure its reflectors."""

import dataclasses
import logging
import shutil
from pathlib import Path

from setap.api import make_settings, outcomes
from setap.apply.location_error import LocationErrors, location_errors
from setap.errors import OutputError
from setap.inspection.maps import plot_layers
from setap.io.atomic import refusing_output
from setap.messages import printable
from setap.processing.produce import Progress
from setap.product.read.reader import open_product
from setap.simulate.reflectors import add_reflectors
from setap.simulate.scenario import Scenario
from setap.simulate.take import write_take
from setap.simulate.whole_safe import complete

log = logging.getLogger(__name__)

NOTICE = "SIMULATED.txt"
NOTICE_TEXT = "Everything here was simulated by `setap demo`, and says nothing about the real Earth.\n"
# This is the smallest job order that `setap job` accepts.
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
    """The paths of what the demo made, and the location errors of its reflectors."""

    take: Path
    product: Path
    picture: Path
    errors: LocationErrors


def run_demo(folder: Path, bursts: int = 9, repeat: bool = False, progress: Progress | None = None) -> Demo:
    """Fill `folder` with a simulated take, its product and a picture, and measure its reflectors.

    `bursts` is the number in each swath. `repeat` simulates the next pass over the same ground.
    """
    take = folder / "take"
    picture = folder / "layers.png"
    table = folder / "reflectors.csv"
    scenario = Scenario(bursts=bursts, has_tide_model=True)
    if repeat:
        scenario = scenario.repeated()
    with refusing_output(folder):
        _clear(folder, take, folder / "product", others=[picture, table, folder / "JobOrder.xml"])
        (folder / "JobOrder.xml").write_text(_JOB_ORDER, encoding="utf-8")
        log.info("Simulating a data take in %s", printable(str(take)))
        simulated = write_take(take, scenario)
        add_reflectors(simulated, table)
        complete(simulated.slcs[0])
    (outcome,) = outcomes([take], make_settings(output=folder / "product"), progress)
    with open_product(outcome.path) as product:
        plot_layers(product, picture)
        errors = location_errors(product, table, [take / "slc"])
    return Demo(take=take, product=outcome.path, picture=picture, errors=errors)


def _clear(folder: Path, take: Path, products: Path, others: list[Path]) -> None:
    """Remove the files of an earlier demo, and refuse to remove any others."""
    taken = [path for path in (take, products, *others) if path.exists()]
    if taken and not (folder / NOTICE).exists():
        raise OutputError(
            "exists, and is not from an earlier demo", "choose another folder with -o", subject=taken[0]
        )
    folder.mkdir(parents=True, exist_ok=True)
    (folder / NOTICE).write_text(NOTICE_TEXT, encoding="utf-8")
    if take in taken:
        shutil.rmtree(take)
    for product in products.glob("S1A_IW_ETA__AXSV_201906*_00D[01]D[01]_????.SAFE"):
        shutil.rmtree(product)
