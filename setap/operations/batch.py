"""One pass over an inbox: skip what is done, leave what is not ready, and make the rest."""

import contextlib
import dataclasses
import hashlib
import json
import logging
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import filelock

from setap._version import __version__
from setap.operations.inbox import Entry, Inbox, Snapshot, snapshot
from setap.operations.made import chosen_settings
from setap.operations.outdated import differing_settings, migrated_records, outdated_takes, takes_to_redo
from setap.operations.runners import open_runner
from setap.operations.state import Failure, Record, State, open_state
from setap.settings.schema import Settings
from setap.settings.toml import Tables, flattened, overridden

if TYPE_CHECKING:
    from setap.operations.attempt import Result

log = logging.getLogger(__name__)

TakeState = Literal["done", "ready", "waiting", "busy", "failed"]

_MOST_DEATHS = 3


@dataclass(frozen=True)
class Report:
    """A take's state. `new` is True if this pass brought it there; `made` lists what it wrote."""

    take: str
    state: TakeState
    reason: str = ""
    new: bool = False
    products: list[str] = field(default_factory=list)
    made: list[str] = field(default_factory=list)


def run_batch(
    inbox: Path,
    settings: Settings,
    scheduler: str | None = None,
    retry_failed: bool = False,
    dry_run: bool = False,
    redo: Sequence[str] = (),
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

    Raises
    ------
    MissingInputError
        If there is no such inbox.
    UsageError
        If `redo` names a take that it lacks.
    OutputError
        If the state cannot be used.
    """
    folder = settings.batch.state or settings.output.folder / ".setap-batch"
    with open_state(folder, read_only=dry_run) as state:
        ignored = [folder, settings.output.folder, *settings.inputs.aux]
        if settings.fetch.cache:
            ignored.append(settings.fetch.cache)
        found = Inbox(inbox.absolute(), ignored, state.holdings_of)
        records = migrated_records(state, found.entries)
        chosen = chosen_settings(dict(flattened(settings)))
        outdated = outdated_takes(records, found.entries, chosen)
        to_redo = takes_to_redo(redo, found.entries, outdated)
        batch = _Pass(state, settings, retry_failed=retry_failed, dry_run=dry_run, redo=to_redo)
        pending = []
        for key, entry in sorted(found.entries.items()):
            if report := batch.known(entry, records.get(key, Record())):
                yield report
            else:
                pending.append(entry)
        if pending:
            for_workers = _for_workers(settings, found.shared, scheduler)
            yield from batch.work(pending, for_workers, None if dry_run else scheduler)
            outdated = outdated_takes(state.records(), found.entries, chosen)
        if state.is_news("settings", json.dumps(chosen) if outdated else "") and outdated:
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
    tables: Tables = {
        "inputs": {**inputs, "aux": [*inputs["aux"], *shared]},
        "output": {"folder": settings.output.folder.absolute(), "overwrite": False},
        "fetch": {"cache": settings.fetch.cache and settings.fetch.cache.absolute()},
        "run": {"workers": settings.run.workers or (1 if scheduler else None)},
    }
    return overridden(settings, tables)


class _Pass:
    def __init__(
        self, state: State, settings: Settings, retry_failed: bool, dry_run: bool, redo: set[str]
    ) -> None:
        self._state = state
        self._batch = settings.batch
        self._retry_failed = retry_failed
        self._dry_run = dry_run
        self._redo = redo
        self._chosen = chosen_settings(dict(flattened(settings)))
        self._settings_text = repr(
            [__version__, *(pair for pair in flattened(settings) if pair[0] != "batch.upgrade")]
        )

    def known(self, entry: Entry, record: Record) -> Report | None:
        """The report of a take that needs no work."""
        if entry.key in self._redo:
            return None
        products = [made.path for made in record.products.values()]
        failure = None if self._retry_failed else record.failure
        if failure and failure.fingerprint == self._fingerprint(snapshot(entry.sources), failure.blamed):
            return Report(entry.key, "failed", failure.reason, products=products)
        provisional = sorted({role for made in record.products.values() for role in made.provisional})
        if (
            record.products
            and not record.redo
            and entry.members <= set(record.members)
            and entry.signature == record.signature
            and not (provisional and self._batch.upgrade)
        ):
            return Report(entry.key, "done", self._note(record), products=products)
        return None

    def work(self, entries: Sequence[Entry], settings: Settings, scheduler: str | None) -> Iterator[Report]:
        from setap.operations.attempt import Task

        before = {entry.key: snapshot(entry.sources) for entry in entries}
        newest_s = max(one.touched_s for one in before.values())
        time.sleep(min(max(newest_s + self._batch.settle_s - time.time(), 0), self._batch.settle_s))

        under_way: dict[str, tuple[Entry, Record, contextlib.ExitStack]] = {}
        with contextlib.ExitStack() as everything:
            runner = everything.enter_context(open_runner(scheduler, settings.inputs))

            def finish_one() -> Report:
                key, result = runner.next_result()
                entry, record, claim = under_way.pop(key)
                with claim:
                    return self._conclude(entry, record, before[key], result)

            try:
                for entry in entries:
                    with contextlib.ExitStack() as claim:
                        if report := self._begin(entry, before[entry.key], claim):
                            yield report
                            continue
                        record = self._state.record(entry.key)
                        record = dataclasses.replace(record, redo=record.redo or entry.key in self._redo)
                        self._state.store(entry.key, dataclasses.replace(record, deaths=record.deaths + 1))
                        age_s = time.time() - before[entry.key].written_s
                        under_way[entry.key] = entry, record, claim.pop_all()
                    task = Task(
                        key=entry.key,
                        sources=entry.sources,
                        settings=settings,
                        made=record.products,
                        age_s=age_s,
                        dry_run=self._dry_run,
                        redo=record.redo,
                    )
                    runner.submit(task)
                    while runner.is_full:
                        yield finish_one()
                while under_way:
                    yield finish_one()
            finally:
                # Being told to stop is not the take's fault.
                for key, (_, record, claim) in under_way.items():
                    with claim:
                        self._state.store(key, record)

    def _begin(self, entry: Entry, before: Snapshot, claim: contextlib.ExitStack) -> Report | None:
        """Claim the take, or say why it is not worked on."""
        copying = before.has_unfinished and time.time() - before.written_s < self._batch.copy_wait_s
        if copying or snapshot(entry.sources).fingerprint != before.fingerprint:
            return _logged(Report(entry.key, "waiting", "its files are still being copied"))
        try:
            if not self._dry_run:
                claim.enter_context(self._state.claim(entry.key))
        except filelock.Timeout:
            return _logged(Report(entry.key, "busy", "another run is working on it"))
        # Another run may have finished it since this one began.
        record = self._state.record(entry.key)
        if record.deaths >= _MOST_DEATHS:
            reason = (
                f"{record.deaths} runs in a row died on it, perhaps for lack of memory; mend that, "
                "then --retry-failed"
            )
            failure = Failure(reason, self._fingerprint(before, []), [])
            self._state.store(entry.key, dataclasses.replace(record, failure=failure, deaths=0))
            return _logged(Report(entry.key, "failed", reason, new=True))
        return self.known(entry, record)

    def _conclude(self, entry: Entry, record: Record, before: Snapshot, result: "Result") -> Report:
        verdict = result.verdict
        reason = result.reason
        if verdict == "failed" and snapshot(entry.sources).fingerprint != before.fingerprint:
            verdict = "waiting"
            reason = "its files changed while it was being processed"
        failure = None
        if verdict == "failed" and result.lasting:
            failure = Failure(reason, self._fingerprint(before, result.blamed), result.blamed)
        kept = {stem: made for stem, made in record.products.items() if stem not in result.replaced}
        known = {stem: made for stem, made in result.known.items() if stem in kept}
        record = dataclasses.replace(record, products=kept | known | result.made, failure=failure, deaths=0)
        if verdict in ("done", "unchanged"):
            members = sorted({*record.members, *entry.members})
            record = dataclasses.replace(record, members=members, signature=entry.signature, redo=False)
        self._state.store(entry.key, record)

        products = [made.path for made in record.products.values()]
        if verdict == "unchanged":
            return Report(entry.key, "done", self._note(record), products=products)
        if verdict == "waiting" and entry.key in self._redo:
            log.warning("%s cannot be redone yet, and will be as soon as it can: %s", entry.key, reason)
        if verdict != "waiting":
            for warning in dict.fromkeys(result.warnings):
                log.warning("%s: %s", entry.key, warning)
        made = [made.path for made in result.made.values()]
        return _logged(
            Report(
                take=entry.key,
                state=verdict,
                reason=reason or self._note(record),
                new=verdict in ("done", "failed"),
                products=products,
                made=made,
            )
        )

    def _note(self, record: Record) -> str:
        """What could be better about the products of a take that is done."""
        notes = []
        if roles := sorted({role for made in record.products.values() for role in made.provisional}):
            notes.append(
                f"made with provisional {' and '.join(roles)}; --upgrade redoes it once that is final"
            )
        if names := differing_settings(record, self._chosen):
            notes.append(f"made with other settings ({', '.join(names)}); --redo makes it anew")
        return "; ".join(notes)

    def _fingerprint(self, files: Snapshot, blamed: Sequence[str]) -> str:
        parts = self._settings_text, files.fingerprint, snapshot(map(Path, blamed)).fingerprint
        return hashlib.sha256(repr(parts).encode()).hexdigest()


def _logged(report: Report) -> Report:
    detail = "; ".join(filter(None, [*report.made, report.reason]))
    level = logging.ERROR if report.state == "failed" else logging.INFO
    log.log(level, "%s %s: %s", report.take, report.state, detail)
    return report
