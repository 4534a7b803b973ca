"""Finding the products that were made without ocean loading, but whose source is now in the archives."""

import contextlib
import dataclasses
import json
import os
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from setap.errors import SetapError
from setap.inputs.discovery import SKIPPED_NAMES
from setap.inputs.kinds import InputKind
from setap.io.index import is_settled, stamp
from setap.model.provenance import Role
from setap.operations.inbox import InboxTake
from setap.operations.product_record import ProductRecord, read_product_record
from setap.operations.state import BatchState, TakeRecord
from setap.product.names import product_stem
from setap.settings.schema import Settings

if TYPE_CHECKING:
    from setap.inputs.discovery import Inventory


@dataclass
class _Findings:
    """The result of the last search of the archives. The fields are a stored format.

    Attributes
    ----------
    roots
        The archives that were searched.
    folders, sources
        The `stamp` of each folder, and of each tide model and BLQ file, by path.
    can_gain
        Whether each product that was examined would have ocean loading if it were made again, by path.
    """

    roots: list[str] = field(default_factory=list)
    folders: dict[str, str] = field(default_factory=dict)
    sources: dict[str, str] = field(default_factory=dict)
    can_gain: dict[str, bool] = field(default_factory=dict)

    def is_current(self, roots: list[str]) -> bool:
        """A new file changes the stamp of its folder, so the archives' other files need not be listed."""
        stamps = self.folders | self.sources
        return roots == self.roots and all(known and _stamp(path) == known for path, known in stamps.items())


class ArchivedLoading:
    """Watches the archives in `settings` for tide models and BLQ files, and keeps its findings in `state`.

    While the archives are unchanged, a pass costs one `stat` call for each of their folders. `archives`
    returns their files, which the pass lists at most once.
    """

    def __init__(
        self, state: BatchState, settings: Settings, inbox: Path, archives: Callable[[], "Inventory"]
    ) -> None:
        self._state = state
        self._settings = settings
        self._subject = f"loading sources {json.dumps(str(inbox))}"
        self._files = archives
        self._started_ns = time.time_ns()

    def outdated_takes(self, records: Mapping[str, TakeRecord], entries: Mapping[str, InboxTake]) -> set[str]:
        """Return the keys of the inbox's takes with a product that would now get ocean loading."""
        lacking = {
            key: products
            for key in records.keys() & entries.keys()
            if (products := {stem: one for stem, one in records[key].products.items() if not one.has_loading})
        }
        if not (lacking and self._settings.inputs.aux) or self._settings.layers.ocean_loading is False:
            return set()
        findings = self._findings()
        known = findings.can_gain
        findings.can_gain = {}
        for key, products in lacking.items() if findings.sources else ():
            if any(one.path not in known for one in products.values()):
                known |= self._examined(entries[key], products)
            findings.can_gain |= {one.path: known[one.path] for one in products.values()}
        self._state.record_if_changed(self._subject, json.dumps(dataclasses.asdict(findings), sort_keys=True))
        return {
            key for key in lacking if any(findings.can_gain.get(one.path) for one in lacking[key].values())
        }

    def _findings(self) -> _Findings:
        stored = _Findings(**json.loads(self._state.notice(self._subject) or "{}"))
        roots = [str(path) for path in self._settings.inputs.aux]
        if stored.is_current(roots):
            return stored
        # A folder that has changed during this pass gets no stamp, so the next pass searches again.
        folders = {folder: _stamp(folder, self._started_ns) for folder in _folders(roots)}
        try:
            files = [file for kind in (InputKind.TIDE_MODEL, InputKind.BLQ) for file in self._files()[kind]]
        except SetapError:
            # An unreadable archive is reported when a take needs it.
            return _Findings()
        sources = {str(file.path): _stamp(str(file.path), self._started_ns) for file in files}
        is_same = sources == stored.sources and all(sources.values())
        return _Findings(roots, folders, sources, stored.can_gain if is_same else {})

    def _examined(self, entry: InboxTake, products: Mapping[str, ProductRecord]) -> dict[str, bool]:
        """BLQ sites serve only some takes, so the inputs are chosen exactly as for a new product."""
        from setap.processing.resolve_inputs import resolve_inputs
        from setap.processing.sources import gather

        stems = set()
        with contextlib.suppress(SetapError):
            takes, inventory = gather(entry.sources, self._settings, self._files())
            for found in takes:
                if resolve_inputs(found, inventory, self._settings).used.keys() & {Role.BLQ, Role.TIDE_MODEL}:
                    stems.add(product_stem(found.take))
        return {one.path: stem in stems and _lacks_loading(one) for stem, one in products.items()}


def _lacks_loading(product: ProductRecord) -> bool:
    """Earlier states do not record the answer. It remains unknown if the product has been moved away."""
    if product.has_loading is None:
        with contextlib.suppress(SetapError):
            product = read_product_record(Path(product.path))
    return product.has_loading is False


def _stamp(path: str, read_since_ns: int | None = None) -> str:
    """Return an empty text for a path that changed so recently that it must be examined again."""
    try:
        status = Path(path).stat()
    except OSError:
        return "absent"
    return stamp(status) if is_settled(status, read_since_ns) else ""


def _folders(roots: Iterable[str]) -> Iterator[str]:
    """Yield each root, which may be a file, and each folder below it once."""
    seen = set()
    for root in roots:
        yield root
        for folder, subfolders, _ in os.walk(root, followlinks=True):
            real = os.path.realpath(folder)
            subfolders[:] = (
                [] if real in seen else [one for one in subfolders if not SKIPPED_NAMES.fullmatch(one)]
            )
            seen.add(real)
            yield folder
