"""The result of testing one service, as a row of `setap fetch --check`."""

from dataclasses import dataclass
from enum import StrEnum


class State(StrEnum):
    """How far the test of a service got. Only `DOWN` is a fault of the service."""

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
    """The result of testing one service. It contains no secret.

    Attributes
    ----------
    service
        The setting under [urls], followed by the part that was tested if there are several.
    newest
        The newest available date as YYYY-MM-DD, or empty if the service does not report one.
    advice
        The problem and its remedy, or empty.
    """

    service: str
    state: State
    newest: str = ""
    advice: str = ""
