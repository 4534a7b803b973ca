"""The cells of a table as text, numbers and times: in one row, or in whole columns."""

import contextlib
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from setap.errors import BadInputError
from setap.io.input_file import InputFile
from setap.model.arrays import Bools, Floats, Ints, Times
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
        if name not in self.cells:
            return self.file.refusal(f"has no column for {name}, which line {self.line} needs", "add it")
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


def plain_numbers(cells: Sequence[str], mark: str) -> Floats | None:
    """Convert cells in bulk, or return None unless all are finite numbers without thousands separators."""
    text = "\n".join(cells)
    if text.isascii() and not text.encode().translate(None, f"0123456789+-eE\n{mark}".encode()):
        with contextlib.suppress(ValueError):
            numbers = np.array(cells if mark == "." else text.replace(",", ".").split("\n"), np.float64)
            if len(numbers) == len(cells) and np.isfinite(numbers).all():
                return numbers
    return None


class Columns:
    """Consecutive rows of a table, by column. The methods do for all rows what those of `Row` do for one."""

    def __init__(self, file: InputFile, lines: Ints, cells: Mapping[str, Sequence[str]], mark: str) -> None:
        self.file = file
        self.lines = lines
        self.cells = cells
        self.mark = mark
        self._plain = {name: plain_numbers(column, mark) for name, column in cells.items()}

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def has_column_of_numbers(self) -> bool:
        return any(numbers is not None for numbers in self._plain.values())

    def row(self, index: int) -> Row:
        cells = {name: column[index] for name, column in self.cells.items()}
        return Row(self.file, int(self.lines[index]), cells, self.mark)

    def has(self, name: str) -> Bools:
        if name not in self.cells or self._plain[name] is not None:
            return np.full(len(self), name in self.cells)
        return np.array([cell.lower() not in _BLANKS for cell in self.cells[name]], bool)

    def has_any(self, names: Sequence[str]) -> Bools:
        return np.asarray(np.any([self.has(name) for name in names], axis=0))

    def numbers(self, name: str, where: Bools) -> Floats:
        """Read a column in the rows `where`, and return 0 for the others."""
        if (plain := self._plain.get(name)) is not None:
            return np.where(where, plain, 0.0)
        indices = np.flatnonzero(where).tolist()
        column = self.cells.get(name)
        read = plain_numbers([column[k] for k in indices], self.mark) if column and indices else None
        numbers = np.zeros(len(self))
        numbers[indices] = [self.row(k).number(name) for k in indices] if read is None else read
        return numbers

    def times(self, name: str, default: np.datetime64 | None) -> Times:
        """Read a column of times. A row without one gets the `default`, or else NaT."""
        times = np.full(len(self), default, "datetime64[ns]")
        parsed: dict[str, np.datetime64] = {}
        for k in np.flatnonzero(self.has(name)).tolist():
            if (cell := self.cells[name][k]) not in parsed:
                parsed[cell] = self.row(k).time(name)
            times[k] = parsed[cell]
        return times

    def refuse(self, is_wrong: Bools, name: str, remedy: str) -> None:
        """Raise the error of the first row that `is_wrong`, if there is one."""
        if is_wrong.any():
            raise self.row(int(is_wrong.argmax())).refusal(name, remedy)
