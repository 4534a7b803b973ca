"""The scenes that the catalogue has on the requested dates."""

import datetime
import logging
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from setap.errors import BadInputError, MissingInputError, SetapError, UsageError
from setap.fetch.search import ListedScene, search_scenes
from setap.geometry.burst_ids import ORBITS_PER_CYCLE
from setap.inputs.area import Area
from setap.model.times import parse_date, seconds_since
from setap.series.dates import DateSelection, days_near
from setap.series.passes import named_dates
from setap.settings.schema import Settings

log = logging.getLogger(__name__)

_DAY = datetime.timedelta(days=1)
_DAY_S = 86_400.0
# A track's time of day stays within seconds, but files may state that of the start of a long data take.
_SAME_TRACK_S = 1800.0
_NEXT = (0, 1, ORBITS_PER_CYCLE - 1)
# So many dates, spread over a series, are looked up to find its track.
_DATES_TRIED = 5
# The slices of one pass are about a minute apart at most, and the next pass is an orbit later.
_SAME_PASS_S = 600.0
# A track ends where it crosses the equator northward, and a scene has the track number of its start.
_NEAR_EQUATOR_DEG = 4.0


@dataclass(frozen=True)
class SceneListing:
    """The scene names of each date, in order, and the reason why each `absent` date has none."""

    scenes: Mapping[datetime.date, Sequence[str]]
    absent: Mapping[datetime.date, SetapError]


@dataclass(frozen=True)
class RecordedPass:
    """What a user's files state about their track. `utc_s` is the time of day, in seconds."""

    track: int | None = None
    direction: str | None = None
    utc_s: float | None = None

    def __str__(self) -> str:
        facts = [
            f"track {self.track}" if self.track else "",
            self.direction,
            ""
            if self.utc_s is None
            else f"{self.utc_s // 3600 % 24:02.0f}:{self.utc_s // 60 % 60:02.0f} UTC",
        ]
        return ", ".join(filter(None, facts)) or "no recorded track"

    @classmethod
    def at(cls, time: np.datetime64, direction: str | None, track: int | None = None) -> "RecordedPass":
        return cls(track, direction, float(seconds_since(time, time.astype("datetime64[D]"))))

    def contradicts(self, other: "RecordedPass") -> bool:
        """Return whether the two cannot be one track. The direction can turn within a pass near a pole."""
        if self.utc_s is not None and other.utc_s is not None:
            apart_s = abs(self.utc_s - other.utc_s) % _DAY_S
            if min(apart_s, _DAY_S - apart_s) > _SAME_TRACK_S:
                return True
        elif self.direction and other.direction and self.direction != other.direction:
            return True
        # A track's number changes at the equator.
        return bool(self.track and other.track and (self.track - other.track) % ORBITS_PER_CYCLE not in _NEXT)


def find_track(area: Area, recorded: RecordedPass, dates: Sequence[datetime.date], settings: Settings) -> int:
    """Return the one track that crosses `area` on the `dates`, and agrees with what is `recorded`."""
    tried = dates[:: math.ceil(len(dates) / _DATES_TRIED)]
    found: dict[int, RecordedPass] = {}
    hits: Counter[int] = Counter()
    for date in tried:
        for first, *_ in _passes(search_scenes(area, settings, start=date - _DAY, stop=date + _DAY)):
            own = RecordedPass.at(first.span.start, first.direction, first.track)
            if first.track and date in days_near(first.span.start) and not own.contradicts(recorded):
                found[first.track] = own
                hits[first.track] += 1
    fitting = sorted(track for track, count in hits.items() if count == max(hits.values()))
    if not fitting:
        raise MissingInputError(
            f"the catalogue has no SLC at {area.box} on {named_dates(tried)} that fits the data ({recorded})",
            "check the dates with `setap search`, or name the track with --track",
        )
    if len(fitting) > 1:
        tracks = " and ".join(f"({found[track]})" for track in fitting)
        raise UsageError(f"several tracks cross the area on these dates: {tracks}", "choose one with --track")
    log.info("The catalogue has one track that fits the area and the dates: %s", found[fitting[0]])
    return fitting[0]


def list_dates(area: Area, track: int, wanted: DateSelection, settings: Settings) -> SceneListing:
    """Query the catalogue for the scenes of a track over an area on the requested dates.

    If there is none, the `MissingInputError` names the tracks that do cross the area.
    """
    box = area.box
    is_at_node = box.south_deg < _NEAR_EQUATOR_DEG and box.north_deg > -_NEAR_EQUATOR_DEG
    # The query is a day longer at each end, since a pass may cross midnight.
    found = search_scenes(
        area,
        settings,
        track=None if is_at_node else track,
        start=wanted.first - _DAY,
        stop=wanted.last + _DAY,
    )
    by_date: dict[datetime.date, list[ListedScene]] = {}
    for scenes in _passes(found):
        # The user's series may know a pass near midnight by a slice that is not over the grid.
        nearby = sorted(days_near(scenes[0].span.start) & wanted.listed)
        date = next((day for day in (*map(_day_of, scenes), *nearby) if day in wanted), None)
        if date and any(scene.track == track for scene in scenes):
            by_date.setdefault(date, []).extend(scenes)
    if not by_date:
        raise _nothing_found(area, track, wanted, settings)

    ((beam, _),) = Counter(_beam_of(scene) for scenes in by_date.values() for scene in scenes).most_common(1)
    names = {
        date: [scene.name for scene in scenes if _beam_of(scene) == beam] for date, scenes in by_date.items()
    }
    absent: dict[datetime.date, SetapError] = {}
    for date in sorted(wanted.listed - names.keys()):
        absent[date] = MissingInputError(
            f"the catalogue has no SLC of track {track} over the grid on that day", "check the date"
        )
    for date in [date for date, own in names.items() if not own]:
        absent[date] = BadInputError(
            f"has a different beam from most dates, which have {beam}",
            "make a separate stack for this date",
            subject=by_date[date][0].name,
        )
    return SceneListing({date: own for date, own in sorted(names.items()) if own}, absent)


def _passes(scenes: Sequence[ListedScene]) -> list[list[ListedScene]]:
    passes: list[list[ListedScene]] = []
    for scene in scenes:
        if passes and seconds_since(scene.span.start, passes[-1][-1].span.start) < _SAME_PASS_S:
            passes[-1].append(scene)
        else:
            passes.append([scene])
    return passes


def _day_of(scene: ListedScene) -> datetime.date:
    return parse_date(str(scene.span.start))


def _beam_of(scene: ListedScene) -> str:
    return scene.name.split("_")[1]


def _nothing_found(area: Area, track: int, wanted: DateSelection, settings: Settings) -> MissingInputError:
    # A few repeat cycles show every track, and keep the answer small.
    stop = min(wanted.last, wanted.first + 47 * _DAY)
    others = search_scenes(area, settings, start=wanted.first, stop=stop)
    tracks = sorted({(scene.track, scene.direction or "") for scene in others if scene.track})
    remedy = "`setap search` lists the available scenes"
    if named := [f"{number} ({direction})" for number, direction in tracks if number != track]:
        remedy = f"the tracks over the grid are {', '.join(named)}"
    return MissingInputError(
        f"the catalogue has no SLC of track {track} over the grid, at {area.box}, {wanted}", remedy
    )
