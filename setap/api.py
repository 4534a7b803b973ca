"""What `setap run` does, as a function."""

import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from setap.fetch.access import open_sources
from setap.inputs.configuration import load_settings
from setap.model import arguments
from setap.model.layers import corrections_named
from setap.pipeline.like import with_like
from setap.pipeline.produce import Outcome, Progress
from setap.pipeline.run import run
from setap.settings.schema import Settings
from setap.settings.toml import overridden

PathLike = str | os.PathLike[str]
Paths = PathLike | Iterable[PathLike]


def process(
    sources: Paths,
    output: PathLike | None = None,
    *,
    config: PathLike | Settings | None = None,
    aux: Paths | None = None,
    orbit: Paths | None = None,
    weather: Paths | None = None,
    ionex: Paths | None = None,
    dem: Paths | None = None,
    geoid: PathLike | None = None,
    blq: Paths | None = None,
    like: PathLike | None = None,
    skip: Iterable[str] | str = (),
    per_slice: bool | None = None,
    zip: bool | None = None,
    overwrite: bool | None = None,
    workers: int | None = None,
    fetch: bool | None = None,
) -> list[Path]:
    """Make the ETAD product of every data take in `sources`, and return their paths in time order.

    The arguments are the flags of `setap run`; None leaves a value to `config`, which is a TOML file or
    `Settings`. Raises a `SetapError` whose `exit_code` is that of the command. Warnings go to `logging`.
    """
    named = arguments.several(_as_written, sources, "sources")
    if not (config is None or isinstance(config, Settings)):
        config = arguments.path(config, "config")
    inputs = {
        "aux": aux,
        "orbit": orbit,
        "weather": weather,
        "ionex": ionex,
        "dem": dem,
        "geoid": geoid,
        "blq": blq,
    }
    switches = {"per_slice": per_slice, "zip": zip, "overwrite": overwrite, "fetch": fetch}
    settings = make_settings(
        config,
        arguments.words(skip, "skip"),
        output=arguments.optional(arguments.path, output, "output"),
        like=arguments.optional(arguments.path, like, "like"),
        workers=arguments.optional(arguments.count, workers, "workers"),
        **{
            name: arguments.several(_as_written, value, name)
            for name, value in inputs.items()
            if not (value is None or (isinstance(value, tuple) and not value))
        },
        **{name: arguments.optional(arguments.switch, value, name) for name, value in switches.items()},
    )
    return [outcome.path for outcome in outcomes(named, settings)]


def _as_written(value: object, name: str) -> PathLike:
    """A string stays one, since it may be a scene's name, or the word `annotation`."""
    path = arguments.path(value, name)
    return value if isinstance(value, str) else path


def outcomes(
    sources: Sequence[PathLike], settings: Settings, progress: Progress | None = None
) -> Iterator[Outcome]:
    """Each product as it is finished. With downloads enabled, a source may be a bare scene name."""
    with open_sources(sources, settings) as (paths, supplier):
        yield from run(paths, settings, supplier, progress)


# The setting that each flag stands for, where it is not one of `[inputs]`.
_FLAGS = {
    "output": ("output", "folder"),
    "per_slice": ("output", "per_slice"),
    "zip": ("output", "zip"),
    "overwrite": ("output", "overwrite"),
    "workers": ("run", "workers"),
    "fetch": ("fetch", "enabled"),
    "upgrade": ("batch", "upgrade"),
}


def make_settings(
    config: PathLike | Settings | None = None, skip: Iterable[str] | str = (), **flags: Any
) -> Settings:
    """The defaults, under the file, under the flags. Archives from both add up."""
    settings = (
        config if isinstance(config, Settings) else load_settings(None if config is None else Path(config))
    )
    tables: dict[str, dict[str, Any]] = {}
    for flag, value in flags.items():
        if value is not None and value != ():
            table, key = _FLAGS.get(flag, ("inputs", flag))
            tables.setdefault(table, {})[key] = (
                [*listed(value), *settings.inputs.aux] if flag == "aux" else value
            )
    settings = with_like(overridden(settings, tables))
    return overridden(
        settings, {"layers": {correction.setting: False for correction in corrections_named(skip)}}
    )


def listed(paths: Paths) -> list[PathLike]:
    return [paths] if isinstance(paths, str | os.PathLike) else list(paths)
