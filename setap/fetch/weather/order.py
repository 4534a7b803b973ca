"""The hours and the area of ERA5 that a take needs."""

import itertools
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from setap.fetch.cache import Cache
from setap.fetch.services import Unpublished
from setap.inputs.kinds import ERA5_LATENCY, delayed
from setap.inputs.weather.epoch import assemble
from setap.inputs.weather.formats import reader_of
from setap.inputs.weather.store import EpochStore
from setap.io.input_file import InputFile
from setap.model.places import GeoBox
from setap.model.times import TimeSpan, midnight, now, steps_around
from setap.processing.sources import Need

_ENTRY = re.compile(r".*_hours((?:_\d\d)+)_north_(-?\d+)_west_(-?\d+)_south_(-?\d+)_east_(-?\d+)\.\w+")

# These are the values of `fetch.weather`.
StoreName = Literal["model-levels", "pressure-levels", "arco", "arco-pressure-levels"]

# Without a CDS key, each CDS store is replaced by the ARCO store that holds the same ERA5 data.
WITHOUT_A_KEY: dict[StoreName, StoreName] = {
    "model-levels": "arco",
    "pressure-levels": "arco-pressure-levels",
}


@dataclass(frozen=True)
class Order:
    """Hours of one day over an area of whole degrees, whose west edge lies from -180 to 179."""

    day: np.datetime64
    hours: tuple[int, ...]
    box: GeoBox

    @property
    def times(self) -> list[np.datetime64]:
        return [midnight(self.day) + np.timedelta64(hour, "h") for hour in self.hours]

    @property
    def area(self) -> list[int]:
        """The north, west, south and east edges, in whole degrees."""
        box = self.box
        return [round(edge) for edge in (box.north_deg, box.west_deg, box.south_deg, box.east_deg)]

    @property
    def name(self) -> str:
        """The stem of the file in the cache, which states the day, the hours and the area."""
        edges = "_".join(
            f"{side}_{edge}" for side, edge in zip(("north", "west", "south", "east"), self.area, strict=True)
        )
        return f"era5_{self.day}_hours_{'_'.join(f'{hour:02}' for hour in self.hours)}_{edges}"

    def unpublished(self, final: bool) -> Unpublished:
        expected = ERA5_LATENCY.due(self.day, final)
        return Unpublished(f"weather: {'final ERA5' if final else 'ERA5T'} for {self.day}", expected)

    def may_be_out(self, final: bool) -> bool:
        """Return whether final ERA5, or else ERA5T, can have been published by now."""
        count, unit = ERA5_LATENCY.final if final else ERA5_LATENCY.provisional
        # An issue may appear up to a month, or a day, before it is due.
        return bool(now() >= delayed(self.day, (count - 1, unit)))

    def is_within(self, entry: str) -> bool:
        """Return whether the cached file named `entry` contains these hours and this area."""
        if not (found := _ENTRY.fullmatch(entry)):
            return False
        hours, *edges = found.groups()
        north, west, south, east = map(int, edges)
        start = (self.box.west_deg - west) % 360
        around = east - west >= 360 or start + self.box.east_deg - self.box.west_deg <= east - west
        has_hours = set(self.hours) <= set(map(int, hours.split("_")[1:]))
        return has_hours and around and south <= self.box.south_deg and self.box.north_deg <= north


def box_around(boxes: Sequence[GeoBox]) -> GeoBox:
    """Return the smallest box of whole degrees that holds all `boxes`, also across the antimeridian."""
    longitudes = np.concatenate([np.linspace(box.west_deg, box.east_deg, 721) for box in boxes])
    box = GeoBox.around(np.array([(box.south_deg, box.north_deg) for box in boxes]), longitudes)
    # Rounding errors must not widen a box of whole degrees.
    west = math.floor(round(box.west_deg, 9))
    east = min(math.ceil(round(box.east_deg, 9)), west + 360)
    return GeoBox(math.floor(box.south_deg), math.ceil(box.north_deg), west, east)


def orders(need: Need) -> list[Order]:
    """Return the orders for the area that the rays cross, in the hours around the take.

    A take that crosses midnight needs one order for each day.
    """
    assert need.scene, "only the orbit is needed before the scene is placed"
    whole = box_around(need.scene.ray_boxes)
    by_day = itertools.groupby(steps_around(need.span, "h"), key=lambda time: time.astype("datetime64[D]"))
    return [
        Order(day, tuple(int((time - day) // np.timedelta64(1, "h")) for time in times), whole)
        for day, times in by_day
    ]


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
        raise file.refusal("does not contain all the requested hours")
    for epoch in epochs:
        EpochStore.read(epoch, [order.box])
    return not any(epoch.preliminary for epoch in epochs)


def _folder(store: StoreName, final: bool) -> str:
    return f"weather/{store}/{'final' if final else 'preliminary'}"
