"""Options that several commands share."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from setap.model.layers import SUMMED

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]

# Whether a path exists and can be read is judged by the readers, which have their own exit codes.
PATH = click.Path(path_type=Path, readable=False)
LAYER_NAMES = ", ".join(correction.key for correction in SUMMED)


def together(*decorators: Decorator) -> Decorator:
    """Return one decorator that applies `decorators` as if they were stacked in this order."""

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return decorate


def paths(name: str, description: str, metavar: str = "PATH") -> Decorator:
    """Return the option `name`, which takes a path and may be repeated; help shows `metavar` and
    `description`.
    """
    return click.option(name, type=PATH, multiple=True, metavar=metavar, help=description)


def switch(name: str, description: str) -> Decorator:
    """Return the flag `name` with the help `description`. It is None when absent, so that the settings file
    decides.
    """
    return click.option(name, is_flag=True, default=None, help=description)


def output(description: str, metavar: str = "DIR", required: bool = True) -> Decorator:
    """Return the option -o, which may be `required`; help shows `metavar` and `description`."""
    return click.option("-o", "--output", type=PATH, metavar=metavar, required=required, help=description)


as_json = click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")
config = click.option("--config", type=PATH, metavar="FILE", help="Settings: TOML, or ESA's AUX_SCF.")

workers = click.option(
    "--workers", type=click.IntRange(1, 256), metavar="N", help="Threads [default: one a core, at most 8]."
)
map_grid = together(
    click.option(
        "--spacing", type=click.FloatRange(1, 1e5), metavar="M", help="Of a GeoTIFF's pixels [default: 200]."
    ),
    click.option(
        "--crs",
        metavar="CRS",
        help="Of a GeoTIFF [default: degrees; UTM across 180°; polar stereographic past 72°].",
    ),
)

inputs = together(
    config,
    paths("--aux", "An archive of inputs to search as well.", "DIR"),
    click.option(
        "--orbit",
        type=click.Path(readable=False),
        multiple=True,
        metavar="FILE|annotation",
        help="The orbit to use.",
    ),
    paths("--weather", "ECMWF GRIB or NetCDF files."),
    paths("--ionex", "IONEX maps."),
    paths("--dem", "A DEM raster, or a folder of tiles."),
    click.option("--geoid", type=PATH, metavar="FILE", help="An EGM2008 grid."),
    paths("--blq", "Ocean loading coefficients.", "FILE"),
    click.option("--tide-model", type=PATH, metavar="FILE", help="The IERS's FES2004 harmonics."),
    click.option("--area", metavar="W,S,E,N|FILE", help="Only the bursts over this box or GeoJSON file."),
    click.option("--swath", "swaths", multiple=True, metavar="NAME,...", help="Only these swaths."),
    click.option(
        "--burst-id",
        "burst_ids",
        multiple=True,
        metavar="ID,...",
        help="Only these bursts, as 151200 or t071_151200_iw2.",
    ),
    click.option("--skip", multiple=True, metavar="LAYER,...", help=f"Leave out layers: {LAYER_NAMES}."),
)

processing = together(
    inputs,
    click.option(
        "--like", type=PATH, metavar="PRODUCT", help="Take grid steps, switches and calibration from it."
    ),
    switch("--per-slice", "One product for each slice, not for each data take."),
    switch("--zip", "Write NAME.SAFE.zip, not a folder."),
    workers,
    switch("--fetch", "Download what is missing."),
)

sources = click.argument(
    "sources", nargs=-1, required=True, type=click.Path(readable=False), metavar="DATATAKE..."
)
