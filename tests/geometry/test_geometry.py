import csv
import dataclasses
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import make_interp_spline
from scipy.ndimage import map_coordinates

import setap
from setap.geometry.burst_ids import burst_id, relative_orbit
from setap.geometry.ellipsoid import ecef_to_geodetic, geodetic_to_ecef
from setap.geometry.geolocation import geolocate
from setap.geometry.lattice import covering_nodes, make_lattice
from setap.geometry.orbit import fit_arc
from setap.geometry.range_doppler import locate_at_height, radar_times, right_of_track_m
from setap.inputs.discovery import discover
from setap.inputs.kinds import InputKind
from setap.inputs.slc.annotation import read_swath
from setap.model.places import GeoBox, GeoGrid, TerrainWindow, unwrap_deg
from setap.model.times import TimeSpan, seconds_since, utc
from setap.simulate.scenario import Scenario, propagate
from tests.support import physics
from tests.support.helpers import C
from tests.support.shared import DATA, needs_shared

# The single-burst SAFE of 2018 has a geolocation grid that a tool rebuilt, 111 m off its own orbit.
SLCS = sorted(path for path in DATA.glob("slc/*") if path.suffix != ".tiff" and "20180628" not in path.name)
START = Scenario().start
IW = make_lattice(START, "IW")


def arc_at(from_node_deg, longitude_deg):
    vectors = propagate(Scenario(from_node_deg=from_node_deg, longitude_deg=longitude_deg), 80, 80)
    return fit_arc(vectors, TimeSpan(START, START), START)


@given(st.floats(-90, 90), st.floats(-180, 180), st.floats(-600, 9000))
def test_geodetic_coordinates_agree_with_proj_anywhere(latitude, longitude, height):
    position = geodetic_to_ecef(latitude, longitude, height)
    assert position == pytest.approx(physics.ecef(latitude, longitude, height), abs=1e-6)
    back = ecef_to_geodetic(position)
    assert physics.ecef(back.latitude_deg, back.longitude_deg, back.ellipsoid_height_m) == pytest.approx(
        position, abs=1e-5
    )


@given(
    st.floats(0, 360),
    st.floats(-180, 180),
    st.floats(-20, 20),
    st.floats(5.2e-3, 6.5e-3),
    st.floats(-400, 8800),
)
def test_radar_times_and_ground_make_a_round_trip_anywhere(from_node, longitude, time_s, range_s, height):
    arc = arc_at(from_node, longitude)
    position = locate_at_height(arc, np.array([time_s]), np.array([range_s]), height)
    assert physics.geodetic(position)[2] == pytest.approx(height, abs=1e-3)
    assert right_of_track_m(arc, position) > 0
    found_s, found_range_s = radar_times(arc, position)
    assert found_s == pytest.approx(time_s, abs=1e-8)
    assert found_range_s == pytest.approx(range_s, abs=1e-13)


@given(st.floats(0, 360), st.floats(-180, 180), st.integers(0, 1000))
def test_geolocation_converges_on_cliffs_anywhere(from_node, longitude, seed):
    arc, time_s, range_s = (
        arc_at(from_node, longitude),
        np.linspace(0, 0.2, 4),
        np.linspace(5.4e-3, 5.42e-3, 25),
    )
    box = ecef_to_geodetic(locate_at_height(arc, time_s[:, None], range_s, 1000.0)).box.widened(8e3)
    heights = np.random.default_rng(seed).uniform(0, 2000, (100, 100)).astype("f4")
    steps = (box.north_deg - box.south_deg) / 99, (box.east_deg - box.west_deg) / 99
    dem, geoid = (
        GeoGrid(v, box.south_deg, box.west_deg, *steps) for v in (heights, np.full_like(heights, 30))
    )
    ground = geolocate(arc, time_s, range_s, TerrainWindow(dem, geoid, "geoid")).ground

    east_deg = unwrap_deg(ground.longitude_deg, box.centre_longitude_deg) - box.west_deg
    terrain = map_coordinates(
        heights.astype("f8"), [(ground.latitude_deg - box.south_deg) / steps[0], east_deg / steps[1]], order=1
    )
    assert np.abs(ground.ellipsoid_height_m - terrain - 30).max() < 2e-3
    position = np.moveaxis(
        physics.ecef(ground.latitude_deg, ground.longitude_deg, ground.ellipsoid_height_m), 0, -1
    )
    found_s, found_range_s = radar_times(arc, position)
    assert np.abs(found_s - time_s[:, None]).max() * 6800 < 1e-4
    assert np.abs(found_range_s - range_s).max() * C / 2 < 1e-4
    assert np.abs(ground.longitude_deg).max() <= 180


def test_the_fit_gives_the_acceleration_of_gravity_despite_rounded_vectors():
    vectors = propagate(Scenario(), 80, 80)
    vectors.position_ecef_m[:] = vectors.position_ecef_m.round(3)
    state = fit_arc(vectors, TimeSpan(START, START), START).states(0.0)
    position, velocity, spin = state.position_ecef_m, state.velocity_ecef_m_s, np.array([0, 0, 7.292115e-5])

    def potential(point):
        radius = np.linalg.norm(point)
        return (
            3.986004418e14
            / radius
            * (1 - 1.08262668e-3 * (6378137 / radius) ** 2 * (1.5 * (point[2] / radius) ** 2 - 0.5))
        )

    gravity = [(potential(position + step) - potential(position - step)) / 200 for step in 100 * np.eye(3)]
    expected = gravity - 2 * np.cross(spin, velocity) - np.cross(spin, np.cross(spin, position))
    assert state.acceleration_ecef_m_s2 == pytest.approx(expected, abs=1e-5)


def test_the_steps_are_those_of_esa_to_the_last_digit():
    assert (IW.azimuth_step_s, IW.range_step_s) == (0.02932551319648094, 8.131672451354599e-07)


@pytest.mark.parametrize(
    ("first_line", "lines", "first_sample_s", "samples", "first_row", "range_minimum_s", "shape"),
    [
        (
            "2023-08-06T21:17:34.771928",
            1494,
            5.334431164884956e-03,
            20843,
            "21:17:34.721407480",
            0.0053335639608434815,
            (109, 402),
        ),
        (
            "2020-01-24T22:14:22.029900",
            1488,
            5.330221013350372e-03,
            20808,
            "22:14:21.994134480",
            0.005328684957372668,
            (108, 402),
        ),
    ],
)
def test_margins_are_those_of_two_esa_products(
    first_line, lines, first_sample_s, samples, first_row, range_minimum_s, shape
):
    lattice = make_lattice(utc(first_line), "IW")
    start_s = seconds_since(utc(first_line), lattice.epoch)
    rows = covering_nodes(start_s, start_s + (lines - 1) * 2.055556299999998e-03, lattice.azimuth_step_s)
    columns = covering_nodes(
        first_sample_s, first_sample_s + (samples - 1) * 1.554116481475995e-08, lattice.range_step_s
    )
    assert (len(rows), len(columns)) == shape
    assert abs(seconds_since(lattice.row_time(rows[0]), utc(first_line[:11] + first_row))) < 1e-6
    assert columns[0] * lattice.range_step_s == pytest.approx(range_minimum_s, abs=1e-17)


@given(st.floats(-10, 90_000), st.floats(0, 60), st.floats(3e-3, 0.75))
def test_a_grid_reaches_one_to_two_nodes_beyond_its_burst(first_s, length_s, step_s):
    nodes = covering_nodes(first_s, first_s + length_s, step_s)
    for margin in first_s / step_s - nodes[0], nodes[-1] - (first_s + length_s) / step_s:
        assert 1 - 1e-6 <= margin <= 2 + 1e-6


@given(st.floats(-360, 360), st.floats(0.001, 100))
def test_a_box_is_as_narrow_as_its_points_in_any_convention(west, width):
    box = GeoBox.around(np.zeros(5), unwrap_deg(np.linspace(west, west + width, 5)))
    assert box.east_deg - box.west_deg == pytest.approx(width, abs=1e-9)
    assert unwrap_deg(box.west_deg - west) == pytest.approx(0, abs=1e-9)


@needs_shared
@pytest.mark.parametrize("path", SLCS, ids=lambda path: path.name[:32])
def test_each_annotation_s_own_geolocation_grid_is_reproduced(path):
    # Before 2016 the IPF's own grid is only this close to the orbit beside it.
    range_m, along_m = (0.1, 1.2) if re.search(r"201[45]\d{4}[Tt]", path.name) else (0.001, 0.02)
    swaths = [
        one
        for one in map(read_swath, discover([path])[InputKind.ANNOTATION])
        if one.bursts and one.geolocation.line.size
    ]
    assert swaths
    for swath in swaths:
        grid, epoch, points = swath.geolocation, swath.span.start, swath.geolocation.points
        arc = fit_arc(swath.orbit, TimeSpan(grid.azimuth_time.min(), grid.azimuth_time.max()), epoch)
        theirs = physics.ecef(points.latitude_deg, points.longitude_deg, points.geoid_height_m).T
        time_s = seconds_since(grid.azimuth_time, epoch)
        miss_m = locate_at_height(arc, time_s, grid.range_time_s, points.geoid_height_m) - theirs
        assert np.abs(radar_times(arc, theirs)[1] - grid.range_time_s).max() * C / 2 < range_m
        assert np.linalg.norm(miss_m, axis=1).max() < 3
        # The IPF takes zero Doppler from the annotated velocities, not from the positions' derivative.
        velocity = make_interp_spline(
            seconds_since(swath.orbit.times, epoch), swath.orbit.velocity_ecef_m_s, 5
        )(time_s)
        ahead_m = ((theirs - arc.states(time_s).position_ecef_m) * velocity).sum(axis=1) / np.linalg.norm(
            velocity, axis=1
        )
        assert np.abs(ahead_m).max() < along_m


@needs_shared
def test_computed_burst_ids_equal_the_annotated_ones():
    compared = 0
    for swath in map(
        read_swath, discover([p for p in SLCS if p.name[17:21] >= "2022"])[InputKind.ANNOTATION]
    ):
        for burst in (burst for burst in swath.bursts if burst.burst_id):
            computed = burst_id(swath, dataclasses.replace(burst, burst_id=None), relative_orbit(swath))
            assert computed.relative == burst.burst_id.relative, swath
            compared += 1
    assert compared > 100


@needs_shared
def test_bursts_are_as_large_on_the_ground_as_those_of_esa(product):
    with (DATA / "esa/burst_corners.csv").open() as stream:
        row = next(row for row in csv.DictReader(stream) if row["swathID"] == "IW2")
    near, late = (
        physics.ecef(float(row[f"{c}_lat"]), float(row[f"{c}_lon"]), 0) for c in ("early_near", "late_near")
    )
    with setap.open_product(product) as opened:
        ground = opened.find_bursts("IW2")[0].ground
    ours = physics.ecef(ground.latitude_deg[[0, -1], 0], ground.longitude_deg[[0, -1], 0], np.zeros(2))
    assert np.linalg.norm(np.diff(ours)) == pytest.approx(np.linalg.norm(late - near), rel=0.015)
