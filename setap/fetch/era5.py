"""ERA5, from whichever store the settings name: which hours and area a take needs, and when they are out."""

import itertools
import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from setap.errors import UsageError
from setap.fetch.source import Services, Unpublished
from setap.inputs.files import InputFile
from setap.inputs.weather.epoch import assemble
from setap.inputs.weather.formats import reader_of
from setap.inputs.weather.store import EpochStore
from setap.model.places import GeoBox
from setap.model.times import TimeSpan, midnight, now, steps_around
from setap.pipeline.sources import Need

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
        """North, west, south, east."""
        return [
            round(edge)
            for edge in (self.box.north_deg, self.box.west_deg, self.box.south_deg, self.box.east_deg)
        ]

    @property
    def name(self) -> str:
        edges = "_".join(
            f"{side}_{edge}" for side, edge in zip(("north", "west", "south", "east"), self.area, strict=True)
        )
        return f"era5_{self.day}_hours_{'_'.join(f'{hour:02}' for hour in self.hours)}_{edges}"

    def unpublished(self, final: bool) -> Unpublished:
        """ERA5T is five days behind; final ERA5 follows two to three months after the month's end."""
        expected = self._later(4, "M") if final else self._later(6, "D")
        return Unpublished(f"weather: {'final ERA5' if final else 'ERA5T'} for {self.day}", expected)

    def may_be_out(self, final: bool) -> bool:
        return bool(now() >= (self._later(3, "M") if final else self._later(5, "D")))

    def _later(self, count: int, unit: Literal["M", "D"]) -> np.datetime64:
        """The start of the month or day that many after this one."""
        start: np.datetime64 = self.day.astype(f"datetime64[{unit}]")
        return start + np.timedelta64(count, unit)

    def is_within(self, entry: str) -> bool:
        if not (found := _ENTRY.fullmatch(entry)):
            return False
        north, west, south, east = map(int, found.groups()[1:])
        start = (self.box.west_deg - west) % 360
        around = east - west >= 360 or start + self.box.east_deg - self.box.west_deg <= east - west
        has_hours = set(self.hours) <= set(map(int, found[1].split("_")[1:]))
        return has_hours and around and south <= self.box.south_deg and self.box.north_deg <= north


def cached(services: Services, need: Need, final: bool) -> list[Path]:
    paths = [
        _cached(services, order, True) or (None if final else _cached(services, order, False))
        for order in orders(need)
    ]
    return [path for path in paths if path] if all(paths) else []


def download(services: Services, need: Need, final: bool) -> list[Path]:
    wanted = orders(need)
    # Asking the CDS for what it cannot have yet would only wait in its queue to fail.
    for order in wanted:
        if not order.may_be_out(final):
            raise order.unpublished(final)
    return [_cached(services, order, True) or _download(services, order, final) for order in wanted]


def orders(need: Need) -> list[Order]:
    """The area that the rays cross, for the hours around the take; across midnight, one order a day."""
    assert need.scene, "only the orbit is needed before the scene is placed"
    boxes = need.scene.ray_boxes
    longitudes = np.concatenate([np.linspace(box.west_deg, box.east_deg, 721) for box in boxes])
    box = GeoBox.around(np.array([(box.south_deg, box.north_deg) for box in boxes]), longitudes)
    west = math.floor(box.west_deg)
    whole = GeoBox(
        math.floor(box.south_deg), math.ceil(box.north_deg), west, min(math.ceil(box.east_deg), west + 360)
    )
    by_day = itertools.groupby(steps_around(need.span, "h"), key=lambda time: time.astype("datetime64[D]"))
    return [
        Order(day, tuple(int((time - day) // np.timedelta64(1, "h")) for time in times), whole)
        for day, times in by_day
    ]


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
    store, urls = services.settings.fetch.weather, services.settings.urls
    retrieve: Callable[[Services, Order, bool, Path], None]
    try:
        if store == "arco":
            from setap.fetch.arco import retrieve
        else:
            from setap.fetch.cds import retrieve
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
