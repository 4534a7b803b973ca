"""The bistatic azimuth shift that remains after the SLC processor's bulk correction (equation 6)."""

from collections.abc import Sequence

import numpy as np

from setap.model.arrays import Floats
from setap.model.slc import Swath

REFERENCE_SWATH = {"IW": "IW2", "EW": "EW3"}
# Azimuth times are annotated to 1 µs, so valid values scatter by a few; IPF 2.36 has milliseconds.
_MOST_SCATTER_S = 2e-5
# No swath is this far from the middle one. The limit detects a subset whose tie points are all offset.
_FARTHEST_S = 1e-3


def bistatic_shift_s(range_time_s: Floats, reference_range_time_s: float, swath: Swath) -> Floats:
    """Compute the bistatic azimuth shift as ESA stores it: minus equation 6.

    Parameters
    ----------
    range_time_s
        Two-way range times in seconds.
    reference_range_time_s
        The two-way range time in seconds that the bulk shift was made for.
    swath
        The swath, for its rank and pulse repetition interval.

    Returns
    -------
    Floats
        Seconds of azimuth time, for each range time.

    References
    ----------
    Gisinger et al. (2022), equation 6.
    """
    return -(reference_range_time_s / 2 + range_time_s / 2 - swath.rank * swath.pulse_interval_s)


def reference_range_time_s(swaths: Sequence[Swath]) -> float | None:
    """Return `τ_mid` of equation 6, the two-way range time of a slice's bulk bistatic correction.

    Parameters
    ----------
    swaths
        The swaths of the slice.

    Returns
    -------
    float or None
        The middle of IW2, EW3 or the stripmap beam, in seconds. None if that swath is absent.

    References
    ----------
    Gisinger et al. (2022), equation 6.
    """
    wanted = REFERENCE_SWATH.get(swaths[0].mode, swaths[0].name)
    return next((swath.middle_range_time_s for swath in swaths if swath.name == wanted), None)


def recovered_range_time_s(swaths: Sequence[Swath]) -> float | None:
    """Recover `τ_mid` of equation 6 from the geolocation grids, as `τ − 2 (t − t_burst)`.

    A tie point on a burst's first line is annotated later than the line, by half the difference between its
    range time and `τ_mid`.

    Parameters
    ----------
    swaths
        The swaths of the slice that are available.

    Returns
    -------
    float or None
        Two-way range time in seconds. None if the grids do not determine it.

    References
    ----------
    Gisinger et al. (2022), equation 6.
    """
    if not swaths:
        return None
    grids = [swath.geolocation for swath in swaths]
    estimates_s = np.concatenate([grid.range_time_s - 2 * grid.lag_s for grid in grids])
    estimates_s = np.sort(estimates_s[~np.isnan(estimates_s)])
    if len(estimates_s) < 2 or np.ptp(estimates_s) > _MOST_SCATTER_S:
        return None
    reference_s = float(np.mean(estimates_s))
    return reference_s if abs(reference_s - swaths[0].middle_range_time_s) < _FARTHEST_S else None
