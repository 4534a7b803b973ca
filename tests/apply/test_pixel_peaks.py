"""`ale` with peaks as line and sample, and its CSV."""

import csv

import pytest
from lxml import etree

import setap
from tests.support import physics
from tests.support.helpers import arrays, only
from tests.support.shared import DATA, needs_shared

# A node of IW1's first burst that the second holds too.
OVERLAP = 101, 250


def pixel(take, position, burst_index):
    """A target's line in its burst, its sample, and the lines of a burst; from the annotation's own text."""
    truth = physics.Truth(take)
    time_s, range_s = truth.annotated("IW1", burst_index, position)
    root = etree.parse(min(take.slcs[0].glob("annotation/*iw1*")))
    start_s = truth.seconds(root.findall(".//burst")[burst_index].findtext("azimuthTime"))
    line = (time_s - start_s) / float(root.findtext(".//azimuthTimeInterval"))
    near_s = float(root.findtext(".//imageInformation/slantRangeTime"))
    sample = (range_s - near_s) * float(root.findtext(".//rangeSamplingRate"))
    return line, sample, int(root.findtext(".//linesPerBurst"))


@pytest.fixture(scope="module")
def position(product):
    layers = arrays(product)
    return physics.ecef(*(layers[f"IW1/Burst0001/{name}"][OVERLAP] for name in ("lats", "lons", "height")))


def table(path, position, heading, *rows):
    place = ",".join(map(str, position))
    path.write_text("\n".join([f"id,x,y,z,{heading}", *(f"{name},{place},{rest}" for name, rest in rows)]))
    return path


def test_a_line_may_count_in_its_burst_or_in_the_image_and_tells_the_burst(take, product, position, tmp_path):
    early, late = pixel(take, position, 0), pixel(take, position, 1)
    rows = [
        ("early", f"{early[0]},{early[1]}"),
        ("late", f"{late[0]},{late[1]}"),
        ("image", f"{late[0] + late[2]},{late[1]}"),
        ("swapped", f"{late[1]},{late[0]}"),
    ]
    errors = setap.location_errors(
        product, table(tmp_path / "t.csv", position, "line,sample", *rows), take.slcs
    )
    assert [(one.id, one.burst) for one in errors.targets] == [("early", 1), ("late", 4), ("image", 4)]
    assert all(one.raw_range_m > 2 for one in errors.targets)
    assert max(max(abs(one.range_m), abs(one.azimuth_m)) for one in errors.targets) < 0.003
    assert "not swapped" in errors.left_out["swapped"]

    from_one = table(tmp_path / "t.csv", position, "line1,sample1", ("a", f"{early[0] + 1},{early[1] + 1}"))
    (found,) = setap.location_errors(product, from_one, take.slcs).targets
    assert (found.range_m, found.azimuth_m) == pytest.approx((0, 0), abs=0.003)
    with pytest.raises(setap.MissingInputError, match="need the SLC's timing"):
        setap.location_errors(product, from_one)


def test_each_date_takes_its_own_rows_and_the_csv_keeps_names_as_text(
    command, take, product, repeat, position, tmp_path
):
    takes, products = (take, repeat[0]), (product, repeat[1])
    peaks = ["{},{}".format(*pixel(one, position, 0)) for one in takes]
    slcs = [one.slcs[0] for one in takes]
    undated = table(tmp_path / "t.csv", position, "line,sample", *(("a", peak) for peak in peaks))
    with pytest.raises(setap.BadInputError, match="add a column `date`"):
        setap.location_errors(products, undated, slcs)

    rows = ("=1+1", f"{peaks[0]},20190615"), ("=1+1", f"{peaks[1]},2019-06-27")
    dated = table(tmp_path / "t.csv", position, "line,sample,date", *rows)
    ale = "ale", *products, "--targets", dated, "--slc", *slcs, "-o"
    assert command(*ale, dated).code == 2
    assert command(*ale, tmp_path / "errors.csv").code == 0
    written = list(csv.DictReader((tmp_path / "errors.csv").read_text().splitlines()))
    assert [(row["id"], row["date"]) for row in written] == [("'=1+1", "2019-06-15"), ("'=1+1", "2019-06-27")]
    assert all(abs(float(row["range_m"])) < 0.003 < 2 < float(row["raw_range_m"]) for row in written)


@needs_shared
def test_the_real_lines_and_samples_at_surat_give_what_their_times_give(case, case_product, tmp_path):
    source = DATA / "reflectors/surat_20150809_iw2_peaks.csv"
    rows = list(csv.reader(source.read_text().splitlines()))
    (tmp_path / "t.csv").write_text("\n".join(",".join(row[:7]) for row in rows))
    product, slc = case_product("surat"), only(case("surat")[0] / "slc")
    by_time = setap.location_errors(product, source).targets
    by_pixel = setap.location_errors(product, tmp_path / "t.csv", slc).targets
    assert len(by_pixel) == 4
    # The table rounds pixels to 0.001 and times to a microsecond, each 7 mm along track.
    assert [one.range_m for one in by_pixel] == pytest.approx([one.range_m for one in by_time], abs=0.002)
    assert [one.azimuth_m for one in by_pixel] == pytest.approx([one.azimuth_m for one in by_time], abs=0.011)
