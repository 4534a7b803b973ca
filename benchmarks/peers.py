"""Other libraries on the same nodes and pixels. Everything here runs on one thread."""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import rasterio
from scipy.ndimage import map_coordinates

from benchmarks.steps import made
from setap import Product
from setap.geometry.ellipsoid import geodetic_to_ecef
from setap.geometry.range_doppler import radar_times
from setap.model.times import compact, steps_around
from setap.simulate.auxiliary import grid_axes, pressure_level_fields, regular_grid, write_grib
from setap.simulate.world import World


def _seconds(job: Callable[[], object]) -> float:
    started = time.perf_counter()
    job()
    return time.perf_counter() - started


def steps(take: str, orbit: str | None) -> dict[str, tuple[float, float]]:
    """Our seconds and the peer's, by the name of the comparison."""
    with tempfile.TemporaryDirectory() as folder:
        with made(take, orbit=orbit) as (_, product, _):
            weather = _pressure_levels(product, Path(folder))
        with made(take, orbit=orbit, weather=weather, workers=1) as (outcome, product, _):
            ours = outcome.step_seconds
            sarsen_s, inverse_s = _sarsen_s(product)
            return {
                "troposphere, PyAPS": (ours["weather"] + ours["troposphere"], _pyaps_s(product, weather[0])),
                "solid tide, PySolid at every node": (ours["solid-tide"], _pysolid_s(product, 0)),
                "solid tide, PySolid every kilometre": (ours["solid-tide"], _pysolid_s(product, 1000)),
                "geolocation on the DEM, sarsen": (ours["geolocation"], sarsen_s),
                "zero-Doppler times, sarsen": (inverse_s, sarsen_s),
            }


def _pressure_levels(product: Product, folder: Path) -> list[Path]:
    """Simulated ERA5 over the product, since PyAPS reads only pressure levels in GRIB."""
    latitude_deg, longitude_deg = grid_axes(product.outline.box.widened(200e3), 0.25)
    keys = {"typeOfLevel": "isobaricInhPa", **regular_grid(latitude_deg, longitude_deg)}
    # PyAPS needs signed longitudes, as the CDS writes them.
    keys |= {
        f"longitudeOf{end}GridPointInDegrees": float(longitude_deg[k])
        for k, end in ((0, "First"), (-1, "Last"))
    }
    for hour in steps_around(product.span, "h"):
        fields = pressure_level_fields(World(0, 0, 0), hour, latitude_deg[:, None], longitude_deg)
        write_grib(folder / f"{compact(hour)}.grb", hour, fields, keys, "regular_ll_pl_grib1")
    return sorted(folder.iterdir())


def _pyaps_s(product: Product, weather: Path) -> float:
    """One epoch, and the zenith delay over the cosine; all nodes in one call, as lines of a thousand."""
    import pyaps3

    latitude_deg, longitude_deg, height_m = (
        np.concatenate([burst.array(name).ravel() for burst in product.bursts])
        for name in ("lats", "lons", "height")
    )
    shape = len(height_m) // 1000, 1000
    place = {
        "dem": np.resize(height_m, shape),
        "lat": np.resize(latitude_deg, shape),
        "lon": np.resize(longitude_deg, shape),
    }
    return _seconds(lambda: pyaps3.PyAPS(str(weather), **place, inc=38.0, grib="era5", verb=False).getdelay())


def _pysolid_s(product: Product, thinning_m: float) -> float:
    """One time for each burst, on a regular grid of as many nodes; no projection into radar time."""
    import pysolid

    seconds = 0.0
    for burst in product.bursts:
        box = burst.outline.box
        (rows, columns) = burst.shape
        grid = {"LENGTH": rows, "WIDTH": columns, "Y_FIRST": box.north_deg, "X_FIRST": box.west_deg}
        grid |= {"Y_STEP": -0.0018, "X_STEP": 0.0023}
        moment = burst.span.middle.astype("datetime64[s]").item()
        started = time.perf_counter()
        pysolid.calc_solid_earth_tides_grid(moment, grid, step_size=thinning_m, verbose=False)
        seconds += time.perf_counter() - started
    return seconds


def _sarsen_s(product: Product) -> tuple[float, float]:
    """From the nodes' positions to their radar times: sarsen's seconds, and ours for the same."""
    import xarray
    from sarsen import geocoding, orbit

    axis = {"axis": [0, 1, 2]}
    vectors = product.orbit
    positions = xarray.DataArray(vectors.position_ecef_m, {"azimuth_time": vectors.times, **axis})
    interpolator = orbit.OrbitPolyfitInterpolator.from_position(positions)
    sarsen_s = ours_s = 0.0
    for burst in product.bursts:
        ground = burst.ground
        arc = burst.orbit
        nodes_m = geodetic_to_ecef(ground.latitude_deg, ground.longitude_deg, ground.ellipsoid_height_m)
        labelled = xarray.DataArray(nodes_m, axis, ("y", "x", "axis"))
        radar_times(arc, nodes_m[:1])
        started = time.perf_counter()
        geocoding.backward_geocode(labelled, interpolator)
        between = time.perf_counter()
        radar_times(arc, nodes_m)
        ours_s += time.perf_counter() - between
        sarsen_s += between - started
    return sarsen_s, ours_s


def spline_resampling(tiff: str, bursts: int) -> None:
    """Read each burst and shift it with SciPy's cubic spline. No deramping, and nothing is written."""
    with rasterio.open(tiff) as raster:
        lines = raster.height // bursts
        places = np.indices((lines, raster.width), np.float32) + np.float32([0.3, 1.4])[:, None, None]
        for k in range(bursts):
            map_coordinates(
                raster.read(1, window=((k * lines, (k + 1) * lines), (0, raster.width))), places, order=3
            )
