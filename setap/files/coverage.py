"""The time or the area that a file covers, as plain numbers, so that thousands can be filtered quickly."""

from typing import NamedTuple


class Coverage(NamedTuple):
    """What is known about an undamaged file without opening it. None means unknown.

    Attributes
    ----------
    span_ns
        The first and last time, in nanoseconds of UTC since 1970.
    has_timeless_part
        Whether the file has data that are valid at any time, such as a weather model's orography.
    cell_deg
        The south and west edges of the one-degree tile that the file's name states.
    box_deg
        The south, north, west and east edges of the raster, with a margin of one sample.
    """

    span_ns: tuple[int, int] | None = None
    has_timeless_part: bool = False
    cell_deg: tuple[int, int] | None = None
    box_deg: tuple[float, float, float, float] | None = None


UNKNOWN = Coverage()
