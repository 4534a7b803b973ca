"""One product's terrain is let go before the next is made, however seldom Python collects."""

import gc

import pytest

from setap.inputs.terrain.mosaic import TileCache
from setap.processing.ensure import run
from tests.support.helpers import coarse


@pytest.mark.slow
def test_the_tiles_of_earlier_products_do_not_pile_up(pristine, tmp_path):
    def caches():
        return sum(type(one) is TileCache for one in gc.get_objects())

    off = {"troposphere": False, "ionosphere": False}
    gc.collect()
    counts = []
    gc.disable()
    try:
        for k in range(3):
            list(run([pristine.folder], coarse(output={"folder": tmp_path / str(k)}, layers=off)))
            counts.append(caches())
    finally:
        gc.enable()
    assert counts == [counts[0]] * 3
