"""From a peak given as line and sample to the times that the SLC annotates for it."""

import dataclasses
from collections.abc import Mapping, Sequence

from setap.apply.sightings import Sighting, sightings, sources
from setap.inputs.slc.images import Image
from setap.inputs.targets import Peak, PixelPeak, Target
from setap.model.slc import Burst
from setap.model.times import after, seconds_since
from setap.product.read.reader import Product

# All corrections together come to a few pixels, and the same line of the next burst is 1,300 away.
_NEAR_PIXELS = 100


def with_peak_times(
    product: Product, targets: Sequence[Target], images: Sequence[Image]
) -> tuple[list[Target], dict[int, str]]:
    """Give the targets whose peak is a line and a sample its times in one acquisition.

    A line may count from the top of its burst or of the swath's image: only one of the two lies near the
    target. That also tells the swath and the burst, where the table does not.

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
    annotated = sources(product, [image for image in images if image.swath.mission == product.mission])
    placed: dict[int, list[Target]] = {}
    reasons = {}
    for sighting in sightings(product, pending):
        target = sighting.target
        assert target.pixel, "only such targets are pending"
        if sighting.burst not in annotated:
            reasons[target.line] = f"needs the annotation of {sighting.burst} to place its line and sample"
        elif peak := _near_peak(target.pixel, sighting, *annotated[sighting.burst]):
            seen_in: dict[str, str | int] = {"swath": sighting.burst.swath, "burst": sighting.burst.index}
            placed.setdefault(target.line, []).append(dataclasses.replace(target, peak=peak, seen_in=seen_in))
        else:
            cause = f"has a line and sample that are over {_NEAR_PIXELS} pixels from where it lies"
            reasons.setdefault(target.line, f"{cause}: check its date, and that they are not swapped")
    return _merged(targets, placed, reasons)


def _near_peak(pixel: PixelPeak, sighting: Sighting, image: Image, burst: Burst) -> Peak | None:
    swath = image.swath
    start_s = seconds_since(burst.span.start, sighting.burst.product.epoch)
    expected_line = (sighting.time_s - start_s) / swath.line_interval_s
    expected_sample = (sighting.range_s - swath.first_range_time_s) / swath.sample_interval_s
    first_line = [other.span for other in swath.bursts].index(burst.span) * swath.lines_per_burst
    line = min(pixel.line, pixel.line - first_line, key=lambda line: abs(line - expected_line))
    if max(abs(line - expected_line), abs(pixel.sample - expected_sample)) > _NEAR_PIXELS:
        return None
    return Peak(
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
