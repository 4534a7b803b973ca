"""What `setap run` does, as a function."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from setap.fetch.access import open_sources
from setap.fetch.names import with_named_bursts
from setap.inputs.configuration import load_settings
from setap.model import arguments
from setap.model.arguments import PathLike, Paths
from setap.model.layers import corrections_named
from setap.pipeline.like import with_like
from setap.pipeline.produce import Outcome, Progress
from setap.pipeline.run import run
from setap.settings.schema import Settings
from setap.settings.toml import overridden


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
    tide_model: PathLike | None = None,
    area: PathLike | Sequence[float] | None = None,
    swath: Iterable[str] | str = (),
    burst_id: Iterable[str | int] | str | int = (),
) -> list[Path]:
    """Make the ETAD product of every data take in `sources`, as `setap run` does.

    None leaves a value to `config`. Where several paths may stand, one will do. Warnings go to `logging`.

    Parameters
    ----------
    sources
        Folders that hold SLCs and their inputs, or SLCs. With `fetch`, also names of scenes or ASF bursts.
    output
        The folder for the products; by default the current one.
    config
        A TOML file, an AUX_SCF product, or `Settings`.
    aux
        Archives to search as well.
    orbit
        Orbit files or folders, or "annotation" for the vectors inside the SLC.
    weather, ionex, dem, geoid, blq, tide_model
        The files or folders of that input, which is then looked for nowhere else.
    like
        An ETAD product whose grid steps, switches and calibration are taken.
    skip
        Layers to leave out, such as "troposphere".
    per_slice
        Make one product for each slice, not one for each data take.
    zip
        Write `NAME.SAFE.zip`, not a folder.
    overwrite
        Make the product even if one of the same recipe exists, and remove the take's earlier ones.
    workers
        The number of threads.
    fetch
        Download the inputs that are missing.
    area
        Keep only the bursts over (west, south, east, north) in degrees, or over a GeoJSON file.
    swath
        Keep only these swaths, such as "IW2".
    burst_id
        Keep only these bursts, by ESA's number or as "t071_151200_iw2".

    Returns
    -------
    list of Path
        The products in time order, whether made or reused.

    Raises
    ------
    SetapError
        Its `exit_code` is that of the command. All missing inputs are named together, before any heavy work.
    """
    named = arguments.several(as_written, sources, "sources")
    flags = checked_flags(
        config=config,
        output=output,
        aux=aux,
        orbit=orbit,
        weather=weather,
        ionex=ionex,
        dem=dem,
        geoid=geoid,
        blq=blq,
        tide_model=tide_model,
        like=like,
        skip=skip,
        area=area,
        swath=swath,
        burst_id=burst_id,
        per_slice=per_slice,
        zip=zip,
        overwrite=overwrite,
        workers=workers,
        fetch=fetch,
    )
    settings = with_named_bursts(named, make_settings(**flags))
    return [outcome.path for outcome in outcomes(named, settings)]


def as_written(value: object, name: str) -> PathLike:
    """Require `value`, the argument `name`, to be a path. A string stays one: it may be a scene's name."""
    path = arguments.path(value, name)
    return value if isinstance(value, str) else path


def checked_flags(**keywords: object) -> dict[str, Any]:
    """Return keywords of `process` as `make_settings` takes them. Raises `UsageError` for a wrong type."""
    return {
        _PLURALS.get(name, name): _CHECKS.get(name, _paths)(value, name)
        for name, value in keywords.items()
        if value is not None
    }


def _paths(value: object, name: str) -> list[PathLike] | tuple[()]:
    """An empty tuple is a flag that was not given, but an empty list replaces the settings' own paths."""
    return () if isinstance(value, tuple) and not value else arguments.several(as_written, value, name)


def _config(value: object, name: str) -> Path | Settings:
    return value if isinstance(value, Settings) else arguments.path(value, name)


def _area(value: object, name: str) -> PathLike | list[float]:
    if isinstance(value, str | os.PathLike):
        return as_written(value, name)
    return list(arguments.floats(value, name).ravel().tolist())


def _words(value: object, name: str) -> tuple[str, ...]:
    return tuple(arguments.words(value, name))


def _burst_ids(value: object, name: str) -> tuple[str, ...]:
    def one_id(item: object, name: str) -> str:
        return item if isinstance(item, str) else str(arguments.count(item, name))

    return tuple(arguments.several(one_id, value, name))


_PLURALS = {"swath": "swaths", "burst_id": "burst_ids"}
# Any other keyword names input files.
_CHECKS: dict[str, Callable[[object, str], object]] = {
    "config": _config,
    "output": arguments.path,
    "like": arguments.path,
    "skip": _words,
    "area": _area,
    "swath": _words,
    "burst_id": _burst_ids,
    "workers": arguments.count,
    **dict.fromkeys(("per_slice", "zip", "overwrite", "fetch"), arguments.switch),
}


def outcomes(
    sources: Sequence[PathLike], settings: Settings, progress: Progress | None = None
) -> Iterator[Outcome]:
    """Yield the product of each take in `sources` as it is finished, and tell `progress` of each burst.

    If `settings` enable downloads, a source may be a bare scene name.
    """
    with open_sources(sources, settings) as (paths, supplier):
        yield from run(paths, settings, supplier, progress)


# The setting that each flag stands for, where it is not one of `[inputs]`.
_FLAGS = {
    "area": ("selection", "area"),
    "swaths": ("selection", "swaths"),
    "burst_ids": ("selection", "burst_ids"),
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
    """Return the defaults, under `config`, under the flags, with the layers in `skip` switched off.

    The keywords are the flags of `setap run`; None is a flag that was not given. Archives from `config` and
    from the flags add up. Raises `UsageError` for an unknown or invalid setting.
    """
    if isinstance(config, Settings):
        settings = config
    else:
        settings = load_settings(None if config is None else Path(config))
    tables: dict[str, dict[str, Any]] = {}
    for flag, value in flags.items():
        if value is not None and value != ():
            table, key = _FLAGS.get(flag, ("inputs", flag))
            if flag == "aux":
                value = [*arguments.several(as_written, value, flag), *settings.inputs.aux]
            tables.setdefault(table, {})[key] = value
    settings = with_like(overridden(settings, tables))
    return overridden(
        settings, {"layers": {correction.setting: False for correction in corrections_named(skip)}}
    )
