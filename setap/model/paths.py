"""Paths that are written inside text files."""

import os
from pathlib import Path


def written_path(text: str | os.PathLike[str]) -> Path:
    """A name that the locale cannot spell is taken to be UTF-8 on disk, as it is in the file."""
    try:
        os.fsencode(text)
    except UnicodeEncodeError:
        text = os.fsdecode(os.fspath(text).encode("utf-8", "surrogateescape"))
    return Path(text)
