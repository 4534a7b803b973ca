"""The command that needs no input."""

import shlex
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
        raise click.UsageError("--dates makes its own repeat passes; leave out --repeat")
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
        f"\nThe patch sinks by up to {made.motion_m * 1000:.0f} mm in the line of sight; weather, ionosphere "
        f"and tides add up to {made.disturbance_m * 1000:.0f} mm. To work them out:"
    )
    words = [
        "setap",
        "stack",
        made.products,
        "--grid",
        made.geometry,
        "-o",
        made.geometry.with_name("ETAD.h5"),
    ]
    console.print_text(f"  {printable(shlex.join(map(str, words)))}")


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


COMMANDS = (demo,)
