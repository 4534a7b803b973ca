import dataclasses
from types import SimpleNamespace

import pytest
from lxml import etree

from setap.geometry.lattice import burst_grids, make_lattice
from setap.inputs.discovery import discover
from setap.inputs.slc.takes import find_takes
from setap.product.write.annotation import add_components


@pytest.mark.parametrize(
    ("kept", "expected"),
    [
        (["IW1", "IW2", "IW3"], [["1", "4"], ["2", "5"], ["3", "6"]]),
        (["IW3"], [[], [], ["1", "2"]]),
        (["IW1", "IW3"], [["1", "3"], [], ["2", "4"]]),
        (["IW1"], [["1", "2"]]),
    ],
)
def test_each_swath_stands_at_the_place_of_its_number(take, kept, expected):
    whole = find_takes(discover(take.slcs))[0].take
    swaths = tuple(swath for swath in whole.swaths if swath.name in kept)
    part = dataclasses.replace(whole, slices=(dataclasses.replace(whole.slices[0], swaths=swaths),))
    grids = burst_grids(part, make_lattice(part.span.start, "IW"))
    root = etree.Element("productComponents")
    add_components(root, SimpleNamespace(take=part, grids=grids, swath_names=kept))

    listed = root.find(".//swathList")
    assert int(listed.get("count")) == len(listed) == len(expected)
    assert [swath.xpath("bIndexList/bIndex/text()") for swath in listed] == expected
    for number, swath in enumerate(listed, 1):
        assert (swath.get("sIndex"), swath.findtext("swathID")) == (str(number), f"IW{number}")
        assert int(swath.find("bIndexList").get("count")) == len(expected[number - 1])
