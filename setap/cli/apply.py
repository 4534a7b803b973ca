"""The commands that apply a product made by setap or by ESA."""

import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from setap import flags
from setap.cli import console, options
from setap.model.layers import ADDED, BURST_PHASE, corrections_named

if TYPE_CHECKING:
    from setap.apply.location_error import LocationErrors


@click.command()
@click.argument("slc", type=options.PATH)
@click.argument("product", type=options.PATH)
@options.of(flags.APPLY)
def apply(slc: Path, product: Path, output: Path, **choices: Any) -> None:
    """Write a timing-corrected copy of an SLC.

    SLC is a SAFE folder or zip file, and PRODUCT is its ETAD product.

    \b
    Example:
      setap apply demo/take/slc demo/product -o corrected --swath IW1
    """
    from setap.apply.slc import correct_slc

    with console.reporting():
        console.print_path(correct_slc(slc, product, output, progress=console.Progress(), **choices))


def _with_layout(choices: dict[str, Any]) -> dict[str, Any]:
    """Return the keywords of a screen's function, with the layout's flags gathered into one `Layout`."""
    from setap.apply.layout import Layout
    from setap.sampling.radar_grid import parse_looks

    layout = {flag.keyword: choices[flag.keyword] for flag in flags.LAYOUT}
    others = {keyword: value for keyword, value in choices.items() if keyword not in layout}
    looks, spacing_m = layout.pop("looks"), layout.pop("spacing")
    return {
        **others,
        "layout": Layout(looks=parse_looks(looks) if looks else None, spacing_m=spacing_m, **layout),
    }


@click.command()
@click.argument("reference", type=options.PATH)
@click.argument("secondary", type=options.PATH, required=False)
@options.of(flags.PHASE)
def phase(reference: Path, secondary: Path | None, output: Path, **choices: Any) -> None:
    """Write the phase screen of one date, or of REFERENCE minus SECONDARY, in radians.

    REFERENCE and SECONDARY are ETAD products. To remove the screen, multiply the SLC, or the interferogram
    reference * conj(secondary), by exp(-1j * phase).

    \b
    Example:
      setap phase demo/product -o phase.tif
    """
    from setap.apply.screens import phase_screen

    slcs = choices["slc"]
    if BURST_PHASE in corrections_named(choices["add"], ADDED):
        choices |= {"slcs": slcs, "slc": slcs[0] if slcs and choices["looks"] else None}
    else:
        choices["slc"] = slcs[-1] if slcs else None
    with console.reporting():
        console.print_path(phase_screen(reference, secondary, output, **_with_layout(choices)))


@click.command()
@click.argument("reference", type=options.PATH)
@click.argument("secondary", type=options.PATH)
@options.of(flags.OFFSETS)
def offsets(reference: Path, secondary: Path, output: Path, **choices: Any) -> None:
    """Write the bias of offset tracking, SECONDARY minus REFERENCE, in metres and metres per day.

    REFERENCE and SECONDARY are the ETAD products of the two dates. Subtract the bias from your offsets. It
    is positive away from the satellite and in the flight direction. The order of the dates is opposite to
    that of `setap phase`, because offsets are measured from the reference to the secondary.

    \b
    Example:
      setap offsets demo/product repeat/product -o bias.tif
    """
    from setap.apply.offsets import offset_bias

    with console.reporting():
        for path in offset_bias(reference, secondary, output, **_with_layout(choices)):
            console.print_path(path)


@click.command()
@click.argument("products", type=options.PATH, nargs=-1, required=True, metavar="PRODUCT...")
@options.of(flags.ALE)
def ale(
    products: tuple[Path, ...],
    targets: Path,
    slcs: tuple[Path, ...],
    output: Path | None,
    plot: Path | None,
    as_json: bool,
    **choices: Any,
) -> None:
    """Measure the absolute location error (ALE) of corner reflectors, before and after correction.

    PRODUCT is an ETAD product, or a folder of products. Errors are in metres.

    \b
    Example:
      setap ale demo/product --targets demo/reflectors.csv --slc demo/take/slc
    """
    from setap.apply.location_error import location_errors
    from setap.io.outputs import require_replaceable

    if output and output.suffix.lower() != ".csv":
        raise click.UsageError("The output file (-o) must have the extension .csv.")
    for path in filter(None, (output, plot)):
        require_replaceable(path, [targets])
    # With `--slc *.zip`, the option receives one value and the others arrive among the products.
    more = [path for path in products if slcs and "_SLC__" in path.name]
    with console.reporting():
        etads = [path for path in products if path not in more]
        errors = location_errors(etads, targets, [*slcs, *more], **choices)
        if output:
            errors.write_csv(output)
        if plot:
            from setap.apply.reflector_plot import plot_errors

            plot_errors(errors, plot)
        names_by_reason: dict[str, list[str]] = {}
        for name, reason in errors.left_out.items():
            names_by_reason.setdefault(reason, []).append(name)
        for reason, names in names_by_reason.items():
            console.log.warning("Skipped: %s %s", ", ".join(names), reason)
    if as_json:
        console.print_json({**dataclasses.asdict(errors), "summary": errors.summary})
    else:
        print_errors(errors)


def print_errors(errors: "LocationErrors") -> None:
    """Print each measurement in metres, then the means and standard deviations."""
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
                *(f"{getattr(one, name):z.3f}" for name in names),
                ratio,
            ]
        )
    for key in "mean", "std":
        values = (errors.summary[name][key] for name in names)
        rows.append(
            [f"{key}, m", "", "", "", *("" if value is None else f"{value:z.3f}" for value in values), ""]
        )
    console.print_table(rows, right=range(3, 9))


COMMANDS = (apply, phase, offsets, ale)
