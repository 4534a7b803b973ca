"""eos-sar works out the three system terms from a real annotation, with its own parser and orbit."""

import netCDF4
import numpy as np
import pyproj
import pytest

import setap
from setap.simulate.auxiliary import write_geoid, write_geotiff
from setap.simulate.world import World
from tests.support.helpers import C, coarse, only
from tests.support.shared import DATA
from tests.tools.environments import HERE, environment, run

pytestmark = pytest.mark.tools

LIMIT_M = 1e-4
# Over Nevada. Its state vectors lie on a smooth curve, so that two ways of fitting them give one
# acceleration. Where their times jitter by the last microsecond, that alone moves the FM-rate term by 1 mm.
SLC = "slc/*_20200511T135117_*.zip"


def write_terrain(folder):
    """Simulated mountains under the scene."""
    world = World(centre_latitude_deg=38, centre_longitude_deg=-117, relief_m=2500)
    latitude_deg = np.linspace(40, 36, 401)
    longitude_deg = np.linspace(-120, -114, 601)
    height_m = 1000 + world.terrain_m(latitude_deg[:, None], longitude_deg)
    write_geotiff(folder / "dem.tif", height_m, latitude_deg, longitude_deg)
    write_geoid(folder / "geoid.tif", world)
    return {"dem": folder / "dem.tif", "geoid": folder / "geoid.tif"}


def points_of(root, burst):
    epoch_s = (np.datetime64(root.azimuthTimeMin) - np.datetime64("1970")) / np.timedelta64(1, "s")
    time_s, range_s = np.meshgrid(
        epoch_s + burst["azimuth"][:], root.rangeTimeMin + burst["range"][:], indexing="ij"
    )
    to_ecef = pyproj.Transformer.from_crs("EPSG:4979", "EPSG:4978")
    position_m = to_ecef.transform(burst["lats"][:], burst["lons"][:], burst["height"][:])
    return np.reshape([time_s, range_s * C / 2, *position_m], (5, -1))


def test_the_system_terms_agree_on_every_burst_of_a_real_slice(tmp_path):
    assert DATA.is_dir(), f"needs the real files in {DATA}"
    choices = {"orbit": "annotation", "skip": ["troposphere", "ionosphere"], **write_terrain(tmp_path)}
    (product,) = setap.process(only(DATA, SLC), tmp_path / "out", config=coarse(), **choices)
    with netCDF4.Dataset(only(product, "measurement/*.nc")) as root:
        root.set_auto_mask(False)
        bursts = {
            f"{name} {k}": swath[key]
            for name, swath in root.groups.items()
            for k, key in enumerate(sorted(swath.groups))
        }
        assert len(bursts) == 27
        np.savez(tmp_path / "points.npz", **{name: points_of(root, burst) for name, burst in bursts.items()})
        files = only(DATA, SLC), tmp_path / "points.npz", tmp_path / "terms.npz"
        run(environment("eos") / "bin/python", HERE / "eos_terms.py", *files)
        with np.load(tmp_path / "terms.npz") as stored:
            theirs = dict(stored)
        differences_m = {"bistatic": [], "doppler": [], "fm-rate": []}
        for name, burst in bursts.items():
            speed_m_s = burst.averageZeroDopplerVelocity
            bistatic_s = burst["bistaticCorrectionAz"][:].ravel() - theirs[f"{name} bistatic_s"]
            doppler_m = burst["dopplerRangeShiftRg"][:].ravel() * C / 2 - theirs[f"{name} doppler_m"]
            fm_rate_s = burst["fmMismatchCorrectionAz"][:].ravel() - theirs[f"{name} fm_rate_s"]
            differences_m["bistatic"].extend(bistatic_s * speed_m_s)
            differences_m["doppler"].extend(doppler_m)
            differences_m["fm-rate"].extend(fm_rate_s * speed_m_s)
    worst_m = {term: float(np.abs(values).max()) for term, values in differences_m.items()}
    print(worst_m)
    assert all(difference_m < LIMIT_M for difference_m in worst_m.values()), worst_m
