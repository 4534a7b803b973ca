"""An annotation's state vectors around a leap second."""

import dataclasses

import numpy as np

from setap.files.input_file import InputFile
from setap.geometry.orbit import norm
from setap.model.orbit import StateVectors
from setap.model.times import SECOND, TimeSpan, iso, utc


def stamp(text: str) -> np.datetime64:
    """Parse a UTC time. A leap second is read as the first second of the next day."""
    if "T23:59:60" in text:
        return utc(text.replace("T23:59:60", "T23:59:59")) + SECOND
    return utc(text)


def leap_date(span: TimeSpan) -> np.datetime64 | None:
    """Return the midnight within `span` that a leap second could precede, if there is one."""
    month = span.stop.astype("datetime64[M]")
    midnight = np.datetime64(month, "ns")
    is_january_or_july = month.astype(np.int64) % 6 == 0
    return midnight if is_january_or_july and span.start <= midnight else None


def without_leap(vectors: StateVectors, image: TimeSpan, file: InputFile) -> StateVectors:
    """Move the UTC `vectors` beyond a leap second into the time scale of the `image`.

    An orbit fit needs uniform time. The leap shows as a step in which the satellite flew one second longer
    than the time stamps say. An image that itself spans the leap second is refused, since its lines have no
    common time scale.
    """
    if len(vectors.times) < 2 or (midnight := leap_date(vectors.span.widened(1.0))) is None:
        return vectors
    speed_m_s = norm(vectors.velocity_ecef_m_s.clip(-1e5, 1e5)).clip(min=1.0)
    flown_s = norm(np.diff(vectors.position_ecef_m.clip(-1e9, 1e9), axis=0)) / speed_m_s[1:]
    is_leap = np.abs(flown_s - np.diff(vectors.times) / SECOND - 1) < 0.05
    is_leap &= (vectors.times[:-1] < midnight + SECOND) & (vectors.times[1:] >= midnight)
    if not is_leap.any():
        return vectors
    if image.start < midnight < image.stop:
        raise file.refusal(
            f"spans the leap second before {iso(midnight)[:10]}, so its lines have no one time scale",
            "use only bursts from one side of it",
        )
    times = vectors.times.copy()
    first_after = int(is_leap.argmax()) + 1
    if image.start < midnight:
        times[first_after:] += SECOND
    else:
        times[:first_after] -= SECOND
    return dataclasses.replace(vectors, times=times)
