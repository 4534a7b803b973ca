"""The scenes that the catalogue has on the requested dates, and the size of their download."""

import datetime
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from setap.errors import BadInputError, MissingInputError, SetapError
from setap.fetch.search import ListedScene, search_scenes
from setap.fetch.weather import era5
from setap.inputs.area import Area
from setap.inputs.terrain.tiles import cells_in
from setap.model.times import parse_date, seconds_since
from setap.product.names import PRODUCT_NAME
from setap.series.dates import DateSelection, days_near
from setap.settings.schema import Settings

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
