"""Tables as people save them: commas, semicolons, tabs or blanks; decimal commas; a title row."""

import csv
import datetime
import io
import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from setap.errors import BadInputError
from setap.inputs.files import ZIP_MAGIC, InputFile
from setap.inputs.text import read_text
from setap.model.times import after, utc

MOST_ROWS = 100_000

_SEPARATORS = (",", ";", "\t", "|", None)
_TITLE_LINES = 50
# Full-width forms and fixed blanks. Unicode's own folding would also read 10² as 102, and change names.
_PLAIN = {code + 0xFEE0: code for code in range(0x21, 0x7F)} | dict.fromkeys(
    (0xA0, 0x2007, 0x2009, 0x202F, 0x3000), 0x20
)
_BLANKS = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-"}
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


@dataclass(frozen=True)
class Row:
    """The cells by the name of their column. `mark` is the decimal mark of the whole table."""

    file: InputFile
    line: int
    cells: Mapping[str, str]
    mark: str

    def has(self, *names: str) -> bool:
        return all(self.cells.get(name, "").lower() not in _BLANKS for name in names)

    def number(self, name: str) -> float:
        text = self.cells.get(name, "").replace("−", "-").removesuffix("°")
        group = "[ '\u2019" + {".": ",", ",": "."}[self.mark] + "]"
        if re.fullmatch(rf"[-+]?\d{{1,3}}({group}\d{{3}})+(\{self.mark}\d*)?", text):
            text = re.sub(group, "", text)
        if not re.fullmatch(rf"[-+]?(\d+\{self.mark}?\d*|\{self.mark}\d+)([eE][-+]?\d+)?", text, re.ASCII):
            raise self.refusal(
                name, f"write a number, with {self.mark!r} as the decimal mark as elsewhere in the table"
            )
        if not math.isfinite(number := float(text.replace(",", "."))):
            raise self.refusal(name, "write a finite number")
        return number

    def time(self, name: str) -> np.datetime64:
        try:
            return parse_time(self.cells.get(name, ""))
        except (ValueError, OverflowError):
            raise self.refusal(
                name, "write it as 2020-01-31T12:00:00.5 in UTC, or as a decimal year"
            ) from None

    def refusal(self, name: str, remedy: str) -> BadInputError:
        return self.file.refusal(f"line {self.line} has {self.cells.get(name, '')[:40]!r} as {name}", remedy)


def parse_time(text: str) -> np.datetime64:
    """ISO 8601, `03-JUL-2024`, `31.01.2020` or a decimal year. `01/02/2020` is ambiguous, so a ValueError."""
    text = re.sub(r"(?<=\d),(?=\d)", ".", text.strip()).removesuffix("UTC").strip()
    if re.fullmatch(r"(19|20)\d\d(\.\d*)?", text):
        start, stop = utc(f"{text[:4]}-01-01"), utc(f"{int(text[:4]) + 1}-01-01")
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


def read_rows(
    file: InputFile,
    column_of: Callable[[str], str | None],
    is_header: Callable[[set[str]], bool],
    expected: str,
) -> list[Row]:
    """`column_of` names a column from its heading's lower-case letters and digits; None passes it over."""
    if file.head(4) in (ZIP_MAGIC, b"\xd0\xcf\x11\xe0"):
        raise file.refusal("is a workbook, not text", "save the sheet as CSV")
    text = read_text(file).translate(_PLAIN)
    if text.count("\n") > MOST_ROWS:
        raise file.refusal(f"has more than the limit of {MOST_ROWS} lines", "split it")
    for separator in _SEPARATORS:
        records = list(_records(file, text, separator))
        for k, (_, cells) in enumerate(records[:_TITLE_LINES]):
            names = [column_of(re.sub(r"[^a-z0-9]", "", cell.lower())) for cell in cells]
            if is_header({name for name in names if name}):
                return _rows(file, cells, names, records[k + 1 :], aligned=separator is None)
    raise file.refusal("has no header row with the needed columns", expected)


def _records(file: InputFile, text: str, separator: str | None) -> Iterator[tuple[int, list[str]]]:
    """Each line that is not blank, with its number."""
    if separator is None:
        yield from (
            (k, line.lstrip("#").split() if k == 1 else line.split())
            for k, line in enumerate(text.split("\n"), 1)
            if line.strip()
        )
        return
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        for cells in reader:
            if any(cells := [cell.strip(" \t\u200b") for cell in cells]):
                yield reader.line_num, cells
    except csv.Error as error:
        raise file.refusal(f"line {reader.line_num} is not valid CSV ({error})", "check its quotes") from None


def _rows(
    file: InputFile,
    headings: Sequence[str],
    names: Sequence[str | None],
    records: Sequence[tuple[int, list[str]]],
    aligned: bool,
) -> list[Row]:
    if twice := [name for name in names if name and names.count(name) > 1]:
        raise file.refusal(f"has two columns for {twice[0]}", "remove or rename one")
    named = max(k for k, heading in enumerate(headings) if heading) + 1
    tables = []
    for line, cells in records:
        if cells == headings or cells[0].startswith("#"):
            continue
        # A cell too many or too few would put every number after it in the wrong column.
        if any(cells[len(headings) :]) or (len(cells) < named and (aligned or len(cells) > 1)):
            cause = f"line {line} has {len(cells)} cells under {named} headings"
            raise file.refusal(cause, "give every row all its cells, and quote those that hold the separator")
        tables.append((line, {name: cell for name, cell in zip(names, cells, strict=False) if name}))
    numbers = [cell for _, cells in tables for cell in cells.values()]
    # With both marks in a number, the last is the decimal one; three digits after a lone mark tell nothing.
    votes = [
        found[1]
        for cell in numbers
        if (found := re.fullmatch(r"[-+−]?[\d., '\u2019]*([.,])(?!\d{3}$)\d+([eE][-+]?\d+)?°?", cell))
    ]
    votes = votes or [
        mark for cell in numbers for mark in ".," if re.fullmatch(rf"[-+−]?\d+\{mark}\d+", cell)
    ]
    mark = "," if votes.count(",") > votes.count(".") else "."
    return [Row(file, line, cells, mark) for line, cells in tables]
