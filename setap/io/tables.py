"""Reading tables: those that spreadsheets and people write, and those that ship with setap."""

import csv
import io
import logging
import math
import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from setap.errors import BadInputError
from setap.io.input_file import ZIP_MAGIC, InputFile
from setap.io.text import named_lines, read_text
from setap.model.times import parse_time

log = logging.getLogger(__name__)

_BLANKS = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-"}

MOST_ROWS = 100_000

_SEPARATORS = (",", ";", "\t", "|", None)
_TITLE_LINES = 50
# Only full-width forms and fixed-width spaces are folded. Unicode normalisation would also read 10² as 102,
# and change names.
_FIXED_BLANKS = (0xA0, 0x2007, 0x2009, 0x202F, 0x3000)
_PLAIN = {code + 0xFEE0: code for code in range(0x21, 0x7F)} | dict.fromkeys(_FIXED_BLANKS, 0x20)
# This matches a number in any notation, or a date.
_NUMERIC = re.compile(r"[-+−]?[.,]?\d[-+\d.,:/ '\u2019eETZ°%]*|\d\d?[- ][A-Za-z]{3}[- ]\d{4}.*")
# The symbols of an uncertainty or a difference stay in a heading, so that `σx` is not mistaken for `x`.
_NOT_IN_HEADING = re.compile(r"[^a-z0-9σδ∆±]")

_PACKAGE = Path(__file__).parents[1]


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


@dataclass(frozen=True)
class Spreadsheet:
    """A table as it was read.

    Attributes
    ----------
    set_aside
        The lines that look like rows, but are commented out or precede the header.
    headings
        The `plain_heading` of each known column, by its name.
    numeric_columns
        The heading as written and the name, if known, of each column that holds numbers or dates.
    """

    rows: Sequence[Row]
    set_aside: Sequence[Row]
    headings: Mapping[str, str]
    numeric_columns: Sequence[tuple[str, str | None]]

    def numeric_headings_except(self, used: Collection[str]) -> list[str]:
        return [heading for heading, name in self.numeric_columns if name not in used]


def plain_heading(heading: str) -> str:
    """Reduce `heading` to its lower-case letters and digits."""
    return _NOT_IN_HEADING.sub("", heading.lower())


def read_table(
    file: InputFile,
    column_of: Callable[[str], str | None],
    is_header: Callable[[set[str]], bool],
    expected: str,
) -> Spreadsheet:
    """Read a table in any common dialect, and log the lines that are not rows.

    `column_of` maps a `plain_heading` to a column name, or to None if it is unknown. `is_header` decides
    whether a line with these column names is the header. `expected` is the remedy if no line is.
    """
    if file.head(4) in (ZIP_MAGIC, b"\xd0\xcf\x11\xe0"):
        raise file.refusal("is a spreadsheet workbook, not a text file", "save the sheet as CSV")
    text = read_text(file).translate(_PLAIN)
    if text.count("\n") > MOST_ROWS:
        raise file.refusal(f"has more than the limit of {MOST_ROWS} lines", "split it")

    def names_in(cells: Sequence[str]) -> list[str | None] | None:
        names = [column_of(plain_heading(cell)) for cell in cells]
        return names if is_header({name for name in names if name}) else None

    for separator in _SEPARATORS:
        records = list(_records(file, text, separator))
        if header := _find_header(records, names_in):
            for record in records:
                if record.line > header.line and not _looks_like_row(record):
                    _refuse_other_header(file, header, record, names_in(record.cells))
            return _table(file, header, records, aligned=separator is None)
    raise file.refusal("has no header row with the needed columns", expected)


@dataclass(frozen=True)
class _Record:
    """A line that is not blank. The cells of a comment are those after its `#`."""

    line: int
    cells: list[str]
    is_comment: bool


@dataclass(frozen=True)
class _Header:
    line: int
    headings: list[str]
    names: list[str | None]

    def cells_by_name(self, record: _Record) -> dict[str, str]:
        return {name: cell for name, cell in zip(self.names, record.cells, strict=False) if name}


def _looks_like_row(record: _Record) -> bool:
    return sum(bool(_NUMERIC.fullmatch(cell)) for cell in record.cells) >= 3


def _find_header(
    records: Sequence[_Record], names_in: Callable[[Sequence[str]], list[str | None] | None]
) -> _Header | None:
    """Return the last candidate above the first row, since a title may also list the columns."""
    header = None
    for record in records[:_TITLE_LINES]:
        if names := names_in(record.cells):
            if header is None or not record.is_comment:
                header = _Header(record.line, record.cells, names)
        elif header and _looks_like_row(record):
            break
    return header


def _refuse_other_header(
    file: InputFile, header: _Header, record: _Record, names: list[str | None] | None
) -> None:
    """Refuse a second header that differs, since joined tables may differ in column order or units."""
    # A prose comment may also name the columns, but not with one cell for each.
    is_prose = record.is_comment and len(record.cells) != len(header.headings)
    if names and not is_prose and not _repeats(header, record):
        raise file.refusal(
            f"line {record.line} is a second header, which differs from the header on line {header.line}",
            "give all rows the same columns",
        )


def _repeats(header: _Header, record: _Record) -> bool:
    return list(map(plain_heading, record.cells)) == list(map(plain_heading, header.headings))


def _records(file: InputFile, text: str, separator: str | None) -> Iterator[_Record]:
    # A comment is recognised from the line and not from its first cell, because a quoted "#1" is a name.
    lines = [line.strip(" ") for line in text.split("\n")]
    comments = {number for number, line in enumerate(lines, 1) if line.startswith("#")}
    if separator is None:
        for number, line in enumerate(lines, 1):
            if cells := line.strip().lstrip("#").split():
                yield _Record(number, cells, line.strip().startswith("#"))
        return
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    first_line = 1
    try:
        for quoted in reader:
            cells = [cell.strip(" \t\u200b") for cell in quoted]
            if first_line in comments:
                cells[0] = cells[0].lstrip("# ")
            if any(cells):
                _refuse_swallowed_rows(file, first_line, cells, separator)
                yield _Record(first_line, cells, first_line in comments)
            first_line = reader.line_num + 1
    except csv.Error as error:
        raise file.refusal(f"line {reader.line_num} is not valid CSV ({error})", "check its quotes") from None


def _refuse_swallowed_rows(file: InputFile, line: int, cells: Sequence[str], separator: str) -> None:
    """Refuse an unclosed quote, which would merge the following rows into one cell."""
    lines = [inner for cell in cells if "\n" in cell for inner in cell.split("\n")]
    for inner in lines:
        parts = [part.strip() for part in inner.split(separator)]
        if _looks_like_row(_Record(line, parts, is_comment=False)):
            raise file.refusal(f"a quote on line {line} encloses the rows after it", "close or remove it")


def _table(file: InputFile, header: _Header, records: Sequence[_Record], aligned: bool) -> Spreadsheet:
    names = header.names
    if twice := [name for name in names if name and names.count(name) > 1]:
        raise file.refusal(f"has two columns for {twice[0]}", "remove or rename one")
    rows = []
    set_aside = []
    skipped = []
    for record in records:
        if record.line == header.line:
            continue
        if record.line > header.line and not record.is_comment and not _repeats(header, record):
            _require_all_cells(file, header, record, aligned)
            rows.append(record)
        elif _looks_like_row(record):
            set_aside.append(record)
        else:
            skipped.append(record.line)
    if skipped:
        log.info("%s: skipped as title, comment or repeated header: %s", file, named_lines(skipped))
    mark = decimal_mark([cell for record in rows for cell in header.cells_by_name(record).values()])
    numeric = {k for record in rows for k, cell in enumerate(record.cells) if _NUMERIC.match(cell)}
    return Spreadsheet(
        rows=[Row(file, record.line, header.cells_by_name(record), mark) for record in rows],
        set_aside=[Row(file, record.line, header.cells_by_name(record), mark) for record in set_aside],
        headings={
            name: plain_heading(heading) for name, heading in zip(names, header.headings, strict=True) if name
        },
        numeric_columns=[(header.headings[k] or f"column {k + 1}", names[k]) for k in sorted(numeric)],
    )


def _require_all_cells(file: InputFile, header: _Header, record: _Record, aligned: bool) -> None:
    """Refuse a surplus or missing cell, which would put the following numbers in the wrong columns."""
    cells = record.cells
    if not any(_NUMERIC.match(cell) for cell in cells):
        cause = f"line {record.line} contains no number, only {' '.join(cells)[:40]!r}"
        raise file.refusal(cause, "remove it or start it with #; units belong in the headings")
    named = max(k for k, heading in enumerate(header.headings) if heading) + 1
    if any(cells[len(header.headings) :]) or (len(cells) < named and (aligned or len(cells) > 1)):
        cause = f"line {record.line} has {len(cells)} cells under {named} headings"
        raise file.refusal(cause, "give every row all its cells, and quote cells that contain the separator")


def read_packaged_table(name: str) -> list[dict[str, str]]:
    """Return the rows of a CSV file in `aux_data/`, without its comment lines."""
    # A wheel holds the folder inside the package; a checkout holds it beside the package.
    folder = _PACKAGE / "aux_data" if (_PACKAGE / "aux_data").is_dir() else _PACKAGE.parent / "aux_data"
    lines = (folder / name).read_text(encoding="utf-8").splitlines()
    return list(csv.DictReader(line for line in lines if not line.startswith("#")))
