"""One pass over an inbox: skip what is done, leave what is not ready, and make the rest."""

import contextlib
import json
import logging
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

from setap.files.home import cache_folder
from setap.operations.inbox import Entry, Inbox, snapshot
from setap.operations.ledger import Ledger, Report
from setap.operations.logs import CollectedWarning, collected_warnings
from setap.operations.made import chosen_settings
from setap.operations.notices import Notices
from setap.operations.outdated import migrated_records, outdated_takes, takes_to_redo
from setap.operations.runners import open_runner
from setap.operations.state import Record, open_state
from setap.settings.schema import Settings
from setap.settings.toml import Tables, flattened, overridden

log = logging.getLogger(__name__)


def run_batch(
    inbox: Path,
    settings: Settings,
    scheduler: str | None = None,
    retry_failed: bool = False,
    dry_run: bool = False,
    redo: Sequence[str] = (),
    warnings: Sequence[CollectedWarning] = (),
) -> Iterator[Report]:
    """Pass over an inbox, and yield a report for each take as soon as it is known.

    It is safe to run again at any moment, also side by side.

    Parameters
    ----------
    inbox
        The folder that holds the takes.
    settings
        How and where the products are made.
    scheduler
        The address of a Dask cluster; None to work in this process.
    retry_failed
        Try failed takes again, even if nothing has changed.
    dry_run
        Only report, and write nothing.
    redo
        Takes whose products are made anew: by key, or as `all`, or as `outdated` for those that were made
        with other settings.
    warnings
        Those that arose before the pass. Each is logged unless the last pass had it too.

    Raises
    ------
    MissingInputError, BadInputError
        If the inbox, or an archive or file that the settings name, is absent or cannot be read.
    NotYetAvailableError
        If the cluster does not answer, or has no workers.
    UsageError
        If `redo` names a take that it lacks.
    OutputError
        If the state cannot be used.
    """
    if isinstance(settings.selection.area, Path):
        from setap.inputs.area import read_area

        # A fault in it is the run's, and not that of every take.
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
        to_redo = takes_to_redo(redo, found.entries, outdated)
        ledger = Ledger(state, notices, settings, retry_failed=retry_failed, dry_run=dry_run, redo=to_redo)
        pending = []
        for key, entry in sorted(found.entries.items()):
            if report := ledger.known(entry, records.get(key, Record())):
                yield report
            else:
                pending.append(entry)
        if pending:
            for_workers = _for_workers(settings, found.shared, scheduler)
            yield from _work(pending, for_workers, None if dry_run else scheduler, ledger, notices)
            outdated = outdated_takes(state.records(), found.entries, chosen)
        if state.record_if_changed("settings", json.dumps(chosen) if outdated else "") and outdated:
            log.warning(
                "%d of the finished takes were made with other settings (%s), and are left as they are; "
                "--redo outdated makes them anew, and --redo TAKE or --redo all any take",
                len(outdated),
                ", ".join(sorted({name for names in outdated.values() for name in names})),
            )


def _for_workers(settings: Settings, shared: Sequence[Path], scheduler: str | None) -> Settings:
    """Paths become absolute, as workers start elsewhere. A cluster gets its threads from Dask."""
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


def _work(
    entries: Sequence[Entry], settings: Settings, scheduler: str | None, ledger: Ledger, notices: Notices
) -> Iterator[Report]:
    before = {entry.key: snapshot(entry.sources) for entry in entries}
    newest_s = max(one.touched_s for one in before.values())
    settle_s = settings.batch.settle_s
    time.sleep(min(max(newest_s + settle_s - time.time(), 0), settle_s))

    with contextlib.ExitStack() as stack:
        with collected_warnings() as warnings:
            runner = stack.enter_context(open_runner(scheduler, settings))
        notices.of_archives(warnings)
        stack.callback(ledger.abandon)
        for entry in entries:
            # On a cluster no take runs in this process, so none is to blame if it dies.
            if report := ledger.begin(entry, before[entry.key], runs_here=scheduler is None):
                yield report
                continue
            runner.submit(ledger.task(entry.key, settings))
            while runner.is_full:
                yield ledger.conclude(*runner.next_result())
        while ledger.has_takes_under_way:
            yield ledger.conclude(*runner.next_result())
