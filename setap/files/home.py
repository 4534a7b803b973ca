"""The user's home and cache folders, which a process in a container may lack."""

import os
from pathlib import Path


def expanded(path: Path) -> Path:
    """Return `path` with a leading `~` or `~name` expanded, or as it is if there is no such home."""
    # pathlib would raise here.
    return Path(os.path.expanduser(path))  # noqa: PTH111


def cache_folder(chosen: Path | None) -> Path | None:
    """Return the folder for setap's caches, without making it.

    Parameters
    ----------
    chosen
        The folder that the settings name, if any.

    Returns
    -------
    Path or None
        `chosen`, else SETAP_CACHE, else the user's cache folder. None if that needs a home and there is none.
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
