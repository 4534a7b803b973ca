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
def demo(
    context: click.Context, output: Path, bursts: int, repeat: bool, turbulence: bool, dates: int | None
) -> None:
    """Simulate a data take in the real file formats, and process it. Needs no network.

    With --dates, the demo simulates a time series over a subsiding area, including MintPy's files for it.

    \b
    Examples:
      setap demo -o demo
      setap demo -o repeat --repeat
    """
    if dates is None and turbulence:
        raise click.UsageError(
            "--turbulence applies only with --dates; add --dates 6, or remove --turbulence"
        )
    if dates is None:
        _one_take(output, bursts, repeat)
    elif repeat:
        raise click.UsageError("--dates cannot be used with --repeat; run without --repeat")
    else:
        is_default = context.get_parameter_source("bursts") is click.core.ParameterSource.DEFAULT
        _series(output, dates, 1 if is_default else bursts, turbulence)


def _series(output: Path, dates: int, bursts: int, turbulence: bool) -> None:
    from setap.messages import printable
    from setap.simulate.series import TURBULENCE_M, run_series_demo

    with console.reporting():
        made = run_series_demo(output, dates, bursts, console.Progress("date"), turbulence)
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
    if turbulence:
        console.print_text(
            f"Simulated turbulence adds {TURBULENCE_M * 1000:.0f} mm RMS to each date, and will remain."
        )
    _print_step(
        "Next, correct the time series, and open the report that is written beside it:",
        *("correct", made.time_series, made.products, "-o", output / "corrected"),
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
