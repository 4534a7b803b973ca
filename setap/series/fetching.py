"""Making a stack from only a grid, a track and dates."""

import contextlib
import datetime
import hashlib
import json
import logging
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated

import numpy as np

from setap import flags
from setap.api import settings_from
from setap.errors import MissingInputError, NotYetAvailableError, OutputError, SetapError, UsageError
from setap.fetch.meter import byte_size
from setap.fetch.supplier import Downloads
from setap.fetch.weather.era5 import cached as cached_weather
from setap.fetch.weather.era5 import prefetch
from setap.geometry.burst_ids import ORBITS_PER_CYCLE
from setap.inputs.area import read_area
from setap.inputs.configuration import with_scf
from setap.inputs.discovery import Inventory
from setap.inputs.kinds import InputKind
from setap.inputs.plates import PlateLike
from setap.inputs.slc.takes import FoundTake
from setap.inputs.weather.selection import select_weather
from setap.io.atomic import atomic_file, clear_remains, workspace
from setap.io.outputs import require_replaceable
from setap.io.paths import require_existing
from setap.messages import counted, printable
from setap.model import arguments
from setap.model.arguments import BurstIds, DateLike, PathLike, Paths
from setap.model.layers import BURST_PHASE, DOPPLER, corrections_named
from setap.model.provenance import Role
from setap.model.slc import DataTake
from setap.processing.chooser import may_fetch
from setap.processing.ensure import ensure_product, final_product
from setap.processing.produce import Progress
from setap.processing.resolve_inputs import resolve_inputs
from setap.processing.reuse import reuse_candidates
from setap.processing.scene import place_scene, take_grids
from setap.processing.sources import Need, gather, shared_inventory
from setap.sampling.added_terms import AddedTerms
from setap.sampling.grid import Positions
from setap.sampling.heights import DemHeights, HeightOptions
from setap.sampling.user_grid import UserGrid
from setap.sampling.writers import FormatName, series_format
from setap.series.dates import Dates, DateSelection, UserDates
from setap.series.estimate import Estimate, estimate
from setap.series.listing import RecordedPass, SceneListing, find_track, list_dates
from setap.series.passes import named_dates
from setap.series.stack import SeriesRequest, as_grid, write_stack
from setap.settings.operations import Era5Source
from setap.settings.schema import Settings
from setap.settings.toml import overridden

log = logging.getLogger(__name__)

PRODUCTS_FOLDER = "etad-products"


def _relative_orbit(value: object, name: str) -> int:
    if (track := arguments.count(value, name)) > ORBITS_PER_CYCLE:
        raise arguments.wrong(value, name, f"a relative orbit from 1 to {ORBITS_PER_CYCLE}")
    return track


RelativeOrbit = Annotated[int, _relative_orbit]


@dataclass
class ProductsByDate:
    """The `products` of each complete date, and the `failures` of the others."""

    products: dict[datetime.date, list[Path]] = field(default_factory=dict)
    failures: dict[datetime.date, SetapError] = field(default_factory=dict)

    @property
    def paths(self) -> list[Path]:
        return [path for paths in self.products.values() for path in paths]

    def fail(self, date: datetime.date, error: SetapError) -> None:
        """Record and log that a date is skipped. Each remedy is logged only the first time."""
        told = {part.remedy for one in self.failures.values() for part in one.parts}
        for part in error.parts:
            log.warning("%s is skipped: %s", date, part.problem if part.remedy in told else part)
        self.products.pop(date, None)
        # The traceback would keep the date's arrays alive.
        self.failures[date] = error.with_traceback(None)

    @contextlib.contextmanager
    def attempting(self, date: datetime.date) -> Iterator[None]:
        """Confine an error to this date, unless it concerns the settings or the disk, and so all dates."""
        try:
            yield
        except (UsageError, OutputError):
            raise
        except SetapError as error:
            self.fail(date, error)


@dataclass(frozen=True)
class _Task:
    """A product to make, with the weather that must be downloaded for it, if any."""

    found: FoundTake
    inventory: Inventory
    weather: Need | None


def _make_products(
    scenes: Mapping[datetime.date, Sequence[str]],
    settings: Settings,
    downloads: Downloads,
    shared: Inventory,
    made: ProductsByDate,
    progress: Progress | None,
) -> None:
    """Fetch the inputs for each date's SLCs, make the missing products, and record the results in `made`.

    Only `UsageError` and `OutputError` are raised. `progress` is called for each date whose scenes are read,
    and then for each date whose products are made.
    """
    clear_remains(settings.output.folder)
    waiting: dict[datetime.date, list[_Task]] = {}
    for done, (date, names) in enumerate(scenes.items(), 1):
        with made.attempting(date):
            takes, inventory = gather([downloads.scene(name) for name in names], settings, shared)
            steps = [_product_or_task(take, inventory, settings, downloads) for take in takes]
            made.products[date] = [step for step in steps if isinstance(step, Path)]
            if tasks := [step for step in steps if isinstance(step, _Task)]:
                waiting[date] = tasks
        if progress:
            progress("Scenes", done, len(scenes))

    needs = [task.weather for tasks in waiting.values() for task in tasks if task.weather]
    supplier = _Supplier(downloads, _prefetch(downloads, needs))
    total = len(waiting)
    for done, date in enumerate(list(waiting), 1):
        with made.attempting(date):
            made.products[date] += [_product(task, settings, supplier) for task in waiting.pop(date)]
        if progress:
            progress("Products", done, total)


def _product_or_task(
    found: FoundTake, inventory: Inventory, settings: Settings, downloads: Downloads
) -> Path | _Task:
    candidates = reuse_candidates(found.take, settings.output)
    if final := final_product(found, inventory, settings, downloads.supply, candidates):
        return ensure_product(final).path
    return _Task(found, inventory, _weather_need(found.take, inventory, settings))


def _weather_need(take: DataTake, inventory: Inventory, settings: Settings) -> Need | None:
    """The weather of all dates is ordered together, before any date's inputs are resolved."""
    settings, _ = with_scf(settings, inventory[InputKind.SCF], take.first_swath.mode)
    if not (settings.layers.troposphere and may_fetch(Role.WEATHER, settings.inputs)):
        return None
    # Weather is ordered by whole degrees, so the annotation's own orbit is accurate enough.
    scene = place_scene(take, take_grids(take, settings.grid), None)
    try:
        available = select_weather(
            inventory[InputKind.WEATHER], scene.span, scene.ground, scene.low_rays
        ).used
    except MissingInputError:
        available = ()
    if available and not any(used.provisional for used in available):
        return None
    return Need(Role.WEATHER, take, scene.span, scene, has_provisional=bool(available))


def _prefetch(downloads: Downloads, needs: Sequence[Need]) -> SetapError | None:
    try:
        prefetch(downloads.services, needs)
    except (NotYetAvailableError, MissingInputError) as error:
        return error
    return None


@dataclass(frozen=True)
class _Supplier:
    """After a `weather_error` only cached weather is supplied, or each date would be queued again."""

    downloads: Downloads
    weather_error: SetapError | None

    def __call__(self, need: Need) -> list[Path]:
        if need.role is not Role.WEATHER or self.weather_error is None:
            return self.downloads.supply(need)
        services = self.downloads.services
        if cached := cached_weather(services, need, final=not services.settings.fetch.allow_era5t):
            return cached
        raise self.weather_error


def _product(task: _Task, settings: Settings, supplier: _Supplier) -> Path:
    return ensure_product(resolve_inputs(task.found, task.inventory, settings, supplier)).path


@dataclass(frozen=True)
class FetchedStack:
    """The `files` of a stack, the `products` of each of its dates, and the `failures` of those left out."""

    files: Sequence[Path]
    products: Mapping[datetime.date, Sequence[Path]]
    failures: Mapping[datetime.date, SetapError]


@arguments.checked
def fetch_stack(
    grid: PathLike | UserGrid,
    output: PathLike,
    *,
    track: RelativeOrbit,
    start: DateLike | None = None,
    stop: DateLike | None = None,
    dates: Dates | None = None,
    keep: PathLike | None = None,
    format: FormatName | None = None,
    layers: Iterable[str] | str | None = None,
    polarisation: str | None = None,
    reference: DateLike | None = None,
    dem: PathLike | None = None,
    geoid: PathLike | None = None,
    dem_heights: DemHeights = "auto",
    config: PathLike | Settings | None = None,
    aux: Paths | None = None,
    orbit: Paths | None = None,
    weather: Paths | None = None,
    ionex: Paths | None = None,
    blq: Paths | None = None,
    tide_model: Paths | None = None,
    swath: Iterable[str] | str = (),
    burst_id: BurstIds = (),
    skip: Iterable[str] | str = (),
    workers: int | None = None,
    progress: Progress | None = None,
    add: Iterable[str] | str = (),
    plate: PlateLike | None = None,
    slcs: Paths | None = None,
    era5: Era5Source | None = None,
) -> FetchedStack:
    """Find the scenes over a grid, make the products that are missing, and write their stack.

    It first logs the number of dates and the estimated download size. A second call resumes the work.

    Parameters
    ----------
    grid, output, format, layers, polarisation, reference, dem, geoid, dem_heights
        As for `write_stack`. The products' own terrain comes from `config`, `aux` or the network.
    track
        The relative orbit, from 1 to 175.
    start, stop
        The first and the last day, in UTC.
    dates
        Instead of `start` and `stop`: a list, a text file of dates or pairs, or a MintPy file with dates.
    keep
        The folder for the products; by default that of `config`, or else `etad-products` beside `output`.
    config, aux, orbit, weather, ionex, blq, tide_model, swath, burst_id, skip, workers, era5
        As for `process`.
    progress
        A function of the name of a step, the number of dates that have completed it, and the total.
    add, plate, slcs
        As for `write_stack`.

    Returns
    -------
    FetchedStack
        A date that fails is logged, left out of the files, and listed in `failures`.

    Raises
    ------
    SetapError
        If an argument is wrong, the catalogue has nothing, or every date or the reference date fails.

    Examples
    --------
    This example needs the catalogue to list the demo's simulated scene, so it runs only against the test
    server that `setap.toml` names. With a real grid and track, omit `config` and `aux`.

    >>> grid = setap.phase_screen("demo/product", None, "grid.tif", layout=setap.Layout(swaths="IW1"))
    >>> stack = setap.fetch_stack(
    ...     grid, "ETAD.h5", track=141, dates="20190615", swath="IW1", config="setap.toml", aux="demo/take"
    ... )
    >>> [file.name for file in stack.files], stack.failures
    (['ETAD.h5'], {})
    """
    pixels = as_grid(grid)
    if start is None and stop is None and dates is None and UserDates.of(None, pixels).days:
        dates = pixels.path
    wanted = DateSelection.checked(start, stop, dates)
    output = Path(output)
    settings = with_downloads(settings_from(flags.STACK, locals()), output.parent)

    # Anything that `write_stack` would refuse is refused now, not after hours of downloads.
    added = AddedTerms.checked(add, plate, slcs, for_phase=True)
    choice = SeriesRequest.checked(settings.output.folder, layers, polarisation, reference, None, added)
    settings = with_requested_layers(settings, choice)
    heights = HeightOptions.checked(dem, geoid, dem_heights)
    heights.require_heights(pixels)
    _require_writable(pixels, output, format, [wanted.file, heights.dem, heights.geoid])

    made = fetch_products(pixels.outline, track, wanted, settings, choice.reference, progress)
    files = write_stack(
        made.paths,
        pixels,
        output,
        format=format,
        layers=choice.layers,
        polarisation=choice.polarisation,
        reference=choice.reference,
        dem=heights.dem,
        geoid=heights.geoid,
        dem_heights=dem_heights,
        dates=list(made.products) if wanted.listed else None,
        progress=progress,
        add=add,
        plate=plate,
        slcs=slcs,
    )
    return FetchedStack(files, made.products, dict(sorted(made.failures.items())))


def with_downloads(settings: Settings, beside: Path) -> Settings:
    """Enable downloads, and keep the products in the folder `beside` unless the settings name a place."""
    settings = overridden(settings, {"fetch": {"enabled": True}})
    if "folder" in settings.output.model_fields_set:
        return settings
    return overridden(settings, {"output": {"folder": beside / PRODUCTS_FOLDER}})


def fetch_products(
    outline: Positions,
    track: int | RecordedPass,
    wanted: DateSelection,
    settings: Settings,
    reference: datetime.date | None,
    progress: Progress | None,
) -> ProductsByDate:
    """List the scenes within `outline`, and make their missing products.

    Without the number of the `track`, the catalogue is searched for the one that fits.
    """
    area_file = _write_outline(outline, settings.output.folder)
    settings = overridden(settings, {"selection": {"area": area_file}})
    area = read_area(area_file)
    if isinstance(track, RecordedPass):
        track = find_track(area, track, sorted(wanted.listed), settings)
    listing = list_dates(area, track, wanted, settings)
    if reference and reference not in listing.scenes:
        raise MissingInputError(
            f"the reference date {reference} has no scene, or is not among the requested dates",
            f"choose a date that has a scene, such as {named_dates(listing.scenes, 3)}",
        )
    shared = shared_inventory(settings.inputs, settings.fetch.cache)
    made = ProductsByDate()
    with Downloads(settings) as downloads:
        work = estimate(listing.scenes, area, downloads.services, shared)
        _announce(listing, track, work)
        for date, error in listing.absent.items():
            made.fail(date, error)
        bar = downloads.services.meter.showing("Downloads", work.size, is_estimate=True)
        with bar if work.size else contextlib.nullcontext():
            _make_products(listing.scenes, work.settings, downloads, shared, made, progress)
    _require_enough(made, listing, reference)
    return made


def with_requested_layers(settings: Settings, request: SeriesRequest) -> Settings:
    """Switch on the added layers that are stored, and refuse settings that skip a requested layer."""
    named = corrections_named([name for name in request.layers or () if name.lower() != "calibration"])
    for correction in (*named, DOPPLER) if BURST_PHASE in request.added else named:
        if getattr(settings.layers, correction.setting) is False:
            raise UsageError(
                f"{correction.key} is both requested and skipped", "remove it from --layers or from --skip"
            )
    return overridden(
        settings, {"layers": {one.setting: True for one in request.added.corrections if one.switch}}
    )


def _require_writable(
    grid: UserGrid, output: Path, format: FormatName | None, inputs: list[Path | None]
) -> None:
    series_format(output, format).check_grid(grid)
    require_existing(*inputs)
    require_replaceable(output, [*grid.paths, *inputs])
    with workspace(output if output.is_dir() else output.parent, output.name):
        pass


def _write_outline(outline: Positions, folder: Path) -> Path:
    """Write the grid's outline, which the products record as their area.

    A bounding box would select more bursts if the grid is rotated.
    """
    corners = np.column_stack([outline.longitude_deg, outline.latitude_deg]).round(6).tolist()
    # A grid of one row or one pixel has no area.
    shape = {"type": "Polygon", "coordinates": [corners]}
    if len(corners) < 4:
        shape = {"type": "LineString", "coordinates": [corners[0], corners[-1]]}
    text = json.dumps(shape) + "\n"
    path = folder / f"area_{hashlib.sha256(text.encode()).hexdigest()[:8]}.geojson"
    if not path.is_file():
        with atomic_file(path) as draft:
            draft.write_text(text, encoding="utf-8")
    return path


def _announce(listing: SceneListing, track: int, work: Estimate) -> None:
    dates = list(listing.scenes)
    folder = printable(str(work.settings.output.folder))
    found = f"Track {track} has {counted(len(dates), 'date')} over the grid, from {dates[0]} to {dates[-1]}"
    if not work.dates:
        log.info("%s. Each has a product in %s, which is used if its recipe is the same", found, folder)
        return
    amount = f"about {byte_size(work.size)} to download" if work.size else "their inputs are available"
    log.info(
        "%s. Products of %s will be made in %s: %s", found, counted(len(work.dates), "date"), folder, amount
    )
    if work.weather:
        log.info("%s", work.weather)


def _require_enough(made: ProductsByDate, listing: SceneListing, reference: datetime.date | None) -> None:
    """Raise a date's own error if nothing can be written, since its exit code says whether to retry."""
    if reference and reference in made.failures:
        log.warning("Without the reference date nothing is written; the products are kept")
        raise made.failures[reference]
    if not made.products:
        log.warning("Every date failed, so nothing is written")
        raise min((made.failures[date] for date in listing.scenes), key=lambda error: error.exit_code)
