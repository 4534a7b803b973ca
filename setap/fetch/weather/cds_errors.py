"""The refusals of the Climate Data Store that need different handling."""

from setap.errors import MissingInputError
from setap.fetch.http import OutageError


class JobError(OutageError):
    """A request has ended without a result, so there is nothing to wait for."""


class QueueFullError(JobError):
    """A job was rejected because the account has too many others queued."""


class AbsentError(JobError):
    """The CDS does not have the data, or not yet. `words` is its explanation."""

    def __init__(self, url: str, words: str) -> None:
        super().__init__(url, f"does not have the data ({words})")
        self.words = words


class TooLargeError(MissingInputError):
    """A request exceeds the cost limit of its dataset."""
