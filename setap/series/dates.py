"""The dates that a user asks for: a span, a list, a text file, or the dates of a MintPy file."""

import datetime
import logging
import os
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import h5py
import numpy as np

from setap.errors import MissingInputError, UsageError
from setap.io.input_file import InputFile
from setap.io.signatures import HDF5_MAGIC
from setap.io.text import as_text, named_lines, read_text
from setap.model import arguments
from setap.model.arguments import DateLike, PathLike
from setap.model.times import TimeSpan, after, parse_date
from setap.sampling.user_grid import UserGrid, opened_hdf5

log = logging.getLogger(__name__)

_FIRST_DAY = datetime.date(2014, 4, 3)
_LAST_DAY = datetime.date(2199, 12, 31)
_MOST_DATES = 100_000
# A data take lasts less than this, so no slice of a pass starts farther from any of its bursts.
_LONGEST_TAKE_S = 1800.0

_DAY = r"\d{8}|\d{4}-\d\d?-\d\d?|\d{4}/\d\d?/\d\d?|\d\d?\.\d\d?\.\d{4}|\d\d?[- ][A-Za-z]{3}[- ]\d{4}"
_TIME = r"(?:T\d\d(?::?\d\d){0,2}| \d\d:\d\d(?::\d\d)?)(?:\.\d+)?"
# In `A-B`, the start of the second date is not a time zone.
_ZONE = r"Z|[-+]\d\d(?::?\d\d)?(?![-/\d])"
_DATE = re.compile(rf"(?<![\d.])(?:{_DAY})(?:{_TIME}(?:{_ZONE})?)?(?!\.?\d)", re.ASCII)
# These separate dates, and the two dates of a pair such as `20200131_20200212`.
_SEPARATORS = re.compile(r"[-\s,;:/_|\"'\[\]()]+")
# Text that remains beside the dates and looks like this is a mistyped date, not another column.
_MISTYPED = re.compile(r"(?<![\d.])\d{6,}(?!\.?\d)|\d+([-./])\d+\1\d+", re.ASCII)
_REMEDY = "give dates such as 20200131,20200212, a text file of dates, or MintPy's timeseries.h5"


def _dates_argument(value: object, name: str) -> Path | list[datetime.date]:
    """Return the listed dates, or the path of the file that holds them."""
    if isinstance(value, os.PathLike) or (isinstance(value, str) and _is_file_name(value)):
        return arguments.path(value, name)
    return [
        date for item in arguments.several(lambda item, _: item, value, name) for date in _listed(item, name)
    ]


Dates = Annotated[Iterable[DateLike] | PathLike, _dates_argument]


@dataclass(frozen=True)
class DateSelection:
    """The days from `first` to `last`, or only those `listed`, which may come from a `file`."""

    first: datetime.date
    last: datetime.date
    listed: frozenset[datetime.date] = frozenset()
    file: Path | None = None

    @classmethod
    def checked(cls, start: object, stop: object, dates: object) -> "DateSelection":
        """Check the arguments. Either `start` and `stop`, or `dates`, must be given."""
        first = arguments.optional(arguments.date, start, "start")
        last = arguments.optional(arguments.date, stop, "stop")
        if dates is None and first and last:
            if last < first:
                raise UsageError(
                    f"the stop date {last} is before the start date {first}", "swap --start and --stop"
                )
            return cls(_within_mission(first), _within_mission(last))
        if dates is None or first or last:
            raise UsageError("the dates are not defined", "give either --start and --stop, or --dates")
        given = _dates_argument(dates, "dates")
        file = given if isinstance(given, Path) else None
        listed = _in_file(InputFile(given)) if isinstance(given, Path) else given
        if not listed:
            raise arguments.wrong(dates, "dates", "at least one date")
        if outside := [date for date in listed if date != _within_mission(date)]:
            raise UsageError(
                f"{outside[0]} is outside the Sentinel-1 mission, which began in April 2014",
                "correct the date",
            )
        return cls(min(listed), max(listed), frozenset(listed), file)

    def __contains__(self, date: datetime.date) -> bool:
        return date in self.listed if self.listed else self.first <= date <= self.last

    def __str__(self) -> str:
        if self.first == self.last:
            return f"on {self.first}"
        return f"{'on the dates ' if self.listed else ''}from {self.first} to {self.last}"


@dataclass(frozen=True)
class UserDates:
    """The `days` of the user's own time series, which name the dates of a stack, and their `source`.

    If they are a selection, products of other days are skipped.
    """

    days: frozenset[datetime.date] = frozenset()
    source: str = ""
    is_selection: bool = False

    @classmethod
    def of(cls, selection: DateSelection | None, grid: UserGrid | None) -> "UserDates":
        """Take the dates that were asked for, or else those of a MintPy file that serves as the grid."""
        if selection:
            source = str(InputFile(selection.file)) if selection.file else "--dates"
            return cls(selection.listed, source, is_selection=True)
        if grid and grid.mintpy_attributes and (days := mintpy_dates(InputFile(grid.path))):
            return cls(frozenset(days), str(grid))
        return cls()

    def may_include(self, span: TimeSpan) -> bool:
        return not self.is_selection or bool(self.days & (days_near(span.start) | days_near(span.stop)))


def days_near(time: np.datetime64) -> set[datetime.date]:
    """Return the days on which a slice of the pass at `time` may start: two near midnight, otherwise one."""
    return {parse_date(str(after(time, offset_s))) for offset_s in (-_LONGEST_TAKE_S, _LONGEST_TAKE_S)}


def _within_mission(date: datetime.date) -> datetime.date:
    return min(max(date, _FIRST_DAY), _LAST_DAY)


def _is_file_name(text: str) -> bool:
    has_words = re.search(r"[^\W\d_]", _DATE.sub("", text))
    return bool(has_words) or ("\0" not in text and os.path.lexists(text))


def _split(text: str) -> tuple[list[datetime.date], str]:
    """Return the dates in `text`, and the text that remains. An impossible date remains."""
    dates = []

    def take(found: re.Match[str]) -> str:
        try:
            dates.append(parse_date(found[0]))
        except ValueError:
            return found[0]
        return " "

    return dates, _DATE.sub(take, text)


def _listed(item: object, name: str) -> list[datetime.date]:
    if not isinstance(item, str):
        return [arguments.date(item, name)]
    dates, rest = _split(item)
    if _SEPARATORS.sub("", rest):
        raise arguments.wrong(rest.strip(" ,;"), name, "a date such as 2020-01-31 or 20200131")
    return dates


def _in_file(file: InputFile) -> list[datetime.date]:
    if not file.path.is_file():
        raise MissingInputError("no such file", _REMEDY, subject=file)
    if file.head(4) == HDF5_MAGIC:
        dates = mintpy_dates(file)
        if not dates:
            raise file.refusal("has no list of dates", "name MintPy's timeseries.h5 or inputs/ifgramStack.h5")
        return dates
    dates = _in_text_file(file)
    if not dates:
        raise file.refusal("contains no date", _REMEDY)
    return dates


def _in_text_file(file: InputFile) -> list[datetime.date]:
    """Read every date of a list or a table. Titles above the first date, and other columns, are skipped."""
    dates: list[datetime.date] = []
    with_other_text = []
    for number, line in enumerate(read_text(file).splitlines(), 1):
        own, rest = _split(line.partition("#")[0])
        has_other_text = bool(_SEPARATORS.sub("", rest))
        mistyped = _MISTYPED.search(rest) or _DATE.search(rest)
        is_title = not dates and re.search(r"[^\W\d_]", rest)
        if mistyped or (has_other_text and not own and not is_title):
            word = mistyped[0] if mistyped else rest.strip()
            raise file.refusal(f"line {number} has {word[:30]!r}, which is not a valid date", _REMEDY)
        if has_other_text:
            with_other_text.append(number)
        dates += own
    if with_other_text:
        log.info("%s: text that is not a date is skipped on %s", file, named_lines(with_other_text))
    return dates


def mintpy_dates(file: InputFile) -> list[datetime.date]:
    """Read the dates of a time series, or the pairs of a stack of interferograms. Other files have none."""
    with opened_hdf5(file.path) as root:
        dataset = root.get("date")
        if not isinstance(dataset, h5py.Dataset) or not 0 < (dataset.size or 0) <= _MOST_DATES:
            return []
        items = np.ravel(dataset[()]).tolist()
    try:
        return [parse_date(as_text(item)) for item in items]
    except ValueError as error:
        raise file.refusal(f"its dataset `date` has an invalid date ({error})", _REMEDY) from None
