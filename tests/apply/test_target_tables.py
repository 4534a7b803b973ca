"""No row and no numeric column of a table of targets is dropped unnamed."""

import locale
import logging

import pytest

import setap
from setap.inputs.targets import read_targets
from setap.model.times import utc
from tests.support import physics
from tests.support.shared import DATA, needs_shared

POSITION_M = [-4973496.3076, 2726074.1767, -2908844.8033]
XYZ = ",".join(map(str, POSITION_M))


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", **options):
        (tmp_path / "t.csv").write_bytes(text.encode(encoding))
        return read_targets(tmp_path / "t.csv", **options)

    return read


@pytest.mark.parametrize(
    ("heading", "per_metre"),
    [
        ("{}_vel", 1),
        ("v{}_m_per_yr", 1),
        ("Vel {} (m/a)", 1),
        ("v_{} [m yr-1]", 1),
        ("{}_rate", 1),
        ("d{}/dt", 1),
        ("{}dot", 1),
        ("v{} (mm/yr)", 1000),
        ("{}_velocity_cm_per_year", 100),
    ],
)
@pytest.mark.parametrize("axes", ["xyz", "enu", ("east", "north", "up")])
def test_velocities_are_read_under_their_usual_headings(heading, per_metre, axes, read, caplog):
    given_m_yr = [-0.03, 0.01, 0.05]
    cells = ",".join(str(value * per_metre) for value in given_m_yr)
    (target,) = read(f"lat,lon,h,epoch,{','.join(map(heading.format, axes))}\n-27,151,385,2020.0,{cells}")
    expected = given_m_yr if axes == "xyz" else given_m_yr @ physics.local_axes(-27, 151)
    assert target.velocity_ecef_m_yr == pytest.approx(expected, abs=1e-8)
    assert not caplog.text


def test_every_numeric_column_that_has_no_effect_is_named(read, caplog):
    header = ",id,x,y,z,σx,lat,vx_m_per_day,surveyed,note,burst,vx,vy,vz,ve,vn,vu,epoch"
    read(f"{header}\n0,7,{XYZ},0.002,-27.3,1e-4,2020-01-31,new,4,0.01,0,0,0.02,0,0,2020")
    assert (
        "not used: 'column 1', 'σx', 'lat', 'vx_m_per_day', 'surveyed', 'burst', 've', 'vn', 'vu'. "
        in caplog.text
    )


def test_the_table_s_peaks_are_named_when_pixels_replace_them(read, caplog):
    text = f"x,y,z,azimuth_time,range_time\n{XYZ},2015-08-09T08:32:41.759057,5.846137733e-03"
    read(text)
    assert not caplog.text
    read(text, use_peaks=False)
    assert "not used: 'azimuth_time', 'range_time'" in caplog.text


def test_peaks_that_a_spreadsheet_has_rounded_are_warned_of(read, caplog):
    read(f"x,y,z,azimuth_time,range_time\n{XYZ},2015-08-09 08:32:41.759,5.85E-03")
    assert "azimuth times are rounded" in caplog.text
    assert "range times are rounded" in caplog.text


def test_an_epoch_without_a_velocity_is_named_and_the_reverse(read, caplog):
    text = f"x,y,z,vx,vy,vz,epoch\n{XYZ},,,,2020\n{XYZ},0,0,0,2020\n{XYZ},0.1,0,0,\n{XYZ},,,,"
    read(text)
    assert "an epoch but no velocity, so they are not moved with their plate (line 2)" in caplog.text
    assert "a velocity but no epoch, so they are not moved (line 4)" in caplog.text
    read(text, epoch=utc("2020-01-01"))
    assert "with their plate (lines 2, 5)" in caplog.text


@pytest.mark.parametrize("separator", [",", " "])
def test_lines_that_are_not_taken_for_rows_are_named(separator, read, caplog):
    lines = [
        "# Columns:,z,y,x",
        f"early,{XYZ}",
        "id,x,y,z",
        f"A,{XYZ}",
        "# moved",
        f"#B,{XYZ}",
        "ID,X,Y,Z",
        f"C,{XYZ}",
    ]
    caplog.set_level(logging.INFO, "setap")
    table = read("\n".join(lines[1:]).replace(",", separator))
    assert [(target.id, target.line) for target in table] == [("A", 3), ("C", 7)]
    assert table.set_aside == {1: "early", 5: "B"}
    assert "repeated header: lines 4, 6" in caplog.text

    first, _ = read("\n".join([lines[0], *lines[2:]]).replace(",", separator))
    assert first.position_ecef_m.tolist() == POSITION_M


def test_a_commented_header_is_the_header_below_a_title_too(read):
    (target,) = read(f"# Survey of 2020\n# name x y z\nA {XYZ.replace(',', ' ')}")
    assert (target.id, target.position_ecef_m.tolist()) == ("A", POSITION_M)


def test_a_reflector_s_own_name_beats_that_of_its_site(read):
    assert [target.id for target in read(f"site,id,x,y,z\nfarm,A,{XYZ}\nfarm,,{XYZ}")] == ["A", "farm"]


@pytest.mark.parametrize(
    ("page", "name"),
    [
        ("cp1252", "Orléans"),
        ("cp1250", "Łódź"),
        ("cp1251", "Пулково"),
        ("cp850", "Ávila"),
        ("cp932", "つくば表"),
    ],
)
def test_numbers_are_right_in_any_code_page_and_names_in_the_system_s(page, name, read, caplog, monkeypatch):
    text = f"id,x,y,z\n{name},{XYZ}"
    monkeypatch.setattr(locale, "getencoding", lambda: "UTF-8")
    (target,) = read(text, page)
    assert target.position_ecef_m.tolist() == POSITION_M
    assert "line 2 were read in the code page cp1252" in caplog.text

    monkeypatch.setattr(locale, "getencoding", lambda: page)
    assert [target.id for target in read(text, page)] == [name]


def test_a_stray_byte_leaves_the_other_letters_of_a_utf8_file_alone(tmp_path):
    (tmp_path / "t.csv").write_bytes(f"id,x,y,z\nŁódź,{XYZ}\nŁódź ".encode() + f"é,{XYZ}".encode("cp1252"))
    assert [target.id for target in read_targets(tmp_path / "t.csv")] == ["Łódź", "Łódź é"]


def test_a_number_with_a_byte_of_an_unknown_code_page_is_refused(read):
    with pytest.raises(setap.BadInputError, match=r"line 2 has .* as latitude"):
        read("lat,lon,h\n\uff0d27,151,385", "cp932")


@needs_shared
def test_the_real_surveys_lose_nothing_unnamed(caplog):
    table = read_targets(DATA / "reflectors/QLD_corner_reflector_positions_GDA2020.txt", utc("2020-01-01"))
    assert table.targets[0].velocity_ecef_m_yr.tolist() == [-0.0325, -0.0083, 0.0487]
    assert "not used: 'Latitude', 'Longitude', 'Height', 'Azimuth', 'Elevation'. " in caplog.text
    read_targets(DATA / "reflectors/rosamond_corner_reflectors_data.csv")
    assert "an epoch but no velocity" in caplog.text
