"""Choosing the TEC maps of a data take among IONEX files."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from setap.errors import MissingInputError
from setap.files.input_file import InputFile
from setap.inputs.ionex import QUALITIES, IonexFile, IonexHeader, read_header, read_maps
from setap.inputs.nearness import nearest_in_time, split_by_time
from setap.inputs.used import UsedInput, peek_at_each
from setap.messages import printable
from setap.model.atmosphere import TecMaps
from setap.model.provenance import Role
from setap.model.times import SECOND, TimeSpan, iso, midnight

_LONGEST_INTERVAL_S = 6 * 3600.0


@dataclass(frozen=True)
class ChosenMaps:
    """The TEC maps around a take, and the files that they come from."""

    maps: TecMaps
    used: tuple[UsedInput, ...]


def select_maps(files: Sequence[InputFile], span: TimeSpan) -> ChosenMaps:
    """Choose the TEC maps around `span`: final before rapid, then CODE before other centres.

    One day's 24:00 map differs from the next day's 00:00 map. The file of the day on which the take starts
    provides midnight for the whole take, and another file only adds the maps that it lacks. A map without
    electrons is refused, as are two differing files of one centre and day.
    """
    wanted = span.widened(_LONGEST_INTERVAL_S)
    candidates, far = split_by_time(files, wanted)
    headers = peek_at_each(candidates, read_header)
    near = [header for header in headers if header.span.overlaps(wanted)]
    near.sort(key=lambda header: (_rank(header), header.file))
    header_of = {header.file: header for header in near}
    read = peek_at_each(header_of, lambda file: read_maps(header_of[file], wanted))
    leads = [one for one in read if one.maps and _owns(one.header, span.start)]
    # Regional maps in an archive most likely cover another place.
    leads.sort(key=lambda one: one.header.file.archived and not _is_global(one))
    for lead in leads:
        same_shell = [one for one in read if abs(one.shell_radius_m - lead.shell_radius_m) < 1000]
        same_shell.sort(key=lambda one: (_rank(one.header).quality, one.header.centre != lead.header.centre))
        for other in lead, *same_shell:
            if chosen := _bracket(lead, other, span):
                _refuse_conflicts(lead, leads)
                return chosen

    headers += peek_at_each(nearest_in_time(far, span, 3), read_header)
    found = "; ".join(f"{printable(header.file.name)} has {header.span}" for header in (near or headers)[:3])
    raise MissingInputError(
        f"no IONEX maps enclose {span}{f' ({found})' if found else ''}",
        "add CODE's file for each of those days, or use --fetch, or --skip ionosphere",
        subject="ionosphere",
    )


class _Rank(NamedTuple):
    quality: int
    is_other_centre: bool
    centre: str


def _rank(header: IonexHeader) -> _Rank:
    return _Rank(QUALITIES.index(header.quality), header.centre != "CODE", header.centre)


def _is_global(ionex: IonexFile) -> bool:
    grid = next(iter(ionex.maps.values()))
    return bool(grid.longitude_step_deg * grid.values.shape[1] >= 360)


def _owns(header: IonexHeader, time: np.datetime64) -> bool:
    return bool(
        header.span.start <= time < header.span.stop or midnight(header.span.middle) == midnight(time)
    )


def _bracket(lead: IonexFile, other: IonexFile, span: TimeSpan) -> ChosenMaps | None:
    owners = {time: other for time in other.maps if not min(lead.maps) <= time <= max(lead.maps)}
    owners |= dict.fromkeys(lead.maps, lead)
    times = np.array(sorted(owners))
    first = np.searchsorted(times, span.start, "right") - 1
    last = np.searchsorted(times, span.stop)
    times = times[max(first, 0) : last + 1]
    if first < 0 or times[-1] < span.stop or np.diff(times).max() / SECOND > _LONGEST_INTERVAL_S:
        return None
    for time in times:
        if not (owners[time].maps[time].values > 0).any():
            cause = f"has no electrons anywhere in its map of {iso(time)[:16]} UTC"
            raise owners[time].header.file.refusal(cause, "use another centre's file for that day")
    headers = dict.fromkeys(owners[time].header for time in times)
    used = (
        UsedInput(h.file, Role.IONEX, printable(f"{h.centre} {h.quality}"), provisional=h.quality != "final")
        for h in headers
    )
    maps = TecMaps(times, tuple(owners[time].maps[time] for time in times), lead.shell_radius_m)
    return ChosenMaps(maps, tuple(used))


def _refuse_conflicts(lead: IonexFile, leads: Sequence[IonexFile]) -> None:
    for other in leads:
        if _rank(other.header) == _rank(lead.header) and other.header.span == lead.header.span:
            for time in other.maps.keys() & lead.maps.keys():
                if not np.array_equal(other.maps[time].values, lead.maps[time].values, equal_nan=True):
                    cause = f"has other maps than {other.header.file} for the same centre and day"
                    raise lead.header.file.refusal(cause, "keep one of them, or name one with --ionex")
