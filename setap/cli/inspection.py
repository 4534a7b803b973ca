"""The commands that examine a product made by setap or by ESA."""

import dataclasses
from pathlib import Path
from typing import Any

import click

from setap import flags
from setap.cli import console, options
from setap.errors import CheckFailedError, UsageError
from setap.model.layers import layer_named

_PRODUCT = click.argument("product", type=options.PATH)
_FAULTS_SHOWN = 10


@click.command()
@_PRODUCT
@options.of(flags.INFO)
def info(product: Path, as_json: bool) -> None:
    """Show a product's coverage and inputs, and the minimum, mean and maximum of each layer in metres.

    \b
    Example:
      setap info demo/product
    """
    from setap.inspection.summary import summary
    from setap.messages import printable
    from setap.model.places import GeoBox
    from setap.product.read.reader import open_product

    with console.reporting(), open_product(product) as opened:
        facts = summary(opened)
    if as_json:
        console.print_json(facts)
        return
    low_m, high_m = facts["ellipsoid_height_m"]
    calibration = "not stated"
    if constants := facts["calibration"]:
        calibration = "{range_s:.5g} s in range, {azimuth_s:.5g} s in azimuth".format(**constants)
    rows = [
        ("product", facts["name"]),
        ("made by", f"{facts['made_by']}, format {facts['format_version']}"),
        ("time", f"{facts['start']} to {facts['stop']} UTC"),
        ("area", f"{GeoBox(**facts['area'])}, {low_m:.0f} to {high_m:.0f} m above the ellipsoid"),
        ("bursts", f"{facts['bursts']} in {', '.join(facts['swaths'])}"),
        ("steps", f"{facts['azimuth_step_s']:.9g} s in azimuth, {facts['range_step_s']:.9g} s in range"),
        ("calibration", calibration),
    ]
    for role in dict.fromkeys(one["role"] for one in facts["inputs"]):
        own = [one for one in facts["inputs"] if one["role"] == role]
        names = ", ".join(one["name"] for one in own) if len(own) < 3 else f"{len(own)} files"
        qualities = "; ".join(dict.fromkeys(filter(None, (one.get("quality") for one in own))))
        rows.append((role, f"{names} ({qualities})" if qualities else names))
    rows += [("WARNING", warning) for warning in facts["warnings"]]
    console.print_table([(printable(name), printable(text)) for name, text in rows])
    console.print_text()
    table = [("layer", "switch", "min", "mean", "max", "unit")]
    for key, layer in facts["layers"].items():
        decimals = 4 if layer["unit"] == "m" else 6
        least, mean, most = (f"{layer[name]:.{decimals}f}" for name in ("min", "mean", "max"))
        table.append((key, "on" if layer["performed"] else "off", least, mean, most, layer["unit"]))
    console.print_table(table, right=(2, 3, 4))


@click.command()
@_PRODUCT
@options.of(flags.VERIFY)
def verify(product: Path, as_json: bool) -> None:
    """Check a product's checksums, schema, grid, sums and physical limits.

    The exit code is 1 if a check fails.

    \b
    Example:
      setap verify demo/product
    """
    from setap.inspection import verification

    with console.reporting():
        checks = verification.verify(product)
    faults = [f"{check.name}: {fault}" for check in checks for fault in check.faults[:_FAULTS_SHOWN]]
    if as_json:
        console.print_json({"sound": not faults, "checks": [dataclasses.asdict(check) for check in checks]})
    else:
        verdicts = (
            f"FAILED ({len(c.faults)})" if c.faults else f"not checked: {c.note}" if c.note else "ok"
            for c in checks
        )
        console.print_table([(check.name, verdict) for check, verdict in zip(checks, verdicts, strict=True)])
    if faults:
        raise CheckFailedError("\n".join(faults))


@click.command()
@_PRODUCT
@options.of(flags.PLOT)
def plot(
    product: Path,
    output: Path,
    layers: str | None,
    geotiff: str | None,
    spacing: float | None,
    crs: str | None,
) -> None:
    """Draw the layers as maps in metres, or export one layer as a GeoTIFF.

    \b
    Examples:
      setap plot demo/product -o layers.png
      setap plot demo/product --geotiff troposphere -o troposphere.tif
    """
    from setap.product.read.reader import open_product

    if bool(geotiff) != (output.suffix.lower() in (".tif", ".tiff")):
        raise UsageError(
            "the file extension does not match the kind of output",
            "use --geotiff LAYER with a .tif file, and a .png, .pdf or .svg file without it",
            subject=output,
        )
    if (layers and geotiff) or ((spacing or crs) and not geotiff):
        raise UsageError(
            "these options cannot be combined",
            "--layers is for a picture; --spacing and --crs are for --geotiff",
        )
    with console.reporting(), open_product(product) as opened:
        if geotiff:
            from setap.inspection.export import export_layer

            export_layer(opened, layer_named(geotiff), output, spacing or 200.0, crs)
        else:
            from setap.inspection.maps import plot_layers

            plot_layers(
                opened, output, [layer_named(name.strip()) for name in layers.split(",")] if layers else None
            )
    console.print_path(output)


@click.command()
@click.argument("first", type=options.PATH)
@click.argument("second", type=options.PATH)
@options.of(flags.COMPARE)
def compare(first: Path, second: Path, report: Path | None, as_json: bool, **tolerances: Any) -> None:
    """Compare two products of one acquisition: SECOND minus FIRST, in millimetres.

    The exit code is 1 if the largest difference in a layer exceeds its tolerance. Tolerances are given in
    metres, so 5 mm is 0.005.

    \b
    Example:
      setap compare demo/product products --report comparison.html
    """
    from setap.inspection import comparison
    from setap.inspection.report import HEADINGS, table_row, write_report
    from setap.product.read.reader import open_product

    with console.reporting(), open_product(first) as one, open_product(second) as other:
        result = comparison.compare(one, other, comparison.Tolerances(**tolerances))
        if report:
            write_report(result, one, other, report)
    if as_json:
        console.print_json(dataclasses.asdict(result))
    else:
        console.print_text(f"Second minus first, at {result.nodes} nodes of {result.bursts} bursts")
        console.print_table(
            [HEADINGS, *(table_row(*pair) for pair in result.differences.items())], right=(2, 3, 4, 5)
        )
        console.print_table([("Note:", note) for note in result.notes])
    if exceeding := [name for name, difference in result.differences.items() if not difference.within]:
        raise CheckFailedError(f"the difference exceeds the tolerance in: {', '.join(exceeding)}")


COMMANDS = (info, verify, plot, compare)
