"""ERA5, from whichever store the settings name: which hours and area a take needs, and when they are out."""

from collections.abc import Callable
from pathlib import Path

from setap.errors import UsageError
from setap.fetch.source import Services
from setap.fetch.weather.order import Order, orders
from setap.files.input_file import InputFile
from setap.inputs.weather.epoch import assemble
from setap.inputs.weather.formats import reader_of
from setap.inputs.weather.store import EpochStore
from setap.model.times import TimeSpan
from setap.pipeline.sources import Need


def cached(services: Services, need: Need, final: bool) -> list[Path]:
    """Return the weather files for `need` from the cache of `services`, or an empty list.

    No request is made. `final` asks for final ERA5, as against ERA5T.
    """
    paths = [
        _cached(services, order, final=True) or (None if final else _cached(services, order, final=False))
        for order in orders(need)
    ]
    return [path for path in paths if path] if all(paths) else []


def download(services: Services, need: Need, final: bool) -> list[Path]:
    """Download the weather files for `need` through `services`, and return the paths in the cache.

    `final` asks for final ERA5, as against ERA5T.

    Raises
    ------
    Unpublished
        If that issue is not out.
    OutageError
        If the service fails.
    """
    wanted = orders(need)
    # Asking the CDS for what it cannot have yet would only wait in its queue to fail.
    for order in wanted:
        if not order.may_be_out(final):
            raise order.unpublished(final)
    return [_cached(services, order, final=True) or _download(services, order, final) for order in wanted]


def _folder(services: Services, final: bool) -> str:
    return f"weather/{services.settings.fetch.weather}/{'final' if final else 'preliminary'}"


def _cached(services: Services, order: Order, final: bool) -> Path | None:
    entries = services.cache.find(f"{_folder(services, final)}/era5_{order.day}_*")
    # This take's own file first, so that a later and larger one does not change its result.
    return min(
        (path for path in entries if order.is_within(path.name)),
        key=lambda path: path.stem != order.name,
        default=None,
    )


def _download(services: Services, order: Order, final: bool) -> Path:
    store = services.settings.fetch.weather
    urls = services.settings.urls
    retrieve: Callable[[Services, Order, bool, Path], None]
    try:
        if store == "arco":
            from setap.fetch.weather.arco import retrieve
        else:
            from setap.fetch.weather.cds import retrieve
    except ModuleNotFoundError as error:
        extra = "arco" if store == "arco" else "cds"
        raise UsageError(
            f"weather: fetching it needs {error.name}; in setap's folder run `pip install '.[{extra}]'`"
        ) from None

    def parse(file: InputFile) -> None:
        epochs, unusable = assemble(reader_of(file).scan(file, TimeSpan(order.times[0], order.times[-1])))
        if unusable:
            raise unusable[0].error
        if sorted(epoch.time for epoch in epochs) != order.times:
            raise file.refusal("lacks some of the hours that were asked for")
        for epoch in epochs:
            EpochStore(epoch, [order.box])
            if final and epoch.preliminary:
                raise order.unpublished(final)

    name = f"{_folder(services, final)}/{order.name}.{'nc' if store == 'arco' else 'grib'}"
    url = urls.arco if store == "arco" else urls.cds
    return services.cache.get(name, url, lambda path: retrieve(services, order, final, path), parse)
