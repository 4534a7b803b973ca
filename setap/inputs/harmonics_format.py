"""The rows of the IERS's tables of tidal harmonics.

A compiled loop parses them, because NumPy's reader takes 2 % of a whole run for FES2004.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from setap.compiled import kernel
from setap.model.arrays import Bools, Floats, Ints

_DOODSON, _NAME, _DEGREE_COLUMN, _ORDER, _FIRST_VALUE = range(5)
_WORDS = 8
_LINE_FEED, _BLANK, _PLUS, _MINUS, _POINT, _ZERO = b"\n +-.0"
_SHORTEST_ROW_BYTES = 2 * _WORDS
# This limit is far above any model's degree, and twenty times the largest coefficient of FES2004.
_LARGEST = 1000.0
_MOST_DIGITS = 15


class FaultyRowError(ValueError):
    """The line at `index`, counted from 0, is not a valid row."""

    def __init__(self, index: int) -> None:
        super().__init__(index)
        self.index = index


@dataclass(frozen=True)
class Rows:
    """Each row's Doodson number, degree and order, and its `C+`, `S+`, `C-` and `S-`, shaped (row, 4)."""

    doodson: Floats
    degree: Ints
    order: Ints
    values: Floats

    def where(self, kept: Bools) -> "Rows":
        at = np.flatnonzero(kept)
        return Rows(
            doodson=self.doodson[at], degree=self.degree[at], order=self.order[at], values=self.values[at]
        )


def read_rows(text: str) -> Rows:
    """Read the text below a table's heading, skipping blank lines.

    Each line must hold a Doodson number, a name, a degree, an order and four decimal numbers, all in range.
    """
    content = np.frombuffer(f"{text}\n".encode(errors="replace"), np.uint8)
    words = np.empty((len(content) // _SHORTEST_ROW_BYTES + 1, _WORDS))
    count, faulty_line = _scan(content, words)
    if faulty_line >= 0:
        raise FaultyRowError(faulty_line)
    words = words[:count]
    return Rows(
        doodson=words[:, _DOODSON].copy(),
        degree=words[:, _DEGREE_COLUMN].astype(np.int64),
        order=words[:, _ORDER].astype(np.int64),
        values=words[:, _FIRST_VALUE:],
    )


@kernel
def _scan(content: NDArray[np.uint8], words: Floats) -> tuple[int, int]:
    """Fill `words`, and return the row count and the first faulty line or -1. `content` ends in a newline."""
    row = line = word = at = 0
    while at < len(content):
        if content[at] == _LINE_FEED:
            if word > 0:
                degree = words[row, _DEGREE_COLUMN]
                order = words[row, _ORDER]
                if word < _WORDS or not 0 <= order <= degree or degree != int(degree) or order != int(order):
                    return row, line
                row += 1
            word = 0
            line += 1
        if content[at] <= _BLANK:
            at += 1
        elif word == _NAME:
            while content[at] > _BLANK:
                at += 1
            word += 1
        else:
            sign = -1.0 if content[at] == _MINUS else 1.0
            if content[at] == _MINUS or content[at] == _PLUS:
                at += 1
            whole = digits = 0
            divisor = 1
            is_fraction = False
            while content[at] > _BLANK:
                digit = int(content[at]) - _ZERO
                if 0 <= digit <= 9 and digits < _MOST_DIGITS:
                    whole = 10 * whole + digit
                    digits += 1
                    divisor *= 10 if is_fraction else 1
                elif content[at] == _POINT and not is_fraction:
                    is_fraction = True
                else:
                    return row, line
                at += 1
            if digits == 0 or word == _WORDS or whole / divisor >= _LARGEST:
                return row, line
            words[row, word] = sign * whole / divisor
            word += 1
    return row, -1
