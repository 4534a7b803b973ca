"""Putting results under their final names only when they are complete."""

import contextlib
import json
import os
import shutil
import uuid
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import filelock

from setap.errors import OutputError
from setap.io.locks import held_lock
from setap.messages import printable

_WORK_SUFFIX = ".setap-partial"
_LOCK_SUFFIX = ".setap-lock"
_SWAP_NOTE = "swap.json"
_MOVES_NOTE = "moves.json"


class Workspace:
    """A hidden `folder` beside the result's final place, held by one process at a time."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def publish(self, finished: Path, name: str, superseded: Sequence[Path] = ()) -> Path:
        """Move the `finished` file or folder out of the workspace to `name`, and return its path.

        The `superseded` results are removed only afterwards, when the workspace is cleared.
        """
        for path in (*finished.rglob("*"), finished):
            _sync(path)
        final = self.folder.parent / name
        if final in superseded and final.is_dir():
            # A folder cannot be renamed onto another. After a crash in between, the next run restores it.
            self._note_swap(name, [])
            final.rename(self.folder / "previous")
        self._note_swap(name, [path.name for path in superseded if path != final])
        finished.replace(final)
        _sync(final.parent)
        return final

    def publish_files(self, names: Mapping[Path, str]) -> None:
        """Move each draft out of the workspace to its name, which may lead into subfolders.

        Old and new files are never mixed. If the process is killed between two moves, the next run
        that clears the workspace completes them.
        """
        for draft in names:
            _sync(draft)
        if len(names) == 1:
            ((draft, name),) = names.items()
            move_into_place(draft, self.folder.parent / name)
            return
        moves = [
            (draft.name, name, _size_and_time(self.folder.parent / name)) for draft, name in names.items()
        ]
        (self.folder / _MOVES_NOTE).write_text(json.dumps(moves))
        self._complete_moves()

    def clear(self) -> None:
        """Finish or undo a publication that was under way, and remove the folder."""
        with contextlib.suppress(FileNotFoundError, NotADirectoryError, ValueError):
            self._complete_moves()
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

    def _complete_moves(self) -> None:
        moves = [
            (draft, self.folder.parent / name, old)
            for draft_name, name, old in json.loads((self.folder / _MOVES_NOTE).read_text())
            if (draft := self.folder / Path(draft_name).name).exists() and _stays_inside(Path(name))
        ]
        # A file that has appeared or changed since the note was written is not the one to be replaced.
        for _, final, old in moves:
            if old and _size_and_time(final) == old:
                final.unlink()
        for draft, final, _ in moves:
            if not os.path.lexists(final):
                move_into_place(draft, final)


def move_into_place(draft: Path, final: Path) -> None:
    final.parent.mkdir(parents=True, exist_ok=True)
    draft.replace(final)


def _stays_inside(name: Path) -> bool:
    return not name.anchor and ".." not in name.parts


def _size_and_time(path: Path) -> list[int] | None:
    with contextlib.suppress(FileNotFoundError):
        status = path.lstat()
        return [status.st_size, status.st_mtime_ns]
    return None


@contextlib.contextmanager
def workspace(folder: Path, key: str, needs_lock: bool = True) -> Iterator[Workspace]:
    """Yield an empty workspace in `folder`, once no other process works on `key`.

    A unique key needs no lock, so that it also works on a file system without locks. There, the workspace of
    a killed process is not cleared. An `OSError` becomes an `OutputError`.
    """
    with refusing_output(folder), contextlib.ExitStack() as stack:
        folder.mkdir(parents=True, exist_ok=True)
        clear_remains(folder)
        with contextlib.nullcontext() if needs_lock else contextlib.suppress(OutputError):
            stack.enter_context(held_lock(folder / f".{key}{_LOCK_SUFFIX}"))
        space = Workspace(folder / f".{key}{_WORK_SUFFIX}")
        space.clear()
        stack.callback(space.clear)
        space.folder.mkdir()
        yield space


def clear_remains(folder: Path) -> None:
    """Remove what killed runs left in `folder`. A workspace whose lock is held belongs to a live run."""
    for lock_path in folder.glob(f".*{_LOCK_SUFFIX}"):
        with contextlib.suppress(filelock.Timeout, OSError, OutputError), held_lock(lock_path, wait=False):
            Workspace(lock_path.with_suffix(_WORK_SUFFIX)).clear()


@contextlib.contextmanager
def atomic_file(path: Path) -> Iterator[Path]:
    """Yield a hidden draft that replaces `path`, one of setap's own records, when the block ends.

    An `OSError` becomes an `OutputError`. Outputs that the user names go through `output_file` instead.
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
    """Turn an `OSError` in the block into the `OutputError` that `path` cannot be written."""
    try:
        yield
    except OSError as error:
        cause = printable(str(error.strerror or error))
        remedy = "check its permissions and free space, or choose another path with -o"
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
