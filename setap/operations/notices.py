"""What an operator must hear of, told once: cron mails whatever a run prints."""

import dataclasses
import json
import logging
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from setap.messages import printable
from setap.operations.inbox import UNREADABLE, Inbox, snapshot
from setap.operations.logs import CollectedWarning, collected_warnings
from setap.operations.results import Setback
from setap.operations.state import Claim, State

if TYPE_CHECKING:
    from setap.settings.operations import Batch

log = logging.getLogger(__name__)

_DAY_S = 86_400
_HOUR_S = 3600
_OVERDUE = "overdue"


@dataclass(frozen=True)
class _Trouble:
    """Since when a take is unfinished, in seconds since 1970, and the causes that have been `told`."""

    since_s: float
    told: list[str] = field(default_factory=list)


class Notices:
    """Logs each warning of a batch once, and keeps in `state` that it did.

    Parameters
    ----------
    state
        That of the batch.
    settings
        They say how long is too long.
    inbox
        Its absolute path. Several inboxes may share a state.
    """

    def __init__(self, state: State, settings: "Batch", inbox: Path) -> None:
        self._state = state
        self._settings = settings
        self._inbox = json.dumps(str(inbox))
        self._unfinished: set[str] = set()

    def of_start(self, warnings: Sequence[CollectedWarning]) -> None:
        """Tell those of the `warnings` about settings and machine that the last pass did not have."""
        self._tell_new(f"start {self._inbox}", [warning.text for warning in warnings])

    def of_inbox(self, inbox: Inbox) -> None:
        """Search `inbox`, and tell of what may hide a take, and of the unfinished takes that have left it."""
        # Read before the search, or a take that another run has just found would seem to have left.
        self._unfinished = set(self._state.notices(self._subject("")))
        with collected_warnings() as warnings:
            entries = inbox.entries
        self.of_archives(warnings)
        self._tell_new(f"inbox {self._inbox}", [*inbox.faults, *self._stalled(inbox.transfers)])
        for key in sorted(self._unfinished - entries.keys()):
            # Whoever was told of a take may well remove it, and a file's stand-in key ends with its copy.
            if not self._trouble(key).told and not key.startswith(UNREADABLE):
                log.warning("%s has left the inbox unfinished; put it back if its product is wanted", key)
            self.settled(key)

    def of_archives(self, warnings: Iterable[CollectedWarning]) -> None:
        """Tell those of the `warnings` about files that serve many takes which have never been told."""
        for warning in warnings:
            if self._state.record_if_changed(f"file {json.dumps(warning.text)}", "told"):
                log.warning("%s", warning.text)

    def of_take(self, key: str, warnings: Sequence[CollectedWarning], has_ended: bool) -> None:
        """Tell the `warnings` of a try at the take `key`.

        Unless it `has_ended` in a product or a failure they will come again, so only bad files are told of.
        """
        for warning in dict.fromkeys(warnings):
            if warning.skipped_file is not None:
                self.of_archives([warning])
            elif has_ended:
                log.warning("%s: %s", key, warning.text)

    def of_busy(self, key: str, claim: Claim | None) -> None:
        """Tell if the run of `claim` has held the take `key` for too long."""
        if claim is None or (hours := (time.time() - claim.since_s) / _HOUR_S) < self._settings.stalled_hours:
            return
        if self._state.record_if_changed(f"busy {key}", repr(claim.since_s)):
            text = "%s has been busy for %.0f hours; if process %d on %s hangs, end it"
            log.warning(text, key, hours, claim.process, claim.host)

    def of_wait(
        self,
        key: str,
        setbacks: Sequence[Setback],
        written_s: float,
        warnings: Sequence[CollectedWarning] = (),
    ) -> None:
        """Note that a take waits, and tell if it does so in vain or has done so for too long.

        Parameters
        ----------
        key
            That of the take.
        setbacks
            What it waits for.
        written_s
            When its files were last written, in seconds since 1970; 0 if it has none.
        warnings
            Those of this try. They show whether it lacks a file that was passed over.
        """
        reason = "\n".join(dict.fromkeys(setback.reason for setback in setbacks))
        causes = [setback.cause for setback in setbacks if setback.cause]
        bad_files = {warning.skipped_file for warning in warnings}
        # Released states store a file's name only up to its first colon, so the key keeps that form.
        causes += [
            one.subject.partition(": ")[0] for one in setbacks if one.subject and one.subject in bad_files
        ]
        since_s = self._trouble(key).since_s
        # What an old take lacks was published long ago, so its age counts even if it has only just come.
        if written_s and any(setback.is_absence for setback in setbacks):
            since_s = min(since_s, written_s)
        days = (time.time() - since_s) / _DAY_S
        is_overdue = days >= self._settings.overdue_days
        if not self.are_new(key, causes or ([_OVERDUE] if is_overdue else [])):
            return
        if causes:
            log.warning("%s will not finish by itself: %s", key, reason)
        else:
            log.warning("%s has waited %.0f days (batch.overdue_days): %s", key, days, reason)

    def of_upgrade(self, key: str, hindrances: Sequence[Setback]) -> None:
        """Tell of new `hindrances` to the upgrade of the take `key`."""
        causes = sorted({setback.cause for setback in hindrances})
        # An outage hides a hindrance for a run, and does not end it.
        if causes and self._state.record_if_changed(f"upgrade {key}", json.dumps(causes)):
            reasons = dict.fromkeys(setback.reason for setback in hindrances)
            log.warning("%s cannot be upgraded: %s", key, "\n".join(reasons))

    def are_new(self, key: str, causes: Sequence[str]) -> bool:
        """Note that the take `key` is unfinished for `causes`, and tell whether one has not been told yet."""
        trouble = self._trouble(key)
        told = sorted({*trouble.told, *causes})
        noted = dataclasses.replace(trouble, told=told)
        self._state.record_if_changed(self._subject(key), json.dumps(dataclasses.asdict(noted)))
        self._unfinished.add(key)
        return told != trouble.told

    def settled(self, key: str) -> None:
        """Forget what held up the take `key`."""
        if key in self._unfinished:
            self._unfinished.remove(key)
            self._state.record_if_changed(self._subject(key), "")

    def _subject(self, key: str) -> str:
        return f"unfinished {self._inbox} {key}"

    def _trouble(self, key: str) -> _Trouble:
        text = self._state.notice(self._subject(key))
        return _Trouble(**json.loads(text)) if text else _Trouble(time.time())

    def _stalled(self, transfers: Sequence[Path]) -> list[str]:
        limit_s = time.time() - self._settings.stalled_hours * _HOUR_S
        return [
            f"{printable(str(path))}: this transfer stands still; finish it, or remove it"
            for path in transfers
            if 0 < snapshot([path]).touched_s <= limit_s
        ]

    def _tell_new(self, subject: str, warnings: Sequence[str]) -> None:
        told = set(json.loads(self._state.notice(subject) or "[]"))
        for warning in dict.fromkeys(warnings):
            if warning not in told:
                log.warning("%s", warning)
        self._state.record_if_changed(subject, json.dumps(sorted(warnings)) if warnings else "")
