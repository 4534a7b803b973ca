"""Sources that are not files, but names of scenes or bursts to download."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from setap.errors import MissingInputError, UsageError
from setap.inputs.slc.identity import SLC_NAME
from setap.model.times import TimeSpan, parse_time
from setap.settings.schema import Settings
from setap.settings.toml import overridden

Source = str | os.PathLike[str]

_ASF_BURST = re.compile(
    r"S1_(?P<number>\d{6})_(?P<swath>IW[1-3]|EW[1-5])_(?P<start>\d{8}T\d{6})_[HV]{2}"
    r"(?P<suffix>_[0-9A-F]{4})-BURST",
    re.ASCII,
)


@dataclass(frozen=True)
class AsfBurst:
    """The parts of the name of one of ASF's bursts.

    Attributes
    ----------
    number
        ESA's relative burst ID.
    start
        The start time in UTC, truncated to the second.
    scene_suffix
        The end of the SLC's name, such as `_7C85`.
    """

    name: str
    number: int
    swath: str
    start: np.datetime64
    scene_suffix: str

    @property
    def burst_id(self) -> str:
        """The burst in the form that `selection.burst_ids` accepts."""
        return f"{self.number}_{self.swath.lower()}"


def scene_name(source: Source) -> str | None:
    """Return the SLC's name if `source` is such a name and not an existing file."""
    name = os.fspath(source).removesuffix(".zip").removesuffix(".SAFE")
    return name if SLC_NAME.fullmatch(name) and not os.path.lexists(source) else None


def named_span(name: str) -> TimeSpan:
    """Return the times in the name of an SLC or an ETAD product."""
    *_, start, stop, _orbit, _take, _id = name.split("_")
    try:
        return TimeSpan(parse_time(start), parse_time(stop))
    except ValueError:
        raise MissingInputError(
            "is neither a file nor a product name with valid times", "check the name", subject=name
        ) from None


def asf_burst(source: Source) -> AsfBurst | None:
    """Return the burst if `source` is ASF's name for one and not an existing file."""
    parts = _ASF_BURST.fullmatch(os.fspath(source))
    if not parts or os.path.lexists(source):
        return None
    try:
        start = parse_time(parts["start"])
    except ValueError:
        return None
    return AsfBurst(
        name=parts[0],
        number=int(parts["number"]),
        swath=parts["swath"],
        start=start,
        scene_suffix=parts["suffix"],
    )


def name_to_fetch(source: Source) -> str | None:
    """Return the name of the SLC or the burst that `source` stands for, or None if it is a path."""
    return burst.name if (burst := asf_burst(source)) else scene_name(source)


def with_named_bursts(sources: Sequence[Source], settings: Settings) -> Settings:
    """Return the settings with the named bursts selected, as --burst-id would select them.

    Other sources in the same run are refused, because they would be reduced to those bursts too.
    """
    bursts = [burst for source in sources if (burst := asf_burst(source))]
    if not bursts or not settings.fetch.enabled:
        return settings
    if others := [os.fspath(source) for source in sources if not asf_burst(source)]:
        raise UsageError(
            "cannot be combined with ASF burst names in one run",
            "process the bursts in a separate run, and give folders of inputs with --aux",
            subject=others[0],
        )
    wanted = sorted({burst.burst_id for burst in bursts})
    if settings.selection.burst_ids and not set(wanted) <= set(settings.selection.burst_ids):
        raise UsageError(
            "is a burst name, which conflicts with --burst-id or selection.burst_ids",
            "remove that option, or give the name of the whole scene",
            subject=bursts[0].name,
        )
    return overridden(settings, {"selection": {"burst_ids": settings.selection.burst_ids or wanted}})
