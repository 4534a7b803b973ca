"""The command that corrects a time series."""

from pathlib import Path
from typing import Any

import click

from setap.cli import console, options


@click.command()
@click.argument("products", type=options.PATH, nargs=-1, required=True, metavar="PRODUCT...")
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
def stack(
    products: tuple[Path, ...],
    grid: Path | None,
    points: Path | None,
    output: Path,
    epoch: str | None,
    **choices: Any,
) -> None:
    """Write the corrections of every date on your own grid, or at points.

    PRODUCT may be a folder of many. MintPy, NetCDF and GeoTIFF hold metres towards the satellite, to subtract
    from a time series; LiCSBAS gets its slant delay in radians.

    \b
    Example:
      setap stack demo/product repeat/product --points demo/reflectors.csv -o series.csv
    """
    if (grid is None) == (points is None):
        raise click.UsageError("give either --grid or --points")
    with console.reporting():
        if points:
            paths = [_at_points(products, points, output, epoch, choices)]
        elif grid:
            paths = _on_grid(products, grid, output, epoch, choices)
    for path in paths:
        console.print_path(path)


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
