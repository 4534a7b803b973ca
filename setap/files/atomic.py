"""Putting results under their final names only when they are complete."""

import contextlib
import json
import logging
import os
import shutil
import uuid
from collections.abc import Iterator, Sequence
from pathlib import Path

import filelock

from setap.errors import OutputError
from setap.files.locks import held_lock
from setap.messages import printable

log = logging.getLogger(__name__)

_WORK_SUFFIX = ".setap-partial"
_LOCK_SUFFIX = ".setap-lock"
_SWAP_NOTE = "swap.json"


class Workspace:
    """A hidden `folder` beside the result's final place, held by one process at a time."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def publish(self, finished: Path, name: str, superseded: Sequence[Path] = ()) -> Path:
        """Give a result its name, and only then remove the results that it replaces.

        Parameters
        ----------
        finished
            The complete file or folder, inside the workspace.
        name
            Its final name, beside the workspace.
        superseded
            The results that it replaces, which go when the workspace is cleared.

        Returns
        -------
        Path
            Its final place.
        """
        for path in (*finished.rglob("*"), finished):
            _sync(path)
        final = self.folder.parent / name
        if final in superseded and final.is_dir():
            # A folder cannot be renamed onto another. If we die in between, the next run puts it back.
            self._note_swap(name, [])
            final.rename(self.folder / "previous")
        self._note_swap(name, [path.name for path in superseded if path != final])
        finished.replace(final)
        _sync(final.parent)
        return final

    def clear(self) -> None:
        """Finish or undo a swap that was under way, and remove the folder."""
        with contextlib.suppress(FileNotFoundError, NotADirectoryError, ValueError):
            name, superseded = json.loads((self.folder / _SWAP_NOTE).read_text())
            final = self.folder.parent / Path(name).name
            if not final.exists():
                (self.folder / "previous").rename(final)
            else:
                for k, old in enumerate(superseded):
                    with contextlib.suppress(FileNotFoundError):
                        (self.folder.parent / Path(old).name).rename(self.folder / f"superseded-{k}")
        shutil.rmtree(self.folder, ignore_errors=True)

    def _note_swap(self, name: str, superseded: Sequence[str]) -> None:
        (self.folder / _SWAP_NOTE).write_text(json.dumps([name, superseded]))


@contextlib.contextmanager
def workspace(folder: Path, key: str) -> Iterator[Workspace]:
    """Give an empty workspace in `folder`, once no other process works on `key`.

    Raises `OutputError` in place of any OSError.
    """
    with refusing_output(folder):
        folder.mkdir(parents=True, exist_ok=True)
        clear_remains(folder)
        with held_lock(folder / f".{key}{_LOCK_SUFFIX}"):
            space = Workspace(folder / f".{key}{_WORK_SUFFIX}")
            space.clear()
            try:
                space.folder.mkdir()
                yield space
            finally:
                space.clear()


def clear_remains(folder: Path) -> None:
    """Remove what killed runs left in `folder`. A workspace whose lock is held belongs to a live one."""
    for lock_path in folder.glob(f".*{_LOCK_SUFFIX}"):
        with contextlib.suppress(filelock.Timeout, OSError, OutputError), held_lock(lock_path, wait=False):
            Workspace(lock_path.with_suffix(_WORK_SUFFIX)).clear()


@contextlib.contextmanager
def atomic_file(path: Path) -> Iterator[Path]:
    """Give a hidden name, with the suffix of `path`, to write to.

    The file takes the place of `path` when the block ends. Raises `OutputError` in place of any OSError.
    """
    draft = path.with_name(f".{uuid.uuid4().hex[:12]}.partial{path.suffix}")
    with refusing_output(path):
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            yield draft
            _sync(draft)
            draft.replace(path)
        finally:
            with contextlib.suppress(OSError):
                draft.unlink()


@contextlib.contextmanager
def refusing_output(path: Path) -> Iterator[None]:
    """Raise an OSError of the block as the `OutputError` that `path` cannot be written."""
    try:
        yield
    except OSError as error:
        cause = printable(str(error.strerror or error))
        remedy = "check its permissions and free space, or choose another place with -o"
        raise OutputError(f"cannot be written ({cause})", remedy, subject=path) from error


def _sync(path: Path) -> None:
    """Without this, a power cut could leave the final name on empty files."""
    if os.name == "posix":
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        except OSError:
            # Some network file systems cannot sync a folder.
            if not path.is_dir():
                raise
        finally:
            os.close(descriptor)
