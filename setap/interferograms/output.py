"""The output folder of `correct`: the corrected files, their companions and the report, all or none."""

import filecmp
import logging
import shutil
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from setap._version import __version__
from setap.errors import UsageError
from setap.interferograms.copies import Subtraction, headers_of, require_writable, write_copy, write_header
from setap.interferograms.evaluation import Corrections
from setap.interferograms.images import Image
from setap.interferograms.recognition import REPORT_NAME, UserData
from setap.io.atomic import workspace
from setap.io.input_file import InputFile
from setap.io.outputs import InputPaths, output_files, require_replaceable
from setap.io.signatures import CORRECTED_TAG
from setap.messages import abridged, printable
from setap.model.arrays import Floats32
from setap.processing.produce import Progress
from setap.sampling.added_terms import plate_metadata

log = logging.getLogger(__name__)


def _output_path(path: Path, data: UserData, folder: Path) -> Path:
    if data.format == "mintpy":
        return folder / f"{path.stem}_ETAD{path.suffix}"
    return folder / path.relative_to(data.root)


def check_output(data: UserData, folder: Path, inputs: InputPaths) -> None:
    """Refuse, before any heavy work, what `write_output` could not write."""
    if folder.exists() and not folder.is_dir():
        raise UsageError("is a file", "name a folder with -o", subject=folder)
    for image in data.images:
        require_writable(image)
    paths = dict.fromkeys(_output_path(image.path, data, folder) for image in data.images)
    require_replaceable([*paths, folder / REPORT_NAME], inputs)
    with workspace(folder if folder.is_dir() else folder.parent, "correct", needs_lock=False):
        pass


def write_output(
    data: UserData,
    images: Sequence[Image],
    corrections: Corrections,
    report: bytes,
    folder: Path,
    inputs: InputPaths,
    progress: Progress | None,
) -> list[Path]:
    """Write the corrected copies of `images` into `folder`, and list those files."""
    by_file: dict[Path, list[Image]] = defaultdict(list)
    for image in images:
        by_file[image.path].append(image)
    headers = [header for own in by_file.values() for header in headers_of(own[0])]
    abandoned = {image.path.parent for image in data.images} - {path.parent for path in by_file}
    companions = _new_companions(
        [path for path in data.companions if path.parent not in abandoned], data, folder
    )
    targets = {path: _output_path(path, data, folder) for path in (*by_file, *headers, *companions)}
    with output_files([folder / REPORT_NAME, *targets.values()], inputs, folder) as (report_draft, *others):
        drafts = dict(zip(targets, others, strict=True))
        report_draft.write_bytes(report)
        for done, (path, own) in enumerate(by_file.items(), 1):
            tags = _tags(own, corrections)
            write_copy([_subtraction(image, corrections) for image in own], drafts[path], tags)
            for header in headers_of(own[0]):
                write_header(header, drafts[header], targets[path], tags)
            if progress and len(by_file) > 1:
                progress("Written", done, len(by_file))
        for path in companions:
            shutil.copyfile(path, drafts[path])
    skipped = (_output_path(image.path, data, folder) for image in data.images if image.path not in by_file)
    if stale := [InputFile(path) for path in skipped if path.exists()]:
        log.warning("%s: is from an earlier run, and may have other layers; remove it", abridged(stale))
    return [targets[path] for path in sorted(by_file)]


def _new_companions(paths: Sequence[Path], data: UserData, folder: Path) -> list[Path]:
    """A companion carries no mark of setap, so one that exists in the output folder is never replaced."""
    targets = {path: _output_path(path, data, folder) for path in paths}
    existing = {path: target for path, target in targets.items() if target.exists()}
    if changed := [
        InputFile(one) for path, one in existing.items() if not filecmp.cmp(path, one, shallow=False)
    ]:
        log.warning(
            "%s: differs from the original, and is kept; remove it to get a new copy", abridged(changed)
        )
    return [path for path in paths if path not in existing]


def _subtraction(image: Image, corrections: Corrections) -> Subtraction:
    view = corrections.on(image.grid)
    reference_m = np.float32(view.reference_m(image))
    per_m = np.float32(1 / image.convention.los_m(corrections.wavelength_m))

    def amount(rows: slice) -> Floats32:
        return (view.correction_m(image.dates, rows) - reference_m) * per_m

    return Subtraction(image, amount)


def _tags(images: Sequence[Image], corrections: Corrections) -> dict[str, str]:
    """Record what was subtracted. The names are not among those that the formats use themselves."""
    dates = {date for image in images for date in image.dates}
    products = (
        member.name for day in corrections.series.passes if day.date in dates for member in day.members
    )
    pixel = images[0].reference_pixel
    return {
        CORRECTED_TAG: ", ".join(corrections.layers),
        "SETAP_VERSION": __version__,
        "SETAP_PRODUCTS": printable(", ".join(products)),
        "SETAP_HEIGHTS": corrections.on(images[0].grid).evaluated.dem,
        "SETAP_ZERO_AT": f"row {pixel[0]}, column {pixel[1]}" if pixel else "none",
        **{f"SETAP_{name.upper()}": text for name, text in plate_metadata(corrections.terms).items()},
    }
