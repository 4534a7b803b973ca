"""ESA's ETAD products from the Copernicus Data Space, and the exact inputs that they name."""

import functools
import re
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from setap.errors import MissingInputError, NotYetAvailableError, SetapError, combined
from setap.fetch import catalogue
from setap.fetch.http import OutageError, StatusError
from setap.fetch.names import named_span
from setap.fetch.scenes import fetch_scene
from setap.fetch.services import Services
from setap.inputs import ionex, orbit
from setap.inputs.discovery import discover
from setap.inputs.kinds import ORBIT_LATENCY, InputKind
from setap.inputs.slc.identity import SLC_NAME
from setap.io.input_file import InputFile
from setap.model.times import TimeSpan, now
from setap.product.names import PRODUCT_NAME
from setap.product.read.reader import open_product

# This is the day of the earliest product that the catalogue is known to list.
_FIRST_DAY = np.datetime64("2023-07-21")
_ORBIT_NAME = re.compile(
    r"(?P<mission>S1[A-Z])_OPER_AUX_(?P<type>(POE|MOE|RES|PRE)ORB)_[A-Z]{4}_\d{8}T\d{6}"
    r"_V(?P<year>\d{4})(?P<month>\d\d)\d\dT\d{6}_\d{8}T\d{6}"
)
_TEC_NAME = re.compile(r"S1__AUX_TEC_V\d{8}T\d{6}_\d{8}T\d{6}_G\d{8}T\d{6}")

Parse = Callable[[InputFile], object]


def fetch_product(services: Services, name: str) -> Path:
    """Return the cached zip of one of ESA's products, downloading it if necessary.

    `name` is a valid name of the product or of its SLC, without `.SAFE`. If an SLC has several products, the
    last published is used. A product that is offline or not yet due raises `NotYetAvailableError`.
    """
    note = f"etad-of-{name}"
    cached = services.cache.root / _entry(services.cache.note(note) or name)
    if cached.exists():
        return cached
    rows = (
        _products_of_scene(services, name)
        if SLC_NAME.fullmatch(name)
        else catalogue.products_named(services, name)
    )
    if not rows:
        raise _no_product(services, name)
    row = _newest_online(services, rows)
    path = _download(services, row, _entry(row.name), functools.partial(_require_product, name=row.name))
    services.cache.set_note(note, row.name)
    return path


def _entry(name: str) -> str:
    return f"esa/{name}.SAFE.zip"


def _take(name: str) -> tuple[str, str, str]:
    mission, *_, absolute_orbit, take, _id = name.split("_")
    return mission, absolute_orbit, take


def _products_of_scene(services: Services, scene: str) -> list[catalogue.CatalogueEntry]:
    """Return the products that contain the scene's middle. The neighbours overlap only its ends."""
    span = named_span(scene)
    _mission, beam, *_ = scene.split("_")
    conditions = [
        catalogue.SENTINEL_1,
        catalogue.attribute_is("productType", f"{beam}_ETA__AX"),
        catalogue.overlaps(span),
    ]
    return [
        row
        for row in catalogue.find_products(services, conditions)
        if PRODUCT_NAME.fullmatch(f"{row.name}.SAFE")
        and _take(row.name) == _take(scene)
        and row.span.covers(TimeSpan(span.middle, span.middle))
    ]


def _no_product(services: Services, name: str) -> SetapError:
    day = named_span(name).start.astype("datetime64[D]")
    url = services.settings.urls.cdse_catalogue
    if day < _FIRST_DAY:
        return MissingInputError(
            f"ESA's ETAD does not cover {day}, because its products begin in July 2023 and {url} has none "
            "for it",
            "reproduce a later scene, or make a product for this scene with `setap run`",
            subject=name,
        )
    # ESA makes a product only when the precise orbit is available.
    due = ORBIT_LATENCY.due(day, final=True)
    if day <= now() < due:
        return NotYetAvailableError(
            f"ESA's ETAD of {day} is not published yet", f"try again by {due}", subject=name
        )
    return MissingInputError(
        f"ESA's ETAD does not cover this scene of {day}: {url} has no product for it",
        "check the name, or reproduce another scene",
        subject=name,
    )


def _newest_online(services: Services, rows: Sequence[catalogue.CatalogueEntry]) -> catalogue.CatalogueEntry:
    if not (online := [row for row in rows if row.online]):
        url = services.settings.urls.cdse_catalogue
        raise NotYetAvailableError(f"is offline in {url}", "try again later", subject=rows[0].name)
    return max(online, key=lambda row: row.published)


def _download(services: Services, row: catalogue.CatalogueEntry, entry: str, parse: Parse) -> Path:
    url = f"{services.settings.urls.cdse_download}/Products({row.id})/$value"
    return services.cache.get(entry, url, functools.partial(services.cdse.download, url), parse)


def _require_product(file: InputFile, name: str) -> None:
    with open_product(file.path) as product:
        if product.name.removesuffix(".SAFE") != name:
            raise file.refusal("is not the requested product")
        # Reading a member to its end verifies the zip's checksum.
        for member in product.container.files.values():
            for _ in member.blocks():
                pass


def fetch_source_scene(services: Services, name: str) -> Path:
    """Return the cached annotations of the SLC that an ETAD product names.

    The product may name the unpublished annotation-only version of the SLC, which has another ID, or a
    processing that has been replaced. The newest SLC with the same times is then used.
    """
    if not SLC_NAME.fullmatch(name):
        raise MissingInputError("is not a valid SLC name", "give the path of the SLC", subject=name)
    note = f"slc-of-{name}"
    if known := services.cache.note(note):
        return fetch_scene(services, known)
    stem = name.replace("_SLC__1A", "_SLC__1S").rpartition("_")[0]
    found = catalogue.find_products(services, [catalogue.SENTINEL_1, catalogue.name_has("startswith", stem)])
    rows = [row for row in found if SLC_NAME.fullmatch(row.name) and row.name.startswith(stem)]
    if not rows:
        url = services.settings.urls.cdse_catalogue
        raise MissingInputError(
            f"the SLC of ESA's product is not in {url}", "give the path of the SLC", subject=name
        )
    chosen = _newest_online(services, [row for row in rows if row.name == name and row.online] or rows)
    path = fetch_scene(services, chosen.name)
    services.cache.set_note(note, chosen.name)
    return path


def fetch_auxiliary(services: Services, name: str) -> Path:
    """Return the orbit file or AUX_TEC with exactly this name, which is given without its extension."""
    if _TEC_NAME.fullmatch(name):
        return _from_data_space(services, name, _entry(name), _require_maps)
    if not (parts := _ORBIT_NAME.fullmatch(name)):
        raise MissingInputError("is not a file that setap can download", "supply it with --aux", subject=name)
    if cached := services.cache.find(f"orbit/{name}.EOF*") + services.cache.find(f"esa/{name}.EOF*"):
        return cached[0]
    urls = services.settings.urls
    month = f"{parts['type']}/{parts['mission']}/{parts['year']}/{parts['month']}"
    failures: list[SetapError] = []
    for url in (
        f"{urls.orbit_bucket}/AUX_{parts['type']}/{name}.EOF",
        f"{urls.orbit_mirror}/{month}/{name}.EOF.zip",
    ):
        # This folder is not the orbit cache, where runs would mistake an old version for the newest.
        entry = f"esa/{url.rpartition('/')[2]}"
        try:
            return services.cache.get(
                entry, url, functools.partial(services.http.download, url), _require_orbit
            )
        except OutageError as error:
            if not (isinstance(error, StatusError) and error.status in (403, 404)):
                failures.append(error)
    try:
        return _from_data_space(services, name, f"esa/{name}.EOF", _require_orbit)
    except MissingInputError as error:
        raise combined(failures or [error]) from None


def _from_data_space(services: Services, name: str, entry: str, parse: Parse) -> Path:
    if (cached := services.cache.root / entry).exists():
        return cached
    rows = catalogue.find_products(services, [catalogue.SENTINEL_1, catalogue.name_has("startswith", name)])
    if not rows:
        url = services.settings.urls.cdse_catalogue
        raise MissingInputError(f"is not in {url}", "supply it with --aux", subject=name)
    return _download(services, _newest_online(services, rows), entry, parse)


def _only(file: InputFile, kind: InputKind) -> InputFile:
    if len(found := discover([file.path])[kind]) != 1:
        raise file.refusal(f"contains {len(found)} {kind.name.lower()} files, not one")
    return found[0]


def _require_orbit(file: InputFile) -> None:
    header = orbit.read_header(_only(file, InputKind.ORBIT))
    orbit.read_vectors(header, TimeSpan(header.validity.middle, header.validity.middle).widened(60.0))


def _require_maps(file: InputFile) -> None:
    ionex.read_maps(ionex.read_header(_only(file, InputKind.IONEX)))
