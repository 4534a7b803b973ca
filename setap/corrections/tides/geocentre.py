"""The tidal motion of the geocentre, which is the difference between the two frames of ocean loading."""

import numpy as np

from setap.geometry.ellipsoid import east_north_up
from setap.model.arrays import Floats
from setap.model.loading import Phasors


def geocentre_loading_m(translation_ecef_m: Phasors, latitude_deg: Floats, longitude_deg: Floats) -> Phasors:
    """Compute the loading in the centre-of-mass frame minus the loading in the solid-earth frame.

    The IERS Conventions (2010), section 7.1.2, give `X(crust-fixed) = X(centre of mass) − dX`. Every site
    therefore moves by the same vector `dX`, away from the tidal bulge.

    Parameters
    ----------
    translation_ecef_m
        `dX` as `in-phase − i · cross-phase`, in metres, shaped (3, 11): X, Y and Z for each tide.
    latitude_deg, longitude_deg
        The sites, geodetic.

    Returns
    -------
    Phasors
        Up, west and south in metres, shaped (site, 3, 11) as in `LoadingSites`.
    """
    local_m = east_north_up(latitude_deg, longitude_deg) @ translation_ecef_m
    east_m, north_m, up_m = np.moveaxis(local_m, -2, 0)
    return np.stack([up_m, -east_m, -north_m], axis=-2)
