"""The Python equivalent of `setap run`, and the conversion of arguments to settings."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from setap import flags
from setap.errors import UsageError
from setap.fetch.access import open_sources
from setap.fetch.names import with_named_bursts
from setap.inputs.configuration import load_settings
from setap.model import arguments
from setap.model.arguments import AreaLike, BurstIds, PathLike, Paths, as_written
from setap.model.layers import ADDED, corrections_named
from setap.processing.ensure import run
from setap.processing.produce import Outcome, Progress
from setap.processing.template import with_like
from setap.settings.operations import Era5Source
from setap.settings.schema import Settings
from setap.settings.toml import overridden


@arguments.checked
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
    geoid: Paths | None = None,
    blq: Paths | None = None,
    like: PathLike | None = None,
    skip: Iterable[str] | str = (),
    per_slice: bool | None = None,
    zip: bool | None = None,
    overwrite: bool | None = None,
    workers: int | None = None,
    fetch: bool | None = None,
    tide_model: Paths | None = None,
    area: AreaLike | None = None,
    swath: Iterable[str] | str = (),
    burst_id: BurstIds = (),
    add: Iterable[str] | str = (),
    era5: Era5Source | None = None,
) -> list[Path]:
    """Make the ETAD product of every data take in `sources`, as `setap run` does.

    An argument that is None takes its value from `config`. An argument that accepts several paths also
    accepts a single path. Warnings go to `logging`.

    Parameters
    ----------
    sources
        Folders that contain SLCs and their inputs, or SLCs. With `fetch`, also names of scenes or ASF bursts.
    output
        The folder for the products; by default the current one.
    config
        A TOML file, an AUX_SCF product, or `Settings`.
    aux
        Additional folders to search for inputs.
    orbit
        Orbit files or folders, or "annotation" for the vectors inside the SLC.
    weather, ionex, dem, geoid, blq, tide_model
        Files or folders of weather data, TEC maps, the DEM, the geoid, ocean loading coefficients and the
        tide model. No other location is searched for an input that is given here.
    like
        An ETAD product whose grid steps, enabled layers and calibration are copied.
    skip
        Layers to leave out, such as "troposphere".
    per_slice
        Make one product for each slice, not one for each data take.
    zip
        Write `NAME.SAFE.zip`, not a folder.
    overwrite
        Make the product even if an identical one exists, and remove earlier products of the data take.
    workers
        The number of threads.
    fetch
        Download the inputs that are missing.
    area
        Keep only the bursts that intersect this area: (west, south, east, north) in degrees, WKT text, or a
        GeoJSON or WKT file.
    swath
        Keep only these swaths, such as "IW2".
    burst_id
        Keep only these bursts, by ESA's number or as "t071_151200_iw2".
    add
        "ionosphere-azimuth" also stores that layer, which ESA's product lacks. It does not enter the sums.
    era5
        The source of downloaded weather, as the setting `fetch.weather`.

    Returns
    -------
    list of Path
        The products in time order, whether made or reused.

    Raises
    ------
    SetapError
        Its `exit_code` is the command's exit code. All missing inputs are reported before processing starts.

    Examples
    --------
    Make a product for one swath of the demo's data take, without the tropospheric layer:

    >>> (product,) = setap.process("demo/take", "products", swath="IW2", skip="troposphere")
    >>> product.parent.name, product.name[:32]
    ('products', 'S1A_IW_ETA__AXSV_20190615T054000')
    """
    settings = settings_from(flags.RUN, locals())
    named = arguments.several(as_written, sources, "sources")
    return [outcome.path for outcome in outcomes(named, with_named_bursts(named, settings))]


def outcomes(
    sources: Sequence[PathLike], settings: Settings, progress: Progress | None = None
) -> Iterator[Outcome]:
    """Yield the product of each take as it is finished, and report each burst to `progress`.

    If downloads are enabled, a source may be just the name of a scene.
    """
    with open_sources(sources, settings) as (paths, supplier):
        yield from run(paths, settings, supplier, progress)


def settings_from(command: Iterable[flags.Flag], given: Mapping[str, Any]) -> Settings:
    """Return the settings that the arguments of a public function ask for.

    `given` is the function's `locals()`, and the flags of its `command` define which arguments are settings.
    """
    keywords = (flag.keyword for flag in command if flag.setting)
    return make_settings(**{keyword: given[keyword] for keyword in keywords if keyword in given})


def make_settings(
    config: PathLike | Settings | None = None,
    skip: Iterable[str] | str = (),
    add: Iterable[str] | str = (),
    **given: Any,
) -> Settings:
    """Combine the defaults, `config` and the flags, in rising priority, and apply `skip` and `add` last.

    The keywords are those of the table of flags. None and an empty tuple mean that a flag was not given.
    Archives from `config` and from the flags add up.
    """
    if isinstance(config, Settings):
        settings = config
    else:
        settings = load_settings(None if config is None else Path(config))
    tables: dict[str, dict[str, Any]] = {}
    for keyword, value in given.items():
        if value is not None and value != ():
            table, key = flags.SETTINGS[keyword].split(".")
            if keyword == "aux":
                value = [*arguments.several(as_written, value, keyword), *settings.inputs.aux]
            tables.setdefault(table, {})[key] = value
    settings = with_like(overridden(settings, tables))
    added = corrections_named(add, ADDED)
    if unstored := [one.key for one in added if not one.switch]:
        raise UsageError(
            f"{unstored[0]} is not stored in products", "add it when you apply them, as in `setap correct`"
        )
    switches = {one.setting: False for one in corrections_named(skip)} | {one.setting: True for one in added}
    return overridden(settings, {"layers": switches})
