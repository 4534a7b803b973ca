"""The reflectors of a table in one acquisition: their names, their bursts and their peak times."""

import dataclasses
import logging
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from setap.apply.processing import is_source
from setap.geometry.ellipsoid import ecef_to_geodetic
from setap.inputs.slc.images import Image
from setap.inputs.targets import PeakTimes, PixelPeak, Target, TargetTable
from setap.io.input_file import InputFile
from setap.io.text import named_lines
from setap.model.slc import Burst
from setap.model.times import after, seconds_since
from setap.product.read.burst import ProductBurst
from setap.product.read.reader import Product

log = logging.getLogger(__name__)

# All corrections together come to a few pixels, and the same line of the next burst is 1,300 away.
_NEAR_PIXELS = 100

# Rows of one name are one reflector within about an azimuth resolution cell, where their peaks would merge.
_SAME_REFLECTOR_M = 20.0
_SAME_POSITION_M = 1e-4


@dataclass(frozen=True)
class TargetInBurst:
    """A target in a burst: its geometric times, in seconds as the burst counts them."""

    target: Target
    burst: ProductBurst
    time_s: float
    range_s: float
    ellipsoid_height_m: float


def images_of_bursts(product: Product, images: Sequence[Image]) -> dict[ProductBurst, tuple[Image, Burst]]:
    """Return for each burst of `product` the one of `images` that holds it, with the burst in there.

    A second image would count its targets twice, so the product's own SLC has priority.
    """
    found: dict[ProductBurst, tuple[Image, Burst]] = {}
    for image in sorted(images, key=lambda image: image.measurement is None):
        for burst in image.swath.bursts:
            grid = product.matching_burst(image.swath.name, burst.span)
            if grid and (grid not in found or (image.measurement and is_source(image, grid))):
                found[grid] = image, burst
    return found


def targets_in_bursts(product: Product, targets: Sequence[Target]) -> Iterator[TargetInBurst]:
    """Yield each of `targets` in each burst of `product` whose grid holds it."""
    ground = ecef_to_geodetic(np.array([target.position_at(product.epoch) for target in targets]))
    for burst in product.bursts:
        time_s, range_s = burst.locate(ground.latitude_deg, ground.longitude_deg, ground.ellipsoid_height_m)
        for k in np.flatnonzero(burst.holds(time_s, range_s)).tolist():
            yield TargetInBurst(
                target=targets[k],
                burst=burst,
                time_s=time_s[k],
                range_s=range_s[k],
                ellipsoid_height_m=ground.ellipsoid_height_m[k],
            )


def with_peak_times(
    product: Product, targets: Sequence[Target], images: Sequence[Image]
) -> tuple[list[Target], dict[int, str]]:
    """Give the targets whose peak is a line and a sample its times in one acquisition.

    A line may count from the top of its burst or of the swath's image: only one of the two lies near the
    target. That also identifies the swath and the burst, where the table does not.

    Returns the rows that could be placed or needed no placing, and by line the reason for each other row.
    """
    days = {time.astype("datetime64[D]") for time in (product.span.start, product.span.stop)}
    pending = [
        target
        for target in targets
        if target.pixel and not target.peak and (target.pixel.day is None or target.pixel.day in days)
    ]
    if not pending:
        return list(targets), {}
    annotated = images_of_bursts(
        product, [image for image in images if image.swath.mission == product.mission]
    )
    placed: dict[int, list[Target]] = {}
    reasons = {}
    for sighting in targets_in_bursts(product, pending):
        target = sighting.target
        assert target.pixel, "only such targets are pending"
        if sighting.burst not in annotated:
            reasons[target.line] = f"needs the annotation of {sighting.burst} to place its line and sample"
        elif peak := _near_peak(target.pixel, sighting, *annotated[sighting.burst]):
            seen_in: dict[str, str | int] = {"swath": sighting.burst.swath, "burst": sighting.burst.index}
            placed.setdefault(target.line, []).append(dataclasses.replace(target, peak=peak, seen_in=seen_in))
        else:
            cause = f"has a line and sample that are over {_NEAR_PIXELS} pixels from its expected position"
            reasons.setdefault(target.line, f"{cause}: check its date, and that they are not swapped")
    return _merged(targets, placed, reasons)


def _near_peak(pixel: PixelPeak, sighting: TargetInBurst, image: Image, burst: Burst) -> PeakTimes | None:
    swath = image.swath
    start_s = seconds_since(burst.span.start, sighting.burst.product.epoch)
    expected_line = (sighting.time_s - start_s) / swath.line_interval_s
    expected_sample = (sighting.range_s - swath.first_range_time_s) / swath.sample_interval_s
    first_line = [other.span for other in swath.bursts].index(burst.span) * swath.lines_per_burst
    line = min(pixel.line, pixel.line - first_line, key=lambda line: abs(line - expected_line))
    if max(abs(line - expected_line), abs(pixel.sample - expected_sample)) > _NEAR_PIXELS:
        return None
    return PeakTimes(
        azimuth_time=after(burst.span.start, line * swath.line_interval_s),
        range_time_s=swath.first_range_time_s + pixel.sample * swath.sample_interval_s,
    )


def _merged(
    targets: Sequence[Target], placed: Mapping[int, list[Target]], reasons: Mapping[int, str]
) -> tuple[list[Target], dict[int, str]]:
    # A line that counts from the top of the image may, by chance, also fit the next burst as its own.
    unplaced = {line: reason for line, reason in reasons.items() if line not in placed}
    kept = []
    for target in targets:
        candidates = placed.get(target.line, [target])
        if len(candidates) > 1:
            unplaced[target.line] = "has a line that fits two bursts: give its peak as times"
        elif target.line not in unplaced:
            kept.append(candidates[0])
    return kept, unplaced


def row_labels(table: TargetTable) -> dict[int, str]:
    """Return a label for each row of `table`, by line: its name, with the line if another shares that."""
    names = {**{target.line: target.id for target in table}, **table.set_aside}
    lines_of = defaultdict(list)
    for line, name in names.items():
        lines_of[name].append(line)
    return {
        line: name if len(lines_of[name]) == 1 else f"{name} (line {line})"
        for line, name in sorted(names.items())
    }


def warn_of_shared_names(file: InputFile, targets: Sequence[Target]) -> None:
    """Warn if one name in `file` stands for `targets` in different places, as that of a site does."""
    lines = [
        target.line
        for rows in _namesakes(targets)
        if np.ptp([row.position_ecef_m for row in rows], axis=0).max() > _SAME_REFLECTOR_M
        for target in rows
    ]
    if lines:
        log.warning(
            "%s: rows at different positions share a name (%s); each is a target, labelled by its line",
            file,
            named_lines(sorted(lines)),
        )


def superseded_rows(targets: Sequence[Target], time: np.datetime64) -> dict[int, str]:
    """Return, by line, why a row is superseded at `time` by another row of the same reflector.

    Either it repeats that row, or its survey epoch is farther from `time`.
    """
    reasons: dict[int, str] = {}
    for namesakes in _namesakes(targets):
        rows = sorted(namesakes, key=lambda row: _age_s(row, time))
        positions_m = np.array([row.position_at(time) for row in rows])
        tree = KDTree(positions_m)
        for k, best in enumerate(rows):
            if best.line in reasons:
                continue
            for later in (j for j in tree.query_ball_point(positions_m[k], _SAME_REFLECTOR_M) if j > k):
                if rows[later].epoch != best.epoch:
                    reasons[rows[later].line] = (
                        f"is superseded by the survey that is closer in time, on line {best.line}"
                    )
                elif np.linalg.norm(positions_m[later] - positions_m[k]) < _SAME_POSITION_M:
                    reasons[rows[later].line] = f"repeats line {best.line}"
    return reasons


def _namesakes(targets: Sequence[Target]) -> list[list[Target]]:
    rows_of = defaultdict(list)
    for target in targets:
        rows_of[target.id].append(target)
    return [rows for rows in rows_of.values() if len(rows) > 1]


def _age_s(target: Target, time: np.datetime64) -> float:
    return np.inf if target.epoch is None else abs(seconds_since(target.epoch, time))
