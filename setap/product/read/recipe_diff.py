"""The differences between two recipes. Each command selects those that matter to it, and words them."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from setap.model.calibration import TimingOffset
from setap.model.layers import CORRECTIONS, Correction
from setap.product.read.recipe import BurstKey, Recipe, RecipeInput, missing_bursts
from setap.product.read.recorded_settings import completed, differing_settings
from setap.settings.schema import corrections_affected_by, is_recipe_setting

_SAME_STEP_RELATIVE = 1e-12
_SAME_CALIBRATION_S = 1e-15


@dataclass(frozen=True)
class BurstDifference:
    only_first: Sequence[BurstKey]
    only_second: Sequence[BurstKey]


@dataclass(frozen=True)
class StepDifference:
    axis: str
    first_s: float
    second_s: float


@dataclass(frozen=True)
class MakerDifference:
    first: str
    second: str


@dataclass(frozen=True)
class SwitchDifference:
    correction: Correction
    is_on_in_first: bool


@dataclass(frozen=True)
class CalibrationDifference:
    """The total timing offsets of a `channel`, which is a swath and a polarisation."""

    channel: tuple[str, str]
    first: TimingOffset
    second: TimingOffset

    def __str__(self) -> str:
        return " against ".join(
            f"{one.range_s:.5g} s in range and {one.azimuth_s:.5g} s in azimuth"
            for one in (self.first, self.second)
        )


@dataclass(frozen=True)
class SettingDifference:
    """A setting's TOML values. `is_in_use` means that it selects the method of a layer in both recipes."""

    name: str
    first: str
    second: str
    is_in_use: bool

    def __str__(self) -> str:
        return f"{self.name} is {self.first} against {self.second}"


@dataclass(frozen=True)
class InputDifference:
    """All inputs of a role in each recipe, and those whose content the other recipe lacks."""

    role: str
    first: Sequence[RecipeInput]
    second: Sequence[RecipeInput]
    only_first: Sequence[RecipeInput]
    only_second: Sequence[RecipeInput]


@dataclass(frozen=True)
class QualityDifference:
    """The sorted kinds of input for a role that both recipes have, such as `precise` or `ERA5T`."""

    role: str
    first: Sequence[str]
    second: Sequence[str]


RecipeDifference = (
    BurstDifference
    | StepDifference
    | MakerDifference
    | SwitchDifference
    | CalibrationDifference
    | SettingDifference
    | InputDifference
    | QualityDifference
)


def diff(first: Recipe, second: Recipe) -> Iterator[RecipeDifference]:
    """Yield every difference in what both recipes state."""
    bursts = missing_bursts(first.bursts, second.bursts), missing_bursts(second.bursts, first.bursts)
    if any(bursts):
        yield BurstDifference(*bursts)
    for axis, first_s, second_s in zip(("azimuth", "range"), first.steps_s, second.steps_s, strict=True):
        if not math.isclose(first_s, second_s, rel_tol=_SAME_STEP_RELATIVE):
            yield StepDifference(axis, first_s, second_s)
    if first.maker != second.maker:
        yield MakerDifference(first.maker, second.maker)
    for correction in CORRECTIONS:
        if (correction in first.performed) != (correction in second.performed):
            yield SwitchDifference(correction, correction in first.performed)
    yield from _calibration_differences(first.calibration, second.calibration)
    if first.settings and second.settings:
        settings = differing_settings(completed(first.settings), completed(second.settings))
        for name in filter(is_recipe_setting, settings):
            is_in_use = bool(corrections_affected_by(name) & first.performed & second.performed)
            yield SettingDifference(name, *settings[name], is_in_use)
    if first.inputs and second.inputs:
        yield from _input_differences(first.inputs, second.inputs)
    else:
        yield from _input_differences(first.resources, second.resources)


def _calibration_differences(
    first: Mapping[tuple[str, str], TimingOffset], second: Mapping[tuple[str, str], TimingOffset]
) -> Iterator[CalibrationDifference]:
    pairs = [(channel, channel) for channel in first if channel in second]
    # Products that share no swath and polarisation are compared by their first channels.
    for channel, other in pairs or list(zip(first, second, strict=False))[:1]:
        if np.ptp([first[channel], second[other]], axis=0).max() > _SAME_CALIBRATION_S:
            yield CalibrationDifference(channel, first[channel], second[other])


def _input_differences(
    all_first: Sequence[RecipeInput], all_second: Sequence[RecipeInput]
) -> Iterator[InputDifference | QualityDifference]:
    for role in dict.fromkeys(one.role for one in (*all_first, *all_second)):
        first, second = ([one for one in inputs if one.role == role] for inputs in (all_first, all_second))
        unshared = _not_in(first, second), _not_in(second, first)
        if any(unshared):
            yield InputDifference(role, first, second, *unshared)
        qualities = [sorted({one.quality for one in inputs}) for inputs in (first, second)]
        if first and second and qualities[0] != qualities[1]:
            yield QualityDifference(role, *qualities)


def _not_in(inputs: Sequence[RecipeInput], others: Sequence[RecipeInput]) -> list[RecipeInput]:
    if not (inputs and others):
        # No file needs to be read for its checksum.
        return list(inputs)
    identities = {other.identity for other in others}
    return [one for one in inputs if one.identity not in identities]
