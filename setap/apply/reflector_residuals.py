"""Each target's error in one product (equation 10 of the paper), from the table's peaks or from pixels."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from setap.apply.processing import warn_of_other_processings
from setap.apply.reflector_peaks import measure_peak
from setap.apply.reflector_targets import TargetInBurst, images_of_bursts, superseded_rows, targets_in_bursts
from setap.errors import MissingInputError
from setap.geometry.geo2radar import interpolate
from setap.inputs.slc.images import Image, OpenImage
from setap.inputs.targets import Target
from setap.model.layers import AXES, sum_layer
from setap.model.slc import Burst
from setap.model.times import after, iso, seconds_since
from setap.product.read.burst import INDEX_IN_SLC, ProductBurst, node_values, warn_without_gradient
from setap.product.read.reader import Product
from setap.sampling.terms import Terms

# Plate motion counts from each target's own epoch.
TermsOfTarget = Callable[[Target], Terms]

# A peak in the table that is farther than this from its target belongs to another acquisition.
_SAME_PASS_S = 1.0


@dataclass(frozen=True)
class Residual:
    """The error of one target in one burst: measured minus true, in slant range and along track.

    `burst` is the burst's index in the product, and `line` the target's line in the table.
    """

    id: str
    product: str
    burst: int
    swath: str
    polarisation: str
    time: str
    range_m: float
    azimuth_m: float
    raw_range_m: float
    raw_azimuth_m: float
    signal_to_clutter_db: float | None
    line: int


@dataclass
class ProductResiduals:
    """What one product gave.

    Attributes
    ----------
    residuals
        The measurements.
    reasons
        By line, why a row that lies in the product was not measured in one of its bursts.
    doubts
        By line, why a measurement that was made is doubtful.
    """

    residuals: list[Residual] = field(default_factory=list)
    reasons: dict[int, str] = field(default_factory=dict)
    doubts: dict[int, str] = field(default_factory=dict)


@dataclass(frozen=True)
class _Measured:
    """A peak, in seconds as the burst counts them."""

    time_s: float
    range_s: float
    signal_to_clutter_db: float | None = None


def from_table(
    product: Product, terms: TermsOfTarget, targets: Sequence[Target], polarisation: str | None
) -> ProductResiduals:
    """Find the targets' errors from the peaks in their table.

    In an overlap the times do not identify the burst, so the table must.
    """
    findings = ProductResiduals()
    by_line: dict[int, list[TargetInBurst]] = {}
    for sighting in targets_in_bursts(product, targets):
        by_line.setdefault(sighting.target.line, []).append(sighting)
    for line, candidates in by_line.items():
        target = candidates[0].target
        peak = None
        if target.peak:
            peak_time, peak_range_s = target.peak
            peak = _Measured(seconds_since(peak_time, product.epoch), peak_range_s)
        if not peak or abs(peak.time_s - candidates[0].time_s) > _SAME_PASS_S:
            findings.reasons[line] = "has no peak of this acquisition in the table"
            continue
        bursts = " and ".join(str(one.burst) for one in candidates)
        swath = target.seen_in.get("swath")
        if str(swath).startswith(product.beam) and all(one.burst.swath != swath for one in candidates):
            findings.reasons[line] = f"has its peak from {swath}, but is only in {bursts}"
            continue
        fitting = [
            one
            for one in candidates
            if target.fits(one.burst.swath, one.burst.index, _index_in_slc(one.burst))
        ]
        if len(candidates) == 1 and not fitting:
            # Other programs count bursts in other ways, so this alone does not prove the row wrong.
            findings.doubts[line] = f"is assumed to be in {bursts}, although the table names another burst"
            fitting = candidates
        if len(fitting) == 1:
            findings.residuals.append(_residual(terms, fitting[0], peak, polarisation))
        else:
            findings.reasons[line] = (
                f"is in {bursts}: the `burst` column must name the burst in which the peak was measured"
            )
    return findings


def from_pixels(
    product: Product,
    terms: TermsOfTarget,
    targets: Sequence[Target],
    images: Sequence[Image],
    polarisation: str | None,
    least_signal_to_clutter_db: float,
) -> ProductResiduals:
    """Find the targets' errors by measuring their peaks in those `images` that are of this acquisition."""
    own = [
        image
        for image in images
        if image.swath.mission == product.mission and image.swath.span.overlaps(product.span)
    ]
    if not own:
        raise MissingInputError(
            "none of the SLCs is from the acquisition of this product",
            "add its SLC with --slc",
            subject=product,
        )
    channel = (
        polarisation or min((image.swath.polarisation for image in own), key=lambda pair: pair[0] != pair[1])
    ).upper()
    annotated = images_of_bursts(product, [image for image in own if image.swath.polarisation == channel])
    superseded = superseded_rows(targets, product.epoch)
    findings = ProductResiduals()
    by_image: dict[Image, list[TargetInBurst]] = {}
    for one in targets_in_bursts(product, targets):
        if one.target.line in superseded:
            findings.reasons[one.target.line] = superseded[one.target.line]
        elif one.burst in annotated:
            image, _ = annotated[one.burst]
            by_image.setdefault(image, []).append(one)
        else:
            findings.reasons[one.target.line] = f"has no {channel} pixels in the SLCs"
    warn_of_other_processings((image, one.burst) for image, seen in by_image.items() for one in seen)
    for image, seen in by_image.items():
        with image.open() as source:
            for one in seen:
                _, burst = annotated[one.burst]
                peak = _measure(source, burst, terms, one, least_signal_to_clutter_db)
                if isinstance(peak, str):
                    findings.reasons[one.target.line] = peak
                else:
                    findings.residuals.append(_residual(terms, one, peak, channel))
    return findings


def _measure(
    source: OpenImage, burst: Burst, terms: TermsOfTarget, one: TargetInBurst, least_db: float
) -> _Measured | str:
    """Return the peak, or the reason why there is none."""
    swath = source.image.swath
    start_s = seconds_since(burst.span.start, one.burst.product.epoch)
    range_s, azimuth_s = _corrections_s(terms, one, swath.polarisation)
    peak = measure_peak(
        source,
        burst_index=[other.span for other in swath.bursts].index(burst.span),
        line=(one.time_s + azimuth_s - start_s) / swath.line_interval_s,
        sample=(one.range_s + range_s - swath.first_range_time_s) / swath.sample_interval_s,
        speed_m_s=float(one.burst.orbit.states(one.time_s).speed_m_s),
    )
    if peak is None:
        return "is too close to the edge of the valid pixels"
    if peak.signal_to_clutter_db < least_db:
        return f"is only {peak.signal_to_clutter_db:.1f} dB above the clutter"
    if peak.is_lobe:
        return "shows only a side lobe of a peak that is over 4 pixels away: check its position and height"
    return _Measured(
        time_s=start_s + peak.line * swath.line_interval_s,
        range_s=swath.first_range_time_s + peak.sample * swath.sample_interval_s,
        signal_to_clutter_db=peak.signal_to_clutter_db,
    )


def _corrections_s(terms: TermsOfTarget, one: TargetInBurst, polarisation: str | None) -> list[float]:
    """Return the corrections in range and in azimuth."""
    delays = [terms(one.target).delay(axis, "s") for axis in AXES]
    warn_without_gradient(one.burst.product, delays)
    rows, columns = one.burst.indices(np.array(one.time_s), np.array(one.range_s))
    nodes = node_values(one.burst, delays, polarisation)
    return list(interpolate(nodes, rows, columns, np.array(one.ellipsoid_height_m)).tolist())


def _index_in_slc(burst: ProductBurst) -> int:
    """Return -1, which fits no table, if an older product holds selected bursts and does not say which."""
    settings = burst.product.settings
    is_subset = any(settings.get(f"selection.{key}", "[]") != "[]" for key in ("area", "burst_ids"))
    return -1 if is_subset and burst.attribute(INDEX_IN_SLC) is None else burst.place_in_swath


def _residual(
    terms: TermsOfTarget, one: TargetInBurst, peak: _Measured, polarisation: str | None
) -> Residual:
    """Apply equation 10."""
    burst = one.burst
    raw_s = np.array([peak.range_s - one.range_s, peak.time_s - one.time_s])
    metres_per_second = np.array([burst.factor(sum_layer(axis), "m") for axis in AXES])
    raw_range_m, raw_azimuth_m = (raw_s * metres_per_second).tolist()
    range_m, azimuth_m = ((raw_s - _corrections_s(terms, one, polarisation)) * metres_per_second).tolist()
    return Residual(
        id=one.target.id,
        product=burst.product.name,
        burst=burst.index,
        swath=burst.swath,
        polarisation=(polarisation or burst.reference_polarisation).upper(),
        time=iso(after(burst.product.epoch, peak.time_s)),
        range_m=range_m,
        azimuth_m=azimuth_m,
        raw_range_m=raw_range_m,
        raw_azimuth_m=raw_azimuth_m,
        signal_to_clutter_db=peak.signal_to_clutter_db,
        line=one.target.line,
    )
