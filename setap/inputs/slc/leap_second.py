"""An annotation's state vectors around a leap second."""

import dataclasses

import numpy as np

from setap.files.input_file import InputFile
from setap.geometry.orbit import norm
from setap.model.orbit import StateVectors
from setap.model.times import SECOND, TimeSpan, iso, utc


def stamp(text: str) -> np.datetime64:
    """Read the UTC time in `text`. A leap second is taken for the first second of the next day."""
    if "T23:59:60" in text:
        return utc(text.replace("T23:59:60", "T23:59:59")) + SECOND
    return utc(text)


def leap_date(span: TimeSpan) -> np.datetime64 | None:
    """Return the midnight within `span` before which a leap second may be put, if there is one."""
    month = span.stop.astype("datetime64[M]")
    midnight = np.datetime64(month, "ns")
    is_january_or_july = month.astype(np.int64) % 6 == 0
    return midnight if is_january_or_july and span.start <= midnight else None


def without_leap(vectors: StateVectors, image: TimeSpan, file: InputFile) -> StateVectors:
    """Continue the time of an image over a leap second among its vectors, since a fit needs even time.

    The leap shows as a step in which the satellite flew a second longer than the stamps say.

    Parameters
    ----------
    vectors
        As annotated, in UTC.
    image
        From the first line to the last.
    file
        The annotation, for messages.

    Returns
    -------
    StateVectors
        The vectors, with those beyond a leap second moved into the time scale of the image.

    Raises
    ------
    BadInputError
        If the leap second lies within the image, whose lines then have no one time scale.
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
