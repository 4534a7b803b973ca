"""Sun and Moon from JPL's DE421, through SPICE."""

import functools
import threading
from importlib import resources

import numpy as np
import spiceypy

from setap.corrections.tides.astronomy import DAY_S, celestial_to_terrestrial, days_from_j2000
from setap.corrections.tides.solid import SunAndMoon
from setap.errors import BadInputError
from setap.model.times import TimeSpan, seconds_since

_STEP_S = 10.0
_LAST_DATE = np.datetime64("2053-10-01")
_SUN = 10
_MOON = 301
_EARTH = 399
# SPICE keeps global state.
_SPICE = threading.Lock()


def sun_and_moon(span: TimeSpan, epoch: np.datetime64) -> SunAndMoon:
    """Return the geometric positions of the Sun and the Moon every ten seconds over `span`.

    Positions are Earth-fixed, in metres, and times are seconds from `epoch`. The ephemeris ends in 2053.
    """
    if span.stop > _LAST_DATE:
        raise BadInputError(f"{span} is after the end of the DE421 ephemeris", "use --skip solid-tide")
    first_s = seconds_since(span.start, epoch) // _STEP_S * _STEP_S
    time_s = np.arange(first_s, seconds_since(span.stop, epoch) + 2 * _STEP_S, _STEP_S)
    utc_days, tt_days = days_from_j2000(epoch, time_s)
    with _SPICE:
        _load_kernel()
        # TT is used in place of TDB, from which it differs by under 2 ms.
        icrf_km = [
            [spiceypy.spkgps(body, day * DAY_S, "J2000", _EARTH)[0] for day in tt_days]
            for body in (_SUN, _MOON)
        ]
    rotations = celestial_to_terrestrial(utc_days, tt_days)
    sun_m, moon_m = np.einsum("tij,btj->bti", rotations, np.array(icrf_km) * 1000)
    return SunAndMoon(time_s, sun_m, moon_m)


@functools.cache
def _load_kernel() -> None:
    # The package's own path function warns once its Earth rotation table expires, though setap does not use
    # that table.
    spiceypy.furnsh(str(resources.files("skyfield_data") / "data" / "de421.bsp"))
