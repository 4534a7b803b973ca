"""The files that a run may use: those beside the SLC, in archives, named by the user, or fetched."""

import logging
import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from setap.errors import NothingChosenError, combined
from setap.geometry.burst_ids import burst_id, tracks_of
from setap.geometry.footprint import burst_outline
from setap.inputs.archive import discover_archives, with_coverage
from setap.inputs.discovery import Inventory, discover, discover_named
from setap.inputs.kinds import AUXILIARY, InputKind
from setap.inputs.slc.diagnostics import no_slc, warn_of_missing_parts
from setap.inputs.slc.products import product_paths
from setap.inputs.slc.takes import FoundTake, find_takes
from setap.io.index import Index
from setap.io.input_file import InputFile
from setap.model.places import unwrap_deg
from setap.model.provenance import Role
from setap.model.slc import Burst, DataTake, Slice, Swath
from setap.model.times import TimeSpan
from setap.processing.scene import Scene
from setap.settings.processing import BURST_NAME, Inputs, Selection
from setap.settings.schema import Settings

if TYPE_CHECKING:
    from setap.inputs.area import Area

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _BurstName:
    """A burst ID as the user wrote it. ESA's relative or absolute ID alone matches a burst in each swath."""

    text: str
    number: int
    track: int | None
    swath: str | None

    @classmethod
    def parse(cls, text: str) -> "_BurstName":
        parts = re.fullmatch(BURST_NAME, text)
        assert parts, "the settings contain only valid burst IDs"
        track = int(parts["track"]) if parts["track"] else None
        return cls(text, int(parts["number"]), track, parts["swath"].upper() if parts["swath"] else None)

    def names(self, piece: Slice, swath: Swath, burst: Burst) -> bool:
        track = piece.orbit_reference.relative_start
        own = burst_id(swath, burst, track)
        if own is None or self.swath not in (None, swath.name):
            return False
        if self.track is None:
            return self.number in (own.relative, own.absolute)
        # A slice that crosses the ascending node ends on the next track, but is catalogued under its first.
        return self.number == own.relative and self.track in {track, *tracks_of(swath, own.relative)}


def chosen_takes(takes: Sequence[FoundTake], selection: Selection) -> list[FoundTake]:
    """Reduce the takes to the bursts that meet every condition of the selection.

    A take without such a burst is dropped with a warning. Raises `NothingChosenError` if no take remains.
    """
    if selection.is_everything:
        return list(takes)
    area = None
    if selection.area is not None:
        from setap.inputs.area import read_area

        area = read_area(selection.area)
    names = [_BurstName.parse(text) for text in selection.burst_ids]
    unmatched = set(names)
    chosen, missed = [], []
    for found in takes:
        kept = set()
        for piece, swath, burst in _bursts(found):
            matching = {name for name in names if name.names(piece, swath, burst)}
            if (matching or not names) and _is_within(swath, burst, selection.swaths, area):
                kept.add((swath.name, burst.span.start))
                unmatched -= matching
        if kept:
            chosen.append(_only(found, kept))
        else:
            missed.append(found)
    if not chosen:
        raise combined(
            [
                NothingChosenError(
                    f"has no burst {selection} (it has {_extent(one)})",
                    _remedy(one, area),
                    subject=one.take.slices[0].name,
                )
                for one in missed
            ]
        )
    for one in missed:
        text = "%s: has no burst %s (it has %s); skipping this data take"
        log.warning(text, one.take.slices[0].name, selection, _extent(one))
    if unmatched:
        log.warning("No selected burst has the ID %s", ", ".join(sorted(name.text for name in unmatched)))
    return chosen


def _only(found: FoundTake, kept: set[tuple[str, np.datetime64]]) -> FoundTake:
    return found.with_bursts(lambda swath, burst: (swath.name, burst.span.start) in kept)


def _bursts(found: FoundTake) -> list[tuple[Slice, Swath, Burst]]:
    return [
        (piece, swath, burst)
        for piece in found.take.slices
        for swath in piece.swaths
        for burst in swath.bursts
    ]


def _is_within(swath: Swath, burst: Burst, swaths: Sequence[str], area: "Area | None") -> bool:
    if swaths and swath.name not in swaths:
        return False
    if area is None:
        return True
    outline = burst_outline(swath, burst)
    return area.meets(outline.latitude_deg, outline.longitude_deg)


def _remedy(found: FoundTake, area: "Area | None") -> str:
    if area and found.take.tie_points.latitude_deg.size:
        box = found.take.tie_points.box
        north_deg = np.array([box.south_deg, box.south_deg, box.north_deg, box.north_deg])
        east_deg = np.array([box.west_deg, box.east_deg, box.east_deg, box.west_deg])
        if area.meets(east_deg, north_deg) and not area.meets(north_deg, east_deg):
            return "latitude and longitude seem to be swapped in --area: write the longitude first"
        edges_deg = unwrap_deg(box.west_deg), box.south_deg, unwrap_deg(box.east_deg), box.north_deg
        bounds = ",".join(f"{edge_deg:.2f}" for edge_deg in edges_deg)
        return f"change --area, --swath or --burst-id; the whole data take is --area {bounds}"
    return "change --area, --swath or --burst-id to select some of these bursts"


def _extent(found: FoundTake) -> str:
    # IDs start again after track 175, so the first and the last are not always the least and the greatest.
    bursts = sorted(_bursts(found), key=lambda row: row[2].span.start)
    swaths = ", ".join(sorted({swath.name for _, swath, _ in bursts}))
    ids = [burst_id(swath, burst, piece.orbit_reference.relative_start) for piece, swath, burst in bursts]
    numbers = [one.relative for one in ids if one]
    track = found.take.slices[0].orbit_reference.relative_start
    on_track = f" on track {track}" if track else ""
    numbered = f", burst IDs {numbers[0]} to {numbers[-1]}{on_track}," if numbers else ""
    place = f" over {found.take.tie_points.box}" if found.take.tie_points.latitude_deg.size else ""
    return f"{swaths}{numbered}{place}"


@dataclass(frozen=True)
class Need:
    """An input that is missing, or that is available only as a provisional version.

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
    warn_of_missing_parts(takes, own, paths)
    takes = chosen_takes(takes, settings.selection)
    shared = shared_inventory(inputs, settings.fetch.cache) if shared is None else shared
    if len(takes) > 1 and settings.layers.troposphere and not inputs.weather:
        # Otherwise every take would read the headers of every other take's weather.
        own[InputKind.WEATHER] = [with_coverage(InputKind.WEATHER, file) for file in own[InputKind.WEATHER]]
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
