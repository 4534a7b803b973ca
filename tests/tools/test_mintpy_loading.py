"""MintPy loads and inverts each format before and after `correct`, so that no sign rests on our writers."""

import h5py
import numpy as np
import pytest

import setap
from tests.support import interferograms as formats
from tests.support.interferograms import CASES, HOLE, PAIRS, REFERENCE, SHAPE
from tests.tools.environments import HERE, run

pytestmark = pytest.mark.tools

STABLE = 12, 6
# MintPy needs one extent for all pairs, and does not reorder GMTSAR's dates.
WRITERS = {
    "hyp3 gamma": lambda *place: formats.write_hyp3_gamma(*place, shifts=[(0, 0)] * len(PAIRS)),
    "gmtsar": lambda *place: formats.write_gmtsar(*place, pairs=PAIRS),
}


@pytest.mark.parametrize("name", ["mintpy stack", "hyp3 gamma", "gmtsar", "gunw", "topsstack"])
def test_mintpy_finds_the_subsidence_only_after_the_correction(name, simulation, tmp_path):
    case = CASES[name]
    data = WRITERS.get(name, case.write)(tmp_path / "data", simulation.observed[case.epsg])
    result = setap.correct(data, simulation.products, tmp_path / "out")
    corrected = result.files[0] if case.format == "mintpy" else tmp_path / "out"
    has_data = np.ones(SHAPE, bool)
    has_data[HOLE] = False
    # MintPy takes the 0 at HyP3's own reference point for no data.
    has_data[REFERENCE] = case.format != "hyp3"
    range_m = simulation.true[case.epsg].range_m
    towards_m = (range_m[:, *STABLE, None, None] - range_m) * has_data
    errors_m = []
    for step, path in ("before", data), ("after", corrected):
        run(
            "/usr/bin/python3",
            HERE / "mintpy_loading.py",
            case.format,
            path,
            tmp_path / step,
            *STABLE,
            data,
        )
        with h5py.File(tmp_path / step / "timeseries.h5") as root:
            series_m = np.nan_to_num(root["timeseries"][:])
        errors_m.append(np.abs(series_m - towards_m[:, : series_m.shape[1], : series_m.shape[2]]).max())
    assert towards_m.min() < -0.014
    assert errors_m[0] > 0.005
    assert errors_m[1] < 0.001
