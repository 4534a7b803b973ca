"""The absolute location error of corner reflectors (section III and equation 10 of the paper)."""

import logging
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from setap.apply.peaks import measure_peak
from setap.apply.terms import Terms
from setap.errors import MissingInputError, UsageError
from setap.geometry.ellipsoid import ecef_to_geodetic
from setap.inputs.slc.images import Image, find_images
from setap.inputs.spreadsheet import parse_time
from setap.inputs.targets import Target, read_targets
from setap.model.layers import AXES, sum_layer
from setap.model.times import after, iso, seconds_since
from setap.product.burst import ProductBurst
from setap.product.reader import Product, ProductLike, opened

log = logging.getLogger(__name__)

# A peak in the table that is farther than this from its target belongs to another acquisition.
_SAME_PASS_S = 1.0


@dataclass(frozen=True)
class Residual:
    """Measured minus true, in slant range and along track. `burst` is its index in the product."""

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


@dataclass(frozen=True)
class LocationErrors:
    """`left_out` has, for each target that was not measured at all, the reason."""

    targets: list[Residual]
    left_out: dict[str, str]
    layers: dict[str, list[str]]

    @property
    def summary(self) -> dict[str, dict[str, float | None]]:
        """Mean and sample standard deviation of each kind of error, as in table V."""
        names = "range_m", "azimuth_m", "raw_range_m", "raw_azimuth_m"
        columns = {name: [getattr(target, name) for target in self.targets] for name in names}
        return {
            name: {"mean": float(np.mean(v)), "std": float(np.std(v, ddof=1)) if len(v) > 1 else None}
            for name, v in columns.items()
        }


@dataclass(frozen=True)
class _Sighting:
    """A target in a burst: its geometric times, in seconds as the burst counts them."""

    target: Target
    burst: ProductBurst
    time_s: float
    range_s: float
    ellipsoid_height_m: float


def location_errors(
    products: ProductLike | Sequence[ProductLike],
    targets: str | os.PathLike[str],
    slcs: Sequence[str | os.PathLike[str]] = (),
    *,
    polarisation: str | None = None,
    epoch: str | None = None,
    least_signal_to_clutter_db: float = 15.0,
) -> LocationErrors:
    """Each target in each burst that shows it. Peaks come from `slcs` if there are any, else from the table.

    `epoch` is that of positions which have a velocity but no epoch of their own.
    """
    try:
        survey_epoch = parse_time(epoch) if epoch else None
    except (ValueError, OverflowError):
        raise UsageError(f"the epoch is {epoch!r}; give it as 2020.0 or 2020-01-01") from None
    table = read_targets(Path(targets), survey_epoch)
    images = find_images(slcs) if slcs else []
    if not images and not any(target.peak for target in table):
        raise MissingInputError(
            f"{targets}: has no peaks (peak_azimuth_time_utc, peak_range_time_s); add them, "
            "or name the SLC with --slc"
        )
    reasons = dict.fromkeys((target.id for target in table), "lies outside the products")
    residuals: list[Residual] = []
    layers = {}
    for one in products if isinstance(products, Sequence) and not isinstance(products, str) else [products]:
        with opened(one) as product:
            terms = Terms.of(product)
            layers[product.name] = terms.names
            if images:
                sightings = list(_sightings(product, _nearest_surveys(table, product)))
                residuals += _from_pixels(
                    product, terms, sightings, images, polarisation, least_signal_to_clutter_db, reasons
                )
            else:
                residuals += _from_table(terms, list(_sightings(product, table)), polarisation, reasons)
    left_out = {
        name: reason
        for name, reason in reasons.items()
        if name not in {residual.id for residual in residuals}
    }
    if not residuals:
        causes = "; ".join(
            f"{name} {reason}" for reason, name in list({r: n for n, r in left_out.items()}.items())[:3]
        )
        raise MissingInputError(
            f"{targets}: no target could be measured ({causes}); check the table against the products"
        )
    order = {name: k for k, name in enumerate(reasons)}
    return LocationErrors(
        sorted(residuals, key=lambda residual: (order[residual.id], residual.time)), left_out, layers
    )


def _nearest_surveys(table: Sequence[Target], product: Product) -> list[Target]:
    """A table may hold a target more than once, as surveyed on several dates."""
    latest_first = sorted(
        table, key=lambda one: -np.inf if one.epoch is None else -abs(seconds_since(one.epoch, product.epoch))
    )
    return list({target.id: target for target in latest_first}.values())


def _sightings(product: Product, table: Sequence[Target]) -> Iterator[_Sighting]:
    ground = ecef_to_geodetic(np.array([target.position_at(product.epoch) for target in table]))
    for burst in product.bursts:
        time_s, range_s = burst.locate(ground.latitude_deg, ground.longitude_deg, ground.ellipsoid_height_m)
        for k in np.flatnonzero(burst.holds(time_s, range_s)).tolist():
            yield _Sighting(table[k], burst, time_s[k], range_s[k], ground.ellipsoid_height_m[k])


def _from_table(
    terms: Terms, sightings: Sequence[_Sighting], polarisation: str | None, reasons: dict[str, str]
) -> Iterator[Residual]:
    """In an overlap the times do not tell the burst, so the table must."""
    by_row: dict[int, list[_Sighting]] = {}
    for sighting in sightings:
        by_row.setdefault(id(sighting.target), []).append(sighting)
    for candidates in by_row.values():
        target, epoch = candidates[0].target, candidates[0].burst.product.epoch
        if (
            target.peak is None
            or abs(seconds_since(target.peak[0], epoch) - candidates[0].time_s) > _SAME_PASS_S
        ):
            reasons[target.id] = "has no peak of this acquisition in the table"
            continue
        fitting = [
            one
            for one in candidates
            if target.fits(one.burst.swath, one.burst.index, one.burst.place_in_swath)
        ]
        if len(candidates) == 1:
            fitting = candidates
        if len(fitting) != 1:
            bursts = " and ".join(str(one.burst) for one in candidates)
            reasons[target.id] = (
                f"lies in {bursts}: its `burst` column must name the one that the peak is from"
            )
            log.warning("%s %s", target.id, reasons[target.id])
            continue
        yield _residual(
            terms, fitting[0], seconds_since(target.peak[0], epoch), target.peak[1], polarisation, None
        )


def _from_pixels(
    product: Product,
    terms: Terms,
    sightings: Sequence[_Sighting],
    images: Sequence[Image],
    polarisation: str | None,
    least_db: float,
    reasons: dict[str, str],
) -> Iterator[Residual]:
    own = [
        image
        for image in images
        if image.swath.mission == product.mission and image.swath.span.overlaps(product.span)
    ]
    if not own:
        raise MissingInputError(f"{product}: none of the SLCs is of its acquisition; add that one with --slc")
    channel = (
        polarisation or min((image.swath.polarisation for image in own), key=lambda pair: pair[0] != pair[1])
    ).upper()
    reasons |= {one.target.id: f"has no {channel} pixels in the SLCs" for one in sightings}
    for image in (image for image in own if image.swath.polarisation == channel):
        swath = image.swath
        places = {product.matching_burst(swath.name, burst.span): k for k, burst in enumerate(swath.bursts)}
        seen = [one for one in sightings if one.burst in places]
        if not seen:
            continue
        with image.open() as source:
            for one in seen:
                start_s = seconds_since(swath.bursts[places[one.burst]].span.start, product.epoch)
                range_s, azimuth_s = _corrections_s(terms, one, channel)
                line = (one.time_s + azimuth_s - start_s) / swath.line_interval_s
                sample = (one.range_s + range_s - swath.first_range_time_s) / swath.sample_interval_s
                peak = measure_peak(
                    source,
                    places[one.burst],
                    line,
                    sample,
                    float(one.burst.orbit.states(one.time_s).speed_m_s),
                )
                if peak is None:
                    reasons[one.target.id] = "lies too near the edge of the valid pixels"
                elif peak.signal_to_clutter_db < least_db:
                    reasons[one.target.id] = (
                        f"stands only {peak.signal_to_clutter_db:.1f} dB above the clutter"
                    )
                else:
                    measured_s = (
                        start_s + peak.line * swath.line_interval_s,
                        swath.first_range_time_s + peak.sample * swath.sample_interval_s,
                    )
                    yield _residual(terms, one, *measured_s, channel, peak.signal_to_clutter_db)


def _corrections_s(terms: Terms, one: _Sighting, polarisation: str | None) -> list[float]:
    """In range and azimuth."""
    place = np.array(one.time_s), np.array(one.range_s), one.ellipsoid_height_m
    return [float(terms.delay_s(one.burst, axis, *place, polarisation)) for axis in AXES]


def _residual(
    terms: Terms,
    one: _Sighting,
    time_s: float,
    range_s: float,
    polarisation: str | None,
    ratio_db: float | None,
) -> Residual:
    """Equation 10."""
    burst, raw_s = one.burst, np.array([range_s - one.range_s, time_s - one.time_s])
    metres = np.array([burst.factor(sum_layer(axis), "m") for axis in AXES])
    errors_m = map(float, (*(raw_s - _corrections_s(terms, one, polarisation)) * metres, *raw_s * metres))
    channel, time = (
        (polarisation or burst.reference_polarisation).upper(),
        iso(after(burst.product.epoch, time_s)),
    )
    range_m, azimuth_m, raw_range_m, raw_azimuth_m = errors_m
    return Residual(
        one.target.id,
        burst.product.name,
        burst.index,
        burst.swath,
        channel,
        time,
        range_m,
        azimuth_m,
        raw_range_m,
        raw_azimuth_m,
        ratio_db,
    )
