"""The command that needs no input."""

from pathlib import Path

import click

from setap.cli import console, options
from setap.cli.apply import print_errors


@click.command()
@click.option(
    "-o",
    "--output",
    type=options.PATH,
    default="demo",
    show_default=True,
    metavar="DIR",
    help="The folder to fill.",
)
@click.option(
    "--bursts", type=click.IntRange(1, 12), default=9, show_default=True, metavar="N", help="In each swath."
)
@click.option("--repeat", is_flag=True, help="Simulate the pass twelve days later, to have a pair.")
def demo(output: Path, bursts: int, repeat: bool) -> None:
    """Simulate a data take in the real file formats, and process it. Needs no network.

    \b
    Examples:
      setap demo -o demo
      setap demo -o repeat --repeat
    """
    from setap.files.names import printable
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
