"""Supplying a run's inputs from the cache or the network, and deciding when a provisional one is used."""

import contextlib
from pathlib import Path
from typing import Self

from setap.fetch import calibration, orbits, static_inputs, tec_maps
from setap.fetch.names import AsfBurst
from setap.fetch.scenes import cached_scene, fetch_scene, scene_of
from setap.fetch.services import TwoIssueSource, Unpublished, open_services
from setap.fetch.weather import era5
from setap.fetch.weather.source import cds_key
from setap.inputs.kinds import LATENCIES
from setap.model.provenance import Role
from setap.processing.sources import Need
from setap.product.names import product_stem
from setap.settings.schema import Settings

# These tables give the download of each kind of input. Kinds with a latency also have a provisional issue.
ISSUED_TWICE: dict[Role, TwoIssueSource] = {Role.ORBIT: orbits, Role.IONEX: tec_maps, Role.WEATHER: era5}
ISSUED_ONCE = {
    Role.DEM: static_inputs.tiles,
    Role.GEOID: static_inputs.geoid,
    Role.TIDE_MODEL: static_inputs.harmonics,
    Role.CALIBRATION: calibration.current,
}


class Downloads:
    """The downloads of a run, as a context manager that closes its `services`."""

    def __init__(self, settings: Settings) -> None:
        self._stack = contextlib.ExitStack()
        self.services = self._stack.enter_context(open_services(settings))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def check_weather(self) -> None:
        """Find out now whether the CDS can be used, if the run may need it, and not after other downloads."""
        settings = self.services.settings
        if settings.layers.troposphere and not settings.inputs.weather:
            cds_key(self.services)

    def scene(self, name: str) -> Path:
        """Return the manifest and annotations of an SLC, downloading them if necessary."""
        if not cached_scene(self.services, name):
            self.check_weather()
        return fetch_scene(self.services, name)

    def scene_of(self, burst: AsfBurst) -> Path:
        """Return the manifest and annotations of the SLC that contains a burst."""
        return self.scene(scene_of(self.services, burst))

    def supply(self, need: Need) -> list[Path]:
        """Return the files that meet `need`, from the cache or the network.

        A provisional issue is used only if it is allowed and the final one is unpublished, never because of
        an outage. An unpublished input or an outage raises `NotYetAvailableError`. A long overdue input or
        missing credentials raise `MissingInputError`.
        """
        services = self.services
        cache = services.cache
        if need.role in ISSUED_ONCE:
            return ISSUED_ONCE[need.role](services, need)
        source, setting = ISSUED_TWICE[need.role], LATENCIES[need.role].allowed_by
        if final := source.cached(services, need, final=True):
            return final
        allowed = getattr(services.settings.fetch, setting)
        provisional = source.cached(services, need, final=False) if allowed else []
        question = f"{need.role}-{product_stem(need.take)}"
        if (provisional or need.has_provisional) and cache.asked_lately(question):
            return provisional
        try:
            return source.download(services, need, final=True)
        except Unpublished as reason:
            cache.note_asked(question)
            if provisional or need.has_provisional:
                return provisional
            if not allowed:
                raise reason.error(f", or set fetch.{setting} = true") from None
        try:
            return source.download(services, need, final=False)
        except Unpublished as reason:
            raise reason.error() from None
