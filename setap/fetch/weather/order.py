"""The hours and the area of ERA5 that a take needs."""

import functools
import itertools
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from setap.fetch.services import Services, Unpublished
from setap.inputs.kinds import ARCO_LATENCY, ERA5_LATENCY, delayed
from setap.inputs.weather.epoch import assemble
from setap.inputs.weather.formats import reader_of
from setap.inputs.weather.store import EpochStore
from setap.io.input_file import InputFile
from setap.model.places import GeoBox
from setap.model.times import TimeSpan, midnight, now, steps_around
from setap.processing.sources import Need

_ENTRY = re.compile(r".*_hours((?:_\d\d)+)_north_(-?\d+)_west_(-?\d+)_south_(-?\d+)_east_(-?\d+)\.\w+")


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

    def unpublished(self, final: bool, from_cds: bool) -> Unpublished:
        expected = (ERA5_LATENCY if from_cds else ARCO_LATENCY).due(self.day, final)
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
    """Return the orders for the area that the rays cross, in the hours around the take."""
    assert need.scene, "only the orbit is needed before the scene is placed"
    return orders_over(need.span, need.scene.ray_boxes)


def orders_over(span: TimeSpan, boxes: Sequence[GeoBox]) -> list[Order]:
    """Return the orders for the hours around `span`. There are two if those hours cross midnight."""
    whole = box_around(boxes)
    by_day = itertools.groupby(steps_around(span, "h"), key=lambda time: time.astype("datetime64[D]"))
    return [
        Order(day, tuple(int((time - day) // np.timedelta64(1, "h")) for time in times), whole)
        for day, times in by_day
    ]


def entry_name(order: Order, model_levels: bool, from_cds: bool, final: bool) -> str:
    """Return the name of an order's file in the cache.

    A product records the file name, so the name distinguishes ARCO's files from those of the CDS.
    """
    name = f"{order.name}.grib" if from_cds else f"{order.name.replace('_hours_', '_arco_hours_')}.nc"
    return f"{_folder(model_levels, from_cds, final)}/{name}"


def cached_entry(services: Services, order: Order, model_levels: bool, final: bool) -> Path | None:
    """Return a cached file that contains the order. Unless `final` is set, it may be ERA5T."""
    find = functools.partial(_find_entry, services, order, model_levels)
    return find(final=True) or (None if final else find(final=False))


def lacking_orders(services: Services, wanted: Iterable[Order], model_levels: bool) -> list[Order]:
    """Return the orders that may have been published, and whose best issue is not in the cache."""
    only_final = not services.settings.fetch.allow_era5t
    return [
        order
        for order in dict.fromkeys(wanted)
        if order.may_be_out(only_final)
        and not cached_entry(services, order, model_levels, final=order.may_be_out(final=True))
    ]


def _find_entry(services: Services, order: Order, model_levels: bool, final: bool) -> Path | None:
    """Both services have the same data, so a change of the source does not cause a new download."""
    origins = [] if services.settings.fetch.weather.startswith("arco") else [True]
    # ARCO's ERA5T is on pressure levels, even in the folder of the model levels.
    if final or not (model_levels and services.weather.keeps_levels):
        origins.append(False)
    for from_cds in origins:
        entries = services.cache.find(f"{_folder(model_levels, from_cds, final)}/era5_{order.day}_*")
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


def _folder(model_levels: bool, from_cds: bool, final: bool) -> str:
    stores = ("pressure-levels", "model-levels") if from_cds else ("arco-pressure-levels", "arco")
    return f"weather/{stores[model_levels]}/{'final' if final else 'preliminary'}"
