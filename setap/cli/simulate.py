"""The command that needs no input."""

import shlex
import shutil
import sys
from pathlib import Path

import click

from setap import flags
from setap.cli import console, options
from setap.cli.apply import print_errors


@click.command()
@options.of(flags.DEMO)
@click.pass_context
def demo(context: click.Context, output: Path, bursts: int, repeat: bool, dates: int | None) -> None:
    """Simulate a data take in the real file formats, and process it. Needs no network.

    With --dates, the demo simulates a time series over a subsiding area, including MintPy's files for it.

    \b
    Examples:
      setap demo -o demo
      setap demo -o repeat --repeat
    """
    if dates is None:
        _one_take(output, bursts, repeat)
    elif repeat:
        raise click.UsageError("--dates cannot be used with --repeat; run without --repeat")
    else:
        is_default = context.get_parameter_source("bursts") is click.core.ParameterSource.DEFAULT
        _series(output, dates, 1 if is_default else bursts)


def _series(output: Path, dates: int, bursts: int) -> None:
    from setap.messages import printable
    from setap.simulate.series import run_series_demo

    with console.reporting():
        made = run_series_demo(output, dates, bursts, console.Progress("date"))
    console.print_text("All of these data are simulated.")
    places = {
        "Data takes:": made.inputs,
        "Products:": made.products,
        "Geometry:": made.geometry,
        "Time series:": made.time_series,
        "True motion:": made.true_motion,
    }
    console.print_table([(label, printable(str(path))) for label, path in places.items()])
    console.print_text(
        f"\nThe simulated subsidence reaches {made.motion_m * 1000:.0f} mm of LOS displacement.\n"
        f"Troposphere, ionosphere and tides add errors of up to {made.disturbance_m * 1000:.0f} mm."
    )
    _print_step(
        "Next, compute the corrections on the grid of the time series:",
        *("stack", made.products, "--grid", made.geometry, "-o", made.geometry.with_name("ETAD.h5")),
    )


def _one_take(output: Path, bursts: int, repeat: bool) -> None:
    from setap.messages import printable
    from setap.simulate.demo import run_demo

    with console.reporting():
        made = run_demo(output, bursts, repeat, console.Progress())
    console.print_text("All of these data are simulated.")
    places = {"Data take:": made.take, "Product:": made.product, "Picture:": made.picture}
    console.print_table([(label, printable(str(path))) for label, path in places.items()])
    console.print_text(
        "\nLocation error of the simulated reflectors in metres, before (raw) and after correction:"
    )
    print_errors(made.errors)
    product = made.product.parent
    _print_step("Next, open the picture, and list the size of each correction:", "info", product)
    _print_step("Write the phase screen as a GeoTIFF:", "phase", product, "-o", output / "phase.tif")
    _print_step("See how to process your own SLCs:", "run", "--help")


def _print_step(purpose: str, *arguments: str | Path) -> None:
    from setap.messages import printable

    console.print_text(f"\n{purpose}\n  {printable(shlex.join(map(str, [*_program(), *arguments])))}")


def _program() -> list[str]:
    """Return the words that start this installation of setap, which may not be on the PATH."""
    started = Path(sys.argv[0])
    if started.match("setap/__main__.py"):
        return [sys.executable, "-m", "setap"]
    on_path = shutil.which("setap")
    if started.name == "setap" and not (on_path and Path(on_path).resolve() == started.resolve()):
        return [sys.argv[0]]
    return ["setap"]


COMMANDS = (demo,)
