"""Ocean loading from the IERS's table of FES2004 harmonics (IERS Conventions 2010, section 6.3).

A compiled loop parses the rows, because NumPy's reader takes 2 % of a whole run for FES2004.
"""

import hashlib
import logging
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from setap.compiled import kernel
from setap.inputs.blq import fes2004_translation_ecef_m
from setap.inputs.provenance import UsedInput, peek_at_each
from setap.io.input_file import InputFile
from setap.io.tables import read_packaged_table
from setap.io.text import decoded_head, read_text
from setap.model.arrays import Bools, Floats, Ints
from setap.model.auxiliary import TIDES, Frame, LoadingHarmonics
from setap.model.constants import SEMI_MAJOR_AXIS_M
from setap.model.provenance import Role

log = logging.getLogger(__name__)

_DOODSON, _NAME, _DEGREE_COLUMN, _ORDER, _FIRST_VALUE = range(5)
_WORDS = 8
_LINE_FEED, _BLANK, _PLUS, _MINUS, _POINT, _ZERO = b"\n +-.0"
_SHORTEST_ROW_BYTES = 2 * _WORDS
# This limit is far above any model's degree, and twenty times the largest coefficient of FES2004.
_LARGEST = 1000.0
_MOST_DIGITS = 15

# A file whose header has this line is not checked against FES2004, and is recorded as simulated.
SIMULATED_LINE = "Ocean tide model: simulated by setap"
# This is one unit of the table, expressed as a geoid height.
UNIT_M = 1e-11 * SEMI_MAJOR_AXIS_M
DOODSON_NUMBERS = {
    "M2": 255.555,
    "S2": 273.555,
    "N2": 245.655,
    "K2": 275.555,
    "K1": 165.555,
    "O1": 145.555,
    "P1": 163.555,
    "Q1": 135.655,
    "Mf": 75.555,
    "Mm": 65.455,
    "Ssa": 57.555,
}

_REMEDY = "download the IERS's fes2004_Cnm-Snm.dat again, or use --fetch"
_HEADING = re.compile(r"(?m)^[ \t]*Doodson\s+Darw\s+\w\s+m\s+DelC\+\s+DelS\+\s+DelC-\s+DelS-.*\n")
_HEADER_BYTES = 8192
_C_PLUS, _S_PLUS, _C_MINUS, _S_MINUS = range(4)
_DEGREE = 100
_LONG_PERIOD_DEGREE = 50
_LONG_PERIOD = ("Mf", "Mm", "Ssa")
# These factors convert the table's Doodson arguments to those of a BLQ file (table 6.6 of the Conventions).
_TURNS = {"K1": -1j, "O1": 1j, "P1": 1j, "Q1": 1j}
# Copies of the table differ, and their headers do not say how. These reference values of degree 2 are given
# as tide, order, column and value.
_KNOWN = (
    ("M2", 2, _C_PLUS, -39.36214),
    ("M2", 2, _S_MINUS, 5.24459),
    ("K1", 1, _C_PLUS, 20.22034),
    ("O1", 1, _S_PLUS, -18.02652),
    ("Mf", 0, _C_PLUS, -9.80623),
    ("Mf", 0, _S_PLUS, -2.87460),
    ("Mm", 0, _C_PLUS, -5.83353),
    ("Ssa", 0, _C_PLUS, -3.60843),
)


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

    Each line needs a Doodson number, a name, a degree, an order and four decimal numbers, all in range.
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


@dataclass(frozen=True)
class TideModel:
    """The `table` of a `file`: `C+`, `S+`, `C-` and `S-` in units of 1e-11, shaped (4, order, degree, 11)."""

    file: InputFile
    table: Floats
    is_simulated: bool


@dataclass(frozen=True)
class ChosenModel:
    """The loading of a global model in one frame, and the file that it comes from."""

    harmonics: LoadingHarmonics
    used: tuple[UsedInput, ...]


def read_tide_model(file: InputFile) -> TideModel:
    """Read the eleven main tides, and fix the copy whose long-period tides have the opposite sign.

    A file that is neither FES2004 nor setap's simulated model is refused.
    """
    text = read_text(file, fallback="latin-1")
    heading = _HEADING.search(text, 0, _HEADER_BYTES)
    if not heading:
        raise file.refusal("is not a valid table of tidal harmonics with the columns DelC+ to DelS-", _REMEDY)
    is_simulated = SIMULATED_LINE in text[: heading.start()]
    rows = _rows(file, text, heading.end())
    top = min(int(rows.degree.max()), _DEGREE) if is_simulated else _DEGREE
    size = max(top, 1) + 1
    table = np.zeros((4, size, size, len(TIDES)))
    for k, tide in enumerate(TIDES):
        own = rows.where(rows.doodson == DOODSON_NUMBERS[tide])
        _require_complete(file, tide, own, min(top, _LONG_PERIOD_DEGREE) if tide in _LONG_PERIOD else top)
        table[:, own.order, own.degree, k] = own.values.T
    if not is_simulated:
        _fix_long_period_sign(file, table)
        _require_fes2004(file, table)
    return TideModel(file, table, is_simulated)


def select_model(files: Sequence[InputFile], frame: Frame | None = None) -> ChosenModel | None:
    """Choose a tide model, and return its loading in `frame`, by default that of the solid Earth.

    A file beside the SLC takes priority over one in an archive, and a real model over a simulated one. The
    result is None if there is no file, or only damaged ones in an archive.
    """
    for _, _, file in sorted(peek_at_each(files, lambda one: (one.archived, _is_simulated(one), one))):
        for model in peek_at_each([file], read_tide_model):
            if model.is_simulated and file.archived:
                log.warning("%s: is a simulated tide model; remove it unless the take is simulated too", file)
            frame = frame or "solid-earth"
            used = UsedInput(file, Role.TIDE_MODEL, f"{_title(model)}, {frame} frame")
            return ChosenModel(_harmonics(model, frame), (used,))
    return None


def love_factors() -> tuple[Floats, Floats]:
    """Return PREM's `h' / (1 + k')` and `l' / (1 + k')` from degree 0, in the frame of the solid Earth."""
    rows = read_packaged_table("prem_load_love_numbers.csv")
    vertical = [float(row["h"]) / (1 + float(row["k"])) for row in rows]
    horizontal = [float(row["l"]) / (1 + float(row["k"])) for row in rows]
    # A tide conserves the ocean's mass, so it has no degree 0.
    return np.array([0.0, *vertical]), np.array([0.0, *horizontal])


def _is_simulated(file: InputFile) -> bool:
    return SIMULATED_LINE in decoded_head(file.head(_HEADER_BYTES))


def _rows(file: InputFile, text: str, start: int) -> Rows:
    try:
        rows = read_rows(text[start:])
    except FaultyRowError as fault:
        number = text.count("\n", 0, start) + fault.index + 1
        cause = f"line {number} does not contain a valid tide, degree, order and four decimal coefficients"
        raise file.refusal(cause, _REMEDY) from None
    if not rows.degree.size:
        raise file.refusal("has no coefficients", _REMEDY)
    return rows


def _require_complete(file: InputFile, tide: str, rows: Rows, top: int) -> None:
    if (rows.degree > top).any():
        raise file.refusal(f"has {tide} beyond degree {top}, so it is not FES2004", _REMEDY)
    counts = np.zeros((top + 1, top + 1), int)
    np.add.at(counts, (rows.degree, rows.order), 1)
    is_lacking = np.tril(counts == 0)
    # Degrees 0 and 1 may be left out.
    is_lacking[:2] = False
    for is_wrong, fault in (is_lacking, "lacks"), (counts > 1, "repeats"):
        if is_wrong.any():
            degree, order = np.argwhere(is_wrong)[0]
            raise file.refusal(f"{fault} degree {degree}, order {order} of the tide {tide}", _REMEDY)


def _fix_long_period_sign(file: InputFile, table: Floats) -> None:
    if table[_C_PLUS, 0, 2, TIDES.index("Mf")] > 0:
        log.info("%s: has the opposite sign convention for the long-period tides; converting the sign", file)
        table[..., [TIDES.index(tide) for tide in _LONG_PERIOD]] *= -1


def _require_fes2004(file: InputFile, table: Floats) -> None:
    for tide, order, column, known in _KNOWN:
        found = table[column, order, 2, TIDES.index(tide)]
        if not math.isclose(found, known, abs_tol=1e-3):
            raise file.refusal(
                f"has {found:.5f} in degree 2, order {order} of {tide}, where FES2004 has {known:.5f}, so it "
                "is another model, or has another unit or sign",
                _REMEDY,
            )


def _title(model: TideModel) -> str:
    """Name the model with a hash of its coefficients, which is the same however a copy is packed."""
    # Adding zero turns negative zeros into positive ones.
    mark = hashlib.sha256((model.table + 0.0).astype("<f4").tobytes()).hexdigest()[:8]
    return f"{'simulated' if model.is_simulated else 'FES2004'} harmonics {mark}"


def _harmonics(model: TideModel, frame: Frame) -> LoadingHarmonics:
    """Evaluate equation 6.15 of the Conventions, as complex amplitudes."""
    c_plus, s_plus, c_minus, s_minus = model.table
    scale_m = UNIT_M * np.array([_TURNS.get(tide, 1) for tide in TIDES])
    cosine_m = scale_m * ((c_plus + c_minus) - 1j * (s_plus + s_minus))
    sine_m = scale_m * ((s_plus - s_minus) + 1j * (c_plus - c_minus))
    if not model.is_simulated:
        # The table leaves degree 1 at zero. The water moves in the opposite direction to the solid Earth.
        x_m, y_m, z_m = -fes2004_translation_ecef_m() / math.sqrt(3)
        cosine_m[0, 1] = z_m
        cosine_m[1, 1] = x_m
        sine_m[1, 1] = y_m
    vertical, horizontal = (factor[: len(cosine_m)] for factor in love_factors())
    if frame == "centre-of-mass":
        # The change of frame is a translation of the whole Earth (Blewitt 2003).
        vertical[1] -= 1
        horizontal[1] -= 1
    return LoadingHarmonics(cosine_m=cosine_m, sine_m=sine_m, vertical=vertical, horizontal=horizontal)
