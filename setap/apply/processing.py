"""The check that a product was made from a given SLC."""

import logging
from collections.abc import Iterable

from setap.inputs.slc.images import Image
from setap.messages import printable
from setap.product.read.burst import ProductBurst

log = logging.getLogger(__name__)


def is_source(image: Image, grid: ProductBurst) -> bool:
    """Tell whether `grid`, a burst of a product, names the SLC of `image` as its source."""
    return grid.slc_name == image.slice.slice.name


def warn_of_other_processings(pairs: Iterable[tuple[Image, ProductBurst]]) -> None:
    """Warn once for each SLC in `pairs` of image and burst that the burst's product was not made from.

    The times of two processings of one acquisition match, but their Doppler centroids and FM rates need not.
    """
    others = {
        (str(grid.product), image.slice.slice.name): grid.slc_name
        for image, grid in pairs
        if not is_source(image, grid)
    }
    for (product, given), source in others.items():
        log.warning(
            "%s: was made from %s, not from %s. If the SLC was reprocessed, the bistatic, Doppler and "
            "FM-rate layers may not fit; make a product from this SLC with `setap run`",
            product,
            printable(source),
            printable(given),
        )
