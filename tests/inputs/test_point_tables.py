"""Large tables of points: blocks that are read in bulk give what reading line by line gives."""

import dataclasses
import gzip

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from setap.errors import BadInputError
from setap.inputs.points import read_points
from setap.inputs.targets import read_targets
from setap.io.tables import Table

ROWS = [[f"P{k}", f"42.{k:03}5", "-40.25", f"{100 + k}.5", "0.81", "urban"] for k in range(40)]
HEADER = ["id", "lat", "lon", "height", "coherence", "class"]
ODD_CELLS = [
    *(
        "",
        " ",
        "-",
        "nan",
        "NaN",
        "inf",
        "1e999",
        "1_0",
        "0x10",
        "1.2.3",
        "1e2",
        "+7",
        ".5",
        "5.",
        "0",
        "95",
        "-9999",
    ),
    *(
        "1,5",
        "1 200.5",
        "\uff14\uff12",
        "−3",
        "42°",
        '"41.5"',
        '"a,b"',
        '"open',
        "#1",
        "P3",
        "lat",
        "é",
        "\t8",
        "x\x07",
    ),
]
ODD_LINES = [
    "",
    "   ",
    "# note",
    "#P9,1,2,3,4,x",
    ",".join(HEADER),
    "id,lon,lat,height,a,b",
    "deg,deg,m",
    "1,2",
    ",,,,,",
]


def outcome(path, caplog):
    caplog.clear()
    try:
        points = read_points(path, None)
    except BadInputError as error:
        return str(error)
    return [
        None if one is None else str(one.tolist()) for one in dataclasses.astuple(points)
    ], caplog.messages


@given(
    separator=st.sampled_from([",", ";", "\t", "  ", ", "]),
    cells=st.lists(st.tuples(st.integers(0, 39), st.integers(0, 5), st.sampled_from(ODD_CELLS)), max_size=1),
    lines=st.lists(st.tuples(st.integers(0, 40), st.sampled_from(ODD_LINES)), max_size=1),
    block=st.sampled_from([300, 10**6]),
)
@pytest.mark.parametrize("columns", [slice(None), slice(1, 3)], ids=["all columns", "only positions"])
def test_values_errors_and_warnings_are_those_of_reading_line_by_line(
    columns, separator, cells, lines, block, tmp_path, caplog
):
    caplog.set_level("INFO", "setap")
    rows = [list(row) for row in ROWS]
    for row, column, cell in cells:
        rows[row][column] = cell
    text = [separator.join(row[columns]) for row in rows]
    for row, line in lines:
        text.insert(row, line.replace(",", separator))
    (path := tmp_path / "points.csv").write_text("\n".join([separator.join(HEADER[columns]), *text]), "utf-8")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("setap.io.tables._BLOCK_CHARACTERS", block)
        in_bulk = outcome(path, caplog)
        patch.setattr(Table, "_in_bulk", lambda *_: None)
        patch.setattr("setap.io.cells.plain_numbers", lambda *_: None)
        assert in_bulk == outcome(path, caplog)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("lon,lat", "-40.5,42.25"),
        ("lon;lat", "-40,5;42,25"),
        ("# lon lat", " -40.5\t42.25"),
        ('"","lon","lat"', '"1",-40.5,42.25'),
    ],
)
def test_plain_tables_are_not_read_line_by_line(header, row, tmp_path, monkeypatch):
    monkeypatch.setattr(Table, "_line_by_line", None)
    monkeypatch.setattr("setap.io.cells.Row.number", None)
    (path := tmp_path / "points.csv").write_bytes("\r\n".join([header, *[row] * 5, ""]).encode())
    points = read_points(path, None)
    assert (points.latitude_deg.tolist(), points.longitude_deg.tolist()) == ([42.25] * 5, [-40.5] * 5)
    assert (points.ids, points.lines.tolist()) == (list("12345"), [2, 3, 4, 5, 6])


def test_the_limit_counts_rows_and_is_checked_before_any_is_read(tmp_path, monkeypatch):
    monkeypatch.setattr("setap.inputs.points.POINT_ROWS", 30)
    monkeypatch.setattr("setap.inputs.targets.TARGET_ROWS", 30)
    text = "A title\n\nlat,lon,height\n" + "42.5,-40.5,10\n" * 29 + "# note\n\n42.5,-40.5,10\n"
    (path := tmp_path / "points.csv").write_text(text)
    assert len(read_points(path, None)) == len(read_targets(path).targets) == 30
    path.write_text(text + "42.5,wrong,10")
    for read in read_points, read_targets:
        with pytest.raises(BadInputError, match="more than the limit of 30 rows; split it"):
            read(path, None)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_table_above_the_limit_for_text_is_streamed_if_it_is_utf8(pack, tmp_path, monkeypatch):
    monkeypatch.setattr("setap.io.text.TEXT_BYTES", 1000)
    monkeypatch.setattr("setap.io.tables._BLOCK_CHARACTERS", 100)
    text = "id,lat,lon,note\r\n" + "".join(f'Ä{k},42.5,{k}.5,"two\r\nlines"\r\n' for k in range(200))
    (path := tmp_path / "points.csv").write_bytes(pack(text.encode("utf-8-sig")))
    points = read_points(path, None)
    assert (points.ids[-1], points.lines[-1]) == ("Ä199", 400)
    np.testing.assert_array_equal(points.longitude_deg, np.arange(200) + 0.5)
    path.write_bytes(pack(text.encode("cp1252")))
    with pytest.raises(BadInputError, match="save the file as UTF-8"):
        read_points(path, None)


def test_repeated_points_are_kept_once_and_shared_ids_are_warned_of(tmp_path, caplog):
    (path := tmp_path / "points.csv").write_text("id,lat,lon\na,1,2\nb,1,2\na,1,2\n,1,2\nb,3,4\n")
    assert read_points(path, None).ids == ["a", "b", "4", "b"]
    assert "uses one ID for several positions" in caplog.text


@pytest.mark.parametrize(
    ("text", "unused"),
    [
        ("# SNAP pin export table\n\nName\tX\tY\tLon\tLat\npin_0\t10.5\t20.5\t-41.1\t42.4\n", "'X', 'Y'"),
        ("lat,lon,z\n42.4,-41.1,629.3\n", "'z'"),
        ("lat,lon,x,y,z\n42.4,-41.1,500000,4700000,629.3\n", "'x', 'y', 'z'"),
        ("% lon lat velocity\n-41.1 42.4 -1.2\n", "'velocity'"),
    ],
)
def test_latitude_and_longitude_are_used_beside_other_coordinates(text, unused, tmp_path, caplog):
    (path := tmp_path / "points.txt").write_text(text)
    points = read_points(path, None)
    assert (points.latitude_deg.tolist(), points.longitude_deg.tolist()) == ([42.4], [-41.1])
    assert f"are not used: {unused}. If one is a height" in caplog.text


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("lat,lon,vu\n42.4,-41.1,0.003\n", "has no column for ve, which line 2 needs"),
        ("X,Y,Z\n-41.1,42.4,629.3\n", "rename degrees to longitude and latitude"),
        ("-41.1 42.4 -1.2\n", "start it with a line that names the columns .* optionally height"),
    ],
)
def test_a_table_that_lacks_a_column_is_told_which(text, words, tmp_path):
    (path := tmp_path / "points.txt").write_text(text)
    with pytest.raises(BadInputError, match=words):
        read_points(path, None)
