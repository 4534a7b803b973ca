"""The commands that download."""

from pathlib import Path
from typing import Any

import click

from setap.cli import console, options


@click.command()
@options.sources
@options.output("The folder to fill.", required=False)
@options.inputs
@click.option("--blq-sites", is_flag=True, help="Only print points to paste into the Onsala loading service.")
def fetch(sources: tuple[str, ...], output: Path | None, blq_sites: bool, **flags: Any) -> None:
    """Gather all inputs of a data take in one folder, for a machine with no network.

    \b
    Example:
      setap fetch demo/take -o staged
    """
    from setap.api import make_settings
    from setap.fetch.access import open_sources
    from setap.fetch.staging import loading_sites, stage
    from setap.pipeline.sources import gather

    if output is None and not blq_sites:
        raise click.UsageError("Give the folder to fill with -o, or ask for --blq-sites.")
    with console.reporting():
        settings = make_settings(fetch=True, **flags)
    with console.reporting(settings.log), open_sources(sources, settings) as (paths, supplier):
        if output is not None and not blq_sites:
            stage(paths, output, settings, supplier)
            console.print_path(output)
            return
        takes, _ = gather(paths, settings)
        sites = loading_sites(takes, settings)
        places_deg = zip(sites.longitude_deg, sites.latitude_deg, strict=True)
        for k, (east_deg, north_deg) in enumerate(places_deg, 1):
            click.echo(f"{f'site{k:04}':24} {east_deg:16.4f}{north_deg:16.4f}{0:16.3f}")
        console.log.info(
            "Ask for displacements in BLQ format, at most 100 sites at a time; --blq takes several files"
        )


COMMANDS = (fetch,)
