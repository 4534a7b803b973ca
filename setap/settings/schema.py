"""All tables of settings together. Each has its keys' defaults, limits and sentences in its own module."""

from typing import Self

from pydantic import (
    Field,
    model_validator,
)

from setap.settings.downloads import Fetch, Urls
from setap.settings.fields import Table
from setap.settings.operations import Batch, Log, Run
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


class Settings(Table):
    """All settings. Flags beat the TOML file, which beats the defaults."""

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
