"""Choosing the weather epochs of a data take."""

import itertools
import logging
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from setap.errors import BadInputError, MissingInputError, SetapError, log_skipped
from setap.geometry.footprint import WET_CEILING_M
from setap.inputs.coverage import nearest_in_time, split_by_time
from setap.inputs.provenance import UsedInput
from setap.inputs.weather.epoch import Unusable, WeatherEpoch, assemble
from setap.inputs.weather.fields import Contents, Field
from setap.inputs.weather.formats import reader_of
from setap.io.input_file import InputFile
from setap.messages import printable
from setap.model.places import GeoBox, GroundPoints
from setap.model.provenance import Role
from setap.model.times import SECOND, TimeSpan, iso

log = logging.getLogger(__name__)

MOST_NAMED = 3
_CONVERSION = (
    "interpolate temperature, specific humidity and geopotential to pressure levels down to 1000 hPa "
    "on a latitude-longitude grid (with `cdo ml2pl` or `ap2pl` and `remapbil`, or wrf-python's "
    "`vinterp`), or use --fetch"
)

LONGEST_INTERVAL_S = 6 * 3600.0
_SINGLE_EPOCH_S = 3600.0
_ALL_PRESSURE_LEVELS = 25
_LONGEST_QUIET_LEAD_H = 12.0
_COARSEST_QUIET_STEP_DEG = 1.6


def with_contents(unusable: Unusable) -> SetapError:
    """Return the error of `unusable`, with the contents of its file and how to convert another model."""
    file = unusable.field.file
    contents = _contents(file)
    kind = f"is {contents.foreign} and " if contents.foreign else ""
    detail = printable(f"{file.name} {kind}contains {contents.listing}")
    error = type(unusable.error)(
        f"{unusable.error.cause} ({detail})",
        _CONVERSION if contents.foreign else unusable.error.remedy,
        subject=unusable.error.subject,
    )
    error.paths = unusable.error.paths
    return error


def nothing_found(
    without_fields: Sequence[InputFile],
    epochs: Sequence[WeatherEpoch],
    unusable: Sequence[Unusable],
    span: TimeSpan,
    box: GeoBox,
    ground: GroundPoints,
) -> SetapError:
    """Return the error for a data take without weather.

    `without_fields` are the files in which no field was found, and `epochs` and `unusable` come from the
    other files. `box` is the area that the user should request.
    """
    # Only a missing input is fetched or waited for, so a stray file must not make this a refusal.
    own = [one for one in unusable if not one.field.file.archived]
    intended = [
        one for one in own if one.has_upper_air or one.field.flaw or isinstance(one.error, MissingInputError)
    ]
    if intended and not epochs:
        return with_contents(min(intended, key=lambda one: one.error.exit_code))

    found = []
    for epoch in sorted(epochs, key=lambda epoch: abs(epoch.time - span.middle))[:MOST_NAMED]:
        covers = epoch.grid.covers_all(ground.latitude_deg, ground.longitude_deg)
        area = "" if covers else f" for {epoch.grid.box} only"
        found.append(f"{epoch.files[0].name} has {iso(epoch.time)[:16]}{area}")
    nearest_last = sorted(unusable, key=lambda one: abs(one.field.time - span.middle), reverse=True)
    causes = {one.field.file: one.error.problem for one in nearest_last}
    found += list(causes.values())[-MOST_NAMED:]
    remedy = "add the files or name them with --weather, or use --fetch"
    for file in sorted(without_fields, key=lambda file: file.archived)[:MOST_NAMED]:
        contents = _contents(file)
        kind = f"is {contents.foreign} and " if contents.foreign else ""
        found.append(f"{file.name} {kind}has no usable fields: it contains {contents.listing}")
        remedy = _CONVERSION if contents.foreign else remedy
    if len(without_fields) > MOST_NAMED:
        found.append(f"{len(without_fields) - MOST_NAMED} more files have no usable fields")
    detail = printable(f" ({'; '.join(found)})") if found else ""
    return MissingInputError(
        f"no ECMWF data cover {box} both before and after {span}, at most 6 h apart{detail}",
        f"{remedy}, or --skip troposphere",
        subject="weather",
    )


def _contents(file: InputFile) -> Contents:
    try:
        return reader_of(file).contents(file)
    except BadInputError:
        return Contents("damaged data")


@dataclass(frozen=True)
class ChosenWeather:
    """The selected epochs in time order. Their values have not been read yet."""

    epochs: tuple[WeatherEpoch, ...]
    span: TimeSpan

    @property
    def used(self) -> tuple[UsedInput, ...]:
        """The files of the epochs, which are provisional if they are ERA5T or give only one epoch."""
        # A single epoch replaces two, so the product improves once the other arrives.
        is_single = not TimeSpan(self.epochs[0].time, self.epochs[-1].time).covers(self.span)
        used = {}
        for epoch in sorted(self.epochs, key=lambda epoch: epoch.preliminary):
            quality = f"{epoch.quality}, single epoch" if is_single else epoch.quality
            for file in epoch.files:
                used[file] = UsedInput(
                    file, Role.WEATHER, quality, provisional=epoch.preliminary or is_single
                )
        return tuple(used.values())


def select_weather(
    files: Sequence[InputFile],
    span: TimeSpan,
    ground: GroundPoints,
    low_rays: GroundPoints,
    named: bool = False,
) -> ChosenWeather:
    """Select epochs around `span` that cover `ground` and are at most 6 h apart, or else one within 1 h.

    `low_rays` are the points where the rays leave the moist air. Files without usable weather are skipped,
    but faulty weather that was intended for this data take is refused. If the user has `named` the files, an
    unreadable one is always refused.
    """
    wanted = span.widened(LONGEST_INTERVAL_S)
    near, far = split_by_time(files, wanted)
    scanned, unreadable = _scan(near, wanted)
    epochs, unusable = _assembled(scanned)
    # A model's orography is often requested only once, with the weather of some other day.
    if any(one.has_upper_air for one in unusable):
        _scan_more([file for file in far if file.coverage.has_timeless_part], wanted, scanned, unreadable)
        epochs, unusable = _assembled(scanned)
    covering = [epoch for epoch in epochs if _share_covered(epoch, ground) == 1]
    times = _bracket(sorted({epoch.time for epoch in covering}), span)

    # A faulty epoch that was intended for this take must not be silently replaced by a worse one.
    is_enclosed = len(times) > 1
    for file, error in unreadable.items():
        if not file.archived and (named or not is_enclosed or _is_grib(file)):
            raise error
        log_skipped(log, error)
    reach = TimeSpan(times[0], times[-1]) if is_enclosed else wanted
    faulty = [one for one in unusable if reach.covers(TimeSpan(one.field.time, one.field.time))]
    _refuse_or_skip(sorted(faulty, key=lambda one: abs(one.field.time - span.middle)), times, ground)
    if not times:
        _scan_more(nearest_in_time(far, span, MOST_NAMED), wanted, scanned, unreadable)
        epochs, unusable = _assembled(scanned)
        without_fields = [file for file, fields in scanned.items() if not fields]
        raise nothing_found(without_fields, epochs, unusable, span, low_rays.box.widened(50e3), ground)

    best = (_best([epoch for epoch in covering if epoch.time == time], low_rays) for time in times)
    chosen = ChosenWeather(tuple(best), span)
    _warn(chosen, low_rays)
    return chosen


def _scan(
    files: Sequence[InputFile], wanted: TimeSpan
) -> tuple[dict[InputFile, list[Field]], dict[InputFile, BadInputError]]:
    scanned = {}
    unreadable = {}
    for file in files:
        try:
            scanned[file] = reader_of(file).scan(file, wanted)
        except BadInputError as error:
            unreadable[file] = error
    return scanned, unreadable


def _scan_more(
    files: Sequence[InputFile],
    wanted: TimeSpan,
    scanned: dict[InputFile, list[Field]],
    unreadable: dict[InputFile, BadInputError],
) -> None:
    more_scanned, more_unreadable = _scan(files, wanted)
    scanned |= more_scanned
    unreadable |= more_unreadable


def _assembled(scanned: dict[InputFile, list[Field]]) -> tuple[list[WeatherEpoch], list[Unusable]]:
    return assemble([field for fields in scanned.values() for field in fields])


def _is_grib(file: InputFile) -> bool:
    """GRIB is always weather, whereas a NetCDF or HDF5 file that cannot be read may be anything."""
    with file.open() as stream:
        return stream.read(4) == b"GRIB" or bool(re.search(r"\.gri?b[12]?$", file.name.lower()))


def _refuse_or_skip(faulty: Sequence[Unusable], times: Sequence[np.datetime64], ground: GroundPoints) -> None:
    """Refuse faulty weather beside the SLC that covers the take, unless its epoch is available elsewhere.

    The other faulty files are logged as skipped.
    """
    noted = set()
    for one in faulty:
        file = one.field.file
        grid = one.field.grid
        if grid and not grid.covers_all(ground.latitude_deg, ground.longitude_deg):
            continue
        is_available = one.field.time in times
        # With a single epoch, any part of the other one shows that two were intended.
        if not (file.archived or is_available) and (one.has_upper_air or len(times) == 1):
            raise with_contents(one)
        if times and file not in noted and not (file.archived and is_available):
            log_skipped(log, one.error, logging.WARNING if one.has_upper_air else logging.INFO)
            noted.add(file)


def _share_covered(epoch: WeatherEpoch, points: GroundPoints) -> float:
    return float(epoch.grid.covers(points.latitude_deg, points.longitude_deg).mean())


def _bracket(times: Sequence[np.datetime64], span: TimeSpan) -> list[np.datetime64]:
    first = [time for time in times if time <= span.start][-1:]
    last = [time for time in times if time >= span.stop][:1]
    around = [*first, *(time for time in times if span.start < time < span.stop), *last]
    if first and last and np.diff(np.array(around)).max() / SECOND <= LONGEST_INTERVAL_S:
        return around
    nearest = sorted(times, key=lambda time: abs(time - span.middle))[:1]
    return [time for time in nearest if TimeSpan(time, time).widened(_SINGLE_EPOCH_S).covers(span)]


def _best(candidates: Sequence[WeatherEpoch], low_rays: GroundPoints) -> WeatherEpoch:
    """Prefer final data to ERA5T, then files beside the SLC, then analyses to forecasts, then finer grids."""

    def rank(epoch: WeatherEpoch) -> tuple[object, ...]:
        return (
            epoch.preliminary,
            _is_archived(epoch),
            epoch.source.lead_h,
            epoch.level_type != "model",
            -_share_covered(epoch, low_rays),
            -len(epoch.temperature),
            _step_deg(epoch),
            epoch.files,
        )

    best, *others = sorted(candidates, key=rank)
    # An archive may well contain overlapping areas. Beside the SLC, two files are more likely a mistake.
    for other in others:
        is_equal = other.preliminary == best.preliminary and other.source.lead_h == best.source.lead_h
        if is_equal and not _is_archived(other):
            cause = f"and {other.files[0]} are two different files for {iso(best.time)[:16]} UTC"
            raise best.files[0].refusal(cause, "keep one of them, or name one with --weather")
    return best


def _is_archived(epoch: WeatherEpoch) -> bool:
    return all(file.archived for file in epoch.files)


def _step_deg(epoch: WeatherEpoch) -> float:
    return round(float(np.diff(epoch.grid.latitude_deg).max(initial=0)), 3)


def _weaknesses(epoch: WeatherEpoch, low_rays: GroundPoints) -> Iterator[str]:
    if _share_covered(epoch, low_rays) < 1:
        yield (
            f"lines of sight leave its area below {WET_CEILING_M / 1000:.0f} km, so its edge values are "
            f"used; request {low_rays.box.widened(20e3)}"
        )
    if len(epoch.temperature) < _ALL_PRESSURE_LEVELS:
        yield f"with only {epoch.levels}, expect errors of a centimetre or more"
    if (step_deg := _step_deg(epoch)) > _COARSEST_QUIET_STEP_DEG:
        yield f"its grid of {step_deg:g}° cannot resolve the water vapour within a scene; ERA5 has 0.25°"
    if epoch.source.lead_h > _LONGEST_QUIET_LEAD_H:
        yield f"is a forecast for {epoch.source.lead_h:g} h ahead; an analysis or ERA5 is better"


def _warn(chosen: ChosenWeather, low_rays: GroundPoints) -> None:
    # Both epochs are often in one file.
    found = ((epoch.files[0], text) for epoch in chosen.epochs for text in _weaknesses(epoch, low_rays))
    for file, text in dict.fromkeys(found):
        log.warning("%s: %s", file, text)
    for early, late in itertools.pairwise(chosen.epochs):
        if early.levels != late.levels or not early.source.may_be(late.source):
            text = "The weather is interpolated between two sources, %s (%s) and %s (%s); use one source"
            log.warning(text, early.files[0], early.quality, late.files[0], late.quality)
