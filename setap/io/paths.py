"""Paths: file names as people and libraries need them, and the user's home and cache folders."""

import contextlib
import os
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path

from setap.errors import MissingInputError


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


def require_existing(*paths: Path | None) -> None:
    for path in filter(None, paths):
        if not path.exists():
            raise MissingInputError("no such file or folder", "check the path", subject=path)


def expanded(path: Path) -> Path:
    """Expand a leading `~` or `~name`, or return the path unchanged if there is no such home folder."""
    # Path.expanduser would raise in that case.
    return Path(os.path.expanduser(path))  # noqa: PTH111


def cache_folder(chosen: Path | None) -> Path | None:
    """Return `chosen`, else SETAP_CACHE, else the user's cache folder, without creating it.

    The result is None if the folder would be in a home folder that does not exist.
    """
    if named := chosen or os.environ.get("SETAP_CACHE"):
        folder = expanded(Path(named))
        return None if folder.parts[:1] == ("~",) else folder
    import platformdirs

    try:
        folder = platformdirs.user_cache_path("setap")
    except (RuntimeError, KeyError, OSError):
        return None
    # Some releases of platformdirs leave the `~` in place.
    return folder if folder.is_absolute() else None
