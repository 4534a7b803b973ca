"""The command that reproduces one of ESA's products."""

from typing import Any

import click

from setap import flags
from setap.cli import console, options
from setap.errors import CheckFailedError


@click.command()
@click.argument("reference", type=options.NAME_OR_PATH, metavar="ETAD|SCENE")
@click.argument("sources", nargs=-1, type=options.NAME_OR_PATH, metavar="[SLC]...")
@options.of(flags.REPRODUCE)
def reproduce(
    reference: str, sources: tuple[str, ...], agreement_m: float, as_json: bool, **given: Any
) -> None:
    """Make one of ESA's products again, and compare: setap minus ESA, in millimetres.

    ETAD is ESA's product. SLC is an SLC, or a folder that contains the SLC and its auxiliary inputs. With
    --fetch, ESA's product or the SLC's name (SCENE) alone is enough. The exit code is 1 if a difference
    exceeds its tolerance.

    \b
    Example:
      setap reproduce demo/product demo/take -o validation
    """
    from setap.api import make_settings
    from setap.inspection.comparison import Tolerances, checked_tolerances
    from setap.inspection.report import HEADINGS, table_row
    from setap.model import arguments
    from setap.validation import report
    from setap.validation.reproduction import reproduction
    from setap.validation.verdict import shareable

    tolerances = checked_tolerances(Tolerances(**{name: given.pop(name) for name in vars(Tolerances())}))
    agreement_m = arguments.number(agreement_m, "--agreement")
    with console.reporting():
        log_settings = make_settings(given["config"]).log
    with console.reporting(log_settings):
        result = reproduction(reference, sources, given, agreement_m, tolerances, console.Progress())
    files = {"product": result.product, "report": result.report, "summary": result.summary}
    if as_json:
        console.print_json({**shareable(result), "files": files})
    else:
        console.print_text(f"{report.SENSE}, at {result.nodes} nodes of {result.bursts} bursts")
        for group in report.groups(result):
            console.print_text(f"\n{group.title}")
            rows = [table_row(name, difference) for name, difference in group.differences.items()]
            console.print_table([HEADINGS, *rows], right=(2, 3, 4, 5))
        console.print_text()
        console.print_table([("Note:", remark) for remark in report.remarks(result)])
        for path in files.values():
            console.print_path(path)
    if not result.within:
        raise CheckFailedError(report.verdict(result))


COMMANDS = (reproduce,)
