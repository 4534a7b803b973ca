"""The dates that a user asks for: a span, a list, or those of a MintPy file."""

import contextlib
import datetime
import os
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import h5py
import numpy as np

from setap.errors import MissingInputError, UsageError
from setap.files.input_file import InputFile
from setap.files.signatures import HDF5_MAGIC
from setap.files.text import read_text
from setap.mapping.bands import opened_hdf5
from setap.model import arguments
from setap.model.arguments import DateLike, PathLike
from setap.model.times import parse_date

_FIRST_DAY = datetime.date(2014, 4, 3)
_LAST_DAY = datetime.date(2199, 12, 31)
_DATE = r"(?:\d{8}|\d{4}-\d\d-\d\d)(?:T[\d:]+Z?)?"
# MintPy, ISCE2 and LiCSBAS name an interferogram by such a pair of dates.
_DATE_OR_PAIR = re.compile(rf"({_DATE})(?:[_-]({_DATE}))?", re.ASCII)
_SEPARATORS = r"[\s,;\"']+"
_MOST_DATES = 100_000
_KINDS = "give dates such as 20200131,20200212, a text file of them, or MintPy's timeseries.h5"


def _dates_argument(value: object, name: str) -> PathLike | list[datetime.date]:
    if isinstance(value, str | os.PathLike):
        return arguments.as_written(value, name)
    return arguments.several(arguments.date, value, name)


Dates = Annotated[Iterable[DateLike] | PathLike, _dates_argument]


@dataclass(frozen=True)
class Wanted:
    """The days from `first` to `last`, or only those `listed`, which may come from a `file`."""

    first: datetime.date
    last: datetime.date
    listed: frozenset[datetime.date] = frozenset()
    file: Path | None = None

    @classmethod
    def checked(cls, start: object, stop: object, dates: object) -> "Wanted":
        """Check the arguments. Either `start` and `stop`, or `dates`, must be given."""
        first = arguments.optional(arguments.date, start, "start")
        last = arguments.optional(arguments.date, stop, "stop")
        if dates is None and first and last:
            wanted = cls(first, last)
            if wanted.last < wanted.first:
                raise UsageError(
                    f"the last day, {wanted.last}, is before the first, {wanted.first}", "swap them"
                )
            return cls(_within_mission(wanted.first), _within_mission(wanted.last))
        if dates is None or first or last:
            raise UsageError("the dates are unclear", "give either --start and --stop, or --dates")
        file = Path(dates) if isinstance(dates, str | os.PathLike) and not _is_list(dates) else None
        if file:
            listed = _in_file(InputFile(file))
        else:
            items = _words(dates) if isinstance(dates, str) else dates
            listed = arguments.several(arguments.date, items, "dates")
        if not listed:
            raise arguments.wrong(dates, "dates", "at least one date")
        if outside := [date for date in listed if date != _within_mission(date)]:
            raise UsageError(
                f"{outside[0]} is no date of Sentinel-1, which began in April 2014", "correct it"
            )
        return cls(min(listed), max(listed), frozenset(listed), file)

    def __contains__(self, date: datetime.date) -> bool:
        return date in self.listed if self.listed else self.first <= date <= self.last

    def __str__(self) -> str:
        if self.first == self.last:
            return f"on {self.first}"
        return f"{'on the dates ' if self.listed else ''}from {self.first} to {self.last}"


def _within_mission(date: datetime.date) -> datetime.date:
    return min(max(date, _FIRST_DAY), _LAST_DAY)


def _words(text: str) -> list[str]:
    return [word for word in re.split(_SEPARATORS, text) if word]


def _is_list(dates: str | os.PathLike[str]) -> bool:
    is_numbers = isinstance(dates, str) and re.fullmatch(r"[-+\d\s,;T:Z]*", dates)
    return bool(is_numbers) and not os.path.lexists(dates)


def _in_file(file: InputFile) -> list[datetime.date]:
    if not file.path.is_file():
        raise MissingInputError("no such file", _KINDS, subject=file)
    if file.head(4) == HDF5_MAGIC:
        dates = [_date(word, file, "its `date`") for word in _mintpy_words(file)]
    else:
        dates = []
        for number, line in enumerate(read_text(file).splitlines(), 1):
            words = _words(line.partition("#")[0])
            if number == 1 and [word.lower() for word in words] in (["date"], ["dates"]):
                continue
            for word in words:
                parts = _DATE_OR_PAIR.fullmatch(word)
                texts = filter(None, parts.groups()) if parts else [word]
                dates += [_date(text, file, f"line {number}") for text in texts]
    if not dates:
        raise file.refusal("holds no date", _KINDS)
    return dates


def _mintpy_words(file: InputFile) -> list[str]:
    """Read the dates of a time series, or the pairs of a stack of interferograms."""
    with opened_hdf5(file.path) as root:
        dataset = root.get("date")
        if not isinstance(dataset, h5py.Dataset) or not 0 < (dataset.size or 0) <= _MOST_DATES:
            raise file.refusal("has no list of dates", "name MintPy's timeseries.h5 or inputs/ifgramStack.h5")
        items = np.ravel(dataset[()]).tolist()
    return [item.decode(errors="replace") if isinstance(item, bytes) else str(item) for item in items]


def _date(word: str, file: InputFile, place: str) -> datetime.date:
    # As on the command line, the dates of a list begin with the year.
    if word[:4].isdigit():
        with contextlib.suppress(ValueError):
            return parse_date(word)
    raise file.refusal(f"{place} has {word[:30]!r}, which is no date", _KINDS)
