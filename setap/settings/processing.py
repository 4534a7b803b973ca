"""The settings that select a product's inputs and methods."""

import re
import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Discriminator,
    Field,
    StrictBool,
    Tag,
    model_validator,
)

from setap.messages import printable
from setap.model.layers import (
    CORRECTIONS,
    DOPPLER,
    FM_RATE,
    IONOSPHERE,
    IONOSPHERE_AZIMUTH,
    LAYERS,
    OCEAN_LOADING,
    TROPOSPHERE,
    Correction,
    Layer,
    layers_of,
)
from setap.model.orbit import ORBIT_CUT_S, ORBIT_MARGIN_S
from setap.model.slc import CentroidRule
from setap.settings.fields import (
    AnchoredPath,
    Number,
    PathList,
    SettingsTable,
    listed,
    setting,
    with_settings,
)


class Inputs(SettingsTable):
    """Input files. For a kind of input that is set here, no other location is searched."""

    in_recipe = True

    # Archives grow, so only the files chosen from them belong to the recipe.
    aux: PathList = setting(
        (), "Folders to search for inputs, in addition to the data take's folder.", in_recipe=False
    )
    orbit: Annotated[tuple[Literal["annotation"] | AnchoredPath, ...], BeforeValidator(listed)] = setting(
        (), 'Orbit files or folders, or "annotation" for the vectors inside the SLC.'
    )
    weather: PathList = setting((), "ECMWF weather files (GRIB or NetCDF), or folders of them.")
    ionex: PathList = setting((), "TEC maps in IONEX format, or folders of them.")
    dem: PathList = setting((), "A DEM raster, or a folder of tiles.")
    geoid: PathList = setting((), "An EGM2008 geoid grid.")
    calibration: PathList = setting(
        (), "An AUX_ITC product, to use instead of ESA's current timing calibration."
    )
    blq: PathList = setting((), "Ocean loading coefficients in BLQ format.")
    tide_model: PathList = setting((), "The IERS's FES2004 harmonics, for ocean loading with no BLQ file.")
    scf: PathList = setting((), "An AUX_SCF product. Its values apply to settings that are not set here.")

    # The values that `like` sets are recorded in the other tables.
    like: AnchoredPath | None = setting(
        None,
        "An ETAD product whose grid steps, switches and calibration replace those set here.",
        "ESA.SAFE",
        in_recipe=False,
    )


# ESA's burst ID, alone or with its track and swath as OPERA and ASF write them.
BURST_NAME = r"(?i)(t?(?P<track>\d{1,3})[-_])?(?P<number>\d{1,12})([-_](?P<swath>iw[1-3]|ew[1-5]))?"


def _words(value: object) -> object:
    items = [value] if isinstance(value, str | int) else value
    if not isinstance(items, list | tuple):
        return value
    return [word for item in items for word in str(item).replace(",", " ").split()]


def _swath_name(word: str) -> str:
    if not re.fullmatch(r"IW[1-3]|EW[1-5]|S[1-6]", word.upper()):
        raise ValueError(f"{word!r} should be one of IW1 to IW3, EW1 to EW5 and S1 to S6")
    return word.upper()


def _burst_name(word: str) -> str:
    if not re.fullmatch(BURST_NAME, word, re.ASCII):
        raise ValueError(f"{word!r} should be a burst ID, such as 151200 or t071_151200_iw2")
    return word.lower()


WKT_START = re.compile(
    r"(?i)\s*(SRID=\d+\s*;\s*)?((MULTI)?(POINT|LINESTRING|POLYGON)|GEOMETRYCOLLECTION)\s*Z?M?\s*(\(|EMPTY\b)"
)


def area_form(area: object) -> Literal["box", "wkt", "file"]:
    """Return the form in which an area is given."""
    if not isinstance(area, str):
        return "box" if isinstance(area, list | tuple) else "file"
    if re.fullmatch(r"[-+\d.,\s]+([eE][-+]\d[-+\d.,\s]*)*", area):
        return "box"
    # A browser names a second download "polygon (1).geojson".
    is_file_name = re.search(r"(?i)(\.[a-z]{2,}|\(\d+\))$|/", area)
    return "wkt" if WKT_START.match(area) and not is_file_name else "file"


def area_label(area: str | Path | tuple[float, ...]) -> str:
    """Format an area for a message. WKT can be very long, so only its start is shown."""
    if isinstance(area, tuple):
        return ",".join(f"{edge:g}" for edge in area)
    return printable(textwrap.shorten(area, 80, placeholder=" ...") if isinstance(area, str) else str(area))


def _split_box(value: object) -> object:
    if isinstance(value, str) and area_form(value) == "box":
        value = value.replace(",", " ").split()
    if isinstance(value, list | tuple) and len(value) != 4:
        raise ValueError("should be west, south, east and north in degrees, WKT, or a GeoJSON or WKT file")
    return value


AreaSetting = Annotated[
    Annotated[tuple[Number, Number, Number, Number], Tag("box")]
    | Annotated[str, Tag("wkt")]
    | Annotated[AnchoredPath, Tag("file")],
    Discriminator(area_form),
]


class Selection(SettingsTable):
    """Burst selection. A product contains the bursts that meet every condition that is set."""

    in_recipe = True

    area: Annotated[AreaSetting | None, BeforeValidator(_split_box)] = setting(
        None,
        "West, south, east and north in degrees; WKT text; or a GeoJSON or WKT file.",
        (14.8, 37.6, 15.2, 37.9),
    )
    swaths: Annotated[tuple[Annotated[str, AfterValidator(_swath_name)], ...], BeforeValidator(_words)] = (
        setting((), 'Swaths to process, such as ["IW2"]. Empty: all swaths.')
    )
    burst_ids: Annotated[tuple[Annotated[str, AfterValidator(_burst_name)], ...], BeforeValidator(_words)] = (
        setting((), 'Burst IDs: a number (one burst in each swath), or a name such as "t071_151200_iw2".')
    )

    @property
    def is_everything(self) -> bool:
        """Whether no condition is set."""
        return self.area is None and not self.swaths and not self.burst_ids

    def __str__(self) -> str:
        conditions = []
        if self.area is not None:
            conditions.append(f"in the area {area_label(self.area)}")
        if self.swaths:
            conditions.append(f"of {' or '.join(self.swaths)}")
        if self.burst_ids:
            conditions.append(f"with the ID {' or '.join(self.burst_ids)}")
        return " and ".join(conditions)


class Output(SettingsTable):
    """The output product."""

    folder: AnchoredPath = setting(Path(), "The folder in which products are written.")
    per_slice: StrictBool = setting(
        False, "One product for each slice, not one for each data take.", in_recipe=True
    )
    zip: StrictBool = setting(False, "Write NAME.SAFE.zip, not a folder.", in_recipe=True)
    overwrite: StrictBool = setting(False, "Replace the existing products of the same data take.")
    orbit_margin_s: Number = setting(
        ORBIT_CUT_S,
        "Seconds by which the product's orbit file extends before and after the grid.",
        ge=ORBIT_MARGIN_S,
        le=ORBIT_CUT_S,
    )


def _table_position(layer: Layer) -> int:
    """A correction that is computed with another one is listed directly after it."""
    first_of_step = layers_of(layer.correction.computed_with or layer.correction)[0]
    return LAYERS.index(first_of_step)


_LAYERS = sorted(LAYERS, key=_table_position)
_SWITCHES = {
    one.setting: (
        (StrictBool | None, setting(None, one.description, True))
        if one.default is None
        else (StrictBool, setting(one.default, one.description))
    )
    for one in (layer.correction for layer in _LAYERS)
    if one.switch
}


@with_settings(_SWITCHES)
class Layers(SettingsTable):
    """Correction layers. A disabled layer is zero in the product, and its inputs are not needed."""

    in_recipe = True

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> bool | None: ...

    @model_validator(mode="after")
    def _needs_are_on(self) -> Self:
        for one in CORRECTIONS:
            if one.needs and getattr(self, one.setting) and not getattr(self, one.needs.setting):
                raise ValueError(f"{one.key} needs the layer {one.needs.key}, which is switched off")
        return self

    def switched_on(self, is_tops: bool) -> frozenset[Correction]:
        """Return the corrections that are on for a take, except those that depend on an input."""
        on = {one for one in CORRECTIONS if getattr(self, one.setting) and (is_tops or not one.tops_only)}
        return frozenset(one for one in on if one.computed_with in (None, *on))


class Grid(SettingsTable):
    """The correction grid. The defaults give ESA's lattice."""

    in_recipe = True

    azimuth_spacing_m: Number = setting(
        200.0, "Nominal node spacing on the ground along track, in metres.", ge=25, le=5000
    )
    range_spacing_m: Number = setting(
        200.0, "Nominal node spacing on the ground across track, in metres.", ge=25, le=5000
    )
    azimuth_step_s: Number | None = setting(
        None,
        "Exact azimuth time step in seconds. Overrides azimuth_spacing_m.",
        0.02932551319648094,
        ge=3e-3,
        le=0.75,
    )
    range_step_s: Number | None = setting(
        None,
        "Exact two-way range time step in seconds. Overrides range_spacing_m.",
        8.131672451354599e-07,
        ge=6e-8,
        le=2.5e-5,
    )


class Troposphere(SettingsTable):
    """Tropospheric delay (equation 3 of the ETAD paper)."""

    in_recipe = True
    method_of = (TROPOSPHERE,)

    method: Literal["fan", "direct"] = setting(
        "fan", '"fan" interpolates between rays; "direct" traces a ray for each node, which takes minutes.'
    )
    refractivity: Literal["paper", "exact"] = setting(
        "paper", '"paper" is equation 3 as printed; "exact" has about 3 % less wet delay.'
    )


class Ionosphere(SettingsTable):
    """Ionospheric delay (equation 5 of the ETAD paper)."""

    in_recipe = True
    method_of = (IONOSPHERE, IONOSPHERE_AZIMUTH)

    scale: Number = setting(
        0.9, "The fraction of the total electron content (TEC) that is below the satellite.", gt=0, le=1
    )


class Doppler(SettingsTable):
    """The Doppler centroid (equations 7 and 8 of the ETAD paper)."""

    in_recipe = True
    method_of = (DOPPLER, FM_RATE)

    geometry_fallback: StrictBool = setting(
        True, "Use the geometry polynomial where the SLC flags the data estimate as unreliable."
    )
    rms_threshold_hz: Number | None = setting(
        None,
        "Also use the geometry polynomial where the estimate's RMS error exceeds this, in Hz.",
        20.0,
        gt=0,
    )

    @property
    def rule(self) -> CentroidRule:
        return CentroidRule(self.geometry_fallback, self.rms_threshold_hz)


class OceanLoading(SettingsTable):
    """Ocean tidal loading."""

    in_recipe = True
    method_of = (OCEAN_LOADING,)

    frame: Literal["solid-earth", "centre-of-mass"] | None = setting(
        None,
        '"solid-earth" (CMC: NO) or "centre-of-mass". Unset: as the BLQ file states, or "solid-earth".',
        "solid-earth",
    )
    max_distance_km: Number = setting(
        100.0,
        "A BLQ file is used only if every node is within this distance of a site, in km.",
        gt=0,
        le=2000,
    )


class Terrain(SettingsTable):
    """The DEM."""

    in_recipe = True

    dem_heights: Literal["auto", "geoid", "ellipsoid"] = setting(
        "auto", 'Vertical datum. "auto": from the CRS, XML, sea level or file name; otherwise the geoid.'
    )


RangeOffset = Annotated[Number, Field(ge=-1e-6, le=1e-6)]
AzimuthOffset = Annotated[Number, Field(ge=-1e-2, le=1e-2)]
Channel = Annotated[str, Field(pattern=r"^(IW[1-3]|EW[1-5]|S[1-6])/[HV]{2}$")]


class TimingCalibration(SettingsTable):
    """Instrument timing calibration. Unset: from an AUX_ITC product, or else ESA's current values."""

    in_recipe = True

    range_s: RangeOffset | None = setting(
        None, "Calibration of the two-way range time, in seconds.", 7.4103e-10
    )
    azimuth_s: AzimuthOffset | None = setting(
        None, "Calibration of the azimuth time, in seconds.", 6.3522e-06
    )
    offsets_s: dict[Channel, tuple[RangeOffset, AzimuthOffset]] | None = setting(
        None,
        "Additional offsets for each swath and polarisation, as [range, azimuth] in seconds.",
        {"IW1/VH": (1e-10, 0.0)},
    )


def _rising(pair: tuple[float, float]) -> tuple[float, float]:
    least, greatest = pair
    if least >= greatest:
        raise ValueError("should be [minimum, maximum]")
    return pair


Bounds = Annotated[tuple[Number, Number], AfterValidator(_rising)]
_LIMITS = {layer.limits_setting: (Bounds, setting(layer.limits, layer.limits_note)) for layer in _LAYERS}


@with_settings(_LIMITS)
class Limits(SettingsTable):
    """Plausible [minimum, maximum] of each layer. Outside this range, a run warns and `verify` fails."""
