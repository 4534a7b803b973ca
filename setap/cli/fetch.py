"""The commands that download."""

import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from setap import flags
from setap.cli import console, options
from setap.errors import NotYetAvailableError

if TYPE_CHECKING:
    from setap.settings.schema import Settings


@click.command()
@click.argument("sources", nargs=-1, type=options.NAME_OR_PATH, metavar="DATATAKE...")
@options.of(flags.FETCH_INPUTS)
def fetch(
    sources: tuple[str, ...], output: Path | None, blq_sites: bool, check: bool, as_json: bool, **given: Any
) -> None:
    """Collect all inputs of a data take in one folder, for processing on a machine with no network.

    DATATAKE is a folder, an SLC or a scene name, as for `setap run`. Missing inputs are downloaded.

    \b
    Example:
      setap fetch demo/take -o staged
      setap fetch --check
    """
    from setap.api import make_settings
    from setap.fetch.access import open_sources
    from setap.fetch.names import with_named_bursts
    from setap.fetch.staging import loading_sites, stage
    from setap.processing.sources import gather

    if check:
        if sources or output or blq_sites:
            raise click.UsageError("--check cannot be used with DATATAKE, -o or --blq-sites.")
        with console.reporting():
            _check(make_settings(fetch=True, **given), as_json)
        return
    if as_json:
        raise click.UsageError("--json can only be used with --check.")
    if not sources:
        raise click.UsageError("Missing argument 'DATATAKE...'.")
    if output is None and not blq_sites:
        raise click.UsageError("Give the output folder with -o, or use --blq-sites.")
    with console.reporting():
        settings = with_named_bursts(sources, make_settings(fetch=True, **given))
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
            "Paste at most 100 sites at a time into the Onsala loading service, and request displacements "
            "in BLQ format; --blq can be given several times"
        )


def _check(settings: "Settings", as_json: bool) -> None:
    from setap.fetch.check import check_services
    from setap.fetch.services import ServiceState

    probes = check_services(settings)
    if as_json:
        console.print_json({"services": [dataclasses.asdict(probe) for probe in probes]})
    else:
        rows = [(probe.service, probe.state, probe.newest, probe.advice) for probe in probes]
        console.print_table([("service", "state", "newest", "what to do"), *rows])
    if down := [probe.service for probe in probes if probe.state is ServiceState.DOWN]:
        raise NotYetAvailableError(
            f"these services are down: {', '.join(down)}", "try again later, or set a mirror under [urls]"
        )


@click.command()
@options.of(flags.SEARCH)
def search(
    area: str,
    track: int | None,
    start: str | None,
    stop: str | None,
    config: Path | None,
    as_json: bool,
) -> None:
    """List the SLCs over an area, one name per line, for `setap run --fetch`.

    The command queries the Copernicus Data Space catalogue, which needs no account. If ESA processed a scene
    more than once, only the latest version is listed.

    \b
    Example:
      setap search --area -9.7,30.3,-9.4,30.6 --start 2023-09-01 --stop 2023-09-30
    """
    from setap.fetch.search import search_scenes
    from setap.inputs.configuration import load_settings
    from setap.model import arguments
    from setap.model.times import iso

    with console.reporting():
        scenes = search_scenes(
            area,
            load_settings(config),
            track=track,
            start=arguments.optional(arguments.date, start, "--start"),
            stop=arguments.optional(arguments.date, stop, "--stop"),
        )
        if not scenes:
            console.log.info("No SLC in the catalogue matches the search")
    if as_json:
        rows = [
            {
                "name": scene.name,
                "track": scene.track,
                "direction": scene.direction,
                "start": iso(scene.span.start),
                "stop": iso(scene.span.stop),
                "footprint": scene.footprint.__geo_interface__,
            }
            for scene in scenes
        ]
        console.print_json({"scenes": rows})
        return
    for scene in scenes:
        console.print_text(scene.name)


COMMANDS = (fetch, search)
