"""The layers of an ETAD product, declared once: name, unit, switch, and share in the sums and the phase."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from setap.errors import UsageError
from setap.model.constants import SPEED_OF_LIGHT_M_S

Axis = Literal["range", "azimuth"]
AXES: tuple[Axis, Axis] = ("range", "azimuth")


@dataclass(frozen=True)
class Correction:
    """What can be switched off. `key` is its name on the command line; the others are ESA's XML names."""

    key: str
    title: str
    switch: str
    statistics_tag: str

    @property
    def setting(self) -> str:
        """Its key in the `[layers]` table of the settings."""
        return self.key.replace("-", "_")


@dataclass(frozen=True)
class Layer:
    """One array of each burst: annotated time minus true time, in seconds (two-way in range).

    `phase_sign` is its factor in equation 9. A layer that is `per_height` is a derivative, in s/m.
    """

    correction: Correction
    axis: Axis
    variable: str
    in_sum: bool = True
    phase_sign: int = 0
    per_height: bool = False

    @property
    def key(self) -> str:
        """A short name, such as `solid-tide-azimuth`; without the axis where there is only one."""
        both_axes = sum(layer.correction is self.correction for layer in LAYERS) > 1
        return f"{self.correction.key}-{self.axis}" if both_axes else self.correction.key

    @property
    def long_name(self) -> str:
        return f"{self.correction.title}, {self.axis}"

    @property
    def unit(self) -> str:
        return "s/m" if self.per_height else "s"

    @property
    def metric_unit(self) -> str:
        return "m/m" if self.per_height else "m"

    def metres_per_second(self, ground_speed_m_s: float) -> float:
        """The factor from the stored unit to the metric one."""
        return SPEED_OF_LIGHT_M_S / 2 if self.axis == "range" else ground_speed_m_s


TROPOSPHERE = Correction(
    "troposphere", "Tropospheric delay", "troposphericDelayCorrection", "troposphericCorrection"
)
IONOSPHERE = Correction(
    "ionosphere", "Ionospheric delay", "ionosphericDelayCorrection", "ionosphericCorrection"
)
SOLID_TIDE = Correction("solid-tide", "Solid Earth tide", "solidEarthTideCorrection", "geodeticCorrection")
OCEAN_LOADING = Correction(
    "ocean-loading", "Ocean tidal loading", "oceanTidalLoadingCorrection", "oceanTidalLoadingCorrection"
)
BISTATIC = Correction("bistatic", "Bistatic shift", "bistaticAzimuthCorrection", "bistaticCorrection")
DOPPLER = Correction("doppler", "Doppler shift", "dopplerShiftRangeCorrection", "dopplerRangeShift")
FM_RATE = Correction("fm-rate", "FM-rate mismatch", "FMMismatchAzimuthCorrection", "fmMismatchCorrection")
HEIGHT_GRADIENT = Correction(
    "height-gradient",
    "Tropospheric height gradient",
    "troposphericDelayCorrectionGradient",
    "troposphericCorrectionHeightGradient",
)
SUM = Correction("sum", "Sum of corrections", "", "sumOfCorrections")

LAYERS = (
    Layer(TROPOSPHERE, "range", "troposphericCorrectionRg", phase_sign=1),
    Layer(IONOSPHERE, "range", "ionosphericCorrectionRg", phase_sign=-1),
    Layer(SOLID_TIDE, "range", "geodeticCorrectionRg", phase_sign=1),
    Layer(SOLID_TIDE, "azimuth", "geodeticCorrectionAz"),
    Layer(OCEAN_LOADING, "range", "oceanTidalLoadingCorrectionRg", phase_sign=1),
    Layer(OCEAN_LOADING, "azimuth", "oceanTidalLoadingCorrectionAz"),
    Layer(BISTATIC, "azimuth", "bistaticCorrectionAz"),
    Layer(DOPPLER, "range", "dopplerRangeShiftRg"),
    Layer(FM_RATE, "azimuth", "fmMismatchCorrectionAz"),
    Layer(HEIGHT_GRADIENT, "range", "troposphericCorrectionHeightGradientRg", in_sum=False, per_height=True),
    Layer(SUM, "range", "sumOfCorrectionsRg", in_sum=False),
    Layer(SUM, "azimuth", "sumOfCorrectionsAz", in_sum=False),
)

# Those with a switch, and those of them that enter the sums.
CORRECTIONS = tuple(dict.fromkeys(layer.correction for layer in LAYERS if layer.correction.switch))
SUMMED = tuple(dict.fromkeys(layer.correction for layer in LAYERS if layer.in_sum))


@dataclass(frozen=True)
class Coordinate:
    """One of the three arrays that place the nodes on the terrain."""

    variable: str
    unit: str
    long_name: str


LATITUDE = Coordinate("lats", "degrees_north", "WGS 84 latitude")
LONGITUDE = Coordinate("lons", "degrees_east", "WGS 84 longitude")
HEIGHT = Coordinate("height", "m", "Height above the WGS 84 ellipsoid")
COORDINATES = (LATITUDE, LONGITUDE, HEIGHT)


def layers_of(correction: Correction) -> tuple[Layer, ...]:
    return tuple(layer for layer in LAYERS if layer.correction is correction)


def sum_layer(axis: Axis) -> Layer:
    return next(layer for layer in layers_of(SUM) if layer.axis == axis)


def summed_layers(axis: Axis) -> tuple[Layer, ...]:
    """The layers that, with the calibration constant, make up the sum along `axis`."""
    return tuple(layer for layer in LAYERS if layer.in_sum and layer.axis == axis)


def layer_named(name: str) -> Layer:
    """The layer with this short name or NetCDF variable name."""
    for layer in LAYERS:
        if name in (layer.key, layer.variable):
            return layer
    raise UsageError(f"no layer is named {name!r}; choose from {', '.join(layer.key for layer in LAYERS)}")


def corrections_named(names: Iterable[str] | str) -> tuple[Correction, ...]:
    """The corrections in a list whose items may themselves be lists parted by commas."""
    known = {correction.key: correction for correction in SUMMED}
    joined = names if isinstance(names, str) else ",".join(names)
    keys = [key for word in joined.split(",") if (key := word.strip().lower().replace("_", "-"))]
    for key in keys:
        if key not in known:
            raise UsageError(f"no layer is named {key!r}; choose from {', '.join(known)}")
    return tuple(known[key] for key in dict.fromkeys(keys))
