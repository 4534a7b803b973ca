"""`--area`, `--swath` and `--burst-id`."""

import dataclasses
import gzip
import json
import re

import netCDF4
import numpy as np
import pytest
import s1etad
import shapely

import setap
from setap.errors import NothingChosenError
from setap.geometry.ellipsoid import ecef_to_geodetic
from setap.geometry.orbit import fit_arc
from setap.geometry.range_doppler import locate_at_height
from setap.inputs.area import read_area
from setap.inputs.discovery import discover
from setap.inputs.slc.takes import find_takes
from setap.model.times import utc
from setap.processing.sources import chosen_takes
from setap.settings.processing import Selection
from setap.simulate.take import write_take
from tests.support.helpers import COARSE_TOML, TINY, annotation, coarse, metres, only, refusal, used
from tests.support.shared import needs_shared, real


def bursts(product):
    """Each burst's arrays, by its swath and ID."""
    with netCDF4.Dataset(only(product, "measurement/*.nc")) as root:
        root.set_auto_mask(False)
        return {
            (burst.swathID, int(burst.burstId)): {
                name: variable[:] for name, variable in burst.variables.items() if variable.ndim == 2
            }
            for swath in root.groups.values()
            for burst in swath.groups.values()
        }


def assert_part_of(part, whole, expected):
    found = bursts(part)
    assert sorted(found) == sorted(expected)
    for key, arrays in found.items():
        for name, values in arrays.items():
            assert np.abs(values - whole[key][name]).max() * metres(name) < 1e-4, (key, name)


def middle(arrays):
    return [float(np.median(arrays[name])) for name in ("lons", "lats")]


@pytest.fixture(scope="module")
def series(tmp_path_factory):
    """Two slices of two bursts, of which the second begins after midnight; and the whole take's bursts."""
    scenario = dataclasses.replace(TINY, bursts=2, slices=2, start=utc("2019-06-15T23:59:54"))
    take = write_take(tmp_path_factory.mktemp("series"), scenario)
    # As in real files, one day's last map differs from the next day's first.
    second_day = max(take.folder.glob("ionex/*"))
    text = gzip.decompress(second_day.read_bytes()).decode()
    second_day.write_bytes(gzip.compress(re.sub(r"-1( +EXPONENT)", r"-2\1", text).encode()))
    (product,) = setap.process(take.folder, tmp_path_factory.mktemp("whole"), config=coarse())
    return take, bursts(product), product


def test_a_choice_gives_whole_bursts_with_the_values_of_the_full_product(series, tmp_path):
    take, whole, product = series
    ids = sorted({number for _, number in whole})
    track = int(
        only(product, "manifest.safe").read_text().split('relativeOrbitNumber type="start">')[1].split("<")[0]
    )
    east, north = middle(whole["IW3", ids[1]])
    (tmp_path / "spot.geojson").write_text(json.dumps({"type": "Point", "coordinates": [east, north]}))
    for choice, expected in (
        ({"swath": "iw1"}, [("IW1", number) for number in ids]),
        ({"burst_id": ids[0]}, [(swath, ids[0]) for swath in ("IW1", "IW2", "IW3")]),
        ({"burst_id": f"t{track:03}_{ids[3]}_iw3"}, [("IW3", ids[3])]),
        ({"burst_id": ids[:2], "swath": ["IW2"]}, [("IW2", ids[0]), ("IW2", ids[1])]),
        ({"area": (east - 0.01, north - 0.01, east + 0.01, north + 0.01)}, [("IW3", ids[1])]),
        ({"area": tmp_path / "spot.geojson"}, [("IW3", ids[1])]),
        ({"area": shapely.Point(east, north).buffer(0.01).wkt}, [("IW3", ids[1])]),
    ):
        (part,) = setap.process(take.folder, tmp_path / "out", config=coarse(), **choice)
        assert_part_of(part, whole, expected)
        assert not any(check.faults for check in setap.verify(part))


@pytest.mark.filterwarnings("ignore:::s1etad")
def test_only_the_inputs_of_the_chosen_bursts_are_needed_and_s1etad_reads_the_product(
    series, command, tmp_path
):
    take, whole, product = series
    key = max(key for key in whole if key[0] == "IW3")
    (tmp_path / "s.toml").write_text(COARSE_TOML)
    flags = "--config", tmp_path / "s.toml", "--swath", "IW3", "--burst-id", key[1]
    assert (
        command("fetch", take.folder, "-o", tmp_path / "staged", *flags, "--skip", "ocean-loading").code == 0
    )
    part = command("run", tmp_path / "staged", "-o", tmp_path / "out", *flags).out.strip()
    assert_part_of(part, whole, [key])
    assert len(list(tmp_path.glob("staged/dem/*.tif"))) < len(used(product, "dem")) - 2
    assert len(used(part, "weather")) == 2 < len(used(product, "weather"))
    etad = s1etad.Sentinel1Etad(part)
    assert etad.swath_list == ["IW3"]
    assert np.array_equal(
        next(etad.iter_bursts()).get_correction("sum")["x"], whole[key]["sumOfCorrectionsRg"]
    )


def test_a_take_that_the_choice_misses_is_reported(series, pristine, tmp_path, caplog):
    take, whole, _ = series
    refusal(
        take.folder,
        66,
        "has no burst in the area 10,10,11,11",
        "IW1, IW2, IW3, burst IDs",
        "the whole data take is --area -4",
        area="10,10,11,11",
    )
    east, north = middle(next(iter(whole.values())))
    refusal(take.folder, 66, "seem to be swapped", area=f"POINT({north} {east})")
    first = min(number for _, number in whole)
    refusal(take.folder, 66, "has no burst with the ID t999_", burst_id=f"t999_{first}_iw1")
    made = setap.process(take.folder, tmp_path, config=coarse(), per_slice=True, burst_id=[first, 7])
    assert [annotation(product).findtext(".//numberOfBursts") for product in made] == ["3"]
    assert "skipping this data take" in caplog.text
    assert "No selected burst has the ID 7" in caplog.text


@pytest.mark.parametrize(
    "flags", [["--area", "1,2,3"], ["--area", "0,50,1,40"], ["--swath", "IW4"], ["--burst-id", "t71"]]
)
def test_a_malformed_choice_is_wrong_usage(command, pristine, flags):
    assert command("run", pristine.folder, "--dry-run", *flags).code == 2


SQUARE = [[179, -17], [-179, -17], [-179, -16], [179, -16], [179, -17]]


@pytest.mark.parametrize(
    "area",
    [
        "179,-17,-179,-16",
        "179 -17 181 -16",
        {"type": "Polygon", "coordinates": [SQUARE]},
        {
            "type": "FeatureCollection",
            "features": [
                {"type": "Feature", "geometry": None},
                {
                    "type": "Feature",
                    "geometry": {"type": "Polygon", "coordinates": [[[*p, 0] for p in SQUARE]]},
                },
            ],
        },
    ],
)
def test_an_area_may_cross_the_antimeridian(area, tmp_path):
    if isinstance(area, dict):
        (path := tmp_path / "area.json").write_text(json.dumps(area), encoding="utf-8-sig")
    found = read_area(path if isinstance(area, dict) else area)
    assert dataclasses.astuple(found.box) == pytest.approx((-17, -16, 179, 181))
    north = np.array([-16.6, -16.6, -16.4, -16.4])
    for west, meets in (179.5, True), (-179.5, True), (179.95, True), (178.0, False), (0.0, False):
        east = (west + np.array([0, 0.1, 0.1, 0]) + 180) % 360 - 180
        assert found.meets(north, east) == meets


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b'{"type": "Point", "coordinates": [500000, 4100000]}', "not longitude and latitude"),
        (b'{"type": "FeatureCollection", "features": []}', "contains no geometry"),
        (b"[1, 2]", "not valid GeoJSON"),
        (b"<?xml version='1.0'?><kml/>", "ogr2ogr"),
    ],
)
def test_a_file_that_is_no_area_is_refused(content, words, tmp_path):
    (tmp_path / "area").write_bytes(content)
    with pytest.raises(setap.BadInputError, match=words):
        read_area(tmp_path / "area")


@needs_shared
def test_a_real_burst_by_its_opera_name(case, case_product, tmp_path):
    """The annotation gives this ID, and the manifest the track."""
    folder, orbit = case("los-angeles")
    (part,) = setap.process(folder, tmp_path, orbit=orbit, burst_id="t071_151230_iw2")
    assert_part_of(part, bursts(case_product("los-angeles")), [("IW2", 151230)])


def real_takes(start):
    return find_takes(discover([real(f"slc/*_{start}_*.zip")]))


def selected(takes, **selection):
    try:
        (found,) = chosen_takes(takes, Selection(**selection))
    except NothingChosenError:
        return []
    return [(swath.name, burst.span.start) for swath in found.take.slices[0].swaths for burst in swath.bursts]


@needs_shared
def test_a_burst_id_needs_its_own_track():
    with pytest.raises(NothingChosenError, match="151227 to 151235 on track 71"):
        chosen_takes(real_takes("20230108T135249"), Selection(burst_ids="t072_151230_iw2"))
    # This slice crosses the ascending node, from track 15 to track 16.
    takes = real_takes("20221024T184148")
    for name, count in (
        ("t016_032225_iw1", 1),
        ("t015_032216_iw1", 1),
        ("t016_032216_iw1", 0),
        ("t017_032225", 0),
    ):
        assert len(selected(takes, burst_ids=name)) == count, name


@needs_shared
def test_edge_pixels_are_found_where_tie_points_have_only_an_average_height():
    """The tie points of this 2014 scene are all near 1,000 m, from the Red Sea to the mountains."""
    takes = real_takes("20141004T031312")
    swath = takes[0].take.slices[0].swaths[0]
    burst = swath.bursts[4]
    orbit = fit_arc(swath.orbit, burst.span, burst.span.start)
    for range_time_s, height_m, expected in (
        (swath.first_range_time_s, 0.0, True),
        (swath.last_range_time_s, 2500.0, True),
        (swath.first_range_time_s - 2e-5, 0.0, False),
        (swath.last_range_time_s + 3e-5, 2500.0, False),
    ):
        pixel = ecef_to_geodetic(locate_at_height(orbit, np.array([1.5]), np.array([range_time_s]), height_m))
        area = f"POINT({pixel.longitude_deg[0]} {pixel.latitude_deg[0]})"
        assert (("IW1", burst.span.start) in selected(takes, area=area)) == expected
