"""Choosing between ARCO-ERA5, which costs traffic, and the Climate Data Store, which costs waiting."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass

from setap.errors import SetapError
from setap.fetch.http import OutageError
from setap.fetch.meter import byte_size
from setap.fetch.services import Services, ServiceState
from setap.fetch.weather import cds
from setap.fetch.weather.batches import batches
from setap.fetch.weather.order import Order, cached_entry, lacking_orders
from setap.messages import counted
from setap.model.places import GeoBox

log = logging.getLogger(__name__)

# A job may be queued for three hours, in which even a link of 1 MB/s downloads this much.
JOB_BYTES = 10_000_000_000

_STEP_DEG = 0.25
# The rays and the rounding to whole degrees add this much to an area's height and width.
_MARGIN_DEG = 2.0
_ARCO_ROW_BYTES = 1440 * 4
_ARCO_BLOCK_BYTES = 512 * 1024
# This share was measured on simulated fields. Real fields will differ somewhat.
_ARCO_COMPRESSED_SHARE = 0.65


def cds_key(services: Services) -> str | None:
    """Return the key if the run's weather comes from the CDS.

    The first call tests the account, and turns to ARCO-ERA5 if it cannot be used. An outage of the CDS is no
    reason for that, since the user has chosen it and may have jobs there.
    """
    source = services.weather
    if source.uses_cds and not source.is_tested:
        source.is_tested = True
        state, advice = _access(services, source.model_levels)
        if state is ServiceState.NO_ACCOUNT:
            log.info("No Climate Data Store key was found, so ERA5 comes from ARCO-ERA5")
            source.uses_cds = False
        elif state not in (*cds.USABLE, ServiceState.DOWN):
            turn_to_arco(services, advice)
    return cds.find_key() if source.uses_cds else None


def turn_to_arco(services: Services, reason: str | SetapError) -> None:
    """Take the rest of the run's weather from ARCO-ERA5, on the same levels."""
    log.warning("ERA5 comes from ARCO-ERA5, because the Climate Data Store cannot be used: %s", reason)
    services.weather.uses_cds = False


def _access(services: Services, model_levels: bool) -> tuple[ServiceState, str]:
    try:
        return cds.access(services, cds.MODEL_LEVELS if model_levels else cds.PRESSURE_LEVELS)
    except OutageError as error:
        return ServiceState.DOWN, str(error)


def estimated_bytes(box: GeoBox, model_levels: bool, from_cds: bool) -> int:
    """Estimate the download of one hour of weather for a grid in `box`, if the server honours ranges."""
    fields = 2 * 137 + 2 if model_levels else 3 * 37
    rows = (box.north_deg - box.south_deg + _MARGIN_DEG) / _STEP_DEG + 1
    columns = (box.east_deg - box.west_deg + _MARGIN_DEG) / _STEP_DEG + 1
    if from_cds:
        # GRIB has 16 bits for a value, and on model levels each header lists the 276 coefficients.
        field_bytes = 2 * rows * columns + (1300 if model_levels else 110)
    else:
        # Whole rows are read, and on average half a block more at each end.
        field_bytes = (rows * _ARCO_ROW_BYTES + _ARCO_BLOCK_BYTES) * _ARCO_COMPRESSED_SHARE
    return math.ceil(fields * field_bytes)


@dataclass(frozen=True)
class WeatherWork:
    """The weather that the cache lacks for a series, on one kind of levels."""

    orders: Sequence[Order]
    box: GeoBox
    model_levels: bool

    @property
    def levels(self) -> str:
        return "model levels" if self.model_levels else "pressure levels"

    @property
    def jobs(self) -> int:
        groups = batches(self.orders, self.model_levels)
        return sum(len(cds.requests_for(batch, self.model_levels)) for batch in groups)

    def size(self, from_cds: bool) -> int:
        hours = sum(len(order.hours) for order in self.orders)
        return hours * estimated_bytes(self.box, self.model_levels, from_cds)

    def cost(self, from_cds: bool) -> str:
        size = byte_size(self.size(from_cds))
        if from_cds:
            return f"the CDS ({counted(self.jobs, 'job')} and about {size} on {self.levels})"
        return f"ARCO-ERA5 (about {size} on {self.levels})"


def choose_for_series(
    services: Services, orders: Sequence[Order], box: GeoBox, model_levels: bool | None
) -> tuple[int, str]:
    """Settle `services.weather` for a series over `box`, and return the bytes to download and the reason.

    `model_levels` is the kind of levels that other dates of the series have, or None if there are none yet.
    The reason is empty if the cache has all the weather.
    """
    source = services.weather

    def work(model_levels: bool) -> WeatherWork:
        return WeatherWork(lacking_orders(services, orders, model_levels), box, model_levels)

    if services.settings.fetch.weather != "auto":
        if not (own := work(source.model_levels)).orders:
            return 0, ""
        from_cds = bool(cds_key(services))
        return own.size(from_cds), f"ERA5 comes from {own.cost(from_cds)}"

    source.is_tested = source.keeps_levels = True
    source.model_levels = _reach_all(services, orders) if model_levels is None else model_levels
    at_arco = work(source.model_levels)
    size = at_arco.size(from_cds=False)
    if size <= JOB_BYTES:
        return size, f"ERA5 comes from {at_arco.cost(False)}" if size else ""
    # Model levels need two jobs for each month, which hardly any series repays.
    at_cds = work(bool(model_levels))
    remark = ""
    if size > at_cds.jobs * JOB_BYTES:
        state, advice = _access(services, at_cds.model_levels) if at_cds.jobs else (cds.USABLE[0], "")
        if state in cds.USABLE:
            source.uses_cds, source.model_levels = True, at_cds.model_levels
            reason = f"ERA5 comes from {at_cds.cost(True)}, not from {at_arco.cost(False)}"
            return at_cds.size(from_cds=True), f"{reason}; --era5 overrides this"
        if state is ServiceState.NO_ACCOUNT:
            remark = ", for which no key was found"
        else:
            turn_to_arco(services, advice)
    reason = f"ERA5 comes from {at_arco.cost(False)}, not from {at_cds.cost(True)}{remark}"
    return size, f"{reason}; --era5 overrides this"


def _reach_all(services: Services, orders: Sequence[Order]) -> bool:
    """Return whether ARCO-ERA5's model levels serve every date that its pressure levels would serve."""
    from setap.fetch.weather import arco

    if not services.settings.fetch.allow_era5t:
        return True
    days = [
        order.day
        for order in orders
        if order.may_be_out(final=False) and not cached_entry(services, order, model_levels=True, final=True)
    ]
    if not days:
        return True
    end = arco.open_store(services.http, services.settings.urls.arco, arco.MODEL_LEVELS).last_day
    if max(days) > end:
        log.warning("ARCO-ERA5's model levels end on %s, so all dates get the 37 pressure levels", end)
    return bool(max(days) <= end)
