"""The user's home and cache folders, which a process in a container may lack."""

import os
from pathlib import Path


def expanded(path: Path) -> Path:
    """Expand a leading `~` or `~name`, or return the path unchanged if there is no such home folder."""
    # Path.expanduser would raise in that case.
    return Path(os.path.expanduser(path))  # noqa: PTH111


def cache_folder(chosen: Path | None) -> Path | None:
    """Return `chosen`, else SETAP_CACHE, else the user's cache folder, without creating it.

    The result is None if the folder would lie in a home folder that does not exist.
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
