"""`setap stack --points`."""

import csv

import pytest

from tests.support.helpers import C
from tests.support.user_grids import pixels_over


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
    assert "on every date, and have empty cells: far" in done.err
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
