"""The one door to the network."""

import contextlib
import os
from collections.abc import Iterator, Sequence
from pathlib import Path

from setap.errors import MissingInputError
from setap.inputs.slc.identity import SLC_NAME
from setap.pipeline.sources import Supplier
from setap.settings.schema import Settings


@contextlib.contextmanager
def open_sources(
    sources: Sequence[str | os.PathLike[str]], settings: Settings
) -> Iterator[tuple[list[Path], Supplier | None]]:
    """Yield the paths of the sources, and what fetches their missing inputs.

    Parameters
    ----------
    sources
        Files, folders, or names of SLCs to download.
    settings
        Unless they enable downloads, the supplier that is yielded is None.

    Raises
    ------
    MissingInputError
        If a source is only a name, and downloads are off.
    """
    names = {source: scene_name(source) for source in sources}
    if not settings.fetch.enabled:
        if name := next(filter(None, names.values()), None):
            raise MissingInputError(
                f"{name}: no such file or folder; with --fetch its annotations are downloaded"
            )
        yield [Path(source) for source in sources], None
        return
    from setap.fetch.supplier import Downloads

    with Downloads(settings) as downloads:
        yield (
            [downloads.scene(name) if name else Path(source) for source, name in names.items()],
            downloads.supply,
        )


def scene_name(source: str | os.PathLike[str]) -> str | None:
    """Return the SLC's name if `source` is just that and no file, or else None."""
    name = os.fspath(source).removesuffix(".zip").removesuffix(".SAFE")
    return name if SLC_NAME.fullmatch(name) and not os.path.lexists(source) else None
