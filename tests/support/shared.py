"""Where the real third-party files are. They are not part of the project."""

import os
from pathlib import Path

import pytest

SHARED = Path(os.environ.get("SETAP_SHARED", Path(__file__).parents[3] / "shared"))
DATA = SHARED / "data"

needs_shared = pytest.mark.skipif(not DATA.is_dir(), reason="needs the real files in ../shared/data")


def real(pattern):
    """The one real file that matches `pattern` under the data folder."""
    (path,) = DATA.glob(pattern)
    return path
