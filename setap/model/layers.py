"""The registry of corrections and of their layers.

The NetCDF variables, the sums, the statistics, the switches and the tables `[layers]` and `[limits]` of the
settings all follow from the rows of `LAYERS`. `UNSTORED_LAYERS` are computed when a product is applied.
"""

import math
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from setap.errors import UsageError
from setap.model.constants import SPEED_OF_LIGHT_M_S

Axis = Literal["range", "azimuth"]
AXES: tuple[Axis, Axis] = ("range", "azimuth")

# The version of ESA's format that setap writes. Versions compare as text.
FORMAT_VERSION = "003.00"


@dataclass(frozen=True, kw_only=True)
class Correction:
    """One physical effect, which is switched on or off as a whole.

    Attributes
    ----------
    key
        The name on the command line and in JSON.
    title
        The name in figures and reports.
    switch, statistics_tag
        The names of its switch and of its statistics in the annotation.
    since
        The version of ESA's format that introduced it. None marks an extension of setap's, which a product
        contains only if it is switched on.
    description
        The comment above its switch in the settings.
    default
        Whether it is on unless the settings say otherwise. None means on if its input is available.
    in_sum
        Whether its layers enter `sumOfCorrectionsRg` and `sumOfCorrectionsAz`.
    tops_only
        Whether it exists only in IW and EW. It is then always off for stripmap.
    computed_with
        The correction whose step also computes this one, and without which this one is off.
    needs
        A correction whose input this one uses, and which must therefore be on.
    is_added
        Whether ESA's product lacks it, so that it is used only if `--add` names it.
    function
        For a correction that needs no auxiliary input, its function in `setap.corrections`, as
        `module.name`. The function takes the nodes, the swath and the burst, and returns one array for each
        layer. Every other correction has a step in `processing/burst.py`.
    """

    key: str
    title: str
    switch: str = ""
    statistics_tag: str = ""
    since: str | None = None
    description: str = ""
    default: bool | None = True
    in_sum: bool = True
    tops_only: bool = False
    computed_with: "Correction | None" = None
    needs: "Correction | None" = None
    is_added: bool = False
    function: str | None = None

    @property
    def setting(self) -> str:
        """The correction's key in the `[layers]` table of the settings."""
        return self.key.replace("-", "_")


@dataclass(frozen=True)
class Layer:
    """One array of each burst: annotated time minus true time, in seconds (two-way in range).

    Attributes
    ----------
    key
        The name on the command line and in JSON, such as `solid-tide-azimuth`.
    variable
        The name in the NetCDF file.
    limits, limits_note
        The least and greatest values that are physically possible, in `metric_unit`, and their reason.
    phase_sign
        The layer's factor in equation 9.
    per_height
        Whether the layer is a derivative with respect to height, in s/m.
    in_burst_phase
        Whether the layer is an azimuth shift that also moves the carrier of a TOPS burst. Those that arise in
        focusing do not.
    moves_pixels
        False for a phase that is only expressed as a delay.
    computed
        For a layer that is not stored, the function of a product's burst and a polarisation that computes it.
    """

    key: str
    correction: Correction
    axis: Axis
    variable: str = ""
    limits: tuple[float, float] = (-math.inf, math.inf)
    limits_note: str = ""
    phase_sign: int = 0
    per_height: bool = False
    in_burst_phase: bool = False
    moves_pixels: bool = True
    computed: Callable[[Any, str | None], Any] | None = None

    @property
    def in_sum(self) -> bool:
        """Whether the layer enters the sum along its axis."""
        return self.correction.in_sum

    @property
    def limits_setting(self) -> str:
        """The layer's key in the `[limits]` table of the settings."""
        return f"{self.key}_{self.metric_unit}".replace("-", "_").replace("/", "_")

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
    since="002.10",
    description="Tropospheric delay.",
)
IONOSPHERE = Correction(
    key="ionosphere",
    title="Ionospheric delay",
    switch="ionosphericDelayCorrection",
    statistics_tag="ionosphericCorrection",
    since="002.10",
    description="Ionospheric delay.",
)
SOLID_TIDE = Correction(
    key="solid-tide",
    title="Solid Earth tide",
    switch="solidEarthTideCorrection",
    statistics_tag="geodeticCorrection",
    since="002.10",
    description="Solid Earth tide.",
)
OCEAN_LOADING = Correction(
    key="ocean-loading",
    title="Ocean tidal loading",
    switch="oceanTidalLoadingCorrection",
    statistics_tag="oceanTidalLoadingCorrection",
    since="003.00",
    description="Ocean loading. Unset: on if a BLQ file or a tide model is available or can be fetched.",
    default=None,
)
BISTATIC = Correction(
    key="bistatic",
    title="Bistatic shift",
    switch="bistaticAzimuthCorrection",
    statistics_tag="bistaticCorrection",
    since="002.10",
    description="Bistatic azimuth shift.",
)
DOPPLER = Correction(
    key="doppler",
    title="Doppler shift",
    switch="dopplerShiftRangeCorrection",
    statistics_tag="dopplerRangeShift",
    since="002.10",
    description="Doppler range shift. Always off for stripmap.",
    tops_only=True,
    function="tops_shifts.doppler_layers",
)
FM_RATE = Correction(
    key="fm-rate",
    title="FM-rate mismatch",
    switch="FMMismatchAzimuthCorrection",
    statistics_tag="fmMismatchCorrection",
    since="002.10",
    description="Azimuth shift from FM-rate mismatch. Always off for stripmap.",
    tops_only=True,
    function="tops_shifts.fm_rate_layers",
)
HEIGHT_GRADIENT = Correction(
    key="height-gradient",
    title="Tropospheric height gradient",
    switch="troposphericDelayCorrectionGradient",
    statistics_tag="troposphericCorrectionHeightGradient",
    since="003.00",
    description="Change of the tropospheric delay with height.",
    in_sum=False,
    computed_with=TROPOSPHERE,
)
IONOSPHERE_AZIMUTH = Correction(
    key="ionosphere-azimuth",
    title="Ionospheric shift",
    switch="ionosphericAzimuthCorrection",
    statistics_tag="ionosphericAzimuthCorrection",
    description="Azimuth shift from the ionosphere's gradient. It is not in ESA's product, nor in the sums.",
    default=False,
    in_sum=False,
    needs=IONOSPHERE,
    is_added=True,
)
PLATE_MOTION = Correction(key="plate-motion", title="Plate motion", in_sum=False, is_added=True)
BURST_PHASE = Correction(key="burst-phase", title="Burst phase", in_sum=False, is_added=True)
SUM = Correction(
    key="sum",
    title="Sum of corrections",
    statistics_tag="sumOfCorrections",
    since="002.10",
    in_sum=False,
)

LAYERS = (
    Layer(
        "troposphere",
        TROPOSPHERE,
        "range",
        "troposphericCorrectionRg",
        limits=(0.6, 4.6),
        limits_note="Tropospheric delay, from the top of Everest to a humid coast at far range.",
        phase_sign=1,
    ),
    Layer(
        "ionosphere",
        IONOSPHERE,
        "range",
        "ionosphericCorrectionRg",
        limits=(-0.05, 4.5),
        limits_note="Ionospheric delay, for up to 250 TEC units at far range.",
        phase_sign=-1,
    ),
    Layer(
        "solid-tide-range",
        SOLID_TIDE,
        "range",
        "geodeticCorrectionRg",
        limits=(-0.6, 0.6),
        limits_note="The solid Earth tide moves the ground vertically by up to 0.4 m.",
        phase_sign=1,
    ),
    Layer(
        "solid-tide-azimuth",
        SOLID_TIDE,
        "azimuth",
        "geodeticCorrectionAz",
        limits=(-0.2, 0.2),
        limits_note="The solid Earth tide moves the ground horizontally by up to 0.1 m.",
        in_burst_phase=True,
    ),
    Layer(
        "ocean-loading-range",
        OCEAN_LOADING,
        "range",
        "oceanTidalLoadingCorrectionRg",
        limits=(-0.2, 0.2),
        limits_note="Vertical ocean loading reaches 0.1 m on a few coasts.",
        phase_sign=1,
    ),
    Layer(
        "ocean-loading-azimuth",
        OCEAN_LOADING,
        "azimuth",
        "oceanTidalLoadingCorrectionAz",
        limits=(-0.06, 0.06),
        limits_note="Horizontal ocean loading is about a third of the vertical loading.",
        in_burst_phase=True,
    ),
    Layer(
        "bistatic",
        BISTATIC,
        "azimuth",
        "bistaticCorrectionAz",
        limits=(-10.0, 10.0),
        limits_note="The bistatic shift is largest at the edges of an EW scene.",
    ),
    Layer(
        "doppler",
        DOPPLER,
        "range",
        "dopplerRangeShiftRg",
        limits=(-1.5, 1.5),
        limits_note="The Doppler shift is largest at the start and end of a burst.",
    ),
    Layer(
        "fm-rate",
        FM_RATE,
        "azimuth",
        "fmMismatchCorrectionAz",
        limits=(-12.0, 12.0),
        limits_note="The FM-rate shift is about 1 m per kilometre of relief within a burst.",
    ),
    Layer(
        "height-gradient",
        HEIGHT_GRADIENT,
        "range",
        "troposphericCorrectionHeightGradientRg",
        limits=(-8e-4, -6e-5),
        limits_note="Height gradient of the tropospheric delay, for a refractivity of 60 to 540 ppm.",
        per_height=True,
    ),
    Layer(
        "ionosphere-azimuth",
        IONOSPHERE_AZIMUTH,
        "azimuth",
        "ionosphericCorrectionAz",
        limits=(-2.0, 2.0),
        limits_note="The ionospheric azimuth shift reaches 0.5 m at dusk near the solar maximum.",
        in_burst_phase=True,
    ),
    Layer(
        "sum-range",
        SUM,
        "range",
        "sumOfCorrectionsRg",
        limits=(-2.5, 11.0),
        limits_note="The sum of all range layers.",
    ),
    Layer(
        "sum-azimuth",
        SUM,
        "azimuth",
        "sumOfCorrectionsAz",
        limits=(-22.0, 22.0),
        limits_note="The sum of all azimuth layers.",
    ),
)
UNSTORED_LAYERS = (
    Layer("plate-motion-range", PLATE_MOTION, "range", phase_sign=1),
    Layer("plate-motion-azimuth", PLATE_MOTION, "azimuth", in_burst_phase=True),
    Layer("burst-phase", BURST_PHASE, "range", phase_sign=1, moves_pixels=False),
)

# The corrections that have a switch, and those among them that enter the sums.
CORRECTIONS = tuple(dict.fromkeys(layer.correction for layer in LAYERS if layer.correction.switch))
SUMMED = tuple(correction for correction in CORRECTIONS if correction.in_sum)
# The terms of `--add`.
ADDED = tuple(dict.fromkeys(one.correction for one in (*LAYERS, *UNSTORED_LAYERS) if one.correction.is_added))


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


def stored_layers(performed: Collection[Correction]) -> tuple[Layer, ...]:
    """Return the layers of a new product: all those of ESA's format, and the `performed` extensions."""
    return tuple(
        layer
        for layer in LAYERS
        if layer.correction in performed
        or (layer.correction.since and layer.correction.since <= FORMAT_VERSION)
    )


def sum_layer(axis: Axis) -> Layer:
    return next(layer for layer in layers_of(SUM) if layer.axis == axis)


def summed_layers(axis: Axis) -> tuple[Layer, ...]:
    """Return the layers that, with the calibration constant, make up the sum along `axis`."""
    return tuple(layer for layer in LAYERS if layer.in_sum and layer.axis == axis)


def layer_named(name: str) -> Layer:
    """Return the layer whose key or NetCDF variable is `name`."""
    for layer in LAYERS:
        if name in (layer.key, layer.variable):
            return layer
    raise UsageError(f"unknown layer {name!r}", f"choose from {', '.join(layer.key for layer in LAYERS)}")


def corrections_named(
    names: Iterable[str] | str, among: Sequence[Correction] = SUMMED
) -> tuple[Correction, ...]:
    """Return the corrections called `names`, each once. An item may be a comma-separated list."""
    known = {correction.key: correction for correction in among}
    joined = names if isinstance(names, str) else ",".join(names)
    keys = [key for word in joined.split(",") if (key := word.strip().lower().replace("_", "-"))]
    for key in keys:
        if among is SUMMED and key in (one.key for one in ADDED):
            raise UsageError(f"{key} is off by default", "choose it with --add, not with --layers or --skip")
        if key not in known:
            raise UsageError(f"unknown layer {key!r}", f"choose from {', '.join(known)}")
    return tuple(known[key] for key in dict.fromkeys(keys))
