"""The command that corrects a time series."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from setap import flags
from setap.cli import console, options
from setap.errors import CheckFailedError

if TYPE_CHECKING:
    from setap.series.stack import WrittenSeries


@click.command()
@click.argument("products", type=options.PATH, nargs=-1, metavar="[PRODUCT...]")
@options.of(flags.STACK)
def stack(
    products: tuple[Path, ...],
    grid: Path | None,
    points: Path | None,
    output: Path,
    epoch: str | None,
    fetch: bool | None,
    **choices: Any,
) -> None:
    """Write the corrections of every date on your own grid, or at points.

    PRODUCT is an ETAD product, or a folder of products. The MintPy, NetCDF and GeoTIFF formats hold the
    apparent LOS displacement in metres, positive towards the satellite: subtract it from your time series.
    The LiCSBAS format holds the slant delay in radians,
    positive for a longer path. The table of --points holds each correction in metres with the product's
    sign, so a delay is positive.

    With --fetch and --track instead of PRODUCT, the command also makes the products, and resumes if it is
    run again. If a requested date fails or has no product, the others are written and the exit code is 1.

    \b
    Example:
      setap stack demo/product repeat/product --points demo/reflectors.csv -o series.csv
    """
    if (grid is None) == (points is None):
        raise click.UsageError("Give either --grid or --points.")
    fetching = {flag.keyword for flag in flags.STACK_FETCHING}
    given = {name: value for name, value in choices.items() if name in fetching and value not in (None, ())}
    choices = {name: value for name, value in choices.items() if name not in fetching}
    if fetch:
        if products or epoch or not grid:
            raise click.UsageError(
                "--fetch needs --grid, and takes no PRODUCT or --epoch; --keep names the products' folder."
            )
        _fetched(grid, output, choices | given)
        return
    if given:
        flag = f"--{next(iter(given)).replace('_', '-')}"
        raise click.UsageError(f"{flag} applies only with --fetch; add --fetch, or remove {flag}.")
    if not products:
        raise click.UsageError("Name the products, or give --fetch with --track and the dates.")
    with console.reporting():
        written = _from_products(products, grid, points, output, epoch, **choices)
    for path in written.files:
        console.print_path(path)
    if choices["dates"] is not None and written.missing_dates:
        raise CheckFailedError(
            f"the stack lacks the requested dates {', '.join(map(str, written.missing_dates))}",
            "add their products, or add --fetch and --track to make them",
        )


def _fetched(grid: Path, output: Path, keywords: dict[str, Any]) -> None:
    from setap.api import make_settings
    from setap.series.fetching import fetch_stack

    if "track" not in keywords:
        raise click.UsageError("--fetch needs --track; `setap search` lists the tracks over an area")
    with console.reporting():
        settings = make_settings(keywords.pop("config", None))
    with console.reporting(settings.log):
        made = fetch_stack(grid, output, config=settings, progress=console.Progress("date"), **keywords)
    for path in made.files:
        console.print_path(path)
    if made.failures:
        total = len(made.failures) + len(made.products)
        raise CheckFailedError(
            f"the stack lacks {len(made.failures)} of {total} dates: {', '.join(map(str, made.failures))}",
            "fix the causes that are listed above, and run the same command again",
        )


def _from_products(
    products: tuple[Path, ...],
    grid: Path | None,
    points: Path | None,
    output: Path,
    epoch: str | None,
    **given: Any,
) -> "WrittenSeries":
    from setap.model import arguments
    from setap.sampling.heights import HeightOptions
    from setap.series.points import write_points
    from setap.series.stack import SeriesRequest, write_on_grid

    request = SeriesRequest.checked(
        products, given["layers"], given["polarisation"], given["reference"], given["dates"]
    )
    heights = HeightOptions.checked(given["dem"], given["geoid"], given["dem_heights"])
    progress = console.Progress("date")
    if points:
        if given["format"]:
            raise click.UsageError("--format applies only with --grid; remove --format.")
        return write_points(request, points, output, heights, arguments.epoch(epoch, "epoch"), progress)
    if epoch or grid is None:
        raise click.UsageError("--epoch applies only with --points; remove --epoch.")
    return write_on_grid(request, grid, output, given["format"], heights, progress)


COMMANDS: tuple[click.Command, ...] = (stack,)
