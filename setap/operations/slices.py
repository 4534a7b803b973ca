"""Separating the damaged slices of a take from the intact ones."""

import os
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

from setap.errors import BadInputError, MissingInputError, SetapError
from setap.inputs.discovery import PASSED_OVER, discover
from setap.inputs.slc.identity import SLC_NAME
from setap.inputs.slc.pieces import read_pieces


def damaged_slices(sources: Sequence[Path]) -> dict[Path, SetapError]:
    """Return the unreadable SLCs under `sources` with their errors, provided that another SLC is intact.

    An SLC is recognised by ESA's name for it, so loose annotations cannot be separated.
    """
    damaged: dict[Path, SetapError] = {}
    has_sound = False
    for path in _named_like_slcs(sources):
        try:
            has_sound |= bool(read_pieces(discover([path])))
        except (BadInputError, MissingInputError) as error:
            damaged[path] = error
    return damaged if has_sound else {}


def without(sources: Sequence[Path], left_out: Collection[Path]) -> list[Path]:
    """Return paths that cover everything under `sources` except `left_out`."""
    kept = []
    for path in sources:
        if any(path in other.parents for other in left_out):
            children = sorted(child for child in path.iterdir() if not PASSED_OVER.fullmatch(child.name))
            kept += without(children, left_out)
        elif path not in left_out:
            kept.append(path)
    return kept


def _named_like_slcs(sources: Sequence[Path]) -> list[Path]:
    """The innermost of nested names counts, since a take's folder may be named after its first slice."""
    named = [path for path in _all_under(sources) if SLC_NAME.match(path.name)]
    slcs = [path for path in named if path.is_dir() or path.suffix.lower() == ".zip"]
    return [path for path in slcs if not any(path in other.parents for other in slcs)]


def _all_under(sources: Sequence[Path]) -> Iterator[Path]:
    for source in sources:
        yield source
        for folder, subfolders, names in os.walk(source):
            subfolders[:] = sorted(name for name in subfolders if not PASSED_OVER.fullmatch(name))
            yield from (Path(folder, name) for name in [*subfolders, *sorted(names)])
