"""Making a stack from only a grid, a track and dates."""

import datetime
import hashlib
import json
import logging
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from setap.api import settings_from
from setap.errors import MissingInputError, SetapError, UsageError
from setap.files.atomic import atomic_file, workspace
from setap.files.outputs import require_replaceable
from setap.geometry.burst_ids import ORBITS_PER_CYCLE
from setap.inputs.area import Area, read_area
from setap.mapping.heights import DemHeights, HeightOptions
from setap.mapping.user_grid import UserGrid
from setap.mapping.writers import FormatName, series_format
from setap.messages import printable
from setap.model import arguments, flags
from setap.model.arguments import BurstIds, DateLike, PathLike, Paths
from setap.model.layers import corrections_named
from setap.pipeline.produce import Progress
from setap.series.listing import Listing, estimated_bytes, lacking_products, list_dates
from setap.series.making import Made, make_products
from setap.series.passes import named_dates
from setap.series.stack import Choice, as_grid
from setap.series.wanted import Dates, Wanted
from setap.series.writing import write_stack
from setap.settings.schema import Settings
from setap.settings.toml import overridden

log = logging.getLogger(__name__)


PRODUCTS_FOLDER = "etad-products"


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
    track: int,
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
    config, aux, orbit, weather, ionex, blq, tide_model, swath, burst_id, skip, workers
        As for `process`.
    progress
        A function of the name of a step, the number of dates that have completed it, and the total.

    Returns
    -------
    FetchedStack
        A date that fails is logged, left out of the files, and listed in `failures`.

    Raises
    ------
    SetapError
        If an argument is wrong, the catalogue has nothing, or every date or the reference date fails.
    """
    wanted = Wanted.checked(start, stop, dates)
    if track > ORBITS_PER_CYCLE:
        raise arguments.wrong(track, "track", f"a relative orbit from 1 to {ORBITS_PER_CYCLE}")
    output = Path(output)
    settings = overridden(settings_from(flags.STACK, locals()), {"fetch": {"enabled": True}})
    if "folder" not in settings.output.model_fields_set:
        settings = overridden(settings, {"output": {"folder": output.parent / PRODUCTS_FOLDER}})

    # Anything that `write_stack` would refuse is refused now, not after hours of downloads.
    choice = Choice.checked(settings.output.folder, layers, polarisation, reference)
    _require_made(choice.layers or (), settings)
    heights = HeightOptions.checked(dem, geoid, dem_heights)
    pixels = as_grid(grid)
    heights.require_heights(pixels)
    _require_writable(pixels, output, format, [wanted.file, heights.dem, heights.geoid])

    area_file = _write_outline(pixels, settings.output.folder)
    settings = overridden(settings, {"selection": {"area": area_file}})
    area = read_area(area_file)
    listing = list_dates(area, track, wanted, settings)
    if choice.reference and choice.reference not in listing.scenes:
        raise MissingInputError(
            f"the reference date {choice.reference} has no scene among the dates asked for",
            f"choose one that has, such as {named_dates(listing.scenes, 3)}",
        )
    _announce(listing, track, area, settings)

    made = Made()
    for date, error in listing.absent.items():
        made.fail(date, error)
    make_products(listing.scenes, settings, made, progress)
    _require_enough(made, listing, choice.reference)
    files = write_stack(
        [path for paths in made.products.values() for path in paths],
        pixels,
        output,
        format=format,
        layers=choice.layers,
        polarisation=choice.polarisation,
        reference=choice.reference,
        dem=heights.dem,
        geoid=heights.geoid,
        dem_heights=dem_heights,
        progress=progress,
    )
    return FetchedStack(files, made.products, dict(sorted(made.failures.items())))


def _require_made(layers: Sequence[str], settings: Settings) -> None:
    for correction in corrections_named([name for name in layers if name.lower() != "calibration"]):
        if getattr(settings.layers, correction.setting) is False:
            raise UsageError(f"{correction.key} is both asked for and skipped", "leave it out of one")


def _require_writable(
    grid: UserGrid, output: Path, format: FormatName | None, inputs: list[Path | None]
) -> None:
    series_format(output, format).check_grid(grid)
    for path in filter(None, inputs):
        if not path.exists():
            raise MissingInputError("no such file or folder", "check the path", subject=path)
    require_replaceable(output, [*grid.paths, *inputs])
    with workspace(output if output.is_dir() else output.parent, output.name):
        pass


def _write_outline(grid: UserGrid, folder: Path) -> Path:
    """Write the grid's outline, which the products record as their area.

    A bounding box would select more bursts if the grid is rotated.
    """
    outline = grid.outline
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


def _announce(listing: Listing, track: int, area: Area, settings: Settings) -> None:
    dates = list(listing.scenes)
    lacking = lacking_products(listing, settings)
    size = estimated_bytes(listing, lacking, area, settings)
    folder = printable(str(settings.output.folder))
    found = f"Track {track} has {_counted(dates)} over the grid, from {dates[0]} to {dates[-1]}"
    if not lacking:
        log.info("%s. Each has a product in %s, which is used if its recipe is the same", found, folder)
        return
    amount = f"{size / 1e9:.1f} GB" if size >= 1e9 else f"{size / 1e6:.0f} MB"
    text = "%s. Products of %s are to be made in %s: about %s to download, less what is at hand"
    log.info(text, found, _counted(lacking), folder, amount)


def _counted(dates: Sequence[datetime.date]) -> str:
    return f"{len(dates)} date{'' if len(dates) == 1 else 's'}"


def _require_enough(made: Made, listing: Listing, reference: datetime.date | None) -> None:
    """Raise a date's own error if nothing can be written, since its exit code says whether to retry."""
    if reference and reference in made.failures:
        log.warning("Without the reference date no stack is written; the products are kept")
        raise made.failures[reference]
    if not made.products:
        log.warning("Every date failed, so no stack is written")
        raise min((made.failures[date] for date in listing.scenes), key=lambda error: error.exit_code)
