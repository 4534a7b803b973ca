"""The entry point for downloads. The network libraries are imported only if downloads are enabled."""

import contextlib
import os
from collections.abc import Iterator, Sequence
from pathlib import Path

from setap.errors import MissingInputError, UsageError
from setap.fetch.names import asf_burst, name_to_fetch, scene_name
from setap.processing.sources import Supplier
from setap.settings.schema import Settings

__all__ = ["open_sources", "scene_name"]


@contextlib.contextmanager
def open_sources(
    sources: Sequence[str | os.PathLike[str]], settings: Settings
) -> Iterator[tuple[list[Path], Supplier | None]]:
    """Yield the paths of the sources, and the supplier of missing inputs, or None if downloads are off.

    A source may be the name of an SLC or of one of ASF's bursts. A burst's name yields its whole SLC, so the
    settings must select that burst, as `with_named_bursts` arranges.
    """
    if not settings.fetch.enabled:
        if name := next(filter(None, map(name_to_fetch, sources)), None):
            raise MissingInputError(
                "no such file or folder", "add --fetch to download its annotations", subject=name
            )
        yield [Path(source) for source in sources], None
        return
    for burst in filter(None, map(asf_burst, sources)):
        if burst.burst_id not in settings.selection.burst_ids:
            raise UsageError(
                "is a burst, but the settings select its whole scene",
                f"add {burst.burst_id} to selection.burst_ids",
                subject=burst.name,
            )
    from setap.fetch.supplier import Downloads

    with Downloads(settings) as downloads:

        def path_of(source: str | os.PathLike[str]) -> Path:
            if burst := asf_burst(source):
                return downloads.scene_of(burst)
            if scene := scene_name(source):
                return downloads.scene(scene)
            return Path(source)

        yield list(dict.fromkeys(map(path_of, sources))), downloads.supply
