"""The schema of all settings. Each table declares its defaults, limits and descriptions in its own module."""

from typing import Self, cast

from pydantic import (
    Field,
    model_validator,
)

from setap.model.layers import Correction
from setap.settings.fields import SettingsTable
from setap.settings.operations import Batch, Fetch, Log, Run, Urls
from setap.settings.processing import (
    Doppler,
    Grid,
    Inputs,
    Ionosphere,
    Layers,
    Limits,
    OceanLoading,
    Output,
    Selection,
    Terrain,
    TimingCalibration,
    Troposphere,
)


class Settings(SettingsTable):
    """All settings. Flags override the TOML file, which overrides the defaults.

    There is one attribute for each table of the file. `setap config` prints every key with its default and
    its description. Instances are immutable.

    Parameters
    ----------
    inputs, selection, output
        Where the inputs are, which bursts to process, and where and how to write the product.
    layers
        A switch for each correction.
    grid
        The spacing of the correction grid, in metres or as steps in seconds.
    troposphere, ionosphere, doppler, ocean_loading, terrain
        How the corrections are computed, and the vertical datum of the DEM.
    calibration
        The instrument timing calibration in seconds.
    limits
        The physical limits of each layer in metres.
    run, batch, log
        The number of threads, the behaviour of `setap batch`, and the log file.
    fetch, urls
        Whether missing inputs are downloaded, and from where.

    Raises
    ------
    pydantic.ValidationError
        If a key is unknown or a value is invalid. Each table is given as a dictionary of its keys.

    Examples
    --------
    >>> import setap
    >>> settings = setap.Settings(grid={"range_spacing_m": 500}, layers={"ionosphere": False})
    >>> settings.grid.range_spacing_m
    500.0
    >>> settings.layers.ionosphere, settings.layers.troposphere
    (False, True)
    """

    inputs: Inputs = Field(default_factory=Inputs)
    selection: Selection = Field(default_factory=Selection)
    output: Output = Field(default_factory=Output)
    layers: Layers = Field(default_factory=Layers)
    grid: Grid = Field(default_factory=Grid)
    troposphere: Troposphere = Field(default_factory=Troposphere)
    ionosphere: Ionosphere = Field(default_factory=Ionosphere)
    doppler: Doppler = Field(default_factory=Doppler)
    ocean_loading: OceanLoading = Field(default_factory=OceanLoading)
    terrain: Terrain = Field(default_factory=Terrain)
    calibration: TimingCalibration = Field(default_factory=TimingCalibration)
    limits: Limits = Field(default_factory=Limits)
    run: Run = Field(default_factory=Run)
    fetch: Fetch = Field(default_factory=Fetch)
    urls: Urls = Field(default_factory=Urls)
    batch: Batch = Field(default_factory=Batch)
    log: Log = Field(default_factory=Log)

    @model_validator(mode="after")
    def _one_orbit_source(self) -> Self:
        if "annotation" in self.inputs.orbit and len(self.inputs.orbit) > 1:
            raise ValueError('inputs.orbit takes either files or "annotation", not both')
        return self


def corrections_affected_by(name: str) -> frozenset[Correction]:
    """Return the corrections whose method the setting with the dotted `name` selects.

    The set is empty for all other settings: switches, inputs, and those that apply to the whole product.
    """
    return frozenset(_table_of(name).method_of)


def is_recipe_setting(name: str) -> bool:
    """Return whether the setting with the dotted `name` changes a product's arrays or form."""
    table = _table_of(name)
    field = table.model_fields.get(name.partition(".")[2])
    extra = field.json_schema_extra if field else None
    return bool(extra["in_recipe"]) if isinstance(extra, dict) else table.in_recipe


def _table_of(name: str) -> type[SettingsTable]:
    # A product of another release may record a table that this release does not have.
    field = Settings.model_fields.get(name.partition(".")[0])
    return cast(type[SettingsTable], field.annotation) if field else SettingsTable
