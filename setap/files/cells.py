"""The cells of a table as numbers and times, in the spellings of several countries."""

import datetime
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from setap.errors import BadInputError
from setap.files.input_file import InputFile
from setap.model.times import after, utc

_BLANKS = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-"}
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


@dataclass(frozen=True)
class Row:
    """A row of a table, with its cells by the name of their column.

    `line` counts from 1 in `file`, and `mark` is the decimal mark of the whole table.
    """

    file: InputFile
    line: int
    cells: Mapping[str, str]
    mark: str

    def has(self, *names: str) -> bool:
        """Tell whether all the columns `names` hold a value, and not a blank or a mark such as `n/a`."""
        return all(self.cells.get(name, "").lower() not in _BLANKS for name in names)

    def number(self, name: str) -> float:
        """Read the column `name` as a finite number. Raises `BadInputError` if it is none."""
        text = self.cells.get(name, "").replace("−", "-").removesuffix("°")
        group = "[ '\u2019" + {".": ",", ",": "."}[self.mark] + "]"
        if re.fullmatch(rf"[-+]?\d{{1,3}}({group}\d{{3}})+(\{self.mark}\d*)?", text):
            text = re.sub(group, "", text)
        if not re.fullmatch(rf"[-+]?(\d+\{self.mark}?\d*|\{self.mark}\d+)([eE][-+]?\d+)?", text, re.ASCII):
            remedy = f"write a number, with {self.mark!r} as the decimal mark as elsewhere in the table"
            raise self.refusal(name, remedy)
        if not math.isfinite(number := float(text.replace(",", "."))):
            raise self.refusal(name, "write a finite number")
        return number

    def time(self, name: str) -> np.datetime64:
        """Read the column `name` as `parse_time` does. Raises `BadInputError` if it is no time."""
        try:
            return parse_time(self.cells.get(name, ""))
        except (ValueError, OverflowError):
            remedy = "write it as 2020-01-31T12:00:00.5 in UTC, or as a decimal year"
            raise self.refusal(name, remedy) from None

    def refusal(self, name: str, remedy: str) -> BadInputError:
        """Make the error that quotes the cell in the column `name`, and gives `remedy`."""
        return self.file.refusal(f"line {self.line} has {self.cells.get(name, '')[:40]!r} as {name}", remedy)


def parse_time(text: str) -> np.datetime64:
    """Parse `text` to UTC: ISO 8601, `03-JUL-2024`, `31.01.2020` or a decimal year.

    Raises ValueError for anything else, such as the ambiguous `01/02/2020`.
    """
    text = re.sub(r"(?<=\d),(?=\d)", ".", text.strip()).removesuffix("UTC").strip()
    if re.fullmatch(r"(19|20)\d\d(\.\d*)?", text):
        start = utc(f"{text[:4]}-01-01")
        stop = utc(f"{int(text[:4]) + 1}-01-01")
        return after(start, float(text) % 1 * ((stop - start) / np.timedelta64(1, "s")))
    if found := re.match(r"(\d\d?)[- ]([A-Za-z]{3})[- ](\d{4})", text):
        text = f"{found[3]}-{_MONTHS.index(found[2].lower()) + 1:02}-{found[1]:0>2}{text[found.end() :]}"
    elif found := re.match(r"(\d\d?)\.(\d\d?)\.(\d{4})", text):
        text = f"{found[3]}-{found[2]:0>2}-{found[1]:0>2}{text[found.end() :]}"
    elif found := re.match(r"(\d{4})/(\d\d?)/(\d\d?)", text):
        text = f"{found[1]}-{found[2]:0>2}-{found[3]:0>2}{text[found.end() :]}"
    # Python keeps microseconds only, and a microsecond is 7 mm along track.
    fraction = re.search(r"(?<=:\d\d)\.\d+", text)
    moment = datetime.datetime.fromisoformat(text.replace(fraction[0], "") if fraction else text)
    moment = moment.astimezone(datetime.UTC) if moment.tzinfo else moment
    return after(utc(moment.replace(tzinfo=None).isoformat()), float(fraction[0]) if fraction else 0.0)


def decimal_mark(numbers: Sequence[str]) -> str:
    """Return the decimal mark, point or comma, that most of the cells `numbers` have."""
    # With both marks in a number, the last is the decimal one; three digits after a lone mark tell nothing.
    votes = [
        found[1]
        for cell in numbers
        if (found := re.fullmatch(r"[-+−]?[\d., '\u2019]*([.,])(?!\d{3}$)\d+([eE][-+]?\d+)?°?", cell))
    ]
    if not votes:
        votes = [mark for cell in numbers for mark in ".," if re.fullmatch(rf"[-+−]?\d+\{mark}\d+", cell)]
    return "," if votes.count(",") > votes.count(".") else "."
