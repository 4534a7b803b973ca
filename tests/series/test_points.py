"""`setap stack --points`."""

import csv

import numpy as np
import pytest
import xarray

import setap
from tests.support import physics
from tests.support.helpers import C, only
from tests.support.user_grids import pixels_over, true_motion_m


def rows_of(path):
    with path.open(encoding="utf-8", newline="") as stream:
        return list(csv.DictReader(stream))


@pytest.fixture
def table(take, tmp_path):
    pixels = pixels_over(take)
    place = f"{pixels.latitude[0, 3]},{pixels.longitude[0, 3]},{pixels.height[0, 3]}"
    path = tmp_path / "points.csv"
    path.write_text(f'id,latitude,longitude,height\n"=1+1, é",{place}\nfar,10,10,0\n', encoding="utf-8")
    return path, pixels.position((0, 3))


def test_a_row_for_each_point_and_date_has_the_product_s_signs(command, products, truths, table, tmp_path):
    done = command("stack", *products, "--points", table[0], "-o", tmp_path / "out.csv")
    assert done.code == 0
    assert "on every date, and have no values there: far" in done.err
    rows = rows_of(tmp_path / "out.csv")
    assert [(row["id"], row["date"], row["burst"]) for row in rows] == [
        ("'=1+1, é", "2019-06-15", "1"),
        ("'=1+1, é", "2019-06-27", "1"),
        ("far", "2019-06-15", ""),
        ("far", "2019-06-27", ""),
    ]
    assert not any(list(rows[2].values())[2:])
    for row, truth in zip(rows, truths, strict=False):
        layers = truth.layers("IW1", 0, table[1])
        for column, name in (
            ("troposphere", "troposphericCorrectionRg"),
            ("ionosphere", "ionosphericCorrectionRg"),
            ("solid-tide-range", "geodeticCorrectionRg"),
            ("doppler", "dopplerRangeShiftRg"),
            ("sum-range", "sumOfCorrectionsRg"),
        ):
            assert float(row[column]) == pytest.approx(layers[name] * C / 2, abs=2e-3)
        # The ground speed is 6.8 km/s, to a per cent.
        assert float(row["sum-azimuth"]) == pytest.approx(layers["sumOfCorrectionsAz"] * 6800, rel=0.01)


def test_layers_and_a_reference_date_are_chosen(command, products, table, tmp_path):
    arguments = "stack", *products, "--points", table[0], "--layers", "troposphere", "-o"
    command(*arguments, tmp_path / "a.csv")
    command(*arguments, tmp_path / "r.csv", "--reference", "20190615")
    absolute, relative = rows_of(tmp_path / "a.csv"), rows_of(tmp_path / "r.csv")
    assert list(relative[0]) == ["id", "date", "burst", "troposphere", "sum-range", "product"]
    change_m = float(absolute[1]["troposphere"]) - float(absolute[0]["troposphere"])
    assert [float(row["troposphere"]) for row in relative[:2]] == pytest.approx([0, change_m], abs=2e-6)
    assert command(*arguments, table[0]).code == 2
    missing = command(*arguments, tmp_path / "r.csv", "--reference", "20190616")
    assert (missing.code, "such as 2019-06-15" in missing.err) == (66, True)


def troposphere_m(command, product, path, heading, rows, *flags):
    path.write_text("\n".join([heading, *(",".join(map(str, row)) for row in rows)]))
    done = command("stack", product, "--points", path, "-o", path.with_name("out.csv"), *flags)
    assert done.code == 0, done.err
    return np.array([float(row["troposphere"]) for row in rows_of(path.with_name("out.csv"))]), done.err


def test_points_without_a_valid_height_lie_on_the_dem_or_else_on_the_terrain(
    command, take, product, truths, tmp_path
):
    pixels = pixels_over(take)
    places = np.array([pixels.latitude[2, :5], pixels.longitude[2, :5]]).T.tolist()
    true_m = [
        truths[0].layers("IW1", 0, pixels.position((2, k)))["troposphericCorrectionRg"] * C / 2
        for k in range(5)
    ]
    given = [0, "", -500, -9999, pixels.height[2, 4] + 100]
    table = (
        tmp_path / "points.csv",
        "lat,lon,height",
        [(*place, height) for place, height in zip(places, given, strict=True)],
    )
    dem = "--dem", take.folder / "dem", "--geoid", only(take.folder, "geoid/*")
    for flags, tolerance_m, fallback in ((), 5e-3, "the product's terrain"), (dem, 1.5e-3, "the DEM"):
        found_m, messages = troposphere_m(command, product, *table, *flags)
        assert found_m[:4] == pytest.approx(true_m[:4], abs=tolerance_m)
        assert -0.045 < found_m[4] - true_m[4] < -0.025
        assert f"no valid height at 4 of 5 covered points (80 %), so {fallback} is used" in messages
        found_m, messages = troposphere_m(command, product, table[0], "lat,lon", places, *flags)
        assert found_m == pytest.approx(true_m, abs=tolerance_m)
        assert ("has no column of heights" in messages) == (not flags)


def test_heights_above_the_geoid_and_the_columns_of_egms(command, take, product, tmp_path):
    pixels = pixels_over(take)
    north, east, up = pixels.latitude[2, 3], pixels.longitude[2, 3], pixels.height[2, 3]
    orthometric = up - take.world.undulation_m(north, east)
    arguments = command, product, tmp_path / "points.csv"
    right_m, _ = troposphere_m(*arguments, "lat,lon,height", [(north, east, up)])
    _, messages = troposphere_m(*arguments, "lat,lon,height", [(north, east, orthometric)])
    assert "name its grid with --geoid" in messages
    geoid = only(take.folder, "geoid/*")
    with_dem = "--geoid", geoid, "--dem", take.folder / "dem"
    _, messages = troposphere_m(*arguments, "lat,lon,height", [(north, east, orthometric)], *with_dem)
    assert "and run without --dem" in messages
    found_m, _ = troposphere_m(*arguments, "lat,lon,height", [(north, east, orthometric)], "--geoid", geoid)
    assert found_m == pytest.approx(right_m, abs=1e-5)
    for heights in "height,height_wgs84", "height_ortho,height_ellipse":
        row = "166ax5Jc0V", north, east, orthometric, up
        assert troposphere_m(*arguments, f"pid,latitude,longitude,{heights}", [row])[0] == right_m
        assert rows_of(tmp_path / "out.csv")[0]["id"] == "166ax5Jc0V"


def test_a_table_of_which_no_point_is_covered_is_refused(command, product, tmp_path):
    for point in "10,10,100", "42.3,-39.1,100":
        (tmp_path / "points.csv").write_text(f"lat,lon,height\n{point}\n")
        done = command("stack", product, "--points", tmp_path / "points.csv", "-o", tmp_path / "out.csv")
        assert (done.code, "cover none of its points" in done.err) == (66, True)
    assert not (tmp_path / "out.csv").exists()


def scatterers(take, count, seed=0):
    """Latitude, longitude and height of points all over the take, in random order."""
    pixels = pixels_over(take, shape=(9, 9))
    random = np.random.default_rng(seed)
    latitude = random.uniform(pixels.latitude.min(), pixels.latitude.max(), count).round(7)
    longitude = random.uniform(pixels.longitude.min() - 1, pixels.longitude.max(), count).round(7)
    height = take.world.terrain_m(latitude, longitude) + take.world.undulation_m(latitude, longitude)
    return np.column_stack([latitude, longitude, height.round(2)])


@pytest.mark.parametrize("has_names", [False, True])
def test_netcdf_is_a_cf_time_series_towards_the_satellite(
    has_names, command, take, products, truths, tmp_path, monkeypatch
):
    monkeypatch.setattr("setap.sampling.grid.BLOCK_PIXELS", 7)
    monkeypatch.setattr("setap.series.points._LOCATED_AT_ONCE", 11)
    points = np.concatenate([scatterers(take, 40), [[10, 10, 100]]])
    names = [f"Pünkt {k}" if has_names and k else "" for k in range(len(points))]
    lines = [
        f"{f'{name},' * has_names}{lat},{lon},{height}"
        for name, (lat, lon, height) in zip(names, points, strict=True)
    ]
    (table := tmp_path / "ps.csv").write_text(
        "\n".join([f"{'name,' * has_names}lat,lon,height", *lines]), "utf-8"
    )
    done = command("stack", *products, "--points", table, "-o", tmp_path / "out.nc")
    assert (done.code, "on every date, and have no values there" in done.err) == (0, True), done.err
    with xarray.open_dataset(tmp_path / "out.nc") as series:
        assert (series.featureType, series["id"].cf_role, series["total"].dims) == (
            "timeSeries",
            "timeseries_id",
            ("time", "point"),
        )
        assert list(map(str, series["id"].values)) == [name or str(k) for k, name in enumerate(names, 1)]
        assert set(series["total"].coords) == {"time", "id", "latitude", "longitude", "height"}
        np.testing.assert_array_equal(series["latitude"], points[:, 0])
        assert np.isnan(series["total"][:, -1]).all()
        covered = np.flatnonzero(np.isfinite(series["total"]).all("time"))
        assert len(covered) > 30
        for k in covered[::8]:
            for date, truth in enumerate(truths):
                for name, expected_m in true_motion_m(truth, physics.ecef(*points[k])).items():
                    assert series[name].values[date, k] == pytest.approx(expected_m, abs=0.001), name
        first_m = series["total"].values
    setap.write_point_series(products, table, tmp_path / "out.nc", reference="2019-06-27")
    with xarray.open_dataset(tmp_path / "out.nc") as series:
        np.testing.assert_allclose(series["total"], first_m - first_m[1], atol=1e-6)


def test_a_table_is_the_same_however_it_is_cut_into_blocks(take, products, tmp_path, monkeypatch):
    np.savetxt(table := tmp_path / "ps.txt", scatterers(take, 60), header="lat lon hgt")
    whole = setap.write_point_series(products, table, tmp_path / "out.csv").read_text()
    monkeypatch.setattr("setap.io.tables._BLOCK_CHARACTERS", 500)
    monkeypatch.setattr("setap.series.points._CSV_ROWS_AT_ONCE", 14)
    monkeypatch.setattr("setap.sampling.grid.BLOCK_PIXELS", 9)
    assert setap.write_point_series(products, table, tmp_path / "out.csv").read_text() == whole
    assert len(whole.splitlines()) == 121
