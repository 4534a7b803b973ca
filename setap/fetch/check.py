"""Testing every service with its smallest real request."""

import datetime
import functools
import tempfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from setap.errors import MissingInputError, NotYetAvailableError
from setap.fetch import calibration, catalogue, orbits, scenes, tec_maps
from setap.fetch.asf import NotAtAsfError
from setap.fetch.http import Http, OutageError, StatusError
from setap.fetch.scenes import scenes_with_bursts
from setap.fetch.services import Services, ServiceState, open_services
from setap.fetch.weather import arco, cds
from setap.inputs.slc.identity import SLC_NAME
from setap.io.input_file import is_web_page
from setap.io.signatures import TIFF_MAGIC
from setap.model.times import now
from setap.settings.schema import Settings

_LONGEST_SILENCE_S = 30.0
# Every archive is complete for this day.
_DAY_LONG_PAST = datetime.date(2019, 6, 15)
_MAP_DAYS_SEARCHED = 21


@dataclass(frozen=True)
class Probe:
    """The result of testing one service. It contains no secret.

    Attributes
    ----------
    service
        The setting under [urls], followed by the part that was tested if there are several.
    newest
        The newest available date as YYYY-MM-DD, or empty if the service does not report one.
    advice
        The problem and its remedy, or empty.
    """

    service: str
    state: ServiceState
    newest: str = ""
    advice: str = ""


def weather_probes(services: Services) -> list[Probe]:
    """Test both datasets of the CDS and both stores of ARCO-ERA5."""
    return [
        _cds(services, "cds, model levels", cds.MODEL_LEVELS),
        _cds(services, "cds, pressure levels", cds.PRESSURE_LEVELS),
        _arco(services, "arco, model levels", arco.MODEL_LEVELS),
        _arco(services, "arco, pressure levels", arco.PRESSURE_LEVELS),
    ]


def _arco(services: Services, row: str, path: str) -> Probe:
    try:
        store = arco.open_store(services.http, services.settings.urls.arco, path)
    except OutageError as error:
        return Probe(row, ServiceState.DOWN, advice=str(error))
    advice = ""
    if store.final_day < store.last_day:
        advice = f"final ERA5 ends on {store.final_day}; later days need fetch.allow_era5t"
    return Probe(row, ServiceState.REACHABLE, newest=str(store.last_day), advice=advice)


def _cds(services: Services, row: str, name: str) -> Probe:
    try:
        dataset = cds.read_dataset(services, name)
        state, advice = cds.access(services, name, dataset)
    except OutageError as error:
        return Probe(row, ServiceState.DOWN, advice=str(error))
    return Probe(row, state, newest=dataset.newest, advice=advice)


def check_services(settings: Settings) -> list[Probe]:
    """Test all configured services in parallel, and return a row for each.

    Nothing is ordered or cached, and a failed request is repeated at most once.
    """
    impatient = {
        "retries": min(settings.fetch.retries, 1),
        "timeout_s": min(settings.fetch.timeout_s, _LONGEST_SILENCE_S),
    }
    settings = settings.model_copy(update={"fetch": settings.fetch.model_copy(update=impatient)})
    trials = _orbits, _terrain, _tec_maps, _tide_model, _calibration, weather_probes, _data_space, _asf
    with open_services(settings) as services, ThreadPoolExecutor(len(trials)) as pool:
        return [probe for probes in pool.map(lambda trial: trial(services), trials) for probe in probes]


def _tried(
    service: str, trial: Callable[[], str | None], success: ServiceState = ServiceState.REACHABLE
) -> Probe:
    """Run `trial`, which returns the newest available date if the service reports one."""
    try:
        return Probe(service, success, newest=trial() or "")
    except NotYetAvailableError as error:
        return Probe(service, ServiceState.DOWN, advice=str(error))
    except NotAtAsfError as error:
        advice = f"{error.problem}; the newest scene may not be ready yet, so try again later"
        return Probe(service, ServiceState.NOT_FOUND, advice=advice)
    except MissingInputError as error:
        return Probe(service, ServiceState.REFUSED, advice=str(error))


def _file(services: Services, service: str, url: str, is_right: Callable[[bytes], bool]) -> Probe:
    def trial() -> None:
        start, _ = services.http.first_bytes(url, 512)
        if not is_right(start):
            raise OutageError(url, "returned an unexpected response")

    return _tried(service, trial)


def _day(compact_time: str) -> str:
    return f"{compact_time[:4]}-{compact_time[4:6]}-{compact_time[6:8]}"


def _orbits(services: Services) -> list[Probe]:
    def mirror() -> None:
        if not orbits.names_in_mirror(services, folder := f"POEORB/S1A/{_DAY_LONG_PAST:%Y/%m}"):
            raise OutageError(services.settings.urls.orbit_mirror, f"lists no orbit in {folder}")

    return [_tried("orbit_bucket", lambda: orbits.newest_in_bucket(services)), _tried("orbit_mirror", mirror)]


def _terrain(services: Services) -> list[Probe]:
    urls = services.settings.urls
    return [
        _file(services, "dem", f"{urls.dem}/tileList.txt", lambda start: b"Copernicus_DSM_" in start),
        _file(services, "geoid", urls.geoid, lambda start: start.startswith(TIFF_MAGIC)),
    ]


def _tec_maps(services: Services) -> list[Probe]:
    def newest(root: str) -> str | None:
        today: datetime.date = now().astype("datetime64[D]").item()
        for days_ago in range(1, _MAP_DAYS_SEARCHED + 1):
            if tec_maps.has_final_maps(services, root, day := today - datetime.timedelta(days_ago)):
                return str(day)
        if not tec_maps.has_final_maps(services, root, _DAY_LONG_PAST):
            raise OutageError(root, f"has no final TEC maps for recent weeks or for {_DAY_LONG_PAST}")
        return None

    roots = services.settings.urls.ionex
    return [
        _tried(f"ionex {k}" if len(roots) > 1 else "ionex", functools.partial(newest, root))
        for k, root in enumerate(roots, 1)
    ]


def _tide_model(services: Services) -> list[Probe]:
    url = services.settings.urls.tide_model
    return [_file(services, "tide_model", url, lambda start: bool(start) and not is_web_page(start))]


def _calibration(services: Services) -> list[Probe]:
    def newest() -> str:
        if not (listed := calibration.issues(services, None)):
            raise OutageError(services.settings.urls.calibration, "lists no AUX_ITC product")
        last = max(listed, key=lambda issue: issue.generation)
        if not services.http.first_bytes(last.url, 2)[0].startswith(b"PK"):
            raise OutageError(last.url, "did not return a zip file")
        return _day(last.generation)

    return [_tried("calibration", newest)]


def _data_space(services: Services) -> list[Probe]:
    account = services.cdse
    found: list[catalogue.CatalogueEntry] = []

    def newest() -> str:
        conditions = [catalogue.SENTINEL_1, catalogue.attribute_is("productType", "IW_SLC__1S")]
        if not (product := catalogue.newest_product(services, conditions)):
            raise OutageError(services.settings.urls.cdse_catalogue, "lists no SLC")
        found.append(product)
        return str(product.span.start.astype("datetime64[D]"))

    def download() -> None:
        node = scenes.safe_node(services, found[0])
        scenes.annotation_names(services, node)
        if token.state is ServiceState.SIGNED_IN:
            with tempfile.TemporaryDirectory(prefix="setap-") as folder:
                account.download(f"{node}/Nodes(manifest.safe)/$value", manifest := Path(folder, "manifest"))
                if b"XFDU" not in manifest.read_bytes():
                    raise OutageError(node, "did not return a manifest")

    listing = _tried("cdse_catalogue", newest)
    if account.login:
        token = _tried("cdse_token", account.sign_in, ServiceState.SIGNED_IN)
    else:
        token = _without_account(services, "cdse_token", account.how_to_sign_in)
    if not found:
        return [
            listing,
            token,
            Probe("cdse_download", ServiceState.NOT_TRIED, advice="this test needs a working cdse_catalogue"),
        ]
    success = ServiceState.SIGNED_IN if token.state is ServiceState.SIGNED_IN else ServiceState.REACHABLE
    return [listing, token, _tried("cdse_download", download, success)]


def _asf(services: Services) -> list[Probe]:
    account = services.earthdata
    found: list[str] = []

    def newest() -> str:
        found.extend(scenes_with_bursts(services, {"sort_key": "-start_date", "page_size": 1}))
        if not found or not (parts := SLC_NAME.fullmatch(found[0])):
            raise OutageError(services.settings.urls.asf_search, "lists no burst")
        return _day(parts["start"])

    def download() -> None:
        start = account.first_bytes(found[0])
        if start is not None and b"<burst" not in start:
            raise OutageError(services.settings.urls.asf_bursts, "did not return annotations")

    listing = _tried("asf_search", newest)
    cookie = _answers(services, "asf_cookie")
    if not account.has_login:
        login = _without_account(services, "earthdata_login", account.how_to_sign_in)
        return [listing, login, cookie, _answers(services, "asf_bursts")]
    login = _answers(services, "earthdata_login")
    if not found:
        return [
            listing,
            login,
            cookie,
            Probe("asf_bursts", ServiceState.NOT_TRIED, advice="this test needs a working asf_search"),
        ]
    return [listing, login, cookie, _tried("asf_bursts", download, ServiceState.SIGNED_IN)]


def _answers(services: Services, service: str) -> Probe:
    """Check that a host is up. Refusing an anonymous request counts as an answer."""

    def trial() -> None:
        # Otherwise requests would send the password in .netrc.
        http = Http(services.settings.fetch, authorization=lambda _: None)
        try:
            with http.session:
                http.first_bytes(getattr(services.settings.urls, service), 1)
        except StatusError as error:
            if error.status >= 500:
                raise

    return _tried(service, trial)


def _without_account(services: Services, service: str, remedy: str) -> Probe:
    probe = _answers(services, service)
    if probe.state is ServiceState.DOWN:
        return probe
    return Probe(service, ServiceState.NO_ACCOUNT, advice=f"to download scenes from this service, {remedy}")
