"""The two kinds of time: UTC as `datetime64[ns]`, and float seconds from a nearby epoch for computing."""

import re
import time as clock
from dataclasses import dataclass
from typing import Literal, overload

import numpy as np

from setap.model.arrays import Floats, Times

SECOND = np.timedelta64(1_000_000_000, "ns")
_ISO = re.compile(r"\d{4}-\d\d-\d\d(T\d\d:\d\d(:\d\d(\.\d{1,18})?)?)?", re.ASCII)


def utc(text: str) -> np.datetime64:
    """Parse `text`, an ISO 8601 time without a zone. Raises ValueError for anything else."""
    if not (_ISO.fullmatch(text) and "1970" <= text[:4] <= "2200"):
        raise ValueError(f"{text!r} is not a UTC time")
    return np.datetime64(text, "ns")


def now() -> np.datetime64:
    """Return the present time in UTC, to the microsecond."""
    return np.datetime64(clock.time_ns() // 1000 * 1000, "ns")


def iso(time: np.datetime64) -> str:
    """Write `time` as `YYYY-MM-DDThh:mm:ss.ffffff`, rounded to the microsecond."""
    return str((time + np.timedelta64(500, "ns")).astype("datetime64[us]"))


def compact(time: np.datetime64) -> str:
    """Write `time` as `YYYYMMDDThhmmss`, as in file names, cut to the second."""
    return str(time.astype("datetime64[s]")).replace("-", "").replace(":", "")


def midnight(time: np.datetime64) -> np.datetime64:
    """Return 00:00 UTC of the day of `time`."""
    return np.datetime64(time.astype("datetime64[D]"), "ns")


@overload
def seconds_since(time: np.datetime64, epoch: np.datetime64) -> float: ...
@overload
def seconds_since(time: Times, epoch: np.datetime64) -> Floats: ...
def seconds_since(time: np.datetime64 | Times, epoch: np.datetime64) -> float | Floats:
    """Return the seconds from `epoch` to `time`."""
    return (time - epoch) / SECOND


def after(epoch: np.datetime64, seconds: float) -> np.datetime64:
    """Return the time `seconds` after `epoch`, to the nanosecond."""
    return epoch + np.timedelta64(round(seconds * 1e9), "ns")


@dataclass(frozen=True)
class TimeSpan:
    """An interval from `start` to `stop`, both included, in UTC."""

    start: np.datetime64
    stop: np.datetime64

    @property
    def duration_s(self) -> float:
        """The length of the span in seconds."""
        return seconds_since(self.stop, self.start)

    @property
    def middle(self) -> np.datetime64:
        """The time midway between start and stop."""
        return after(self.start, self.duration_s / 2)

    def widened(self, seconds: float) -> "TimeSpan":
        """Return the span with `seconds` added at each end."""
        return TimeSpan(after(self.start, -seconds), after(self.stop, seconds))

    def covers(self, other: "TimeSpan") -> bool:
        """Tell whether all of `other` lies within this span."""
        return bool(self.start <= other.start and other.stop <= self.stop)

    def overlaps(self, other: "TimeSpan") -> bool:
        """Tell whether this span and `other` share at least an instant."""
        return bool(self.start <= other.stop and other.start <= self.stop)

    def __str__(self) -> str:
        return f"{iso(self.start)[:19]} to {iso(self.stop)[:19]} UTC"


def steps_around(span: TimeSpan, unit: Literal["h", "D"]) -> list[np.datetime64]:
    """List the whole hours or days from the last at or before `span` to the first at or after it.

    `unit` is "h" for hours and "D" for days.
    """
    first, last = (time.astype(f"datetime64[{unit}]") for time in (span.start, span.stop))
    step = np.timedelta64(1, unit)
    if last < span.stop:
        last += step
    return list(np.arange(first, last + step, step).astype("datetime64[ns]"))
