"""What the simulated SLC gains for other readers changes nothing for setap. This needs no other software."""

import binascii

from setap.simulate.whole_safe import complete
from tests.support.helpers import assert_same, computed


def test_a_completed_slc_gives_the_same_product_and_is_named_for_its_manifest(tiny, clean):
    safe = complete(tiny.slcs[0])
    assert safe.stem.endswith(f"_{binascii.crc_hqx((safe / 'manifest.safe').read_bytes(), 0xFFFF):04X}")
    assert_same(computed(tiny.folder), clean)
