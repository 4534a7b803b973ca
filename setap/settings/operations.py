"""The settings of downloads and of unattended operation."""

import os
from typing import Annotated, Literal
from urllib.parse import urlsplit

from pydantic import (
    AfterValidator,
    BeforeValidator,
    StrictBool,
)

from setap.settings.fields import AnchoredPath, Count, Number, SettingsTable, listed, setting


def _plain_url(url: str) -> str:
    parts = urlsplit(url)
    if "@" in parts.netloc or parts.query:
        raise ValueError(
            "should not contain credentials or a query, since settings are recorded in the product"
        )
    if parts.scheme not in ("http", "https") or not parts.hostname:
        raise ValueError("should begin with http:// or https://")
    return url.rstrip("/")


Url = Annotated[str, AfterValidator(_plain_url)]

Era5Source = Literal["auto", "model-levels", "pressure-levels", "arco", "arco-pressure-levels"]
CDS_SOURCES = "model-levels", "pressure-levels"


class Fetch(SettingsTable):
    """Downloads. setap uses the network only if downloads are enabled."""

    enabled: StrictBool = setting(False, "Download the inputs that are missing, as --fetch does.")
    cache: AnchoredPath | None = setting(
        None, "Folder for downloaded files. Unset: SETAP_CACHE, or else the user's cache folder.", "cache"
    )
    weather: Era5Source = setting(
        "auto",
        'Source of ERA5, as --era5. "auto" uses ARCO-ERA5, or for a long series the Climate Data Store (CDS) '
        'if that is less work. "model-levels" and "pressure-levels" use the CDS, or ARCO-ERA5 if the account '
        'cannot be used. "arco" and "arco-pressure-levels" always use ARCO-ERA5.',
        in_recipe=True,
    )
    allow_restituted_orbit: StrictBool = setting(
        False, "Use a restituted orbit if the precise orbit is not yet available."
    )
    allow_rapid_maps: StrictBool = setting(
        False, "Use CODE's rapid TEC maps if the final maps are not yet available."
    )
    allow_era5t: StrictBool = setting(False, "Use preliminary ERA5T if final ERA5 is not yet available.")
    timeout_s: Number = setting(60.0, "Timeout in seconds for a server's response.", gt=0, le=3600)
    retries: Count = setting(4, "Number of retries after a failed request.", ge=0, le=20)
    backoff_s: Number = setting(
        1.0, "Seconds before the first retry. The pause doubles with each retry.", ge=0, le=120
    )
    cds_wait_s: Number = setting(
        18000.0, "Seconds to wait for each CDS job. A later run collects a job that is still queued.", ge=0
    )
    asf_wait_s: Number = setting(300.0, "Seconds to wait while ASF prepares a scene's annotations.", ge=0)

    @property
    def model_levels(self) -> bool:
        """Whether ERA5 is downloaded on model levels. A series that chooses otherwise changes `weather`."""
        return "pressure" not in self.weather


class Urls(SettingsTable):
    """Addresses of the download services. You can replace any address with that of a mirror."""

    orbit_bucket: Url = setting("https://s1-orbits.s3.amazonaws.com", "Orbit files.")
    orbit_mirror: Url = setting(
        "https://step.esa.int/auxdata/orbits/Sentinel-1", "Orbit files, if orbit_bucket fails."
    )
    dem: Url = setting(
        "https://copernicus-dem-90m.s3.amazonaws.com", "Copernicus DEM GLO-90 tiles and their tile list."
    )
    geoid: Url = setting("https://cdn.proj.org/us_nga_egm08_25.tif", "The EGM2008 geoid grid.")
    geoid_sha256: str = setting(
        "4191d471eefebf24091b56dbc604353cb3b8cf8cc70e448bb9ae56a272bef17a",
        "SHA-256 checksum of the geoid grid.",
        pattern="^[0-9a-f]{64}$",
    )
    ionex: Annotated[tuple[Url, ...], BeforeValidator(listed)] = setting(
        ("https://download.aiub.unibe.ch", "https://www.aiub.unibe.ch/download"),
        "Servers of CODE's TEC maps (AIUB), which are tried in this order.",
        min_length=1,
    )
    ionex_final: tuple[str, ...] = setting(
        ("CODE/%Y/COD0OPSFIN_%Y%j0000_01D_01H_GIM.INX.gz", "CODE/%Y/CODG%j0.%yI.Z"),
        "Paths of a day's final TEC maps on those servers, as strftime patterns, newest naming first.",
    )
    ionex_rapid: tuple[str, ...] = setting(
        ("CODE/COD0OPSRAP_%Y%j0000_01D_01H_GIM.INX.gz",),
        "Paths of a day's rapid TEC maps, as strftime patterns.",
    )
    tide_model: Url = setting(
        "https://iers-conventions.obspm.fr/content/chapter6/additional_info/tidemodels/fes2004_Cnm-Snm.dat",
        "The FES2004 ocean tide model, as spherical harmonics.",
    )
    cds: Url = setting("https://cds.climate.copernicus.eu/api", "The Climate Data Store (CDS), for ERA5.")
    arco: Url = setting(
        "https://storage.googleapis.com/gcp-public-data-arco-era5",
        "ARCO-ERA5, a copy of ERA5 that needs no account.",
    )
    cdse_catalogue: Url = setting(
        "https://catalogue.dataspace.copernicus.eu/odata/v1",
        "Catalogue of the Copernicus Data Space, to find scenes by name, area and time.",
    )
    cdse_download: Url = setting(
        "https://download.dataspace.copernicus.eu/odata/v1",
        "Download service of the Copernicus Data Space, for SLC annotations.",
    )
    cdse_token: Url = setting(
        "https://identity.dataspace.copernicus.eu/auth/realms/CDSE/protocol/openid-connect/token",
        "Login service of the Copernicus Data Space.",
    )
    asf_bursts: Url = setting(
        "https://sentinel1-burst.asf.alaska.edu", "ASF's burst service, for SLC annotations."
    )
    asf_cookie: Url = setting(
        "https://sentinel1.asf.alaska.edu/METADATA_RAW/SA/"
        "S1A_IW_RAW__0SSV_20141229T072718_20141229T072750_003931_004B96_B79F.iso.xml",
        "Any small file at ASF that needs a login. Requesting it exchanges EARTHDATA_TOKEN for a cookie.",
    )
    earthdata_login: Url = setting(
        "https://urs.earthdata.nasa.gov",
        "NASA's Earthdata login. No other host receives your Earthdata password.",
    )
    asf_search: Url = setting(
        "https://cmr.earthdata.nasa.gov/search",
        "NASA's catalogue, to find the scene that contains an ASF burst.",
    )
    calibration: Url = setting(
        "https://sar-mpc.eu/api/v1", "Catalogue of ESA's timing calibration (AUX_ITC) products."
    )


class Run(SettingsTable):
    """Use of the processor cores."""

    workers: Count | None = setting(
        None, "Number of threads. Unset: one per core, at most 8.", 2, ge=1, le=256
    )

    @property
    def worker_count(self) -> int:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        return self.workers or min(cores or 1, 8)


class Batch(SettingsTable):
    """Unattended processing with `setap batch`."""

    state: AnchoredPath | None = setting(
        None, "Folder for the batch state. Unset: .setap-batch in the output folder.", "state"
    )
    settle_s: Number = setting(
        3.0,
        "Seconds to watch a new data take. If a file changes in this time, the take is postponed.",
        ge=0,
        le=600,
    )
    copy_wait_s: Number = setting(
        600.0,
        "A truncated file that was modified within this many seconds counts as still being copied.",
        ge=0,
    )
    slices_wait_s: Number = setting(
        0.0, "Seconds to wait for the missing slices of a data take, counted from its last change.", ge=0
    )
    overdue_days: Number = setting(30.0, "A data take that has waited this many days is reported once.", ge=0)
    stalled_hours: Number = setting(
        6.0,
        "A data take that is busy, or a file transfer that is stalled, for this many hours is reported once.",
        ge=0,
    )
    cluster_wait_s: Number = setting(600.0, "Seconds to wait for a Dask cluster that has no workers.", ge=0)
    upgrade: StrictBool = setting(
        False, "Reprocess a data take that used a provisional input, once a better input is available."
    )


class Log(SettingsTable):
    """A log file with UTC times, in addition to standard error."""

    file: AnchoredPath | None = setting(
        None, "The file to which log lines are appended. Unset: no log file.", "setap.log"
    )
    format: Literal["plain", "json"] = setting(
        "plain", 'Format of the log file: "plain" text, or one "json" object per line.'
    )
