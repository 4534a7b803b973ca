"""The dates that a user asks for, the scenes that the catalogue has on them, and the size of the download."""

import contextlib
import datetime
import os
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import h5py
import numpy as np

from setap.errors import BadInputError, MissingInputError, SetapError, UsageError
from setap.fetch.search import ListedScene, search_scenes
from setap.fetch.weather import era5
from setap.inputs.area import Area
from setap.inputs.terrain.tiles import cells_in
from setap.io.input_file import InputFile
from setap.io.signatures import HDF5_MAGIC
from setap.io.text import read_text
from setap.model import arguments
from setap.model.arguments import DateLike, PathLike
from setap.model.times import parse_date, seconds_since
from setap.product.names import PRODUCT_NAME
from setap.sampling.user_grid import opened_hdf5
from setap.settings.schema import Settings

_FIRST_DAY = datetime.date(2014, 4, 3)
_LAST_DAY = datetime.date(2199, 12, 31)
_DATE = r"(?:\d{8}|\d{4}-\d\d-\d\d)(?:T[\d:]+Z?)?"
# MintPy, ISCE2 and LiCSBAS name an interferogram by such a pair of dates.
_DATE_OR_PAIR = re.compile(rf"({_DATE})(?:[_-]({_DATE}))?", re.ASCII)
_SEPARATORS = r"[\s,;\"']+"
_MOST_DATES = 100_000
_KINDS = "give dates such as 20200131,20200212, a text file of them, or MintPy's timeseries.h5"

_DAY = datetime.timedelta(days=1)
# The slices of one pass are about a minute apart at most, and the next pass is an orbit later.
_SAME_PASS_S = 600.0
# A track ends where it crosses the equator northward, and a scene has the track number of its start.
_NEAR_EQUATOR_DEG = 4.0
# Products contain whole bursts, which extend beyond the grid.
_BURST_REACH_M = 40e3

# These are typical sizes of the real files.
_ANNOTATION_BYTES = 1_000_000
_ORBIT_BYTES = 4_500_000
_MAPS_BYTES = 300_000
_TILE_BYTES = 4_500_000
_GEOID_BYTES = 80_000_000


def _dates_argument(value: object, name: str) -> PathLike | list[datetime.date]:
    if isinstance(value, str | os.PathLike):
        return arguments.as_written(value, name)
    return arguments.several(arguments.date, value, name)


Dates = Annotated[Iterable[DateLike] | PathLike, _dates_argument]


@dataclass(frozen=True)
class DateSelection:
    """The days from `first` to `last`, or only those `listed`, which may come from a `file`."""

    first: datetime.date
    last: datetime.date
    listed: frozenset[datetime.date] = frozenset()
    file: Path | None = None

    @classmethod
    def checked(cls, start: object, stop: object, dates: object) -> "DateSelection":
        """Check the arguments. Either `start` and `stop`, or `dates`, must be given."""
        first = arguments.optional(arguments.date, start, "start")
        last = arguments.optional(arguments.date, stop, "stop")
        if dates is None and first and last:
            wanted = cls(first, last)
            if wanted.last < wanted.first:
                raise UsageError(
                    f"the last day, {wanted.last}, is before the first, {wanted.first}", "swap them"
                )
            return cls(_within_mission(wanted.first), _within_mission(wanted.last))
        if dates is None or first or last:
            raise UsageError("the dates are unclear", "give either --start and --stop, or --dates")
        file = Path(dates) if isinstance(dates, str | os.PathLike) and not _is_list(dates) else None
        if file:
            listed = _in_file(InputFile(file))
        else:
            items = _words(dates) if isinstance(dates, str) else dates
            listed = arguments.several(arguments.date, items, "dates")
        if not listed:
            raise arguments.wrong(dates, "dates", "at least one date")
        if outside := [date for date in listed if date != _within_mission(date)]:
            raise UsageError(
                f"{outside[0]} is no date of Sentinel-1, which began in April 2014", "correct it"
            )
        return cls(min(listed), max(listed), frozenset(listed), file)

    def __contains__(self, date: datetime.date) -> bool:
        return date in self.listed if self.listed else self.first <= date <= self.last

    def __str__(self) -> str:
        if self.first == self.last:
            return f"on {self.first}"
        return f"{'on the dates ' if self.listed else ''}from {self.first} to {self.last}"


def _within_mission(date: datetime.date) -> datetime.date:
    return min(max(date, _FIRST_DAY), _LAST_DAY)


def _words(text: str) -> list[str]:
    return [word for word in re.split(_SEPARATORS, text) if word]


def _is_list(dates: str | os.PathLike[str]) -> bool:
    is_numbers = isinstance(dates, str) and re.fullmatch(r"[-+\d\s,;T:Z]*", dates)
    return bool(is_numbers) and not os.path.lexists(dates)


def _in_file(file: InputFile) -> list[datetime.date]:
    if not file.path.is_file():
        raise MissingInputError("no such file", _KINDS, subject=file)
    if file.head(4) == HDF5_MAGIC:
        dates = [_date(word, file, "its `date`") for word in _mintpy_words(file)]
    else:
        dates = []
        for number, line in enumerate(read_text(file).splitlines(), 1):
            words = _words(line.partition("#")[0])
            if number == 1 and [word.lower() for word in words] in (["date"], ["dates"]):
                continue
            for word in words:
                parts = _DATE_OR_PAIR.fullmatch(word)
                texts = filter(None, parts.groups()) if parts else [word]
                dates += [_date(text, file, f"line {number}") for text in texts]
    if not dates:
        raise file.refusal("holds no date", _KINDS)
    return dates


def _mintpy_words(file: InputFile) -> list[str]:
    """Read the dates of a time series, or the pairs of a stack of interferograms."""
    with opened_hdf5(file.path) as root:
        dataset = root.get("date")
        if not isinstance(dataset, h5py.Dataset) or not 0 < (dataset.size or 0) <= _MOST_DATES:
            raise file.refusal("has no list of dates", "name MintPy's timeseries.h5 or inputs/ifgramStack.h5")
        items = np.ravel(dataset[()]).tolist()
    return [item.decode(errors="replace") if isinstance(item, bytes) else str(item) for item in items]


def _date(word: str, file: InputFile, place: str) -> datetime.date:
    # As on the command line, the dates of a list begin with the year.
    if word[:4].isdigit():
        with contextlib.suppress(ValueError):
            return parse_date(word)
    raise file.refusal(f"{place} has {word[:30]!r}, which is no date", _KINDS)


@dataclass(frozen=True)
class SceneListing:
    """The scene names of each date, in order, and the reason why each `absent` date has none."""

    scenes: Mapping[datetime.date, Sequence[str]]
    absent: Mapping[datetime.date, SetapError]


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
        date = next((day for day in map(_day_of, scenes) if day in wanted), None)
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
            f"is not of the beam {beam}, as most dates are",
            "stack it by itself",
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
    remedy = "`setap search` lists what there is"
    if named := [f"{number} ({direction})" for number, direction in tracks if number != track]:
        remedy = f"the tracks over it are {', '.join(named)}"
    return MissingInputError(
        f"the catalogue has no SLC of track {track} over the grid, at {area.box}, {wanted}", remedy
    )


def lacking_products(listing: SceneListing, settings: Settings) -> list[datetime.date]:
    """Return the dates whose take has no product in the output folder.

    Only names are compared, so an existing product may still turn out to have another recipe.
    """
    names = (PRODUCT_NAME.fullmatch(path.name) for path in settings.output.folder.glob("S1*"))
    held = {(name["mission"], *name["stem"].split("_")[-2:]) for name in names if name}
    return [
        date
        for date, scenes in listing.scenes.items()
        if any((scene[:3], *scene.split("_")[-3:-1]) not in held for scene in scenes)
    ]


def estimated_bytes(
    listing: SceneListing, dates: Sequence[datetime.date], area: Area, settings: Settings
) -> int:
    """Estimate the downloads for some dates with an empty cache, without skipped or named inputs."""
    if not dates:
        return 0
    inputs = settings.inputs
    box = area.box.widened(_BURST_REACH_M)
    total = _ANNOTATION_BYTES * sum(_annotations(name) for date in dates for name in listing.scenes[date])
    if not inputs.orbit:
        total += _ORBIT_BYTES * len(dates)
    if settings.layers.ionosphere and not inputs.ionex:
        total += _MAPS_BYTES * len(dates)
    if settings.layers.troposphere and not inputs.weather:
        total += era5.estimated_bytes(settings, box, len(dates))
    if not inputs.dem:
        total += _TILE_BYTES * len(list(cells_in(box)))
    if not inputs.geoid:
        total += _GEOID_BYTES
    return total


def _annotations(scene: str) -> int:
    """Count the annotation files, of which there is one for each swath and polarisation."""
    swaths = {"IW": 3, "EW": 5}.get(scene.split("_")[1], 1)
    return swaths * (2 if "_1SD" in scene else 1)
