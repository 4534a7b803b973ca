"""The commands that make products, and the one that prints their settings."""

import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from setap import flags
from setap.cli import console, options

if TYPE_CHECKING:
    from setap.settings.schema import Settings


@click.command()
@click.argument("sources", nargs=-1, required=True, type=options.NAME_OR_PATH, metavar="DATATAKE...")
@options.of(flags.RUN)
def run(sources: tuple[str, ...], dry_run: bool, as_json: bool, **given: Any) -> int:
    """Make the ETAD product of each data take.

    A data take is one continuous acquisition, which ESA delivers as one or more SLC slices. DATATAKE is a
    folder that contains SLCs and their auxiliary inputs in any layout, or an SLC (SAFE folder, zip file or
    annotation XML). With --fetch, it can also be the name of an SLC or of an ASF burst.

    \b
    Example:
      setap run demo/take -o products
    """
    from setap.api import make_settings, outcomes
    from setap.fetch.names import with_named_bursts

    with console.reporting():
        settings = with_named_bursts(sources, make_settings(**given))
    with console.reporting(settings.log):
        if dry_run:
            return _dry_run(sources, settings, as_json)
        products = []
        for outcome in outcomes(sources, settings, console.Progress()):
            products.append(dataclasses.asdict(outcome))
            if not as_json:
                console.print_path(outcome.path)
        if as_json:
            console.print_json({"products": products})
    return 0


def _dry_run(sources: tuple[str, ...], settings: "Settings", as_json: bool) -> int:
    from setap.fetch.names import name_to_fetch
    from setap.processing.dry_run import dry_run_report
    from setap.processing.ensure import resolve_all_inputs

    names = [name for source in sources if settings.fetch.enabled and (name := name_to_fetch(source))]
    paths = [Path(source) for source in sources if not (settings.fetch.enabled and name_to_fetch(source))]
    takes = [dry_run_report(resolved) for resolved in resolve_all_inputs(paths, settings)] if paths else []
    if as_json:
        console.print_json({"takes": [dataclasses.asdict(take) for take in takes], "scenes_to_fetch": names})
    else:
        for take in takes:
            console.print_text(
                f"{take.product}: {take.bursts} bursts; {', '.join(take.layers) or 'no layers'}"
            )
            console.print_table([("", row.role, row.state, row.detail) for row in take.inputs])
            if take.existing:
                console.print_text(f"  exists already: {take.existing}")
            if take.differences:
                console.print_text(f"  an earlier product cannot be reused: {'; '.join(take.differences)}")
        for name in names:
            console.print_text(f"{name}: will be downloaded, with all its inputs")
    return min((take.exit_code for take in takes if take.exit_code), default=0)


@click.command()
def config() -> None:
    """Print the default settings as commented TOML.

    \b
    Example:
      setap config > setap.toml
    """
    from setap.settings.toml import default_toml

    click.echo(default_toml(), nl=False)


COMMANDS = (run, config)
