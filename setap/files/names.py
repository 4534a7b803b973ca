"""File names as people, text files and libraries need them."""

import contextlib
import os
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path


def written_path(text: str | os.PathLike[str]) -> Path:
    """Return the path that `text`, as written in a file, stands for.

    A name that the locale cannot spell is taken to be UTF-8 on disk, as it is in the file.
    """
    try:
        os.fsencode(text)
    except UnicodeEncodeError:
        text = os.fsdecode(os.fspath(text).encode("utf-8", "surrogateescape"))
    return Path(text)


@contextlib.contextmanager
def plain_path(path: Path) -> Iterator[Path]:
    """Give an ASCII path to the same place as `path`.

    GDAL, NetCDF and ecCodes do not take all names in all locales.
    """
    path = path.absolute()
    if str(path).isascii() or os.name != "posix":
        yield path
        return
    with tempfile.TemporaryDirectory(prefix="setap-") as folder:
        linked = path.parent if path.name.isascii() else path
        (link := Path(folder, plain_name(linked.name))).symlink_to(linked)
        yield link / path.relative_to(linked)


def plain_name(name: str) -> str:
    """Return a safe ASCII file name that keeps what it can of `name`: an SRTM tile is placed by its name."""
    return re.sub(r"[^\w.]|^\.", "_", name[-100:], flags=re.ASCII)
