"""One pass over an inbox: process the data takes that are ready and not yet finished."""

import contextlib
import functools
import json
import logging
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from setap.io.paths import cache_folder
from setap.operations.archived_loading import ArchivedLoading
from setap.operations.inbox import Inbox, InboxTake, snapshot
from setap.operations.ledger import Ledger, TakeReport, migrated_records, outdated_takes, takes_to_redo
from setap.operations.logs import CollectedWarning, collected_warnings
from setap.operations.notices import Notices
from setap.operations.product_record import chosen_settings
from setap.operations.runners import open_runner
from setap.operations.state import TakeRecord, open_state
from setap.settings.schema import Settings
from setap.settings.toml import Tables, flattened, overridden

if TYPE_CHECKING:
    from setap.inputs.discovery import Inventory

log = logging.getLogger(__name__)


def run_batch(
    inbox: Path,
    settings: Settings,
    scheduler: str | None = None,
    retry_failed: bool = False,
    dry_run: bool = False,
    redo: Sequence[str] = (),
    warnings: Sequence[CollectedWarning] = (),
) -> Iterator[TakeReport]:
    """Process an inbox, and yield a report for each take as soon as its state is known.

    It is safe to run again at any moment, also concurrently. `scheduler` is the address of a Dask cluster.
    `redo` holds the names that `takes_to_redo` accepts. `warnings` arose before the pass, and each is logged
    unless the previous pass had it too.

    Only what stops the whole pass is raised: an unreadable inbox, archive or named input, an unusable state,
    an unknown name in `redo`, or a cluster that does not answer or has no workers.
    """
    if settings.selection.area is not None:
        from setap.inputs.area import read_area

        # A faulty area file is reported once for the run, not as a failure of every take.
        read_area(settings.selection.area)
    folder = settings.batch.state or settings.output.folder / ".setap-batch"
    with open_state(folder, read_only=dry_run) as state:
        ignored = [folder, settings.output.folder, *settings.inputs.aux]
        if cache := cache_folder(settings.fetch.cache):
            ignored.append(cache)
        notices = Notices(state, settings.batch, inbox.absolute())
        notices.of_start(warnings)
        found = Inbox(inbox.absolute(), ignored, state.holdings_of)
        notices.of_inbox(found)
        records = migrated_records(state, found.entries)
        chosen = chosen_settings(dict(flattened(settings)))
        outdated = outdated_takes(records, found.entries, chosen)
        for_workers = _for_workers(settings, found.shared, scheduler)
        archives = functools.cache(lambda: _search_archives(for_workers, notices))
        loading = ArchivedLoading(state, for_workers, inbox.absolute(), archives)
        lack_loading = loading.outdated_takes(records, found.entries)
        to_redo = takes_to_redo(redo, found.entries, [*outdated, *lack_loading])
        ledger = Ledger(
            state,
            notices,
            settings,
            retry_failed=retry_failed,
            dry_run=dry_run,
            redo=to_redo,
            lack_loading=lack_loading - to_redo,
        )
        pending = []
        for key, entry in sorted(found.entries.items()):
            if report := ledger.known(entry, records.get(key, TakeRecord())):
                yield report
            else:
                pending.append(entry)
        if pending:
            yield from _work(pending, for_workers, None if dry_run else scheduler, archives, ledger, notices)
            records = state.records()
            outdated = outdated_takes(records, found.entries, chosen)
            lack_loading = loading.outdated_takes(records, found.entries)
        notices.of_loading(lack_loading)
        if state.record_if_changed("settings", json.dumps(chosen) if outdated else "") and outdated:
            log.warning(
                "%d of the finished takes were made with other settings (%s). Their products are unchanged; "
                "use --redo outdated to make them again, or --redo TAKE for a single take",
                len(outdated),
                ", ".join(sorted({name for names in outdated.values() for name in names})),
            )


def _for_workers(settings: Settings, shared: Sequence[Path], scheduler: str | None) -> Settings:
    """Paths become absolute because workers start in other folders. Dask parallelises a cluster."""
    inputs = {
        key: [path.absolute() if isinstance(path, Path) else path for path in paths]
        if isinstance(paths, tuple)
        else paths and paths.absolute()
        for key, paths in settings.inputs
    }
    area = settings.selection.area
    tables: Tables = {
        "inputs": {**inputs, "aux": [*inputs["aux"], *shared]},
        "selection": {"area": area.absolute() if isinstance(area, Path) else area},
        "output": {"folder": settings.output.folder.absolute(), "overwrite": False},
        "fetch": {"cache": settings.fetch.cache and settings.fetch.cache.absolute()},
        "run": {"workers": settings.run.workers or (1 if scheduler else None)},
    }
    return overridden(settings, tables)


def _search_archives(settings: Settings, notices: Notices) -> "Inventory":
    from setap.processing.sources import shared_inventory

    with collected_warnings() as warnings:
        inventory = shared_inventory(settings.inputs, settings.fetch.cache)
    notices.of_archives(warnings)
    return inventory


def _work(
    entries: Sequence[InboxTake],
    settings: Settings,
    scheduler: str | None,
    archives: Callable[[], "Inventory"],
    ledger: Ledger,
    notices: Notices,
) -> Iterator[TakeReport]:
    before = {entry.key: snapshot(entry.sources) for entry in entries}
    newest_s = max(one.touched_s for one in before.values())
    settle_s = settings.batch.settle_s
    time.sleep(min(max(newest_s + settle_s - time.time(), 0), settle_s))

    with contextlib.ExitStack() as stack:
        inventory = archives()
        with collected_warnings() as warnings:
            runner = stack.enter_context(open_runner(scheduler, settings, inventory))
        notices.of_archives(warnings)
        stack.callback(ledger.abandon)
        for entry in entries:
            # On a cluster no take runs in this process, so a crash here is not counted against a take.
            if report := ledger.begin(entry, before[entry.key], runs_here=scheduler is None):
                yield report
                continue
            runner.submit(ledger.task(entry.key, settings))
            while runner.is_full:
                yield ledger.conclude(*runner.next_result())
        while ledger.has_takes_under_way:
            yield ledger.conclude(*runner.next_result())
