"""The warnings for an operator. Each is logged only once, because cron mails whatever a run prints."""

import dataclasses
import functools
import json
import logging
import time
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from setap.messages import printable
from setap.operations.inbox import UNREADABLE, Inbox, snapshot
from setap.operations.logs import CollectedWarning, collected_warnings
from setap.operations.results import Blocker
from setap.operations.state import BatchState, Claim

if TYPE_CHECKING:
    from setap.settings.operations import Batch

log = logging.getLogger(__name__)

_DAY_S = 86_400
_HOUR_S = 3600
_OVERDUE = "overdue"


@dataclass(frozen=True)
class _Unfinished:
    """Since when a take is unfinished, in seconds since 1970, and the causes already reported.

    The fields are a stored format.
    """

    since_s: float
    told: list[str] = field(default_factory=list)


class Notices:
    """Logs each warning of a batch once, and records in `state` that it did.

    Several inboxes may share a state, so the keys contain the absolute path of the `inbox`.
    """

    def __init__(self, state: BatchState, settings: "Batch", inbox: Path) -> None:
        self._state = state
        self._settings = settings
        self._inbox = json.dumps(str(inbox))
        self._unfinished: set[str] = set()

    def of_start(self, warnings: Sequence[CollectedWarning]) -> None:
        """Log the warnings about the settings and the machine that the previous pass did not have."""
        self._log_new(f"start {self._inbox}", [warning.text for warning in warnings])

    def of_inbox(self, inbox: Inbox) -> None:
        """Search the inbox, and report what may hide a take, and unfinished takes that were removed."""
        # This is read before the search, or a take that another run has just found would seem to be removed.
        self._unfinished = set(self._state.notices(self._subject("")))
        with collected_warnings() as warnings:
            entries = inbox.entries
        self.of_archives(warnings)
        self._log_new(f"inbox {self._inbox}", [*inbox.faults, *self._stalled(inbox.transfers)])
        for key in sorted(self._unfinished - entries.keys()):
            # An operator may well remove a reported take, and an unreadable file's key disappears when its
            # copy completes.
            if not self._unfinished_take(key).told and not key.startswith(UNREADABLE):
                text = "%s was removed from the inbox before it was processed; put it back to get its product"
                log.warning(text, key)
            self.settled(key)

    def of_archives(self, warnings: Iterable[CollectedWarning]) -> None:
        """Log the warnings about files that serve many takes, unless they were ever logged before."""
        for warning in warnings:
            is_reworded = self._replaces_released_notice(warning)
            if (
                self._state.record_if_changed(f"file {json.dumps(warning.text)}", "logged")
                and not is_reworded
            ):
                log.warning("%s", warning.text)

    def of_take(self, key: str, warnings: Sequence[CollectedWarning], has_ended: bool) -> None:
        """Log the warnings of an attempt at a take.

        Unless the attempt `has_ended` in a product or a failure, the warnings will recur, so only skipped
        files are reported.
        """
        for warning in dict.fromkeys(warnings):
            if warning.skipped_file is not None:
                self.of_archives([warning])
            elif has_ended:
                log.warning("%s: %s", key, warning.text)

    def of_busy(self, key: str, claim: Claim | None) -> None:
        """Warn if another run has held the take for too long."""
        if claim is None or (hours := (time.time() - claim.since_s) / _HOUR_S) < self._settings.stalled_hours:
            return
        if self._state.record_if_changed(f"busy {key}", repr(claim.since_s)):
            text = "%s has been busy for %.0f hours; if process %d on %s is stuck, stop that process"
            log.warning(text, key, hours, claim.process, claim.host)

    def of_wait(
        self,
        key: str,
        blockers: Sequence[Blocker],
        written_s: float,
        warnings: Sequence[CollectedWarning] = (),
    ) -> None:
        """Record that a take is waiting, and warn if it needs intervention or is overdue.

        `written_s` is when its files were last written, in seconds since 1970, or 0 if it has none. The
        `warnings` of the attempt show whether it is waiting for a file that was skipped as damaged.
        """
        reason = "\n".join(dict.fromkeys(blocker.reason for blocker in blockers))
        causes = [blocker.cause for blocker in blockers if blocker.cause]
        bad_files = {warning.skipped_file for warning in warnings}
        # Released states store a file's name only up to its first colon, so the key keeps that form.
        causes += [
            one.subject.partition(": ")[0] for one in blockers if one.subject and one.subject in bad_files
        ]
        since_s = self._unfinished_take(key).since_s
        # The inputs of an old take were published long ago, so its age counts even if it has only just
        # arrived.
        if written_s and any(blocker.is_absence for blocker in blockers):
            since_s = min(since_s, written_s)
        days = (time.time() - since_s) / _DAY_S
        is_overdue = days >= self._settings.overdue_days
        if not self.are_new(key, causes or ([_OVERDUE] if is_overdue else [])):
            return
        if causes:
            log.warning("%s cannot finish without your action: %s", key, reason)
        else:
            log.warning("%s has waited %.0f days (batch.overdue_days): %s", key, days, reason)

    def of_upgrade(self, key: str, blockers: Sequence[Blocker]) -> None:
        """Warn of new obstacles to the upgrade of a take."""
        causes = sorted({blocker.cause for blocker in blockers})
        # An outage hides an obstacle for one run, so an empty list does not clear the record.
        if causes and self._record_texts(f"upgrade {key}", causes):
            reasons = dict.fromkeys(blocker.reason for blocker in blockers)
            log.warning("%s cannot be upgraded: %s", key, "\n".join(reasons))

    def of_loading(self, keys: Collection[str]) -> None:
        """Warn when finished takes lack ocean loading, although the archives now have a source for it."""
        subject = f"loading {self._inbox}"
        if set(keys) - set(json.loads(self._state.notice(subject) or "[]")):
            log.warning(
                "%d of the finished takes were made without ocean loading, for which a tide model or BLQ "
                "file is now available. Their products are unchanged; use --redo outdated to make them again",
                len(keys),
            )
        self._state.record_if_changed(subject, json.dumps(sorted(keys)) if keys else "")

    def are_new(self, key: str, causes: Sequence[str]) -> bool:
        """Record why a take is unfinished, and return whether any of the `causes` is not yet reported."""
        unfinished = self._unfinished_take(key)
        told = sorted({*unfinished.told, *causes})
        noted = dataclasses.replace(unfinished, told=told)
        self._state.record_if_changed(self._subject(key), json.dumps(dataclasses.asdict(noted)))
        self._unfinished.add(key)
        return told != unfinished.told

    def settled(self, key: str) -> None:
        """Forget why the take was unfinished."""
        if key in self._unfinished:
            self._unfinished.remove(key)
            self._state.record_if_changed(self._subject(key), "")

    def _subject(self, key: str) -> str:
        return f"unfinished {self._inbox} {key}"

    def _unfinished_take(self, key: str) -> _Unfinished:
        text = self._state.notice(self._subject(key))
        return _Unfinished(**json.loads(text)) if text else _Unfinished(time.time())

    def _stalled(self, transfers: Sequence[Path]) -> list[str]:
        limit_s = time.time() - self._settings.stalled_hours * _HOUR_S
        return [
            f"{printable(str(path))}: this transfer has stalled; complete the transfer, or remove the file"
            for path in transfers
            if 0 < snapshot([path]).touched_s <= limit_s
        ]

    @functools.cached_property
    def _released_notices(self) -> dict[str, str]:
        """The file that each notice from a state of version 2 concerns, by the notice's key."""
        keys = (key for key, value in self._state.notices("file ").items() if value == "told")
        return {key: json.loads(key).removeprefix("Passing over ").partition(": ")[0] for key in keys}

    def _replaces_released_notice(self, warning: CollectedWarning) -> bool:
        """Remove a notice about the same file that is stored in the words of an earlier release."""
        about = f"{warning.skipped_file or warning.text}: "
        for key, file in self._released_notices.items():
            if about.startswith(f"{file}: ") and self._state.record_if_changed(f"file {key}", ""):
                return True
        return False

    def _log_new(self, subject: str, warnings: Sequence[str]) -> None:
        for text in self._record_texts(subject, list(dict.fromkeys(warnings))):
            log.warning("%s", text)

    def _record_texts(self, subject: str, texts: list[str]) -> list[str]:
        """Store `texts` as the notice for `subject`, and return those that the previous notice lacked."""
        stored = json.loads(self._state.notice(subject) or "[]")
        if isinstance(stored, list):
            # A state of version 2 holds the words of its release, so only a longer list shows a new warning.
            stored = {"logged": texts if len(texts) <= len(stored) else stored}
        self._state.record_if_changed(subject, json.dumps({"logged": sorted(texts)}) if texts else "")
        return [text for text in texts if text not in stored["logged"]]
