"""`setap phase` and `setap offsets`, against the physics of two simulated passes."""

import shutil

import numpy as np
import pyproj
import pytest
import rasterio
import xarray

import setap
from setap.model.times import after
from setap.simulate.auxiliary import write_geotiff
from tests.support import physics, user_grids
from tests.support.helpers import C, arrays, only
from tests.support.shared import needs_shared

RAD_PER_S = -2 * np.pi * 5_405_000_454.33435
RAD_PER_M = RAD_PER_S * 2 / C
NODES = [(20, 40), (50, 250), (85, 440)]


def delay_s(layers):
    """Equation 9, less the calibration."""
    return (
        layers["troposphericCorrectionRg"]
        - layers["ionosphericCorrectionRg"]
        + layers["geodeticCorrectionRg"]
    )


def burst_arrays(product, burst):
    return {name.rpartition("/")[2]: values for name, values in arrays(product).items() if burst in name}


def position(layers, node):
    return physics.ecef(*(layers[name][node] for name in ("lats", "lons", "height")))


def screen(path, group):
    return xarray.load_dataset(path, group=group)


def test_one_date_s_phase_is_equation_9_with_the_ionosphere_reversed(
    command, product, esa_products, tmp_path
):
    layers = burst_arrays(product, "Burst0002")
    for path in product, esa_products["002.10"]:
        assert command("phase", path, "-o", tmp_path / "p.nc", "--per-burst", "--swath", "IW2").code == 0
        found = screen(tmp_path / "p.nc", "IW2/Burst0002")["phase"]
        assert np.abs(found - RAD_PER_S * (delay_s(layers) + 7.4103e-10)).max() < 1e-3
    assert (
        screen(tmp_path / "p.nc", "/").attrs["layers"] == "troposphere, ionosphere, solid-tide, calibration"
    )
    assert {"Conventions", "title", "history"} <= set(screen(tmp_path / "p.nc", "/").attrs)
    command("phase", product, "-o", tmp_path / "i.nc", "--layers", "ionosphere")
    assert (screen(tmp_path / "i.nc", "IW1")["phase"] > 0).all()


def test_two_dates_are_subtracted_at_the_same_ground(take, product, repeat, tmp_path):
    setap.phase_screen(
        product, repeat[1], tmp_path / "p.nc", layout=setap.Layout(swaths=["IW2"], per_burst=True)
    )
    found, layers = (
        screen(tmp_path / "p.nc", "IW2/Burst0002")["phase"].values,
        burst_arrays(product, "Burst0002"),
    )
    for node in NODES:
        first, second = (
            delay_s(physics.Truth(one).layers("IW2", 0, position(layers, node))) for one in (take, repeat[0])
        )
        assert abs(first - second) * C / 2 > 0.01
        assert found[node] == pytest.approx(RAD_PER_S * (first - second), abs=0.001 * -RAD_PER_M)


def test_a_mosaic_at_looks_lies_on_the_slc_s_pixels_and_a_map_has_the_same_values(
    command, take, product, tmp_path
):
    command(
        "phase", product, "-o", tmp_path / "p.nc", "--looks", "40x8", "--slc", take.slcs[0], "--swath", "IW2"
    )
    command(
        "phase",
        product,
        "-o",
        tmp_path / "p.tif",
        "--swath",
        "IW2",
        "--layers",
        "ionosphere,solid-tide",
        "--crs",
        "EPSG:32624",
    )
    mosaic, truth = screen(tmp_path / "p.nc", "IW2")["phase"], physics.Truth(take)
    assert mosaic.shape == ((1342 + 1509) // 8, 25_200 // 40)
    assert np.isfinite(mosaic).all()
    first = truth.pixel("IW2", 0, truth.seconds(mosaic.azimuth_time.values[0]), mosaic.range_time.values[0])
    assert first == pytest.approx((3.5, 19.5), abs=1e-3)

    layers = burst_arrays(product, "Burst0005")
    with rasterio.open(tmp_path / "p.tif") as raster:
        place = pyproj.Transformer.from_crs("EPSG:4326", "EPSG:32624").transform(
            layers["lats"][50, 250], layers["lons"][50, 250]
        )
        ((found,),) = raster.sample([place])
    assert found == pytest.approx(
        RAD_PER_S * (delay_s(layers) - layers["troposphericCorrectionRg"])[50, 250], abs=0.02
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
@pytest.mark.parametrize(("flags", "group"), [((), "IW2"), (("--per-burst",), "IW2/Burst0002")])
def test_gdal_and_xarray_both_read_the_earliest_line_first(flags, group, command, product, repeat, tmp_path):
    command("phase", product, "-o", tmp_path / "phase.nc", "--swath", "IW2", *flags)
    command("offsets", product, repeat[1], "-o", tmp_path / "range_bias.nc", "--swath", "IW2", *flags)
    for name in "range_bias", "phase":
        with rasterio.open(f'NETCDF:"{tmp_path / name}.nc":/{group}/{name}') as raster:
            in_gdal = raster.read(1)
        np.testing.assert_array_equal(in_gdal, screen(tmp_path / f"{name}.nc", group)[name])
    assert set(screen(tmp_path / "phase.nc", group).variables) == {"phase", "azimuth_time", "range_time"}
    expected = RAD_PER_S * (delay_s(burst_arrays(product, "Burst0002")) + 7.4103e-10)
    assert in_gdal[:50, : expected.shape[1]] == pytest.approx(expected[:50], abs=1e-3)


def test_looks_start_at_the_slc_s_first_pixel_even_if_its_first_burst_has_no_twin(take, product):
    layout = setap.Layout(looks=(40, 8), slc=take.slcs[0])
    with setap.open_product(product) as etad:
        (grid,) = layout.radar_grids(etad.find_bursts("IW2")[1:])
        first_time = after(etad.epoch, grid.azimuth_time_s[0])
    truth = physics.Truth(take)
    assert grid.shape == ((1342 + 1509) // 8, 25_200 // 40)
    first = truth.pixel("IW2", 0, truth.seconds(first_time), grid.range_time_s[0])
    assert first == pytest.approx((3.5, 19.5), abs=1e-3)


def velocity_raster(path, product, values, unit=None):
    layers = burst_arrays(product, "Burst0002")
    corner = rasterio.Affine(0.01, 0, layers["lons"][54, 250], 0, -0.01, layers["lats"][54, 250])
    with rasterio.open(path, "w", "GTiff", 2, 2, 1, "EPSG:4326", corner, "float32") as raster:
        raster.write(np.array([values], np.float32))
        raster.units = (unit,)
    return path


def test_undeclared_gaps_in_a_velocity_raster_stay_gaps(command, product, repeat, tmp_path):
    raster = velocity_raster(tmp_path / "v.tif", product, [[-9999, 0], [-3.4e38, 1]], "m d-1")
    done = command(
        "offsets", product, repeat[1], "-o", tmp_path / "b.nc", "--swath", "IW2", "--range-velocity", raster
    )
    with rasterio.open(done.out.split()[1]) as corrected:
        assert np.isnan(corrected.read(1)).tolist() == [[True, False], [True, False]]
    assert "2 pixels contain -3.4e+38, -9999" in done.err
    assert "25 % of its pixels are exactly 0" in done.err


def test_a_raster_that_is_not_the_velocity_it_is_given_as_is_refused(command, product, repeat, tmp_path):
    yearly = velocity_raster(tmp_path / "yearly.tif", product, [[1, 2], [3, 4]], "m/yr")
    plain = velocity_raster(tmp_path / "b_range_velocity.tif", product, [[1, 2], [3, 4]])
    before = plain.read_bytes()
    phase = setap.phase_screen(product, None, tmp_path / "p.tif", layout=setap.Layout("IW2", spacing_m=2000))
    for output, flags, code, words in (
        ("a.tif", [yearly], 65, "states its unit as m/yr, not m/day"),
        ("a.tif", [phase], 65, "that setap wrote"),
        ("a.tif", [plain, "--azimuth-velocity", plain], 2, "for range and for azimuth"),
        ("b.tif", [plain], 2, "would be overwritten"),
        (plain.name, [plain], 2, "would be overwritten"),
    ):
        done = command("offsets", product, repeat[1], "-o", tmp_path / output, "--range-velocity", *flags)
        assert (done.code, words in done.err) == (code, True), done.err
    assert plain.read_bytes() == before


def test_a_screen_of_one_pass_against_itself_is_warned_of(command, product, tmp_path):
    assert "same pass" in command("phase", product, product, "-o", tmp_path / "p.nc", "--swath", "IW1").err


def valley_errors_m(take, folder):
    """RMS error of the troposphere over valleys 150 m deep and 700 m apart, without `--dem` and with it."""
    latitude, longitude = np.arange(42.9, 41.9, -1 / 120), np.arange(-41.6, -39.6, 1 / 3600)

    def height_m(east_deg):
        return 600 + 150 * np.abs(east_deg * 120 % 1 * 2 - 1)

    shutil.rmtree(take.folder / "dem")
    write_geotiff(
        dem := take.folder / "valleys.tif",
        np.tile(height_m(longitude), (len(latitude), 1)),
        latitude,
        longitude,
    )
    (product,) = setap.process(only(take.slcs[0], "annotation/*iw2*"), folder, aux=take.folder)
    truth, errors_m = physics.Truth(take), []
    for terrain in {}, {"dem": dem, "geoid": only(take.folder / "geoid")}:
        layout = setap.Layout(spacing_m=130, **terrain)
        with rasterio.open(
            setap.phase_screen(product, None, folder / "p.tif", layers="troposphere", layout=layout)
        ) as raster:
            row, columns = raster.height // 2, raster.width // 2 + np.arange(30)
            found_m, places = (
                raster.read(1)[row, columns] / RAD_PER_M,
                [raster.xy(row, column) for column in columns],
            )
        points = [
            physics.ecef(north, east, height_m(east) + take.world.undulation_m(north, east))
            for east, north in places
        ]
        errors_m.append(
            np.std(
                found_m
                - [truth.layers("IW2", 0, point)["troposphericCorrectionRg"] * C / 2 for point in points]
            )
        )

    plain, fine = (
        screen(
            setap.phase_screen(product, None, folder / "p.nc", layout=setap.Layout(looks=(20, 40), **given)),
            "IW2",
        )["phase"]
        for given in ({}, terrain)
    )
    return *errors_m, float((fine - plain).std()) / -RAD_PER_M


@pytest.mark.slow
def test_a_finer_dem_removes_nearly_all_of_the_stratified_error_in_valleys(tiny, tmp_path):
    without_m, with_m, in_radar_geometry_m = valley_errors_m(tiny, tmp_path)
    assert without_m > 0.002
    assert with_m < 0.0003
    assert in_radar_geometry_m > 0.002


@needs_shared
def test_the_real_pair_over_the_atlas(case_product, tmp_path):
    first, second = case_product("atlas"), case_product("atlas-repeat")
    layout = setap.Layout(swaths=["IW2"], per_burst=True)
    with setap.open_product(first) as reference, setap.open_product(second) as secondary:
        burst = reference.find_bursts("IW2")[4]
        ours = burst.dataset()[{"azimuth_time": slice(20, 90, 9), "range_time": slice(20, None, 40)}].load()
        theirs = secondary.at_ground(
            ours["lats"], ours["lons"], ours["height"], burst=secondary.find_bursts("IW2")[4]
        )
    group = f"IW2/Burst{burst.index:04}"
    found = screen(setap.phase_screen(first, second, tmp_path / "a.nc", layout=layout), group)["phase"]
    assert np.isfinite(found).mean() > 0.98
    assert (
        np.abs(
            found.values[20:90:9, 20::40] - RAD_PER_S * (delay_s(ours).values - delay_s(theirs).values)
        ).max()
        < 0.01
    )


def test_a_motionless_pair_comes_out_at_zero(command, take, product, repeat, tmp_path):
    layers, truths = burst_arrays(product, "Burst0002"), [physics.Truth(one) for one in (take, repeat[0])]
    latitude, longitude = (
        layers["lats"][54, 250] + np.array([0.03, 0, -0.03]),
        layers["lons"][54, 250] + np.array([-0.05, 0, 0.05]),
    )
    tracked_m = np.empty((2, 3, 3))
    for i, j in np.ndindex(3, 3):
        first, second = (
            truth.layers("IW2", 0, truth.on_terrain(latitude[i], longitude[j])) for truth in truths
        )
        tracked_m[:, i, j] = [
            (second[name] - first[name]) * factor
            for name, factor in (("sumOfCorrectionsRg", C / 2), ("sumOfCorrectionsAz", 6790))
        ]
    assert (np.abs(tracked_m).min(axis=(1, 2)) > [0.04, 0.002]).all()
    for axis, values in zip(("range", "azimuth"), tracked_m, strict=True):
        write_geotiff(tmp_path / f"{axis}.tif", values / 12 * 365.25, latitude, longitude)

    rasters = "--range-velocity", tmp_path / "range.tif", "--azimuth-velocity", tmp_path / "azimuth.tif"
    done = command(
        "offsets",
        product,
        repeat[1],
        "-o",
        tmp_path / "bias.tif",
        *rasters,
        "--velocity-unit",
        "m/year",
        "--swath",
        "IW2",
        "--spacing",
        500,
    )
    bias, *corrected = done.out.split()
    for path in corrected:
        with rasterio.open(path) as raster:
            assert np.abs(raster.read(1) / 365.25 * 12).max() < 0.001
    with rasterio.open(bias) as raster:
        assert raster.units == ("m", "m", "m/day", "m/day")
        (found,) = raster.sample([(longitude[1], latitude[1])])
    assert found * [1, 1, 12, 12] == pytest.approx([*tracked_m[:, 1, 1]] * 2, abs=0.003)

    twice = command("offsets", product, repeat[1], "-o", tmp_path / "b.tif", "--range-velocity", corrected[0])
    assert (twice.code, "already" in twice.err) == (65, True)


def test_pairs_and_options_that_make_no_sense_are_refused(command, product, esa_products, take, tmp_path):
    terrain = "--dem", take.folder / "dem", "--geoid", only(take.folder / "geoid")
    for arguments, code, words in (
        (["offsets", product, product, "-o", "a.nc"], 2, "same pass"),
        (["phase", product, "-o", "a.png"], 2, ".nc file"),
        (["phase", product, "-o", "a.tif", "--looks", "20x4"], 2, "--looks"),
        (["phase", product, "-o", "a.tif", "--crs", "EPSG:4978"], 2, "neither geographic nor projected"),
        (["phase", product, "-o", "a.nc", "--looks", "0"], 2, "RANGExAZIMUTH"),
        (["phase", product, "-o", "a.nc", "--layers", "doppler"], 2, "equation 9"),
        (["phase", product, "-o", "a.nc", "--swath", "EW1"], 66, "no swath"),
        (["phase", esa_products["002.10"], "-o", "a.nc", *terrain], 66, "no tropospheric height gradient"),
    ):
        done = command(*(tmp_path / word if str(word).startswith("a.") else word for word in arguments))
        assert (done.code, words in done.err) == (code, True), done.err
    assert not list(tmp_path.iterdir())


def test_a_pair_s_screen_lies_on_the_interferogram_s_own_pixels(command, take, product, repeat, tmp_path):
    pixels = user_grids.pixels_over(take, user_grids.UTM)
    user_grids.write_raster(tmp_path / "a_dem.tif", pixels, pixels.height, AREA_OR_POINT="Point")
    grid = user_grids.write_raster(tmp_path / "a_unw_phase.tif", pixels, AREA_OR_POINT="Point")
    assert command("phase", product, repeat[1], "--grid", grid, "-o", tmp_path / "p.tif").code == 0
    with rasterio.open(tmp_path / "p.tif") as raster:
        assert (raster.shape, raster.transform) == ((5, 7), pixels.transform)
        assert raster.tags()["dem"] == "a_dem.tif, above the ellipsoid"
        found = raster.read(1)
    for pixel in (0, 1), (4, 6):
        first, second = (
            physics.Truth(one).layers("IW1", 0, pixels.position(pixel)) for one in (take, repeat[0])
        )
        assert found[pixel] == pytest.approx(
            RAD_PER_S * (delay_s(first) - delay_s(second)), abs=-RAD_PER_M * 1e-3
        )
    for wrong in ["-o", grid], ["-o", tmp_path / "q.tif", "--spacing", "80"]:
        assert command("phase", product, repeat[1], "--grid", grid, *wrong).code == 2


def test_one_date_s_screen_follows_the_heights_of_isce_s_geometry(take, product, tmp_path):
    pixels = user_grids.pixels_over(take)
    pixels.height[1] += 80
    layout = setap.Layout(grid=user_grids.write_isce(tmp_path / "geometry", pixels))
    found = xarray.load_dataset(setap.phase_screen(product, None, tmp_path / "p.nc", layout=layout))["phase"]
    expected_m = user_grids.true_motion_m(physics.Truth(take), pixels.position((1, 5)))["total"]
    assert found[1, 5] * user_grids.WAVELENGTH_M / (4 * np.pi) == pytest.approx(expected_m, abs=1.5e-3)


def test_offsets_and_a_velocity_raster_share_the_user_s_grid(take, product, repeat, tmp_path):
    pixels = user_grids.pixels_over(take, user_grids.UTM)
    layout = setap.Layout(grid=user_grids.write_mintpy(tmp_path / "g.h5", pixels, geocoded=True, EPSG=32624))
    measured = user_grids.write_raster(tmp_path / "v.tif", pixels)
    paths = setap.offset_bias(product, repeat[1], tmp_path / "b.tif", layout=layout, range_velocity=measured)
    first, second = (
        physics.Truth(one).layers("IW1", 0, pixels.position((0, 3))) for one in (take, repeat[0])
    )
    expected_m = (second["sumOfCorrectionsRg"] - first["sumOfCorrectionsRg"]) * C / 2
    with rasterio.open(paths[0]) as bias, rasterio.open(paths[1]) as corrected:
        assert bias.read(1)[0, 3] == pytest.approx(expected_m, abs=1e-3)
        assert corrected.read(1)[0, 3] == pytest.approx(1 - expected_m / 12, abs=1e-4)
    other = user_grids.write_raster(tmp_path / "w.tif", user_grids.pixels_over(take))
    with pytest.raises(setap.BadInputError, match="not on the same pixels"):
        setap.offset_bias(product, repeat[1], tmp_path / "b.tif", layout=layout, range_velocity=other)


def test_a_product_made_for_an_area_leaves_the_other_bursts_of_the_slc_without_data(
    command, take, product, tmp_path
):
    layers = burst_arrays(product, "Burst0005")
    north, east = layers["lats"][80, 250], layers["lons"][80, 250]
    (part,) = setap.process(take.folder, tmp_path, area=(east, north, east + 0.001, north + 0.001))
    flags = "--looks", "200x40", "--slc", take.slcs[0], "--swath", "IW2"
    command("phase", product, "-o", tmp_path / "whole.nc", *flags)
    done = command("phase", part, "-o", tmp_path / "part.nc", *flags)
    assert (done.code, "lacks 1 of the SLC's 2 bursts in IW2" in done.err) == (0, True)
    whole, found = (screen(tmp_path / f"{name}.nc", "IW2")["phase"].values for name in ("whole", "part"))
    assert np.isnan(found[:30]).all()
    assert found[40:] == pytest.approx(whole[40:], abs=0.02)
