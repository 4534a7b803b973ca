"""Time scales, Earth rotation and the tidal arguments, through ERFA."""

import erfa
import numpy as np

from setap.model.arrays import Floats
from setap.model.times import seconds_since

J2000 = np.datetime64("2000-01-01T12:00:00", "ns")
J2000_JULIAN_DATE = 2_451_545.0
DAY_S = 86_400.0
_TT_MINUS_TAI_S = 32.184


def tai_minus_utc_s(time: np.datetime64) -> float:
    """Return TAI minus UTC in seconds at the UTC `time`, from ERFA's table of leap seconds.

    After the last known leap second its offset is kept without a warning, since one second is negligible for
    a tide.
    """
    leaps = erfa.leap_seconds.get()
    month = int(time.astype("datetime64[M]").astype(np.int64))
    return float(leaps["tai_utc"][(leaps["year"] - 1970) * 12 + leaps["month"] - 1 <= month][-1])


def days_from_j2000(epoch: np.datetime64, time_s: Floats) -> tuple[Floats, Floats]:
    """Count the days from J2000 in UTC and in TT = TAI + 32.184 s.

    Parameters
    ----------
    epoch
        A UTC time.
    time_s
        Seconds from `epoch`.

    Returns
    -------
    utc_days
        Days in UTC, which replaces UT1 here and changes the tide by less than 0.02 mm.
    tt_days
        Days in Terrestrial Time.

    References
    ----------
    ERFA, routines `eraDat` and `eraTaitt`.
    """
    utc_days = (seconds_since(epoch, J2000) + time_s) / DAY_S
    return utc_days, utc_days + (tai_minus_utc_s(epoch) + _TT_MINUS_TAI_S) / DAY_S


def celestial_to_terrestrial(utc_days: Floats, tt_days: Floats) -> Floats:
    """Compute the rotation from the ICRF to the Earth-fixed frame (IAU 2000B), without polar motion.

    Parameters
    ----------
    utc_days, tt_days
        The times, as `days_from_j2000` gives them.

    Returns
    -------
    Floats
        Matrices shaped (..., 3, 3).

    References
    ----------
    ERFA, routine `eraC2t00b`, which follows the IERS Conventions (2003).
    """
    return np.asarray(erfa.c2t00b(J2000_JULIAN_DATE, tt_days, J2000_JULIAN_DATE, utc_days, 0.0, 0.0))


def doodson_arguments_rad(epoch: np.datetime64, time_s: Floats) -> Floats:
    """Compute Doodson's arguments from Delaunay's (IERS Conventions 2010, equation 5.43).

    Parameters
    ----------
    epoch
        A UTC time.
    time_s
        Seconds from `epoch`.

    Returns
    -------
    Floats
        τ, s, h, p, N' and p_s in radians, along a new last axis.
    """
    utc_days, tt_days = days_from_j2000(epoch, time_s)
    centuries = tt_days / 36_525
    node = erfa.faom03(centuries)
    moon = erfa.faf03(centuries) + node
    sun = moon - erfa.fad03(centuries)
    lunar_time = erfa.gmst06(J2000_JULIAN_DATE, utc_days, J2000_JULIAN_DATE, tt_days) + np.pi - moon
    arguments = lunar_time, moon, sun, moon - erfa.fal03(centuries), -node, sun - erfa.falp03(centuries)
    return np.stack(arguments, axis=-1)
