"""The files that a run may use: those beside the SLC, in archives, named by the user, or fetched."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from setap.files.index import Index
from setap.files.input_file import InputFile
from setap.inputs.archive import discover_archives, with_coverage
from setap.inputs.discovery import Inventory, discover, discover_named
from setap.inputs.kinds import AUXILIARY, Kind
from setap.inputs.slc.notices import no_slc, tell_what_is_absent
from setap.inputs.slc.pieces import product_paths
from setap.inputs.slc.takes import FoundTake, find_takes
from setap.model.provenance import Role
from setap.model.slc import DataTake
from setap.model.times import TimeSpan
from setap.pipeline.scene import Scene
from setap.pipeline.selection import chosen_takes
from setap.settings.processing import Inputs
from setap.settings.schema import Settings


@dataclass(frozen=True)
class Need:
    """An input that is missing, or that is available only in a provisional issue.

    `span` is the time span of the grid. `scene` is None for the orbit, which is needed to place the scene.
    """

    role: Role
    take: DataTake
    span: TimeSpan
    scene: Scene | None
    has_provisional: bool


# A supplier returns files or folders that meet the need, or raises the reason why it cannot.
Supplier = Callable[[Need], Sequence[Path]]


def shared_inventory(inputs: Inputs, cache: Path | None = None) -> Inventory:
    """Return the files of the archives and the named files, which serve every take.

    `cache` is the setting `fetch.cache`, the folder of the archive index.
    """
    index = Index.in_cache(cache)
    inventory = discover_archives(inputs.aux, index)
    for role, kind in AUXILIARY.items():
        if paths := [path for path in getattr(inputs, role) if isinstance(path, Path)]:
            named = discover_named(paths, kind, index)
            inventory[kind] = list(dict.fromkeys(named[kind]))
            for companion in kind.companions:
                inventory[companion] = list(dict.fromkeys(inventory[companion] + named[companion]))
    return inventory


def gather(
    sources: Sequence[Path], settings: Settings, shared: Inventory | None = None
) -> tuple[list[FoundTake], Inventory]:
    """Return the selected data takes under `sources`, and their candidate files.

    SLCs in an archive are ignored. A caller that gathers many takes can pass the `shared_inventory` of the
    settings as `shared`.
    """
    inputs = settings.inputs
    paths = product_paths(sources)
    own = discover(paths, index=Index.in_cache(settings.fetch.cache))
    if not (takes := find_takes(own, settings.output.per_slice)):
        raise no_slc(paths)
    tell_what_is_absent(takes, own, paths)
    takes = chosen_takes(takes, settings.selection)
    shared = shared_inventory(inputs, settings.fetch.cache) if shared is None else shared
    if len(takes) > 1 and settings.layers.troposphere and not inputs.weather:
        # Otherwise every take would read the headers of every other take's weather.
        own[Kind.WEATHER] = [with_coverage(Kind.WEATHER, file) for file in own[Kind.WEATHER]]
    inventory: Inventory = defaultdict(list)
    for role, kind in AUXILIARY.items():
        inventory[kind] = _joined([] if getattr(inputs, role) else own[kind], shared.get(kind, []))
        for companion in kind.companions:
            inventory[companion] = _joined(own[companion], shared.get(companion, []))
    return takes, inventory


def _joined(first: Sequence[InputFile], second: Sequence[InputFile]) -> list[InputFile]:
    """Concatenate the lists, omitting files of the second that are also in the first."""
    if not first:
        return list(second)
    held = set(first)
    # An archive has tens of thousands of files, and a name is much faster to look up than a file.
    names = {file.path.name for file in first}
    return [*first, *(file for file in second if file.path.name not in names or file not in held)]
