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
        raise ValueError("should hold no credentials or query, since settings are recorded in the product")
    if parts.scheme not in ("http", "https") or not parts.hostname:
        raise ValueError("should begin with http:// or https://")
    return url.rstrip("/")


Url = Annotated[str, AfterValidator(_plain_url)]


class Fetch(SettingsTable):
    """Downloads. Nothing touches the network unless they are enabled."""

    enabled: StrictBool = setting(False, "Download the inputs that are missing, as --fetch does.")
    cache: AnchoredPath | None = setting(
        None, "Where downloads are kept. Unset: SETAP_CACHE, or else the user's cache folder.", "cache"
    )
    weather: Literal["model-levels", "pressure-levels", "arco", "arco-pressure-levels"] = setting(
        "model-levels",
        'ERA5 on "model-levels" or "pressure-levels": from the CDS, or with no key from ARCO. '
        '"arco" and "arco-pressure-levels" never ask the CDS.',
        in_recipe=True,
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
    asf_wait_s: Number = setting(300.0, "How long to wait while ASF builds a scene's annotations.", ge=0)


class Urls(SettingsTable):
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
    ionex: Annotated[tuple[Url, ...], BeforeValidator(listed)] = setting(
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
    tide_model: Url = setting(
        "https://iers-conventions.obspm.fr/content/chapter6/additional_info/tidemodels/fes2004_Cnm-Snm.dat",
        "The FES2004 harmonics.",
    )
    cds: Url = setting("https://cds.climate.copernicus.eu/api", "The Climate Data Store.")
    arco: Url = setting("https://storage.googleapis.com/gcp-public-data-arco-era5", "ARCO-ERA5.")
    cdse_catalogue: Url = setting(
        "https://catalogue.dataspace.copernicus.eu/odata/v1", "Finds scenes by name, area and time."
    )
    cdse_download: Url = setting(
        "https://download.dataspace.copernicus.eu/odata/v1", "Serves its annotations."
    )
    cdse_token: Url = setting(
        "https://identity.dataspace.copernicus.eu/auth/realms/CDSE/protocol/openid-connect/token",
        "Signs in there.",
    )
    asf_bursts: Url = setting("https://sentinel1-burst.asf.alaska.edu", "ASF's annotations.")
    earthdata_login: Url = setting(
        "https://urs.earthdata.nasa.gov", "The only host given the Earthdata login."
    )
    asf_search: Url = setting(
        "https://cmr.earthdata.nasa.gov/search", "Finds the scene of one of ASF's bursts."
    )
    calibration: Url = setting("https://sar-mpc.eu/api/v1", "Lists ESA's AUX_ITC products.")


class Run(SettingsTable):
    """Use of the machine."""

    workers: Count | None = setting(None, "Threads. Unset: one for each core, at most 8.", 2, ge=1, le=256)

    @property
    def worker_count(self) -> int:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        return self.workers or min(cores or 1, 8)


class Batch(SettingsTable):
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
    overdue_days: Number = setting(30.0, "A take that has waited this long is reported, once.", ge=0)
    stalled_hours: Number = setting(
        6.0, "A run that holds a take this long, or a transfer that stands still, is reported, once.", ge=0
    )
    cluster_wait_s: Number = setting(600.0, "How long a Dask cluster may be without workers.", ge=0)
    upgrade: StrictBool = setting(
        False, "Redo a take made with a provisional input once a better one is there."
    )


class Log(SettingsTable):
    """A log file, with UTC times, besides standard error."""

    file: AnchoredPath | None = setting(None, "Lines are appended to it.", "setap.log")
    format: Literal["plain", "json"] = setting("plain", '"plain" text, or one "json" object a line.')
