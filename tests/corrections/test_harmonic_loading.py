"""Ocean loading from spherical harmonics, against closed forms, SciPy and Onsala's own coefficients."""

import dataclasses

import numpy as np
import pytest
from scipy.interpolate import CubicSpline
from scipy.special import sph_legendre_p

import setap
from setap.corrections.tides.displacement import timing_shifts_s
from setap.corrections.tides.harmonics import harmonic_loading_shifts_s, lattice_displacement_enu_m
from setap.corrections.tides.ocean_loading import _spline_shares, displacement_enu_m, geocentre_loading_m
from setap.geometry.ellipsoid import east_north_up
from setap.inputs.blq import fes2004_translation_ecef_m, read_sites
from setap.inputs.tide_model import love_factors, select_model
from setap.io.input_file import InputFile
from setap.model.auxiliary import TIDES, LoadingHarmonics
from setap.model.times import after
from setap.simulate.auxiliary import loading_at, tide_model_text
from tests.corrections.test_troposphere import level_nodes
from tests.support import physics
from tests.support.helpers import C, arrays, coarse, computed
from tests.support.shared import DATA, needs_shared

FES2004 = DATA / "reference/fes2004_Cnm-Snm.dat.gz"
ONSALA = DATA / "reference/blq/oceanload"


def phasors_m(model, latitudes, longitudes):
    """Up, west and south for each tide, as a BLQ file has them."""
    cosine, sine = model.cosine_m.view(float), model.sine_m.view(float)
    local = np.array(
        [
            lattice_displacement_enu_m(model, cosine, sine, np.array([latitude]), np.array([longitude]))[0, 0]
            for latitude, longitude in zip(latitudes, longitudes, strict=True)
        ]
    )
    east, north, up = np.moveaxis(local[:, 0::2] + 1j * local[:, 1::2], -1, 0)
    return np.stack([up, -east, -north], axis=1)


@pytest.fixture
def simulated(tmp_path):
    (tmp_path / "model.dat").write_text(tide_model_text())
    return select_model([InputFile(tmp_path / "model.dat")]).harmonics


@pytest.mark.parametrize(("degree", "order"), [(1, 0), (2, 1), (37, 12), (100, 0), (100, 63), (100, 100)])
def test_one_harmonic_is_scipy_s_with_its_gradient(degree, order):
    cosine, sine = np.zeros((2, 101, 101, 1))
    cosine[order, degree], sine[order, degree] = 0.6, -0.8
    model = LoadingHarmonics(cosine, sine, vertical=np.full(101, 2.0), horizontal=np.full(101, 0.5))
    latitude, longitude = np.array([-87.0, -20.0, 0.0, 41.3]), np.array([-170.0, 12.5, 200.0])

    def expected(north=0.0, east=0.0):
        norm = (-1) ** order * np.sqrt(4 * np.pi * (2 if order else 1))
        shape = norm * sph_legendre_p(degree, order, np.radians(90 - latitude) - north).reshape(-1, 1)
        angle = order * (np.radians(longitude) + east)
        return shape * (0.6 * np.cos(angle) - 0.8 * np.sin(angle))

    east, north, up = lattice_displacement_enu_m(model, cosine, sine, latitude, longitude).transpose(
        3, 0, 1, 2
    )[..., 0]
    along_parallel = (expected(east=1e-6) - expected(east=-1e-6)) / np.cos(np.radians(latitude))[:, None]
    assert up == pytest.approx(2 * expected(), abs=1e-9)
    assert north == pytest.approx(0.5 * (expected(north=1e-6) - expected(north=-1e-6)) / 2e-6, abs=1e-5)
    assert east == pytest.approx(0.5 * along_parallel / 2e-6, abs=1e-5)


def test_the_admittance_s_spline_is_scipy_s():
    knots, wanted = np.array([0.89, 0.93, 0.997, 1.003]), np.linspace(0.89, 1.003, 30)
    slopes = np.gradient(np.eye(4), knots, axis=0, edge_order=2)
    spline = CubicSpline(knots, np.eye(4), bc_type=((1, slopes[0]), (1, slopes[-1])))
    assert _spline_shares(knots, wanted) == pytest.approx(spline(wanted), abs=1e-12)


def test_the_love_numbers_are_near_farrell_s_for_his_own_earth_model():
    vertical, horizontal = love_factors()
    # Farrell (1972), table A2: h', n l' and n k'.
    for degree, (h, nl, nk) in {1: (-0.290, 0.113, 0.0), 2: (-1.001, 0.059, -0.615)}.items():
        assert vertical[degree] == pytest.approx(h / (1 + nk / degree), abs=0.025)
        assert horizontal[degree] == pytest.approx(nl / degree / (1 + nk / degree), abs=0.012)
    assert len(vertical) == 101


def test_the_simulated_file_gives_its_closed_form(simulated):
    for place in (42.0, -41.0), (-65.0, 170.0):
        assert phasors_m(simulated, *np.transpose([place])) == pytest.approx(loading_at(*place).amplitude_m)
    # On the equator at Greenwich: h2 / (1 + k2) · a · P22(0) · (C+ − i S+).
    up_m = -0.9908 / (1 - 0.3052) * 6_378_137e-11 * 15**0.5 / 2 * (120 - 90j)
    assert phasors_m(simulated, [0.0], [0.0])[0, 0, TIDES.index("M2")] == pytest.approx(up_m, rel=1e-3)


@pytest.mark.parametrize(("north_deg", "east_deg"), [(0, 0), (0, 221), (44, 41), (-128, 0)])
def test_a_burst_has_the_closed_form_also_across_the_antimeridian_and_near_a_pole(
    pristine, simulated, north_deg, east_deg
):
    nodes = level_nodes(pristine, 0.0)
    latitude = nodes.ground.latitude_deg + north_deg
    longitude = nodes.ground.longitude_deg
    if east_deg:
        longitude = (longitude - longitude.mean() - 41 + east_deg + 180) % 360 - 180
    ground = dataclasses.replace(nodes.ground, latitude_deg=latitude, longitude_deg=longitude)
    nodes = dataclasses.replace(nodes, ground=ground)
    moved_m = np.empty((nodes.shape[0], 3, nodes.shape[1]))
    for i, j in np.ndindex(nodes.shape):
        place = latitude[i, j], longitude[i, j]
        (local_m,) = displacement_enu_m(loading_at(*place), nodes.epoch, nodes.azimuth_time_s[i])
        moved_m[i, :, j] = local_m @ east_north_up(*place)
    found, expected = harmonic_loading_shifts_s(nodes, simulated), timing_shifts_s(nodes, moved_m)
    assert found[0] * C / 2 == pytest.approx(expected[0] * C / 2, abs=1e-6)
    assert found[1] * 6800 == pytest.approx(expected[1] * 6800, abs=1e-6)


def test_a_product_has_the_shift_of_the_displaced_ground_and_the_frame_moves_all_alike(tiny, tmp_path):
    (tiny.folder / "tides.txt").write_text(tide_model_text())
    (product,) = setap.process(tiny.folder, tmp_path, config=coarse())
    found, truth = arrays(product), physics.Truth(tiny)
    in_mass_frame = computed(tiny.folder, {"ocean_loading": {"frame": "centre-of-mass"}})

    def at_node(name, layers=found):
        return layers[f"IW2/Burst0002/{name}"][5, 20]

    place = at_node("lats"), at_node("lons")
    position = physics.ecef(*place, at_node("height"))
    still = truth.zero_doppler(position)
    sites = loading_at(*place)
    # The one wave of degree 1 is O1's, and the solid Earth moves away from where it heaps up the water.
    translation_m = np.zeros((3, 11), complex)
    translation_m[:2, TIDES.index("O1")] = -(3**0.5) * 6_378_137e-11 * 1j * (25 - 10j) * np.array([1, 1j])
    geocentre_m = geocentre_loading_m(translation_m, sites.latitude_deg, sites.longitude_deg)
    for layers, amplitude_m in (found, sites.amplitude_m), (in_mass_frame, sites.amplitude_m + geocentre_m):
        moving = dataclasses.replace(sites, amplitude_m=amplitude_m)
        (local_m,) = displacement_enu_m(moving, after(truth.start, still[0]), 0.0)
        moved = truth.zero_doppler(position + local_m @ physics.local_axes(*place))
        range_m, azimuth_m = (moved[1] - still[1]) * C / 2, (moved[0] - still[0]) * 6800
        assert abs(range_m) > 0.002
        assert at_node("oceanTidalLoadingCorrectionRg", layers) * C / 2 == pytest.approx(range_m, abs=2e-5)
        assert at_node("oceanTidalLoadingCorrectionAz", layers) * 6800 == pytest.approx(azimuth_m, abs=2e-5)


@needs_shared
def test_fes2004_gives_onsala_s_coefficients_at_all_its_sites():
    sites = read_sites(InputFile(ONSALA))
    model = select_model([InputFile(FES2004)]).harmonics
    left_m = phasors_m(model, sites.latitude_deg, sites.longitude_deg) - sites.amplitude_m
    assert len(left_m) == 3247
    for heading in np.radians([-12, -168]):
        # Towards a satellite that looks to the right, 38 degrees from the vertical.
        incidence = np.radians(38)
        look = [np.cos(incidence), np.sin(incidence) * np.cos(heading), -np.sin(incidence) * np.sin(heading)]
        rms_mm = 1000 * np.sqrt((np.abs(look @ left_m) ** 2).sum(axis=1) / 2)
        assert np.median(rms_mm) <= 0.5
        assert np.percentile(rms_mm, 99) <= 3


@needs_shared
def test_the_two_frames_of_fes2004_differ_as_those_of_a_blq_file():
    places = np.array([34.0, -70.0]), np.array([-118.0, 20.0])
    solid, mass = (
        phasors_m(select_model([InputFile(FES2004)], frame).harmonics, *places)
        for frame in ("solid-earth", "centre-of-mass")
    )
    assert mass - solid == pytest.approx(geocentre_loading_m(fes2004_translation_ecef_m(), *places), abs=1e-9)


@needs_shared
def test_over_los_angeles_fes2004_gives_the_layer_of_onsala_s_sites(case):
    flags = {"orbit": "annotation", "skip": "troposphere,ionosphere"}
    by_model = computed(case("los-angeles")[0], tide_model=FES2004, **flags)
    by_sites = computed(case("los-angeles")[0], blq=ONSALA, **flags)
    for axis, factor in ("Rg", C / 2), ("Az", 6800):
        names = [name for name in by_model if name.endswith(f"LoadingCorrection{axis}")]
        left_m = factor * np.concatenate([(by_model[name] - by_sites[name]).ravel() for name in names])
        assert 0 < np.sqrt(np.mean(left_m**2)) <= 0.0015
