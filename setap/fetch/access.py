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
    """The paths of the sources, and what fetches their missing inputs; None unless downloads are enabled."""
    names = {source: scene_name(source) for source in sources}
    if not settings.fetch.enabled:
        for name in filter(None, names.values()):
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
    """The SLC's name, if `source` is just that and no file."""
    name = os.fspath(source).removesuffix(".zip").removesuffix(".SAFE")
    return name if SLC_NAME.fullmatch(name) and not os.path.lexists(source) else None
