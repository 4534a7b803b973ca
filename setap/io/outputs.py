"""Output files that the user names: the ownership guard, and writing them completely or not at all."""

import contextlib
import csv
import math
import os
import shutil
import uuid
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from setap.errors import OutputError, UsageError
from setap.io.atomic import clear_remains, refusing_output, workspace
from setap.io.input_file import InputFile
from setap.io.paths import plain_path
from setap.io.signatures import HDF5_MAGIC, NETCDF_MAGIC, SOFTWARE_TAG, TIFF_MAGIC, has_setap_tags

InputPaths = Iterable[Path | None]

Cell = str | int | float | None


def require_replaceable(output: Path, inputs: InputPaths = ()) -> None:
    """Refuse an `output` that is one of the `inputs`, or a raster, NetCDF or HDF5 file of other software."""
    if not output.is_file():
        return
    if any(path and path.exists() and output.samefile(path) for path in inputs):
        raise UsageError(
            "is an input, and would be overwritten", "choose another path with -o", subject=output
        )
    head = InputFile(output).head(8)
    if head.startswith((*NETCDF_MAGIC, *TIFF_MAGIC)) and not has_setap_tags(_tags(output, head)):
        raise UsageError(
            "was not written by setap, and would be lost",
            "remove the file, or choose another path with -o",
            subject=output,
        )


def _tags(path: Path, head: bytes) -> dict[str, str]:
    """A file that cannot be read has no tags, and so counts as another program's."""
    import h5py
    from rasterio.errors import RasterioError

    from setap.io.rasters.gdal import opened_dataset

    with contextlib.suppress(OSError, RasterioError):
        if head.startswith(HDF5_MAGIC):
            with h5py.File(path, "r", locking=False) as root:
                software = root.attrs.get(SOFTWARE_TAG, "")
            return {
                SOFTWARE_TAG: software.decode("latin-1") if isinstance(software, bytes) else str(software)
            }
        if head.startswith(TIFF_MAGIC):
            with plain_path(path) as plain, opened_dataset(plain, ["GTiff"]) as raster:
                return dict(raster.tags())
    return {}


@contextlib.contextmanager
def output_file(path: Path, inputs: InputPaths = ()) -> Iterator[Path]:
    """Yield a draft that replaces `path` when the block ends, as `output_files` does for several."""
    with output_files([path], inputs) as (draft,):
        yield draft


@contextlib.contextmanager
def output_files(paths: Sequence[Path], inputs: InputPaths = ()) -> Iterator[list[Path]]:
    """Yield a draft for each of `paths`, which share a folder. The drafts replace them when the block ends.

    Every writer of a user's output goes through here, so that the ownership guard applies to all commands.
    A draft has the suffix of its path. An `OSError` in the block becomes an `OutputError`.
    """
    inputs = list(inputs)
    for path in paths:
        require_replaceable(path, inputs)
        if path.is_dir():
            raise OutputError("cannot be written (Is a directory)", "name a file with -o", subject=path)
    folder = paths[0].parent
    names = [path.name for path in paths]
    with refusing_output(paths[0]):
        is_whole_folder = len(paths) > 1 and _can_replace_folder(folder.resolve(), names)
    draft_files = _drafts_of_folder if is_whole_folder else _drafts_in_folder
    with draft_files(folder, names) as drafts, refusing_output(paths[0]):
        yield drafts


@contextlib.contextmanager
def _drafts_in_folder(folder: Path, names: Sequence[str]) -> Iterator[list[Path]]:
    with workspace(folder, uuid.uuid4().hex[:12], needs_lock=False) as space:
        drafts = {space.folder / f"{k}{Path(name).suffix}": name for k, name in enumerate(names)}
        yield list(drafts)
        space.publish_files(drafts)


@contextlib.contextmanager
def _drafts_of_folder(folder: Path, names: Sequence[str]) -> Iterator[list[Path]]:
    folder = folder.resolve()
    with workspace(folder.parent, uuid.uuid4().hex[:12], needs_lock=False) as space:
        finished = space.folder / "finished"
        finished.mkdir()
        if folder.exists():
            shutil.copymode(folder, finished)
        yield [finished / name for name in names]
        if _holds_only(folder, names):
            space.publish(finished, folder.name, superseded=[folder])
        else:
            # Another program has put a file into the folder meanwhile.
            for name in names:
                (finished / name).replace(folder / name)


def _can_replace_folder(folder: Path, names: Sequence[str]) -> bool:
    """Renaming a whole folder is one step, which even a killed process cannot leave half done."""
    if folder.parent.exists():
        if not os.access(folder.parent, os.W_OK):
            return False
        clear_remains(folder.parent)
    is_in_use = os.path.ismount(folder) or Path.cwd().is_relative_to(folder)
    return not is_in_use and _holds_only(folder, names)


def _holds_only(folder: Path, names: Sequence[str]) -> bool:
    return not folder.exists() or {path.name for path in folder.iterdir()} <= set(names)


def write_csv(
    path: Path,
    headings: Sequence[str],
    rows: Iterable[Sequence[Cell]],
    decimals: int = 6,
    inputs: InputPaths = (),
) -> None:
    """Write a CSV file in UTF-8, in which text stays text when a spreadsheet opens it.

    None and NaN give an empty cell.
    """
    with output_file(path, inputs) as draft, draft.open("w", encoding="utf-8", newline="") as stream:
        writer = csv.writer(stream)
        writer.writerow(headings)
        writer.writerows([_as_text(cell, decimals) for cell in row] for row in rows)


def _as_text(cell: Cell, decimals: int) -> str:
    if isinstance(cell, str):
        # A spreadsheet would run such a cell as a formula.
        return f"'{cell}" if cell.startswith(("=", "+", "-", "@", "\t", "\r")) else cell
    if isinstance(cell, float):
        return "" if math.isnan(cell) else f"{cell:.{decimals}f}"
    return "" if cell is None else str(cell)
