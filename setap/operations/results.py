"""What came of a try at a take, and whether waiting will mend what stood in its way."""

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
from setap.model.provenance import Role
from setap.operations.logs import CollectedWarning
from setap.operations.made import Made

Verdict = Literal["done", "unchanged", "ready", "waiting", "failed", "skipped"]

# These are published days or weeks after the take. All other inputs exist before it.
_PUBLISHED_LATER = (Role.ORBIT, Role.WEATHER, Role.IONEX)


@dataclass(frozen=True)
class Setback:
    """One thing that keeps a product from being made.

    Attributes
    ----------
    reason
        The message, with its remedy.
    waits
        Whether it makes the take wait, as against fail.
    cause
        A name for it that is the same at each run, if it takes a person to mend it; or else empty.
    is_absence
        Whether an input is not among the files at hand.
    lasting
        Whether a failure stands until the take's files, the `blamed` ones or the settings change.
    subject
        The subject of a missing input's error. It is a damaged file if that file would have served.
    """

    reason: str
    waits: bool
    cause: str = ""
    is_absence: bool = False
    lasting: bool = False
    blamed: tuple[str, ...] = ()
    subject: str = ""


def setback_of(
    error: SetapError, may_be_copying: bool, role: Role | None = None, was_asked_for: bool = False
) -> Setback:
    """Judge what an error means for a take.

    Parameters
    ----------
    error
        What was raised.
    may_be_copying
        Whether the take's files are so new that more may be on the way.
    role
        The input that it concerns, if it is not the SLC.
    was_asked_for
        Whether a download was tried. An input is then missing only if it cannot be had, as without a key.
    """
    reason = str(error)
    if isinstance(error, OutOfMemoryError):
        reason += ", then --retry-failed"
    if isinstance(error, DamagedInputError) and may_be_copying:
        return Setback(f"may still be being copied: {reason}", waits=True)
    if isinstance(error, NotYetAvailableError):
        return Setback(reason, waits=True)
    if isinstance(error, MissingInputError):
        may_come = not was_asked_for and (role in _PUBLISHED_LATER or may_be_copying)
        cause = "" if may_come else f"no {role or Role.SLC}"
        return Setback(reason, waits=True, cause=cause, is_absence=True, subject=error.subject)
    # Freeing space or installing a package changes none of the files that are watched.
    lasting = not isinstance(error, OutputError | UsageError)
    return Setback(reason, waits=False, cause=reason, lasting=lasting, blamed=tuple(map(str, error.paths)))


@dataclass
class Result:
    """What came of a task.

    Attributes
    ----------
    verdict
        The worst that befell any of its products.
    remark
        Why it is skipped, or what a take that is ready would fetch.
    setbacks
        What keeps products from being made.
    hindrances
        What keeps provisional products from ever being upgraded.
    made
        The products that are new to the batch, by stem, also if another one failed.
    known
        Fresh descriptions of old products.
    replaced
        The stems of those that the new ones supersede.
    """

    verdict: Verdict = "unchanged"
    remark: str = ""
    setbacks: list[Setback] = field(default_factory=list)
    hindrances: list[Setback] = field(default_factory=list)
    made: dict[str, Made] = field(default_factory=dict)
    known: dict[str, Made] = field(default_factory=dict)
    replaced: set[str] = field(default_factory=set)
    warnings: list[CollectedWarning] = field(default_factory=list)

    @classmethod
    def of(cls, setback: Setback) -> "Result":
        """Return the result of a task that came to nothing but `setback`."""
        result = cls()
        result.add(setback)
        return result

    @property
    def reason(self) -> str:
        """The setbacks, a line each; or else the remark."""
        return "\n".join(dict.fromkeys(setback.reason for setback in self.setbacks)) or self.remark

    @property
    def is_lasting(self) -> bool:
        """Whether it failed, and another try at the same files would make nothing more."""
        return bool(self.setbacks) and all(setback.lasting for setback in self.setbacks)

    def add(self, *setbacks: Setback) -> None:
        """Note `setbacks`, and let the verdict follow."""
        self.setbacks += setbacks
        self.verdict = "waiting" if all(setback.waits for setback in self.setbacks) else "failed"

    def succeed(self, verdict: Verdict, remark: str = "") -> None:
        """Take on the `verdict` and `remark` of one product, unless another has had a setback."""
        if not self.setbacks:
            self.verdict = verdict
            self.remark = remark
