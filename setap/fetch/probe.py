"""What one service was found to do, as a row of `setap fetch --check`."""

from dataclasses import dataclass
from enum import StrEnum


class State(StrEnum):
    """How far a trial of a service got. Only `DOWN` is the service's fault."""

    REACHABLE = "reachable"
    SIGNED_IN = "signed in"
    LICENCE_ACCEPTED = "licence accepted"
    NOT_INSTALLED = "not installed"
    NO_ACCOUNT = "no account"
    REFUSED = "account refused"
    NO_LICENCE = "licence not accepted"
    NOT_TRIED = "not tried"
    DOWN = "down"


@dataclass(frozen=True)
class Probe:
    """The result of trying one service with its smallest real request. It holds no secret.

    Attributes
    ----------
    service
        Its setting under [urls], followed by the part of it that was tried if there are several.
    state
        How far the trial got.
    newest
        The newest date on offer, as YYYY-MM-DD, or empty if the service does not tell.
    advice
        What went wrong and what to do, or empty.
    """

    service: str
    state: State
    newest: str = ""
    advice: str = ""
