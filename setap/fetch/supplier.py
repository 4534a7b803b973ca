"""Meeting a run's needs from the cache or the network, and deciding when a lesser input will do."""

import contextlib
from pathlib import Path
from typing import Self

from setap.fetch import calibration, maps, orbits, terrain, tide_model
from setap.fetch.bursts import scene_of
from setap.fetch.names import AsfBurst
from setap.fetch.scenes import fetch_scene
from setap.fetch.source import Source, Unpublished, open_services
from setap.fetch.weather import era5
from setap.inputs.kinds import LATENCIES
from setap.model.provenance import Role
from setap.pipeline.sources import Need
from setap.product.names import product_stem
from setap.settings.schema import Settings

# The download of each kind of input. Those that have a latency in the registry are issued twice.
ISSUED_TWICE: dict[Role, Source] = {Role.ORBIT: orbits, Role.IONEX: maps, Role.WEATHER: era5}
ISSUED_ONCE = {
    Role.DEM: terrain.tiles,
    Role.GEOID: terrain.geoid,
    Role.TIDE_MODEL: tide_model.harmonics,
    Role.CALIBRATION: calibration.current,
}


class Downloads:
    """The downloads of a run with these `settings`; a context manager that closes its `services`."""

    def __init__(self, settings: Settings) -> None:
        self._stack = contextlib.ExitStack()
        self.services = self._stack.enter_context(open_services(settings))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def scene(self, name: str) -> Path:
        """Return the manifest and annotations of the SLC `name`, downloading them if need be."""
        return fetch_scene(self.services, name)

    def scene_of(self, burst: AsfBurst) -> Path:
        """Return the manifest and annotations of the SLC that holds `burst`, downloading them if need be."""
        return self.scene(scene_of(self.services, burst))

    def supply(self, need: Need) -> list[Path]:
        """Return the files that meet `need`, from the cache or the network.

        Only "not published" leads to a provisional issue, and only if allowed; an outage never does.

        Raises
        ------
        NotYetAvailableError
            If the input is not published yet, or a service fails.
        MissingInputError
            If it is long overdue, or credentials are missing.
        """
        services = self.services
        cache = services.cache
        if need.role in ISSUED_ONCE:
            return ISSUED_ONCE[need.role](services, need)
        source, setting = ISSUED_TWICE[need.role], LATENCIES[need.role].allowed_by
        if final := source.cached(services, need, final=True):
            return final
        allowed = getattr(services.settings.fetch, setting)
        lesser = source.cached(services, need, final=False) if allowed else []
        question = f"{need.role}-{product_stem(need.take)}"
        if (lesser or need.has_provisional) and cache.asked_lately(question):
            return lesser
        try:
            return source.download(services, need, final=True)
        except Unpublished as reason:
            cache.note_asked(question)
            if lesser or need.has_provisional:
                return lesser
            if not allowed:
                raise reason.error(f", or set fetch.{setting} = true") from None
        try:
            return source.download(services, need, final=False)
        except Unpublished as reason:
            raise reason.error() from None
