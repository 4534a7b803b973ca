"""What a series still has to make and download, and where its weather comes from."""

import datetime
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from setap.fetch import orbits, static_inputs, tec_maps
from setap.fetch.names import named_span
from setap.fetch.scenes import cached_scene
from setap.fetch.services import Services
from setap.fetch.weather.order import orders_over
from setap.fetch.weather.source import choose_for_series
from setap.inputs.area import Area
from setap.inputs.coverage import split_by_time
from setap.inputs.discovery import Inventory
from setap.inputs.kinds import InputKind
from setap.inputs.slc.identity import SWATHS_IN_MODE
from setap.inputs.terrain.tiles import cells_in
from setap.io.input_file import InputFile
from setap.model.places import GeoBox
from setap.model.provenance import Role
from setap.model.times import TimeSpan
from setap.processing.reuse import ExistingProduct
from setap.product.names import PRODUCT_NAME
from setap.product.read.container import existing_products
from setap.product.read.recipe import Recipe
from setap.settings.schema import Settings
from setap.settings.toml import overridden

Scenes = Mapping[datetime.date, Sequence[str]]

# Products contain whole bursts, which extend beyond the grid.
_BURST_REACH_M = 40e3
# The epochs of weather that serve a take are at most this far from it.
_WEATHER_REACH_S = 3 * 3600.0

# These are typical sizes of the real files.
_ANNOTATION_BYTES = 1_000_000
_ORBIT_BYTES = 4_500_000
_MAPS_BYTES = 300_000
_TILE_BYTES = 4_500_000
_GEOID_BYTES = 80_000_000


@dataclass(frozen=True)
class Estimate:
    """The work that a series has left.

    Attributes
    ----------
    dates
        The dates that have no product. The product of another date may still have the wrong recipe.
    size
        The bytes to download for them, without what is in the cache or in the user's archives.
    weather
        A sentence on the source of ERA5, or empty if none has to be downloaded.
    settings
        The settings for the products, which state the kind of levels that was chosen.
    """

    dates: Sequence[datetime.date]
    size: int
    weather: str
    settings: Settings


def estimate(scenes: Scenes, area: Area, services: Services, shared: Inventory) -> Estimate:
    """Estimate the downloads before any scene is fetched, and settle `services.weather`.

    `shared` are the files of the archives.
    """
    settings = services.settings
    fetches_weather = settings.layers.troposphere and not settings.inputs.weather
    made = _recipes(scenes, settings)
    spans = {
        date: TimeSpan(named_span(names[0]).start, named_span(names[-1]).stop)
        for date, names in scenes.items()
    }
    archived = {
        date
        for date, span in spans.items()
        if _covers(shared[InputKind.WEATHER], span.widened(_WEATHER_REACH_S))
    }
    model_levels: bool | None = settings.fetch.model_levels
    if settings.fetch.weather == "auto":
        model_levels = _levels_so_far(made, bool(archived))
    dates = [
        date
        for date, recipes in made.items()
        if not recipes
        or (
            fetches_weather
            and model_levels is not None
            and any(recipe.has_other_levels(model_levels) for recipe in recipes)
        )
    ]

    box = area.box.widened(_BURST_REACH_M)
    size, weather = 0, ""
    if fetches_weather:
        middles = [spans[date].middle for date in dates if date not in archived]
        orders = [one for time in middles for one in orders_over(TimeSpan(time, time).widened(1), [area.box])]
        size, weather = choose_for_series(services, orders, box, model_levels)
        if settings.fetch.model_levels != services.weather.model_levels:
            settings = overridden(settings, {"fetch": {"weather": "pressure-levels"}})
    size += sum(_daily_bytes(scenes[date], spans[date], services, shared) for date in dates)
    return Estimate(
        dates, size + _terrain_bytes(area.box, services, shared) if dates else 0, weather, settings
    )


def _recipes(scenes: Scenes, settings: Settings) -> dict[datetime.date, list[Recipe]]:
    """Return the recipe of the newest product of each date's takes, or none if a take has no product."""
    output = settings.output
    names = filter(None, (PRODUCT_NAME.fullmatch(path.name) for path in output.folder.glob("S1*")))
    stems: dict[tuple[str, ...], set[str]] = {}
    for name in names:
        stems.setdefault((name["mission"], *name["stem"].split("_")[-2:]), set()).add(name["stem"])

    def of_take(take: tuple[str, ...]) -> list[Recipe]:
        newest = (existing_products(output.folder, stem, output.zip)[:1] for stem in stems.get(take, ()))
        return [recipe for paths in newest for path in paths if (recipe := ExistingProduct.read(path).recipe)]

    made = {}
    for date, own in scenes.items():
        by_take = [of_take(take) for take in {(scene[:3], *scene.split("_")[-3:-1]) for scene in own}]
        made[date] = [recipe for recipes in by_take for recipe in recipes] if all(by_take) else []
    return made


def _levels_so_far(made: Mapping[datetime.date, Sequence[Recipe]], has_archive: bool) -> bool | None:
    """Return whether most products have model levels, or None if the choice is free.

    The levels in an archive are unknown before its files are read, so they count as the usual model levels.
    """
    # ARCO-ERA5's pressure levels may stand in for model levels until final ERA5 is published.
    counts = Counter(
        recipe.model_levels
        for own in made.values()
        for recipe in own
        if recipe.has_requested_levels or Role.WEATHER not in recipe.provisional_roles
    )
    return counts[True] >= counts[False] if counts[True] or counts[False] or has_archive else None


def _covers(files: Sequence[InputFile], span: TimeSpan) -> bool:
    return any(file.coverage.span_ns for file in split_by_time(files, span).near)


def _daily_bytes(names: Sequence[str], span: TimeSpan, services: Services, shared: Inventory) -> int:
    settings = services.settings
    mission = names[0][:3]
    size = _ANNOTATION_BYTES * sum(_annotations(name) for name in names if not cached_scene(services, name))
    own_orbits = [file for file in shared[InputKind.ORBIT] if file.name.startswith(mission)]
    if not (settings.inputs.orbit or _covers(own_orbits, span) or orbits.is_cached(services, mission, span)):
        size += _ORBIT_BYTES
    has_maps = settings.inputs.ionex or _covers(shared[InputKind.IONEX], span)
    if settings.layers.ionosphere and not (has_maps or tec_maps.is_cached(services, span)):
        size += _MAPS_BYTES
    return size


def _terrain_bytes(box: GeoBox, services: Services, shared: Inventory) -> int:
    size = 0
    if not services.settings.inputs.dem:
        archived = {file.coverage.cell_deg for file in shared[InputKind.DEM]}
        lacking = static_inputs.lacking_tiles(services, set(cells_in(box.widened(_BURST_REACH_M)))) - archived
        # If the grid's own tiles are there, an earlier date has brought all that its bursts need.
        if lacking & set(cells_in(box)):
            size += _TILE_BYTES * len(lacking)
    if not (shared[InputKind.GEOID] or services.cache.has(static_inputs.geoid_entry(services))):
        size += _GEOID_BYTES
    return size


def _annotations(scene: str) -> int:
    """Count the annotation files, of which there is one for each swath and polarisation."""
    swaths = SWATHS_IN_MODE.get(scene.split("_")[1], 1)
    return swaths * (2 if "_1SD" in scene else 1)
