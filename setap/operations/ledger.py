"""The bookkeeping of one pass: which takes need work, the claims on them, and their results."""

import contextlib
import dataclasses
import hashlib
import logging
import os
import re
import socket
import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import filelock

from setap._version import __version__
from setap.errors import UsageError
from setap.messages import printable
from setap.operations.inbox import InboxTake, Snapshot, snapshot
from setap.operations.notices import Notices
from setap.operations.product_record import chosen_settings, refreshed, selection_of
from setap.operations.results import AttemptResult, Blocker
from setap.operations.state import BatchState, Claim, Failure, TakeRecord
from setap.settings.schema import Settings
from setap.settings.toml import flattened

if TYPE_CHECKING:
    from setap.operations.attempt import Task

log = logging.getLogger(__name__)

_PRODUCT_NAME = re.compile(
    r"(?P<mission>S1[A-Z])_\w\w_\w{3}__\w{4}_\d{8}T\d{6}_\d{8}T\d{6}_\d{6}_(?P<take>[0-9A-F]{6})"
)

TakeState = Literal["done", "ready", "waiting", "busy", "failed", "skipped"]

_MOST_CRASHES = 3


def migrated_records(state: BatchState, entries: Mapping[str, InboxTake]) -> dict[str, TakeRecord]:
    """Return the stored records by key, after upgrading those of the inbox's takes.

    Records of version 1 are completed from the products that are still there, and are stored again.
    """
    records = state.records()
    migrated = {}
    for key in records.keys() & entries.keys():
        record = records[key]
        if record.signature is None and record.products:
            products = {stem: refreshed(made) for stem, made in record.products.items()}
            paths = [Path(made.path) for made in products.values() if made.slc_marks]
            # An SLC that is newer than its product may be another processing, so it must be examined.
            may_differ = paths and snapshot(entries[key].sources).touched_s > snapshot(paths).written_s
            signature = "unknown" if may_differ else entries[key].signature
            migrated[key] = dataclasses.replace(record, products=products, signature=signature)
    if migrated:
        state.migrate(migrated)
    return records | migrated


def outdated_takes(
    records: Mapping[str, TakeRecord], entries: Mapping[str, InboxTake], chosen: Mapping[str, str]
) -> dict[str, list[str]]:
    """Return the inbox's takes whose products differ from the `chosen_settings`, with the settings' names."""
    differing = {key: outdated_settings(records[key], chosen) for key in records.keys() & entries.keys()}
    return {key: names for key, names in differing.items() if names}


def outdated_settings(record: TakeRecord, chosen: Mapping[str, str]) -> list[str]:
    return sorted({name for made in record.products.values() for name in made.other_settings(chosen)})


def takes_to_redo(
    names: Sequence[str], entries: Mapping[str, InboxTake], outdated: Iterable[str]
) -> set[str]:
    """Return the keys of the takes that the user asked to redo, or raise `UsageError` for an unknown name.

    A name is a key, the name of an SLC or a product, `all` or `outdated`, or a comma-separated list of these.
    """
    keys: set[str] = set()
    for name in (word.strip() for item in names for word in item.split(",")):
        product = _PRODUCT_NAME.search(name.upper())
        key = f"{product['mission']}_{product['take']}" if product else name.upper()
        if name.lower() == "all":
            keys.update(entries)
        elif name.lower() == "outdated":
            keys.update(outdated)
        elif key in entries:
            keys.add(key)
        else:
            raise UsageError(
                f"--redo {printable(name)}: the inbox has no such take",
                "give all, outdated, or a take that --dry-run lists, such as "
                f"{min(entries, default='S1A_0609E3')}",
            )
    return keys


@dataclass(frozen=True)
class TakeReport:
    """A take's state. `new` is True if this pass changed it, and `made` lists the products that it wrote."""

    take: str
    state: TakeState
    reason: str = ""
    new: bool = False
    products: list[str] = field(default_factory=list)
    made: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class _ClaimedTake:
    """A claimed take, with its record and its files at the time of the claim."""

    entry: InboxTake
    record: TakeRecord
    files: Snapshot
    claim: contextlib.ExitStack


class Ledger:
    """Decides what a pass does with each take, and stores the result.

    `redo` holds the keys of the takes whose products are made again, and `lack_loading` those of the other
    takes that could now have ocean loading. A dry run claims nothing.
    """

    def __init__(
        self,
        state: BatchState,
        notices: Notices,
        settings: Settings,
        retry_failed: bool,
        dry_run: bool,
        redo: set[str],
        lack_loading: set[str],
    ) -> None:
        self._state = state
        self._notices = notices
        self._batch = settings.batch
        self._retry_failed = retry_failed
        self._dry_run = dry_run
        self._redo = redo
        self._lack_loading = lack_loading
        self._chosen = chosen_settings(dict(flattened(settings)))
        self._settings_text = repr(
            [__version__, self._chosen, *(pair for pair in flattened(settings) if pair[0] != "batch.upgrade")]
        )
        self._under_way: dict[str, _ClaimedTake] = {}

    @property
    def has_takes_under_way(self) -> bool:
        return bool(self._under_way)

    def known(self, entry: InboxTake, record: TakeRecord) -> TakeReport | None:
        """Return the take's report if its stored `record` shows that it needs no work."""
        report = None if entry.key in self._redo else self._stored_report(entry, record)
        if report:
            self._notices.settled(entry.key)
        return report

    def begin(self, entry: InboxTake, files: Snapshot, runs_here: bool) -> TakeReport | None:
        """Claim a take and return None, or return a report that says why it is not processed.

        `files` is a snapshot from a moment ago. With `runs_here`, a crash of this process before the take is
        concluded counts against the take.
        """
        key = entry.key
        copying = files.has_unfinished and time.time() - files.written_s < self._batch.copy_wait_s
        if copying or snapshot(entry.sources).fingerprint != files.fingerprint:
            blocker = Blocker("its files are still being copied", waits=True)
            self._notices.of_wait(key, [blocker], files.written_s)
            return _logged(TakeReport(key, "waiting", blocker.reason))
        with contextlib.ExitStack() as claim:
            try:
                if not self._dry_run:
                    claim.enter_context(self._state.claim(key))
            except filelock.Timeout:
                self._notices.of_busy(key, self._state.record(key).claim)
                return _logged(TakeReport(key, "busy", "another run is processing this take"))
            # Another run may have finished the take since this run began.
            record = dataclasses.replace(self._state.record(key), claim=None)
            if report := self._given_up(key, record, files) or self.known(entry, record):
                return report
            if key in self._redo:
                record = dataclasses.replace(record, redo=True, redone=[])
            mine = Claim(socket.gethostname(), os.getpid(), time.time())
            deaths = record.deaths + 1 if runs_here else record.deaths
            self._state.store(key, dataclasses.replace(record, claim=mine, deaths=deaths))
            self._under_way[key] = _ClaimedTake(entry, record, files, claim.pop_all())
        return None

    def task(self, key: str, settings: Settings) -> "Task":
        """Return the task for a claimed take, with the `settings` for the workers."""
        from setap.operations.attempt import Task

        take = self._under_way[key]
        return Task(
            key=key,
            sources=take.entry.sources,
            settings=settings,
            made=take.record.products,
            age_s=time.time() - take.files.written_s if take.files.written_s else 0.0,
            dry_run=self._dry_run,
            redo=take.record.redo,
            redone=take.record.redone,
        )

    def conclude(self, key: str, result: AttemptResult) -> TakeReport:
        """Store and log a take's result, release its claim, and return its report."""
        take = self._under_way.pop(key)
        with take.claim:
            if (
                result.verdict == "failed"
                and snapshot(take.entry.sources).fingerprint != take.files.fingerprint
            ):
                changed = Blocker("its files changed while it was being processed", waits=True)
                result = dataclasses.replace(result, verdict="waiting", blockers=[changed])
            record = self._updated(take, result)
            self._state.store(key, record)
            return self._report(take, record, result)

    def abandon(self) -> None:
        """Restore the records of the claimed takes, so that an interruption does not count as a crash."""
        with contextlib.ExitStack() as claims:
            for take in self._under_way.values():
                claims.push(take.claim)
            for key, take in self._under_way.items():
                self._state.store(key, take.record)
        self._under_way.clear()

    def _stored_report(self, entry: InboxTake, record: TakeRecord) -> TakeReport | None:
        products = _paths(record)
        if record.missed and record.missed.fingerprint == self._selection_fingerprint(entry):
            return TakeReport(entry.key, "skipped", record.missed.reason, products=products)
        failure = None if self._retry_failed else record.failure
        if failure and failure.fingerprint == self._fingerprint(snapshot(entry.sources), failure.blamed):
            return TakeReport(entry.key, "failed", failure.reason, products=products)
        may_upgrade = self._batch.upgrade and any(
            made.provisional and not made.has_other_selection(self._chosen)
            for made in record.products.values()
        )
        is_same = entry.members <= set(record.members) and entry.signature == record.signature
        if products and is_same and not record.redo and not may_upgrade:
            return TakeReport(entry.key, "done", self._note(entry.key, record), products=products)
        return None

    def _given_up(self, key: str, record: TakeRecord, files: Snapshot) -> TakeReport | None:
        if record.deaths < _MOST_CRASHES:
            return None
        reason = (
            f"processing crashed {record.deaths} times in a row (out of memory?); fix the cause, "
            "then run with --retry-failed"
        )
        failure = Failure(reason, self._fingerprint(files, []), [])
        self._state.store(key, dataclasses.replace(record, failure=failure, deaths=0))
        self._notices.settled(key)
        return _logged(TakeReport(key, "failed", reason, new=True), logging.ERROR)

    def _updated(self, take: _ClaimedTake, result: AttemptResult) -> TakeRecord:
        kept = {stem: made for stem, made in take.record.products.items() if stem not in result.replaced}
        known = {stem: made for stem, made in result.known.items() if stem in kept}
        products = kept | known | result.made
        record = dataclasses.replace(take.record, products=products, failure=None, missed=None, deaths=0)
        if result.verdict in ("done", "unchanged"):
            members = sorted({*record.members, *take.entry.members})
            return dataclasses.replace(record, members=members, signature=take.entry.signature, redo=False)
        if result.verdict == "skipped":
            missed = Failure(result.reason, self._selection_fingerprint(take.entry), [])
            return dataclasses.replace(record, missed=missed, redo=False)
        if record.redo:
            record = dataclasses.replace(record, redone=sorted({*record.redone, *result.made}))
        if result.is_lasting:
            blamed = [path for blocker in result.blockers for path in blocker.blamed]
            failure = Failure(result.reason, self._fingerprint(take.files, blamed), blamed)
            return dataclasses.replace(record, failure=failure)
        return record

    def _report(self, take: _ClaimedTake, record: TakeRecord, result: AttemptResult) -> TakeReport:
        key = take.entry.key
        notices = self._notices
        notices.of_upgrade(key, result.upgrade_blockers)
        if result.verdict == "unchanged":
            notices.settled(key)
            notices.of_take(key, result.warnings, has_ended=False)
            return TakeReport(key, "done", self._note(key, record), products=_paths(record))

        level = logging.INFO
        failures = [blocker.cause for blocker in result.blockers if not blocker.waits]
        if failures and (notices.are_new(key, failures) or result.is_lasting or self._retry_failed):
            level = logging.ERROR
        elif result.verdict == "skipped":
            level = logging.WARNING
        has_ended = result.verdict == "ready" or bool(result.made) or level == logging.ERROR
        notices.of_take(key, result.warnings, has_ended)
        if result.verdict == "waiting" and key in self._redo:
            log.warning("%s cannot be redone yet; a later run will redo it: %s", key, result.reason)
        if waits := [blocker for blocker in result.blockers if blocker.waits]:
            notices.of_wait(key, waits, take.files.written_s, result.warnings)
        elif result.is_lasting or not result.blockers:
            notices.settled(key)
        report = TakeReport(
            take=key,
            state=result.verdict,
            reason=result.reason or self._note(key, record),
            new=result.verdict in ("done", "failed", "skipped"),
            products=_paths(record),
            made=[made.path for made in result.made.values()],
        )
        return _logged(report, level)

    def _note(self, key: str, record: TakeRecord) -> str:
        """Describe what could be improved in the products of a finished take."""
        notes = []
        if roles := sorted({role for made in record.products.values() for role in made.provisional}):
            notes.append(
                f"made with provisional {' and '.join(roles)}; --upgrade makes the product again "
                "when the final input is available"
            )
        if names := outdated_settings(record, self._chosen):
            notes.append(f"made with other settings ({', '.join(names)}); use --redo to make it again")
        if key in self._lack_loading:
            notes.append("made without ocean loading, which is now available; use --redo to make it again")
        return "; ".join(notes)

    def _fingerprint(self, files: Snapshot, blamed: Sequence[str]) -> str:
        return _digest(self._settings_text, files.fingerprint, snapshot(map(Path, blamed)).fingerprint)

    def _selection_fingerprint(self, entry: InboxTake) -> str:
        return _digest(selection_of(self._chosen), entry.signature)


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def _paths(record: TakeRecord) -> list[str]:
    return [made.path for made in record.products.values()]


def _logged(report: TakeReport, level: int = logging.INFO) -> TakeReport:
    detail = "; ".join(filter(None, [*report.made, report.reason]))
    log.log(level, "%s %s: %s", report.take, report.state, detail)
    return report
