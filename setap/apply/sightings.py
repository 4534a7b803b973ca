"""Which bursts of a product show a target, and which SLC image holds each burst."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from setap.apply.processing import is_source
from setap.geometry.ellipsoid import ecef_to_geodetic
from setap.inputs.slc.images import Image
from setap.inputs.targets import Target
from setap.model.slc import Burst
from setap.product.read.burst import ProductBurst
from setap.product.read.reader import Product


@dataclass(frozen=True)
class Sighting:
    """A target in a burst: its geometric times, in seconds as the burst counts them."""

    target: Target
    burst: ProductBurst
    time_s: float
    range_s: float
    ellipsoid_height_m: float


def sources(product: Product, images: Sequence[Image]) -> dict[ProductBurst, tuple[Image, Burst]]:
    """Return for each burst of `product` the one of `images` that holds it, with the burst in there.

    With two, its targets would count twice. That of the product's own SLC wins.
    """
    found: dict[ProductBurst, tuple[Image, Burst]] = {}
    for image in sorted(images, key=lambda image: image.measurement is None):
        for burst in image.swath.bursts:
            grid = product.matching_burst(image.swath.name, burst.span)
            if grid and (grid not in found or (image.measurement and is_source(image, grid))):
                found[grid] = image, burst
    return found


def sightings(product: Product, targets: Sequence[Target]) -> Iterator[Sighting]:
    """Yield each of `targets` in each burst of `product` whose grid holds it."""
    ground = ecef_to_geodetic(np.array([target.position_at(product.epoch) for target in targets]))
    for burst in product.bursts:
        time_s, range_s = burst.locate(ground.latitude_deg, ground.longitude_deg, ground.ellipsoid_height_m)
        for k in np.flatnonzero(burst.holds(time_s, range_s)).tolist():
            yield Sighting(
                target=targets[k],
                burst=burst,
                time_s=time_s[k],
                range_s=range_s[k],
                ellipsoid_height_m=ground.ellipsoid_height_m[k],
            )
