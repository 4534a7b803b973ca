"""`setap search`, against a catalogue that evaluates its filters."""

import json

import pytest
import shapely

from tests.support.standin import PAGE, Reply

ETNA = "14.8,37.6,15.2,37.9"
SICILY = shapely.box(13, 36.5, 16, 38.5)


def name(day, start="050000", stop="050027", kind="IW_SLC__1SDV", suffix="AAAA"):
    return f"S1A_{kind}_202309{day:02}T{start}_202309{day:02}T{stop}_0501{day:02}_0609{day:02}_{suffix}"


@pytest.fixture
def search(net, command, monkeypatch):
    monkeypatch.delenv("CDSE_PASSWORD")
    return lambda area, *flags: command("search", "--area", area, *flags, "--config", net.toml())


def test_slcs_are_listed_in_time_order_by_track_and_days_over_all_pages(net, search):
    net.cdse.page_rows = 2
    for day in range(9, 0, -1):
        net.cdse.add(name(day), footprint=SICILY, relativeOrbitNumber=124 if day % 2 else 44)
    for kind in "IW_GRDH_1SDV", "WV_SLC__1SSV", "IW_ETA__AXDV":
        net.cdse.add(name(11, kind=kind), footprint=SICILY)
    net.cdse.add(name(12), footprint=shapely.box(15.205, 36, 18, 38))
    assert search(ETNA).out.split() == [name(day) for day in range(1, 10)]
    chosen = search(ETNA, "--track", 124, "--start", "2023-09-03", "--stop", "2023-09-07")
    assert chosen.out.split() == [name(3), name(5), name(7)]
    nothing = search(ETNA, "--stop", "0001-01-01")
    assert (nothing.code, nothing.out) == (0, "")
    assert "No SLC in the catalogue matches" in nothing.err


def test_json_tells_track_direction_times_and_footprint(net, search):
    net.cdse.add(name(4), footprint=SICILY, relativeOrbitNumber=124, orbitDirection="DESCENDING")
    (scene,) = search(ETNA, "--json").json["scenes"]
    assert shapely.geometry.shape(scene.pop("footprint")).equals(SICILY)
    assert scene == {
        "name": name(4),
        "track": 124,
        "direction": "descending",
        "start": "2023-09-04T05:00:00.000000",
        "stop": "2023-09-04T05:00:27.000000",
    }


def test_duplicates_and_earlier_processings_are_dropped_but_not_neighbours(net, search):
    def add(name, **row):
        net.cdse.add(name, footprint=SICILY, **row)
        return name

    add(name(4), published="2025-01-01", processingDate="2023-09-04T07:00:00+00:00")
    again = add(name(4, "050001", "050028", suffix="0001"), processingDate="2023-10-01T07:00:00+00:00")
    add(again, processingDate="2023-10-01T07:00:00+00:00")
    short_neighbour = add(name(4, "050025", "050030"))
    add(name(5, suffix="FFFF"), published="2023-09-05")
    later = add(name(5), published="2023-09-06")
    assert search(ETNA).out.split() == [again, short_neighbour, later]


def test_a_take_that_was_sliced_twice_is_listed_in_one_slicing(net, search):
    def slicing(day, shift_s, total, numbers, dates):
        """Each slice is 27 s long and 25 s after the last, and a second is a tenth of a degree."""
        names = []
        for number, date in zip(numbers, dates, strict=True):
            start_s = 25 * number + shift_s
            times = (f"05{s // 60:02}{s % 60:02}" for s in (start_s, start_s + 27))
            names.append(name(day, *times, suffix=f"{total:04}"))
            footprint = shapely.box(13, 30 + start_s / 10, 16, 32.7 + start_s / 10)
            net.cdse.add(names[-1], footprint=footprint, totalSlices=total, processingDate=f"2023-09-{date}")
        return names

    regular = slicing(1, 0, 26, [0, 1, 2], [11, 13, 11])
    slicing(1, 5, 0, [0, 1, 2], [12, 12, 14])
    slicing(2, 0, 26, [1], [13])
    whole = slicing(2, 5, 0, [0, 1, 2], [12, 12, 12])
    slicing(3, 0, 26, [0, 1, 2], [11, 11, 11])
    newer = slicing(3, 5, 25, [0, 1, 2], [12, 12, 12])
    done = search("14,31,15,37")
    assert (done.out.split(), done.err) == ([*regular, *whole, *newer], "")

    wider, lost = slicing(4, 0, 26, [0, 1], [11, 11]), slicing(4, 5, 0, [2], [12])
    done = search("14,31,15,37", "--start", "2023-09-04")
    assert done.out.split() == wider
    assert f"{lost[0]} is left out" in done.err


def test_an_area_across_180_finds_scenes_on_both_sides_once(net, search, tmp_path):
    across = shapely.MultiPolygon([shapely.box(179, -18, 180, -16), shapely.box(-180, -18, -179, -16)])
    footprints = shapely.box(177, -18, 179.8, -16), shapely.box(-179.8, -18, -177, -16), across
    for day, footprint in enumerate((*footprints, shapely.box(0, -18, 2, -16)), 1):
        net.cdse.add(name(day), footprint=footprint)
    ring = [[179.5, -17.5], [-179.5, -17.5], [-179.5, -17], [179.5, -17], [179.5, -17.5]]
    (tmp_path / "fiji.geojson").write_text(json.dumps({"type": "Polygon", "coordinates": [ring]}))
    for area in "179.5,-17.5,-179.5,-17", tmp_path / "fiji.geojson":
        assert search(area).out.split() == [name(1), name(2), name(3)]


def test_a_footprint_that_seems_to_go_round_the_earth_is_taken_the_short_way(net, search):
    net.cdse.add(name(1), footprint=shapely.Polygon([(179, -18), (-179, -18), (-179, -16), (179, -16)]))
    assert search("0,-17,1,-16").out == ""
    (scene,) = search("178,-17,179.5,-16", "--json").json["scenes"]
    assert shapely.geometry.shape(scene["footprint"]).area == 4


def test_a_point_a_long_outline_and_the_whole_earth_make_short_requests(net, search, tmp_path):
    net.cdse.rows.clear()
    net.cdse.add(name(1), footprint=SICILY)
    (tmp_path / "coast.json").write_text(shapely.to_geojson(shapely.Point(15, 37).buffer(1, quad_segs=2000)))
    for area in "15,37,15,37", tmp_path / "coast.json", "-180,-90,180,90":
        assert search(area).out.split() == [name(1)]
    assert max(len(request.query["$filter"]) for request in net.requests) < 2000


def test_wrong_input_and_a_failing_catalogue_never_give_a_short_list(net, search, monkeypatch):
    for flags in (
        ["--track", 176],
        ["--start", "2023-02-30"],
        ["--start", "2023-09-02", "--stop", "2023-09-01"],
    ):
        assert search(ETNA, *flags).code == 2
    assert search("1,2,3").code == 2
    assert net.requests == []
    net.cdse.page_rows = 1
    for day in 1, 2, 3:
        net.cdse.add(name(day), footprint=SICILY)
    net.fail("catalogue", net.cdse.routes["catalogue"], Reply(200, PAGE))
    assert search(ETNA)[:2] == (75, "")
    monkeypatch.setattr("setap.fetch.catalogue.MOST_PRODUCTS", 2)
    assert search(ETNA)[:2] == (2, "")
