"""The settings that say what a product is made from, and how."""

import re
from pathlib import Path
from typing import Annotated, Literal

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    StrictBool,
)

from setap.messages import printable
from setap.model.layers import DOPPLER, FM_RATE, IONOSPHERE, OCEAN_LOADING, TROPOSPHERE, Layer
from setap.model.orbit import ORBIT_CUT_S, ORBIT_MARGIN_S
from setap.model.slc import CentroidRule
from setap.settings.fields import AnchoredPath, Number, Paths, Table, listed, setting


class Inputs(Table):
    """Where the inputs are. A kind that is named here is looked for nowhere else."""

    in_recipe = True

    # Archives grow, so only the files chosen from them belong to the recipe.
    aux: Paths = setting((), "Archives to search besides the data-take folder.", in_recipe=False)
    orbit: Annotated[tuple[Literal["annotation"] | AnchoredPath, ...], BeforeValidator(listed)] = setting(
        (), 'Orbit files or folders, or "annotation" for the vectors inside the SLC.'
    )
    weather: Paths = setting((), "ECMWF files or folders.")
    ionex: Paths = setting((), "IONEX files or folders.")
    dem: Paths = setting((), "A DEM raster, or a folder of tiles.")
    geoid: Paths = setting((), "An EGM2008 grid.")
    calibration: Paths = setting((), "An AUX_ITC product, in place of ESA's current constants.")
    blq: Paths = setting((), "Ocean loading coefficients.")
    tide_model: Paths = setting((), "The IERS's FES2004 harmonics, for ocean loading with no BLQ file.")
    scf: Paths = setting((), "An AUX_SCF product. Its values hold wherever none is set here.")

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


def _edges_or_path(value: object) -> object:
    if isinstance(value, str) and re.fullmatch(r"[-+\d.,\s]+", value):
        value = value.replace(",", " ").split()
    if isinstance(value, list | tuple) and len(value) != 4:
        raise ValueError("should be west, south, east and north in degrees, or a GeoJSON file")
    return value


Edges = tuple[Number, Number, Number, Number]


class Selection(Table):
    """Which bursts a product holds: those that meet every condition that is set."""

    in_recipe = True

    area: Annotated[Edges | AnchoredPath | None, BeforeValidator(_edges_or_path)] = setting(
        None, "West, south, east and north in degrees, or a GeoJSON file.", (14.8, 37.6, 15.2, 37.9)
    )
    swaths: Annotated[tuple[Annotated[str, AfterValidator(_swath_name)], ...], BeforeValidator(_words)] = (
        setting((), 'Such as ["IW2"].')
    )
    burst_ids: Annotated[tuple[Annotated[str, AfterValidator(_burst_name)], ...], BeforeValidator(_words)] = (
        setting((), 'ESA\'s number, which stands for a burst in each swath, or such as "t071_151200_iw2".')
    )

    @property
    def is_everything(self) -> bool:
        """Whether no condition is set."""
        return self.area is None and not self.swaths and not self.burst_ids

    def __str__(self) -> str:
        conditions = []
        if self.area is not None:
            area = self.area if isinstance(self.area, Path) else ",".join(f"{edge:g}" for edge in self.area)
            conditions.append(f"in the area {printable(str(area))}")
        if self.swaths:
            conditions.append(f"of {' or '.join(self.swaths)}")
        if self.burst_ids:
            conditions.append(f"with the ID {' or '.join(self.burst_ids)}")
        return " and ".join(conditions)


class Output(Table):
    """The product."""

    folder: AnchoredPath = setting(Path(), "Where products go.")
    per_slice: StrictBool = setting(
        False, "One product for each slice, not one for each data take.", in_recipe=True
    )
    zip: StrictBool = setting(False, "Write NAME.SAFE.zip, not a folder.", in_recipe=True)
    overwrite: StrictBool = setting(False, "Replace the existing products of the same data take.")
    orbit_margin_s: Number = setting(
        ORBIT_CUT_S,
        "How far the product's orbit file reaches beyond its grid.",
        ge=ORBIT_MARGIN_S,
        le=ORBIT_CUT_S,
    )


class Layers(Table):
    """A layer that is off is zero in the product, and its inputs are not needed."""

    in_recipe = True

    troposphere: StrictBool = setting(True, "Tropospheric delay.")
    height_gradient: StrictBool = setting(True, "Change of the tropospheric delay with height.")
    ionosphere: StrictBool = setting(True, "Ionospheric delay.")
    solid_tide: StrictBool = setting(True, "Solid Earth tide.")
    ocean_loading: StrictBool | None = setting(
        None, "Ocean loading. Unset: on if a BLQ file or a tide model is at hand or can be fetched.", True
    )
    bistatic: StrictBool = setting(True, "Bistatic azimuth shift.")
    doppler: StrictBool = setting(True, "Doppler range shift. Stripmap has none.")
    fm_rate: StrictBool = setting(True, "FM-rate mismatch. Stripmap has none.")


class Grid(Table):
    """The correction grid. The defaults give ESA's lattice."""

    in_recipe = True

    azimuth_spacing_m: Number = setting(200.0, "Nominal ground spacing along track.", ge=25, le=5000)
    range_spacing_m: Number = setting(200.0, "Nominal ground spacing across track.", ge=25, le=5000)
    azimuth_step_s: Number | None = setting(
        None, "An exact step, in place of the one from the spacing.", 0.02932551319648094, ge=3e-3, le=0.75
    )
    range_step_s: Number | None = setting(
        None, "The same in two-way range time.", 8.131672451354599e-07, ge=6e-8, le=2.5e-5
    )


class Troposphere(Table):
    """Equation 3."""

    in_recipe = True
    method_of = (TROPOSPHERE,)

    method: Literal["fan", "direct"] = setting(
        "fan", '"fan" interpolates between rays; "direct" traces one for each node, and takes minutes.'
    )
    refractivity: Literal["paper", "exact"] = setting(
        "paper", '"paper" is equation 3 as printed; "exact" has about 3 % less wet delay.'
    )


class Ionosphere(Table):
    """Equation 5."""

    in_recipe = True
    method_of = (IONOSPHERE,)

    scale: Number = setting(0.9, "The share of the electrons that lies below the orbit.", gt=0, le=1)


class Doppler(Table):
    """The Doppler centroid of equations 7 and 8."""

    in_recipe = True
    method_of = (DOPPLER, FM_RATE)

    geometry_fallback: StrictBool = setting(
        True, "Take the geometry polynomial where the SLC flags its estimate from the data, as focusing did."
    )
    rms_threshold_hz: Number | None = setting(
        None, "Also take it where the estimate's RMS error is above this.", 20.0, gt=0
    )

    @property
    def rule(self) -> CentroidRule:
        """The table's two settings, as the model takes them."""
        return CentroidRule(self.geometry_fallback, self.rms_threshold_hz)


class OceanLoading(Table):
    """Ocean tidal loading."""

    in_recipe = True
    method_of = (OCEAN_LOADING,)

    frame: Literal["solid-earth", "centre-of-mass"] | None = setting(
        None,
        '"solid-earth" (CMC: NO) or "centre-of-mass". Unset: a BLQ file\'s own, and for a model the first.',
        "solid-earth",
    )
    max_distance_km: Number = setting(
        100.0, "BLQ sites serve a take only if no node is farther than this from all.", gt=0, le=2000
    )


class Terrain(Table):
    """The DEM."""

    in_recipe = True

    dem_heights: Literal["auto", "geoid", "ellipsoid"] = setting(
        "auto", 'What its heights are above. "auto": as its CRS, XML, sea or name tells; else the geoid.'
    )


RangeOffset = Annotated[Number, Field(ge=-1e-6, le=1e-6)]
AzimuthOffset = Annotated[Number, Field(ge=-1e-2, le=1e-2)]
Channel = Annotated[str, Field(pattern=r"^(IW[1-3]|EW[1-5]|S[1-6])/[HV]{2}$")]


class TimingCalibration(Table):
    """Instrument timing calibration. Unset: from an AUX_ITC product if one is found, else ESA's current."""

    in_recipe = True

    range_s: RangeOffset | None = setting(None, "Two-way range time.", 7.4103e-10)
    azimuth_s: AzimuthOffset | None = setting(None, "Azimuth time.", 6.3522e-06)
    offsets_s: dict[Channel, tuple[RangeOffset, AzimuthOffset]] | None = setting(
        None, "What a swath and polarisation adds, as [range, azimuth].", {"IW1/VH": (1e-10, 0.0)}
    )


def _rising(pair: tuple[float, float]) -> tuple[float, float]:
    least, greatest = pair
    if least >= greatest:
        raise ValueError("should be [least, greatest]")
    return pair


Bounds = Annotated[tuple[Number, Number], AfterValidator(_rising)]


class Limits(Table):
    """What a layer can physically be, as [least, greatest]. Past that a run warns, and `verify` fails."""

    troposphere_m: Bounds = setting((0.6, 4.6), "From the top of Everest to a humid coast at far range.")
    height_gradient_m_m: Bounds = setting((-8e-4, -6e-5), "For a refractivity of 60 to 540.")
    ionosphere_m: Bounds = setting((-0.05, 4.5), "Up to 250 TEC units at far range.")
    solid_tide_range_m: Bounds = setting((-0.6, 0.6), "The tide lifts the ground by up to 0.4 m.")
    solid_tide_azimuth_m: Bounds = setting((-0.2, 0.2), "It moves it sideways by up to 0.1 m.")
    ocean_loading_range_m: Bounds = setting((-0.2, 0.2), "Loading reaches 0.1 m on a few coasts.")
    ocean_loading_azimuth_m: Bounds = setting((-0.06, 0.06), "And a third of that sideways.")
    bistatic_m: Bounds = setting((-10.0, 10.0), "It is greatest at the edges of EW.")
    doppler_m: Bounds = setting((-1.5, 1.5), "It is greatest at the ends of a burst.")
    fm_rate_m: Bounds = setting((-12.0, 12.0), "About 1 m for each kilometre of relief under a burst.")
    sum_range_m: Bounds = setting((-2.5, 11.0), "All range layers together.")
    sum_azimuth_m: Bounds = setting((-22.0, 22.0), "All azimuth layers together.")

    @staticmethod
    def setting_of(layer: Layer) -> str:
        """Return the key of this table that holds the limits of `layer`."""
        return f"{layer.key}_{layer.metric_unit}".replace("-", "_").replace("/", "_")
