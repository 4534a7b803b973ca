"""MintPy itself subtracts a stack from a simulated time series, and the subsidence comes back."""

import contextlib
import json
import os
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import h5py
import numpy as np
import pytest

import setap
from setap.cli import exit_code
from setap.series.dates import DateSelection
from tests.support.helpers import ROOT

pytestmark = pytest.mark.tools

PAGE = (ROOT / "docs/time-series.md").read_text()

# The demo's files as MintPy's own writers store them in radar coordinates, with its own pixel centres.
# The rows are turned over and another date and pixel are the reference, so that nothing fits by chance.
IN_RADAR_COORDINATES = """
import sys
from mintpy.objects import timeseries
from mintpy.utils import readfile, utils, writefile

source, target = sys.argv[1:]
geometry = f"{source}/inputs/geometryGeo.h5"
height, attributes = readfile.read(geometry, datasetName="height")
latitude, longitude = utils.get_lat_lon(attributes)
place = {"X_FIRST", "Y_FIRST", "X_STEP", "Y_STEP", "X_UNIT", "Y_UNIT", "REF_LAT", "REF_LON"}
datasets = {"height": height[::-1], "latitude": latitude[::-1], "longitude": longitude[::-1]}
radar = {key: value for key, value in attributes.items() if key not in place}
writefile.write(datasets, f"{target}/geometryRadar.h5", metadata=radar)
for name in "timeseries.h5", "true_motion.h5":
    values, attributes = readfile.read(f"{source}/{name}")
    dates = timeseries(f"{source}/{name}").get_date_list()
    values = values[:, ::-1] - values[2, ::-1]
    values -= values[:, 5:6, 230:231].copy()
    radar = {key: value for key, value in attributes.items() if key not in place}
    radar |= {"REF_DATE": dates[2], "REF_Y": "5", "REF_X": "230"}
    timeseries(f"{target}/{name}").write2hdf5(values, dates=dates, bperp=[0] * len(dates), metadata=radar)
"""


def mintpy(program, *arguments):
    """Run `python` or one of MintPy's scripts where setap cannot be imported, and return what it prints."""
    python = Path(os.environ["SETAP_TOOLS"]) / "mintpy/bin/python"
    script = [] if program == "python" else [python.with_name(program)]
    variables = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run([python, *script, *arguments], capture_output=True, text=True, env=variables)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def values(path, name="timeseries"):
    with h5py.File(path) as root:
        return root[name][:]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """MintPy's folder, after the lines of the manual's walk-through."""
    with contextlib.chdir(tmp_path_factory.mktemp("mintpy")):
        for line in re.search(r"```bash\n(setap demo.*?)```", PAGE, re.DOTALL)[1].splitlines():
            program, *arguments = shlex.split(line)
            if program == "cd":
                os.chdir(*arguments)
            elif program == "setap":
                assert exit_code(arguments) == 0
            else:
                mintpy(program, *arguments)
        return Path.cwd()


def test_the_subsidence_comes_back_within_a_millimetre(folder):
    true_m = values(folder / "true_motion.h5")
    assert true_m.min() < -0.01
    assert np.abs(values(folder / "timeseries.h5") - true_m).max() > 0.01
    assert np.abs(values(folder / "timeseries_ETAD.h5") - true_m).max() < 0.001
    assert np.abs(values(folder / "error.h5")).max() < 0.001


def test_mintpy_finds_the_true_velocity(folder, tmp_path):
    mintpy("timeseries2velocity.py", folder / "timeseries_ETAD.h5", "-o", tmp_path / "velocity.h5")
    cosine = np.cos(np.radians(values(folder / "inputs/geometryGeo.h5", "incidenceAngle")[27, 120]))
    assert values(tmp_path / "velocity.h5", "velocity").min() / cosine == pytest.approx(-0.1, abs=0.005)


def test_files_of_mintpy_s_own_writers_in_radar_coordinates(folder, tmp_path, command):
    mintpy("python", "-c", IN_RADAR_COORDINATES, folder, tmp_path)
    products = folder.parent / "products"
    with contextlib.chdir(tmp_path):
        assert command("stack", products, "--grid", "geometryRadar.h5", "-o", "ETAD.h5").code == 0
        mintpy("diff.py", "timeseries.h5", "ETAD.h5", "-o", "corrected.h5")
        assert np.abs(values("corrected.h5") - values("true_motion.h5")).max() < 0.001
        listed = DateSelection.checked(None, None, "timeseries.h5").listed
        assert sorted(f"{date:%Y%m%d}".encode() for date in listed) == list(values("ETAD.h5", "date"))


def test_a_subset_that_mintpy_cuts_and_a_stack_with_its_own_reference_date(folder, tmp_path, command):
    window = "-y", "10", "50", "-x", "10", "200"
    with contextlib.chdir(tmp_path):
        for name in "inputs/geometryGeo.h5", "timeseries.h5":
            shutil.copy(folder / name, ".")
            mintpy("subset.py", Path(name).name, *window, "-o", f"cut_{Path(name).name}")
        flags = "--grid", "cut_geometryGeo.h5", "--reference", "20190709", "-o", "ETAD.h5"
        assert command("stack", folder.parent / "products", *flags).code == 0
        mintpy("diff.py", "cut_timeseries.h5", "ETAD.h5", "-o", "corrected.h5")
        true_m = values(folder / "true_motion.h5")[:, 10:50, 10:200]
        assert np.abs(values("corrected.h5") - true_m).max() < 0.001


SMALLBASELINE_STEP = """
import os, sys
from mintpy.smallbaselineApp import TimeSeriesAnalysis, ut

# If MintPy rejected the file, it would use this module to download weather.
sys.modules["mintpy.cli.tropo_pyaps3"] = None
os.chdir(sys.argv[1])
app = TimeSeriesAnalysis(None, sys.argv[1])
app.open()
# The demo has no interferograms, which this step does not read.
ut.check_loaded_dataset = lambda *_, **__: (None, "inputs/geometryGeo.h5")
app.run_tropospheric_delay_correction("correct_troposphere")
"""


def test_smallbaseline_app_takes_a_stack_for_its_own_and_forces_past_a_missing_date(folder, tmp_path):
    shutil.copy(folder / "timeseries.h5", tmp_path)
    (tmp_path / "inputs").mkdir()
    geometry = shutil.copy(folder / "inputs/geometryGeo.h5", tmp_path / "inputs")
    setap.write_stack(
        sorted(folder.parent.glob("products/*.SAFE"))[:-1], geometry, tmp_path / "inputs/ERA5.h5"
    )
    mintpy("python", "-c", SMALLBASELINE_STEP, tmp_path)
    corrected_m = values(tmp_path / "timeseries_ERA5.h5")
    assert np.abs(corrected_m - values(folder / "true_motion.h5"))[:-1].max() < 0.001
    np.testing.assert_array_equal(corrected_m[-1], values(folder / "timeseries.h5")[-1])


def test_mintpy_fits_the_true_velocity_to_the_output_of_correct(folder, tmp_path):
    (corrected,) = setap.correct(folder / "timeseries.h5", folder.parent / "products", tmp_path).files
    assert values(corrected) == pytest.approx(values(folder / "timeseries_ETAD.h5"), abs=1e-5)
    mintpy("timeseries2velocity.py", corrected, "-o", tmp_path / "velocity.h5")
    cosine = np.cos(np.radians(values(folder / "inputs/geometryGeo.h5", "incidenceAngle")[27, 120]))
    assert values(tmp_path / "velocity.h5", "velocity").min() / cosine == pytest.approx(-0.1, abs=0.005)


def test_plate_motion_is_that_of_mintpy_with_the_same_pole(folder, tmp_path):
    pole = ["0.045", "-0.666", "-0.098"]
    geometry = shutil.copy(folder / "inputs/geometryGeo.h5", tmp_path)
    mintpy("plate_motion.py", "--geom", geometry, "--om-cart", *pole)
    theirs_m_yr = values(tmp_path / "ITRF14.h5", "velocity")
    cube = setap.open_stack(folder.parent / "products", geometry, add="plate-motion", plate=",".join(pole))
    ours_m_yr = cube["plate_motion"].values[-1] * 365.25 / 60
    assert np.abs(theirs_m_yr).min() > 0.005
    assert np.abs(ours_m_yr - theirs_m_yr).max() < 2e-5


def test_the_manual_s_template_keys_are_mintpy_s():
    script = (
        "import json, mintpy; from mintpy.utils.readfile import read_template; "
        "print(json.dumps(read_template(mintpy.__path__[0] + '/defaults/smallbaselineApp_auto.cfg')))"
    )
    defaults = json.loads(mintpy("python", "-c", script))
    keys = re.findall(r"^(mintpy\.\S+) += no$", PAGE, re.MULTILINE)
    assert [defaults[key] for key in keys] == ["pyaps", "no", "no"]
