"""The cells of a table as numbers and times, in the spellings of several countries."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from setap.errors import BadInputError
from setap.files.input_file import InputFile
from setap.model.times import parse_time

_BLANKS = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-"}


@dataclass(frozen=True)
class Row:
    """A row of a table, with its cells by column name.

    `line` counts from 1, and `mark` is the decimal mark of the whole table.
    """

    file: InputFile
    line: int
    cells: Mapping[str, str]
    mark: str

    def has(self, *names: str) -> bool:
        """Return whether all these columns hold a value, and not a blank or a placeholder such as `n/a`."""
        return all(self.cells.get(name, "").lower() not in _BLANKS for name in names)

    def number(self, name: str) -> float:
        """Read a cell as a finite number, which may have thousands separators."""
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
        try:
            return parse_time(self.cells.get(name, ""))
        except ValueError:
            remedy = "write it as 2020-01-31T12:00:00.5 in UTC, or as a decimal year"
            raise self.refusal(name, remedy) from None

    def refusal(self, name: str, remedy: str) -> BadInputError:
        """Make an error that quotes the cell."""
        return self.file.refusal(f"line {self.line} has {self.cells.get(name, '')[:40]!r} as {name}", remedy)


def decimal_mark(numbers: Sequence[str]) -> str:
    """Return the decimal mark, point or comma, that most of the cells have."""
    # If a number has both marks, the last is the decimal mark. A single mark before three digits is
    # ambiguous.
    votes = [
        found[1]
        for cell in numbers
        if (found := re.fullmatch(r"[-+−]?[\d., '\u2019]*([.,])(?!\d{3}$)\d+([eE][-+]?\d+)?°?", cell))
    ]
    if not votes:
        votes = [mark for cell in numbers for mark in ".," if re.fullmatch(rf"[-+−]?\d+\{mark}\d+", cell)]
    return "," if votes.count(",") > votes.count(".") else "."
