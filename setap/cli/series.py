"""The command that corrects a time series."""

from pathlib import Path
from typing import Any

import click

from setap import flags
from setap.cli import console, options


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
) -> int:
    """Write the corrections of every date on your own grid, or at points.

    PRODUCT may be a folder of many. MintPy, NetCDF and GeoTIFF hold metres towards the satellite, to subtract
    from a time series; LiCSBAS gets its slant delay in radians.

    With --fetch, --track and dates in place of PRODUCT, it makes the products too, and goes on where it
    stopped. A date that fails is named and left out, and the exit code is 1.

    \b
    Example:
      setap stack demo/product repeat/product --points demo/reflectors.csv -o series.csv
    """
    if (grid is None) == (points is None):
        raise click.UsageError("give either --grid or --points")
    fetching = {flag.keyword for flag in flags.STACK_FETCHING}
    given = {name: value for name, value in choices.items() if name in fetching and value not in (None, ())}
    choices = {name: value for name, value in choices.items() if name not in fetching}
    if fetch:
        if products or epoch or not grid:
            raise click.UsageError(
                "--fetch takes --grid, and no PRODUCT or --epoch; --keep names their folder"
            )
        return _fetched(grid, output, choices | given)
    if given:
        raise click.UsageError(
            f"--{next(iter(given)).replace('_', '-')} is for --fetch; add that, or leave it out"
        )
    if not products:
        raise click.UsageError("name the products, or give --fetch with --track and dates")
    with console.reporting():
        if points:
            paths = [_at_points(products, points, output, epoch, choices)]
        elif grid:
            paths = _on_grid(products, grid, output, epoch, choices)
    for path in paths:
        console.print_path(path)
    return 0


def _fetched(grid: Path, output: Path, keywords: dict[str, Any]) -> int:
    from setap.api import make_settings
    from setap.errors import CheckFailedError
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
            "mend the causes above, and run the same command again",
        )
    return 0


def _on_grid(
    products: tuple[Path, ...], grid: Path, output: Path, epoch: str | None, choices: dict[str, Any]
) -> list[Path]:
    from setap.series.stack import write_stack

    if epoch:
        raise click.UsageError("--epoch is for --points; leave it out")
    return write_stack(products, grid, output, progress=console.Progress("date"), **choices)


def _at_points(
    products: tuple[Path, ...], points: Path, output: Path, epoch: str | None, choices: dict[str, Any]
) -> Path:
    from setap.series.points import write_point_series

    for name in "format", "dem", "geoid", "dem_heights":
        if choices.pop(name) not in (None, "auto"):
            raise click.UsageError(f"--{name.replace('_', '-')} is for --grid; leave it out")
    return write_point_series(
        products, points, output, epoch=epoch, progress=console.Progress("date"), **choices
    )


COMMANDS: tuple[click.Command, ...] = (stack,)
