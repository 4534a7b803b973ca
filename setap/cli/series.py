"""The command that corrects a time series."""

from pathlib import Path
from typing import Any

import click

from setap.cli import console, options

# Those of `run`, but for the area and the heights, which are the grid's.
_from_nothing = options.together(
    options.switch("--fetch", "Find the scenes and make the products. The options below are for this."),
    click.option("--track", type=click.IntRange(1, 175), metavar="N", help="The relative orbit."),
    click.option("--start", metavar="DATE", help="The first day."),
    click.option("--stop", metavar="DATE", help="The last day."),
    click.option("--dates", metavar="FILE|DATE,...", help="Instead: a list, a text file or a MintPy file."),
    click.option(
        "--keep",
        type=options.PATH,
        metavar="DIR",
        help="Where products go [default: etad-products beside OUT].",
    ),
    options.config,
    options.paths("--aux", "An archive of inputs to search as well.", "DIR"),
    click.option("--orbit", multiple=True, metavar="FILE|annotation", help="The orbits to use."),
    options.paths("--weather", "ECMWF GRIB or NetCDF files."),
    options.paths("--ionex", "IONEX maps."),
    options.paths("--blq", "Ocean loading coefficients.", "FILE"),
    click.option("--tide-model", type=options.PATH, metavar="FILE", help="The IERS's FES2004 harmonics."),
    click.option("--swath", multiple=True, metavar="NAME,...", help="Only these swaths."),
    click.option("--burst-id", multiple=True, metavar="ID,...", help="Only these bursts."),
    click.option("--skip", multiple=True, metavar="LAYER,...", help="Make the products without these."),
    options.workers,
)
_FOR_STACKING = "format", "layers", "reference", "polarisation", "dem", "geoid", "dem_heights"


@click.command()
@click.argument("products", type=options.PATH, nargs=-1, metavar="[PRODUCT...]")
@click.option(
    "--grid",
    type=options.PATH,
    metavar="PATH",
    help="A raster, an OPERA CSLC, MintPy's geometry file or ISCE2's lat.rdr.",
)
@click.option("--points", type=options.PATH, metavar="FILE.csv", help="A table of points, instead of a grid.")
@options.output("A .h5 or .nc file, or a folder; for points a .csv file.", "OUT")
@click.option(
    "--format",
    type=click.Choice(["mintpy", "netcdf", "geotiff", "licsbas"]),
    help="Whose sign, unit and files [default: by the suffix of OUT].",
)
@click.option("--layers", metavar="LAYER,...", help=f"Only these of {options.LAYER_NAMES}, calibration.")
@click.option("--reference", metavar="DATE", help="Give values relative to this date [default: absolute].")
@click.option("--polarisation", metavar="CHANNEL", help="Such as VH [default: the co-polarised one].")
@click.option("--dem", type=options.PATH, metavar="PATH", help="Heights, instead of the grid's own.")
@click.option("--geoid", type=options.PATH, metavar="FILE", help="The geoid that the heights are above.")
@click.option(
    "--dem-heights",
    type=click.Choice(["auto", "geoid", "ellipsoid"]),
    default="auto",
    help="What they are above.",
)
@click.option("--epoch", metavar="DATE", help="Of points that have a velocity but no epoch, such as 2020.0.")
@_from_nothing
def stack(
    products: tuple[Path, ...],
    grid: Path | None,
    points: Path | None,
    output: Path,
    epoch: str | None,
    fetch: bool | None,
    **flags: Any,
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
    choices = {name: flags.pop(name) for name in _FOR_STACKING}
    given = {name: value for name, value in flags.items() if value not in (None, ())}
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
    from setap.series.writing import write_stack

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
