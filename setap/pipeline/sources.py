"""Which files a run may draw on: those beside the SLC, in archives, named by the user, or fetched."""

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


def shared_inventory(inputs: Inputs, cache: Path | None = None) -> Inventory:
    """Return the files of the archives and the named files, which serve every take.

    Parameters
    ----------
    inputs
        They name the archives and the files.
    cache
        The setting `fetch.cache`. The index lies in that folder, or else in the default one.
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
    """Return the data takes under `sources`, and the files for them. SLCs in an archive are not taken.

    Parameters
    ----------
    sources
        Folders and SLCs.
    settings
        They give the archives, the files that the user named, the bursts to keep, and whether each slice is
        a take of its own.
    shared
        The `shared_inventory` of the settings, from a caller that gathers many takes.

    Raises
    ------
    MissingInputError, BadInputError
        If `sources` hold no SLC, or none in a format that is read.
    NothingChosenError
        If no take has a burst that the settings select.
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
    """Both lists, less the files of the second that the first has."""
    if not first:
        return list(second)
    held = set(first)
    # An archive has tens of thousands, and a name is far quicker to look up than a file.
    names = {file.path.name for file in first}
    return [*first, *(file for file in second if file.path.name not in names or file not in held)]
