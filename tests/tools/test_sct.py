"""Aresys's SAR Calibration Toolbox measures the demo's simulated reflectors."""

import csv
import shutil
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyproj
import pytest

import setap
from setap.simulate.reflectors import add_reflectors
from setap.simulate.scenario import Scenario
from setap.simulate.take import write_take
from setap.simulate.whole_safe import complete
from tests.support.helpers import only
from tests.tools.environments import environment, run

pytestmark = pytest.mark.tools

RANGE_LIMIT_M = 0.01
AZIMUTH_LIMIT_M = 0.03
# The simulated plates stand still, and the system terms are in our corrections.
SETTINGS = """\
[point_target_analysis.corrections]
enable_plate_tectonics_correction = false
enable_sensor_specific_processing_corrections = false
"""


class Demo(NamedTuple):
    slc: Path
    product: Path
    targets: Path


def rows_of(table):
    with table.open(newline="") as stream:
        return list(csv.DictReader(stream))


def write_targets(surveyed, path):
    """In the columns of SCT's template."""
    to_geodetic = pyproj.Transformer.from_crs("EPSG:4978", "EPSG:4979")
    rows = []
    for target in rows_of(surveyed):
        position_m = [float(target[f"{axis}_m"]) for axis in "xyz"]
        row = {"target_name": target["id"], "target_type": "CR"}
        row |= zip(
            ("latitude_deg", "longitude_deg", "altitude_m"), to_geodetic.transform(*position_m), strict=True
        )
        row |= zip(("x_coord_m", "y_coord_m", "z_coord_m"), position_m, strict=True)
        row |= {f"rcs_{channel}_dB": 0 for channel in ("hh", "hv", "vv", "vh")}
        rows.append({**row, "delay_s": 0, "measurement_date": ""})
    with path.open("w", newline="") as stream:
        writer = csv.DictWriter(stream, rows[0])
        writer.writeheader()
        writer.writerows(rows)
    return path


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    """The take of `setap demo --bursts 3`, with three reflectors in each swath."""
    folder = tmp_path_factory.mktemp("sct")
    take = write_take(folder / "take", Scenario(bursts=3, has_tide_model=True))
    add_reflectors(take, folder / "reflectors.csv")
    slc = complete(take.slcs[0])
    # SCT must also read a product that has a layer of setap's own.
    (product,) = setap.process(take.folder, folder / "product", add="ionosphere-azimuth")
    return Demo(slc, product, write_targets(folder / "reflectors.csv", folder / "targets.csv"))


def analysed(slc, targets, folder, *flags):
    (folder / "sct.toml").write_text(SETTINGS)
    sct = [environment("sct") / "bin/sct", "--config", folder / "sct.toml", "point_target"]
    run(*sct, "--product", slc, "--point-target-source", targets, "--output-directory", folder, *flags)
    return rows_of(folder / "point_target_analysis_results.csv")


def errors_m(rows, column):
    values = np.array([float(row[f"{column}_[m]"]) for row in rows])
    print(f"{column}: {values.round(4)}")
    return np.abs(values)


def test_our_product_takes_the_reflectors_from_metres_to_centimetres(demo, tmp_path):
    rows = analysed(demo.slc, demo.targets, tmp_path, "--external-corrections-product", demo.product)
    assert sorted(row["target_name"] for row in rows) == [f"CR{k}" for k in range(1, 10)]
    assert errors_m(rows, "slant_range_localization_error").min() > 1
    assert errors_m(rows, "azimuth_localization_error").mean() > 1
    assert errors_m(rows, "revised_ale_range").max() < RANGE_LIMIT_M
    assert errors_m(rows, "revised_ale_azimuth").max() < AZIMUTH_LIMIT_M


def test_one_corrected_swath_shows_the_reflectors_where_they_stand(demo, command, tmp_path):
    flags = "--swath", "IW1", "--polarisation", "VV"
    assert command("apply", demo.slc, demo.product, "-o", tmp_path / "corrected", *flags).code == 0
    rows = analysed(only(tmp_path / "corrected"), demo.targets, tmp_path)
    shutil.rmtree(tmp_path / "corrected")
    assert sorted(row["target_name"] for row in rows) == ["CR1", "CR2", "CR3"]
    assert errors_m(rows, "slant_range_localization_error").max() < RANGE_LIMIT_M
    assert errors_m(rows, "azimuth_localization_error").max() < AZIMUTH_LIMIT_M
