"""`setap ale`, and tables of targets as people save them."""

import codecs
import datetime
import os
import shutil

import h5py
import numpy as np
import pytest
from PIL import Image

import setap
from setap.apply.reflector_peaks import locate_peak
from setap.inputs.targets import read_targets
from setap.model.times import after, utc
from tests.support import physics
from tests.support.helpers import arrays, coarse, only
from tests.support.point_targets import Spot, slc_with, tops_spot
from tests.support.shared import DATA, needs_shared

# Each target's node in IW1's first burst, and the swaths and bursts that show it.
PLACES = {
    "middle": ((50, 100), [("IW1", 0)]),
    "burst overlap": ((101, 250), [("IW1", 0), ("IW1", 1)]),
    "swath overlap": ((70, 396), [("IW1", 0), ("IW2", 0)]),
}


@pytest.fixture(scope="module")
def field(take, product, tmp_path_factory):
    """Reflectors between the nodes, one 30 m above them: their positions, and an SLC that shows them."""
    truth, layers = physics.Truth(take), arrays(product)
    positions, spots = {}, {"IW1": [], "IW2": []}
    for name, (node, bursts) in PLACES.items():
        latitude, longitude, height = (
            layers[f"IW1/Burst0001/{axis}"][node] for axis in ("lats", "lons", "height")
        )
        positions[name] = physics.ecef(latitude + 3e-4, longitude, height + 30 * (name == "middle"))
        for swath, index in bursts:
            spots[swath].append(
                tops_spot(truth, swath, index, *truth.annotated(swath, index, positions[name]))
            )
    return positions, slc_with(truth, tmp_path_factory.mktemp("field"), spots)


@pytest.mark.slow
def test_targets_in_pixels_go_from_metres_to_under_a_centimetre(
    command, field, product, esa_products, tmp_path
):
    positions, slc = field
    # Surveyed ten years later, on a plate that moves 5 cm a year.
    rows = [f"{name},{x + 0.5},{y},{z},0.05,0,0,2029-06-15" for name, (x, y, z) in positions.items()]
    (tmp_path / "t.csv").write_text("\n".join(["id,x,y,z,vx,vy,vz,epoch", *rows, "far,6378137,0,0,,,,"]))
    for path in product, esa_products["003.00"]:
        done = command(
            "ale",
            path,
            "--targets",
            tmp_path / "t.csv",
            "--slc",
            slc,
            "--json",
            "--plot",
            tmp_path / "ale.png",
        )
        found = done.json["targets"]
        assert [(one["id"], one["burst"]) for one in found] == [
            ("middle", 1),
            ("burst overlap", 1),
            ("burst overlap", 4),
            ("swath overlap", 1),
            ("swath overlap", 2),
        ]
        assert all(
            one["raw_range_m"] > 2 and abs(one["raw_azimuth_m"]) > 1 and one["signal_to_clutter_db"] > 40
            for one in found
        )
        assert max(abs(one[axis]) for one in found for axis in ("range_m", "azimuth_m")) < 0.01
    assert done.json["summary"]["raw_range_m"]["std"] == pytest.approx(
        np.std([one["raw_range_m"] for one in found], ddof=1)
    )
    assert "far is outside" in done.err
    with Image.open(tmp_path / "ale.png") as picture:
        assert picture.width > picture.height > 400


@pytest.mark.parametrize("offset", [-3.4, -0.5, -0.27, 0.13, 2.31])
def test_a_clean_peak_is_found_within_two_millimetres(offset):
    pattern = Spot(100, 100, np.zeros_like).pattern(100 + offset, 100 - offset)[16:65, 16:65]
    line, sample, *_ = locate_peak(20_000 * pattern)
    assert [(line - 24 - offset) * 14, (sample - 24 + offset) * 2.3] == pytest.approx([0, 0], abs=0.002)


def test_a_target_with_no_peak_in_the_pixels_is_left_out_with_the_reason(field, product, tmp_path):
    x, y, z = field[0]["middle"]
    (tmp_path / "t.csv").write_text(f"id,x,y,z\nthere,{x},{y},{z}\ngone,{x + 1500},{y},{z - 1500}")
    errors = setap.location_errors(product, tmp_path / "t.csv", [field[1]])
    assert [one.id for one in errors.targets] == ["there"]
    assert "above the clutter" in errors.left_out["gone"]


def test_a_peak_from_the_table_in_an_overlap_needs_its_burst(take, field, product, tmp_path):
    truth, (x, y, z) = physics.Truth(take), field[0]["burst overlap"]
    time_s, range_s = truth.annotated("IW1", 1, field[0]["burst overlap"])
    rows = [
        f"{name},{x},{y},{z},{after(truth.start, time_s)},{range_s},{burst}"
        for name, burst in (("named", 4), ("wrong", 1), ("unsaid", ""))
    ]
    (tmp_path / "t.csv").write_text(
        "\n".join(["id,x,y,z,peak_azimuth_time_utc,peak_range_time_s,burst", *rows])
    )
    errors = setap.location_errors(product, tmp_path / "t.csv")
    named, wrong = errors.targets
    assert max(abs(named.range_m), abs(named.azimuth_m)) < 0.01 < 0.5 < abs(wrong.range_m)
    assert "`burst` column" in errors.left_out["unsaid"]


def table_of(path, header, rows):
    path.write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]))
    return path


def test_reflectors_that_share_a_site_s_name_are_all_measured(command, field, product, tmp_path):
    positions, slc = field
    rows = [("farm", *position) for position in positions.values()] + [("farm", 6378137, 0, 0)]
    arguments = "ale", product, "--targets", table_of(tmp_path / "t.csv", "site,x,y,z", rows), "--slc", slc
    done = command(*arguments, "--json")
    assert sorted(one["line"] for one in done.json["targets"]) == [2, 3, 3, 4, 4]
    assert max(abs(one["range_m"]) for one in done.json["targets"]) < 0.01
    assert done.json["left_out"] == {"farm (line 5)": "is outside the products"}
    assert "share a name (lines 2, 3, 4, 5)" in done.err
    assert "farm (line 4)" in command(*arguments).out


def test_every_row_is_measured_or_left_out_with_its_reason(field, product, tmp_path):
    x, y, z = field[0]["middle"]
    rows = [
        ("A", x + 0.3, y, z, 2010.0),
        ("A", x, y, z, 2019.0),
        ("A", x, y, z, 2019.0),
        ("#B", x, y, z, 2019.0),
        ('"#C"', x, y, z, 2019.0),
    ]
    errors = setap.location_errors(product, table_of(tmp_path / "t.csv", "id,x,y,z,epoch", rows), field[1])
    assert [(one.id, one.line) for one in errors.targets] == [("A", 3), ("#C", 6)]
    assert abs(errors.targets[0].range_m) < 0.01
    assert errors.left_out == {
        "A (line 2)": "is superseded by the survey that is closer in time, on line 3",
        "A (line 4)": "repeats line 3",
        "B": "is on line 5, which starts with # or is above the header",
    }


def test_a_side_lobe_is_not_taken_for_the_peak_of_a_target_whose_height_is_wrong(field, product, tmp_path):
    position = field[0]["middle"]
    up = position / np.linalg.norm(position)
    rows = [(rise_m, *(position + rise_m * up)) for rise_m in (0, 16, 20, 30, 45)]
    errors = setap.location_errors(product, table_of(tmp_path / "t.csv", "id,x,y,z", rows), field[1])
    assert [one.id for one in errors.targets] == ["0"]
    assert all("lobe" in errors.left_out[name] for name in ("16", "20", "30"))


def test_a_peak_of_a_swath_that_the_product_lacks_is_not_given_to_its_neighbour(
    take, field, product, tmp_path, caplog
):
    truth, position = physics.Truth(take), field[0]["middle"]
    time_s, range_s = truth.annotated("IW1", 0, position)
    time = after(truth.start, time_s)
    rows = [
        ("own", *position, time, range_s, "IW1", 1),
        ("other", *position, time, range_s, "IW2", ""),
        ("miscounted", *position, time, range_s, "IW1", 7),
        ("far off", *position, time, range_s + 2e-7, "IW1", 1),
    ]
    table = table_of(tmp_path / "t.csv", "id,x,y,z,azimuth_time,range_time,swath,burst", rows)
    errors = setap.location_errors(product, table)
    assert errors.left_out == {"other": "has its peak from IW2, but is only in burst 1 (IW1)"}
    assert "miscounted is assumed to be in burst 1 (IW1)" in caplog.text
    assert "far off is 30.0 m off in range" in caplog.text


def test_dates_that_were_made_in_different_ways_are_warned_of(
    command, take, field, product, repeat, tmp_path
):
    position = field[0]["middle"]
    rows = []
    for truth in physics.Truth(take), physics.Truth(repeat[0]):
        time_s, range_s = truth.annotated("IW1", 0, position)
        rows.append(("A", *position, after(truth.start, time_s), range_s))
    table = table_of(tmp_path / "t.csv", "id,x,y,z,azimuth_time,range_time", rows)
    alike = command("ale", product, repeat[1], "--targets", table, "--json")
    assert [one["line"] for one in alike.json["targets"]] == [2, 3]
    assert "Warning" not in alike.err

    (unlike,) = setap.process(repeat[0].folder, tmp_path, config=coarse(ionosphere={"scale": 0.7}))
    assert "ionosphere.scale" in command("ale", product, unlike, "--targets", table).err


def test_nothing_counts_twice_and_another_processing_is_named(command, field, product, tmp_path):
    table = table_of(tmp_path / "t.csv", "id,x,y,z", [("A", *field[0]["middle"])])
    other = shutil.copytree(field[1], tmp_path / f"{field[1].name[:-9]}0000.SAFE", copy_function=os.link)
    done = command("ale", product, product, "--targets", table, "--slc", other, "--slc", field[1], "--json")
    assert len(done.json["targets"]) == 1
    assert "named twice" in done.err
    assert not command("ale", product, "--targets", table, "--slc", field[1]).err
    assert "was reprocessed" in command("ale", product, "--targets", table, "--slc", other).err


@pytest.mark.parametrize(
    "epoch", [2020.0, 2020, "2020.0", datetime.date(2020, 1, 1), np.datetime64("2020-01-01")]
)
def test_an_epoch_may_be_a_number_or_a_date_and_one_slc_a_string(epoch, take, field, product, tmp_path):
    years = (utc("2020-01-01") - physics.Truth(take).start) / np.timedelta64(1, "D") / 365.25
    x, y, z = field[0]["middle"]
    table = table_of(
        tmp_path / "t.csv", "id,x,y,z,x_vel,y_vel,z_vel", [("A", x + 0.9 * years, y, z, 0.9, 0, 0)]
    )
    (found,) = setap.location_errors(str(product), table, str(field[1]), epoch=epoch).targets
    assert max(abs(found.range_m), abs(found.azimuth_m)) < 0.01


@needs_shared
def test_the_real_peaks_at_surat_leave_the_published_residuals(command, case, tmp_path):
    folder, orbit = case("surat")
    (product,) = setap.process(folder, tmp_path, orbit=orbit, skip="troposphere,ionosphere")
    done = command("ale", product, "--targets", DATA / "reflectors/surat_20150809_iw2_peaks.csv", "--json")
    assert [one["range_m"] for one in done.json["targets"]] == pytest.approx(
        [3.17, 3.19, 3.18, 3.11], abs=0.02
    )
    assert [one["azimuth_m"] for one in done.json["targets"]] == pytest.approx(
        [0.56, 0.22, 0.72, 0.47], abs=0.15
    )
    assert "without troposphere, ionosphere" in done.err


@needs_shared
def test_a_burst_is_counted_in_its_slc_even_if_the_product_lacks_the_first(command, case, tmp_path):
    folder, orbit = case("surat")
    table = DATA / "reflectors/surat_20150809_iw2_peaks.csv"
    flags = {"orbit": orbit, "skip": "troposphere,ionosphere", "config": coarse()}
    (whole,) = setap.process(folder, tmp_path / "whole", **flags)
    with setap.open_product(whole) as opened:
        middles = [burst.ground.where((burst.shape[0] // 2, burst.shape[1] // 2)) for burst in opened.bursts]
    latitudes = [float(middles[k].latitude_deg) for k in (1, -1)]
    east = float(middles[4].longitude_deg)
    (part,) = setap.process(
        folder, tmp_path / "part", area=(east, min(latitudes), east + 0.01, max(latitudes)), **flags
    )
    with setap.open_product(part) as opened:
        assert [burst.place_in_swath for burst in opened.bursts] == list(range(1, len(middles)))

    def range_errors_m(product):
        return [
            one["range_m"] for one in command("ale", product, "--targets", table, "--json").json["targets"]
        ]

    assert range_errors_m(part) == pytest.approx(range_errors_m(whole), abs=1e-4)

    # Older products do not record the position, so a target in an overlap cannot be given its burst.
    with h5py.File(only(part, "measurement/*.nc"), "r+") as root:
        for group in root["IW2"].values():
            del group.attrs["burstIndexInSlc"]
    done = command("ale", part, "--targets", table, "--json")
    assert (done.code, "must name the burst" in done.err) == (66, True)


TABLE = (
    "id,latitude,longitude,height,ve,vn,vu,epoch\nRé "
    "1,42.125,-40.5,1310.25,0.02,0.01,0,2020-01-31\n007,-26.75,151.5,409.5,0,0,0,2020-01-31\n"
)
EUROPEAN = TABLE.replace(",", ";").replace(".", ",")


@pytest.mark.parametrize(
    "content",
    [
        TABLE.encode(),
        codecs.BOM_UTF8 + EUROPEAN.replace("\n", "\r\n").encode(),
        f"sep=;\nSurvey of 2020;;;\n;;;\n{EUROPEAN};;;;;;;\n".encode(),
        EUROPEAN.replace("1310,25", "1.310,25").replace("2020-01-31", "31.01.2020").encode(),
        TABLE.replace("1310.25", '"1,310.25"').replace("-40.5", "\u221240.5").encode(),
        TABLE.replace(",", "\t").encode("utf-16"),
        EUROPEAN.replace("1310,25", "1\xa0310,25").replace("42,125", "42,125°").encode("cp1252"),
        TABLE.replace("id,latitude,longitude,height", "Name, LAT (deg), Lon (deg), Height (m)").encode(),
    ],
    ids=["plain", "semicolons", "title", "grouped", "quoted", "unicode text", "cp1252", "headings"],
)
def test_a_table_loads_as_a_spreadsheet_saves_it(content, tmp_path):
    (tmp_path / "t.csv").write_bytes(content)
    first, second = read_targets(tmp_path / "t.csv")
    assert (first.id, second.id, first.epoch) == ("Ré 1", "007", utc("2020-01-31"))
    assert first.position_ecef_m == pytest.approx(physics.ecef(42.125, -40.5, 1310.25), abs=1e-6)
    assert first.velocity_ecef_m_yr == pytest.approx(
        [0.02, 0.01, 0] @ physics.local_axes(42.125, -40.5), abs=1e-8
    )


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (TABLE.replace("2020-01-31", "01/02/2020").encode(), "line 2 has '01/02/2020' as epoch"),
        (TABLE.replace("42.125", "42,125").encode(), "line 2 has 9 cells"),
        (TABLE.replace("latitude,longitude", "longitude,latitude").encode(), "swapped"),
        (TABLE.replace("0.02", "20").encode(), "metres per year"),
        (TABLE.replace("1310.25", "10³").encode(), "line 2 has '10³' as height"),
        (TABLE.replace("1310.25", "").encode(), "line 2 has '' as height"),
        (TABLE.replace("height", "level").encode(), "no header row"),
        (TABLE.replace("007,", '"007,').replace("Ré", '"Ré').encode(), "encloses the rows after it"),
        ((TABLE + TABLE.replace("ve,vn", "vn,ve")).encode(), "line 4 is a second header"),
        ((TABLE + "# " + TABLE.replace("ve,vn", "vn,ve")).encode(), "line 4 is a second header"),
        (TABLE.replace("epoch\n", "epoch\n,deg,deg,ft,,,,\n").encode(), "line 2 contains no number"),
        (b"PK\x03\x04", "save the sheet as CSV"),
    ],
)
def test_an_ambiguous_table_is_refused_with_its_line(content, words, tmp_path):
    (tmp_path / "t.csv").write_bytes(content)
    with pytest.raises(setap.BadInputError, match=words):
        read_targets(tmp_path / "t.csv")


def test_a_name_stays_as_it_is_written(tmp_path):
    (tmp_path / "t.csv").write_text(TABLE.replace("007", '"№ 7, 2 m²"'), encoding="utf-8")
    assert read_targets(tmp_path / "t.csv").targets[1].id == "№ 7, 2 m²"
