"""UTC as `datetime64[ns]`, float seconds from a nearby epoch for computing, and the date parser."""

import datetime
import re
import time as clock
from dataclasses import dataclass
from typing import Literal, overload

import numpy as np

from setap.model.arrays import Floats, Times

SECOND = np.timedelta64(1_000_000_000, "ns")
_ISO = re.compile(r"\d{4}-\d\d-\d\d(T\d\d:\d\d(:\d\d(\.\d{1,18})?)?)?", re.ASCII)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


def utc(text: str) -> np.datetime64:
    """Convert a time field of a fixed file format: extended ISO 8601 without a zone, from 1970 to 2200."""
    if not (_ISO.fullmatch(text) and "1970" <= text[:4] <= "2200"):
        raise ValueError(f"{text!r} is not a valid UTC time")
    return np.datetime64(text, "ns")


def parse_time(text: str) -> np.datetime64:
    """Parse a time to UTC: anything that `parse_date` accepts, a month (`2020-01`) or a decimal year.

    Raises ValueError for other text, and for years outside 1970 to 2200.
    """
    if _ISO.fullmatch(text):
        return utc(text)
    text = _cleaned(text)
    if re.fullmatch(r"(19|20)\d\d(\.\d*)?", text):
        year = TimeSpan(utc(f"{text[:4]}-01-01"), utc(f"{int(text[:4]) + 1}-01-01"))
        return after(year.start, float(text) % 1 * year.duration_s)
    if re.fullmatch(r"\d{4}-\d\d", text):
        return utc(f"{text}-01")
    moment, fraction_s = _calendar_time(text)
    return after(utc(moment.isoformat()), fraction_s)


def parse_date(text: str) -> datetime.date:
    """Parse a date or a time of any year, and return its day in UTC.

    The forms are ISO 8601 (basic or extended), `03-JUL-2024`, `31.01.2020` and `2020/1/31`. A time without a
    zone is UTC. Raises ValueError for other text, such as the ambiguous `01/02/2020`.
    """
    return _calendar_time(_cleaned(text))[0].date()


def _cleaned(text: str) -> str:
    return re.sub(r"(?<=\d),(?=\d)", ".", text.strip()).removesuffix("UTC").strip()


def _calendar_time(text: str) -> tuple[datetime.datetime, float]:
    """Return the time in UTC, and separately the fraction of its second.

    A `datetime` keeps only microseconds, and a microsecond is 7 mm along track.
    """
    if found := re.match(r"(\d\d?)[- ]([A-Za-z]{3})[- ](\d{4})", text):
        text = f"{found[3]}-{_MONTHS.index(found[2].lower()) + 1:02}-{found[1]:0>2}{text[found.end() :]}"
    elif found := re.match(r"(\d\d?)\.(\d\d?)\.(\d{4})", text):
        text = f"{found[3]}-{found[2]:0>2}-{found[1]:0>2}{text[found.end() :]}"
    elif found := re.match(r"(\d{4})([/-])(\d\d?)\2(\d\d?)", text):
        text = f"{found[1]}-{found[3]:0>2}-{found[4]:0>2}{text[found.end() :]}"
    # `fromisoformat` accepts any separator, so it would read the second date of a pair as a time.
    if re.match(r"(\d{8}|\d{4}-\d\d-\d\d)[^Tt ]\d{8}", text):
        raise ValueError(f"{text!r} is a pair of dates")
    fraction = re.search(r"(?<=:\d\d)\.\d+", text)
    moment = datetime.datetime.fromisoformat(text.replace(fraction[0], "") if fraction else text)
    try:
        moment = moment.replace(tzinfo=None) - (moment.utcoffset() or datetime.timedelta())
    except OverflowError:
        raise ValueError(f"{text!r} is outside the calendar") from None
    return moment, float(fraction[0]) if fraction else 0.0


def now() -> np.datetime64:
    """Return the present time in UTC, to the microsecond."""
    return np.datetime64(clock.time_ns() // 1000 * 1000, "ns")


def iso(time: np.datetime64) -> str:
    """Format a time as `YYYY-MM-DDThh:mm:ss.ffffff`, rounded to the microsecond."""
    return str((time + np.timedelta64(500, "ns")).astype("datetime64[us]"))


def compact(time: np.datetime64) -> str:
    """Format a time as `YYYYMMDDThhmmss`, as in file names, truncated to the second."""
    return str(time.astype("datetime64[s]")).replace("-", "").replace(":", "")


def midnight(time: np.datetime64) -> np.datetime64:
    """Return 00:00 UTC of the day of `time`."""
    return np.datetime64(time.astype("datetime64[D]"), "ns")


@overload
def seconds_since(time: np.datetime64, epoch: np.datetime64) -> float: ...
@overload
def seconds_since(time: Times, epoch: np.datetime64) -> Floats: ...
def seconds_since(time: np.datetime64 | Times, epoch: np.datetime64) -> float | Floats:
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
        return seconds_since(self.stop, self.start)

    @property
    def middle(self) -> np.datetime64:
        return after(self.start, self.duration_s / 2)

    def widened(self, seconds: float) -> "TimeSpan":
        """Return the span with `seconds` added at each end."""
        return TimeSpan(after(self.start, -seconds), after(self.stop, seconds))

    def covers(self, other: "TimeSpan") -> bool:
        return bool(self.start <= other.start and other.stop <= self.stop)

    def overlaps(self, other: "TimeSpan") -> bool:
        """Return whether the two spans share at least an instant."""
        return bool(self.start <= other.stop and other.start <= self.stop)

    def __str__(self) -> str:
        return f"{iso(self.start)[:19]} to {iso(self.stop)[:19]} UTC"


def steps_around(span: TimeSpan, unit: Literal["h", "D"]) -> list[np.datetime64]:
    """List the whole hours or days from the last at or before `span` to the first at or after it."""
    first, last = (time.astype(f"datetime64[{unit}]") for time in (span.start, span.stop))
    step = np.timedelta64(1, unit)
    if last < span.stop:
        last += step
    return list(np.arange(first, last + step, step).astype("datetime64[ns]"))
