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

# These are the values of `fetch.weather`.
StoreName = Literal["model-levels", "pressure-levels", "arco", "arco-pressure-levels"]

# Without a CDS key, each CDS store is replaced by the ARCO store that holds the same ERA5 data.
WITHOUT_A_KEY: dict[StoreName, StoreName] = {
    "model-levels": "arco",
    "pressure-levels": "arco-pressure-levels",
}


def entry_name(store: StoreName, order: Order, final: bool) -> str:
    """Return the name of an order's file in the cache.

    A product records the file name, so the name distinguishes ARCO's files from those of the CDS.
    """
    if store in WITHOUT_A_KEY:
        return f"{_folder(store, final)}/{order.name}.grib"
    return f"{_folder(store, final)}/{order.name.replace('_hours_', '_arco_hours_')}.nc"


def find_entry(cache: Cache, setting: StoreName, order: Order, final: bool) -> Path | None:
    """Return a cached file of the final or the provisional issue that contains the order.

    The stores for `setting` with and without a key are both searched, so adding or removing a key does not
    cause a new download.
    """
    for store in filter(None, (setting, WITHOUT_A_KEY.get(setting))):
        entries = cache.find(f"{_folder(store, final)}/era5_{order.day}_*")
        if holding := [path for path in entries if order.is_within(path.name)]:
            # The take's own file is preferred, so that a later and larger file does not change its result.
            return min(holding, key=lambda path: path.stem.replace("_arco", "") != order.name)
    return None


def check_entry(file: InputFile, order: Order) -> bool:
    """Read a file as a run would, and return whether all of it is final ERA5.

    Raises `BadInputError` or `MissingInputError` if the file is damaged or lacks part of the order.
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
