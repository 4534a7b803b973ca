"""The weather in the cache: a file for each day, in a folder for each store and issue."""

from pathlib import Path
from typing import Literal

from setap.fetch.cache import Cache
from setap.fetch.weather.order import Order
from setap.files.input_file import InputFile
from setap.inputs.weather.epoch import assemble
from setap.inputs.weather.formats import reader_of
from setap.inputs.weather.store import EpochStore
from setap.model.times import TimeSpan

# As `fetch.weather` names them.
StoreName = Literal["model-levels", "pressure-levels", "arco", "arco-pressure-levels"]

# What stands in for each of the CDS's where there is no key. It is the same ERA5.
WITHOUT_A_KEY: dict[StoreName, StoreName] = {
    "model-levels": "arco",
    "pressure-levels": "arco-pressure-levels",
}


def entry_name(store: StoreName, order: Order, final: bool) -> str:
    """Return the name in the cache of `order` from `store`, as `final` ERA5 or else as a provisional file.

    A product records the file's name, so that tells ARCO's from those of the CDS.
    """
    if store in WITHOUT_A_KEY:
        return f"{_folder(store, final)}/{order.name}.grib"
    return f"{_folder(store, final)}/{order.name.replace('_hours_', '_arco_hours_')}.nc"


def find_entry(cache: Cache, setting: StoreName, order: Order, final: bool) -> Path | None:
    """Return a `final`, or else provisional, file of `cache` that holds `order`; None if there is none.

    Whatever the `setting` of `fetch.weather` can lead to is taken, so a key may come and go.
    """
    for store in filter(None, (setting, WITHOUT_A_KEY.get(setting))):
        entries = cache.find(f"{_folder(store, final)}/era5_{order.day}_*")
        if holding := [path for path in entries if order.is_within(path.name)]:
            # This take's own file first, so that a later and larger one does not change its result.
            return min(holding, key=lambda path: path.stem.replace("_arco", "") != order.name)
    return None


def check_entry(file: InputFile, order: Order) -> bool:
    """Read `file` as a run would for `order`, and tell whether it is all final ERA5.

    Raises
    ------
    BadInputError, MissingInputError
        If it is damaged, or lacks some of the order.
    """
    epochs, unusable = assemble(reader_of(file).scan(file, TimeSpan(order.times[0], order.times[-1])))
    if unusable:
        raise unusable[0].error
    if sorted(epoch.time for epoch in epochs) != order.times:
        raise file.refusal("lacks some of the hours that were asked for")
    for epoch in epochs:
        EpochStore.read(epoch, [order.box])
    return not any(epoch.preliminary for epoch in epochs)


def _folder(store: StoreName, final: bool) -> str:
    return f"weather/{store}/{'final' if final else 'preliminary'}"
