"""Writing tables for spreadsheets."""

import csv
import math
from collections.abc import Iterable, Sequence
from pathlib import Path

from setap.files.outputs import InputPaths, output_file

Cell = str | int | float | None


def write_csv(
    path: Path,
    headings: Sequence[str],
    rows: Iterable[Sequence[Cell]],
    decimals: int = 6,
    inputs: InputPaths = (),
) -> None:
    """Write a CSV file in UTF-8, in which text stays text when a spreadsheet opens it.

    None and NaN give an empty cell.
    """
    with output_file(path, inputs) as draft, draft.open("w", encoding="utf-8", newline="") as stream:
        writer = csv.writer(stream)
        writer.writerow(headings)
        writer.writerows([_as_text(cell, decimals) for cell in row] for row in rows)


def _as_text(cell: Cell, decimals: int) -> str:
    if isinstance(cell, str):
        # A spreadsheet would run such a cell as a formula.
        return f"'{cell}" if cell.startswith(("=", "+", "-", "@", "\t", "\r")) else cell
    if isinstance(cell, float):
        return "" if math.isnan(cell) else f"{cell:.{decimals}f}"
    return "" if cell is None else str(cell)
