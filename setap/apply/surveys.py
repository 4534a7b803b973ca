"""Telling apart the rows of a target table that share a name."""

import logging
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from setap.files.input_file import InputFile
from setap.files.text import named_lines
from setap.inputs.targets import Target, TargetTable
from setap.model.times import seconds_since

log = logging.getLogger(__name__)

# Rows of one name are one reflector within about an azimuth resolution cell, where their peaks would merge.
_SAME_REFLECTOR_M = 20.0
_SAME_POSITION_M = 1e-4


def row_labels(table: TargetTable) -> dict[int, str]:
    """Return a label for each row of `table`, by line: its name, with the line if another shares that."""
    names = {**{target.line: target.id for target in table}, **table.set_aside}
    lines_of = defaultdict(list)
    for line, name in names.items():
        lines_of[name].append(line)
    return {
        line: name if len(lines_of[name]) == 1 else f"{name} (line {line})"
        for line, name in sorted(names.items())
    }


def warn_of_shared_names(file: InputFile, targets: Sequence[Target]) -> None:
    """Warn if one name in `file` stands for `targets` in different places, as that of a site does."""
    lines = [
        target.line
        for rows in _namesakes(targets)
        if np.ptp([row.position_ecef_m for row in rows], axis=0).max() > _SAME_REFLECTOR_M
        for target in rows
    ]
    if lines:
        log.warning(
            "%s: rows that lie apart share their names (%s); each is a target of its own, known by its line",
            file,
            named_lines(sorted(lines)),
        )


def superseded_rows(targets: Sequence[Target], time: np.datetime64) -> dict[int, str]:
    """Return, by line, why a row is superseded at `time` by another row of the same reflector.

    Either it repeats that row, or its survey epoch is farther from `time`.
    """
    reasons: dict[int, str] = {}
    for namesakes in _namesakes(targets):
        rows = sorted(namesakes, key=lambda row: _age_s(row, time))
        positions_m = np.array([row.position_at(time) for row in rows])
        tree = KDTree(positions_m)
        for k, best in enumerate(rows):
            if best.line in reasons:
                continue
            for later in (j for j in tree.query_ball_point(positions_m[k], _SAME_REFLECTOR_M) if j > k):
                if rows[later].epoch != best.epoch:
                    reasons[rows[later].line] = f"gives way to the survey of nearer date on line {best.line}"
                elif np.linalg.norm(positions_m[later] - positions_m[k]) < _SAME_POSITION_M:
                    reasons[rows[later].line] = f"repeats line {best.line}"
    return reasons


def _namesakes(targets: Sequence[Target]) -> list[list[Target]]:
    rows_of = defaultdict(list)
    for target in targets:
        rows_of[target.id].append(target)
    return [rows for rows in rows_of.values() if len(rows) > 1]


def _age_s(target: Target, time: np.datetime64) -> float:
    return np.inf if target.epoch is None else abs(seconds_since(target.epoch, time))
