"""Choosing the weather epochs of a data take."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from setap.errors import MissingInputError
from setap.geometry.footprint import WET_CEILING_M
from setap.inputs.files import InputFile, UsedInput, printable, survey
from setap.inputs.weather.epoch import Epoch, Unusable, assemble
from setap.inputs.weather.formats import reader_of
from setap.model.places import GeoBox, GroundPoints
from setap.model.provenance import Role
from setap.model.times import SECOND, TimeSpan, iso

log = logging.getLogger(__name__)

LONGEST_INTERVAL_S = 6 * 3600.0
_SINGLE_EPOCH_S = 3600.0
_ALL_PRESSURE_LEVELS = 25


@dataclass(frozen=True)
class ChosenWeather:
    """Epochs in time order; none of their values has been read yet."""

    epochs: tuple[Epoch, ...]
    span: TimeSpan

    @property
    def used(self) -> tuple[UsedInput, ...]:
        # A single epoch stands in for two, so the product improves once the other arrives.
        lone = not TimeSpan(self.epochs[0].time, self.epochs[-1].time).covers(self.span)
        used = {
            file: UsedInput(
                file, Role.WEATHER, epoch.quality + ", single epoch" * lone, epoch.preliminary or lone
            )
            for epoch in sorted(self.epochs, key=lambda epoch: epoch.preliminary)
            for file in epoch.files
        }
        return tuple(used.values())


def select_weather(
    files: Sequence[InputFile], span: TimeSpan, ground: GroundPoints, low_rays: GroundPoints
) -> ChosenWeather:
    """The epochs around `span` that cover the ground, at most 6 h apart; or else a single one within 1 h."""
    wanted = span.widened(LONGEST_INTERVAL_S)
    scanned = survey(files, lambda file: reader_of(file).scan(file, wanted))
    epochs, unusable = assemble([field for fields in scanned for field in fields])
    covering = [epoch for epoch in epochs if _share_covered(epoch, ground) == 1]
    times = _bracket(sorted({epoch.time for epoch in covering}), span)

    # An epoch that was meant for this take but is faulty must not give way to a worse one unnoticed.
    reach = wanted if len(times) < 2 else TimeSpan(times[0], times[-1])
    faulty = [one for one in unusable if one.time not in times and reach.covers(TimeSpan(one.time, one.time))]
    for one in sorted(faulty, key=lambda one: abs(one.time - span.middle)):
        if not (one.archived and times):
            raise one.error
        log.warning("Passing over %s", one.error)
    if not times:
        raise _nothing_found(files, epochs, unusable, span, low_rays.box.widened(50e3), ground)

    chosen = ChosenWeather(
        tuple(_best([e for e in covering if e.time == time], low_rays) for time in times), span
    )
    _warn(chosen, low_rays)
    return chosen


def _share_covered(epoch: Epoch, points: GroundPoints) -> float:
    return float(epoch.grid.covers(points.latitude_deg, points.longitude_deg).mean())


def _bracket(times: Sequence[np.datetime64], span: TimeSpan) -> list[np.datetime64]:
    first = [time for time in times if time <= span.start][-1:]
    last = [time for time in times if time >= span.stop][:1]
    around = [*first, *(time for time in times if span.start < time < span.stop), *last]
    if first and last and np.diff(np.array(around)).max() / SECOND <= LONGEST_INTERVAL_S:
        return around
    nearest = sorted(times, key=lambda time: abs(time - span.middle))[:1]
    return [time for time in nearest if TimeSpan(time, time).widened(_SINGLE_EPOCH_S).covers(span)]


def _best(rivals: Sequence[Epoch], low_rays: GroundPoints) -> Epoch:
    """Final before ERA5T, beside the SLC before archived, model levels before pressure levels."""

    def rank(epoch: Epoch) -> tuple[bool, bool, bool]:
        return epoch.preliminary, all(file.archived for file in epoch.files), epoch.level_type != "model"

    best, *others = sorted(
        rivals, key=lambda epoch: (rank(epoch), -_share_covered(epoch, low_rays), epoch.files)
    )
    # An archive may well hold overlapping areas. Beside the SLC, two files are more likely a mistake.
    if others and not rank(others[0])[1] and others[0].preliminary == best.preliminary:
        cause = f"and {others[0].files[0]} are two different files for {iso(best.time)[:16]} UTC"
        raise best.files[0].refusal(cause, "keep one of them, or name one with --weather")
    return best


def _warn(chosen: ChosenWeather, low_rays: GroundPoints) -> None:
    for epoch in chosen.epochs:
        if _share_covered(epoch, low_rays) < 1:
            text = "%s: rays leave its area below %.0f km, where its edge is held; %s would hold them"
            log.warning(text, epoch.files[0], WET_CEILING_M / 1000, low_rays.box.widened(20e3))
        if len(epoch.temperature) < _ALL_PRESSURE_LEVELS:
            log.warning(
                "%s: with only %s, expect errors of a centimetre or more", epoch.files[0], epoch.quality
            )


def _nothing_found(
    files: Sequence[InputFile],
    epochs: Sequence[Epoch],
    unusable: Sequence[Unusable],
    span: TimeSpan,
    box: GeoBox,
    ground: GroundPoints,
) -> Exception:
    own = [one for one in unusable if not one.archived]
    if own and not epochs:
        return min(own, key=lambda one: one.error.exit_code).error
    found = [
        f"{printable(epoch.files[0].name)} has {iso(epoch.time)[:16]}"
        + f" for {epoch.grid.box} only" * (_share_covered(epoch, ground) < 1)
        for epoch in sorted(epochs, key=lambda epoch: abs(epoch.time - span.middle))[:3]
    ] or [f"{printable(file.name)} has no fields of use" for file in files[:3] if not file.archived]
    detail = f" ({'; '.join(found)})" if found else ""
    return MissingInputError(
        f"weather: needs ECMWF epochs at most 6 h apart around {span}, for {box}{detail}; "
        "add them, or use --fetch, or --skip troposphere"
    )
