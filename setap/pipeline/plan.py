"""The resolved inputs and settings of one product."""

from dataclasses import dataclass

from setap.inputs.blq import ChosenSites
from setap.inputs.calibration import ChosenCalibration
from setap.inputs.tec import ChosenMaps
from setap.inputs.terrain.dem import Dem
from setap.inputs.terrain.geoid import Geoid
from setap.inputs.tide_model import ChosenModel
from setap.inputs.used import UsedInput
from setap.inputs.weather.selection import ChosenWeather
from setap.model.layers import Correction
from setap.model.orbit import StateVectors
from setap.model.slc import Slice
from setap.pipeline.scene import Scene
from setap.settings.schema import Settings


@dataclass(frozen=True, kw_only=True)
class Plan:
    """The chosen inputs of one product.

    Attributes
    ----------
    performed
        The corrections that are switched on.
    orbit
        The vectors that the product carries.
    weather, ionosphere, loading
        None where the layer is off.
    bistatic_reference_s
        For each slice, the two-way range time that its bulk bistatic shift was made for.
    used
        Every file, as the product records it.
    """

    scene: Scene
    settings: Settings
    performed: frozenset[Correction]
    orbit: StateVectors
    calibration: ChosenCalibration
    dem: Dem
    geoid: Geoid
    weather: ChosenWeather | None
    ionosphere: ChosenMaps | None
    loading: ChosenSites | ChosenModel | None
    bistatic_reference_s: dict[Slice, float]
    used: tuple[UsedInput, ...]
