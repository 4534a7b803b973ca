"""The small tables that ship with setap."""

import csv
from pathlib import Path

_PACKAGE = Path(__file__).parents[1]


def read_packaged_table(name: str) -> list[dict[str, str]]:
    """Return the rows of a CSV file in `aux_data/`, without its comment lines."""
    # A wheel holds the folder inside the package; a checkout holds it beside the package.
    folder = _PACKAGE / "aux_data" if (_PACKAGE / "aux_data").is_dir() else _PACKAGE.parent / "aux_data"
    lines = (folder / name).read_text(encoding="utf-8").splitlines()
    return list(csv.DictReader(line for line in lines if not line.startswith("#")))
