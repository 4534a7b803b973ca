"""MintPy's `timeseries.h5` and `ifgramStack.h5`, each of which holds a whole stack."""

import datetime
import math
import shutil
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

import h5py

from setap.interferograms.images import PHASE, Convention, DataUnit, Image
from setap.interferograms.metadata import Metadata, number, recorded_pass
from setap.io.input_file import InputFile
from setap.io.signatures import HDF5_MAGIC
from setap.io.text import as_text
from setap.model.times import parse_date
from setap.sampling.grid_formats import read_grid
from setap.sampling.user_grid import Hdf5Band, UserGrid, opened_hdf5
from setap.series.dates import mintpy_dates

_SERIES = "timeseries"
# MintPy stores the result of correcting unwrapping errors under this name with a suffix.
_PHASE = "unwrapPhase"
_UNITS: dict[str, DataUnit] = {"m": "m", "cm": "cm", "mm": "mm"}
_MASK_FILES = "maskTempCoh.h5", "geo_maskTempCoh.h5"


def is_mintpy_stack(path: Path) -> bool:
    if not (path.is_file() and InputFile(path).head(8).startswith(HDF5_MAGIC)):
        return False
    with opened_hdf5(path) as root:
        return "WIDTH" in root.attrs and any(
            isinstance(root.get(name), h5py.Dataset) for name in (_SERIES, _PHASE)
        )


def read_mintpy(path: Path) -> tuple[list[Image], Metadata]:
    grid = read_grid(path)
    dates = mintpy_dates(InputFile(path))
    attributes = grid.mintpy_attributes
    with opened_hdf5(path) as root:
        images = _dates_of(grid, root, dates) if _SERIES in root else _pairs_of(grid, root, dates)
    track = attributes.get("relative_orbit") or attributes.get("trackNumber")
    recorded = recorded_pass(
        track, attributes.get("ORBIT_DIRECTION"), number(attributes.get("CENTER_LINE_UTC"))
    )
    return images, Metadata(recorded=recorded, wavelength_m=number(attributes.get("WAVELENGTH")))


def _require_stack(grid: UserGrid, dataset: Any, count: float) -> None:
    if not count or dataset.shape != (count, *grid.shape) or dataset.dtype.kind != "f":
        raise InputFile(grid.path).refusal(
            f"its dataset {dataset.name} has {dataset.shape} values of {dataset.dtype}, but its dates and "
            f"attributes describe {count:g} floating-point images of {grid.shape}",
            "let MintPy write the file again",
        )


def _declared_no_data(grid: UserGrid) -> tuple[float, ...]:
    declared = number(grid.mintpy_attributes.get("NO_DATA_VALUE"))
    return (declared,) if declared else ()


def _dates_of(grid: UserGrid, root: Any, dates: Sequence[datetime.date]) -> list[Image]:
    file = InputFile(grid.path)
    _require_stack(grid, root[_SERIES], len(dates))
    if not (unit := _UNITS.get(grid.mintpy_attributes.get("UNIT", "m"))):
        cause = f"has the unit {grid.mintpy_attributes['UNIT'][:30]!r}"
        raise file.refusal(cause, "use a time series of displacement, in m, cm or mm")
    try:
        reference = parse_date(grid.mintpy_attributes.get("REF_DATE", str(dates[0])))
    except ValueError:
        raise file.refusal("has an invalid REF_DATE", "set it with MintPy's reference_date.py") from None
    masks = _temporal_coherence_masks(grid)
    no_data = math.nan, *_declared_no_data(grid)
    return [
        Image(
            Hdf5Band(grid.path, grid.shape, _SERIES, index=k),
            (reference, date),
            grid,
            Convention(unit, "towards"),
            no_data if date == reference else (*no_data, 0.0),
            masks,
            grid.reference_pixel,
            is_time_series=True,
        )
        for k, date in enumerate(dates)
    ]


def _temporal_coherence_masks(grid: UserGrid) -> tuple[Hdf5Band, ...]:
    """A folder may also hold subsets and geocoded files, to which its mask does not belong."""
    paths = (grid.path.with_name(name) for name in _MASK_FILES)
    masks = (mintpy_mask(path) for path in paths if path.is_file())
    return tuple(mask for mask in masks if mask and mask.shape == grid.shape)


def mintpy_mask(path: Path) -> Hdf5Band | None:
    """Return the only image of a MintPy file, such as `mask` or `waterMask`, or None for any other file."""
    with opened_hdf5(path) as root:
        images = [one for one in root.values() if isinstance(one, h5py.Dataset) and one.ndim > 1]
        if "WIDTH" in root.attrs and len(images) == 1 and images[0].ndim == 2:
            return Hdf5Band(path, images[0].shape, images[0].name)
    return None


def _pairs_of(grid: UserGrid, root: Any, dates: Sequence[datetime.date]) -> list[Image]:
    phases = sorted((name for name in root if name.startswith(_PHASE)), key=len)
    for name in phases:
        _require_stack(grid, root[name], len(dates) / 2)
    count = len(dates) // 2
    # Despite its name, `dropIfgram` is true for the pairs that are used.
    is_used = root["dropIfgram"][()] if "dropIfgram" in root else [True] * count
    # A processor without connected components leaves the dataset empty.
    has_components = "connectComponent" in root and root["connectComponent"][0].any()
    return [
        Image(
            Hdf5Band(grid.path, grid.shape, name, index=k),
            (dates[2 * k], dates[2 * k + 1]),
            grid,
            PHASE,
            (*_declared_no_data(grid), 0.0),
            (Hdf5Band(grid.path, grid.shape, "connectComponent", index=k),) if has_components else (),
            grid.reference_pixel,
            is_assessed=bool(is_used[k]) and name == phases[-1],
        )
        for name in phases
        for k in range(count)
    ]


def copy_stack(source: Path, draft: Path, kept: Collection[int]) -> None:
    """Copy a MintPy file with only the dates or pairs whose numbers are `kept`."""
    numbers = sorted(kept)
    with opened_hdf5(source) as root:
        count = len(root["date"])
    if len(numbers) == count:
        shutil.copyfile(source, draft)
        return
    with (
        h5py.File(source, "r", locking=False) as root,
        draft.open("w+b") as stream,
        h5py.File(stream, "w") as copy,
    ):
        copy.attrs.update(root.attrs)
        for name, item in root.items():
            is_image = isinstance(item, h5py.Dataset) and item.ndim == 2 and name != "date"
            if is_image or not isinstance(item, h5py.Dataset) or item.shape[:1] != (count,):
                root.copy(item, copy, name)
                continue
            shape = len(numbers), *item.shape[1:]
            chunks = item.chunks and tuple(map(min, item.chunks, shape))
            subset = copy.create_dataset_like(name, item, shape=shape, chunks=chunks)
            subset.attrs.update(item.attrs)
            for k, old in enumerate(numbers):
                subset[k] = item[old]
        dates = sorted(map(as_text, copy["date"][()].ravel()))
        for name, date in ("START_DATE", dates[0]), ("END_DATE", dates[-1]):
            if name in copy.attrs:
                copy.attrs[name] = date
