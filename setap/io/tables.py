"""Reading tables: those that spreadsheets and people write, and those that ship with setap."""

import csv
import io
import itertools
import logging
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from setap.io.cells import Columns, Row, decimal_mark
from setap.io.input_file import ZIP_MAGIC, InputFile
from setap.io.text import count_lines, named_lines, text_blocks
from setap.model.arrays import Ints

log = logging.getLogger(__name__)

_SEPARATORS = (",", ";", "\t", "|", None)
_TITLE_LINES = 50
# So many of the first rows decide which decimal mark the table has.
_VOTING_ROWS = 1000
# A block that is not plain is read line by line, so one odd line slows only its own block.
_BLOCK_CHARACTERS = 1_000_000
_AROUND_CELLS = " \t\u200b"
_COMMENT = re.compile(r"^\s*#", re.MULTILINE)
_LEADING_PERCENT_LINES = re.compile(r"\A(%.*\n)+")
# This matches the line break before a comment or a line without cells.
_NO_ROW = re.compile(r"\n(?=[ \t]*#|[ \t,;|]*\n)")
# Only full-width forms and fixed-width spaces are folded. Unicode normalisation would also read 10² as 102,
# and change names.
_FIXED_BLANKS = (0xA0, 0x2007, 0x2009, 0x202F, 0x3000)
_PLAIN = {code + 0xFEE0: code for code in range(0x21, 0x7F)} | dict.fromkeys(_FIXED_BLANKS, 0x20)
# This matches a number in any notation, or a date.
_NUMERIC = re.compile(r"[-+−]?[.,]?\d[-+\d.,:/ '\u2019eETZ°%]*|\d\d?[- ][A-Za-z]{3}[- ]\d{4}.*")
_NUMERIC_LINE = re.compile(rf"\n[{_AROUND_CELLS}]*({_NUMERIC.pattern})")
# The symbols of an uncertainty or a difference stay in a heading, so that `σx` is not mistaken for `x`.
_NOT_IN_HEADING = re.compile(r"[^a-z0-9σδ∆±]")

_PACKAGE = Path(__file__).parents[1]


def plain_heading(heading: str) -> str:
    """Reduce `heading` to its lower-case letters and digits."""
    return _NOT_IN_HEADING.sub("", heading.lower())


class Table:
    """A table in any common dialect, which is read block by block.

    `column_of` maps a `plain_heading` to a column name, or to None if it is unknown. `is_header` decides
    whether a line with these column names is the header. `expected` is the remedy if no line is.

    Attributes
    ----------
    headings
        The `plain_heading` of each known column, by its name.
    set_aside
        The lines that look like rows, but are commented out or precede the header. It is complete once all
        `blocks` are read.
    """

    def __init__(
        self,
        file: InputFile,
        column_of: Callable[[str], str | None],
        is_header: Callable[[set[str]], bool],
        expected: str,
        most_rows: int,
    ) -> None:
        if file.head(4) in (ZIP_MAGIC, b"\xd0\xcf\x11\xe0"):
            raise file.refusal(
                "is a spreadsheet workbook or a zip file, not a text file",
                "save the sheet as CSV, or unpack it",
            )
        self.file = file
        self._column_of = column_of
        self._is_header = is_header
        self._most_rows = most_rows
        self._texts = map(_with_plain_forms, text_blocks(file, _BLOCK_CHARACTERS))
        # MATLAB, and so StaMPS, marks the lines above the rows with % instead of #.
        self._first_text = _LEADING_PERCENT_LINES.sub(
            lambda lines: re.sub("(?m)^%", "#", lines[0]), next(self._texts, "")
        )
        for self._separator in _SEPARATORS:
            records = _records(file, self._first_text, self._separator, first_line=1)
            self._first_records = list(itertools.islice(records, _TITLE_LINES + _VOTING_ROWS))
            if header := _find_header(self._first_records, self._names_in):
                break
        else:
            raise file.refusal("has no header row with the needed columns", expected)
        self._header = header
        if twice := [name for name in header.names if name and header.names.count(name) > 1]:
            raise file.refusal(f"has two columns for {twice[0]}", "remove or rename one")
        rows = (header.cells_by_name(record) for record in self._first_records if self._is_row(record))
        self._mark = decimal_mark([cell for cells in rows for cell in cells.values()])
        self._numeric: set[int] = set()
        self._skipped: list[int] = []
        self.set_aside: list[Row] = []
        self.headings = {
            name: plain_heading(heading)
            for name, heading in zip(header.names, header.headings, strict=True)
            if name
        }

    def blocks(self) -> Iterator[Columns]:
        """Yield all rows, once. At the end, log the lines that are not rows."""
        above = [record for record in self._first_records if record.line <= self._header.line]
        self._rows_among(above)
        below = self._first_records[len(above) :]
        if below:
            line = below[0].line
            first_text = self._first_text.split("\n", line - 1)[-1]
        else:
            line, first_text = self._first_text.count("\n") + 1, ""
        self._require_few_rows(line - 1)
        for text in itertools.chain([first_text], self._texts):
            columns = self._in_bulk(text, line)
            if columns is None:
                columns = self._line_by_line(text, line)
            if len(columns):
                yield columns
            line += text.count("\n")
        if self._skipped:
            log.info(
                "%s: skipped as title, comment or repeated header: %s", self.file, named_lines(self._skipped)
            )

    def numeric_headings_except(self, used: Collection[str]) -> list[str]:
        """Return the heading, as written, of each other column in which `blocks` has met numbers or dates."""
        header = self._header
        return [
            header.headings[k] or f"column {k + 1}"
            for k in sorted(self._numeric)
            if header.names[k] not in used
        ]

    def _names_in(self, cells: Sequence[str]) -> list[str | None] | None:
        names = [self._column_of(plain_heading(cell)) for cell in cells]
        return names if self._is_header({name for name in names if name}) else None

    def _is_row(self, record: "_Record") -> bool:
        return (
            record.line > self._header.line and not record.is_comment and not _repeats(self._header, record)
        )

    def _require_few_rows(self, header_lines: int) -> None:
        """Count the lines before any is parsed. Blanks and comments matter only if they are too many."""
        if count_lines(self.file) - header_lines <= self._most_rows:
            return
        above = self._first_text.split("\n")[:header_lines]
        rows = -sum(not _NO_ROW.match(f"\n{line}\n") for line in above)
        for text in text_blocks(self.file, _BLOCK_CHARACTERS):
            framed = "\n" + text.removesuffix("\n") + "\n"
            rows += framed.count("\n") - 1 - len(_NO_ROW.findall(framed))
            if rows > self._most_rows:
                raise self.file.refusal(f"has more than the limit of {self._most_rows:,} rows", "split it")

    def _in_bulk(self, text: str, first_line: int) -> Columns | None:
        """Split a block whose every line is a complete row. Return None for any other block."""
        if "#" in text and _COMMENT.search(text):
            return None
        cells = _split_into_columns(text.rstrip("\n"), self._separator, len(self._header.names))
        if cells is None:
            return None
        needs_stripping = any(blank in text for blank in _AROUND_CELLS if blank != self._separator)
        columns = self._columns(
            cells, first_line + np.arange(len(cells[0])), needs_stripping and bool(self._separator)
        )
        # A line with a plain number in it is neither a header, nor a line of units, nor blank.
        if not columns.has_column_of_numbers:
            return None
        self._note_numeric(cells)
        return columns

    def _line_by_line(self, text: str, first_line: int) -> Columns:
        records = self._rows_among(_records(self.file, text, self._separator, first_line))
        width = len(self._header.names)
        rows = [(record.cells + [""] * width)[:width] for record in records]
        cells = [[row[k] for row in rows] for k in range(width)]
        self._note_numeric(cells)
        return self._columns(
            cells, np.array([record.line for record in records], np.int64), needs_stripping=False
        )

    def _rows_among(self, records: Iterable["_Record"]) -> list["_Record"]:
        """Return the rows, and note the other lines."""
        header = self._header
        rows = []
        for record in records:
            if record.line > header.line and not _looks_like_row(record):
                _refuse_other_header(self.file, header, record, self._names_in(record.cells))
            if self._is_row(record):
                _require_all_cells(self.file, header, record, aligned=self._separator is None)
                rows.append(record)
            elif _looks_like_row(record):
                self.set_aside.append(Row(self.file, record.line, header.cells_by_name(record), self._mark))
            elif record.line != header.line:
                self._skipped.append(record.line)
        return rows

    def _columns(self, columns: Sequence[Sequence[str]], lines: Ints, needs_stripping: bool) -> Columns:
        cells = {name: column for name, column in zip(self._header.names, columns, strict=True) if name}
        if needs_stripping:
            cells = {name: [cell.strip(_AROUND_CELLS) for cell in column] for name, column in cells.items()}
        return Columns(self.file, lines, cells, self._mark)

    def _note_numeric(self, columns: Sequence[Sequence[str]]) -> None:
        for k, column in enumerate(columns):
            if k not in self._numeric and _NUMERIC_LINE.search("\n".join(["", *column])):
                self._numeric.add(k)


def _with_plain_forms(text: str) -> str:
    return text if text.isascii() else text.translate(_PLAIN)


def _split_into_columns(text: str, separator: str | None, width: int) -> list[list[str]] | None:
    """Return None unless every line has `width` cells."""
    count = text.count("\n") + 1
    if separator and '"' not in text:
        # Each line break becomes a cell of its own, which shows whether all lines are equally long.
        cells = text.replace("\n", f"{separator}\n{separator}").split(separator)
        if len(cells) != count * (width + 1) - 1 or cells[width :: width + 1].count("\n") != count - 1:
            return None
        return [cells[k :: width + 1] for k in range(width)]
    lines = text.split("\n")
    try:
        rows = list(
            csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
            if separator
            else map(str.split, lines)
        )
    except csv.Error:
        return None
    if len(rows) != count or set(map(len, rows)) != {width}:
        return None
    return [[row[k] for row in rows] for k in range(width)]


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


def _records(file: InputFile, text: str, separator: str | None, first_line: int) -> Iterator[_Record]:
    # A comment is recognised from the line and not from its first cell, because a quoted "#1" is a name.
    lines = [line.strip(" ") for line in text.split("\n")]
    comments = {number for number, line in enumerate(lines, first_line) if line.startswith("#")}
    if separator is None:
        for number, line in enumerate(lines, first_line):
            if cells := line.strip().lstrip("#").split():
                yield _Record(number, cells, line.strip().startswith("#"))
        return
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    number = first_line
    try:
        for quoted in reader:
            cells = [cell.strip(_AROUND_CELLS) for cell in quoted]
            if number in comments:
                cells[0] = cells[0].lstrip("# ")
            if any(cells):
                _refuse_swallowed_rows(file, number, cells, separator)
                yield _Record(number, cells, number in comments)
            number = first_line + reader.line_num
    except csv.Error as error:
        cause = f"line {first_line - 1 + reader.line_num} is not valid CSV ({error})"
        raise file.refusal(cause, "check its quotes") from None


def _refuse_swallowed_rows(file: InputFile, line: int, cells: Sequence[str], separator: str) -> None:
    """Refuse an unclosed quote, which would merge the following rows into one cell."""
    lines = [inner for cell in cells if "\n" in cell for inner in cell.split("\n")]
    for inner in lines:
        parts = [part.strip() for part in inner.split(separator)]
        if _looks_like_row(_Record(line, parts, is_comment=False)):
            raise file.refusal(f"a quote on line {line} encloses the rows after it", "close or remove it")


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
