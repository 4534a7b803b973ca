"""Which files a run may draw on: those beside the SLC, in archives, named by the user, or fetched."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from setap.errors import MissingInputError
from setap.inputs.discovery import Inventory, Kind, discover, discover_named
from setap.inputs.files import printable
from setap.inputs.slc.takes import FoundTake, find_takes
from setap.model.provenance import Role
from setap.model.slc import DataTake
from setap.model.times import TimeSpan
from setap.pipeline.scene import Scene
from setap.settings.schema import Inputs

_KINDS = {
    "orbit": Kind.ORBIT,
    "weather": Kind.WEATHER,
    "ionex": Kind.IONEX,
    "dem": Kind.DEM,
    "geoid": Kind.GEOID,
    "calibration": Kind.CALIBRATION,
    "blq": Kind.BLQ,
    "scf": Kind.SCF,
}


@dataclass(frozen=True)
class Need:
    """An input that is missing, or that is there only in a provisional issue.

    `span` is that of the grid. `scene` is None for the orbit, which is needed to place it.
    """

    role: Role
    take: DataTake
    span: TimeSpan
    scene: Scene | None
    has_provisional: bool


# Returns files or folders that meet the need, or raises the reason why it cannot.
Supplier = Callable[[Need], Sequence[Path]]


def shared_inventory(inputs: Inputs) -> Inventory:
    """The files of the archives and those that the settings name, which are the same for every take."""
    inventory = discover(inputs.aux, archived=True)
    for key, kind in _KINDS.items():
        if paths := [path for path in getattr(inputs, key) if isinstance(path, Path)]:
            named = discover_named(paths, kind)
            inventory[kind] = named[kind]
            if kind is Kind.DEM:
                inventory[Kind.TILE_LIST] += named[Kind.TILE_LIST]
    return inventory


def gather(
    sources: Sequence[Path], inputs: Inputs, per_slice: bool, shared: Inventory | None = None
) -> tuple[list[FoundTake], Inventory]:
    """The data takes under `sources`, and the files for them. SLCs in an archive are not taken."""
    own = discover(sources)
    if not (takes := find_takes(own, per_slice)):
        where = printable(", ".join(map(str, sources)))
        raise MissingInputError(
            f"{where}: holds no Sentinel-1 SLC; name a SAFE folder, a zip or an annotation XML"
        )
    shared = shared_inventory(inputs) if shared is None else shared
    named = {kind for key, kind in _KINDS.items() if getattr(inputs, key)}
    inventory: Inventory = defaultdict(list)
    for kind in *_KINDS.values(), Kind.TILE_LIST:
        inventory[kind] = list(dict.fromkeys([*([] if kind in named else own[kind]), *shared.get(kind, [])]))
    return takes, inventory
