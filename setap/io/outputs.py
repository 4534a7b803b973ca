"""Output files that the user names: the ownership guard, and writing them completely or not at all."""

import contextlib
import csv
import itertools
import math
import os
import shutil
import uuid
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from setap.errors import BadInputError, OutputError, UsageError
from setap.io.atomic import clear_remains, move_into_place, refusing_output, workspace
from setap.io.input_file import InputFile
from setap.io.paths import plain_path
from setap.io.signatures import (
    CORRECTED_TAG,
    HDF5_MAGIC,
    NETCDF_MAGIC,
    SETAP_TAGS,
    TIFF_MAGIC,
    has_setap_tags,
)
from setap.io.text import as_text

InputPaths = Iterable[Path | None]

Cell = str | int | float | None


def require_replaceable(outputs: Path | Iterable[Path], inputs: InputPaths = ()) -> None:
    """Refuse an output that is one of the `inputs`, or a raster, NetCDF or HDF5 file of other software."""
    existing = [path for path in ([outputs] if isinstance(outputs, Path) else outputs) if path.is_file()]
    used = {_identity(path) for path in inputs if existing and path and path.exists()}
    for output in existing:
        if _identity(output) in used:
            raise UsageError(
                "is an input, and would be overwritten", "choose another path with -o", subject=output
            )
        if _is_data_of_other_software(output):
            raise UsageError(
                "was not written by setap, and would be lost",
                "remove the file, or choose another path with -o",
                subject=output,
            )


def _identity(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_dev, status.st_ino


def _is_data_of_other_software(path: Path) -> bool:
    file = InputFile(path)
    head = file.head(8)
    if head.startswith((*NETCDF_MAGIC, *TIFF_MAGIC)):
        return not has_setap_tags(_tags(file, head))
    if not (head and file.beside(f"{path.name}.xml")):
        return False
    from setap.io.rasters.raw import isce_header_of

    # Only its header identifies a raw raster.
    header = isce_header_of(file)
    return header is not None and CORRECTED_TAG.encode() not in header.read()


def _tags(file: InputFile, head: bytes) -> dict[str, str]:
    """A file that cannot be read has no tags, and so counts as another program's."""
    import h5py
    from rasterio.errors import RasterioError

    from setap.io.rasters.gdal import opened_dataset
    from setap.io.rasters.netcdf import opened_netcdf

    with contextlib.suppress(OSError, RasterioError, BadInputError):
        if head.startswith(HDF5_MAGIC):
            with h5py.File(file.path, "r", locking=False) as root:
                return {name: as_text(root.attrs[name]) for name in SETAP_TAGS if name in root.attrs}
        with plain_path(file.path) as plain:
            if head.startswith(TIFF_MAGIC):
                with opened_dataset(plain, ["GTiff"]) as raster:
                    return dict(raster.tags())
            with opened_netcdf(file, plain) as dataset:
                return {name: str(dataset.getncattr(name)) for name in dataset.ncattrs()}
    return {}


@contextlib.contextmanager
def output_file(path: Path, inputs: InputPaths = ()) -> Iterator[Path]:
    """Yield a draft that replaces `path` when the block ends, as `output_files` does for several."""
    with output_files([path], inputs) as (draft,):
        yield draft


@contextlib.contextmanager
def output_files(
    paths: Sequence[Path], inputs: InputPaths = (), folder: Path | None = None
) -> Iterator[list[Path]]:
    """Yield a draft for each of `paths`, and replace them with the drafts when the block ends.

    The paths are in or below `folder`, which by default is that of the first.
    Every writer of a user's output goes through here, so that the ownership guard applies to all commands.
    A draft has the suffix of its path. An `OSError` in the block becomes an `OutputError`.
    """
    require_replaceable(paths, inputs)
    for path in paths:
        if path.is_dir():
            raise OutputError("cannot be written (Is a directory)", "name a file with -o", subject=path)
    folder = folder or paths[0].parent
    names = [str(path.relative_to(folder)) for path in paths]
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
        for name in names:
            (finished / name).parent.mkdir(parents=True, exist_ok=True)
        yield [finished / name for name in names]
        if _holds_only(folder, names):
            space.publish(finished, folder.name, superseded=[folder])
        else:
            # Another program has put a file into the folder meanwhile.
            for name in names:
                move_into_place(finished / name, folder / name)


def _can_replace_folder(folder: Path, names: Sequence[str]) -> bool:
    """Renaming a whole folder is one step, which even a killed process cannot leave half done."""
    if folder.parent.exists():
        if not os.access(folder.parent, os.W_OK):
            return False
        clear_remains(folder.parent)
    is_in_use = os.path.ismount(folder) or Path.cwd().is_relative_to(folder)
    return not is_in_use and _holds_only(folder, names)


def _holds_only(folder: Path, names: Sequence[str]) -> bool:
    expected = {folder / part for name in names for part in (Path(name), *Path(name).parents)}
    if not folder.exists():
        return True
    # A subfolder that is a link leads to files that replacing the folder would leave behind.
    entries = itertools.chain(folder.iterdir(), folder.rglob("*"))
    return all(path in expected and not (path.is_symlink() and path.is_dir()) for path in entries)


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
        writer.writerows([_cell_text(cell, decimals) for cell in row] for row in rows)


def _cell_text(cell: Cell, decimals: int) -> str:
    if isinstance(cell, str):
        # A spreadsheet would run such a cell as a formula.
        return f"'{cell}" if cell.startswith(("=", "+", "-", "@", "\t", "\r")) else cell
    if isinstance(cell, float):
        return "" if math.isnan(cell) else f"{cell:.{decimals}f}"
    return "" if cell is None else str(cell)
