"""The result of an attempt at a take, and whether waiting will resolve what blocked it."""

from dataclasses import dataclass, field
from typing import Literal

from setap.errors import (
    DamagedInputError,
    MissingInputError,
    NotYetAvailableError,
    OutOfMemoryError,
    OutputError,
    SetapError,
    UsageError,
)
from setap.inputs.kinds import LATENCIES
from setap.model.provenance import Role
from setap.operations.logs import CollectedWarning
from setap.operations.product_record import ProductRecord

Verdict = Literal["done", "unchanged", "ready", "waiting", "failed", "skipped"]


@dataclass(frozen=True)
class Blocker:
    """One thing that prevents a product from being made.

    Attributes
    ----------
    reason
        The message, with its remedy.
    waits
        Whether the take waits instead of failing.
    cause
        A key that is the same in every run if a person must intervene, and otherwise empty. It is stored.
    is_absence
        Whether an input is missing.
    lasting
        Whether a failure stands until the take's files, the `blamed` files or the settings change.
    subject
        The subject of a missing input's error, which is a damaged file if that file would have served.
    """

    reason: str
    waits: bool
    cause: str = ""
    is_absence: bool = False
    lasting: bool = False
    blamed: tuple[str, ...] = ()
    subject: str = ""


def blocker_from(
    error: SetapError, may_be_copying: bool, role: Role | None = None, was_asked_for: bool = False
) -> Blocker:
    """Classify an error of a take.

    `role` is the input concerned, unless that is the SLC. `was_asked_for` means that a download was tried, so
    that a missing input cannot be obtained at all, as without a key.
    """
    reason = str(error)
    if isinstance(error, OutOfMemoryError):
        reason += ", then run with --retry-failed"
    if isinstance(error, DamagedInputError) and may_be_copying:
        return Blocker(f"may still be being copied: {reason}", waits=True)
    if isinstance(error, NotYetAvailableError):
        return Blocker(reason, waits=True)
    if isinstance(error, MissingInputError):
        may_come = not was_asked_for and (role in LATENCIES or may_be_copying)
        cause = "" if may_come else f"no {role or Role.SLC}"
        return Blocker(reason, waits=True, cause=cause, is_absence=True, subject=error.subject)
    # Freeing space or installing a package changes none of the files that are watched.
    lasting = not isinstance(error, OutputError | UsageError)
    return Blocker(reason, waits=False, cause=reason, lasting=lasting, blamed=tuple(map(str, error.paths)))


@dataclass
class AttemptResult:
    """The result of a task.

    Attributes
    ----------
    verdict
        The worst outcome among its products.
    remark
        Why the take is skipped, or what a take that is ready would fetch.
    upgrade_blockers
        What permanently prevents the upgrade of provisional products.
    made
        The products that are new to the batch, by stem, even if another product failed.
    known
        Updated summaries of earlier products.
    replaced
        The stems of the products that the new ones supersede.
    """

    verdict: Verdict = "unchanged"
    remark: str = ""
    blockers: list[Blocker] = field(default_factory=list)
    upgrade_blockers: list[Blocker] = field(default_factory=list)
    made: dict[str, ProductRecord] = field(default_factory=dict)
    known: dict[str, ProductRecord] = field(default_factory=dict)
    replaced: set[str] = field(default_factory=set)
    warnings: list[CollectedWarning] = field(default_factory=list)

    @classmethod
    def of(cls, blocker: Blocker) -> "AttemptResult":
        result = cls()
        result.add(blocker)
        return result

    @property
    def reason(self) -> str:
        """The blockers' messages, one on each line, or else the remark."""
        return "\n".join(dict.fromkeys(blocker.reason for blocker in self.blockers)) or self.remark

    @property
    def is_lasting(self) -> bool:
        """Whether the task failed, and another attempt with the same files would fail too."""
        return bool(self.blockers) and all(blocker.lasting for blocker in self.blockers)

    def add(self, *blockers: Blocker) -> None:
        self.blockers += blockers
        self.verdict = "waiting" if all(blocker.waits for blocker in self.blockers) else "failed"

    def succeed(self, verdict: Verdict, remark: str = "") -> None:
        """Adopt the verdict and remark of one product, unless another product is blocked."""
        if not self.blockers:
            self.verdict = verdict
            self.remark = remark
