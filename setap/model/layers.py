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
    """A correction that can be switched off.

    Attributes
    ----------
    key
        Its name on the command line.
    title
        Its name for people.
    switch, statistics_tag
        ESA's XML names for its switch and for its statistics.
    """

    key: str
    title: str
    switch: str
    statistics_tag: str

    @property
    def setting(self) -> str:
        """The correction's key in the `[layers]` table of the settings."""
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
        """The title with the axis, such as `Solid Earth tide, azimuth`."""
        return f"{self.correction.title}, {self.axis}"

    @property
    def unit(self) -> str:
        """The unit in which the product stores the layer."""
        return "s/m" if self.per_height else "s"

    @property
    def metric_unit(self) -> str:
        """The unit after multiplying by `metres_per_second`."""
        return "m/m" if self.per_height else "m"

    def metres_per_second(self, ground_speed_m_s: float) -> float:
        """Return the factor from the stored unit to the metric one.

        It is half the speed of light in range, and `ground_speed_m_s` in azimuth.
        """
        return SPEED_OF_LIGHT_M_S / 2 if self.axis == "range" else ground_speed_m_s


TROPOSPHERE = Correction(
    key="troposphere",
    title="Tropospheric delay",
    switch="troposphericDelayCorrection",
    statistics_tag="troposphericCorrection",
)
IONOSPHERE = Correction(
    key="ionosphere",
    title="Ionospheric delay",
    switch="ionosphericDelayCorrection",
    statistics_tag="ionosphericCorrection",
)
SOLID_TIDE = Correction(
    key="solid-tide",
    title="Solid Earth tide",
    switch="solidEarthTideCorrection",
    statistics_tag="geodeticCorrection",
)
OCEAN_LOADING = Correction(
    key="ocean-loading",
    title="Ocean tidal loading",
    switch="oceanTidalLoadingCorrection",
    statistics_tag="oceanTidalLoadingCorrection",
)
BISTATIC = Correction(
    key="bistatic",
    title="Bistatic shift",
    switch="bistaticAzimuthCorrection",
    statistics_tag="bistaticCorrection",
)
DOPPLER = Correction(
    key="doppler",
    title="Doppler shift",
    switch="dopplerShiftRangeCorrection",
    statistics_tag="dopplerRangeShift",
)
FM_RATE = Correction(
    key="fm-rate",
    title="FM-rate mismatch",
    switch="FMMismatchAzimuthCorrection",
    statistics_tag="fmMismatchCorrection",
)
HEIGHT_GRADIENT = Correction(
    key="height-gradient",
    title="Tropospheric height gradient",
    switch="troposphericDelayCorrectionGradient",
    statistics_tag="troposphericCorrectionHeightGradient",
)
SUM = Correction(key="sum", title="Sum of corrections", switch="", statistics_tag="sumOfCorrections")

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
    """Return the layers of a `correction`, range before azimuth."""
    return tuple(layer for layer in LAYERS if layer.correction is correction)


def sum_layer(axis: Axis) -> Layer:
    """Return the layer that holds the sum of the corrections along `axis`."""
    return next(layer for layer in layers_of(SUM) if layer.axis == axis)


def summed_layers(axis: Axis) -> tuple[Layer, ...]:
    """Return the layers that, with the calibration constant, make up the sum along `axis`."""
    return tuple(layer for layer in LAYERS if layer.in_sum and layer.axis == axis)


def layer_named(name: str) -> Layer:
    """Return the layer whose short name or NetCDF variable is `name`.

    Raises `UsageError` if there is none.
    """
    for layer in LAYERS:
        if name in (layer.key, layer.variable):
            return layer
    raise UsageError(f"no layer is named {name!r}", f"choose from {', '.join(layer.key for layer in LAYERS)}")


def corrections_named(names: Iterable[str] | str) -> tuple[Correction, ...]:
    """Return the corrections called `names`, each once. An item may itself be a list parted by commas.

    Raises `UsageError` for a name that no correction in the sums has.
    """
    known = {correction.key: correction for correction in SUMMED}
    joined = names if isinstance(names, str) else ",".join(names)
    keys = [key for word in joined.split(",") if (key := word.strip().lower().replace("_", "-"))]
    for key in keys:
        if key not in known:
            raise UsageError(f"no layer is named {key!r}", f"choose from {', '.join(known)}")
    return tuple(known[key] for key in dict.fromkeys(keys))
