"""Every setting, with its default, its limits and the sentence that `setap config` prints for it."""

import os
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from urllib.parse import urlsplit

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    StrictBool,
    ValidationInfo,
    model_validator,
)

from setap.model.layers import Layer
from setap.model.paths import written_path
from setap.model.slc import CentroidRule


def _anchored(path: Path, info: ValidationInfo) -> Path:
    """A relative path in a settings file is meant from that file's folder, wherever cron starts us."""
    if "\0" in str(path):
        raise ValueError("should not hold a NUL character")
    # Unlike pathlib, this leaves `~name` as it is if there is no such user.
    home_expanded = os.path.expanduser(written_path(path))  # noqa: PTH111
    return Path((info.context or {}).get("folder", ""), home_expanded)


def _listed(value: object) -> object:
    return [value] if isinstance(value, str | os.PathLike) else value


def _no_switch(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("should be a number")
    return value


AnchoredPath = Annotated[Path, AfterValidator(_anchored)]
Paths = Annotated[tuple[AnchoredPath, ...], BeforeValidator(_listed)]
Number = Annotated[float, BeforeValidator(_no_switch)]
Count = Annotated[int, BeforeValidator(_no_switch)]


def setting(default: Any, description: str, example: Any = None, **limits: Any) -> Any:
    """A field. One without a default value is printed as a comment, with `example` as its value."""
    return Field(default, description=description, examples=None if example is None else [example], **limits)


class Table(BaseModel):
    """A TOML table. Its docstring heads it in the output of `setap config`."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


class Inputs(Table):
    """Where the inputs are. A kind that is named here is looked for nowhere else."""

    aux: Paths = setting((), "Archives to search besides the data-take folder.")
    orbit: Annotated[tuple[Literal["annotation"] | AnchoredPath, ...], BeforeValidator(_listed)] = setting(
        (), 'Orbit files or folders, or "annotation" for the vectors inside the SLC.'
    )
    weather: Paths = setting((), "ECMWF files or folders.")
    ionex: Paths = setting((), "IONEX files or folders.")
    dem: Paths = setting((), "A DEM raster, or a folder of tiles.")
    geoid: Paths = setting((), "An EGM2008 grid.")
    calibration: Paths = setting((), "An AUX_ITC product, in place of ESA's current constants.")
    blq: Paths = setting((), "Ocean loading coefficients.")
    scf: Paths = setting((), "An AUX_SCF product. It gives the switches and spacings that are not set here.")

    like: AnchoredPath | None = setting(
        None, "An ETAD product whose grid steps, switches and calibration replace those set here.", "ESA.SAFE"
    )


class Output(Table):
    """The product."""

    folder: AnchoredPath = setting(Path(), "Where products go.")
    per_slice: StrictBool = setting(False, "One product for each slice, not one for each data take.")
    zip: StrictBool = setting(False, "Write NAME.SAFE.zip, not a folder.")
    overwrite: StrictBool = setting(False, "Replace the existing products of the same data take.")


class Layers(Table):
    """A layer that is off is zero in the product, and its inputs are not needed."""

    troposphere: StrictBool = setting(True, "Tropospheric delay.")
    height_gradient: StrictBool = setting(True, "Change of the tropospheric delay with height.")
    ionosphere: StrictBool = setting(True, "Ionospheric delay.")
    solid_tide: StrictBool = setting(True, "Solid Earth tide.")
    ocean_loading: StrictBool | None = setting(None, "Ocean loading. Unset: on if a BLQ file is found.", True)
    bistatic: StrictBool = setting(True, "Bistatic azimuth shift.")
    doppler: StrictBool = setting(True, "Doppler range shift. Stripmap has none.")
    fm_rate: StrictBool = setting(True, "FM-rate mismatch. Stripmap has none.")


class Grid(Table):
    """The correction grid. The defaults give ESA's lattice."""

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

    method: Literal["fan", "direct"] = setting(
        "fan", '"fan" interpolates between rays; "direct" traces one for each node, and takes minutes.'
    )
    refractivity: Literal["paper", "exact"] = setting(
        "paper", '"paper" is equation 3 as printed; "exact" has about 3 % less wet delay.'
    )


class Ionosphere(Table):
    """Equation 5."""

    scale: Number = setting(0.9, "The share of the electrons that lies below the orbit.", gt=0, le=1)


class Doppler(Table):
    """The Doppler centroid of equations 7 and 8."""

    geometry_fallback: StrictBool = setting(
        True, "Take the geometry polynomial where the SLC flags its estimate from the data, as focusing did."
    )
    rms_threshold_hz: Number | None = setting(
        None, "Also take it where the estimate's RMS error is above this.", 20.0, gt=0
    )

    @property
    def rule(self) -> CentroidRule:
        """The same, as the model takes it."""
        return CentroidRule(self.geometry_fallback, self.rms_threshold_hz)


class OceanLoading(Table):
    """Ocean tidal loading."""

    frame: Literal["solid-earth", "centre-of-mass"] | None = setting(
        None,
        'The origin: "solid-earth" (CMC: NO in a BLQ file) or "centre-of-mass". Unset: the BLQ file\'s.',
        "solid-earth",
    )
    max_distance_km: Number = setting(
        100.0, "A node farther than this from every site is an error.", gt=0, le=2000
    )


class Terrain(Table):
    """The DEM."""

    dem_heights: Literal["auto", "geoid", "ellipsoid"] = setting(
        "auto", 'What its heights are above. "auto": as its CRS, XML, sea or name tells; else the geoid.'
    )


RangeOffset = Annotated[Number, Field(ge=-1e-6, le=1e-6)]
AzimuthOffset = Annotated[Number, Field(ge=-1e-2, le=1e-2)]
Channel = Annotated[str, Field(pattern=r"^(IW[1-3]|EW[1-5]|S[1-6])/[HV]{2}$")]


class TimingCalibration(Table):
    """Instrument timing calibration. Unset: from an AUX_ITC product if one is found, else ESA's current."""

    range_s: RangeOffset | None = setting(None, "Two-way range time.", 7.4103e-10)
    azimuth_s: AzimuthOffset | None = setting(None, "Azimuth time.", 6.3522e-06)
    offsets_s: dict[Channel, tuple[RangeOffset, AzimuthOffset]] | None = setting(
        None, "What a swath and polarisation adds, as [range, azimuth].", {"IW1/VH": (1e-10, 0.0)}
    )


def _rising(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] >= pair[1]:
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


class Run(Table):
    """Use of the machine."""

    workers: Count | None = setting(None, "Threads. Unset: one for each core, at most 8.", 2, ge=1, le=256)

    @property
    def worker_count(self) -> int:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        return self.workers or min(cores or 1, 8)


def _plain_url(url: str) -> str:
    parts = urlsplit(url)
    if "@" in parts.netloc or parts.query:
        raise ValueError("should hold no credentials or query, since settings are recorded in the product")
    if parts.scheme not in ("http", "https") or not parts.hostname:
        raise ValueError("should begin with http:// or https://")
    return url.rstrip("/")


Url = Annotated[str, AfterValidator(_plain_url)]


class Fetch(Table):
    """Downloads. Nothing touches the network unless they are enabled."""

    enabled: StrictBool = setting(False, "Download the inputs that are missing, as --fetch does.")
    cache: AnchoredPath | None = setting(
        None, "Where downloads are kept. Unset: SETAP_CACHE, or else the user's cache folder.", "cache"
    )
    weather: Literal["model-levels", "pressure-levels", "arco"] = setting(
        "model-levels",
        'ERA5 from the CDS: "model-levels", or "pressure-levels" (quicker); "arco" needs no account.',
    )
    allow_restituted_orbit: StrictBool = setting(
        False, "Take a restituted orbit while there is no precise one."
    )
    allow_rapid_maps: StrictBool = setting(False, "Take CODE's rapid maps while there are no final ones.")
    allow_era5t: StrictBool = setting(False, "Take preliminary ERA5T while there is no final ERA5.")
    timeout_s: Number = setting(60.0, "How long a server may be silent.", gt=0, le=3600)
    retries: Count = setting(4, "Further attempts after a failed request.", ge=0, le=20)
    backoff_s: Number = setting(1.0, "The first pause between attempts; it doubles each time.", ge=0, le=120)
    cds_wait_s: Number = setting(
        3600.0, "How long to wait for the CDS. A job that is still queued is collected by a later run.", ge=0
    )


class Urls(Table):
    """Where downloads come from. A mirror may stand in for any of them."""

    orbit_bucket: Url = setting("https://s1-orbits.s3.amazonaws.com", "Orbits.")
    orbit_mirror: Url = setting("https://step.esa.int/auxdata/orbits/Sentinel-1", "Orbits, second choice.")
    dem: Url = setting("https://copernicus-dem-90m.s3.amazonaws.com", "GLO-90 tiles and their list.")
    geoid: Url = setting("https://cdn.proj.org/us_nga_egm08_25.tif", "The EGM2008 grid.")
    geoid_sha256: str = setting(
        "4191d471eefebf24091b56dbc604353cb3b8cf8cc70e448bb9ae56a272bef17a",
        "Its checksum.",
        pattern="^[0-9a-f]{64}$",
    )
    ionex: Annotated[tuple[Url, ...], BeforeValidator(_listed)] = setting(
        ("https://download.aiub.unibe.ch", "https://www.aiub.unibe.ch/download"),
        "AIUB, in order.",
        min_length=1,
    )
    ionex_final: tuple[str, ...] = setting(
        ("CODE/%Y/COD0OPSFIN_%Y%j0000_01D_01H_GIM.INX.gz", "CODE/%Y/CODG%j0.%yI.Z"),
        "Paths of a day's final maps there, as for strftime, newest style first.",
    )
    ionex_rapid: tuple[str, ...] = setting(
        ("CODE/COD0OPSRAP_%Y%j0000_01D_01H_GIM.INX.gz",), "And of its rapid maps."
    )
    cds: Url = setting("https://cds.climate.copernicus.eu/api", "The Climate Data Store.")
    arco: Url = setting("https://storage.googleapis.com/gcp-public-data-arco-era5", "ARCO-ERA5.")
    cdse_catalogue: Url = setting(
        "https://catalogue.dataspace.copernicus.eu/odata/v1", "Finds a scene by name."
    )
    cdse_download: Url = setting(
        "https://download.dataspace.copernicus.eu/odata/v1", "Serves its annotations."
    )
    cdse_token: Url = setting(
        "https://identity.dataspace.copernicus.eu/auth/realms/CDSE/protocol/openid-connect/token",
        "Signs in there.",
    )


class Batch(Table):
    """`setap batch`."""

    state: AnchoredPath | None = setting(
        None, "A folder for the record of what is done. Unset: .setap-batch in the output folder.", "state"
    )
    settle_s: Number = setting(
        3.0, "A new take is watched this long; if a file changes, it waits.", ge=0, le=600
    )
    copy_wait_s: Number = setting(
        600.0,
        "A take with a file that is cut short waits, not fails, if it was written to this recently.",
        ge=0,
    )
    slices_wait_s: Number = setting(
        0.0, "A take that lacks some of its slices waits this long for them after its last change.", ge=0
    )
    upgrade: StrictBool = setting(
        False, "Redo a take made with a provisional input once a better one is there."
    )


class Log(Table):
    """A log file, with UTC times, besides standard error."""

    file: AnchoredPath | None = setting(None, "Lines are appended to it.", "setap.log")
    format: Literal["plain", "json"] = setting("plain", '"plain" text, or one "json" object a line.')


class Settings(Table):
    """All settings. Flags beat the TOML file, which beats the defaults."""

    inputs: Inputs = Field(default_factory=Inputs)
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
