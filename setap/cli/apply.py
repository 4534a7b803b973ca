"""The commands that apply a product, ours or ESA's."""

import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from setap.cli import console, options

if TYPE_CHECKING:
    from setap.apply.location_error import LocationErrors
    from setap.apply.screens import Layout

_LAYERS = click.option(
    "--layers", metavar="LAYER,...", help=f"Only these of {options.LAYER_NAMES}, calibration."
)
_SWATHS = click.option("--swath", "swaths", multiple=True, metavar="NAME,...", help="Only these swaths.")
_CHANNEL = click.option(
    "--polarisation", metavar="CHANNEL", help="Such as VH [default: the co-polarised one]."
)
_SCREEN = options.together(
    options.output("A .nc file in radar geometry, or a geocoded .tif file.", "FILE"),
    _LAYERS,
    _CHANNEL,
    _SWATHS,
    click.option("--per-burst", is_flag=True, help="Each burst by itself, not a mosaic."),
    click.option(
        "--looks",
        metavar="RGxAZ",
        help="In radar geometry: SLC pixels for each output pixel [default: the grid's nodes].",
    ),
    click.option(
        "--slc",
        type=options.PATH,
        metavar="SLC",
        help="The reference SLC, so that the looks start at its first pixel.",
    ),
    options.map_grid,
    click.option(
        "--grid",
        type=options.PATH,
        metavar="PATH",
        help="Exactly the pixels of this raster, OPERA CSLC, MintPy geometry file or ISCE2 lat.rdr.",
    ),
    click.option(
        "--dem", type=options.PATH, metavar="PATH", help="A finer DEM, to carry the troposphere to."
    ),
    click.option("--geoid", type=options.PATH, metavar="FILE", help="The geoid that its heights are above."),
    click.option(
        "--dem-heights",
        type=click.Choice(["auto", "geoid", "ellipsoid"]),
        default="auto",
        help="What they are above.",
    ),
)


@click.command()
@click.argument("slc", type=options.PATH)
@click.argument("product", type=options.PATH)
@options.output("Where the corrected SAFE folder goes.")
@_SWATHS
@click.option(
    "--polarisation", "polarisations", multiple=True, metavar="CHANNEL,...", help="Only these channels."
)
@_LAYERS
@click.option(
    "--shift/--no-shift",
    default=True,
    help="Resample each pixel to its true time, keeping its phase [default].",
)
@click.option("--remove-phase", is_flag=True, help="Also take out the phase of equation 9.")
@click.option(
    "--overwrite", is_flag=True, help="Replace an earlier corrected copy, once the new one is complete."
)
@options.workers
def apply(slc: Path, product: Path, output: Path, **choices: Any) -> None:
    """Write a timing-corrected copy of an SLC.

    \b
    Example:
      setap apply demo/take/slc demo/product -o corrected --swath IW1
    """
    from setap.apply.slc import correct_slc

    with console.reporting():
        console.print_path(correct_slc(slc, product, output, progress=console.Progress(), **choices))


def _layout(looks: str | None, spacing: float | None, **choices: Any) -> "Layout":
    from setap.apply.radar_grid import parse_looks
    from setap.apply.screens import Layout

    return Layout(looks=parse_looks(looks) if looks else None, spacing_m=spacing, **choices)


@click.command()
@click.argument("reference", type=options.PATH)
@click.argument("secondary", type=options.PATH, required=False)
@_SCREEN
def phase(
    reference: Path,
    secondary: Path | None,
    output: Path,
    layers: str | None,
    polarisation: str | None,
    **layout: Any,
) -> None:
    """Write the phase screen of one date, or REFERENCE minus SECONDARY, in radians.

    Multiply the SLC, or the interferogram reference * conj(secondary), by exp(-1j * phase) to remove it.

    \b
    Example:
      setap phase demo/product -o phase.tif
    """
    from setap.apply.phase import phase_screen

    with console.reporting():
        path = phase_screen(
            reference, secondary, output, layers=layers, polarisation=polarisation, layout=_layout(**layout)
        )
        console.print_path(path)


@click.command()
@click.argument("reference", type=options.PATH)
@click.argument("secondary", type=options.PATH)
@_SCREEN
@click.option(
    "--range-velocity",
    type=options.PATH,
    metavar="FILE",
    help="A GeoTIFF of slant-range velocity to correct.",
)
@click.option("--azimuth-velocity", type=options.PATH, metavar="FILE", help="The same along track.")
@click.option(
    "--velocity-unit",
    type=click.Choice(["m/day", "m/year"]),
    default="m/day",
    show_default=True,
    help="Their unit.",
)
def offsets(reference: Path, secondary: Path, output: Path, **choices: Any) -> None:
    """Write the bias of offset tracking, SECONDARY minus REFERENCE, in metres and metres a day.

    \b
    Example:
      setap offsets demo/product repeat/product -o bias.tif
    """
    from setap.apply.offsets import offset_bias

    own = {
        name: choices.pop(name)
        for name in ("layers", "polarisation", "range_velocity", "azimuth_velocity", "velocity_unit")
    }
    with console.reporting():
        for path in offset_bias(reference, secondary, output, layout=_layout(**choices), **own):
            console.print_path(path)


@click.command()
@click.argument("products", type=options.PATH, nargs=-1, required=True, metavar="PRODUCT...")
@click.option(
    "--targets", type=options.PATH, required=True, metavar="FILE.csv", help="The surveyed reflectors."
)
@click.option(
    "--slc",
    "slcs",
    type=options.PATH,
    multiple=True,
    metavar="SLC...",
    help="SLCs to measure the peaks in, or whose annotations place the table's lines and samples.",
)
@_CHANNEL
@click.option(
    "--epoch", metavar="DATE", help="Of positions that have a velocity but no epoch, such as 2020.0."
)
@click.option(
    "--min-scr",
    type=float,
    default=15.0,
    show_default=True,
    metavar="DB",
    help="Leave out peaks of lower signal-to-clutter ratio.",
)
@click.option(
    "--peaks",
    type=click.Choice(["auto", "table", "slc"]),
    default="auto",
    help="Take the table's peaks, or measure them [default: measure if the SLC has pixels].",
)
@options.output("Also write a row for each target, date and burst.", "FILE.csv", required=False)
@click.option("--plot", type=options.PATH, metavar="FILE", help="Also draw a scatter plot.")
@options.as_json
def ale(
    products: tuple[Path, ...],
    targets: Path,
    slcs: tuple[Path, ...],
    min_scr: float,
    output: Path | None,
    plot: Path | None,
    as_json: bool,
    **choices: Any,
) -> None:
    """Measure the absolute location error of corner reflectors, raw and corrected.

    \b
    Example:
      setap ale demo/product --targets demo/reflectors.csv --slc demo/take/slc
    """
    from setap.apply.location_error import location_errors

    if output and (output.suffix.lower() != ".csv" or output.resolve() == targets.resolve()):
        raise click.UsageError("Give -o a .csv file other than the table of targets.")
    # `--slc *.zip` gives the option one value, and the others arrive among the products.
    more = [path for path in products if slcs and "_SLC__" in path.name]
    with console.reporting():
        etads = [path for path in products if path not in more]
        errors = location_errors(
            etads, targets, [*slcs, *more], least_signal_to_clutter_db=min_scr, **choices
        )
        if output:
            errors.write_csv(output)
        if plot:
            from setap.apply.error_plot import plot_errors

            plot_errors(errors, plot)
        names_by_reason: dict[str, list[str]] = {}
        for name, reason in errors.left_out.items():
            names_by_reason.setdefault(reason, []).append(name)
        for reason, names in names_by_reason.items():
            console.log.warning("Left out: %s %s", ", ".join(names), reason)
    if as_json:
        console.print_json({**dataclasses.asdict(errors), "summary": errors.summary})
    else:
        print_errors(errors)


def print_errors(errors: "LocationErrors") -> None:
    """Print each measurement of `errors` in metres, then the means and standard deviations."""
    names = "raw_range_m", "raw_azimuth_m", "range_m", "azimuth_m"
    rows = [["target", "date", "swath", "burst", "raw range", "raw azimuth", "range", "azimuth", "SCR, dB"]]
    lines_of: dict[str, set[int]] = {}
    for one in errors.targets:
        lines_of.setdefault(one.id, set()).add(one.line)
    for one in errors.targets:
        ratio = "" if one.signal_to_clutter_db is None else f"{one.signal_to_clutter_db:.1f}"
        rows.append(
            [
                one.id if len(lines_of[one.id]) == 1 else f"{one.id} (line {one.line})",
                one.time[:10],
                one.swath,
                str(one.burst),
                *(f"{getattr(one, name):.3f}" for name in names),
                ratio,
            ]
        )
    for key in "mean", "std":
        values = (errors.summary[name][key] for name in names)
        rows.append(
            [f"{key}, m", "", "", "", *("" if value is None else f"{value:.3f}" for value in values), ""]
        )
    console.print_table(rows, right=range(3, 9))


COMMANDS = (apply, phase, offsets, ale)
