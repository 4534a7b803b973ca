"""The simulator's time is even. These tests put the leap second that ended 2016 into its stamps."""

import dataclasses
import re
import shutil

import pytest

import setap
from setap.model.times import SECOND, iso, utc
from setap.simulate.take import write_take
from tests.support.helpers import TINY, arrays, assert_same, coarse, computed, edit, only, refusal, worst_m

MIDNIGHT = utc("2017-01-01")


def around_midnight(folder, start, **changes):
    return write_take(folder, dataclasses.replace(TINY, start=utc(start), swaths=("IW2",), **changes))


def put_leap(path, image_is_before):
    """Stamp the state vectors in UTC, with the image's own times as they are."""

    def restamped(found):
        time = utc(found[1])
        if image_is_before and time == MIDNIGHT:
            return "<time>2016-12-31T23:59:60.000000</time>"
        if image_is_before and time > MIDNIGHT:
            time -= SECOND
        if not image_is_before and time < MIDNIGHT - SECOND:
            time += SECOND
        return f"<time>{iso(time)}</time>"

    before = path.read_text()
    path.write_text(re.sub(r"<time>([^<]*)</time>", restamped, before))
    assert path.read_text() != before


@pytest.mark.parametrize("start", ["2016-12-31T23:59:45", "2017-01-01T00:00:05"])
def test_a_leap_second_among_the_annotated_vectors_changes_no_layer(tmp_path, start):
    take = around_midnight(tmp_path, start)
    flags = {"orbit": "annotation", "skip": ["troposphere", "ionosphere"]}
    even = computed(take.folder, **flags)
    for path in take.folder.glob("slc/*/annotation/*"):
        put_leap(path, image_is_before=utc(start) < MIDNIGHT)
    assert_same(computed(take.folder, **flags), even)


def test_an_image_across_the_leap_second_is_refused_for_that(tmp_path):
    take = around_midnight(tmp_path, "2016-12-31T23:59:58")
    for path in take.folder.glob("slc/*/annotation/*"):
        put_leap(path, image_is_before=True)
    refusal(take.folder, 65, "spans the leap second before 2017-01-01", orbit="annotation")


def test_slices_on_both_sides_of_the_leap_second_need_a_product_each(tmp_path):
    take = around_midnight(tmp_path / "take", "2016-12-31T23:59:52", slices=3, bursts=2)
    shutil.rmtree(take.slcs[1])
    flags = {"orbit": "annotation", "skip": ["troposphere", "ionosphere", "solid-tide"]}
    even = setap.process(take.folder, tmp_path / "even", config=coarse(), per_slice=True, **flags)
    put_leap(only(take.slcs[0], "annotation/*"), image_is_before=True)
    later = only(take.slcs[2], "annotation/*")
    edit(later, r"2017-01-01T[\d:.]+", lambda found: iso(utc(found[0]) - SECOND))
    edit(later, "T23:59:59.000000", "T23:59:60.000000")

    refusal(take.folder, 65, "data take spans the leap second.*--per-slice", **flags)
    before, _ = setap.process(take.folder, tmp_path / "out", config=coarse(), per_slice=True, **flags)
    assert worst_m(arrays(before), arrays(even[0])) == 0
