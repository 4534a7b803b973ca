"""A layer that is added as docs/architecture.md describes leaves older products as they were."""

import json
import os
import subprocess
import sys

import h5py
import numpy as np
import pytest

import setap
from setap.simulate.take import write_take
from tests.support.helpers import COARSE_TOML, ROOT, Run, annotation, arrays, assert_same, coarse, only
from tests.support.user_grids import pixels_over, write_raster

pytestmark = pytest.mark.slow

FUNCTION = """
import numpy as np

def drift_layers(nodes, swath, burst):
    return (np.full(nodes.shape, 2.0**-17),)
"""
ROW = """
DRIFT = Correction(
    key="drift",
    title="Drift",
    switch="driftCorrection",
    statistics_tag="driftCorrection",
    since=None,
    description="An invented shift.",
    default=False,
    in_sum=False,
    function="drift.drift_layers",
)
LAYERS = (
    Layer("drift", DRIFT, "azimuth", "driftCorrectionAz", (-0.01, 0.01), "Too narrow."),
"""
ELEMENT = '<xs:element name="driftCorrection" type="{}" minOccurs="0"/>'
# Only the three changed files replace the package's own, so that its compiled code stays cached.
LAUNCHER = """
import contextlib, io, json, pathlib, sys
import setap.corrections, setap.model, setap.product.names
setap.model.__path__.insert(0, "patch/model")
setap.corrections.__path__.insert(0, "patch/corrections")
setap.product.names.schema_bytes = pathlib.Path("patch/etadProduct.xsd").read_bytes
from setap.cli import exit_code
results = {}
for name, line in json.loads(sys.argv[1]).items():
    out, err = io.TextIOWrapper(io.BytesIO()), io.TextIOWrapper(io.BytesIO())
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        code = exit_code(line.split())
    out.seek(0), err.seek(0)
    results[name] = code, out.read(), err.read()
print(json.dumps(results))
"""


def write_patch(folder):
    registry = (ROOT / "setap/model/layers.py").read_text().replace("\nLAYERS = (\n", ROW)
    schema = (ROOT / "setap/product/etadProduct.xsd").read_text()
    for name, kind in ("switches", "xs:boolean"), ("statistics", "layerStatistics"):
        start = f'<xs:complexType name="{name}">\n    <xs:all>'
        schema = schema.replace(start, start + ELEMENT.format(kind))
    files = {"model/layers.py": registry, "corrections/drift.py": FUNCTION, "etadProduct.xsd": schema}
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


@pytest.fixture(scope="module")
def folder(pristine, tmp_path_factory):
    """Two dates' products from before the layer existed, and the files that add it."""
    folder = tmp_path_factory.mktemp("new-layer")
    (folder / "take").symlink_to(pristine.folder)
    setap.process(folder / "take", folder / "first", config=coarse())
    setap.process(
        write_take(folder / "repeat", pristine.scenario.repeated()).folder, folder / "second", config=coarse()
    )
    write_raster(folder / "grid.tif", pixels_over(pristine))
    (folder / "off.toml").write_text(COARSE_TOML)
    (folder / "on.toml").write_text(f"{COARSE_TOML}[layers]\ndrift = true\n")
    write_patch(folder / "patch")
    return folder


@pytest.fixture(scope="module")
def done(folder):
    """The result of each command of a setap that has the new layer."""
    lines = {
        "config": "config",
        "info": "info first --json",
        "verify": "verify first",
        "reuse": "run take -o first --config off.toml",
        "stack": "stack first second --grid grid.tif -o older.nc",
        "phase": "phase first second --grid grid.tif -o phase.tif",
        "off": "run take -o off --config off.toml",
        "on": "run take -o on --config on.toml",
        "verify on": "verify on --json",
        "stack off": "stack off second --grid grid.tif -o off.nc",
        "stack on": "stack on second --grid grid.tif -o on.nc",
        "wanted": "run take -o first --config on.toml --dry-run",
    }
    command = [sys.executable, "-c", LAUNCHER, json.dumps(lines)]
    process = subprocess.run(command, cwd=folder, env=os.environ | {"PYTHONPATH": ROOT}, capture_output=True)
    assert process.returncode == 0, process.stderr.decode()
    return {name: Run(*result) for name, result in json.loads(process.stdout).items()}


def test_an_older_product_is_opened_verified_reused_and_stacked(folder, done):
    assert "\ndrift = false\n" in done["config"].out
    for name in "info", "verify", "reuse", "stack", "phase":
        assert done[name].code == 0, done[name].err
        assert "drift" not in done[name].err
    assert done["reuse"].out == f"first/{only(folder / 'first').name}\n"
    assert done["info"].json["switches"]["drift"] is False
    assert [key for key in done["info"].json["layers"] if "drift" in key] == []


def test_a_product_has_no_trace_of_an_extension_that_is_off(folder, done):
    product = only(folder / "off")
    assert_same(arrays(product), arrays(only(folder / "first")))
    assert annotation(product).find(".//driftCorrection") is None


def test_an_extension_that_is_on_is_written_and_stays_out_of_the_sums(folder, done):
    product = only(folder / "on")
    found = arrays(product)
    added = [found.pop(name) for name in list(found) if name.endswith("/driftCorrectionAz")]
    assert [np.unique(values).tolist() for values in added] == [[2.0**-17]] * 3
    assert_same(found, arrays(only(folder / "first")))
    assert annotation(product).findtext(".//processorSettings/driftCorrection") == "true"
    assert "lacks drift" in done["wanted"].out
    with h5py.File(folder / "off.nc") as off, h5py.File(folder / "on.nc") as on:
        assert np.isfinite(off["total"][:]).any()
        np.testing.assert_array_equal(on["total"][:], off["total"][:])


def test_an_extension_has_the_physical_limits_of_its_row(done):
    # The layer is 2**-17 s at 6.8 km/s, or 5 cm.
    assert "(limits.drift_m)" in done["on"].err
    assert [check["name"] for check in done["verify on"].json["checks"] if check["faults"]] == ["limits"]
