"""Giving each ground point one burst, and a height if it has none."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from setap.geometry.ellipsoid import geodetic_to_ecef
from setap.mapping.frames import NO_BURST, Bid, BurstFrame, Claims, Placed
from setap.mapping.user_grid import Positions
from setap.model.arrays import Floats
from setap.model.constants import ECCENTRICITY_SQUARED
from setap.model.layers import HEIGHT
from setap.model.places import GeoBox, unwrap_deg
from setap.product.read.burst import ProductBurst


@dataclass
class Footprint:
    """The ground that one burst covers, on every date that has it.

    `frame` and `terrain_m`, the ellipsoidal heights of its nodes, are those of one date. On others the burst
    reaches up to `overhang` nodes farther.
    """

    frame: BurstFrame
    terrain_m: Floats
    dates: int = 1
    overhang: float = 0.0

    @classmethod
    def of(cls, burst: ProductBurst) -> "Footprint":
        """Take the footprint of a `burst` of an open product."""
        return cls(BurstFrame.of(burst), np.ascontiguousarray(burst.array(HEIGHT.variable)))

    def is_of(self, frame: BurstFrame) -> bool:
        """Tell whether `frame` is this burst on some date of the same track, and not a neighbour."""
        if frame.swath != self.frame.swath:
            return False
        (row,), _ = self.frame.nodes_of(frame.landmarks_ecef_m[:1])
        return bool(abs(row / (self.frame.shape[0] - 1) - 0.5) < 0.25)

    def add_date(self, frame: BurstFrame) -> None:
        """Count one more date, on which the burst has this `frame`."""
        self.dates += 1
        corners = self.frame.nodes_of(frame.landmarks_ecef_m[1:]).T
        beyond = np.maximum(-corners, corners - (np.array(self.frame.shape) - 1))
        self.overhang = float(np.fmax.reduce(beyond, axis=None, initial=self.overhang))


def place(footprints: Sequence[Footprint], positions: Positions, ellipsoid_height_m: Floats) -> Placed:
    """Give each point the burst that most dates have, and of those the one that it lies deepest in.

    Parameters
    ----------
    footprints
        The bursts, which are numbered by their place in this list.
    positions
        The points. One that is NaN gets no burst.
    ellipsoid_height_m
        Their heights in metres; NaN for a point that is to lie on its burst's own terrain.

    Returns
    -------
    Placed
        The points, flattened.
    """
    foot_m = geodetic_to_ecef(positions.latitude_deg.ravel(), positions.longitude_deg.ravel(), 0.0)
    up = foot_m / [1, 1, 1 - ECCENTRICITY_SQUARED]
    up /= np.sqrt(np.einsum("ij,ij->i", up, up))[:, None]
    count = len(foot_m)
    claims = Claims(
        owner=np.full(count, NO_BURST, np.int32),
        score=np.full(count, -np.inf),
        ellipsoid_height_m=np.full(count, np.nan),
    )
    given_m = np.array(ellipsoid_height_m, np.float64).ravel()
    for number, one in enumerate(footprints):
        bid = Bid(number=number, terrain_m=one.terrain_m, dates=one.dates, overhang=one.overhang)
        one.frame.claim(claims, bid, foot_m, up, given_m)
    return Placed(foot_m + claims.ellipsoid_height_m[:, None] * up, claims.ellipsoid_height_m, claims.owner)


def shared_box(first: GeoBox, second: GeoBox) -> GeoBox | None:
    """Return the area that lies in both `first` and `second`, or None if there is none."""
    turn_deg = (
        unwrap_deg(second.centre_longitude_deg, first.centre_longitude_deg) - second.centre_longitude_deg
    )
    shared = GeoBox(
        south_deg=max(first.south_deg, second.south_deg),
        north_deg=min(first.north_deg, second.north_deg),
        west_deg=max(first.west_deg, second.west_deg + turn_deg),
        east_deg=min(first.east_deg, second.east_deg + turn_deg),
    )
    return shared if shared.south_deg <= shared.north_deg and shared.west_deg <= shared.east_deg else None
