"""The time or the area that a file covers, in plain numbers, so that thousands are quickly sorted out."""

from typing import NamedTuple


class Coverage(NamedTuple):
    """What is known of a sound file without opening it. Whatever is None is unknown.

    Attributes
    ----------
    span_ns
        Its first and last time, in nanoseconds of UTC since 1970.
    has_timeless_part
        Whether something in it may serve at any time, as a weather model's orography does.
    cell_deg
        The south and west of the one-degree tile that its name gives.
    box_deg
        The south, north, west and east of its raster, with a margin of one sample.
    """

    span_ns: tuple[int, int] | None = None
    has_timeless_part: bool = False
    cell_deg: tuple[int, int] | None = None
    box_deg: tuple[float, float, float, float] | None = None


UNKNOWN = Coverage()
