"""Converting file names for locales, text files and libraries."""

import contextlib
import os
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path


def written_path(text: str | os.PathLike[str]) -> Path:
    """Return the path that a text file names.

    A name that the locale cannot encode is assumed to be UTF-8 on disk, as it is in the file.
    """
    try:
        os.fsencode(text)
    except UnicodeEncodeError:
        text = os.fsdecode(os.fspath(text).encode("utf-8", "surrogateescape"))
    return Path(text)


@contextlib.contextmanager
def plain_path(path: Path) -> Iterator[Path]:
    """Yield an ASCII path to the same place, since GDAL, NetCDF and ecCodes reject some names."""
    path = path.absolute()
    if str(path).isascii() or os.name != "posix":
        yield path
        return
    with tempfile.TemporaryDirectory(prefix="setap-") as folder:
        linked = path.parent if path.name.isascii() else path
        (link := Path(folder, plain_name(linked.name))).symlink_to(linked)
        yield link / path.relative_to(linked)


def plain_name(name: str) -> str:
    """Return a safe ASCII file name that stays close to `name`, since an SRTM tile is located by its name."""
    return re.sub(r"[^\w.]|^\.", "_", name[-100:], flags=re.ASCII)
