"""Searching large archives. The kind and coverage of each file are read once and kept in the index.

The same facts are gathered with and without an index, so results cannot depend on it. A faulty file is never
indexed, so that every run reports the fault.
"""

import dataclasses
import functools
import hashlib
import json
import logging
import os
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from setap._version import __version__
from setap.errors import BadInputError, log_skipped
from setap.inputs import ionex, orbit
from setap.inputs.coverage import span_ns
from setap.inputs.discovery import Inventory, Walked, identify, walk
from setap.inputs.kinds import InputKind
from setap.inputs.terrain.height_raster import read_height_raster
from setap.inputs.terrain.tiles import is_mask, named_tile
from setap.inputs.weather.formats import reader_of
from setap.io.index import Index, is_settled, stamp
from setap.io.input_file import UNKNOWN, Coverage, InputFile

log = logging.getLogger(__name__)

# An input is stored in JSON as the name of its kind, its zip members, and the fields of its `Coverage`.
_Row = Sequence[Any]


def discover_archives(roots: Iterable[Path], index: Index | None) -> Inventory:
    """Find the files of archives, each with the time or the area that it covers.

    Every folder is listed and every file's stamp is compared, so a change is noticed immediately. An
    unreadable file is skipped with a warning; an unreadable root is an error.
    """
    inventory: Inventory = defaultdict(list)
    seen: set[tuple[int, int]] = set()
    for root in roots:
        # A folder's name can determine a kind, so the spelling of the root is part of the key.
        key = json.dumps(["archive", str(root.absolute()), str(root), _reader_hash()])
        known = (index.load(key) if index else None) or {}
        kept = _add_files(list(walk([root], archived=True, seen=seen)), known, inventory, index)
        if index and kept != known:
            index.store(key, kept)
    return inventory


def with_coverage(kind: InputKind, file: InputFile) -> InputFile:
    """Return the file with the time or the area that it covers.

    A faulty file is returned unchanged. Its reader reports the fault if the file is needed.
    """
    try:
        coverage = _COVERAGE[kind](file) if kind in _COVERAGE else UNKNOWN
        return dataclasses.replace(file, coverage=coverage)
    except BadInputError:
        return file


def _add_files(
    walked: Sequence[Walked], known: dict[str, Any], inventory: Inventory, index: Index | None
) -> dict[str, Any]:
    """Add the files to `inventory`, and return the index entries to keep, by path."""
    stems = functools.cache(lambda: Counter(_stem(one.text) for one in walked))
    kept = {}
    found: defaultdict[str, list[InputFile]] = defaultdict(list)
    for one in walked:
        state = stamp(one.status)
        entry = known.get(one.text, (None, ()))
        known_state, rows = entry
        is_cacheable = True
        if known_state != state:
            is_cacheable = is_settled(one.status)
            rows, is_faultless = _index_rows(one.path)
            is_cacheable = is_cacheable and is_faultless
            entry = [state, rows]
        for kind, members, span, has_timeless_part, cell, box in rows:
            # A GDAL sidecar file can change a raster's georeference, and the stamp does not include sidecars.
            may_be_moved = box is not None and stems()[_stem(one.text)] > 1
            is_cacheable = is_cacheable and not may_be_moved
            coverage = Coverage(
                span_ns=span and tuple(span),
                has_timeless_part=has_timeless_part,
                cell_deg=cell and tuple(cell),
                box_deg=None if may_be_moved else box and tuple(box),
            )
            file = InputFile(one.path, tuple(members), archived=True, coverage=coverage, index=index)
            found[kind].append(file)
        if is_cacheable:
            kept[one.text] = entry
    for kind, files in found.items():
        inventory[InputKind[kind]] += files
    return kept


def _stem(path: str) -> str:
    folder, _, name = path.rpartition(os.sep)
    return f"{folder}/{name.partition('.')[0].lower()}"


def _index_rows(path: Path) -> tuple[list[_Row], bool]:
    """Return the inputs in a file, and whether the whole file was read without a fault."""
    rows: list[_Row] = []
    faults: list[BadInputError] = []
    is_faultless = True
    try:
        for kind, file in identify(InputFile(path, archived=True), faults.append):
            coverage = with_coverage(kind, file).coverage
            # An input that is published for each day must state its time span.
            if kind.spec.latency and coverage is UNKNOWN:
                is_faultless = False
            rows.append([kind.name, file.members, *coverage])
    except BadInputError as error:
        faults.append(error)
    for fault in faults:
        log_skipped(log, fault)
    return rows, is_faultless and not faults


def _dem_coverage(file: InputFile) -> Coverage:
    if is_mask(file.name):
        return UNKNOWN
    if tile := named_tile(file.name):
        return Coverage(cell_deg=tile.cell)
    if file.members or not file.name.lower().endswith((".tif", ".tiff")):
        return UNKNOWN
    raster = read_height_raster(file)
    if raster.companions:
        return UNKNOWN
    box = raster.box
    margin_deg = max(raster.latitude_step_deg, raster.longitude_step_deg)
    return Coverage(
        box_deg=(
            box.south_deg - margin_deg,
            box.north_deg + margin_deg,
            box.west_deg - margin_deg,
            box.east_deg + margin_deg,
        )
    )


_COVERAGE: dict[InputKind, Callable[[InputFile], Coverage]] = {
    InputKind.ORBIT: lambda file: Coverage(span_ns=span_ns(orbit.read_header(file).validity)),
    InputKind.IONEX: lambda file: Coverage(span_ns=span_ns(ionex.read_header(file).span)),
    InputKind.WEATHER: lambda file: reader_of(file).coverage(file),
    InputKind.DEM: _dem_coverage,
}


@functools.cache
def _reader_hash() -> str:
    """Return a hash of the reading code, since another version may classify files differently."""
    digest = hashlib.sha256(__version__.encode())
    package = Path(__file__).parents[1]
    for folder in "io", "inputs":
        for source in sorted((package / folder).rglob("*.py")):
            digest.update(source.read_bytes())
    return digest.hexdigest()
